"""The demosaicker that learns from the frame."""

import tracemalloc

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import example, given, settings
from hypothesis import strategies as st

import corpus
import mscodec
from helpers import assert_same, cube, frame, needs_data
from mscodec import MSFA
from mscodec.camera.demosaicking.adaptive import classes, sums
from mscodec.study import synthetic_cube

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
patterns = st.builds(
    lambda rows, columns, top, left, seed: MSFA(
        np.random.default_rng(seed).integers(400, 430, (rows, columns)), (top, left)
    ),
    *[st.integers(1, 6)] * 2,
    *[st.integers(0, 6)] * 3,
)


def lead(truth, msfa, over="ppi", image=None):
    image = mscodec.mosaic(truth, msfa) if image is None else image
    ours, theirs = (mscodec.psnr(truth, mscodec.demosaic(image, msfa, m), 12) for m in ("adaptive", over))
    return 0 if ours == theirs else ours - theirs


@settings(max_examples=25)
@given(patterns, st.integers(91, 140), st.integers(91, 140))
@example(MSFA(np.random.default_rng(1).integers(400, 430, (3, 3)), (0, 2)), 91, 91)  # small and noisy
def test_any_pattern_offset_and_size(msfa, rows, columns):
    truth = cube(rows, columns, len(msfa.band_wavelengths))
    image = mscodec.mosaic(truth, msfa)
    result = mscodec.demosaic(image, msfa, "adaptive", threads=1)
    assert_same(mscodec.mosaic(result, msfa), image)
    assert_same(mscodec.demosaic(image, msfa, "adaptive", threads=3), result)
    assert lead(truth, msfa) > -0.3
    flat = np.zeros_like(truth) + np.arange(truth.shape[2], dtype=np.uint16) * 377
    assert_same(mscodec.demosaic(mscodec.mosaic(flat, msfa), msfa, "adaptive"), flat)


@pytest.mark.parametrize(
    ("dtype", "factor"), [(">u2", 1), ("i2", -1), ("i8", 1000), ("f4", 1e-4), ("f8", 1e9)]
)
def test_any_type_and_scale(dtype, factor):
    truth = synthetic_cube((128, 128))
    image = (mscodec.mosaic(truth, "dither16") * float(factor)).astype(dtype)
    ours, ppi = (mscodec.demosaic(image, "dither16", method) for method in ("adaptive", "ppi"))
    assert ours.dtype == image.dtype
    assert mscodec.psnr(truth, ours / factor, 12) > mscodec.psnr(truth, ppi / factor, 12) + 3


@pytest.mark.parametrize(
    "scene",
    [
        synthetic_cube((20, 24)),
        np.zeros((128, 128, 16)),
        RNG.normal(20, 3, (128, 128, 16)),
        synthetic_cube((128, 128)) * 6.0,
        synthetic_cube((128, 128)) / 300,
        (RNG.random((128, 128, 1)) < 0.002) * np.full(16, 3000),
        (np.indices((128, 128, 16))[:2] // 3).sum(axis=0) % 2 * 3000,
    ],
    ids=["tiny", "black", "dark", "saturated", "dim", "stars", "checkerboard"],
)
def test_frames_with_little_to_teach(scene):
    assert lead(np.rint(scene).clip(0, 4095).astype("u2"), "dither16") > -0.3


def test_a_nan_stays_where_it_is():
    image = frame(128, 128).astype("f4")
    image[60, 60] = np.nan
    assert_same(*(np.isnan(mscodec.demosaic(image, "dither16", method)) for method in ("adaptive", "ppi")))


def test_least_squares_agrees_with_numpy():
    values, offsets = RNG.integers(-99, 99, 5000, np.int16), RNG.permutation(90)[:42].reshape(2, 21)
    starts, spectra = RNG.integers(0, 4900, 300), RNG.normal(0, 50, (300, 5)).astype("f4")
    scales = RNG.uniform(0.5, 2, 300).astype("f4")
    weights = sums.solved(sums.of_patches(values, starts, offsets, spectra, scales), 0)
    for own, taps in zip(weights, offsets, strict=True):
        expected = np.linalg.lstsq(
            values[starts[:, None] + taps] * scales[:, None], spectra * scales[:, None]
        )[0]
        assert np.allclose(own, expected, atol=1e-5)


def test_the_guide_agrees_with_numpy_and_scipy():
    def blurred(plane):
        return scipy.ndimage.correlate(plane, np.outer(classes.BLUR, classes.BLUR), mode="nearest")

    image = RNG.normal(0, 1, (3, 21, 37)).astype("f4")
    down, across = np.gradient(image, axis=(1, 2))
    squared = ((across + 1j * down) ** 2).sum(axis=0)
    energy = blurred(blurred((across**2 + down**2).sum(axis=0)))
    guide = classes.guide_of(image)
    assert np.allclose(guide.detail[0], energy + 1e-3 * energy.mean(), rtol=1e-5)
    for ours, part in zip(guide.direction * guide.detail, (squared.real, squared.imag), strict=True):
        assert np.allclose(ours, blurred(blurred(part)), atol=1e-5)


@pytest.mark.parametrize("bands", [9, 25, 64])
def test_the_mixtures_are_exact_in_any_order_of_summing(bands):
    """The order differs between processors, and a last bit here would change the cube."""
    brightness = RNG.integers(-25_000, 25_000, (40, 50, 1))
    half, means = (brightness + RNG.integers(-7000, 7000, (40, 50, bands))).astype("i2"), np.zeros(bands)
    image = classes.project(half, means)
    assert_same(np.abs(classes.project(half[..., ::-1].copy(), means)), np.abs(image))
    assert np.allclose(np.abs(image[0]), np.abs(half.sum(axis=2)) / bands**0.5 / 2**14, atol=0.02)


def test_memory_is_within_one_and_a_half_cubes():
    image = frame(1088, 2048, "5x5", 8)
    mscodec.demosaic(image[:200, :200], "5x5", "adaptive")
    tracemalloc.start()
    size = mscodec.demosaic(image, "5x5", "adaptive", threads=2).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * size


@needs_data
def test_it_is_well_ahead_on_every_scene():
    for _, truth, msfa in corpus.scenes():
        assert lead(truth, msfa) > 2.5


@needs_data
@pytest.mark.parametrize(("scene", "floor"), [("chart_and_stuffed_toy", 37.5), ("stuffed_toys", 42.9)])
def test_it_keeps_its_lead_with_noise_and_after_coding(scene, floor):
    truth, image = corpus.cave_cube(scene), corpus.frame(scene).image
    assert mscodec.psnr(truth, mscodec.demosaic(image, "dither16", "adaptive"), 12) > floor + 1
    noisy = np.rint(RNG.normal(image, mscodec.Noise(0.279, 5).sigma(image))).clip(0, 4095).astype("u2")
    assert lead(truth, "dither16", "brauers", noisy) > 5.7
    assert lead(truth, "dither16", "brauers", mscodec.decode(mscodec.encode(image, "dither16", bpp=0.4))) > 3


@needs_data
def test_the_whole_chain_is_6_db_ahead_of_the_papers():
    def quality(scene, transform, method):
        data = mscodec.encode(corpus.frame(scene).image, "dither16", transform=transform, bpp=1.6)
        return mscodec.study.opsnr(corpus.cave_cube(scene), mscodec.decode(data), "dither16", 12, method)

    gaps = [quality(s, "auto", "adaptive") - quality(s, "klt", "brauers") for s in corpus.CAVE_SCENES]
    assert np.mean(gaps) >= 6
