"""The Part 2 matrix, judged by OpenJPEG 2.3.1: the last release that applies one."""

import os
from pathlib import Path

import numpy as np
import pytest

import mscodec
from helpers import DATA, assert_same, cube, frame, needs_data, needs_program, peer_components

LIBRARY = os.environ.get("MSCODEC_OPENJPEG_231", "")
SKEW = np.eye(16) + np.random.default_rng(0).normal(0, 0.1, (16, 16))


@needs_data
def test_openjpegs_part_2_stream():
    data = (DATA / "part2" / "klt16_openjpeg231.j2k").read_bytes()
    error = mscodec.decode(data).transpose(2, 0, 1).astype(int) - np.load(DATA / "part2" / "klt16_source.npy")
    assert np.sqrt(np.mean(error**2)) < 0.4


@needs_program("opj_decompress")
@pytest.mark.skipif(
    not Path(LIBRARY).is_file(), reason="MSCODEC_OPENJPEG_231 does not name OpenJPEG 2.3.1's library"
)
@pytest.mark.parametrize("transform", ["auto", "klt", "fixed", SKEW], ids=["auto", "klt", "fixed", "matrix"])
@pytest.mark.parametrize(
    ("depth", "offset", "options"), [(12, 0, {}), (8, 0, {"tile_size": 64}), (16, 32768, {"layers": 2})]
)
def test_openjpeg_231_returns_our_bands(transform, depth, offset, options, tmp_path):
    image = frame(128, 160, "raster16", depth).astype(int) - offset
    data = mscodec.encode(
        image, "raster16", transform=transform, bpp=4, container="jpx", bit_depth=depth, **options
    )
    decoded = mscodec.decode(data)
    assert mscodec.psnr(image, decoded, depth) > 45 and 3.96 <= mscodec.info(data).bpp <= 4
    bands = decoded.reshape(32, 4, 40, 4).transpose(1, 3, 0, 2).reshape(16, 32, 40)
    theirs = peer_components("opj_decompress", data, tmp_path, "jp2", env={"LD_PRELOAD": LIBRARY})
    assert np.abs(theirs - bands).max() <= 1
    assert np.abs(mscodec.decode_components(data) - bands).max() <= 1


def test_a_jpx_file_says_what_it_is():
    data = mscodec.encode(cube(64, 64, 5), psnr=45, container="jpx")
    info = mscodec.info(data)
    assert (info.container, info.transform) == ("jpx", "klt") and "Part 2" in info.other_decoders_see
    assert data[data.index(b"\xff\x4f\xff\x51") + 6 :][:2] == b"\x81\x00"
    assert_same(mscodec.decode(data, region=(5, 9, 30, 40)), mscodec.decode(data)[5:30, 9:40])
