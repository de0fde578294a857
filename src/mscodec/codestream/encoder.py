"""Encodes a stack of equal components: the wavelet, then the blocks, then any cut of them as bytes."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base import Array, Rect
from ..dwt import lifting
from ..dwt.subbands import Subband, subbands, synthesis_gains
from ..ebcot.block_encoder import CodedBlocks, encode_blocks
from ..ebcot.packet_writer import write_packets
from ..ebcot.rate import Hull
from ..ebcot.tables import MAX_PLANES, PASS, Partition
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
_HEADER_BYTES = 3  # what a block takes of its packet's header, roughly


@dataclass(frozen=True)
class Coefficients:
    """All tiles' subbands in one buffer. `tiles` has each one's area and (count, rows, columns) view."""

    size: Size
    coding: CodingStyle
    buffer: Array
    tiles: list[tuple[Rect, Array]]

    def subbands_of(self, tile: Rect) -> tuple[Subband, ...]:
        return subbands(tile, self.coding.component.levels)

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

    @functools.cached_property
    def full_size(self) -> int:
        return self.data_size(self.everything)

    @functools.cached_property
    def useful_size(self) -> int:
        """Without the last passes that add error, as where a block's values all lie at a coarser midpoint."""
        return self.data_size(self.hull.cut(len(self.hull.edges)))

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


class BlockCoder:
    """Quantises and codes the subbands, some at a time, so that a caller can steer the size as it goes.

    `weights` are the components' synthesis gains, and `pull` is explained in `ebcot.quantiser`.
    """

    def __init__(
        self, coefficients: Coefficients, pull: float = 0.0, weights: Array | None = None, threads: int = 1
    ) -> None:
        self.coefficients, self.pull, self.threads = coefficients, pull, threads
        components, style = coefficients.size.components, coefficients.coding.component
        self._depth, self._reversible, self._gains = components[0].depth, style.reversible, coefficients.gains
        self.subband_count = len(self._gains)
        self._steps = [(0, 0)] * self.subband_count
        parts, tables = [], []
        for tile, (rect, _) in enumerate(coefficients.tiles):
            parts += [
                TileComponent(tile, number, rect, component, style)
                for number, component in enumerate(components)
            ]
            tables += [
                band_tables.band_table(rect, 0, self._depth, style, Quantisation(0, tuple(self._steps)), 0)
            ] * len(components)
        starts = [0, *itertools.accumulate(part.tile_rect.size for part in parts[:-1])]
        self._bands = band_tables.join(tables, starts, [part.number for part in parts])
        self._weights = np.tile(self._gains, len(parts)) * (
            1 if weights is None else weights[self._bands["component"]]
        )
        self._partition = divide(parts)
        self._packets = packet_order(self._partition.precincts, coefficients.coding)
        self._subband_of = self._partition.blocks["band"] % len(self._gains)
        self._pieces: dict[tuple[int, ...], tuple[Array, CodedBlocks]] = {}

    def empty(self) -> CodedImage:
        """The image with nothing coded: the smallest that a file can be."""
        return self._image(CodedBlocks(self._partition.blocks, np.zeros(0, PASS), np.zeros(0, np.uint8)))

    def code(self, chosen: Sequence[int], step: float = 0.0) -> int:
        """Codes some subbands of all components; returns about how many bytes they take.

        A later call replaces the groups that it covers, and must cover them whole.

        `step` is the quantiser's step as the image sees it. Each subband's own is that divided by
        its gain, so that a step's error weighs the same everywhere.
        """
        wanted = np.zeros(self.subband_count, bool)
        wanted[list(chosen)] = True
        rows = np.flatnonzero(wanted[self._subband_of])
        self._set_step(chosen, step)
        coded = self._encode(rows, gains=not self._reversible or self.coefficients.coding.layers > 1)
        self._pieces = {key: piece for key, piece in self._pieces.items() if not wanted[key[0]]}
        self._pieces[tuple(chosen)] = rows, coded
        return int(_sizes(coded).sum())

    def trial(self, blocks: Array, step: float) -> Array:
        """Before `code`: about how many bytes some blocks would take, summed by subband."""
        self._set_step(range(self.subband_count), step)
        return np.bincount(
            self._subband_of[blocks], _sizes(self._encode(blocks, gains=False)), self.subband_count
        )

    @functools.cached_property
    def areas(self) -> Array:
        """Each block's start and pitch in the buffer, its rows and columns, and its subband."""
        blocks = self._partition.blocks
        start, pitch, x0, y0 = (
            self._bands[field][blocks["band"]] for field in ("start", "stride", "x0", "y0")
        )
        start = start + (blocks["y"] - y0) * pitch + blocks["x"] - x0
        return np.column_stack([start, pitch, blocks["height"], blocks["width"], self._subband_of])

    def _set_step(self, chosen: Sequence[int], step: float) -> None:
        for index in () if self._reversible else chosen:
            bits = band_tables.range_bits(self._depth, int(self._bands["orientation"][index]))
            self._steps[index] = _exponent_and_mantissa(step / math.sqrt(self._gains[index]) / 2**bits)
            self._bands["step"][index :: self.subband_count] = band_tables.step_size(
                bits, *self._steps[index]
            )

    def _encode(self, rows: Array, gains: bool) -> CodedBlocks:
        blocks, buffer = self._partition.blocks.take(rows), self.coefficients.buffer
        return encode_blocks(buffer, self._bands, blocks, gains=gains, pull=self.pull, threads=self.threads)

    def result(self) -> CodedImage:
        """What has been coded, which must by now be every subband."""
        rows, pieces = zip(*self._pieces.values(), strict=True)
        coded = CodedBlocks.join(pieces)
        return self._image(replace(coded, blocks=coded.blocks.take(np.argsort(np.concatenate(rows)))))

    def _image(self, coded: CodedBlocks) -> CodedImage:
        bands = self._bands.copy()
        bands["weight"] = self._weights * (1 if self._reversible else bands["step"] ** 2)
        quantisation = _make_room(tuple(self._steps), bands, coded.blocks, self._reversible)
        size, coding = self.coefficients.size, self.coefficients.coding
        return CodedImage(size, coding, quantisation, bands, self._partition, self._packets, coded)


