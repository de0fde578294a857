"""The two passes that may add one more bit-plane to a cleanup pass (T.814 7.4, 7.5).

Both work on twice each value, at the middle of its interval, and `plane` is the one that they add.
Their streams hold `count` bits, and go on with zeros.
"""

from mscodec.support import Array
from mscodec.support.jit import i64, inline, routine

from .magsgn_decoder import sample_pitch

_STRIPE = _GROUP = 4  # rows, and columns


@inline
def _bit(stream: Array, count: int, position: int) -> int:
    return i64(stream[position >> 3]) >> (position & 7) & 1 if position < count else 0


@routine
def refine(stream: Array, count: int, width: int, height: int, plane: int, doubled: Array) -> None:
    """MagRef. Run before `propagate`, it finds just the cleanup pass's samples significant."""
    pitch, position = sample_pitch(width), 0
    for top in range(0, height, _STRIPE):
        for x in range(width):
            for at in range(top * pitch + x, min(top + _STRIPE, height) * pitch, pitch):
                if doubled[at]:
                    outwards = 1 << plane if doubled[at] > 0 else -1 << plane
                    doubled[at] += outwards if _bit(stream, count, position) else -outwards
                    position += 1


@routine
def propagate(
    stream: Array, count: int, width: int, height: int, plane: int, is_causal: bool, doubled: Array
) -> None:
    """SigProp: for each group of columns the new significant samples, and then their signs."""
    pitch, position, new = sample_pitch(width), 0, 3 << plane
    for top in range(0, height, _STRIPE):
        bottom = min(top + _STRIPE, height)
        visible = bottom if is_causal else height
        for left in range(0, width, _GROUP):
            columns = range(left, min(left + _GROUP, width))
            for x in columns:
                for y in range(top, bottom):
                    if not doubled[y * pitch + x] and _has_neighbour(doubled, x, y, width, visible):
                        doubled[y * pitch + x] = new * _bit(stream, count, position)
                        position += 1
            for x in columns:
                for y in range(top, bottom):
                    if doubled[y * pitch + x] == new:  # all older samples are larger
                        doubled[y * pitch + x] = -new if _bit(stream, count, position) else new
                        position += 1


@inline
def _has_neighbour(doubled: Array, x: int, y: int, width: int, height: int) -> bool:
    union = 0
    for row in range(max(y - 1, 0), min(y + 2, height)):
        for column in range(max(x - 1, 0), min(x + 2, width)):
            union |= doubled[row * sample_pitch(width) + column]
    return union != 0
