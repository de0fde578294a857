"""The block diagram. Read `encode` downwards and `decode` upwards: the lines are each other's reverse.

Nothing is decided here. The package `choosing` picks the plan, and answers the three questions that
can only be answered along the way.
"""

from typing import NamedTuple, Protocol

from mscodec.camera.msfa.planes import split
from mscodec.codestream import tier1, tier2, wavelet
from mscodec.codestream.coded import CodedImage
from mscodec.codestream.syntax import Codestream
from mscodec.support import Array

from ..arguments.job import Job
from ..transforms.chain import Transform
from ..transforms.plan import Plan
from .envelope import Envelope, headers_for
from .view import View


class Choices(Protocol):
    def transform_for(self, subbands: wavelet.Coefficients) -> Transform:
        """The plan's transform, with any matrices that are fitted to the subbands."""

    def best_of_trials(self, coder: tier1.BlockCoder, envelope: Envelope) -> CodedImage:
        """The blocks, coded with the quantiser steps that meet the target.

        Only coding tells what a step costs, so this runs `coder` as often as it takes to find them.
        """

    def cut_for(self, blocks: CodedImage, envelope: Envelope) -> Array:
        """How many passes of each block to keep."""


class Encoded(NamedTuple):
    """A file, and what the stages left on the way to it."""

    data: bytes
    transform: Transform
    subbands: wavelet.Coefficients
    blocks: CodedImage
    cut: Array


def encode(job: Job, plan: Plan, choices: Choices) -> Encoded:
    threads = job.threads
    dtype = plan.working_type(job.samples, has_levels=plan.kind.uses_wavelet or bool(job.options.levels))

    planes = split(job.image, plan.transform.layout, dtype, threads)  # a plane for each filter
    components = plan.transform.forward(planes, threads)  # centre, shift or predict
    subbands = wavelet.analyse(components, *headers_for(job, plan, components), threads)  # 5/3 or 9/7
    transform = choices.transform_for(subbands)
    transform.mix(subbands.tiles, threads)  # matrices across the planes
    envelope = Envelope.of(job, plan, transform)
    coder = transform.block_coder(subbands, threads)
    blocks = choices.best_of_trials(coder, envelope)  # quantiser and tier 1, until the target is met
    cut = choices.cut_for(blocks, envelope)  # truncation
    packets = tier2.write(blocks, cut)  # tier 2
    data = envelope.wrap(blocks, packets)  # markers, our record, boxes

    return Encoded(data, transform, subbands, blocks, cut)


def decode(stream: Codestream, transform: Transform, view: View) -> Array:
    """`stream` is a file out of its envelope, and `view` the part of it that is wanted."""
    size, coding, request, site = stream.header.size, stream.header.parameters.coding, view.request, view.site

    packets = tier2.read(stream, request)  # tier 2
    blocks = tier2.select(packets, request.reduce)  # truncation, to what is asked for
    mixed = tier1.decode(blocks, request)  # tier 1 and quantiser
    subbands = transform.unmix(mixed, site)  # matrices across the planes
    components = wavelet.synthesise(subbands, size, coding, site.area, site.threads)  # 5/3 or 9/7
    planes = transform.inverse(components, site)  # centre, shift or predict
    return view.merge(planes)  # a plane for each filter
