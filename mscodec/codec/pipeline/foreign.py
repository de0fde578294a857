"""Decodes a file that has no record."""

from dataclasses import replace

import numpy as np

from mscodec.codestream.components import decode_components
from mscodec.codestream.request import Request
from mscodec.codestream.syntax import Codestream
from mscodec.support import Array
from mscodec.support.geometry import Rect

from ..fileformat.file import File
from ..fileformat.info import describe_foreign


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
    components = decode_components(stream, request)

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
