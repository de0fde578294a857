"""Tag trees (T.800 B.10.2): a grid of small numbers, coded through the minima of ever larger squares.

A tree's nodes are stored from `first`: the leaves in rows, then each coarser level.
"""

from typing import Any

from mscodec.support import Array
from mscodec.support.jit import i64, routine

from . import bits


@routine
def _level_size(across: int, down: int, level: int) -> int:
    return (((across - 1) >> level) + 1) * (((down - 1) >> level) + 1)


@routine
def measure(across: int, down: int) -> tuple[int, int]:
    """The root's level, and the number of nodes."""
    level, count = 0, across * down
    while _level_size(across, down, level) > 1:
        level += 1
        count += _level_size(across, down, level)
    return level, count


@routine
def _node(across: int, down: int, leaf: int, level: int) -> int:
    """The index of a leaf's ancestor."""
    index = (leaf // across >> level) * (((across - 1) >> level) + 1) + (leaf % across >> level)
    for finer in range(level):
        index += _level_size(across, down, finer)
    return index


@routine
def set_leaf(nodes: Array, first: int, across: int, down: int, leaf: int, value: int) -> None:
    """Lowers a leaf, and with it the minima above it."""
    for level in range(measure(across, down)[0] + 1):
        node = nodes[first + _node(across, down, leaf, level)]
        node.value = min(i64(node.value), value)


@routine
def encode(
    nodes: Array, first: int, across: int, down: int, leaf: int, limit: int, cursor: Any, out: Array
) -> None:
    """Tells a leaf's value if it is below `limit`, and otherwise just that it is not."""
    floor = 0
    for level in range(measure(across, down)[0], -1, -1):
        node = nodes[first + _node(across, down, leaf, level)]
        floor = max(floor, i64(node.at_least))
        while not node.known and floor < limit:
            node.known = floor == node.value
            bits.put(cursor, out, i64(node.known), 1)
            floor += 1 - node.known
        node.at_least = floor


@routine
def decode(
    nodes: Array, first: int, across: int, down: int, leaf: int, limit: int, cursor: Any, data: Array
) -> int:
    """Returns a leaf's value if it is below `limit`, and otherwise at least `limit`."""
    floor = 0
    for level in range(measure(across, down)[0], -1, -1):
        node = nodes[first + _node(across, down, leaf, level)]
        floor = max(floor, i64(node.at_least))
        while not node.known and floor < limit:
            node.known = bits.get(cursor, data, 1)
            floor += 1 - node.known
        node.at_least = floor
    return floor
