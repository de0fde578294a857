"""The serial half of the cleanup pass: what the VLC and MEL streams say of each quad (T.814 7.3.4 to 7.3.6).

It needs no magnitudes, so it runs through a whole block first, and leaves a word for each quad:

    29    24 23  20 19  16 15  12 11   10 9       7 5      0
    |   u   | e_1  | e_k  | rho  | u_off | context | length |

The look-up tables hold such words, with each field where it is next needed: `length` as the count of
a shift, `context` (this quad's share of the next one's) as part of an index, and `u_off` twice, for
either place in a pair's index. Rows of words lie `quad_pitch` apart, with zeros around them.
"""

from typing import Any

import numpy as np

from ...base import Array
from ...jit import i32, i64, inline, routine, u
from ...jit.bitfields import LANES
from ...jit.intrinsics import select, store_word
from ...jit.vectors import load, splat, store
from .code_tables import CXT_VLC
from .mel_decoder import decode_ahead
from .unstuffing import peek

RHO, E_K, E_1, RESIDUAL = 12, 16, 20, 24
_LENGTH, _CONTEXT = 0x3F, 7
_CODEWORD, _CONTEXTS = (1 << _CONTEXT) - 1, 7 << _CONTEXT
_FIRST_OFFSET, _SECOND_OFFSET = 1 << 10, 1 << 11
_NO_QUAD = 8 << _CONTEXT  # a context that reads nothing, for the quad that an odd row's last pair lacks
_SHORT_PAIR = 8  # bits; longer pairs of residuals are rare, and are not in the table
_FIRST_BIT = 4  # the stream's first four belong to the suffix's length


def _quad_table(is_first_row: bool) -> Array:
    """A quad's word, by its context and the stream's next seven bits."""
    table = np.zeros(2 * _NO_QUAD, np.int32)
    for code in CXT_VLC[0 if is_first_row else 1]:
        left, right = code.rho & 3, code.rho >> 2
        share = min(left, 1) | right << 1 if is_first_row else min(right, 1) << 1  # formulas 1 and 2
        word = code.length | share << _CONTEXT | code.u_off * (_FIRST_OFFSET | _SECOND_OFFSET)
        word |= code.rho << RHO | code.e_k << E_K | code.e_1 << E_1
        start = code.context << _CONTEXT
        table[start + code.word : start + _CODEWORD + 1 : 1 << code.length] = word
    return table


# Table 3, by the next three bits: the prefix's value, its length, and the suffix's length.
_PREFIXES = ((5, 3, 5), (1, 1, 0), (2, 2, 0), (1, 1, 0), (3, 3, 1), (1, 1, 0), (2, 2, 0), (1, 1, 0))


def _residuals(bits: int, offsets: int, is_bounded: bool) -> int:
    """A pair's `u` fields and their `length`, as two words in one.

    If the pair `is_bounded`, one of the two is at most 2. An extension (7.3.6) is never read: it
    follows only residuals that are too large anyway.
    """
    first, length, first_suffix = _PREFIXES[bits & 7] if offsets & _FIRST_OFFSET else (0, 0, 0)
    second, more, second_suffix = _PREFIXES[bits >> length & 7] if offsets & _SECOND_OFFSET else (0, 0, 0)
    if is_bounded and first > 2:
        second, more, second_suffix = 1 + (bits >> length & 1), 1, 0
    length += more
    first += bits >> length & (1 << first_suffix) - 1
    length += first_suffix
    second += bits >> length & (1 << second_suffix) - 1
    return (first | second << 32) << RESIDUAL | length + second_suffix


def _pair_table() -> Array:
    """`_residuals` by the offsets and the next bits; a `length` above `_SHORT_PAIR` means "not here"."""
    table = np.zeros(2 * _SECOND_OFFSET, np.int64)
    for offsets in range(0, len(table), _FIRST_OFFSET):
        for bits in range(1 << _SHORT_PAIR):
            table[offsets | bits] = _residuals(bits, offsets, False)
    return table


_FIRST_ROW, _OTHER_ROWS, _PAIRS = _quad_table(True), _quad_table(False), _pair_table()
_read_residuals = routine(_residuals)
_TWO_MORE = (2 | 2 << 32) << RESIDUAL


@inline
def quad_pitch(across: int) -> int:
    return across + across % 2 + LANES


