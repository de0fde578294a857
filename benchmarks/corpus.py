"""The frames that benchmarks and tests measure on, from the folder that MSCODEC_TEST_DATA names."""

import functools
import json
import os
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
import tifffile

import mscodec
from mscodec.base import Array
from mscodec.study import synthetic_cube

DATA = Path(folder).resolve() if (folder := os.environ.get("MSCODEC_TEST_DATA")) else None
CAVE_SCENES = ("stuffed_toys", "chart_and_stuffed_toy")


class Frame(NamedTuple):
    name: str
    group: str  # of real cameras "msfa" or "other"; else "cave" or "synthetic"
    image: Array
    msfa: mscodec.MSFA
    bit_depth: int


def available() -> bool:
    return DATA is not None and (DATA / "frames" / "frames.json").exists()


def descriptions() -> dict[str, dict]:
    return json.loads((DATA / "frames" / "frames.json").read_text()) if available() else {}


@functools.cache
def frame(name: str) -> Frame:
    """A real frame by its file name, or the mosaic of a CAVE scene."""
    if name in CAVE_SCENES:
        msfa = mscodec.MSFA.load("dither16")
        return Frame(name, "cave", mscodec.mosaic(cave_cube(name), msfa), msfa, 12)
    facts, path = descriptions()[name], DATA / "frames" / name
    if path.suffix == ".raw":
        image = np.fromfile(path, facts["dtype"]).reshape(facts["shape"]).astype(np.uint16)
    else:
        image = tifffile.imread(path) if path.suffix == ".tif" else imagecodecs.png_decode(path.read_bytes())
    msfa = mscodec.MSFA(facts["wavelengths"], facts["offset"], shape=facts["pattern"])
    return Frame(
        name, facts["group"], image if image.ndim == 2 else image[:, :, 0].copy(), msfa, facts["bit_depth"]
    )


def frames() -> list[Frame]:
    """All of them; without the data, two generated ones."""
    if not available():
        return [_generated("synthetic 8-bit", "raster9", 8), _generated("synthetic 12-bit", "dither16", 12)]
    return [frame(name) for name in (*descriptions(), *CAVE_SCENES)]


def _generated(name: str, preset: str, depth: int) -> Frame:
    msfa = mscodec.MSFA.load(preset)
    return Frame(
        name,
        "synthetic",
        mscodec.mosaic(synthetic_cube((1088, 2048), msfa.band_wavelengths, depth), msfa),
        msfa,
        depth,
    )


@functools.cache
def cave_cube(scene: str) -> Array:
    """The scene's bands nearest to the paper's 16 wavelengths, at 12 bits."""
    files = sorted((DATA / "scenes" / f"cave_{scene}").glob("*.png"))
    nearest = [min((w - 395) // 10, 30) for w in mscodec.MSFA.load("dither16").band_wavelengths]
    return np.dstack([imagecodecs.png_decode(files[band].read_bytes()) >> 4 for band in nearest])
