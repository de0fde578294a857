"""Estimates what each transform would make of an image, from a few strips of it."""

import math

import numpy as np

from .._base import Array, Rect
from .._linear import mix
from ..dwt import lifting
from ..dwt.subbands import subbands, synthesis_gains
from ..mct import klt
from ..mct.shift import shift
from ..msfa.planes import split
from .estimate import NOTHING, Curve
from .job import Job
from .plan import Plan

_STRIP = 16  # rows of cells
_SHARE = 12  # one strip in so many is looked at
_LEVELS = 3


class Survey:
    """Its curves and sizes are scaled to the whole image."""

    def __init__(self, job: Job) -> None:
        self._job, self._period = job, job.layout("none").cell[0]
        height, whole = _STRIP * self._period, len(job.image) // (_STRIP * self._period)
        self._count = max(round(whole / _SHARE), 2) if whole > 2 else 1
        self._strips = job.image
        if whole > 2:
            tops = ((np.arange(self._count) + 0.5) / self._count * whole).astype(int) * height
            self._strips = job.image[(tops[:, None] + np.arange(height)).ravel()]
        self._scale = len(job.image) / len(self._strips)

    def lossless_size(self, plan: Plan) -> float:
        planes = split(self._strips, plan.transform.layout, np.int32)
        plan.transform.forward(planes, threads=1)
        if plan.name != "predict":
            areas = self._subbands(planes, plan)
            return sum(Curve.of(area).lossless_size for area in areas) * self._scale
        residuals = planes.reshape(len(planes), self._count, -1, planes.shape[2])
        if self._count > 1:  # rows next to a seam had strangers for neighbours
            residuals = residuals[:, :, 2:-1]
        residuals = residuals.reshape(len(planes), -1, planes.shape[2])
        return Curve.of(residuals).lossless_size * self._scale * planes.size / residuals.size

    def lossy_curve(self, plan: Plan) -> Curve:
        planes = split(self._strips, plan.transform.layout, np.float32)
        planes -= plan.transform.offsets.astype(np.float32)
        if plan.transform.shifted:
            shift(planes.reshape(len(planes), self._count, -1, planes.shape[2]), plan.transform.layout, 1)
        curve = NOTHING
        for area in self._subbands(planes, plan):
            if plan.subband_step:
                mix(klt.eigenvectors(klt.covariance(area, 1024))[1], area)
            curve += Curve.of(area)
        return curve * self._scale

    def _subbands(self, planes: Array, plan: Plan) -> list[Array]:
        """The subbands of the finest levels, then all the rest as one; each has all strips' rows.

        Lossy coefficients are scaled by their gains.
        """
        strips = planes.reshape(len(planes) * self._count, -1, planes.shape[2])
        rect, extra = Rect.of(strips.shape), (self._period // plan.transform.layout.cell[0] - 1).bit_length()
        lifting.forward(strips, rect, _LEVELS + extra)
        plan.transform.mix(strips.reshape(planes.shape), (), inverse=False, threads=1)
        if not plan.lossless:
            for band, gain in zip(
                subbands(rect, _LEVELS + extra),
                synthesis_gains(rect.shape, _LEVELS + extra, False),
                strict=True,
            ):
                strips[:, *band.place.slices] *= math.sqrt(gain)
        places = [band.place for band in subbands(rect, _LEVELS + extra - 1) if band.place.size]
        return [
            np.array(strips[:, *place.slices], order="C").reshape(len(planes), -1, place.shape[1])
            for place in places
        ]
