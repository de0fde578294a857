"""Beyond the paper: lossless coding of what remains after predicting each sample from its neighbours.

The neighbours are sensor pixels nearby that the decoder already has: those of earlier planes on
all sides, and those of the same plane above and to the left. Flat areas are best predicted by a
wide average and edges by the nearest pixels, so each plane has a few sets of weights, and the
*activity* around a sample picks one. All of it is integer arithmetic; `fitting` finds the weights.

Planes are predicted in independent patches. That costs about 0.2%, and lets threads share the work
and a region be decoded without the rest.
"""

import itertools
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect, ceil_div
from mscodec.support.jit import i32, i64, inline, kernel, routine, u
from mscodec.support.jit.choices import one_of_four
from mscodec.support.jit.vectors import (
    Vector,
    convert,
    load,
    magnitude,
    maximum,
    minimum,
    reinterpret,
    shuffler,
    splat,
    store,
    where,
)
from mscodec.support.memory import aligned
from mscodec.support.threads import parallel_map

from . import recurrence
from .recurrence import FAR_WEIGHTS, LANES, LEFT_WEIGHTS, RESIDUALS, SCRATCH_SIZE, SUMS
from .rules import ACROSS, BACK, BIAS, CLASSES, DOWN, FAR_LEFT, FIRST_TAP, LEFT, MAX_TAPS, REACH, Rules

_MIN_PATCH, _MAX_PATCH = 16, recurrence.MAX_WIDTH
_TWINS = FIRST_TAP + MAX_TAPS  # see `_weight_tables`


class _Places(NamedTuple):
    """Where in the held planes each plane's first sample lies, and that sample's taps and pairs of taps."""

    starts: Array
    taps: Array
    pairs: Array
    pitch: int  # from a row to the next


@dataclass(frozen=True, eq=False)
class Predictor:
    rules: Rules
    patch: tuple[int, int]
    limits: tuple[int, int]  # of the samples; predictions are kept within them

    def needs(self, area: Rect) -> Rect:
        """The whole patches that hold `area`."""
        return area.cover(*self.patch[::-1]).scale(*self.patch[::-1])

    def run(self, planes: Array, *, decoding: bool, threads: int = 1) -> None:
        """Replaces int16 or int32 planes by their residuals, or the reverse, from a patch's corner."""
        _, height, width = planes.shape
        rows, columns = min(self.patch[0], height), min(self.patch[1], width)
        places, room = _lay_out(self.rules, rows, columns)
        rules = self.rules._replace(weights=_weight_tables(self.rules, planes.dtype))

        def work(corner: tuple[int, int]) -> None:
            held, scratch = aligned(room, planes.dtype, np.empty), aligned(SCRATCH_SIZE, np.int32)
            top, left = corner
            area = Rect(left, top, min(left + columns, width), min(top + rows, height))
            _run(planes, area, held, places, rules, *self.limits, decoding, scratch)

        corners = itertools.product(range(0, height, rows or 1), range(0, width, columns or 1))
        parallel_map(work, corners, threads)

    @classmethod
    def read(cls, reader: Reader, count: int, limits: tuple[int, int]) -> "Predictor":
        patch = reader.fields("HH")
        reader.require(
            all(_MIN_PATCH <= side <= _MAX_PATCH for side in patch), f"prediction patches of {patch}"
        )
        return cls(Rules.read(reader, count), patch, limits)

    def write(self) -> bytes:
        return struct.pack(">HH", *self.patch) + self.rules.write()


def _lay_out(rules: Rules, rows: int, columns: int) -> tuple[_Places, int]:
    """Only the planes that are still needed are held, each in a slot of a ring. Also returns its size.

    Each row has a margin all round, and begins a vector.
    """
    back, down, across = rules.taps[:, BACK], rules.taps[:, DOWN], rules.taps[:, ACROSS]
    pitch = ceil_div(columns + 2 * REACH, LANES) * LANES
    slot, slots = (rows + 2 * REACH) * pitch, 1 + int(back.max())
    plane = np.arange(len(back))
    starts = plane % slots * slot + REACH * pitch + LANES
    taps = starts[plane[:, None] - back] + down * pitch + across
    pairs = taps[plane[:, None, None], rules.pairs]
    return _Places(starts, taps, pairs, pitch), LANES + slots * slot + LANES


def _weight_tables(rules: Rules, dtype: np.dtype[Any]) -> Array:
    """Lays out the weights with all classes of a weight side by side.

    If everything fits in 16 bits, a second copy of the taps' weights follows, packed two to a word.
    """
    tables = np.zeros((len(rules.weights), _TWINS, 4), np.int32)
    tables[:, :, :CLASSES] = rules.weights.swapaxes(1, 2)
    short = tables[:, FIRST_TAP:].astype(np.int16)
    if dtype != np.int16 or not np.array_equal(short, tables[:, FIRST_TAP:]):
        return tables
    twins = np.stack([short[:, 0::2], short[:, 1::2]], axis=3).view(np.int32)[..., 0]
    return np.concatenate([tables, twins], axis=1)


