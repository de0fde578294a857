"""Samples that are not plain grey: what the metadata says that they look like."""

import numpy as np

from mscodec.support import Array

from ..image import Image


def photometric(image: Image) -> str | None:
    """The metadata's "rgb", "miniswhite" or "palette", if the array can be that."""
    stated, array = image.metadata.get("photometric"), image.array
    if stated == "rgb" and array.ndim == 3 and array.shape[2] >= 3:
        return "rgb"
    if array.ndim != 2 or array.dtype.kind not in "ub":
        return None
    if stated == "miniswhite":
        return "miniswhite"
    return "palette" if stated == "palette" and array.itemsize <= 2 and palette(image).size else None


def palette(image: Image) -> Array:
    """Rows of red, green and blue in 16 bits, with an entry for every value of the dtype; or nothing."""
    try:
        listed = np.array(image.metadata["palette"], np.uint16)
        table = np.zeros((3, 1 << 8 * image.array.itemsize), np.uint16)
        table[:, : listed.shape[1]] = listed
    except (LookupError, TypeError, ValueError, OverflowError):  # metadata can be anyone's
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
