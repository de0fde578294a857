"""Makes one pixel of each whole cell. Nothing is interpolated, so the cube is smaller than the frame."""

import numpy as np

from mscodec.support import Array

from ..msfa.area import whole_cells
from ..msfa.pattern import MSFA


def demosaic(frame: Array, msfa: MSFA, threads: int = 1) -> Array:
    bands = np.sort(msfa.bands, axis=None)
    samples = _samples_of_cells(frame, msfa)
    if bands[-1] + 1 == len(bands):
        return samples
    # A band with several places in the cell is the mean of them.
    means = np.dstack([samples[:, :, bands == band].mean(axis=2, dtype=float) for band in np.unique(bands)])
    return (means if frame.dtype.kind == "f" else np.rint(means)).astype(frame.dtype)


def _samples_of_cells(frame: Array, msfa: MSFA) -> Array:
    """Returns (cell rows, cell columns, samples), with each cell's samples in band order."""
    area, (height, width), pitch = whole_cells(msfa, frame.shape), msfa.shape, frame.shape[1]
    down, across = np.divmod(np.argsort(msfa.bands, axis=None, kind="stable"), width)
    # Every row of cells has its samples at the same places, so one lookup serves them all.
    places = np.arange(area.x0, area.x1, width)[:, None] + down * pitch + across
    rows_of_cells = frame[area.y0 : area.y1].reshape(-1, height * pitch)
    return rows_of_cells.take(places, axis=1)


def cell_means(cube: Array, msfa: MSFA) -> Array:
    """Averages a full-size cube over each whole cell. That is what this method's cube estimates."""
    inside, (height, width) = cube[whole_cells(msfa, cube.shape).slices], msfa.shape
    return inside.reshape(len(inside) // height, height, -1, width, cube.shape[2]).mean(
        axis=(1, 3), dtype=float
    )
