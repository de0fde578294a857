"""`open_frames` as an array: numpy judges its indexing, and dask and other processes use it."""

import gc
import multiprocessing
import os
import pickle
import threading
import tracemalloc
from pathlib import Path

import dask.array
import dask.base
import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import mscodec
from helpers import assert_same, cube, frame, run_python
from mscodec import open_frames
from mscodec.codec import api
from mscodec.recording import frame_file, frames

IMAGES = np.stack([frame(22, 30, seed=seed) for seed in range(12)])
MASK = np.arange(12) % 5 == 1
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")


def write(folder, images=IMAGES, msfa="dither16"):
    Path(folder).mkdir(exist_ok=True)
    for number, image in enumerate(images):
        data = mscodec.encode(image, msfa, coder="ht", metadata={"time": number / 2})
        Path(folder, f"{number:06}.jph").write_bytes(data)
    return folder


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return open_frames(write(tmp_path_factory.mktemp("run")), threads=2)


@pytest.fixture
def decoded(monkeypatch):
    """The region of each call of `decode`."""
    regions, decode = [], api.decode
    monkeypatch.setattr(
        api, "decode", lambda data, **how: regions.append(how["region"]) or decode(data, **how)
    )
    return regions


def background_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("mscodec-ahead")]


def test_a_recording_is_an_array(here):
    with mscodec.Recorder("run", "dither16") as recorder:
        paths = [recorder.write(image, {"time": time}) for time, image in enumerate(IMAGES[:3])]
    run = open_frames("run/")
    assert (run.shape, run.dtype, run.ndim, len(run)) == ((3, 22, 30), np.uint16, 3, 3)
    assert (run.size, run.nbytes, run.msfa) == (1980, 3960, mscodec.MSFA.load("dither16"))
    assert list(run.paths) == paths and list(run.metadata) == [{"time": time} for time in range(3)]
    assert "(3, 22, 30)" in repr(run)
    for whole in (np.asarray(run), np.array(run), np.stack(list(run)), np.stack(list(reversed(run)))[::-1]):
        assert_same(whole, IMAGES[:3])
    assert np.asarray(run, np.float32).dtype == np.float32
    with pytest.raises(ValueError, match="always a copy"):
        np.asarray(run, copy=False)


KEYS = np.s_[
    -1, np.uint8(3), (), ..., None, True, False, [], [3, -1, 3], MASK, list(MASK), range(2, 5), 5:2, ::-5,
    np.array([[0, 1], [7, 0]], np.uint8), np.array([-1], np.int8), np.array(2), np.zeros(12, bool),
    IMAGES > 2300, (1, 2, 3), (1, 2, 3, ...), (0, slice(None), [4, 2]), ([1, 2], ..., [3, 4], 5),
    (MASK, None, -3), (slice(2), IMAGES[0] > 2300), (np.array([[1], [0]]), [20, 3, 9]),
    (slice(3, 9, 2), slice(100, 200)),
]  # fmt: skip


@pytest.mark.parametrize("key", KEYS, ids=range(len(KEYS)))
def test_indexing_is_numpys(run, key):
    assert type(run[key]) is type(IMAGES[key])
    assert_same(run[key], IMAGES[key])


@given(
    st.one_of(
        arrays.basic_indices(IMAGES.shape, allow_newaxis=True), arrays.integer_array_indices(IMAGES.shape)
    )
)
def test_any_index_is_numpys(run, key):
    assert_same(run[key], IMAGES[key])


BAD_KEYS = [
    12,
    -13,
    [0, 12],
    (0, 22),
    (0, 0, 0, 0),
    (..., ...),
    MASK[1:],
    1.0,
    "a",
    [0.5],
    2**70,
    ([0, 1], [0, 1, 2]),
]


@pytest.mark.parametrize("key", BAD_KEYS, ids=str)
def test_a_bad_index_is_an_index_error(run, key):
    with pytest.raises(IndexError):
        run[key]


