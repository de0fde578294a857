"""What the methods share: a frame's planes, interpolation between them, and the cube's samples.

Interpolating a band with the separable triangle kernel is a linear blend of each plane's samples,
moved from its place in the cell to another.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from mscodec.support import Array

from ..msfa.pattern import MSFA
from ..msfa.planes import Layout, split


class Sensor:
    """A frame's planes, and the ways to move values between their places in the cell."""

    def __init__(self, frame: Array, msfa: MSFA) -> None:
        self.frame, self.msfa, self.layout = frame, msfa, Layout.of(frame.shape, msfa)
        self.places, self.bands = self.layout.positions, np.sort(msfa.bands, axis=None)
        self.members = [np.flatnonzero(self.bands == band).tolist() for band in range(self.bands[-1] + 1)]
        self.real: Any = np.result_type(frame.dtype.newbyteorder("="), np.float32).type
        self.planes = split(frame, self.layout, self.real)

    def move(self, values: Array, source: int, target: int) -> Array:
        """Interpolates values from the places of one plane's samples to the places of another's.

        Beyond the last sample, the values are repeated.
        """
        rows, columns = self.layout.samples(self.frame, source).shape
        for axis, count in enumerate((rows, columns)):
            distance = (self.places[target][axis] - self.places[source][axis]) / self.layout.cell[axis]
            index = np.arange(values.shape[axis])
            if count < len(index):
                values = values.take(np.minimum(index, count - 1), axis)
            if distance:
                beside = values.take(np.clip(index + np.sign(distance).astype(int), 0, count - 1), axis)
                values = values + (beside - values) * abs(distance)
        return values

    def band_at(self, planes: Array | list[Array], band: int, target: int) -> Array:
        """One band of `planes` at a plane's samples. A band with several places is the mean of them."""
        sources = [target] if self.bands[target] == band else self.members[band]
        moved = [self.move(planes[source], source, target) for source in sources]
        return moved[0] if len(moved) == 1 else np.mean(moved, axis=0)

    def bands_at(self, planes: Array | list[Array], target: int) -> Array:
        return np.array([self.band_at(planes, band, target) for band in range(len(self.members))])

    def cube(self, estimate: Callable[[int], Array]) -> Array:
        """Assembles the cube, from a function that gives all bands at the places of one plane's samples."""
        (down, across), limits = self.layout.cell, limits_of(self.frame, self.msfa)
        cube = np.empty((*self.frame.shape, len(self.members)), self.frame.dtype)
        for plane, (row, column) in enumerate(self.places):
            values, target = estimate(plane), cube[row::down, column::across]
            if limits:
                np.clip(np.rint(values, out=values), *limits, out=values)
            target[...] = values[:, : target.shape[0], : target.shape[1]].transpose(1, 2, 0)
            target[:, :, self.bands[plane]] = self.layout.samples(self.frame, plane)
        return cube


def limits_of(frame: Array, msfa: MSFA) -> tuple[int, int] | None:
    """The range to which a cube of integers is clipped. Floats are neither rounded nor clipped."""
    if frame.dtype.kind == "f":
        return None
    low, high = np.iinfo(frame.dtype).min, np.iinfo(frame.dtype).max
    if msfa.bit_depth and not int(frame.max()) >> msfa.bit_depth:
        high = min(high, 2**msfa.bit_depth - 1)
    return low, high


def cell_padding(size: int, period: int, cells: int) -> Array:
    """Indices that extend an axis by whole cells, repeating each filter's own outermost sample."""
    index = np.arange(-cells * period, size + cells * period)
    return np.clip(index, index % period, size - 1 - (size - 1 - index) % period)
