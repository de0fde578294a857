"""Divides tile-components into precincts and code-blocks (T.800 B.5 to B.7)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mscodec.ebcot.tables import BLOCK, GROUP, PRECINCT, Partition
from mscodec.support import Array
from mscodec.support.geometry import Rect
from mscodec.support.jit import i64, kernel, routine

from .size import Component
from .styles import ComponentStyle


class TileComponent(NamedTuple):
    tile: int
    number: int
    tile_rect: Rect  # on the reference grid
    component: Component
    style: ComponentStyle

    @property
    def rect(self) -> Rect:
        return self.tile_rect.subsample(self.component.dx, self.component.dy)  # B-12


_RESOLUTION = np.dtype(
    [
        (name, "i8")
        for name in (
            "x0", "y0", "x1", "y1", "ppx", "ppy", "xcb", "ycb", "tile_x0", "tile_y0", "grid_dx", "grid_dy",
            "index", "first_band", "tile", "component",
        )
    ]
)  # fmt: skip


def divide(parts: Sequence[TileComponent]) -> Partition:
    """Lists the precincts and blocks of all parts.

    A block names its subband by a number. The subbands are counted part by part, coarsest first.
    """
    templates: dict[tuple[Rect, Component, ComponentStyle], Array] = {}
    tables = []
    for part in parts:
        key = part.tile_rect, part.component, part.style
        if key not in templates:
            templates[key] = _resolutions(part)
        tables.append(templates[key])
    resolutions = np.concatenate(tables).view(_RESOLUTION)[:, 0]
    counts = np.array([len(table) for table in tables])
    resolutions["tile"] = np.repeat([part.tile for part in parts], counts)
    resolutions["component"] = np.repeat([part.number for part in parts], counts)
    bands = np.where(resolutions["index"] > 0, 3, 1)
    resolutions["first_band"] = np.cumsum(bands) - bands

    def run(precincts: int, groups: int, blocks: int) -> tuple[Partition, Sequence[int]]:
        found = np.zeros(precincts, PRECINCT), np.zeros(groups, GROUP), np.zeros(blocks, BLOCK)
        *sizes, nodes = _divide(np.ascontiguousarray(resolutions), *found)
        return Partition(*found, nodes), sizes

    return run(*run(0, 0, 0)[1])[0]  # the first run only counts


def _resolutions(part: TileComponent) -> Array:
    style, rect, rows = part.style, part.rect, []
    for index, precinct in enumerate(style.precincts):
        level = style.levels - index
        spacing = part.component.dx << level, part.component.dy << level
        rows.append(
            (*rect.reduce(level), *precinct, *style.block, *part.tile_rect[:2], *spacing, index, 0, 0, 0)
        )
    return np.array(rows, np.int64)


@routine
def _cells(start: int, stop: int, exponent: int) -> tuple[int, int]:
    """Returns the first cell of size 2 ** exponent that a span touches, and the one after its last (B-16)."""
    return (start >> exponent, ((stop - 1) >> exponent) + 1) if start < stop else (0, 0)


@routine
def _clip(start: int, stop: int, cell: int, exponent: int) -> tuple[int, int]:
    return max(start, cell << exponent), min(stop, (cell + 1) << exponent)


@kernel
def _divide(resolutions: Array, precincts: Array, groups: Array, blocks: Array) -> tuple[int, int, int, int]:
    """Fills the tables if they have room; returns the numbers of precincts, groups, blocks and tree nodes."""
    count = group_count = block_count = node_count = 0
    for index in range(len(resolutions)):
        r = resolutions[index]
        for row in range(*_cells(r.y0, r.y1, r.ppy)):
            for column in range(*_cells(r.x0, r.x1, r.ppx)):
                first_group = group_count
                for band in range(3 if r.index else 1):
                    across, down = _fill_group(r, row, column, band, blocks, block_count)
                    if across * down == 0:
                        continue
                    if group_count < len(groups):
                        group = groups[group_count]
                        group.first_block = block_count
                        group.first_node = node_count
                        group.across = across
                        group.down = down
                    group_count, block_count = group_count + 1, block_count + across * down
                    node_count += 3 * across * down - 2  # room for a tag tree of any shape
                if count < len(precincts):
                    precinct = precincts[count]
                    precinct.x = max((column << r.ppx) * r.grid_dx, r.tile_x0)
                    precinct.y = max((row << r.ppy) * r.grid_dy, r.tile_y0)
                    precinct.first_group, precinct.groups = first_group, group_count - first_group
                    precinct.tile, precinct.component, precinct.resolution = r.tile, r.component, r.index
                count += 1
    return count, group_count, block_count, node_count


@routine
def _fill_group(r: Any, row: int, column: int, band: int, blocks: Array, first: int) -> tuple[int, int]:
    """Lists the blocks of one subband within one precinct; returns how many there are across and down."""
    halved = i64(r.index > 0)  # above the lowest resolution, subbands have half the size
    low_x, low_y = halved & ~(band + 1), halved & ~((band + 1) >> 1)
    x0, x1 = _clip((r.x0 + low_x) >> halved, (r.x1 + low_x) >> halved, column, r.ppx - halved)  # B-15
    y0, y1 = _clip((r.y0 + low_y) >> halved, (r.y1 + low_y) >> halved, row, r.ppy - halved)
    xcb, ycb = min(r.xcb, r.ppx - halved), min(r.ycb, r.ppy - halved)  # B-17, B-18
    (left, right), (top, bottom) = _cells(x0, x1, xcb), _cells(y0, y1, ycb)
    for index in range((right - left) * (bottom - top) if len(blocks) else 0):
        block = blocks[first + index]
        block.x, x_stop = _clip(x0, x1, left + index % (right - left), xcb)
        block.y, y_stop = _clip(y0, y1, top + index // (right - left), ycb)
        block.width, block.height, block.band = x_stop - block.x, y_stop - block.y, r.first_band + band
    return right - left, bottom - top
