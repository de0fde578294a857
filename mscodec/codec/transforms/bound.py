"""A bound on every sample's error, and the bins of values that keep it.

The bins are laid out from the options alone, so a decoded image falls into the bins that it came from and is
not changed again. A saturated value then splits the one bin that holds it, and moves no other.
"""

import itertools
import struct
from dataclasses import dataclass

import numpy as np

from mscodec.camera.noise.model import Noise
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array
from mscodec.support.binary import Reader

_ABSOLUTE, _BY_NOISE = 1, 2
_LEAST_DEPTH = 8  # that is ever inferred from an image


@dataclass(frozen=True)
class Bound:
    """Either `max_error`, or `max_sigma` with its `noise`."""

    max_error: int | None = None
    max_sigma: float | None = None
    noise: Noise | None = None

    def tolerance(self, values: Array) -> Array:
        """How far each of these values may be off, in whole counts."""
        if self.noise and self.max_sigma:
            return np.floor(np.minimum(self.max_sigma * self.noise.sigma(values), 1 << 16)).astype(np.int64)
        return np.full(np.shape(values), self.max_error or 0)

    def write(self) -> bytes:
        if self.noise:
            return struct.pack(">Bddd", _BY_NOISE, self.max_sigma, self.noise.gain, self.noise.floor)
        return struct.pack(">BH", _ABSOLUTE, self.max_error)

    @classmethod
    def read(cls, data: bytes) -> "Bound":
        reader = Reader(data, "the record's bound")
        kind = reader.field("B")
        reader.require(kind in (_ABSOLUTE, _BY_NOISE), f"unknown kind {kind}")
        if kind == _ABSOLUTE:
            return cls(max_error=reader.field("H"))
        max_sigma, gain, floor = reader.fields("ddd")
        reader.require(0 < max_sigma < np.inf, f"max_sigma {max_sigma}")
        try:
            return cls(max_sigma=max_sigma, noise=Noise(gain, floor))
        except InputError as error:
            raise DamagedFileError(f"{reader.subject}: {error}") from None


@dataclass(frozen=True)
class Bins:
    """All that decides the bins."""

    bound: Bound
    limits: tuple[int, int]
    depth_is_stated: bool
    nodata: int | None = None
    exact_beyond: int = 1 << 16  # a magnitude above which the image's dtype could not hold a bin's middle
    saturated: tuple[int, ...] = ()  # values at which the camera may clip, other than the depth's top

    def exact_values(self) -> list[int]:
        """The values that have a bin to themselves, and so stay exact.

        A depth that is inferred could come out lower for the decoded image, or for another frame. In that
        case the ends of all lesser depths are exact too, so that the bins are the same for any of them.
        """
        low, high = self.limits
        exact = {low, 0, high, self.nodata or 0, -self.exact_beyond, self.exact_beyond}
        if not self.depth_is_stated:
            for bits in range(_LEAST_DEPTH - 1 if low else _LEAST_DEPTH, 16):
                exact |= {(1 << bits) - 1, -(1 << bits)}
        return sorted(value for value in exact if low <= value <= high)


def widths_of(bins: Bins) -> Array:
    """The widths of the bins, from the least value up.

    They are odd, so that a bin's middle is a whole number and rounding does not move the mean.
    """
    low, high = bins.limits
    values = np.arange(low, high + 1, dtype=np.int32)
    tolerances = np.where(np.abs(values) > bins.exact_beyond, 0, bins.bound.tolerance(values)).tolist()
    widths, start = [], low
    for exact in bins.exact_values():
        while start < exact:
            # Noise grows with the value, so a bin's first value has the least tolerance.
            reach = min(tolerances[start - low], (exact - start - 1) // 2)
            widths.append(2 * reach + 1)
            start += widths[-1]
        widths.append(1)
        start += 1
    for value in bins.saturated:
        widths = _split_at(value - low, widths)
    return np.array(widths, np.int32)


def _split_at(position: int, widths: list[int]) -> list[int]:
    """Gives one position a bin of its own.

    The middle of the bin that held it gets one too, so an image that was decoded from the whole bin stays
    as it is.
    """
    ends = np.cumsum(widths)
    index = int(np.searchsorted(ends, position, side="right"))
    start, end = int(ends[index]) - widths[index], int(ends[index])
    middle = (start + end) // 2
    edges = sorted({start, middle, middle + 1, position, position + 1, end})
    parts = []
    for left, right in itertools.pairwise(edges):
        parts += [right - left] if (right - left) % 2 else [right - left - 1, 1]
    return [*widths[:index], *parts, *widths[index + 1 :]]
