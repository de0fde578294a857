"""Which plans are worth coding: the named transform's, or for "auto" those that estimate best."""

import math
import zlib
from dataclasses import replace
from typing import NamedTuple

from ..arguments.job import Job
from ..transforms.named import DIRECT, KLT, PLANES, PREDICT, SUBBAND_KLT, NamedTransform
from ..transforms.plan import Plan, design, rivals_without_unused_values
from .survey import Survey

_TINY = 1 << 14  # samples; up to here headers decide, and trying is as quick as estimating
_TOO_CLOSE = 0.08  # estimates whose errors or sizes differ by less cannot be told apart
_NO_PULL_LOSS = 1.04  # the extra squared error of the standard's reconstruction points
_HEADER_BYTES = 8  # for each component


class _Score(NamedTuple):
    plan: Plan
    step: float
    cost: float  # the error at the budget, or the size at the PSNR


def for_job(job: Job) -> tuple[list[Plan], float]:
    """The plans, and the quantiser step that they are expected to need if it was estimated."""
    if job.part_2:
        return [design(job, job.kind or KLT, lossless=False)], math.inf
    if job.lossless:
        return [plan for plan, _ in lossless(job)], math.inf
    rivals = [kind.variants(design(job, kind, lossless=False)) for kind in _lossy_kinds(job)]
    if job.kind and len(rivals[0]) == 1:
        return rivals[0], math.inf

    survey = Survey(job)
    best_of_each = (min((_score(job, plan, survey) for plan in plans), key=_cost) for plans in rivals)
    scores = sorted(best_of_each, key=_cost)
    worst_cost = math.inf if _is_tiny(job) else scores[0].cost * (1 + _TOO_CLOSE)
    return [score.plan for score in scores if score.cost <= worst_cost], scores[0].step


def lossless(job: Job) -> list[tuple[Plan, float]]:
    """The plans, with their estimated sizes if those were needed."""
    kinds = [job.kind] if job.kind else _lossless_kinds(job)
    plans = [design(job, kind, lossless=True) for kind in kinds]
    for kind in kinds:
        if len(kinds) == 1 or not kind.is_for_viewers:  # each rival takes time, and these rarely win
            plans += rivals_without_unused_values(job, kind)
    if _is_tiny(job) or (job.lossless and len(plans) == 1):
        return [(plan, 0) for plan in plans]
    survey = Survey(job)
    sizes = [survey.lossless_size(plan) + len(zlib.compress(plan.transform.write(), 1)) for plan in plans]
    return [min(zip(plans, sizes, strict=True), key=lambda pair: pair[1])]


def every_plan(job: Job) -> list[Plan]:
    """All that the job could come to, whatever the estimates say."""
    if job.kind or job.part_2:
        lossless_kinds, lossy_kinds = [job.kind or KLT] if job.lossless else [], [job.kind or KLT]
    else:
        lossless_kinds, lossy_kinds = _lossless_kinds(job), _lossy_kinds(job)
    plans = [design(job, kind, lossless=True) for kind in lossless_kinds]
    for kind in () if job.lossless else lossy_kinds:
        plans += kind.variants(design(job, kind, lossless=False))
    return plans


def plain_kind(job: Job) -> NamedTransform:
    """The transform that any program shows."""
    return PLANES if _is_cube(job) else DIRECT


def _lossless_kinds(job: Job) -> list[NamedTransform]:
    if not _has_planes(job):  # an ordinary grey image stays one that any program shows
        return [plain_kind(job)]
    across_planes = KLT if job.options.wants_scalability else PREDICT
    return [PLANES, across_planes] if _is_cube(job) else [DIRECT, across_planes, PLANES]


def _lossy_kinds(job: Job) -> list[NamedTransform]:
    if job.kind:
        return [job.kind]
    if not _has_planes(job):
        return [plain_kind(job)]
    if _is_cube(job) and not _is_tiny(job):  # a variant without matrices is as good as its plain planes
        return [SUBBAND_KLT]
    return [SUBBAND_KLT, plain_kind(job)]


def _score(job: Job, plan: Plan, survey: Survey) -> _Score:
    curve, pull = survey.lossy_curve(plan), plan.transform.pull
    loss = 1 if pull else _NO_PULL_LOSS
    headers = _HEADER_BYTES * len(plan.transform.layout.positions)
    if job.budget is not None:
        step = curve.step_for_size(job.budget - headers, pull)
        cost = curve.error_at(step, pull) * loss
    else:
        step = curve.step_for_error(job.allowed_error / loss, pull)
        cost = curve.size_at(step, pull) + headers
    return _Score(replace(plan, subband_step=step) if plan.subband_step else plan, step, cost)


def _cost(score: _Score) -> float:
    return score.cost


def _is_cube(job: Job) -> bool:
    return job.image.ndim == 3


def _is_tiny(job: Job) -> bool:
    return job.image.size <= _TINY


def _has_planes(job: Job) -> bool:
    return len(job.planes.positions) > 1
