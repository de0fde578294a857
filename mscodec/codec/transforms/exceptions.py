"""The few samples that break a step's rule, listed one by one."""

import struct
from dataclasses import dataclass, field

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import Reader, pack_integers

from .step import Site

RAREST = 256  # at most one sample in so many; each costs about three bytes


@dataclass(frozen=True, eq=False)
class Exceptions:
    places: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # rising, in the flattened planes
    values: Array = field(default_factory=lambda: np.zeros(0, np.int32))

    def within(self, site: Site) -> tuple[tuple[Array, ...], Array]:
        """An index into the site's planes, and the values there. A reduced image has no single samples."""
        area, (plane, rest) = site.area, np.divmod(self.places, site.whole[0] * site.whole[1])
        y, x = np.divmod(rest, site.whole[1])
        held = (area.x0 <= x) & (x < area.x1) & (area.y0 <= y) & (y < area.y1) & (site.reduce == 0)
        return (plane[held], y[held] - area.y0, x[held] - area.x0), self.values[held]

    @classmethod
    def read(cls, reader: Reader, samples: int) -> "Exceptions":
        gaps, values = reader.integers(2 * reader.field("I")).reshape(2, -1)
        places = np.cumsum(gaps, dtype=np.int64)
        reader.require(((places >= 0) & (places < samples)).all(), "an exception lies outside the image")
        return cls(places, values)

    def write(self) -> bytes:
        numbers = np.concatenate([np.diff(self.places, prepend=0), self.values])
        return struct.pack(">I", len(self.places)) + pack_integers(numbers)
