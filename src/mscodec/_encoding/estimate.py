"""Predicts size and error at every quantiser step at once, without coding anything.

A block coder spends about the entropy of each bit-plane, given the ones above. That follows from
how many magnitudes exceed each threshold, so one histogram of a patch gives its whole curve.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._base import Array, Rect
from .._jit import f32, i32, inline, kernel, u
from .._jit.intrinsics import float_bits

# Bins follow the float32 format: eight to an octave, from 2 ** -8 up.
_BINS, _OCTAVE = 256, 8
_FIRST_BIN = (127 - 8) * _OCTAVE
_EDGES = ((np.arange(_BINS + 1, dtype=np.int32) + _FIRST_BIN) << 20).view(np.float32).astype(float)
_SQUARES = ((_EDGES[:-1] + _EDGES[1:]) / 2) ** 2
_LOG_EDGES = np.log(_EDGES[:-1])
_PATCH = 32  # samples a side over which statistics are taken to be even
_N_LOG_N = np.array([n * math.log2(n or 1) for n in range(_PATCH**2 + 1)])

_DEAD_ZONE = 0.72  # the average threshold of `ebcot.quantiser`, relative to its first reconstruction point
_KEPT_ERROR = 0.19  # the squared error of a kept value, relative to the squared threshold


@dataclass(frozen=True)
class Curve:
    """Bytes, and summed squared error, if magnitudes below each bin's edge are dropped."""

    sizes: Array
    errors: Array

    @classmethod
    def of(cls, planes: Array, area: Rect, gain: float, every: int = 1) -> "Curve":
        """Of `area` in (count, rows, columns) coefficients, looking at one row in `every`."""
        bits, counts = np.zeros(_BINS), np.zeros(_BINS)
        scratch = np.empty((2, _BINS + _OCTAVE), np.int32), np.empty(_BINS + _OCTAVE)
        _measure(np.require(planes, np.float32, "CW"), *area, every, math.sqrt(gain), *scratch, bits, counts)
        scale = area.size * len(planes) / max(counts.sum(), 1)
        dropped = np.cumsum(counts * _SQUARES) - counts * _SQUARES
        kept = np.cumsum(counts[::-1])[::-1] * _KEPT_ERROR * _EDGES[:-1] ** 2
        return cls(bits * scale / 8, (dropped + kept) * scale)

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


@kernel
def _measure(
    planes: Array,
    x0: int,
    y0: int,
    x1: int,
    y1: int,
    every: int,
    gain: float,
    scratch: Array,
    deeper: Array,
    bits: Array,
    counts: Array,
) -> None:
    bins, above, scale = scratch[0], scratch[1], f32(gain)
    for plane in planes:
        for top in range(y0, y1, _PATCH * every):
            for left in range(x0, x1, _PATCH):
                width, total, highest = min(_PATCH, x1 - left), 0, i32(0)
                for k in range(len(above)):
                    above[u(k)] = 0
                for y in range(top, min(top + _PATCH * every, y1), every):
                    row = plane[y]
                    for x in range(width):
                        k = i32((float_bits(abs(row[u(left + x)]) * scale) >> 20) - _FIRST_BIN)
                        bins[u(x)] = k = i32(min(max(k, i32(0)), i32(_BINS - 1)))
                        highest = max(highest, k)
                    for x in range(width):
                        above[u(bins[u(x)])] += 1
                    total += width
                # From the top down, `above` becomes the count at or above each bin. Each threshold
                # adds one bit-plane to those of the threshold an octave up.
                for k in range(highest + 1, highest + 1 + _OCTAVE):
                    deeper[u(k)] = 0
                for k in range(highest, -1, -1):
                    counts[u(k)] += above[u(k)]
                    above[u(k)] += above[u(k + 1)]
                    kept, large = above[u(k)], above[u(k + _OCTAVE)]
                    deeper[u(k)] = (
                        deeper[u(k + _OCTAVE)] + _entropy(kept, large) + large
                    )  # and a refinement bit each
                    bits[u(k)] += deeper[u(k)] + _entropy(total, kept) + kept  # and a sign bit each


@inline
def _entropy(total: int, part: int) -> float:
    """The bits that say which `part` of `total` samples are meant."""
    return _N_LOG_N[u(total)] - _N_LOG_N[u(part)] - _N_LOG_N[u(total - part)]
