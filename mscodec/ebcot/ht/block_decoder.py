"""Tier 1, decoding: the bytes of every HT code-block back into coefficients (T.814 clause 7).

    cleanup segment -> unstuffing -> mel_decoder, vlc_decoder -> magsgn_decoder -> dequantiser

Few files have the `refinement` passes, so only those compile them.
"""

from typing import Any, NamedTuple

import numpy as np

from mscodec.errors import DamagedFileError, UnsupportedError
from mscodec.support import Array
from mscodec.support.geometry import ceil_div
from mscodec.support.jit import i64, inline, kernel, routine
from mscodec.support.jit.bitfields import LANES
from mscodec.support.memory import aligned
from mscodec.support.threads import parallel_map, worth

from ..batches import Spares
from ..tables import MAX_BLOCK_SAMPLES, MAX_PLANES, Mode, as_integers
from . import magsgn_decoder, mel_decoder, refinement
from .dequantiser import dequantise
from .unstuffing import SLACK, copy_backwards, copy_forwards, unstuff_backwards, unstuff_forwards
from .vlc_decoder import TILE, Lanes, read_quads

_CAUSAL = int(Mode.CAUSAL)
_LONGEST_CLEANUP, _LONGEST_SUFFIX, _LONGEST_REFINEMENT = 65534, 4079, 2046  # bytes (7.1.1)
_LONGEST_SIDE = 1024
_VLC_ROOM, _MEL_ROOM = _LONGEST_SUFFIX + 1 + SLACK, MAX_BLOCK_SAMPLES // 16  # bytes for each lane
_FIRST_VLC_BIT = 4  # those before it belong to the suffix's length
_JOBS_PER_THREAD = 4  # so that one that starts late does less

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
    edges: Array
    doubled: Array


