"""Decodes any codestream to its components, which may differ in size, depth and style."""

import itertools

import numpy as np

from mscodec.dwt import lifting
from mscodec.support import Array
from mscodec.support.threads import parallel_map, worth

from . import colour, tier1, tier2
from .request import Request
from .syntax import Codestream


def decode_components(stream: Codestream, request: Request) -> list[Array]:
    """Every component's samples within the region."""
    size, main = stream.header.size, stream.header.parameters
    areas = [request.region.subsample(c.dx, c.dy).reduce(request.reduce) for c in size.components]
    components = colour.output_components(size, main)
    results = [np.full(area.shape, c.level_shift, c.dtype) for area, c in zip(areas, components, strict=True)]
    for tile in tier2.select(tier2.read(stream, request), request.reduce):
        subbands = coefficients_of(tile, request)
        threads = worth(request.threads, sum(values.size for values in subbands))
        planes = parallel_map(_synthesised, zip(subbands, tile.windows, strict=True), threads)
        samples = colour.to_samples(planes, size, tile.parameters)
        for result, area, window, own in zip(results, areas, tile.windows, samples, strict=True):
            result[window.wanted.within(area)] = own
    return results


def coefficients_of(tile: tier2.Packets, request: Request) -> list[Array]:
    """Each component's subbands."""
    buffer = tier1.decode_tile(tile, request)
    starts = itertools.accumulate((window.held.size for window in tile.windows), initial=0)
    return [
        buffer[start : start + w.held.size]
        .view(np.int32 if w.reversible else np.float32)
        .reshape(w.held.shape)
        for start, w in zip(starts, tile.windows, strict=False)
    ]


def _synthesised(component: tuple[Array, tier2.Window]) -> Array:
    values, window = component
    lifting.inverse(values[None], window.held, window.levels)
    return values[window.wanted.within(window.held)]
