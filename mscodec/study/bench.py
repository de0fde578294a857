"""Runs the paper's two methods on one scene and one filter array, at any rate.

EAI (encoding after interpolation) demosaics the frame and then encodes the cube. EBI (encoding before
interpolation) encodes the frame, and demosaics it after decoding.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mscodec.camera.demosaicking import demosaic
from mscodec.camera.msfa.mosaicking import mosaic
from mscodec.camera.msfa.pattern import MSFA
from mscodec.codec.api import decode, encode
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.metrics import psnr

from .measures import ideal_cube

_NEAR_ENOUGH = 25  # nm between a filter and the band that stands in for it


class MissingBandsError(InputError):
    pass


class Point(NamedTuple):
    bpppb: float  # as achieved
    dpsnr: float
    opsnr: float
    cube: Array


def nearest_bands(available: Sequence[float], wanted: Sequence[Any]) -> list[int]:
    """Returns the index of the nearest band for each wanted wavelength.

    If two bands are equally near, the longer wavelength wins. No band may be chosen twice.
    """
    distances = np.abs(np.subtract.outer(np.asarray(wanted, float) + 1e-6, np.asarray(available, float)))
    chosen = distances.argmin(axis=1).tolist()
    for index, (wavelength, band) in enumerate(zip(wanted, chosen, strict=True)):
        if distances[index, band] > _NEAR_ENOUGH:
            raise MissingBandsError(f"the cube has no band within {_NEAR_ENOUGH} nm of {wavelength:g} nm")
        if band in chosen[:index]:
            raise MissingBandsError(
                f"one band of the cube is the nearest to both {wanted[chosen.index(band)]:g} "
                f"and {wavelength:g} nm"
            )
    return chosen


@dataclass(frozen=True, eq=False)
class Bench:
    msfa: MSFA
    original: Array
    wavelengths: list[float]  # of the original's bands, which may be a little off the filters'
    frame: Array
    demosaicked: Array
    depth: int
    method: str  # of demosaicking

    @classmethod
    def of(
        cls, cube: Array, wavelengths: Sequence[float], msfa: MSFA, depth: int, method: str = "brauers"
    ) -> "Bench":
        bands, msfa = nearest_bands(wavelengths, msfa.band_wavelengths), msfa.replace(bit_depth=depth)
        frame = mosaic(cube[:, :, bands], msfa)
        return cls(
            msfa,
            cube[:, :, bands],
            [wavelengths[band] for band in bands],
            frame,
            demosaic(frame, msfa, method),
            depth,
            method,
        )

    @functools.cached_property
    def ideal(self) -> Array:
        return ideal_cube(self.original, self.msfa, self.method)

    @functools.cached_property
    def ceiling(self) -> float:
        """The OPSNR without any compression."""
        return psnr(self.ideal, self.demosaicked, self.depth)

    def run(self, bpppb: float, eai: bool = False, **options: Any) -> Point:
        image, msfa = (self.demosaicked, None) if eai else (self.frame, self.msfa)
        # The rate counts the original's samples, also where a cube of cells has fewer pixels.
        bpp = bpppb * (self.original.size / math.prod(image.shape[:2]))
        data = encode(image, msfa, bpp=bpp, bit_depth=self.depth, container="j2k", **options)
        cube = decode(data) if eai else demosaic(decode(data), self.msfa, self.method)
        rate = 8 * len(data) / self.original.size
        return Point(rate, psnr(self.demosaicked, cube, self.depth), psnr(self.ideal, cube, self.depth), cube)
