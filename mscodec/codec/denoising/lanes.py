"""Lays the planes out so that a filter can work on 16 places of the picture at once.

The picture is divided into *squares* of 4 x 4 cells. The samples that have the same place in their
squares are stored in one run, square after square. So a vector load at one place gets that sample
of 16 squares, and a filter is written as if for one square, with vectors in place of numbers.

A filter may read and correct a *window* of 3 x 3 squares. It adds its corrections as integers, whose
sum does not depend on their order. That is why a region, or another thread count, gives the same picture.
"""

import math
from collections.abc import Callable

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import Rect, ceil_div
from mscodec.support.jit import f32, kernel, u
from mscodec.support.threads import parallel_map, worth

LANES = 16
SIDE = 4  # of a square, in cells
REACH = 3 * SIDE  # the side of a window
UNIT = 1 << 16  # the integer for a correction as large as the filter's deviation
_BORDER = 2 * SIDE  # of repeated samples, so that every cell lies in nine windows

Filter = Callable[[Array, int, int], None]  # adds to the sums, for the windows from one square up to another


class Squares:
    """Planes that cover `area`, in units of the error's `deviation`, with their edges repeated."""

    def __init__(self, planes: Array, area: Rect, deviation: float, threads: int) -> None:
        count, rows, columns = self._shape = planes.shape
        # Squares are counted from the whole planes' origin, not from the area's.
        self._top, self._left = _BORDER + area.y0 % SIDE, _BORDER + area.x0 % SIDE
        self._down = ceil_div(self._top + rows + _BORDER, SIDE)
        self._across = ceil_div(self._left + columns + _BORDER, SIDE)
        self._run = self._down * self._across + 2 * LANES  # the last vector overshoots
        self._deviation, self._threads = deviation, threads
        runs = np.zeros((count, SIDE, SIDE, self._run), np.float32)
        scale, grid = f32(1 / deviation), (self._top, self._left, self._down, self._across)
        self._for_planes(lambda some: _deal(planes[some], scale, *grid, runs[some]))
        self.samples = runs.reshape(-1)

    def offsets(self, plane: Array, y: Array, x: Array) -> Array:
        """Where some samples of the first window are stored; `y` and `x` count cells."""
        run = (plane * SIDE + y % SIDE) * SIDE + x % SIDE
        return np.ascontiguousarray(run * self._run + y // SIDE * self._across + x // SIDE, np.int64)

    def mean_correction(self, work: Filter, offsets: Array) -> Array:
        """Runs a filter that corrects the samples at `offsets` in every window, and returns planes."""
        sums = np.zeros(len(self.samples), np.int32)
        windows = (self._down - 2) * self._across
        # A piece is longer than a window reaches, so pieces that are not neighbours share no sample.
        piece = LANES * (2 + ceil_div(2 * self._across, LANES))
        for first in (0, piece):
            starts = range(first, windows, 2 * piece)
            parallel_map(lambda start: work(sums, start, min(start + piece, windows)), starts, self._threads)

        votes = np.bincount(offsets.ravel() // self._run).reshape(-1, SIDE, SIDE)
        scales = (self._deviation / UNIT / votes).astype(np.float32)
        runs, planes = sums.reshape(*votes.shape, -1), np.empty(self._shape, np.float32)
        grid = self._top, self._left, self._across
        self._for_planes(lambda some: _collect(runs[some], scales[some], *grid, planes[some]))
        return planes

    def _for_planes(self, work: Callable[[slice], None]) -> None:
        count, shares = self._shape[0], worth(self._threads, math.prod(self._shape))
        parallel_map(
            work, [slice(count * k // shares, count * (k + 1) // shares) for k in range(shares)], shares
        )


@kernel
def _deal(planes: Array, scale: float, top: int, left: int, down: int, across: int, runs: Array) -> None:
    count, rows, columns = planes.shape
    for plane in range(count):
        for y in range(SIDE * down):
            row = planes[plane, min(max(y - top, 0), rows - 1)]
            for place in range(SIDE):
                run = runs[plane, y % SIDE, place, y // SIDE * across :]
                for square in range(across):
                    run[u(square)] = row[u(min(max(SIDE * square + place - left, 0), columns - 1))] * scale


@kernel
def _collect(runs: Array, scales: Array, top: int, left: int, across: int, planes: Array) -> None:
    count, rows, columns = planes.shape
    for plane in range(count):
        for y in range(top, top + rows):
            row = planes[plane, y - top]
            for x in range(left, left + SIDE):
                run = runs[plane, y % SIDE, x % SIDE, y // SIDE * across + x // SIDE :]
                scale = scales[plane, y % SIDE, x % SIDE]
                for square in range((left + columns - x + SIDE - 1) // SIDE):
                    row[u(SIDE * square + x - left)] = f32(run[u(square)]) * scale
