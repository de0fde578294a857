"""Finds a `Predictor` for one image: which neighbours to use, and their weights by least squares."""

import functools
import itertools

import numpy as np

from .._base import Array
from .._jit import f32, i32, kernel, u
from .._linear import gram
from .._threads import parallel_map
from ..msfa.planes import Layout
from .prediction import CLASSES, FIRST_TAP, REACH, PlanePredictor, Predictor

PATCH = (128, 256)
_Tap = tuple[int, int, int]  # plane, dy, dx
_CAUSAL = ((0, -1), (-1, 0), (-1, -1), (-1, 1))  # west, north, north-west, north-east
_NEAREST, _ECHOED = 16, 4
_CLASS_SHARES = (0.5, 0.85)  # of the samples, at or below each threshold
_RUN = 8  # consecutive samples drawn at a time
_SHARE, _FEWEST, _MOST = 14, 1536, 12288  # one sample in so many is drawn, within these bounds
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

    return Predictor(tuple(parallel_map(fit_plane, neighbourhoods, threads if roomy else 1)), PATCH, limits)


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
    across = (index * 0.618033988749895 % 1 * runs).astype(np.int64)  # the golden ratio never falls into step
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
    # Rows as in a set of weights, then the sample itself. All are taken relative to the sample above,
    # which leaves small numbers that float32 sums handle well.
    places = np.vstack([[(plane, 0, 0), (plane, 0, -1), (plane, 0, -2)], taps, [(plane, 0, 0)]])
    offsets = places @ (planes[0].size, planes.shape[2], 1)
    samples = np.empty((len(places), len(starts) * _RUN), np.float32)
    _draw(planes.reshape(-1), starts, offsets, offsets[FIRST_TAP], samples)
    activity = np.abs(samples[FIRST_TAP + pairs[:, 0]] - samples[FIRST_TAP + pairs[:, 1]]).sum(axis=0)
    above = planes.reshape(-1)[(starts[:, None] + np.arange(_RUN)).ravel() + offsets[FIRST_TAP]]
    mean = float(above.mean())
    samples[0], samples[FIRST_TAP] = 1, above - mean

    # Bits grow with the logarithm of an error, not its square. So a first, rough fit finds the
    # samples that nothing predicts, and the real one gives them little say.
    trust = 1 / np.sqrt(activity + (1 + 0.1 * activity.mean()))
    rough = _solve(gram(samples, np.arange(0, len(trust), 3), trust), len(trust) / 3 * trust.mean() ** 2)
    errors = np.abs(np.einsum("i,ij->j", np.append(rough, -1).astype(np.float32), samples))
    typical = float(errors.mean()) + 0.1
    trust = np.sqrt(trust / (errors + 0.5 * typical))

    thresholds = np.sort(activity)[[int(share * len(activity)) for share in _CLASS_SHARES]]
    thresholds = thresholds if classify else np.zeros(CLASSES - 1)
    classes = (
        (activity > thresholds[0]).astype(np.int8) + (activity > thresholds[1])
        if classify
        else np.zeros(len(activity))
    )
    sums = np.array([gram(samples, np.flatnonzero(classes == k), trust) for k in range(CLASSES)])
    sums += sums.sum(axis=0) * 0.02  # a class with few samples leans on the others
    weights = _solve(sums, sums[:, 0, 0])

    # Back from differences to the samples themselves.
    weights[:, 0] -= weights[:, FIRST_TAP] * mean
    weights[:, FIRST_TAP] += 1 - (weights[:, 1:].sum(axis=1) - weights[:, FIRST_TAP])
    means = samples[1:-1].mean(axis=1, dtype=np.float64) + mean
    spread = np.sqrt(sums[:, -1, -1].sum() / sums[:, 0, 0].sum()) + np.abs(means - mean).mean()
    fraction = int(np.clip(np.log2(spread / typical + 1) + 7, 7, 12))
    return PlanePredictor(
        taps, pairs, thresholds.astype(np.int32), _rounded(weights, means, fraction), fraction, round(mean)
    )


def _solve(sums: Array, weight: Array | float) -> Array:
    """Least squares from the sums of products, of which the last row is the target's."""
    products, targets = sums[..., :-1, :-1], sums[..., :-1, -1:]
    diagonal = np.arange(products.shape[-1])
    ridged = products.copy()
    ridged[..., diagonal, diagonal] *= 1 + 1e-6  # above the sums' own rounding
    ridged[..., diagonal[1:], diagonal[1:]] += (
        0.01 * np.asarray(weight)[..., None]
    )  # for taps that never vary
    return np.linalg.solve(ridged, targets)[..., 0]


def _rounded(weights: Array, means: Array, fraction: int) -> Array:
    """Rounds running sums, so that neighbouring taps' errors cancel; the bias takes up what remains."""
    scaled = np.clip(weights[:, 1:], -64, 64) * 2**fraction
    whole = np.diff(np.rint(np.cumsum(scaled, axis=1)), axis=1, prepend=0)
    bias = (weights[:, 0] + 0.5) * 2**fraction + (scaled - whole) @ means
    return np.column_stack([np.rint(np.clip(bias, -(2**30), 2**30)), whole]).astype(np.int32)


@kernel
def _draw(planes: Array, starts: Array, offsets: Array, reference: int, samples: Array) -> None:
    for tap in range(len(offsets)):
        row = samples[tap]
        for run in range(len(starts)):
            source, base = starts[run] + offsets[tap], starts[run] + reference
            for x in range(_RUN):
                row[u(run * _RUN + x)] = f32(i32(planes[u(source + x)] - planes[u(base + x)]))
