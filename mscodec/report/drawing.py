"""Turns arrays into small pictures."""

import math
from collections.abc import Sequence

import numpy as np

from mscodec.dwt.subbands import Subband
from mscodec.support import Array

MOST_PLANES = 36


def stretched(values: Array) -> Array:
    """Maps the range of the values to grey levels, ignoring a few outliers."""
    low, high = np.percentile(values, (0.3, 99.7)) if values.size else (0, 1)
    return np.rint(255 * np.clip((values - low) / ((high - low) or 1), 0, 1)).astype(np.uint8)


def signed(values: Array, peak: float | None = None) -> Array:
    """Draws negative values blue, zero white and positive values red.

    The colour's strength follows the square root of the magnitude, so that small values stay visible.
    """
    values = np.nan_to_num(values.astype(np.float32))
    peak = peak or float(np.abs(values).max(initial=0)) or 1
    strength = np.sqrt(np.minimum(np.abs(values) / peak, 1))[..., None]
    return np.rint(255 - strength * np.where(values[..., None] > 0, (70, 225, 215), (225, 155, 75))).astype(
        np.uint8
    )


def heat(values: Array, peak: float) -> Array:
    """Maps values from 0 to `peak` to colours from black through red and yellow to white."""
    level = np.sqrt(np.clip(values.astype(np.float32) / (peak or 1), 0, 1))[..., None]
    return np.rint(255 * np.clip(3 * level - (0, 1, 2), 0, 1)).astype(np.uint8)


def subband_picture(coefficients: Array, subbands: Sequence[Subband]) -> Array:
    """Draws each subband with its own contrast, and separates the subbands with lines."""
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
    """Subsamples the array so that neither side is longer than `side`."""
    every = max(math.ceil(max(values.shape[:2]) / side), 1)
    return values[::every, ::every]


def grid_side(count: int, width: int = 1000) -> int:
    """Returns the longest side that each picture may have, if `count` of them share a `grid`."""
    return width // math.ceil(math.sqrt(min(count, MOST_PLANES)))


def grid(pictures: Sequence[Array]) -> Array:
    """Arranges the pictures row by row, with white gaps between them."""
    columns = math.ceil(math.sqrt(len(pictures)))
    height, width = (max(picture.shape[axis] for picture in pictures) for axis in (0, 1))
    gap = 1 + max(height, width) // 64
    shape = math.ceil(len(pictures) / columns) * (height + gap), columns * (width + gap)
    sheet = np.full((*shape, *pictures[0].shape[2:]), 255, np.uint8)
    for index, picture in enumerate(pictures):
        top, left = index // columns * (height + gap), index % columns * (width + gap)
        sheet[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
    return sheet
