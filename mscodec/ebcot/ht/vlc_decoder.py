"""The first half of the cleanup pass: what the VLC and MEL streams say of each quad (T.814 7.3.4 to 7.3.6).

Within a block each codeword waits for the one before it. So `LANES` blocks are read side by side,
one in each lane of a vector. That needs no magnitudes, and leaves a word for each quad:

    29    24 23  20 19  16 15  12   10    9       7 2      0
    |   u   | e_1  | e_k  | rho  | u_off | context | length |

`context` is this quad's share of the next one's, placed where a table's index needs it.
"""

from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine
from mscodec.support.jit.bitfields import LANES, gather, in_turns
from mscodec.support.jit.vectors import Vector, load, minimum, splat, store, where

from . import mel_decoder
from .code_tables import CXT_VLC

RHO, E_K, E_1, RESIDUAL = 12, 16, 20, 24
TILE = LANES * LANES  # the words of `LANES` neighbouring quads in each block
_LENGTH, _CONTEXT, _U_OFF = 7, 7, 1 << 10
_CODEWORD, _CONTEXTS = (1 << _CONTEXT) - 1, 7 << _CONTEXT
_TABLE_SIZE = 8 << _CONTEXT


def _quad_table(is_first_row: bool) -> Array:
    """A quad's word, by its context and the stream's next seven bits."""
    table = np.zeros(_TABLE_SIZE, np.uint32)
    for code in CXT_VLC[0 if is_first_row else 1]:
        left, right = code.rho & 3, code.rho >> 2
        share = min(left, 1) | right << 1 if is_first_row else min(right, 1) << 1  # formulas 1 and 2
        word = code.length | share << _CONTEXT | code.u_off * _U_OFF
        word |= code.rho << RHO | code.e_k << E_K | code.e_1 << E_1
        start = code.context << _CONTEXT
        table[start + code.word : start + _CODEWORD + 1 : 1 << code.length] = word
    return table


_TABLES = np.array([_quad_table(True), _quad_table(False)])
# Table 3, a hexadecimal digit for each entry and the first on the right.
_PREFIX_BY_BITS, _SUFFIX_LENGTH_BY_PREFIX = 0x12131215, 0x501000


class Lanes(NamedTuple):
    """The blocks that are read together. The first six arrays have an item for each."""

    across: Array  # its size in quads; 0 for an empty lane
    down: Array
    position: Array  # of its next bit in `stream`
    limit: Array  # where its bits end
    used: Array  # its next bit in `symbols`
    mel: Array
    stream: Array
    symbols: Array
    row: Array  # the words of the latest row: for each quad, those of all blocks
    spare: Array
    quads: Array  # the result, a `TILE` after another in scan order: for each block, those of its quads


@routine
def read_quads(data: Array, lanes: Lanes, across: int, down: int) -> None:
    """`across` and `down` are the largest among the blocks."""
    for x in range(across + LANES + 1):
        store(lanes.row, x * LANES, splat(np.uint32(0), LANES))
    tile = 0
    for y in range(down):
        for lane in range(LANES):
            if y < lanes.down[lane]:  # a symbol for each quad, and in the first row one for each pair
                wanted = i64(lanes.used[lane]) + 3 * i64(lanes.across[lane]) // 2
                mel_decoder.decode_ahead(lanes.mel[lane], data, lanes.symbols, wanted)
        _read_row(lanes, y, across)
        for x in range(0, across, LANES):
            _transpose(lanes.row, x * LANES, lanes.spare, lanes.quads, tile)
            tile += TILE


