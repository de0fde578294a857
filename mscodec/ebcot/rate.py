"""Post-compression rate-distortion optimisation (T.800 J.13.3): where to cut each block.

Only the cuts on the convex hull of a block's (bytes, error) curve can be best. Each *edge* of a
hull buys error at some slope. Sorted steepest first over all blocks of all components, the edges
form one list, and every prefix of it is the best file of its size.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import inline, kernel

from .tables import CodedBlocks

EDGE = np.dtype(
    [("slope", "f8"), ("gain", "f8"), ("block", "i4"), ("start", "i4"), ("stop", "i4"), ("length", "i4")]
)

_ENTRY_COST = 2.0  # bytes of packet header, roughly, that a block's first contribution needs
_LAYER_SPAN = 64  # the first layer holds at least 1 / this of the bytes
_TOP_UP_TRIES = 12
_CRUMB = 0.0004  # the share of a budget that is not worth filling
_GAP = 0.006  # the share of a budget that may stay unused


@dataclass(frozen=True)
class Hull:
    """All blocks' edges, steepest first. An edge takes its block from `start` passes to `stop`."""

    edges: Array
    block_count: int

    @classmethod
    def of(cls, coded: CodedBlocks, bands: Array) -> "Hull":
        edges = np.empty(len(coded.passes), EDGE)
        count = _hulls(coded.blocks, coded.passes, np.array(bands["weight"]), edges)
        return cls(edges.take(np.argsort(-edges["slope"][:count], kind="stable")), len(coded.blocks))

    def cut(self, count: int) -> Array:
        """The passes of each block after the first `count` edges."""
        passes = np.zeros(self.block_count, np.int16)
        np.maximum.at(passes, self.edges["block"][:count], self.edges["stop"][:count].astype(np.int16))
        return passes

    def layered(self, final: Array, layers: int) -> Array:
        """The cuts of every layer up to `final`. Each has twice the bytes of the one before, or fewer."""
        if layers == 1:
            return final[None]
        spent = np.cumsum(self.edges["length"] * (self.edges["stop"] <= final[self.edges["block"]]))
        shares = np.geomspace(max(2.0 ** (1 - layers), 1 / _LAYER_SPAN), 1, layers)[:-1]
        counts = np.searchsorted(spent, shares * spent.max(initial=0), side="right")
        return np.array([*(np.minimum(self.cut(count), final) for count in counts), final])

    def fit(self, size: Callable[[Array], int], budget: int) -> Array:
        """The best cut whose `size` is within `budget`, which the empty cut must be."""
        spent = np.concatenate([[0], np.cumsum(self.edges["length"])])
        # Packet headers hardly change between nearby cuts, so each measurement points close to the answer.
        low = 0
        high = len(self.edges)
        room = None
        middle = int(np.searchsorted(spent, budget, side="right")) - 1
        while low < high or room is None:
            middle = min(max(middle, low + 1), high)
            left = budget - size(self.cut(middle))
            low, high, room = (middle, high, left) if left >= 0 else (low, middle - 1, room)
            middle = int(np.searchsorted(spent, spent[middle] + left, side="right")) - 1
        passes, room = self._top_up(self.cut(low), self.edges[low:], size, budget, room)
        if room > _GAP * budget and low < len(self.edges):
            other = self._make_way(low, size, budget)
            return other if budget - room < size(other) <= budget else passes
        return passes

    def _make_way(self, index: int, size: Callable[[Array], int], budget: int) -> Array:
        """Takes an edge that did not fit, and makes room for it by dropping shorter edges, the flattest
        first.
        """
        passes = self.cut(index + 1)
        excess = size(passes) - budget
        for edge in self.edges[:index][::-1]:
            if (
                excess > 0
                and edge["stop"] == passes[edge["block"]]
                and edge["length"] <= excess + _GAP * budget
            ):
                passes[edge["block"]] = edge["start"]
                excess -= edge["length"]
                excess = excess if excess > 0 else size(passes) - budget
        return passes

    @staticmethod
    def _top_up(
        passes: Array, rest: Array, size: Callable[[Array], int], budget: int, room: int
    ) -> tuple[Array, int]:
        """Spends the remaining `room` on later, shorter edges, since the next edge does not fit.

        Returns the cut, and the room that is still left.
        """
        for _ in range(_TOP_UP_TRIES):
            fitting = np.flatnonzero((rest["length"] <= room) & (rest["start"] == passes[rest["block"]]))
            if not len(fitting) or room < _CRUMB * budget:
                break
            edge, rest = rest[fitting[0]], rest[fitting[0] + 1 :]
            passes[edge["block"]] = edge["stop"]
            if (left := budget - size(passes)) >= 0:
                room = left
            else:
                passes[edge["block"]] = edge["start"]
        return passes, room


@kernel
def _hulls(blocks: Array, passes: Array, weights: Array, edges: Array) -> int:
    """Lists each block's edges; a pass that is steeper than the edge before it swallows that edge."""
    count = 0
    for index in range(len(blocks)):
        block, first = blocks[index], count
        gain, length, start, previous = 0.0, 0, 0, 0
        for stop in range(1, block.passes + 1):
            point = passes[block.first + stop - 1]
            gain = gain + point.gain * weights[block.band]
            length = length + point.length - previous
            previous = point.length
            if gain <= 0:
                continue
            while count > first and _slope(gain, length, start) >= edges[count - 1].slope:
                count -= 1
                gain = gain + edges[count].gain
                length = length + edges[count].length
                start = edges[count].start
            edge = edges[count]
            edge.slope, edge.gain, edge.length = _slope(gain, length, start), gain, length
            edge.block, edge.start, edge.stop = index, start, stop
            count, gain, length, start = count + 1, 0.0, 0, stop
    return count


@inline
def _slope(gain: float, length: int, start: int) -> float:
    return gain / (length + (_ENTRY_COST if start == 0 else 1e-3))
