"""From a frame back to a cube. Each method is a module with a function `demosaic`."""

import importlib

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.threads import thread_count

from ..msfa.pattern import MSFA, as_msfa, for_frame

FULL_SIZE = ("bilinear", "brauers", "ppi", "adaptive")  # the methods whose cube is as large as the frame
METHODS = (*FULL_SIZE, "cells")


def demosaic(frame: Array, msfa: MSFA | str, method: str = "brauers", *, threads: int | None = None) -> Array:
    """A (rows, columns, bands) cube, by rising wavelength, in which every sampled pixel is unchanged.

    The cube has the frame's dtype. Integers are rounded, and clipped to it and to the camera's depth.
    method: "adaptive", the best, fits filters to the frame's own content. "bilinear" interpolates each
        band alone, "brauers" the differences between bands, and "ppi" each band's difference from a
        pseudo-panchromatic image. "cells" interpolates nothing: its cube has one pixel for each whole
        cell of the filtered area, and a band with several places in the cell is their mean.
    threads: for "adaptive"; by default all cores. The cube does not depend on it.
    """
    frame = np.asarray(frame)
    msfa = for_frame(as_msfa(msfa), frame.shape)
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}; not {method!r}")
    if frame.ndim != 2 or frame.dtype.kind not in "uif":
        raise InputError(
            f"only a 2-D frame of numbers can be demosaicked, not {frame.dtype} of shape {frame.shape}"
        )
    if any(size < period for size, period in zip(frame.shape, msfa.shape, strict=True)):
        raise InputError(
            f"a frame of {frame.shape} is smaller than one cell of {msfa.shape}, so it lacks some bands"
        )
    # Imported only now, since one of them needs numba.
    return importlib.import_module(f".{method}", __name__).demosaic(frame, msfa, thread_count(threads))
