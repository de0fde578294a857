"""Finds a `Predictor` for one image: which neighbours to use, and their weights by least squares."""

import functools
import itertools
import math

import numpy as np

from .._base import GOLDEN, Array
from .._jit import f32, i32, kernel, routine, u
from .._linear import gram
from .._threads import parallel_map, worth
from ..msfa.planes import Layout
from .prediction import CLASSES, FIRST_TAP, REACH, PlanePredictor, Predictor

PATCH = (128, 256)
_Tap = tuple[int, int, int]  # plane, dy, dx
_CAUSAL = ((0, -1), (-1, 0), (-1, -1), (-1, 1))  # west, north, north-west, north-east
_NEAREST, _ECHOED = 16, 4
_CLASS_SHARES = (0.5, 0.85)  # of the samples, at or below each threshold
_RUN = 16  # consecutive samples drawn at a time
_SHARE, _FEWEST, _MOST = 22, 1536, 8192  # one sample in so many is drawn, within these bounds
_ROOM_FOR_CLASSES = 12_000  # samples in a plane, below which more weights cost more than they save


def fit(planes: Array, layout: Layout, limits: tuple[int, int], threads: int = 1) -> Predictor:
    """`planes` is contiguous int32, with values within `limits`."""
    _, height, width = planes.shape
    roomy = height * width >= _ROOM_FOR_CLASSES
    neighbourhoods = _neighbourhoods(layout, _NEAREST if roomy else 6, _ECHOED if roomy else 1)
    starts = _sample_runs(height, width)

    def fit_plane(neighbourhood: tuple[int, Array, Array]) -> PlanePredictor:
        return (
            _fit_plane(planes, starts, *neighbourhood, roomy)
            if len(starts)
            else _unfitted(planes, neighbourhood[0])
        )

    return Predictor(
        tuple(parallel_map(fit_plane, neighbourhoods, worth(threads, planes.size // 4))), PATCH, limits
    )


@functools.lru_cache(maxsize=16)
def _neighbourhoods(layout: Layout, nearest: int, echoed: int) -> list[tuple[int, Array, Array]]:
    """Each plane with its taps and activity pairs."""
    found = []
    for plane in range(len(layout.positions)):
        earlier = range(max(plane - (4 if layout.is_cube else 255), 0), plane)
        near = _by_distance(layout, plane, earlier)[:nearest]
        taps = [(plane, dy, dx) for dy, dx in (*_CAUSAL[1:], (-2, 0))] + near
        pairs = [(taps[0], taps[other]) for other in (1, 2, 3)]
        # The difference between two bands changes slowly, so the nearest planes repeat our own neighbours.
        for rank, (source, y, x) in enumerate(near[:echoed]):
            echoes = [(source, y + dy, x + dx) for dy, dx in _CAUSAL]
            taps += [tap for tap in echoes if tap not in taps]
            pairs += [((source, y, x), echo) for echo in echoes[: 2 if rank < 2 else 0]]
        taps = taps[:4] + sorted(taps[4:], reverse=True)  # a plane's taps together, for `_rounded`
        found.append((plane, np.array(taps), np.array([[taps.index(tap) for tap in pair] for pair in pairs])))
    return found


def _by_distance(layout: Layout, plane: int, earlier: range) -> list[_Tap]:
    """The samples of the earlier planes, nearest on the sensor first. In a cube, bands lie a pixel apart."""
    if not earlier:
        return []
    taps = np.array(list(itertools.product(earlier, range(1 - REACH, REACH), range(1 - REACH, REACH))))
    positions = np.array(layout.positions)
    distance = ((positions[taps[:, 0]] + taps[:, 1:] * layout.cell - positions[plane]) ** 2).sum(axis=1)
    if layout.is_cube:
        distance += (plane - taps[:, 0]) ** 2
    return [(q, dy, dx) for q, dy, dx in taps[np.argsort(distance, kind="stable")[:_NEAREST]].tolist()]


def _sample_runs(height: int, width: int) -> Array:
    """Where in a plane the drawn runs start: spread evenly, and far enough from the edges for every tap."""
    rows, runs = height - 2 * REACH, (width - 2 * REACH) // _RUN
    if min(rows, runs) <= 0 or rows * runs * _RUN < 128:
        return np.zeros(0, np.int64)
    count = min(min(max(height * width // _SHARE, _FEWEST), _MOST) // _RUN, rows * runs)
    index = np.arange(count)
    across = (index * GOLDEN % 1 * runs).astype(np.int64)
    return (REACH + index * rows // count) * width + REACH + across * _RUN


def _unfitted(planes: Array, plane: int) -> PlanePredictor:
    """For a plane too small to learn from: the mean of the samples above and to the left."""
    weights = np.array([[1, 1, 0, 1]] * CLASSES, np.int32)
    return PlanePredictor(
        np.array([[plane, -1, 0]]),
        np.zeros((0, 2), np.int64),
        np.zeros(2, np.int32),
        weights,
        1,
        int(planes[plane, 0, 0]),
    )


def _fit_plane(
    planes: Array, starts: Array, plane: int, taps: Array, pairs: Array, classify: bool
) -> PlanePredictor:
    # Rows as in a set of weights, then the sample itself.
    places = np.concatenate([[(plane, 0, 0), (plane, 0, -1), (plane, 0, -2)], taps, [(plane, 0, 0)]])
    count = len(starts) * _RUN
    samples, (activity, trust) = np.empty((len(places), count), np.float32), np.zeros((2, count), np.float32)
    mean = _draw(
        planes.reshape(-1),
        starts,
        places @ (planes[0].size, planes.shape[2], 1),
        pairs,
        samples,
        activity,
        trust,
    )

    # Bits grow with the logarithm of an error, not its square. So a first, rough fit finds the
    # samples that nothing predicts, and the real one gives them little say.
    rough = _solve(np.array([gram(samples, np.arange(0, count, 4), trust)]))[0]
    typical = _distrust(samples, rough, np.empty(count, np.float32), trust)

    thresholds = (
        np.sort(activity)[[int(share * count) for share in _CLASS_SHARES]] if classify else np.full(2, 2**30)
    )
    calm, busy = activity <= thresholds[0], activity > thresholds[1]
    sums = np.array([gram(samples, np.flatnonzero(chosen), trust) for chosen in (calm, ~(calm | busy), busy)])
    total = sums.sum(axis=0)
    weights = _solve(sums + 0.02 * total)  # a class with few samples leans on the others

    # Back from differences to the samples themselves.
    weights[:, 0] -= weights[:, FIRST_TAP] * mean
    weights[:, FIRST_TAP] += 1 - (weights[:, 1:].sum(axis=1) - weights[:, FIRST_TAP])
    means = total[0, 1:-1] / total[0, 0]
    spread = math.sqrt(total[-1, -1] / total[0, 0]) + np.abs(means).sum() / len(means)
    fraction = min(int(math.log2(spread / typical + 1)) + 7, 12)
    return PlanePredictor(
        taps,
        pairs,
        thresholds.astype(np.int32),
        _rounded(weights, means + mean, fraction),
        fraction,
        round(mean),
    )


def _solve(sums: Array) -> Array:
    """Least squares from each matrix of sums of products, whose last row is the target's."""
    _cholesky(sums)
    return np.where(np.abs(sums[:, -1, :-1]) < 1e9, sums[:, -1, :-1], 0)  # any weights are lossless


@kernel
def _cholesky(sums: Array) -> None:
    """Leaves each solution in its matrix's last row. LAPACK would take longer to call than this to run."""
    size = sums.shape[1] - 1
    for index in range(len(sums)):
        matrix = sums[index]
        for i in range(size):  # above the sums' own rounding, and above zero for taps that never vary
            matrix[i, i] = matrix[i, i] * (1 + 1e-6) + (0.01 * matrix[0, 0] if i else 0)
        for j in range(size):
            for i in range(j, size + 1):
                rest = matrix[i, j]
                for k in range(j):
                    rest -= matrix[u(i), u(k)] * matrix[u(j), u(k)]
                matrix[i, j] = math.sqrt(max(rest, 1e-6 * matrix[j, j])) if i == j else rest / matrix[j, j]
        for j in range(size - 1, -1, -1):
            for k in range(j + 1, size):
                matrix[size, j] -= matrix[k, j] * matrix[size, k]
            matrix[size, j] /= matrix[j, j]


def _rounded(weights: Array, means: Array, fraction: int) -> Array:
    """Rounds running sums, so that neighbouring taps' errors cancel; the bias takes up what remains."""
    scaled = weights[:, 1:].clip(-64, 64) * 2**fraction
    whole = np.zeros(weights.shape)
    whole[:, 1:] = np.rint(scaled.cumsum(axis=1))
    whole[:, 1:] -= whole[:, :-1].copy()
    whole[:, 0] = np.rint((weights[:, 0] + 0.5) * 2**fraction + (scaled - whole[:, 1:]) @ means)
    return whole.clip(-(2**30), 2**30).astype(np.int32)


@kernel
def _draw(
    planes: Array, starts: Array, offsets: Array, pairs: Array, samples: Array, activity: Array, trust: Array
) -> float:
    """Fills the three arrays; returns the plane's mean.

    Samples are taken relative to the one above, and that one relative to the mean. This leaves
    small numbers, which float32 sums handle well. Row 0 is all ones, for the bias.
    """
    mean = 0.0
    for run in range(len(starts)):
        above = starts[run] + offsets[FIRST_TAP]
        for tap in range(len(offsets)):
            row, source = samples[tap], starts[run] + offsets[tap]
            for x in range(_RUN):
                row[u(run * _RUN + x)] = f32(i32(planes[u(source + x)] - planes[u(above + x)]))
        mean += planes[u(above)] / len(starts)
    for pair in pairs:
        one, other = samples[FIRST_TAP + pair[0]], samples[FIRST_TAP + pair[1]]
        for i in range(len(activity)):
            activity[u(i)] += abs(one[u(i)] - other[u(i)])
    floor = f32(1 + 0.1 * _mean(activity))
    for i in range(len(activity)):
        samples[0, u(i)] = 1
        samples[FIRST_TAP, u(i)] = planes[u(starts[u(i // _RUN)] + offsets[FIRST_TAP] + i % _RUN)] - mean
        trust[u(i)] = f32(1) / np.sqrt(activity[u(i)] + floor)
    return mean


@kernel
def _distrust(samples: Array, weights: Array, errors: Array, trust: Array) -> float:
    """Lowers the trust in the samples that `weights` predict badly; returns the typical error."""
    for i in range(len(errors)):
        errors[u(i)] = samples[len(weights), u(i)]
    for tap in range(len(weights)):
        row, weight = samples[tap], f32(weights[tap])
        for i in range(len(errors)):
            errors[u(i)] -= weight * row[u(i)]
    typical = _mean(errors) + 0.1
    for i in range(len(errors)):
        trust[u(i)] = np.sqrt(trust[u(i)] / (abs(errors[u(i)]) + f32(typical / 2)))
    return typical


@routine
def _mean(values: Array) -> float:
    """Of the magnitudes."""
    total = 0.0
    for i in range(len(values)):
        total += abs(values[u(i)])
    return total / len(values)
