"""The encoder's three passes (T.800 D.3), as lists of symbols for the MQ coder.

One vector loop gives every sample its two-byte *token* for a bit-plane: the symbol it codes, then
its sign if it becomes significant. Each byte is tagged with the pass that codes it:

      7     6     5         1    0
    | pass + 1 |   context    | bit |        a byte of 0 is coded by no pass

A pass then only has to pick out its own bytes, a column of eight at a time.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine, u, u8
from mscodec.support.jit.intrinsics import (
    count_ones,
    least,
    load_word,
    pick,
    plus,
    select,
    shuffle_bytes,
    store_word,
    top_bits,
    trailing_zeros,
)

from .contexts import CLEANUP, FIRST_REFINEMENT, PROPAGATION, REFINEMENT, RUN, UNIFORM
from .onsets import (
    ABSENT,
    COLUMN_LONELY_UNTIL,
    DIGITS,
    FROM_1,
    FROM_2,
    FROM_3,
    FROM_4,
    FROM_5,
    FROM_6,
    FROM_7,
    FROM_8,
    MAX_SPAN,
    ONSET,
    ROW,
    SIGN_SYMBOL,
)

MAX_SYMBOLS = 10 * MAX_SPAN // 4 + 8  # a column codes at most ten, and words are stored whole
_EACH_BYTE = 0x0101010101010101
_SYMBOL_BITS = 0x3F * _EACH_BYTE
_SIGN_BYTES = 0x4000400040004000  # in a cleanup column, set where a sign is coded

# For each 8-bit mask, the positions of its one bits: the shuffle that moves those bytes to the front.
_PACKING = np.array(
    [int.from_bytes(bytes(k for k in range(8) if mask >> k & 1), "little") for mask in range(256)], np.int64
)


@inline
def _tag(kind: int) -> int:
    return (kind + 1) << 6


@routine
def make_tokens(work: Array, values: Array, span: int, plane: int, planes: int, tokens: Array) -> None:
    if plane == planes - 1 or plane % 8 == 7:
        for i in range(span):
            work[u(DIGITS + i)] = values[u(i)] >> ((1 + plane - plane % 8) & 31)
    start, plane_bit = u8(3 * (planes - 1 - plane)), u8(1 << plane % 8)
    for i in range(span):
        onset, first_neighbour = work[u(ONSET + i)], work[u(FROM_1 + i)]
        propagated = first_neighbour <= start
        now = pick(propagated, start, start + CLEANUP)
        tag = pick(propagated, _tag(PROPAGATION), _tag(CLEANUP))
        sign = pick(onset == now, plus(tag, work[u(SIGN_SYMBOL + i)]), 0)
        significance = tag
        for row in (FROM_1, FROM_2, FROM_3, FROM_4, FROM_5, FROM_6, FROM_7, FROM_8):
            significance = plus(significance, pick(work[u(row + i)] <= now, 2, 0))
        # The refinement contexts of Table D.4.
        refinement = pick(plus(onset, 3) < start, 4, pick(first_neighbour <= plus(start, 1), 2, 0))
        symbol = pick(onset < start, plus(_tag(REFINEMENT) + 2 * FIRST_REFINEMENT, refinement), significance)
        symbol = plus(symbol, least(work[u(DIGITS + i)] & plane_bit, 1))
        tokens[u(i)] = pick(work[u(ROW + i)] == ABSENT, 0, symbol) | sign << 8


@inline
def _append(symbols: Array, count: int, column: int, kind: int) -> int:
    """Adds the bytes of a column's tokens that belong to one pass."""
    differences = column ^ (_tag(kind) * _EACH_BYTE)
    mine = top_bits(~(differences | differences << 1))
    store_word(symbols, count, shuffle_bytes(column & _SYMBOL_BITS, _PACKING[u(mine)]))
    return count + count_ones(mine)


@routine
def list_pass(tokens: Array, span: int, kind: int, symbols: Array) -> int:
    """A propagation or refinement pass; returns the number of symbols."""
    count = 0
    for i in range(0, span, 4):
        count = _append(symbols, count, load_word(tokens, i), kind)
    return count


@routine
def list_cleanup(work: Array, tokens: Array, span: int, time: int, symbols: Array) -> int:
    """A cleanup pass, in which lonely columns are run-length coded (Table D.5)."""
    count = 0
    for i in range(0, span, 4):
        column = load_word(tokens, i)
        lonely = i64(work[u(COLUMN_LONELY_UNTIL + i)]) > time
        signs = select(lonely, column & _SIGN_BYTES, 0)
        if signs:
            run = trailing_zeros(signs) >> 4
            symbols[u(count)] = 2 * RUN + 1
            symbols[u(count + 1)] = 2 * UNIFORM + (run >> 1)
            symbols[u(count + 2)] = 2 * UNIFORM + (run & 1)
            count += 3
            column &= -1 << (16 * run + 8)  # go on from the sign that ends the run
        else:
            column = select(lonely, _tag(CLEANUP) + 2 * RUN, column)
        count = _append(symbols, count, column, CLEANUP)
    return count
