"""Tier 2, encoding: the chosen passes of each precinct's blocks as packets (T.800 B.9, B.10)."""

from typing import Any

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, kernel, routine, u
from mscodec.support.jit.intrinsics import leading_zeros

from ..tables import NODE, CodedBlocks, Mode, Partition
from . import bits, tagtree

_UNSET = 1 << 20  # above any layer or bit-plane count
_HT = int(Mode.HT)


def write_packets(
    packets: Array,
    partition: Partition,
    bands: Array,
    coded: CodedBlocks,
    cuts: Array,
    out: Array | None = None,
) -> Array:
    """Writes `packets` into `out`, or only measures them. Returns where each one's header and body end.

    `cuts[layer, block]` is the number of the block's passes in that layer and those before it.
    """
    nodes = np.zeros(2 * partition.nodes, NODE)
    nodes["value"] = _UNSET
    coded.blocks["length_bits"] = 3
    ends = np.empty((len(packets), 2), np.int64)
    out = np.empty(0, np.uint8) if out is None else out
    _write(
        packets, partition.precincts, partition.groups, bands, coded.blocks, coded.passes, coded.data,
        np.ascontiguousarray(cuts, np.int16), nodes, bits.new_cursor(), out, ends,
    )  # fmt: skip
    return ends


@kernel
def _write(
    packets: Array, precincts: Array, groups: Array, bands: Array, blocks: Array, passes: Array, data: Array,
    cuts: Array, nodes: Array, cursors: Array, out: Array, ends: Array,
) -> None:  # fmt: skip
    for index in range(len(groups)):
        _plant_trees(groups[index], bands, blocks, cuts, nodes)
    cursor = cursors[0]
    for index in range(len(packets)):
        precinct, layer = precincts[packets[index].precinct], i64(packets[index].layer)
        first = last = 0
        if precinct.groups:  # a precinct's blocks are consecutive
            final = groups[precinct.first_group + precinct.groups - 1]
            first = groups[precinct.first_group].first_block
            last = final.first_block + final.across * final.down
        anything = False
        for b in range(first, last):
            anything |= cuts[layer, b] > _sent(cuts, layer, b)

        cursor.byte, cursor.left = 0, 8
        bits.put(cursor, out, i64(anything), 1)  # B.10.3
        for g in range(precinct.groups if anything else 0):
            _write_group(groups[precinct.first_group + g], layer, blocks, passes, cuts, nodes, cursor, out)
        bits.finish_writing(cursor, out)
        ends[index, 0] = cursor.at

        for b in range(first, last):
            start = _length(blocks[b], passes, _sent(cuts, layer, b))
            count = _length(blocks[b], passes, i64(cuts[layer, b])) - start
            source, target = blocks[b].data + start, cursor.at
            for i in range(count if len(out) else 0):
                out[u(target + i)] = data[u(source + i)]
            cursor.at += count
        ends[index, 1] = cursor.at


@routine
def _sent(cuts: Array, layer: int, block: int) -> int:
    return i64(cuts[layer - 1, block]) if layer else 0


@routine
def _length(block: Any, passes: Array, count: int) -> int:
    return i64(passes[block.first + count - 1].length) if count else 0


@routine
def _plant_trees(group: Any, bands: Array, blocks: Array, cuts: Array, nodes: Array) -> None:
    """Fills the two tag trees.

    One holds the first layer of each block (B.10.4), and the other its missing bit-planes (B.10.5).
    """
    across, down = i64(group.across), i64(group.down)
    for leaf in range(across * down):
        block = blocks[group.first_block + leaf]
        for layer in range(len(cuts)):
            if cuts[layer, group.first_block + leaf]:
                band = bands[block.band]
                # HT counts all that lie above its cleanup pass, and ours is in the last (T.814 B.3).
                missing = i64(band.max_planes - (1 if band.modes & _HT else block.planes))
                tagtree.set_leaf(nodes, group.first_node, across, down, leaf, layer)
                tagtree.set_leaf(nodes, group.first_node + len(nodes) // 2, across, down, leaf, missing)
                break


@routine
def _write_group(
    group: Any, layer: int, blocks: Array, passes: Array, cuts: Array, nodes: Array, cursor: Any, out: Array
) -> None:
    """B.10.8."""
    across, down = i64(group.across), i64(group.down)
    for leaf in range(across * down):
        block = blocks[group.first_block + leaf]
        sent, total = _sent(cuts, layer, group.first_block + leaf), i64(cuts[layer, group.first_block + leaf])
        if sent:
            bits.put(cursor, out, i64(total > sent), 1)
        else:
            tagtree.encode(nodes, group.first_node, across, down, leaf, layer + 1, cursor, out)
        if total == sent:
            continue
        if not sent:
            tagtree.encode(nodes, group.first_node + len(nodes) // 2, across, down, leaf, _UNSET, cursor, out)
        _write_pass_count(total - sent, cursor, out)

        length = _length(block, passes, total) - _length(block, passes, sent)
        width = block.length_bits + 63 - leading_zeros(total - sent)  # B-19
        while length >> width:
            bits.put(cursor, out, 1, 1)
            block.length_bits += 1
            width += 1
        bits.put(cursor, out, length, 1 + width)  # the leading zero ends the run of ones


@routine
def _write_pass_count(count: int, cursor: Any, out: Array) -> None:
    """Table B.4: fields of growing width, where all ones means "more follows"."""
    rest = count - 1
    for width in (1, 1, 2, 5, 7):
        field = min(rest, (1 << width) - 1)
        bits.put(cursor, out, field, width)
        rest -= field
        if field < (1 << width) - 1:
            break
