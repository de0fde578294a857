"""Decodes a whole codestream, tile by tile."""

from collections.abc import Callable, Iterator

import numpy as np

from .._base import Array, Rect
from .._threads import parallel_map, worth
from ..dwt import lifting
from ..errors import DamagedFileError
from . import colour
from .parameters import Parameters
from .syntax import Codestream
from .tile_decoder import Request, Window, decode_tile


def decode_components(stream: Codestream, request: Request) -> list[Array]:
    """Every component's samples within the region."""
    size, main = stream.header.size, stream.header.parameters
    areas = [request.region.subsample(c.dx, c.dy).reduce(request.reduce) for c in size.components]
    components = colour.output_components(size, main)
    results = [np.full(area.shape, c.level_shift, c.dtype) for area, c in zip(areas, components, strict=True)]
    for parameters, buffer, windows in _tiles(stream, request):
        planes = parallel_map(_synthesised, windows, worth(request.threads, buffer.size))
        for result, area, window, samples in zip(
            results, areas, windows, colour.to_samples(planes, size, parameters), strict=True
        ):
            result[window.wanted.within(area)] = samples
    return results


def decode_planes(stream: Codestream, request: Request, adjust: Callable[[Array, Rect, int], None]) -> Array:
    """The components as one (count, rows, columns) array, centred on zero and not rounded.

    They must all be of one size and style. `adjust(coefficients, area, levels)` may change each
    tile's subbands in place before the wavelet is undone.
    """
    size, style = stream.header.size, stream.header.parameters.coding.component
    if any((c.dx, c.dy) != (1, 1) for c in size.components):
        raise DamagedFileError("the components differ in size")
    area = request.region.reduce(request.reduce)
    planes = np.zeros((len(size.components), *area.shape), np.int32 if style.reversible else np.float32)
    for parameters, buffer, (window, *_) in _tiles(stream, request):
        if any(other != style for other in parameters.styles):
            raise DamagedFileError("the components differ in their coding style")
        stack = buffer.view(planes.dtype).reshape(len(planes), *window.held.shape)
        adjust(stack, window.held, window.levels)
        lifting.inverse(stack, window.held, window.levels, request.threads)
        if window.held == window.wanted == area:
            return stack  # `planes` was never touched, so it took no memory
        planes[:, *window.wanted.within(area)] = stack[:, *window.wanted.within(window.held)]
    return planes


def _tiles(stream: Codestream, request: Request) -> Iterator[tuple[Parameters, Array, list[Window]]]:
    """Decodes the tiles that the region touches as far as their coefficients."""
    size = stream.header.size
    for index, tile in stream.tiles.items():
        if size.tile(index).intersect(request.region).size:
            yield tile.parameters, *decode_tile(size, index, tile, request)


def _synthesised(window: Window) -> Array:
    lifting.inverse(window.values[None], window.held, window.levels)
    return window.values[window.wanted.within(window.held)]
