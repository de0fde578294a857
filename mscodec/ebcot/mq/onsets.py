"""When each sample of a block will become significant, and what its neighbours look like until then.

The decoder must learn a block bit by bit, but the encoder knows it whole. So it can work out
beforehand each sample's *onset*, the pass in which its first one bit is coded. A context is then a
function of time alone, and the passes become loops over bytes with no dependence between samples,
which run as vector instructions. Beyond T.800: this only reorganises D.3, and `plain` checks it.

Time is the pass number plus two, so that bit-plane k from the top has the times 3k, 3k + 1, 3k + 2.

Samples are stored in scan order (D.1): four to a column, a stripe's columns side by side, and one
empty column after each stripe. West and east are therefore 4 places away. All per-sample values
are rows of one byte array at fixed offsets, which lets the compiler see that they never overlap.
"""

from mscodec.support import Array
from mscodec.support.geometry import HH, HL
from mscodec.support.jit import f32, i32, inline, routine, u
from mscodec.support.jit.intrinsics import (
    float_bits,
    least,
    load_word,
    most,
    pick,
    plus,
    select,
    top_bits,
    trailing_zeros,
)

from .contexts import CLEANUP, FIRST_SIGN

MAX_SPAN = 5120  # samples and empty columns of the narrowest full block, 4 x 1024
_MAX_STRIDE = 4 * 1025
_ROW_LENGTH = MAX_SPAN + 2 * _MAX_STRIDE + 56  # a stripe of margin either side, and whole cache lines
_ROW_COUNT = 21
WORK_SIZE = _ROW_COUNT * _ROW_LENGTH
(
    ROW,  # 0 to 3 within the stripe; ABSENT where there is no sample
    ONSET,
    NEGATIVE,
    NORTH,  # the onsets and signs above and below, which may lie in another stripe
    SOUTH,
    NORTH_NEGATIVE,
    SOUTH_NEGATIVE,
    SIGN_SYMBOL,  # 2 * context + bit, as coded at the onset
    LONELY_UNTIL,  # the first time at which the sample keeps its column out of run-length mode
    COLUMN_LONELY_UNTIL,
    DIGITS,  # eight bit-planes of the magnitudes
    TIED,
    ACTIVITY,  # for the quantiser
    *_CONTEXT_ROWS,
) = range(_MAX_STRIDE + 28, WORK_SIZE, _ROW_LENGTH)
# The time from which the significance context is at least 1, 2, ... 8; it never falls.
FROM_1, FROM_2, FROM_3, FROM_4, FROM_5, FROM_6, FROM_7, FROM_8 = _CONTEXT_ROWS[:8]
ABSENT, NEVER = 4, 126


