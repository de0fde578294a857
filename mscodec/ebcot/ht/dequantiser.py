"""From a decoded block to coefficients: `mq.quantiser.dequantise` for padded rows, a vector at a time."""

from typing import Any

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import f32, i64, inline, routine, u
from mscodec.support.jit.bitfields import LANES
from mscodec.support.jit.vectors import Vector, convert, lane, load, magnitude, reinterpret, store, where

from ..tables import MAX_PLANES
from .magsgn_decoder import sample_pitch


@routine
def dequantise(doubled: Array, band: Any, block: Any, pull: float, coefficients: Array) -> None:
    """Stores the part of a block that the band holds (T.800 E-6 to E-8)."""
    pitch = sample_pitch(i64(block.width))
    if band.roi_shift:
        _lower_region(doubled, pitch * block.height, min(i64(band.roi_shift), MAX_PLANES))
    source, target, width, height = _held_part(band, block)
    scale, offset, is_reversible = f32(band.step / 2), f32(2 * pull), band.step == 0
    stride = band.stride
    for _ in range(height):
        if width >= LANES:
            for start in range(0, width, LANES):
                x = min(start, width - LANES)  # the last vector overlaps the one before
                values = _reconstruct(load(doubled, source + x, LANES), is_reversible, scale, offset)
                store(coefficients, target + x, values)
        else:
            values = _reconstruct(load(doubled, source, LANES), is_reversible, scale, offset)
            for x in range(width):
                coefficients[u(target + x)] = lane(values, x)
        source, target = source + pitch, target + stride


@inline
def _held_part(band: Any, block: Any) -> tuple[int, int, int, int]:
    """Locates the part of a block that the band holds.

    Returns its start among the block's samples, its start among the coefficients, its width and its height.
    """
    left, right = max(block.x, band.x0), min(block.x + block.width, band.x1)
    top, bottom = max(block.y, band.y0), min(block.y + block.height, band.y1)
    source = (top - block.y) * sample_pitch(i64(block.width)) + left - block.x
    target = band.start + (top - band.y0) * band.stride + left - band.x0
    return source, target, right - left, bottom - top


@inline
def _reconstruct(doubled: Vector, is_reversible: bool, scale: float, offset: float) -> Vector:
    if is_reversible:
        return where(doubled < 0, doubled + 1, doubled) >> 1
    real = convert(doubled, np.float32)
    pulled = where(doubled > 0, real - offset, where(doubled < 0, real + offset, real))
    return reinterpret(pulled * scale, np.int32)


@inline
def _lower_region(doubled: Array, count: int, shift: int) -> None:
    """T.800 H.1: the samples of a region of interest were raised above all others."""
    for at in range(0, count, LANES):
        values = load(doubled, at, LANES)
        lowered = magnitude(values) >> shift
        store(doubled, at, where(lowered > 1, where(values < 0, 0 - lowered, lowered), values))
