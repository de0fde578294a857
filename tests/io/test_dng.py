"""Tags that change where a TIFF's or DNG's pixels lie, or what they mean: honoured, refused or said."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import mscodec
from helpers import AWKWARD, assert_same, cli
from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, InputError
from mscodec.io import read_image
from mscodec.io.formats.tiff import reader as tiff
from mscodec.io.source import ReadOptions

pytestmark = pytest.mark.usefixtures("here")
IMAGE = np.random.default_rng(0).integers(0, 1000, (11, 14), dtype="u2")
BAYER = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]


def dng(*tags, image=IMAGE, pattern=BAYER, **options):
    tifffile.imwrite("a.dng", image, photometric="cfa", extratags=[*pattern, *tags], metadata=None, **options)
    return Path("a.dng")


def assert_restores(path, coded="a.jp2"):
    cli("restore", coded, "back")
    assert Path("back", path.name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(("name", "version"), [("interleaved.dng", 3), ("three_colours_6x6.dng", 2)])
def test_a_flat_colour_stays_flat(name, version):
    cli("encode", AWKWARD / name, "a.jp2", "--verify")
    cli("decode", "a.jp2", "a.npy", "--demosaic")
    assert_same(np.load("a.npy"), np.full((36, 48, 3), (3000, 2000, 1000), "u2"))
    assert mscodec.info(Path("a.jp2").read_bytes()).version == version
    assert_restores(AWKWARD / name)


@pytest.mark.parametrize("options", [{}, {"compression": "zlib", "tile": (16, 16)}], ids=str)
def test_fields_of_unequal_size(options):
    rows = np.vstack([IMAGE[0::3], IMAGE[1::3], IMAGE[2::3]])
    stored = np.hstack([rows[:, field::4] for field in range(4)])
    path = dng((50975, "H", 1, 3), (52547, "H", 1, 4), image=stored, **options)
    cli("encode", path, "a.jp2")
    cli("decode", "a.jp2", "a.tif")
    assert_same(read_image("a.tif").array, IMAGE)  # so the factors were not carried over
    assert_restores(path)


def test_fields_that_an_earlier_version_coded_as_stored(monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(tiff.dng, "interleave", lambda page: tiff.dng.IN_ORDER)
        cli("encode", path := AWKWARD / "interleaved.dng", "a.jp2")
    assert_restores(path)
    assert "RowInterleaveFactor" in cli("decode", "a.jp2", "a.npy", "--demosaic")
    cli("decode", "a.jp2", "a.tif")
    assert_same(read_image("a.tif").array, read_image(path).array)


def test_damaged_factors():
    skeleton = tiff.scan(dng((50975, "H", 1, 3)), ReadOptions()).parts[0].skeleton()
    for damaged in (skeleton[:9], skeleton[:7] + bytes(4) + skeleton[11:]):
        with pytest.raises(DamagedFileError, match="interleave"):
            tiff.rebuild(damaged, iter([IMAGE]), Path("b.dng"), Limits())


def test_values_that_are_not_linear_are_said_to_be_so_each_time():
    assert "not linear" in cli("encode", AWKWARD / "linearised.dng", "a.jp2")
    assert "not linear" in cli("decode", "a.jp2", "a.tif")
    said = cli("decode", "a.jp2", "a.npy", "--demosaic")
    assert "not linear" in said and "cautions" not in said
    assert_restores(AWKWARD / "linearised.dng")


@pytest.mark.parametrize(
    ("name", "telling", "idle"),
    [
        ("LinearizationTable", (50712, "H", 3, (0, 1, 4)), (50712, "H", 3, (0, 1, 2))),
        ("BlackLevel ", (50714, "2I", 1, (64, 1)), (50714, "2I", 1, (0, 1))),
        ("BlackLevelDeltaV", (50716, "2i", 2, (0, 1, -1, 2)), (50716, "2i", 2, (0, 1, 0, 2))),
        ("OpcodeList2", (51009, 7, 8, b"\0\0\0\1\0\0\0\7"), (51009, 7, 4, bytes(4))),
        ("ActiveArea", (50829, "H", 4, (2, 0, 11, 14)), (50829, "H", 4, (0, 0, 11, 14))),
        ("CFALayout", (50711, "H", 1, 2), (50711, "H", 1, 1)),
        ("CFAPlaneColor", (50710, "B", 3, (3, 4, 5)), (50710, "B", 3, (2, 1, 0))),
        ("Orientation", (274, "H", 1, 6), (274, "H", 1, 1)),
    ],
)
def test_what_is_not_applied_is_named(name, telling, idle):
    image = read_image(dng(telling))
    assert_same(image.array, IMAGE)
    assert len(image.notes) == 1 and name in image.notes[0]
    assert not read_image(dng(idle)).notes


def test_the_planes_colours_are_honoured():
    assert read_image(dng((50710, "B", 3, (2, 1, 0)))).msfa == mscodec.MSFA.load("bayer-bggr")
    nine = [(33421, "H", 2, (3, 3)), (33422, "B", 9, bytes(range(9)))]
    assert read_image(dng(pattern=nine)).msfa == mscodec.MSFA.load("3x3")


def test_what_cannot_be_read_is_refused_by_name():
    for name, tag in (("SubTileBlockSize", (50974, "H", 2, (2, 2))), ("RowInterleave", (50975, "H", 1, 0))):
        with pytest.raises(InputError, match=name):
            read_image(dng(tag))
    tifffile.imwrite("a.tif", np.zeros((5, 16, 16), "u2"), volumetric=True, tile=(16, 16), metadata=None)
    with pytest.raises(InputError, match="ImageDepth"):
        read_image("a.tif")


@pytest.mark.parametrize(("compression", "is_rgb"), [(None, False), ("zlib", False), ("jpeg", True)])
def test_only_jpeg_turns_ycbcr_into_rgb(compression, is_rgb):
    colours = np.full((16, 16, 3), (90, 60, 200), "u1")
    tifffile.imwrite("a.tif", colours, photometric="ycbcr", subsampling=(1, 1), compression=compression)
    image = read_image("a.tif")
    assert np.array_equal(image.array, colours) != is_rgb
    assert (image.metadata.get("photometric") == "rgb") == is_rgb != ("YCbCr" in "".join(image.notes))


@pytest.mark.parametrize(("name", "top"), [("white_15000.dng", 15000), ("left_aligned_saturated.tif", 65520)])
def test_a_bound_keeps_the_saturated_pixels(name, top):
    source = read_image(AWKWARD / name).array
    cli("encode", AWKWARD / name, "a.jp2", "--max-error", 25, "--verify")
    cli("decode", "a.jp2", "a.tif")
    decoded = read_image("a.tif").array
    assert np.array_equal(decoded == top, source == top) and not np.array_equal(decoded, source)
    cli("encode", "a.tif", "b.jp2", "--max-error", 25)
    assert_same(mscodec.decode(Path("b.jp2").read_bytes()), decoded)


def test_the_white_level_counts_after_the_table_and_reaches_a_tiff():
    path = dng((50712, "H", 1024, np.arange(1024, dtype="u2") * 4), (50717, "H", 1, 3999))
    assert read_image(path).metadata["saturated"] == 1000
    Path("a.jp2").write_bytes(mscodec.encode(IMAGE, metadata={"saturated": 999}))
    assert "saturated" not in cli("decode", "a.jp2", "a.tif")
    assert read_image("a.tif").metadata["saturated"] == 999
    assert "the saturated value" in cli("decode", "a.jp2", "a.npy")


@pytest.mark.parametrize("thumbnail", [False, True])
def test_every_full_image_in_a_subifd_is_a_frame(thumbnail):
    Path("card").mkdir()
    with tifffile.TiffWriter(path := Path("card/a.tif")) as writer:
        first = IMAGE[:4, :4] if thumbnail else IMAGE + 9
        writer.write(
            first, subfiletype=int(thumbnail), subifds=4, extratags=[(274, "H", 1, 3)], metadata=None
        )
        for image, kind in ((IMAGE, 0), (IMAGE + 1, 0), (IMAGE[:5], 0), (IMAGE + 5, 1)):
            writer.write(image, subfiletype=kind, metadata=None)
        writer.write(IMAGE + 2, metadata=None)
    said = cli("encode", "card", "archive", "--msfa", "2x2", "--verify")
    assert "previews" in said and "Orientation" in said
    coded = [mscodec.decode(file.read_bytes()) for file in sorted(Path("archive").rglob("*.jp2"))]
    assert np.array_equal(coded, [IMAGE + step for step in (9, 0, 1, 2)[thumbnail:]])
    assert_restores(path, "archive")
