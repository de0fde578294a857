"""The Karhunen-Loeve transform: the rotation that makes the planes uncorrelated, strongest first."""

import math
from collections.abc import Sequence

import numpy as np

from .._base import Array
from .._linear import gram
from .rotations import Rotations, angle_count

_VECTORS = 4096  # of one subband; more change the matrices too little to pay for their time
_ANGLE_BITS = 6.5  # what an angle costs in the compressed record
_COARSENESS = 4


def eigenvectors(covariance: Array) -> tuple[Array, Array]:
    """The variances, falling, and the analysis matrix that has them: one eigenvector a row."""
    variances, vectors = np.linalg.eigh(covariance)
    return np.maximum(variances[::-1], 0), vectors.T[::-1]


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
    for matrix, count in zip(covariances, counts, strict=True):
        options: dict[int | None, float] = {None: count * _bits(matrix.diagonal(), step).sum()}
        for index, earlier in enumerate(matrices):
            options[index] = count * _bits(_variances(earlier, matrix), step).sum()
        own = _truncated_klt(matrix, count, step)
        if 0 < len(own.angles) <= allowance:
            options[len(matrices)] = (
                count * _bits(_variances(own, matrix), step).sum() + _ANGLE_BITS * len(own.angles) + 24
            )
        chosen.append(min(options, key=options.__getitem__))
        if chosen[-1] == len(matrices):
            matrices.append(own)
            allowance -= len(own.angles) + 3
    return matrices, chosen


def _truncated_klt(matrix: Array, count: int, step: float) -> Rotations:
    """Only the strong eigenvectors are worth storing; the rest of the energy is spread among the others."""
    variances, rows = eigenvectors(matrix)
    size, ranks = len(rows), np.arange(len(rows))
    kept = np.cumsum(_bits(variances, step)) - _bits(variances, step)
    rest = (size - ranks) * _bits(np.cumsum(variances[::-1])[::-1] / (size - ranks), step)
    costs = count * (kept + rest) + _ANGLE_BITS * np.array([angle_count(size, rank) for rank in range(size)])
    return Rotations.towards(rows, int(costs.argmin()), _COARSENESS)


def _variances(rotations: Rotations, matrix: Array) -> Array:
    return (rotations.analysis @ matrix * rotations.analysis).sum(axis=1)


def _bits(variances: Array, step: float) -> Array:
    """What a coefficient costs at a step, with its remaining error counted as bits too."""
    return np.log2(1 + np.maximum(variances, 0) * (12 / step**2)) / 2
