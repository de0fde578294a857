"""Generated images, the test data, and the peer programs that judge our files."""

import codecs
import contextlib
import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from click.testing import CliRunner

import corpus
import mscodec
from mscodec.cli import main

DATA = corpus.DATA
AWKWARD = Path(__file__).parent / "awkward"  # generated files, as users' programs write them
needs_data = pytest.mark.skipif(
    not corpus.available(), reason="MSCODEC_TEST_DATA does not name the test data"
)
NO_DATA = [pytest.param("", marks=needs_data)]
FRAMES = list(corpus.descriptions()) or NO_DATA
LOSSY = ["auto", "direct", "none", "klt", "fixed", "subband-klt"]
LOSSLESS = [*LOSSY, "predict"]


def _can_link():
    """Windows lets few users make a symbolic link. Wine says that it has made one, and has not."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(OSError):
        (link := Path(folder, "link")).symlink_to("nowhere")
        return link.is_symlink()
    return False


UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
CAN_LINK = _can_link()
needs_links = pytest.mark.skipif(not CAN_LINK, reason="symbolic links cannot be made here")


needs_classic_zlib = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows' wheels write TIFF and PNG with a hidden zlib-ng"
)


def needs_program(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"{name} is not installed")


def cube(rows, columns, bands, depth=12, seed=0):
    """Smooth shapes, an edge and some noise, alike but not equal in all bands."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:rows, :columns]
    shapes = np.dstack([np.sin(x / 9 + y / 23), np.cos(y / 7) * np.sin(x / 17), x + 0.4 * y > 0.6 * columns])
    spectra = 1 + 0.5 * np.sin(np.arange(bands) / 3 + rng.uniform(0, 6, (3, 1)))
    values = (
        0.45
        + 0.1 * shapes @ spectra
        + 0.1 * np.cos(np.arange(bands))
        + rng.normal(0, 0.004, (rows, columns, bands))
    )
    return np.rint(values.clip(0, 1) * (2**depth - 1)).astype(np.uint8 if depth <= 8 else np.uint16)


def frame(rows=96, columns=128, msfa="dither16", depth=12, seed=0):
    msfa = mscodec.MSFA.load(msfa) if isinstance(msfa, str) else msfa
    return mscodec.mosaic(cube(rows, columns, len(msfa.band_wavelengths), depth, seed), msfa)


def assert_same(actual, expected):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    assert np.array_equal(actual, expected)


def assert_openjpeg_agrees(data):
    ours = np.array(mscodec.decode_components(data)).astype(np.int64)
    theirs = imagecodecs.jpeg2k_decode(data, planar=True).reshape(ours.shape)
    info = mscodec.info(data)
    rounding = 1 if info.bit_depth <= 12 else 1 + 2 ** (info.bit_depth - 14)  # of OpenJPEG's float constants
    assert np.abs(ours - theirs).max() <= (0 if info.lossless or info.max_error else rounding)


def read_pgx(path):
    """The conformance suite's format for one component."""
    header, samples = path.read_bytes().split(b"\n", 1)
    _, order, *rest = header.replace(b"+", b" ").replace(b"-", b" ").split()
    depth, columns, rows = map(int, rest)
    size = 1 if depth <= 8 else 2 if depth <= 16 else 4
    dtype = f"{'>' if order == b'ML' else '<'}{'i' if b'-' in header else 'u'}{size}"
    return np.frombuffer(samples, dtype).reshape(rows, columns).astype(np.int64)


def peer_components(program, data, folder, suffix, *options, env=None):
    """The components that a command-line decoder finds; None if it fails."""
    for old in folder.glob("peer*.pgx"):
        old.unlink()
    (source := folder / f"peer.{suffix}").write_bytes(data)
    command = [program, "-i", source, "-o", folder / "peer.pgx", *options]
    if subprocess.run(command, capture_output=True, env=os.environ | (env or {})).returncode:
        return None
    files = sorted(folder.glob("peer*.pgx"), key=lambda path: (len(path.name), path.name))
    return [read_pgx(path) for path in files]


def run_python(code, *arguments, env=None, **options):
    command = [sys.executable, "-P", "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), **options)


def cli(*arguments, status=0):
    """Runs a command in this process; returns all that it printed."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def tree(folder):
    """All below a folder: each file's contents and time, and None for each folder."""
    return {
        path.relative_to(folder).as_posix(): (path.read_bytes(), path.stat().st_mtime_ns)
        if path.is_file()
        else None
        for path in Path(folder).rglob("*")
    }


# A text file, as editors save it.
SAVED_AS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "windows-1252": lambda text: text.encode("cp1252"),
}
