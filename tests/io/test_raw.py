"""Packings, and the formats that are little more than their pixels: raw, .npy, PGM and BMP."""

import shutil

import imagecodecs
import numpy as np
import PIL.Image
import pytest

from helpers import AWKWARD, assert_same
from mscodec import InputError
from mscodec.io import packing, read_image
from mscodec.io.source import NoImageError
from readers import arrays, count_refusals, images, rebuilt, scan

EXPECTED = dict(np.load(AWKWARD / "expected.npz"))
FRAME, FIVE = EXPECTED["frame12"], EXPECTED["five_frames"]
GREY = (FRAME[:, :45] >> 4).astype("u1")


@pytest.mark.parametrize(
    ("name", "values", "stored"),
    [
        ("mono12p", [0xABC, 0x123], "bc 3a 12"),
        ("mono12p", [0xABC], "bc 0a"),
        ("mono12packed", [0xABC, 0x123], "ab 3c 12"),
        ("mipi12", [0xABC, 0x123], "ab 12 3c"),
        ("mipi12", [0xABC], "ab 00 0c"),
        ("mono10p", [0x3FF, 0, 0x155, 0x201], "ff 03 50 55 80"),
        ("mipi10", [0x3FF, 0, 0x155, 0x202], "ff 00 55 80 93"),
        ("bits10", [0x3FF, 0, 0x155, 0x201], "ff c0 05 56 01"),
        ("bits12", [0xABC, 0x123], "ab c1 23"),
        ("bits14", [0x3FFF, 1, 0x2000, 3], "ff fc 00 18 00 00 03"),
    ],
)
def test_packings_by_hand(name, values, stored):
    stored = np.frombuffer(bytes.fromhex(stored), "u1")[None]
    assert packing.row_bytes(name, len(values)) == stored.size
    assert packing.unpack(name, stored, len(values)).tolist() == [values]
    assert np.array_equal(packing.pack(name, np.array([values])), stored)


@pytest.mark.parametrize("name", packing.PACKINGS)
@pytest.mark.parametrize("columns", range(1, 10))
def test_packing_clips_and_comes_back(name, columns):
    bits = packing.PACKINGS[name].bits
    values = np.random.default_rng(0).integers(-500, 500 + 2**bits, (5, columns))
    packed, clipped = packing.pack(name, values), np.clip(values, 0, 2**bits - 1)
    assert np.array_equal(packing.unpack(name, packed, columns), clipped)
    if name.startswith("bits"):
        theirs = imagecodecs.packints_decode(packed.tobytes(), "u2", bits, runlen=columns)
        assert np.array_equal(theirs, clipped.ravel())


@pytest.mark.parametrize(
    ("name", "options", "expected", "depth"),
    [
        ("mono12p", {"dtype": "Mono12p"}, "frame12", 12),
        ("mono12packed", {"dtype": "Mono12Packed"}, "frame12", 12),
        ("mipi12", {"dtype": "RAW12"}, "frame12", 12),
        ("big_endian", {"dtype": ">u2"}, "frame12", None),
        ("header_512", {"dtype": "Mono12", "skip": 512}, "frame12", 12),
        ("mono10p", {"dtype": "mono10P"}, "frame10", 10),
        ("mipi10_stride64", {"dtype": "MIPI-RAW10", "stride": 64}, "frame10", 10),
    ],
)
def test_what_cameras_write(name, options, expected, depth):
    (image,) = images(scan(AWKWARD / f"{name}.raw", shape=(32, 48), **options))
    assert np.array_equal(image.array, EXPECTED[expected]) and image.bit_depth == depth


def test_rows_need_not_begin_on_bytes_nor_end_with_padding(tmp_path):
    (path := tmp_path / "a.raw").write_bytes(bytes.fromhex("bc3a12 5604"))
    assert arrays(scan(path, shape=(3, 1), dtype="Mono12p")).ravel().tolist() == [0xABC, 0x123, 0x456]
    path.write_bytes(b"ab.cd.ef.gh")
    assert arrays(scan(path, shape=(2, 2), dtype="u1", stride=3, pages="frames")).tobytes() == b"abcdefgh"


