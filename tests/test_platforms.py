"""Windows and macOS. Where Linux stands in for them, their calls are stubbed or taken away."""

import builtins
import contextlib
import errno
import io
import os
import shutil
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner

import mscodec
from helpers import AWKWARD, assert_same, cli, frame, run_python, tree
from mscodec.archive import names
from mscodec.cli import main
from mscodec.io import atomic

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are built on Linux")
needs_any_name = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can make such names")
HEADER = "ENVI\nlines = 32\nsamples = 32\nbands = 1\ndata type = 12\ninterleave = bsq\nbyte order = 0\n"


@pytest.fixture
def card(here):
    (folder := Path("card")).mkdir()
    tifffile.imwrite(folder / "frame.tif", frame(32, 32))
    (folder / "log.txt").write_bytes(b"one\r\ntwo\n\x1a")
    return folder


def refuse(*arguments, **options):
    raise OSError(errno.EPERM, "not on this file system")


def files_in_use():
    """Those that this process has open or mapped."""
    in_use = {line.split(maxsplit=5)[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
    for link in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # another thread has closed it since the listing
            in_use.add(str(link.readlink()))
    return in_use


@pytest.fixture
def windows(here, monkeypatch):
    """A file in use cannot be deleted or replaced, no folder can be synced, and text is the default."""
    if sys.platform != "linux":
        return
    binary, real_open, real_fsync = 1 << 30, os.open, os.fsync

    def unless_in_use(call):
        def guarded(*paths, dir_fd=None):
            folder = Path() if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}")
            in_use = {os.path.realpath(folder / path) for path in paths} & files_in_use()
            assert not [path for path in in_use if Path(path).is_relative_to(here)]
            return call(*(folder / path for path in paths))

        return guarded

    def open_descriptor(path, flags, *arguments, **options):
        assert flags & binary or not str(path).endswith(".part")
        return real_open(path, flags & ~binary, *arguments, **options)

    def fsync(descriptor):
        return refuse() if stat.S_ISDIR(os.fstat(descriptor).st_mode) else real_fsync(descriptor)

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, unless_in_use(getattr(os, name)))
    for name in ("O_TMPFILE", "sched_getaffinity"):
        monkeypatch.delattr(os, name)
    monkeypatch.setattr("tempfile.tempdir", str(here))
    monkeypatch.setattr(
        "tempfile.TemporaryFile", lambda: os.fdopen(os.memfd_create("closing deletes it"), "w+b")
    )
    monkeypatch.setattr(os, "O_BINARY", binary, raising=False)
    monkeypatch.setattr(os, "open", open_descriptor)
    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(names, "IS_WINDOWS", True)


@pytest.fixture
def any_case(here, monkeypatch):
    """Below the current folder a name finds its file in any case, as on Windows and macOS."""
    if sys.platform != "linux":
        return

    def on_disk(path):
        if not isinstance(path, str | Path) or not Path(path).absolute().is_relative_to(here):
            return path
        found = here
        for part in Path(path).absolute().relative_to(here).parts:
            with contextlib.suppress(OSError):
                alike = [entry.name for entry in found.iterdir() if entry.name.lower() == part.lower()]
                part = alike[0] if len(alike) == 1 else part  # twins were made on another disk
            found /= part
        return found

    def finding(call):
        return lambda path, *rest, **options: call(
            path if "dir_fd" in options else on_disk(path), *rest, **options
        )

    of_os = [(os, name) for name in ("stat", "lstat", "open", "mkdir", "utime", "unlink", "access")]
    for module, name in [*of_os, (io, "open"), (builtins, "open")]:
        monkeypatch.setattr(module, name, finding(getattr(module, name)))
    for name in ("link", "replace"):
        call = getattr(os, name)
        monkeypatch.setattr(
            os, name, lambda old, new, call=call, **more: call(on_disk(old), on_disk(new), **more)
        )


