"""Arrays that begin a cache line. A vector that straddles two lines takes twice as long to load or store."""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from . import Array

_CACHE_LINE = 64  # bytes


def aligned(count: int, dtype: DTypeLike, allocate: Callable[..., Array] = np.zeros) -> Array:
    room = allocate(count * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE :][: len(room) - _CACHE_LINE].view(dtype)
