"""Keeps a fitted predictor from frame to frame, while fitting it again would gain next to nothing."""

import itertools
from dataclasses import replace

import numpy as np

from mscodec.camera.msfa.planes import Layout
from mscodec.support import Array
from mscodec.support.geometry import GOLDEN, ceil_div

from . import fitting
from .predictor import Predictor
from .rules import REACH, Rules

_TOLERANCE = 0.005  # of the size; half of what is promised, since this is only an estimate
_PLANES_PER_PROBE = 8
_STRIPS, _STRIP_ROWS, _STRIP_COLUMNS = 8, 10, 128  # the sample on which two predictors are compared
_LEAST_SAMPLES = 4 * _STRIPS * _STRIP_ROWS * _STRIP_COLUMNS  # in a plane; below that, just fit
_LAPLACE_BITS = np.log2(2 * np.e)  # what a residual costs beyond the logarithm of its mean magnitude
_LEAST_MAGNITUDE = 0.2  # about where that rule gives no bits at all


class ReusingFitter:
    """Stands in for `fitting.fit`. Threads may share it.

    For each frame only a few planes, in rotation, are fitted anew. If that makes them no smaller, the
    others would not be either.
    """

    def __init__(self) -> None:
        self._latest: tuple[object, Predictor] | None = None
        self._turns = itertools.count()
        self.fits = 0

    def __call__(self, planes: Array, layout: Layout, limits: tuple[int, int], threads: int = 1) -> Predictor:
        kind, latest = (planes.shape, layout, limits), self._latest
        if latest and latest[0] == kind and self._still_suits(latest[1], planes):
            return latest[1]
        predictor = fitting.fit(planes, layout, limits, threads)
        self._latest, self.fits = (kind, predictor), self.fits + 1
        return predictor

    def _still_suits(self, old: Predictor, planes: Array) -> bool:
        count, height, width = planes.shape
        if height * width < _LEAST_SAMPLES or height < _STRIP_ROWS or width < _STRIP_COLUMNS:
            return False
        turn, spacing = next(self._turns), ceil_div(count, ceil_div(count, _PLANES_PER_PROBE))
        probed = range(turn % spacing, count, spacing)
        new = replace(old, rules=old.rules.copy())
        fitting.refit(planes, new.rules, probed)
        sample = _strips(planes[: probed[-1] + 1], turn)
        return _bits(old, sample, probed) <= (1 + _TOLERANCE) * _bits(new, sample, probed)


def _strips(planes: Array, turn: int) -> Array:
    """Takes strips from all over the planes and stacks them. Each call takes different strips."""
    _, height, width = planes.shape
    tops = (np.arange(_STRIPS) + turn * GOLDEN % 1) / _STRIPS * (height - _STRIP_ROWS)
    lefts = (np.arange(_STRIPS) + turn) * GOLDEN % 1 * (width - _STRIP_COLUMNS)
    corners = zip(tops.astype(int), lefts.astype(int), strict=True)
    return np.hstack([planes[:, y : y + _STRIP_ROWS, x : x + _STRIP_COLUMNS] for y, x in corners])


def _bits(predictor: Predictor, strips: Array, probed: range) -> float:
    """What the probed planes' residuals would cost, if each row of a strip had a Laplacian of its own."""
    rules = Rules._make(table[: len(strips)].copy() for table in predictor.rules)
    unprobed = np.setdiff1d(range(len(strips)), probed)
    rules.tap_counts[unprobed] = rules.pair_counts[unprobed] = 0  # only their samples are needed
    replace(predictor, rules=rules).run(residuals := strips.copy(), decoding=False)
    by_strip = residuals[probed].reshape(len(probed), _STRIPS, _STRIP_ROWS, -1)
    inner = by_strip[:, :, REACH - 1 : 1 - REACH]  # rows next to a seam had strangers for neighbours
    magnitudes = np.abs(inner, dtype=np.float32).mean(axis=3)
    return float((np.log2(magnitudes + _LEAST_MAGNITUDE) + _LAPLACE_BITS).sum())
