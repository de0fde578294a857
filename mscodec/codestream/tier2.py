"""Tier 2 for whole tiles: from cut blocks to tile-parts, and back to the blocks that are needed."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mscodec.dwt.subbands import reach
from mscodec.ebcot.packets.reader import read_packets
from mscodec.errors import InputError, MscodecError
from mscodec.support import Array
from mscodec.support.geometry import Rect

from . import bands as band_tables
from .coded import CodedImage
from .markers import Marker
from .parameters import Parameters
from .partition import TileComponent, divide
from .progression import packet_order
from .request import Request
from .size import Component, Size
from .styles import ComponentStyle
from .syntax import Codestream, Tile, tile_part_header


class Window(NamedTuple):
    """The part of a tile-component that is held in memory; rectangles are reduced."""

    held: Rect
    wanted: Rect
    levels: int
    reversible: bool
    is_whole: bool  # whether all of the tile-component is wanted


class Packets(NamedTuple):
    """What a tile's packets say, for a buffer that holds its windows one after the other."""

    tile: int
    parameters: Parameters
    windows: list[Window]
    bands: Array
    blocks: Array
    chunks: Array
    body: Array


def write(image: CodedImage, cut: Array) -> bytes:
    """Writes all that follows the main header: the tile-parts with their packets, and the end marker."""
    body = np.empty(image.packet_ends(cut)[-1, 1], np.uint8)
    ends = image.packet_ends(cut, body)[:, 1]
    tile_of = image.partition.precincts["tile"][image.packets["precinct"]]
    last_packets = np.searchsorted(tile_of, range(image.size.tile_count), side="right") - 1
    parts: list[bytes | memoryview] = []
    for index, (start, stop) in enumerate(itertools.pairwise([0, *ends[last_packets].tolist()])):
        parts += tile_part_header(index, stop - start), body[start:stop].data
    return b"".join([*parts, Marker.EOC.code])


def read(stream: Codestream, request: Request) -> Iterator[Packets]:
    """Reads the packets of each tile that the region touches.

    One tile goes through all the stages before the next is read.
    """
    size = stream.header.size
    for index, tile in stream.tiles.items():
        if size.tile(index).intersect(request.region).size:
            yield read_tile(size, index, tile, request)


def select(tiles: Iterable[Packets], reduce: int) -> Iterator[Packets]:
    """Drops the blocks that cannot influence the wanted samples."""
    for tile in tiles:
        all_needed = not reduce and all(window.is_whole for window in tile.windows)
        yield tile if all_needed else tile._replace(blocks=tile.blocks.compress(_needed(tile, reduce)))


def read_tile(size: Size, index: int, tile: Tile, request: Request) -> Packets:
    parameters, rect = tile.parameters, size.tile(index)
    pairs = zip(size.components, parameters.styles, strict=True)
    parts = [TileComponent(index, number, rect, *pair) for number, pair in enumerate(pairs)]
    window_for = functools.cache(functools.partial(_window, rect, request))
    windows = [window_for(part.component, part.style) for part in parts]
    held = [window.held for window in windows]
    tables = [
        band_tables.band_table(area, request.reduce, part.component.depth, part.style, quantisation, shift)
        for part, area, quantisation, shift in zip(
            parts, held, parameters.quantisations, parameters.roi_shifts, strict=True
        )
    ]
    starts = [0, *itertools.accumulate(area.size for area in held[:-1])]
    bands, partition = band_tables.join(tables, starts, list(range(len(parts)))), divide(parts)
    coding = parameters.coding
    body = np.frombuffer(b"".join(tile.bodies), np.uint8)
    headers = np.frombuffer(b"".join(tile.packed_headers), np.uint8) if tile.packed_headers else None
    packets = packet_order(partition.precincts, coding, parameters.volumes)
    layers = request.layers or coding.layers
    try:
        chunks = read_packets(
            packets, partition, bands, body, headers, eph=coding.eph, layers=layers, partial=request.partial
        )
    except MscodecError as error:
        raise type(error)(f"tile {index}, {error}") from None
    return Packets(index, parameters, windows, bands, partition.blocks, chunks, body)


def _window(tile: Rect, request: Request, component: Component, style: ComponentStyle) -> Window:
    """The held area is transformed as if it were the whole tile. That is wrong near its edges, so it
    extends further than those errors can travel.
    """
    levels = style.levels - request.reduce
    if levels < 0:
        raise InputError(f"reduce={request.reduce} is more than the file's {style.levels} wavelet levels")
    whole = tile.subsample(component.dx, component.dy).reduce(request.reduce)
    wanted = request.region.subsample(component.dx, component.dy).reduce(request.reduce).intersect(whole)
    margin = (reach(style.reversible) + 1) << levels if levels and wanted.size else 0
    return Window(wanted.grow(margin).intersect(whole), wanted, levels, style.reversible, wanted == whole)


def _needed(tile: Packets, reduce: int) -> Array:
    windows, bands, blocks = tile.windows, tile.bands, tile.blocks
    component = bands["component"]
    wanted = np.array([window.wanted for window in windows])[component]
    level = np.maximum(bands["level"] - reduce, 0).astype(np.int64)[:, None]
    margin = np.array([reach(window.reversible) for window in windows])[component, None] * (level > 0)
    corner = np.maximum((wanted[:, :2] >> level) - margin, np.column_stack([bands["x0"], bands["y0"]]))
    end = np.minimum(-(-wanted[:, 2:] >> level) + margin, np.column_stack([bands["x1"], bands["y1"]]))
    (x0, y0), (x1, y1) = corner[blocks["band"]].T, end[blocks["band"]].T
    across = np.maximum(x0, blocks["x"]) < np.minimum(x1, blocks["x"] + blocks["width"])
    return across & (np.maximum(y0, blocks["y"]) < np.minimum(y1, blocks["y"] + blocks["height"]))
