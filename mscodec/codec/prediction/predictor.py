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
from typing import Any

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect
from mscodec.support.jit import i32, i64, inline, kernel, routine, u
from mscodec.support.jit.choices import one_of_four
from mscodec.support.jit.intrinsics import trailing_zeros
from mscodec.support.jit.vectors import (
    Vector,
    convert,
    load,
    magnitude,
    mask_bits,
    maximum,
    minimum,
    reinterpret,
    shuffler,
    splat,
    store,
    where,
)
from mscodec.support.threads import parallel_map

from .rules import ACROSS, BACK, BIAS, CLASSES, DOWN, FAR_LEFT, FIRST_TAP, LEFT, MAX_TAPS, REACH, Rules

_MIN_PATCH, _MAX_PATCH = 16, 512
_TWINS = FIRST_TAP + MAX_TAPS  # see `_weight_tables`
_LANES = 32  # rows are worked on in whole vectors, which may run past their end
_LINE = _MAX_PATCH + 16
# The rows of the scratch space. The decoder leaves in them all that does not wait for the row itself.
_RESIDUALS, _SUMS, _LEFT_WEIGHTS, _FAR_WEIGHTS, _GUESSES, _SCRATCH = range(0, 6 * _LINE, _LINE)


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
        count, height, width = planes.shape
        rows, columns = min(self.patch[0], height), min(self.patch[1], width)
        pitch = columns + 2 * REACH
        # Only the planes that are still needed are held, each in a slot of a ring.
        taps, slot = self.rules.taps, (rows + 2 * REACH) * pitch
        slots = 1 + int(taps[:, BACK].max())
        starts = np.arange(count) % slots * slot + REACH * pitch + REACH
        places = starts[np.arange(count)[:, None] - taps[:, BACK]] + taps[:, DOWN] * pitch + taps[:, ACROSS]
        rules = self.rules._replace(weights=_weight_tables(self.rules, planes.dtype))

        def work(corner: tuple[int, int]) -> None:
            held, scratch = np.empty(slots * slot + _LANES, planes.dtype), np.empty(_SCRATCH, np.int32)
            top, left = corner
            area = Rect(left, top, min(left + columns, width), min(top + rows, height))
            _run(planes, area, held, starts, pitch, places, rules, *self.limits, decoding, scratch)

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
    planes: Array, area: Rect, held: Array, starts: Array, pitch: int, places: Array, rules: Rules,
    low: int, high: int, decoding: bool, scratch: Array,
) -> None:  # fmt: skip
    """One patch of all planes. Finished rows go into `held`, with their edge samples repeated all round.

    `starts` and `places` are where in `held` each plane's first sample lies, and that sample's taps.
    """
    width, height = area.x1 - area.x0, area.y1 - area.y0
    for plane in range(len(planes)):
        for y in range(height):
            row, here = planes[plane, area.y0 + y], starts[plane] + y * pitch
            if decoding:
                _copy(row, area.x0, scratch, _RESIDUALS, width)
            else:
                _copy(row, area.x0, held, here, width)
            if y == 0:
                _first_row(held, here, width, i64(rules.starts[plane]), low, decoding, scratch)
            else:
                held[here - 1] = held[here - 2] = held[here - pitch]
                _weigh_row(held, here, y * pitch, width, places, rules, plane, low, high, decoding, scratch)
                if decoding:
                    _finish_row(held, here, width, i64(rules.fractions[plane]), low, high, scratch)
            if decoding:
                _copy(held, here, row, area.x0, width)
            else:
                _copy(scratch, _RESIDUALS, row, area.x0, width)
            for step in range(1, REACH + 1):
                held[here - step], held[here + width - 1 + step] = held[here], held[here + width - 1]
            for beyond in range(-REACH if y == 0 else 0, REACH + 1 if y == height - 1 else 1):
                if beyond:
                    _copy(held, here - REACH, held, here - REACH + beyond * pitch, width + 2 * REACH)


@inline
def _copy(source: Array, start: int, target: Array, place: int, count: int) -> None:
    for step in range(0, count if count >= _LANES else 0, _LANES):
        x = min(step, count - _LANES)  # the last vector overlaps the one before
        store(target, place + x, load(source, start + x, _LANES))
    for x in range(count if count < _LANES else 0):
        target[u(place + x)] = source[u(start + x)]


@inline
def _sample(residual: int, prediction: int, low: int) -> int:
    """Residuals wrap at 16 bits, which all decoders read."""
    return ((residual + prediction - low) & 0xFFFF) + low


