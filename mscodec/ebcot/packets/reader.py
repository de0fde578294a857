"""Tier 2, decoding: finds each block's bytes in a tile's packets (T.800 B.9, B.10, A.8; T.814 B).

This is where a file's claims meet the kernels, so every count and length is checked here.
"""

from typing import Any

import numpy as np

from mscodec.errors import DamagedFileError, TruncatedFileError, UnsupportedError
from mscodec.support import Array
from mscodec.support.jit import i64, kernel, routine
from mscodec.support.jit.intrinsics import leading_zeros

from ..mq.segments import ends_segment
from ..tables import CHUNK, HT_BLOCK, MAX_PLANES, MQ_BLOCK, NODE, UNDECIDED, Mode, Partition
from . import bits, tagtree

_DONE, _CHUNKS_FULL, _CUT, _TOO_DEEP, _TOO_MANY_PASSES, _TOO_LONG, _NO_EPH, _NO_CLEANUP = range(8)
_FAULTS = {
    _CUT: (TruncatedFileError, "the data ends inside it"),
    _TOO_DEEP: (UnsupportedError, f"a code-block has more than {MAX_PLANES} bit-planes"),
    _TOO_MANY_PASSES: (DamagedFileError, "a code-block has more passes than its bit-planes allow (B.10.6)"),
    _TOO_LONG: (DamagedFileError, "a code-block's length has more than 32 bits (B.10.7)"),
    _NO_EPH: (DamagedFileError, "its header does not end with the EPH marker that COD promises (A.8.2)"),
    _NO_CLEANUP: (DamagedFileError, "an HT code-block's first bytes are no cleanup pass (T.814 B.3)"),
}
_SOP, _EPH = 0x91, 0x92
_HT, _MIXED = int(Mode.HT), int(Mode.MIXED)
_FIRST_LENGTH_BITS = 3
_SIGPROP = 1  # its place among the three passes of an HT set


def read_packets(
    packets: Array, partition: Partition, bands: Array, body: Array, headers: Array | None,
    *, eph: bool, layers: int, partial: bool,
) -> Array:  # fmt: skip
    """Fills in the partition's blocks, wanting their passes in the first `layers`; returns their chunks.

    `headers` holds the packet headers if PPM or PPT moved them out of `body`.
    """
    blocks = partition.blocks
    capacity = len(blocks) + 16
    while True:
        blocks["passes"] = blocks["wanted"] = 0
        blocks["coder"] = UNDECIDED
        chunks = np.empty(capacity, CHUNK)
        cursors = np.repeat(bits.new_cursor(), 1 if headers is None else 2)
        status, index, count = _read(
            packets, partition.precincts, partition.groups, bands, blocks,
            body if headers is None else headers, body,
            eph, layers, np.zeros(2 * partition.nodes, NODE), cursors, chunks,
        )  # fmt: skip
        if status != _CHUNKS_FULL:
            break
        capacity *= 4
    if status != _DONE and not (partial and status == _CUT):
        error, rule = _FAULTS[status]
        raise error(f"packet {index}: {rule}")
    return chunks[:count]


@kernel
def _read(
    packets: Array, precincts: Array, groups: Array, bands: Array, blocks: Array, headers: Array, body: Array,
    eph: bool, layers: int, nodes: Array, cursors: Array, chunks: Array,
) -> tuple[int, int, int]:  # fmt: skip
    """Returns a status, the packet it concerns, and the number of chunks."""
    cursor, body_cursor = cursors[0], cursors[len(cursors) - 1]  # the same one, unless headers are packed
    count = 0
    for index in range(len(packets)):
        precinct, layer = precincts[packets[index].precinct], i64(packets[index].layer)
        if _is_marker(body, body_cursor.at, _SOP):
            body_cursor.at += 6
        if cursor.at == len(headers):  # a tile may leave out its last packets (B.11)
            break

        announced, status = count, _DONE
        for g in range(precinct.groups if bits.get(cursor, headers, 1) else 0):
            group = groups[precinct.first_group + g]
            if status == _DONE:
                status, announced = _read_group(
                    group, layer, bands, blocks, nodes, cursor, headers, chunks, announced
                )
        bits.finish_reading(cursor)
        if cursor.overrun or cursor.at + 2 * eph > len(headers):
            return _CUT, index, count
        if status != _DONE:
            return status, index, count
        if _is_marker(headers, cursor.at, _EPH):
            cursor.at += 2
        elif eph:
            return _NO_EPH, index, count

        while count < announced:
            chunk = chunks[count]
            chunk.start = body_cursor.at
            body_cursor.at += chunk.length
            if body_cursor.at > len(body):
                return _CUT, index, count
            if layer < layers:
                _link(blocks[chunk.block], chunks, count)
            count += 1
    return _DONE, 0, count


