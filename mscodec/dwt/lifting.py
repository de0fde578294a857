"""The 5/3 and 9/7 wavelets by lifting (T.800 F.3, F.4).

A signal is split into its even samples (low) and odd samples (high). Each lifting step adds to
one half a multiple of the two neighbours in the other half, so subtracting undoes it exactly.
The sample type picks the wavelet: int16 or int32 the reversible 5/3, float32 the 9/7.

Every lifting loop runs along rows, and over many of them at once: short loops would spend their
time starting and finishing.
"""

from collections.abc import Callable

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import Rect
from mscodec.support.jit import by_sample_type, f32, i64, inline, kernel, routine, u
from mscodec.support.jit.vectors import load, shuffler, store
from mscodec.support.threads import parallel_map, worth

from .subbands import ALPHA, BETA, DELTA, GAMMA, K

FORWARD, INVERSE = 1, -1
_LANES = 16
_ROWS = 12  # that are transformed horizontally together, in the nearest cache


def forward(planes: Array, rect: Rect, levels: int, threads: int = 1) -> None:
    """Replaces contiguous (count, rows, columns) planes that cover `rect` by their subbands."""
    _run(planes, rect, levels, FORWARD, threads)


def inverse(planes: Array, rect: Rect, levels: int, threads: int = 1) -> None:
    """Undoes `forward`, in place."""
    _run(planes, rect, levels, INVERSE, threads)


