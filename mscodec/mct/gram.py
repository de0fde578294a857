"""Sums of products between rows of samples, from which covariances and least squares start.

BLAS is not used, for the reasons that `support.linear` gives.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import f32, kernel, routine, summing, u

_RUN = 256  # samples of every row that are worked on together, to stay in the nearest cache
_PITCH = _RUN + 16  # not a power of two, which would put all rows in the same cache sets


def gram(vectors: Array) -> Array:
    """`vectors @ vectors.T`, for a (count, samples) array."""
    count, samples = vectors.shape
    scratch, (result,) = room_for(count, 1)
    rows = np.require(vectors, np.float32, ["C", "W"])
    _gram(rows, np.arange(samples), np.ones(samples, np.float32), scratch, result)
    return result[:count, :count]


def room_for(count: int, results: int) -> tuple[Array, Array]:
    """The scratch and some zeroed results for `add_gram`, padded to whole groups of four rows."""
    padded = count + -count % 4
    return np.zeros(padded * _PITCH, np.float32), np.zeros((results, padded, padded))


@kernel
def _gram(vectors: Array, chosen: Array, scales: Array, scratch: Array, result: Array) -> None:
    add_gram(vectors, chosen, scales, scratch, result)


@routine
def add_gram(vectors: Array, chosen: Array, scales: Array, scratch: Array, result: Array) -> None:
    """Adds `X @ X.T` to `result`, where X is the `chosen` columns of `vectors` times their `scales`.

    Sums over one short run are accurate enough in float32.
    """
    for start in range(0, len(chosen), _RUN):
        length = min(_RUN, len(chosen) - start)
        whole = (length + 31) & -32
        for i in range(len(vectors)):
            row = vectors[i]
            for x in range(length):
                column = u(chosen[u(start + x)])
                scratch[u(i * _PITCH + x)] = row[column] * scales[column]
            for x in range(length, whole):
                scratch[u(i * _PITCH + x)] = 0
        for i in range(0, len(vectors), 2):
            for j in range(0, i + 2, 4):
                _add_products(scratch[i * _PITCH :], scratch[j * _PITCH :], whole, result, i, j)
    for i in range(len(vectors)):
        for j in range(i):
            result[j, i] = result[i, j]


@summing
def _add_products(two: Array, four: Array, length: int, result: Array, i: int, j: int) -> None:
    m0 = m1 = m2 = m3 = n0 = n1 = n2 = n3 = f32(0)
    for x in range(length):
        m, n = two[u(x)], two[u(_PITCH + x)]
        a, b, c, d = four[u(x)], four[u(_PITCH + x)], four[u(2 * _PITCH + x)], four[u(3 * _PITCH + x)]
        m0, m1, m2, m3 = m0 + m * a, m1 + m * b, m2 + m * c, m3 + m * d
        n0, n1, n2, n3 = n0 + n * a, n1 + n * b, n2 + n * c, n3 + n * d
    for k, total in enumerate((m0, m1, m2, m3, n0, n1, n2, n3)):
        result[i + k // 4, j + k % 4] += total
