"""`Reflectance`: gathers the camera, its references and its matrix from files or arrays, for a `Meter`."""

import numbers
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.camera.msfa.area import contradicts
from mscodec.camera.msfa.pattern import MSFA, as_msfa, from_corner
from mscodec.camera.reflectance import calibration
from mscodec.camera.reflectance.averaging import Average
from mscodec.camera.reflectance.bands import Bands, from_matrix
from mscodec.camera.reflectance.checks import finite_array, positive_number
from mscodec.camera.reflectance.meter import Meter
from mscodec.camera.reflectance.panel import panel_in_bands
from mscodec.camera.reflectance.saturation import Saturation
from mscodec.errors import InputError
from mscodec.io.files import reading
from mscodec.support import Array
from mscodec.support.text import read_text

from .references import Reference

_Name = str | os.PathLike[str]


class Reflectance(Meter):
    """Turns raw frames into cubes of reflectance: see `cube` and `measure`.

    camera: an `MSFA`, or anything that `MSFA.load` takes, with its `filter_set`.
    white: the white panel, filling the view. It is a frame, a stack, any iterable of frames, or the path of
        a file, a folder or a pattern, coded or not. Many frames are averaged, one at a time.
    dark: the covered lens at the scene's exposure, in the same forms; or one number, the black level.
    white_dark: the covered lens at the white's exposure. The default is `dark`.
    exposure: the scene's exposure over the white's.
    panel: the panel's reflectance, from 0 to 1. It is a number, one number for each band of the cube, a pair
        (wavelengths in nm, values), or the path of a table with those two columns.
    correction: True takes the matrix from `camera`, if that is an imec calibration file, and False takes
        none. It can also be the path of such a file, or a matrix, or the path of a matrix. A matrix applies
        to counts less dark. It has a row for each band that it makes, and a column for each place in the
        cell, row by row from the corner at the camera's offset.
    wavelengths: those of the rows of your own matrix. By default, each row has the wavelength of the filter
        with its largest weight. The cube's bands are sorted by wavelength.
    saturation: the value at which the sensor saturates. The default is the top of the bit depth.
    threads: how many threads decode the references.

    The attributes `wavelengths` and `fwhm` describe the cube's bands in nm; what is unknown is None. `matrix`
    is the matrix in use, and `notes` lists what was used and assumed.
    """

    def __init__(
        self, camera: MSFA | _Name, white: Any, dark: Any = None, *, white_dark: Any = None,
        exposure: float = 1.0, panel: Any = 1.0, correction: Any = True, filter_set: str | None = None,
        wavelengths: Any = None, saturation: float | None = None, threads: int | None = None,
    ) -> None:  # fmt: skip
        # Everything else is checked before the references are read, which can take long.
        msfa, bands = _camera_and_bands(camera, filter_set, correction, wavelengths)
        panel = panel_in_bands(_table(panel).squeeze() if _is_path(panel) else panel, bands.wavelengths)
        exposure = positive_number(exposure, "exposure")
        saturation = None if saturation is None else positive_number(saturation, "saturation")
        if dark is None and white_dark is not None:
            raise InputError("the white has a dark of its own, so the scene needs a dark too")

        self.notes: list[str] = []
        lit = self._read(white, "the white", threads)
        scenes = self._dark_from(dark, "the dark", lit, threads)
        whites = (
            scenes if white_dark is None else self._dark_from(white_dark, "the white's dark", lit, threads)
        )
        given = saturation or lit.white_level
        depth = lit.bit_depth or msfa.bit_depth  # a camera may record fewer bits than its sensor has
        super().__init__(
            _placed(msfa, lit), bands, lit.average, scenes, whites, exposure, panel,
            Saturation(given, depth, lit.average.bits),
        )  # fmt: skip

        if dark is None:
            self.notes.append("there is no dark, so the black level is taken to be 0")
        elif white_dark is None and exposure != 1:
            self.notes.append("the dark is used for the white too, although their exposures differ")
        self.notes.append(
            f"the white saturates at {self.saturation:g}" + ("" if given else ", by its bit depth")
        )
        self.notes.append(
            f"spectra are corrected by {bands.origin}" if bands.origin else "spectra are not corrected"
        )

    def _read(self, source: Any, name: str, threads: int | None) -> Reference:
        reference = Reference(source, name, threads)
        count = reference.average.frames
        self.notes += [f"{name} is " + (f"the mean of {count} frames" if count > 1 else "one frame")]
        self.notes += reference.notes
        return reference

    def _dark_from(self, source: Any, name: str, white: Reference, threads: int | None) -> Average:
        if source is None or isinstance(source, numbers.Real):
            level = np.broadcast_to(
                finite_array(0 if source is None else source, name), white.average.mean.shape
            )
            return Average(level, level, 0, 0)
        dark = self._read(source, name, threads)
        if shared := dark.files & white.files:
            raise InputError(f"{min(shared)} is among the files of both the white and {name}")
        return dark.average


