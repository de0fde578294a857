"""Runs the fast tag-tree encoder on one grid, without a packet around it."""

import numba
import numpy as np

from mscodec.ebcot.packets import bits, tagtree
from mscodec.ebcot.tables import NODE


@numba.njit
def _write_tree(values, count, nodes, cursors, out):
    down, across = values.shape
    cursors[0].left = 8
    for leaf in range(values.size):
        tagtree.set_leaf(nodes, 0, across, down, leaf, values.flat[leaf])
    for leaf in range(count):
        tagtree.encode(nodes, 0, across, down, leaf, 1000, cursors[0], out)
    bits.finish_writing(cursors[0], out)
    return cursors[0].at


def fast_tag_tree(values, count):
    nodes, out = np.zeros(3 * values.size, NODE), np.zeros(4096, np.uint8)
    nodes["value"] = 1000
    return out[: _write_tree(values, count, nodes, bits.new_cursor(), out)]
