"""The weights of one plane's predictor, by robust least squares on a sample of the plane."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscodec.mct.gram import add_gram, room_for
from mscodec.support import Array
from mscodec.support.jit import f32, i32, kernel, routine, summing, u
from mscodec.support.jit.vectors import convert, load, store

from .rules import ACROSS, BACK, CLASSES, DOWN, FIRST_TAP, Rules

RUN = 16  # consecutive samples drawn at a time
_CLASS_SHARES = (0.5, 0.85)  # of the samples, at or below each threshold
_NEVER = 1 << 30  # above any activity
_LEANING = 0.02  # the say of all samples in each class's weights, for a class that has few


class _Scratch(NamedTuple):
    samples: Array  # a row for each weight, then the sample itself
    activity: Array
    trust: Array
    errors: Array
    chosen: Array
    products: Array
    sums: Array  # of products: for each class, for all classes, and for the rough fit


def fit_weights(planes: Array, starts: Array, rules: Rules, chosen: Sequence[int], classify: bool) -> None:
    """Fills in the chosen planes' rules, learning from the runs at `starts`.

    Unless it is to `classify`, all samples are in the first class.
    """
    count, area, width = len(starts) * RUN, planes[0].size, planes.shape[2]
    taps = rules.taps.astype(np.int64)
    offsets = taps[:, DOWN] * width + taps[:, ACROSS] - taps[:, BACK] * area
    samples = np.empty((FIRST_TAP + rules.tap_counts.max() + 1, count), np.float32)
    rules.thresholds[list(chosen)] = _NEVER
    for plane in chosen:
        own = np.concatenate([(0, -1, -2), offsets[plane, : rules.tap_counts[plane]], (0,)]) + plane * area
        activity, trust, errors = np.zeros((3, count), np.float32)
        members, room = np.empty(count, np.int64), room_for(len(own), CLASSES + 2)
        scratch = _Scratch(samples[: len(own)], activity, trust, errors, members, *room)
        pairs, thresholds = rules.pairs[plane, : rules.pair_counts[plane]], rules.thresholds[plane]
        fraction, mean = _fit(
            planes.reshape(-1), starts, own, pairs, classify, scratch, thresholds, rules.weights[plane]
        )
        rules.fractions[plane], rules.starts[plane] = fraction, round(mean)


@kernel
def _fit(
    planes: Array, starts: Array, offsets: Array, pairs: Array, classify: bool, scratch: _Scratch,
    thresholds: Array, weights: Array,
) -> tuple[int, float]:  # fmt: skip
    """Fills the thresholds and the weights; returns the weights' fraction bits, and the plane's mean."""
    samples, activity, trust, errors, chosen, products, sums = scratch
    size, total, rough = len(samples) - 1, sums[CLASSES], sums[CLASSES + 1]
    mean = _draw(planes, starts, offsets, pairs, samples, activity, trust)

    # Bits grow with the logarithm of an error, not its square. So a first, rough fit finds the
    # samples that nothing predicts, and the real one gives them little say.
    for i in range(len(chosen) // 4):
        chosen[i] = 4 * i
    add_gram(samples, chosen[: len(chosen) // 4], trust, products, rough)
    _solve(rough, size)
    typical = _distrust(samples, rough[size, :size], errors, trust)

    for k in range(CLASSES - 1 if classify else 0):
        thresholds[k] = _quantile(activity, _CLASS_SHARES[k])
    for k in range(CLASSES):
        members = 0
        for i in range(len(activity)):
            chosen[u(members)] = i
            members += (activity[u(i)] > thresholds[0]) + (activity[u(i)] > thresholds[1]) == k
        add_gram(samples, chosen[:members], trust, products, sums[k])
        _add(total, sums[k], 1.0)

    # The further the samples lie from the one above, beside the error, the finer the weights must be.
    spread = math.sqrt(total[size, size] / total[0, 0])
    for tap in range(1, size):
        spread += abs(total[0, tap]) / total[0, 0] / (size - 1)
    fraction = min(int(math.log2(spread / typical + 1)) + 7, 12)
    for k in range(CLASSES):
        _add(sums[k], total, _LEANING)
        _solve(sums[k], size)
        _round(sums[k, size, :size], total[0], mean, fraction, weights[k])
    return fraction, mean


@routine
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
        reference = convert(load(planes, above, RUN), np.int32)
        for tap in range(len(offsets)):
            values = convert(load(planes, starts[run] + offsets[tap], RUN), np.int32)
            store(samples[tap], run * RUN, values - reference)
        mean += planes[u(above)] / len(starts)
    for pair in range(len(pairs)):
        one, other = samples[FIRST_TAP + pairs[pair, 0]], samples[FIRST_TAP + pairs[pair, 1]]
        for i in range(len(activity)):
            activity[u(i)] += abs(one[u(i)] - other[u(i)])
    floor = f32(1 + 0.1 * _mean(activity))
    for i in range(len(activity)):
        samples[0, u(i)] = 1
        samples[FIRST_TAP, u(i)] = planes[u(starts[u(i // RUN)] + offsets[FIRST_TAP] + i % RUN)] - mean
        trust[u(i)] = f32(1) / np.sqrt(activity[u(i)] + floor)
    return mean


@routine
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


@summing
def _mean(values: Array) -> float:
    """Of the magnitudes."""
    total = 0.0
    for i in range(len(values)):
        total += abs(values[u(i)])
    return total / len(values)


@routine
def _quantile(values: Array, share: float) -> int:
    """Finds by bisection the least whole number such that more than a `share` of the values do not exceed
    it.
    """
    low, high = -1, 1 << 24
    while high - low > 1:
        middle, within = (low + high) // 2, i32(0)
        for i in range(len(values)):
            within = i32(within + (values[u(i)] <= f32(middle)))
        low, high = (low, middle) if within > int(share * len(values)) else (middle, high)
    return high


@routine
def _add(target: Array, source: Array, factor: float) -> None:
    for i in range(len(target)):
        for j in range(len(target)):
            target[u(i), u(j)] += factor * source[u(i), u(j)]


@summing
def _solve(sums: Array, size: int) -> None:
    """Least squares by Cholesky's method, in place. The target's row, `size`, becomes the solution."""
    for i in range(size):  # above the sums' own rounding, and above zero for taps that never vary
        sums[i, i] = sums[i, i] * (1 + 1e-6) + (0.01 * sums[0, 0] if i else 0)
    for j in range(size):
        for i in range(j, size + 1):
            rest = sums[i, j]
            for k in range(j):
                rest -= sums[u(i), u(k)] * sums[u(j), u(k)]
            sums[i, j] = math.sqrt(max(rest, 1e-6 * sums[j, j])) if i == j else rest / sums[j, j]
    solution = sums[size]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            solution[j] -= sums[k, j] * solution[k]
        solution[j] /= sums[j, j]
        if not abs(solution[j]) < 1e9:  # any weights are lossless
            solution[j] = 0


@routine
def _round(weights: Array, sums: Array, mean: float, fraction: int, whole: Array) -> None:
    """From weights for `_draw`'s differences, whose `sums` are given, to integers for the samples themselves.

    Running sums are rounded, so that neighbouring taps' errors cancel; the bias takes up what remains.
    """
    one = 1 << fraction
    bias = (weights[0] - weights[FIRST_TAP] * mean + 0.5) * one
    weights[FIRST_TAP] += 1
    for tap in range(1, len(weights)):
        weights[FIRST_TAP] -= weights[tap] if tap != FIRST_TAP else 0
    owed = 0.0
    for tap in range(1, len(weights)):
        scaled = min(max(weights[tap], -64), 64) * one
        whole[tap] = np.rint(owed + scaled)
        owed += scaled - whole[tap]
        bias += (scaled - whole[tap]) * (sums[tap] / sums[0] + mean)
    whole[0] = np.rint(min(max(bias, -(2**30)), 2**30))
