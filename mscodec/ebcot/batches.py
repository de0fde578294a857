"""Deals code-blocks into jobs for the threads, and lends each job its scratch space."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from mscodec.support import Array

_LARGEST = 1 << 19  # samples; bounds the memory that a job holds
_SMALLEST = 1 << 13  # below this a job costs more in Python than a second thread saves
SMALLEST_HT = 1 << 17  # the same, for a coder that is so much faster


def batches(blocks: Array, threads: int, smallest: int = _SMALLEST) -> list[Array]:
    """Consecutive views of `blocks`. They shrink towards the end, so that the threads finish together."""
    ends = np.cumsum(blocks["width"].astype(np.int64) * blocks["height"])
    found, start = [], 0
    while start < len(blocks):
        done = int(ends[start - 1]) if start else 0
        share = (int(ends[-1]) - done) // (3 * threads - 2)
        stop = int(np.searchsorted(ends, done + min(max(share, smallest), _LARGEST))) + 1
        found.append(blocks[start:stop])
        start = stop
    return found


Scratch = TypeVar("Scratch")


class Spares(Generic[Scratch]):
    """Scratch space that is kept between jobs: fresh memory costs a page fault for every 4 KB touched."""

    def __init__(self, make: Callable[[], Scratch]) -> None:
        self._make = make
        self._free: list[Scratch] = []

    def take(self) -> Scratch:
        try:
            return self._free.pop()  # atomic, so no lock is needed that a fork could leave held
        except IndexError:
            return self._make()

    def give_back(self, scratch: Scratch) -> None:
        self._free.append(scratch)
