"""The wavelet for a stack of equal components, tile by tile (T.800 B.3, Annex F)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mscodec.dwt import lifting
from mscodec.dwt.subbands import Subband, subbands, synthesis_gains
from mscodec.support import Array
from mscodec.support.geometry import Rect

from .size import Size
from .styles import CodingStyle


class TileSubbands(NamedTuple):
    """A tile of all components, or the part of it that a decoder holds."""

    values: Array  # (count, rows, columns)
    area: Rect
    levels: int
    wanted: Rect  # the part of `area` whose samples will be right
    steps: tuple[float, ...] = ()  # of the quantiser in each subband, once they are decoded

    @property
    def subbands(self) -> tuple[Subband, ...]:
        return subbands(self.area, self.levels)


@dataclass(frozen=True)
class Coefficients:
    """All tiles' subbands. Their values are views of one buffer."""

    size: Size
    coding: CodingStyle
    buffer: Array
    tiles: list[TileSubbands]

    @property
    def gains(self) -> Array:
        style = self.coding.component
        return synthesis_gains(self.tiles[0].area.shape, style.levels, style.reversible)


def analyse(components: Array, size: Size, coding: CodingStyle, threads: int) -> Coefficients:
    """Tiles zero-centred components and applies the wavelet. A single tile is transformed in place."""
    levels = coding.component.levels
    if size.tile_count == 1:
        buffer, tiles = components.reshape(-1), [TileSubbands(components, size.image, levels, size.image)]
    else:
        buffer, tiles, start = np.empty(components.size, components.dtype), [], 0
        for area in map(size.tile, range(size.tile_count)):
            stack = buffer[start : start + len(components) * area.size].reshape(-1, *area.shape)
            stack[...] = components[:, *area.within(size.image)]
            tiles.append(TileSubbands(stack, area, levels, area))
            start += stack.size
    for tile in tiles:
        lifting.forward(tile.values, tile.area, levels, threads)
    return Coefficients(size, coding, buffer, tiles)


def synthesise(
    tiles: Iterable[TileSubbands], size: Size, coding: CodingStyle, area: Rect, threads: int
) -> Array:
    """Undoes `analyse` within an area. The components are centred on zero, and not rounded."""
    dtype = np.int32 if coding.component.reversible else np.float32
    shape, components = (len(size.components), *area.shape), None
    for tile in tiles:
        lifting.inverse(tile.values, tile.area, tile.levels, threads)
        if tile.area == tile.wanted == area:
            return tile.values
        if components is None:
            components = np.zeros(shape, tile.values.dtype)
        components[:, *tile.wanted.within(area)] = tile.values[:, *tile.wanted.within(tile.area)]
    return np.zeros(shape, dtype) if components is None else components  # a partial file may have no tile