@inline
def scan_shape(width: int, height: int) -> tuple[int, int]:
    """The distance between stripes, and the length of the whole scan."""
    stride = 4 * (width + 1)
    return stride, stride * ((height + 3) // 4)


@routine
def mark_rows(work: Array, width: int, height: int) -> None:
    """The first step for any block: fills ROW."""
    stride, span = scan_shape(width, height)
    for i in range(span):
        work[u(ROW + i)] = i & 3
    for end in range(stride, span + 1, stride):
        for i in range(end - 4, end):
            work[u(ROW + i)] = ABSENT
    for row in range(height - 4 * (span // stride - 1), 4):
        for i in range(span - stride + row, span, 4):
            work[u(ROW + i)] = ABSENT


@routine
def look_up_and_down(
    work: Array, source: int, north: int, south: int, stride: int, span: int, outside: int
) -> None:
    """Copies each sample's vertical neighbours beside it; beyond the block they read as `outside`."""
    for i in range(stride + 4):
        work[u(source - stride - 4 + i)] = work[u(source + span + i)] = outside
    for i in range(span):
        row, here = work[u(ROW + i)], source + i
        above = pick(row == 0, work[u(here - stride + 3)], work[u(here - 1)])
        work[u(north + i)] = pick(row == ABSENT, outside, above)
    for i in range(span):
        row, here = work[u(ROW + i)], source + i
        beneath = pick(row == 3, work[u(here + stride - 3)], work[u(here + 1)])
        work[u(south + i)] = pick(row == ABSENT, outside, beneath)
    for i in range(4):
        work[u(north - 1 - i)] = work[u(south - 1 - i)] = outside


@routine
def prepare(work: Array, values: Array, stride: int, span: int, planes: int, orientation: int) -> None:
    """Fills `work` from a block's 2 * magnitude + sign, in scan order."""
    # To begin with, every sample waits for the cleanup pass of its highest one bit.
    for i in range(span):
        top = i32(float_bits(f32(values[u(i)] & ~(values[u(i)] >> 1))) >> 23) - 127
        work[u(ONSET + i)] = 3 * (planes - top) + CLEANUP if top > 0 else NEVER
        work[u(NEGATIVE + i)] = values[u(i)] & 1
    look_up_and_down(work, ONSET, NORTH, SOUTH, stride, span, NEVER)
    _find_propagated(work, stride, span)
    look_up_and_down(work, ONSET, NORTH, SOUTH, stride, span, NEVER)
    look_up_and_down(work, NEGATIVE, NORTH_NEGATIVE, SOUTH_NEGATIVE, stride, span, 0)
    _time_contexts(work, span, orientation)
    _code_signs(work, span)


@routine
def _find_propagated(work: Array, stride: int, span: int) -> None:
    """Moves to the propagation pass (D.3.1) the onsets of samples that a neighbour precedes."""
    # A neighbour from a higher bit-plane decides at once.
    for i in range(span):
        earliest = least(work[u(ONSET + i - 4)], work[u(ONSET + i + 4)])
        for side in (-4, 0, 4):
            earliest = least(earliest, least(work[u(NORTH + i + side)], work[u(SOUTH + i + side)]))
        onset = work[u(ONSET + i)]
        work[u(DIGITS + i)] = pick((earliest < onset) & (onset != NEVER), onset - CLEANUP, onset)
        work[u(TIED + i)] = pick((earliest == onset) & (onset != NEVER), 0x80, 0)
    for i in range(span):
        work[u(ONSET + i)] = work[u(DIGITS + i)]
    for i in range(64):
        work[u(TIED + span + i)] = 0

    # A neighbour in the same plane counts only if it is propagated itself, and earlier in the scan.
    # That chain is the one serial step, so it visits the tied samples alone.
    for start in range(0, span, 64):
        tied = 0
        for part in range(8):
            tied |= top_bits(load_word(work, TIED + start + 8 * part)) << (8 * part)
        while tied:
            i = start + trailing_zeros(tied)
            tied &= tied - 1
            here = ONSET + i
            above = here - select(i & 3 == 0, stride - 3, 1)
            diagonal = select(i & 3 == 0, above + 4, here)  # north-east comes first only across stripes,
            beneath = select(i & 3 == 3, here, here - 3)  # and south-west only within one
            earliest = least(least(work[u(here - 4)], work[u(beneath)]), work[u(diagonal)])
            earliest = least(earliest, least(work[u(above)], work[u(above - 4)]))
            work[u(here)] = least(earliest, work[u(here)])


@inline
def _seen(work: Array, i: int) -> tuple[int, int, int, int]:
    """From when a sample sees its west, east, north and south neighbours as significant.

    One that comes later in the scan shows only from the pass after its onset.
    """
    return (
        work[u(ONSET + i - 4)],
        plus(work[u(ONSET + i + 4)], 1),
        work[u(NORTH + i)],
        plus(work[u(SOUTH + i)], 1),
    )


@routine
def _time_contexts(work: Array, span: int, orientation: int) -> None:
    """Table D.1 read backwards: `h2` is the time from which two horizontal neighbours show, and so on."""
    for i in range(span):
        row = work[u(ROW + i)]
        west, east, north, south = _seen(work, i)
        north_west, north_east = work[u(NORTH + i - 4)], plus(work[u(NORTH + i + 4)], row != 0)
        south_west, south_east = plus(work[u(SOUTH + i - 4)], row == 3), plus(work[u(SOUTH + i + 4)], 1)
        upper1, upper2 = least(north_west, north_east), most(north_west, north_east)
        lower1, lower2 = least(south_west, south_east), most(south_west, south_east)
        d1, middle1, middle2 = least(upper1, lower1), most(upper1, lower1), least(upper2, lower2)
        d2, d3 = least(middle1, middle2), most(middle1, middle2)
        h1, h2, v1, v2 = least(west, east), most(west, east), least(north, south), most(north, south)
        hv1, hv2 = least(h1, v1), least(most(h1, v1), least(h2, v2))

        # Run-length mode is decided before the column's own samples are coded.
        outside = least(least(h1, d1), least(south, pick(row == 0, north, NEVER)))
        work[u(LONELY_UNTIL + i)] = pick(row == ABSENT, 0, least(outside, plus(work[u(ONSET + i)], 1)))

        turned, diagonal = orientation == HL, orientation == HH
        h1, h2, v1, v2 = (
            pick(turned, v1, h1),
            pick(turned, v2, h2),
            pick(turned, h1, v1),
            pick(turned, h2, v2),
        )
        work[u(FROM_1 + i)] = least(hv1, d1)
        work[u(FROM_2 + i)] = pick(diagonal, least(d1, hv2), least(hv1, d2))
        work[u(FROM_3 + i)] = pick(diagonal, d1, hv1)
        work[u(FROM_4 + i)] = pick(diagonal, least(d2, most(d1, hv1)), least(h1, v2))
        work[u(FROM_5 + i)] = pick(diagonal, least(d2, most(d1, hv2)), h1)
        work[u(FROM_6 + i)] = pick(diagonal, d2, least(h2, most(h1, least(v1, d1))))
        work[u(FROM_7 + i)] = pick(diagonal, least(d3, most(d2, hv1)), least(h2, most(h1, v1)))
        work[u(FROM_8 + i)] = pick(diagonal, d3, h2)
    for i in range(span):  # only each column's first sample is read back
        upper = least(work[u(LONELY_UNTIL + i)], work[u(LONELY_UNTIL + i + 1)])
        lower = least(work[u(LONELY_UNTIL + i + 2)], work[u(LONELY_UNTIL + i + 3)])
        work[u(COLUMN_LONELY_UNTIL + i)] = least(upper, lower)


@inline
def _vote(seen: int, onset: int, negative: int) -> int:
    """A neighbour's sign plus one: 0 if negative, 2 if positive, 1 if it does not show yet."""
    return pick(seen <= onset, pick(negative != 0, 0, 2), 1)


@routine
def _code_signs(work: Array, span: int) -> None:
    """Tables D.2 and D.3 at each sample's onset. `h` and `v` are the summed signs, plus two."""
    for i in range(span):
        onset = work[u(ONSET + i)]
        west, east, north, south = _seen(work, i)
        h = plus(_vote(west, onset, work[u(NEGATIVE + i - 4)]), _vote(east, onset, work[u(NEGATIVE + i + 4)]))
        v = plus(
            _vote(north, onset, work[u(NORTH_NEGATIVE + i)]), _vote(south, onset, work[u(SOUTH_NEGATIVE + i)])
        )
        flip = pick(h == 2, v < 2, h < 2)
        v = pick(flip, 4 - v, v)  # as if all signs were reversed
        offset = plus(pick(h == 2, 0, 3), pick(v < 2, -1, v > 2))
        label = plus(FIRST_SIGN, offset)
        work[u(SIGN_SYMBOL + i)] = plus(plus(label, label), work[u(NEGATIVE + i)] ^ flip)
