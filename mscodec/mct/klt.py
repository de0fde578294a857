"""The Karhunen-Loeve transform: the rotation that makes the planes uncorrelated, strongest first."""

import math
from collections.abc import Sequence

import numpy as np

from mscodec.support import Array
from mscodec.support.linear import eigenvectors

from .gram import gram
from .rotations import Rotations, angle_count

_VECTORS = 4096  # of one subband; more change the matrices too little to pay for their time
# An angle takes about 7 bits of the record. But variances understate what a matrix gains at edges.
_ANGLE_BITS = 5


def covariance(planes: Array, limit: int = _VECTORS) -> Array:
    """The mean outer product of zero-centred (count, rows, columns) planes, from about `limit` vectors."""
    count, rows, columns = planes.shape
    limit = max(limit, 16 * count)
    every = min(math.ceil(rows * columns / limit), max(rows // 16, 1)) or 1
    sample = planes[:, every // 2 :: every]
    sample = sample[:, :, :: max(sample[0].size // limit, 1)]
    return gram(sample.reshape(count, -1)) / max(sample[0].size, 1)


def choose_rotations(
    covariances: Sequence[Array], counts: Sequence[int], step: float, allowance: float
) -> tuple[list[Rotations], list[int | None]]:
    """Beyond the paper: a KLT for each group of subbands, where it pays for its own bytes.

    A group may instead share an earlier group's matrix, or have none. Returns the matrices, of at
    most `allowance` bytes in all, and each group's index into them.
    """
    matrices: list[Rotations] = []
    chosen: list[int | None] = []
    for matrix, count, own in zip(
        covariances, counts, _truncated_klts(covariances, counts, step), strict=True
    ):
        rows = np.array([rotations.analysis for rotations in (*matrices, own)])
        bits = count * _bits((rows @ matrix * rows).sum(axis=2), step).sum(axis=1)
        bits[-1] += _ANGLE_BITS * len(own.angles) + 24 if 0 < len(own.angles) <= allowance else math.inf
        options: dict[int | None, float] = {None: count * _bits(matrix.diagonal(), step).sum()}
        options.update(enumerate(bits.tolist()))
        chosen.append(min(options, key=options.__getitem__))
        if chosen[-1] == len(matrices):
            matrices.append(own)
            allowance -= len(own.angles) + 3
    return matrices, chosen


def _truncated_klts(covariances: Sequence[Array], counts: Sequence[int], step: float) -> list[Rotations]:
    """Only the strong eigenvectors are worth storing; the rest of the energy is spread among the others."""
    variances, rows = eigenvectors(np.array(covariances))
    size = variances.shape[1]
    bits, others = _bits(variances, step), size - np.arange(size)
    kept = bits.cumsum(axis=1) - bits
    rest = others * _bits(variances[:, ::-1].cumsum(axis=1)[:, ::-1] / others, step)
    angles = np.array([angle_count(size, rank) for rank in range(size)])
    ranks = (np.array(counts)[:, None] * (kept + rest) + _ANGLE_BITS * angles).argmin(axis=1).tolist()
    return [Rotations.towards(own, rank) for own, rank in zip(rows, ranks, strict=True)]


def _bits(variances: Array, step: float) -> Array:
    """What a coefficient costs at a step, with its remaining error counted as bits too."""
    return np.log2(1 + np.maximum(variances, 0) * (12 / step**2)) / 2
