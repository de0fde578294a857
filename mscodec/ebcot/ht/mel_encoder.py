"""The MEL stream (T.814 F.3): an adaptive run-length code for symbols that are mostly zero.

A quad with no significant neighbour has a symbol: whether it is significant itself. Only the ones
are visited here, and the zeros between them are counted in a mask.
"""

import numpy as np

from mscodec.support import Array
from mscodec.support.jit import inline, routine, u
from mscodec.support.jit.intrinsics import count_ones
from mscodec.support.jit.vectors import load, mask_bits

from .code_tables import MEL_EXPONENTS
from .gathering import Grid
from .modelling import ABSENT, CONTEXT_SHIFT, FIRST_ROW, Quads

_RUN_BITS = np.array(MEL_EXPONENTS)
_LAST_STATE = len(_RUN_BITS) - 1
_HAS_CONTEXT = 1 << CONTEXT_SHIFT  # the least situation that has one
_QUADS = 32  # in a vector


@routine
def list_runs(quads: Quads, grid: Grid, runs: Array) -> int:
    """Notes how many zeros come before each one, and after the last; returns the number of ones."""
    situations, _, residuals = quads
    ones = runs[0] = 0
    for q in range(grid.across):
        situation = situations[u(q)] - FIRST_ROW
        if situation < _HAS_CONTEXT:
            ones = _note(situation != 0, runs, ones)
        smaller = min(residuals[u(q & ~1)], residuals[u(q)])
        if q & 1 and smaller:  # both of a pair have a residual (7.3.6)
            ones = _note(smaller > 2, runs, ones)

    for q in range(grid.pitch, grid.total, _QUADS):
        some = load(situations, q, _QUADS)
        in_block = (1 << min(grid.total - q, _QUADS)) - 1
        zero_bits = mask_bits(some == 0) & in_block
        one_bits = mask_bits((some > ABSENT) & (some < _HAS_CONTEXT)) & in_block
        while one_bits:
            before = (one_bits - 1) & ~one_bits
            runs[u(ones)] += count_ones(zero_bits & before)
            ones = _note(True, runs, ones)
            zero_bits, one_bits = zero_bits & ~before, one_bits & (one_bits - 1)
        runs[u(ones)] += count_ones(zero_bits)
    return ones


@inline
def _note(symbol: bool, runs: Array, ones: int) -> int:
    if symbol:
        runs[u(ones + 1)] = 0
        return ones + 1
    runs[u(ones)] += 1
    return ones


@routine
def write_runs(runs: Array, ones: int, out: Array, end: int) -> tuple[int, int, int]:
    """Appends the runs' codes as whole bytes.

    Returns where they end, the unfinished byte, and how many of that byte's bits are still unused.
    """
    state = pending = count = 0
    room = 8  # of the next byte
    for index in range(ones + 1):
        zeros = runs[u(index)]
        while zeros >= 0:
            run_bits = _RUN_BITS[u(state)]
            is_last = index == ones
            if zeros >> run_bits or (is_last and zeros):  # a full run, which the last may pretend to be
                pending, count = pending << 1 | 1, count + 1
                zeros, state = zeros - (1 << run_bits), min(state + 1, _LAST_STATE)
            elif is_last:
                break
            else:  # a zero bit, and the length of the run that a one cuts short
                pending, count = pending << (1 + run_bits) | zeros, count + 1 + run_bits
                zeros, state = -1, max(state - 1, 0)
            if count >= room:
                count -= room
                out[u(end)] = byte = pending >> count
                pending, end = pending & ((1 << count) - 1), end + 1
                room = 7 if byte == 0xFF else 8
    return end, pending << (room - count), room - count
