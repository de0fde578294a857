"""Which files `open_frames` takes, in which order, and how it tells of those that are missing."""

import os
import re
import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

import mscodec
from helpers import assert_same, cli, frame, needs_links
from mscodec import InputError, open_frames
from mscodec.recording import listing

pytestmark = pytest.mark.usefixtures("here")
IMAGES = np.stack([frame(16, 24, seed=seed) for seed in range(6)])


def put(*names):
    data = mscodec.encode(IMAGES[0], "dither16", coder="ht")
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def put_numbers(*numbers, folder="run"):
    put(*(f"{folder}/{number:06}.jph" for number in numbers))


def names(source):
    return [path.relative_to(Path.cwd()).as_posix() for path in open_frames(source).paths]


def archive(*options, status=0):
    cli("encode", "card", "archive", "--msfa", "dither16", "--coder", "ht", *options, status=status)


@pytest.fixture
def card():
    Path("card/later").mkdir(parents=True)
    tifffile.imwrite("card/a2.tif", IMAGES[0])
    tifffile.imwrite("card/a10.tif", IMAGES[1:4], photometric="minisblack")
    tifffile.imwrite("card/later/1.tif", IMAGES[4])
    Path("card/log.txt").write_text("sunny")


def test_a_folder_is_in_natural_order_with_its_subfolders():
    frames = ["run/a2.jp2", "run/A10.JPH", "run/day2/1.jph", "run/day10/0.jph"]
    put(*frames, "run/._a2.jp2", "run/.hidden/0.jph", "run/$RECYCLE.BIN/0.jph", "run/notes.txt")
    assert names("run") == names(Path("run/day2/..")) == frames


def test_a_list_keeps_its_order_and_a_pattern_or_a_glob_is_sorted():
    put("2.jph", "10.jph", "more/1.jph", "a[1].jph")
    assert names(["10.jph", "more", Path("2.jph"), "10.jph"]) == ["10.jph", "more/1.jph", "2.jph", "10.jph"]
    assert names(np.array(["10.jph", "2.jph"])) == ["10.jph", "2.jph"]
    assert names("[0-9]*.jph") == names({"10.jph", "2.jph"}) == ["2.jph", "10.jph"]
    assert names(Path().glob("*.jph")) == ["2.jph", "10.jph", "a[1].jph"]
    assert names("**/1*.jph") == ["10.jph", "more/1.jph"]
    assert names("a[1].jph") == ["a[1].jph"] and open_frames("2.jph").shape == (1, 16, 24)


def test_a_tilde_is_the_home_folder(here, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(here / "home"))
    put("home/run/0.jph")
    assert names("~/run") == names("~/run/*.jph") == names([Path("~/run/0.jph")]) == ["home/run/0.jph"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("empty", "empty holds no JPEG 2000 frames"),
        ("card", "card holds no JPEG 2000 frames; `mscodec encode`"),
        ("nowhere", "'nowhere': there is no such file"),
        ("", "there is no such file"),
        ("*.jph", "nothing matches"),
        ([], "the list of frames is empty"),
        (None, "not NoneType"),
        (b"\xff\x4f", "not bytes"),
        ([IMAGES[0]], "not ndarray"),
        ("card/a2.tif", "a2.tif: "),
    ],
)
def test_what_holds_no_frames_is_refused(card, source, message):
    Path("empty").mkdir()
    with pytest.raises(mscodec.MscodecError, match=re.escape(message)):
        open_frames(source)


@needs_links
def test_a_broken_link_to_a_frame_is_named():
    put("run/a.jph")
    Path("run/latest.txt").symlink_to("nowhere")
    assert names("run") == ["run/a.jph"]
    Path("run/b.jph").symlink_to("nowhere")
    with pytest.raises(InputError, match=r"b\.jph: cannot follow the link"):
        open_frames("run")


def test_a_gap_in_a_recording_is_named_until_it_is_forgotten():
    put_numbers(0, 1, 4, 5)
    with pytest.raises(InputError, match=r"000002\.jph: the recording's numbers lack 000002 to 000003"):
        open_frames("run")
    assert len(open_frames("run/*.jph")) == 4
    cli("forget", "run/000002.jph")
    assert len(open_frames("run")) == 4


def test_a_recording_without_its_start_warns():
    put_numbers(3, 4)
    with pytest.warns(UserWarning, match="starts at 000003, and lacks 000000 to 000002"):
        assert len(open_frames("run")) == 2


def test_a_running_recording_gives_its_first_frames(monkeypatch):
    """A folder that grows while it is listed may show a new file, and not the one before it."""
    put_numbers(0, 1, 3)
    find = listing.find
    monkeypatch.setattr(listing, "find", lambda sources: (find(sources), put_numbers(2))[0])
    assert names("run") == ["run/000000.jph", "run/000001.jph"]


def test_an_archive_gives_its_frames_and_stacks_but_not_its_copies(card):
    Path("card/preview.jp2").write_bytes(imagecodecs.jpeg2k_encode(IMAGES[0, :8]))
    put_numbers(0, folder="card/recorded")
    archive("--copy-others")
    assert Path("archive/preview.jp2").exists()
    assert_same(open_frames("archive")[:], IMAGES[[0, 1, 2, 3, 4, 0]])
    assert_same(open_frames("archive/later")[:], IMAGES[4:5])


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("a10_0002.jph", "a10_0002.jph: the index lists this file"),
        ("later/1.jph", "1.jph: the index lists this file"),
        ("later", "later: the index lists this folder"),
        (".mscodec-index", "its index, .mscodec-index, is missing"),
    ],
)
def test_what_an_archive_has_lost_is_named(card, lost, message):
    archive()
    (shutil.rmtree if lost == "later" else os.remove)(Path("archive", lost))
    with pytest.raises(InputError, match=re.escape(message)):
        open_frames("archive")
    assert_same(open_frames("archive/a*.jph")[0], IMAGES[0])


def test_a_frame_that_encode_could_not_store_is_named(card):
    Path("card/a5.tif").write_bytes(b"II*\0")
    archive(status=1)
    with pytest.raises(InputError, match=r"a5\.tif: encode has not stored it"):
        open_frames("archive")


@pytest.mark.filterwarnings("error")
def test_gaps_in_a_cards_own_numbers_are_no_loss():
    Path("card").mkdir()
    for number in (1, 5):
        tifffile.imwrite(f"card/{number:06}.tif", IMAGES[number])
    archive()
    shutil.copytree("archive", "sent", ignore=shutil.ignore_patterns(".*"))
    for folder in ("archive", "sent"):
        assert_same(open_frames(folder)[:], IMAGES[[1, 5]])
