"""Tier 1, encoding: every code-block into bytes, with a length and a gain for each pass (T.800 Annex D)."""

from typing import Any, NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, kernel, routine, u
from mscodec.support.threads import parallel_map

from ..batches import Spares, batches
from ..tables import MAX_PASSES, PASS, CodedBlocks, as_integers
from . import arithmetic, onsets, passes, quantiser
from .contexts import CLEANUP, CONTEXT_COUNT

# A symbol costs at most 15 bits, and a byte holds at least 7.
_WORST_BLOCK_BYTES = 3 * passes.MAX_SYMBOLS * 32


class _Scratch(NamedTuple):
    values: Array
    exact: Array
    work: Array
    tokens: Array
    symbols: Array
    contexts: Array
    marks: Array
    out: Array


def encode_blocks(
    coefficients: Array, bands: Array, blocks: Array, *, gains: bool, pull: float = 0.0, threads: int = 1
) -> CodedBlocks:
    """Codes `blocks` from a flat int32 or float32 array. The bytes do not depend on `threads`.

    `gains` asks for the distortion figures that rate control needs. `pull`, in steps, is how far
    short of an interval's middle the decoder will reconstruct.
    """
    blocks = blocks.copy()

    def code(batch: Array) -> list[CodedBlocks]:
        scratch, pieces = _SPARE.take(), []
        while len(batch):
            samples = int(np.dot(batch["width"].astype(int), batch["height"]))
            data, cuts = np.empty(samples + 32768, np.uint8), np.empty(32 * len(batch) + MAX_PASSES, PASS)
            done, size, count = _encode(
                as_integers(coefficients), bands, batch, gains, pull, scratch, data, cuts
            )
            pieces.append(CodedBlocks(batch[:done], cuts[:count].copy(), data[:size].copy()))
            batch = batch[done:]
        _SPARE.give_back(scratch)
        return pieces

    results = parallel_map(code, batches(blocks, threads), threads)
    return CodedBlocks.join([piece for result in results for piece in result])


def _new_scratch() -> _Scratch:
    return _Scratch(
        values=np.empty(onsets.MAX_SPAN, np.int32),
        exact=np.empty(onsets.MAX_SPAN, np.float32),
        work=np.empty(onsets.WORK_SIZE, np.uint8),
        tokens=np.empty(onsets.MAX_SPAN, np.uint16),
        symbols=np.empty(passes.MAX_SYMBOLS, np.uint8),
        contexts=np.empty(CONTEXT_COUNT, np.int64),
        marks=np.empty((MAX_PASSES, 4), np.int64),
        out=np.empty(_WORST_BLOCK_BYTES, np.uint8),
    )


_SPARE = Spares(_new_scratch)


@kernel
def _encode(
    coefficients: Array,
    bands: Array,
    blocks: Array,
    gains: bool,
    pull: float,
    scratch: _Scratch,
    data: Array,
    cuts: Array,
) -> tuple[int, int, int]:
    """Codes blocks until `data` or `cuts` is full; returns the blocks done, and the bytes and passes used."""
    size = count = 0
    for index in range(len(blocks)):
        block = blocks[index]
        if count + MAX_PASSES > len(cuts):
            return index, size, count
        length = _encode_block(coefficients, bands[block.band], block, gains, pull, scratch, cuts[count:])
        if size + length > len(data):
            return index, size, count
        out = scratch.out
        for i in range(length):
            data[u(size + i)] = out[u(1 + i)]
        block.data, block.first = size, count
        size, count = size + length, count + block.passes
    return len(blocks), size, count


@routine
def _encode_block(
    coefficients: Array, band: Any, block: Any, gains: bool, pull: float, scratch: _Scratch, cuts: Array
) -> int:
    """Returns the number of bytes, which start at `scratch.out[1]`."""
    values, exact, work, tokens, symbols, contexts, marks, out = scratch
    stride, span = onsets.scan_shape(i64(block.width), i64(block.height))
    onsets.mark_rows(work, i64(block.width), i64(block.height))
    quantiser.gather(coefficients, band, block, values)
    if band.step:
        planes = quantiser.quantise(values, exact, work, stride, span, band.step, pull)
    else:
        planes = quantiser.take_integers(values, exact, span)
    block.planes, block.passes = planes, max(3 * planes - 2, 0)
    if planes == 0:
        return 0
    onsets.prepare(work, values, stride, span, planes, i64(band.orientation))

    arithmetic.reset_contexts(contexts)
    registers, out[0] = arithmetic.ENCODER_START, 0
    for plane in range(planes - 1, -1, -1):
        start = 3 * (planes - 1 - plane)
        passes.make_tokens(work, values, span, plane, planes, tokens)
        half = 0.0 if plane == 0 and band.step == 0 else 0.5
        gain = (0.0, 0.0, 0.0)
        if gains:
            gain = quantiser.plane_gains(work, values, exact, span, plane, start, pull, half)
        for time in range(max(start, CLEANUP), start + 3):
            if time - start == CLEANUP:
                count = passes.list_cleanup(work, tokens, span, time, symbols)
            else:
                count = passes.list_pass(tokens, span, time - start, symbols)
            if time - start == CLEANUP and 2 * count < span:  # mostly runs
                registers = arithmetic.encode_skewed(symbols, count, contexts, out, registers)
            else:
                registers = arithmetic.encode(symbols, count, contexts, out, registers)
            arithmetic.bookmark(marks, time - CLEANUP, out, registers)
            cuts[time - CLEANUP].gain = gain[time - start]

    length = arithmetic.flush(out, registers)
    for index in range(block.passes - 1, -1, -1):
        length = arithmetic.shortest_prefix(marks[index], out, length)
        cuts[index].length = length
    return cuts[block.passes - 1].length
