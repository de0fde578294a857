"""Finds the quantiser step that meets a size or a PSNR.

The usual way codes every block far too finely and lets rate control drop most of the passes. Here
the step is predicted, so that nearly every pass that is coded is also kept, and truncation only
trims the last bytes. That is several times faster, and lets the quantiser be tuned to its real step.
"""

import math
from collections.abc import Callable

import numpy as np

from .._base import Array
from ..codestream.encoder import BlockCoder, CodedImage, Coefficients
from ..errors import BudgetError
from ..mct.transform import Transform
from .estimate import NOTHING, Curve
from .job import Job
from .output import Envelope

_PHASE_SHARE = 0.18
_ROUNDS = 8
_UNDER, _OVER = 0.002, 0.004  # misses of the budget that are not worth another round
_UNEVEN = 0.08  # nor is this spread of the steps' logarithms
_PSNR_WINDOW = 0.07  # dB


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
        coder.code(range(len(coefficients.gains)))
        coded = coder.result()
        return coded, coded.everything

    if job.budget is None:

        def excess(coded: CodedImage, cut: Array) -> float:
            return 10 * math.log10(
                job.allowed_error / job.image.size / max(error(envelope.wrap(coded, cut)), 1e-300)
            )

        return meet_psnr(
            coder, subband_curves(coefficients), pull, job.allowed_error / 4**transform.scale, excess
        )

    empty = coder.empty()
    headers, packets = envelope.size(empty), empty.data_size(empty.everything)
    if (least := headers + packets) > job.budget:
        rate = math.ceil(8e4 * least / (job.image.shape[0] * job.image.shape[1])) / 1e4
        raise BudgetError(
            f"{job.budget} bytes cannot hold the headers: the least size is {least} bytes ({rate:g} bpp)",
            least,
        )
    return meet_size(coder, subband_curves(coefficients), pull, job.budget - headers, packets)


def subband_curves(coefficients: Coefficients) -> list[Curve]:
    curves = [NOTHING] * len(coefficients.gains)
    for rect, stack in coefficients.tiles:
        for index, (band, gain) in enumerate(
            zip(coefficients.subbands_of(rect), coefficients.gains, strict=True)
        ):
            curves[index] += Curve.of(
                stack, band.place, gain, 2 if band.place.size * len(stack) > 100_000 else 1
            )
    return curves


def meet_size(
    coder: BlockCoder, curves: list[Curve], pull: float, budget: int, overhead: int
) -> tuple[CodedImage, Array]:
    """The best cut whose data has at most `budget` bytes, of which the empty cut takes `overhead`.

    The subbands are coded in a few phases. After each, the prediction is corrected by what the phase
    really took, and the step of those that remain is adjusted. So the last phase lands on the budget.
    """
    aim = (budget - overhead) * (1 + _OVER / 4)
    step = sum(curves, NOTHING).step_for_size(aim, pull)
    phases = _phases([curve.size_at(step, pull) for curve in curves])
    phase_curves = [sum((curves[index] for index in phase), NOTHING) for phase in phases]
    sizes, steps, ratios, first = np.zeros(len(phases)), np.zeros(len(phases)), np.ones(len(phases)), 0
    for attempt in range(_ROUNDS):
        for turn in range(first, len(phases)):
            remaining = sum(
                (curve * ratio for curve, ratio in zip(phase_curves[turn:], ratios[turn:], strict=True)),
                NOTHING,
            )
            steps[turn] = remaining.step_for_size(aim - sizes[:turn].sum(), pull)
            sizes[turn] = coder.code(phases[turn], steps[turn])
            predicted = phase_curves[turn].size_at(steps[turn], pull)
            ratios[turn : None if attempt == 0 else turn + 1] = (sizes[turn] + 1) / (predicted + 1)
        coded = coder.result()
        size = coded.data_size(coded.everything)
        spread = np.sqrt(np.cov(np.log(steps), aweights=sizes + 1, ddof=0))
        landed = -_UNDER * budget - 2 <= size - budget <= _OVER * budget * (1 + attempt) + 8
        if landed and (spread < _UNEVEN or attempt > 1):
            break
        first = len(phases) - 1 if spread < _UNEVEN else 0
        aim = max(sizes.sum() + budget * (1 + _OVER / 4 * (2 + attempt)) - size, 0)
    return coded, coded.everything if size <= budget else coded.hull.fit(coded.data_size, budget)


def _phases(sizes: list[float]) -> list[list[int]]:
    """Groups of subbands with a fair share of the bytes each, those with the fewest first."""
    phases: list[list[int]] = [[]]
    for index in np.argsort(sizes, kind="stable").tolist():
        if sum(sizes[other] for other in phases[-1]) > _PHASE_SHARE * sum(sizes):
            phases.append([])
        phases[-1].append(index)
    return phases


def meet_psnr(
    coder: BlockCoder,
    curves: list[Curve],
    pull: float,
    error: float,
    excess: Callable[[CodedImage, Array], float],
) -> tuple[CodedImage, Array] | None:
    """The smallest cut that meets a PSNR, or None if even the finest step does not.

    `error` is the summed squared error that the PSNR allows. `excess` decodes a cut and returns its
    dB above the target, since only that accounts for the rounding and clipping of the pixels.
    """
    curve, best = sum(curves, NOTHING), None
    passing, failing = -math.inf, math.inf  # logarithms of the steps that bracket the target
    step, previous = math.log(curve.step_for_error(error, pull)), None
    for _ in range(3 * _ROUNDS):
        coder.code(range(len(curves)), math.exp(step))
        coded = coder.result()
        above = excess(coded, coded.everything)
        if above >= 0:
            best, passing = coded, step
            if above <= _PSNR_WINDOW or not coded.everything.any():
                return coded, coded.everything
        else:
            failing = step
        if failing - passing < 1e-3:
            break
        slope = 5.0  # dB for a factor of e in the step
        if previous and 0 < (secant := (previous[1] - above) / (step - previous[0])) < math.inf:
            slope = secant
        previous = step, above
        step += max(-1.0, min((above - _PSNR_WINDOW / 2) / slope, 1.0))
        if not passing < step < failing:
            step = (passing + failing) / 2
    return best and (best, best.everything)
