"""Rate control: where to cut each block, so that the file fits with the least error (T.800 J.13.3).

A block may be cut after any of its passes. Each further piece of it removes some squared error for some
bytes, and the ratio of the two is its *slope*. So buy the pieces of all blocks in order of their
slopes, the steepest first, until the budget is spent. The decoder needs to know nothing of this.
"""

import bisect
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscodec.errors import BudgetError
from mscodec.support import Array

from . import bit_planes, blocks, mq_coder, quantiser
from .blocks import Block, Blocks, Place

ENTRY_BYTES = 2  # roughly what a block adds to its packet's header by being there at all


class Cut(NamedTuple):
    """A block as it would be if it were cut after some pass."""

    block: Block
    error: float  # the squared error that it leaves in the image

    @property
    def cost(self) -> int:
        return len(self.block.data) + ENTRY_BYTES if self.block.passes else 0


class Piece(NamedTuple):
    """What lies between two cuts of a block."""

    place: Place
    before: Cut
    after: Cut

    @property
    def cost(self) -> int:
        return self.after.cost - self.before.cost

    @property
    def slope(self) -> float:
        return (self.before.error - self.after.error) / self.cost


def measure(coded: Blocks, coefficients: Array, steps: quantiser.Steps) -> dict[Place, list[Cut]]:
    """Every cut of every block, from no pass to all. It finds each error by really decoding the block."""
    integers = quantiser.forward(coefficients, steps)
    cuts = {}
    for place, block in coded.items():
        exact, step = place.of(coefficients), steps.size(place.band)
        decoded = [np.zeros(exact.shape), *blocks.after_each_pass(place, block)]
        errors = [place.band.gain * float(np.sum((exact - step * values) ** 2)) for values in decoded]
        lengths = [0, *pass_lengths(place.of(integers), place.band.orientation)]
        cuts[place] = [
            Cut(Block(block.data[:length], block.planes, passes), error)
            for passes, (length, error) in enumerate(zip(lengths, errors, strict=True))
        ]
    return cuts


def pass_lengths(values: Array, orientation: int) -> list[int]:
    """For each pass of a block, how many bytes a decoder needs to get that far (D.4.3).

    The MQ coder's bytes do not end where a pass does, since some bits still wait in its register. So we
    start with the bytes that it had written by then, and add more until a decoder gets the pass right.
    """
    data, decisions = bit_planes.encode(values, orientation)
    decoder, done = mq_coder.Decoder(data), 0  # `done` counts its decisions
    lengths, length = [], 2  # a decoder starts by reading two bytes
    for index in range(bit_planes.pass_count(bit_planes.plane_count(values))):
        end = bisect.bisect_right(decisions, index, key=lambda decision: decision.pass_index)
        length = min(max(length, decisions[end - 1].byte_count), len(data))
        while done < end and decoder.reach <= length:  # the cut cannot change these, so decode them once
            decoder.decode(decisions[done].context)
            done += 1
        # A last byte of 0xFF could form a marker with whatever follows it in the file.
        while data[length - 1] == 0xFF or not _decodes(decoder.cut_at(length), decisions[done:end]):
            length += 1
        lengths.append(length)
    return lengths


def _decodes(decoder: mq_coder.Decoder, decisions: list[bit_planes.Decision]) -> bool:
    return all(decoder.decode(decision.context) == decision.bit for decision in decisions)


def hull(cuts: list[Cut]) -> list[Cut]:
    """The cuts on the convex hull of a block's curve of error against bytes. Their slopes only fall.

    If a piece is steeper than the one before it, whoever buys the first will want the second too. So
    the cut between them is of no use, and the two become one piece.
    """
    kept = [cuts[0]]
    for cut in cuts[1:]:
        if cut.error < kept[-1].error:
            while len(kept) > 1 and _is_no_corner(kept[-2], kept[-1], cut):
                kept.pop()
            kept.append(cut)
    return kept


def _is_no_corner(first: Cut, middle: Cut, last: Cut) -> bool:
    """Whether the second slope is at least the first. It avoids dividing, as a cost may be 0."""
    first_gain, first_cost = first.error - middle.error, middle.cost - first.cost
    second_gain, second_cost = middle.error - last.error, last.cost - middle.cost
    return second_gain * first_cost >= first_gain * second_cost


def fit(cuts: dict[Place, list[Cut]], budget: int, file_of: Callable[[Blocks], bytes]) -> Blocks:
    """The best blocks for a file of at most `budget` bytes. Only writing a file tells its exact size."""
    if (least := len(file_of({}))) > budget:
        raise BudgetError(f"bpp allows {budget} bytes, but the file's headers alone take {least}", least)
    pieces = [Piece(place, *pair) for place in cuts for pair in itertools.pairwise(hull(cuts[place]))]
    pieces.sort(key=lambda piece: piece.slope, reverse=True)

    def steepest(count: int) -> Blocks:
        """The blocks that the first `count` pieces make. Each later piece of a block lengthens it."""
        return {piece.place: piece.after.block for piece in pieces[:count]}

    counts = range(len(pieces) + 1)  # a binary search finds the largest of these whose file fits
    count = bisect.bisect_right(counts, budget, key=lambda n: len(file_of(steepest(n)))) - 1
    kept = steepest(count)

    # The next piece is too long, but some of the later ones may fit in the room that is left.
    room = budget - len(file_of(kept))
    for piece in pieces[count:]:
        passes_so_far = kept[piece.place].passes if piece.place in kept else 0
        if piece.before.block.passes == passes_so_far and piece.cost <= room:
            longer = kept | {piece.place: piece.after.block}
            if (size := len(file_of(longer))) <= budget:
                kept, room = longer, budget - size
    return kept
