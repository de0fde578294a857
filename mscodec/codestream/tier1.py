"""Tier 1 for whole tiles: from subbands to coded blocks, with the quantiser (T.800 Annex E), and back."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from mscodec.ebcot.decoding import decode_blocks
from mscodec.ebcot.ht import block_encoder as ht
from mscodec.ebcot.mq import block_encoder as mq
from mscodec.ebcot.tables import MAX_PLANES, PASS, CodedBlocks, Mode, Partition
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array

from . import bands as band_tables
from .coded import CodedImage
from .partition import TileComponent, divide
from .progression import packet_order
from .request import Request
from .size import Size
from .styles import CodingStyle, Quantisation
from .tier2 import Packets
from .wavelet import Coefficients, TileSubbands

_FINEST_EXPONENT = 26  # float32 coefficients hold no more, and 4 guard bits still fit MAX_PLANES
_MAX_GUARD_BITS = 7
_HEADER_BYTES = 3  # what a block takes of its packet's header, roughly


class BlockCoder:
    """Quantises and codes the subbands. A size is met by coding them a few at a time, with `code`.

    A *step* is the quantiser's as the image sees it. Each subband's own is that divided by its gain, so
    that a step's error weighs the same everywhere. A lossless file's steps are 0.
    `weights` are the components' synthesis gains, and `pull` is explained in `ebcot.quantising`.
    """

    def __init__(
        self, coefficients: Coefficients, pull: float = 0.0, weights: Array | None = None, threads: int = 1
    ) -> None:
        self.coefficients, self.pull, self.threads = coefficients, pull, threads
        self._source = coefficients.buffer  # what the block coder reads
        components, style = coefficients.size.components, coefficients.coding.component
        self._depth, self._reversible, self._gains = components[0].depth, style.reversible, coefficients.gains
        self.is_ht = bool(style.modes & Mode.HT)
        self.can_cut, self.can_shave = not self.is_ht, self.is_ht  # the two ways to drop a few bytes
        self.subband_count = len(self._gains)
        self._signalled = [(0, 0)] * self.subband_count  # exponents and mantissas
        self._steps = [math.nan] * self.subband_count
        self.shave = 0.0  # for HT: each coefficient loses up to so many steps of its magnitude
        self._result: CodedImage | None = None
        bands, self._partition, self._packets = _layout(coefficients.size, coefficients.coding)
        self._bands = bands.copy()
        self._weights = np.tile(self._gains, len(bands) // self.subband_count) * (
            1 if weights is None else weights[bands["component"]]
        )
        self._subband_of = self._partition.blocks["band"] % len(self._gains)
        self._pieces: dict[tuple[int, ...], tuple[Array, CodedBlocks]] = {}

    def encode(self, steps: Sequence[float]) -> CodedImage:
        """Every block, with a step for each subband."""
        self._pieces.clear()
        for step in dict.fromkeys(steps):
            self.code([index for index, own in enumerate(steps) if own == step], step)
        return self.result()

    def empty(self) -> CodedImage:
        """The image with nothing coded: the smallest that a file can be."""
        return self._image(
            CodedBlocks(self._partition.blocks.copy(), np.zeros(0, PASS), np.zeros(0, np.uint8))
        )

    def code(self, chosen: Sequence[int], step: float) -> int:
        """Codes some subbands of all components; returns about how many bytes they take.

        A later call replaces the groups that it covers, and must cover them whole.
        """
        wanted = np.zeros(self.subband_count, bool)
        wanted[list(chosen)] = True
        rows = np.flatnonzero(wanted[self._subband_of])
        self._set_step(chosen, step)
        self._steps = [step if is_wanted else old for is_wanted, old in zip(wanted, self._steps, strict=True)]
        self._result = None
        coded = self._encode(rows, gains=not self._reversible or self.coefficients.coding.layers > 1)
        self._pieces = {key: piece for key, piece in self._pieces.items() if not wanted[key[0]]}
        self._pieces[tuple(chosen)] = rows, coded
        return int(_sizes(coded).sum())

    def trial(self, blocks: Array, step: float) -> Array:
        """Estimates the bytes that some blocks would take, summed by subband. Call it before `code`."""
        self._set_step(range(self.subband_count), step)
        return np.bincount(
            self._subband_of[blocks], _sizes(self._encode(blocks, gains=False)), self.subband_count
        )

    @functools.cached_property
    def areas(self) -> Array:
        """Each block's start and pitch in the buffer, its rows and columns, and its subband."""
        return np.column_stack([block_areas(self._bands, self._partition.blocks), self._subband_of])

    def _set_step(self, chosen: Sequence[int], step: float) -> None:
        for index in () if self._reversible else chosen:
            bits = band_tables.range_bits(self._depth, int(self._bands["orientation"][index]))
            self._signalled[index] = _exponent_and_mantissa(step / math.sqrt(self._gains[index]) / 2**bits)
            self._bands["step"][index :: self.subband_count] = band_tables.step_size(
                bits, *self._signalled[index]
            )

    def _encode(self, rows: Array, gains: bool) -> CodedBlocks:
        blocks, buffer = self._partition.blocks.take(rows), self._source
        if self.is_ht:
            return ht.encode_blocks(
                buffer, self._bands, blocks, pull=self.pull, shave=self.shave, threads=self.threads
            )
        return mq.encode_blocks(
            buffer, self._bands, blocks, gains=gains, pull=self.pull, threads=self.threads
        )

    def result(self) -> CodedImage:
        """What has been coded, which must by now be every subband."""
        if self._result is None:
            rows, pieces = zip(*self._pieces.values(), strict=True)
            coded = CodedBlocks.join(pieces)
            in_order = coded.blocks.take(np.argsort(np.concatenate(rows)))
            self._result = self._image(replace(coded, blocks=in_order))
        return self._result

    def _image(self, coded: CodedBlocks) -> CodedImage:
        bands = self._bands.copy()
        bands["weight"] = self._weights * (1 if self._reversible else bands["step"] ** 2)
        quantisation = _make_room(tuple(self._signalled), bands, coded.blocks, self._reversible)
        size, coding = self.coefficients.size, self.coefficients.coding
        return CodedImage(
            size,
            coding,
            quantisation,
            bands,
            self._partition,
            self._packets,
            coded,
            tuple(self._steps),
            self.shave,
        )


