"""The words of the VLC and MagSgn streams (T.814 F.3); see `packing` for what a word is."""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine, u
from mscodec.support.jit.vectors import (
    Vector,
    convert,
    load,
    mask_bits,
    maximum,
    shuffler,
    splat,
    store,
    where,
)

from .code_tables import CXT_VLC
from .gathering import BOTTOM, TOP, Grid
from .modelling import CONTEXT_SHIFT, FIRST_ROW, SIGNIFICANT_SHIFT, Quads
from .packing import LENGTH_BITS, WORD_BITS, joined, word

_RESIDUALS = 32  # they are smaller than this, so none needs the extension of Table 3
_VLC_START = word(0xFFF, 12)  # room for the length of the suffix
_QUADS = 16  # in a vector
_evens, _odds = shuffler(range(0, 2 * _QUADS, 2)), shuffler(range(1, 2 * _QUADS, 2))
_in_turn = shuffler([lane + side for lane in range(_QUADS) for side in (0, _QUADS)])
_pairs_in_turn = shuffler(
    [lane + side + k for lane in range(0, 2 * _QUADS, 2) for side in (0, 2 * _QUADS) for k in (0, 1)]
)


def _quad_tables() -> tuple[Array, Array]:
    """Gives each situation of a quad its cheapest codeword, and the samples whose top bit that word
    implies.
    """
    words, known_bits = np.zeros(2 * FIRST_ROW, np.uint16), np.zeros(2 * FIRST_ROW, np.uint8)
    for start, table in zip((FIRST_ROW, 0), CXT_VLC, strict=True):
        for code in sorted(table, key=lambda code: code.e_k.bit_count() - code.length):
            base = start | code.context << CONTEXT_SHIFT | code.rho << SIGNIFICANT_SHIFT
            for at_bound in range(1, code.rho + 1) if code.u_off else [0]:
                if at_bound & code.e_k == code.e_1:
                    words[base | at_bound] = word(code.word, code.length)
                    known_bits[base | at_bound] = code.e_k
    return words, known_bits


def _prefix_and_suffix(residual: int) -> tuple[tuple[int, int], tuple[int, int]]:
    """Table 3, each part as its bits and their number."""
    if residual <= 2:
        return (residual, residual), (0, 0)
    if residual <= 4:
        return (0b100, 3), (residual - 3, 1)
    return (0b000, 3), (residual - 5, 5)


def _residual_word(first: int, second: int, in_first_row: bool) -> int:
    """For a pair of quads. The first row has no prediction, and so a code for larger residuals (7.3.6)."""
    one, other = _prefix_and_suffix(first), _prefix_and_suffix(second)
    if in_first_row and first > 2 and second > 2:
        one, other = _prefix_and_suffix(first - 2), _prefix_and_suffix(second - 2)
    elif in_first_row and first > 2 and second > 0:
        other = (second - 1, 1), (0, 0)
    total = length = 0
    for bits, count in (one[0], other[0], one[1], other[1]):
        total, length = total | bits << length, length + count
    return word(total, length)


_QUAD_WORDS, _KNOWN = _quad_tables()
_RESIDUAL_WORDS = np.array(
    [
        _residual_word(first, second, bool(row))
        for row, first, second in np.ndindex(2, _RESIDUALS, _RESIDUALS)
    ],
    np.int32,
)


@routine
def list_vlc(quads: Quads, grid: Grid, known: Array, words: Array) -> int:
    """A word for each pair of quads (7.3.4); returns their number, and fills `known` for `list_magsgn`."""
    situations, _, residuals = quads
    words[0] = _VLC_START
    for start, stop, table in ((0, grid.pitch, _RESIDUALS**2), (grid.pitch, grid.total, 0)):
        for pair in range(start >> 1, stop >> 1):
            left, right = u(2 * pair), u(2 * pair + 1)
            first, second = situations[left], situations[right]
            both = joined(i64(_QUAD_WORDS[first]), i64(_QUAD_WORDS[second]))
            excess = _RESIDUAL_WORDS[u(table + _RESIDUALS * residuals[left] + residuals[right])]
            words[u(1 + pair)] = joined(both, i64(excess))
            known[left], known[right] = _KNOWN[first], _KNOWN[second]
    store(known, grid.total, splat(0, _QUADS))
    return 1 + (grid.total >> 1)


@routine
def list_magsgn(values: Array, quads: Quads, grid: Grid, known: Array, words: Array) -> int:
    """A word for each quad or, where that would be too long, for each sample; returns their number."""
    count = 0
    for q in range(0, grid.total, _QUADS):
        significant = convert(load(quads.situations, q, _QUADS), np.int32) >> SIGNIFICANT_SHIFT
        if not mask_bits(significant & 15 != 0):
            continue
        bound = convert(load(quads.bounds, q, _QUADS), np.int32)
        told = convert(load(known, q, _QUADS), np.int32)
        (a, c), (b, d) = _columns(values, TOP + 2 * q), _columns(values, BOTTOM + 2 * q)
        a, a_length = _trimmed(a, 1, significant, bound, told)
        b, b_length = _trimmed(b, 2, significant, bound, told)
        c, c_length = _trimmed(c, 4, significant, bound, told)
        d, d_length = _trimmed(d, 8, significant, bound, told)
        left_length, right_length = a_length + b_length, c_length + d_length
        if mask_bits(maximum(left_length, right_length) > WORD_BITS // 2):
            left = _in_turn(_words(a, a_length), _words(b, b_length))
            right = _in_turn(_words(c, c_length), _words(d, d_length))
            store(words, count, _pairs_in_turn(left, right))
            count += 4 * _QUADS
        else:
            left, right = _words(a | b << a_length, left_length), _words(c | d << c_length, right_length)
            store(words, count, joined(left, right))
            count += _QUADS
    return count


@inline
def _columns(values: Array, start: int) -> tuple[Vector, Vector]:
    low, high = load(values, start, _QUADS), load(values, start + _QUADS, _QUADS)
    return _evens(low, high), _odds(low, high)


@inline
def _trimmed(
    value: Vector, bit: int, significant: Vector, bound: Vector, told: Vector
) -> tuple[Vector, Vector]:
    """Returns the bits to send for one sample, and how many they are. `bit` is its place in the quad's
    patterns.
    """
    length = where(significant & bit != 0, bound, 0)
    length = where(told & bit != 0, length - 1, length)
    return value & ((1 << length) - 1), length


@inline
def _words(bits: Vector, length: Vector) -> Vector:
    return convert(bits, np.int64) << LENGTH_BITS | convert(length, np.int64)
