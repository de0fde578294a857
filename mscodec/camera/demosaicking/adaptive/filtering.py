"""Applies sets of filters to the frame."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import ceil_div
from mscodec.support.jit import f32, fused, i64, kernel, routine, u
from mscodec.support.jit.vectors import load, splat, store
from mscodec.support.memory import aligned
from mscodec.support.threads import parallel_map

from ..sensor import limits_of
from .window import Window

_BANDS = 32  # that are worked on together
HALF_UNIT = 2.0**-14  # of a half-size cube, which is int16 to save memory
_STRIP = 1 << 15  # pixels, roughly
_QUEUE = 64  # pixels
_CORNERS, _PLACES, _WAITING = 0, _QUEUE, 2 * _QUEUE  # in a queue: windows, places for results, and how many


class Filters(NamedTuple):
    weights: Array  # float32 (phases, classes, groups of _BANDS bands, taps, _BANDS)
    labels: Array  # uint8: the class of each 2 x 2 pixels of the frame

    @classmethod
    def of(cls, weights: Array, labels: Array) -> "Filters":
        """From weights of (phases, classes, taps, bands)."""
        phases, count, taps, bands = weights.shape
        grouped = aligned_zeros((phases, count, ceil_div(bands, _BANDS), taps, _BANDS))
        for group, first in enumerate(range(0, bands, _BANDS)):
            grouped[:, :, group, :, : bands - first] = weights[..., first : first + _BANDS]
        return cls(grouped, labels)


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    return aligned(math.prod(shape), np.float32).reshape(shape)


def half_size(window: Window, sets: Sequence[Filters], threads: int, out: Array | None = None) -> Array:
    """Estimates the cube at every other row and column.

    The result is padded as by `window.padded`, and its values are divided by `HALF_UNIT`.
    """
    height, width = (ceil_div(size, 2) for size in window.frame.shape)
    down, across = window.reach
    shape = height + 2 * down, width + 2 * across, len(window.means)
    half = np.empty(shape, np.int16) if out is None else out
    inner, no_means = half[down:-down, across:-across], np.zeros(width * shape[2], np.float32)

    def work(rows: range) -> None:
        values = _estimate(window, sets, rows, width, spacing=2)
        _make_whole(values.reshape(len(rows), -1), f32(1 / HALF_UNIT), no_means, f32(-32767), f32(32767))
        inner[rows.start : rows.stop] = values

    parallel_map(work, _strips(height, width), threads)
    half[:down], half[-down:] = half[down], half[-down - 1]
    half[:, :across], half[:, -across:] = half[:, across, None].copy(), half[:, -across - 1, None].copy()
    return half


def full_size(window: Window, sets: Sequence[Filters], threads: int) -> Array:
    frame, (down, across) = window.frame, window.msfa.shape
    cube, limits = np.empty((*frame.shape, len(window.means)), frame.dtype), limits_of(frame, window.msfa)
    real = np.result_type(frame.dtype.newbyteorder("="), np.float32)
    means = np.tile(window.means, frame.shape[1]).astype(real)

    def work(rows: range) -> None:
        values = _estimate(window, sets, rows, frame.shape[1], spacing=1).reshape(len(rows), -1)
        values = values.astype(real, copy=False)
        if limits:
            _make_whole(values, real.type(window.scale), means, *np.array(limits, real))
        else:
            values *= window.scale
            values += means
        cube[rows.start : rows.stop].reshape(values.shape)[...] = values

    parallel_map(work, _strips(*frame.shape), threads)
    for (y, x), band in zip(np.ndindex(down, across), window.bands[:, len(window.down) // 2], strict=True):
        cube[y::down, x::across, band] = frame[y::down, x::across]
    return cube


def _strips(height: int, width: int) -> list[range]:
    rows = ceil_div(_STRIP, width)
    return [range(top, min(top + rows, height)) for top in range(0, height, rows)]


def _estimate(window: Window, sets: Sequence[Filters], rows: range, width: int, spacing: int) -> Array:
    """Filters the pixels that lie `spacing` apart in some rows. With two sets of filters, it takes their
    mean.
    """
    bands, pitch = len(window.means), window.padded.shape[1]
    values = np.zeros(len(rows) * width * bands + _BANDS, np.float32)
    taps = (window.down + window.reach[0]) * pitch + window.across + window.reach[1]
    queues = np.zeros((sets[0].weights.shape[1], sets[-1].weights.shape[1], _WAITING + 1), np.int64)
    _filter(
        window.padded.reshape(-1), pitch, window.msfa.shape, taps, sets[0], sets[-1], rows.start, rows.stop,
        width, spacing, bands, values, queues,
    )  # fmt: skip
    return values[:-_BANDS].reshape(len(rows), width, bands)


@kernel
def _filter(
    pixels: Array, pitch: int, cell: tuple[int, int], taps: Array, one: Filters, other: Filters, top: int,
    bottom: int, width: int, spacing: int, bands: int, values: Array, queues: Array,
) -> None:  # fmt: skip
    """A phase at a time. Pixels queue by their two classes, so that the weights stay in the cache."""
    for first_row in range(top, min(top + cell[0], bottom)):
        for first_column in range(cell[1]):
            phase = first_row * spacing % cell[0] * cell[1] + first_column * spacing % cell[1]
            ones, others = one.weights[phase], other.weights[phase]
            for y in range(first_row, bottom, cell[0]):
                for x in range(first_column, width, cell[1]):
                    at = u(y * spacing >> 1), u(x * spacing >> 1)
                    i, j = i64(one.labels[at]), i64(other.labels[at])
                    queue = queues[i, j]
                    waiting = queue[_WAITING]
                    queue[u(_CORNERS + waiting)] = (y * pitch + x) * spacing
                    queue[u(_PLACES + waiting)] = ((y - top) * width + x) * bands
                    queue[_WAITING] = waiting + 1
                    if waiting + 1 == _QUEUE:
                        _serve(queue, pixels, taps, ones[i], others[j], values)
            for i in range(len(ones)):
                for j in range(len(others)):
                    _serve(queues[i, j], pixels, taps, ones[i], others[j], values)


@routine
def _serve(queue: Array, pixels: Array, taps: Array, ones: Array, others: Array, values: Array) -> None:
    waiting, queue[_WAITING] = queue[_WAITING], 0
    for group in range(len(ones)):
        for start in range(0, waiting, 4):
            count = min(waiting - start, 4)
            _weigh_four(
                queue[start:], count, pixels, taps, ones[group], others[group], values[group * _BANDS :]
            )


@fused
def _weigh_four(
    queue: Array, count: int, pixels: Array, taps: Array, one: Array, other: Array, values: Array
) -> None:
    """Beyond `count` the queue still names some pixels, whose sums are worked out and dropped."""
    first, second = pixels[queue[_CORNERS] :], pixels[queue[_CORNERS + 1] :]
    third, fourth = pixels[queue[_CORNERS + 2] :], pixels[queue[_CORNERS + 3] :]
    a = b = c = d = splat(f32(0), _BANDS)
    for tap in range(len(taps)):
        weight, at = load(one, tap * _BANDS, _BANDS) + load(other, tap * _BANDS, _BANDS), u(taps[u(tap)])
        a, b = a + weight * first[at], b + weight * second[at]
        c, d = c + weight * third[at], d + weight * fourth[at]
    sums = a, b, c, d
    for k in range(count):  # lanes beyond the last band add zeros to the next pixels
        place = queue[u(_PLACES + k)]
        store(values, place, load(values, place, _BANDS) + sums[k] * 0.5)


@kernel
def _make_whole(rows: Array, scale: float, means: Array, low: float, high: float) -> None:
    """Scales, adds the means, rounds and clips, in one pass."""
    for y in range(len(rows)):
        row = rows[y]
        for x in range(len(row)):
            value = np.rint(row[u(x)] * scale + means[u(x)])
            value = value if value > low else low
            row[u(x)] = value if value < high else high
