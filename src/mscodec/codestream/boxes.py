"""The JP2 file format: boxes around a codestream that say what its components mean (T.800 Annex I)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base import Array, Reader
from ..errors import DamagedFileError, TruncatedFileError
from .markers import Marker
from .size import Component, Size

CONTAINERS = ("jp2", "j2k", "jpx")
_SIGNATURE = b"\x00\x00\x00\x0cjP  \r\n\x87\n"  # I.5.1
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
            kind = "jpx" if bytes(data[20:24]) == b"jpx " else "jp2"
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
    if reader.fields("BBB")[0] != 1:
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
            if kind == 0 and 0 < colour < 0xFFFF:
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


def write_boxes(kind: str, size: Size, codestream_size: int) -> bytes:
    """All that precedes the codestream. The components are alike, and are tagged as grey."""
    if kind == "j2k":
        return b""
    brand, requirements = b"jp2 ", b""
    if kind == "jpx":  # one-byte masks, and one feature that is needed to understand and to display
        brand = b"jpx "
        requirements = _box(b"rreq", struct.pack(">BBBHHBH", 1, 0x80, 0x80, 1, _PART_2_CODESTREAM, 0x80, 0))
    image = struct.pack(">IIHBBBB", *size.image.shape, len(size.components), size.components[0].byte, 7, 1, 0)
    header = _box(b"ihdr", image) + _box(b"colr", struct.pack(">BBBI", 1, 0, kind == "jpx", _GREY))
    file_type = _box(b"ftyp", brand + bytes(4) + brand)
    return (
        _SIGNATURE
        + file_type
        + requirements
        + _box(b"jp2h", header)
        + struct.pack(">I4s", 8 + codestream_size, b"jp2c")
    )


def _box(kind: bytes, contents: bytes) -> bytes:
    return struct.pack(">I4s", 8 + len(contents), kind) + contents
