"""The JP2 file format: boxes around a codestream that say what its components mean (T.800 Annex I).

JPH is the same around HT codestreams, under a brand of its own (T.814 Annex D).
"""

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mscodec.errors import DamagedFileError, TruncatedFileError
from mscodec.support import Array
from mscodec.support.binary import Reader

from .markers import Marker
from .size import HIGH_THROUGHPUT, Component, Size

CONTAINERS = ("jp2", "j2k", "jpx", "jph")
_KIND_OF_BRAND = {b"jpx ": "jpx", b"jph ": "jph"}
_SIGNATURE = b"\x00\x00\x00\x0cjP  \r\n\x87\n"  # I.5.1
_ENUMERATED, _PARAMETERISED = 1, 5  # ways to specify a colour space (Table I.9, T.814 Table D.1)
_GREY = 17
_COLOUR_SPACES = {
    16: "sRGB",
    _GREY: "grey",
    18: "sYCC",
    12: "CMYK",
    14: "CIELab",
    20: "e-sRGB",
    21: "ROMM-RGB",
    24: "e-sYCC",
}
_PART_2_CODESTREAM = 6  # the standard feature that a JPX reader must have
_COLOUR, _UNSPECIFIED = 0, 0xFFFF  # a channel's type; the second also stands for no colour (Table I.16, I.17)

# Boxes that only say how to decode, or hold nothing.
_STRUCTURE = (
    b"jP  ",
    b"ftyp",
    b"rreq",
    b"jp2h",
    b"ihdr",
    b"bpcc",
    b"colr",
    b"pclr",
    b"cmap",
    b"cdef",
    b"free",
)
_CONTENTS = {
    b"jp2c": "further codestreams",
    b"ftbl": "further codestreams",
    b"xml ": "XML metadata",
    b"asoc": "XML metadata",
    b"res ": "the resolution",
    b"jp2i": "rights information",
}
_UUIDS = {
    bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03"): "GeoJP2 georeferencing",
    bytes.fromhex("96a9f1f1dc98402da7aed68e34451809"): "world file georeferencing",
    bytes.fromhex("be7acfcb97a942e89c71999491e3afac"): "XMP metadata",
    b"JpgTiffExif->JP2": "EXIF metadata",
}


class Box(NamedTuple):
    kind: bytes
    offset: int
    start: int  # of its contents
    stop: int


@dataclass(frozen=True)
class Container:
    """A file's outer layer; its codestream is `data[start:stop]`."""

    kind: str
    start: int
    stop: int
    boxes: tuple[Box, ...] = ()  # those inside the JP2 header box follow it

    def contents(self, data: memoryview, kind: bytes) -> Reader | None:
        for box in self.boxes:
            if box.kind == kind:
                return Reader(data[box.start : box.stop], f"the {kind.decode()} box at byte {box.offset}")
        return None


def read_container(data: memoryview) -> Container:
    if data[:2] == Marker.SOC.code:
        return Container("j2k", 0, len(data))
    if data[:12] != _SIGNATURE:
        if _SIGNATURE.startswith(data[:12]):
            raise TruncatedFileError(f"the data ends after {len(data)} bytes")
        raise DamagedFileError(
            "not a JPEG 2000 file: it begins with neither the JP2 signature nor an SOC marker"
        )
    boxes = []
    for box in _boxes(data, 0, len(data)):
        boxes.append(box)
        if box.kind == b"jp2c":
            kind = _KIND_OF_BRAND.get(bytes(data[20:24]), "jp2")
            return Container(kind, box.start, min(box.stop, len(data)), tuple(boxes))
        if box.kind == b"jp2h" and box.stop <= len(data):
            boxes += _boxes(data, box.start, box.stop)
    raise TruncatedFileError("the data ends without a codestream box (I.5.4)")


def _boxes(data: memoryview, at: int, stop: int) -> Iterator[Box]:
    """I.4: a length of 1 announces a longer field, and 0 means "to the end"."""
    while at + 8 <= stop:
        length, kind = struct.unpack_from(">I4s", data, at)
        start = at + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + length if length else stop
        if end < start:
            raise DamagedFileError(f"the box at byte {at} is shorter than its own header (I.4)")
        yield Box(kind, at, start, end)
        at = end