def _run(planes: Array, rect: Rect, levels: int, direction: int, threads: int) -> None:
    assert planes.flags.c_contiguous and planes.shape[1:] == rect.shape
    if levels == 0 or planes.size == 0:
        return
    areas = np.array([rect.reduce(level) for level in range(levels)], np.int64)

    def work(share: Array) -> None:
        band = np.zeros(2 * _ROWS * (rect.shape[1] // 2 + 4), planes.dtype)
        _transform(share, areas[::direction].copy(), direction, np.empty(rect.size, planes.dtype), band)

    shares = min(worth(threads, planes.size), len(planes))
    parallel_map(work, np.array_split(planes, shares) if shares > 1 else [planes], threads)


def _lifted_5_3(samples: Array, value: int, left: int, right: int, step: int, direction: int) -> int:
    """Step 0 predicts the high half, step 1 updates the low half (F-5, F-6)."""
    mean = (left & right) + ((left ^ right) >> 1)  # (left + right) >> 1, whose sum would need a bit more
    change = (mean + step) >> step
    return value + change if (step == 1) == (direction == FORWARD) else value - change


def _lifted_9_7(samples: Array, value: float, left: float, right: float, step: int, direction: int) -> float:
    return value + f32(direction * (ALPHA, BETA, GAMMA, DELTA)[step]) * (left + right)


def _scaled_5_3(samples: Array, value: int, factor: float) -> int:
    return value


def _scaled_9_7(samples: Array, value: float, factor: float) -> float:
    return value * f32(factor)


_lifted = by_sample_type(_lifted_5_3, _lifted_9_7)
_scaled = by_sample_type(_scaled_5_3, _scaled_9_7)
_step_count: Callable[[Array], int] = by_sample_type(lambda samples: 2, lambda samples: 4)


@routine
def _lift(line: Array, target: int, left: int, right: int, count: int, step: int, direction: int) -> None:
    whole = count - count % _LANES if count > 0 else 0
    for i in range(0, whole, _LANES):
        beside = load(line, left + i, _LANES), load(line, right + i, _LANES)
        store(
            line,
            target + i,
            _lifted(line, load(line, target + i, _LANES), beside[0], beside[1], step, direction),
        )
    for i in range(whole, count):
        at = u(target + i)
        line[at] = _lifted(line, line[at], line[u(left + i)], line[u(right + i)], step, direction)


@inline
def _copy(source: Array, start: int, target: Array, place: int, count: int, factor: float) -> None:
    if count < _LANES:
        for i in range(count):
            target[u(place + i)] = _scaled(source, source[u(start + i)], factor)
        return
    for step in range(0, count, _LANES):
        i = min(step, count - _LANES)  # the last vector overlaps the one before
        store(target, place + i, _scaled(source, load(source, start + i, _LANES), factor))


@inline
def _halves(length: int, parity: int) -> tuple[int, int]:
    """Returns how many samples are low and how many are high.

    A sample at an odd coordinate is high. `parity` is 1 if the first sample's coordinate is odd.
    """
    lows = (length + 1 - parity) // 2
    return lows, length - lows


@inline
def _scale(length: int, high: int, direction: int) -> float:
    """The 9/7 wavelet's scale for a half (F.3.8.2, F.4.8.2); a lone sample has none."""
    return 1.0 if length == 1 else K if (direction == FORWARD) == (high == 1) else 1 / K


@routine
def _lone(line: Array, start: int, count: int, direction: int) -> None:
    """F.3.6: a signal of one sample, at an odd coordinate, is doubled."""
    for i in range(start, start + count):
        line[i] = line[i] * 2 if direction == FORWARD else line[i] / 2


@routine
def _lift_columns(rows: Array, width: int, height: int, parity: int, direction: int) -> None:
    """`rows` has the low rows, then the high ones."""
    lows, highs = _halves(height, parity)
    if height == 1:
        _lone(rows, 0, width * parity, direction)
    steps = _step_count(rows) * (height > 1)
    for turn in range(steps):
        step = turn if direction == FORWARD else steps - 1 - turn
        if step % 2 == 0:
            target, count, source, sources, lead = lows * width, highs, 0, lows, parity
        else:
            target, count, source, sources, lead = 0, lows, lows * width, highs, 1 - parity
        # Row i lies between the other half's rows i - lead and i - lead + 1. At either end one of
        # them is missing, and the symmetric extension (F.3.7) makes it equal to the other.
        inner = (sources - 1) * width
        _lift(rows, target, source, source, lead * width, step, direction)
        target += lead * width
        _lift(rows, target, source, source + width, inner, step, direction)
        _lift(
            rows,
            target + inner,
            source + inner,
            source + inner,
            (count - lead) * width - inner,
            step,
            direction,
        )


@routine
def _lift_rows(band: Array, count: int, pitch: int, width: int, parity: int, direction: int) -> None:
    """`band` has `count` rows' low halves, and from its middle their high halves.

    Each starts one place into its `pitch`. The places either side get the symmetric extension,
    so one loop can run through all rows.
    """
    sizes, middle = _halves(width, parity), len(band) // 2
    if width == 1:
        _lone(band, middle, count * pitch, direction)
    steps = _step_count(band) * (width > 1)
    for turn in range(steps):
        step = turn if direction == FORWARD else steps - 1 - turn
        source, size = middle * (step % 2) + 1, sizes[step % 2]
        for start in range(source, source + count * pitch, pitch):
            band[u(start - 1)], band[u(start + size)] = band[u(start)], band[u(start + size - 1)]
        left = source - (parity ^ step % 2)
        _lift(band, middle + 2 - source, left, left + 1, count * pitch - 2, step, direction)


_evens, _odds = shuffler(range(0, 2 * _LANES, 2)), shuffler(range(1, 2 * _LANES, 2))
_alternated = shuffler([lane // 2 + lane % 2 * _LANES for lane in range(2 * _LANES)])


@inline
def _deal(row: Array, start: int, width: int, band: Array, first: int, second: int, direction: int) -> None:
    """Deals a row's samples in turn to two places in `band`, or gathers them back."""
    pairs = width // 2 if width >= 2 * _LANES else 0
    for step in range(0, pairs, _LANES):
        x = min(step, pairs - _LANES)
        if direction == FORWARD:
            front, back = load(row, start + 2 * x, _LANES), load(row, start + 2 * x + _LANES, _LANES)
            store(band, first + x, _evens(front, back))
            store(band, second + x, _odds(front, back))
        else:
            store(
                row, start + 2 * x, _alternated(load(band, first + x, _LANES), load(band, second + x, _LANES))
            )
    for x in range(2 * pairs, width):
        place = u((second if x % 2 else first) + x // 2)
        if direction == FORWARD:
            band[place] = row[u(start + x)]
        else:
            row[u(start + x)] = band[place]


@kernel
def _transform(planes: Array, areas: Array, direction: int, rows: Array, band: Array) -> None:
    """Filters the columns and then the rows of each area of each plane (2D_SD, F.4.2).

    The inverse is 2D_SR (F.3.2).
    """
    for index in range(len(planes)):
        plane = planes[index]
        for area in areas:
            width, height, x_parity, y_parity = area[2] - area[0], area[3] - area[1], area[0] & 1, area[1] & 1
            if width == 0 or height == 0:
                continue
            if direction == INVERSE:
                _horizontal(plane, rows, band, width, height, x_parity, y_parity, INVERSE)
                _lift_columns(rows, width, height, y_parity, INVERSE)
            for y in range(height):  # between the plane's order and low rows first
                place = (y // 2 + (y + y_parity) % 2 * _halves(height, y_parity)[0]) * width
                if direction == FORWARD:
                    _copy(plane[y], 0, rows, place, width, 1.0)
                else:
                    _copy(rows, place, plane[y], 0, width, 1.0)
            if direction == FORWARD:
                _lift_columns(rows, width, height, y_parity, FORWARD)
                _horizontal(plane, rows, band, width, height, x_parity, y_parity, FORWARD)


@routine
def _horizontal(
    plane: Array,
    rows: Array,
    band: Array,
    width: int,
    height: int,
    x_parity: int,
    y_parity: int,
    direction: int,
) -> None:
    """Filters `rows` and stores their subbands in `plane`, or does the reverse.

    The vertical and the horizontal scale are both applied here, in one multiplication.
    """
    (lows, highs), pitch, middle = _halves(width, x_parity), width // 2 + 3, len(band) // 2
    for top in range(0, height, _ROWS):
        count = min(_ROWS, height - top)
        for stage in range(2):
            if stage:
                _lift_rows(band, count, pitch, width, x_parity, direction)
            for y in range(top, top + count):
                low = (y - top) * pitch + 1
                if stage == (direction == INVERSE):
                    _deal(
                        rows,
                        y * width,
                        width,
                        band,
                        low + middle * x_parity,
                        low + middle * (1 - x_parity),
                        direction,
                    )
                    continue
                vertical = _scale(height, i64(y >= _halves(height, y_parity)[0]), direction)
                for high, (start, size) in enumerate(((0, lows), (lows, highs))):
                    factor = vertical * _scale(width, high, direction)
                    if direction == FORWARD:
                        _copy(band, low + middle * high, plane[y], start, size, factor)
                    else:
                        _copy(plane[y], start, band, low + middle * high, size, factor)
