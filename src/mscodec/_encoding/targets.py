"""Finds the quantiser step that meets a size or a PSNR.

The usual way codes every block far too finely and lets rate control drop most of the passes. Here
the step is predicted, so that nearly every pass that is coded is also kept, and truncation only
trims the last bytes. That is several times faster, and lets the quantiser be tuned to its real step.
"""

import math
from collections.abc import Callable

import numpy as np

from .._base import GOLDEN, Array
from ..codestream.encoder import BlockCoder, CodedImage, Coefficients
from ..errors import BudgetError
from ..mct.transform import Transform
from .estimate import NOTHING, Curve, measure
from .job import Job
from .output import Envelope

_PILOT_SHARE = 0.09
_PHASE_SHARE = 0.18
_UNEVEN = 0.1  # the spread of the steps' logarithms at which it costs about 0.02 dB
_SEARCH_ROUNDS = 30
_PSNR_WINDOW = 0.08  # dB


def code_to_target(
    job: Job,
    coefficients: Coefficients,
    transform: Transform,
    envelope: Envelope,
    error: Callable[[bytes], float],
) -> tuple[CodedImage, Array] | None:
    """The coded blocks and where to cut them; None if the PSNR is out of reach. `error` decodes a file."""
    lossless, pull = coefficients.coding.component.reversible, transform.pull
    weights = (
        (transform.matrices[0].synthesis ** 2).sum(axis=0)
        if lossless and len(transform.groups) == 1
        else None
    )
    coder = BlockCoder(coefficients, pull, weights, job.threads)
    if lossless:
        coder.code(range(coder.subband_count))
        coded = coder.result()
        return coded, coded.everything

    if job.budget is None:

        def excess(coded: CodedImage, cut: Array) -> float:
            return 10 * math.log10(
                job.allowed_error / job.image.size / max(error(envelope.wrap(coded, cut)), 1e-300)
            )

        step = sum(_curves(coder), NOTHING).step_for_error(job.allowed_error / 4**transform.scale, pull)
        return meet_psnr(coder, step, excess)

    empty = coder.empty()
    headers, packets = envelope.size(empty), empty.full_size
    if (least := headers + packets) > job.budget:
        rate = math.ceil(8e4 * least / (job.image.shape[0] * job.image.shape[1])) / 1e4
        raise BudgetError(
            f"{job.budget} bytes cannot hold the headers: the least size is {least} bytes ({rate:g} bpp)",
            least,
        )
    return meet_size(coder, job.budget - headers, packets)


