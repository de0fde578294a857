"""The pixels around each pixel, from which a filter estimates its spectrum."""

from dataclasses import dataclass

import numpy as np

from mscodec.support import Array

from ...msfa.pattern import MSFA
from ..sensor import cell_padding

_LEAST_REACH = 4
_PIECE, _QUIET_SHARE = 32, 0.1  # pixels in a piece of a row; the pieces that are taken for smooth
_NOISE_SHARE = 0.2  # of their variance: the rest may be texture, and the half-size cube has some noise too
_ROUNDING = 1 / 12  # the variance that whole counts add
_FLOAT_NOISE = 1e-7  # the least variance to assume, against the frame's
_ROWS = 64  # from which the noise is estimated


@dataclass(frozen=True, eq=False)
class Window:
    """A *phase* is a place in the cell, counted from the frame's corner. A *tap* is one in the window."""

    frame: Array
    msfa: MSFA
    padded: Array  # float32, less each band's mean, over `scale`
    reach: tuple[int, int]
    down: Array  # of each tap
    across: Array
    bands: Array  # (phases, taps): which band each tap sees
    means: Array  # of each band
    scale: float
    spreads: Array  # each band's deviation in `padded`
    noise: float  # its variance there, roughly

    @classmethod
    def over(cls, frame: Array, msfa: MSFA) -> "Window":
        cell, own = msfa.shape, np.roll(msfa.bands, msfa.offset, axis=(0, 1))
        reach = max(_LEAST_REACH, cell[0] - 2), max(_LEAST_REACH, cell[1] - 2)
        down, across = _taps_within(reach)
        bands = np.array([own[(y + down) % cell[0], (x + across) % cell[1]] for y, x in np.ndindex(cell)])

        planes = [np.s_[y :: cell[0], x :: cell[1]] for y, x in np.ndindex(cell)]
        places = np.bincount(own.ravel())
        means = np.bincount(own.ravel(), [frame[plane].mean(dtype=np.float64) for plane in planes]) / places
        scale = float(frame.max()) - float(frame.min())
        centred = np.empty(frame.shape, np.float32)
        for plane, band in zip(planes, own.ravel(), strict=True):
            centred[plane] = (frame[plane] - means[band]) / scale
        variances = np.bincount(own.ravel(), [np.square(centred[plane]).mean() for plane in planes]) / places
        least = _FLOAT_NOISE * variances.mean() + 1e-20 if frame.dtype.kind == "f" else _ROUNDING / scale**2
        rows, columns = (_padding(*axis) for axis in zip(frame.shape, cell, reach, strict=True))
        padded = centred.take(rows, 0).take(columns, 1)
        noise = max(_noise_in(centred, cell), least)
        return cls(
            frame, msfa, padded, reach, down, across, bands, means, scale, np.sqrt(variances + least), noise
        )


def _taps_within(reach: tuple[int, int]) -> tuple[Array, Array]:
    """The window is round: its corners would tell little, and a fit costs the taps' number squared."""
    down, across = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    is_inside = np.hypot(down / (reach[0] + 0.5), across / (reach[1] + 0.5)) <= 1
    return down[is_inside], across[is_inside]


def _padding(size: int, period: int, reach: int) -> Array:
    spare = reach * period - reach
    return cell_padding(size, period, reach)[spare : spare + size + 2 * reach]


def _noise_in(frame: Array, cell: tuple[int, int]) -> float:
    """Estimates the noise from second differences in the frame's smoothest parts.

    A second difference has six times the variance of the noise.
    """
    across = cell[1]
    rows = frame[:: max(len(frame) // _ROWS, 1)]
    bends = rows[:, 2 * across :] - 2 * rows[:, across:-across] + rows[:, : -2 * across]
    pieces = bends.ravel()[: bends.size // _PIECE * _PIECE].reshape(-1, _PIECE)
    return float(np.quantile(np.square(pieces).mean(axis=1), _QUIET_SHARE)) / 6 * _NOISE_SHARE
