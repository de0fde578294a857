"""A damaged file gives an MscodecError or the right pixels, and a hostile one is refused cheaply."""

import struct
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import annex_j
import fuzzing
import mscodec
from helpers import assert_same, frame, run_python
from mscodec.codec.fileformat import record as record_format
from mscodec.codec.fileformat.file import File


def is_refused_or_right(data, expected, **options):
    try:
        assert_same(mscodec.decode(data, **options), expected)
    except mscodec.MscodecError:
        return True
    return False


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bpp": 8, "transform": "klt", "container": "j2k"},
        {"bpp": 20, "container": "jpx"},
        {"coder": "ht"},
        {"coder": "ht", "bpp": 12, "container": "j2k"},
    ],
    ids=str,
)
def test_no_changed_or_missing_byte_gives_other_pixels(options):
    data = mscodec.encode(frame(18, 21, "raster9"), "raster9", **options)
    expected, start = mscodec.decode(data), data.index(b"\xff\x4f\xff\x51")
    for at in range(len(data)):
        for value in {data[at] ^ 1, data[at] ^ 0x80, 0, 0xFF, 0x55, 0x90} - {data[at]}:
            changed = data[:at] + bytes([value]) + data[at + 1 :]
            assert is_refused_or_right(changed, expected) or at < start
        is_refused_or_right(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :], expected, partial=True)
        is_refused_or_right(data[:at] + data[at + 1 :], expected, partial=True)
        assert is_refused_or_right(data[:at] + data[at + 1 :], expected)
        assert is_refused_or_right(data[:at], expected)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"layers": 6},
        {"bpp": 2},
        {"tile_size": 64, "transform": "none"},
        {"coder": "ht", "transform": "none"},
    ],
    ids=str,
)
def test_a_cut_file_gives_more_the_more_there_is(options):
    image = frame(256, 256)
    data = mscodec.encode(image, "dither16", **options)
    cuts = [data[: int(len(data) * share)] for share in (0.2, 0.5, 0.9)]
    with pytest.raises(mscodec.TruncatedFileError, match="partial"):
        mscodec.decode(cuts[1])
    qualities = [mscodec.psnr(image, mscodec.decode(cut, partial=True), 12) for cut in cuts]
    assert 12 < qualities[0] < qualities[1] < qualities[2]
    assert_same(mscodec.decode(data[:-2], partial=True), mscodec.decode(data))
    assert mscodec.info(cuts[0]).shape == image.shape


def test_a_newer_version_or_transform_is_refused_by_name():
    data = mscodec.encode(frame(), "dither16", container="j2k")
    with pytest.raises(mscodec.UnsupportedError, match="version 4"):
        mscodec.decode(data.replace(b"mscodec\x01", b"mscodec\x04"))
    file = File.open(data)
    comment, end = file.header.segments[1], file.header.end
    header = (
        data[: comment.offset]
        + record_format.write_record(replace(file.record, transform="wavelet-3d"))
        + data[comment.offset + comment.size : end]
    )
    with pytest.raises(mscodec.UnsupportedError, match="wavelet-3d"):
        mscodec.decode(record_format.seal(header, data[end:]) + data[end:])


@pytest.mark.parametrize("data", [b"", b"\x89PNG\r\n\x1a\n" + bytes(50), "a.jp2", None, np.zeros((3, 0))])
def test_what_is_no_jpeg_2000_file(data):
    for function in (mscodec.decode, mscodec.info, mscodec.decode_components):
        with pytest.raises(mscodec.MscodecError):
            function(data)


@given(st.randoms(use_true_random=False))
@settings(max_examples=600)
def test_fuzzed_files_with_their_checksums_bypassed(rng):
    """.ci/run repeats this with NUMBA_BOUNDSCHECK=1."""
    fuzzing.check(rng)


def declaring(side, tile=None, count=1, layers=1, block=4, precincts=b""):
    size = struct.pack(
        ">HHH8IH", 0xFF51, 38 + 3 * count, 0, side, side, 0, 0, tile or side, tile or side, 0, 0, count
    )
    coding = struct.pack(
        ">HHBBH6B", 0xFF52, 12 + len(precincts), bool(precincts), 0, layers, 0, 1, block, block, 0, 1
    )
    example = annex_j.CODESTREAM
    return b"\xff\x4f" + size + b"\x07\x01\x01" * count + example[45:54] + coding + precincts + example[68:]


UNDER_A_CAP = """
import sys, mscodec
if sys.platform != "win32":
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
try:
    mscodec.decode(bytes.fromhex(sys.argv[1]), partial=True)
except mscodec.LimitError as error:
    print(error)
"""
BOMBS = {
    "samples": declaring(2**31),
    "tiles": declaring(200, tile=1, count=100),
    "code-blocks": declaring(20_000, block=0),
    "packets": declaring(64, count=100, layers=65535),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_that_declares_too_much_is_refused_before_anything_is_allocated(name):
    assert f"{name}, and the limit is" in run_python(UNDER_A_CAP, BOMBS[name].hex()).stdout


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no setrlimit to cap the memory with")
def test_a_file_within_the_limits_but_beyond_memory_is_an_error_too():
    headers = b"".join(declaring(20_000).partition(b"\xff\x93")[:2])  # the example's packets would not fit it
    assert "does not fit in memory" in run_python(UNDER_A_CAP, headers.hex()).stdout


def test_limits_are_adjustable():
    data = mscodec.encode(frame())
    with pytest.raises(mscodec.LimitError, match="12,288 samples"):
        mscodec.decode(data, limits=mscodec.Limits(samples=12287))
    assert_same(mscodec.decode(data, limits=mscodec.Limits(samples=12288)), frame())
    with pytest.raises(mscodec.InputError, match="packets"):
        mscodec.Limits(packets=0)
