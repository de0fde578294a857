"""Takes one of our files out of its envelope, and hands it to the pipeline."""

from dataclasses import replace

import numpy as np

from mscodec.codestream.request import Request
from mscodec.codestream.syntax import Codestream
from mscodec.errors import DamagedFileError
from mscodec.mct.dense import Dense
from mscodec.support import Array
from mscodec.support.binary import Reader

from ..fileformat.file import File
from ..fileformat.record import Record
from ..transforms.chain import Transform
from ..transforms.steps.centring import Means
from ..transforms.steps.matrices import Matrices
from . import diagram
from .view import View


def decode_ours(file: File, stream: Codestream, request: Request) -> Array:
    assert file.record
    transform = read_transform(file, file.record)
    _check_alike(stream)
    with np.errstate(over="ignore", invalid="ignore"):  # only a forged record can overflow
        return diagram.decode(stream, transform, View.of(file, file.record, transform, request))


def read_transform(file: File, record: Record) -> Transform:
    size, parameters = file.header.size, file.header.parameters
    lossless = parameters.coding.component.reversible
    reader = Reader(record.parameters, "the record's transform")
    transform = Transform.read(reader, record.layout, size.image.shape, record.samples.limits, lossless)
    reader.require(transform.version <= record.version, "it has a step that its version lacks")
    if stage := parameters.stage:
        reader.require(not lossless, "a Part 2 matrix needs the 9/7 wavelet")
        return replace(transform, steps=(Means(stage.offsets), Matrices((Dense(stage.matrix),))))
    return transform


def _check_alike(stream: Codestream) -> None:
    """Our components are a stack, and the stages rely on that."""
    style = stream.header.parameters.coding.component
    if any((c.dx, c.dy) != (1, 1) for c in stream.header.size.components):
        raise DamagedFileError("the components differ in size")
    for parameters in {tile.parameters for tile in stream.tiles.values()}:
        if any(other != style for other in parameters.styles):
            raise DamagedFileError("the components differ in their coding style")
