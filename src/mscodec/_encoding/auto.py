"""Decides which transform codes an image: the named one, or for "auto" the one that estimates best."""

import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ..errors import BudgetError, InputError
from .estimate import Curve
from .job import Job
from .plan import Plan, design
from .survey import Survey

_TINY = 1 << 14  # samples; up to here headers decide, and trying is as quick as estimating
_TOO_CLOSE = 0.08  # estimates whose errors or sizes differ by less cannot be told apart
_NO_PULL_LOSS = 1.04  # the extra squared error of the standard's reconstruction points
_NEAR_LOSSLESS = 2.0  # the step below which the lossless file may be the smaller one


class Attempt(NamedTuple):
    """A plan, coded. `error` decodes it and returns the mean squared error."""

    plan: Plan
    data: bytes
    error: Callable[[], float]


def best(job: Job, code: Callable[[Plan], Attempt | None]) -> Attempt:
    """`code` returns None if its plan cannot reach the PSNR."""
    free = job.transform == "auto" and job.container != "jpx"
    plans, step = _shortlist(job)
    attempts, refusals = [], []
    if (
        free
        and not job.lossless
        and step < _NEAR_LOSSLESS * 2 ** design(job, "none", True).transform.low_bits.count
    ):
        plan, size = _lossless_shortlist(job)[0]
        if size < 1.05 * (job.budget or math.inf) and (exact := code(plan)):
            if job.budget is not None and len(exact.data) <= job.budget:
                return exact
            attempts += [exact] if job.psnr else []
    for plan in plans:
        try:
            attempts += filter(None, [code(plan)])
        except BudgetError as refusal:
            refusals.append(refusal)
            if free and all(other.name != _plain(job) for other in plans):  # it has the smallest headers
                plans.append(design(job, _plain(job), False))
    if not attempts:
        if refusals:
            raise min(refusals, key=lambda refusal: refusal.least_bytes)
        raise InputError(
            f"psnr {job.psnr} is beyond the precision of this transform; leave it out for a lossless file"
        )
    if len(attempts) > 1 and job.budget is not None:
        return min(attempts, key=lambda attempt: attempt.error())
    return min(attempts, key=lambda attempt: len(attempt.data))


def _plain(job: Job) -> str:
    return "none" if job.image.ndim == 3 else "direct"


def _shortlist(job: Job) -> tuple[list[Plan], float]:
    """The plans worth coding, nearly always one; and the quantiser step that they are expected to need."""
    if job.transform == "auto" and job.container == "jpx":
        return [design(job, "klt", False)], math.inf
    if job.transform == "auto" and job.lossless:
        return [plan for plan, _ in _lossless_shortlist(job)], math.inf
    if job.lossless or job.transform not in ("auto", "subband-klt"):
        return [design(job, job.transform, job.lossless)], math.inf

    candidates = []
    if job.transform == "subband-klt" or _has_planes(job):
        # Without matrices (isolated spikes are best left in their own plane), with them, and shifted too.
        candidates.append(plan := design(job, "subband-klt", False))
        candidates.append(plan := replace(plan, subband_step=1.0))
        if plan.transform.layout.cell != (1, 1):
            candidates.append(replace(plan, transform=replace(plan.transform, shifted=True)))
    survey = Survey(job)
    scored = (
        [min((_score(job, plan, survey.lossy_curve(plan)) for plan in candidates), key=_cost)]
        if candidates
        else []
    )
    if job.transform == "auto" and (job.image.ndim == 2 or not scored or job.image.size <= _TINY):
        plan = design(job, _plain(job), False)
        scored.append(_score(job, plan, survey.lossy_curve(plan)))
    scored.sort(key=_cost)
    close = [
        score.plan
        for score in scored
        if job.image.size <= _TINY or score.cost <= scored[0].cost * (1 + _TOO_CLOSE)
    ]
    return close, scored[0].step


class _Score(NamedTuple):
    plan: Plan
    step: float
    cost: float  # the error at the budget, or the size at the PSNR


def _cost(score: _Score) -> float:
    return score.cost


def _score(job: Job, plan: Plan, curve: Curve) -> _Score:
    pull, loss = plan.transform.pull, 1 if plan.transform.pull else _NO_PULL_LOSS
    headers = 8 * len(plan.transform.layout.positions)
    if job.budget is not None:
        step = curve.step_for_size(job.budget - headers, pull)
        cost = curve.error_at(step, pull) * loss
    else:
        step = curve.step_for_error(job.allowed_error / loss, pull)
        cost = curve.size_at(step, pull) + headers
    return _Score(replace(plan, subband_step=step) if plan.subband_step else plan, step, cost)


def _has_planes(job: Job) -> bool:
    return len(job.layout("none").positions) > 1


def _lossless_shortlist(job: Job) -> list[tuple[Plan, float]]:
    """The plans worth coding, with their estimated sizes."""
    names = [_plain(job)]
    if _has_planes(job):  # an ordinary grey image stays one that any program shows
        names += ["klt" if job.options.wants_scalability else "predict", *["none"] * (job.image.ndim == 2)]
    plans = [design(job, name, True) for name in names]
    if job.image.size <= _TINY:
        return [(plan, 0) for plan in plans]
    survey = Survey(job)
    sizes = [survey.lossless_size(plan) + len(zlib.compress(plan.transform.write(), 1)) for plan in plans]
    return [min(zip(plans, sizes, strict=True), key=lambda pair: pair[1])]
