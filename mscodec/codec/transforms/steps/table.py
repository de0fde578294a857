"""Replaces each sample by its place in a stored table of values, before any other step.

One mechanism serves two ends. With a bound on the error, a place stands for a whole bin of values. And
without one, the table leaves out the values that an image never uses, as after a digital gain.
"""

import functools
import math
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.binary import pack_integers
from mscodec.support.jit import f32, kernel, u
from mscodec.support.jit.vectors import convert, load, mask_bits, store
from mscodec.support.threads import parallel_map, worth

from ..bound import Bins, widths_of
from ..exceptions import Exceptions
from ..step import Sections, Site, Step

_MOST_VALUES = 1 << 16
_LANES = 32


class _EvenBins(NamedTuple):
    """A stretch of equal bins, in which a vector's division takes the place of looking each sample up."""

    first: int = 0  # value
    length: int = 0
    width: int = 1
    place: int = 0  # of the first bin

    @classmethod
    def longest(cls, widths: Array, low: int) -> "_EvenBins":
        starts = np.flatnonzero(np.diff(widths, prepend=0))
        lengths = np.add.reduceat(widths, starts)
        place = int(starts[lengths.argmax()])
        return cls(low + int(widths[:place].sum()), int(lengths.max()), int(widths[place]), place)


@dataclass(frozen=True, eq=False)
class Table(Step):
    flag = 32
    version = 2

    values: Array  # rising
    low: int  # the least value that a sample may have
    exceptions: Exceptions = field(default_factory=Exceptions)  # samples that are not in the table
    places: Array | None = None  # for the encoder: the place for each value from `low` on
    even: _EvenBins = field(default_factory=_EvenBins)

    @staticmethod
    @functools.lru_cache(maxsize=16)
    def of_bins(bins: Bins) -> "Table":
        low, widths = bins.limits[0], widths_of(bins)
        middles = low + widths.cumsum(dtype=np.int32) - 1 - widths // 2
        places = np.repeat(np.arange(len(widths), dtype=np.int32), widths)
        return Table(middles, low, places=places, even=_EvenBins.longest(widths, low))

    @functools.cached_property
    def _places_by_bits(self) -> Array:
        assert self.places is not None
        return np.roll(_padded(self.places), self.low)

    def forward(self, planes: Array, site: Site) -> None:
        _look_up_all(planes, self._places_by_bits, self.even, site.threads)

    def inverse(self, planes: Array, site: Site) -> None:
        last = min(len(self.values) - 1, np.iinfo(planes.dtype).max)
        planes.clip(0, last, out=planes)  # a reduced or partial decode can overshoot
        _look_up_all(planes, _padded(self.values), _EvenBins(), site.threads)
        where, values = self.exceptions.within(site)
        planes[where] = values

    def limits_after(self, limits: tuple[int, int]) -> tuple[int, int]:
        return 0, max(len(self.values) - 1, 1)  # a component has at least one bit

    @classmethod
    def read(cls, sections: Sections) -> "Table":
        sections.require_wavelet(reversible=True)
        reader, (low, high) = sections.reader, sections.limits
        gaps, repeats = reader.integers(2 * reader.field("I")).astype(np.int64).reshape(2, -1)
        is_rising = (gaps > 0).all() and (repeats > 0).all() and 0 < repeats.sum() <= _MOST_VALUES
        reader.require(is_rising and low - 1 + gaps @ repeats <= high, "its table of values is not valid")
        values = low - 1 + np.repeat(gaps, repeats).cumsum()
        return cls(values.astype(np.int32), low, Exceptions.read(reader, math.prod(sections.shape)))

    def write(self) -> bytes:
        gaps = np.diff(self.values, prepend=self.low - 1)
        starts = np.flatnonzero(np.diff(gaps, prepend=0))  # of the runs of equal gaps
        runs = np.concatenate([gaps[starts], np.diff(starts, append=len(gaps))])
        return struct.pack(">I", len(starts)) + pack_integers(runs) + self.exceptions.write()


def _padded(table: Array) -> Array:
    return np.pad(table, (0, _MOST_VALUES - len(table)))


def _look_up_all(planes: Array, table: Array, even: _EvenBins, threads: int) -> None:
    assert len(table) == _MOST_VALUES and planes.flags.c_contiguous
    shares = np.array_split(planes.reshape(-1), worth(threads, planes.size // 4))
    parallel_map(lambda samples: _look_up(samples, table, even), shares, threads)


@kernel
def _look_up(samples: Array, table: Array, even: _EvenBins) -> None:
    """A sample's 16 bits are its index, which is therefore always within the table."""
    whole, reciprocal = len(samples) & -_LANES, f32(1 / even.width)
    for start in range(0, whole, _LANES):
        offsets = convert(load(samples, start, _LANES), np.int32) - even.first
        if mask_bits((offsets < 0) | (offsets >= even.length)):
            for i in range(_LANES):
                samples[u(start + i)] = table[np.uint16(samples[u(start + i)])]
        else:
            quotients = convert((convert(offsets, np.float32) + 0.5) * reciprocal, np.int32)
            store(samples, start, quotients + even.place)
    for i in range(whole, len(samples)):
        samples[u(i)] = table[np.uint16(samples[u(i)])]
