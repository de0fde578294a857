"""The paper's structure conversion: each position of the cell becomes a plane of its own.

Cells are counted from the frame's corner, whatever the offset, so only the last row and column of
them can be partial. Those are padded by repeating each plane's last sample.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import Array
from ..base.geometry import ceil_div
from ..base.threads import parallel_map, worth
from .pattern import MSFA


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
    """The inverse of `split`. The planes are first rounded and clipped to `limits`, in place."""
    image, (low, high) = np.empty(shape, dtype), np.array(limits, planes.dtype)

    def fill(index: int) -> None:
        plane, samples = planes[index], layout.samples(image, index)
        if plane.dtype.kind == "f":
            np.rint(plane, out=plane)
        plane.clip(low, high, out=plane)
        samples[...] = plane[: samples.shape[0], : samples.shape[1]]

    parallel_map(fill, range(len(planes)), worth(threads, planes.size))
    return image