@on_linux
def test_the_stand_in_for_windows_notices_a_file_in_use(here, windows):
    with Path("held").open("wb"), pytest.raises(AssertionError):
        Path("held").unlink()
    Path("held").unlink()


@pytest.mark.parametrize("has_links", [True, False], ids=["NTFS", "exFAT"])
def test_an_archive_on_windows(has_links, card, windows, monkeypatch):
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    for name in ("palette.tif", "pgm_comment.pgm", "png_text.png", "envi_map.hdr", "envi_map.raw"):
        shutil.copyfile(AWKWARD / name, card / name)
    (card / "day 2").mkdir()
    stack = np.stack([frame(32, 32)] * 2)
    tifffile.imwrite(card / "day 2" / "stack.tif", stack, compression="lzw", photometric="minisblack")
    for again in ([], [], ["--force"]):
        cli("encode", card, "coded", "--copy-others", "--verify", *again)
        cli("restore", "coded", "back", *again)
        cli("decode", "coded", "pixels", *again)
    assert tree("back") == tree(card)


def test_rebuilt_containers_are_closed_before_windows_deletes_them(card, windows):
    shutil.copyfile(AWKWARD / "recording.b2nd", card / "recording.b2nd")
    with h5py.File(card / "a.h5", "w") as file:
        file.create_dataset("a", data=frame(32, 32), compression="gzip")
    cli("encode", card, "coded", "--copy-others", "--verify")
    cli("restore", "coded", "back")
    assert tree("back").keys() == tree(card).keys()


def test_a_recording_on_windows(here, windows):
    with mscodec.Recorder("run", "dither16") as recorder:
        path = recorder.write(frame())
    assert list(tree("run")) == [path.name]
    assert_same(mscodec.decode(path.read_bytes()), frame())


@needs_any_name
def test_a_name_that_windows_forbids_fails_alone(card, request):
    (card / "frame.tif").rename(card / "12:30.tif")
    cli("encode", card, "coded", "--copy-others")
    request.getfixturevalue("windows")
    assert "the name '12:30.tif' is not one for a file" in cli("restore", "coded", "back", status=1)
    assert list(tree("back")) == ["log.txt"]


@on_linux
def test_commands_need_nothing_of_unix_and_no_default_encoding(card):
    """In a process of its own, as some of this is decided on import. The libraries know their systems."""
    code = """
import os, sys, warnings
del os.O_TMPFILE
import click, concurrent.futures.thread, filelock, numba, rich.progress, secrets, tifffile
del os.register_at_fork, os.fork, os.sched_getaffinity
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "termios"]))
warnings.filterwarnings("error", category=EncodingWarning, module="mscodec")
import mscodec.recording.recorder
from mscodec.cli import main
for command in ("encode card coded --copy-others", "restore coded back", "inspect coded/frame.jp2 a.html"):
    main(command.split(), standalone_mode=False)
"""
    result = run_python(code, env={"PYTHONWARNDEFAULTENCODING": "1"})
    assert result.returncode == 0, result.stderr
    assert tree("back") == tree(card)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932"])
def test_a_name_outside_the_consoles_code_page(encoding, card):
    (card / "log.txt").rename(card / "\u0142.txt")
    result = CliRunner(charset=encoding).invoke(main, ["encode", "card", "coded"], catch_exceptions=False)
    assert result.exit_code == 0 and r"\u0142.txt" in result.output


@on_linux
@pytest.mark.parametrize("is_supported", [True, False])
def test_macos_empties_the_drives_cache_last(is_supported, card, monkeypatch):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        return 0 if is_supported else refuse()

    cli("encode", card, "compiled")
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC="full"))
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("plain"))
    cli("encode", card / "frame.tif", "frame.jp2")
    assert calls == ["plain", "plain", "full"]  # the file, its folder, the drive


