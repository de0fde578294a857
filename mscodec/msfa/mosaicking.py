"""From a cube to the frame that a camera would record, and back by interpolation.

All methods work on planes. Interpolating a band with the separable triangle kernel is then a
linear blend of each plane's samples, moved from its place in the cell to another.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base import Array
from ..errors import InputError
from .pattern import MSFA, as_msfa, for_frame
from .planes import Layout, split


def mosaic(cube: Array, msfa: MSFA | str) -> Array:
    """Keeps one band of each pixel of a (rows, columns, bands) cube, whose bands are by rising wavelength."""
    cube = np.asarray(cube)
    msfa = for_frame(as_msfa(msfa), cube.shape)
    if cube.ndim != 3 or cube.shape[2] != len(msfa.band_wavelengths):
        raise InputError(
            f"the filter array needs a cube of (rows, columns, {len(msfa.band_wavelengths)}), "
            f"not {cube.shape}"
        )
    frame, layout = np.empty(cube.shape[:2], cube.dtype), Layout.of(cube.shape, msfa)
    for plane, band in enumerate(np.sort(msfa.bands, axis=None)):
        layout.samples(frame, plane)[...] = layout.samples(cube[:, :, band], plane)
    return frame


def demosaic(frame: Array, msfa: MSFA | str, method: str = "brauers") -> Array:
    """A (rows, columns, bands) cube, by rising wavelength, in which every sampled pixel is unchanged.

    The cube has the frame's dtype. Integers are rounded, and clipped to it and to the camera's depth.

    method: "bilinear" interpolates each band alone. "brauers" (Brauers and Aach, 2006) interpolates
        the differences between bands. "ppi" (after Mihoubi et al., 2017) interpolates each band's
        difference from a pseudo-panchromatic image.
    """
    frame = np.asarray(frame)
    msfa = for_frame(as_msfa(msfa), frame.shape)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}; not {method!r}")
    if frame.ndim != 2 or frame.dtype.kind not in "uif":
        raise InputError(
            f"only a 2-D frame of numbers can be demosaicked, not {frame.dtype} of shape {frame.shape}"
        )
    if any(size < period for size, period in zip(frame.shape, msfa.shape, strict=True)):
        raise InputError(
            f"a frame of {frame.shape} is smaller than one cell of {msfa.shape}, so it lacks some bands"
        )

    sensor = _Sensor(frame, msfa)
    estimate = METHODS[method](sensor)
    cube = np.empty((*frame.shape, len(sensor.members)), frame.dtype)
    for plane, (row, column) in enumerate(sensor.places):
        values, target = estimate(plane), cube[row :: msfa.shape[0], column :: msfa.shape[1]]
        if frame.dtype.kind != "f":
            np.clip(np.rint(values, out=values), *_limits(frame, msfa), out=values)
        target[...] = values[:, : target.shape[0], : target.shape[1]].transpose(1, 2, 0)
        target[:, :, sensor.bands[plane]] = sensor.layout.samples(frame, plane)
    return cube


def _limits(frame: Array, msfa: MSFA) -> tuple[int, int]:
    low, high = np.iinfo(frame.dtype).min, np.iinfo(frame.dtype).max
    if msfa.bit_depth and not int(frame.max()) >> msfa.bit_depth:
        high = min(high, 2**msfa.bit_depth - 1)
    return low, high


class _Sensor:
    """A frame's planes, and the ways to move values between their places in the cell."""

    def __init__(self, frame: Array, msfa: MSFA) -> None:
        self.frame, self.layout = frame, Layout.of(frame.shape, msfa)
        self.places, self.bands = self.layout.positions, np.sort(msfa.bands, axis=None)
        self.members = [np.flatnonzero(self.bands == band).tolist() for band in range(self.bands[-1] + 1)]
        self.real: Any = np.result_type(frame.dtype.newbyteorder("="), np.float32).type
        self.planes = split(frame, self.layout, self.real)

    def move(self, values: Array, source: int, target: int) -> Array:
        """Values known at one plane's samples, at another's. Beyond the last sample they stay as they are."""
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


def _bilinear(sensor: _Sensor) -> Callable[[int], Array]:
    return lambda plane: sensor.bands_at(sensor.planes, plane)


def _brauers(sensor: _Sensor) -> Callable[[int], Array]:
    def estimate(plane: int) -> Array:
        band = sensor.bands[plane]
        differences = [
            own - sensor.band_at(sensor.planes, band, other) for other, own in enumerate(sensor.planes)
        ]
        return sensor.bands_at(differences, plane) + sensor.planes[plane]

    return estimate


def _ppi(sensor: _Sensor) -> Callable[[int], Array]:
    panchromatic = _pseudo_panchromatic(sensor)
    differences = sensor.planes - panchromatic
    return lambda plane: sensor.bands_at(differences, plane) + panchromatic[plane]


def _pseudo_panchromatic(sensor: _Sensor) -> Array:
    """The mean of all bands at every pixel, as planes.

    A window of one cell holds each filter once, so its mean is a first, blurred estimate. That is
    sharpened: a pixel differs from the mean much as its own band's nearest samples do, above all
    those that lie in a direction in which the frame changes little.
    """
    (height, width), cell = sensor.frame.shape, sensor.layout.cell
    rows, columns = (
        _cell_padding(size, period, 2) for size, period in zip((height, width), cell, strict=True)
    )
    padded = sensor.frame.take(rows, 0).take(columns, 1).astype(sensor.real)

    def at(image: Array, dy: int, dx: int) -> Array:
        top, left = 2 * cell[0] + dy, 2 * cell[1] + dx
        return image[top : top + height, left : left + width]

    offset = _window_mean(padded, cell) - padded
    total, weights = np.zeros((2, height, width), sensor.real)
    for dy, dx in itertools.product((-cell[0], 0, cell[0]), (-cell[1], 0, cell[1])):
        if dy or dx:
            change = _window_mean(np.abs(padded - np.roll(padded, (-dy, -dx), (0, 1))), (2, 2))
            weight = 1 / (at(change, 0, 0) + np.float32(1e-3) * change.mean() + np.float32(1e-12))
            total += weight * at(offset, dy, dx)
            weights += weight
    return split(sensor.frame + total / weights, sensor.layout, sensor.real)


def _cell_padding(size: int, period: int, cells: int) -> Array:
    """Indices that extend an axis by whole cells, repeating each filter's own outermost sample."""
    index = np.arange(-cells * period, size + cells * period)
    return np.clip(index, index % period, size - 1 - (size - 1 - index) % period)


def _window_mean(image: Array, size: tuple[int, int]) -> Array:
    """A centred window; one of even size takes half of each end. It wraps round, into the padding only."""
    for axis, period in enumerate(size):
        steps = range(-(period // 2), period // 2 + 1)
        image = sum(
            np.roll(image, step, axis) * ((0.5 if 2 * abs(step) == period else 1) / period) for step in steps
        )  # type: ignore[assignment]
    return image


METHODS = {"bilinear": _bilinear, "brauers": _brauers, "ppi": _ppi}
