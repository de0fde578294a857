"""The fields of ENVI headers and imec sidecars that say where pixels lie and what they mean."""

import shutil

import numpy as np
import pytest

from helpers import AWKWARD, cli, tree
from mscodec import InputError
from mscodec.io import read_image
from mscodec.io.image import Image
from mscodec.io.writers import envi as writer
from readers import arrays, scan

CUBE = np.arange(24, dtype="<u2").reshape(2, 3, 4) * 101
HEADER = "ENVI\nsamples = 3\nlines = 2\nbands = 4\ndata type = 12\nbyte order = 0\ninterleave = bip\n"


def written(folder, more="", data=None):
    (folder / "a.raw").write_bytes(data or CUBE.tobytes())
    (folder / "a.hdr").write_text(HEADER + more)
    return folder / "a.hdr"


def comes_back(card, tmp_path):
    cli("encode", card, tmp_path / "archive", "--verify")
    cli("restore", tmp_path / "archive", tmp_path / "back")
    return tree(tmp_path / "back") == tree(card)


def test_the_awkward_frame_offsets():
    image = read_image(AWKWARD / "envi_frame_offsets.hdr")
    assert np.array_equal(image.array, np.load(AWKWARD / "expected.npz")["frame12"])
    assert not image.notes and not image.metadata


@pytest.mark.parametrize(("interleave", "axes"), [("bsq", (2, 0, 1)), ("bil", (0, 2, 1)), ("bip", (0, 1, 2))])
def test_frame_offsets(interleave, axes, tmp_path):
    majors = (b"".join(b"<" + minor.tobytes() + b">>" for minor in major) for major in CUBE.transpose(axes))
    data = b"head" + b"".join(b"[[[" + major + b"]]]]]" for major in majors)
    more = "header offset = 4\nmajor frame offsets = {3, 5}\nminor frame offsets = {1, 2}\n"
    (card := tmp_path / "card").mkdir()
    header = written(card, f"{more}interleave = {interleave}\n", data)
    assert np.array_equal(arrays(scan(header)), [CUBE]) and not read_image(header).notes
    assert comes_back(card, tmp_path)


def test_a_written_header_has_no_offsets_of_the_source():
    header, _ = writer.write(Image(CUBE, {"envi": {"major frame offsets": "{8, 0}", "sensor type": "x"}}))
    assert b"frame offsets" not in header and b"sensor type" in header


def test_two_headers_are_one_source(tmp_path):
    card = shutil.copytree(AWKWARD / "envi_two_headers", tmp_path / "card")
    for path in card.iterdir():
        assert [part.path.name for part in scan(path).parts] == ["s.raw", "s.raw.hdr", "s.hdr"]
    assert "differs in description; s.hdr is followed" in read_image(card / "s.hdr").notes[0]
    assert comes_back(card, tmp_path)


def test_two_headers_that_disagree(tmp_path):
    written(tmp_path)
    (tmp_path / "a.raw.hdr").write_text(HEADER + "byte order = 1\n")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"both describe a\.raw, but differ in byte order"):
            scan(path)


def test_a_header_prefers_the_file_that_has_no_other(tmp_path):
    header = written(tmp_path)
    shutil.copyfile(header, tmp_path / "a.img.hdr")
    shutil.copyfile(tmp_path / "a.raw", tmp_path / "a.img")
    assert [part.path.name for part in scan(header).parts] == ["a.raw", "a.hdr"]
    assert [part.path.name for part in scan(tmp_path / "a.img").parts] == ["a.img", "a.img.hdr"]


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ("file compression = 1", "file compression"),
        ("data type = 6", "complex"),
        ("read procedures = {a, b}", "read procedures"),
        ("file type = ENVI Meta File", "Meta File"),
        ("minor frame offsets = {-1, 1}", "minor frame offsets must be"),
        ("major frame offsets = 8", "major frame offsets must be"),
    ],
)
def test_refusals_name_the_field(field, words, tmp_path):
    with pytest.raises(InputError, match=words):
        scan(written(tmp_path, field))


@pytest.mark.parametrize(
    ("name", "neutral", "other"),
    [
        ("data gain values", "{1, 1, 1, 1.0}", "{1, 1, 2, 1}"),
        ("data offset values", "{0, 0, 0, 0}", "{0, 0, 0, -5}"),
        ("reflectance scale factor", "1", "10000"),
        ("bbl", "{1, 1, 1, 1}", "{1, 0, 1, 1}"),
    ],
)
def test_what_is_not_applied_is_named_and_kept(name, neutral, other, tmp_path):
    assert not read_image(written(tmp_path, f"{name} = {neutral}")).notes
    image = read_image(written(tmp_path, f"{name} = {other}"))
    assert name in image.notes[0] and image.metadata["envi"][name] == other
    assert np.array_equal(image.array, CUBE)


def test_the_fields_of_a_sidecar(tmp_path):
    def read(fields, within=""):
        sizes = "byte_depth='2' nr_rows='1' nr_cols='2'"
        text = f"<array><data_format {sizes} {fields}>{within}</data_format></array>"
        (tmp_path / "a.raw.xml").write_text(text)
        return read_image(tmp_path / "a.raw")

    (tmp_path / "a.raw").write_bytes(b"\xff\xff\1\0")
    assert read("data_type='int16'").array.tolist() == [[-1, 1]]
    assert read("data_type='unsigned short'").array.tolist() == [[65535, 1]]
    assert read("no_data_value='65535'").metadata["nodata"] == 65535
    assert "2 regions" in read("", "<rois_sensor><roi/><roi/></rois_sensor>").notes[0]
    with pytest.raises(InputError, match="data_type 'complex'"):
        read("data_type='complex'")
