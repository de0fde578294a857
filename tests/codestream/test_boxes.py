"""The boxes around our codestreams, and what other programs put in theirs."""

import struct

import pytest

import mscodec
from helpers import AWKWARD, DATA, assert_openjpeg_agrees, assert_same, cube, frame, needs_data
from mscodec.codec.fileformat.file import File
from mscodec.codestream import boxes

KINDS = {
    "grey": lambda: mscodec.encode(frame(16, 16)),
    "planes": lambda: mscodec.encode(cube(16, 16, 3), transform="none"),
    "jpx": lambda: mscodec.encode(cube(16, 16, 3), container="jpx", psnr=40),
    "jph": lambda: mscodec.encode(cube(16, 16, 3), transform="none", coder="ht"),
    "j2k": lambda: mscodec.encode(frame(16, 16), container="j2k"),
}


def check(data):
    file = File.open(data)
    boxes.check_boxes(file.data, file.container, file.header.size)


def extras(data):
    return boxes.extras(memoryview(data), boxes.read_container(memoryview(data)))


def box(kind, contents):
    return struct.pack(">I4s", 8 + len(contents), kind) + contents


def test_channels_beyond_the_grey_one_are_listed_as_unspecified():
    data = KINDS["planes"]()
    assert box(b"cdef", struct.pack(">10H", 3, 0, 0, 1, 1, 65535, 65535, 2, 65535, 65535)) in data
    assert b"cdef" not in KINDS["grey"]()
    assert_same(mscodec.decode(data), cube(16, 16, 3))
    assert_openjpeg_agrees(data)


def test_ht_files_have_their_own_brand():
    data = KINDS["jph"]()
    assert box(b"ftyp", b"jph \0\0\0\0jph ") in data
    assert (mscodec.info(data).container, mscodec.info(data).colour_space) == ("jph", "grey")
    for wrong in (data.replace(b"jph ", b"jp2 "), KINDS["planes"]().replace(b"jp2 ", b"jph ")):
        with pytest.raises(mscodec.DamagedFileError, match="brand"):
            check(wrong)


def test_a_colour_space_by_parameters_is_not_taken_for_a_profile():
    data = KINDS["jph"]().replace(b"colr\1", b"colr\5")
    assert mscodec.info(data).colour_space == "H.273 parameters"


@pytest.mark.parametrize("kind", ["grey", "planes", "jpx", "jph"])
def test_every_changed_byte_of_the_boxes_is_noticed(kind):
    data = KINDS[kind]()
    check(data)
    for at in range(File.open(data).container.start):
        for value in {0, 1, ord("x"), data[at] ^ 1, data[at] ^ 0x80} - {data[at]}:
            with pytest.raises(mscodec.MscodecError):
                check(data[:at] + bytes([value]) + data[at + 1 :])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tail", [b"\0", box(b"free", b"")])
def test_bytes_after_the_codestream_are_noticed(kind, tail):
    with pytest.raises(mscodec.DamagedFileError):
        check(KINDS[kind]() + tail)


def test_the_boxes_of_released_files_pass():
    paths = sorted((AWKWARD.parent / "golden").rglob("*.j[p2][2kx]"))
    assert len(paths) > 3
    for path in paths:
        check(path.read_bytes())


def test_what_else_a_file_holds_is_named():
    plain = (AWKWARD / "rgb.jp2").read_bytes()
    assert extras(plain) == []
    assert extras((AWKWARD / "geojp2.jp2").read_bytes()) == ["GeoJP2 georeferencing", "GML georeferencing"]
    more = plain + box(b"jp2c", b"") + box(b"uuid", b"JpgTiffExif->JP2") + b"\0\0\0\2junk"
    assert extras(more) == ["further codestreams", "EXIF metadata"]


@needs_data
@pytest.mark.parametrize(("name", "word"), [("file2", "sYCC"), ("file5", "ICC"), ("file8", "XML")])
def test_unconverted_colours_are_named(name, word):
    assert word in " ".join(extras((DATA / "conformance" / f"{name}.jp2").read_bytes()))