def _new_scratch() -> tuple[Lanes, _Scratch]:
    across, down, position, limit, used = aligned(5 * LANES, np.uint32).reshape(5, LANES)
    lanes = Lanes(
        across,
        down,
        position,
        limit,
        used,
        mel=np.zeros(LANES, mel_decoder.MEL),
        stream=aligned(LANES * _VLC_ROOM, np.uint8),
        symbols=aligned(LANES * _MEL_ROOM, np.uint8),
        row=aligned(LANES * (_LONGEST_SIDE // 2 + LANES + 1), np.uint32),
        spare=aligned(2 * TILE, np.uint32),
        quads=aligned(TILE * _LONGEST_SIDE // 2, np.uint32),
    )
    return lanes, _Scratch(
        raw=aligned(_LONGEST_CLEANUP + SLACK, np.uint8),
        stream=aligned(_LONGEST_CLEANUP + SLACK, np.uint8),
        edges=aligned(magsgn_decoder.EDGES_SIZE, np.int32),
        doubled=aligned((2 * _LONGEST_SIDE + 1) * LANES, np.int32),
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
    # Blocks that share a vector all take as long as the largest, so those of a size go together.
    blocks = blocks.take(np.lexsort((-blocks["height"], -blocks["width"])))
    _choose_sets(chunks, blocks)
    blocks = blocks.compress(blocks["wanted"] > 0)
    if not len(blocks):
        return
    refining = True if blocks["wanted"].max() > 1 else None

    def decode(groups: Array) -> None:
        scratch = _SPARE.take()
        status = _decode(
            data, chunks, bands, blocks, groups, pull, refining, *scratch, as_integers(coefficients)
        )
        _SPARE.give_back(scratch)
        if status != _DONE:
            error, fault = _FAULTS[status]
            raise error(f"an HT code-block {fault}")

    groups = _groups(blocks)
    threads = worth(threads, int(np.dot(blocks["width"].astype(np.int64), blocks["height"])))
    jobs = min(_JOBS_PER_THREAD * threads, len(groups)) if threads > 1 else 1
    parallel_map(decode, [groups[job::jobs].copy() for job in range(jobs)], threads)


def _groups(blocks: Array) -> Array:
    """Splits the blocks into runs that can be decoded side by side, because they are equally many tiles
    wide.

    Returns each run's start and stop.
    """
    tiles = ceil_div(blocks["width"], 2 * LANES)
    place_among_alike = np.arange(len(blocks)) - np.searchsorted(-tiles, -tiles)
    starts = np.flatnonzero(place_among_alike % LANES == 0)
    return np.column_stack([starts, np.append(starts[1:], len(blocks))])


@kernel
def _choose_sets(chunks: Array, blocks: Array) -> None:
    """Leaves each block with one HT set: the last that has bytes, which replaces all before it (B.3).

    `first` becomes the chunk of its cleanup pass, `wanted` its passes, and `planes` those from that pass on.
    """
    for index in range(len(blocks)):
        block = blocks[index]
        chunk, planes, wanted, passes = i64(block.first), i64(block.planes), i64(block.wanted), 0
        block.wanted = 0
        while passes < wanted:
            passes += chunks[chunk].passes
            if passes % 3 == 1 and chunks[chunk].length:
                block.first, block.planes = chunk, planes - passes // 3
                block.wanted = min(wanted - passes + 1, 3)
            chunk = i64(chunks[chunk].next)


@kernel
def _decode(
    data: Array, chunks: Array, bands: Array, blocks: Array, groups: Array, pull: float,
    refining: bool | None, lanes: Lanes, scratch: _Scratch, coefficients: Array,
) -> int:  # fmt: skip
    """Returns a status. If `refining` is None, numba drops the code that depends on it."""
    for index in range(len(groups)):
        group = blocks[groups[index, 0] : groups[index, 1]]
        status = _read_suffixes(data, chunks, group, lanes, scratch.raw)
        if status != _DONE:
            return status
        for lane in range(len(group)):
            block = group[lane]
            band = bands[block.band]
            status = _read_prefix(data, chunks[block.first], band, block, lanes.quads, lane, scratch)
            if refining is not None and status == _DONE and block.wanted > 1:
                status = _refine(data, chunks, band, block, scratch)
            if status != _DONE:
                return status
            dequantise(scratch.doubled, band, block, pull, coefficients)
    return _DONE


@inline
def _suffix_length(data: Array, end: int) -> int:
    return i64(data[end - 1]) << 4 | data[end - 2] & 0x0F


@routine
def _read_suffixes(data: Array, chunks: Array, group: Array, lanes: Lanes, raw: Array) -> int:
    """The end of a cleanup segment holds MEL forwards and VLC backwards."""
    for i in range(len(lanes.symbols)):
        lanes.symbols[i] = 0
    for lane in range(LANES):
        lanes.down[lane] = 0
        lanes.position[lane], lanes.used[lane] = 8 * lane * _VLC_ROOM + _FIRST_VLC_BIT, 8 * lane * _MEL_ROOM
    across = down = 0
    for lane in range(len(group)):
        block = group[lane]
        length = chunks[block.first].length
        end = chunks[block.first].start + length
        suffix = _suffix_length(data, end) if 2 <= length <= _LONGEST_CLEANUP else 0
        if not 2 <= suffix <= min(length, _LONGEST_SUFFIX):
            return _BAD_LENGTH
        mel_decoder.start(lanes.mel[lane], end - suffix, end, i64(lanes.used[lane]))
        copy_backwards(data, end - suffix, suffix - 1, raw, 1)
        raw[1] |= 0x0F
        lanes.limit[lane] = unstuff_backwards(raw, suffix - 1, lanes.stream, 8 * lane * _VLC_ROOM)
        lanes.across[lane], lanes.down[lane] = (block.width + 1) // 2, (block.height + 1) // 2
        across, down = max(across, i64(lanes.across[lane])), max(down, i64(lanes.down[lane]))
    read_quads(data, lanes, across, down)
    for lane in range(len(group)):
        if lanes.position[lane] > lanes.limit[lane]:
            return _RAN_OUT
    return _DONE


@routine
def _read_prefix(
    data: Array, chunk: Any, band: Any, block: Any, quads: Array, lane: int, scratch: _Scratch
) -> int:
    """The rest of it holds MagSgn."""
    raw, stream, edges, doubled = scratch
    prefix, plane = chunk.length - _suffix_length(data, chunk.start + chunk.length), block.planes - 1
    copy_forwards(data, chunk.start, prefix, raw, 1)
    raw[1 + prefix] = 0xFF  # which the encoder may leave out
    count = unstuff_forwards(raw, prefix + 1, stream, 0)
    across, down = (block.width + 1) // 2, (block.height + 1) // 2
    taken, bound = magsgn_decoder.read_samples(
        stream, quads, lane * LANES, across, down, plane, edges, doubled
    )
    if taken > count:
        return _RAN_OUT
    # Magnitudes reach 2 ** (bound - 1), but not 2 ** band.max_planes.
    if bound + plane > band.max_planes + 1:
        return _TOO_LARGE
    return _TOO_DEEP if min(bound + plane, band.max_planes) > MAX_PLANES else _DONE


@routine
def _refine(data: Array, chunks: Array, band: Any, block: Any, scratch: _Scratch) -> int:
    """The refinement segment of one or two passes, which may have come in a chunk each."""
    raw, stream, doubled = scratch.raw, scratch.stream, scratch.doubled
    width, height, plane = i64(block.width), i64(block.height), block.planes - 2
    head, passes = chunks[chunks[block.first].next], block.wanted - 1
    tail_start = tail_length = 0
    if head.passes < passes:
        tail_start, tail_length = chunks[head.next].start, chunks[head.next].length
    length = head.length + tail_length
    if length > _LONGEST_REFINEMENT:
        return _BAD_LENGTH
    if length and passes == 2:
        copy_backwards(data, tail_start, tail_length, raw, 1)
        copy_backwards(data, head.start, head.length, raw, 1 + tail_length)
        refinement.refine(stream, unstuff_backwards(raw, length, stream, 0), width, height, plane, doubled)
    if length:
        copy_forwards(data, head.start, head.length, raw, 1)
        copy_forwards(data, tail_start, tail_length, raw, 1 + head.length)
        count, is_causal = unstuff_forwards(raw, length, stream, 0), band.modes & _CAUSAL != 0
        refinement.propagate(stream, count, width, height, plane, is_causal, doubled)
    return _DONE
