"""The slow and sure way to a quantiser step: code everything, measure, and move.

A size or a PSNR may jump past its target as the step changes: in a small image, or where many
coefficients are equal. MQ blocks are then truncated, but an HT block is a single pass. Instead we
keep the finer step and *shave* the coefficients, each by a different share of one amount. As that
amount grows they fall to the next integer one at a time, so the jump becomes a slope.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from mscodec.codestream.coded import CodedImage
from mscodec.codestream.tier1 import BlockCoder

_ROUNDS = 30
_LONGEST_MOVE, _FINEST_MOVE = 1.5, 1e-3  # of the step's logarithm
_BRACKET_PARTS = 8  # secants creep along a cliff, so each try keeps one such part from the bracket's ends
_FINEST_SHAVE_MOVE = 1e-5  # a step has only 11 bits in the file, but a shave can tell all samples apart
_FIRST_SHAVE, _SHAVE_SLOPE = 0.05, 0.02  # in steps; and its effect, against that of the step


class Try(NamedTuple):
    blocks: CodedImage
    surplus: float
    at: float  # the logarithm of the step, or of the shave


def search(
    coder: BlockCoder, step: float, slope: float, surplus: Callable[[CodedImage], float], tolerance: float,
    at_most: bool = False,
) -> Try:  # fmt: skip
    """Looks for the step at which `surplus` is zero within `tolerance`.

    The surplus falls by about `slope` when the step grows e-fold. If it jumps past zero, the nearest
    try above is returned, or with `at_most` the nearest below; if it never gets there, the last one.
    """

    def with_step(step: float) -> CodedImage:
        return coder.encode([step] * coder.subband_count)

    above, below = _bracket(with_step, step, slope, surplus, tolerance)
    if coder.can_shave and above and below and above is not below:
        steps = above.blocks.steps

        def with_shave(shave: float) -> CodedImage:
            coder.shave = shave
            return coder.encode(steps)

        over, under = _bracket(with_shave, _FIRST_SHAVE, slope * _SHAVE_SLOPE, surplus, tolerance)
        above = min(above, over or above, key=lambda shaved: shaved.surplus)
        below = max(below, under or below, key=lambda shaved: shaved.surplus)
    found = (below or above) if at_most else (above or below)
    assert found
    return found


def _bracket(
    code: Callable[[float], CodedImage], start: float, slope: float, surplus: Callable[[CodedImage], float],
    tolerance: float,
) -> tuple[Try | None, Try | None]:  # fmt: skip
    """Returns the last try whose surplus was above zero and the last one below. Either may be None.

    A try that lands within the tolerance is returned as both.
    """
    at, finer, coarser = math.log(start), -math.inf, math.inf  # the last two bracket the answer
    above: Try | None = None
    below: Try | None = None
    previous: Try | None = None
    for _ in range(_ROUNDS):
        blocks = code(math.exp(at))
        latest = Try(blocks, surplus(blocks), at)
        nothing_to_drop = latest.surplus > 0 and not blocks.everything.any()
        if abs(latest.surplus) <= tolerance or nothing_to_drop:
            return latest, latest
        if latest.surplus > 0:
            finer, above = at, latest
        else:
            coarser, below = at, latest
        at_finest_step = (
            previous and not above and blocks.quantisation.steps == previous.blocks.quantisation.steps
        )
        if blocks.shave:
            is_stuck = coarser - finer < _FINEST_SHAVE_MOVE
        else:
            is_stuck = bool(at_finest_step) or coarser - finer < _FINEST_MOVE
        if is_stuck:
            break
        if previous and (secant := (previous.surplus - latest.surplus) / (at - previous.at)) > 0:
            slope = secant
        previous = latest
        at += max(-_LONGEST_MOVE, min(latest.surplus / slope, _LONGEST_MOVE))
        margin = (coarser - finer) / _BRACKET_PARTS if coarser - finer < math.inf else 0
        at = min(max(at, finer + margin), coarser - margin)
    return above, below
