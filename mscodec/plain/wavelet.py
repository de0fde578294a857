"""The 5/3 and 9/7 wavelets, by lifting (T.800 Annex F).

Lifting splits a signal into its even and its odd samples. It *predicts* each odd sample from its even
neighbours and keeps only the error, the detail. Then it *updates* the even samples with those details,
so that they become a smooth copy of half the length. Each step changes one half by using only the
other, so the decoder can take the same amounts away again in the opposite order.

One level does this down the columns and along the rows. The next level splits the smooth quarter again:

    +-----+-----+-----------+
    | 2LL | 2HL |           |       L is the smooth (low-pass) half, and H the details (high-pass).
    +-----+-----+    1HL    |       The first letter is along the rows, and the second down the columns.
    | 2LH | 2HH |           |
    +-----+-----+-----------+
    |    1LH    |    1HH    |
    +-----------+-----------+
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mscodec.support import Array

LL, HL, LH, HH = range(4)
EVEN, ODD = slice(0, None, 2), slice(1, None, 2)

# The 9/7 wavelet's four lifting weights and its scale (Table F.4).
ALPHA, BETA, GAMMA, DELTA = -1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971
K = 1.230174104914001


def forward_5_3(signal: Array) -> Array:
    """F.4.8.1. Integers go in and integers come out, so nothing is lost. The halves stay interleaved."""
    x = signal.copy()
    x[ODD] -= _neighbours(x)[ODD] // 2  # predict
    x[EVEN] += (_neighbours(x)[EVEN] + 2) // 4  # update
    return x


def inverse_5_3(signal: Array) -> Array:
    """F.3.8.1. It undoes the update, and then the prediction."""
    x = signal.copy()
    x[EVEN] -= (_neighbours(x)[EVEN] + 2) // 4
    x[ODD] += _neighbours(x)[ODD] // 2
    return x


def forward_9_7(signal: Array) -> Array:
    """F.4.8.2. It predicts and updates twice, which separates smooth from detail better."""
    x = signal.copy()
    x[ODD] += ALPHA * _neighbours(x)[ODD]
    x[EVEN] += BETA * _neighbours(x)[EVEN]
    x[ODD] += GAMMA * _neighbours(x)[ODD]
    x[EVEN] += DELTA * _neighbours(x)[EVEN]
    x[ODD] *= K
    x[EVEN] /= K
    return x


def inverse_9_7(signal: Array) -> Array:
    """F.3.8.2. It undoes the same steps in the opposite order."""
    x = signal.copy()
    x[EVEN] *= K
    x[ODD] /= K
    x[EVEN] -= DELTA * _neighbours(x)[EVEN]
    x[ODD] -= GAMMA * _neighbours(x)[ODD]
    x[EVEN] -= BETA * _neighbours(x)[EVEN]
    x[ODD] -= ALPHA * _neighbours(x)[ODD]
    return x


def _neighbours(x: Array) -> Array:
    """x[n - 1] + x[n + 1] along the first axis. The signal is mirrored at both ends (F.3.7)."""
    mirrored = np.concatenate([x[1:2], x, x[-2:-1]])
    return mirrored[:-2] + mirrored[2:]


def choose_levels(shape: tuple[int, ...]) -> int:
    """Encoder's choice: up to five levels, while LL keeps at least four samples along each side."""
    shorter_side = min(shape[-2:])
    return max((levels for levels in range(6) if shorter_side / 2**levels >= 4), default=0)


def forward(components: Array, levels: int, lossless: bool) -> Array:
    """FDWT (F.4.1) of a stack of components. The subbands lie in each as the picture above shows."""
    coefficients = components.astype(np.int64 if lossless else float)
    for level in range(levels):
        smooth = _smooth_part(coefficients, level)
        for axis in (-2, -1):  # down the columns, and then along the rows (F.4.2)
            lines = np.moveaxis(smooth, axis, 0)  # a view, so that writing to it changes `coefficients`
            if len(lines) > 1:  # a single sample stays as it is (F.4.6)
                lifted = forward_5_3(lines) if lossless else forward_9_7(lines)
                lines[:] = np.concatenate([lifted[EVEN], lifted[ODD]])
    return coefficients


def inverse(coefficients: Array, levels: int, lossless: bool) -> Array:
    """IDWT (F.3.1)."""
    components = coefficients.astype(np.int64 if lossless else float)
    for level in reversed(range(levels)):
        smooth = _smooth_part(components, level)
        for axis in (-1, -2):
            lines = np.moveaxis(smooth, axis, 0)
            if len(lines) > 1:
                lifted = np.empty_like(lines)
                lifted[EVEN], lifted[ODD] = np.split(lines, [_halved(len(lines), 1)])
                lines[:] = inverse_5_3(lifted) if lossless else inverse_9_7(lifted)
    return components


def _smooth_part(values: Array, level: int) -> Array:
    """A view of what is LL after so many levels."""
    rows, columns = values.shape[-2:]
    return values[..., : _halved(rows, level), : _halved(columns, level)]


def _halved(length: int, times: int) -> int:
    """The smooth half gets the extra sample of an odd length."""
    return math.ceil(length / 2**times)


class Subband(NamedTuple):
    level: int  # 1 is the finest
    orientation: int
    rows: range  # its place among the coefficients
    columns: range

    @property
    def name(self) -> str:
        return f"{self.level}{('LL', 'HL', 'LH', 'HH')[self.orientation]}"

    def of(self, coefficients: Array) -> Array:
        """A view of this subband in one component, or in a whole stack of them."""
        return coefficients[..., self.rows.start : self.rows.stop, self.columns.start : self.columns.stop]

    @property
    def gain(self) -> float:
        """The squared error in the image that an error of 1 in one 9/7 coefficient causes (J.13.4.1)."""
        along_rows = _energy(self.level, is_detail=self.orientation in (HL, HH))
        down_columns = _energy(self.level, is_detail=self.orientation in (LH, HH))
        return along_rows * down_columns


def subbands(shape: tuple[int, ...], levels: int) -> list[Subband]:
    """In the order of the file: LL, and then HL, LH and HH of each level from the coarsest (B.5)."""
    rows, columns = shape[-2:]
    found = [Subband(levels, LL, range(_halved(rows, levels)), range(_halved(columns, levels)))]
    for level in range(levels, 0, -1):
        top, left = range(_halved(rows, level)), range(_halved(columns, level))
        bottom = range(top.stop, _halved(rows, level - 1))
        right = range(left.stop, _halved(columns, level - 1))
        for orientation, place in ((HL, (top, right)), (LH, (bottom, left)), (HH, (bottom, right))):
            found.append(Subband(level, orientation, *place))
    return found


@functools.cache
def _energy(level: int, is_detail: bool) -> float:
    """The gain in one direction. It sets one coefficient of a long row to 1, and undoes the wavelet."""
    length = 16  # of each half at this level; the middle of it is too far from the ends to be mirrored
    row = np.zeros((1, length * 2**level))
    row[0, length // 2 + (length if is_detail else 0)] = 1
    return float(np.sum(inverse(row, level, lossless=False) ** 2))
