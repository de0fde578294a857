import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve

import corpus
import mscodec
from helpers import assert_same, cube, frame, needs_data
from mscodec import MSFA

METHODS = ["bilinear", "brauers", "ppi"]
patterns = st.builds(
    lambda rows, columns, top, left, seed: MSFA(
        np.random.default_rng(seed).integers(400, 412, (rows, columns)), (top, left)
    ),
    *[st.integers(1, 5)] * 2,
    *[st.integers(0, 6)] * 3,
)


@given(patterns, st.integers(5, 24), st.integers(5, 24), st.sampled_from(METHODS))
def test_samples_stay_and_a_flat_colour_is_exact_up_to_the_borders(msfa, rows, columns, method):
    noise = np.random.default_rng(rows).integers(0, 65536, (rows, columns), np.uint16)
    assert_same(mscodec.mosaic(mscodec.demosaic(noise, msfa, method), msfa), noise)
    flat = (
        np.zeros((rows, columns, 1), np.uint16) + np.arange(len(msfa.band_wavelengths), dtype=np.uint16) * 377
    )
    assert_same(mscodec.demosaic(mscodec.mosaic(flat, msfa), msfa, method), flat)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["dither16", "raster9", "bayer-rggb"])
def test_a_ramp_is_exact_inside(method, name):
    y, x, band = np.indices((48, 50, len(MSFA.load(name).band_wavelengths)))
    ramp = 3.0 * y + 2 * x + 40 * band
    assert np.allclose(
        mscodec.demosaic(mscodec.mosaic(ramp, name), name, method)[10:-10, 10:-10], ramp[10:-10, 10:-10]
    )


def test_against_the_textbook_convolutions():
    msfa = MSFA(MSFA.load("dither16").wavelengths, offset=(1, 2))
    image = frame(30, 37, msfa).astype(float)
    masks = [mscodec.mosaic(np.broadcast_to(np.eye(16)[band], (30, 37, 16)), msfa) for band in range(16)]
    triangle = np.outer(*[4.0 - np.abs(np.arange(-3, 4))] * 2)

    def spread(values, mask):
        return convolve(values * mask, triangle, mode="constant") / convolve(mask, triangle, mode="constant")

    bilinear = [spread(image, mask) for mask in masks]
    brauers = [
        sum(at * (image + spread(image - other, mask)) for at, other in zip(masks, bilinear, strict=True))
        for mask in masks
    ]
    assert np.allclose(mscodec.demosaic(image, msfa, "bilinear"), np.dstack(bilinear))
    assert np.allclose(mscodec.demosaic(image, msfa), np.dstack(brauers))


def test_bayers_green_is_the_mean_of_its_four_neighbours():
    image = np.random.default_rng(0).random((6, 6))
    result = mscodec.demosaic(image, "bayer-rggb", "bilinear")
    assert result.shape == (6, 6, 3) and result[2, 2, 2] == image[2, 2]
    assert result[2, 2, 1] == pytest.approx((image[1, 2] + image[3, 2] + image[2, 1] + image[2, 3]) / 4)


@needs_data
@pytest.mark.parametrize("scene", corpus.CAVE_SCENES)
def test_each_method_improves_on_the_one_before(scene):
    truth, image = corpus.cave_cube(scene), corpus.frame(scene).image
    assert (
        np.diff([mscodec.psnr(truth, mscodec.demosaic(image, "dither16", method), 12) for method in METHODS])
        > 0.3
    ).all()


def test_results_stay_within_the_cameras_depth():
    image = np.random.default_rng(0).choice([0, 1023], (40, 40)).astype(np.uint16)
    assert mscodec.demosaic(image, MSFA(shape=(4, 4), bit_depth=10)).max() == 1023


def test_brauers_needs_less_than_twice_the_cube():
    image = frame(500, 500, "5x5", 8)
    tracemalloc.start()
    size = mscodec.demosaic(image, "5x5").nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * size


def test_bad_input_names_its_cause():
    with pytest.raises(mscodec.InputError, match="16"):
        mscodec.mosaic(cube(8, 8, 15), "dither16")
    with pytest.raises(mscodec.InputError, match="smaller than one cell"):
        mscodec.demosaic(np.zeros((3, 9)), "4x4")
    with pytest.raises(mscodec.InputError, match="bilinear, brauers, ppi"):
        mscodec.demosaic(frame(), "4x4", "magic")
