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
from typing import NamedTuple

import numpy as np

from ..base import Array
from ..base.binary import Reader, pack_integers
from ..base.geometry import Rect
from ..base.threads import parallel_map
from ..jit import i32, i64, inline, kernel, routine, u

REACH = 3  # samples that a tap may lie away, along either axis
MAX_TAPS, MAX_PAIRS, CLASSES = 64, 16, 3
MAX_PATCH = 512
_BIAS, _LEFT, _FAR_LEFT, FIRST_TAP = range(4)  # the columns of a set of weights


class PlanePredictor(NamedTuple):
    """How one plane is predicted."""

    taps: Array  # (plane, dy, dx) of each neighbour, other than the two to the left
    pairs: Array  # two taps each; the sum of their absolute differences is the activity
    thresholds: Array  # the activities above which the second and the third set of weights apply
    weights: Array  # int32 (CLASSES, FIRST_TAP + taps)
    fraction: int  # bits of the weights
    start: int  # the prediction for a patch's first sample


@dataclass(frozen=True, eq=False)
class Predictor:
    planes: tuple[PlanePredictor, ...]
    patch: tuple[int, int]
    limits: tuple[int, int]  # of the samples; predictions are kept within them

    def needs(self, area: Rect) -> Rect:
        """The whole patches that hold `area`."""
        return area.cover(*self.patch[::-1]).scale(*self.patch[::-1])

    def run(self, planes: Array, *, decoding: bool, threads: int = 1) -> None:
        """Replaces int32 planes by their residuals, or the reverse. They start at a patch's corner."""
        count, height, width = planes.shape
        rows, columns = min(self.patch[0], height), min(self.patch[1], width)
        pitch, slot = columns + 2 * REACH, (rows + 2 * REACH) * (columns + 2 * REACH)
        # Only the planes that are still needed are held, each in a slot of a ring.
        slots = 1 + max(int((index - p.taps[:, 0]).max(initial=0)) for index, p in enumerate(self.planes))
        starts = np.arange(count) % slots * slot + REACH * pitch + REACH
        offsets = [starts[p.taps[:, 0]] + p.taps[:, 1] * pitch + p.taps[:, 2] for p in self.planes]

        def work(corner: tuple[int, int]) -> None:
            held, sums = np.empty(slots * slot + _SLACK, np.int32), np.empty((CLASSES + 1) * _SUMS, np.int32)
            top, left = corner
            area = Rect(left, top, min(left + columns, width), min(top + rows, height))
            for plane, rule, start, taps in zip(planes, self.planes, starts.tolist(), offsets, strict=True):
                _run(plane, area, held, start, pitch, taps, rule, *self.limits, decoding, sums)

        corners = itertools.product(range(0, height, rows or 1), range(0, width, columns or 1))
        parallel_map(work, corners, threads)

    @classmethod
    def read(cls, reader: Reader, count: int, limits: tuple[int, int]) -> "Predictor":
        patch = reader.fields("HH")
        reader.require(all(16 <= side <= MAX_PATCH for side in patch), f"prediction patches of {patch}")
        planes, sizes = [], reader.array("u1", 3 * count).reshape(count, 3).tolist()
        for index, (tap_count, pair_count, fraction) in enumerate(sizes):
            reader.require(
                tap_count <= MAX_TAPS and pair_count <= MAX_PAIRS and fraction <= 15,
                "a predictor is too large",
            )
            back = reader.array("u1", tap_count).astype(np.int64)
            dy, dx = reader.array("i1", 2 * tap_count).astype(np.int64).reshape(2, -1)
            pairs = reader.array("u1", 2 * pair_count).astype(np.int64).reshape(-1, 2)
            known = (back <= index) & ((back > 0) | (dy < 0)) & (np.abs(dy) <= REACH) & (np.abs(dx) <= REACH)
            reader.require(
                known.all() and (pairs < tap_count).all(), "a predictor uses a sample that is not yet known"
            )
            planes.append((np.column_stack([index - back, dy, dx]), pairs))
        lengths = [CLASSES + CLASSES * (FIRST_TAP + len(taps)) for taps, _ in planes]
        numbers = np.split(reader.integers(sum(lengths)), np.cumsum(lengths)[:-1])
        return cls(
            tuple(
                PlanePredictor(
                    *plane, own[1:CLASSES], own[CLASSES:].reshape(CLASSES, -1), size[2], int(own[0])
                )
                for plane, own, size in zip(planes, numbers, sizes, strict=True)
            ),
            patch,
            limits,
        )

    def write(self) -> bytes:
        parts = [struct.pack(">HH", *self.patch)]
        parts += [bytes((len(p.taps), len(p.pairs), p.fraction)) for p in self.planes]
        for index, p in enumerate(self.planes):
            values = np.concatenate([index - p.taps[:, 0], p.taps[:, 1], p.taps[:, 2], p.pairs.ravel()])
            parts.append(values.astype(np.uint8).tobytes())
        numbers = np.concatenate(
            [np.ravel(part) for p in self.planes for part in (p.start, p.thresholds, p.weights)]
        )
        return b"".join(parts) + pack_integers(numbers)


_SUMS = MAX_PATCH + 48
_ACTIVITY = CLASSES * _SUMS
_SLACK = 32  # rows are worked on in whole vectors, which may run past their end


