"""What every later release keeps: files open, and programs run."""

import inspect
from pathlib import Path

import numpy as np
import pytest

import mscodec
from helpers import assert_same, cli, run_python, tree
from mscodec.codec.fileformat.file import File
from mscodec.codec.pipeline.opening import read_transform
from mscodec.codec.transforms.chain import STEPS
from mscodec.codec.transforms.named import BY_NAME
from mscodec.codec.transforms.steps.low_bits import LowBits
from mscodec.codec.transforms.steps.matrices import Matrices
from mscodec.codec.transforms.steps.prediction import Prediction
from mscodec.codec.transforms.steps.shift import Shift
from mscodec.io import read_image

GOLDEN = sorted(Path(__file__).parent.glob("golden/v*/*.j*"))

UNCOMPRESSED = ("drone_exif_xmp_gps.tif", "per_frame_tags.tif")


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_golden_files_open_whole(path):
    data, expected = path.read_bytes(), np.load(path.with_suffix(".npz"))
    image, info = mscodec.decode(data), mscodec.info(data)
    assert (image.shape, image.dtype) == (expected["image"].shape, expected["image"].dtype)
    assert (info.metadata, repr(info.msfa)) == ({"name": path.name}, expected["msfa"])
    error = np.abs(image.astype(float) - expected["image"])
    is_exact = info.lossless or info.max_error or info.max_sigma
    assert (
        error.max() <= (0 if is_exact else 1) and error.mean() < 0.01
    )  # floats may round otherwise elsewhere


def test_the_golden_archive_restores(tmp_path):
    golden = Path(__file__).parent / "golden" / "v2"
    assert "No index lists" in cli("verify", golden / "archive")
    cli("restore", golden / "archive", tmp_path)
    assert tree(tmp_path).keys() == tree(golden / "sources").keys()
    for name, entry in tree(golden / "sources").items():
        original, restored = golden / "sources" / name, tmp_path / name
        if entry and restored.read_bytes() != entry[0]:  # another library may compress otherwise
            assert restored.suffix in (".tif", ".png", ".b2nd", ".h5", ".mat") and name not in UNCOMPRESSED
            before, after = (read_image(path, page=0) for path in (original, restored))
            assert_same(after.array, before.array)
            assert after.metadata == before.metadata


def test_the_golden_files_use_every_transform_and_step():
    files = [File.open(path.read_bytes()) for path in GOLDEN]
    transforms = [read_transform(file, file.record) for file in files]
    steps = [step for transform in transforms for step in transform.steps]
    assert {file.record.transform for file in files} == set(BY_NAME)
    assert {type(step) for step in steps} == set(STEPS)
    kinds = {
        type(matrix).__name__ for step in steps if isinstance(step, Matrices) for matrix in step.matrices
    }
    assert kinds == {"Rotations", "Dense", "Ladder"}
    assert any(t.find(Shift) and len(t.find(Matrices).matrices) > 1 and t.scale_exponent for t in transforms)
    assert any(
        t.find(Prediction) and t.find(LowBits) and len(t.find(LowBits).exceptions.places) for t in transforms
    )


def test_what_a_release_pickled_still_loads():
    """In a new process, where nothing of ours has been imported yet."""
    golden = Path(__file__).parent / "golden" / "v2"
    result = run_python(f"""
import pathlib, pickle
golden = pathlib.Path({str(golden)!r})
camera, info, limits, error = pickle.loads((golden / "values.pickle").read_bytes())
import mscodec
assert camera == mscodec.MSFA.load("dither16").replace(noise=mscodec.Noise(0.25, 4))
assert info.source == mscodec.info((golden / "archive" / "bands.jp2").read_bytes()).source
assert (limits, error.least_bytes) == (mscodec.Limits(), 7)
assert pickle.loads(pickle.dumps(camera)) == camera
""")
    assert result.returncode == 0, result.stderr


def test_the_contracts_signatures():
    def parameters(function):
        return [(p.name, p.default) for p in inspect.signature(function).parameters.values()][1:]

    assert parameters(mscodec.encode)[:9] == [
        ("msfa", None), ("transform", "auto"), ("bit_depth", None),
        ("bpp", None), ("ratio", None), ("psnr", None),
        ("container", "jp2"), ("metadata", None), ("threads", None),
    ]  # fmt: skip
    assert set(parameters(mscodec.decode)) >= {
        ("reduce", 0),
        ("region", None),
        ("partial", False),
        ("threads", None),
    }
    assert parameters(mscodec.demosaic)[1] == ("method", "brauers")
    assert parameters(mscodec.coding_gain) == [("rho_f", 0.9995), ("rho_d", 0.95)]
