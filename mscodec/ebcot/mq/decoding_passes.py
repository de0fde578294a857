"""The decoder's three passes (T.800 D.3). `plain` is their twin.

All that the contexts need to know about a column of four samples is one word. Its low 18 bits say
which of the 6 x 3 samples around and including the column are significant:

     0  1  2      the stripe above
     3 [4] 5      Shifting right by 3 moves down a row, so that any sample's 3 x 3
     6 [7] 8      neighbourhood can be brought into bits 0 to 8 and looked up in a table.
     9 [10] 11
    12 [13] 14    The next 18 bits say, in the same layout, which are negative. Above them, each of
    15 16 17      the column's own samples has a bit for "refined" and one for "coded in this plane".

The words have a border of one all round, so that every column has eight neighbours to notify.
Values are kept doubled, with the middle of their interval already added.
"""

from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine, u
from mscodec.support.jit.intrinsics import select, trailing_zeros

from . import arithmetic
from .arithmetic import Registers
from .contexts import FIRST_REFINEMENT, RUN, UNIFORM, sign_context, significance_context

MAX_WORDS = 3 * 1026  # the widest block, 1024 x 4, with its border

_OWN = 0b000_010_010_010_010_000
_NEGATIVE, _REFINED, _CODED = 18, 32, 33  # how far each flag lies above "significant"
_TOP_ROW, _BOTTOM_ROW = (1 << 4) * (1 + (1 << _NEGATIVE)), (1 << 13) * (1 + (1 << _NEGATIVE))


def _count(pattern: int, *bits: int) -> int:
    return sum(pattern >> bit & 1 for bit in bits)


def _signs(pattern: int, *bits: int) -> int:
    return sum(_count(pattern, bit) * (1 - 2 * _count(pattern, bit - 1)) for bit in bits)


_SIGNIFICANCE = np.array(
    [
        significance_context(orientation, _count(n, 3, 5), _count(n, 1, 7), _count(n, 0, 2, 6, 8))
        for orientation in range(4)
        for n in range(512)
    ],
    np.uint8,
)
# Indexed by the four nearest neighbours' significance, with each one's sign in the corner bit before it.
_SIGN = np.array(
    [np.dot((2, 1), sign_context(_signs(n, 3, 5), _signs(n, 1, 7))) for n in range(256)], np.uint8
)


class Block(NamedTuple):
    """A block being decoded."""

    state: Array
    doubled: Array  # in rows of `width`
    contexts: Array
    words: Array  # the current segment's bits
    queue: Array
    width: int
    height: int
    orientation: int
    upward: int  # a mask: 0 hides each stripe from the one above (D.7), -1 does not


@inline
def _rows(block: Block, top: int) -> int:
    """The bits of the samples that exist in the stripe that starts at row `top`."""
    return _OWN & ((1 << (3 * min(block.height - top, 4) + 3)) - 1)


@inline
def _notify(block: Block, at: int, changes: int) -> None:
    """Tells the eight columns around one what has become significant in it."""
    state, stride = block.state, block.width + 2
    state[u(at - 1)] |= changes << 1
    state[u(at + 1)] |= changes >> 1
    for near, news in (
        (at - stride, (changes & _TOP_ROW & block.upward) << 12),
        (at + stride, (changes & _BOTTOM_ROW) >> 12),
    ):
        state[u(near - 1)] |= news << 1
        state[u(near)] |= news
        state[u(near + 1)] |= news >> 1


@inline
def _decide(block: Block, label: int, raw: bool, registers: Registers) -> tuple[int, Registers]:
    if raw:
        return arithmetic.read_raw(block.words, registers)
    return arithmetic.decode(block.contexts, label, block.words, registers)


@inline
def _becomes_significant(
    block: Block, word: int, shift: int, corner: int, plane: int, raw: bool, registers: Registers
) -> tuple[int, Registers]:
    """Decodes the sign (D.3.2) of the sample in row `shift / 3`; returns the bits to set in `word`."""
    around = word >> shift
    entry = i64(_SIGN[u((around & 0xAA) | ((around >> (_NEGATIVE + 1)) & 0x55))])
    negative, registers = _decide(block, entry >> 1, raw, registers)
    if not raw:
        negative ^= entry & 1
    block.doubled[u(corner + _row_of(shift) * block.width)] = ((3 << plane) ^ -negative) + negative
    return (0x10 | negative << (4 + _NEGATIVE)) << shift, registers


