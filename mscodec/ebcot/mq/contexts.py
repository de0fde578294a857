"""The nineteen contexts of the block coder, and the rules that pick one (T.800 D.3).

Labels 0 to 8 code significance, 9 to 13 signs and 14 to 16 refinements.
"""

from mscodec.support.geometry import HH, HL

FIRST_SIGN, FIRST_REFINEMENT, RUN, UNIFORM = 9, 14, 17, 18
CONTEXT_COUNT = 19

# The three passes over a bit-plane. A block's first pass, number 0, is a cleanup.
PROPAGATION, REFINEMENT, CLEANUP = range(3)
PASS_NAMES = ("significance propagation", "magnitude refinement", "cleanup")

# Each context's first row in the probability table (Table D.7).
INITIAL_STATES = tuple({0: 4, RUN: 3, UNIFORM: 46}.get(label, 0) for label in range(CONTEXT_COUNT))


def significance_context(orientation: int, h: int, v: int, d: int) -> int:
    """Table D.1, from the counts of significant horizontal, vertical and diagonal neighbours."""
    if orientation == HH:
        if d >= 3:
            return 8
        return 6 + min(h + v, 1) if d == 2 else 3 * d + min(h + v, 2)
    if orientation == HL:
        h, v = v, h
    if h == 2:
        return 8
    if h == 1:
        return 7 if v else 6 if d else 5
    return 2 + v if v else min(d, 2)


def sign_context(h: int, v: int) -> tuple[int, int]:
    """Tables D.2 and D.3: the label and the XOR bit, from the summed signs (+1, -1) of the neighbours."""
    pattern = 3 * max(-1, min(h, 1)) + max(-1, min(v, 1))
    return FIRST_SIGN + abs(pattern), int(pattern < 0)


def refinement_context(refined_before: bool, any_neighbour: bool) -> int:
    """Table D.4."""
    return FIRST_REFINEMENT + (2 if refined_before else any_neighbour)
