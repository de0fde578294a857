"""A white or dark reference: many frames, of which only a summary is kept."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from .checks import as_frame, size_of
from .saturation import used_bits


class Average(NamedTuple):
    mean: Array
    peak: Array  # each sample's highest value. One saturated frame spoils a mean that is not saturated.
    bits: int  # see `used_bits`
    frames: int


def average(frames: Iterable[tuple[str, Any]], name: str) -> Average:
    """Takes each frame with a name for messages. It needs only one of them at a time."""
    count = bits = 0
    for label, value in frames:
        frame = as_frame(value, label)
        if not count:
            total, peak = np.zeros(frame.shape), frame
        if frame.shape != total.shape:
            raise InputError(
                f"{label} is {size_of(frame.shape)}, but the first frame of {name} is {size_of(total.shape)}"
            )
        with np.errstate(invalid="ignore"):
            total += frame
        peak, bits, count = np.maximum(peak, frame), bits | used_bits(frame), count + 1
    if not count:
        raise InputError(f"{name} has no frames")
    return Average(total / count, peak, bits, count)
