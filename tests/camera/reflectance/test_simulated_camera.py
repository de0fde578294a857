"""The matrices of imec's calibration files, judged by cameras simulated from their response curves."""

import re

import numpy as np
import pytest

import mscodec
from helpers import DATA, SAVED_AS, assert_same, needs_data
from mscodec import MSFA, InputError, Reflectance
from reflectance import INFRARED, VISIBLE, chart, cropped, meter, rms
from simulation import Camera, calibrations

pytestmark = needs_data
each_camera = pytest.mark.parametrize(
    ("path", "filter_set"), calibrations() or [(None, None)], ids=lambda value: getattr(value, "stem", value)
)
VERSION_0, VERSION_3 = "CMV2K-SSM5x5-600_875-5.5.9.2.xml", "CMV2K-SSM5x5-665_975-13.7.8.4.xml"
TWO_SETS = "CMV2K-SSM5x5-600_1000-5.6.17.9.xml"


def edited(name, folder, pattern, replacement):
    text, count = re.subn(
        pattern, replacement, (DATA / "calibration" / name).read_text("utf-8"), flags=re.DOTALL
    )
    assert count
    (path := folder / "camera.xml").write_text(text, "utf-8")
    return path


def error_on_chart(camera, **options):
    spectra, frame = chart(camera)
    reflectance = Reflectance(
        camera.msfa, camera.flat(frame.shape, 1), camera.flat(frame.shape, 0), **options
    )
    return rms(
        reflectance.cube(frame, "cells").reshape(500, -1) - camera.at(spectra, reflectance.wavelengths)
    )


