"""ENVI files that are looser than the format."""

import numpy as np
import pytest

from helpers import AWKWARD
from mscodec import InputError
from mscodec.io import read_image
from mscodec.io.formats import envi
from readers import count_refusals, images, scan

HEADER = "ENVI\nsamples = 3\nlines = 2\nbands = 2\ndata type = 1\ninterleave = bsq\n"


@pytest.fixture
def header(tmp_path):
    (tmp_path / "a.hdr").write_text(HEADER)
    (tmp_path / "a.img").write_bytes(bytes(range(12)))
    return tmp_path / "a.hdr"


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("envi_no_byte_order.raw", "little-endian is assumed"),
        ("envi_trailing_bytes.raw", "100 bytes after the cube"),
        ("envi_other_extension/scan.hyspex", "scan.hyspex is taken for the data"),
        ("envi_gbk.raw", "GBK"),
    ],
)
def test_loose_files_are_read_with_a_note(name, note):
    data = AWKWARD / name
    expected = np.fromfile(data, "<u2", 32 * 48 * 4).reshape(32, 4, 48).transpose(0, 2, 1)
    for path in (data, data.with_suffix(".hdr")):
        source = scan(path)
        assert [part.path for part in source.parts] == [data, data.with_suffix(".hdr")]
        (image,) = images(source)
        assert np.array_equal(image.array, expected) and note in image.notes[0]


def test_metadata():
    assert read_image(AWKWARD / "envi_gbk.hdr").metadata["envi"]["description"] == "玉米叶"
    assert read_image(AWKWARD / "envi_nodata.hdr").metadata["nodata"] == -9999
    assert read_image(AWKWARD / "envi_comments.hdr").metadata == {"wavelengths": [450, 550, 650, 750]}


@pytest.mark.parametrize(("text", "encoding"), [("Größe", "cp1252"), ("Лист", "cp1251")])
def test_other_code_pages_are_not_taken_for_gbk(text, encoding, header):
    header.write_text(f"{HEADER}name = {text}", encoding)
    assert read_image(header).notes == ("the header is not UTF-8; Windows-1252 is assumed",)


def test_text_after_a_brace_swallows_nothing(header):
    more = "description = {a {b},\nc} ; d\nwavelength = {500,\n;no\n600} nm\ngain = 2\nfwhm = {1, 2}\n"
    header.write_text(HEADER + more)
    assert read_image(header).metadata == {
        "wavelengths": [500, 600],
        "envi": {"description": "a {b},\nc", "gain": "2", "fwhm": "{1, 2}"},
    }
    header.write_text(HEADER + "wavelength = {1,\n2\n")
    with pytest.raises(InputError, match="not closed"):
        read_image(header)


def test_only_the_data_is_paired_with_a_header(header):
    assert envi.data_of(AWKWARD / "envi_beside_tiff" / "cube.hdr").name == "cube.tif"
    for extension, size in {".png": 12, ".txt": 50, ".log": 50, ".tif": 5}.items():
        header.with_suffix(extension).write_bytes(bytes(size))
    assert envi.header_of(header.with_suffix(".log")) is None
    header.with_suffix(".dat").write_bytes(bytes(50))
    with pytest.raises(InputError, match=r"a\.dat has 50"):
        read_image(header.with_suffix(".dat"))
    for extension in (".img", ".dat"):
        header.with_suffix(extension).unlink()
    assert envi.data_of(header) is None


@pytest.mark.parametrize("size", [11, 24])
def test_a_wrong_size_or_type_is_no_trailer(size, header):
    header.with_suffix(".img").write_bytes(bytes(size))
    with pytest.raises(InputError, match=f"12 bytes, but a.img has {size}"):
        read_image(header)


def test_damaged_headers(header):
    header.write_text(HEADER + "wavelength = {500,\n600}\ndata ignore value = 3\n")
    assert count_refusals(header, header) > 20
