"""The forms in which `Reflectance` takes its references."""

import re
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import mscodec
from helpers import AWKWARD, assert_same, cli, frame
from mscodec import MSFA, InputError, Reflectance
from mscodec.io import Image, read_image, write_image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WHITES = np.array([frame(32, 48, seed=seed) for seed in range(3)])
SCENE = frame(32, 48, seed=9)


def meter(white, dark=None, camera="dither16"):
    return Reflectance(camera, white, dark, correction=False)


def in_one_buffer():
    buffer = np.empty_like(SCENE)
    for white in WHITES:
        buffer[...] = white
        yield buffer


FORMS = {
    "stack": lambda: WHITES,
    "list": lambda: list(WHITES),
    "generator": in_one_buffer,
    "hdf5 dataset": lambda: h5py.File("stack.h5")["frames"],
    "images": lambda: map(read_image, Path("tif").iterdir()),
    "opened frames": lambda: mscodec.open_frames("coded"),
    "coded folder": lambda: "coded",
    "coded pattern": lambda: "coded/*.jph",
    "paths of both kinds": lambda: ["coded/000000.jph", Path("png/1.png"), WHITES[2]],
    "pattern": lambda: "png/*.png",
    **{name: lambda name=name: Path(name) for name in ("tif", "png", "npy", "hdr", "stack.tif", "stack.npy")},
}


@pytest.fixture
def files(here):
    for number, white in enumerate(WHITES):
        for kind in ("tif", "png", "npy", "hdr"):
            write_image(f"{kind}/{number}.{kind}", white)
        Path("coded").mkdir(exist_ok=True)
        Path(f"coded/{number:06}.jph").write_bytes(mscodec.encode(white, "dither16", coder="ht"))
    tifffile.imwrite("stack.tif", WHITES, photometric="minisblack")
    np.save("stack.npy", WHITES)
    with h5py.File("stack.h5", "w") as file:
        file["frames"] = WHITES


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_mean(form, files):
    reflectance = meter(FORMS[form]())
    assert reflectance.notes[0] == "the white is the mean of 3 frames"
    assert_same(reflectance.cube(SCENE, "cells"), meter(WHITES.mean(axis=0)).cube(SCENE, "cells"))


def test_memory_does_not_grow_with_the_frames():
    peaks = []
    for count in (2, 2, 300):
        tracemalloc.start()
        meter(np.full((128, 128), 60001, np.uint16) for _ in range(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_grey_frame_saved_as_colour_is_one_frame(here):
    write_image("white.tif", colour := np.dstack([WHITES[0]] * 3))
    assert meter("white.tif").shape == meter(colour).shape == (32, 48)


def test_what_is_left_out_or_lossy_is_named(files):
    write_image("coded/preview.png", SCENE)
    Path("coded/000003.jph").write_bytes(
        mscodec.encode(SCENE, "dither16", coder="ht", bpp=6, transform="none")
    )
    notes = "\n".join(meter("coded").notes)
    assert "the mean of 4 frames" in notes and re.search("leaves out .*preview.png", notes)
    assert "without an error bound" in notes


@pytest.mark.parametrize(
    ("white", "dark", "complaint"),
    [
        ([], None, "the white has no frames"),
        (None, None, "the white must be a frame, several frames or a path, not NoneType"),
        (SCENE[0], None, "must be a raw frame"),
        ([SCENE, SCENE[1:]], None, "31 x 48, but the first frame of the white is 32 x 48"),
        (["tif", "small.tif"], None, "small.tif is 8 x 8"),
        ("absent", None, "absent"),
        ("empty", None, "empty holds no frames"),
        ("bare.raw", None, "--dtype to `mscodec encode`"),
        (AWKWARD / "cut_stack.tif", None, "cut short"),
        ("tif", "tif/1.tif", r"1.tif is among the files of both the white and the dark"),
    ],
)
def test_what_is_no_reference_is_refused(white, dark, complaint, files):
    write_image("small.tif", SCENE[:8, :8])
    write_image("bare.raw", SCENE)
    Path("empty").mkdir()
    with pytest.raises(InputError, match=complaint):
        meter(white, dark)


def test_a_files_white_level_and_no_data_value_are_honoured(here):
    with pytest.warns(UserWarning, match=r"saturated \(at 15000\)"):
        assert meter(AWKWARD / "white_15000.dng", camera="2x2").saturation == 15000
    with pytest.warns(UserWarning, match="a reference is NaN"):
        meter(Image(SCENE, {"nodata": int(SCENE[0, 0])}))


def test_a_depth_counts_only_if_the_file_was_told_it(here):
    camera, white = MSFA(shape=(4, 4), bit_depth=14), SCENE // 2
    Path("told.jp2").write_bytes(mscodec.encode(white, camera, bit_depth=12))
    Path("untold.jp2").write_bytes(mscodec.encode(white, "4x4"))
    whites = "told.jp2", Image(white, bit_depth=12), "untold.jp2", Image(white, bit_depth=16)
    assert [meter(one, camera=camera).saturation for one in whites] == [4095, 4095, 16383, 16383]


@pytest.mark.parametrize("white", ["white.raw", "white.jp2"])
def test_a_window_of_the_sensor_moves_the_filters(white, here):
    Path("camera.toml").write_text("wavelengths = [[500, 600], [700, 800]]\narea = [100, 100]")
    np.full((8, 8), 1000, "<u2").tofile("white.raw")
    Path("white.raw.xml").write_text(
        '<array><data_format nr_rows="8" nr_cols="8" byte_depth="2" data_type="uint16" '
        'offset_sensor_x="1" offset_sensor_y="0"/></array>'
    )
    cli("encode", "white.raw", "white.jp2", "--msfa", "camera.toml")
    cube = meter(white, camera="camera.toml").cube(np.tile([[600, 500], [800, 700]], (4, 4)))
    assert np.allclose(cube, [0.5, 0.6, 0.7, 0.8])


def test_a_white_of_another_camera_is_warned_of(files):
    for camera in ("raster16", MSFA.load("dither16").replace(offset=(0, 1))):
        with pytest.warns(UserWarning, match="states another filter array"):
            meter("coded", camera=camera)