def _sizes(coded: CodedBlocks) -> Array:
    lengths = np.diff(coded.blocks["data"], append=len(coded.data))
    return lengths + _HEADER_BYTES * (lengths > 0)


def _exponent_and_mantissa(relative_step: float) -> tuple[int, int]:
    """E-3 backwards, for a step as a fraction of the subband's range."""
    fraction, exponent = math.frexp(min(max(relative_step, 2.0**-_FINEST_EXPONENT), 1.99))
    return 1 - exponent, int((2 * fraction - 1) * 2048)


def _make_room(
    steps: tuple[tuple[int, int], ...], bands: Array, blocks: Array, reversible: bool
) -> Quantisation:
    """Encoder's choice: as few bit-planes (E-2) as hold every block; unused ones cost header bits."""
    needed = np.zeros(len(steps), np.int16)
    np.maximum.at(needed, blocks["band"] % len(steps), blocks["planes"])
    if reversible:  # without a step to signal, the exponents are free
        guard_bits, steps = 1, tuple((max(int(planes), 1), 0) for planes in needed)
    else:
        guard_bits = max(
            1, *(int(planes) - exponent + 1 for planes, (exponent, _) in zip(needed, steps, strict=True))
        )
    if guard_bits > _MAX_GUARD_BITS or needed.max() > MAX_PLANES:
        raise InputError("the transformed values are too large for a JPEG 2000 codestream")
    bands["max_planes"] = np.tile(
        [guard_bits + exponent - 1 for exponent, _ in steps], len(bands) // len(steps)
    )
    return Quantisation(guard_bits, steps)
