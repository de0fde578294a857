"""Tier 1, encoding: every code-block into one HT cleanup pass that holds all its bit-planes (T.814 Annex F).

The pass is three streams in one segment. The last two bytes tell where the second begins:

    MagSgn -->   MEL -->   <-- VLC
"""

from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, kernel, routine, u
from mscodec.support.jit.intrinsics import leading_zeros
from mscodec.support.threads import parallel_map

from ..batches import SMALLEST_HT, Spares, batches
from ..tables import MAX_BLOCK_SAMPLES, MAX_PLANES, PASS, CodedBlocks, as_integers
from . import codewords, gathering, mel_encoder, modelling, packing
from .gathering import MAX_QUADS, OVERRUN, SAMPLES_SIZE, Grid
from .modelling import Quads

# A sample takes at most 31 bits of MagSgn and 6 of the other streams, and a byte holds at least 7.
_WORST_BLOCK_BYTES = 6 * MAX_BLOCK_SAMPLES


class _Scratch(NamedTuple):
    samples: Array
    exponents: Array
    activities: Array
    around: Array
    quads: Quads
    known: Array
    words: Array
    packed: Array
    vlc: Array


def encode_blocks(
    coefficients: Array,
    bands: Array,
    blocks: Array,
    *,
    pull: float = 0.0,
    shave: float = 0.0,
    threads: int = 1,
) -> CodedBlocks:
    """Codes `blocks` from a flat int16, int32 or float32 array. The bytes do not depend on `threads`.

    Floats are quantised with a `pull`, after losing up to `shave`; both are in steps.
    """
    blocks, integers = blocks.copy(), as_integers(coefficients)

    def code(batch: Array) -> list[CodedBlocks]:
        scratch, pieces = _SPARE.take(), []
        while len(batch):
            samples = int(np.dot(batch["width"].astype(int), batch["height"]))
            data, passes = np.empty(samples + _WORST_BLOCK_BYTES, np.uint8), np.empty(len(batch), PASS)
            done, size = _encode(integers, bands, batch, pull, shave, scratch, data, passes)
            pieces.append(CodedBlocks(batch[:done], passes[:done], data[:size]))
            batch = batch[done:]
        _SPARE.give_back(scratch)
        return pieces

    results = parallel_map(code, batches(blocks, threads, SMALLEST_HT), threads)
    return CodedBlocks.join([piece for result in results for piece in result])


def _new_scratch() -> _Scratch:
    """Zeros, since the margins before a block's first row are read and never written."""
    quads = MAX_QUADS + OVERRUN
    return _Scratch(
        samples=np.zeros(SAMPLES_SIZE, np.int32),
        exponents=np.zeros(SAMPLES_SIZE, np.uint8),
        activities=np.zeros(SAMPLES_SIZE, np.uint8),
        around=np.zeros(2 * quads, np.uint8),
        quads=Quads(np.zeros(quads, np.uint16), np.zeros(quads, np.uint8), np.zeros(quads, np.uint8)),
        known=np.zeros(quads, np.uint8),
        words=np.zeros(4 * quads, np.int64),
        packed=np.zeros(_WORST_BLOCK_BYTES, np.uint8),
        vlc=np.zeros(_WORST_BLOCK_BYTES, np.uint8),
    )


_SPARE = Spares(_new_scratch)


@kernel
def _encode(
    coefficients: Array,
    bands: Array,
    blocks: Array,
    pull: float,
    shave: float,
    scratch: _Scratch,
    data: Array,
    passes: Array,
) -> tuple[int, int]:
    """Codes blocks while `data` is sure to hold one more; returns the blocks done and the bytes used."""
    size = 0
    for index in range(len(blocks)):
        if size + _WORST_BLOCK_BYTES > len(data):
            return index, size
        block, cleanup = blocks[index], passes[index]
        band, grid = bands[block.band], gathering.grid_of(block)
        gathering.gather(coefficients, band, block, grid, scratch.samples)
        cleanup.gain = 0
        if shave:
            gathering.shave(scratch.samples, grid, shave * band.step, band.start + block.x + block.y)
        if band.step:
            cleanup.gain = gathering.quantise(
                scratch.samples, grid, band.step, pull, scratch.activities, scratch.around
            )
        union = modelling.find_exponents(scratch.samples, grid, scratch.exponents)
        block.planes = 63 - leading_zeros(2 * (union & 0xFFFFFFFF) + 1)
        block.passes = min(block.planes, 1)
        # Values that are too large are left for the caller to refuse.
        end = _write_segment(grid, scratch, data, size) if 0 < block.planes <= MAX_PLANES else size
        block.data, block.first, cleanup.length = size, index, end - size
        size = end
    return len(blocks), size


@routine
def _write_segment(grid: Grid, scratch: _Scratch, out: Array, start: int) -> int:
    """Returns where it ends."""
    samples, exponents, _, _, quads, known, words, packed, vlc = scratch
    modelling.describe(exponents, grid, quads)

    count = packing.merge(words, codewords.list_vlc(quads, grid, known, words))
    vlc_size, vlc_unused = packing.stuff(packed, packing.pack(words, count, 0, packed), 0x8F, 0x7F, vlc, 0)

    count = packing.merge(words, codewords.list_magsgn(samples, quads, grid, known, words))
    suffix, _ = packing.stuff(packed, packing.pack(words, count, -1, packed), 0xFE, 0, out, start)
    if suffix > start and out[u(suffix - 1)] == 0xFF:  # a decoder supplies it
        suffix -= 1

    end, mel_byte, mel_unused = mel_encoder.write_runs(
        words, mel_encoder.list_runs(quads, grid, words), out, suffix
    )

    # F.4: the MEL stream's last bits share the VLC stream's last byte, if they agree where both are in use.
    vlc_byte = i64(vlc[u(vlc_size - 1)])
    shared, mel_mask, vlc_mask = mel_byte | vlc_byte, 0xFF << mel_unused & 0xFF, 0xFF >> vlc_unused
    agree = not (shared ^ mel_byte) & mel_mask and not (shared ^ vlc_byte) & vlc_mask
    if vlc_unused and agree and shared != 0xFF:
        vlc[u(vlc_size - 1)] = shared
    elif mel_mask:
        out[u(end)], end = mel_byte, end + 1
    for i in range(vlc_size):
        out[u(end + i)] = vlc[u(vlc_size - 1 - i)]
    end += vlc_size

    out[u(end - 1)] = (end - suffix) >> 4
    out[u(end - 2)] = out[u(end - 2)] & 0xF0 | (end - suffix) & 0x0F
    return end