@routine
def _is_marker(data: Array, at: int, code: int) -> bool:
    return at + 1 < len(data) and data[at] == 0xFF and data[at + 1] == code


@routine
def _link(block: Any, chunks: Array, index: int) -> None:
    if block.wanted:
        chunks[block.last].next = index
    else:
        block.first = index
    block.last = index
    block.wanted += chunks[index].passes


@routine
def _read_group(
    group: Any, layer: int, bands: Array, blocks: Array, nodes: Array, cursor: Any, data: Array,
    chunks: Array, count: int,
) -> tuple[int, int]:  # fmt: skip
    """B.10.8; returns a status and the new number of chunks."""
    across, down = i64(group.across), i64(group.down)
    for leaf in range(across * down):
        block = blocks[group.first_block + leaf]
        band = bands[block.band]
        if block.passes:
            if not bits.get(cursor, data, 1):
                continue
        elif tagtree.decode(nodes, group.first_node, across, down, leaf, layer + 1, cursor, data) > layer:
            continue
        else:
            most, tree = i64(band.max_planes), group.first_node + len(nodes) // 2
            block.planes = most - tagtree.decode(nodes, tree, across, down, leaf, most, cursor, data)
            block.length_bits = _FIRST_LENGTH_BITS
        total = block.passes + _read_pass_count(cursor, data)
        while block.length_bits <= 32 and bits.get(cursor, data, 1):
            block.length_bits += 1
        if block.planes > MAX_PLANES:
            return _TOO_DEEP, count
        if total > 3 * block.planes - 2:
            return _TOO_MANY_PASSES, count
        if block.length_bits > 32:
            return _TOO_LONG, count

        modes = i64(band.modes)
        while block.passes < total:  # a length for each segment (B.10.7.2)
            if count == len(chunks):
                return _CHUNKS_FULL, count
            if modes & _HT and block.coder == UNDECIDED:
                added, length = _read_undecided(block, modes, total, cursor, data)
                if length and block.coder == UNDECIDED:
                    return _NO_CLEANUP, count
            else:
                added = _segment_passes(block, modes, total)
                length = bits.get(cursor, data, _length_bits(block, added))
            chunk = chunks[count]
            chunk.length, chunk.passes, chunk.block = length, added, group.first_block + leaf
            block.passes += added
            count += 1
    return _DONE, count


@routine
def _length_bits(block: Any, passes: int) -> int:
    """B-19."""
    return i64(block.length_bits) + 63 - leading_zeros(passes)


@routine
def _segment_passes(block: Any, modes: int, total: int) -> int:
    """How many of the passes up to `total` belong to the block's next segment."""
    first = i64(block.passes)
    if block.coder == HT_BLOCK:  # only SigProp and MagRef share one (T.814 B.2)
        return min(2 if first % 3 == _SIGPROP else 1, total - first)
    last = first
    while last < total - 1 and not ends_segment(modes, last):
        last += 1
    return last + 1 - first


@routine
def _read_undecided(block: Any, modes: int, total: int, cursor: Any, data: Array) -> tuple[int, int]:
    """The passes and length of a segment of a block that has had no bytes yet (T.814 A.4, B.3).

    An HT block may begin with placeholder passes, which have none. If this packet holds its first
    true cleanup pass, that is the last one in it, and ends the segment. Otherwise the segment has all
    the new passes, so its length may have more bits; reading the shorter field first tells which.
    """
    added = total - block.passes
    to_cleanup = added - (total - 1) % 3
    length = width = 0
    if to_cleanup > 0:
        width = _length_bits(block, to_cleanup)
        length = bits.get(cursor, data, width)
        # Among MQ blocks, an HT block shows itself by a longer field than its length needs.
        is_marked = block.length_bits > _FIRST_LENGTH_BITS and length >> width - 1 == 0
        if length > 1 and (is_marked or not modes & _MIXED):
            block.coder = HT_BLOCK
            return to_cleanup, length
    more = _length_bits(block, added) - width
    length = length << more | bits.get(cursor, data, more)
    if length and modes & _MIXED:
        block.coder = MQ_BLOCK
    return added, length


@routine
def _read_pass_count(cursor: Any, data: Array) -> int:
    """Table B.4."""
    count = 1
    for width in (1, 1, 2, 5, 7):
        field = bits.get(cursor, data, width)
        count += field
        if field < (1 << width) - 1:
            break
    return count
