"""Estimates what each transform would make of an image, from a few patches of it."""

import functools
import math

import numpy as np

from mscodec.camera.msfa.planes import split
from mscodec.codestream.wavelet import TileSubbands
from mscodec.dwt import lifting
from mscodec.dwt.subbands import subbands, synthesis_gains
from mscodec.mct import klt
from mscodec.support import Array
from mscodec.support.geometry import GOLDEN, Rect
from mscodec.support.linear import eigenvectors, mix

from ..arguments.job import Job
from ..transforms.chain import Transform
from ..transforms.plan import Plan
from ..transforms.steps.scale import Scale
from .estimate import Curve

_PATCH = (16, 64)  # cells
_SHARE = 16  # one patch in so many is looked at
_FEWEST = 3
_LEVELS = 3


class Survey:
    """Its curves and sizes are scaled to the whole image."""

    def __init__(self, job: Job) -> None:
        image, cell = job.image, job.planes.cell
        self._period, self._count, self._patches = cell[0], 1, image
        height, width = _PATCH[0] * cell[0], min(_PATCH[1], image.shape[1] // cell[1]) * cell[1]
        whole = len(image) * image.shape[1] // (height * width) if width and len(image) >= height else 0
        if whole > _FEWEST:
            self._count = max(whole // _SHARE, _FEWEST)
            down = (np.arange(self._count) + 0.5) / self._count * (len(image) - height)
            across = (np.arange(self._count) * GOLDEN + 0.5) % 1 * (image.shape[1] - width)
            corners = np.column_stack([down, across]).astype(int) // cell * cell
            self._patches = np.concatenate(
                [image[top : top + height, left : left + width] for top, left in corners]
            )
        self._samples = job.samples
        self._scale = image.size / self._patches.size
        self._analysed: dict[Transform, list[Array]] = {}  # plans that differ only in matrices share these

    def lossless_size(self, plan: Plan) -> float:
        planes = split(
            self._patches, plan.transform.layout, plan.working_type(self._samples, plan.kind.uses_wavelet)
        )
        plan.transform.forward(planes, threads=1)
        if plan.kind.uses_wavelet:
            return Curve.of(self._subbands(planes, plan)).lossless_size * self._scale
        residuals: Array = planes.reshape(len(planes), self._count, -1, planes.shape[2])
        if self._count > 1:  # rows next to a seam had strangers for neighbours
            residuals = residuals[:, :, 2:-1]
        residuals = residuals.reshape(len(planes), -1, planes.shape[2])
        return Curve.of([residuals]).lossless_size * self._scale * planes.size / residuals.size

    def lossy_curve(self, plan: Plan) -> Curve:
        if plan.transform not in self._analysed:
            planes = split(self._patches, plan.transform.layout, np.float32)
            pieces = planes.reshape(len(planes), self._count, -1, planes.shape[2])
            plan.transform.without(Scale).forward(pieces, threads=1)  # so as to stay in the image's units
            self._analysed[plan.transform] = self._subbands(planes, plan)
        areas = self._analysed[plan.transform]
        if plan.subband_step:
            areas = [area.copy() for area in areas]
            matrices = eigenvectors(np.array([klt.covariance(area, 1024) for area in areas]))[1]
            for matrix, area in zip(matrices, areas, strict=True):
                mix(matrix, area)
        return Curve.of(areas) * self._scale

    def _subbands(self, planes: Array, plan: Plan) -> list[Array]:
        """The subbands of the finest levels, then all the rest as one; each has all patches' rows.

        Lossy coefficients are scaled by their gains.
        """
        patches = planes.reshape(len(planes) * self._count, -1, planes.shape[2])
        rect, extra = Rect.of(patches.shape), (self._period // plan.transform.layout.cell[0] - 1).bit_length()
        lifting.forward(patches, rect, _LEVELS + extra)
        stack, area = patches.reshape(planes.shape), Rect.of(planes.shape)
        plan.transform.mix([TileSubbands(stack, area, 0, area)], threads=1)
        if not plan.lossless:
            patches *= _amplitudes(rect, _LEVELS + extra)
        places = [band.place for band in subbands(rect, _LEVELS + extra - 1) if band.place.size]
        return [
            np.array(patches[:, *place.slices], order="C").reshape(len(planes), -1, place.shape[1])
            for place in places
        ]


@functools.lru_cache(maxsize=4)
def _amplitudes(rect: Rect, levels: int) -> Array:
    """The root of each coefficient's synthesis gain."""
    amplitudes = np.empty(rect.shape, np.float32)
    for band, gain in zip(subbands(rect, levels), synthesis_gains(rect.shape, levels, False), strict=True):
        amplitudes[band.place.slices] = math.sqrt(gain)
    return amplitudes
