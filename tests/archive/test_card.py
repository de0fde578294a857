"""`verify --against`: may the card be wiped?"""

import os
import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile

from helpers import cli, frame
from mscodec.archive import encoder
from mscodec.io import write_image

pytestmark = pytest.mark.usefixtures("here")
FRAME = frame(32, 48)


@pytest.fixture(autouse=True)
def card(here):
    write_image("card/day/a.tif", FRAME)
    Path("card/log.txt").write_text("sunny")


def against(status, archive="archive", card="card"):
    printed = cli("verify", archive, "--against", card, status=status)
    assert ("Do not wipe" in printed, "Every file of the card" in printed) == (status == 1, status == 0)
    return printed


def write_png_that_no_library_repeats(path, image):
    """Its deflate stream is one stored block, under a header that says "best compression"."""
    lines = b"".join(b"\0" + row.astype(">u2").tobytes() for row in image)
    stream = b"\x78\xda" + imagecodecs.zlib_encode(lines, 0)[2:]
    whole = imagecodecs.png_encode(image)
    chunk = b"IDAT" + stream
    chunk = len(stream).to_bytes(4) + chunk + imagecodecs.zlib_crc32(chunk).to_bytes(4)
    Path(path).write_bytes(whole[: whole.index(b"IDAT") - 4] + chunk + whole[-12:])


def test_bytes_or_pixels_and_tags():
    write_png_that_no_library_repeats("card/b.png", FRAME)
    cli("encode", "card", "archive", "--copy-others")
    printed = against(0)
    assert "2 as the same bytes" in printed and "1 as the same pixels and tags" in printed
    against(0, "archive/day", "card/day")
    against(0, "archive", "card/day")
    against(0, "archive/day/a.jp2", "card/day/a.tif")


@pytest.mark.parametrize(
    ("options", "reason"),
    [("--psnr 50 --transform none", "lossy"), ("--max-error 1", "bound"), ("--strip", "only its pixels")],
)
def test_less_than_the_file_is_not_enough(options, reason):
    cli("encode", "card", "archive", "--copy-others", "--verify", *options.split())
    cli("verify", "archive")
    assert reason in against(1).split("day/a.tif on the card: FAILED")[1]


def test_a_file_that_was_left_out_or_came_later():
    cli("encode", "card", "archive")
    assert "log.txt on the card: FAILED" in against(1)
    cli("encode", "card", "archive", "--copy-others")
    Path("card/.hidden").touch()
    assert ".hidden on the card: FAILED" in against(1)


@pytest.mark.parametrize("name", ["log.txt", "day/a.tif", "b.png"])
def test_the_card_is_read_even_if_size_and_time_are_the_same(name):
    write_png_that_no_library_repeats("card/b.png", FRAME)
    cli("encode", "card", "archive", "--copy-others", "--verify")
    path = Path("card", name)
    before, data = path.stat(), path.read_bytes()
    if name == "b.png":
        write_png_that_no_library_repeats(path, FRAME ^ 1)
    else:
        path.write_bytes(data[:-1] + bytes([data[-1] ^ 1]))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert f"{name} on the card: FAILED: the archive gives back another file" in against(1)


def test_wrong_pixels_under_the_right_hash(monkeypatch):
    """Nothing but the card can show this, as the source would not come back byte for byte anyway."""
    write_png_that_no_library_repeats("card/b.png", FRAME)
    with monkeypatch.context() as patch:
        patch.setattr(encoder.Encoder, "as_coded", lambda self, array: array ^ 1)
        cli("encode", "card/b.png", "archive/")
    against(1, card="card/b.png")


def test_an_archive_on_the_card_itself():
    cli("encode", "card", "card/archive", "--copy-others")
    assert "day/a.tif on the card: FAILED: the archive's version of it lies on the card" in against(
        1, "card/archive"
    )
    shutil.move("card/archive", "archive")
    against(0)


def test_an_empty_or_absent_card_is_no_answer():
    cli("encode", "card", "archive", "--copy-others")
    Path("unmounted").mkdir()
    assert "no file to compare" in cli("verify", "archive", "--against", "unmounted", status=1)
    against(1, card="misspelt")


def test_a_folder_of_bands_in_one_file():
    Path("leaf").mkdir()
    for band in range(3):
        tifffile.imwrite(f"leaf/{band}.tif", FRAME + np.uint16(band), compression="zlib" if band else None)
    cli("encode", "leaf", "leaf.jp2")
    against(0, "leaf.jp2", "leaf")
