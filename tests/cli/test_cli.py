"""The commands, on one file at a time."""

import json
import re

import imagecodecs
import numpy as np
import pytest
import spectral
import tifffile

import corpus
import mscodec
from helpers import DATA, FRAMES, assert_same, cli, cube, frame, needs_data, run_python
from mscodec.io import read_image, write_image

FRAME = frame(128, 160)


@pytest.fixture(autouse=True)
def source(here):
    write_image("in.png", FRAME)


def info(path):
    return json.loads(cli("info", "--json", path))


@needs_data
@pytest.mark.parametrize("name", [name for name in FRAMES if not str(name).endswith(".raw")])
def test_the_main_job(name):
    real = corpus.frame(name)
    printed = cli(
        "encode",
        DATA / "frames" / name,
        "a.jp2",
        "--msfa",
        "{}x{}".format(*real.msfa.shape),
        "--bpp",
        1,
        "--transform",
        "klt",
    )
    cli("decode", "a.jp2", "a.tif")
    assert f"PSNR {mscodec.psnr(real.image, tifffile.imread('a.tif'), 8):.2f} dB" in printed
    assert re.search(r"\d+ bytes, (1\.000|0\.99\d) bpp, .* s\n", printed)
    assert "detected a {}x{} filter".format(*real.msfa.shape) in cli(
        "encode", DATA / "frames" / name, "b.jp2"
    )
    cli("decode", "b.jp2", "b.tif")
    assert_same(tifffile.imread("b.tif"), real.image)


@needs_data
def test_raw_frames_come_back_byte_for_byte(here):
    swir, bayer = DATA / "frames" / "swir3x3_dark.raw", DATA / "frames" / "bayer_1920x1080_u16le.raw"
    cli("encode", swir, "s.jp2", "--msfa", next((DATA / "calibration").glob("CDL640*")))
    cli("encode", bayer, "b.jp2", "--msfa", "bayer-bggr", "--shape", "1080x1920", "--dtype", "uint16")
    for name, original in {"s": swir, "b": bayer}.items():
        cli("decode", f"{name}.jp2", f"{name}.raw")
        assert (here / f"{name}.raw").read_bytes() == original.read_bytes()
    assert (here / "s.raw.xml").read_text() == swir.with_suffix(".raw.xml").read_text()
    assert "2023-02-08T23:07:27" in cli("info", "s.jp2")


def test_a_sidecars_region_of_the_sensor_moves_the_pattern(here):
    FRAME.tofile("a.RAW")
    (here / "a.RAW.XML").write_text(
        '<array><data_format byte_depth="2" nr_rows="128" nr_cols="160" offset_sensor_x="1" '
        'offset_sensor_y="6"/></array>'
    )
    cli("encode", "a.RAW", "a.jp2", "--msfa", "4x4")
    assert info("a.jp2")["msfa"]["offset"] == [2, 3]


def test_coding_options_reach_the_file():
    options = (
        "--levels 2 --block-size 16x32 --tile-size 64 --precinct-size 16 --progression rpcl "
        "--layers 3 --ratio 3 --bit-depth 14"
    )
    cli("encode", "in.png", "a.J2K", "--msfa", "dither16", "--transform", "fixed", *options.split())
    expected = {
        "container": "j2k",
        "levels": 2,
        "block_size": [16, 32],
        "tiles": 6,
        "progression": "RPCL",
        "layers": 3,
        "bit_depth": 14,
    }
    assert info("a.J2K").items() >= expected.items()
    cli("decode", "a.J2K", "a.npy", "--reduce", 1, "--region", "8,16,72,96", "--layers", 2)
    assert np.load("a.npy").shape == (32, 40)
    cli("encode", "in.png", "a.jpx", "--psnr", 45)
    assert "Part 2" in cli("info", "a.jpx")


def test_demosaicked_outputs():
    cli("encode", "in.png", "a.jp2", "--msfa", "dither16")
    expected = mscodec.demosaic(FRAME, "dither16")
    cli("decode", "a.jp2", "a.hdr", "--demosaic")
    assert np.array_equal(spectral.open_image("a.hdr").open_memmap(), expected)
    assert spectral.open_image("a.hdr").bands.centers[:2] == [424, 448]
    cli("decode", "a.jp2", "a.tif", "--demosaic", "--region", "5,6,70,80")
    assert_same(tifffile.imread("a.tif")[8:-8, 8:-8], expected[13:62, 14:72])
    cli("decode", "a.jp2", "a.png", "--preview")
    assert imagecodecs.imread("a.png").shape == (128, 160, 3)
    assert "--preview" in cli("decode", "a.jp2", "b.png", "--demosaic", status=1)


