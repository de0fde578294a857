"""Beyond the paper: fits a KLT to each group of subbands, where it pays for its own bytes."""

import math
from dataclasses import replace

import numpy as np

from mscodec.codestream.wavelet import Coefficients
from mscodec.mct import klt, sparse
from mscodec.mct.ladder import Ladder
from mscodec.mct.rotations import Rotations
from mscodec.support import Array

from ..arguments.job import Job
from ..transforms.plan import Plan
from ..transforms.steps.matrices import Matrices, Matrix, group_of

_GROUPS = 7  # the two finest levels' subbands have a matrix each, and the rest share one
_HEADER_BYTES, _BYTES_PER_TILE_COMPONENT = 300, 24  # what a file takes before any data, roughly
_BUDGET_PARTS = 3  # the matrices may take one of so many parts of what remains


def fit(job: Job, plan: Plan, expected_step: float, coefficients: Coefficients) -> Matrices | None:
    allowance = math.inf
    if job.budget is not None:
        tile_components = len(coefficients.size.components) * coefficients.size.tile_count
        headers = _HEADER_BYTES + len(job.metadata) + _BYTES_PER_TILE_COMPONENT * tile_components
        allowance = (job.budget - headers) / _BUDGET_PARTS
    step = expected_step / 2**plan.transform.scale_exponent
    rotations, groups = klt.choose_rotations(*_covariances(coefficients), step, allowance)
    stored = [Ladder.of(matrix.analysis) if plan.lossless else matrix for matrix in rotations]
    return Matrices(tuple(stored), tuple(groups)) if stored else None


def sparser(matrices: Matrices, coefficients: Coefficients, step: float) -> Matrices:
    """The same matrices, each improved for its own subbands at a quantiser step."""
    scales = (np.sqrt(coefficients.gains) / step).astype(np.float32)

    def improved(matrix: Matrix) -> Matrix:
        assert isinstance(matrix, Rotations)
        vectors = [
            (tile.values[:, *band.place.slices] * scale).reshape(matrix.size, -1)
            for tile in coefficients.tiles
            for band, scale in zip(tile.subbands, scales, strict=True)
            if matrices.matrix_for(band) is matrix
        ]
        return sparse.sparser(matrix, np.hstack(vectors))

    return replace(matrices, matrices=tuple(map(improved, matrices.matrices)))


def _covariances(coefficients: Coefficients) -> tuple[list[Array], list[int]]:
    """Returns each group of subbands' covariance across the planes, and its number of vectors.

    The covariances are in the image's units.
    """
    planes = len(coefficients.size.components)
    sums, counts = np.zeros((_GROUPS, planes, planes)), [0] * _GROUPS
    for tile in coefficients.tiles:
        for band, gain in zip(tile.subbands, coefficients.gains, strict=True):
            if band.place.size:
                group = group_of(band.level, band.orientation, _GROUPS)
                sums[group] += klt.covariance(tile.values[:, *band.place.slices]) * (gain * band.place.size)
                counts[group] += band.place.size
    return [total / max(count, 1) for total, count in zip(sums, counts, strict=True)], counts
