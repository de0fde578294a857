"""Timing on a machine that is never quite still."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numba
import numpy as np

from corpus import Frame

ROUNDS = 7


def alternated(calls: list[Callable[[], object]], rounds: int = ROUNDS) -> np.ndarray:
    """Each call's least time in seconds. They take turns, so that a busy moment harms all alike."""
    times = np.empty((rounds, len(calls)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[index]()
        times[turn, index] = time.perf_counter() - start
    return times.min(axis=0)


def cores_at_work() -> float:
    """Up to 2. Less shows that a virtual machine's host is busy, and that figures for two threads are low."""
    data, times = bytes(1 << 22), []
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            start = time.perf_counter()
            list(pool.map(hashlib.md5, [data] * 200))
            times.append(time.perf_counter() - start)
    return times[0] / times[1]


def machine(frames: list[Frame]) -> str:
    processor = platform.machine()
    if sys.platform == "linux" and (
        model := re.search("model name.*: (.*)", Path("/proc/cpuinfo").read_text())
    ):
        processor = model[1]
    versions = [
        f"Python {platform.python_version()}",
        f"numpy {np.__version__}",
        f"numba {numba.__version__}",
    ]
    versions += [imagecodecs.jpeg2k_version(), imagecodecs.htj2k_version()]
    if shutil.which("grk_compress"):
        usage = subprocess.run(["grk_compress", "-h"], capture_output=True, text=True).stdout
        versions += [f"Grok {number}" for number in re.findall(r" v(\d[\d.]*\d)", usage)[:1]]
    names = ", ".join(frame.name for frame in frames)
    return f"{processor}, {os.cpu_count()} cores; {', '.join(versions)}.\nFrames: {names}.\n"
