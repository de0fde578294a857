"""Predicts size and error at every quantiser step at once, without coding anything.

A block coder spends about the entropy of each bit-plane, given the ones above. That follows from
how many magnitudes exceed each threshold, so one histogram of a patch gives its whole curve.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import i32, inline, kernel, u
from mscodec.support.jit.intrinsics import float_bits
from mscodec.support.threads import parallel_map

# Bins follow the float32 format: eight to an octave, from 2 ** -8 up.
_BINS, _OCTAVE = 256, 8
_FIRST_BIN = (127 - 8) * _OCTAVE
_EDGES = ((np.arange(_BINS + 1, dtype=np.int32) + _FIRST_BIN) << 20).view(np.float32).astype(float)
_SQUARES = ((_EDGES[:-1] + _EDGES[1:]) / 2) ** 2
_LOG_EDGES = np.log(_EDGES[:-1])
_PATCH = 32  # samples a side over which statistics are taken to be even
_N_LOG_N = np.array([n * math.log2(n or 1) for n in range(_PATCH**2 + 1)])

_DEAD_ZONE = 0.72  # the average threshold of `ebcot.quantising`, relative to its first reconstruction point
_KEPT_ERROR = 0.19  # the squared error of a kept value, relative to the squared threshold


@dataclass(frozen=True)
class Curve:
    """Bytes, and summed squared error, if magnitudes below each bin's edge are dropped."""

    sizes: Array
    errors: Array

    @classmethod
    def of(cls, stacks: Sequence[Array]) -> "Curve":
        """Of several (count, rows, columns) arrays of coefficients whose gain is one."""
        shapes = np.repeat([stack.shape[1:] for stack in stacks], [len(stack) for stack in stacks], axis=0)
        sizes = shapes.prod(axis=1)
        areas = np.column_stack([sizes.cumsum() - sizes, shapes[:, 1], shapes, 0 * sizes])
        return measure(
            np.concatenate([stack.ravel() for stack in stacks], dtype=np.float32), areas, np.ones(1)
        )[0]

    def __add__(self, other: "Curve") -> "Curve":
        return Curve(self.sizes + other.sizes, self.errors + other.errors)

    def __mul__(self, factor: float) -> "Curve":
        return Curve(self.sizes * factor, self.errors * factor)

    @property
    def lossless_size(self) -> float:
        return float(self.sizes[int(np.searchsorted(_EDGES, 1))])

    def size_at(self, step: float, pull: float) -> float:
        return math.expm1(
            np.interp(math.log(step * _DEAD_ZONE * (1.5 - pull)), _LOG_EDGES, np.log1p(self.sizes))
        )

    def error_at(self, step: float, pull: float) -> float:
        return float(np.interp(math.log(step * _DEAD_ZONE * (1.5 - pull)), _LOG_EDGES, self.errors))

    def step_for_size(self, size: float, pull: float) -> float:
        falling = np.minimum.accumulate(np.log1p(self.sizes))
        return _step(np.interp(-math.log1p(max(size, 1e-3)), -falling, _LOG_EDGES), pull)

    def step_for_error(self, error: float, pull: float) -> float:
        return _step(np.interp(error, np.maximum.accumulate(self.errors), _LOG_EDGES), pull)


NOTHING = Curve(np.zeros(_BINS), np.zeros(_BINS))


def _step(log_threshold: float, pull: float) -> float:
    return math.exp(log_threshold) / _DEAD_ZONE / (1.5 - pull)


def measure(buffer: Array, areas: Array, gains: Array, every: int = 1, threads: int = 1) -> list[Curve]:
    """A curve for each gain, from the areas of a float32 buffer that belong to it.

    An area is (start, pitch, rows, columns, index of its gain). One row in `every` is looked at.
    """
    scales = np.sqrt(gains).astype(np.float32)

    def work(part: Array) -> Array:
        sums = np.zeros((2, len(gains), _BINS))
        scratch = np.empty(_PATCH, np.int32), np.empty(_BINS + _OCTAVE, np.int32), np.empty(_BINS + _OCTAVE)
        _measure(buffer, part, scales, every, *scratch, *sums)
        return sums

    # The parts are the same for any number of threads, and so are the rounded sums.
    parts = [areas[start : start + 256] for start in range(0, len(areas) or 1, 256)]
    bits, counts = functools.reduce(np.add, parallel_map(work, parts, threads))
    dropped = np.cumsum(counts * _SQUARES, axis=1) - counts * _SQUARES
    kept = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1] * (_KEPT_ERROR * _EDGES[:-1] ** 2)
    return list(map(Curve, bits / 8, dropped + kept))


@kernel
def _measure(
    buffer: Array,
    areas: Array,
    scales: Array,
    every: int,
    bins: Array,
    above: Array,
    deeper: Array,
    bits: Array,
    counts: Array,
) -> None:
    for area in areas:
        start, pitch, rows, columns, which = area[0], area[1], area[2], area[3], area[4]
        scale, curve, histogram = scales[which], bits[which], counts[which]
        for top in range(0, rows, _PATCH * every):
            for left in range(0, columns, _PATCH):
                width, height = min(_PATCH, columns - left), min(_PATCH * every, rows - top)
                total, highest = 0, i32(0)
                for k in range(len(above)):
                    above[u(k)] = 0
                for y in range(top, top + height, every):
                    for x in range(width):
                        k = i32(
                            (float_bits(abs(buffer[u(start + y * pitch + left + x)]) * scale) >> 20)
                            - _FIRST_BIN
                        )
                        bins[u(x)] = k = i32(min(max(k, i32(0)), i32(_BINS - 1)))
                        highest = max(highest, k)
                    for x in range(width):
                        above[u(bins[u(x)])] += 1
                    total += width

                # From the top down, `above` becomes the count at or above each bin. Each threshold
                # adds one bit-plane to those of the threshold an octave up.
                weight = width * height / total
                for k in range(highest + 1, highest + 1 + _OCTAVE):
                    deeper[u(k)] = 0
                for k in range(highest, -1, -1):
                    histogram[u(k)] += above[u(k)] * weight
                    above[u(k)] += above[u(k + 1)]
                    kept, large = above[u(k)], above[u(k + _OCTAVE)]
                    # Each large value costs a refinement bit.
                    deeper[u(k)] = deeper[u(k + _OCTAVE)] + _entropy(kept, large) + large
                    curve[u(k)] += (deeper[u(k)] + _entropy(total, kept) + kept) * weight  # and a sign bit


@inline
def _entropy(total: int, part: int) -> float:
    """The bits that say which `part` of `total` samples are meant."""
    return _N_LOG_N[u(total)] - _N_LOG_N[u(part)] - _N_LOG_N[u(total - part)]
