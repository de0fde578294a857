"""Which cell each pixel of the filtered area belongs to. Cells that the edges cut short count too."""

import numpy as np

from mscodec.support import Array

from ..demosaicking.sensor import cell_padding
from ..msfa.area import filtered_area, whole_cells
from ..msfa.pattern import MSFA, for_frame, from_corner


class Grid:
    def __init__(self, msfa: MSFA, shape: tuple[int, ...]) -> None:
        self.area, whole = filtered_area(msfa, shape), whole_cells(msfa, shape)
        self.frame_msfa = for_frame(msfa, shape).replace(area=None)
        self.msfa = from_corner(self.frame_msfa, self.area.corner)  # as it lies in the area
        self._margins = (self.area.y0, shape[0] - self.area.y1), (self.area.x0, shape[1] - self.area.x1)
        self.rows, whole_rows = _cells_along(self.area.y0, self.area.y1, whole.y0, whole.y1, msfa.shape[0])
        self.columns, whole_columns = _cells_along(
            self.area.x0, self.area.x1, whole.x0, whole.x1, msfa.shape[1]
        )
        self.shape = int(self.rows[-1]) + 1, int(self.columns[-1]) + 1
        self.whole = whole_rows, whole_columns

    def cells_with(self, marked: Array) -> Array:
        """Marks each cell that has a marked pixel."""
        y, x = np.divmod(np.flatnonzero(marked), len(self.columns))
        cells = np.zeros(self.shape, bool)
        cells[self.rows[y], self.columns[x]] = True
        return cells

    def cells_of_frame(self) -> list[Array]:
        """The cell of each row and of each column of the whole frame. Outside the area it is -1."""
        axes = zip((self.rows, self.columns), self._margins, strict=True)
        return [np.pad(cells, margins, constant_values=-1) for cells, margins in axes]

    def extended(self, samples: Array) -> Array:
        """Extends the area's samples to the whole frame, by repeating each filter's outermost sample."""
        for axis, (before, after) in enumerate(self._margins):
            if before or after:
                size, period, cells = samples.shape[axis], self.msfa.shape[axis], max(before, after)
                index = cell_padding(size, period, cells)[cells * period - before :][: before + size + after]
                samples = samples.take(index, axis)
        return samples

    def with_edges(self, of_whole_cells: Array) -> Array:
        """Gives each cell that is cut short the values of the nearest whole one."""
        margins = [
            (whole.start, size - whole.stop) for whole, size in zip(self.whole, self.shape, strict=True)
        ]
        return np.pad(of_whole_cells, [*margins, (0, 0)], "edge")


def _cells_along(
    start: int, stop: int, whole_start: int, whole_stop: int, period: int
) -> tuple[Array, slice]:
    """The cell of each pixel on one axis, and which of those cells are whole."""
    before = int(whole_start > start)
    cells = (np.arange(start, stop) - whole_start) // period + before
    return cells, slice(before, before + (whole_stop - whole_start) // period)
