"""One call of `decode`."""

from typing import Any

import numpy as np

from mscodec.codestream.request import Request
from mscodec.errors import InputError
from mscodec.support.checks import whole_number
from mscodec.support.geometry import Rect
from mscodec.support.threads import thread_count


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
