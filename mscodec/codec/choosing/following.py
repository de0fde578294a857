"""Codes the frames of a recording, carrying the choices from one to the next while they stay good."""

import itertools
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mscodec.camera.msfa.pattern import offset_note
from mscodec.support import Array

from ..arguments.job import Job
from ..pipeline.diagram import Encoded
from ..prediction.reuse import ReusingFitter
from ..transforms.plan import Plan
from ..transforms.steps.low_bits import seem_zero
from ..transforms.steps.prediction import Prediction
from ..transforms.steps.table import Table
from . import auto, shortlist
from .targets import run

_CHECK_EVERY = 10  # frames, even if nothing seems to have changed
_DRIFT, _DRIFT_OF_A_PLANE = 0.005, 0.015  # of the size since the last check, within one scene


class _Checked(NamedTuple):
    plan: Plan
    frames: object  # what the frames that it can code have in common
    plane_sizes: Array


class Follower:
    """Threads may share it. A frame that comes out as large as the last checked one, plane for plane, is
    taken to be the same scene. Any other is checked: the transform by its estimate, and the predictor by
    `ReusingFitter`.
    """

    def __init__(self) -> None:
        self.fitter = ReusingFitter()
        self._turns = itertools.count()
        self._checked: _Checked | None = None

    def encode(self, job: Job) -> bytes:
        if job.msfa and (note := offset_note(job.msfa, job.image.shape)):
            warnings.warn(note, stacklevel=1)  # from one line, so Python shows it once a recording
        job = replace(job, fit_predictor=self.fitter)
        frames, checked = (job.image.shape, job.samples, job.bins), self._checked
        is_due, encoded = next(self._turns) % _CHECK_EVERY == 0, None
        if checked and checked.frames == frames and not is_due and not seem_zero(job.image):
            encoded = run(job, checked.plan)
            if _are_alike(_plane_sizes(encoded), checked.plane_sizes):
                return encoded.data

        plans = shortlist.for_job(job)[0] if job.lossless else []
        if len(plans) != 1:
            return auto.best(job).data
        (plan,) = plans
        predictor = _reusable_predictor(job, plan)
        if not (encoded and checked and predictor and predictor is _reusable_predictor(job, checked.plan)):
            encoded = run(job, plan)
        self._checked = _Checked(plan, frames, _plane_sizes(encoded)) if predictor else None
        return encoded.data


def _reusable_predictor(job: Job, plan: Plan) -> object | None:
    """Returns the plan's predictor if later frames can use it.

    A predictor and a bound's bins can code any frame of the same shape and depth. All other steps fit one
    frame only.
    """
    *before, last = plan.transform.steps
    expected = [Table.of_bins(job.bins)] if job.bins else []
    return last.predictor if isinstance(last, Prediction) and before == expected else None


def _plane_sizes(encoded: Encoded) -> Array:
    coded = encoded.blocks.coded
    lengths = np.diff(coded.blocks["data"], append=len(coded.data))
    return np.bincount(encoded.blocks.bands["component"][coded.blocks["band"]], lengths)


def _are_alike(sizes: Array, before: Array) -> bool:
    in_all = abs(sizes.sum() - before.sum()) <= _DRIFT * before.sum()
    return bool(in_all and (np.abs(sizes - before) <= _DRIFT_OF_A_PLANE * before).all())
