"""Interpolates each band's difference from a pseudo-panchromatic image (after Mihoubi et al., 2017)."""

import itertools

import numpy as np

from mscodec.support import Array

from ..msfa.pattern import MSFA
from ..msfa.planes import split
from .sensor import Sensor, cell_padding


def demosaic(frame: Array, msfa: MSFA, threads: int = 1) -> Array:
    sensor = Sensor(frame, msfa)
    panchromatic = _pseudo_panchromatic(sensor)
    differences = sensor.planes - panchromatic
    return sensor.cube(lambda plane: sensor.bands_at(differences, plane) + panchromatic[plane])


def _pseudo_panchromatic(sensor: Sensor) -> Array:
    """The mean of all bands at every pixel, as planes.

    A window of one cell holds each filter once, so its mean is a first, blurred estimate. That is
    sharpened: a pixel differs from the mean much as its own band's nearest samples do, above all
    those that lie in a direction in which the frame changes little.
    """
    (height, width), cell = sensor.frame.shape, sensor.layout.cell
    rows, columns = (
        cell_padding(size, period, 2) for size, period in zip((height, width), cell, strict=True)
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


def _window_mean(image: Array, size: tuple[int, int]) -> Array:
    """A centred window; one of even size takes half of each end. It wraps round, into the padding only."""
    for axis, period in enumerate(size):
        steps = range(-(period // 2), period // 2 + 1)
        image = sum(
            np.roll(image, step, axis) * ((0.5 if 2 * abs(step) == period else 1) / period) for step in steps
        )  # type: ignore[assignment]
    return image
