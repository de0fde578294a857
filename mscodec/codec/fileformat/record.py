"""Our record: what a codestream cannot say about its image, kept in binary COM segments.

docs/format.md gives the layout. Its two checksums cover the whole codestream, so a damaged file
is an error and never other pixels.
"""

import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.planes import Layout
from mscodec.codestream.markers import MAX_PAYLOAD, Marker
from mscodec.codestream.size import Component
from mscodec.codestream.syntax import Codestream, MainHeader
from mscodec.errors import DamagedFileError, InputError, UnsupportedError
from mscodec.support.binary import Reader, pack_string

from ..transforms.bound import Bound
from ..transforms.named import BY_NAME
from .metadata import escaped, unescaped

VERSION = 3  # the newest; a file has the oldest that can hold it
MAX_BODY = 1 << 26

_MAGIC = b"\x89mscodec"
_PREFIX = bytes(2) + _MAGIC  # Rcom 0: a binary comment
_HEADER_CRC = 4 + len(_PREFIX) + 1  # from the first segment's marker
_STORED, _DEFLATED = 0, 1
DTYPES = {"|b1", "|u1", "|i1", *(order + kind + size for order in "<>" for kind in "uif" for size in "248")}


@dataclass(frozen=True)
class Record:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    samples: Component  # their depth and sign
    msfa: MSFA | None
    metadata: bytes  # JSON; empty for none
    transform: str
    parameters: bytes = b""  # see `transforms.chain`
    source: bytes = b""  # see `source`; empty for none
    bound: Bound | None = None  # on each sample's error
    version: int = 1

    @property
    def layout(self) -> Layout:
        return BY_NAME[self.transform].layout(self.shape, self.msfa)


def is_storable(dtype: np.dtype[Any]) -> bool:
    return dtype.str in DTYPES


def write_record(record: Record) -> bytes:
    """The COM segments, with both checksums still zero."""
    metadata = unescaped(record.metadata) if record.version > 1 else record.metadata
    bound = record.bound.write() if record.bound else b""
    body = b"".join(
        [
            _text(record.transform),
            _text(record.dtype.str),
            struct.pack(f">BB{len(record.shape)}I", record.samples.byte, len(record.shape), *record.shape),
            _write_msfa(record.msfa),
            struct.pack(">I", len(metadata)) + metadata,
            pack_string(record.source) + pack_string(bound) if record.version > 1 else b"",
            record.parameters,
        ]
    )
    if len(body) > MAX_BODY:
        raise InputError(
            f"the metadata and transform take {len(body):,} bytes, and the limit is {MAX_BODY:,}"
        )
    deflated = zlib.compress(body, 9 if record.source else 6, wbits=-15)
    packed = min(bytes([_STORED]) + body, bytes([_DEFLATED]) + deflated, key=len)
    whole = bytes([record.version]) + bytes(8) + packed
    room = MAX_PAYLOAD - len(_PREFIX)
    return b"".join(Marker.COM.segment(_PREFIX + whole[at : at + room]) for at in range(0, len(whole), room))


def seal(main_header: bytes, data: bytes) -> bytes:
    """Fills in the checksums of a main header whose first comment starts the record."""
    header, at = bytearray(main_header), len(Marker.SOC.code)
    while header[at : at + 2] != Marker.COM.code:
        at += 2 + int.from_bytes(header[at + 2 : at + 4])
    at += _HEADER_CRC
    struct.pack_into(">II", header, at, 0, zlib.crc32(data))
    struct.pack_into(">I", header, at, zlib.crc32(header))
    return bytes(header)


def read_record(header: MainHeader) -> tuple[Record, int] | None:
    """The record and the checksum of the coded data, or None for a file that is not ours."""
    raw = bytearray(header.data[header.start : header.end])
    comments = [(s.offset, bytes(s.payload or b"")) for s in header.segments if s.marker == Marker.COM]
    pieces = [
        (offset, payload[len(_PREFIX) :]) for offset, payload in comments if payload.startswith(_PREFIX)
    ]
    if not pieces:
        # One changed byte must not pass our components off as a plain image. It can spoil the
        # magic or the segment around it, but not both.
        if _MAGIC in raw or any(
            sum(map(int.__eq__, payload, _PREFIX)) >= len(_PREFIX) - 2 for _, payload in comments
        ):
            raise DamagedFileError("the mscodec record's marker segment is damaged")
        return None
    reader = Reader(b"".join(piece for _, piece in pieces), "the mscodec record")
    version = reader.field("B")
    reader.require(version > 0, "version 0 does not exist")
    if version > VERSION:
        raise UnsupportedError(
            f"the file has format version {version}, and this mscodec reads up to {VERSION}; upgrade it"
        )
    header_crc, data_crc, packing = reader.fields("IIB")
    at = pieces[0][0] - header.start + _HEADER_CRC
    raw[at : at + 4] = bytes(4)
    reader.require(zlib.crc32(raw) == header_crc, "the main header fails its checksum")
    body = reader.take(reader.remaining)
    body = body if packing == _STORED else _inflate(body, reader)
    record = _read_body(Reader(body, reader.subject), version)
    planes = len(header.size.components), *header.size.image.shape
    fits = header.size.image[:2] == (0, 0) and record.shape[2:] in ((), planes[:1])
    reader.require(
        fits and record.layout.planes_shape(record.shape) == planes, "its shape is not the codestream's"
    )
    return record, data_crc


