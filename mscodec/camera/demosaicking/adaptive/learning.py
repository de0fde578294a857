"""Fits the filters: to a model of all scenes, or to the half-size cube of this one."""

import functools

import numpy as np

from mscodec.support import Array
from mscodec.support.geometry import ceil_div
from mscodec.support.threads import parallel_map

from . import classes, sums
from .filtering import HALF_UNIT, Filters
from .window import Window

_RHO_D = 0.95  # brightness's correlation per pixel, as in Shinoda et al.
_COLOUR_SHARE, _COLOUR_REACH = 0.5, 7.0  # of a band's variance is its own; pixels over which that changes
_MODEL_DETAIL = 0.1  # the model's squared gradient, over its variance
_MODEL_SAMPLES, _COMMON_SAMPLES = 50, 120  # the say of the model in a fit, and of all classes in one class's
_FLAT_CHANCE = 0.2  # of a flat place to be drawn, against an average one
_FLAT_DETAIL = 0.01  # of the mean; places with less all weigh the same


def from_model(window: Window) -> Filters:
    labels = np.zeros([ceil_div(size, 2) for size in window.frame.shape], np.uint8)
    return Filters.of(sums.solved(_model_sums(window), window.noise)[:, None], labels)


def _model_sums(window: Window) -> Array:
    """Brightness that all bands share, and a smoother colour that is each band's own."""
    count, taps = len(window.means), len(window.down)
    down, across = (np.append(axis, [0] * count) for axis in (window.down, window.across))
    distance = np.hypot(down[:taps, None] - down, across[:taps, None] - across)
    brightness = (1 - _COLOUR_SHARE) * _RHO_D**distance
    colour = _COLOUR_SHARE * (1 + distance / _COLOUR_REACH) * np.exp(-distance / _COLOUR_REACH)
    bands = np.hstack([window.bands, np.tile(np.arange(count), (len(window.bands), 1))])
    rows, columns = bands[:, :taps, None], bands[:, None, :]
    # float32 drops the last bits of the exponentials, which depend on the processor.
    correlation = np.where(rows == columns, brightness + colour, brightness).astype(np.float32)
    return window.spreads[rows] * window.spreads[columns] * correlation


class Lesson:
    """About `count` places in the half-size cube, most of them at edges, where the errors are.

    With `halving`, the filters that it teaches give a half-size cube: they blur a little.
    """

    def __init__(self, window: Window, half: Array, count: int, threads: int, halving: bool) -> None:
        self._window, self._half, self._threads = window, half, threads
        down, across = window.reach
        self._image = classes.project(half, window.means / window.scale)[:, down:-down, across:-across]
        self._guide = classes.guide_of(np.array([classes.blurred(plane)[::2, ::2] for plane in self._image]))
        self._y, self._x, self._weights = _draw_places(self._guide.detail[0], self._image.shape[1:], count)
        self._spectra = _spectra_at(half, self._y + down, self._x + across, halving)

    def for_all(self) -> Filters:
        """One set of filters."""
        shares = np.array_split(np.arange(len(self._y)), classes.COUNT)
        total = self._with_model(parallel_map(self._sums, shares, self._threads))
        weights = sums.solved(total, self._window.noise * len(self._y))
        return Filters.of(weights[:, None], np.zeros(self._image.shape[1:], np.uint8))

    def by_class(self, features_of: classes.Features) -> Filters:
        """Fits a set of filters to each class. A class with few samples borrows from the others."""
        features = np.ascontiguousarray(features_of(self._guide)[:, self._y // 2, self._x // 2])
        centres = classes.centres_of(features)
        labels = classes.nearest(features, centres)
        frame_labels = classes.nearest(features_of(classes.guide_of(self._image)), centres)
        groups = [np.flatnonzero(labels == label) for label in range(classes.COUNT)]
        own_sums = parallel_map(self._sums, groups, self._threads)
        common, detail = self._with_model(own_sums), self._weighted_detail

        def solve(label: int) -> Array:
            members = groups[label]
            borrowed = _COMMON_SAMPLES * (detail[members].mean() / detail.mean() if len(members) else 1)
            noise = self._window.noise * (self._weights[members].sum() + borrowed)
            return sums.solved(own_sums[label] + borrowed / len(labels) * common, noise)

        weights = parallel_map(solve, range(classes.COUNT), self._threads)
        return Filters.of(np.stack(weights, axis=1), frame_labels)

    @property
    def _weighted_detail(self) -> Array:
        return self._weights * self._guide.detail[0, self._y // 2, self._x // 2]

    def _with_model(self, parts: list[Array]) -> Array:
        """Adds the sums of a general model of scenes.

        They matter where the frame is small, or too plain to show what a filter must do.
        """
        model_detail = _MODEL_DETAIL * np.square(self._window.spreads).sum()
        say = _MODEL_SAMPLES * self._weighted_detail.mean() / model_detail
        return functools.reduce(np.add, parts) + say * _model_sums(self._window)

    def _sums(self, members: Array) -> Array:
        """Returns the sums of products of what the camera would see at these places of the half-size cube.

        There is a table of them for each phase.
        """
        window, (_, width, bands) = self._window, self._half.shape
        starts = ((self._y[members] + window.reach[0]) * width + self._x[members] + window.reach[1]) * bands
        offsets = (window.down * width + window.across) * bands + window.bands
        scales = (HALF_UNIT * np.sqrt(self._weights[members])).astype(np.float32)
        return sums.of_patches(self._half, starts, offsets, self._spectra[members], scales)


def _draw_places(coarse_detail: Array, shape: tuple[int, ...], count: int) -> tuple[Array, Array, Array]:
    """Draws the places to learn from, and returns their rows, columns and weights.

    Without weights, the few sharpest edges would decide the whole fit.
    """
    detail = coarse_detail.repeat(2, 0).repeat(2, 1)[: shape[0], : shape[1]]
    chance = np.sqrt(detail).ravel()
    chance += _FLAT_CHANCE * chance.mean()
    chance = np.minimum(chance * (count / chance.sum()), 1)
    drawn = np.flatnonzero(np.diff(np.cumsum(chance, dtype=np.float64).astype(np.int32), prepend=0))
    y, x = np.divmod(drawn, detail.shape[1])
    weights = 1 / chance[drawn] / np.sqrt(detail[y, x] / detail.mean() + _FLAT_DETAIL, dtype=np.float64)
    return y, x, weights / weights.mean()


def _spectra_at(half: Array, y: Array, x: Array, blurred: bool) -> Array:
    if not blurred:
        return half[y, x].astype(np.float32)
    spectra = np.zeros((len(y), half.shape[2]), np.float32)
    for (dy, dx), weight in np.ndenumerate(np.outer(classes.BLUR, classes.BLUR)):
        spectra += weight * half[y + dy - 1, x + dx - 1]
    return spectra
