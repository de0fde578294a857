"""Any folder comes back; and no stored name or layout can do harm."""

import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

import mscodec
from helpers import AWKWARD, cli, needs_links, tree
from mscodec.archive import names, placement
from mscodec.archive.rebuild import Rebuilder, kept_in
from mscodec.codec.arguments.job import Job
from mscodec.codec.choosing import auto
from mscodec.codec.fileformat.source import KeptSource
from mscodec.io.source import Run

TAGS = st.dictionaries(st.integers(65000, 65020), st.binary(min_size=1, max_size=40), max_size=3)


def write_tiff(draw, path, array):
    options = {"photometric": "minisblack", "metadata": None}
    options |= draw(st.sampled_from([{}, {"tile": (16, 16)}, {"rowsperstrip": 3}]))
    options["compression"] = draw(st.sampled_from([None, None, "lzw", "zlib"]))
    if array.ndim == 3:
        options["planarconfig"] = draw(st.sampled_from(["contig", "separate"]))
        array = array.transpose(2, 0, 1) if options["planarconfig"] == "separate" else array
    path = path.with_suffix(".tif")
    with tifffile.TiffWriter(
        path, byteorder=draw(st.sampled_from("<>")), bigtiff=draw(st.booleans())
    ) as file:
        for page in range(draw(st.integers(1, 3))):
            tags = [(code, "B", len(value), value, False) for code, value in draw(TAGS).items()]
            file.write(array + page, extratags=tags, **options)
    with path.open("ab") as file:
        file.write(draw(st.binary(max_size=9)))


def write_envi(draw, path, array):
    cube, order, before = np.atleast_3d(array), draw(st.integers(0, 1)), draw(st.binary(max_size=9))
    interleave, axes = draw(st.sampled_from([("bsq", (2, 0, 1)), ("bil", (0, 2, 1)), ("bip", (0, 1, 2))]))
    path.with_suffix(".img").write_bytes(before + cube.transpose(axes).astype("<>"[order] + "u2").tobytes())
    path.with_suffix(".hdr").write_text(
        "ENVI\n; {}\nlines = {}\nsamples = {}\nbands = {}\n".format(draw(st.text("abc é")), *cube.shape)
        + f"data type = 12\ninterleave = {interleave}\nbyte order = {order}\nheader offset = {len(before)}\n",
        "utf-8",
    )


def write_npy(draw, path, array):
    frame = np.atleast_3d(array)[:, :, 0].astype(draw(st.sampled_from(["<u2", ">i4", "f4"])))
    np.save(path, np.asarray(frame, order=draw(st.sampled_from("CF"))))


def write_with_pillow(draw, path, array):
    picture = PIL.Image.fromarray(np.atleast_3d(array)[:, :, 0].astype("u1"))
    extension, mode = draw(st.sampled_from([("pgm", "L"), ("bmp", "L"), ("bmp", "RGB"), ("png", "L")]))
    picture.convert(mode).save(path.with_suffix(f".{extension}"))


def write_other(draw, path, array):
    path.with_suffix(draw(st.sampled_from(["", ".csv", ".jp2", ".dat"]))).write_bytes(draw(st.binary()))


@settings(max_examples=40)
@given(st.data())
def test_any_folder_comes_back(data):
    draw = data.draw
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for index in range(draw(st.integers(1, 4))):
            place = Path(
                "card", *draw(st.lists(st.sampled_from(["day 1", "é", "[x]", ".hidden"]), max_size=2))
            )
            place.mkdir(parents=True, exist_ok=True)
            shape = draw(st.tuples(st.integers(2, 40), st.integers(5, 40))) + draw(
                st.sampled_from([(), (2,), (5,)])
            )
            array = (
                np.random.default_rng(index)
                .integers(0, 250, shape)
                .astype(draw(st.sampled_from(["u1", "u2"])))
            )
            write = draw(
                st.sampled_from(
                    [write_tiff, write_tiff, write_envi, write_npy, write_with_pillow, write_other]
                )
            )
            write(draw, place / f"{index}", array)
        printed = cli("encode", "card", "archive", "--pages", "frames", "--copy-others", "--verify")
        assert all(".dat" in line for line in printed.splitlines() if "not coded" in line)
        cli("verify", "archive", "--against", "card")
        cli("restore", "archive", "back")
        assert tree("back") == tree("card")


