"""The caller's bound on each sample's error, checked."""

import numbers
from typing import Any

import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.noise.model import as_noise
from mscodec.codestream.size import Component
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.checks import whole_number

from ..transforms.bound import Bins, Bound

_WHOLE_IN_FLOAT16 = 2048  # it holds every whole number up to here
_SENSOR_DEPTHS = (8, 10, 12, 14)  # that cameras shift to the top of a wider sample


def bound_of(max_error: Any, max_sigma: Any, noise: Any, msfa: MSFA | None) -> Bound | None:
    if max_sigma is not None:
        noise = msfa.noise if noise is None and msfa else noise
        if noise is None:
            raise InputError(
                "max_sigma needs the camera's noise: give noise, or put the line that `mscodec noise` prints "
                "into the camera's .toml"
            )
        return Bound(max_sigma=float(max_sigma), noise=as_noise(noise))
    if noise is not None:
        raise InputError("noise is used only with max_sigma; give that too")
    if isinstance(max_error, float | np.floating) and max_error.is_integer():
        max_error = int(max_error)
    if max_error is None or whole_number("max_error", max_error, 0, 65535) == 0:
        return None
    return Bound(max_error=int(max_error))


def bins_for(bound: Bound, image: Array, samples: Component, depth_is_stated: bool, metadata: Any) -> Bins:
    nodata = _nodata(metadata)
    is_half = image.dtype.kind == "f" and image.dtype.itemsize == 2
    exact_beyond = _WHOLE_IN_FLOAT16 if is_half else 1 << 16
    peak = int(image.max())
    # A bin that no sample falls into need not be split.
    reached = [
        top
        for top in _shifted_tops(peak, samples, nodata)
        if peak >= top - 2 * bound.tolerance(np.array(top))
    ]
    saturated = sorted({*_stated_saturation(metadata, samples), *reached})
    return Bins(bound, samples.limits, depth_is_stated, nodata, exact_beyond, tuple(saturated))


def promised_exact(image: Array, samples: Component, metadata: Any) -> list[int]:
    """The values that a bounded file of this image keeps exactly, and that no other sample becomes."""
    nodata = _nodata(metadata)
    saturated = (*_stated_saturation(metadata, samples), *_shifted_tops(int(image.max()), samples, nodata))
    low, high = samples.limits
    return sorted(value for value in {0, high, nodata or 0, *saturated} if low <= value <= high)


def _nodata(metadata: Any) -> int | None:
    """The value that marks missing data, or None if no sample could have it."""
    nodata = metadata.get("nodata") if isinstance(metadata, dict) else None
    if nodata is not None and not _is_number(nodata):
        raise InputError(f"the metadata's nodata must be a number, not {nodata!r}")
    return int(nodata) if nodata is not None and float(nodata).is_integer() else None


def _stated_saturation(metadata: Any, samples: Component) -> list[int]:
    """One value, or a list. Anything else under that key, such as a flag, is the caller's own."""
    stated = metadata.get("saturated") if isinstance(metadata, dict) else None
    low, high = samples.limits
    values: Any = stated if isinstance(stated, list | tuple) else [stated]
    return [int(value) for value in values if _is_number(value) and low <= value <= high and value % 1 == 0]


def _shifted_tops(peak: int, samples: Component, nodata: int | None) -> list[int]:
    """Where a shallower sensor would saturate, such as 65520 for 12 bits in 16.

    The low bits cannot tell which sensor it is, since they are no longer zero in a decoded image.
    """
    high = samples.limits[1]
    if peak == high != nodata:  # this sensor fills the depth
        return []
    bits = high.bit_length()
    return [((1 << depth) - 1) << (bits - depth) for depth in _SENSOR_DEPTHS if depth < bits]


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
