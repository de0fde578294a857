"""xarray and napari's plugin engine find the plugins by their entry points, and open only our files."""

import functools
import json
import os
import pickle
import re
import sys
import tomllib
from pathlib import Path

import imagecodecs
import npe2
import numpy as np
import pytest
import tifffile
import xarray

import mscodec
from helpers import assert_same, cli, cube, frame, run_python
from mscodec.archive.names import CONTAINER_OF
from mscodec.codec import api
from mscodec.recording import frame_file

pytestmark = pytest.mark.usefixtures("here")
ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
CAMERA = mscodec.MSFA.load("dither16").replace(offset=(1, 2))
IMAGES = np.stack([frame(22, 30, CAMERA, seed=seed) for seed in range(5)])
CUBES = np.stack([cube(10, 3, 4, seed=seed) for seed in range(2)])
open_array = functools.partial(xarray.open_dataarray, engine="mscodec")


@pytest.fixture(scope="module", autouse=True)
def entry_points(tmp_path_factory):
    """Those of pyproject.toml, since an editable installation may be older than they are."""
    (folder := tmp_path_factory.mktemp("site") / "mscodec-0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: mscodec\nVersion: 0\n")
    groups = PROJECT["entry-points"].items()
    (folder / "entry_points.txt").write_text("".join(f"[{g}]\nmscodec = {e['mscodec']}\n" for g, e in groups))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder.parent)
        xarray.backends.refresh_engines()
        npe2.PluginManager.instance().register(npe2.PluginManifest.from_distribution("mscodec"))
        yield
        npe2.PluginManager.instance().unregister("mscodec")


@pytest.fixture
def decoded(monkeypatch):
    """The region of each call of `decode`."""
    regions, decode = [], api.decode
    monkeypatch.setattr(
        api, "decode", lambda data, **how: regions.append(how["region"]) or decode(data, **how)
    )
    return regions


def record(images=IMAGES, msfa=CAMERA, metadata=lambda number: {"time": number / 2}):
    with mscodec.Recorder("run", msfa) as recorder:
        for number, image in enumerate(images):
            recorder.write(image, metadata(number))
    return "run"


def record_cubes():
    return record(CUBES, None, lambda number: {"wavelengths": [450, 550, 650, 750.5]})


def layer_of(*paths):
    ((data, arguments, kind),) = npe2.read(list(paths), stack=len(paths) > 1, plugin_name="mscodec")
    assert kind == "image"
    return data, arguments


def is_claimed(path):
    """Both programs must get the same answer."""
    readers = npe2.PluginManager.instance().iter_compatible_readers(path)
    by_napari = any(reader.exec(kwargs={"path": [path], "stack": False}) for reader in readers)
    assert xarray.backends.list_engines()["mscodec"].guess_can_open(path) == by_napari
    return by_napari


def test_our_files_and_folders_are_claimed():
    record()
    Path("card/day").mkdir(parents=True)
    tifffile.imwrite("card/day/a.tif", IMAGES[0])
    cli("encode", "card", "archive", "--msfa", "4x4", "--coder", "ht", "--strip")
    assert all(map(is_claimed, ["run", "run/", "run/000001.jph", "archive", "archive/day/a.jph"]))
    for extension in (*CONTAINER_OF, ".JPH"):
        Path(f"a{extension}").write_bytes(Path("run/000000.jph").read_bytes())
        assert is_claimed(f"a{extension}")
    for path in sorted(Path("run").glob("*.jph"))[1:]:
        path.write_bytes(b"")
    assert is_claimed("run")


def test_nothing_else_is_claimed():
    record()
    for folder in ("foreign", "empty"):
        Path(folder).mkdir()
    Path("foreign/a.jp2").write_bytes(imagecodecs.jpeg2k_encode(IMAGES[0]))
    Path("foreign/b.jp2").write_text("not an image")
    for name in (".c.jph", "d.bak"):
        Path("foreign", name).write_bytes(Path("run/000000.jph").read_bytes())
    others = [".", "empty", "foreign", "foreign/a.jp2", "foreign/b.jp2", "foreign/d.bak", "missing.jp2"]
    assert not any(map(is_claimed, others))
    backend = xarray.backends.list_engines()["mscodec"]
    assert not any(map(backend.guess_can_open, [b"CDF\1", {}, None, "x" * 5000, "a\0.jp2"]))


