"""Each guard, shown by a fault that only it catches: in the encoder, in a rebuilder, or in the disk."""

import errno
import os
import stat
import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

import mscodec
from helpers import cli, frame, tree
from mscodec.archive import checks, copies, encoder, placement, rest
from mscodec.codec.choosing import auto
from mscodec.codestream.limits import Limits, in_proportion
from mscodec.io import atomic, write_image
from mscodec.io.files import rebuilder_named
from mscodec.io.formats import deflaters

pytestmark = pytest.mark.usefixtures("here")
FRAME = frame(32, 48)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("frame", data=FRAME, compression="gzip").attrs["site"] = np.bytes_("meadow")


def write_png(path):
    write_image(path, FRAME)
    data, text = Path(path).read_bytes(), b"tEXtsite\0meadow"
    chunk = (len(text) - 4).to_bytes(4) + text + zlib.crc32(text).to_bytes(4)
    Path(path).write_bytes(data[:-12] + chunk + data[-12:])


def write_pgm(path):
    Path(path).write_text(f"P2\n# meadow\n48 32\n4095\n{' '.join(map(str, FRAME.ravel()))}\n")


# By rebuilder: a file with compressed pixels, and the word "meadow" beside them.
COMPRESSED = {
    "tiff": ("a.tif", lambda path: tifffile.imwrite(path, FRAME, compression="zlib", description="meadow")),
    "png": ("a.png", write_png),
    "pgm": ("a.pgm", write_pgm),
    "hdf5": ("a.h5", write_hdf5),
    "matlab": ("a.mat", lambda path: scipy.io.savemat(path, {"meadow": FRAME}, do_compression=True)),
}


@pytest.fixture(autouse=True)
def card(here):
    Path("card").mkdir()


def spoil_pixels(monkeypatch):
    best = auto.best
    monkeypatch.setattr(auto, "best", lambda job: best(replace(job, image=job.image ^ 8)))


@pytest.mark.parametrize("options", ["--strip", "--psnr 70", "--max-error 2"])
def test_verify_checks_the_pixels(options, monkeypatch):
    """In none of these would the source's hash show the fault."""
    write_image("card/a.tif", FRAME)
    spoil_pixels(monkeypatch)
    assert "verification failed" in cli("encode", "card", "archive", "--verify", *options.split(), status=1)
    assert not Path("archive/a.jp2").exists()


@pytest.mark.parametrize("count", [1, 3])
def test_verify_rebuilds_the_source(count, monkeypatch):
    tifffile.imwrite("card/a.tif", np.array([FRAME] * count).squeeze(), photometric="minisblack")
    rest_of = rest._rest_of
    monkeypatch.setattr(rest, "_rest_of", lambda *arguments: b"MM" + rest_of(*arguments)[2:])
    assert "cannot be restored" in cli("encode", "card", "archive", "--verify", "--msfa", "4x4", status=1)
    cli("verify", "archive", status=1)


def test_verify_also_checks_a_file_that_it_skips(monkeypatch):
    write_image("card/a.tif", FRAME)
    cli("encode", "card", "archive")
    monkeypatch.setattr(placement, "render", lambda placed, *_: memoryview(bytes(FRAME.nbytes)))
    assert "cannot be restored" in cli("encode", "card", "archive", "--verify", status=1)


def test_verify_holds_the_kept_tags_against_the_source(monkeypatch):
    COMPRESSED["tiff"][1]("card/a.tif")
    rest_of = rest._rest_of
    monkeypatch.setattr(
        rest, "_rest_of", lambda *arguments: rest_of(*arguments).replace(b"meadow", b"desert")
    )
    assert "other pixels or tags" in cli("encode", "card", "archive", "--verify", status=1)


@pytest.mark.parametrize("lossy", [[], ["--psnr", 60, "--transform", "none"]], ids=["lossless", "lossy"])
@pytest.mark.parametrize("fault", ["pixels", "tags"])
@pytest.mark.parametrize("kind", COMPRESSED)
def test_a_faulty_rebuilder_is_never_excused(kind, fault, lossy, monkeypatch):
    name, write = COMPRESSED[kind]
    write(f"card/{name}")
    cli("encode", "card", "archive", "--verify", *lossy)
    cli("restore", "archive", "sound")
    module = rebuilder_named(kind)
    rebuild = module.rebuild

    def faulty(skeleton, arrays, *others):
        if fault == "pixels":
            return rebuild(skeleton, map(np.zeros_like, arrays), *others)
        return rebuild(skeleton.replace(b"meadow", b"desert"), arrays, *others)

    monkeypatch.setattr(module, "rebuild", faulty)
    printed = cli("restore", "archive", "back", status=1) + cli("verify", "archive", status=1)
    assert printed.count("does not read back") == 2 and checks.RECOMPRESSED not in printed
    assert not tree("back")