@inline
def _row_of(shift: int) -> int:
    return (shift + 3) >> 2  # 0, 3, 6, 9 to 0, 1, 2, 3


@inline
def _propagate(block: Block, plane: int, raw: bool, registers: Registers) -> Registers:
    state, table = block.state, 512 * block.orientation
    for top in range(0, block.height, 4):
        rows, first = _rows(block, top), (top // 4 + 1) * (block.width + 2) + 1
        for x in range(block.width):
            word = state[u(first + x)]
            if not word:
                continue
            beside = word | word << 1 | word >> 1
            todo = (beside | beside << 3 | beside >> 3) & rows & ~word
            if not todo:
                continue
            changes = coded = 0
            while todo:
                shift = trailing_zeros(todo) - 4
                coded |= todo
                todo &= todo - 1
                label = _SIGNIFICANCE[u(table + ((word >> shift) & 0x1FF))]
                bit, registers = _decide(block, label, raw, registers)
                if bit:
                    new, registers = _becomes_significant(
                        block, word, shift, top * block.width + x, plane, raw, registers
                    )
                    word, changes = word | new, changes | new
                    todo |= (0x80 << shift) & rows & ~word  # the sample beneath now has a neighbour
            state[u(first + x)] = word | coded << _CODED
            if changes:
                _notify(block, first + x, changes)
    return registers


@routine
def propagate(block: Block, plane: int, registers: Registers) -> Registers:
    """D.3.1."""
    return _propagate(block, plane, False, registers)


@routine
def propagate_raw(block: Block, plane: int, registers: Registers) -> Registers:
    """A copy of its own, so that the bypass mode (D.6) costs the usual pass nothing."""
    return _propagate(block, plane, True, registers)


@routine
def refine(block: Block, plane: int, raw: bool, registers: Registers) -> Registers:
    """D.3.3. No decision here changes a context, so the samples are queued first, without jumps."""
    state, queue, doubled, count = block.state, block.queue, block.doubled, 0
    for top in range(0, block.height, 4):
        first = (top // 4 + 1) * (block.width + 2) + 1
        for x in range(block.width):
            word = state[u(first + x)]
            todo = word & ~(word >> _CODED) & _OWN
            if not todo:
                continue
            state[u(first + x)] = word | todo << _REFINED
            for row in range(4):
                around = word >> (3 * row)
                context = select(around & (0x10 << _REFINED) != 0, 2, i64(around & 0x1EF != 0))
                queue[u(count)] = 4 * ((top + row) * block.width + x) + context
                count += (todo >> (4 + 3 * row)) & 1
    for index in range(count):
        entry = i64(queue[u(index)])
        bit, registers = _decide(block, FIRST_REFINEMENT + (entry & 3), raw, registers)
        value = i64(doubled[u(entry >> 2)])
        doubled[u(entry >> 2)] = value + select((value < 0) == (bit == 0), 1 << plane, -1 << plane)
    return registers


@routine
def clean_up(block: Block, plane: int, registers: Registers) -> Registers:
    """D.3.4."""
    state, table = block.state, 512 * block.orientation
    for top in range(0, block.height, 4):
        rows, first = _rows(block, top), (top // 4 + 1) * (block.width + 2) + 1
        for x in range(block.width):
            word = state[u(first + x)]
            todo, bit = rows & ~(word | word >> _CODED), 0
            if word == 0 and rows == _OWN:
                bit, registers = arithmetic.decode_skewed(block.contexts, RUN, block.words, registers)
                if not bit:
                    continue
                high, registers = _decide(block, UNIFORM, False, registers)
                low, registers = _decide(block, UNIFORM, False, registers)
                todo &= -0x10 << (6 * high + 3 * low)  # `bit` is that of the first sample left
            word &= ~(_OWN << _CODED)
            changes = 0
            while todo:
                shift = trailing_zeros(todo) - 4
                todo &= todo - 1
                if not bit:
                    label = _SIGNIFICANCE[u(table + ((word >> shift) & 0x1FF))]
                    bit, registers = arithmetic.decode_skewed(block.contexts, label, block.words, registers)
                if bit:
                    new, registers = _becomes_significant(
                        block, word, shift, top * block.width + x, plane, False, registers
                    )
                    word, changes, bit = word | new, changes | new, 0
            state[u(first + x)] = word
            if changes:
                _notify(block, first + x, changes)
    return registers
