"""The frames that benchmarks and tests measure on: the caller's own, or those in MSCODEC_TEST_DATA."""

import argparse
import functools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
import scipy.io
import tifffile

import mscodec
from mscodec.study import synthetic_cube
from mscodec.support import Array

DATA = Path(folder).resolve() if (folder := os.environ.get("MSCODEC_TEST_DATA")) else None
CAVE_SCENES = ("stuffed_toys", "chart_and_stuffed_toy")
GROUPS = {
    "msfa": "real MSFA frames",
    "cave": "CAVE mosaics",
    "own": "frames",
    "synthetic": "synthetic frames",
}


class Frame(NamedTuple):
    name: str
    group: str  # of real cameras "msfa" or "other"; else "cave", "own" or "synthetic"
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


def parser(description: str) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "frames", nargs="*", type=Path, help="your own; default: the test data, or generated ones"
    )
    result.add_argument("--msfa", help="their filter array, as for mscodec encode; by default it is detected")
    return result


def chosen(arguments: argparse.Namespace, *groups: str) -> list[Frame]:
    """The frames on the command line; else the test data's, or only those of some groups."""
    try:
        own = [_own(path, arguments.msfa) for path in arguments.frames]
    except mscodec.MscodecError as error:
        raise SystemExit(f"Error: {error}") from None
    return own or [frame for frame in frames() if frame.group in groups or not groups or not available()]


def _own(path: Path, name: str | None) -> Frame:
    image = mscodec.io.read_image(path).array
    if image.ndim != 2 or image.min() < 0:
        raise mscodec.InputError(f"{path} is not a raw frame of values from 0 up")
    if (msfa := mscodec.MSFA.load(name) if name else mscodec.detect_msfa(image)) is None:
        raise mscodec.InputError(f"{path} shows no filter pattern; give --msfa")
    depth = mscodec.info(mscodec.encode(image, msfa.replace(bit_depth=None), coder="ht")).bit_depth
    return Frame(path.name, "own", image.astype(np.uint8 if depth <= 8 else np.uint16), msfa, depth)


def with_means(frames: list[Frame], rows: list[list[float]], formats: list[str]) -> list[list[str]]:
    labelled = [(frame.name, row) for frame, row in zip(frames, rows, strict=True)]
    for group, label in GROUPS.items():
        if members := [row for frame, row in zip(frames, rows, strict=True) if frame.group == group]:
            labelled.append((f"**mean of the {label}**", np.mean(members, axis=0)))
    return [[name, *map(format, row, formats)] for name, row in labelled]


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


def scenes() -> Iterator[tuple[str, Array, mscodec.MSFA]]:
    """12-bit cubes, each with a filter array to see it through."""
    dither = mscodec.MSFA.load("dither16")
    for name in CAVE_SCENES:
        whole = mscodec.io.read_image(DATA / "scenes" / f"cave_{name}").array >> 4
        yield f"{name}, dither", cave_cube(name), dither
        yield f"{name}, 400 to 700 nm, raster 4 x 4", whole[:, :, ::2], mscodec.MSFA(shape=(4, 4))
        yield f"{name}, 430 to 670 nm, raster 5 x 5", whole[:, :, 3:28], mscodec.MSFA(shape=(5, 5))
    samson = scipy.io.loadmat(DATA / "scenes" / "samson_1.mat")["V"].T.reshape(95, 95, 156)
    yield "Samson, 16 bands, dither", np.rint(4095 * samson[:, :, 2::10]).astype(np.uint16), dither
    for folder in sorted((DATA / "scenes8").glob("cave_*")):
        cube = mscodec.io.read_image(folder).array >> 4
        yield f"{folder.name[5:]}, 8 bands in 3 x 3", cube, mscodec.MSFA([[1, 2, 3], [4, 5, 6], [7, 8, 1]])
