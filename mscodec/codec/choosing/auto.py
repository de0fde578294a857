"""Codes an image with each plan that is worth it, nearly always one, and keeps the best file."""

import math
from collections.abc import Iterator, Sequence

from mscodec.errors import BudgetError, InputError

from ..arguments.job import BEST, Job
from ..transforms.named import PLANES
from ..transforms.plan import Plan, design
from . import polishing, shortlist
from .targets import Attempt, OutOfReachError

_NEAR_LOSSLESS = 2.0  # the step, in units of the lowest bit in use, below which the lossless file may win
_ESTIMATE_SLACK = 1.05  # a lossless file may fit a budget that its estimate exceeds by so much


def best(job: Job) -> Attempt:
    attempt = _quick(job)
    return polishing.polish(attempt) if job.effort == BEST and not attempt.plan.lossless else attempt


def _quick(job: Job) -> Attempt:
    plans, expected_step = shortlist.for_job(job)
    attempts = []
    if exact := _lossless_rival(job, expected_step):
        if job.budget is None:
            attempts.append(exact)
        elif len(exact.data) <= job.budget:
            return exact

    refusals: list[BudgetError | OutOfReachError] = []
    for plan in _with_fallback(job, plans, refusals):
        try:
            attempts.append(Attempt(job, plan))
        except (BudgetError, OutOfReachError) as refusal:
            refusals.append(refusal)
    if not attempts:
        raise min(refusals, key=lambda refusal: getattr(refusal, "least_bytes", 0))
    if len(attempts) > 1 and job.budget is not None:
        return min(attempts, key=lambda attempt: attempt.error)
    return min(attempts, key=lambda attempt: len(attempt.data))


def _is_free(job: Job) -> bool:
    return job.kind is None and not job.part_2


def _lossless_rival(job: Job, expected_step: float) -> Attempt | None:
    """For a lossy job, codes the lossless file too if it may fit the budget or be the smaller one."""
    if job.lossless or not _is_free(job):
        return None
    unused_bits = job.samples.depth - design(job, PLANES, lossless=True).component.depth
    if expected_step >= _NEAR_LOSSLESS * 2**unused_bits:
        return None
    plan, size = shortlist.lossless(job)[0]
    if size >= _ESTIMATE_SLACK * (job.budget or math.inf):
        return None
    return Attempt(job, plan)


def _with_fallback(job: Job, plans: list[Plan], refusals: Sequence[InputError]) -> Iterator[Plan]:
    """Yields the plans. If the headers of one of them did not fit, the plain plan follows, as its headers
    are the smallest.
    """
    yield from plans
    plain = shortlist.plain_kind(job)
    is_tight = any(isinstance(refusal, BudgetError) for refusal in refusals)
    if is_tight and _is_free(job) and all(plan.kind is not plain for plan in plans):
        yield design(job, plain, lossless=False)
