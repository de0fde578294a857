"""From a block's coefficients to integers, laid out so that every later stage is one flat loop.

HT codes *quads* of 2 x 2 samples, row by row (T.814 7.2). We keep a block's even rows in one run,
from TOP, and its odd rows in another, from BOTTOM:

    TOP     a c a c . . . .  a c a c . . . .        quad q is  a c  at 2q and 2q + 1 of both runs
    BOTTOM  b d b d . . . .  b d b d . . . .                   b d

Each row of quads ends with one or two *absent* quads of zeros. They complete the last pair of
quads, and stand in for the neighbours that lie outside the block.
"""

from typing import Any, NamedTuple

from mscodec.support import Array
from mscodec.support.geometry import GOLDEN
from mscodec.support.jit import f32, i32, i64, inline, routine, summing, u
from mscodec.support.jit.intrinsics import bits_float, float_bits, plus
from mscodec.support.jit.vectors import load, splat, store

from ..quantising import ACTIVE, activity, in_steps, is_kept, rounded

MAX_QUADS = 2048  # with the absent ones, in the narrowest full block, 4 x 1024
OVERRUN = 64  # samples that a vector may reach past the end of a run
_MARGIN = 1024 + 2 * OVERRUN  # holds a row of the widest block
TOP = _MARGIN
BOTTOM = TOP + 2 * MAX_QUADS + 2 * _MARGIN
SAMPLES_SIZE = BOTTOM + 2 * MAX_QUADS + _MARGIN
_LANES = 16


class Grid(NamedTuple):
    """A block's size in quads. `pitch` and `total` include the absent ones."""

    across: int
    pitch: int
    total: int


@inline
def grid_of(block: Any) -> Grid:
    across, down = (i64(block.width) + 1) >> 1, (i64(block.height) + 1) >> 1
    pitch = (across + 2) & ~1
    return Grid(across, pitch, pitch * down)


@routine
def gather(coefficients: Array, band: Any, block: Any, grid: Grid, samples: Array) -> None:
    """Copies a block's integers, or the bits of its floats."""
    width, row_length, zeros = i64(block.width), 2 * grid.pitch, splat(i32(0), _LANES)
    corner = band.start + (block.y - band.y0) * band.stride + block.x - band.x0
    for y in range(block.height):
        source, target = corner + y * band.stride, (BOTTOM if y & 1 else TOP) + (y >> 1) * row_length
        if source + width + _LANES <= len(coefficients):  # the zeros will cover what is copied too much
            for x in range(0, width, _LANES):
                store(samples, target + x, load(coefficients, source + x, _LANES))
        else:
            for x in range(width):
                samples[u(target + x)] = coefficients[u(source + x)]
        store(samples, target + width, zeros)
    end = 2 * grid.total
    store(samples, TOP + end, zeros)
    for i in range(end - (block.height & 1) * row_length, end + _LANES, _LANES):
        store(samples, BOTTOM + i, zeros)


@routine
def shave(samples: Array, grid: Grid, most: float, seed: int) -> None:
    """Moves floats towards zero, each by a different share of `most`; `choosing.searching` says why."""
    for run in (TOP, BOTTOM):
        for i in range(run, run + 2 * grid.total):
            turns = (seed + i) * GOLDEN
            share = f32(1 - (turns - i64(turns)))
            value, limit = bits_float(samples[u(i)]), share * f32(most)
            samples[u(i)] = float_bits(value - min(max(value, -limit), limit))


@summing
def quantise(samples: Array, grid: Grid, step: float, pull: float, activities: Array, around: Array) -> float:
    """Replaces the bits of floats by integers; returns the squared error that these remove, in steps."""
    row_length, end, scale = 2 * grid.pitch, 2 * grid.total, f32(1 / step)
    for run in (TOP, BOTTOM):
        for i in range(run, run + end):
            activities[u(i)] = activity(in_steps(samples[u(i)], scale))
        for i in range(run + end, run + end + row_length + 1):
            activities[u(i)] = 0

    gain = f32(0)
    for run, above, below in ((TOP, BOTTOM - row_length, BOTTOM), (BOTTOM, TOP, TOP + row_length)):
        for i in range(end):
            total = plus(ACTIVE, plus(activities[u(run + i - 1)], activities[u(run + i + 1)]))
            for side in (-1, 0, 1):
                total = plus(total, plus(activities[u(above + i + side)], activities[u(below + i + side)]))
            around[u(i)] = total
        for i in range(end):
            bits = samples[u(run + i)]
            magnitude = in_steps(bits, scale)
            kept, index = is_kept(magnitude, around[u(i)], pull), rounded(magnitude, pull)
            signed = i32(-index) if bits < 0 else index
            samples[u(run + i)] = signed if kept else i32(0)
            restored = f32(index) + f32(0.5 - pull)
            gain += restored * (magnitude + magnitude - restored) if kept else f32(0)
    return gain
