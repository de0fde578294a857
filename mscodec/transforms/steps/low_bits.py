"""Low bits that a camera leaves at zero, as when 12 bits are stored in 16, need not be coded."""

import math
import struct
from dataclasses import dataclass, field

import numpy as np

from ...base import Array
from ...base.binary import pack_integers
from ..step import Sections, Site, Step

_FEWEST_SAMPLES = 64  # in fewer, even values are chance
_RAREST = 256  # an exception costs about three bytes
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
    places: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # rising, in the flattened planes
    values: Array = field(default_factory=lambda: np.zeros(0, np.int32))

    @classmethod
    def of(cls, planes: Array, inexact: int = _MOST) -> "LowBits | None":
        """There are exceptions only if no more than `inexact` bits are left out."""
        flat = planes.reshape(-1)
        count, places = 0, np.zeros(0, np.int64)
        while count < _MOST and seem_zero(flat, count + 1):
            others = np.flatnonzero(flat & (2 << count) - 1)
            if len(others) > (flat.size // _RAREST if count < inexact else 0):
                break
            count, places = count + 1, others
        if not count or np.count_nonzero(flat >> count != flat[0] >> count) < flat.size // 64:
            return None  # a nearly flat image is cheap as it is, and says nothing of the camera
        return cls(count, places, flat[places].astype(np.int32) & (1 << count) - 1)

    def forward(self, planes: Array, site: Site) -> None:
        planes >>= self.count

    def inverse(self, planes: Array, site: Site) -> None:
        planes <<= self.count
        if not site.reduce:  # exceptions are single samples
            area, (plane, y, x) = site.area, np.unravel_index(self.places, (len(planes), *site.whole))
            held = (area.x0 <= x) & (x < area.x1) & (area.y0 <= y) & (y < area.y1)
            planes[plane[held], y[held] - area.y0, x[held] - area.x0] |= self.values[held].astype(
                planes.dtype
            )

    def limits_after(self, limits: tuple[int, int]) -> tuple[int, int]:
        return limits[0] >> self.count, limits[1] >> self.count

    @classmethod
    def read(cls, sections: Sections) -> "LowBits":
        sections.require_wavelet(reversible=True)
        reader, samples = sections.reader, math.prod(sections.shape)
        count, exceptions = reader.fields("BI")
        gaps, values = reader.integers(2 * exceptions).reshape(2, -1)
        places = np.cumsum(gaps, dtype=np.int64)
        reader.require(
            count <= _MOST and ((places >= 0) & (places < samples)).all(),
            "the low bits' description is not valid",
        )
        return cls(count, places, values)

    def write(self) -> bytes:
        numbers = np.concatenate([np.diff(self.places, prepend=0), self.values])
        return struct.pack(">BI", self.count, len(self.places)) + pack_integers(numbers)
