"""`Recorder`: no frame is dropped, changed, overwritten or lost in silence."""

import itertools
import os
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import corpus
import mscodec
from helpers import assert_same, cli, frame, needs_data, run_python
from mscodec.io.windows import LOCK_NAME
from mscodec.recording import recorder as recording

pytestmark = pytest.mark.usefixtures("here")
FRAME = frame()


def stored(folder="run"):
    return [path.read_bytes() for path in sorted(Path(folder).glob("*.j*"))]


def test_a_driver_may_reuse_its_buffer_and_its_metadata():
    buffer, facts = np.empty_like(FRAME), {}
    with mscodec.Recorder("run", "dither16", metadata={"site": 3}) as recorder:
        for index in range(40):
            buffer[:], facts["index"] = FRAME + index, index
            assert recorder.write(buffer, metadata=facts) == Path(f"run/{index:06}.jph").absolute()
    assert (recorder.frames, recorder.bytes) == (40, sum(map(len, stored())))
    for index, data in enumerate(stored()):
        assert_same(mscodec.decode(data), FRAME + index)
        assert (mscodec.info(data).coder, mscodec.info(data).metadata) == ("ht", {"site": 3, "index": index})
    assert "40 ok" in cli("verify", "run")
    with pytest.raises(mscodec.InputError, match="closed"):
        recorder.write(FRAME)


def test_options_reach_the_files_and_wrong_ones_fail_at_once():
    with mscodec.Recorder("run", "dither16", coder="mq", bpp=2) as recorder:
        path = recorder.write(FRAME)
    assert path.suffix == ".jp2" and 1.9 < mscodec.info(path.read_bytes()).bpp <= 2
    with pytest.raises(mscodec.InputError, match="levels"):
        mscodec.Recorder("other", "dither16", levels=99)
    assert not Path("other").exists()


def test_a_full_queue_waits_and_drops_nothing(monkeypatch):
    disk, write = threading.Event(), recording.write_atomically
    monkeypatch.setattr(recording, "write_atomically", lambda *given: disk.wait() and write(*given))
    taken = []
    with mscodec.Recorder("run", "dither16", threads=1) as recorder:
        camera = threading.Thread(target=lambda: taken.extend(recorder.write(FRAME) for _ in range(50)))
        camera.start()
        camera.join(1)
        held_up = len(taken)
        disk.set()
        camera.join()
    assert held_up < 20 and recorder.waited > 0 and len(stored()) == 50


def test_a_workers_error_is_raised_by_the_next_write_or_by_closing(monkeypatch):
    recorder = mscodec.Recorder("run", "dither16", bpp=2)
    recorder.write(FRAME[:4, :4])
    with pytest.raises(mscodec.InputError, match=r"000000\.jph.*cannot hold the headers"):
        for _ in range(1000):
            recorder.write(FRAME)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(mscodec.InputError, match="No space left"), recorder:
        recorder.write(FRAME)


def test_nothing_is_overwritten():
    for offset in (0, 1):
        with mscodec.Recorder("run", "dither16") as recorder:
            recorder.write(FRAME + offset)
    assert [mscodec.decode(data)[0, 0] for data in stored()] == [FRAME[0, 0], FRAME[0, 0] + 1]
    with pytest.raises(mscodec.InputError, match="exists"), mscodec.Recorder("run", "dither16") as recorder:
        Path("run/000002.jph").write_bytes(b"another program's")
        recorder.write(FRAME)
    assert stored()[2] == b"another program's"


