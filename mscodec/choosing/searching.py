"""The slow and sure way to a quantiser step: code everything, measure, and move."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..codestream.coded import CodedImage
from ..codestream.tier1 import BlockCoder

_ROUNDS = 30
_LONGEST_MOVE, _FINEST_MOVE = 1.5, 1e-3  # of the step's logarithm
_BRACKET_PARTS = 8  # secants creep along a cliff, so each try keeps one such part from the bracket's ends


class Try(NamedTuple):
    blocks: CodedImage
    surplus: float
    log_step: float


def search(
    coder: BlockCoder, step: float, slope: float, surplus: Callable[[CodedImage], float], tolerance: float
) -> Try:
    """Looks for the step at which `surplus` is zero within `tolerance`.

    The surplus falls by about `slope` when the step grows e-fold. If it jumps past zero, the nearest
    try above is returned; if it never gets there, the last one below.
    """
    at, finer, coarser = math.log(step), -math.inf, math.inf  # the last two bracket the answer
    above: Try | None = None
    previous: Try | None = None
    for _ in range(_ROUNDS):
        blocks = coder.encode([math.exp(at)] * coder.subband_count)
        latest = Try(blocks, surplus(blocks), at)
        nothing_to_drop = latest.surplus > 0 and not blocks.everything.any()
        if abs(latest.surplus) <= tolerance or nothing_to_drop:
            return latest
        if latest.surplus > 0:
            finer, above = at, latest
        else:
            coarser = at
        at_finest_step = (
            previous and not above and blocks.quantisation.steps == previous.blocks.quantisation.steps
        )
        if at_finest_step or coarser - finer < _FINEST_MOVE:
            break
        if previous and (secant := (previous.surplus - latest.surplus) / (at - previous.log_step)) > 0:
            slope = secant
        previous = latest
        at += max(-_LONGEST_MOVE, min(latest.surplus / slope, _LONGEST_MOVE))
        margin = (coarser - finer) / _BRACKET_PARTS if coarser - finer < math.inf else 0
        at = min(max(at, finer + margin), coarser - margin)
    return above or latest
