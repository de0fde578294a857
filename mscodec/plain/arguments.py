"""Checks what `encode` was given, so that the stages can trust it."""

import math
import numbers
from dataclasses import dataclass

from mscodec.camera.msfa.pattern import MSFA, as_msfa, for_frame
from mscodec.codec.arguments.samples import as_image, sample_format
from mscodec.codestream.size import Component
from mscodec.errors import InputError
from mscodec.support import Array

from .markers import PRECINCT_SIDE


@dataclass(frozen=True)
class Job:
    frame: Array
    msfa: MSFA
    samples: Component  # their depth in bits, and whether they are signed
    transform: str
    budget: int | None  # the most bytes that the file may have; None for a lossless file


def check(frame: Array, msfa: MSFA | str, bpp: float | None, transform: str | None) -> Job:
    frame = as_image(frame)
    if frame.ndim != 2:
        raise InputError(f"plain codes a mosaic frame of (rows, columns), not the shape {frame.shape}")
    msfa = for_frame(as_msfa(msfa), frame.shape)
    if any(side > PRECINCT_SIDE * cell for side, cell in zip(frame.shape, msfa.shape, strict=True)):
        raise InputError(f"plain codes frames of at most {PRECINCT_SIDE} cells along a side")

    if transform is None:
        transform = "none" if bpp is None else "klt"
    if not isinstance(transform, str) or transform not in ("klt", "fixed", "none"):
        raise InputError(f"transform must be 'klt', 'fixed' or 'none', not {transform!r}")
    if bpp is None and transform != "none":
        raise InputError(f"in plain the transform {transform!r} is lossy; give a bpp, or use mscodec.encode")
    if transform == "fixed" and None in msfa.band_wavelengths:
        raise InputError("the transform 'fixed' needs the wavelength of every filter")

    is_number = isinstance(bpp, numbers.Real) and not isinstance(bpp, bool)
    if bpp is not None and not (is_number and 0 < bpp < 1e9):
        raise InputError(f"bpp must be a positive number of bits per pixel, below 1e9, not {bpp!r}")
    budget = None if bpp is None else math.floor(float(bpp) * frame.size / 8)
    return Job(frame, msfa, sample_format(frame, None, msfa), transform, budget)