@pytest.mark.parametrize("kind", ["tiff", "png", "hdf5", "matlab"])
def test_another_deflater_is_tried_and_else_the_change_is_said(kind, monkeypatch):
    if kind == "png" and os.name == "nt":
        pytest.skip("Windows' wheels write PNG with zlib-ng, which needs no other deflater")
    name, write = COMPRESSED[kind]
    write(f"card/{name}")
    if kind == "tiff":  # tifffile would take libdeflate
        strip = zlib.compress(FRAME.tobytes())
        options = {"shape": FRAME.shape, "dtype": FRAME.dtype, "compression": "zlib"}
        tifffile.imwrite(f"card/{name}", iter([strip]), **options)
    assert "when restored" not in cli("encode", "card", "archive", "--verify")
    storing = deflaters.Deflater("zlib", lambda level, *settings: zlib.compressobj(0, *settings))
    real = deflaters.at_hand()
    monkeypatch.setattr(deflaters, "at_hand", lambda: (storing, *real))
    cli("restore", "archive", "back")
    assert tree("back") == tree("card")
    monkeypatch.setattr(deflaters, "at_hand", lambda: (storing,))
    assert "no longer is" in cli("verify", "archive", "--against", "card")


@pytest.mark.parametrize(("name", "options"), [("a.tif", []), ("a.tif", ["--strip"]), ("log.txt", [])])
def test_a_file_that_changes_while_it_is_read(name, options, monkeypatch):
    write_image("a.tif", FRAME)
    path = Path("a.tif").rename(f"card/{name}")

    def and_then_it_grows(call):
        def meanwhile(*arguments, **keywords):
            result = call(*arguments, **keywords)
            path.write_bytes(path.read_bytes() + b"more")
            return result

        return meanwhile

    monkeypatch.setattr(encoder.Encoder, "_read", and_then_it_grows(encoder.Encoder._read))
    monkeypatch.setattr(copies, "sha256_on_disk", and_then_it_grows(copies.sha256_on_disk))
    assert "changed while it was read" in cli(
        "encode", "card", "archive", "--copy-others", *options, status=1
    )
    cli("verify", "archive", status=1)


def test_a_file_that_is_there_counts_as_the_copy_only_by_its_hash():
    Path("card/log.txt").write_text("sunny")
    Path("archive").mkdir()
    Path("archive/log.txt").write_text("rainy")
    assert "contents differ" in cli("encode", "card", "archive", "--copy-others", status=1)
    assert Path("archive/log.txt").read_text() == "rainy"


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_has_just_appeared_is_not_overwritten(has_links, monkeypatch):
    link = atomic._link

    def after_another_program(source, target):
        if not has_links:
            target.write_text("theirs")
        return has_links and link(source, target)

    def chunks():
        yield b"ours"
        if has_links or os.name == "nt":  # there the move itself refuses, and no link is tried
            Path("a").write_text("theirs")

    monkeypatch.setattr(atomic, "_link", after_another_program)
    with atomic.staged(Path("a"), chunks()) as spare, pytest.raises(atomic.ExistsError):
        atomic.publish(spare, Path("a"), overwrite=False)
    assert Path("a").read_text() == "theirs"


@pytest.mark.parametrize("name", ["a.tif", "log.txt"])
def test_what_was_written_is_read_back(name, monkeypatch):
    write_image("a.tif", FRAME)
    Path("a.tif").rename(f"card/{name}")
    write = atomic._write

    def flipping(descriptor, chunks, *then):
        data = bytearray().join(chunks)
        data[-9] ^= len(data) > 1000  # which spares the index
        write(descriptor, [data], *then)

    monkeypatch.setattr(atomic, "_write", flipping)
    cli("encode", "card", "archive", "--copy-others", "--verify", status=1)
    assert not [path for path in Path("archive").iterdir() if path.name[0] != "."]


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot open a folder with os.open")
@pytest.mark.parametrize(("number", "status"), [(errno.EIO, 1), (errno.ENOSPC, 1), (errno.EINVAL, 0)])
@pytest.mark.parametrize("command", ["encode card out", "encode card/a.tif a.jp2", "restore archive out"])
def test_only_not_supported_is_ignored_when_a_folder_is_synced(command, number, status, monkeypatch):
    write_image("card/a.tif", FRAME)
    cli("encode", "card", "archive")

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fsync)
    assert (os.strerror(number) in cli(*command.split(), status=status)) == bool(status)


def test_restore_needs_no_limit_for_what_encode_accepts():
    write_image("card/a.tif", frame(520, 520))
    cli("encode", "card", "archive", "--msfa", "8x8", "--tile-size", 8, "--transform", "none")
    with pytest.raises(mscodec.LimitError):
        mscodec.decode(Path("archive/a.jp2").read_bytes())
    assert in_proportion(Limits(samples=100), 1 << 30).samples == 100
    cli("restore", "archive", "back")
    assert tree("back") == tree("card")


def test_encode_refuses_what_restore_would(monkeypatch):
    write_image("card/a.tif", FRAME)
    monkeypatch.setattr(checks, "in_proportion", lambda limits, size: Limits(samples=100))
    assert "restore would refuse" in cli("encode", "card", "archive", status=1)
    assert "so it is copied" in cli("encode", "card", "archive", "--copy-others")
