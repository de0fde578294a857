"""Takes the pixels out of a MATLAB file whose variables are deflated, and puts them back.

A variable that is deflated again may change its length. The file has one pointer, which leads from the
header to the *subsystem*: the data of strings, tables and dates. That pointer then has to be corrected.
"""

import itertools
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError
from mscodec.support import Array

from . import arrays as common
from . import deflating
from .arrays import Arrangement
from .deflaters import PYTHONS, Deflater

HEADER, TAG = 128, 8  # bytes
ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the header's last bytes
MATRIX, DEFLATED = 14, 15
TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_SAMPLES = [np.dtype(order + kind).str for order in "<>" for kind in TYPES.values()]
_SUBSYSTEM_FIELD = 116
_MOST_BYTES = 1 << 32  # of a variable
_FLUSH_BYTES = 1 << 13
_PROBE_BYTES = 1 << 18
_FLUSHED_ENDING = b"\x00\x00\xff\xff\x03\x00"  # a flush's empty block, and an empty last one
_CHECKSUM_BYTES = 4
_FLUSHES = (zlib.Z_NO_FLUSH, zlib.Z_FULL_FLUSH, zlib.Z_SYNC_FLUSH)  # MATLAB's is the full one


class Deflation(NamedTuple):
    level: int = 6
    flush: int = zlib.Z_NO_FLUSH  # between pieces of 8 KiB
    is_closed: int = 0  # 1 if the last piece is flushed too

    def stream(self, parts: Iterable[bytes], deflater: Deflater) -> Iterator[bytes]:
        coder = deflater.compressobj(self.level)
        for number, piece in enumerate(_even_pieces(parts) if self.flush else parts):
            if number and self.flush:
                yield coder.flush(self.flush)
            yield coder.compress(piece)
        if self.is_closed:
            yield coder.flush(self.flush)
        yield coder.flush()


class Hollow(NamedTuple):
    """A variable without its pixels."""

    start: int  # in the file
    end: int
    head: bytes  # before the pixels, inflated
    tail: bytes
    arrangement: Arrangement
    deflation: Deflation | None


class _Stored(NamedTuple):
    cuts: list[int]  # its start, its pixels' place and its end in the skeleton's body
    arrangement: Arrangement
    deflation: Deflation | None