def test_a_large_foreign_folder_is_not_read_through(monkeypatch):
    for number in range(50):
        Path(f"{number}.jp2").touch()
    opened, mapped = [], frame_file.mapped
    monkeypatch.setattr(frame_file, "mapped", lambda path: opened.append(path) or mapped(path))
    assert not is_claimed(".") and 0 < len(opened) < 20


def test_xarray_loads_little_of_mscodec_until_it_is_asked():
    script = "import sys, mscodec.plugins.xarray_backend; print(*sys.modules)"
    loaded = run_python(script, check=True).stdout.split()
    assert not [name for name in loaded if name.startswith(("numba", "mscodec.codec", "mscodec.archive"))]


def test_xarray_guesses_the_engine_of_a_file():
    assert_same(xarray.open_dataarray(f"{record()}/000001.jph").values, IMAGES[1:2])


@pytest.mark.skipif(sys.platform == "win32", reason="xarray's own guess fails at a folder on Windows")
def test_xarray_guesses_the_engine_of_a_folder():
    assert_same(xarray.open_dataarray(record()).values, IMAGES)


def test_xarray_decodes_only_what_is_selected(decoded):
    run = open_array(record())
    assert (run.name, run.dims, run.dtype) == ("frames", ("frame", "row", "column"), np.uint16)
    assert mscodec.MSFA(**json.loads(run.attrs["msfa"])) == CAMERA
    part = run.swap_dims(frame="time").sel(time=1.4, method="nearest")[4:9, 7]
    assert (list(part.row), Path(part.path.item()).name) == ([4, 5, 6, 7, 8], "000003.jph")
    assert "uint16" in repr(run) and decoded == []
    assert_same(part.values, IMAGES[3, 4:9, 7])
    assert decoded == [(slice(4, 9), slice(7, 8))]
    assert_same(run[[4, 0], [2, 9, 3], 5].values, IMAGES[[4, 0]][:, [2, 9, 3], 5])
    assert len(decoded) == 3


POINTS = xarray.DataArray([3, 0, 3], dims="point")
SELECTIONS = np.s_[
    -1, ::-2, 3:1, 1:3:-1, [], (1, -2, 3), (0, slice(None), [4, -2, 4]), (np.arange(5) > 2, slice(20, 2, -3)),
    (POINTS, POINTS), (POINTS, 2, [1, 0]),
]  # fmt: skip


def test_xarray_selects_as_from_memory():
    record()
    for key in SELECTIONS:
        lazy, expected = open_array("run")[key], xarray.DataArray(IMAGES)[key]
        assert_same(lazy.values, expected.values)


def test_numbers_in_the_metadata_become_coordinates():
    start = 1_700_000_000_000_000_001
    facts = [
        {"ns": start, "some_ns": start, "gain": 2, "frame": 70, "gps": {"height": 1.5}, "site": "a"},
        {"ns": start + 1, "gain": "auto", "frame": 72, "late": 3, "list": [1, 2]},
    ]
    run = open_array(record(IMAGES[:2], metadata=facts.__getitem__))
    own = {"frame", "row", "column", "path"}
    assert set(run.coords) - own == {"ns", "some_ns", "gain", "metadata.frame", "gps.height", "late"}
    assert_same(run.ns.values, np.array([start, start + 1]))
    assert (list(run.frame), list(run["metadata.frame"])) == ([0, 1], [70, 72])
    with_gaps = [run[name].values for name in ("gain", "gps.height", "late")]
    np.testing.assert_equal(with_gaps, [[2, np.nan], [1.5, np.nan], [np.nan, 3]])
    assert run.some_ns.values.tolist()[0] == start and list(run.some_ns.isnull()) == [False, True]
    assert "gain" not in xarray.open_dataset("run", engine="mscodec", drop_variables="gain").coords


