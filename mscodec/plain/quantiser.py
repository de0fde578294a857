"""The dead-zone quantiser (T.800 Annex E).

Each coefficient is divided by its subband's *step*, and rounded towards zero. So the interval that
becomes 0, the *dead zone*, is twice as wide as the others. That suits the details, most of which are
small. Leaving off an integer's lowest bit has the same effect as doubling the step, so the encoder
quantises finely here, and lets `truncation` decide how many bits of each block to keep.
"""

import math
from dataclasses import dataclass

import numpy as np

from mscodec.support import Array

from .wavelet import HH, HL, LH, LL, Subband, subbands

GROWTH_BITS = {LL: 0, HL: 1, LH: 1, HH: 2}  # taking details may double a value, in each direction (Table E.1)
GUARD_BITS = 3  # room for the values that overshoot even that
MANTISSA_UNIT = 2**11
MAX_EXPONENT = 26  # Encoder's choice: the integers then fit other decoders' 32 bits
FINEST_STEP = 2**-6  # Encoder's choice: at this step the frame comes back almost exact


@dataclass(frozen=True)
class Steps:
    """Each subband's step, as the file gives it: a small floating-point number (A.6.4)."""

    depth: int  # of the components, in bits
    lossless: bool
    signalled: dict[Subband, tuple[int, int]]  # the exponent and the mantissa
    guard_bits: int = GUARD_BITS

    def size(self, band: Subband) -> float:
        """E-3. A lossless file's coefficients are integers already, so its step is 1 (E.1.2.1)."""
        if self.lossless:
            return 1
        exponent, mantissa = self.signalled[band]
        return 2.0 ** (range_bits(self.depth, band) - exponent) * (1 + mantissa / MANTISSA_UNIT)

    def max_planes(self, band: Subband) -> int:
        """Mb (E-2): the most bits that a magnitude in this subband may have."""
        exponent, _ = self.signalled[band]
        return self.guard_bits + exponent - 1


def range_bits(depth: int, band: Subband) -> int:
    """Rb (E-4): the bits that a subband's coefficients nominally span."""
    return depth + GROWTH_BITS[band.orientation]


def forward(coefficients: Array, steps: Steps) -> Array:
    """E-9: divides by the step, and rounds towards zero."""
    integers = np.zeros(coefficients.shape, np.int64)
    for band in steps.signalled:
        band.of(integers)[:] = np.trunc(band.of(coefficients) / steps.size(band))
    return integers


def inverse(midpoints: Array, steps: Steps, pull: float = 0.0) -> Array:
    """E-6. The block decoder has put each value at the middle of the interval that its bits leave open.

    Beyond T.800: the tuned encoder may ask the decoder to `pull` values by part of a step towards zero.
    """
    if steps.lossless:
        return np.trunc(midpoints)  # E-7: with all its bits known, a value is the integer itself
    coefficients = midpoints - pull * np.sign(midpoints)
    for band in steps.signalled:
        band.of(coefficients)[:] *= steps.size(band)
    return coefficients


def choose_steps(coefficients: Array, levels: int, depth: int, budget: int | None) -> Steps:
    """Encoder's choice: halves the step until even a low estimate of the bits overfills the budget.

    A finer step would only give the block coder bits to code which `truncation` then throws away.
    """
    bands = subbands(coefficients.shape, levels)
    if budget is None:  # the exponent serves only to give Mb (E-10)
        return Steps(depth, True, {band: (range_bits(depth, band), 0) for band in bands})
    step = 2.0**depth
    while True:
        steps = even_steps(step, bands, depth)
        magnitudes = np.abs(forward(coefficients, steps))
        digits = np.floor(np.log2(magnitudes[magnitudes > 0])) + 1
        bits = np.sum(digits + 2)  # each value also has a sign, and about one bit says where it is
        if bits >= 8 * budget or step <= FINEST_STEP:
            return steps
        step /= 2


def even_steps(step: float, bands: list[Subband], depth: int) -> Steps:
    """Steps that all cause the same error in the image: the larger a subband's gain, the finer its step."""
    signalled = {}
    for band in bands:
        own_step = step / math.sqrt(band.gain)
        share_of_range = max(own_step / 2 ** range_bits(depth, band), 2.0**-MAX_EXPONENT)
        exponent = -math.floor(math.log2(share_of_range))  # these two lines solve E-3
        mantissa = int((share_of_range * 2**exponent - 1) * MANTISSA_UNIT)
        signalled[band] = exponent, mantissa
    return Steps(depth, False, signalled)
