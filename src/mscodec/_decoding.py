"""The decoder's bookkeeping: which part of a file a call asks for, and how samples become the result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._base import Array, Reader, Rect, whole_number
from ._file import File
from ._info import describe_foreign
from ._record import Record
from ._threads import thread_count
from .codestream import decoder
from .codestream.syntax import Codestream
from .codestream.tile_decoder import Request
from .dwt import lifting
from .dwt.subbands import reach
from .errors import InputError
from .mct.dense import Dense
from .mct.transform import Transform
from .msfa.planes import Layout, merge, split


def make_request(
    shape: tuple[int, ...], reduce: Any, region: Any, layers: Any, partial: bool, threads: Any
) -> Request:
    """The caller's arguments, checked; the region is in the image's own pixels."""
    return Request(
        Rect.of(shape[:2]) if region is None else _region(region, shape),
        whole_number("reduce", reduce, 0, 32),
        None if layers is None else whole_number("layers", layers, 1, 65535),
        bool(partial),
        thread_count(threads),
    )


def _region(region: Any, shape: tuple[int, ...]) -> Rect:
    edges = list(region) if isinstance(region, tuple | list | np.ndarray) else []
    if len(edges) == 2 and all(isinstance(edge, slice) and edge.step in (None, 1) for edge in edges):
        try:
            rows, columns = (range(size)[edge] for edge, size in zip(edges, shape, strict=False))
        except TypeError:
            raise InputError(f"region's slices must have whole numbers for bounds, not {region!r}") from None
        edges = [rows.start, columns.start, rows.stop, columns.stop]
    if len(edges) != 4:
        raise InputError(f"region must be (top, left, bottom, right) or two slices, not {region!r}")
    top, left, bottom, right = (whole_number("each edge of region", edge, 0, 1 << 32) for edge in edges)
    if not (top < bottom <= shape[0] and left < right <= shape[1]):
        raise InputError(
            f"region {(top, left, bottom, right)} is empty or outside the image's {shape[0]} "
            f"x {shape[1]} pixels"
        )
    return Rect(left, top, right, bottom)


def read_transform(file: File, record: Record) -> Transform:
    size, parameters = file.header.size, file.header.parameters
    lossless = parameters.coding.component.reversible
    reader = Reader(record.parameters, "the record's transform")
    transform = Transform.read(reader, record.layout, size.image.shape, record.samples.limits, lossless)
    if stage := parameters.stage:
        reader.require(not lossless, "a Part 2 matrix needs the 9/7 wavelet")
        return replace(transform, means=stage.offsets, matrices=(Dense(stage.matrix),), groups=(0,))
    return transform


@dataclass(frozen=True)
class View:
    """Maps a request for pixels to the area of the planes that holds them.

    A reduced mosaic is a mosaic of the same pattern, so it is the planes that are reduced. The
    codestream does as much of that as it has levels for, and `finish` does the rest. It does none
    where the codestream holds residuals, or a mosaic as one image.
    """

    record: Record
    layout: Layout  # in planes, even where the codestream has the frame
    pixels: Rect  # reduced
    cells: Rect  # likewise
    remaining: int  # levels that `finish` takes off
    cells_before: Rect  # what it needs for that
    planes: Rect  # the same area in the codestream's components
    request: Request

    @classmethod
    def of(cls, file: File, record: Record, transform: Transform, request: Request) -> "View":
        layout, image = Layout.of(record.shape, record.msfa), file.header.size.image
        as_planes = record.layout.cell == layout.cell
        layout = record.layout if as_planes else layout
        style, all_cells = file.header.parameters.coding.component, Rect.of(layout.planes_shape(record.shape))
        if request.reduce > (most := max(style.levels, (max(all_cells.shape) - 1).bit_length())):
            raise InputError(
                f"reduce={request.reduce} leaves less than one cell; the most for this file is {most}"
            )
        scalable = as_planes and not transform.predictor
        native = min(request.reduce, style.levels) if scalable else 0
        remaining, pixels = request.reduce - native, request.region.reduce(request.reduce)
        cells = pixels.cover(*layout.cell[::-1])
        margin = (reach(style.reversible) + 1) * bool(remaining)
        before = cells.grow(margin).scale(1 << remaining, 1 << remaining).intersect(all_cells.reduce(native))
        planes = before if as_planes else before.scale(*layout.cell[::-1]).intersect(image)
        needed = transform.needs(planes).scale(1 << native, 1 << native).intersect(image)
        request = replace(request, region=needed, reduce=native, pull=transform.pull)
        return cls(record, layout, pixels, cells, remaining, before, planes, request)

    @property
    def decoded(self) -> Rect:
        return self.request.region.reduce(self.request.reduce)

    def finish(self, planes: Array) -> Array:
        """From the `decoded` area of the planes, untransformed, to the pixels asked for."""
        record, layout = self.record, self.layout
        planes = planes[:, *self.planes.within(self.decoded)]
        if self.remaining:
            planes = planes.copy() if layout == record.layout else split(planes[0], layout, planes.dtype.type)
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


def _limits(record: Record) -> tuple[int, int]:
    """A lossy value must fit both the depth and the dtype."""
    low, high = record.samples.limits
    if record.dtype.kind == "f":
        return max(low, -65504), min(high, 65504) if record.dtype.itemsize == 2 else high
    least, most = (
        (0, 1) if record.dtype.kind == "b" else (np.iinfo(record.dtype).min, np.iinfo(record.dtype).max)
    )
    return max(low, least), min(high, most)


def decode_foreign(file: File, stream: Codestream, request: Request) -> Array:
    """Another program's image: palettes applied, channels in order, coarse ones repeated."""
    _, dtype, finest = describe_foreign(file)
    whole, channels = file.header.size.image, file.channels()
    x0, y0 = whole.subsample(finest.dx, finest.dy)[:2]
    pixels = Rect(
        x0 + request.region.x0, y0 + request.region.y0, x0 + request.region.x1, y0 + request.region.y1
    )
    wanted, region = pixels.reduce(request.reduce), pixels.scale(finest.dx, finest.dy)
    coarsest = max(max(c.format.dx // finest.dx, c.format.dy // finest.dy) for c in channels)
    if any((c.format.dx, c.format.dy) != (finest.dx, finest.dy) for c in channels):
        region = region.grow((coarsest + 1) * max(finest.dx, finest.dy) << request.reduce)
    request = replace(request, region=region.intersect(whole))
    components = decoder.decode_components(stream, request)

    image = np.zeros((*wanted.shape, len(channels)), dtype)
    for index, channel in enumerate(channels):
        samples, (_, _, dx, dy) = components[channel.component], channel.format
        if channel.palette is not None:
            samples = channel.palette.take(samples, mode="clip")
        area = request.region.subsample(dx, dy).reduce(request.reduce)
        if samples.size and (area != wanted or (dx, dy) != (finest.dx, finest.dy)):
            samples = samples.take(
                np.arange(wanted.y0, wanted.y1) * finest.dy // dy - area.y0, axis=0, mode="clip"
            )
            samples = samples.take(
                np.arange(wanted.x0, wanted.x1) * finest.dx // dx - area.x0, axis=1, mode="clip"
            )
        if samples.size:
            image[:, :, index] = samples
    return image if len(channels) > 1 else image[:, :, 0]