def _camera_and_bands(
    camera: MSFA | _Name, filter_set: str | None, correction: Any, wavelengths: Any
) -> tuple[MSFA, Bands]:
    cameras_file, other_file = _calibration_file(camera), _calibration_file(correction)
    if filter_set is not None and not (cameras_file or other_file):
        raise InputError("a filter set can only be chosen from an imec calibration file")
    msfa = MSFA.load(cameras_file, filter_set=filter_set) if cameras_file else as_msfa(camera)
    if not (other_file or isinstance(correction, bool | np.bool_ | None)):
        return msfa, from_matrix(
            _table(correction) if _is_path(correction) else correction, wavelengths, msfa
        )
    if wavelengths is not None:
        raise InputError("wavelengths can be given only for the rows of your own correction matrix")
    if other_file:
        return msfa, _bands_from_other_file(other_file, filter_set, msfa)
    if correction and cameras_file and (bands := calibration.corrected_bands(cameras_file, filter_set)):
        return msfa, bands
    if correction:
        warnings.warn(
            "the camera's description has no correction matrix, so spectra are not corrected; "
            "give a matrix or an imec calibration file as the correction, or turn the correction off",
            stacklevel=3,
        )
    return msfa, calibration.uncorrected_bands(cameras_file, msfa) if cameras_file else Bands(
        msfa.band_wavelengths
    )


def _bands_from_other_file(path: Path, filter_set: str | None, msfa: MSFA) -> Bands:
    described = MSFA.load(path, filter_set=filter_set)
    if msfa.shape != described.shape or msfa.wavelengths not in (None, described.wavelengths):
        raise InputError(f"{path} describes other filters than the camera's")
    if (bands := calibration.corrected_bands(path, filter_set)) is None:
        raise InputError(f"{path} has no correction matrix for reflectance or irradiance")
    return bands


def _placed(msfa: MSFA, white: Reference) -> MSFA:
    """Moves the filter array if the white's file says that it is a window of the sensor."""
    stated = white.msfa
    # For such a window, `mscodec encode` moves the camera's offset and drops its area.
    if (
        stated
        and stated.wavelengths
        and stated.wavelengths == msfa.wavelengths
        and msfa.area
        and not stated.area
    ):
        return msfa.replace(offset=stated.offset, area=None)
    msfa = from_corner(msfa, white.origin)
    if contradicts(stated, msfa, white.average.mean.shape):
        warnings.warn("the white's file states another filter array, but the camera's is used", stacklevel=3)
    return msfa


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _calibration_file(value: Any) -> Path | None:
    return Path(value) if _is_path(value) and Path(value).suffix.lower() == ".xml" else None


def _table(name: _Name) -> Array:
    """Reads a .npy file, or lines of numbers below any lines of headings."""
    path = Path(name)
    with reading(path):
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
    lines = read_text(path).replace(",", " ").splitlines()
    first = next((at for at, line in enumerate(lines) if re.match(r"\s*[-+]?\.?\d", line)), None)
    with reading(path):
        if first is None:
            raise InputError("it has no line of numbers")
        return np.loadtxt(lines[first:], ndmin=2)
