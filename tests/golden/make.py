"""Adds the golden files that do not exist yet. Existing ones never change.

PYTHONPATH=tests:benchmarks python tests/golden/make.py
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import tifffile

import mscodec
from helpers import AWKWARD, cli, cube, frame
from mscodec.study import synthetic_cube

CAMERA = mscodec.MSFA([[470.25, None, 520], [610, 520, 700]], (1, 2), bit_depth=12, area=(40, 48))
SMALL, SKEW = frame(41, 50, CAMERA), np.eye(6) + 0.3 * np.tri(6, k=-1)
SCENE = mscodec.mosaic(synthetic_cube((210, 210), mscodec.MSFA.load("raster9").band_wavelengths), "raster9")
CUBE = synthetic_cube((72, 88), range(450, 701, 50))
NEARLY_EVEN = frame(150, 540, "2x2", 5).astype(np.uint16) << 2  # large enough for patches and classes
NEARLY_EVEN[7::50, 9::70] += 1

SCALED = frame(90, 100, "2x2", 6).astype(np.uint16) * 1001
SCALED[7::50, 9::70] += 1
CASES = {
    **{
        f"{name}-lossless.jp2": (SMALL, CAMERA, {"transform": name})
        for name in ("direct", "none", "klt", "fixed", "predict")
    },
    **{
        f"{name}-lossy.jp2": (SMALL, CAMERA, {"transform": name, "bpp": 4})
        for name in ("direct", "none", "klt", "fixed")
    },
    "matrix-lossless.jp2": (SMALL, CAMERA, {"transform": SKEW}),
    "matrix-lossy.j2k": (SMALL, CAMERA, {"transform": SKEW, "bpp": 4, "tile_size": 24, "layers": 2}),
    "klt-part2.jpx": (SMALL, CAMERA, {"transform": "klt", "bpp": 5}),
    "subband-klt-lossless.jp2": (SCENE[:90, :90], "raster9", {"transform": "subband-klt"}),
    "subband-klt-lossy.jp2": (SCENE, "raster9", {"transform": "subband-klt", "bpp": 1}),
    "predict-patches.jp2": (NEARLY_EVEN, mscodec.MSFA(shape=(1, 2)), {"transform": "predict"}),
    "predict-cube.j2k": (
        (cube(24, 40, 4, 16).astype(int) - 32768).astype(">f4"),
        None,
        {"transform": "predict"},
    ),
    "predict-ht.jph": (SMALL, CAMERA, {"transform": "predict"}),
    "none-ht.j2k": (SMALL, CAMERA, {"transform": "none", "coder": "ht", "tile_size": 24}),
    "klt-lossy-ht.jph": (SMALL, CAMERA, {"transform": "klt", "bpp": 4}),
    "table-max-error.jp2": (SMALL, CAMERA, {"transform": "predict", "max_error": 2}),
    "table-max-sigma.jph": (
        SMALL,
        CAMERA,
        {"transform": "none", "max_sigma": 1, "noise": mscodec.Noise(0.3, 5)},
    ),
    "table-unused-values.jp2": (SCALED, "2x2", {"transform": "predict"}),
    "subband-klt-best.jp2": (SCENE, "raster9", {"transform": "subband-klt", "bpp": 2, "effort": "best"}),
    "klt-best-cube.jph": (CUBE, None, {"transform": "klt", "bpp": 6, "effort": "best"}),
    "direct-best.j2k": (
        synthetic_cube((100, 130))[..., 0],
        None,
        {"bpp": 1, "tile_size": 70, "effort": "best"},
    ),
    "none-low-bits.jp2": (SMALL << 4, "2x3", {"transform": "none"}),
}

# A source for each way of holding one: runs, packed runs, a stack, several files, and every rebuilder.
SOURCES = {
    "drone_exif_xmp_gps.tif": "", "per_frame_tags.tif": "--pages frames", "envi_comments.hdr": "",
    "mipi10_stride64.raw": "--shape 32x48 --dtype RAW10 --stride 64", "mixed/frame_0.bmp": "",
    "png_text.png": "", "recording.b2nd": "",
}  # fmt: skip


def write_compressed_sources(folder):
    small = SMALL[:16, :24]
    tifffile.imwrite(folder / "lzw.tif", small, compression="lzw", predictor=True, description="made up")
    values = " ".join(map(str, small.ravel()))
    (folder / "text.pgm").write_text(f"P2\n# made up\n24 16\n4095\n{values}\n")
    scipy.io.savemat(folder / "deflated.mat", {"frame": small, "gain": 2.5}, do_compression=True)
    with h5py.File(folder / "chunked.h5", "w") as file:
        file.create_dataset("frame", data=small, compression="gzip").attrs["gain"] = 2.5
    (folder / "bands").mkdir()
    for band in range(2):
        masked = np.dstack([small + band, small > 2000]).astype("u2")
        tifffile.imwrite(folder / f"bands/{band}.tif", masked, compression="zlib", extrasamples=[0])


def make_archive(golden):
    """`sources` has the originals, and `archive` what `encode` made of them."""
    (sources := golden / "sources").mkdir(parents=True)
    write_compressed_sources(sources)
    options = {path.name: "" for path in sources.iterdir()} | SOURCES
    for name in [*SOURCES, "envi_comments.raw"]:
        shutil.copy(AWKWARD / name, sources)
    for name, given in options.items():
        path = sources / Path(name).name
        cli("encode", path, golden / "archive" / f"{path.stem}.jp2", "--verify", *given.split())
    (sources / "log.csv").write_text("frame,gain\n0,2.5\n")
    cli("encode", sources / "*.csv", golden / "archive", "--copy-others")


def make_indexed_archive(golden):
    """An index with a stack, a copy, a subfolder and a removal; and an interleaved DNG's skeleton."""
    (card := golden / "card" / "day").mkdir(parents=True)
    shutil.copy(AWKWARD / "interleaved.dng", card)
    tifffile.imwrite(card.parent / "stack.tif", np.array([SMALL[:8, :12], SMALL[8:16, :12]]))
    for name in ("log.csv", "gone.csv"):
        (card.parent / name).write_text(f"{name},gain\n0,2.5\n")
    cli("encode", card.parent, golden / "archive", "--pages", "frames", "--copy-others", "--verify")
    for folder in (card.parent, golden / "archive"):
        (folder / "gone.csv").unlink()
    cli("forget", golden / "archive")


if __name__ == "__main__":
    golden = Path(__file__).parent
    if not (golden / "v2" / "archive").exists():
        make_archive(golden / "v2")
    if not (golden / "v3" / "archive").exists():
        make_indexed_archive(golden / "v3")
    for name, (image, msfa, options) in CASES.items():
        if not any(golden.glob(f"v*/{name}")):
            data = mscodec.encode(image, msfa, container=name[-3:], metadata={"name": name}, **options)
            info = mscodec.info(data)
            (path := golden / f"v{info.version}" / name).write_bytes(data)
            expected = image if info.lossless else mscodec.decode(data)
            np.savez_compressed(path.with_suffix(".npz"), image=expected, msfa=repr(info.msfa))
