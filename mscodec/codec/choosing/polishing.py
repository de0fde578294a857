"""`effort="best"`: a better plan than the default's, kept only if its file turns out to be better.

wavelet levels, by trial -> sparser matrices -> the trellis -> a second look, fitted in a rehearsal
"""

import contextlib
from dataclasses import replace

import numpy as np

from mscodec.errors import BudgetError

from ..transforms.plan import Plan
from ..transforms.step import Site
from ..transforms.steps.matrices import Matrices
from ..transforms.steps.trellis import Trellis
from . import rehearsal, subband_matrices
from .targets import Attempt, OutOfReachError

_MOST_LEVELS = 6
_LOW_RATE = 0.5  # bits a sample; above it, more levels gain too little to be tried
_LEAST_GAIN = 0.012  # of the error or the size, for which the search for levels goes on
_MORE_ROWS = 0.6  # sparser matrices repay more rows, so they start as the KLTs for a step so much finer


def polish(default: Attempt) -> Attempt:
    job, rivals = default.job, [default]
    # Headers may stop fitting, and a PSNR may get out of reach. What has been found by then still counts.
    with contextlib.suppress(BudgetError, OutOfReachError):
        if job.options.levels is None:
            rivals.append(_with_best_levels(default))
        if not job.part_2:  # other decoders undo its whole transform, so it can have no step of ours
            rivals.append(Attempt(job, _with_all_steps(rivals[-1])))
    return min(rivals, key=_cost)


def _cost(attempt: Attempt) -> float:
    return len(attempt.data) if attempt.job.budget is None else attempt.error


def _with_best_levels(first: Attempt) -> Attempt:
    """Adds wavelet levels for as long as that helps. If it does not, takes them away."""
    best, usual = first, first.encoded.subbands.coding.component.levels
    is_low_rate = 8 * len(first.data) < _LOW_RATE * first.job.image.size
    for others in range(usual + 1, _MOST_LEVELS + 1) if is_low_rate else (), range(usual - 1, -1, -1):
        for levels in others:
            other = Attempt(first.job, replace(first.plan, levels=levels))
            is_promising = _cost(other) < (1 - _LEAST_GAIN) * _cost(best)
            best = min(best, other, key=_cost)
            if not is_promising:
                break
        if best is not first:
            break
    return best


def _with_all_steps(attempt: Attempt) -> Plan:
    """It works on the attempt's subbands, in place."""
    job, plan, (_, transform, subbands, blocks, _) = attempt.job, attempt.plan, attempt.encoded
    step, image = float(np.median(blocks.steps)), subbands.size.image
    if plan.subband_step:
        list(transform.unmix(subbands.tiles, Site(image, image.shape, job.threads)))
        klts = subband_matrices.fit(job, plan, _MORE_ROWS * plan.subband_step, subbands)
        transform = transform.without(Matrices).adding(
            klts and subband_matrices.sparser(klts, subbands, step)
        )
        transform.mix(subbands.tiles, job.threads)
    if not plan.kind.is_for_viewers:
        transform = transform.adding(Trellis())
    look = rehearsal.fit_second_look(transform, subbands, step, attempt.error, job.threads)
    return replace(plan, transform=transform.adding(look), subband_step=None)
