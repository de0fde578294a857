"""What Windows does to files and to typed paths. On other systems, stubs play its part."""

import errno
import json
import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile

import mscodec
from helpers import AWKWARD, SAVED_AS, cli, frame, tree
from mscodec.archive import names, walk
from mscodec.io import atomic, windows

pytestmark = pytest.mark.usefixtures("here")
CAMERA = "# Zürich\nshape = [2, 2]\n"


@pytest.fixture
def card(here):
    (folder := Path("card")).mkdir()
    for seed, name in enumerate(["a.tif", "b.tif"]):
        tifffile.imwrite(folder / name, frame(32, 32, seed=seed))
    return folder


def leftovers():
    return list(Path().rglob("*.part"))


@pytest.mark.parametrize(
    ("given", "plain"),
    [(r"\\?\C:\back", r"C:\back"), (r"\\?\UNC\nas\share\a", r"\\nas\share\a"), (r"\\?\Volume{1}\a",) * 2],
)
def test_the_prefix_of_a_long_path(given, plain):
    assert walk.without_prefix(given) == plain


def test_a_folder_that_another_thread_is_making_is_still_inside(monkeypatch):
    def realpath(path):
        return r"C:/back" if path.name == "back" else r"\\?\C:/back/day"

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "realpath", realpath)
        found = names.below(Path("back"), "day/a.tif")
    assert found == Path("back/day/a.tif")


def test_many_threads_restore_into_new_folders(card):
    for number in range(240):
        (folder := card / str(number // 4) / "day").mkdir(parents=True, exist_ok=True)
        (folder / f"{number}.txt").write_text(str(number))
    cli("encode", card, "coded", "--copy-others")
    cli("restore", "coded", "back", "--threads", 4)
    assert tree("back") == tree(card)


def test_blosc2_below_folders_with_any_letters(monkeypatch):
    for name in ("kärtchen ł", "temp ü ł"):
        Path(name).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(Path("temp ü ł").absolute()))
    shutil.copyfile(AWKWARD / "recording.b2nd", "kärtchen ł/é.b2nd")
    cli("encode", "kärtchen ł", "coded", "--verify", "--threads", 2)
    cli("restore", "coded", "zurück")
    cli("verify", "coded", "--against", "zurück")
    assert list(tree("zurück")) == ["é.b2nd"] and not tree("temp ü ł")


@pytest.fixture
def indexer(monkeypatch):
    """Call it with the seconds for which another program holds each staged file open."""
    write, held, timers = atomic._write, {}, []

    def refusing(call):
        def guarded(path, *rest, **options):
            if Path(path).name in held:
                raise PermissionError(errno.EACCES, "used by another process")
            return call(path, *rest, **options)

        return guarded

    def move(source, target, overwrite):
        source.replace(target)

    def hold(seconds):
        def write_and_hold(*arguments):
            write(*arguments)
            for path in leftovers():
                held[path.name] = path.open("rb")
                timers.append(threading.Timer(seconds, lambda name=path.name: held.pop(name).close()))
                timers[-1].start()

        monkeypatch.setattr(atomic, "_write", write_and_hold)

    if os.name != "nt":
        monkeypatch.setattr(windows, "IS_WINDOWS", True)
        monkeypatch.setattr(windows, "move", refusing(move))
        monkeypatch.setattr(Path, "unlink", refusing(Path.unlink))
    yield hold
    for timer in timers:
        timer.cancel()
        timer.join()
    for file in held.values():
        file.close()


@pytest.mark.parametrize("overwrite", [False, True])
def test_an_indexer_is_waited_for(overwrite, indexer):
    indexer(0.2)
    atomic.write_atomically(Path("a"), b"whole", overwrite)
    with atomic.staged(Path("b"), [b"never published"]):
        pass
    assert list(tree(".")) == ["a"] and Path("a").read_bytes() == b"whole"


def test_a_staged_file_that_stays_is_named(indexer, monkeypatch):
    monkeypatch.setattr(windows, "_PAUSES", (0.01,))
    indexer(100)
    with pytest.raises(mscodec.InputError, match=r"cannot write a: .*\.part cannot be removed") as raised:
        atomic.write_atomically(Path("a"), b"whole")
    assert leftovers()[0].name in str(raised.value) and not Path("a").exists()


def test_a_file_that_appears_meanwhile_is_not_replaced():
    with atomic.staged(path := Path("a"), [b"ours"]) as spare, pytest.raises(atomic.ExistsError):
        path.write_bytes(b"theirs")
        atomic.publish(spare, path, overwrite=False)
    assert path.read_bytes() == b"theirs" and not leftovers()


def test_folders_are_flushed(monkeypatch):
    flushed = []
    if os.name == "nt":
        assert windows.flush_folder(Path())
        with pytest.raises(mscodec.InputError, match="cannot write"):
            atomic.sync_folder(Path("missing"))
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "flush_folder", flushed.append)
    atomic.sync_folder(Path("run"))
    assert flushed == [Path("run")]


def test_a_folder_that_windows_forbids_fails_alone(card, monkeypatch):
    (card / "run 12_30").mkdir()
    (card / "run 12_30/log.txt").touch()
    (card / "z").mkdir()
    cli("encode", card, "coded", "--copy-others")
    suits = names._suits_windows  # no such folder can be made on Windows, so the underscore stands in
    monkeypatch.setattr(names, "_suits_windows", lambda part: suits(part.replace("_", ":")))
    monkeypatch.setattr(names, "IS_WINDOWS", True)
    printed = cli("restore", "coded", "back", status=1)
    assert "'run 12_30/log.txt' is not one for a file or a folder on Windows" in printed
    assert sorted(tree("back")) == ["a.tif", "b.tif", "z"]