@kernel
def _run(
    plane: Array, area: Rect, held: Array, start: int, pitch: int, taps: Array, rule: PlanePredictor,
    low: int, high: int, decoding: bool, sums: Array,
) -> None:  # fmt: skip
    """One patch of one plane. Finished rows go into `held`, with their edge samples repeated all round.

    `taps` are the rule's, as places in `held` for the patch's first sample.
    """
    left, top, width, height = area.x0, area.y0, area.x1 - area.x0, area.y1 - area.y0
    for y in range(height):
        row, here = plane[top + y], start + y * pitch
        if y == 0:  # with nothing above, each sample is predicted by the one before
            near = rule.start
            for x in range(width):
                row[left + x], near = _exchange(i64(row[left + x]), near, low, decoding)
                held[here + x] = near
        else:
            _sum_taps(held, y * pitch, (width + _SLACK - 1) & -_SLACK, taps, rule, sums)
            near = far = i64(held[here - pitch])
            for x in range(width):
                total = i32(sums[u(x)] + sums[u(2 * _SUMS + x)] * far + sums[u(_SUMS + x)] * near)
                prediction, far = min(max(i64(total) >> rule.fraction, low), high), near
                row[u(left + x)], near = _exchange(i64(row[u(left + x)]), prediction, low, decoding)
                held[u(here + x)] = near
        for step in range(1, REACH + 1):
            held[here - step], held[here + width - 1 + step] = held[here], held[here + width - 1]
        for beyond in range(-REACH if y == 0 else 0, REACH + 1 if y == height - 1 else 1):
            for x in range(here - REACH, here + width + REACH if beyond else 0):
                held[u(x + beyond * pitch)] = held[u(x)]


@inline
def _exchange(given: int, prediction: int, low: int, decoding: bool) -> tuple[int, int]:
    """Returns what replaces `given`, and the sample. Residuals wrap at 16 bits, which all decoders read."""
    if decoding:
        sample = ((given + prediction - low) & 0xFFFF) + low
        return sample, sample
    return ((given - prediction + 0x8000) & 0xFFFF) - 0x8000, given


@inline
def _tap(taps: Array, weights: Array, index: int) -> tuple[int, tuple[int, int, int]]:
    """A tap's place and its three weights; past the last tap they are zero."""
    if index >= len(taps):
        return taps[0], (i32(0), i32(0), i32(0))
    column = FIRST_TAP + index
    return taps[index], (weights[0, column], weights[1, column], weights[2, column])


@routine
def _sum_taps(
    held: Array,
    row: int,
    length: int,
    taps: Array,
    rule: PlanePredictor,
    sums: Array,
) -> None:
    """All of a row's prediction that does not wait for the row itself, in vector loops.

    Leaves in `sums` that part, then each sample's weights for its two neighbours to the left.
    """
    pairs, thresholds, weights = rule.pairs, rule.thresholds, rule.weights
    for x in range(length):
        sums[u(x)] = sums[u(_SUMS + x)] = sums[u(2 * _SUMS + x)] = sums[u(_ACTIVITY + x)] = 0
    for pair in range(len(pairs)):
        one, other = row + taps[pairs[pair, 0]], row + taps[pairs[pair, 1]]
        for x in range(length):
            sums[u(_ACTIVITY + x)] += abs(i32(held[u(one + x)] - held[u(other + x)]))
    for tap in range(0, len(taps), 4):  # all sets of weights at once, four taps at a time
        (a, wa), (b, wb) = _tap(taps, weights, tap), _tap(taps, weights, tap + 1)
        (c, wc), (d, wd) = _tap(taps, weights, tap + 2), _tap(taps, weights, tap + 3)
        for x in range(length):
            at = row + x
            va, vb, vc, vd = held[u(at + a)], held[u(at + b)], held[u(at + c)], held[u(at + d)]
            sums[u(x)] += wa[0] * va + wb[0] * vb + wc[0] * vc + wd[0] * vd
            sums[u(_SUMS + x)] += wa[1] * va + wb[1] * vb + wc[1] * vc + wd[1] * vd
            sums[u(2 * _SUMS + x)] += wa[2] * va + wb[2] * vb + wc[2] * vc + wd[2] * vd
    calm, busy = thresholds[0], thresholds[1]
    bias = weights[0, _BIAS], weights[1, _BIAS], weights[2, _BIAS]
    near = weights[0, _LEFT], weights[1, _LEFT], weights[2, _LEFT]
    far = weights[0, _FAR_LEFT], weights[1, _FAR_LEFT], weights[2, _FAR_LEFT]
    for x in range(length):
        activity = sums[u(_ACTIVITY + x)]
        totals = (
            i32(sums[u(x)] + bias[0]),
            i32(sums[u(_SUMS + x)] + bias[1]),
            i32(sums[u(2 * _SUMS + x)] + bias[2]),
        )
        sums[u(x)] = totals[2] if activity > busy else totals[1] if activity > calm else totals[0]
        sums[u(_SUMS + x)] = near[2] if activity > busy else near[1] if activity > calm else near[0]
        sums[u(2 * _SUMS + x)] = far[2] if activity > busy else far[1] if activity > calm else far[0]
