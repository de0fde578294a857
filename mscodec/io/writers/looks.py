"""Interprets samples that are not plain grey: RGB, inverted grey, and palette indices."""

import numpy as np

from mscodec.support import Array

from ..image import Image


def photometric(image: Image) -> str | None:
    """Returns "rgb", "miniswhite" or "palette" if the metadata states it and the array fits it."""
    stated, array = image.metadata.get("photometric"), image.array
    if stated == "rgb" and array.ndim == 3 and array.shape[2] >= 3:
        return "rgb"
    if array.ndim != 2 or array.dtype.kind not in "ub":
        return None
    if stated == "miniswhite":
        return "miniswhite"
    return "palette" if stated == "palette" and array.itemsize <= 2 and palette(image).size else None


def palette(image: Image) -> Array:
    """Returns three rows of 16-bit values: red, green and blue for every value of the dtype.

    The array is empty if the metadata has no valid palette.
    """
    try:
        listed = np.array(image.metadata["palette"], np.uint16)
        table = np.zeros((3, 1 << 8 * image.array.itemsize), np.uint16)
        table[:, : listed.shape[1]] = listed
    except (LookupError, TypeError, ValueError, OverflowError):  # the metadata may hold anything
        return np.zeros(0, np.uint16)
    return table


def colours(image: Image) -> Array:
    """Red, green and blue in 8 bits for each index."""
    return (palette(image).T >> 8).astype(np.uint8)


def visible(image: Image) -> Array:
    """The samples as grey levels from black up, or as red, green and blue."""
    look = photometric(image)
    if look == "palette":
        return colours(image).take(image.array, axis=0)
    return ~image.array if look == "miniswhite" else image.array
