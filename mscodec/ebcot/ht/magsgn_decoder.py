"""The second half of the cleanup pass: magnitudes and signs (T.814 7.3.7, 7.3.8).

A quad's word and the row above give the number of bits of each of its samples. A running sum of
those says where each quad's bits lie, so a vector of quads is read at once, one in each lane.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i32, i64, inline, routine
from mscodec.support.jit.bitfields import LANES, gather, gather_nearby, in_turns, running_sum
from mscodec.support.jit.counting import bit_lengths
from mscodec.support.jit.vectors import (
    Vector,
    convert,
    lane,
    load,
    mask_bits,
    maximum,
    minimum,
    reinterpret,
    shuffler,
    splat,
    store,
    where,
)

from ..tables import MAX_PLANES
from .vlc_decoder import E_1, E_K, RESIDUAL, RHO, TILE

MOST_BITS = MAX_PLANES + 1  # of a sample, with its sign
# Four samples of so many bits come with one load, and a vector of such quads lies within `NEARBY`.
_NARROW = 14
_WIDEST = 512  # quads
_LINE = _WIDEST + 2 * LANES
EDGES_SIZE = 4 * _LINE
_ONE_ON, _ONE_BACK = shuffler(range(1, LANES + 1)), shuffler(range(LANES - 1, 2 * LANES - 1))


@inline
def sample_pitch(width: int) -> int:
    """Rows of samples are padded to whole vectors of quads."""
    return width + -width % (2 * LANES)


@routine
def read_samples(
    stream: Array, quads: Array, start: int, across: int, down: int, plane: int, edges: Array, doubled: Array
) -> tuple[int, int]:
    """Returns the number of bits that it took from `stream`, and the largest exponent bound.

    The block's words begin at `quads[start]`. `doubled` gets twice each value, at the middle of its
    interval. `edges` has a line for the quads' bottom left samples and one for their bottom right ones,
    for this row and the last.
    """
    position, largest = 0, splat(i32(0), LANES)
    for line in range(0, EDGES_SIZE, _LINE):
        for x in range(0, across + 2 * LANES, LANES):
            store(edges, line + x, largest)
    pitch, last, this = sample_pitch(2 * across), LANES, LANES + 2 * _LINE
    for row in range(down):
        for x in range(0, across, LANES):
            quad, start = reinterpret(load(quads, start, LANES), np.int32), start + TILE
            bound = _predict(quad, edges, last + x) + (quad >> RESIDUAL)
            largest = maximum(largest, bound)
            # Samples in scan order: a and b on the left, c and d on the right.
            position, a, b, c, d = _unpack(stream, position, quad, minimum(bound, MOST_BITS))
            store(edges, this + x, b)
            store(edges, this + x + _LINE, d)
            at = 2 * (row * pitch + x)
            store(doubled, at, in_turns(_value(quad, 0, a, plane), _value(quad, 2, c, plane)))
            store(doubled, at + pitch, in_turns(_value(quad, 1, b, plane), _value(quad, 3, d, plane)))
        last, this = this, last
    most = 0
    for index in range(LANES):
        most = max(most, i64(lane(largest, index)))
    return position, most


@inline
def _predict(quad: Vector, edges: Array, at: int) -> Vector:
    """Kappa (formula 5). The largest of four exponents is the length of the samples' union."""
    lefts, rights = load(edges, at, LANES), load(edges, at + _LINE, LANES)
    # A load one lane further would straddle two recent stores, and wait for both to reach the cache.
    lefts |= _ONE_ON(lefts, load(edges, at + LANES, LANES))
    rights |= _ONE_BACK(load(edges, at + _LINE - LANES, LANES), rights)
    rho = quad >> RHO & 15
    return where(rho & rho - 1 != 0, bit_lengths((lefts | rights) >> 1 | 1), 1)


@inline
def _unpack(
    stream: Array, position: int, quad: Vector, bound: Vector
) -> tuple[int, Vector, Vector, Vector, Vector]:
    """The next position, and the MagSgn values of the quads' four samples; 0 for insignificant ones."""
    m0, m1 = _bit_count(quad, 0, bound), _bit_count(quad, 1, bound)
    m2, m3 = _bit_count(quad, 2, bound), _bit_count(quad, 3, bound)
    left, right = m0 + m1, m2 + m3
    ends = running_sum(left + right)
    starts = ends - left - right
    if mask_bits(bound > _NARROW):
        starts += position
        a, b = _peek(stream, starts), _peek(stream, starts + m0)
        c, d = _peek(stream, starts + left), _peek(stream, starts + left + m2)
    else:
        starts += position & 7
        bits = gather_nearby(stream, position >> 3, starts >> 3) >> convert(starts & 7, np.uint64)
        a, c = convert(bits, np.int32), convert(bits >> convert(left, np.uint64), np.int32)
        b, d = a >> m0, c >> m2
    a, b = _complete(quad, 0, a, m0), _complete(quad, 1, b, m1)
    c, d = _complete(quad, 2, c, m2), _complete(quad, 3, d, m3)
    return position + i64(lane(ends, LANES - 1)), a, b, c, d


@inline
def _peek(stream: Array, positions: Vector) -> Vector:
    """32 bits from each position."""
    at, shift = positions >> 3, reinterpret(positions & 7, np.uint32)
    return reinterpret(gather(stream, at) >> shift | gather(stream, at + 1) << 8 - shift, np.int32)


@inline
def _has(quad: Vector, bit: int) -> Vector:
    return quad & 1 << bit != 0


@inline
def _bit_count(quad: Vector, sample: int, bound: Vector) -> Vector:
    return where(_has(quad, RHO + sample), where(_has(quad, E_K + sample), bound - 1, bound), 0)


@inline
def _complete(quad: Vector, sample: int, bits: Vector, count: Vector) -> Vector:
    """Takes the lowest `count` bits, and puts a one above them if the codeword implied it."""
    top = 1 << count
    return where(_has(quad, E_1 + sample), bits & top - 1 | top, bits & top - 1)


@inline
def _value(quad: Vector, sample: int, magsgn: Vector, plane: int) -> Vector:
    """A MagSgn value is 2 (magnitude - 1) + sign."""
    middle = where(_has(quad, RHO + sample), (magsgn | 1) + 2 << plane, 0)
    return where(_has(magsgn, 0), 0 - middle, middle)
