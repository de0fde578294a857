"""The caller's bound on each sample's error, checked."""

import numbers
from typing import Any

import numpy as np

from ..base import Array
from ..base.checks import whole_number
from ..codestream.size import Component
from ..errors import InputError
from ..msfa.pattern import MSFA
from ..noise.model import as_noise
from ..transforms.bound import Bins, Bound

_WHOLE_IN_FLOAT16 = 2048  # it holds every whole number up to here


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
    nodata = metadata.get("nodata") if isinstance(metadata, dict) else None
    if nodata is not None and (isinstance(nodata, bool) or not isinstance(nodata, numbers.Real)):
        raise InputError(f"the metadata's nodata must be a number, not {nodata!r}")
    can_occur = nodata is not None and float(nodata).is_integer()
    exact = int(float(nodata or 0)) if can_occur else None
    is_half = image.dtype.kind == "f" and image.dtype.itemsize == 2
    exact_beyond = _WHOLE_IN_FLOAT16 if is_half else 1 << 16
    return Bins(bound, samples.limits, depth_is_stated, exact, exact_beyond)
