"""Where a block's bytes are divided into separately terminated segments (T.800 Tables D.8, D.9)."""

from mscodec.support.jit import inline

from ..tables import Mode
from .contexts import CLEANUP, PROPAGATION

_BYPASS, _TERMINATE_ALL = int(Mode.BYPASS), int(Mode.TERMINATE_ALL)
_FIRST_RAW_PASS = 10  # the fifth bit-plane's first


@inline
def is_raw(modes: int, index: int) -> bool:
    """Whether a pass bypasses the MQ coder (D.6)."""
    return modes & _BYPASS != 0 and index >= _FIRST_RAW_PASS and (index + CLEANUP) % 3 != CLEANUP


@inline
def ends_segment(modes: int, index: int) -> bool:
    if modes & _TERMINATE_ALL:
        return True
    return modes & _BYPASS != 0 and index >= _FIRST_RAW_PASS - 1 and (index + CLEANUP) % 3 != PROPAGATION
