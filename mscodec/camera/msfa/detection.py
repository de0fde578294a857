"""Finds the period of a frame's filter pattern from the frame alone.

A pattern of period P copies the picture's spectrum to every multiple of 1 / P. A picture has most
of its power near zero, so each copy stands out as a narrow peak.
"""

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.geometry import GOLDEN

from .pattern import MSFA

_PERIODS = range(2, 9)
_BINS = 1680  # a multiple of every period
_LINES, _WINDOW, _SHORTEST = 400, 512, 32
_PROMINENT = 3.0  # times the power on either side, for a peak to count
_FAINTEST = 0.01  # of the strongest peak; a sensor's own column pattern stays below it


def detect_msfa(frame: Array) -> MSFA | None:
    """The filter array's shape, up to 8 x 8, or None if the frame shows no pattern.

    Wavelengths and offset cannot be seen in a frame. A dark or grey scene may hide the pattern.
    """
    frame = np.asarray(frame)
    if frame.ndim != 2 or frame.dtype.kind not in "buif":
        raise InputError(
            f"a pattern can only be detected in a 2-D frame of numbers, not {frame.dtype} of "
            f"shape {frame.shape}"
        )
    shape = _period(frame.T), _period(frame)
    return None if shape == (1, 1) else MSFA(shape=shape)


def _period(frame: Array) -> int:
    """Along the rows."""
    if frame.shape[1] < _SHORTEST or not len(frame):
        return 1
    power, pieces, window = _spectrum(frame)
    harmonics = np.unique([_BINS * k // period for period in _PERIODS for k in range(1, period // 2 + 1)])
    gap = max(3 * _BINS // window, 14)  # clear of the window's own blur
    beside = harmonics[:, None] + np.array([-1, 1])[:, None, None] * np.arange(gap, 2 * gap)
    floor = np.median(power[beside], axis=-1).max(axis=0) + 1e-9 * power.max() + 1e-30
    prominence, excess = power[harmonics] / floor, power[harmonics] - floor
    peaks = (prominence > max(_PROMINENT, 1 + 10 / pieces**0.5)) & (excess > _FAINTEST * excess.max())
    explained = {
        period: np.log(prominence[peaks & (harmonics * period % _BINS == 0)]).sum() for period in _PERIODS
    }
    return max(explained, key=explained.__getitem__) if peaks.any() else 1  # the shortest of the best


def _spectrum(frame: Array) -> tuple[Array, int, int]:
    """The mean power of overlapping pieces of rows; then how many pieces, and how long."""
    width = frame.shape[1]
    window = min(width, _WINDOW)
    chosen = np.arange(len(frame)) * GOLDEN % 1 < _LINES / len(frame)
    lines = np.nan_to_num(frame[chosen].astype(np.float64), posinf=0, neginf=0)
    starts = np.linspace(0, width - window, min(2 * width // window - 1, 9)).astype(int)
    pieces = np.concatenate([lines[:, start : start + window] for start in starts])
    pieces = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(window)
    power = (np.abs(np.fft.rfft(pieces, _BINS)) ** 2).mean(axis=0)
    return np.concatenate([power, power[-2:0:-1]]), len(pieces), window
