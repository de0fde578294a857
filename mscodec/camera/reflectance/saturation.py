"""Finds the value at which the sensor saturates.

That is the top of the camera's bit depth. But a calibration file states the sensor's depth, and a frame may
be recorded with fewer bits, or with its bits shifted to the top of 16.
"""

import math
from typing import NamedTuple

import numpy as np

from mscodec.support import Array

_LEAST_DEPTH = 8
_NOISY_BITS = 0b111111


def used_bits(frame: Array) -> int:
    """The bits that are set in any sample. For other than unsigned samples, only the highest is right."""
    if frame.dtype.kind == "u":
        return int(np.bitwise_or.reduce(frame, axis=None))
    return math.ceil(frame.max(initial=0, where=np.isfinite(frame))) | 1


class Saturation(NamedTuple):
    given: float | None
    depth: int | None  # as stated by the camera or by the white's file
    white_bits: int

    def level(self, frame: Array) -> float:
        """The samples of this frame that reach the level are saturated."""
        level = self.given or self._full_scale(self.white_bits | used_bits(frame))
        return level if frame.dtype.kind == "f" else min(math.ceil(level), np.iinfo(frame.dtype).max)

    def _full_scale(self, bits: int) -> int:
        depth = self.depth or 0
        if self.white_bits >> depth or not depth:  # it is not known, or the white shows that it is wrong
            depth = max(bits.bit_length() + bits.bit_length() % 2, _LEAST_DEPTH)
        return (1 << depth) - self._step()

    def _step(self) -> int:
        """12 bits at the top of 16 move in steps of 16, and so end at 65520.

        A step is believed only if the white uses each of the next bits too, as a noisy frame does.
        """
        lowest_bit = max(self.white_bits & -self.white_bits, 1)
        return lowest_bit if self.white_bits // lowest_bit & _NOISY_BITS == _NOISY_BITS else 1
