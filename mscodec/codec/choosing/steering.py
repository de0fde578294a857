"""Finds the quantiser steps that meet a size.

The usual way codes every block far too finely and lets rate control drop most of the passes. Here
the step is predicted, so that nearly every pass that is coded is also kept, and truncation only
trims the last bytes. That is several times faster, and lets the quantiser be tuned to its real step.
"""

import math
from typing import NamedTuple

import numpy as np

from mscodec.codestream.coded import CodedImage
from mscodec.codestream.tier1 import BlockCoder
from mscodec.support import Array
from mscodec.support.geometry import GOLDEN

from .estimate import NOTHING, Curve, measure
from .searching import search

# Misses that cost less than 0.02 dB, as shares of the budget. Where most values are zero the last passes
# are worth little, above all without a pull, so more may be trimmed if there are many blocks to choose from.
_UNUSED, _TRIMMED, _TRIMMED_IF_SPARSE, _TRIMMED_WITHOUT_PULL = 0.003, 0.004, 0.016, 0.035
_UNUSED_BYTES, _TRIMMED_BYTES = 2, 8  # on top, for tiny budgets
_UNUSED_IF_UNCUT, _PROMISED = 0.005, 0.01
_SPARSE_BITS = 1.3  # a sample; below this most values are zero
_MANY_BLOCKS = 300

_SAMPLES_PER_SKIPPED_ROW, _MOST_SKIPPED_ROWS = 400_000, 3  # the larger the image, the fewer rows are measured
_PILOT_SHARE = 0.09  # of the blocks
# A subband's pilot counts once it has more than so many bytes, or one such part.
_PRIOR_BYTES, _PRIOR_PARTS = 100, 30
_PHASE_SHARE = 0.18  # of the bytes
_REPEATS = 2  # of the last phase
_WIDEST_SWING = 2  # of a later phase's step against the first's
_UNEVEN = 0.1  # the spread of the steps' logarithms at which it costs about 0.02 dB
_NUDGE, _FLATTEST_SLOPE = 1.1, 0.1  # for the slope of the size against the step


class _Window(NamedTuple):
    """The sizes at which to stop: a little under the budget, or a little over, which truncation trims.

    They are *useful* sizes: a block's last passes may add error, and are then never kept.
    """

    aim: float
    tolerance: float

    @classmethod
    def around(cls, budget: int, coder: BlockCoder) -> "_Window":
        if not coder.can_cut:  # nothing can be trimmed, and a quarter byte spares the ends a rounding error
            unused = math.floor(max(_UNUSED_IF_UNCUT * budget, min(_UNUSED_BYTES, _PROMISED * budget)))
            return cls(budget - unused / 2, unused / 2 + 0.25)
        is_sparse = (
            8 * budget < _SPARSE_BITS * coder.coefficients.buffer.size and len(coder.areas) > _MANY_BLOCKS
        )
        trimmed = _TRIMMED
        if is_sparse:
            trimmed = _TRIMMED_IF_SPARSE if coder.pull else _TRIMMED_WITHOUT_PULL
        under, over = _UNUSED * budget + _UNUSED_BYTES, trimmed * budget + _TRIMMED_BYTES
        return cls(budget + (over - under) / 2, (over + under) / 2)


def code_to_size(coder: BlockCoder, budget: int, overhead: int) -> CodedImage:
    """The blocks, coded for data of about `budget` bytes, of which the empty cut takes `overhead`."""
    window = _Window.around(budget, coder)
    curves = _calibrated(coder, window.aim - overhead)
    landed, step = _steer(coder, curves, window, overhead)
    if landed:
        return landed

    wanted = window.aim - overhead + 1

    def surplus(blocks: CodedImage) -> float:
        return math.log((blocks.useful_size - overhead + 1) / wanted)

    model = sum(curves, NOTHING)
    finer, coarser = (model.size_at(nudged, coder.pull) + 1 for nudged in (step / _NUDGE, step * _NUDGE))
    slope = max(math.log(finer / coarser) / math.log(_NUDGE**2), _FLATTEST_SLOPE)
    return search(coder, step, slope, surplus, window.tolerance / wanted, at_most=not coder.can_cut).blocks