@routine
def read_quads(
    data: Array, mel: Any, symbols: Array, stream: Array, across: int, down: int, above: Array, quads: Array
) -> int:
    """Fills `quads` from index `LANES` on; returns the number of bits that it took from `stream`."""
    pitch, zeros = quad_pitch(across), splat(i32(0), LANES)
    for row in range(down + 1):
        store(quads, row * pitch, zeros)
    decode_ahead(mel, data, symbols, across + across // 2)
    position, used = _read_first_row(symbols, stream, across, quads)
    for start in range(LANES + pitch, LANES + down * pitch, pitch):
        if mel.decoded < used + across:
            decode_ahead(mel, data, symbols, used + across)
        _look_up(quads, start - pitch, across, above)
        position, used = _read_row(symbols, used, stream, position, across, above, quads, start)
    return position


@inline
def _read_quad(table: Array, context: int, bits: int, symbols: Array, used: int) -> tuple[int, int]:
    """7.3.5: in context 0, a MEL symbol says whether there is a codeword at all."""
    word = table[u(context | bits & _CODEWORD)]
    return select(context | symbols[u(used)] != 0, word, 0), select(context == 0, used + 1, used)


@inline
def _read_first_row(symbols: Array, stream: Array, across: int, quads: Array) -> tuple[int, int]:
    position, used, second = _FIRST_BIT, 0, 0
    for x in range(0, across, 2):
        bits = peek(stream, position)
        first, used = _read_quad(_FIRST_ROW, second & _CONTEXTS, bits, symbols, used)
        bits >>= first & _LENGTH
        context = first & _CONTEXTS if x + 1 < across else _NO_QUAD
        second, used = _read_quad(_FIRST_ROW, context, bits, symbols, used)
        bits >>= second & _LENGTH
        offsets = first & _FIRST_OFFSET | second & _SECOND_OFFSET
        if offsets != _FIRST_OFFSET | _SECOND_OFFSET:
            residuals = _PAIRS[u(offsets | bits & (1 << _SHORT_PAIR) - 1)]
        else:  # a MEL symbol says whether both are above 2
            are_large, used = symbols[u(used)] != 0, used + 1
            residuals = _read_residuals(bits, offsets, not are_large) + select(are_large, _TWO_MORE, 0)
        position += first + second + residuals & _LENGTH
        store_word(quads, LANES + x, first | second << 32 | residuals)
    return position, used


@inline
def _look_up(quads: Array, start: int, across: int, above: Array) -> None:
    """A row's share of the contexts of the next (formula 2), from its quads' bottom samples."""
    for x in range(0, across, LANES):
        here = load(quads, start + x, LANES)
        left = load(quads, start + x - 1, LANES) >> RHO + 3 | here >> RHO + 1
        right = here >> RHO + 3 | load(quads, start + x + 1, LANES) >> RHO + 1
        store(above, x, (left & 1 | (right & 1) << 2) << _CONTEXT)
    above[u(across)] = _NO_QUAD


@inline
def _read_row(
    symbols: Array, used: int, stream: Array, position: int, across: int, above: Array, quads: Array,
    start: int,
) -> tuple[int, int]:  # fmt: skip
    bits, second = peek(stream, position), 0
    for x in range(0, across, 2):
        # This load is for the next pair, so that nothing waits for it: 27 bits or more will be left.
        fresh = peek(stream, position)
        first, used = _read_quad(_OTHER_ROWS, i64(above[u(x)]) | second & _CONTEXTS, bits, symbols, used)
        bits >>= first & _LENGTH
        second, used = _read_quad(_OTHER_ROWS, i64(above[u(x + 1)]) | first & _CONTEXTS, bits, symbols, used)
        bits >>= second & _LENGTH
        offsets = first & _FIRST_OFFSET | second & _SECOND_OFFSET
        residuals = _PAIRS[u(offsets | bits & (1 << _SHORT_PAIR) - 1)]
        if residuals & _LENGTH > _SHORT_PAIR:
            residuals = _read_residuals(fresh >> (first + second & _LENGTH), offsets, False)
        length = first + second + residuals & _LENGTH
        bits, position = fresh >> length, position + length
        store_word(quads, start + x, first | second << 32 | residuals)
    return position, used
