"""What surrounds the codestream: the JP2 boxes (T.800 Annex I), and mscodec's record.

JPEG 2000 knows only components. The *record* says how they become a frame again: it holds the filter
array, the rotation and two checksums. It travels in a comment, which other decoders skip (A.9.2).
docs/format.md gives its layout. None of this is coding, so the boxes, the record's container and the
checksums are borrowed from the rest of mscodec. Only the part about the rotation is written here.
"""

import struct

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.codec.fileformat import record as container
from mscodec.codec.fileformat.file import File
from mscodec.codec.fileformat.record import Record
from mscodec.codestream import boxes
from mscodec.codestream.size import Component, Size
from mscodec.errors import UnsupportedError
from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect

from .arguments import Job
from .markers import Header, refuse_if
from .spectral import Rotation, matrix_of

# The record has a bit for each stage that a decoder must undo.
MEANS, MATRICES = 2, 16
LEFT_OUT = {32: "a table or an error bound", 4: "prediction", 1: "dropped low bits", 8: "shifted planes"}
LEFT_OUT |= {64: "a second look", 128: "the trellis quantiser"}
ONE_FOR_ALL = bytes([1, 0, 1])  # there is 1 group of subbands, it uses matrix 0, and there is 1 matrix
ANGLES, DENSE, LADDER = range(3)  # the ways to store a matrix
PULL_UNIT = 1 / 256


def wrap(header: Header, main_header: bytes, tile: bytes) -> bytes:
    codestream = container.seal(main_header, tile) + tile  # this fills in the checksums
    area, component = Rect.of(header.shape), Component(header.steps.depth, header.signed)
    size = Size(area, area, (component,) * header.shape[0])
    return boxes.write_boxes("jp2", size, len(codestream)) + codestream


def unwrap(data: bytes) -> tuple[bytes, Record]:
    """Returns the codestream and the record, once the checksums have shown them to be undamaged."""
    file = File.open(data)
    if file.record is None:
        raise UnsupportedError("the file has no mscodec record, which plain needs; try mscodec.decode")
    file.stream(limits=None)
    boxes.check_boxes(file.data, file.container, file.header.size)
    return bytes(file.data[file.container.start : file.container.stop]), file.record


def write_record(job: Job, rotation: Rotation) -> bytes:
    """Returns the record as COM segments."""
    stages, pull, sections = 0, 0, b""
    if rotation.matrix is not None:
        lowest, _ = job.samples.limits
        means = (rotation.centres - lowest).astype(">u2").tobytes()
        rank = len(rotation.matrix) - 1  # the chain of turns brings this many eigenvectors onto their axes
        matrix = struct.pack(f">BH{len(rotation.angles)}b", ANGLES, rank, *rotation.angles)
        stages, sections = MEANS | MATRICES, means + ONE_FOR_ALL + matrix
    parameters = bytes([stages, rotation.scale, pull]) + sections
    record = Record(job.frame.shape, job.frame.dtype, job.samples, job.msfa, b"", job.transform, parameters)
    return container.write_record(record)


def read_transform(record: Record, header: Header) -> tuple[Rotation, float]:
    """Returns the rotation, and the quantiser's pull."""
    fields, count = Reader(record.parameters, "the record's transform"), header.shape[0]
    stages, scale, pull = fields.fields("BBB")
    for stage, feature in LEFT_OUT.items():
        refuse_if(stages & stage, feature)
    centres = np.full(count, record.samples.level_shift)
    if stages & MEANS:
        lowest, _ = record.samples.limits
        centres = lowest + np.array(fields.fields(f"{count}H"))
    matrix = _read_matrix(fields, count) if stages & MATRICES else None
    fields.finish()
    return Rotation(centres, matrix, scale=scale), pull * PULL_UNIT


def _read_matrix(fields: Reader, count: int) -> Array:
    groups = fields.take(fields.field("B"))
    refuse_if(groups != bytes([0]) or fields.field("B") != 1, "a matrix for each subband")
    kind = fields.field("B")
    refuse_if(kind not in (ANGLES, DENSE), "a lossless matrix" if kind == LADDER else f"matrix kind {kind}")
    if kind == DENSE:  # the file holds the inverse, entry by entry
        undoing = fields.array("f4", count * count).reshape(count, count).astype(float)
        fields.require(np.isfinite(undoing).all() and np.linalg.slogdet(undoing)[0], "its matrix is singular")
        return np.linalg.inv(undoing)
    rank = fields.field("H")
    turns = sum(count - 1 - row for row in range(min(rank, count)))
    return matrix_of(fields.fields(f"{turns}b"), count)


def filter_array(record: Record) -> MSFA:
    """A frame that was coded as one grey image is the single plane of a 1 x 1 cell."""
    return MSFA(shape=(1, 1)) if record.msfa is None or record.transform == "direct" else record.msfa


def as_samples(frame: Array, record: Record) -> Array:
    """Rounds a decoded frame, and brings it into the range and the type that it had."""
    lowest, highest = record.samples.limits
    if record.dtype.kind in "iu":
        lowest, highest = max(lowest, np.iinfo(record.dtype).min), min(highest, np.iinfo(record.dtype).max)
    return np.rint(frame).clip(lowest, highest).astype(record.dtype)