def test_cubes_keep_their_wavelengths():
    for band, image in enumerate(np.moveaxis(cube(40, 50, 3), 2, 0)):
        write_image(f"bands/{500 + band}nm.tif", image)
    cli("encode", "bands", "a.jp2")
    cli("decode", "a.jp2", "a.hdr")
    assert_same(read_image("a.hdr").array, cube(40, 50, 3))
    assert read_image("a.hdr").wavelengths == [500, 501, 502]


def test_pages_as_frames_or_bands():
    tifffile.imwrite("pages.tif", np.array([FRAME, FRAME + 1, FRAME + 2, FRAME + 3, FRAME + 4]))
    assert "--pages" in cli("encode", "pages.tif", "a.jp2", status=1)
    cli("encode", "pages.tif", "a.jp2", "--pages", "bands")
    assert info("a.jp2")["shape"] == [128, 160, 5]
    cli("encode", "pages.tif", "b.jp2", "--msfa", "4x4")
    cli("decode", "b_0003.jp2", "b.npy")
    assert_same(np.load("b.npy"), FRAME + 3)


def test_info_escapes_control_characters():
    metadata = {"note\x1b[2J": "red \x1b[31m \x9b \u202e 色"}
    cli("encode", "in.png", "a.jp2", "--metadata", json.dumps(metadata))
    assert all(c.isprintable() or c == "\n" for c in cli("info", "a.jp2") + cli("info", "a.jp2", "--json"))
    assert "色" in cli("info", "a.jp2") and info("a.jp2")["metadata"] == metadata


def test_nothing_is_overwritten_without_force(here):
    (here / "a.jp2").write_bytes(b"old")
    assert "--force" in cli("encode", "in.png", "a.jp2", status=1)
    assert "least size" in cli("encode", "in.png", "a.jp2", "--force", "--bpp", 0.001, status=1)
    assert (here / "a.jp2").read_bytes() == b"old"
    cli("encode", "in.png", "a.jp2", "--force")
    assert "--force" in cli("decode", "a.jp2", "in.png", status=1)


def test_verify_and_partial(here):
    cli("encode", "in.png", "a.jp2")
    (here / "cut.jp2").write_bytes((here / "a.jp2").read_bytes()[:-2000])
    assert cli("verify", "a.jp2") == "a.jp2: ok\n"
    assert "1 ok, 2 failed" in cli("verify", "*.jp2", "missing.jp2", status=1)
    assert "limit" in cli("verify", "a.jp2", "--limit", "samples=100", status=1)
    cli("decode", "cut.jp2", "a.npy", status=1)
    cli("decode", "cut.jp2", "a.npy", "--partial")
    assert_same(np.load("a.npy")[::4, ::4], FRAME[::4, ::4])


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("encode missing.png a.jp2", "missing.png"),
        ("encode in.png a.gif", ".jp2, .j2k or .jpx"),
        ("encode in.png a.jp2 --msfa 4x4 --transform fixed", "wavelengths"),
        ("encode in.png a.jp2 --bit-depth 8", "beyond bit_depth 8"),
        ("encode in.png a.jp2 --transform missing.npy", "missing.npy"),
        ("encode in.png in.png/a.jp2", "cannot write"),
        ("decode in.png a.tif", "not a JPEG 2000 file"),
        ("decode in.png a.gif", "writable are"),
        ("info .", "cannot read"),
    ],
)
def test_errors_are_one_line(arguments, complaint, here):
    printed = cli(*arguments.split(), status=1)
    assert complaint in printed and printed.count("\n") == 1
    assert [path.name for path in here.iterdir()] == ["in.png"]


def test_the_demo():
    assert "synthetic" in cli("demo") and imagecodecs.imread("mscodec-demo.png").std() > 20
    assert "mscodec-demo-2.png" in cli("demo")


@pytest.mark.parametrize("arguments", [["--help"], ["info", "a.jp2"]])
def test_reading_headers_does_not_import_numba(arguments):
    cli("encode", "in.png", "a.jp2")
    script = (
        "import sys; from mscodec.cli import main; main(standalone_mode=False); print('numba' in sys.modules)"
    )
    assert run_python(script, *arguments).stdout.endswith("False\n")
