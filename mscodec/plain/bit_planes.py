"""The block coder as T.800 Annex D tells it: slow, literal, and the judge of the fast kernels.

A block is coded one bit-plane at a time, in three passes that put the most useful bits first.
The encoder and the decoder visit the samples in the same order, so they share one walk. For each
decision, the walk calls `code` with the bit that its block holds, and goes on with the bit that comes
back. The encoder's `code` writes that bit and returns it. The decoder's block starts empty, so its
`code` ignores the bit, and returns the one that it reads.
Tables D.1 to D.4, which choose the contexts, are in `ebcot/mq/contexts.py`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mscodec.ebcot.mq.contexts import (
    CLEANUP,
    PROPAGATION,
    REFINEMENT,
    RUN,
    UNIFORM,
    refinement_context,
    sign_context,
    significance_context,
)
from mscodec.ebcot.mq.pass_order import pass_kind, pass_plane
from mscodec.support import Array

from . import mq_coder

Position = tuple[int, int]  # row, column


@dataclass(frozen=True, slots=True)
class Decision:
    """One bit given to the MQ coder, and the coder's registers after it."""

    pass_index: int
    row: int
    column: int
    context: int
    bit: int
    a: int
    c: int
    ct: int
    byte_count: int


def pass_count(planes: int) -> int:
    """Three for each bit-plane, except that the top one has only a cleanup pass (D.3)."""
    return max(3 * planes - 2, 0)


def plane_count(block: Array) -> int:
    return int(np.abs(block).max(initial=0)).bit_length()


def encode(block: Array, orientation: int) -> tuple[bytes, list[Decision]]:
    """Codes every pass of a block of quantised values."""
    coder, decisions = mq_coder.Encoder(), []

    def code(at: Position, context: int, bit: int) -> int:
        coder.encode(context, bit)
        decisions.append(Decision(index, *at, context, bit, coder.a, coder.c, coder.ct, coder.byte_count))
        return bit

    walk = _Walk(block, orientation, plane_count(block), code)
    for index in range(pass_count(walk.planes)):
        walk.run_pass(index)
    return coder.flush() if decisions else b"", decisions


def decode(data: bytes, shape: tuple[int, int], orientation: int, planes: int, passes: int) -> list[Array]:
    """The block after each pass. Each value is at the middle of the interval that its bits allow (E-6)."""
    coder = mq_coder.Decoder(data)
    walk = _Walk(np.zeros(shape, int), orientation, planes, lambda at, context, bit: coder.decode(context))
    states = []
    for index in range(passes):
        walk.run_pass(index)
        states.append(walk.reconstruction())
    return states


class _Walk:
    def __init__(
        self, block: Array, orientation: int, planes: int, code: Callable[[Position, int, int], int]
    ) -> None:
        self.height, self.width = block.shape
        self.orientation, self.planes, self.code = orientation, planes, code
        self.magnitude = {(y, x): abs(int(value)) for (y, x), value in np.ndenumerate(block)}
        self.negative = {(y, x): int(value < 0) for (y, x), value in np.ndenumerate(block)}
        self.sign: dict[Position, int] = {}  # +1 or -1, of the significant samples only
        self.refined: set[Position] = set()
        self.last_plane: dict[Position, int] = {}  # the lowest bit-plane coded so far
        self.plane = planes

    def run_pass(self, index: int) -> None:
        self.plane = pass_plane(index, self.planes)
        step = {PROPAGATION: self._propagate, REFINEMENT: self._refine, CLEANUP: self._clean_up}
        for column in self._columns():
            step[pass_kind(index)](column)

    def _columns(self) -> Iterator[list[Position]]:
        """The scan (D.1): stripes of four rows, each from left to right."""
        for top in range(0, self.height, 4):
            for x in range(self.width):
                yield [(y, x) for y in range(top, min(top + 4, self.height))]

    def _propagate(self, column: list[Position]) -> None:
        """D.3.1: the insignificant samples that have a significant neighbour."""
        for at in column:
            if at not in self.sign and self._context(at) != 0:
                self._code_significance(at)

    def _refine(self, column: list[Position]) -> None:
        """D.3.3: one more bit of the samples that were significant before this plane."""
        for at in column:
            if at in self.sign and not self._coded(at):
                context = refinement_context(at in self.refined, self._context(at) != 0)
                self._learn(at, self.code(at, context, self._bit(at)))
                self.refined.add(at)

    def _clean_up(self, column: list[Position]) -> None:
        """D.3.4: all the rest. Four samples with nothing around them share one decision."""
        if len(column) == 4 and not any(self._coded(at) or self._context(at) for at in column):
            bits = [self._bit(at) for at in column]
            if not self.code(column[0], RUN, max(bits)):
                return
            high, low = divmod(bits.index(max(bits)), 2)  # two bits give the row of the first 1
            run = 2 * self.code(column[0], UNIFORM, high) + self.code(column[0], UNIFORM, low)
            self._learn(column[run], 1)
            self._code_sign(column[run])
            column = column[run + 1 :]
        for at in column:
            if not self._coded(at):
                self._code_significance(at)

    def _code_significance(self, at: Position) -> None:
        bit = self.code(at, self._context(at), self._bit(at))
        self._learn(at, bit)
        if bit:
            self._code_sign(at)

    def _code_sign(self, at: Position) -> None:
        """D.3.2. The neighbours predict the sign, and the coded bit says whether they are wrong."""
        horizontal, vertical, _ = self._neighbours(at)
        context, flip = sign_context(sum(horizontal), sum(vertical))
        is_negative = self.code(at, context, self.negative[at] ^ flip) ^ flip
        self.sign[at] = -1 if is_negative else 1

    def _neighbours(self, at: Position) -> list[list[int]]:
        """The signs of the significant horizontal, vertical and diagonal neighbours (Figure D.2)."""
        y, x = at
        groups = (
            [(y, x - 1), (y, x + 1)],
            [(y - 1, x), (y + 1, x)],
            [(y - 1, x - 1), (y - 1, x + 1), (y + 1, x - 1), (y + 1, x + 1)],
        )
        return [[self.sign[near] for near in group if near in self.sign] for group in groups]

    def _context(self, at: Position) -> int:
        return significance_context(self.orientation, *map(len, self._neighbours(at)))

    def _coded(self, at: Position) -> bool:
        return self.last_plane.get(at) == self.plane

    def _bit(self, at: Position) -> int:
        return self.magnitude[at] >> self.plane & 1

    def _learn(self, at: Position, bit: int) -> None:
        self.magnitude[at] |= bit << self.plane
        self.last_plane[at] = self.plane

    def reconstruction(self) -> Array:
        values = np.zeros((self.height, self.width))
        for at, sign in self.sign.items():
            values[at] = sign * (self.magnitude[at] + 2.0 ** self.last_plane[at] / 2)
        return values
