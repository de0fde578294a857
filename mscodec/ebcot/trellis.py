"""Trellis-coded quantisation: a finer quantiser than the step, for no more bits.

There are two quantisers. The *whole* one has the values 0, 0.94, 2, 3, ... steps, and the *half* one has
0, 0.63, 1.5, 2.5, ... An index does not say which of them it belongs to. That follows from a state,
which is 0 at the start of a subband's row, and which each index moves on by its parity. The encoder
chooses a whole row of indices together, so that most coefficients meet the quantiser that suits them.

The block coder codes the indices as it does any others. Only our record says what they mean, so the
codestream stays within Part 1.
"""

import math

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import f32, fused, i32, inline, kernel, u
from mscodec.support.jit.vectors import lane, load, mask_bits, minimum, shuffler, splat, where
from mscodec.support.threads import parallel_map

_STATES = 8
_ERROR_PER_BIT = 0.08  # the squared error, in steps, for which the encoder will spend one bit
_FIRST_THRESHOLD = 0.6  # in steps; the first guess keeps what is above it
_LEAST = 0.5  # in steps; a row ends with the last coefficient above this
_LARGEST = 2**27  # index, so that eight of them can be added up
_ROUNDS = 2
_CONTEXTS, _MAGNITUDES = 16, 32  # of the model that prices an index; larger magnitudes share the last entry

# Ungerboeck's code, as the state after each state for an even and an odd index. Odd states use the half
# quantiser, and lead to the states from 4 up.
_AFTER = np.array([[0, 5, 1, 4, 2, 7, 3, 6], [2, 7, 3, 6, 0, 5, 1, 4]])
_BEFORE = np.argsort(_AFTER)
_before_even, _before_odd = (shuffler(states.tolist()) for states in _BEFORE)
_ALL_STATES = np.arange(_STATES, dtype=np.int32)


@inline
def _in_steps(value: float, scale: float) -> float:
    magnitude = abs(value) * scale
    return magnitude if magnitude < f32(_LARGEST) else f32(_LARGEST)


@inline
def _value(index: int, is_half: int) -> float:
    """In steps. Each first value lies at the mean of the coefficients that come to it."""
    if index == 1:
        return f32(5 / 8) if is_half else f32(15 / 16)
    return max(f32(index) - f32(0.5) * f32(is_half), f32(0))


@inline
def _end_of_those_above(row: Array, threshold: float) -> int:
    """At low rates most rows are zero, or end in zeros, which need no work."""
    end = i32(0)
    for x in range(len(row)):
        end = max(end, i32(x + 1) if abs(row[u(x)]) > threshold else i32(0))
    return end


def quantise(buffer: Array, areas: Array, steps: Array, out: Array, threads: int) -> None:
    """Chooses the indices of some subbands, and writes them times their step to the same places of `out`.

    An area is a subband's start and pitch in the buffer, and its rows and columns.
    """

    def work(index: int) -> None:
        start, pitch, rows, columns = areas[index].tolist()
        magnitudes = np.zeros((rows + 2, columns + 2), np.int32)  # with a border, for the contexts
        contexts, prices = np.empty((rows, columns), np.uint8), np.empty((_CONTEXTS, _MAGNITUDES), np.float32)
        candidates, decisions = np.empty((columns, 4), np.int32), np.empty(columns, np.uint8)
        step = f32(steps[index])
        _quantise(
            buffer[start:], pitch, step, magnitudes, prices, contexts, candidates, decisions, out[start:]
        )

    parallel_map(work, range(len(areas)), threads)


@kernel
def dequantise(planes: Array, x0: int, y0: int, x1: int, y1: int, step: float) -> None:
    """Turns the indices of one subband, which are given times `step`, into their values."""
    scale = f32(1 / step)
    for plane in range(len(planes)):
        for y in range(y0, y1):
            row, state = planes[plane, y, x0:x1], 0
            for x in range(_end_of_those_above(row, f32(0))):
                index = i32(_in_steps(row[u(x)], scale) + f32(0.5))
                row[u(x)] = math.copysign(_value(index, state & 1) * f32(step), row[u(x)])
                state = _AFTER[u(index & 1), u(state)]


