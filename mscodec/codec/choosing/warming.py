"""Compiles, ahead of the first frame, every kernel that some options may need."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.planes import LARGE_FRAME
from mscodec.errors import BudgetError
from mscodec.support import Array

from ..arguments.job import Job
from . import auto, shortlist
from .targets import OutOfReachError, error_of, run

# Kernels are compiled for the frame's type, and for that of its planes, which follows the depth.
_KINDS_OF_FRAME = ((np.uint8, 8), (np.uint16, 10), (np.uint16, 16))


def compile_for(msfa: MSFA | None, options: dict[str, Any]) -> Job:
    """Codes made-up frames with each plan that could be chosen. Returns one of their jobs.

    Options that `encode` would refuse are refused here.
    """
    for dtype, depth in _KINDS_OF_FRAME:
        job = Job.of(_frame(dtype, depth, msfa, options), msfa, **options)
        for plan in shortlist.every_plan(job):
            with contextlib.suppress(BudgetError, OutOfReachError):
                data = run(job, plan).data
                if not plan.lossless:  # two lossy files may be compared by decoding them
                    error_of(job, data)
        with contextlib.suppress(BudgetError, OutOfReachError):
            auto.best(job)
            auto.best(replace(job, image=job.image // 3 * 3))  # with unused values
    return job


def _frame(dtype: type[np.generic], depth: int, msfa: MSFA | None, options: dict[str, Any]) -> Array:
    """Large enough for every fast path: a ramp that the planes share, and noise."""
    stated = options.get("bit_depth") or (msfa and msfa.bit_depth)
    depth = min(depth, int(stated)) if isinstance(stated, int | np.integer) and stated > 0 else depth
    side = math.isqrt(LARGE_FRAME) + 1
    noise = np.random.default_rng(0).random((side, side))
    ramp = np.add.outer(np.sin(np.arange(side) / 9), np.sin(np.arange(side) / 7)) / 5 + 0.5
    frame = np.rint((ramp + noise / 20) * (2**depth - 1)).astype(dtype)
    transform = options.get("transform", "")
    is_for_cubes = msfa is None and not isinstance(transform, str) and len(transform) > 1
    return np.dstack([frame] * len(transform)) if is_for_cubes else frame
