"""Turns a decoded array back into a file's samples. The rebuilders of TIFF and PNG share this."""

from collections.abc import Iterator

import numpy as np

from mscodec.errors import DamagedFileError
from mscodec.support import Array


def next_array(arrays: Iterator[Array], rows: int, columns: int) -> Array:
    """Takes the next array, checks its size, and returns it as (rows, columns, bands)."""
    array = next(arrays, None)
    if array is None or array.shape[:2] != (rows, columns):
        found = "nothing" if array is None else f"an image of shape {array.shape}"
        raise DamagedFileError(f"the stored layout wants {rows} x {columns} pixels, and there is {found}")
    return np.atleast_3d(array)


def as_samples(array: Array, channels: int, dtype: np.dtype[np.generic], bits: int) -> Array:
    """Undoes `without_copied_channels`, and clips what a lossy file overshot."""
    peak = (1 << bits) - 1
    if dtype.kind in "ub":
        array = np.clip(array.astype(np.promote_types(array.dtype, dtype)), 0, peak)
    elif dtype.kind == "i":
        array = np.clip(array, np.iinfo(dtype.name).min, np.iinfo(dtype.name).max)
    array = array.astype(dtype.newbyteorder("="), copy=False)
    if array.shape[2] == 1 and channels in (3, 4):
        array = np.repeat(array, channels, axis=2)
        if channels == 4:
            array[:, :, 3] = peak
    if array.shape[2] != channels:
        raise DamagedFileError(f"the stored layout wants {channels} samples a pixel, not {array.shape[2]}")
    return array


def pack_rows(rows: Array, bits: int) -> Array:
    """The bytes of rows of unsigned samples, highest bit first, each row filled up with zeros."""
    places = np.empty((*rows.shape, bits), np.uint8)
    for place in range(bits):
        places[:, :, place] = rows >> (bits - 1 - place) & 1
    return np.packbits(places.reshape(len(rows), -1), axis=1)