def test_metadata_need_not_be_a_dictionary():
    run = open_array(record(IMAGES[:3], metadata=[None, 7, {"a": 1}].__getitem__))
    np.testing.assert_equal(run.a.values, [np.nan, np.nan, 1])


def test_xarray_names_a_bad_frame_and_can_leave_the_headers_unread():
    Path(record(), "000003.jph").write_bytes(b"")
    with pytest.raises(mscodec.TruncatedFileError, match=r"000003\.jph"):
        open_array("run")
    run = open_array("run", metadata=False)
    assert "time" not in run.coords
    assert_same(run[4].values, IMAGES[4])
    with pytest.raises(mscodec.LimitError):
        open_array("run/000000.jph", limits=mscodec.Limits(samples=10)).load()


def test_xarray_with_dask_a_pattern_a_list_and_a_pickle(decoded):
    record()
    assert open_array("run/*[13].jph").time.values.tolist() == [0.5, 1.5]
    for source in ("run", sorted(Path("run").glob("*.jph"))):
        run = open_array(source, chunks={})
        assert run.chunks == ((1,) * 5, (22,), (30,)) and decoded == []
    pickled = pickle.dumps([run, open_array("run")])
    os.chdir("run")
    for run in pickle.loads(pickled):
        assert_same(run.max("frame").values, IMAGES.max(axis=0))


def test_xarray_gives_a_cube_its_wavelengths():
    run = open_array(record_cubes())
    assert (run.dims[-1], run.wavelength.units, run.attrs) == ("band", "nm", {})
    assert_same(run.swap_dims(band="wavelength").sel(wavelength=750.5).values, CUBES[..., 3])


def test_napari_gets_frames_and_bands_and_decodes_each_frame_once(decoded):
    data, arguments = layer_of(record() + "/")
    assert (data.shape, data.dtype, data.ndim, len(decoded)) == ((5, 16, 5, 7), np.uint16, 4, 3)
    assert (arguments["name"], arguments["metadata"]["wavelengths"]) == ("run", CAMERA.band_wavelengths)
    for band in range(16):
        row, column = np.argwhere(CAMERA.bands == band)[0] + CAMERA.offset
        assert_same(data[1, band], IMAGES[1, row:21:4, column::4])
    assert len(decoded) == 4
    assert (arguments["scale"], arguments["translate"]) == ((1, 1, 4, 4), (0, 0, 2.5, 3.5))
    assert_same(data[::-2, [3, 1], 1:, -1], np.asarray(data)[::-2, [3, 1], 1:, -1])


def test_napari_shows_cubes_stacks_and_plain_images():
    data, arguments = layer_of(record_cubes() + "/000001.jph", "run/000000.jph")
    assert_same(data[:], CUBES[::-1].transpose(0, 3, 1, 2))
    assert arguments["rgb"] is False and arguments["metadata"]["wavelengths"][0] == 450
    Path("flat.jph").write_bytes(mscodec.encode(np.full((6, 8), 9, np.uint8), coder="ht"))
    data, arguments = layer_of("flat.jph")
    assert (data.shape, arguments["contrast_limits"]) == ((1, 1, 6, 8), (9, 10))


def test_the_contrast_survives_a_dark_start_a_hot_pixel_and_a_damaged_frame():
    scene = frame(64, 64)
    hot = scene.copy()
    hot[9, 9] = 60000
    Path(record([scene * 0, hot, scene], "dither16"), "000002.jph").write_bytes(b"")
    data, arguments = layer_of("run")
    assert arguments["contrast_limits"] == pytest.approx((0, scene.max()), rel=0.05)
    with pytest.raises(mscodec.TruncatedFileError, match=r"000002\.jph"):
        data[2, 0]


def test_the_manuals_examples():
    images = np.stack([frame(128, 208, seed=seed) for seed in range(10)])
    record(images, "dither16")
    page, names = (ROOT / "docs" / "frames.md").read_text("utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert_same(names["strip"], images[3:9:2, 100:120])
    assert_same(names["brightest"], images.max(axis=0))
    assert_same(names["early"].values, images[:5].mean(axis=0))
