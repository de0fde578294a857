"""How far a decoded image is from the original."""

import math

import numpy as np

from mscodec.errors import InputError

from . import Array


def mean_squared_error(reference: Array, image: Array) -> float:
    if reference.shape != image.shape:
        raise InputError(f"the images differ in shape: {reference.shape} and {image.shape}")
    total, rows = 0.0, 1 + (1 << 16) * len(reference) // max(reference.size, 1)
    for top in range(0, len(reference), rows):  # in pieces, to bound the memory
        difference = np.subtract(reference[top : top + rows], image[top : top + rows], dtype=np.float64)
        total += float(np.square(difference, out=difference).sum())
    return total / max(reference.size, 1)


def psnr(reference: Array, image: Array, bit_depth: int) -> float:
    """The peak signal-to-noise ratio in dB, for a peak of 2 ** bit_depth - 1; infinite for equal images."""
    error = mean_squared_error(np.asarray(reference), np.asarray(image))
    return 10 * math.log10((2**bit_depth - 1) ** 2 / error) if error else math.inf
