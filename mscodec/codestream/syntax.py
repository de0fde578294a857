"""Splits a codestream into its main header and its tiles' parts (T.800 A.3, A.4, A.7)."""

import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mscodec.errors import DamagedFileError, TruncatedFileError, UnsupportedError
from mscodec.support.binary import Reader

from . import capabilities
from .limits import Limits, check_partition, check_size
from .markers import UNSUPPORTED, Marker, Segment
from .parameters import Parameters, resolve
from .size import Size


@dataclass(frozen=True)
class MainHeader:
    """The header of the codestream in `data[start:stop]`; its first tile-part begins at `end`."""

    data: memoryview
    start: int
    end: int
    stop: int
    segments: tuple[Segment, ...]
    size: Size
    parameters: Parameters


@dataclass
class Tile:
    """One tile's parts, in order."""

    parameters: Parameters
    segments: list[Segment] = field(default_factory=list)
    bodies: list[memoryview] = field(default_factory=list)
    packed_headers: list[bytes] = field(default_factory=list)
    declared_parts: int = 0


@dataclass(frozen=True)
class Codestream:
    header: MainHeader
    tiles: dict[int, Tile]
    end: int | None  # just past EOC; None if the data stops short of it


def read_main_header(data: memoryview, start: int, stop: int) -> MainHeader:
    if data[start : start + 4] != Marker.SOC.code + Marker.SIZ.code:
        error = TruncatedFileError if stop - start < 4 else DamagedFileError
        raise error(f"no JPEG 2000 codestream at byte {start}: it must begin with SOC and SIZ (A.3)")
    scan = _segments(data[:stop], start + 2, Marker.SOT)
    first = next(scan)
    size = Size.read(first.reader())  # before the rest, since it names any extension in use
    *segments, last = scan
    for segment in segments:
        if segment.marker == Marker.CAP:
            capabilities.check(segment.reader())
    return MainHeader(data, start, last.offset, stop, (first, *segments), size, resolve(size, segments))


def read_tiles(header: MainHeader, limits: Limits, partial: bool = False) -> Codestream:
    """With `partial`, data that ends early gives the tile-parts that are there."""
    size, end = header.size, None
    check_size(limits, size)
    check_partition(limits, size, Counter({header.parameters: size.tile_count}))
    tiles: dict[int, Tile] = {}
    try:
        end = _read_tile_parts(header, tiles)
    except TruncatedFileError as error:
        if not partial:
            raise TruncatedFileError(f"{error}; a partial decode reads what the file still holds") from None
    for index in range(0 if partial else size.tile_count):
        if index not in tiles or len(tiles[index].bodies) < tiles[index].declared_parts:
            raise DamagedFileError(f"tile {index} of {size.tile_count} is missing, or a part of it (B.11)")
    for tile in tiles.values():
        tile.parameters = resolve(size, tile.segments, header.parameters)
    if any(tile.parameters is not header.parameters for tile in tiles.values()):
        check_partition(limits, size, Counter(tile.parameters for tile in tiles.values()))
    return Codestream(header, tiles, end)


def _read_tile_parts(header: MainHeader, tiles: dict[int, Tile]) -> int:
    data, at = header.data[: header.stop], header.end
    packed = _packed(header.segments, Marker.PPM)
    main_headers = Reader(packed, "the PPM segments") if packed else None
    while data[at : at + 2] != Marker.EOC.code:
        scan = _segments(data, at, Marker.SOD)
        first = next(scan)
        reader = first.reader()
        reader.require(first.marker == Marker.SOT, "SOT or EOC must follow a tile-part (A.3)")
        index, length, part, parts = reader.fields("HIBB")
        reader.finish()
        reader.require(index < header.size.tile_count, f"tile {index} of {header.size.tile_count}")
        segments = [first, *scan]
        body = segments[-1].offset + 2
        # A length of 0 means "up to EOC", and no coded data can look like that marker.
        stop = at + length if length else body + len(bytes(data[body:]).partition(Marker.EOC.code)[0])
        reader.require(body <= stop, "the tile-part is shorter than its header")

        tile = tiles.setdefault(index, Tile(header.parameters))
        reader.require(part == len(tile.bodies), f"part {part} of tile {index} is out of order")
        tile.segments += segments
        tile.bodies.append(data[body:stop])
        tile.declared_parts = max(tile.declared_parts, parts)
        if main_headers:
            tile.packed_headers.append(main_headers.take(main_headers.field("I")))
        elif packed := _packed(segments, Marker.PPT):
            tile.packed_headers.append(packed)
        at = stop
    return at + 2


def _segments(data: memoryview, at: int, until: Marker) -> Iterator[Segment]:
    """A header's segments; the last item is the marker `until`, without its parameters."""
    while True:
        if at + 2 > len(data):
            raise TruncatedFileError(f"the data ends at byte {len(data)}, before the EOC marker")
        marker = int.from_bytes(data[at : at + 2])
        if marker in UNSUPPORTED:
            raise UnsupportedError(f"the marker at byte {at} is {UNSUPPORTED[marker]}; that is not supported")
        if marker < 0xFF30:
            raise DamagedFileError(f"byte {at}: 0x{marker:04X} where a marker must be (A.1)")
        if marker == until or marker <= 0xFF3F:  # the latter are reserved, and have no parameters
            segment = Segment(marker, at)
        else:
            length = int.from_bytes(data[at + 2 : at + 4])
            if at + 2 + max(length, 2) > len(data):
                raise TruncatedFileError(f"the data ends inside the marker segment at byte {at}")
            segment = Segment(marker, at, data[at + 4 : at + 2 + length])
            segment.reader().require(length >= 2, f"a length of {length}")
        yield segment
        if marker == until:
            return
        at += segment.size


def _packed(segments: Sequence[Segment], marker: Marker) -> bytes:
    """The packet headers in one header's PPM or PPT segments, which carry their own order (A.7.4)."""
    readers = [segment.reader() for segment in segments if segment.marker == marker]
    pieces = [(reader.field("B"), reader.take(reader.remaining)) for reader in readers]
    return b"".join(piece for _, piece in sorted(pieces, key=lambda item: item[0]))


TILE_PART_OVERHEAD = 14


def tile_part_header(index: int, body_size: int) -> bytes:
    """SOT and SOD for a tile in one part."""
    return (
        Marker.SOT.segment(struct.pack(">HIBB", index, TILE_PART_OVERHEAD + body_size, 0, 1))
        + Marker.SOD.code
    )