@on_linux
def test_more_frames_than_macos_lets_a_process_open(here):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    room = len(list(Path("/proc/self/fd").iterdir())) + 40
    resource.setrlimit(resource.RLIMIT_NOFILE, (room, limits[1]))
    try:
        cli("encode", AWKWARD / "stack_200.tif", "coded/", "--pages", "frames", "--verify", "--threads", 2)
        cli("restore", "coded", "back", "--threads", 2)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert Path("back/stack_200.tif").read_bytes() == (AWKWARD / "stack_200.tif").read_bytes()


@pytest.mark.parametrize("given", ["card", "card/SCENE.IMG", "card/SCENE.HDR"])
def test_a_companion_keeps_the_case_of_its_name(given, card, any_case):
    (card / "SCENE.HDR").write_text(HEADER)
    (card / "SCENE.IMG").write_bytes(frame(32, 32).tobytes())
    cli("encode", given, "coded/")
    cli("restore", "coded", "back")
    assert [name for name in tree("coded") if "SCENE" in name] == ["SCENE.jp2"]
    assert sorted(name for name in tree("back") if "SCENE" in name) == ["SCENE.HDR", "SCENE.IMG"]


@pytest.mark.parametrize("typed", ["CARD/FRAME.TIF", "Card/f*.tif"])
def test_the_disks_case_is_stored_and_not_the_typed_one(typed, card, any_case):
    (card / "day").mkdir()
    tifffile.imwrite(card / "day" / "Other.tif", frame(32, 32))
    cli("encode", typed, "card/DAY/other.TIF", "coded/")
    cli("restore", "coded", "back")
    assert sorted(tree("back")) == ["day", "day/Other.tif", "frame.tif"]


def test_an_input_is_protected_in_any_case(card, any_case):
    assert "is an input" in cli("encode", card, "CARD", "--copy-others", "--force", status=1)


@pytest.mark.parametrize("given", ["card", "card/**/*"])
def test_the_output_is_no_input_in_any_case(given, card, any_case):
    (card / "out").mkdir()
    tifffile.imwrite(card / "out" / "earlier.tif", frame(32, 32))
    found = mscodec.archive.walk.find([Path(given)], Path("CARD/OUT"))
    assert [path.name for path in found.files] == ["frame.tif", "log.txt"]


@needs_any_name
def test_names_that_differ_only_in_case_never_replace_each_other(card, request):
    tifffile.imwrite(card / "FRAME.tif", frame(32, 32, seed=1))
    (card / "LOG.txt").write_text("another")
    cli("encode", card, "coded", "--copy-others")
    assert len({name.lower() for name in tree("coded")}) == len(tree("coded"))
    cli("restore", "coded", "back")
    assert tree("back") == (originals := tree(card))
    request.getfixturevalue("any_case")
    assert cli("restore", "coded", "mac", "--force", status=1).count("restores to the same name") == 2
    assert len(tree("mac")) == 2 and tree("mac").items() <= originals.items()


@needs_any_name
def test_folders_that_differ_only_in_case_never_merge_unsaid(card, request):
    for index, name in enumerate(["Day", "day"]):
        (card / name).mkdir()
        (card / name / "log.txt").write_text(name)
        tifffile.imwrite(card / name / f"{index}.tif", frame(32, 32, seed=index))
    assert "one folder" not in cli("encode", card, "coded", "--copy-others") + cli("restore", "coded", "back")
    assert tree("back") == tree(card)

    request.getfixturevalue("any_case")
    merged = "day: it is one folder with Day"
    assert merged in cli("encode", card, "stick", "--copy-others", "--force", "--threads", 1, status=1)
    assert tree("stick")["Day/log.txt"] == tree(card)["Day/log.txt"]
    assert merged in cli("encode", card, "frames", "--threads", 1)
    assert merged in cli("restore", "coded", "mac", "--threads", 1, status=1)
    assert merged in cli("decode", "coded", "pixels", "--threads", 1)