@kernel
def _quantise(
    values: Array, pitch: int, step: float, magnitudes: Array, prices: Array,
    contexts: Array, candidates: Array, decisions: Array, out: Array,
) -> None:  # fmt: skip
    """What an index costs depends on its neighbours, so each round takes those from the round before."""
    (rows, columns), scale = contexts.shape, f32(1) / step
    largest = i32(0)
    for y in range(rows):
        row, chosen = values[y * pitch :], magnitudes[y + 1, 1:]
        for x in range(columns):
            chosen[u(x)] = i32(_in_steps(row[u(x)], scale) + f32(1 - _FIRST_THRESHOLD))
            largest = max(largest, chosen[u(x)])
    for _ in range(_ROUNDS if largest else 0):
        _learn_prices(magnitudes, contexts, prices)
        for y in range(rows):
            row = values[y * pitch : y * pitch + columns]
            row = row[: _end_of_those_above(row, f32(_LEAST) * step)]
            _choose_row(row, scale, contexts[y], prices, candidates, decisions, magnitudes[y + 1, 1:])
    for y in range(rows):
        row, chosen, target = values[y * pitch :], magnitudes[y + 1, 1:], out[y * pitch :]
        for x in range(columns):
            target[u(x)] = math.copysign(f32(chosen[u(x)]) * step, row[u(x)])


@fused
def _learn_prices(magnitudes: Array, contexts: Array, prices: Array) -> None:
    """A context is the sum of the eight neighbours. A price is the bits of an index there, as an error."""
    for context in range(_CONTEXTS):
        for magnitude in range(_MAGNITUDES):
            prices[context, magnitude] = 0.5 / (1 + magnitude) ** 2  # a count for what has not been seen
    for y in range(len(contexts)):
        above, row, below, own = magnitudes[y], magnitudes[y + 1], magnitudes[y + 2], contexts[y]
        for x in range(len(own)):
            around = row[u(x)] + row[u(x + 2)] + above[u(x)] + above[u(x + 1)] + above[u(x + 2)]
            around += below[u(x)] + below[u(x + 1)] + below[u(x + 2)]
            own[u(x)] = min(around, 8 + (around >> 2), _CONTEXTS - 1)
        end = max(_end_of_those_above(own, 0), _end_of_those_above(row[1:], 0))
        prices[0, 0] += len(own) - end
        for x in range(end):
            prices[u(own[u(x)]), u(min(row[u(x + 1)], _MAGNITUDES - 1))] += 1
    for context in range(_CONTEXTS):
        total = f32(0)
        for magnitude in range(_MAGNITUDES):
            total += prices[context, magnitude]
        for magnitude in range(_MAGNITUDES):
            bits = math.log2(total / prices[context, magnitude]) + (magnitude > 0)  # with the sign's
            prices[context, magnitude] = _ERROR_PER_BIT * bits


@inline
def _cost(value: float, index: int, is_half: int, prices: Array, context: int) -> float:
    error = value - _value(index, is_half)
    return error * error + prices[u(context), u(min(index, _MAGNITUDES - 1))]


@inline
def _offers(value: float, is_half: int, prices: Array, context: int) -> tuple[int, float, int, float]:
    """One quantiser's best even index and its cost, then its best odd one and its cost."""
    below = i32(value + f32(0.5) * f32(is_half))
    even, odd = (below + 1) & ~1, below | 1
    even_cost, zero_cost = (
        _cost(value, even, is_half, prices, context),
        _cost(value, 0, is_half, prices, context),
    )
    even = 0 if zero_cost < even_cost else even
    return even, min(even_cost, zero_cost), odd, _cost(value, odd, is_half, prices, context)


@fused
def _choose_row(
    row: Array,
    scale: float,
    contexts: Array,
    prices: Array,
    candidates: Array,
    decisions: Array,
    chosen: Array,
) -> None:
    """Viterbi's algorithm: finds the cheapest way into each state, and then follows the best one back."""
    costs = where(load(_ALL_STATES, 0, _STATES) == 0, splat(f32(0), _STATES), f32(1e30))
    is_half = load(_ALL_STATES, 0, _STATES) >= _STATES // 2
    for x in range(len(row)):
        value, context = _in_steps(row[u(x)], scale), contexts[u(x)]
        candidates[u(x), 0], whole_even, candidates[u(x), 1], whole_odd = _offers(value, 0, prices, context)
        candidates[u(x), 2], half_even, candidates[u(x), 3], half_odd = _offers(value, 1, prices, context)
        by_even = _before_even(costs, costs) + where(is_half, splat(half_even, _STATES), whole_even)
        by_odd = _before_odd(costs, costs) + where(is_half, splat(half_odd, _STATES), whole_odd)
        decisions[u(x)] = mask_bits(by_odd < by_even)
        costs = minimum(by_even, by_odd) - min(whole_even, whole_odd)  # which keeps the sums small

    state = 0
    for other in range(_STATES):
        state = other if lane(costs, other) < lane(costs, state) else state
    for x in range(len(row) - 1, -1, -1):
        parity = (decisions[u(x)] >> state) & 1
        chosen[u(x)] = candidates[u(x), u(2 * (state >> 2) + parity)]
        state = _BEFORE[u(parity), u(state)]
