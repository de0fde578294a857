"""The paper's structure conversion: each position of the cell becomes a plane of its own.

Cells are counted from the frame's corner, whatever the offset, so only the last row and column of
them can be partial. Those are padded by repeating each plane's last sample.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import ceil_div
from mscodec.support.threads import parallel_map, worth

from .pattern import MSFA

LARGE_FRAME = 1 << 18  # samples from which `dealing` repays its compiling
_WIDEST_CELL, _LEAST_CELLS = 8, 16  # for `dealing`; the latter along each side
_KERNEL_GAIN = 8  # over numpy, roughly


@dataclass(frozen=True)
class Layout:
    """Where each plane's samples lie in an image. A cube's bands are planes that share a 1 x 1 cell."""

    cell: tuple[int, int]
    positions: tuple[tuple[int, int], ...]  # (row, column) within the cell
    is_cube: bool = False

    @classmethod
    def of(cls, shape: tuple[int, ...], msfa: MSFA | None) -> "Layout":
        if msfa is not None:
            return cls(msfa.shape, plane_positions(msfa))
        return cls((1, 1), ((0, 0),) * (shape[2] if len(shape) == 3 else 1), len(shape) == 3)

    def planes_shape(self, shape: tuple[int, ...]) -> tuple[int, int, int]:
        return len(self.positions), ceil_div(shape[0], self.cell[0]), ceil_div(shape[1], self.cell[1])

    def owners(self, row: int) -> tuple[int, ...]:
        """The planes along one row of the cell."""
        return tuple(self.positions.index((row, column)) for column in range(self.cell[1]))

    def samples(self, image: Array, plane: int) -> Array:
        """A view of one plane's samples in the image, without padding."""
        if self.is_cube:
            return image[:, :, plane]
        row, column = self.positions[plane]
        return image[row :: self.cell[0], column :: self.cell[1]]


@functools.lru_cache(maxsize=64)
def plane_positions(msfa: MSFA) -> tuple[tuple[int, int], ...]:
    """Each plane's first sample in the frame; in band order, and equal bands in the cell's row order."""
    (rows, columns), (top, left) = msfa.shape, msfa.offset
    order = np.argsort(msfa.bands, axis=None, kind="stable").tolist()
    return tuple(((index // columns + top) % rows, (index % columns + left) % columns) for index in order)


def split(image: Array, layout: Layout, dtype: type[np.generic], threads: int = 1) -> Array:
    """A frame or cube as (planes, rows, columns)."""
    planes = np.empty(layout.planes_shape(image.shape), dtype)
    if _suits_kernels(image, planes, layout):
        from .dealing import deal_rows

        image = image.view()
        image.flags.writeable = False  # so that one compiled kernel serves, whether the frame is or not
        parallel_map(
            lambda row: deal_rows(image, row, layout.cell[0], planes, layout.owners(row)),
            range(layout.cell[0]),
            worth(threads, planes.size // _KERNEL_GAIN),
        )
        return planes

    def fill(index: int) -> None:
        plane, samples = planes[index], layout.samples(image, index)
        rows, columns = samples.shape
        if samples.size == 0:  # the frame is smaller than the cell
            plane[...] = image[0, 0]
            return
        plane[:rows, :columns] = samples
        if samples.shape != plane.shape:
            plane[:rows, columns:] = samples[:, -1:]
            plane[rows:] = plane[rows - 1]

    parallel_map(fill, range(len(planes)), worth(threads, planes.size))
    return planes


def merge(
    planes: Array,
    layout: Layout,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    limits: tuple[int, int],
    threads: int = 1,
) -> Array:
    """The inverse of `split`. The planes are rounded and clipped to `limits`, maybe in place."""
    image, (low, high) = np.empty(shape, dtype), np.array(limits, planes.dtype)
    if _suits_kernels(image, planes, layout):
        from .dealing import gather_rows

        def gather(row: int) -> None:
            line = np.empty(layout.cell[1] * planes.shape[2], dtype)
            places = tuple(range(0, len(line), planes.shape[2]))
            gather_rows(
                image, row, layout.cell[0], planes, layout.owners(row), np.array([low, high]), line, places
            )

        parallel_map(gather, range(layout.cell[0]), worth(threads, planes.size // _KERNEL_GAIN))
        return image

    def fill(index: int) -> None:
        plane, samples = planes[index], layout.samples(image, index)
        if plane.dtype.kind == "f":
            np.rint(plane, out=plane)
        plane.clip(low, high, out=plane)
        samples[...] = plane[: samples.shape[0], : samples.shape[1]]

    parallel_map(fill, range(len(planes)), worth(threads, planes.size))
    return image


def _suits_kernels(image: Array, planes: Array, layout: Layout) -> bool:
    if image.size < LARGE_FRAME or layout.is_cube or not 1 < layout.cell[1] <= _WIDEST_CELL:
        return False
    plain = image.flags.c_contiguous and image.flags.aligned and planes.flags.c_contiguous
    typed = image.dtype in (np.uint8, np.uint16) and planes.dtype in (np.int16, np.int32, np.float32)
    return plain and typed and min(np.floor_divide(image.shape, layout.cell)) >= _LEAST_CELLS
