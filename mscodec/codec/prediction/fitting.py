"""Finds a `Predictor` for one image: which neighbours to use, and which samples to learn from."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from mscodec.camera.msfa.planes import Layout
from mscodec.support import Array
from mscodec.support.geometry import GOLDEN
from mscodec.support.threads import parallel_map, worth

from .least_squares import RUN, fit_weights
from .predictor import Predictor
from .rules import FAR_LEFT, FIRST_TAP, REACH, Rules

PATCH = (128, 256)
_Tap = tuple[int, int, int]  # plane, dy, dx
_CAUSAL = ((0, -1), (-1, 0), (-1, -1), (-1, 1))  # west, north, north-west, north-east
_NEAREST, _NEAREST_IF_SMALL, _ECHOED = 16, 6, 4
_SHARE, _FEWEST, _MOST = 22, 1536, 8192  # one sample in so many is drawn, within these bounds
_ROOM_FOR_CLASSES = 12_000  # samples in a plane, below which more weights cost more than they save


def fit(planes: Array, layout: Layout, limits: tuple[int, int], threads: int = 1) -> Predictor:
    """`planes` is contiguous int16 or int32, with values within `limits`."""
    _, height, width = planes.shape
    if len(_sample_runs(height, width)):
        nearest, echoed = (_NEAREST, _ECHOED) if _is_roomy(planes) else (_NEAREST_IF_SMALL, 1)
        rules = _neighbourhoods(layout, nearest, echoed).copy()
        refit(planes, rules, range(len(planes)), threads)
    else:
        rules = _unfitted(planes)
    return Predictor(rules, PATCH, limits)


def refit(planes: Array, rules: Rules, chosen: Sequence[int], threads: int = 1) -> None:
    """Replaces the weights of some planes."""
    starts, shares = _sample_runs(*planes.shape[1:]), worth(threads, planes.size)
    if len(starts):
        parallel_map(
            lambda share: fit_weights(planes, starts, rules, chosen[share::shares], _is_roomy(planes)),
            range(shares),
            shares,
        )


def _is_roomy(planes: Array) -> bool:
    return planes[0].size >= _ROOM_FOR_CLASSES


@functools.lru_cache(maxsize=16)
def _neighbourhoods(layout: Layout, nearest: int, echoed: int) -> Rules:
    """Each plane's taps and activity pairs, without weights."""
    rules = Rules.empty(len(layout.positions))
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
        taps = taps[:4] + sorted(taps[4:], reverse=True)  # a plane's taps together, for rounding the weights
        rules.tap_counts[plane], rules.pair_counts[plane] = len(taps), len(pairs)
        rules.taps[plane, :, : len(taps)] = np.transpose([(plane - source, y, x) for source, y, x in taps])
        rules.pairs[plane, : len(pairs)] = [[taps.index(tap) for tap in pair] for pair in pairs]
    return rules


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
    rows, runs = height - 2 * REACH, (width - 2 * REACH) // RUN
    if min(rows, runs) <= 0 or rows * runs * RUN < 128:
        return np.zeros(0, np.int64)
    count = min(min(max(height * width // _SHARE, _FEWEST), _MOST) // RUN, rows * runs)
    index = np.arange(count)
    across = (index * GOLDEN % 1 * runs).astype(np.int64)
    return (REACH + index * rows // count) * width + REACH + across * RUN


def _unfitted(planes: Array) -> Rules:
    """For planes too small to learn from: the mean of the samples above and to the left."""
    rules = Rules.empty(len(planes))
    rules.tap_counts[:], rules.fractions[:], rules.starts[:] = 1, 1, planes[:, 0, 0]
    rules.taps[:, :, 0] = 0, -1, 0
    rules.weights[:, :, : FIRST_TAP + 1] = 1
    rules.weights[:, :, FAR_LEFT] = 0
    return rules