@kernel
def _run(
    planes: Array, area: Rect, held: Array, places: _Places, rules: Rules,
    low: int, high: int, decoding: bool, scratch: Array,
) -> None:  # fmt: skip
    """One patch of all planes. Finished rows go into `held`, with their edge samples repeated all round."""
    width, height, pitch = area.x1 - area.x0, area.y1 - area.y0, places.pitch
    for plane in range(len(planes)):
        fraction, settles = i64(rules.fractions[plane]), True
        for y in range(height):
            row, here = planes[plane, area.y0 + y], places.starts[plane] + y * pitch
            if decoding:
                _copy(row, area.x0, scratch, RESIDUALS, width)
            else:
                _copy(row, area.x0, held, here, width)
            if y == 0:
                _first_row(held, here, width, i64(rules.starts[plane]), low, decoding, scratch)
            else:
                start = held[here - 1] = held[here - 2] = held[here - pitch]
                _weigh_row(held, here, y * pitch, width, places, rules, plane, low, high, decoding, scratch)
                if decoding:
                    # Once a row has not come to rest, the plane's weights are too large to try again.
                    settles = settles and recurrence.guess_all_at_once(scratch, width, start, fraction)
                    if not settles:
                        recurrence.guess_one_at_a_time(scratch, width, start, fraction)
                    recurrence.finish_row(held, here, width, fraction, low, high, scratch)
            if decoding:
                _copy(held, here, row, area.x0, width)
            else:
                _copy(scratch, RESIDUALS, row, area.x0, width)
            for step in range(1, REACH + 1):
                held[here - step], held[here + width - 1 + step] = held[here], held[here + width - 1]
            for beyond in range(-REACH if y == 0 else 0, REACH + 1 if y == height - 1 else 1):
                if beyond:
                    _copy(held, here - REACH, held, here - REACH + beyond * pitch, width + 2 * REACH)


@inline
def _copy(source: Array, start: int, target: Array, place: int, count: int) -> None:
    for step in range(0, count if count >= LANES else 0, LANES):
        x = min(step, count - LANES)  # the last vector overlaps the one before
        store(target, place + x, load(source, start + x, LANES))
    for x in range(count if count < LANES else 0):
        target[u(place + x)] = source[u(start + x)]


@routine
def _first_row(
    held: Array, here: int, width: int, start: int, low: int, decoding: bool, scratch: Array
) -> None:
    """With nothing above, each sample is predicted by the one before."""
    before = start
    for x in range(width):
        if decoding:
            held[here + x] = recurrence.sample(i64(scratch[RESIDUALS + x]), before, low)
        else:
            scratch[RESIDUALS + x] = np.int16(held[here + x] - before)
        before = i64(held[here + x])


@inline
def _samples(held: Array, at: int) -> Vector:
    return convert(load(held, at, LANES), np.int32)


@inline
def _weight(weights: Array, column: int, classes: Vector) -> Vector:
    """Each sample's own, by its class."""
    return one_of_four(load(weights, 4 * column, 4), classes)


_alternated = shuffler([lane // 2 + lane % 2 * LANES for lane in range(2 * LANES)])
_evens, _odds = shuffler(range(0, 2 * LANES, 2)), shuffler(range(1, 2 * LANES, 2))


@inline
def _two_taps(held: Array, one: int, other: int, twins: Vector) -> Vector:
    """In this form the compiler finds the one instruction for two 16-bit products and their sum."""
    samples = _alternated(load(held, one, LANES), load(held, other, LANES))
    products = convert(samples, np.int32) * convert(reinterpret(twins, np.int16), np.int32)
    return _evens(products, products) + _odds(products, products)


@inline
def _weigh_row(
    held: Array, here: int, row: int, width: int, places: _Places, rules: Rules, plane: int,
    low: int, high: int, decoding: bool, scratch: Array,
) -> None:  # fmt: skip
    """The weighted sums of a row's taps. The encoder has the samples to the left too, so it is then done."""
    taps, pairs, weights = places.taps[plane], places.pairs[plane], rules.weights[plane]
    thresholds, fraction = rules.thresholds[plane], rules.fractions[plane]
    for x in range(0, width, LANES):
        activity = splat(i32(0), LANES)
        for pair in range(rules.pair_counts[plane]):
            one, other = pairs[u(pair), 0], pairs[u(pair), 1]
            change = magnitude(load(held, row + x + one, LANES) - load(held, row + x + other, LANES))
            activity += convert(change, np.int32)
        classes = where(activity > thresholds[1], 2, convert(activity > thresholds[0], np.int32))
        total = _weight(weights, BIAS, classes)
        at, count = row + x, rules.tap_counts[plane]
        if len(weights) > _TWINS:
            for twin in range((count + 1) // 2):
                one, other = taps[u(2 * twin)], taps[u(2 * twin + 1)]
                total += _two_taps(held, at + one, at + other, _weight(weights, _TWINS + twin, classes))
        else:
            for tap in range(count):
                total += _weight(weights, FIRST_TAP + tap, classes) * _samples(held, at + taps[u(tap)])
        left, far = _weight(weights, LEFT, classes), _weight(weights, FAR_LEFT, classes)
        if decoding:
            store(scratch, SUMS + x, total + (load(scratch, RESIDUALS + x, LANES) << fraction))
            store(scratch, LEFT_WEIGHTS + x, left)
            store(scratch, FAR_WEIGHTS + x, far)
        else:
            total += left * _samples(held, here + x - 1) + far * _samples(held, here + x - 2)
            prediction = minimum(maximum(total >> fraction, low), high)
            store(scratch, RESIDUALS + x, convert(_samples(held, here + x) - prediction, np.int16))
