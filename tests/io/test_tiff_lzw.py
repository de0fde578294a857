"""The check of LZW strips, judged by other encoders' output and by streams built code by code."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile

from mscodec.errors import InputError
from mscodec.io import read_image
from mscodec.io.formats.tiff import lzw
from mscodec.io.formats.tiff import reader as tiff
from mscodec.io.source import ReadOptions

CLEAR, END = 256, 257


def stream(codes, old_style=False):
    """TIFF 6.0, section 13: codes widen once entry 510, 1022 or 2046 is added; one later in the old style."""
    bits, since_clear = "", 0
    for code in codes:
        last_entry = 256 + since_clear
        width = 9 + sum(last_entry >= entry + old_style for entry in (510, 1022, 2046))
        bits += f"{code:0{width}b}"[:: -1 if old_style else 1]
        since_clear = 0 if code == CLEAR else since_clear + 1
    return np.packbits(np.array(list(bits), np.uint8), bitorder="little" if old_style else "big").tobytes()


def plain_bytes(count):
    return np.random.default_rng(count).integers(0, 256, count).tolist()


# On each side of every change of width, and beyond the 4096 entries that some writers overrun.
LENGTHS = [0, 1, *range(252, 258), *range(764, 770), *range(1788, 1794), 3837, 4000]


@pytest.mark.parametrize("old_style", [False, True])
def test_only_a_plain_byte_may_follow_a_clear_code(old_style):
    for length in LENGTHS:
        start = [CLEAR, *plain_bytes(length), CLEAR]
        sound = stream([*start, 255, 258, END], old_style)
        assert lzw.decode(sound) == bytes([*plain_bytes(length), 255, 255, 255])
        for wrong in (258, 259, 511):
            with pytest.raises(InputError, match="LZW data is damaged"):
                lzw.check(stream([*start, wrong, 7, END], old_style))


@pytest.mark.parametrize(
    "codes", [[CLEAR, 7], [CLEAR, 7, CLEAR], [CLEAR, 7, CLEAR, END], [CLEAR, 7, END, CLEAR, 300, 7]], ids=str
)
def test_a_stream_may_end_in_any_way(codes):
    assert lzw.decode(stream(codes)) == b"\7"


@pytest.mark.parametrize("peak", [1, 3, 256])
def test_long_streams_of_other_encoders_pass(here, peak):
    image = np.random.default_rng(peak).integers(0, peak, (300, 400)).astype(np.uint8)
    assert lzw.decode(imagecodecs.lzw_encode(image.tobytes())) == image.tobytes()
    PIL.Image.fromarray(image).save("a.tif", compression="tiff_lzw")
    assert np.array_equal(read_image("a.tif").array, image)


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"tile": (16, 16)}], ids=str)
def test_such_damage_never_reaches_the_decoder(here, monkeypatch, layout, is_reversed):
    def write(last_codes):
        segments = [stream([CLEAR, *codes, END]) for codes in ([1] * 256, last_codes)]
        tifffile.imwrite(
            "a.tif",
            map(imagecodecs.bitorder_encode, segments) if is_reversed else iter(segments),
            shape=(32, 16),
            dtype="u1",
            compression="lzw",
            extratags=[(265, "H", 1, 1 + is_reversed)],
            **layout,
        )
        with tifffile.TiffFile("a.tif") as file, (here / "a.tif").open("r+b") as raw:
            raw.seek(file.pages.first.tags[265].offset)
            raw.write((266).to_bytes(2, "little"))  # FillOrder, which tifffile will not write

    write([2] * 256)
    assert read_image("a.tif").array.ravel().tolist() == [1] * 256 + [2] * 256

    write([300] + [2] * 255)
    with pytest.raises(InputError, match=r"a\.tif: its LZW data is damaged"):
        read_image("a.tif")

    decoded, decode = [], imagecodecs.lzw_decode
    monkeypatch.setattr(imagecodecs, "lzw_decode", lambda segment: decoded.append(segment) or decode(segment))
    assert tiff.scan(here / "a.tif", ReadOptions()).parts[0].skeleton()
    assert stream([CLEAR, 300, *[2] * 255, END]) not in decoded
    assert len(decoded) == 1  # the sound segment, which shows that decoding is being watched
