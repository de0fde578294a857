"""Tier 1, decoding: the bytes of every HT code-block back into coefficients (T.814 clause 7).

    cleanup segment -> unstuffing -> mel_decoder, vlc_decoder -> magsgn_decoder -> dequantiser

Most blocks have only that one segment. The others get a kernel of their own, which chooses among
their HT sets and adds the `refinement` passes, and which most files never need to have compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from ...base import Array
from ...base.threads import parallel_map
from ...errors import DamagedFileError, UnsupportedError
from ...jit import i64, inline, kernel, routine
from ...jit.bitfields import LANES
from ..batches import Spares, batches
from ..tables import MAX_BLOCK_SAMPLES, MAX_PLANES, Mode, as_integers
from . import magsgn_decoder, mel_decoder, refinement, vlc_decoder
from .dequantiser import dequantise
from .unstuffing import SLACK, copy_backwards, copy_forwards, unstuff_backwards, unstuff_forwards

_CAUSAL = int(Mode.CAUSAL)
_LONGEST_CLEANUP, _LONGEST_SUFFIX, _LONGEST_REFINEMENT = 65534, 4079, 2046  # bytes (7.1.1)
_LONGEST_SIDE, _MOST_QUADS = 1024, MAX_BLOCK_SAMPLES // 4

_DONE, _BAD_LENGTH, _RAN_OUT, _TOO_LARGE, _TOO_DEEP = range(5)
_FAULTS = {
    _BAD_LENGTH: (DamagedFileError, "has a segment of an impossible length (T.814 7.1.1)"),
    _RAN_OUT: (DamagedFileError, "needs more bits than it has (T.814 7.1.2, 7.1.4)"),
    _TOO_LARGE: (DamagedFileError, "has a magnitude beyond its subband's bit-planes (T.814 7.6)"),
    _TOO_DEEP: (UnsupportedError, f"has more than {MAX_PLANES - 1} bit-planes"),
}


class _Scratch(NamedTuple):
    """Each array is large enough for whatever any bytes may say, so the stages test no index."""

    raw: Array
    stream: Array
    mel: Array
    symbols: Array
    above: Array
    quads: Array
    edges: Array
    doubled: Array


def _new_scratch() -> _Scratch:
    return _Scratch(
        raw=np.zeros(_LONGEST_CLEANUP + SLACK, np.uint8),
        stream=np.zeros(_LONGEST_CLEANUP + SLACK, np.uint8),
        mel=np.zeros(1, mel_decoder.MEL),
        symbols=np.zeros(2 * _MOST_QUADS + mel_decoder.LONGEST_RUN, np.uint8),
        above=np.zeros(_LONGEST_SIDE // 2 + LANES, np.int32),
        quads=np.zeros(_MOST_QUADS + (_LONGEST_SIDE // 2 + 2) * LANES, np.int32),
        edges=np.zeros(magsgn_decoder.EDGES_SIZE, np.int32),
        doubled=np.zeros((2 * _LONGEST_SIDE + 1) * LANES, np.int32),
    )


_SPARE = Spares(_new_scratch)


def decode_blocks(
    data: Array, chunks: Array, bands: Array, blocks: Array, coefficients: Array,
    pull: float = 0.0, threads: int = 1,
) -> None:  # fmt: skip
    """Decodes each block's wanted passes into a flat array of zeros.

    Tier 2 has checked that every chunk lies inside `data`, and that no block has more passes than
    its planes allow.
    """

    def decode(batch: Array) -> None:
        decoder = _decode_cleanups if np.array_equal(batch["first"], batch["last"]) else _decode_sets
        scratch = _SPARE.take()
        status = decoder(data, chunks, bands, batch, pull, scratch, as_integers(coefficients))
        _SPARE.give_back(scratch)
        if status != _DONE:
            error, fault = _FAULTS[status]
            raise error(f"an HT code-block {fault}")

    parallel_map(decode, batches(blocks.compress(blocks["wanted"] > 0), threads), threads)


@kernel
def _decode_cleanups(
    data: Array,
    chunks: Array,
    bands: Array,
    blocks: Array,
    pull: float,
    scratch: _Scratch,
    coefficients: Array,
) -> int:
    """For blocks of one chunk: a cleanup pass, or placeholders without bytes."""
    for index in range(len(blocks)):
        block = blocks[index]
        band, chunk = bands[block.band], chunks[block.first]
        if chunk.length:
            status = _clean_up(data, chunk, band, block, block.planes - 1 - block.wanted // 3, scratch)
            if status != _DONE:
                return status
            dequantise(scratch.doubled, band, block, pull, coefficients)
    return _DONE


@kernel
def _decode_sets(
    data: Array,
    chunks: Array,
    bands: Array,
    blocks: Array,
    pull: float,
    scratch: _Scratch,
    coefficients: Array,
) -> int:
    for index in range(len(blocks)):
        block = blocks[index]
        band = bands[block.band]
        cleanup, skipped = _last_set(chunks, block)
        if cleanup < 0:
            continue
        plane, later = block.planes - 1 - skipped, min(block.wanted - 3 * skipped - 1, 2)
        status = _clean_up(data, chunks[cleanup], band, block, plane, scratch)
        if status == _DONE and later:
            status = _refine(data, chunks, i64(chunks[cleanup].next), later, band, block, plane - 1, scratch)
        if status != _DONE:
            return status
        dequantise(scratch.doubled, band, block, pull, coefficients)
    return _DONE


@inline
def _last_set(chunks: Array, block: Any) -> tuple[int, int]:
    """Each HT set replaces those before it, unless it is empty (B.3).

    Returns the chunk of the last cleanup pass that has bytes, or -1, and the bit-planes before it.
    """
    found, chunk, passes = (-1, 0), i64(block.first), 0
    while passes < block.wanted:
        passes += chunks[chunk].passes
        if passes % 3 == 1 and chunks[chunk].length:
            found = chunk, passes // 3
        chunk = i64(chunks[chunk].next)
    return found


@routine
def _clean_up(data: Array, chunk: Any, band: Any, block: Any, plane: int, scratch: _Scratch) -> int:
    raw, stream, mel, symbols, above, quads, edges, doubled = scratch
    across, down, end = (block.width + 1) // 2, (block.height + 1) // 2, chunk.start + chunk.length
    if not 2 <= chunk.length <= _LONGEST_CLEANUP:
        return _BAD_LENGTH
    suffix = i64(data[end - 1]) << 4 | data[end - 2] & 0x0F
    if not 2 <= suffix <= min(chunk.length, _LONGEST_SUFFIX):
        return _BAD_LENGTH

    # The suffix holds MEL forwards and VLC backwards.
    mel_decoder.start(mel[0], end - suffix, end)
    copy_backwards(data, end - suffix, suffix - 1, raw, 1)
    raw[1] |= 0x0F
    count = unstuff_backwards(raw, suffix - 1, stream)
    if vlc_decoder.read_quads(data, mel[0], symbols, stream, across, down, above, quads) > count:
        return _RAN_OUT

    prefix = chunk.length - suffix
    copy_forwards(data, chunk.start, prefix, raw, 1)
    raw[1 + prefix] = 0xFF  # which the encoder may leave out
    count = unstuff_forwards(raw, prefix + 1, stream)
    taken, bound = magsgn_decoder.read_samples(stream, quads, across, down, plane, edges, doubled)
    if taken > count:
        return _RAN_OUT
    # Magnitudes reach 2 ** (bound - 1), but not 2 ** band.max_planes.
    if bound + plane > band.max_planes + 1:
        return _TOO_LARGE
    return _TOO_DEEP if min(bound + plane, band.max_planes) > MAX_PLANES else _DONE


@routine
def _refine(
    data: Array, chunks: Array, chunk: int, passes: int, band: Any, block: Any, plane: int, scratch: _Scratch
) -> int:
    """The refinement segment of one or two passes, which may have come in a chunk each."""
    raw, stream, doubled = scratch.raw, scratch.stream, scratch.doubled
    width, height, head = i64(block.width), i64(block.height), chunks[chunk]
    tail_start = tail_length = 0
    if head.passes < passes:
        tail_start, tail_length = chunks[head.next].start, chunks[head.next].length
    length = head.length + tail_length
    if length > _LONGEST_REFINEMENT:
        return _BAD_LENGTH
    if length and passes == 2:
        copy_backwards(data, tail_start, tail_length, raw, 1)
        copy_backwards(data, head.start, head.length, raw, 1 + tail_length)
        refinement.refine(stream, unstuff_backwards(raw, length, stream), width, height, plane, doubled)
    if length:
        copy_forwards(data, head.start, head.length, raw, 1)
        copy_forwards(data, tail_start, tail_length, raw, 1 + head.length)
        count, is_causal = unstuff_forwards(raw, length, stream), band.modes & _CAUSAL != 0
        refinement.propagate(stream, count, width, height, plane, is_causal, doubled)
    return _DONE
