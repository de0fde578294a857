"""Which part of the planes a call of `decode` needs, and how that becomes the pixels asked for."""

from dataclasses import dataclass, replace

import numpy as np

from mscodec.camera.msfa.planes import Layout, merge, split
from mscodec.codestream.request import Request
from mscodec.dwt import lifting
from mscodec.dwt.subbands import reach
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.geometry import Rect

from ..fileformat.file import File
from ..fileformat.record import Record
from ..transforms.chain import Transform
from ..transforms.step import Site


@dataclass(frozen=True)
class View:
    """Maps a request for pixels to the area of the planes that holds them.

    A reduced mosaic is a mosaic of the same pattern, so it is the planes that are reduced. The
    codestream does as much of that as it has levels for, and `merge` does the rest. It does none
    where the codestream holds residuals, or a mosaic as one image.
    """

    record: Record
    layout: Layout  # in planes, even where the codestream has the frame
    pixels: Rect  # reduced
    cells: Rect  # likewise
    remaining: int  # levels that `merge` takes off
    cells_before: Rect  # what it needs for that
    planes: Rect  # the same area in the codestream's components
    request: Request  # what to ask of the codestream
    site: Site  # what that gives

    @classmethod
    def of(cls, file: File, record: Record, transform: Transform, request: Request) -> "View":
        layout, image = Layout.of(record.shape, record.msfa), file.header.size.image
        style = file.header.parameters.coding.component
        as_planes = record.layout.cell == layout.cell  # else the codestream has the frame as one image
        if as_planes:
            layout = record.layout
        cell_width, cell_height = layout.cell[::-1]
        all_cells = Rect.of(layout.planes_shape(record.shape))
        _check_reduce(request.reduce, style.levels, all_cells)

        by_codestream = min(request.reduce, style.levels) if as_planes and transform.scalable else 0
        remaining = request.reduce - by_codestream
        pixels = request.region.reduce(request.reduce)
        cells = pixels.cover(cell_width, cell_height)
        cells_before = cells
        if remaining:  # the wavelet reaches beyond the cells that it makes
            cells_before = cells.grow(reach(style.reversible) + 1).enlarge(remaining)
        cells_before = cells_before.intersect(all_cells.reduce(by_codestream))
        planes = cells_before if as_planes else cells_before.scale(cell_width, cell_height).intersect(image)

        needed = transform.needs(planes).enlarge(by_codestream).intersect(image)
        component = file.header.size.components[0]
        narrow = style.reversible and transform.is_narrow(record.samples, component, style.levels > 0)
        request = replace(request, region=needed, reduce=by_codestream, narrow=narrow, pull=transform.pull)
        site = Site(needed.reduce(by_codestream), image.shape, request.threads, by_codestream)
        return cls(record, layout, pixels, cells, remaining, cells_before, planes, request, site)

    def merge(self, planes: Array) -> Array:
        """From the site's area of the planes, untransformed, to the pixels asked for."""
        record, layout = self.record, self.layout
        planes = planes[:, *self.planes.within(self.site.area)]
        if self.remaining:
            wide = np.int32 if planes.dtype.kind == "i" else np.float32
            planes = (
                planes.astype(wide, order="C") if layout == record.layout else split(planes[0], layout, wide)
            )
            lifting.forward(planes, self.cells_before, self.remaining, self.request.threads)
            planes = planes[:, *self.cells.within(self.cells_before.reduce(self.remaining))]
        else:
            layout = record.layout
        covered = self.cells.scale(*self.layout.cell[::-1])
        if self.pixels.x0 == self.pixels.y0 == 0:
            covered = self.pixels  # which spares a copy
        elif layout != self.layout:
            covered = self.planes
        image = merge(
            planes,
            layout,
            (*covered.shape, *record.shape[2:]),
            record.dtype,
            _limits(record),
            self.request.threads,
        )
        return np.ascontiguousarray(image[self.pixels.within(covered)])


def _check_reduce(reduce: int, levels: int, cells: Rect) -> None:
    most = max(levels, (max(cells.shape) - 1).bit_length())
    if reduce > most:
        raise InputError(f"reduce={reduce} leaves less than one cell; the most for this file is {most}")


def _limits(record: Record) -> tuple[int, int]:
    """A lossy value must fit both the depth and the dtype."""
    low, high = record.samples.limits
    if record.dtype.kind == "b":
        least, most = 0, 1
    else:
        bounds = np.finfo(record.dtype) if record.dtype.kind == "f" else np.iinfo(record.dtype)
        least, most = int(bounds.min), int(bounds.max)
    return max(low, least), min(high, most)
