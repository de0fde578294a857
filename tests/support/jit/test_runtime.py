"""Threads, forks and vectorised loops."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import mscodec
from helpers import assert_same, frame, run_python
from mscodec.support.threads import parallel_map


def round_trip(seed):
    image = frame(300, 600, seed=seed)
    data = mscodec.encode(image, "dither16", bpp=seed % 2 or None, threads=2)
    return data, mscodec.decode(data, threads=2)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forked_workers_get_the_same_results():
    expected = list(map(round_trip, range(6)))
    with (
        multiprocessing.get_context("spawn" if sys.platform == "win32" else "fork").Pool(2) as workers,
        ThreadPoolExecutor(6) as threads,
    ):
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
from mscodec.support import linear
from mscodec.support.geometry import Rect
from mscodec.dwt import lifting
from mscodec.codec.transforms.steps import shift
from mscodec.codec.transforms.step import Site
from mscodec.camera.msfa.planes import Layout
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
