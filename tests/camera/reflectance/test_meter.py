"""The arithmetic of `Reflectance`, and its bad samples."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mscodec
from helpers import assert_same, frame
from mscodec import MSFA, InputError, Reflectance
from mscodec.camera.demosaicking import FULL_SIZE, METHODS

pytestmark = pytest.mark.filterwarnings("error")
CAMERA = MSFA([[700, 500, 650], [450, 600, 550]], bit_depth=12)
SHAPE = 12, 18
WHITE, GREY = np.full(SHAPE, 3101, np.uint16), np.full(SHAPE, 1601, np.uint16)


def meter(camera=CAMERA, white=WHITE, dark=101, **options):
    return Reflectance(camera, white, dark, **{"correction": False} | options)


def changed(image, value, place=(5, 7)):
    image = image.astype(float if isinstance(value, float) else image.dtype)
    image[place] = value
    return image


def lost(cube):
    assert_same(np.isnan(cube).any(axis=2), np.isnan(cube).all(axis=2))
    return np.isnan(cube).all(axis=2)


def only(place, shape=SHAPE):
    return changed(np.zeros(shape, bool), True, place)


@pytest.mark.parametrize("bands", [1, 4, 6, 9, 33, 70])
def test_scene_and_white_are_corrected_apart_and_then_divided(bands):
    rng = np.random.default_rng(bands)
    scene, white = rng.integers(0, 2000, (10, 15), np.uint16), rng.integers(2000, 4000, (10, 15), np.uint16)
    dark, white_dark = rng.integers(0, 300, (2, 10, 15), np.uint16)
    matrix, panel = rng.uniform(0.1, 1, (bands, 6)), rng.uniform(0.5, 1, bands)
    reflectance = Reflectance(
        CAMERA, white, dark, white_dark=white_dark, exposure=2, panel=panel, correction=matrix,
        wavelengths=range(400, 400 + bands),
    )  # fmt: skip

    def corrected(image, black):
        return (image - black.astype(float)).reshape(5, 2, 5, 3).swapaxes(1, 2).reshape(5, 5, 6) @ matrix.T

    expected = panel * corrected(scene, dark) / (2 * corrected(white, white_dark))
    assert np.allclose(reflectance.cube(scene, "cells"), expected, atol=1e-6)

    # At full size, the ratio is demosaicked, and each pixel takes the white of its cell.
    light = white - white_dark.astype(float)
    ratios = mscodec.demosaic((scene - dark.astype(float)) / (2 * light), "2x3", "bilinear")
    whites = mscodec.demosaic(light, "2x3", "cells").repeat(2, 0).repeat(3, 1)
    expected = panel * ((ratios * whites) @ matrix.T) / (whites @ matrix.T)
    assert np.allclose(reflectance.cube(scene, "bilinear"), expected, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_flat_colour_is_exact_under_any_gains(method):
    camera, colour = CAMERA.replace(offset=(1, 2)), np.linspace(0.1, 0.9, 6)
    light = np.random.default_rng(0).uniform(500, 3000, (97, 101))
    scene = mscodec.mosaic(np.broadcast_to(colour, (97, 101, 6)), camera) * light + 101
    cube = meter(camera, light + 101).cube(scene, method)
    assert cube.dtype == np.float32 and cube.flags.c_contiguous and np.allclose(cube, colour, atol=1e-4)


def test_a_sample_below_the_dark_is_negative_and_no_dark_is_zero():
    assert np.allclose(meter(dark=WHITE - 3000).cube(GREY - 1530, "cells"), -0.01)
    assert np.allclose((bare := meter(dark=None)).cube(GREY), 1601 / 3101)
    assert "there is no dark, so the black level is taken to be 0" in bare.notes
    assert any("exposures differ" in note for note in meter(exposure=2).notes)


def test_a_matrix_has_its_columns_in_pattern_order_and_the_cube_is_sorted():
    scene = np.tile(np.array([[700, 500, 650], [450, 600, 550]]) * 3 + 101, (6, 6))
    with pytest.warns(UserWarning, match="not in the order of the matrix's rows"):
        reflectance = meter(correction=np.eye(6)[:4])
    assert (reflectance.wavelengths, reflectance.fwhm) == ([450, 500, 650, 700], None)
    assert np.allclose(reflectance.cube(scene), [0.45, 0.5, 0.65, 0.7])


def test_places_of_one_wavelength_are_one_band_but_two_columns():
    scene = np.tile([[101, 401], [1001, 3101]], (6, 9))
    assert np.allclose(meter("bayer-rggb").cube(scene, "cells"), [1, 0.2, 0])
    assert np.allclose(meter("bayer-rggb", correction=[[0, 0, 1, 0]]).cube(scene), 0.3)


def test_a_matrix_for_reflectance_and_a_camera_without_one_are_warned_of():
    with pytest.warns(UserWarning, match="rows sums to 1"):
        meter(correction=[[2, -1, 0, 0, 0, 0]])
    with pytest.warns(UserWarning, match="no correction matrix") as caught:
        assert Reflectance("2x3", WHITE).wavelengths == [None] * 6
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "panel",
    [
        [0.45, 0.5, 0.55, 0.6, 0.65, 0.7],
        ([400, 800], [0.4, 0.8]),
        [(400, 0.4), (800, 0.8)],
        ([900, 400, 600], [0.9, 0.4, 0.6]),
        np.array([[400, 0.4], [600, 0.6], [900, 0.9]]),
        "panel.csv",
    ],
)
def test_the_forms_of_a_panels_spectrum(panel, here):
    (here / "panel.csv").write_text("Panel 7\nnm,reflectance\n400,0.4\n600,0.6\n900,0.9\n")
    assert np.allclose(meter(panel=panel).cube(WHITE), [0.45, 0.5, 0.55, 0.6, 0.65, 0.7])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"panel": 99}, "0.99 for 99%; not 99"),
        ({"panel": 0}, "above 0"),
        ({"panel": np.nan}, "finite numbers"),
        ({"panel": [0.9] * 5}, "each of the cube's 6 bands"),
        ({"panel": ([400, 500, 600], [1, 1])}, "rows of one length"),
        ({"panel": ([460, 500, 800], [1, 1, 1])}, "covers 460 to 800 nm.*from 450 to 700"),
        ({"panel": ([400, 400, 800], [1, 1, 1])}, "each of them once"),
        ({"panel": ([400, 800], [1, 1]), "camera": "2x3"}, "a band has no wavelength"),
        ({"panel": "absent.csv"}, "cannot read absent.csv"),
        ({"exposure": 0}, "exposure must be one number above 0"),
        ({"exposure": True}, "exposure must"),
        ({"saturation": [1, 2]}, "saturation must be one number"),
        ({"correction": np.eye(5)}, "6 columns"),
        ({"correction": np.full((6, 6), np.inf)}, "finite numbers"),
        ({"correction": np.eye(6), "wavelengths": [500]}, "6 positive numbers"),
        ({"correction": [[0.0] * 6]}, "leaves the white at or below 0 in every band"),
        ({"wavelengths": [500] * 6}, "only for the rows of your own"),
        ({"filter_set": "675-975"}, "only be chosen from an imec"),
        ({"dark": None, "white_dark": 5}, "the scene needs a dark too"),
        ({"dark": GREY[1:]}, "the dark is 11 x 18, but the white is 12 x 18"),
        ({"white_dark": GREY.T}, "the white's dark is 18 x 12"),
        ({"white": GREY, "dark": WHITE}, "not above the dark in 100% .* swapped"),
        ({"white": WHITE + 994}, r"no cell usable: the white is saturated \(at 4095\) in 216 samples"),
        ({"white": WHITE * np.nan}, "no cell usable: a reference is NaN"),
    ],
)
def test_what_cannot_be_used_is_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        meter(**options)


@pytest.mark.parametrize(
    ("image", "method", "complaint"),
    [
        (GREY[:, 3:], "cells", "the frame is 12 x 15, but the white is 12 x 18"),
        (np.array([GREY]), "cells", "must be a raw frame"),
        (GREY.astype(np.uint8), "cells", "must have the same bit depth"),
        (GREY, "best", "method must be one of"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(image, method, complaint):
    with pytest.raises(InputError, match=complaint):
        meter().cube(image, method)


@pytest.mark.parametrize("method", FULL_SIZE)
@pytest.mark.parametrize("fault", ["saturated", "missing", "dead"])
def test_a_bad_sample_is_nan_in_its_cell_and_does_not_spread(method, fault):
    y, x = np.indices((96, 96))
    scene, white = 600.0 + 9 * y + 11 * x, np.full((96, 96), 3101.0)
    clean = meter(white=white).cube(scene, method)
    if fault == "dead":
        with pytest.warns(UserWarning, match="not above the dark in 1 sample, .* 1 of 1536 cells"):
            cube, faults = meter(white=changed(white, 101.0, (41, 40))).measure(scene, method)
    else:
        spoilt = changed(scene, 4095.0 if fault == "saturated" else -np.inf, (41, 40))
        cube, faults = meter(white=white).measure(spoilt, method)
    assert faults._asdict() == {"saturated": 0, "missing": 0, "dead": 0, fault: 1, "cells": 1}
    assert_same(lost(cube), only(np.s_[40:42, 39:42], (96, 96)))
    assert np.nanmax(np.abs(cube - clean)) < (2e-3 if method == "adaptive" else 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_values_in_a_large_glint_do_not_matter(method):
    reflectance, glint = meter(white=np.full((96, 128), 4001)), np.s_[20:70, 30:90]
    one, other = (reflectance.cube(changed(frame(), value, glint), method) for value in (4095, 60000))
    assert np.array_equal(one, other, equal_nan=True)
    assert lost(one).sum() == (25 * 20 if method == "cells" else 50 * 60)
    assert lost(reflectance.cube(np.full((96, 128), 4095), method)).all()


@given(st.integers(0, 4), st.integers(0, 4), st.integers(0, 11), st.integers(0, 17))
def test_cells_follow_the_offset_even_where_the_edge_cuts_them(top, left, y, x):
    reflectance, scene = meter(CAMERA.replace(offset=(top, left))), changed(GREY, 4095, (y, x))
    rows, columns = np.indices(SHAPE)
    cell = ((rows - top) // 2 == (y - top) // 2) & ((columns - left) // 3 == (x - left) // 3)
    cube = reflectance.cube(scene, "bilinear")
    assert_same(lost(cube), cell)
    assert np.allclose(cube[~cell], 0.5)
    small, faults = reflectance.measure(scene, "cells")
    assert_same(lost(small), cell[top % 2 : -1 : 2, left % 3 : -2 : 3])
    assert faults.cells == lost(small).sum()


@pytest.mark.parametrize("method", METHODS)
def test_what_lies_outside_the_filtered_area_is_ignored(method):
    inside, camera = np.s_[3:10, 1:14], CAMERA.replace(offset=(3, 1), area=(7, 13))
    white, scene = np.full((2, *SHAPE), 4095, np.uint16)
    white[inside], scene[inside] = 3101, frame(7, 13) // 2
    cube, faults = meter(camera, white).measure(scene, method)
    assert faults == (0, 0, 0, 0)
    if method != "cells":
        assert_same(lost(cube), ~only(inside))
    white[~only(inside)] = scene[~only(inside)] = 7
    assert np.array_equal(meter(camera, white).cube(scene, method), cube, equal_nan=True)
    if method in ("cells", "bilinear"):  # the others see further past the edge
        alone = meter(camera, white[inside]).cube(scene[inside], method)
        assert np.allclose(cube if method == "cells" else cube[inside], alone)
    assert method == "cells" or np.allclose(
        mscodec.mosaic(cube, camera)[inside], (scene[inside] - 101) / 3000
    )


def test_a_frame_that_lacks_part_of_the_area_is_warned_of():
    with pytest.warns(UserWarning, match="does not cover the camera's filter area"):
        meter(CAMERA.replace(area=(100, 100)))


@pytest.mark.parametrize(
    ("references", "reason"),
    [
        ({"white": [WHITE, changed(WHITE, 4095), WHITE]}, r"the white is saturated \(at 4095\)"),
        ({"dark": [changed(GREY, 4095), GREY // 9]}, "the dark is saturated"),
        ({"white": changed(WHITE, np.nan)}, "a reference is NaN"),
        ({"dark": changed(GREY, np.nan), "white_dark": 0}, "a reference is NaN"),
        ({"white": np.ma.masked_array(WHITE, only((5, 7)))}, "a reference is NaN"),
    ],
)
def test_one_bad_frame_of_a_reference_spoils_that_sample(references, reason):
    with pytest.warns(UserWarning, match=f"{reason}.* in 1 sample, .* 1 of 36 cells") as caught:
        cube, faults = meter(**references).measure(GREY, "cells")
    assert caught[0].filename == __file__
    assert_same(lost(cube), only((2, 2), (6, 6)))
    assert faults == (0, 0, 1, 1)


def test_a_band_whose_corrected_white_is_not_positive_is_nan_alone():
    with pytest.warns(UserWarning, match=r"at or below 0 in the bands \[1\].* 1 of 36 cells"):
        matrix = [[0, 1, 0, 0, 0, 0], [3, -1, 0, 0, 0, 0]]
        reflectance = meter(white=changed(WHITE, 500, (0, 0)), correction=matrix)
    cube, faults = reflectance.measure(GREY)
    assert faults == (0, 0, 0, 1)
    assert_same(np.isnan(cube), only(np.s_[:2, :3, 1], (*SHAPE, 2)))


def test_a_cut_cell_does_not_take_the_dead_white_of_the_whole_one_beside_it():
    options = {"camera": CAMERA.replace(offset=(1, 0)), "correction": [[2, 1, 0, 0, 0, 0]]}
    scene = np.tile([1000, 2000, 3000], (12, 6))
    with pytest.warns(UserWarning, match="not above the dark"):
        cube = meter(white=changed(WHITE, 0, (1, 0)), **options).cube(scene, "bilinear")
    assert np.allclose(cube[0], meter(**options).cube(scene, "bilinear")[0])


def test_infinities_take_no_part_in_any_sum():
    scene = changed(changed(GREY, np.inf, (0, 1)), -np.inf, (1, 0))  # the two greens of one cell
    assert meter("bayer-rggb").measure(scene, "cells").faults == (0, 2, 0, 1)


def test_nan_in_a_frame_is_warned_of():
    with pytest.warns(UserWarning, match="NaN, infinite or masked"):
        assert lost(meter().cube(changed(GREY, np.nan), "cells")).sum() == 1


@pytest.mark.parametrize(
    ("depth", "dtype", "white", "level", "step", "given"),
    [
        (10, "u2", 800, 1023, 1, None),
        (10, "u1", 200, 255, 1, None),  # recorded with fewer bits than the sensor has
        (10, ">u2", 3001, 4095, 1, None),  # and with more
        (12, "u2", 48016, 65520, 16, None),  # at the top of 16 bits
        (12, "u2", 3004, 4092, 4, None),
        (13, "f4", 3001, 8191, 1, None),
        (None, "u2", 3001, 4095, 1, None),
        (None, "i4", 900, 4095, 1, None),  # the scene shows that there are more bits than the white does
        (12, "u2", 3001, 3800, 1, 3799.5),
    ],
)
def test_where_a_sample_saturates(depth, dtype, white, level, step, given):
    white = np.full(SHAPE, white, dtype)
    if step > 1:
        white -= step * np.arange(white.size, dtype=dtype).reshape(SHAPE)
    reflectance = meter(CAMERA.replace(bit_depth=depth), white, saturation=given)
    counts = [
        reflectance.measure(changed(white, value), "cells").faults.saturated
        for value in (level - step, level)
    ]
    assert counts == [0, 1]


def test_a_stated_depth_is_trusted_over_a_dim_white():
    assert meter(white=GREY // 2).measure(changed(GREY // 2, 1023), "cells").faults.saturated == 0
    with pytest.warns(UserWarning, match="seems clipped at 1023"):
        meter(white=np.minimum(frame(*SHAPE) // 2, 1023))


def test_the_cube_does_not_depend_on_threads_pickling_or_the_frames_layout():
    scene = frame(msfa=CAMERA)
    reflectance = meter(white=np.asfortranarray(np.full(scene.shape, 4001)), correction=np.ones((5, 6)))
    expected = reflectance.cube(scene, threads=1)
    assert_same(pickle.loads(pickle.dumps(reflectance)).cube(np.asfortranarray(scene), threads=2), expected)
    assert_same(scene, frame(msfa=CAMERA))
