"""From a cube to the frame that a camera would record."""

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from .pattern import MSFA, as_msfa, for_frame
from .planes import Layout


def mosaic(cube: Array, msfa: MSFA | str) -> Array:
    """Keeps one band of each pixel of a (rows, columns, bands) cube, whose bands are by rising wavelength."""
    cube = np.asarray(cube)
    msfa = for_frame(as_msfa(msfa), cube.shape)
    if cube.ndim != 3 or cube.shape[2] != len(msfa.band_wavelengths):
        raise InputError(
            f"the filter array needs a cube of (rows, columns, {len(msfa.band_wavelengths)}), "
            f"not {cube.shape}"
        )
    frame, layout = np.empty(cube.shape[:2], cube.dtype), Layout.of(cube.shape, msfa)
    for plane, band in enumerate(np.sort(msfa.bands, axis=None)):
        layout.samples(frame, plane)[...] = layout.samples(cube[:, :, band], plane)
    return frame
