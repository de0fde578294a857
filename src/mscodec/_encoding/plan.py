"""Designs the named transforms for one image."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base import Array, ceil_div
from ..codestream.encoder import Coefficients
from ..codestream.size import Component
from ..mct import fitting, klt
from ..mct.dense import Dense
from ..mct.ladder import Ladder
from ..mct.low_bits import LowBits, seem_zero
from ..mct.model import correlation_model
from ..mct.rotations import Rotations
from ..mct.transform import Matrix, Transform, group_of
from ..msfa.planes import Layout, split
from .job import Job

PULL = 0.5
GROUPS = 7  # the two finest levels' subbands have a matrix each, and the rest share one
_KLT_VECTORS = 1 << 15
_DEEPEST = 14  # bits of a lossy component, unless the image has more; decoders' floats agree up to here
_SHOWN_BITS = 8  # of a sample, on a screen


@dataclass(frozen=True, eq=False)
class Plan:
    """A transform, complete but for any matrices that `complete` fits to the subbands."""

    name: str
    lossless: bool
    transform: Transform
    component: Component
    subband_step: float | None = None  # the expected quantiser step, if such matrices are wanted


def design(job: Job, name: str, lossless: bool) -> Plan:
    layout, samples = job.layout(name), job.samples
    transform = Transform(layout, samples.limits)
    if name == "predict":
        planes = split(job.image, layout, np.int32, job.threads)
        low_bits = LowBits.of(planes)
        low_bits.remove(planes)
        low, high = (limit >> low_bits.count for limit in samples.limits)
        transform = replace(
            transform, low_bits=low_bits, predictor=fitting.fit(planes, layout, (low, high), job.threads)
        )
        return Plan(name, True, transform, Component(samples.depth - low_bits.count + 1, True))
    if lossless:
        transform = replace(transform, low_bits=_low_bits(job, layout))
    depth = samples.depth - transform.low_bits.count
    if name in ("direct", "none"):
        return Plan(name, lossless, transform, Component(depth, samples.signed))

    planes = split(
        sample_rows(job, layout.cell[0], _KLT_VECTORS if name == "klt" else 2048), layout, np.int32
    )
    transform.low_bits.remove(planes)
    transform = replace(transform, means=np.rint(planes.mean(axis=(1, 2))).astype(np.int32))
    growth = math.sqrt(len(planes))
    if name != "subband-klt":
        matrix = _stored(_analysis_matrix(job, name, planes - transform.offsets), lossless)
        transform = replace(transform, matrices=(matrix,), groups=(0,))
        growth = np.abs(matrix.analysis).sum(axis=1).max()
    depth += math.ceil(math.log2(2 * growth) - 1e-6)
    if lossless:
        return Plan(name, True, transform, Component(depth, False), 1.0 if name == "subband-klt" else None)
    declared = samples.depth if job.container == "jpx" else min(depth, max(samples.depth, _DEEPEST))
    transform = replace(transform, scale=depth - declared, pull=0.0 if job.container == "jpx" else PULL)
    return Plan(name, False, transform, Component(declared, samples.signed and job.container == "jpx"))


def _low_bits(job: Job, layout: Layout) -> LowBits:
    """Other programs see the components without the exceptions, so those stay below what a screen shows."""
    if not seem_zero(job.image):
        return LowBits()
    planes = split(job.image, layout, np.int32, job.threads)
    return LowBits.of(planes, inexact=job.samples.depth - _SHOWN_BITS)


def sample_rows(job: Job, period: int, cells: int) -> Array:
    """Evenly spread rows of whole cells, about `cells` cells in all."""
    rows = len(job.image) // period
    across = ceil_div(job.image.shape[1], job.msfa.shape[1] if job.msfa else 1)
    every = rows * across // cells
    if every < 2:
        return job.image
    chosen = np.arange(min(every, rows) // 2, rows, every)[:, None] * period + np.arange(period)
    return job.image[chosen.ravel()] if len(chosen) else job.image


def _analysis_matrix(job: Job, name: str, centred: Array) -> Array:
    if job.matrix is not None:
        return job.matrix
    if name == "fixed" and job.msfa:
        return klt.eigenvectors(correlation_model(job.msfa, *job.rho))[1]
    return klt.eigenvectors(klt.covariance(centred, 2 * _KLT_VECTORS))[1]


def _stored(analysis: Array, lossless: bool) -> Matrix:
    if lossless:
        return Ladder.of(analysis)
    is_orthonormal = np.allclose(analysis @ analysis.T, np.eye(len(analysis)), atol=1e-3)
    return Rotations.towards(analysis) if is_orthonormal else Dense.of(analysis)


def complete(job: Job, plan: Plan, coefficients: Coefficients) -> Transform:
    """The plan's transform, with matrices fitted to the subbands if it wants them."""
    if plan.subband_step is None:
        return plan.transform
    headers = 300 + len(job.metadata) + 24 * len(coefficients.size.components) * coefficients.size.tile_count
    allowance = math.inf if job.budget is None else (job.budget - headers) / 3
    covariances, counts = group_covariances(coefficients)
    matrices, groups = klt.choose_rotations(
        covariances, counts, plan.subband_step / 2**plan.transform.scale, allowance
    )
    stored = [Ladder.of(matrix.analysis) if plan.lossless else matrix for matrix in matrices]
    return replace(plan.transform, matrices=tuple(stored), groups=tuple(groups) if matrices else ())


def group_covariances(coefficients: Coefficients) -> tuple[list[Array], list[int]]:
    """Each group of subbands' covariance across the planes, in the image's units; and its vectors."""
    planes = len(coefficients.size.components)
    sums, counts = np.zeros((GROUPS, planes, planes)), [0] * GROUPS
    for rect, stack in coefficients.tiles:
        for band, gain in zip(coefficients.subbands_of(rect), coefficients.gains, strict=True):
            if band.place.size:
                group = group_of(band.level, band.orientation, GROUPS)
                sums[group] += klt.covariance(stack[:, *band.place.slices]) * (gain * band.place.size)
                counts[group] += band.place.size
    return [total / max(count, 1) for total, count in zip(sums, counts, strict=True)], counts
