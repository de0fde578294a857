"""Adds the golden files of the current format version that do not exist yet. Existing ones never change.

PYTHONPATH=tests:benchmarks python tests/golden/make.py
"""

from pathlib import Path

import numpy as np

import mscodec
from mscodec._record import VERSION
from mscodec.study import synthetic_cube
from support import cube, frame

CAMERA = mscodec.MSFA([[470.25, None, 520], [610, 520, 700]], (1, 2), bit_depth=12, area=(40, 48))
SMALL, SKEW = frame(41, 50, CAMERA), np.eye(6) + 0.3 * np.tri(6, k=-1)
SCENE = mscodec.mosaic(synthetic_cube((210, 210), mscodec.MSFA.load("raster9").band_wavelengths), "raster9")
NEARLY_EVEN = frame(150, 540, "2x2", 5).astype(np.uint16) << 2  # large enough for patches and classes
NEARLY_EVEN[7::50, 9::70] += 1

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
    "none-low-bits.jp2": (SMALL << 4, "2x3", {"transform": "none"}),
}

if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    for name, (image, msfa, options) in CASES.items():
        if not (path := folder / name).exists():
            path.write_bytes(
                data := mscodec.encode(
                    image, msfa, container=path.suffix[1:], metadata={"name": name}, **options
                )
            )
            info = mscodec.info(data)
            expected = image if info.lossless else mscodec.decode(data)
            np.savez_compressed(path.with_suffix(".npz"), image=expected, msfa=repr(info.msfa))
