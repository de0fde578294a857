"""What there is to say about each quad (T.814 F.2, 7.3.5, 7.3.7).

A decoder learns a quad's neighbours just before it needs them. The encoder has them all from the
start, so no quad waits for another, and it treats 32 at a time as the lanes of a vector.

A quad's *situation* is the index of its codeword (F.3). Its patterns have a bit for each sample:

    11         10 9 8    7 6 5 4        3 2 1 0
    first row  context   significant    at the bound (EMB)
"""

from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i32, inline, routine
from mscodec.support.jit.counting import bit_lengths
from mscodec.support.jit.vectors import (
    Vector,
    lane,
    load,
    magnitude,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
    where,
)

from .gathering import BOTTOM, TOP, Grid

SIGNIFICANT_SHIFT, CONTEXT_SHIFT, FIRST_ROW = 4, 8, 1 << 11
ABSENT = 1  # a situation that cannot arise, and has no codeword
_SAMPLES, _QUADS = 16, 32  # in a vector
_QUAD_ROW = 2 * _QUADS  # the samples in one row of those quads


class Quads(NamedTuple):
    """An entry for each quad."""

    situations: Array
    bounds: Array  # U: no sample's exponent is larger
    residuals: Array  # u: by how much the bound exceeds its prediction


@routine
def find_exponents(samples: Array, grid: Grid, exponents: Array) -> int:
    """Replaces each integer by its MagSgn value, and notes its exponent (F.1); returns all magnitudes' OR."""
    union = splat(i32(0), _SAMPLES)
    for run in (TOP, BOTTOM):
        for i in range(run, run + 2 * grid.total, _SAMPLES):
            values = load(samples, i, _SAMPLES)
            magnitudes = magnitude(values)
            odd = maximum(2 * magnitudes - 1, 0)
            store(exponents, i, bit_lengths(odd))
            store(samples, i, where(values < 0, odd, odd & ~1))
            union |= magnitudes
    found = 0
    for index in range(_SAMPLES):
        found |= lane(union, index)
    return found


@routine
def describe(exponents: Array, grid: Grid, quads: Quads) -> None:
    for q in range(0, grid.pitch, _QUADS):
        far_top, near_top = _pairs(exponents, TOP + 2 * q - 2)
        far_bottom, near_bottom = _pairs(exponents, BOTTOM + 2 * q - 2)
        context = _pattern(far_top | far_bottom, near_top, near_bottom)  # equation 1
        _describe(exponents, q, FIRST_ROW | context << CONTEXT_SHIFT, splat(np.int16(1), _QUADS), quads)

    for q in range(grid.pitch, grid.total, _QUADS):
        above = BOTTOM + 2 * (q - grid.pitch)
        north_west, north = _pairs(exponents, above - 1)
        north_east, north_far = _pairs(exponents, above + 1)
        west = _pairs(exponents, TOP + 2 * q - 1)[0] | _pairs(exponents, BOTTOM + 2 * q - 1)[0]
        left, right = maximum(north_west, north), maximum(north_east, north_far)
        context = _pattern(left, west, right)  # equation 2
        _describe(exponents, q, context << CONTEXT_SHIFT, maximum(maximum(left, right) - 1, 1), quads)

    for end in range(grid.pitch, grid.total + 1, grid.pitch):
        quads.situations[end - grid.pitch + grid.across] = quads.situations[end - 1] = ABSENT
    store(quads.situations, grid.total, splat(ABSENT, _QUADS))


@inline
def _describe(exponents: Array, q: int, context: Vector, from_above: Vector, quads: Quads) -> None:
    (a, c), (b, d) = _pairs(exponents, TOP + 2 * q), _pairs(exponents, BOTTOM + 2 * q)
    significant = _pattern(a, b, c) | minimum(d, 1) << 3
    has_several = significant & (significant - 1) != 0
    predicted = where(has_several, from_above, 1)  # equation 5
    bound = maximum(maximum(maximum(a, b), maximum(c, d)), predicted)  # F.2
    below = bound - 1
    at_bound = _pattern(a - below, b - below, c - below) | maximum(d - below, 0) << 3  # F.4
    situation = context | significant << SIGNIFICANT_SHIFT | where(bound > predicted, at_bound, 0)
    store(quads.situations, q, situation)
    store(quads.bounds, q, bound)
    store(quads.residuals, q, bound - predicted)


@inline
def _pairs(exponents: Array, start: int) -> tuple[Vector, Vector]:
    """Returns the exponents at even distances from `start`, and those at odd distances."""
    both = reinterpret(load(exponents, start, _QUAD_ROW), np.int16)
    return both & 0xFF, both >> 8


@inline
def _pattern(first: Vector, second: Vector, third: Vector) -> Vector:
    """Makes a quad's pattern, with a bit set for each sample whose value is positive."""
    one = splat(np.int16(1), _QUADS)
    return where(first > 0, one, 0) | where(second > 0, one << 1, 0) | where(third > 0, one << 2, 0)
