"""From wavelet coefficients to a block's integers and back (T.800 Annex E), and what each pass gains.

The rule for each value is in `ebcot.quantising`; here it is applied in the MQ coder's scan order.
"""

from typing import Any

from mscodec.support import Array
from mscodec.support.jit import f32, i32, routine, summing, u
from mscodec.support.jit.intrinsics import float_bits, leading_zeros, plus

from ..quantising import ACTIVE, activity, in_steps, is_kept, rounded
from ..tables import MAX_PLANES
from .contexts import CLEANUP
from .onsets import ACTIVITY, DIGITS, NORTH, ONSET, SOUTH, look_up_and_down, scan_shape


@routine
def gather(coefficients: Array, band: Any, block: Any, scan: Array) -> None:
    """Copies a block's 32-bit coefficients, of either type, into scan order with zeros between."""
    width, height, pitch = block.width, block.height, band.stride
    stride, span = scan_shape(width, height)
    for i in range(span):
        scan[u(i)] = 0
    corner = band.start + (block.y - band.y0) * pitch + block.x - band.x0
    for stripe in range(height // 4):
        source, target = corner + 4 * stripe * pitch, stripe * stride
        for x in range(width):
            a, b = coefficients[u(source + x)], coefficients[u(source + pitch + x)]
            c, d = coefficients[u(source + 2 * pitch + x)], coefficients[u(source + 3 * pitch + x)]
            at = target + 4 * x
            scan[u(at)], scan[u(at + 1)], scan[u(at + 2)], scan[u(at + 3)] = a, b, c, d
    for y in range(height - height % 4, height):
        for x in range(width):
            scan[u(span - stride + 4 * x + y % 4)] = coefficients[u(corner + y * pitch + x)]


@routine
def take_integers(values: Array, exact: Array, span: int) -> int:
    """Replaces integers by 2 * magnitude + sign; returns the number of bit-planes."""
    union = i32(0)
    for i in range(span):
        value = values[u(i)]
        exact[u(i)] = f32(i32(abs(value)))
        values[u(i)] = i32(2 * abs(value) + (value < 0))
        union = i32(union | values[u(i)])
    return 63 - leading_zeros(union & 0xFFFFFFFF | 1)


@routine
def quantise(
    values: Array, exact: Array, work: Array, stride: int, span: int, step: float, pull: float
) -> int:
    """Likewise for the bits of floats (E-9). `exact` gets their magnitudes in steps."""
    scale = f32(1 / step)
    for i in range(span):
        exact[u(i)] = magnitude = in_steps(values[u(i)], scale)
        work[u(ACTIVITY + i)] = activity(magnitude)
    look_up_and_down(work, ACTIVITY, NORTH, SOUTH, stride, span, 0)
    for i in range(span):
        around = plus(ACTIVE, plus(work[u(ACTIVITY + i - 4)], work[u(ACTIVITY + i + 4)]))
        for side in (-4, 0, 4):
            around = plus(around, plus(work[u(NORTH + i + side)], work[u(SOUTH + i + side)]))
        work[u(DIGITS + i)] = around

    union = i32(0)
    for i in range(span):
        magnitude = exact[u(i)]
        kept, index = is_kept(magnitude, work[u(DIGITS + i)], pull), rounded(magnitude, pull)
        values[u(i)] = i32(2 * index + (values[u(i)] < 0)) if kept else i32(0)
        union = i32(union | values[u(i)])
    return 63 - leading_zeros(union | 1)


@summing
def plane_gains(
    work: Array, values: Array, exact: Array, span: int, plane: int, time: int, pull: float, half: float
) -> tuple[float, float, float]:
    """The squared error that each of a bit-plane's passes removes (J.13.4).

    The decoder puts a magnitude at the middle of its interval, less `pull`. In the last plane of a
    reversible block the interval is a single value, and `half` is 0.
    """
    size, middle = f32(2.0**plane), f32(2.0**plane * half - pull)
    propagation = refinement = cleanup = f32(0)
    for i in range(span):
        magnitude, onset = i32(values[u(i)] >> 1), i32(work[u(ONSET + i)])
        known, known_before = i32(magnitude & i32(-1 << plane)), i32(magnitude & i32(-2 << plane))
        before = exact[u(i)] - (f32(known_before) + size - f32(pull) if known_before else f32(0))
        after = exact[u(i)] - f32(known) - middle
        gain = before * before - after * after
        propagation += gain if onset == i32(time) else f32(0)
        refinement += gain if onset < i32(time) else f32(0)
        cleanup += gain if onset == i32(time + CLEANUP) else f32(0)
    return propagation, refinement, cleanup


@routine
def dequantise(doubled: Array, band: Any, block: Any, pull: float, coefficients: Array) -> None:
    """Stores the part of a decoded block that the band holds (E-6 to E-8, H.1).

    `doubled` has twice each value, already at the middle of its interval.
    """
    if band.roi_shift:
        shift = min(band.roi_shift, MAX_PLANES + 1)
        for i in range(block.width * block.height):
            if abs(doubled[i]) >= 2 << shift:
                doubled[i] = (abs(doubled[i]) >> shift) * (1 if doubled[i] > 0 else -1)
    left, right = max(block.x, band.x0), min(block.x + block.width, band.x1)
    scale, offset = f32(band.step / 2), f32(2 * pull)
    for y in range(max(block.y, band.y0), min(block.y + block.height, band.y1)):
        source = (y - block.y) * block.width + left - block.x
        target = band.start + (y - band.y0) * band.stride + left - band.x0
        if band.step == 0:
            for x in range(right - left):
                value = doubled[u(source + x)]
                coefficients[u(target + x)] = i32(value + (value < 0)) >> 1
        else:
            for x in range(right - left):
                value = doubled[u(source + x)]
                towards_zero = offset if value > 0 else -offset if value < 0 else f32(0)
                coefficients[u(target + x)] = float_bits((f32(value) - towards_zero) * scale)
