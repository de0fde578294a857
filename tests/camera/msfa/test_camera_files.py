"""Filter arrays from TOML and from imec's calibrations, however the text was saved."""

import re

import numpy as np
import pytest

import corpus
import mscodec
from helpers import AWKWARD, DATA, SAVED_AS, frame, needs_data
from mscodec import MSFA, InputError
from mscodec.camera.msfa.pattern import offset_note

TOML = """# Kamera für Blätter
wavelengths = [
  [470, 520.5],
  ["pan", 610],
]
offset = [1, 0]
bit_depth = 10
"""
TWO_SETS = "CMV2K-SSM5x5-600_1000-5.6.17.9.xml"


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_toml(save, tmp_path):
    (path := tmp_path / "Камера.TOML").write_bytes(save(TOML))
    assert MSFA.load(path) == MSFA([[470, 520.5], [None, 610]], (1, 0), bit_depth=10)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("offset", "ofset", "unknown key 'ofset'"),
        ("[1, 0]", "[1, -1]", "offset must"),
        ("[1, 0]", "[1; 0]", "key 'offset'"),
        ("= 10", '= "ten"', "bit_depth must"),
        ('"pan"', '"red"', "wavelengths must"),
        ("520.5", "520,5", "520,5 seems to have a decimal comma; write 520.5"),
        ("520.5", "520,0", "decimal comma; write 520.0"),
        ("520.5", '"520,5"', "decimal comma; write 520.5"),
        ("520.5", "0.5205", "from 100 to 100000 nanometres, not 0.5205$"),
        ("520.5", "520500", "nanometres, not 520500$"),
        ("520.5", "520, 530", "wavelengths must have rows of one length"),
    ],
)
def test_a_mistake_in_toml_is_named_with_its_key(old, new, complaint, tmp_path):
    (path := tmp_path / "camera.toml").write_text(TOML.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=f"camera.toml.*{complaint}"):
        MSFA.load(path)


@needs_data
@pytest.mark.parametrize(
    ("name", "filter_set", "shape", "offset", "depth", "some"),
    [
        ("CDL640-SSM3x3-1100_1700-12.12.10.8.xml", None, (3, 3), (1, 1), 13, {0: 1383, 8: 1300}),
        ("CMV2K-SSM4x4-470_620-9.4.10.10_HS03-VIS.xml", None, (4, 4), (32, 0), 10, {1: 485, 15: 500}),
        (TWO_SETS, "675-975", (5, 5), (3, 0), 10, {0: 886, 4: 953, 20: 847}),
        (TWO_SETS, "hsi_600-875", (5, 5), (3, 0), 10, {0: 600, 2: 877, 20: 847}),
        ("CMV2K-SSM5x5-600_875-5.5.9.2.xml", None, (5, 5), (3, 0), 10, {0: 615, 24: 670}),
        ("CMV2K-SSM5x5-665_975-13.7.8.4.xml", None, (5, 5), (0, 0), 10, {0: 914, 20: 659}),
        ("CMV2K-SSM5x5-665_975-13.8.15.1_HS02-NIR.xml", None, (5, 5), (0, 0), 10, {0: 916, 24: 713}),
    ],
)
def test_imec_calibrations(name, filter_set, shape, offset, depth, some, tmp_path):
    msfa = MSFA.load(DATA / "calibration" / name, filter_set=filter_set)
    assert (msfa.shape, msfa.offset, msfa.bit_depth, len(msfa.band_wavelengths)) == (
        shape,
        offset,
        depth,
        shape[0] * shape[1],
    )
    assert {index: round(np.ravel(msfa.wavelengths)[index]) for index in some} == some
    text = (DATA / "calibration" / name).read_text("utf-8")
    for save in SAVED_AS.values():
        (path := tmp_path / "CAMERA.XML").write_bytes(save(re.sub("&\\w+;", "", text)))
        assert MSFA.load(path, filter_set=filter_set) == msfa


