"""The 5/3 and 9/7 wavelets by lifting (T.800 F.3, F.4).

A signal is split into its even samples (low) and odd samples (high). Each lifting step adds to
one half a multiple of the two neighbours in the other half, so subtracting undoes it exactly.
The sample type picks the wavelet: int32 the reversible 5/3, float32 the 9/7.

Every inner loop runs along a row: the vertical transform lifts whole rows at a time.
"""

import numpy as np

from .._base import Array, Rect
from .._jit import by_sample_type, f32, i32, inline, kernel, routine, u
from .._threads import parallel_map
from .subbands import ALPHA, BETA, DELTA, GAMMA, K

FORWARD, INVERSE = 1, -1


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
    transform = _analyse if direction == FORWARD else _synthesise

    def work(share: Array) -> None:
        transform(share, areas, np.empty(rect.size, planes.dtype))

    shares = min(threads, len(planes), 1 + planes.size // 100_000)
    parallel_map(work, np.array_split(planes, shares) if shares > 1 else [planes], threads)


def _lifted_5_3(samples: Array, value: int, pair: int, step: int, direction: int) -> int:
    """Step 0 predicts the high half, step 1 updates the low half (F-5, F-6)."""
    change = i32(i32(pair + 2 * step) >> (1 + step))
    return i32(value + i32(change * i32(direction * (2 * step - 1))))


def _lifted_9_7(samples: Array, value: float, pair: float, step: int, direction: int) -> float:
    return value + f32(direction * (ALPHA, BETA, GAMMA, DELTA)[step]) * pair


def _scaled_5_3(samples: Array, value: int, factor: float) -> int:
    return value


def _scaled_9_7(samples: Array, value: float, factor: float) -> float:
    return value * f32(factor)


_lifted = by_sample_type(_lifted_5_3, _lifted_9_7)
_scaled = by_sample_type(_scaled_5_3, _scaled_9_7)
_step_count = by_sample_type(lambda samples: 2, lambda samples: 4)


@inline
def _lift_run(line: Array, target: int, left: int, right: int, count: int, step: int, direction: int) -> None:
    for i in range(count):
        pair = line[u(left + i)] + line[u(right + i)]
        line[u(target + i)] = _lifted(line, line[u(target + i)], pair, step, direction)


@routine
def _lift(line: Array, start: int, length: int, parity: int, width: int, direction: int) -> None:
    """Lifts `length` items of `width` samples each, stored from `start` with the low half first.

    `parity` is that of the first item's coordinate: an odd one belongs to the high half.
    """
    lows = (length + 1 - parity) // 2
    highs = length - lows
    if length == 1:  # F.3.6: a lone odd sample is doubled
        for i in range(start, start + width * parity):
            line[i] = line[i] * 2 if direction == FORWARD else line[i] / 2
        return
    steps = _step_count(line)
    for turn in range(steps):
        step = turn if direction == FORWARD else steps - 1 - turn
        if step % 2 == 0:
            target, count, source, sources, lead = start + lows * width, highs, start, lows, parity
        else:
            target, count, source, sources, lead = start, lows, start + lows * width, highs, 1 - parity
        # Item i lies between the other half's items i - lead and i - lead + 1. At either end one of
        # them is missing, and the symmetric extension (F.3.7) makes it equal to the other.
        inner = sources - 1
        last = source + inner * width
        _lift_run(line, target, source, source, lead * width, step, direction)
        target += lead * width
        _lift_run(line, target, source, source + width, inner * width, step, direction)
        _lift_run(line, target + inner * width, last, last, (count - lead - inner) * width, step, direction)


@inline
def _sorted_place(index: int, length: int, parity: int) -> tuple[int, float]:
    """Where an item goes when the low half is put first, and that half's 9/7 scale (F.4.8.2)."""
    if length == 1:
        return 0, 1.0
    if (index + parity) % 2:
        return (length + 1 - parity) // 2 + index // 2, K
    return index // 2, 1 / K


@kernel
def _analyse(planes: Array, areas: Array, scratch: Array) -> None:
    """2D_SD (F.4.2) for each level of each plane: columns first, then rows."""
    for plane in planes:
        for level in range(len(areas)):
            x0, y0, x1, y1 = areas[level, 0], areas[level, 1], areas[level, 2], areas[level, 3]
            width, height = x1 - x0, y1 - y0
            if width == 0 or height == 0:
                break
            for y in range(height):
                row, start = plane[y], _sorted_place(y, height, y0 & 1)[0] * width
                for x in range(width):
                    scratch[u(start + x)] = row[x]
            _lift(scratch, 0, height, y0 & 1, width, FORWARD)

            # Both directions' scales are applied once, while the row is being dealt into halves.
            first, first_scale = _sorted_place(0, width, x0 & 1)
            second, second_scale = _sorted_place(1, width, x0 & 1)
            for y in range(height):
                place, scale = _sorted_place(y, height, y0 & 1)
                row, start = plane[place], place * width
                for x in range(width // 2):
                    row[u(first + x)] = scratch[u(start + 2 * x)]
                    row[u(second + x)] = scratch[u(start + 2 * x + 1)]
                if width % 2:
                    row[first + width // 2] = scratch[start + width - 1]
                _lift(row, 0, width, x0 & 1, 1, FORWARD)
                _scale_run(row, first, (width + 1) // 2, scale * first_scale)
                _scale_run(row, second, width // 2, scale * second_scale)


@kernel
def _synthesise(planes: Array, areas: Array, scratch: Array) -> None:
    """2D_SR (F.3.2): `_analyse` backwards."""
    for plane in planes:
        for level in range(len(areas) - 1, -1, -1):
            x0, y0, x1, y1 = areas[level, 0], areas[level, 1], areas[level, 2], areas[level, 3]
            width, height = x1 - x0, y1 - y0
            if width == 0 or height == 0:
                continue
            first, first_scale = _sorted_place(0, width, x0 & 1)
            second, second_scale = _sorted_place(1, width, x0 & 1)
            for y in range(height):
                place, scale = _sorted_place(y, height, y0 & 1)
                row, start = plane[place], place * width
                _scale_run(row, first, (width + 1) // 2, 1 / (scale * first_scale))
                _scale_run(row, second, width // 2, 1 / (scale * second_scale))
                _lift(row, 0, width, x0 & 1, 1, INVERSE)
                for x in range(width // 2):
                    even, odd = row[u(first + x)], row[u(second + x)]
                    scratch[u(start + 2 * x)], scratch[u(start + 2 * x + 1)] = even, odd
                if width % 2:
                    scratch[start + width - 1] = row[first + width // 2]

            _lift(scratch, 0, height, y0 & 1, width, INVERSE)
            for y in range(height):
                row, start = plane[y], _sorted_place(y, height, y0 & 1)[0] * width
                for x in range(width):
                    row[x] = scratch[u(start + x)]


@inline
def _scale_run(line: Array, start: int, count: int, factor: float) -> None:
    for i in range(count):
        line[u(start + i)] = _scaled(line, line[u(start + i)], factor)
