"""Low bits that a camera leaves at zero, as when 12 bits are stored in 16, need not be coded."""

import math
from dataclasses import dataclass

import numpy as np

from mscodec.support import Array

from ..exceptions import RAREST, Exceptions
from ..step import Sections, Site, Step

_FEWEST_SAMPLES = 64  # in fewer, even values are chance
_MOST = 15
_GLANCE = 1021  # samples


def seem_zero(samples: Array, bits: int = 1) -> bool:
    """Whether the low bits are nearly always zero in a few of the samples, which may have any dtype."""
    if samples.size < _FEWEST_SAMPLES:
        return False
    glance = samples.flat[:: samples.size // _GLANCE | 1].astype(np.int32)
    return bool(np.count_nonzero(glance & (1 << bits) - 1) <= len(glance) / 100)


@dataclass(frozen=True, eq=False)
class LowBits(Step):
    """`count` bits are zero, but for a few exceptions such as the pixels that a camera has corrected."""

    flag = 1

    count: int
    exceptions: Exceptions

    @classmethod
    def of(cls, planes: Array, inexact: int = _MOST) -> "LowBits | None":
        """Finds the low bits that can be left out. Exceptions are allowed only if those are at most
        `inexact` bits.
        """
        flat = planes.reshape(-1)
        count, places = 0, np.zeros(0, np.int64)
        while count < _MOST and seem_zero(flat, count + 1):
            others = np.flatnonzero(flat & (2 << count) - 1)
            if len(others) > (flat.size // RAREST if count < inexact else 0):
                break
            count, places = count + 1, others
        if not count or np.count_nonzero(flat >> count != flat[0] >> count) < flat.size // 64:
            return None  # a nearly flat image is cheap as it is, and says nothing of the camera
        return cls(count, Exceptions(places, flat[places].astype(np.int32) & (1 << count) - 1))

    def forward(self, planes: Array, site: Site) -> None:
        planes >>= self.count

    def inverse(self, planes: Array, site: Site) -> None:
        planes <<= self.count
        where, values = self.exceptions.within(site)
        planes[where] |= values.astype(planes.dtype)

    def limits_after(self, limits: tuple[int, int]) -> tuple[int, int]:
        return limits[0] >> self.count, limits[1] >> self.count

    @classmethod
    def read(cls, sections: Sections) -> "LowBits":
        sections.require_wavelet(reversible=True)
        count = sections.reader.field("B")
        sections.reader.require(count <= _MOST, f"{count} low bits")
        return cls(count, Exceptions.read(sections.reader, math.prod(sections.shape)))

    def write(self) -> bytes:
        return bytes([self.count]) + self.exceptions.write()