def colour_space(data: memoryview, container: Container) -> str | None:
    """The first colour specification (I.5.3.3), by name."""
    if (reader := container.contents(data, b"colr")) is None:
        return None
    method = reader.fields("BBB")[0]
    if method == _PARAMETERISED:
        return "H.273 parameters"
    if method != _ENUMERATED:
        return "ICC profile"
    code = reader.field("I")
    return _COLOUR_SPACES.get(code, f"enumerated space {code}")


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel of the image: a component, looked up in a palette column if there is one."""

    component: int
    format: Component
    palette: Array | None = None


def read_channels(data: memoryview, container: Container, components: tuple[Component, ...]) -> list[Channel]:
    """The image's channels (I.5.3.4 to I.5.3.6): colours in their space's order, then the others."""
    channels = [Channel(index, component) for index, component in enumerate(components)]
    if mapping := container.contents(data, b"cmap"):
        columns, channels = _read_palette(container.contents(data, b"pclr")), []
        while mapping.remaining:
            index, by_palette, column = mapping.fields("HBB")
            mapping.require(index < len(components), f"it names component {index} of {len(components)}")
            mapping.require(
                not by_palette or column < len(columns), f"it names palette column {column} of {len(columns)}"
            )
            source = components[index]
            depth, table = columns[column] if by_palette else (source, None)
            channels.append(Channel(index, depth._replace(dx=source.dx, dy=source.dy), table))
        mapping.require(channels, "it is empty")
    if definitions := container.contents(data, b"cdef"):
        colours = {}
        for _ in range(definitions.field("H")):
            index, kind, colour = definitions.fields("HHH")
            definitions.require(index < len(channels), f"it names channel {index} of {len(channels)}")
            if kind == _COLOUR and 0 < colour < _UNSPECIFIED:
                colours[index] = colour
        channels = [channels[i] for i in sorted(range(len(channels)), key=lambda i: colours.get(i, 0xFFFF))]
    return channels


def _read_palette(reader: Reader | None) -> list[tuple[Component, Array]]:
    if reader is None:
        return []
    entries, count = reader.fields("HB")
    reader.require(1 <= entries <= 1024, f"{entries} entries, where 1 to 1024 are allowed")
    formats = [Component.from_byte(byte) for byte in reader.take(count)]
    rows = [
        [int.from_bytes(reader.take((f.depth + 7) // 8)) % (1 << f.depth) for f in formats]
        for _ in range(entries)
    ]
    columns = np.array(rows, np.int64).T
    return [
        (f, np.where(column > f.limits[1], column - (1 << f.depth), column).astype(f.dtype))
        for f, column in zip(formats, columns, strict=True)
    ]


def extras(data: memoryview, container: Container) -> list[str]:
    """What another program's file has beyond the samples that `decode` returns, by name."""
    if container.kind == "j2k":
        return []
    found = []
    if (space := colour_space(data, container)) == "ICC profile":
        found.append("an ICC profile, which is not applied")
    elif space not in (None, "grey", "sRGB"):
        found.append(f"the colour space {space}, which is not converted to RGB")
    others = list(container.boxes[:-1])
    with contextlib.suppress(DamagedFileError):  # what follows the image need not be sound
        for box in _boxes(data, container.stop, len(data)):
            others.append(box)
    found += [_name_contents(data, box) for box in others if box.kind not in _STRUCTURE]
    return list(dict.fromkeys(found))


def _name_contents(data: memoryview, box: Box) -> str:
    contents = bytes(data[box.start : box.stop][:256])  # enough to tell the kind
    if box.kind == b"uuid":
        return _UUIDS.get(contents[:16], "a vendor's own metadata")
    if box.kind == b"asoc" and b"gml.data" in contents:
        return "GML georeferencing"
    return _CONTENTS.get(box.kind, "boxes of other kinds")


def check_boxes(data: memoryview, container: Container, size: Size) -> None:
    """Compares the boxes with those that SIZ implies. Our checksums cover only the codestream."""
    if container.stop < len(data):
        raise DamagedFileError(f"{len(data) - container.stop:,} bytes follow the codestream")
    if data[-2:] != Marker.EOC.code:
        raise DamagedFileError("the file does not end where its codestream does")
    length = container.stop - container.start
    written = (write_boxes(container.kind, size, length, cdef) for cdef in (True, False))
    if container.kind == ("jp2" if size.capabilities & HIGH_THROUGHPUT else "jph"):
        raise DamagedFileError(f"the brand {container.kind} is not that of the codestream's block coder")
    if bytes(data[: container.start]) not in written:
        raise DamagedFileError("the boxes before the codestream are not those that mscodec wrote")


def write_boxes(kind: str, size: Size, codestream_size: int, cdef: bool = True) -> bytes:
    """Writes all that precedes the codestream. The first component is tagged as grey.

    Files of format version 1 may lack the `cdef` box.
    """
    if kind == "j2k":
        return b""
    brand, requirements = kind.encode() + b" ", b""
    if kind == "jpx":  # one-byte masks, and one feature that is needed to understand and to display
        requirements = _box(b"rreq", struct.pack(">BBBHHBH", 1, 0x80, 0x80, 1, _PART_2_CODESTREAM, 0x80, 0))
    image = struct.pack(">IIHBBBB", *size.image.shape, len(size.components), size.components[0].byte, 7, 1, 0)
    header = _box(b"ihdr", image) + _box(b"colr", struct.pack(">BBBI", 1, 0, kind == "jpx", _GREY))
    if cdef and len(size.components) > 1:
        header += _channel_definitions(len(size.components))
    file_type = _box(b"ftyp", brand + bytes(4) + brand)
    return (
        _SIGNATURE
        + file_type
        + requirements
        + _box(b"jp2h", header)
        + struct.pack(">I4s", 8 + codestream_size, b"jp2c")
    )


def _channel_definitions(count: int) -> bytes:
    """I.5.3.6: once there are more channels than colours, every channel must be listed."""
    grey = struct.pack(">HHH", 0, _COLOUR, 1)
    others = [struct.pack(">HHH", index, _UNSPECIFIED, _UNSPECIFIED) for index in range(1, count)]
    return _box(b"cdef", b"".join([struct.pack(">H", count), grey, *others]))


def _box(kind: bytes, contents: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(contents), kind) + contents
