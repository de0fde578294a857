"""Checks on the numbers and the frames that a caller gives."""

from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array


def finite_array(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must have rows of one length") from None
    if array.dtype.kind not in "uif" or not np.isfinite(array).all():
        raise InputError(f"{name} must consist of finite numbers")
    return array.astype(float)


def positive_number(value: Any, name: str) -> float:
    number = finite_array(value, name)
    if number.ndim or number <= 0:
        raise InputError(f"{name} must be one number above 0, not {value!r}")
    return float(number)


def as_frame(value: Any, name: str) -> Array:
    """A masked array's hidden samples become NaN."""
    frame = value.astype(float).filled(np.nan) if np.ma.is_masked(value) else np.asarray(value)
    if frame.ndim != 2 or frame.dtype.kind not in "uif" or not frame.size:
        raise InputError(
            f"{name} must be a raw frame: a 2-D array of numbers, not {frame.dtype} of shape {frame.shape}"
        )
    return frame


def size_of(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
