"""`mscodec decode --white`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import spectral
import tifffile
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

import mscodec
from helpers import AWKWARD, DATA, cli, frame, needs_data, tree
from mscodec.io import read_image, write_image
from reflectance import VISIBLE
from simulation import Camera
from test_docs import code

PAGE = "docs/reflectance.md"
SCENES = [frame(seed=seed) for seed in range(3)]
WHITE, DARK = np.full((96, 128), 3901, np.uint16), np.full((96, 128), 101, np.uint16)
REFERENCES = "--white", "run/white", "--dark", "run/dark"
pytestmark = pytest.mark.filterwarnings("ignore::spectral.utilities.errors.NaNValueWarning")


def store(folder, frames, msfa="dither16", **options):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, image in enumerate(frames):
        Path(folder, f"{number:06}.jph").write_bytes(mscodec.encode(image, msfa, coder="ht", **options))


@pytest.fixture
def run(here):
    store("run", SCENES)
    store("run/white", [WHITE - 1, WHITE + 1])
    store("run/dark", [DARK], msfa=None)


def expected(scene, method="adaptive", **options):
    return mscodec.Reflectance("dither16", WHITE, DARK, **{"correction": False} | options).cube(scene, method)


@pytest.mark.parametrize(
    ("extension", "read"),
    [
        ("hdr", lambda path: np.asarray(spectral.envi.open(path).load())),
        ("tif", tifffile.imread),
        ("npy", np.load),
    ],
)
def test_a_folder_with_its_references_inside(run, extension, read):
    output = cli("decode", "run", "cubes", *REFERENCES, "--format", extension)
    assert {path.stem for path in Path("cubes").iterdir()} == {"000000", "000001", "000002"}
    for number, scene in enumerate(SCENES):
        cube = read(f"cubes/{number:06}.{extension}")
        assert cube.dtype == np.float32 and np.array_equal(cube, expected(scene))
    for said in (
        "3/3",
        "mean of 2 frames",
        "white/: no cube is made of 2 references",
        "no correction matrix",
        "no cell has NaN",
    ):
        assert said in output
    assert "Left out" not in output
    assert ("wavelengths are 424.0, 448.0" in output) == (extension != "hdr")


@needs_data
def test_spectral_python_reads_the_corrected_bands(here):
    camera = Camera(DATA / "calibration" / VISIBLE)
    spectrum, rng = camera.random_spectra(500)[:1], np.random.default_rng(0)
    scene = camera.read_out(camera.patches(np.zeros((1088, 2048), int), spectrum), rng)
    store("run", [scene], camera.msfa)
    for name, value in (("white", 1), ("dark", 0)):
        write_image(f"{name}/0.tif", camera.read_out(camera.flat(scene.shape, value), rng))
    options = (
        "--msfa",
        camera.path,
        "--white",
        "white/",
        "--dark",
        "dark/",
        "--format",
        "hdr",
        "--method",
        "cells",
    )
    assert "corrected by the matrix hsi of" in cli("decode", "run/", "cubes/", *options)
    cube, reflectance = (
        spectral.envi.open("cubes/000000.hdr"),
        mscodec.Reflectance(camera.path, "white", "dark"),
    )
    assert (cube.bands.centers, cube.bands.bandwidths) == (reflectance.wavelengths, reflectance.fwhm)
    assert cube.shape == (256, 512, 15) and cube.bands.band_unit == "Nanometers"
    assert np.array_equal(cube.load(), reflectance.cube(scene, "cells"))


def test_every_option_reaches_the_cube(run):
    write_image("white_dark.npy", DARK + 50)
    Path("panel.txt").write_text("nm\treflectance\n400\t0.4\n800\t0.8\n")
    np.savetxt("matrix.csv", matrix := np.eye(16)[:1] + 0.1, delimiter=",")
    options = (
        "--white-dark white_dark.npy --exposure 2 --panel panel.txt --correction matrix.csv --saturation 4000"
    )
    assert "saturates at 4000" in cli("decode", "run/000001.jph", "a.npy", *REFERENCES, *options.split())
    same = {"white_dark": 151, "exposure": 2, "panel": 0.424, "correction": matrix}
    assert np.allclose(np.load("a.npy"), expected(SCENES[1], **same))
    output = cli("decode", "run/000001.jph", "b.npy", *REFERENCES, "--correction", "none", "--panel", 0.5)
    assert "Warning" not in output and np.array_equal(np.load("b.npy"), expected(SCENES[1], panel=0.5))


@needs_data
@pytest.mark.parametrize("camera", [[], ["--msfa", "5x5"]])
def test_the_filter_set_may_belong_to_the_correction(here, camera):
    path = DATA / "calibration" / "CMV2K-SSM5x5-600_1000-5.6.17.9.xml"
    store("run", [WHITE], "5x5")
    options = "--white", "run", "--correction", path, "--filter-set", "675-975"
    assert "the matrix hsi_675-975" in cli("decode", "run", "out", *options, *camera)


def test_nan_is_counted(run):
    glints = np.array(SCENES)
    glints[1, 0, :2] = glints[2, 0, :9] = 4095
    store("run", glints)
    output = cli("decode", "run", "cubes", *REFERENCES, "--method", "cells")
    assert "NaN in 2 of 3 cubes: 4 cells in all, with 11 saturated samples" in output
    assert "000002.jph has the most, 3" in output
    assert "NaN in 1 cell, with 2 saturated samples" in cli(
        "decode", "run/000001.jph", "one.tif", *REFERENCES
    )


def test_cubes_are_reused_only_if_they_are_the_same(run):
    arguments = "decode", "run", "run/cubes", *REFERENCES, "--format", "hdr"
    cli(*arguments, "--threads", 1)
    before = tree("run")
    assert "0 done, 3 skipped" in cli(*arguments, "--threads", 6)
    assert "3 failed" in cli(*arguments, "--panel", 0.9, status=1)
    assert tree("run") == before
    store("run/white", [WHITE - 2])
    assert "is not what this run would write" in cli(*arguments, status=1)


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        ("run out --dark run/dark", 2, "--dark needs --white"),
        ("run out --exposure 2", 2, "--exposure needs --white"),
        ("run out --white run/white --reduce 1", 2, "cannot be combined with --reduce"),
        ("run out --white run/white --region 0,0,8,8", 2, "cannot be combined with --region"),
        ("run out --white run/white --preview", 2, "cannot be combined with --preview"),
        ("run out --white run/white --format png", 1, "PNG file cannot hold reflectance"),
        ("run/000000.jph out.png --white run/white", 1, "PNG file cannot hold reflectance"),
        ("run out --white run/dark --dark run/white", 1, "swapped"),
        ("run out --white absent", 1, "absent"),
        ("run/dark out --white run/white", 1, "has no filter array; give one with --msfa"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(run, arguments, status, complaint):
    assert complaint in cli("decode", *arguments.split(), status=status)
    assert not list(Path().glob("out*"))


def test_a_reference_is_never_replaced(run):
    write_image("out/000000.tif", WHITE)
    for paths in (("run/000000.jph", "out/000000.tif"), ("run/*.jph", "out")):
        assert "is an input" in cli("decode", *paths, "--white", "out/000000.tif", "--force", status=1)


def test_the_white_itself_can_be_converted(run):
    assert "2 done" in cli("decode", "run/white", "out", *REFERENCES)
    assert "2 done" in cli("decode", "run/000000.jph", "run/white/000000.jph", "both", *REFERENCES)
    assert np.allclose(tifffile.imread("out/000000.tif"), 1, atol=1e-3)


def test_frames_that_do_not_fit_fail_or_are_named(run):
    store("run/x_other_camera", SCENES[:1], "raster16")
    store("run/y_small", [frame(32, 32)])
    store("run/z_lossy", SCENES[:1], bpp=2)
    output = cli("decode", "run", "a", *REFERENCES, status=1)
    assert "4 done" in output and "not that of the first frame" in output and "the frame is 32 x 32" in output
    assert "saturated samples may go unnoticed: 1 of 6 (z_lossy/000000.jph)" in output
    output = cli("decode", "run/x_other_camera", "b", *REFERENCES, "--msfa", "dither16")
    assert "the file states another filter array" in output


def test_what_was_true_of_counts_is_not_said_of_reflectance(here):
    source = read_image(AWKWARD / "geotiff_nodata.tif").array
    write_image("white.npy", np.full(source.shape, 60001, np.uint16))
    cli("encode", AWKWARD / "geotiff_nodata.tif", "a.jp2", "--msfa", "2x2")
    cli("decode", "a.jp2", "a.tif", "--white", "white.npy", "--method", "cells")
    with tifffile.TiffFile("a.tif") as file:
        assert 42113 not in file.pages[0].tags and file.pages[0].tags[33550].value == (20, 20, 0)

    fields = {"data ignore value": "0", "data gain values": "{2}", "fwhm": "{9}", "sensor type": "imec"}
    source[3, 4] = 0
    store("run", [source], "2x2", metadata={"envi": fields, "nodata": 0})
    assert "0 dead and 1 without data" in cli("decode", "run/000000.jph", "b.hdr", "--white", "white.npy")
    assert read_image("b.hdr").metadata == {"envi": {"sensor type": "imec", "reflectance scale factor": "1"}}


@needs_data
@pytest.mark.filterwarnings("ignore:the frame of")
def test_the_manuals_command_and_program(here):
    shutil.copy(DATA / "calibration" / VISIBLE, "camera.xml")
    for folder, value in (("run", 0.5), ("white", 1), ("dark", 0)):
        store(folder, [Camera(Path("camera.xml")).flat((96, 128), value).astype(np.uint16)], "camera.xml")
    cli(*code(PAGE, "sh")[0].split()[1:])
    exec(code(PAGE, "python")[0], names := {})
    assert names["cube"].shape == (96, 128, 15) and np.allclose(names["cube"][32:], 0.5, atol=0.02)
    assert np.array_equal(read_image("cubes/000000.hdr").array, names["cube"], equal_nan=True)


@needs_data
@pytest.mark.filterwarnings("ignore:the frame of")
@pytest.mark.parametrize(("version", "dtype"), [(1, "u1"), (1, ">u2"), (2, "<u2")])
def test_the_manuals_ros_bag(here, version, dtype):
    shutil.copy(DATA / "calibration" / VISIBLE, "camera.xml")
    frames = (np.array(SCENES) >> 4).astype(dtype)
    types = get_typestore(Stores.ROS1_NOETIC if version == 1 else Stores.LATEST)
    serialize = types.serialize_ros1 if version == 1 else types.serialize_cdr
    stamp = types.types["builtin_interfaces/msg/Time"](0, 0)
    header = types.types["std_msgs/msg/Header"](*[0] * (version == 1), stamp, "camera")
    with rosbag1.Writer("flight.bag") if version == 1 else rosbag2.Writer("bag", version=9) as bag:
        for topic in ("/camera/image_raw", "/other"):
            connection = bag.add_connection(topic, kind := "sensor_msgs/msg/Image", typestore=types)
            for time, image in enumerate(frames):
                rows = np.pad(image, ((0, 0), (0, 4))).view(np.uint8)
                layout = f"mono{8 * image.itemsize}", dtype[0] == ">", rows.shape[1]
                message = types.types[kind](header, *image.shape, *layout, rows.ravel())
                bag.write(connection, time, serialize(message, kind))
    example = code(PAGE, "python")[1]
    exec(example if version == 1 else example.replace("flight.bag", "bag"), {})
    recorded = mscodec.open_frames("flight")
    assert np.array_equal(recorded, frames) and recorded.metadata[2] == {"time_ns": 2}
