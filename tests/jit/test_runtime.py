"""The kernel cache, threads and forks."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import mscodec
from mscodec.base.threads import parallel_map
from support import assert_same, frame, run_python

# Runs one small kernel, which takes a constant from another package, and logs any compiling.
PROBE = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from mscodec.mct.probe import probe
print(probe(np.zeros(1)))
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with that kernel added; returns the environment that runs it."""
    package = shutil.copytree(
        Path(mscodec.__file__).parent,
        tmp_path / "site" / "mscodec",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (package / "dwt" / "constant.py").write_text("VALUE = 1\n")
    (package / "mct" / "probe.py").write_text(
        "from ..jit import kernel\nfrom ..dwt.constant import VALUE\n"
        "@kernel\ndef probe(a):\n    return VALUE\n"
    )
    return {
        "PYTHONPATH": str(package.parent),
        "MSCODEC_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
    }


def probe(environment):
    result = run_python(PROBE, env=environment)
    assert result.returncode == 0, result.stderr
    return int(result.stdout), "compiling probe" in result.stderr


def test_a_kernel_compiles_once_and_again_after_an_edit_elsewhere(install, tmp_path):
    before = set((tmp_path / "site").rglob("*"))
    assert [probe(install), probe(install)] == [(1, True), (1, False)]
    assert set((tmp_path / "site").rglob("*")) == before  # so a read-only install serves as well
    (tmp_path / "site" / "mscodec" / "dwt" / "constant.py").write_text("VALUE = 2\n")
    assert [probe(install), probe(install)] == [(2, True), (2, False)]


def test_concurrent_first_runs_compile_once(install):
    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(probe, [install] * 3)) == [(1, False), (1, False), (1, True)]


def test_without_a_writable_cache_folder(install, tmp_path):
    (tmp_path / "file").touch()
    blocked = dict.fromkeys(["MSCODEC_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "file" / "below")) | {
        "NUMBA_CACHE_DIR": ""
    }
    environment = install | blocked | {"TMPDIR": str(tmp_path)}
    assert [probe(environment), probe(environment)] == [(1, True), (1, False)]
    (tmp_path / f"mscodec-{os.getuid()}").chmod(0o777)  # code that others could have planted is not loaded
    assert probe(environment) == (1, True)


def test_a_damaged_cache_is_rebuilt(install, tmp_path):
    probe(install)
    for path in (tmp_path / "cache").rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert [probe(install), probe(install)] == [(1, True), (1, False)]


def test_the_first_command_says_that_it_is_compiling(install, tmp_path):
    mscodec.io.write_image(tmp_path / "a.npy", frame())
    command = [sys.executable, "-Pm", "mscodec", "encode", tmp_path / "a.npy", tmp_path / "a.jp2"]
    with subprocess.Popen(command, env=os.environ | install, stderr=subprocess.PIPE, text=True) as process:
        assert "compiling" in process.stderr.readline()
        process.kill()


def round_trip(seed):
    image = frame(300, 600, seed=seed)
    data = mscodec.encode(image, "dither16", bpp=seed % 2 or None, threads=2)
    return data, mscodec.decode(data, threads=2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forked_workers_get_the_same_results():
    expected = list(map(round_trip, range(6)))
    with multiprocessing.get_context("fork").Pool(2) as workers, ThreadPoolExecutor(6) as threads:
        for results in (workers.map_async(round_trip, range(6)).get(300), threads.map(round_trip, range(6))):
            for (data, image), (right_data, right_image) in zip(results, expected, strict=True):
                assert data == right_data
                assert_same(image, right_image)


def test_an_error_on_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / (n - 7), range(20), 3)


def test_the_wavelet_matrix_and_shift_loops_are_vectorised(tmp_path):
    script = """
import re, numpy as np
from mscodec.base import linear
from mscodec.base.geometry import Rect
from mscodec.dwt import lifting
from mscodec.transforms.steps import shift
from mscodec.transforms.step import Site
from mscodec.msfa.planes import Layout
for dtype in ("i4", "f4"):
    lifting.forward(planes := np.zeros((1, 4, 4), dtype), Rect(0, 0, 4, 4), 1)
linear.mix(np.eye(1), planes)
shift.Shift(Layout((2, 2), ((0, 0),))).forward(planes, Site(Rect(0, 0, 4, 4), (4, 4)))
checks = [(routine, "(add|mul)[a-z ]*") for routine in (lifting._lift, linear._multiply, shift._filter_line)]
for routine, operation in [*checks, (lifting._copy, "store")]:
    for types, code in routine.inspect_llvm().items():
        contiguous = all(getattr(kind, "layout", "C") == "C" for kind in types)
        print(contiguous and bool(re.search(operation + r" <[0-9]+ x (float|i32)>", code)))
"""
    fresh = {"MSCODEC_CACHE_DIR": str(tmp_path), "NUMBA_BOUNDSCHECK": "0"}  # cached code cannot be inspected
    assert run_python(script, env=fresh).stdout.split() == ["True"] * 6