@inline
def _read_row(lanes: Lanes, y: int, across: int) -> None:
    row, stream, table = lanes.row, lanes.stream, _TABLES[min(y, 1)]
    width = where(load(lanes.down, 0, LANES) > y, load(lanes.across, 0, LANES), 0)
    position, used = load(lanes.position, 0, LANES), load(lanes.used, 0, LANES)
    low, high = gather(stream, position >> 5 << 2), gather(stream, (position >> 5 << 2) + 4)
    second = north_west = symbols = width ^ width
    taken = symbols
    for x in range(0, across, 2):
        if x % LANES == 0:
            used += taken
            symbols, taken = gather(lanes.symbols, used >> 3) >> (used & 7), taken ^ taken
        # The stream's next word is fetched before it is needed, so that nothing waits for it.
        coming = gather(stream, (position >> 5 << 2) + 8)
        bits = low >> (position & 31) | high << 1 << (position & 31 ^ 31)
        north, north_east = load(row, x * LANES, LANES), load(row, (x + 1) * LANES, LANES)
        context = _from_above(north_west, north, north_east) | second & _CONTEXTS
        first, taken = _read_quad(table, context, bits, width > x, symbols, taken)
        bits >>= first & _LENGTH
        context = _from_above(north, north_east, load(row, (x + 2) * LANES, LANES)) | first & _CONTEXTS
        second, taken = _read_quad(table, context, bits, width > x + 1, symbols, taken)
        bits >>= second & _LENGTH

        are_large = is_bounded = width != width
        if y == 0:  # if both have a residual, a MEL symbol says whether both are above 2
            has_both, symbol = first & second & _U_OFF != 0, symbols >> taken & 1
            are_large, is_bounded = has_both & (symbol == 1), has_both & (symbol == 0)
            taken = where(has_both, taken + 1, taken)
        u_first, u_second, length = _read_residuals(bits, first, second, is_bounded)
        store(row, x * LANES, first | where(are_large, u_first + 2, u_first) << RESIDUAL)
        store(row, (x + 1) * LANES, second | where(are_large, u_second + 2, u_second) << RESIDUAL)

        end = position + (first & _LENGTH) + (second & _LENGTH) + length
        is_spent = (end ^ position) & 32 != 0
        low, high = where(is_spent, high, low), where(is_spent, coming, high)
        position, north_west = end, north_east
    store(lanes.position, 0, position)
    store(lanes.used, 0, used + taken)


@inline
def _from_above(left: Vector, middle: Vector, right: Vector) -> Vector:
    """Three quads' share of the context of the one below the middle (formula 2)."""
    west = (left >> RHO + 3 | middle >> RHO + 1) & 1
    east = (middle >> RHO + 3 | right >> RHO + 1) & 1
    return (west | east << 2) << _CONTEXT


@inline
def _read_quad(
    table: Array, context: Vector, bits: Vector, exists: Vector, symbols: Vector, taken: Vector
) -> tuple[Vector, Vector]:
    """7.3.5: in context 0, a MEL symbol says whether there is a codeword at all."""
    word = gather(table, context | bits & _CODEWORD)
    is_coded = exists & (context | symbols >> taken & 1 != 0)
    return where(is_coded, word, 0), where(exists & (context == 0), taken + 1, taken)


@inline
def _read_residuals(
    bits: Vector, first: Vector, second: Vector, is_bounded: Vector
) -> tuple[Vector, Vector, Vector]:
    """7.3.6: both quads' `u`, and their length. If the pair `is_bounded`, one of them is at most 2.

    An extension is never read: it follows only residuals that are too large anyway.
    """
    u_first = _prefix(bits, first)
    length = minimum(u_first, 3)
    is_one_bit = is_bounded & (u_first > 2)
    u_second = where(is_one_bit, (bits >> length & 1) + 1, _prefix(bits >> length, second))
    length += where(is_one_bit, 1, minimum(u_second, 3))
    u_first, length = _add_suffix(u_first, bits, length)
    u_second, length = _add_suffix(u_second, bits, length)
    return u_first, u_second, length


@inline
def _prefix(bits: Vector, quad: Vector) -> Vector:
    return where(quad & _U_OFF != 0, _PREFIX_BY_BITS >> (bits & 7) * 4 & 7, 0)


@inline
def _add_suffix(prefix: Vector, bits: Vector, length: Vector) -> tuple[Vector, Vector]:
    more = _SUFFIX_LENGTH_BY_PREFIX >> prefix * 4 & 7
    return prefix + (bits >> length & (1 << more) - 1), length + more


@inline
def _transpose(source: Array, start: int, spare: Array, target: Array, at: int) -> None:
    """A riffle rotates the bits of each word's index by one, so four exchange rows and columns."""
    _riffle(source, start, spare, 0)
    _riffle(spare, 0, spare, TILE)
    _riffle(spare, TILE, spare, 0)
    _riffle(spare, 0, target, at)


@inline
def _riffle(source: Array, start: int, target: Array, at: int) -> None:
    for i in range(0, TILE // 2, LANES):
        halves = load(source, start + i, LANES), load(source, start + TILE // 2 + i, LANES)
        store(target, at + 2 * i, in_turns(*halves))