@routine
def _first_row(
    held: Array, here: int, width: int, start: int, low: int, decoding: bool, scratch: Array
) -> None:
    """With nothing above, each sample is predicted by the one before."""
    before = start
    for x in range(width):
        if decoding:
            held[here + x] = _sample(i64(scratch[_RESIDUALS + x]), before, low)
        else:
            scratch[_RESIDUALS + x] = np.int16(held[here + x] - before)
        before = i64(held[here + x])


@inline
def _samples(held: Array, at: int) -> Vector:
    return convert(load(held, at, _LANES), np.int32)


@inline
def _weight(weights: Array, column: int, classes: Vector) -> Vector:
    """Each sample's own, by its class."""
    return one_of_four(load(weights, 4 * column, 4), classes)


_alternated = shuffler([lane // 2 + lane % 2 * _LANES for lane in range(2 * _LANES)])
_evens, _odds = shuffler(range(0, 2 * _LANES, 2)), shuffler(range(1, 2 * _LANES, 2))


@inline
def _two_taps(held: Array, one: int, other: int, twins: Vector) -> Vector:
    """In this form the compiler finds the one instruction for two 16-bit products and their sum."""
    samples = _alternated(load(held, one, _LANES), load(held, other, _LANES))
    products = convert(samples, np.int32) * convert(reinterpret(twins, np.int16), np.int32)
    return _evens(products, products) + _odds(products, products)


@inline
def _weigh_row(
    held: Array, here: int, row: int, width: int, places: Array, rules: Rules, plane: int,
    low: int, high: int, decoding: bool, scratch: Array,
) -> None:  # fmt: skip
    """The weighted sums of a row's taps. The encoder has the samples to the left too, so it is then done."""
    taps, pairs, weights = places[plane], rules.pairs[plane], rules.weights[plane]
    thresholds, fraction = rules.thresholds[plane], rules.fractions[plane]
    for x in range(0, width, _LANES):
        activity = splat(i32(0), _LANES)
        for pair in range(rules.pair_counts[plane]):
            one, other = taps[u(pairs[u(pair), 0])], taps[u(pairs[u(pair), 1])]
            change = magnitude(load(held, row + x + one, _LANES) - load(held, row + x + other, _LANES))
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
            store(scratch, _SUMS + x, total + (load(scratch, _RESIDUALS + x, _LANES) << fraction))
            store(scratch, _LEFT_WEIGHTS + x, left)
            store(scratch, _FAR_WEIGHTS + x, far)
        else:
            total += left * _samples(held, here + x - 1) + far * _samples(held, here + x - 2)
            prediction = minimum(maximum(total >> fraction, low), high)
            store(scratch, _RESIDUALS + x, convert(_samples(held, here + x) - prediction, np.int16))


@routine
def _finish_row(
    held: Array, here: int, width: int, fraction: int, low: int, high: int, scratch: Array
) -> None:
    """Each sample waits for the one before, so that chain is kept short.

    The sums hold the residual already. The row is first done as if nothing had to be clamped or wrapped;
    then that is checked, in vectors, and from the first sample that had to be it is done again.
    """
    left = far = i32(held[here - 1])
    for x in range(width):
        left, far = i32(_total(scratch, x, left, far) >> (fraction & 31)), left
        scratch[u(_GUESSES + x)] = left
    sound = width
    for x in range(0, width, _LANES):
        guesses = load(scratch, _GUESSES + x, _LANES)
        predictions = guesses - load(scratch, _RESIDUALS + x, _LANES)
        outside = (minimum(guesses, predictions) < low) | (maximum(guesses, predictions) > high)
        store(held, here + x, guesses)
        wrong = mask_bits(outside)
        if wrong:
            sound = min(sound, x + trailing_zeros(wrong))
    if sound < width:
        left, far = i32(held[here + sound - 1]), i32(held[here + sound - 2])
    for x in range(sound, width):
        residual = i64(scratch[u(_RESIDUALS + x)])
        prediction = i64(i32(_total(scratch, x, left, far) - (residual << fraction))) >> fraction
        left, far = i32(_sample(residual, min(max(prediction, low), high), low)), left
        held[u(here + x)] = left


@inline
def _total(scratch: Array, x: int, left: int, far: int) -> int:
    known = i32(scratch[u(_SUMS + x)] + scratch[u(_FAR_WEIGHTS + x)] * far)
    return i32(known + i32(scratch[u(_LEFT_WEIGHTS + x)] * left))
