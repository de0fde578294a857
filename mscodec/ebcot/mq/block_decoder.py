"""Tier 1, decoding: the bytes of every code-block back into coefficients (T.800 Annex D)."""

from typing import Any, NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, kernel, routine, u
from mscodec.support.threads import parallel_map

from ..batches import Spares, batches
from ..tables import MAX_BLOCK_SAMPLES, Mode, as_integers
from . import arithmetic, decoding_passes, quantiser
from .contexts import CLEANUP, CONTEXT_COUNT, PROPAGATION, REFINEMENT, UNIFORM
from .segments import ends_segment, is_raw

_RESET, _CAUSAL, _SEGMENT_MARKS = int(Mode.RESET), int(Mode.CAUSAL), int(Mode.SEGMENT_MARKS)
# No block has more decisions than this has pairs of bytes, so a longer segment's tail is never read.
_LONGEST_SEGMENT = 3 * 32 * 2 * MAX_BLOCK_SAMPLES


class _Scratch(NamedTuple):
    state: Array
    doubled: Array
    contexts: Array
    words: Array
    queue: Array
    segment: Array


def _new_scratch() -> _Scratch:
    return _Scratch(
        state=np.empty(decoding_passes.MAX_WORDS, np.int64),
        doubled=np.empty(MAX_BLOCK_SAMPLES, np.int32),
        contexts=np.empty(CONTEXT_COUNT, np.int64),
        words=np.empty(_LONGEST_SEGMENT // 4 + 3, np.int64),
        queue=np.empty(MAX_BLOCK_SAMPLES + 1, np.int16),
        segment=np.empty(_LONGEST_SEGMENT, np.uint8),
    )


_SPARE = Spares(_new_scratch)


def decode_blocks(
    data: Array,
    chunks: Array,
    bands: Array,
    blocks: Array,
    coefficients: Array,
    pull: float = 0.0,
    threads: int = 1,
) -> bool:
    """Decodes each block's wanted passes into a flat array of 32-bit coefficients.

    Returns False if a segmentation symbol (D.5) was wrong. Tier 2 has checked that every chunk
    lies inside `data`, and that no block has more passes than its planes allow.
    """

    def decode(batch: Array) -> bool:
        scratch = _SPARE.take()
        intact = _decode(data, chunks, bands, batch, pull, scratch, as_integers(coefficients))
        _SPARE.give_back(scratch)
        return intact

    return all(parallel_map(decode, batches(blocks.compress(blocks["wanted"] > 0), threads), threads))


@kernel
def _decode(
    data: Array,
    chunks: Array,
    bands: Array,
    blocks: Array,
    pull: float,
    scratch: _Scratch,
    coefficients: Array,
) -> bool:
    intact = True
    for index in range(len(blocks)):
        block = blocks[index]
        intact &= _decode_block(data, chunks, bands[block.band], block, scratch)
        quantiser.dequantise(scratch.doubled, bands[block.band], block, pull, coefficients)
    return intact


@routine
def _decode_block(data: Array, chunks: Array, band: Any, row: Any, scratch: _Scratch) -> bool:
    state, doubled, contexts, words, queue, segment = scratch
    width, height, modes = i64(row.width), i64(row.height), i64(band.modes)
    upward = 0 if modes & _CAUSAL else -1
    block = decoding_passes.Block(
        state, doubled, contexts, words, queue, width, height, i64(band.orientation), upward
    )
    for i in range((width + 2) * ((height + 3) // 4 + 2)):
        state[u(i)] = 0
    for i in range(width * height):
        doubled[u(i)] = 0

    chunk, registers, intact = row.first, (0, 0, 0, 0), True
    for index in range(row.wanted):
        if index == 0 or modes & _RESET:
            arithmetic.reset_contexts(contexts)
        if index == 0 or ends_segment(modes, index - 1):
            chunk, length = _join_segment(data, chunks, chunk, modes, index, row.wanted, segment)
            registers = arithmetic.start_decoder(segment, length, words)

        plane, kind = row.planes - 1 - (index + CLEANUP) // 3, (index + CLEANUP) % 3
        if kind == REFINEMENT:
            registers = decoding_passes.refine(block, plane, is_raw(modes, index), registers)
        elif kind == PROPAGATION and is_raw(modes, index):
            registers = decoding_passes.propagate_raw(block, plane, registers)
        elif kind == PROPAGATION:
            registers = decoding_passes.propagate(block, plane, registers)
        else:
            registers = decoding_passes.clean_up(block, plane, registers)
            for position in range(4 if modes & _SEGMENT_MARKS else 0):  # 1010
                bit, registers = arithmetic.decode(contexts, UNIFORM, words, registers)
                # Encoders that only estimate where to cut, as OpenJPEG does, may spoil the last one.
                intact &= bit != position % 2 or index >= row.wanted - 3
    return intact


@routine
def _join_segment(
    data: Array, chunks: Array, chunk: int, modes: int, index: int, wanted: int, segment: Array
) -> tuple[int, int]:
    """Collects the segment that starts with pass `index`; returns the next chunk, and the length."""
    length = 0
    while True:
        piece = chunks[chunk]
        start, count = piece.start, min(piece.length, len(segment) - length)
        for i in range(count):
            segment[u(length + i)] = data[u(start + i)]
        length, index, chunk = length + count, index + piece.passes, i64(piece.next)
        if index >= wanted or ends_segment(modes, index - 1):
            return chunk, length
