"""Describes a tile-component's subbands to the block coder: their place in memory and their quantiser."""

import functools

import numpy as np

from mscodec.dwt.subbands import subbands
from mscodec.ebcot.tables import BAND, concatenate
from mscodec.errors import DamagedFileError
from mscodec.support import Array
from mscodec.support.geometry import Rect

from .styles import ComponentStyle, Quantisation


def range_bits(depth: int, orientation: int) -> int:
    """Rb (E-4): each high-pass direction adds a bit."""
    return depth + orientation.bit_count()


def step_size(bits: int, exponent: int, mantissa: int) -> float:
    """E-3."""
    return 2.0 ** (bits - exponent) * (1 + mantissa / 2048)


@functools.lru_cache(maxsize=64)
def band_table(
    held: Rect, reduce: int, depth: int, style: ComponentStyle, quantisation: Quantisation, roi_shift: int
) -> Array:
    """BAND rows for an array that holds the area `held` of the image, reduced `reduce` times.

    The subbands of the levels left out get an empty area. Callers share the result, and must copy it.
    """
    steps = quantisation.for_levels(style.levels)
    if len(steps) < 3 * style.levels + 1:
        raise DamagedFileError(f"{len(steps)} step sizes for {3 * style.levels + 1} subbands (A.6.4)")
    kept = subbands(held, style.levels - reduce)
    rows = []
    for index, (band, (exponent, mantissa)) in enumerate(
        zip(subbands(held, style.levels), steps, strict=True)
    ):
        area, start = Rect(0, 0, 0, 0), 0
        if index < len(kept):
            area, place = kept[index].rect, kept[index].place
            start = place.y0 * held.shape[1] + place.x0
        step = step_size(range_bits(depth, band.orientation), exponent, mantissa)
        planes = quantisation.guard_bits + exponent - 1 + roi_shift  # E-2
        coding = 0.0 if style.reversible else step, 0.0, planes, roi_shift, style.modes
        rows.append((*area, start, held.shape[1], *coding, band.orientation, band.level, 0))
    return np.array(rows, BAND)


def join(tables: list[Array], starts: list[int], components: list[int]) -> Array:
    """One table for several arrays that lie at `starts` in one buffer."""
    bands = concatenate(tables, BAND)
    counts = [len(table) for table in tables]
    bands["start"] += np.repeat(starts, counts)
    bands["component"] = np.repeat(components, counts)
    return bands
