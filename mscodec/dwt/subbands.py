"""Where each subband lies, and how much an error in it weighs in the image (T.800 B.5, F.3.1).

A transformed plane keeps its size. Each level puts its low half first along both axes:

    +----+----+---------+
    |2LL |2HL |         |
    +----+----+   1HL   |
    |2LH |2HH |         |
    +----+----+---------+
    |   1LH   |   1HH   |
    +---------+---------+
"""

import functools
from typing import NamedTuple

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import HH, HL, LH, LL, Rect

# The 9/7 lifting steps and scale (Table F.4).
ALPHA, BETA, GAMMA, DELTA = -1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971
K = 1.230174104914001


class Subband(NamedTuple):
    level: int  # 1 is the finest
    orientation: int
    rect: Rect  # in the subband's own coordinates (B-15)
    place: Rect  # in the transformed plane

    @property
    def name(self) -> str:
        return f"{self.level}{('LL', 'HL', 'LH', 'HH')[self.orientation]}"


@functools.lru_cache(maxsize=256)
def subbands(rect: Rect, levels: int) -> tuple[Subband, ...]:
    """The subbands of a plane that covers `rect`, coarsest first: LL, then HL, LH, HH of each level."""
    found = []
    for level in range(1, levels + 1):
        low, high = rect.reduce(1), Rect(*(edge >> 1 for edge in rect))
        for orientation in (HH, LH, HL):
            across, down = (low, high)[orientation & 1], (low, high)[orientation >> 1]
            area = Rect(across.x0, down.y0, across.x1, down.y1)
            left, top = low.shape[1] * (orientation & 1), low.shape[0] * (orientation >> 1)
            found.append(
                Subband(level, orientation, area, Rect(left, top, left + area.shape[1], top + area.shape[0]))
            )
        rect = low
    found.append(Subband(levels, LL, rect, Rect.of(rect.shape)))
    return tuple(reversed(found))


def reach(reversible: bool) -> int:
    """How many coefficients beyond a region, in any subband, can influence its samples."""
    return 2 if reversible else 4


@functools.lru_cache(maxsize=256)
def synthesis_gains(shape: tuple[int, int], levels: int, reversible: bool) -> Array:
    """For each subband, the squared error in the image that a unit error in one coefficient causes."""

    def along(size: int, level: int, high: int) -> float:
        # Once an axis is down to one sample, further levels leave it alone.
        return _energy(min(level, (size - 1).bit_length()), bool(high), reversible)

    return np.array(
        [
            along(shape[0], band.level, band.orientation >> 1)
            * along(shape[1], band.level, band.orientation & 1)
            for band in subbands(Rect.of(shape), levels)
        ]
    )


@functools.cache
def _energy(level: int, high: bool, reversible: bool) -> float:
    """The energy of a one-dimensional synthesis basis function."""
    if level > 8:  # by now each level only doubles the function's length
        return _energy(8, high, reversible) * 2.0 ** (level - 8)
    basis = np.ones(1)
    for step in range(level):
        spread = np.zeros(2 * len(basis))
        spread[::2] = basis
        basis = np.convolve(spread, _synthesis_filter(high and step == 0, reversible))
    return float(np.sum(basis**2))


def _synthesis_filter(high: bool, reversible: bool) -> Array:
    """What the inverse lifting steps make of one unit coefficient (F-5 to F-7, without rounding)."""
    signal = np.zeros(16)
    signal[8 + high] = 1 if reversible else 1 / K if high else K
    for step, weight in enumerate((1 / 4, -1 / 2) if reversible else (DELTA, GAMMA, BETA, ALPHA)):
        signal[step % 2 :: 2] -= weight * (np.roll(signal, 1) + np.roll(signal, -1))[step % 2 :: 2]
    return signal
