"""The pipeline's three questions, answered for each kind of target: lossless, a size, or a PSNR."""

import functools
import math

from mscodec.codestream import tier2
from mscodec.codestream.coded import CodedImage
from mscodec.codestream.limits import UNLIMITED
from mscodec.codestream.request import Request
from mscodec.codestream.tier1 import BlockCoder
from mscodec.codestream.wavelet import Coefficients
from mscodec.errors import BudgetError, InputError
from mscodec.support import Array
from mscodec.support.geometry import Rect
from mscodec.support.metrics import mean_squared_error

from .. import pipeline
from ..arguments.job import Job
from ..fileformat.file import File
from ..pipeline.diagram import Choices, Encoded
from ..pipeline.envelope import Envelope
from ..pipeline.opening import decode_ours
from ..transforms.chain import Transform
from ..transforms.plan import Plan
from . import steering, subband_matrices
from .estimate import NOTHING
from .searching import search

_PSNR_WINDOW = 0.08  # dB above the target
_PSNR_SLOPE = 5.0  # dB that an e-fold step costs, as a first guess


class OutOfReachError(InputError):
    """Even the finest step misses the PSNR."""


class Attempt:
    """A job's file, as one plan codes it."""

    def __init__(self, job: Job, plan: Plan) -> None:
        self.job, self.plan, self.encoded = job, plan, run(job, plan)
        self.data = self.encoded.data

    @functools.cached_property
    def error(self) -> float:
        return error_of(self.job, self.data)


def run(job: Job, plan: Plan) -> Encoded:
    return pipeline.encode(job, plan, _target_for(job, plan))


def _target_for(job: Job, plan: Plan) -> Choices:
    if plan.lossless:
        return Lossless(job, plan)
    return Quality(job, plan) if job.budget is None else Budget(job, plan)


def error_of(job: Job, data: bytes) -> float:
    """The mean squared error of a file. Only decoding it accounts for rounding and clipping."""
    file = File.open(data)
    request = Request(Rect.of(job.image.shape[:2]), threads=job.threads)
    return mean_squared_error(job.image, decode_ours(file, file.stream(UNLIMITED), request))


class Target:
    def __init__(self, job: Job, plan: Plan) -> None:
        self._job, self._plan = job, plan

    def transform_for(self, subbands: Coefficients) -> Transform:
        plan = self._plan
        if plan.subband_step is None:
            return plan.transform
        return plan.transform.adding(subband_matrices.fit(self._job, plan, plan.subband_step, subbands))


class Lossless(Target):
    def best_of_trials(self, coder: BlockCoder, envelope: Envelope) -> CodedImage:
        return coder.encode([0.0] * coder.subband_count)

    def cut_for(self, blocks: CodedImage, envelope: Envelope) -> Array:
        return blocks.everything


class Budget(Target):
    def best_of_trials(self, coder: BlockCoder, envelope: Envelope) -> CodedImage:
        budget, empty = self._job.budget or 0, coder.empty()
        headers, packets = envelope.size(empty), empty.data_size(empty.everything)
        if (least := headers + packets) > budget:
            rate = math.ceil(8e4 * least / math.prod(self._job.image.shape[:2])) / 1e4
            raise BudgetError(
                f"{budget} bytes cannot hold the headers: the least size is {least} bytes ({rate:g} bpp)",
                least,
            )
        self._room = budget - headers
        return steering.code_to_size(coder, self._room, packets)

    def cut_for(self, blocks: CodedImage, envelope: Envelope) -> Array:
        if blocks.useful_size <= self._room:
            return blocks.useful
        return blocks.hull.fit(blocks.data_size, self._room)


class Quality(Target):
    def best_of_trials(self, coder: BlockCoder, envelope: Envelope) -> CodedImage:
        allowed = self._job.allowed_error / 4**self._plan.transform.scale_exponent
        step = sum(steering.predicted_curves(coder), NOTHING).step_for_error(allowed, coder.pull)
        half = _PSNR_WINDOW / 2

        def surplus(blocks: CodedImage) -> float:
            return self._excess(blocks, blocks.everything, envelope) - half

        found = search(coder, step, _PSNR_SLOPE, surplus, half)
        if found.surplus < -half:
            raise OutOfReachError(
                f"psnr {self._job.psnr} is beyond the precision of this transform; "
                "leave it out for a lossless file"
            )
        self._in_window = found.surplus <= half
        return found.blocks

    def cut_for(self, blocks: CodedImage, envelope: Envelope) -> Array:
        """Where no step lands in the window, the smallest cut that meets the PSNR may."""
        if self._in_window:
            return blocks.everything
        edges = len(blocks.hull.edges)
        too_few, enough = -1, edges + 1
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self._excess(blocks, blocks.hull.cut(middle), envelope) >= 0:
                enough = middle
            else:
                too_few = middle
        return blocks.hull.cut(enough) if enough <= edges else blocks.everything

    def _excess(self, blocks: CodedImage, cut: Array, envelope: Envelope) -> float:
        """The dB by which a cut is above the target."""
        error = error_of(self._job, envelope.wrap(blocks, tier2.write(blocks, cut)))
        return 10 * math.log10(self._job.allowed_error / self._job.image.size / max(error, 1e-300))
