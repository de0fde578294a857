"""A Wiener filter for each small area, made from that area's own covariance.

A *patch* is a cell and the pixels along its four sides. One KLT serves the whole frame, but the patches
of a small area lie near a much thinner subspace, and coding error does not. Take the area's n patches,
less their mean, as the rows of Z. If the error has a deviation of 1, Wiener's estimate of it is

    n Z (Z'Z + n I)^-1  =  n (ZZ' + n I)^-1 Z.

We solve with whichever of the two matrices is smaller.
"""

from typing import NamedTuple

import numpy as np

from mscodec.camera.msfa.planes import Layout
from mscodec.support import Array
from mscodec.support.jit import f32, fused, kernel
from mscodec.support.jit.vectors import Vector, convert, load, root, splat, store
from mscodec.support.memory import aligned

from .lanes import LANES, UNIT, Squares

_AREA, _SMALL_AREA = 7, 6  # cells each way
_MANY_VALUES = 32  # patches with more take too long in the larger area
_FEW_BANDS = 4  # a cube with more has enough values in one pixel
_STEADYING = 4e-6  # of an area's energy; added to the error's, it keeps the system within float32's precision


class _Shape(NamedTuple):
    """Z or its transpose, whichever is wider, as the scratch array holds it. Distances are in floats."""

    rows: int  # both rounded up to a multiple of four, with zeros
    columns: int
    pitch: int
    next_patch: int
    next_value: int


def correction(squares: Squares, layout: Layout) -> Array:
    """What to add to the planes. Each window has one area, which overlaps its neighbours."""
    plane, down, across = _patch(layout)[..., None]
    side = _AREA if len(plane) <= _MANY_VALUES else _SMALL_AREA
    y, x = 1 + np.indices((side, side)).reshape(2, -1)  # its patches reach one cell further
    offsets = squares.offsets(plane, y + down, x + across)
    values, patches = offsets.shape
    rows, columns = (size + -size % 4 for size in sorted((values, patches)))
    pitch = (columns + 1) * LANES  # not a power of two, which would put all rows in the same cache sets
    shape = _Shape(rows, columns, pitch, *((LANES, pitch) if values <= patches else (pitch, LANES)))

    def work(sums: Array, start: int, stop: int) -> None:
        z, factors = aligned(rows * pitch, np.float32), aligned(rows * (rows + 1) * LANES, np.float32)
        _filter(squares.samples, offsets, shape, z, factors, sums, start, stop)

    return squares.mean_correction(work, offsets)


def _patch(layout: Layout) -> Array:
    """For each value of a patch: its plane, and how many cells down and across from the patch's own it is."""
    (height, width), ring = layout.cell, 0 if layout.is_cube and len(layout.positions) > _FEW_BANDS else 1
    return np.array(
        [
            (plane, down, across)
            for plane, (row, column) in enumerate(layout.positions)
            for down, across in ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
            if -ring <= row + down * height < height + ring
            and -ring <= column + across * width < width + ring
        ]
    ).T


@kernel
def _filter(
    samples: Array,
    offsets: Array,
    shape: _Shape,
    z: Array,
    factors: Array,
    sums: Array,
    start: int,
    stop: int,
) -> None:
    """`offsets` is (values of a patch, patches of an area)."""
    for square in range(start, stop, LANES):
        energy = _gather(samples, offsets, square, shape, z)
        ridge = energy * f32(_STEADYING) + f32(offsets.shape[1])
        _factorise(z, shape, ridge, factors)
        _solve(factors, shape, z)
        _scatter(z, shape, ridge * f32(-UNIT), offsets, square, sums)


@fused
def _gather(samples: Array, offsets: Array, square: int, shape: _Shape, z: Array) -> Vector:
    """Fills Z, and returns the sum of its squares."""
    values, patches = offsets.shape
    energy = splat(f32(0), LANES)
    for value in range(values):
        total = splat(f32(0), LANES)
        for patch in range(patches):
            total += load(samples, square + offsets[value, patch], LANES)
        mean = total * f32(1 / patches)
        own = splat(f32(0), LANES)
        for patch in range(patches):
            centred = load(samples, square + offsets[value, patch], LANES) - mean
            store(z, value * shape.next_value + patch * shape.next_patch, centred)
            own += centred * centred
        energy += own
    return energy


@fused
def _scatter(z: Array, shape: _Shape, scale: Vector, offsets: Array, square: int, sums: Array) -> None:
    values, patches = offsets.shape
    for patch in range(patches):
        for value in range(values):
            at = square + offsets[value, patch]
            error = load(z, value * shape.next_value + patch * shape.next_patch, LANES)
            store(sums, at, load(sums, at, LANES) + convert(error * scale, np.int32))


@fused
def _four_dots(
    a: Array, a_at: int, a_next: int, b: Array, b_at: int, b_next: int, gap: int, count: int
) -> tuple[Vector, ...]:
    """One line of `a` times four lines of `b`, which are `gap` apart. Four sums keep the processor busy."""
    s0 = s1 = s2 = s3 = splat(f32(0), LANES)
    for _ in range(count):
        factor = load(a, a_at, LANES)
        s0 += factor * load(b, b_at, LANES)
        s1 += factor * load(b, b_at + gap, LANES)
        s2 += factor * load(b, b_at + 2 * gap, LANES)
        s3 += factor * load(b, b_at + 3 * gap, LANES)
        a_at, b_at = a_at + a_next, b_at + b_next
    return s0, s1, s2, s3


@fused
def _factorise(z: Array, shape: _Shape, ridge: Vector, factors: Array) -> None:
    """Cholesky's L, with L L' = Z Z' + ridge I. Its diagonal is stored as reciprocals."""
    rows, pitch = shape.rows, (shape.rows + 1) * LANES
    for top in range(0, rows, 4):
        for j in range(top + 4):
            products = _four_dots(
                z, j * shape.pitch, LANES, z, top * shape.pitch, LANES, shape.pitch, shape.columns
            )
            known = _four_dots(factors, j * pitch, LANES, factors, top * pitch, LANES, pitch, j)
            for i in range(max(top, j), top + 4):
                rest = products[i - top] - known[i - top]
                if i == j:
                    store(factors, i * pitch + j * LANES, f32(1) / root(rest + ridge))
                else:
                    store(factors, i * pitch + j * LANES, rest * load(factors, j * (pitch + LANES), LANES))


@fused
def _solve(factors: Array, shape: _Shape, z: Array) -> None:
    """Replaces Z by (L L')^-1 Z, four columns at a time: downwards through L, then upwards through L'."""
    rows, pitch = shape.rows, (shape.rows + 1) * LANES
    for left in range(0, shape.columns * LANES, 4 * LANES):
        for i in range(rows):
            known = _four_dots(factors, i * pitch, LANES, z, left, shape.pitch, LANES, i)
            _settle(z, i * shape.pitch + left, known, load(factors, i * (pitch + LANES), LANES))
        last_factor, last_z = (rows - 1) * pitch, (rows - 1) * shape.pitch + left
        for i in range(rows - 1, -1, -1):
            known = _four_dots(
                factors, last_factor + i * LANES, -pitch, z, last_z, -shape.pitch, LANES, rows - 1 - i
            )
            _settle(z, i * shape.pitch + left, known, load(factors, i * (pitch + LANES), LANES))


@fused
def _settle(z: Array, at: int, known: tuple[Vector, ...], reciprocal: Vector) -> None:
    for k in range(4):
        store(z, at + k * LANES, (load(z, at + k * LANES, LANES) - known[k]) * reciprocal)