@needs_data
def test_two_filter_sets_are_never_guessed():
    with pytest.raises(InputError, match=r"600-875 and 675-975.*--filter-set"):
        MSFA.load(DATA / "calibration" / TWO_SETS)
    with pytest.raises(InputError, match="not '500-600'"):
        MSFA.load(DATA / "calibration" / TWO_SETS, filter_set="500-600")


@needs_data
def test_a_frame_cropped_to_the_filter_area_starts_on_a_cell():
    msfa = MSFA.load(DATA / "calibration" / TWO_SETS, filter_set="675-975")
    whole = corpus.frame("imec5x5_a.png").image
    cropped = whole[3:1083, :2045]
    assert mscodec.info(mscodec.encode(cropped, msfa, transform="none")).msfa.offset == (0, 0)
    assert np.array_equal(
        mscodec.demosaic(cropped, msfa, "bilinear")[9:99, 9:99],
        mscodec.demosaic(whole[:200], msfa, "bilinear")[12:102, 9:99],
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("<a><b></a>", "not valid XML"),
        ("<array/>", "not an imec calibration"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "entity"),
    ],
)
def test_other_xml(text, complaint, tmp_path):
    (path := tmp_path / "a.xml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        MSFA.load(path)


def test_an_unknown_name_lists_the_presets():
    with pytest.raises(InputError, match="dither16"):
        mscodec.encode(frame(), "dither")
    with pytest.raises(InputError, match=r"cannot read missing\.toml"):
        MSFA.load("missing.toml")


EXCESSIVE = {
    "deep list": "wavelengths = " + "[" * 5000 + "]" * 5000,
    "less deep list": "shape = " + "[" * 300 + "]" * 300,
    "deep table": "offset = " + "{a=" * 5000 + "1" + "}" * 5000,
    "dotted key": "shape" + ".a" * 2000 + " = 1",
    "longer dotted key": "shape" + ".a" * 200_000 + " = 1",
    "digits": "bit_depth = " + "9" * 5000,
    "hexadecimal": "shape = 0x" + "f" * 5000,
    "beyond a float": "wavelengths = [[1" + "0" * 400 + "]]",
    "text": f"shape = '{'x' * 5000}'",
    "key": "k" * 5000 + " = 1",
}


@pytest.mark.parametrize("kind", EXCESSIVE)
def test_deep_or_huge_values_get_a_short_error(tmp_path, kind):
    (path := tmp_path / "camera.toml").write_text(EXCESSIVE[kind])
    with pytest.raises(InputError, match=r"camera\.toml") as error:
        MSFA.load(path)
    assert len(str(error.value)) < len(str(path)) + 250


def test_decimal_commas_are_refused_but_stored_wavelengths_still_open():
    with pytest.raises(InputError, match=r"470,5 .*decimal comma; write 470\.5"):
        MSFA.load(AWKWARD / "decimal_commas.toml")
    misread = MSFA([[470, 5, 520, 5], [560, 5, 610, 5]])
    assert mscodec.info(mscodec.encode(frame(), misread)).msfa == misread


@pytest.mark.parametrize(
    ("shape", "is_assumed"),
    [((16, 24), True), ((40, 24), True), ((32, 50), True), ((32, 48), False), ((33, 48), False)],
)
def test_the_offset_of_a_window_is_said_to_be_assumed(shape, is_assumed):
    camera = MSFA.load(AWKWARD / "window.toml")
    assert ("offset (1, 0)" in offset_note(camera, shape)) == is_assumed
    assert not offset_note(camera.replace(area=None), shape)


def test_python_warns_of_the_assumed_offset(here):
    camera, window = AWKWARD / "window.toml", mscodec.io.read_image(AWKWARD / "window.tif").array
    with pytest.warns(UserWarning, match=r"offset \(1, 0\)"):
        mscodec.encode(window, camera)
    with pytest.warns(UserWarning, match="16 x 24"), mscodec.Recorder("run", camera) as recorder:
        recorder.write(window)