def predicted_curves(coder: BlockCoder, blocks: Array | slice = slice(None)) -> list[Curve]:
    """Predicts each subband's size and error at every step, from all blocks or from some."""
    buffer, gains = coder.coefficients.buffer, coder.coefficients.gains
    every = 1 + min(buffer.size // _SAMPLES_PER_SKIPPED_ROW, _MOST_SKIPPED_ROWS)
    return measure(buffer, coder.areas[blocks], gains, every, coder.threads)


def _calibrated(coder: BlockCoder, size: float) -> list[Curve]:
    """The curves, corrected by really coding a scattered few of the blocks at about the right step."""
    curves = predicted_curves(coder)
    step = sum(curves, NOTHING).step_for_size(size, coder.pull)
    pilot = np.flatnonzero(np.arange(len(coder.areas)) * GOLDEN % 1 < _PILOT_SHARE)
    real = coder.trial(pilot, step)
    predicted = np.array([curve.size_at(step, coder.pull) for curve in predicted_curves(coder, pilot)])
    overall = (real.sum() + _PRIOR_BYTES) / (predicted.sum() + _PRIOR_BYTES)
    doubt = predicted.sum() / _PRIOR_PARTS + _PRIOR_BYTES
    ratios = (real + doubt * overall) / (predicted + doubt)
    return [curve * ratio for curve, ratio in zip(curves, ratios, strict=True)]


def _steer(
    coder: BlockCoder, curves: list[Curve], window: _Window, overhead: int
) -> tuple[CodedImage | None, float]:
    """Tries to land in the window while coding each block once; returns the result or None, and the step.

    The subbands are coded in a few phases, each at the step that suits the bytes that remain.
    """
    goal = window.aim - overhead
    phases = _Phases(coder, curves, goal)
    last = len(phases.subbands) - 1
    for index in range(last):
        phases.code(index, goal)
    for _ in range(1 + _REPEATS):
        phases.code(last, goal)
        if phases.are_uneven():
            break
        blocks = coder.result()
        miss = blocks.useful_size - window.aim
        if abs(miss) <= window.tolerance:
            return blocks, phases.steps[last]
        goal = phases.sizes.sum() - miss
    return None, phases.corrected_model().step_for_size(goal, coder.pull)


class _Phases:
    """Groups of subbands, with what is predicted of each and what has come true."""

    def __init__(self, coder: BlockCoder, curves: list[Curve], goal: float) -> None:
        self._coder = coder
        step = sum(curves, NOTHING).step_for_size(goal, coder.pull)
        self.subbands = _grouped([curve.size_at(step, coder.pull) for curve in curves])
        self._models = [sum((curves[index] for index in group), NOTHING) for group in self.subbands]
        self.sizes, self.steps = np.zeros((2, len(self.subbands)))
        self._ratios = np.ones(len(self.subbands))  # real over predicted size

    def code(self, index: int, goal: float) -> None:
        """Codes a phase at the step with which it and the later phases should bring the total to `goal`."""
        pull, steps = self._coder.pull, self.steps
        remaining = sum(self._models[index:], NOTHING) * self._ratios[index]
        steps[index] = remaining.step_for_size(goal - self.sizes[:index].sum(), pull)
        steps[index] = np.clip(steps[index], steps[0] / _WIDEST_SWING, steps[0] * _WIDEST_SWING)
        self.sizes[index] = self._coder.code(self.subbands[index], steps[index])
        self._ratios[index] = (self.sizes[index] + 1) / (self._models[index].size_at(steps[index], pull) + 1)

    def are_uneven(self) -> bool:
        return bool(np.cov(np.log(self.steps), aweights=self.sizes + 1, ddof=0) > _UNEVEN**2)

    def corrected_model(self) -> Curve:
        return sum((model * ratio for model, ratio in zip(self._models, self._ratios, strict=True)), NOTHING)


def _grouped(sizes: list[float]) -> list[list[int]]:
    """Groups of subbands with a fair share of the bytes each, those with the fewest first.

    The last, which may have to be coded again, is a single subband.
    """
    *others, largest = np.argsort(sizes, kind="stable").tolist()
    phases: list[list[int]] = []
    for index in others:
        if not phases or sum(sizes[other] for other in phases[-1]) > _PHASE_SHARE * sum(sizes):
            phases.append([])
        phases[-1].append(index)
    return [*phases, [largest]]
