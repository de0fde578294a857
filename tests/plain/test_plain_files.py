"""Whole files: OpenJPEG and the tuned codec judge plain's, and plain reads or refuses the tuned codec's."""

import itertools
import zlib
from pathlib import Path

import numpy as np
import pytest

import corpus
import mscodec
from helpers import (
    assert_openjpeg_agrees,
    assert_same,
    cube,
    frame,
    needs_data,
    needs_program,
    peer_components,
    run_python,
)
from mscodec import MSFA, plain
from mscodec.errors import BudgetError, DamagedFileError, InputError, MscodecError, UnsupportedError

CAMERA = MSFA([[470, 610], [670, 530]])
SMALL = frame(34, 38, CAMERA)
GOLDEN = Path(__file__).parent.parent / "golden"


def assert_decoders_agree(data):
    ours, theirs = plain.decode(data), mscodec.decode(data)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    assert np.abs(ours.astype(int) - theirs.astype(int)).max() <= (0 if mscodec.info(data).lossless else 1)


CASES = {
    "partial cells": (frame(35, 41, "raster9", 8), "raster9"),
    "offset": (frame(21, 30, CAMERA, 10), MSFA([[470, 610, 500], [670, 530, 530]], (1, 5))),
    "16 bits of extremes": (np.random.default_rng(0).choice(np.array([0, 65535], ">u2"), (17, 19)), CAMERA),
    "several blocks": (frame(9, 280, CAMERA, 8) // 16, CAMERA),
    "signed": (frame(16, 16, CAMERA).astype(np.int16) - 2000, CAMERA),
    "camera deeper than the dtype": (np.tri(16, dtype=np.uint8) * 255, CAMERA.replace(bit_depth=12)),
    "cropped to the area": (frame(8, 8, CAMERA), CAMERA.replace(offset=(1, 1), area=(8, 8))),
    "flat": (np.zeros((16, 16), np.uint8), CAMERA),
    "one filter": (frame(9, 9, CAMERA), MSFA([[500]])),
    "one row": (frame(1, 23, CAMERA), CAMERA),
    "one pixel": (np.array([[77]], np.uint8), "dither16"),
}


@pytest.mark.parametrize(("image", "msfa"), CASES.values(), ids=CASES)
def test_lossless(image, msfa):
    data = plain.encode(image, msfa)
    assert_same(plain.decode(data), image)
    assert_same(mscodec.decode(data), image)
    assert_openjpeg_agrees(data)
    assert mscodec.info(data).lossless and mscodec.info(data).transform == "none"


@pytest.mark.parametrize("transform", ["klt", "fixed", "none"])
@pytest.mark.parametrize(("image", "msfa"), CASES.values(), ids=CASES)
def test_lossy(image, msfa, transform):
    with pytest.raises(BudgetError, match="headers alone") as refusal:
        plain.encode(image, msfa, 0.01, transform)
    budget = refusal.value.least_bytes + image.size // 5
    data = plain.encode(image, msfa, 8 * (budget + 0.5) / image.size, transform)
    assert len(data) <= budget and mscodec.info(data).transform == transform
    assert_decoders_agree(data)
    assert_openjpeg_agrees(data)


@pytest.mark.parametrize(
    "name", ["offset", "16 bits of extremes", "signed", "cropped to the area", "one pixel"]
)
def test_a_generous_budget_returns_the_frame(name):
    image, msfa = CASES[name]
    decoded = mscodec.decode(plain.encode(image, msfa, 1e5))
    assert np.abs(decoded.astype(int) - image).max() <= 1


def test_every_budget_is_kept_and_used():
    image = frame(16, 16, CAMERA)
    for budget in range(310, 420, 7):
        assert budget - 8 <= len(plain.encode(image, CAMERA, budget / 32)) <= budget


@needs_program("opj_decompress")
@pytest.mark.parametrize("bpp", [None, 4])
def test_opj_decompress_reads_the_files(bpp, tmp_path):
    data = plain.encode(SMALL, CAMERA, bpp)
    theirs = np.array(peer_components("opj_decompress", data, tmp_path, "jp2"))
    assert np.abs(theirs - np.array(mscodec.decode_components(data))).max() <= (1 if bpp else 0)


def assert_within_1_db(image, msfa):
    ours, tuned = plain.encode(image, msfa, 2), mscodec.encode(image, msfa, bpp=2, transform="klt")
    assert len(ours) <= image.size * 2 / 8
    assert mscodec.psnr(image, mscodec.decode(ours), 16) > mscodec.psnr(image, mscodec.decode(tuned), 16) - 1


def test_within_1_db_of_the_tuned_klt_on_a_generated_crop():
    assert_within_1_db(mscodec.mosaic(mscodec.study.synthetic_cube((130, 160)), "dither16"), "dither16")


@needs_data
@pytest.mark.parametrize("which", [0, -1])
def test_within_1_db_of_the_tuned_klt_on_a_real_crop(which):
    real = corpus.frame(list(corpus.descriptions())[which])
    top, left = (
        side // 2 // cell * cell for side, cell in zip(real.image.shape, real.msfa.shape, strict=True)
    )
    assert_within_1_db(real.image[top : top + 130, left : left + 160], real.msfa)


@pytest.mark.parametrize(
    "options",
    [
        {"transform": "none"},
        {"transform": "direct", "container": "j2k"},
        {"transform": "none", "levels": 7, "block_size": (8, 4), "progression": "RPCL"},
        {"transform": "direct", "bpp": 4},
        {"transform": "klt", "bpp": 4},
        {"transform": "fixed", "bpp": 4, "levels": 0},
        {"transform": np.eye(4) + np.tri(4), "bpp": 4},
    ],
    ids=lambda options: " ".join(options),
)
def test_reads_the_tuned_files_that_it_has_the_stages_for(options):
    assert_decoders_agree(mscodec.encode(SMALL, CAMERA, **options))


def test_reads_cubes_and_grey_images():
    for image in (cube(9, 11, 3), SMALL):
        assert_same(plain.decode(mscodec.encode(image, transform="none")), image)


@pytest.mark.parametrize(
    ("options", "feature"),
    [
        ({"coder": "ht"}, "HT"),
        ({"tile_size": 16}, "tiles"),
        ({"layers": 3}, "layers"),
        ({"progression": "CPRL"}, "progression"),
        ({"transform": "predict"}, "prediction"),
        ({"transform": "klt"}, "lossless matrix"),
        ({"transform": "subband-klt", "bpp": 4}, "each subband|shift"),
        ({"transform": "klt", "bpp": 6, "container": "jpx"}, "Part 2"),
        ({"max_error": 2}, "error bound"),
    ],
)
def test_names_the_feature_that_it_lacks(options, feature):
    with pytest.raises(UnsupportedError, match=feature):
        plain.decode(mscodec.encode(SMALL, CAMERA, **{"transform": "none"} | options))


def test_refuses_low_bits_and_the_files_of_other_programs():
    with pytest.raises(UnsupportedError, match="low bits"):
        plain.decode(mscodec.encode(SMALL << 4, CAMERA, transform="none"))
    with pytest.raises(UnsupportedError, match="no mscodec record"):
        plain.decode((GOLDEN.parent / "awkward" / "rgb.jp2").read_bytes())


def test_released_files_are_read_rightly_or_refused():
    read = 0
    for path in GOLDEN.glob("v*/*.j*"):
        try:
            assert_decoders_agree(path.read_bytes())
            read += 1
        except UnsupportedError as error:
            assert "plain leaves out" in str(error)
    assert read >= 3


def test_damage_is_an_error():
    data = plain.encode(frame(8, 8, CAMERA), CAMERA, 45)
    for at in range(len(data)):
        with pytest.raises(DamagedFileError):
            plain.decode(data[:at])
        with pytest.raises(MscodecError):
            plain.decode(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])


