import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import annex_j
from mscodec.dwt import lifting
from mscodec.dwt.subbands import subbands, synthesis_gains
from mscodec.support.geometry import Rect

rects = st.builds(
    lambda x, y, w, h: Rect(x, y, x + w, y + h), *[st.integers(0, 9)] * 2, *[st.integers(1, 70)] * 2
)


def transformed(plane, levels, dtype, rect=None):
    planes = np.array([plane], dtype)
    lifting.forward(planes, rect or Rect.of(plane.shape), levels)
    return planes[0]


def test_5_3_matches_the_standards_example():
    assert np.array_equal(transformed(annex_j.SOURCE, 2, np.int32), annex_j.AFTER_5_3)


def test_9_7_matches_the_standards_example():
    assert np.abs(transformed(annex_j.SOURCE, 2, np.float32) - annex_j.AFTER_9_7).max() <= 0.5


@pytest.mark.parametrize("shape", [(32, 48), (33, 21)])
def test_9_7_is_bior4_4_up_to_scale(shape):
    plane = np.random.default_rng(0).normal(0, 100, shape)
    ours = transformed(plane, 1, np.float32)
    low, (vertical, horizontal, diagonal) = pywt.dwt2(plane, "bior4.4", mode="reflect")
    for band, theirs, scale in zip(
        subbands(Rect.of(shape), 1), (low, horizontal, vertical, diagonal), (0.5, -1, -1, 2), strict=True
    ):
        rows, columns = band.place.shape
        assert np.allclose(ours[band.place.slices], scale * theirs[2 : 2 + rows, 2 : 2 + columns], atol=1e-3)


@given(rects, st.integers(0, 6), st.sampled_from([np.int32, np.float32]))
def test_perfect_reconstruction(rect, levels, dtype):
    plane = np.random.default_rng(rect.size).integers(-32768, 32768, rect.shape)
    planes = transformed(plane, levels, dtype, rect)[None]
    lifting.inverse(planes, rect, levels)
    assert np.abs(planes[0] - plane).max() <= (0 if dtype is np.int32 else 0.1)


@given(rects, st.integers(0, 6))
def test_subbands_tile_the_plane(rect, levels):
    covered = np.zeros(rect.shape, int)
    for band in subbands(rect, levels):
        covered[band.place.slices] += 1
        assert band.place.shape == band.rect.shape
    assert (covered == 1).all()


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
def test_gains_are_the_energy_of_one_coefficient(dtype):
    rect = Rect(0, 0, 256, 256)
    for band, gain in zip(subbands(rect, 3), synthesis_gains(rect.shape, 3, dtype is np.int32), strict=True):
        planes = np.zeros((1, 256, 256), dtype)
        planes[0, band.place.y0 + 16, band.place.x0 + 16] = 1 << 20
        lifting.inverse(planes, rect, 3)
        assert np.sum((planes / (1 << 20)) ** 2) == pytest.approx(gain, rel=1e-3)


@pytest.mark.parametrize("band", range(16))
def test_16_bits_hold_the_worst_12_bit_image(band):
    """That image has the sign of one coefficient's analysis filter everywhere."""
    area = Rect(0, 0, 256, 256)
    place, filters = subbands(area, 5)[band].place, []
    for at, axis in (((place.y0 + place.y1) // 2, 0), ((place.x0 + place.x1) // 2, 1)):
        impulses = np.eye(256, dtype=np.int32).reshape(256, 1, 256) << 20
        lifting.forward(impulses, Rect(0, 0, 256, 1), subbands(area, 5)[band].level)
        filters.append(np.expand_dims(impulses[:, 0, at], 1 - axis))
    worst = np.where(np.sign(filters[0]) * np.sign(filters[1]) > 0, 2047, -2048)
    wide, narrow = transformed(worst, 5, np.int32), transformed(worst, 5, np.int16)
    assert np.abs(wide).max() > 4096
    assert np.array_equal(narrow, wide)
    lifting.inverse(narrow[None], area, 5)
    assert np.array_equal(narrow, worst)
