"""The order of a block's coding passes (T.800 D.3), which are numbered from 0.

Each bit-plane has three passes, except the top one, which has only a cleanup pass.
"""

from .contexts import CLEANUP


def pass_kind(pass_index: int) -> int:
    """PROPAGATION, REFINEMENT or CLEANUP."""
    return (pass_index + CLEANUP) % 3


def pass_plane(pass_index: int, planes: int) -> int:
    """The bit that this pass codes, in a block whose magnitudes have `planes` bits."""
    return planes - 1 - (pass_index + CLEANUP) // 3
