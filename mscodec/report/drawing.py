"""Turns arrays into small pictures."""

import math
from collections.abc import Sequence

import numpy as np

from mscodec.dwt.subbands import Subband
from mscodec.support import Array

MOST_PLANES = 36


def stretched(values: Array) -> Array:
    """Grey, from the lowest values to the highest, a few outliers aside."""
    low, high = np.percentile(values, (0.3, 99.7)) if values.size else (0, 1)
    return np.rint(255 * np.clip((values - low) / ((high - low) or 1), 0, 1)).astype(np.uint8)


def signed(values: Array, peak: float | None = None) -> Array:
    """Blue for negative, white for zero, red for positive; a square root lets small values show."""
    values = np.nan_to_num(values.astype(np.float32))
    peak = peak or float(np.abs(values).max(initial=0)) or 1
    strength = np.sqrt(np.minimum(np.abs(values) / peak, 1))[..., None]
    return np.rint(255 - strength * np.where(values[..., None] > 0, (70, 225, 215), (225, 155, 75))).astype(
        np.uint8
    )


def heat(values: Array, peak: float) -> Array:
    """Black through red and yellow to white."""
    level = np.sqrt(np.clip(values.astype(np.float32) / (peak or 1), 0, 1))[..., None]
    return np.rint(255 * np.clip(3 * level - (0, 1, 2), 0, 1)).astype(np.uint8)


def subband_picture(coefficients: Array, subbands: Sequence[Subband]) -> Array:
    """Each subband with a contrast of its own, and a line round it."""
    picture = np.zeros(coefficients.shape, np.uint8)
    for band in subbands:
        values, view = np.nan_to_num(coefficients[band.place.slices]), picture[band.place.slices]
        if values.size and band.orientation:
            peak = np.percentile(np.abs(values), 99) or 1
            view[...] = np.rint(127.5 + 127.5 * np.clip(values / peak, -1, 1))
            view[:1] = view[:, :1] = 255
        else:
            view[...] = stretched(values)
    return picture


def fitted(values: Array, side: int) -> Array:
    """Every so many samples, so that no side is longer than `side`."""
    every = max(math.ceil(max(values.shape[:2]) / side), 1)
    return values[::every, ::every]


def grid_side(count: int, width: int = 1000) -> int:
    """The longest side that each of `count` pictures may have in a `grid`."""
    return width // math.ceil(math.sqrt(min(count, MOST_PLANES)))


def grid(pictures: Sequence[Array]) -> Array:
    """Row by row, with white between."""
    columns = math.ceil(math.sqrt(len(pictures)))
    height, width = (max(picture.shape[axis] for picture in pictures) for axis in (0, 1))
    gap = 1 + max(height, width) // 64
    shape = math.ceil(len(pictures) / columns) * (height + gap), columns * (width + gap)
    sheet = np.full((*shape, *pictures[0].shape[2:]), 255, np.uint8)
    for index, picture in enumerate(pictures):
        top, left = index // columns * (height + gap), index % columns * (width + gap)
        sheet[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
    return sheet