def test_after_a_kill_every_file_is_whole():
    np.save("frame.npy", FRAME)
    script = (
        "import mscodec, numpy\nframe, recorder = numpy.load('frame.npy'), mscodec.Recorder('run', '4x4')\n"
        "for _ in range(100_000): recorder.write(frame)"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        while len(stored()) < 20 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert len(stored()) >= 20
    for data in stored():
        assert_same(mscodec.decode(data), FRAME)
    count = len(stored())
    with mscodec.Recorder("run", "dither16") as recorder:  # and it has left no lock
        assert recorder.write(FRAME).name == f"{count:06}.jph"


@pytest.mark.parametrize("options", ["", "bpp=1", "psnr=45"])
def test_nothing_is_compiled_or_loaded_after_the_start(options):
    for index, depth in enumerate((8, 12, 16)):
        np.save(f"{index}.npy", frame(600, 640, depth=depth))
    script = f"""
import gc, mscodec, numba, numpy
Kernel = numba.core.dispatcher.Dispatcher
count = lambda: sum(len(f.overloads) for f in gc.get_objects() if type(f).__mro__.count(Kernel))
with mscodec.Recorder("run", "dither16", {options}) as recorder:
    before = count()
    for index in range(3):
        recorder.write(numpy.load(f"{{index}}.npy"))
print(count() - before, recorder.frames)
"""
    assert run_python(script).stdout.split() == ["0", "3"]


def test_memory_does_not_grow_with_the_recording():
    small, marks = FRAME[:16, :16], []
    with mscodec.Recorder("run", "4x4", transform="direct") as recorder:
        tracemalloc.start()
        for count in (100, 600, 600):
            for _ in range(count):
                last = recorder.write(small)
            while not last.exists():
                time.sleep(0.01)
            marks.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    # A leak shows in both stretches. Python's table of interned strings, which holds the file names for a
    # while, is rebuilt now and then, and that looks like megabytes of growth in one of them.
    assert min(np.diff(marks)) < 200_000


@needs_data
def test_a_reused_predictor_stays_within_one_percent():
    scenes = [corpus.frame(f"imec5x5_{name}").image for name in ("a.png", "b.png", "c.tif")]
    panned = [np.roll(scene, 5 * step, axis=1) for scene, step in itertools.product(scenes, range(3))]
    frames = [*panned, scenes[2] // 2, np.roll(scenes[0], 1, axis=0)]
    with mscodec.Recorder("run", "5x5", threads=1) as recorder:
        for image in frames:
            recorder.write(image)
    for image, data in zip(frames, stored(), strict=True):
        assert_same(mscodec.decode(data), image)
        assert len(data) <= 1.01 * len(mscodec.encode(image, "5x5", coder="ht"))
    assert recorder._conveyor.follower.fitter.fits <= 5


def test_numbers_go_on_after_the_highest_when_frames_were_deleted():
    with mscodec.Recorder("run", "dither16") as recorder:
        paths = [recorder.write(FRAME) for _ in range(4)]
    for path in paths[:3]:
        path.unlink()
    with mscodec.Recorder("run", "dither16") as recorder:
        assert recorder.write(FRAME) == Path("run/000004.jph").absolute()


@pytest.mark.parametrize("shifts", [(0, 1, 1, 0), (1, 0, 0, 1)])
def test_a_predictor_is_not_reused_at_another_depth(shifts):
    """Its predictions are clipped to the depth, and the decoder takes that from the file."""
    scene = frame(512, 512, "bayer-rggb", depth=10).clip(0, 511)  # it saturates 9 bits
    frames = [scene.copy() for _ in shifts]
    for image, shift in zip(frames, shifts, strict=True):
        image[0, 0] = 511 << shift  # so one hot pixel changes the depth, and nothing else
    with mscodec.Recorder("run", "bayer-rggb", threads=1, transform="predict") as recorder:
        for image in frames:
            recorder.write(image)
    for image, shift, data in zip(frames, shifts, stored(), strict=True):
        assert mscodec.info(data).bit_depth == 9 + shift
        assert_same(mscodec.decode(data), image)


def script(code, **options):
    np.save("frame.npy", FRAME)
    start = "import mscodec.recording.recorder, numpy, os, signal, sys\nframe = numpy.load('frame.npy')\n"
    return run_python(start + code, timeout=200, **options)


def test_a_frame_that_cannot_be_coded_is_refused_while_the_caller_has_it():
    hot = FRAME.copy()
    hot[3, 3] = 4096
    with mscodec.Recorder("run", "dither16", bit_depth=12) as recorder:
        for bad, complaint in [
            (hot, "beyond bit_depth"),
            (FRAME + 0.5, "fractions"),
            (np.dstack([FRAME] * 2), "cube"),
        ]:
            with pytest.raises(mscodec.InputError, match=complaint):
                recorder.write(bad)
        assert recorder.write(FRAME[:, :, None]).name == "000000.jph"
    assert_same(mscodec.decode(*stored()), FRAME)


@pytest.mark.parametrize("fails", [False, True])
def test_a_recorder_that_is_never_closed(fails):
    result = script(f"""
import atexit, time
atexit.register(print, "cleaned up")
import mscodec.recording.recorder as module
recorder, write = mscodec.Recorder("run", "4x4"), module.write_atomically
module.write_atomically = lambda *given: time.sleep(0.05) or write(*given)
if {fails}:
    open("run/000005.jph", "w").close()
for _ in range(6):
    recorder.write(frame)
""")
    assert (result.returncode != 0, "not stored: 000005.jph" in result.stderr) == (fails, fails)
    assert sum(map(bool, stored())) == 6 - fails and result.stdout == "cleaned up\n"


def test_a_recorder_that_is_dropped_is_closed():
    for _ in range(2):
        mscodec.Recorder("run", "dither16").write(FRAME)
    assert len(stored()) == 2


def test_closing_from_a_signal_handler_at_any_line_of_write():
    """A handler runs between two lines, in the same thread. So does a trace function."""
    result = script("""
import mscodec.recording.recorder as module
module.compile_for = lambda *given, job=module.compile_for(None, {"coder": "ht"}): job
def interrupt_at(line, folder):
    recorder, seen, accepted = mscodec.Recorder(folder, "4x4", threads=1), [0], 0
    def trace(stack, event, argument):
        seen[0] += "recorder" in stack.f_code.co_filename or "threading" in stack.f_code.co_filename
        if seen[0] == line:
            seen[0] += 1
            recorder.close()
        return trace
    for number in range(3):
        sys.settrace(trace if number == 2 else None)
        try:
            accepted += bool(recorder.write(frame))
        except mscodec.InputError as error:
            assert "closed" in str(error)
        sys.settrace(None)
    recorder.close()
    assert len(os.listdir(folder)) == accepted == recorder.frames, line
    return seen[0] > line
line = 1
while interrupt_at(line, f"run{line}"):
    line += 1
print(line)
""")
    assert result.returncode == 0 and int(result.stdout) > 20, result.stderr


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_write_waits_for_room(name):
    result = script(f"""
import threading, mscodec.recording.recorder as module
recorder, write, disk = mscodec.Recorder("run", "4x4"), module.write_atomically, threading.Event()
module.write_atomically = lambda *given: disk.wait() and write(*given)
def stop(*_):
    disk.set()
    recorder.close()
    print(accepted, recorder.frames)
    sys.exit(0)
signal.signal(signal.{name}, stop)
threading.Timer(1, signal.raise_signal, [signal.{name}]).start()
for accepted in range(10_000):
    recorder.write(frame)
""")
    assert result.stdout.split() == [str(len(stored()))] * 2 and stored(), result.stderr


def test_a_second_recorder_is_refused_while_the_first_is_open():
    with mscodec.Recorder("run", "dither16") as first:
        for _ in range(2):  # one that is refused must leave the lock as it was
            with pytest.raises(mscodec.MscodecError, match="another recorder"):
                mscodec.Recorder("run/../run", "dither16")
        assert "another recorder" in script("mscodec.Recorder('run', '4x4')").stderr
        first.write(FRAME)
    assert os.listdir("run") == ["000000.jph"]  # noqa: PTH208


def test_a_killed_recorder_does_not_block_the_next():
    result = script(
        "recorder = mscodec.Recorder('run', '4x4')\nprint('open', flush=True)\nos.kill(os.getpid(), 9)"
    )
    assert result.stdout == "open\n" and result.returncode, result.stderr
    with mscodec.Recorder("run", "dither16") as recorder:
        recorder.write(FRAME)
    assert os.listdir("run") == ["000000.jph"]  # noqa: PTH208


def test_a_recording_verifies_while_it_is_open():
    with mscodec.Recorder("run", "dither16") as recorder:
        recorder.write(FRAME)
    with mscodec.Recorder("run", "dither16"):
        if os.name != "nt":
            Path("run", LOCK_NAME).touch()
        assert LOCK_NAME not in cli("verify", "run")
        cli("restore", "run", "back")
    assert os.listdir("back") == ["000000.tif"]  # noqa: PTH208


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_forked_children():
    result = script("""
import multiprocessing
def use_the_parents():
    try:
        recorder.write(frame)
    except mscodec.InputError as error:
        print(error, flush=True)
    ready.set()
    done.wait()
def never_close():
    global own
    own = mscodec.Recorder("run", "4x4")
    for _ in range(10):
        own.write(frame)
context = multiprocessing.get_context("fork")
recorder, ready, done = mscodec.Recorder("run", "4x4"), context.Event(), context.Event()
context.Process(target=use_the_parents).start()
ready.wait()
recorder.close()
(child := context.Process(target=never_close)).start()
child.join()
done.set()
""")
    assert "belongs to the process" in result.stdout and len(stored()) == 10, result.stderr


def test_the_folder_is_resolved_once(here, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(here / "home"))
    Path("elsewhere").mkdir()
    with mscodec.Recorder("run", "dither16") as one, mscodec.Recorder("~/run", "dither16") as other:
        paths = [one.write(FRAME), other.write(FRAME)]
        os.chdir("elsewhere")
        paths += [one.write(FRAME), other.write(FRAME)]
    assert all(path.is_file() for path in paths) and not list(Path().iterdir())
    assert len(stored(here / "run")) == len(stored(here / "home/run")) == 2