def test_the_home_folder(card, here, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(here / "home"))
    shutil.copytree(card, "home/card")
    Path("home/camera.toml").write_text(CAMERA, "utf-8")
    cli("encode", "~/card", "~/coded/", "--msfa", "~/camera.toml")
    cli("verify", "~/coded", "--against", "~/card")
    cli("restore", "~/coded", "~/back")
    cli("inspect", "~/coded/a.jp2", "~/a.html")
    assert tree("home/back") == tree(card) and Path("home/a.html").is_file() and not Path("~").exists()
    Path("~").mkdir()  # a folder that really has the name is meant
    shutil.copy(card / "a.tif", "~/own.tif")
    cli("encode", "~/own.tif", "own.jp2")


def test_patterns_that_no_shell_has_expanded(card):
    cli("encode", card, "coded")
    assert cli("info", "coded/*.jp2").count(cli("info", "coded/a.jp2").splitlines()[0]) == 2
    described = json.loads(cli("info", "coded/*.jp2", "--json"))
    assert described[str(Path("coded/b.jp2"))] == json.loads(cli("info", "coded/b.jp2", "--json"))
    printed = cli("info", "card/a.tif", "coded/b*", status=1)
    assert f"Failed: {Path('card/a.tif')}" in printed and "b.jp2:" in printed
    assert "*.jph" in cli("info", "coded/*.jph", status=1)
    assert "matches 2 files" in cli("inspect", "coded/*.jp2", "a.html", status=1)


@pytest.mark.parametrize("trash", ["$RECYCLE.BIN", "$Recycle.Bin", ".Trashes"])
def test_deleted_frames_are_not_taken_for_frames(trash, card):
    (card / trash / "S-1").mkdir(parents=True)
    (card / "b.tif").rename(card / trash / "S-1/$R1.tif")
    printed = cli("encode", card, "frames")
    assert f"{trash}: it is a system's trash folder" in printed and "1 left out" in printed
    assert [path.name for path in Path("frames").rglob("*.jp2")] == ["a.jp2"]
    assert "Do not wipe" in cli("verify", "frames", "--against", card, status=1)
    cli("encode", card, "whole", "--copy-others")
    cli("verify", "whole", "--against", card)
    cli("restore", "whole", "back")
    assert tree("back") == tree(card)
    assert "1 done" in cli("encode", card / trash, "rescued")


def test_the_systems_record_of_a_card_is_passed_over_and_named(card):
    (record := card / "System Volume Information").mkdir()
    (record / "IndexerVolumeGuid").write_text("one")
    assert "passed over" in cli("encode", card, "coded", "--copy-others")
    (record / "IndexerVolumeGuid").write_text("plugged in again")
    last = cli("verify", "coded", "--against", card).splitlines()[-1]
    assert last.endswith(f"These system folders were not compared: {record.name}.")


@pytest.mark.parametrize(("locked", "status"), [("$RECYCLE.BIN/S-1", 0), ("day/S-1", 1)])
def test_only_a_systems_folder_may_be_unreadable(locked, status, card, monkeypatch):
    (card / locked).mkdir(parents=True)
    listing = Path.iterdir

    def refuse(folder):
        if folder.name == "S-1":
            raise PermissionError(errno.EACCES, "Access is denied")
        return listing(folder)

    monkeypatch.setattr(Path, "iterdir", refuse)
    assert "Access is denied" in cli("encode", card, "coded", "--copy-others", status=status)
    assert locked in cli("verify", "coded", "--against", card, status=status)


@pytest.mark.parametrize("saved_as", ["plain", "bom", "crlf", "windows-1252", "utf-16"])
def test_a_camera_file_that_powershell_has_appended_to(saved_as):
    appended = "# From 2 frames\r\nnoise = { gain = 0.25, floor = 5 }\r\n".encode("utf-16-le")
    Path("camera.toml").write_bytes(SAVED_AS[saved_as](CAMERA) + appended)
    camera = mscodec.MSFA.load("camera.toml")
    assert (camera.shape, camera.noise) == ((2, 2), mscodec.Noise(0.25, 5))


@pytest.fixture
def still(here):
    Path("still").mkdir()
    scene, rng = np.tile(np.linspace(100, 3000, 128), (128, 1)), np.random.default_rng(0)
    for number in range(4):
        np.save(f"still/{number}.npy", rng.normal(scene, np.sqrt(0.5 * scene + 9)).round().astype(np.uint16))
    return "still/*.npy"


@pytest.mark.parametrize("saved_as", ["plain", "utf-16", "crlf"])
def test_noise_writes_the_camera_file(saved_as, still):
    (camera := Path("camera.toml")).write_bytes(SAVED_AS[saved_as](CAMERA.rstrip()))
    cli("noise", still, "--into", camera)
    assert mscodec.MSFA.load(camera).noise.gain == pytest.approx(0.5, rel=0.1)
    assert (written := camera.read_text("utf-8")).startswith(CAMERA)
    assert "--force" in cli("noise", still, "--into", camera, status=1)
    cli("noise", still, "--into", camera, "--force")
    assert camera.read_text("utf-8") == written


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("camera.xml", CAMERA, "ends in .toml"),
        ("camera.toml", "shape = [", "camera.toml"),
        ("camera.toml", CAMERA + "[noise]\ngain = 1\nfloor = 2\n", "cannot be replaced"),
    ],
)
def test_noise_leaves_a_file_that_it_cannot_change(name, text, complaint, still):
    Path(name).write_text(text, "utf-8")
    assert complaint in cli("noise", still, "--into", name, "--force", status=1)
    assert Path(name).read_text("utf-8") == text
