"""The bands of a reflectance cube, and the matrix that makes them from the sensor's filters."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from ..msfa.pattern import MSFA
from .checks import finite_array


class Bands(NamedTuple):
    """Each list has one item for each band, by rising wavelength."""

    wavelengths: list[float | None]
    fwhm: list[float] | None = None
    # It has a row for each band, and a column for each place in the cell. It applies to counts less dark.
    matrix: Array | None = None
    origin: str = ""  # of the matrix, for the user

    @classmethod
    def of_rows(cls, matrix: Array, wavelengths: list[Any], fwhm: list[float] | None, origin: str) -> "Bands":
        """Sorts the rows by wavelength. Those without one come last, as in `MSFA.band_wavelengths`."""
        order = sorted(range(len(matrix)), key=lambda row: wavelengths[row] or math.inf)
        return cls(
            [wavelengths[row] for row in order], fwhm and [fwhm[row] for row in order], matrix[order], origin
        )


def from_matrix(given: Any, wavelengths: Any, msfa: MSFA) -> Bands:
    """The bands that a user's matrix makes."""
    matrix, places = finite_array(given, "a correction matrix"), math.prod(msfa.shape)
    if matrix.ndim != 2 or matrix.shape[1] != places or not len(matrix):
        raise InputError(
            f"a correction matrix needs a row for each band that it makes, and {places} columns: one for "
            f"each place in the cell, row by row; this one has the shape {matrix.shape}"
        )
    if (matrix < 0).any() and np.allclose(matrix.sum(axis=1), 1, atol=1e-3):
        warnings.warn(
            "the matrix is applied to counts, but each of its rows sums to 1; if it was made for "
            "reflectance, first divide each column by that filter's response to white",
            stacklevel=4,
        )
    if wavelengths is None:
        listed = [msfa.band_wavelengths[band] for band in msfa.bands.flat[matrix.argmax(axis=1)]]
        origin = "the given matrix; each band has the wavelength of the filter with its largest weight"
    else:
        listed, origin = _checked(wavelengths, len(matrix)), "the given matrix"
    bands = Bands.of_rows(matrix, listed, None, origin)
    if wavelengths is None and bands.wavelengths != listed:
        warnings.warn(
            "the cube's bands are not in the order of the matrix's rows, but sorted by the wavelength of "
            "the filter that has each row's largest weight",
            stacklevel=4,
        )
    return bands


def _checked(wavelengths: Any, rows: int) -> list[float]:
    listed = finite_array(wavelengths, "wavelengths")
    if listed.shape != (rows,) or listed.min() <= 0:
        raise InputError(f"wavelengths must be {rows} positive numbers, one for each row of the matrix")
    return listed.tolist()
