"""The reflectance of the white panel, in each band of the cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from .checks import finite_array

_MOST = 1.5  # a glossy panel can pass 1; more than this is taken for a percentage


def panel_in_bands(panel: Any, wavelengths: Sequence[float | None]) -> Array:
    """`panel` is one number, one for each band, or a spectrum: two rows or two columns, wavelengths first."""
    values = finite_array(panel, "panel")
    if values.ndim == 2 and 2 in values.shape:
        # A table of 2 x 2 has its wavelengths in a row only if that whole row is too large for reflectance.
        is_in_rows = values.shape[1] != 2 or (len(values) == 2 and values[0].min() > values[1].max())
        spectrum = values if is_in_rows else values.T
        values = _interpolated(spectrum[0], spectrum[1], wavelengths)
    elif values.shape not in ((), (len(wavelengths),)):
        raise InputError(
            f"panel must be a number, one number for each of the cube's {len(wavelengths)} bands, or a pair "
            f"(wavelengths, values); it has the shape {values.shape}"
        )
    if (wrong := values[(values <= 0) | (values > _MOST)]).size:
        raise InputError(
            f"the panel's reflectance must be above 0 and at most {_MOST}, as in 0.99 for 99%; "
            f"not {wrong[0]:g}"
        )
    return np.broadcast_to(values, len(wavelengths))


def _interpolated(known: Array, values: Array, wavelengths: Sequence[float | None]) -> Array:
    if None in wavelengths:
        raise InputError("a band has no wavelength, so panel must be a number, or one number for each band")
    wanted, order = np.array(wavelengths), np.argsort(known)
    if not len(known) or len(np.unique(known)) < len(known):
        raise InputError("the panel's spectrum must list its wavelengths, each of them once")
    if wanted.min() < known.min() or wanted.max() > known.max():
        raise InputError(
            f"the panel's spectrum covers {known.min():g} to {known.max():g} nm, but the cube's bands lie "
            f"from {wanted.min():g} to {wanted.max():g} nm"
        )
    return np.interp(wanted, known[order], values[order])
