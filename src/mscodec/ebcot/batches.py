"""Deals code-blocks into jobs for the threads."""

import numpy as np

from .._base import Array

_LARGEST = 1 << 19  # samples; bounds the memory that a job holds
_SMALLEST = 1 << 14  # below this a job costs more in Python than a second thread saves


def batches(blocks: Array, threads: int) -> list[Array]:
    """Consecutive views of `blocks`. They shrink towards the end, so that the threads finish together."""
    ends = np.cumsum(blocks["width"].astype(np.int64) * blocks["height"])
    found, start = [], 0
    while start < len(blocks):
        done = int(ends[start - 1]) if start else 0
        share = (int(ends[-1]) - done) // (2 * threads - 1)
        stop = int(np.searchsorted(ends, done + min(max(share, _SMALLEST), _LARGEST))) + 1
        found.append(blocks[start:stop])
        start = stop
    return found
