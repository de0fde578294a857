"""The fields of BMP, PGM and .npy that change where pixels lie or what they mean."""

import struct

import numpy as np
import pytest

from mscodec.errors import InputError
from readers import arrays, images, scan

FRAME = np.arange(120, dtype="u1").reshape(10, 12)


@pytest.mark.parametrize(
    ("header", "bits", "compression", "name"),
    [(40, 8, 1, "RLE8"), (40, 16, 0, "depth of 16"), (40, 32, 3, "bit fields"), (12, 8, 0, "OS/2")],
)
def test_a_bitmap_that_is_not_read_is_a_failure(here, header, bits, compression, name):
    info = struct.pack("<IiiHHI20x3I", header, 4, 4, 1, bits, compression, 0x3FF00000, 0xFFC00, 0x3FF)
    (here / "a.bmp").write_bytes(b"BM" + struct.pack("<8xI", 66) + info + bytes(64))
    with pytest.raises(InputError, match=name) as raised:
        scan(here / "a.bmp")
    assert raised.type is InputError


@pytest.mark.parametrize("data", [b"P5 2 1 15\n\x01\x63", b"P2 2 1 15\n1 99"])
def test_values_above_maxval_are_kept(here, data):
    (here / "a.pgm").write_bytes(data)
    (image,) = images(scan(here / "a.pgm"))
    assert image.array.tolist() == [[1, 99]] and image.bit_depth is None and "maxval" in image.notes[0]


@pytest.mark.parametrize(
    ("data", "name"), [(b"P5 2 1 255\r\n\x01\x20", "CR LF"), (b"P2 2 1 15\n1 999", "maxval")]
)
def test_an_unclear_pgm_is_refused(here, data, name):
    (here / "a.pgm").write_bytes(data)
    with pytest.raises(InputError, match=name):
        images(scan(here / "a.pgm"))


def saved(path, *contents):
    with path.open("wb") as file:
        for array in contents:
            file.write(array) if isinstance(array, bytes) else np.save(file, array)
    return path


def test_arrays_saved_one_after_another_are_frames(here):
    source = scan(saved(here / "a.npy", FRAME, np.arange(3), FRAME + 1, b"end"))
    assert np.array_equal(arrays(source), [FRAME, FRAME + 1]) and not source.fault
    assert [frame.page for frame in source.frames] == [0, 1]


@pytest.mark.parametrize(
    ("further", "fault"),
    [(FRAME.T, "differ from the first"), (FRAME.tobytes(), "120 bytes follow")],
    ids=["other", "bare"],
)
def test_frames_that_are_not_read_are_a_fault(here, further, fault):
    assert fault in scan(saved(here / "a.npy", FRAME, further)).fault


def test_a_later_array_may_be_cut_short(here):
    path = saved(here / "a.npy", FRAME, FRAME)
    path.write_bytes(path.read_bytes()[:-5])
    assert "cut short" in scan(path).fault and len(scan(path).frames) == 1


def test_a_complex_image_is_a_failure(here):
    with pytest.raises(InputError, match="complex") as raised:
        scan(saved(here / "a.npy", FRAME * 1j))
    assert raised.type is InputError