def check_data(stream: Codestream, expected: int) -> None:
    """A file that is merely cut short has no checksum to meet; one that still has its end does."""
    header = stream.header
    if stream.end is None and header.data[header.stop - 2 : header.stop] != Marker.EOC.code:
        return
    if zlib.crc32(header.data[header.end : stream.end or header.stop]) != expected:
        raise DamagedFileError("the coded data fails its checksum")


def _inflate(body: bytes, reader: Reader) -> bytes:
    inflater = zlib.decompressobj(-15)
    try:
        body = inflater.decompress(body, MAX_BODY + 1)
    except zlib.error as error:
        reader.require(False, str(error))
    reader.require(inflater.eof and len(body) <= MAX_BODY, "its body is incomplete or too large")
    return body


def _read_body(reader: Reader, version: int) -> Record:
    transform, dtype = (reader.take(reader.field("B")).decode("ascii", "backslashreplace") for _ in range(2))
    if transform not in BY_NAME:
        raise UnsupportedError(
            f"the file uses the transform {transform!r}, which this mscodec does not know; upgrade it"
        )
    reader.require(dtype in DTYPES, f"unknown dtype {dtype!r}")
    depth, dimensions = reader.fields("BB")
    reader.require(depth & 0x7F < 16 and dimensions in (2, 3), "its depth or its number of axes is not valid")
    shape, msfa = reader.fields(f"{dimensions}I"), _read_msfa(reader)
    reader.require(msfa is None or dimensions == 2, "a cube cannot have a filter array")
    metadata = reader.take(reader.field("I"))
    source = bound = b""
    if version > 1:
        metadata, source, bound = escaped(metadata), reader.string(), reader.string()
    return Record(
        shape,
        np.dtype(dtype),
        Component.from_byte(depth),
        msfa,
        metadata,
        transform,
        reader.take(reader.remaining),
        source,
        Bound.read(bound) if bound else None,
        version,
    )


def _text(text: str) -> bytes:
    return bytes([len(text)]) + text.encode()


_PRESENT, _WHOLE_WAVELENGTHS, _REAL_WAVELENGTHS, _AREA = 1, 2, 4, 8


def _write_msfa(msfa: MSFA | None) -> bytes:
    if msfa is None:
        return bytes(1)
    flat = [wavelength or 0 for row in msfa.wavelengths or [] for wavelength in row]
    whole = all(isinstance(wavelength, int) and wavelength < 65536 for wavelength in flat)
    flags = _PRESENT
    if flat:
        flags |= _WHOLE_WAVELENGTHS if whole else _REAL_WAVELENGTHS
    if msfa.area:
        flags |= _AREA
    fixed = struct.pack(">BBBIIB", flags, *msfa.shape, *msfa.offset, msfa.bit_depth or 0)
    return (
        fixed
        + struct.pack(f">{len(flat)}{'H' if whole else 'd'}", *flat)
        + (struct.pack(">II", *msfa.area) if msfa.area else b"")
    )


def _read_msfa(reader: Reader) -> MSFA | None:
    if not (flags := reader.field("B")):
        return None
    rows, columns, top, left, depth = reader.fields("BBIIB")
    grid = None
    if flags & (_WHOLE_WAVELENGTHS | _REAL_WAVELENGTHS):
        row = f"{columns}{'H' if flags & _WHOLE_WAVELENGTHS else 'd'}"
        grid = [[wavelength or None for wavelength in reader.fields(row)] for _ in range(rows)]
    area = reader.fields("II") if flags & _AREA else None
    try:
        return MSFA(grid, (top, left), shape=(rows, columns), bit_depth=depth or None, area=area)
    except InputError as error:
        raise DamagedFileError(f"{reader.subject}: {error}") from None