@each_camera
def test_spectra_come_back_from_the_whole_sensor(path, filter_set):
    camera = Camera(path, filter_set)
    (top, left), (height, width) = camera.msfa.offset, camera.msfa.shape
    shape = (512, 640) if "CDL640" in path.name else (1088, 2048)
    y, x = np.indices(shape, sparse=True)
    spectra, labels = camera.random_spectra(500), ((y - top) // height * 37 + (x - left) // width) % 500
    reflectance = Reflectance(path, camera.flat(shape, 1), camera.flat(shape, 0), filter_set=filter_set)
    cube = reflectance.cube(camera.patches(labels, spectra), "cells")

    rows, columns = np.floor_divide(camera.msfa.area, camera.msfa.shape)
    assert (cube.shape, cube.dtype) == ((rows, columns, len(reflectance.wavelengths)), np.float32)
    truth = camera.at(spectra, reflectance.wavelengths)[labels[top::height, left::width][:rows, :columns]]
    assert rms(cube - truth) < 0.028
    assert min(np.diff(reflectance.wavelengths)) > 0
    assert len(reflectance.fwhm) == cube.shape[2] and 2 < min(reflectance.fwhm) <= max(reflectance.fwhm) < 40


@each_camera
@pytest.mark.parametrize("method", ["cells", "adaptive"])
def test_with_noise_the_matrix_halves_the_error_of_a_patch(path, filter_set, method):
    camera, rng = cropped(path, filter_set), np.random.default_rng(0)
    spectra, labels = camera.random_spectra(500)[:9], np.arange(9).reshape(3, 3).repeat(60, 0).repeat(60, 1)
    frame = camera.read_out(camera.patches(labels, spectra), rng)
    white, dark = map(list, camera.references(frame.shape, 8, rng))
    errors = []
    for corrected in (True, False):
        reflectance = meter(camera, white, dark, corrected)
        cube = reflectance.cube(frame, method)
        patches = cube.reshape(3, len(cube) // 3, 3, len(cube) // 3, -1)
        rim = len(cube) // 18
        means = patches[:, rim:-rim, :, rim:-rim].mean(axis=(1, 3)).reshape(9, -1)
        errors.append(rms(means - camera.at(spectra, reflectance.wavelengths)))
    assert errors[0] < errors[1] / 2


def test_a_version_3_matrix_for_reflectance_serves_too(tmp_path):
    path = edited(VERSION_3, tmp_path, "<type>irradiance", "<type>rgb")
    assert error_on_chart(cropped(path), correction=path) < 0.02


@pytest.mark.parametrize(("name", "used"), [(VERSION_3, "hsi_irradiance"), (TWO_SETS, "hsi_675-975")])
def test_the_matrix_that_is_used_is_named(name, used):
    options = {"correction": DATA / "calibration" / name, "filter_set": "675-975"}
    assert f"the matrix {used} of" in Reflectance("5x5", np.ones((5, 5)), **options).notes[-1]


def test_a_files_matrix_can_be_given_as_ones_own():
    camera = cropped(DATA / "calibration" / VERSION_0)
    read = meter(camera, camera.flat((5, 5), 1), None)
    own = error_on_chart(camera, correction=read.matrix[::-1], wavelengths=read.wavelengths[::-1])
    assert own == error_on_chart(camera, correction=camera.path)


@pytest.mark.filterwarnings("ignore:the frame of")
def test_without_the_matrix_the_bands_are_the_sensors():
    path, white = DATA / "calibration" / VISIBLE, np.ones((40, 40))
    reflectance = Reflectance(path, white, correction=False)
    assert reflectance.wavelengths == MSFA.load(path).band_wavelengths and reflectance.matrix is None
    assert (
        dict(zip(reflectance.wavelengths, reflectance.fwhm, strict=True))[480.7570247933842]
        == 6.776859504132233
    )


@pytest.mark.filterwarnings("ignore:the frame of")
@pytest.mark.parametrize("name", [VERSION_0, INFRARED])
def test_a_file_without_a_matrix_says_so(name, tmp_path):
    path = edited(name, tmp_path, "<virtual_bands.*</virtual_bands>", "")
    with pytest.warns(UserWarning, match="no correction matrix"):
        assert len(Reflectance(path, np.ones((20, 20))).wavelengths) == 25
    with pytest.raises(InputError, match=r"camera.xml has no correction matrix"):
        Reflectance("5x5", np.ones((20, 20)), correction=path)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("1.0299, 0.781781, ", "1.0299, ", "each coefficients must have 16 numbers, not 15"),
        ("1.0299, 0.781781", "nan, 0.781781", "coefficients must hold finite numbers"),
        ("1.0299, 0.781781", "one, 0.781781", "coefficients must be a number, not 'one'"),
        ("coefficients", "weights", "coefficients is missing"),
        ("6.776859504132233", "nan", "each fwhm_nm must be a finite number"),
        ("0.0456674973, ", "", "each response must have 601 numbers, not 600"),
        ("0.96447, 0.9589", "-1e9, 0.9589", "responds to no light"),
    ],
)
def test_a_damaged_matrix_is_refused_but_does_not_stop_coding(old, new, complaint, tmp_path):
    path = edited(VISIBLE, tmp_path, old, new)
    with pytest.raises(InputError, match=f"camera.xml: .*{complaint}"):
        Reflectance(path, np.ones((40, 40)))
    assert MSFA.load(path).shape == (4, 4)


def test_another_cameras_file_and_an_open_choice_of_filters_are_refused():
    folder, white = DATA / "calibration", np.ones((20, 20))
    for camera in ("4x4", folder / VERSION_3):
        with pytest.raises(InputError, match="describes other filters"):
            Reflectance(camera, white, correction=folder / INFRARED)
    with pytest.raises(InputError, match="filter sets 600-875 and 675-975"):
        Reflectance(folder / TWO_SETS, white)


def test_the_texts_case_and_encoding_do_not_matter(tmp_path):
    original, white = DATA / "calibration" / VERSION_3, np.ones((5, 5))
    text = re.sub("&\\w+;", "", original.read_text("utf-8"))
    (path := tmp_path / "CAMERA.XML").write_bytes(SAVED_AS["utf-16"](text.upper()))
    assert_same(*(mscodec.Reflectance("5x5", white, correction=file).matrix for file in (path, original)))