def test_only_what_is_asked_for_is_decoded(run, decoded):
    assert run[:0].size == run[:, 5:5].size == 0
    assert (run.paths[-1].name, run.metadata[np.int64(6)]) == ("000011.jph", {"time": 3})
    assert [path.stem for path in run.paths[1:4:2]] == ["000001", "000003"]
    with pytest.raises(IndexError, match="no frame 12"):
        run.metadata[12]
    assert decoded == []
    run[[3, 8, 3], 15:4:-5, 7]
    assert decoded == [(slice(5, 16), slice(7, 8))] * 2


def test_cubes_have_a_fourth_axis(here):
    cubes = np.stack([cube(10, 12, 5, seed=seed) for seed in range(3)])
    for number, image in enumerate(cubes):
        wavelengths = [400, 500, 600, 700, 800 + number // 2]
        Path(f"{number}.jp2").write_bytes(mscodec.encode(image, metadata={"wavelengths": wavelengths}))
    run = open_frames(".")
    assert (run.shape, run.msfa, run.wavelengths) == (cubes.shape, None, [400, 500, 600, 700, 800])
    for key in np.s_[1, (slice(2), ..., 3), (0, 2, slice(None), [4, 1]), (1, ..., slice(3, 0, -2))]:
        assert_same(run[key], cubes[key])
    with pytest.raises(mscodec.InputError, match=r"2\.jp2 has the wavelengths"):
        run[2]


def test_another_programs_files_open(here):
    for number in range(2):
        Path(f"{number}.JP2").write_bytes(imagecodecs.jpeg2k_encode(IMAGES[number], reversible=True))
    run = open_frames(".")
    assert (run.msfa, run.metadata[1]) == (None, None)
    assert_same(run[:, 3:9], IMAGES[:2, 3:9])


def test_the_coding_and_the_byte_order_may_differ(here):
    Path("0.jp2").write_bytes(mscodec.encode(IMAGES[0].astype(">u2"), "4x4"))
    Path("1.jph").write_bytes(mscodec.encode(IMAGES[1] // 16, "4x4", coder="ht"))
    for image, expected in zip(open_frames("."), [IMAGES[0], IMAGES[1] // 16], strict=True):
        assert_same(image, expected)


def replace_with(image, msfa):
    return lambda path: path.write_bytes(mscodec.encode(image, msfa))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-20] ^= 1
    path.write_bytes(data)


FAULTS = {
    "shape": (replace_with(frame(24, 32), "dither16"), mscodec.InputError),
    "dtype": (replace_with(frame(22, 30, depth=8), "dither16"), mscodec.InputError),
    "msfa": (replace_with(IMAGES[0], "raster16"), mscodec.InputError),
    "checksum": (flip_a_bit, mscodec.DamagedFileError),
    "ends": (lambda path: path.write_bytes(b""), mscodec.TruncatedFileError),
    "cannot read": (Path.unlink, mscodec.InputError),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_frame_is_named_when_its_turn_comes(here, cause):
    spoil, error = FAULTS[cause]
    run, seen = open_frames(write("run")), []
    spoil(run.paths[7])
    uses = [lambda: seen.extend(run), lambda: run[7, :2], lambda: np.asarray(run), lambda: run.metadata[7]]
    for use in uses[:3] if cause == "checksum" else uses:
        with pytest.raises(error, match=r"000007\.jph") as raised:
            use()
        assert cause in str(raised.value).replace(str(here), "")
    assert_same(np.stack(seen), IMAGES[:7])
    assert_same(run[8:], IMAGES[8:])
    assert not background_threads()


def test_the_options_are_used(run):
    with pytest.raises(mscodec.LimitError, match=r"000000\.jph"):
        open_frames(run.paths, limits=mscodec.Limits(samples=10))[0]
    with pytest.raises(mscodec.InputError, match="threads"):
        open_frames(run.paths, threads=0)


def test_opening_reads_one_header(here, monkeypatch):
    write("run", IMAGES[:1])
    for number in range(1, 2000):
        Path(f"run/{number:06}.jph").touch()
    opened, mapped = [], frame_file.mapped
    monkeypatch.setattr(frame_file, "mapped", lambda path: opened.append(path.name) or mapped(path))
    assert len(open_frames("run")) == 2000 and opened == ["000000.jph"]


def test_opening_opens_no_other_file_and_needs_no_numba(run):
    script = """if True:
        import sys, mscodec
        sys.addaudithook(lambda event, what: event == "open" and ".jph" in str(what[0]) and print(what[0]))
        mscodec.open_frames(sys.argv[1]).metadata[5]
        assert "numba" not in sys.modules
    """
    result = run_python(script, run.paths[0].parent, check=True)
    assert result.stdout.splitlines() == [str(run.paths[0]), str(run.paths[5])]


def test_metadata_reads_only_the_header(here):
    run = open_frames(write("run", IMAGES[:2]))
    os.truncate(run.paths[1], 1 << 25)
    tracemalloc.start()
    metadata, (_, peak) = run.metadata[1], tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert metadata == {"time": 0.5} and peak < 1 << 20


def test_iteration_stays_a_few_frames_ahead_and_stops_when_abandoned(run, decoded):
    images = iter(run)
    assert_same(next(images), IMAGES[0])
    assert background_threads()
    del images
    assert not background_threads() and len(decoded) <= 5


def test_iteration_decodes_frames_at_the_same_time(run, monkeypatch):
    both = threading.Barrier(2, timeout=30)
    monkeypatch.setattr(frames.Frames, "_decode", lambda self, number: (both.wait(), number)[1])
    assert list(run) == list(range(12))


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_background_thread_may_collect_its_own_iterator(run, monkeypatch):
    dropped, collected = threading.Event(), threading.Event()

    def decode(self, number):
        if number == 1:
            dropped.wait(30)
            gc.collect()
            collected.set()

    monkeypatch.setattr(frames.Frames, "_decode", decode)
    cycle = [iter(run)]
    next(cycle[0])
    cycle.append(cycle)
    del cycle
    dropped.set()
    assert collected.wait(30)
    for thread in background_threads():
        thread.join(30)
    assert not background_threads()


def test_relative_paths_outlive_a_change_of_folder(here):
    opened = [open_frames(source) for source in (write("run", IMAGES[:1]), "run/*.jph", ["run/000000.jph"])]
    pickled = pickle.dumps(opened)
    os.chdir("run")
    for run in (*opened, *pickle.loads(pickled)):
        assert_same(run[:], IMAGES[:1])
        assert pickle.loads(pickle.dumps(run.metadata))[0] == {"time": 0}


def test_a_pickle_takes_a_few_bytes_for_each_frame(here):
    write("r\u00e9cit", IMAGES[:1])
    for number in range(1, 2000):
        Path(f"r\u00e9cit/{number:06}.jph").touch()
    run = open_frames(".")
    run[0]
    assert len(pickled := pickle.dumps(run)) < 5 * len(run)
    assert list(pickle.loads(pickled).paths) == list(run.paths)


def test_a_loader_in_new_processes(run):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_same(np.stack(pool.map(run.__getitem__, [7, 2, 11])), IMAGES[[7, 2, 11]])


@needs_fork
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_goes_on_where_its_parent_was(run, monkeypatch):
    decode, lock = api.decode, threading.Lock()

    def slowly(data, **how):
        with lock:  # as numba holds one while it compiles
            threading.Event().wait(0.02)
        return decode(data, **how)

    def child():
        assert_same(np.stack(list(images)), IMAGES[1:])
        assert_same(np.stack(list(run)), run[:])

    run[:]
    monkeypatch.setattr(api, "decode", slowly)
    next(images := iter(run))
    (process := multiprocessing.get_context("fork").Process(target=child)).start()
    process.join(30)
    process.kill()
    assert process.exitcode == 0
    assert_same(np.stack(list(images)), IMAGES[1:])


def test_dask_decodes_only_when_it_computes(run, decoded):
    array = dask.array.from_array(run)
    with dask.config.set({"array.chunk-size": "4kB", "tokenize.ensure-deterministic": True}):
        assert dask.array.from_array(run).chunks[1:] == ((22,), (30,))
        tokens = [dask.base.tokenize(open_frames(paths)) for paths in (run.paths, run.paths, run.paths[:5])]
    assert tokens[0] == tokens[1] != tokens[2] and decoded == []
    assert_same(array[2:9:3, 4:].compute(), IMAGES[2:9:3, 4:])
    assert_same(dask.array.from_array(run, chunks=(5, 9, 30)).max(axis=0).compute(), IMAGES.max(axis=0))
