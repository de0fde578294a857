"""Where the filters and their whole cells lie in a frame."""

import numpy as np

from mscodec.errors import InputError
from mscodec.support.geometry import Rect

from .pattern import MSFA, for_frame


def filtered_area(msfa: MSFA, shape: tuple[int, ...]) -> Rect:
    """The part of a frame that lies under filters. Without a stated area, that is all of it."""
    msfa, frame = for_frame(msfa, shape), Rect.of(shape[:2])
    if msfa.area is None:
        return frame
    (top, left), (height, width) = msfa.offset, msfa.area
    return frame.intersect(Rect(left, top, left + width, top + height))


def whole_cells(msfa: MSFA, shape: tuple[int, ...]) -> Rect:
    """The part of the filtered area that consists of whole cells."""
    area, (top, left) = filtered_area(msfa, shape), for_frame(msfa, shape).offset
    height, width = msfa.shape
    y0, x0 = area.y0 + (top - area.y0) % height, area.x0 + (left - area.x0) % width
    rows, columns = (area.y1 - y0) // height, (area.x1 - x0) // width
    if rows < 1 or columns < 1:
        raise InputError(
            f"a frame of {shape[0]} x {shape[1]} holds no whole cell of {height} x {width} filters, "
            f"since the first starts at row {y0} and column {x0}"
        )
    return Rect(x0, y0, x0 + columns * width, y0 + rows * height)


def in_window(msfa: MSFA, area: Rect, window: Rect, step: int = 1) -> Rect:
    """Where a frame's filtered `area` lies in a `window` of that frame.

    With a `step`, the frame was first reduced to every `step`th cell, and `window` counts what is left.
    """

    def span(start: int, stop: int, period: int, limits: tuple[int, int]) -> list[int]:
        cell, place = np.divmod(np.arange(start, stop), period)
        return np.searchsorted(cell * step * period + place, limits).tolist()

    y0, y1 = span(window.y0, window.y1, msfa.shape[0], (area.y0, area.y1))
    x0, x1 = span(window.x0, window.x1, msfa.shape[1], (area.x0, area.x1))
    return Rect(x0, y0, x1, y1)


def contradicts(stated: MSFA | None, msfa: MSFA, shape: tuple[int, ...]) -> bool:
    """Whether a file's filter array gives some pixel of a frame another wavelength than `msfa` does."""
    if not (stated and stated.wavelengths and msfa.wavelengths):
        return False
    one, other = (
        np.roll(np.array(array.wavelengths, float), for_frame(array, shape).offset, (0, 1))
        for array in (stated, msfa)
    )
    return not np.array_equal(one, other, equal_nan=True)