def guess_deflation(stream: bytes, contents: bytes) -> Deflation:
    """Guesses how a variable was deflated. A wrong guess gives other bytes, but the same contents."""
    is_closed = stream[:-_CHECKSUM_BYTES].endswith(_FLUSHED_ENDING)
    probe = contents[:_PROBE_BYTES]
    for deflater, level, flush in itertools.product(deflating.at_hand(), deflating.levels(stream), _FLUSHES):
        deflation = Deflation(level, flush, int(bool(flush) and is_closed))
        again = b"".join(deflation.stream([probe], deflater))
        if stream.startswith(again if len(probe) == len(contents) else again[: len(again) // 2]):
            return deflation
    return Deflation()


def skeleton(file: BinaryIO, variables: Sequence[Hollow]) -> bytes:
    """The skeleton's body is the file with these variables inflated, and their pixels taken out."""
    body, listed = bytearray(), []
    file.seek(0)
    for variable in variables:
        body += file.read(variable.start - file.tell())
        cuts = list(itertools.accumulate((len(body), len(variable.head), len(variable.tail))))
        listed.append({"cuts": cuts, "sample": variable.arrangement.sample, "deflate": variable.deflation})
        body += variable.head + variable.tail
        file.seek(variable.end)
    body += file.read()
    first, offset = variables[0], _subsystem_offset(body)
    if len(variables) == 1 and first.deflation == Deflation() and not _may_follow(offset, first.start, body):
        return common.write_skeleton(first.arrangement, bytes(body), cuts=listed[0]["cuts"])
    before = [variable for variable in variables if variable.start < offset]
    place = offset - sum(v.end - v.start - len(v.head) - len(v.tail) for v in before)
    moves = bool(before) and before[-1].end <= offset and place < len(body)
    subsystem = place if moves else None
    return common.write_skeleton(first.arrangement, bytes(body), variables=listed, subsystem=subsystem)


def version_of(skeleton: bytes) -> int:
    return 3 if b'"variables"' in skeleton.partition(b"\n")[0] else 2


def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Deflater = PYTHONS
) -> None:
    arrangement, fields, body = common.read_skeleton(skeleton, limits)
    variables, order = _stored_variables(arrangement, fields, len(body)), _order(body)
    growths, done = {}, 0  # by how much the file is longer than the body, from each variable's end on
    with target.open("wb") as file:
        for (start, at, end), own, deflation in variables:
            file.write(body[done:start])
            pixels = (image.tobytes() for image in own.stored(arrays))
            parts = itertools.chain([body[start:at]], pixels, [body[at:end]])
            if deflation:
                _write_deflated(file, deflation.stream(parts, deflater), order)
            else:
                file.writelines(parts)
            growths[end], done = file.tell() - end, end
        file.write(body[done:])
        file.seek(_SUBSYSTEM_FIELD)
        file.write(_subsystem_field(fields, body, variables, growths))


def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    """Whether the file has these pixels and all else that the skeleton says, however it is deflated."""
    arrangement, fields, body = common.read_skeleton(skeleton, limits)
    variables, order = _stored_variables(arrangement, fields, len(body)), _order(body)
    growths, done = {}, HEADER
    with path.open("rb") as file:
        header = file.read(HEADER)
        for (start, at, end), own, deflation in variables:
            expected = b"".join(
                [body[start:at], *(image.tobytes() for image in own.stored(arrays)), body[at:end]]
            )
            if file.read(start - done) != body[done:start]:
                return False
            if (
                _read_deflated(file, order, len(expected)) if deflation else file.read(len(expected))
            ) != expected:
                return False
            growths[end], done = file.tell() - end, end
        field = _subsystem_field(fields, body, variables, growths)
        after_field = body[_SUBSYSTEM_FIELD + len(field) : HEADER]
        return header == body[:_SUBSYSTEM_FIELD] + field + after_field and file.read() == body[done:]


def _subsystem_field(
    fields: dict[str, Any], body: bytes, variables: list[_Stored], growths: dict[int, int]
) -> bytes:
    """The header's pointer to the subsystem, corrected for how much the variables have grown."""
    if "variables" in fields:
        place = fields.get("subsystem")
    else:
        place = _lost_subsystem(body, variables[0].cuts, *growths.values())
    if place is None:
        return struct.pack(_order(body) + "Q", _subsystem_offset(body))
    common.counts([place], len(body))
    growth = [0, *(growth for end, growth in growths.items() if end <= place)][-1]
    return struct.pack(_order(body) + "Q", place + growth)


def _read_deflated(file: BinaryIO, order: str, most: int) -> bytes | None:
    kind, size = struct.unpack(order + "II", file.read(TAG))
    inflater = zlib.decompressobj()
    contents = inflater.decompress(file.read(size), most + 1)
    return contents if kind == DEFLATED and inflater.eof else None


def _damaged() -> DamagedFileError:
    return DamagedFileError("the stored layout of the MATLAB file is damaged")


def _order(body: bytes | bytearray) -> str:
    if (order := ORDERS.get(bytes(body[HEADER - 4 : HEADER]))) is None:
        raise _damaged()
    return order


def _stored_variables(arrangement: Arrangement, fields: dict[str, Any], size: int) -> list[_Stored]:
    only = {"cuts": fields.get("cuts"), "sample": arrangement.sample, "deflate": list(Deflation())}
    listed, variables, done = fields.get("variables", [only]), [], HEADER
    if not isinstance(listed, list) or not listed or not all(isinstance(entry, dict) for entry in listed):
        raise _damaged()
    for entry in listed:
        cuts, sample, settings = (
            common.counts(entry.get("cuts"), size),
            entry.get("sample"),
            entry.get("deflate"),
        )
        if len(cuts) != 3 or [done, *cuts] != sorted([done, *cuts]) or sample not in _SAMPLES:
            raise _damaged()
        if settings is not None and not _is_deflation(common.counts(settings, zlib.Z_BEST_COMPRESSION)):
            raise _damaged()
        variables.append(
            _Stored(cuts, replace(arrangement, sample=sample), settings and Deflation(*settings))
        )
        done = cuts[-1]
    return variables


def _is_deflation(settings: list[int]) -> bool:
    return (
        len(settings) == len(Deflation._fields)
        and settings[1] in _FLUSHES
        and settings[2] <= bool(settings[1])
    )


def _write_deflated(file: BinaryIO, stream: Iterable[bytes], order: str) -> None:
    start = file.tell()
    file.write(bytes(TAG))
    file.writelines(stream)
    if (size := file.tell() - start - TAG) >= _MOST_BYTES:
        raise DamagedFileError("the stored variable is too large for a MATLAB file of its version")
    file.seek(start)
    file.write(struct.pack(order + "II", DEFLATED, size))
    file.seek(start + TAG + size)


def _even_pieces(parts: Iterable[bytes]) -> Iterator[bytes]:
    left = b""
    for part in parts:
        left += part
        whole = len(left) - len(left) % _FLUSH_BYTES
        yield from (left[at : at + _FLUSH_BYTES] for at in range(0, whole, _FLUSH_BYTES))
        left = left[whole:]
    if left:
        yield left


def _subsystem_offset(body: bytes | bytearray) -> int:
    return int(struct.unpack_from(_order(body) + "Q", body, _SUBSYSTEM_FIELD)[0])


def _may_follow(offset: int, start: int, body: bytes | bytearray) -> bool:
    """Whether `offset` could point past the variable at `start`.

    If the pointer is unused, its field holds zeros, spaces or text.
    """
    return start < offset < len(body) + _MOST_BYTES


def _lost_subsystem(body: bytes, cuts: list[int], growth: int) -> int | None:
    """Finds the subsystem in a skeleton of format version 2, which kept only the old offset.

    If that offset no longer leads to an element, it meant the last element.
    """
    offset, places, at = _subsystem_offset(body), [], cuts[-1]
    while at + TAG <= len(body):
        places.append(at)
        at += TAG + struct.unpack_from(_order(body) + "II", body, at)[1]
    is_stale = _may_follow(offset, cuts[0], body) and offset - growth not in places
    return places[-1] if places and is_stale else None
