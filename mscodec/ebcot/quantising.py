"""The quantiser's rule for one value (T.800 E-9), which both block coders apply.

The standard's usual quantiser rounds towards zero and reconstructs in the middle of each interval,
at 1.5, 2.5, ... steps, which leaves a wide gap around zero. Encoder's choice: with a *pull* of 0.5
the decoder reconstructs at 1, 2, ... instead, and the encoder rounds to match. That gains 0.1 to
0.4 dB, but only where the decoder is told; without a pull any decoder gives the intended values.

Encoder's choice, the *adaptive dead zone*: a lone non-zero value costs about ten bits, and one
among others two. So a value is kept from halfway to its first reconstruction point if its
neighbours are active, but only from `_LONE` of the way if they are all near zero.
"""

from mscodec.support.jit import f32, i32, inline
from mscodec.support.jit.intrinsics import bits_float

from .tables import MAX_PLANES

_LARGEST = 2.0**MAX_PLANES - 64  # the float32 just below 2 ** MAX_PLANES
_LONE = 0.88
ACTIVE = 16  # the activity of a neighbour that is sure to be kept


@inline
def in_steps(bits: int, scale: float) -> float:
    """The magnitude of a float that is given as its bits; `scale` is one over the step."""
    magnitude = abs(bits_float(bits)) * scale
    return magnitude if magnitude < f32(_LARGEST) else f32(_LARGEST)


@inline
def activity(magnitude: float) -> int:
    """Rises from 0 at 0.6 steps to `ACTIVE` at 1.1."""
    rising = (magnitude - f32(0.6)) * f32(2 * ACTIVE)
    rising = rising if rising < f32(ACTIVE) else f32(ACTIVE)
    return i32(rising if rising > f32(0) else f32(0))


@inline
def is_kept(magnitude: float, around: int, pull: float) -> bool:
    """`around` is `ACTIVE` plus the activities of the eight neighbours."""
    first = 1.5 - pull
    halfway, reluctance = f32(first / 2), f32(first * (_LONE - 0.5) * ACTIVE)
    return (magnitude - halfway) * f32(i32(around)) > reluctance


@inline
def rounded(magnitude: float, pull: float) -> int:
    """The integer for a magnitude that is kept."""
    return i32(magnitude + f32(0.9 * pull) if magnitude > f32(1) else f32(1))
