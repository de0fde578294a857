"""Whole recordings: folders, patterns, kills, and a Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mscodec
from helpers import UNDER_WINE, assert_same, cli, frame
from mscodec.io import read_image, write_image

pytestmark = pytest.mark.usefixtures("here")
FRAME = frame(256, 320)


def record(count):
    for index in range(count):
        write_image(f"in/{index:03}.npy", FRAME + index)


def assert_complete(count):
    assert sorted(path.name for path in Path("out").iterdir() if path.name[0] != ".") == [
        f"{i:03}.jp2" for i in range(count)
    ]
    for index in range(count):
        assert_same(mscodec.decode(Path(f"out/{index:03}.jp2").read_bytes()), FRAME + index)


def wait_for_outputs(count, is_running, seconds=200):
    deadline = time.monotonic() + seconds
    while len(list(Path("out").glob("*.jp2"))) < count:
        assert is_running(), f"the run ended before it had written {count} files"
        assert time.monotonic() < deadline, f"the run did not write {count} files in {seconds} s"
        time.sleep(0.005)


@pytest.mark.parametrize("is_running", [True, False])
def test_a_wait_for_outputs_that_never_come_fails(is_running):
    with pytest.raises(AssertionError, match="did not write" if is_running else "ended before"):
        wait_for_outputs(1, lambda: is_running, seconds=0)


def test_a_bad_file_is_reported_and_the_rest_go_on():
    names = ["a.png", "a.tif", "A.npy", "day 2/a.png", "снимок.PNG"]
    for index, name in enumerate(names):
        write_image(f"in/{name}", FRAME + index)
    Path("in/broken.png").write_bytes(b"nonsense")
    Path("in/notes.txt").touch()
    printed = cli("encode", "in", "out", "--verify", status=1)
    assert "Failed: broken.png" in printed and "5 done, 0 skipped as already there, 1 failed" in printed
    cli("decode", "out", "back", "--format", "npy")
    for index, name in enumerate(["a.png", "a.tif", "A.npy", "day 2/a", "снимок"]):
        assert_same(read_image(f"back/{name}.npy").array, FRAME + index)
    assert len(list(Path("in").rglob("*.*"))) == 7


def test_another_sources_output_or_a_damaged_one_does_not_count_as_done():
    write_image("in/a.png", FRAME)
    write_image("in/a.tif", FRAME + 1)
    cli("encode", "in/*.png", "out")
    assert "1 skipped" in cli("encode", "in/*.png", "out")
    assert "made from a.png" in cli("encode", "in/*.tif", "out", status=1)
    write_image("in/a.png", FRAME + 2, overwrite=True)
    assert "another file of that name" in cli("encode", "in/*.png", "out", status=1)
    Path("out/a.jp2").write_bytes(Path("out/a.jp2").read_bytes()[:-9])
    assert "another folder" in cli("encode", "in/*.png", "out", status=1)
    assert "1 done" in cli("encode", "in/*.png", "out", "--force", "--bpp", 1)
    assert "it is lossy" in cli("encode", "in/*.png", "out", status=1)


def test_an_envi_pair_is_one_input_and_mistakes_are_caught_first():
    write_image("in/a.hdr", np.dstack([FRAME, FRAME]))
    assert "1 done" in cli("encode", "in", "out")
    assert "holds no file" in cli("encode", "in/*.png", "out", status=1)
    assert "folder" in cli("encode", "in/*.hdr", "out.jp2", status=1)
    assert cli("encode", "in", "out", "--msfa", "4x4", "--bpp", 1, "--psnr", 40, status=1).count("\n") == 1


@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_a_killed_run_is_finished_by_the_next(how):
    record(40)
    command = [sys.executable, "-m", "mscodec", "encode", "in", "out", "--msfa", "4x4"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for_outputs(3, lambda: process.poll() is None)
        finally:
            getattr(process, how)()
    assert process.returncode != 0
    before = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.jp2")}
    assert f"{40 - len(before)} done, {len(before)} skipped" in cli("encode", "in", "out", "--msfa", "4x4")
    assert all(path.stat().st_mtime_ns == written for path, written in before.items())
    assert_complete(40)


@pytest.mark.skipif(UNDER_WINE, reason="any distributed.LocalCluster ends the process under Wine")
def test_a_cluster_that_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    record(60)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, has_ended = min(client.run(os.getpid).values()), threading.Event()

        def lose_a_worker():
            wait_for_outputs(6, lambda: not has_ended.is_set())
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))  # on Windows, that kills outright
            return len(list(Path("out").glob("*.jp2")))

        with ThreadPoolExecutor(1) as killer:
            done_before = killer.submit(lose_a_worker)
            try:
                printed = cli(
                    "encode", "in", "out", "--msfa", "4x4", "--scheduler", cluster.scheduler_address
                )
            finally:
                has_ended.set()
    assert "0 failed" in printed and done_before.result() < 60
    assert_complete(60)
