"""Checks that an array is an image that can be coded, and finds its depth."""

from typing import Any

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.codestream.size import MAX_COMPONENTS, Component
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.checks import whole_number

from ..fileformat.record import is_storable


def as_image(image: Any) -> Array:
    if np.ma.is_masked(image):
        raise InputError("the image has masked values; fill them first")
    try:
        array = np.asarray(image)
    except ValueError as error:
        raise InputError(f"the image is not an array: {error}") from None
    if not is_storable(array.dtype):
        raise InputError(f"the image must hold integers, not {array.dtype}")
    if array.ndim not in (2, 3):
        raise InputError(
            f"the image must be (rows, columns) or (rows, columns, bands), not of shape {array.shape}"
        )
    if array.size == 0:
        raise InputError(f"the image is empty: its shape is {array.shape}")
    if array.ndim == 3 and array.shape[2] > MAX_COMPONENTS:
        raise InputError(
            f"the image has {array.shape[2]} bands, and JPEG 2000 holds at most {MAX_COMPONENTS}"
        )
    return array


def sample_format(image: Array, bit_depth: int | None, msfa: MSFA | None) -> Component:
    """Samples count as signed if any is negative."""
    if image.dtype.kind == "f":
        _refuse(image, ~np.isfinite(image), "NaN or infinite values")
        _refuse(image, image != np.rint(image), "fractions, and only whole numbers can be coded")
    low, high = int(image.min()), int(image.max())
    needed = max(high, ~low).bit_length() + 1 if low < 0 else high.bit_length()
    values = f"the image's values run from {low} to {high}"
    if needed > 16:
        raise InputError(f"{values}, which needs {needed} bits; the most is 16")
    stated = whole_number("bit_depth", bit_depth, 1, 16) if bit_depth is not None else msfa and msfa.bit_depth
    if stated and needed > stated:
        whose = "bit_depth" if bit_depth else "the camera's bit_depth"
        raise InputError(f"{values}, beyond {whose} {stated}; give a bit depth of at least {needed}")
    return Component(stated or max(needed, 8), low < 0)


def _refuse(image: Array, faults: Array, what: str) -> None:
    if faults.any():
        first = tuple(map(int, np.unravel_index(faults.argmax(), faults.shape)))
        raise InputError(f"the image has {what}: the first is {image[first]} at {first}")
