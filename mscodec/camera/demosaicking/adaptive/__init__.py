"""Linear filters, fitted to the frame's own content. It needs no training data and no wavelengths.

At half size, an estimate of the cube is nearly free of interpolation errors, and has the scene's own
spectra and edges. So it can stand in for the truth: mosaic it, fit the filters that undo that, and apply
them to the real frame. Each round gives a better half-size cube for the next.

    model -> half size -> one set of filters -> half size -> a set for each class -> ... -> the cube

A last bit can change which places are drawn, or a pixel's class, and that grows from round to round.
So nothing here leaves the order of a sum of floats to the compiler.
"""

import numpy as np

from mscodec.support import Array

from ...msfa.pattern import MSFA
from .. import ppi
from . import classes, filtering
from .learning import Lesson, from_model
from .window import Window

_WIDEST_CELL = 8
_WIDEST_RANGE = 1e30  # of the values, for float32
_LEAST_PIXELS, _LEAST_SIDE, _LEAST_CELLS = 8000, 48, 8  # a smaller frame has too little to learn from
_FIRST_SAMPLES, _SECOND_SAMPLES, _LAST_SAMPLES = 2000, 6000, 16_000
_MOST_ROUGHNESS = 2.5  # of the frame against its half-size cube; scenes have 0.3 to 1.2, and pure noise 5
_ROWS = 64  # on which that is measured


def demosaic(frame: Array, msfa: MSFA, threads: int = 1) -> Array:
    """Learns filters from the frame and applies them. If the frame has nothing to teach, `ppi` is used."""
    if _can_learn(frame, msfa):
        window = Window.over(frame, msfa)
        if sets := _learn(window, threads):
            return filtering.full_size(window, sets, threads)
    return ppi.demosaic(frame, msfa)


def _learn(window: Window, threads: int) -> list[filtering.Filters]:
    """A function of its own, so that the half-size cube is gone before the real one takes its memory."""
    half = filtering.half_size(window, [from_model(window)], threads)
    filters = Lesson(window, half, _FIRST_SAMPLES, threads, halving=True).for_all()
    filtering.half_size(window, [filters], threads, out=half)
    if not _stands_for_frame(half, window):
        return []
    filters = Lesson(window, half, _SECOND_SAMPLES, threads, halving=True).by_class(classes.by_edges)
    filtering.half_size(window, [filters], threads, out=half)
    del filters
    # The two kinds of class err differently, so their mean is better than either.
    lesson = Lesson(window, half, _LAST_SAMPLES, threads, halving=False)
    return [lesson.by_class(classes.by_edges), lesson.by_class(classes.by_colours)]


def _stands_for_frame(half: Array, window: Window) -> bool:
    """Whether the half-size cube is a fair example of the frame.

    It is not if halving loses all the detail, as with noise, stars or a test pattern.
    """
    cell = window.msfa.shape
    return (
        _roughness(window.padded, cell) <= _MOST_ROUGHNESS * _roughness(half, cell) * filtering.HALF_UNIT**2
    )


def _roughness(image: Array, cell: tuple[int, int]) -> float:
    """The mean squared second difference between samples a cell apart, down plus across."""
    total = 0.0
    for view, lag in zip((image.swapaxes(0, 1), image), cell, strict=True):
        lines = view[:: max(len(view) // _ROWS, 1) | 1].astype(np.float32)
        total += float(np.square(lines[:, 2 * lag :] - 2 * lines[:, lag:-lag] + lines[:, : -2 * lag]).mean())
    return total


def _can_learn(frame: Array, msfa: MSFA) -> bool:
    cells = np.floor_divide(frame.shape, msfa.shape).min()
    is_large = frame.size >= _LEAST_PIXELS and min(frame.shape) >= _LEAST_SIDE and cells >= _LEAST_CELLS
    if not is_large or max(msfa.shape) > _WIDEST_CELL or len(msfa.band_wavelengths) == 1:
        return False
    return 0 < float(frame.max()) - float(frame.min()) < _WIDEST_RANGE  # which a NaN is not
