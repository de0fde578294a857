"""The decoder's last step in a row, where each sample waits for the two to its left:

    sample[x] = (sum[x] + left_weight[x] * sample[x - 1] + far_weight[x] * sample[x - 2]) >> fraction

`sum` holds the residual and all other neighbours. Taken one at a time, these samples would cost more
than the rest of the prediction. So the row is guessed by a faster way, as if nothing had to be clamped or
wrapped. The guesses are then checked, and the stretches where that was wrong are done again.
"""

from mscodec.support import Array
from mscodec.support.jit import i32, i64, inline, routine, u
from mscodec.support.jit.intrinsics import trailing_zeros
from mscodec.support.jit.vectors import Vector, load, mask_bits, maximum, minimum, shuffler, splat, store

LANES = 32  # rows are worked on in whole vectors, which may run past their end
MAX_WIDTH = 512
_LINE = MAX_WIDTH + 16
# The rows of the scratch space.
RESIDUALS, SUMS, LEFT_WEIGHTS, FAR_WEIGHTS, _GUESSES, SCRATCH_SIZE = range(0, 6 * _LINE, _LINE)
_MOST_SWEEPS = 12  # about as slow as taking the samples one at a time
_ONE_BACK, _TWO_BACK = (shuffler(range(LANES - back, 2 * LANES - back)) for back in (1, 2))


@routine
def guess_all_at_once(scratch: Array, width: int, start: int, fraction: int) -> bool:
    """Applies the formula to the whole row, again and again. Returns whether it came to rest.

    The first guesses are those for the row above. In a mosaic the two weights are small, since other
    planes lie nearer, so errors fade within a few sweeps. Only the solution is left unchanged by the
    formula. `start` stands in for the samples before the row.
    """
    for _ in range(_MOST_SWEEPS):
        old_before = better_before = splat(i32(start), LANES)
        changed = 0
        for x in range(0, width, LANES):
            old = load(scratch, _GUESSES + x, LANES)
            better = _totals(scratch, x, old_before, old) >> fraction
            best = _totals(scratch, x, better_before, better) >> fraction  # a second time, for the same loads
            store(scratch, _GUESSES + x, best)
            within_row = (1 << min(width - x, LANES)) - 1
            changed |= mask_bits(best != better) & within_row
            old_before, better_before = old, better
        if not changed:
            return True
    return False


@routine
def guess_one_at_a_time(scratch: Array, width: int, start: int, fraction: int) -> None:
    """The same guesses, whatever the weights."""
    left = far = i32(start)
    for x in range(width):
        left, far = i32(_total(scratch, x, left, far) >> (fraction & 31)), left
        scratch[u(_GUESSES + x)] = left


@routine
def finish_row(
    held: Array, here: int, width: int, fraction: int, low: int, high: int, scratch: Array
) -> None:
    """Puts the samples into `held`: the guesses, mended where a clamp or a wrap was due."""
    on_course = True  # whether the two samples before are as guessed
    for x in range(0, width, LANES):
        guesses = load(scratch, _GUESSES + x, LANES)
        predictions = guesses - load(scratch, RESIDUALS + x, LANES)
        outside = mask_bits((minimum(guesses, predictions) < low) | (maximum(guesses, predictions) > high))
        store(held, here + x, guesses)
        if outside or not on_course:
            first = x + trailing_zeros(outside) if on_course else x
            last = min(x + LANES, width) - 1
            _redo(held, here, first, last + 1, fraction, low, high, scratch)
            on_course = held[here + last] == scratch[_GUESSES + last]
            on_course &= held[here + last - 1] == scratch[_GUESSES + last - 1]


@inline
def _redo(
    held: Array, here: int, first: int, stop: int, fraction: int, low: int, high: int, scratch: Array
) -> None:
    """The whole rule, a sample at a time."""
    left, far = i32(held[here + first - 1]), i32(held[here + first - 2])
    for x in range(first, stop):
        residual = i64(scratch[u(RESIDUALS + x)])
        prediction = i64(i32(_total(scratch, x, left, far) - (residual << fraction))) >> fraction
        left, far = i32(sample(residual, min(max(prediction, low), high), low)), left
        held[u(here + x)] = left


@inline
def sample(residual: int, prediction: int, low: int) -> int:
    """Residuals wrap at 16 bits, which all decoders read."""
    return ((residual + prediction - low) & 0xFFFF) + low


@inline
def _total(scratch: Array, x: int, left: int, far: int) -> int:
    known = i32(scratch[u(SUMS + x)] + scratch[u(FAR_WEIGHTS + x)] * far)
    return i32(known + i32(scratch[u(LEFT_WEIGHTS + x)] * left))


@inline
def _totals(scratch: Array, x: int, before: Vector, samples: Vector) -> Vector:
    """`_total` for a vector of samples, given the vector before it."""
    lefts = load(scratch, LEFT_WEIGHTS + x, LANES) * _ONE_BACK(before, samples)
    fars = load(scratch, FAR_WEIGHTS + x, LANES) * _TWO_BACK(before, samples)
    return load(scratch, SUMS + x, LANES) + lefts + fars
