"""One tile from its packets to its wavelet coefficients, doing only the work that a request needs."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base import Array, Rect
from ..dwt.subbands import reach
from ..ebcot.block_decoder import decode_blocks
from ..ebcot.packet_reader import read_packets
from ..errors import DamagedFileError, InputError, MscodecError
from . import bands as band_tables
from .parameters import Parameters
from .partition import TileComponent, divide
from .progression import packet_order
from .size import Component, Size
from .styles import ComponentStyle
from .syntax import Tile


@dataclass(frozen=True)
class Request:
    """What to decode. `region` is on the reference grid, at full resolution."""

    region: Rect
    reduce: int = 0
    layers: int | None = None
    partial: bool = False
    threads: int = 1
    pull: float = 0.0  # Encoder's choice: how far short of an interval's middle to reconstruct, in steps


class Window(NamedTuple):
    """The part of a tile-component that is held in memory, as subbands; rectangles are reduced."""

    values: Array
    held: Rect
    wanted: Rect
    levels: int


class Packets(NamedTuple):
    """What a tile's packets say."""

    bands: Array
    blocks: Array
    chunks: Array
    body: Array


def decode_tile(size: Size, index: int, tile: Tile, request: Request) -> tuple[Array, list[Window]]:
    """Returns one buffer of 32-bit coefficients, and each component's window into it."""
    parts = tile_components(size, index, tile.parameters)
    areas_for = functools.cache(functools.partial(_areas, size.tile(index), request))
    areas = [areas_for(part.component, part.style) for part in parts]
    starts = [0, *itertools.accumulate(held.size for held, _ in areas)]
    buffer = np.zeros(starts[-1], np.int32)
    windows = []
    for part, (held, wanted), start in zip(parts, areas, starts, strict=False):
        values = buffer[start : start + held.size].view(np.int32 if part.style.reversible else np.float32)
        windows.append(Window(values.reshape(held.shape), held, wanted, part.style.levels - request.reduce))

    bands, blocks, chunks, body = read_tile(parts, [held for held, _ in areas], tile, request)
    blocks = blocks.compress(_needed(blocks, bands, parts, windows, request.reduce))
    if not decode_blocks(body, chunks, bands, blocks, buffer, request.pull, request.threads):
        raise DamagedFileError(f"tile {index}: a code-block's segmentation symbol is wrong (D.5)")
    return buffer, windows


def tile_components(size: Size, index: int, parameters: Parameters) -> list[TileComponent]:
    rect, pairs = size.tile(index), zip(size.components, parameters.styles, strict=True)
    return [TileComponent(index, number, rect, *pair) for number, pair in enumerate(pairs)]


def read_tile(parts: list[TileComponent], held: list[Rect], tile: Tile, request: Request) -> Packets:
    """Tier 2, for a buffer that holds the areas `held` one after the other."""
    parameters = tile.parameters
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
        raise type(error)(f"tile {parts[0].tile}, {error}") from None
    return Packets(bands, partition.blocks, chunks, body)


def _areas(tile: Rect, request: Request, component: Component, style: ComponentStyle) -> tuple[Rect, Rect]:
    """The area to hold and the area wanted.

    The held area is transformed as if it were the whole tile. That is wrong near its edges, so it
    extends further than those errors can travel.
    """
    levels = style.levels - request.reduce
    if levels < 0:
        raise InputError(f"reduce={request.reduce} is more than the file's {style.levels} wavelet levels")
    whole = tile.subsample(component.dx, component.dy).reduce(request.reduce)
    wanted = request.region.subsample(component.dx, component.dy).reduce(request.reduce).intersect(whole)
    margin = (reach(style.reversible) + 1) << levels if levels and wanted.size else 0
    return wanted.grow(margin).intersect(whole), wanted


def _needed(
    blocks: Array, bands: Array, parts: list[TileComponent], windows: list[Window], reduce: int
) -> Array:
    """Which blocks can influence the wanted samples."""
    component = bands["component"]
    wanted = np.array([window.wanted for window in windows])[component]
    level = np.maximum(bands["level"] - reduce, 0).astype(np.int64)[:, None]
    margin = np.array([reach(part.style.reversible) for part in parts])[component, None] * (level > 0)
    corner = np.maximum((wanted[:, :2] >> level) - margin, np.column_stack([bands["x0"], bands["y0"]]))
    end = np.minimum(-(-wanted[:, 2:] >> level) + margin, np.column_stack([bands["x1"], bands["y1"]]))
    (x0, y0), (x1, y1) = corner[blocks["band"]].T, end[blocks["band"]].T
    across = np.maximum(x0, blocks["x"]) < np.minimum(x1, blocks["x"] + blocks["width"])
    return across & (np.maximum(y0, blocks["y"]) < np.minimum(y1, blocks["y"] + blocks["height"]))