def _curves(coder: BlockCoder, blocks: Array | slice = slice(None)) -> list[Curve]:
    """Each subband's predicted curve, over all blocks or some."""
    coefficients = coder.coefficients
    return measure(
        coefficients.buffer,
        coder.areas[blocks],
        coefficients.gains,
        1 + min(coefficients.buffer.size // 400_000, 3),
        coder.threads,
    )


def _calibrated(coder: BlockCoder, size: float) -> list[Curve]:
    """The curves, corrected by really coding a scattered few of the blocks at about the right step."""
    curves = _curves(coder)
    step = sum(curves, NOTHING).step_for_size(size, coder.pull)
    pilot = np.flatnonzero(np.arange(len(coder.areas)) * GOLDEN % 1 < _PILOT_SHARE)
    real = coder.trial(pilot, step)
    predicted = np.array([curve.size_at(step, coder.pull) for curve in _curves(coder, pilot)])
    overall, doubt = (real.sum() + 100) / (predicted.sum() + 100), predicted.sum() / 30 + 100
    return [
        curve * ratio
        for curve, ratio in zip(curves, (real + doubt * overall) / (predicted + doubt), strict=True)
    ]


def meet_size(coder: BlockCoder, budget: int, overhead: int) -> tuple[CodedImage, Array]:
    """The best cut whose data has at most `budget` bytes, of which the empty cut takes `overhead`."""
    # Misses that cost less than 0.02 dB. Where most values are zero the last passes are worth little,
    # above all without a pull, so more may be trimmed if there are many blocks to choose from.
    sparse = 8 * budget < 1.3 * coder.coefficients.buffer.size and len(coder.areas) > 300
    under, over = 0.003 * budget + 2, ((0.016 if coder.pull else 0.035) if sparse else 0.004) * budget + 8
    aim, tolerance = budget + (over - under) / 2, (over + under) / 2
    curves, pull = _calibrated(coder, aim - overhead), coder.pull
    coded, step = _steer(coder, curves, aim, tolerance, overhead)
    # Trimming drops every useless pass, which may leave far too little.
    if coded is None or (coded.full_size > budget and coded.useful_size < budget - under):
        model = sum(curves, NOTHING)

        def surplus(image: CodedImage) -> float:
            return math.log((image.useful_size - overhead + 1) / (aim - overhead + 1))

        slope = math.log(
            (model.size_at(step / 1.1, pull) + 1) / (model.size_at(step * 1.1, pull) + 1)
        ) / math.log(1.21)
        coded = _search(coder, step, max(slope, 0.1), surplus, tolerance / (aim - overhead + 1))[0]
    if coded.full_size <= budget:
        return coded, coded.everything
    return coded, coded.hull.fit(coded.data_size, budget)


def _steer(
    coder: BlockCoder, curves: list[Curve], aim: float, tolerance: float, overhead: int
) -> tuple[CodedImage | None, float]:
    """Tries to land on a size while coding each block once; returns the result or None, and the step.

    The subbands are coded in a few phases. After each, the step of those that remain is adjusted to
    the bytes that remain. If need be the last is repeated.
    """
    pull = coder.pull
    step = sum(curves, NOTHING).step_for_size(aim - overhead, pull)
    phases = _phases([curve.size_at(step, pull) for curve in curves])
    models = [sum((curves[index] for index in phase), NOTHING) for phase in phases]
    sizes, steps, ratios = np.zeros(len(phases)), np.zeros(len(phases)), np.ones(len(phases))
    coded, goal = None, aim - overhead
    for turn in [*range(len(phases)), *[len(phases) - 1] * 2]:
        remaining = sum(models[turn:], NOTHING) * ratios[turn]
        steps[turn] = remaining.step_for_size(goal - sizes[:turn].sum(), pull)
        steps[turn] = np.clip(steps[turn], steps[0] / 2, steps[0] * 2)
        sizes[turn] = coder.code(phases[turn], steps[turn])
        ratios[turn] = (sizes[turn] + 1) / (models[turn].size_at(steps[turn], pull) + 1)
        if turn == len(phases) - 1:
            if np.cov(np.log(steps), aweights=sizes + 1, ddof=0) > _UNEVEN**2:
                break
            coded = coder.result()
            miss = coded.full_size - aim
            if abs(miss) <= tolerance:
                return coded, steps[turn]
            goal = sizes.sum() - miss
    corrected = sum((model * ratio for model, ratio in zip(models, ratios, strict=True)), NOTHING)
    return None, corrected.step_for_size(goal, pull)


def _phases(sizes: list[float]) -> list[list[int]]:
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


def _search(
    coder: BlockCoder, step: float, slope: float, surplus: Callable[[CodedImage], float], tolerance: float
) -> tuple[CodedImage, float]:
    """Codes everything at one step after another, until `surplus` is zero within `tolerance`.

    The surplus falls by about `slope` when the step grows e-fold. If it jumps past zero, the nearest
    result above is returned; if it never gets there, the last one below. The surplus comes with it.
    """
    at, finer, coarser = math.log(step), -math.inf, math.inf  # the last two bracket the answer
    above = previous = None
    for _ in range(_SEARCH_ROUNDS):
        coder.code(range(coder.subband_count), math.exp(at))
        coded = coder.result()
        value = surplus(coded)
        if abs(value) <= tolerance or (value > 0 and not coded.everything.any()):
            return coded, value
        if value > 0:
            finer, above = at, (coded, value)
        else:
            coarser = at
        if coarser - finer < 1e-3 or (previous and not above and coded.quantisation.steps == previous[2]):
            break
        if previous and (secant := (previous[1] - value) / (at - previous[0])) > 0:
            slope = secant
        previous = at, value, coded.quantisation.steps
        at += max(-1.5, min(value / slope, 1.5))
        margin = (coarser - finer) / 8 if coarser - finer < math.inf else 0  # secants creep along a cliff
        at = min(max(at, finer + margin), coarser - margin)
    return above or (coded, value)


def meet_psnr(
    coder: BlockCoder, step: float, excess: Callable[[CodedImage, Array], float]
) -> tuple[CodedImage, Array] | None:
    """The smallest cut that meets a PSNR, or None if even the finest step does not.

    `excess` decodes a cut and returns its dB above the target, since only that accounts for the
    rounding and clipping of the pixels.
    """
    half = _PSNR_WINDOW / 2
    coded, surplus = _search(coder, step, 5.0, lambda image: excess(image, image.everything) - half, half)
    if surplus < -half:
        return None
    if surplus <= half:
        return coded, coded.everything
    low, high = -1, len(coded.hull.edges) + 1  # no step lands in the window, but a cut may
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if excess(coded, coded.hull.cut(middle)) >= 0 else (middle, high)
    return coded, coded.hull.cut(high) if high <= len(coded.hull.edges) else coded.everything
