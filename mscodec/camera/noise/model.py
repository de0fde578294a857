"""How a sensor's noise grows with its signal."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

_LARGEST = 1e12


@dataclass(frozen=True)
class Noise:
    """variance = gain * value + floor, in counts; where that is below 0 it is 0.

    Photons arrive at random, so their number's variance equals its mean; `gain` is the counts for one.
    `floor` is the read noise's variance, less `gain` times the black level, so it may be negative.
    """

    gain: float
    floor: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if (
                isinstance(value, bool)
                or not isinstance(value, numbers.Real)
                or not abs(float(value)) < _LARGEST
            ):
                raise InputError(f"the noise's {name} must be a finite number, not {value!r}")
            object.__setattr__(self, name, float(value))
        if self.gain < 0:
            raise InputError(f"the noise's gain must not be negative, and is {self.gain:g}")

    def sigma(self, values: Array | float) -> Array:
        """The standard deviation at these values."""
        return np.sqrt(np.maximum(self.gain * np.asarray(values, np.float64) + self.floor, 0))


def as_noise(noise: Any) -> Noise:
    """It may come as the dictionary that JSON or TOML has."""
    if isinstance(noise, dict) and noise.keys() == {"gain", "floor"}:
        return Noise(**noise)
    if not isinstance(noise, Noise):
        raise InputError(f"noise must be a Noise, with a gain and a floor; not {noise!r}")
    return noise
