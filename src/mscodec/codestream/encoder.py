"""Encodes a stack of equal components: the wavelet, then the blocks, then any cut of them as bytes."""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._base import Array, Rect
from ..dwt import lifting
from ..dwt.subbands import Subband, subbands, synthesis_gains
from ..ebcot.block_encoder import CodedBlocks, encode_blocks
from ..ebcot.packet_writer import write_packets
from ..ebcot.rate import Hull
from ..ebcot.tables import MAX_PLANES, Partition
from ..errors import InputError
from . import bands as band_tables
from .markers import Marker
from .matrix import MatrixStage
from .partition import TileComponent, divide
from .progression import packet_order
from .size import Size
from .styles import CodingStyle, Quantisation
from .syntax import TILE_PART_OVERHEAD, tile_part_header

_FINEST_EXPONENT = 26  # float32 coefficients hold no more, and 4 guard bits still fit MAX_PLANES
_MAX_GUARD_BITS = 7


@dataclass(frozen=True)
class Coefficients:
    """All tiles' subbands in one buffer. `tiles` has each one's area and (count, rows, columns) view."""

    size: Size
    coding: CodingStyle
    buffer: Array
    tiles: list[tuple[Rect, Array]]

    @property
    def subbands(self) -> tuple[Subband, ...]:
        return subbands(self.tiles[0][0], self.coding.component.levels)

    @property
    def gains(self) -> Array:
        style = self.coding.component
        return synthesis_gains(self.tiles[0][0].shape, style.levels, style.reversible)


def analyse(planes: Array, size: Size, coding: CodingStyle, threads: int) -> Coefficients:
    """Tiles zero-centred planes and applies the wavelet. A single tile is transformed in place."""
    if size.tile_count == 1:
        buffer, tiles = planes.reshape(-1), [(size.image, planes)]
    else:
        buffer, tiles, start = np.empty(planes.size, planes.dtype), [], 0
        for rect in map(size.tile, range(size.tile_count)):
            stack = buffer[start : start + len(planes) * rect.size].reshape(-1, *rect.shape)
            stack[...] = planes[:, *rect.within(size.image)]
            tiles.append((rect, stack))
            start += stack.size
    for rect, stack in tiles:
        lifting.forward(stack, rect, coding.component.levels, threads)
    return Coefficients(size, coding, buffer, tiles)


@dataclass(frozen=True)
class CodedImage:
    """Every block's every pass. A *cut* gives the number of passes to keep of each block."""

    size: Size
    coding: CodingStyle
    quantisation: Quantisation
    bands: Array
    partition: Partition
    packets: Array
    coded: CodedBlocks

    @functools.cached_property
    def hull(self) -> Hull:
        return Hull.of(self.coded, self.bands)

    @property
    def everything(self) -> Array:
        return np.array(self.coded.blocks["passes"])

    def layered(self, cut: Array) -> Array:
        return cut[None] if self.coding.layers == 1 else self.hull.layered(cut, self.coding.layers)

    def main_header(self, comments: bytes = b"", stage: MatrixStage | None = None) -> bytes:
        coding = self.coding.write() + self.quantisation.write(self.coding.component.reversible)
        return Marker.SOC.code + self.size.write() + comments + coding + (stage.write() if stage else b"")

    def packet_ends(self, cut: Array, out: Array | None = None) -> Array:
        return write_packets(self.packets, self.partition, self.bands, self.coded, self.layered(cut), out)

    def data_size(self, cut: Array) -> int:
        """The length of `data(cut)`, without copying a byte."""
        return int(self.packet_ends(cut)[-1, 1]) + TILE_PART_OVERHEAD * self.size.tile_count + 2

    def data(self, cut: Array) -> bytes:
        """All that follows the main header."""
        body = np.empty(self.packet_ends(cut)[-1, 1], np.uint8)
        ends = self.packet_ends(cut, body)[:, 1]
        tile_of = self.partition.precincts["tile"][self.packets["precinct"]]
        edges = [0, *ends[np.searchsorted(tile_of, range(self.size.tile_count), side="right") - 1].tolist()]
        parts: list[bytes | memoryview] = []
        for index, (start, stop) in enumerate(itertools.pairwise(edges)):
            parts += tile_part_header(index, stop - start), body[start:stop].data
        return b"".join([*parts, Marker.EOC.code])


def code_blocks(
    coefficients: Coefficients, step: float = 0.0, pull: float = 0.0, weights: Array | None = None, threads: int = 1
) -> CodedImage:
    """Quantises and codes all blocks.

    `step` is the quantiser's step as the image sees it: each subband's is that divided by its gain,
    so that a step's error weighs the same everywhere. `weights` are the components' own gains.
    """
    size, coding, style = coefficients.size, coefficients.coding, coefficients.coding.component
    count, component = len(size.components), size.components[0]
    quantisation = Quantisation(0, _steps(coefficients, step))
    parts, tables = [], []
    for tile, (rect, _) in enumerate(coefficients.tiles):
        parts += [TileComponent(tile, number, rect, component, style) for number in range(count)]
        tables += [band_tables.band_table(rect, 0, component.depth, style, quantisation, 0)] * count
    starts = [0, *itertools.accumulate(part.tile_rect.size for part in parts[:-1])]
    bands = band_tables.join(tables, starts, [part.number for part in parts])
    bands["weight"] = np.tile(coefficients.gains, len(parts)) * (1 if style.reversible else bands["step"] ** 2)
    if weights is not None:
        bands["weight"] *= weights[bands["component"]]

    partition = divide(parts)
    truncated = not style.reversible or coding.layers > 1
    coded = encode_blocks(coefficients.buffer, bands, partition.blocks, gains=truncated, pull=pull, threads=threads)
    quantisation = _make_room(quantisation, bands, coded.blocks, style.reversible)
    return CodedImage(size, coding, quantisation, bands, partition, packet_order(partition.precincts, coding), coded)


def _steps(coefficients: Coefficients, step: float) -> tuple[tuple[int, int], ...]:
    """Each subband's exponent and mantissa (E-3, E-10)."""
    steps = []
    for band, gain in zip(coefficients.subbands, coefficients.gains, strict=True):
        bits = band_tables.range_bits(coefficients.size.components[0].depth, band.orientation)
        if coefficients.coding.component.reversible:
            steps.append((bits, 0))
        else:
            fraction, exponent = math.frexp(min(max(step / math.sqrt(gain) / 2**bits, 2.0**-_FINEST_EXPONENT), 0.99))
            steps.append((1 - exponent, int((2 * fraction - 1) * 2048)))
    return tuple(steps)


def _make_room(quantisation: Quantisation, bands: Array, blocks: Array, reversible: bool) -> Quantisation:
    """Encoder's choice: as few bit-planes (E-2) as hold every block, since each unused one costs header bits."""
    steps = quantisation.steps
    needed = np.zeros(len(steps), np.int16)
    np.maximum.at(needed, blocks["band"] % len(steps), blocks["planes"])
    if reversible:  # without a step to signal, the exponents are free
        guard_bits, steps = 1, tuple((max(int(planes), 1), 0) for planes in needed)
    else:
        guard_bits = max(1, *(int(planes) - exponent + 1 for planes, (exponent, _) in zip(needed, steps, strict=True)))
    if guard_bits > _MAX_GUARD_BITS or needed.max() > MAX_PLANES:
        raise InputError("the transformed values are too large for a JPEG 2000 codestream")
    bands["max_planes"] = np.tile([guard_bits + exponent - 1 for exponent, _ in steps], len(bands) // len(steps))
    return replace(quantisation, guard_bits=guard_bits, steps=steps)