def test_a_stack_whose_first_page_does_not_tell_which_lzw_coder_wrote_it(here):
    array = np.random.default_rng(0).integers(0, 250, (10, 11, 5)).astype("u2")
    Path("card").mkdir()
    options = {"photometric": "minisblack", "planarconfig": "contig", "metadata": None}
    with tifffile.TiffWriter("card/a.tif") as file:
        for page in range(2):
            file.write(array + page, rowsperstrip=3, compression="lzw", **options)
    cli("encode", "card", "archive", "--pages", "frames")
    cli("restore", "archive", "back")
    assert tree("back") == tree("card")


@pytest.fixture
def coded(here):
    cli("encode", AWKWARD / "envi_comments.hdr", "honest.jp2", "--transform", "none")
    return Path("honest.jp2").read_bytes()


def forged(data, source):
    """A file with right checksums around any source."""
    job = Job.of(mscodec.decode(data), None, transform="none")
    return auto.best(replace(job, source=source, source_version=2)).data


def restore_forged(coded, **changes):
    Path("a.jp2").write_bytes(forged(coded, replace(kept_in(coded), **changes).write()))
    printed = cli("restore", "a.jp2", "back/inner", status=1)
    assert not [path for path in Path().rglob("*") if path.is_file() and path.suffix != ".jp2"]
    return printed


@pytest.mark.parametrize(
    "name", ["../x", "a/../../x", "{here}/x", "", "a\0b", pytest.param("link/x", marks=needs_links), "."]
)
def test_a_name_cannot_lead_out(name, coded, here):
    Path("back/inner").mkdir(parents=True)
    if name == "link/x":
        Path("back/inner/link").symlink_to(here / "back")
    data, header = kept_in(coded).files
    assert "is not one for a file" in restore_forged(
        coded, files=(data, header._replace(name=name.format(here=here)))
    )


@pytest.mark.parametrize("name", ["C:x", "a\\..\\..\\x", "nul.tif", "x:stream", "x."])
def test_nor_on_windows(name):
    assert not names._suits_windows(name) and names._suits_windows("null field 1.tif")


@pytest.mark.parametrize(
    "changes",
    [
        {"offset": 1 << 50},
        {"strides": (1 << 40, 2, 3072)},
        {"strides": (0, 0, 0)},
        {"shape": (1 << 20, 1 << 20, 4)},
        {"corner": (1, 0, 0)},
        {"part": 7},
        {"sample": "O"},
    ],
    ids=str,
)
def test_a_forged_layout_is_refused(changes, coded):
    run = Run(0, "<u2", (32, 48, 4), (96, 2, 3072))._replace(**changes)
    assert "the record's source" in restore_forged(
        coded, pixels=placement.write([placement.Placed(run, b"", b"")])
    )


def test_a_wrong_hash_or_an_unknown_format_writes_nothing(coded):
    assert "hash" in restore_forged(coded, sha256=bytes(32))
    assert "missing" in restore_forged(coded, frames=1 << 60)
    data, header = kept_in(coded).files
    assert "upgrade" in restore_forged(coded, files=(data._replace(rebuilder="..atomic"), header))


def test_restore_keeps_within_the_limits(coded):
    assert "limit" in cli("restore", "honest.jp2", "back", "--limit", "samples=100", status=1)


def test_a_fuzzed_source_gives_only_our_errors(coded):
    source, rng, refused = kept_in(coded).write(), np.random.default_rng(0), 0
    assert KeptSource.read(source) == kept_in(coded)
    for _ in range(300):
        changed = bytearray(source)
        for at in rng.choice([*range(40, 120), *range(-30, 0)], 2):
            changed[at] = rng.integers(256)
        try:
            data = forged(coded, bytes(changed))
            files = Rebuilder(lambda _, data=data: data, mscodec.Limits()).files()
            assert sum(len(chunk) for chunks in files for chunk in chunks) < 1 << 16
        except mscodec.MscodecError:
            refused += 1
    assert refused > 100