@pytest.mark.parametrize("bpp", [None, 45])
def test_damage_that_the_checksums_miss_gives_a_frame_or_one_of_our_errors(bpp, monkeypatch):
    monkeypatch.setattr(zlib, "crc32", lambda data: 0)
    monkeypatch.setattr(zlib, "compress", lambda body, level, wbits: body + b"longer")  # so it is stored
    data, refused = plain.encode(frame(8, 8, CAMERA), CAMERA, bpp), 0
    for at, change in itertools.product(range(len(data)), (0x01, 0x10, 0xFF)):
        try:
            assert plain.decode(data[:at] + bytes([data[at] ^ change]) + data[at + 1 :]).ndim == 2
        except MscodecError:
            refused += 1
    assert 0 < refused < 3 * len(data)


@pytest.mark.parametrize("data", ["frame.jp2", None])
def test_decode_asks_for_bytes(data):
    with pytest.raises(InputError, match="as bytes"):
        plain.decode(data)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((cube(8, 8, 3), "2x2"), "rows, columns"),
        ((SMALL / 7, "2x2"), "whole numbers"),
        ((SMALL[:0], "2x2"), "empty"),
        ((SMALL, None), "msfa must be"),
        ((np.zeros((1, 70000), np.uint8), "2x2"), "cells along a side"),
        ((SMALL, "2x2", None, "klt"), "give a bpp"),
        ((SMALL, "2x2", 4, "predict"), "transform must be"),
        ((SMALL, "2x2", 4, np.eye(4)), "transform must be"),
        ((SMALL, "2x2", 4, "fixed"), "wavelength"),
        *(((SMALL, "2x2", bpp), "positive number") for bpp in (0, -1, np.nan, np.inf, 10**400, "2", True)),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        plain.encode(*arguments)


def test_numba_is_never_imported():
    result = run_python("""
import sys, numpy as np
from mscodec import plain
image = np.arange(256, dtype=np.uint8).reshape(16, 16)
for options in ((), (30, "klt"), (30, "fixed"), (30, "none")):
    plain.decode(plain.encode(image, "dither16", *options))
print({"numba", "llvmlite"} & set(sys.modules))
""")
    assert result.stdout.strip() == "set()", result.stderr


def test_it_can_be_read_in_an_evening():
    files = Path(plain.__file__).parent.glob("*.py")
    assert sum(len(path.read_text("utf-8").splitlines()) for path in files) <= 1600