def test_frames_in_one_raw_file(tmp_path):
    options = {"shape": (32, 48), "dtype": "u2", "pages": "frames"}
    assert np.array_equal(arrays(scan(AWKWARD / "five_frames.raw", **options)), FIVE)
    (path := tmp_path / "a.raw").write_bytes(FIVE.tobytes()[:-72])
    source = scan(path, **options)
    assert np.array_equal(arrays(source), FIVE[:4])
    assert source.fault == "it is cut short: 4 whole frames and 3000 bytes"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("five_frames", {"mosaic": True}, "--pages frames, for 5 frames"),
        ("mono12p", {}, "--dtype Mono12p"),
        ("header_512", {}, "--skip 512"),
        ("mipi10_stride64", {"dtype": "RAW10"}, "--stride 64"),
        ("big_endian", {"stride": 95}, "a row takes 96 bytes"),
        ("big_endian", {"skip": -1}, "skip must be"),
        ("big_endian", {"shape": (0, 48)}, "shape must be"),
        ("big_endian", {"dtype": "Mono13"}, "unknown dtype"),
    ],
)
def test_a_wrong_description_is_refused_with_advice(name, options, message):
    with pytest.raises(InputError, match=message):
        scan(AWKWARD / f"{name}.raw", **{"shape": (32, 48), "dtype": "u2"} | options)


def test_a_sidecar_with_single_quotes():
    source = scan(path := AWKWARD / "imec_single_quotes" / "frame.raw")
    assert [part.path.name for part in source.parts] == ["frame.raw", "frame.raw.xml"]
    (image,) = images(source)
    assert np.array_equal(image.array.ravel(), np.fromfile(path, "<f4")) and image.bit_depth == 12


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", ">u2", "<f4"])
def test_npy(order, dtype, tmp_path):
    path = tmp_path / "a.npy"
    for array in (FRAME, FIVE):
        np.save(path, saved := array.astype(dtype, order=order))
        assert_same(images(scan(path))[0].array, saved)
    for array in (FIVE, np.stack([FIVE, FIVE + 1], axis=3)):
        np.save(path, saved := array.astype(dtype, order=order))
        source = scan(path, pages="frames")
        assert np.array_equal(arrays(source), saved) and bool(source.unrestorable) == (order == "F")


def test_npy_stacks(tmp_path):
    assert np.array_equal(arrays(scan(AWKWARD / "frames_first.npy", mosaic=True)), FIVE)
    np.save(path := tmp_path / "a.npy", np.dstack([FRAME] * 3))
    assert len(scan(path, mosaic=True).frames) == 1
    path.write_bytes((AWKWARD / "frames_first.npy").read_bytes()[:-1])
    assert "4 whole frames" in scan(path, pages="frames").fault
    with pytest.raises(InputError, match="cut short"):
        scan(path)


def test_text_pgm_comes_back_byte_for_byte(tmp_path):
    text = b"P2 # 12 a\r\n3 2\n1000\n  007 0\t00 # 5 6\n+10 100\r\n1000"
    (path := tmp_path / "a.pgm").write_bytes(text)
    assert read_image(path).array.tolist() == [[7, 0, 0], [10, 100, 1000]]
    assert rebuilt(scan(path), tmp_path / "b").read_bytes() == text


def test_several_images_in_one_pgm(tmp_path):
    (path := tmp_path / "a.pgm").write_bytes(b"P5 2 1 255\nabP5 2 1 255\ncd\nP5 2 1 255\ne")
    source = scan(path)
    assert arrays(source).tobytes() == b"abcd" and "2 whole frames" in source.fault
    for data in (b"P5 2 1 255\nabcd", b"P2 1 1 9\n1\nP2 1 1 9\n2\n"):
        path.write_bytes(data)
        with pytest.raises(InputError, match="promises"):
            read_image(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_grey_bmp(mode, tmp_path):
    PIL.Image.fromarray(GREY).convert(mode).save(path := tmp_path / "a.bmp")
    (image,) = images(scan(path))
    assert_same(image.array, GREY)
    assert image.metadata == {} and image.notes == ()


def test_other_bmp(tmp_path):
    colour = PIL.Image.fromarray(np.dstack([GREY, GREY // 2, ~GREY]))
    colour.save(path := tmp_path / "a.bmp")
    (image,) = images(scan(path))
    assert np.array_equal(image.array, colour) and image.metadata == {"photometric": "rgb"}
    data = path.read_bytes()
    path.write_bytes(data[:22] + (-32).to_bytes(4, "little", signed=True) + data[26:])
    assert np.array_equal(arrays(scan(path))[0], np.array(colour)[::-1])
    (indexed := colour.quantize(17)).save(path)
    (image,) = images(scan(path))
    assert np.array_equal(np.array(image.metadata["palette"]).T[image.array] >> 8, indexed.convert("RGB"))
    colour.convert("1").save(path)
    with pytest.raises(NoImageError, match="8, 24 or 32 bits"):
        scan(path)


@pytest.mark.parametrize("name", ["pgm_comment.pgm", "mixed/frame_0.bmp", "frames_first.npy"])
def test_damaged_headers(name, tmp_path):
    shutil.copyfile(AWKWARD / name, path := tmp_path / (AWKWARD / name).name)
    assert count_refusals(path, path, reach=70) > 20
