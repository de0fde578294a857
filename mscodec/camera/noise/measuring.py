"""Measures a camera's noise from frames of a still scene.

What differs between two such frames is noise, whatever the scene's texture. Pixels are grouped by their
level, and a line is fitted to the variance of the difference in each group.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from .model import Noise

_MOST_SAMPLES, _FEWEST_SAMPLES = 1 << 22, 1024  # of a frame
_MOST_GROUPS, _LEAST_GROUP = 64, 128
_OUTLIER = 4.0  # deviations; Gaussian noise loses 0.1% of its variance beyond
_MOST_OUTLIERS = 0.1  # of the pixels
_TAIL_SHARE, _TAIL_SIGMAS = 0.8, 1.28  # that share of Gaussian noise lies within so many deviations
_CLEARANCE = 3.0  # deviations that a group must keep from where values are clipped
_LAGS = range(1, 9)  # the cell's size is among them
_ECHO, _SMEAR = -0.1, 0.2  # correlations between differences that noise does not have
_LEAST_SPAN_SIGMAS, _LEAST_SPAN_SHARE = 12, 0.2  # of the levels; the share is of the highest
_MISFIT = 0.1  # a group further from the line than this share, and its own uncertainty, is left out
_ROUNDS = 5
_TOO_FEW = "measuring noise takes two or more frames, since in one it cannot be told from texture"
_MOVED = "the scene or the camera moved between frames {} and {}; take them from a tripod, of a still scene"


class _Group(NamedTuple):
    level: float
    variance: float
    samples: int


def measure_noise(frames: Iterable[Array]) -> Noise:
    """The noise in two or more raw frames of one still scene, which has both dark and bright parts.

    Flicker, saturated pixels and a few moving ones are allowed for. An `InputError` says if the frames
    are identical, moved, or span too few levels.
    """
    if isinstance(frames, np.ndarray) and frames.ndim < 3:
        raise InputError(_TOO_FEW)
    groups, pairs = [], 0
    for pairs, (first, second) in enumerate(itertools.pairwise(map(_as_frame, frames)), 1):
        groups += _groups_of(first, second, (pairs - 1, pairs))
    if not pairs:
        raise InputError(_TOO_FEW)
    return _fit(np.reshape(groups, (-1, 3)))


def _as_frame(frame: Array) -> Array:
    array = np.asarray(frame)
    if array.ndim not in (2, 3) or array.dtype.kind not in "uif" or not np.isfinite(array).all():
        raise InputError(
            f"a frame must be an image of finite numbers, not {array.dtype} of shape {array.shape}"
        )
    if array.size < _FEWEST_SAMPLES:
        raise InputError(f"a frame of shape {array.shape} has too few pixels to measure noise")
    return array


def _groups_of(first: Array, second: Array, numbers: tuple[int, int]) -> list[_Group]:
    if first.shape != second.shape:
        raise InputError(
            "frames {} and {} differ in shape: ".format(*numbers) + f"{first.shape} and {second.shape}"
        )
    if np.array_equal(first, second):
        raise InputError("frames {} and {} are identical, so they show no noise".format(*numbers))
    every = math.ceil(first.size / _MOST_SAMPLES)
    rows = np.arange(len(first)) // (2 * _LAGS.stop) % every == 0  # in strips, which keep their neighbours
    first, second = first[rows].astype(np.float64), second[rows].astype(np.float64)
    level, change = (first + second).ravel() / 2, (second - first).ravel() / math.sqrt(2)
    low, high = min(first.min(), second.min()), max(first.max(), second.max())
    floor, ceiling = (_clipping(frame, end) for frame, end in ((first, low), (first, high)))
    unclipped = np.flatnonzero((np.minimum(first, second) > floor) & (np.maximum(first, second) < ceiling))

    groups, standardised, outliers = [], np.zeros(len(level)), 0
    for members in _by_level(level, unclipped):
        noise, is_inlier = _without_outliers(change[members], level[members])
        variance, middle = float(np.mean(noise[is_inlier] ** 2)), float(level[members][is_inlier].mean())
        outliers += int((~is_inlier).sum())
        if variance > 0:
            standardised[members] = noise * is_inlier / math.sqrt(variance)
            if min(middle - floor, ceiling - middle) > _CLEARANCE * math.sqrt(variance):
                groups.append(_Group(middle, variance, int(is_inlier.sum())))
    if outliers > _MOST_OUTLIERS * len(unclipped) or _has_structure(standardised.reshape(first.shape)):
        raise InputError(_MOVED.format(*numbers))
    return groups


def _clipping(frame: Array, end: float) -> float:
    """Returns the frames' least or greatest value if pixels pile up there, and otherwise a value that none
    reaches.
    """
    is_piled = np.count_nonzero(frame == end) > 1 + frame.size // _FEWEST_SAMPLES
    return end if is_piled else math.copysign(math.inf, end - frame.mean())


def _by_level(level: Array, chosen: Array) -> list[Array]:
    """Groups of about one size. Pixels of equal level stay together."""
    order = chosen[np.argsort(level[chosen], kind="stable")]
    count = min(len(order) // _LEAST_GROUP, _MOST_GROUPS)
    ranked = level[order]
    edges = np.searchsorted(ranked, ranked[np.arange(1, count) * len(order) // max(count, 1)])
    return [members for members in np.split(order, edges) if len(members) >= _LEAST_GROUP // 2]


def _without_outliers(change: Array, level: Array) -> tuple[Array, Array]:
    """Takes the light's flicker, which is proportional to the level, out of the changes between two frames.

    Also returns which of the changes are small enough not to come from moving things.
    """
    centred, noise = level - level.mean(), change - np.median(change)
    # Where most changes are 0, the next larger one is no outlier.
    quantum = np.abs(noise[noise != 0]).min(initial=math.inf)
    sigma = np.quantile(np.abs(noise), _TAIL_SHARE) / _TAIL_SIGMAS
    for _ in range(_ROUNDS):
        is_inlier = np.abs(noise) <= max(_OUTLIER * sigma, 2 * quantum)
        terms = np.column_stack([np.ones(len(level)), centred])
        noise = change - terms @ np.linalg.lstsq(terms[is_inlier], change[is_inlier])[0]
        sigma = noise[is_inlier].std()
    return noise, is_inlier


def _has_structure(noise: Array) -> bool:
    """Motion leaves a picture in the difference. Noise leaves none, but for streaks along one axis."""
    power = float(np.mean(noise**2)) or 1.0
    along = [
        [float(np.mean(view[lag:] * view[:-lag])) / power for lag in _LAGS if lag < len(view) // 2] or [0.0]
        for view in (noise, noise.swapaxes(0, 1))
    ]
    chance = _OUTLIER / math.sqrt(np.count_nonzero(noise) or 1)
    return min(map(min, along)) < _ECHO - chance or min(map(max, along)) > _SMEAR + chance


def _fit(groups: Array) -> Noise:
    """A robust line through the groups. Near saturation the variance falls off it."""
    level, variance, samples = groups.T
    _check_span(level, variance)
    # It starts as the median of the lines through a darker and a brighter group.
    order = np.argsort(level)
    darker, brighter = order[: len(order) // 2], order[len(order) - len(order) // 2 :]
    gain = np.median((variance[brighter] - variance[darker]) / np.maximum(level[brighter] - level[darker], 1))
    floor = np.median(variance - gain * level)
    uncertainty = np.sqrt(2 / samples)  # of a variance, as a share of it
    for _ in range(_ROUNDS):
        expected = np.maximum(gain * level + floor, variance.min())
        misfit = np.abs(variance / expected - 1)
        fits = misfit <= np.maximum(_MISFIT + _CLEARANCE * uncertainty, 2 * np.median(misfit))
        weights = fits / (expected * uncertainty)
        terms = np.column_stack([level, np.ones(len(level))])
        gain, floor = np.linalg.lstsq(terms * weights[:, None], variance * weights)[0]
    _check_span(level[fits], variance[fits])
    return Noise(gain, floor) if gain > 0 else Noise(0, np.average(variance[fits], weights=samples[fits]))


def _check_span(level: Array, variance: Array) -> None:
    advice = "the frames span too few levels to show how noise grows; take a scene with dark and bright parts"
    if len(level) < 2:
        raise InputError(f"{advice}, of which most is not saturated")
    least = max(_LEAST_SPAN_SIGMAS * math.sqrt(np.median(variance)), _LEAST_SPAN_SHARE * np.abs(level).max())
    if np.ptp(level) < least:
        raise InputError(f"{advice}, and keep it still (levels {level.min():.0f} to {level.max():.0f})")
