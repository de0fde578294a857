"""Gathers each filter's pixels into a plane of their own: the paper's "structure conversion".

Neighbouring pixels of a mosaic differ because their filters do. Pixels one cell apart have the same
filter, so together they make a small, smooth picture.

    a b a b
    c d c d   ->   a a   b b   c c   d d
    a b a b        a a   b b   c c   d d
    c d c d
"""

import math

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.support import Array


def positions(msfa: MSFA) -> list[tuple[int, int]]:
    """The (row, column) of each plane's first pixel in the frame, in order of wavelength."""
    (height, width), (top, left), bands = msfa.shape, msfa.offset, msfa.bands
    filters = sorted(np.ndindex(height, width), key=lambda place: bands[place])
    return [((row + top) % height, (column + left) % width) for row, column in filters]


def split(frame: Array, msfa: MSFA) -> Array:
    """Returns a stack of (planes, rows, columns)."""
    height, width = msfa.shape
    rows, columns = _padded(frame.shape[0], height), _padded(frame.shape[1], width)
    whole_cells = frame[rows][:, columns].astype(np.int64)
    return np.array([whole_cells[row::height, column::width] for row, column in positions(msfa)])


def merge(stack: Array, msfa: MSFA, shape: tuple[int, ...]) -> Array:
    """Puts every pixel back in its place, and drops the padding."""
    if len(shape) == 3:  # mscodec also codes cubes, whose planes are simply their bands
        return np.dstack(list(stack))
    height, width = msfa.shape
    _, rows, columns = stack.shape
    whole_cells = np.empty((rows * height, columns * width), stack.dtype)
    for plane, (row, column) in zip(stack, positions(msfa), strict=True):
        whole_cells[row::height, column::width] = plane
    return whole_cells[: shape[0], : shape[1]]


def _padded(length: int, period: int) -> list[int]:
    """The indices along one side, continued to a whole number of cells.

    A missing pixel repeats the one a cell before it, which has the same filter. If the frame is
    smaller than a cell there is no such pixel, and the first one serves.
    """
    missing = range(length, math.ceil(length / period) * period)
    return [*range(length), *(max(index - period, 0) for index in missing)]
