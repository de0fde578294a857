"""Turns a raw frame into reflectance.

    frame -> less dark, over white -> bad samples filled in -> demosaicked -> corrected -> bad cells NaN

Dividing by white comes before demosaicking, since it also evens out the gains of pixels and of bands. The
correction then undoes that division with the white of each cell. So in effect it corrects the scene and
the white apart, which is more accurate than correcting their ratio.
"""

import warnings
from typing import NamedTuple

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.text import counted

from ..demosaicking import demosaic
from ..msfa.pattern import MSFA, offset_note
from .averaging import Average
from .bands import Bands
from .checks import as_frame, size_of
from .correcting import Correction
from .filling import fill
from .grid import Grid
from .saturation import Saturation

_CLIPPED_SHARE = 0.01  # if so many samples of the white share its highest value, it may be clipped


class Faults(NamedTuple):
    """Counts why some of a cube is NaN. The first three count samples in the filtered area."""

    saturated: int  # in the frame
    missing: int  # the frame has NaN or an infinity there
    dead: int  # the white is saturated, or is not above the dark, or a reference has NaN
    cells: int  # that have NaN in the cube


class Measurement(NamedTuple):
    cube: Array
    faults: Faults


class Meter:
    """It never changes, so threads may share it."""

    def __init__(
        self, msfa: MSFA, bands: Bands, white: Average, dark: Average, white_dark: Average, exposure: float,
        panel: Array, saturation: Saturation,
    ) -> None:  # fmt: skip
        self.msfa, self.shape = msfa, white.mean.shape
        self.wavelengths, self.fwhm, self.matrix = bands.wavelengths, bands.fwhm, bands.matrix
        for name, other in (("the dark", dark), ("the white's dark", white_dark)):
            self._require_shape(other.mean, name)
        if assumed := offset_note(msfa, self.shape):
            _warn(assumed)
        # A matrix has a column for each place in the cell, even if two places have the same wavelength.
        by_place = MSFA(None, msfa.offset, shape=msfa.shape, area=msfa.area)
        self._grid = grid = Grid(msfa if bands.matrix is None else by_place, self.shape)
        self._saturation, self.saturation = saturation, saturation.level(white.peak)

        light, self._dead = self._light_of_white(white, dark, white_dark)
        self._dark = np.where(self._dead, 0, dark.mean[grid.area.slices]).astype(np.float32)
        self._gains = np.where(self._dead, 0, 1 / (light * exposure)).astype(np.float32)
        self._brightest_white = float(light.max())
        fill(light, self._dead, msfa.shape)
        whites = grid.with_edges(demosaic(light, grid.msfa, "cells"))
        self._correction = Correction(
            np.eye(len(panel)) if bands.matrix is None else bands.matrix, whites, panel
        )
        self._dead_cells = grid.cells_with(self._dead)
        self._incomplete_cells = self._cells_lacking_a_band()
        self._dead_count = int(np.count_nonzero(self._dead))

    def cube(self, frame: Array, method: str = "adaptive", *, threads: int | None = None) -> Array:
        """Returns the frame's reflectance, as float32 of (rows, columns, bands).

        `method` and `threads` are as for `demosaic`. A cell with a saturated or dead sample is NaN, and so
        is all that lies outside the filtered area. `measure` also counts those samples.
        """
        cube, faults = self.measure(frame, method, threads=threads)
        if faults.missing:
            _warn("the frame has samples that are NaN, infinite or masked, so their cells are NaN", depth=2)
        return cube

    def measure(
        self,
        frame: Array,
        method: str = "adaptive",
        *,
        threads: int | None = None,
        nodata: float | None = None,
    ) -> Measurement:
        """Returns (cube, faults). Samples with the value `nodata` count as missing."""
        frame, grid = as_frame(frame, "the frame"), self._grid
        self._require_shape(frame, "the frame")
        level, frame = self._level_for(frame), frame[grid.area.slices]
        with np.errstate(invalid="ignore", over="ignore"):
            ratios = np.subtract(frame, self._dark, dtype=np.float32, order="C")
            ratios *= self._gains
        bad, missing = frame >= level, 0
        if frame.dtype.kind == "f" or nodata is not None:
            is_missing = ~np.isfinite(ratios) | (nodata is not None and frame == nodata)
            bad, missing = bad | is_missing, int(np.count_nonzero(is_missing))
            ratios[is_missing] = 0
        saturated, lost = int(np.count_nonzero(bad)) - missing, self._dead_cells | grid.cells_with(bad)

        with_nan = lost | self._incomplete_cells
        if method == "cells":
            spectra = demosaic(ratios, grid.msfa, method, threads=threads)
            cube, with_nan = self._correction.of_cells(spectra, grid.whole, lost), with_nan[grid.whole]
        else:
            fill(ratios, np.ascontiguousarray(bad | self._dead), self.msfa.shape)
            spectra = demosaic(grid.extended(ratios), grid.frame_msfa, method, threads=threads)
            rows, columns = grid.cells_of_frame()
            cube = self._correction.of_pixels(spectra, rows, columns, lost)
        return Measurement(cube, Faults(saturated, missing, self._dead_count, int(with_nan.sum())))

    def _level_for(self, frame: Array) -> float:
        if frame.dtype.kind != "f" and np.iinfo(frame.dtype).max < self._brightest_white:
            raise InputError(
                f"the frame is {frame.dtype}, but the white reaches {self._brightest_white:.0f}; "
                "the frames and their references must have the same bit depth"
            )
        return self._saturation.level(frame)

    def _require_shape(self, frame: Array, name: str) -> None:
        if frame.shape != self.shape:
            raise InputError(f"{name} is {size_of(frame.shape)}, but the white is {size_of(self.shape)}")

    def _light_of_white(self, white: Average, dark: Average, white_dark: Average) -> tuple[Array, Array]:
        """Returns the white less its dark, and marks the samples where that is of no use. Those are 1."""
        area, level = self._grid.area.slices, self.saturation
        with np.errstate(invalid="ignore", over="ignore"):
            light = np.ascontiguousarray(white.mean[area] - white_dark.mean[area], np.float32)
        unknown, unlit = ~np.isfinite(light) | ~np.isfinite(dark.mean[area]), light <= 0
        if unlit.mean() > 0.5:
            raise InputError(
                f"the white is not above the dark in {unlit.mean():.0%} of the samples; "
                "check that the two are not swapped, and that the panel was lit"
            )
        reasons = {
            f"the white is saturated (at {level:g})": white.peak[area] >= level,
            "the white is not above the dark": unlit,
            f"the dark is saturated (at {level:g})": (np.maximum(dark.peak, white_dark.peak) >= level)[area],
            "a reference is NaN or infinite": unknown,
        }
        dead = np.logical_or.reduce(list(reasons.values()))
        found = ", and ".join(
            f"{why} in {counted(at.sum(), 'sample')}" for why, at in reasons.items() if at.any()
        )
        cells = self._grid.cells_with(dead)
        if cells[self._grid.whole].all():
            raise InputError(f"the references leave no cell usable: {found}")
        if found:
            _warn(f"{found}, so every cube is NaN in {cells.sum()} of {cells.size} cells", depth=4)
        _warn_if_clipped(white.peak[area], level)
        return np.where(dead, np.float32(1), light), dead

    def _cells_lacking_a_band(self) -> Array:
        """If the lamp hardly lights a band, the matrix can take its white below 0. The others stay valid."""
        no_white = self._correction.has_no_white & ~self._dead_cells[:, :, None]
        cells, bands = no_white.any(axis=2), np.flatnonzero(no_white.any(axis=(0, 1))).tolist()
        if (self._dead_cells | no_white.all(axis=2)).all():
            raise InputError("the matrix leaves the white at or below 0 in every band and cell")
        if bands:
            _warn(
                f"the matrix leaves the white at or below 0 in the bands {bands}, counted from 0, so they "
                f"are NaN in up to {cells.sum()} of {cells.size} cells; "
                "check the lamp, the matrix and the offset",
                depth=4,
            )
        return cells


def _warn_if_clipped(peak: Array, level: float) -> None:
    """Notices a white that was recorded with fewer bits than the camera states."""
    top = float(np.nanmax(peak))
    if top < level and top in (255, 1023, 4095, 16383) and np.mean(peak == top) > _CLIPPED_SHARE:
        _warn(
            f"the white seems clipped at {top:g}; if the sensor saturates there, give that as saturation", 5
        )


def _warn(message: str, depth: int = 3) -> None:
    """`depth` is the number of calls between the user's code and here."""
    warnings.warn(message, stacklevel=depth + 1)
