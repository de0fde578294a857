"""What pip is asked for on each machine, and what a user is told when an extra is missing."""

import importlib
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import pytest
import tifffile
from packaging.requirements import Requirement

from helpers import AWKWARD, cli, frame
from mscodec.io import extras

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = {name: listed for name, listed in PROJECT["optional-dependencies"].items() if name != "dev"}
FORMATS = [("a.h5", "h5py", "hdf5"), ("a.mat", "h5py", "mat"), ("a.b2nd", "blosc2", "blosc2")]


def advice(extra):
    (requirement,) = EXTRAS[extra]
    return f'pip install "{requirement}"'


@pytest.mark.parametrize(
    ("system", "machine", "newest"),
    [
        ("darwin", "x86_64", "0.62.1"),
        ("darwin", "arm64", "0.63.0"),
        ("win32", "AMD64", "0.63.0"),
        ("linux", "x86_64", "0.63.0"),
        ("linux", "aarch64", "0.63.0"),
    ],
)
def test_only_an_intel_mac_holds_numba_back(system, machine, newest):
    versions = ["0.62.1", "0.63.0"]
    for wanted in map(Requirement, PROJECT["dependencies"]):
        applies = not wanted.marker or wanted.marker.evaluate(
            {"sys_platform": system, "platform_machine": machine}
        )
        if wanted.name == "numba" and applies:
            versions = list(wanted.specifier.filter(versions))
    assert versions[-1] == newest


@pytest.fixture
def card(here):
    """A frame that needs no extra, and a file for each format that does."""
    (folder := Path("card")).mkdir()
    tifffile.imwrite(folder / "frame.tif", frame(32, 32))
    shutil.copyfile(AWKWARD / "recording.b2nd", folder / "a.b2nd")
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("a", data=frame(32, 32), compression="gzip")
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("a", data=frame(32, 32), compression="gzip").attrs["MATLAB_class"] = b"uint16"
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return folder


@pytest.mark.parametrize(("name", "module", "extra"), FORMATS)
def test_encoding_names_a_missing_library(name, module, extra, card, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert advice(extra) in cli("encode", card / name, "one.jp2", status=1)
    assert advice(extra) in cli("encode", card / f"*{Path(name).suffix}", "alone", status=1)
    for folder, *options in (["coded"], ["whole", "--copy-others"]):
        lines = cli("encode", card, folder, *options).splitlines()
        assert any(line.startswith(name) and advice(extra) in line for line in lines)
        assert Path(folder, "frame.jp2").is_file()
    assert Path("whole", name).read_bytes() == (card / name).read_bytes()


def test_only_restoring_a_b2nd_file_needs_its_library(card, monkeypatch):
    assert "0 failed" in cli("encode", card, "coded")
    for module in ("h5py", "blosc2"):
        monkeypatch.setitem(sys.modules, module, None)
    for command in (["restore", "coded", "back"], ["verify", "coded"]):
        output = cli(*command, status=1)
        assert advice("blosc2") in output and " 1 failed" in output
    assert sorted(path.name for path in Path("back").iterdir()) == ["a.h5", "a.mat", "frame.tif"]
    assert "0 failed" in cli("decode", "coded", "pixels")


def test_a_cluster_names_its_missing_library(card, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert advice("dask") in cli("encode", card, "coded", "--scheduler", "unused", status=1)


def test_the_zarr_codec_names_its_missing_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr.abc.codec", None)
    monkeypatch.delitem(sys.modules, "mscodec.zarr_codec", raising=False)
    with pytest.raises(ModuleNotFoundError) as raised:
        importlib.import_module("mscodec.zarr_codec")
    assert advice("zarr") in str(raised.value)


@pytest.mark.parametrize(
    ("python", "typed"),
    [("/clone/.venv/bin/python",) * 2, (r"C:\My Clone\python.exe", r'"C:\My Clone\python.exe"')],
)
def test_the_advice_is_for_the_running_python(python, typed, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setitem(sys.modules, "msgpack", None)
    with pytest.raises(ValueError) as raised:
        extras.load("msgpack", "this format")
    assert str(raised.value).endswith(f"run: {typed} -m {advice('blosc2')}")


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize(("system", "folder"), [("Windows_NT", "Scripts"), ("", "bin")])
def test_make_finds_the_environments_programs(system, folder):
    command = ["make", "--dry-run", "--always-make", "demo", f"OS={system}"]
    steps = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert f".venv/{folder}/pip install" in steps and f".venv/{folder}/mscodec demo" in steps