@functools.lru_cache(maxsize=2)
def _layout(size: Size, coding: CodingStyle) -> tuple[Array, Partition, Array]:
    """The tables of bands, blocks and packets. A camera's frames all share them, so none may be changed."""
    style, depth = coding.component, size.components[0].depth
    no_steps = Quantisation(0, ((0, 0),) * (3 * style.levels + 1))
    parts, tables = [], []
    for tile, rect in enumerate(map(size.tile, range(size.tile_count))):
        parts += [
            TileComponent(tile, number, rect, component, style)
            for number, component in enumerate(size.components)
        ]
        tables += [band_tables.band_table(rect, 0, depth, style, no_steps, 0)] * len(size.components)
    starts = [0, *itertools.accumulate(part.tile_rect.size for part in parts[:-1])]
    bands, partition = band_tables.join(tables, starts, [part.number for part in parts]), divide(parts)
    return bands, partition, packet_order(partition.precincts, coding)


def block_areas(bands: Array, blocks: Array) -> Array:
    """Each block's start and pitch in the buffer, and its rows and columns."""
    start, pitch, x0, y0 = (bands[field][blocks["band"]] for field in ("start", "stride", "x0", "y0"))
    start = start + (blocks["y"] - y0) * pitch + blocks["x"] - x0
    return np.column_stack([start, pitch, blocks["height"], blocks["width"]])


def decode(tiles: Iterable[Packets], request: Request) -> Iterator[TileSubbands]:
    """Decodes each tile's blocks into a stack of subbands. All components must have the same size and
    style.
    """
    for tile in tiles:
        window = tile.windows[0]
        values = decode_tile(tile, request)
        values = values if window.reversible else values.view(np.float32)
        stack = values.reshape(len(tile.windows), *window.held.shape)
        steps = tuple(tile.bands["step"][: 3 * window.levels + 1].tolist())
        yield TileSubbands(stack, window.held, window.levels, window.wanted, steps)


def decode_tile(tile: Packets, request: Request) -> Array:
    """One buffer with the windows one after the other. Floats are in it as their bits."""
    buffer = np.zeros(
        sum(window.held.size for window in tile.windows), np.int16 if request.narrow else np.int32
    )
    if not decode_blocks(
        tile.body, tile.chunks, tile.bands, tile.blocks, buffer, request.pull, request.threads
    ):
        raise DamagedFileError(f"tile {tile.tile}: a code-block's segmentation symbol is wrong (D.5)")
    return buffer


def _sizes(coded: CodedBlocks) -> Array:
    lengths = np.diff(coded.blocks["data"], append=len(coded.data))
    return np.where(lengths > 0, lengths + _HEADER_BYTES, 0)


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
