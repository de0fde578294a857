"""Shows frames in napari, with sliders for the frame and the band. `napari.yaml` tells napari about it."""

import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mscodec.camera.demosaicking import demosaic
from mscodec.camera.msfa.area import whole_cells
from mscodec.errors import MscodecError
from mscodec.recording.frames import Frames, open_frames
from mscodec.recording.lazy_array import LazyArray, Pick, span, thinned
from mscodec.support import Array

from .claiming import claims

Layer = tuple[LazyArray, dict[str, Any], str]  # the data, the arguments of napari's layer, and its kind

_CLIPPED_PERCENT = 0.1  # at each end, so that a few hot or dead pixels do not set the contrast


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Layer]] | None:
    """napari passes a list for files that are opened as one stack."""
    return read if claims(_first(path)) else None


def read(path: str | list[str]) -> list[Layer]:
    frames = open_frames(path)
    bands = Bands(frames)
    arguments = {
        "name": Path(os.path.abspath(_first(path))).name,  # noqa: PTH100
        "axis_labels": ("frame", "band", "row", "column"),
        "rgb": False,
        "contrast_limits": _contrast_limits(bands),
        "metadata": {
            "frames": frames,
            "wavelengths": frames.msfa.band_wavelengths if frames.msfa else frames.wavelengths,
        },
    }
    return [(bands, arguments | _placement(frames), "image")]


class Bands(LazyArray):
    """The frames as (frames, bands, rows, columns). A mosaic gives one pixel for each whole cell."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        first = self._decode(0)
        self._latest = 0, first  # kept, so that moving the band's slider decodes nothing
        self.shape, self.dtype = (len(frames), *first.shape), first.dtype

    def _fill(self, block: Array, picks: Sequence[Pick]) -> None:
        numbers, *within_frame = picks
        for place, number in enumerate(numbers):
            block[place] = thinned(self._bands_of(number)[*map(span, within_frame)], within_frame)

    def _bands_of(self, number: int) -> Array:
        latest, bands = self._latest
        if number != latest:
            bands = self._decode(number)
            self._latest = number, bands
        return bands

    def _decode(self, number: int) -> Array:
        image, msfa = self._frames[number], self._frames.msfa
        cube = demosaic(image, msfa, method="cells") if msfa else np.atleast_3d(image)
        return cube.transpose(2, 0, 1)


def _first(path: str | list[str]) -> str:
    return path[0] if isinstance(path, list) else path


def _contrast_limits(bands: Bands) -> tuple[float, float]:
    """They cover the first, the middle and the last frame, since a recording may start in the dark."""
    ranges = []
    for number in sorted({0, len(bands) // 2, len(bands) - 1}):
        with contextlib.suppress(MscodecError):  # napari reports a bad frame when the slider reaches it
            ranges.append(np.percentile(bands[number], [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT]))
    low, high = float(np.min(ranges)), float(np.max(ranges))
    return low, max(high, low + 1)


def _placement(frames: Frames) -> dict[str, Any]:
    """Puts each pixel at the middle of its cell, so that napari shows positions in the frame's own pixels."""
    if frames.msfa is None:
        return {}
    area, (height, width) = whole_cells(frames.msfa, frames.shape[1:]), frames.msfa.shape
    return {
        "scale": (1, 1, height, width),
        "translate": (0, 0, area.y0 + (height - 1) / 2, area.x0 + (width - 1) / 2),
    }
