"""The spectral transforms, each on its own."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import mscodec
from helpers import AWKWARD, assert_same, cube, frame
from mscodec.camera.msfa.correlation import correlation_model
from mscodec.camera.msfa.planes import Layout, split
from mscodec.codec.transforms.step import Site
from mscodec.codec.transforms.steps.shift import Shift
from mscodec.mct import klt
from mscodec.mct.gram import gram
from mscodec.mct.ladder import Ladder
from mscodec.mct.rotations import Rotations
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect
from mscodec.support.linear import mix

sizes, seeds = st.integers(1, 26), st.integers(0, 1000)


def orthonormal(size, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


@pytest.mark.parametrize(
    ("name", "rho_f", "gain"),
    [
        ("raster16", 0.9995, 9.441),
        ("zigzag16", 0.9995, 9.379),
        ("dither16", 0.9995, 8.721),
        ("raster16", 0.995, 5.381),
    ],
)
def test_the_papers_coding_gains(name, rho_f, gain):
    assert mscodec.coding_gain(mscodec.MSFA.load(name), rho_f=rho_f, rho_d=0.95) == pytest.approx(
        gain, abs=5e-4
    )


def test_a_panchromatic_filter_sees_the_mean_of_the_others():
    model = correlation_model(mscodec.MSFA([[None, 500, 600]]), 0.99, 0.9)
    assert model[0, 1] == pytest.approx(0.99**100 * 0.9)
    assert model[1, 2] == pytest.approx(np.sqrt((1 + 0.99**100) / 2) * 0.9**2)


@given(sizes, st.integers(1, 20), st.integers(1, 300), seeds)
def test_mix_and_gram_are_matrix_products(size, rows, columns, seed):
    rng = np.random.default_rng(seed)
    planes = rng.normal(size=(size, rows + 2, columns + 3)).astype(np.float32)
    matrix = rng.normal(size=(size, size))
    expected, area = planes.copy(), Rect(2, 1, columns + 2, rows + 1)
    expected[:, *area.slices] = np.tensordot(matrix, planes[:, *area.slices], 1)
    vectors = planes.reshape(size, -1).astype(float)
    assert np.allclose(gram(vectors), vectors @ vectors.T, atol=0.02)
    mix(matrix, planes, area)
    assert np.allclose(planes, expected, atol=1e-4)


@given(sizes, st.integers(0, 26), seeds)
def test_stored_rotations_are_orthogonal_and_near_their_rows(size, rank, seed):
    rows = orthonormal(size, seed)
    stored = Rotations.read(Reader(Rotations.towards(rows, rank).write(), "test"), size).analysis
    assert np.allclose(stored @ stored.T, np.eye(size))
    assert (np.abs(np.sum(stored * rows, axis=1))[:rank] > 0.999).all()


@given(sizes, seeds)
def test_a_ladder_is_exactly_reversible_and_follows_its_matrix(size, seed):
    rows = orthonormal(size, seed)
    planes = np.random.default_rng(seed).integers(-32768, 32768, (size, 5, 9), np.int32)
    ladder, work = Ladder.read(Reader(Ladder.of(rows).write(), "test"), size), planes.copy()
    ladder.forward(work, Rect.of(work.shape), 1)
    assert np.abs(work - np.tensordot(ladder.analysis, planes, 1)).max() < 2 + size
    assert np.allclose(
        np.abs(np.sum(ladder.analysis * rows, axis=1)), np.linalg.norm(ladder.analysis, axis=1), rtol=1e-4
    )
    ladder.inverse(work, Rect.of(work.shape), 1)
    assert_same(work, planes)


def test_the_klt_decorrelates_the_components():
    components = mscodec.decode_components(
        mscodec.encode(frame(256, 256), "dither16", transform="klt", psnr=70)
    )
    covariance = np.cov(np.reshape(components, (16, -1)))
    assert (np.diff(covariance.diagonal()[:6]) < 0).all()
    assert np.abs(covariance - np.diag(covariance.diagonal())).max() < 0.01 * covariance[0, 0]


def test_a_subband_gets_a_matrix_only_if_it_pays():
    strong = orthonormal(8, 0) * np.geomspace(1e4, 1, 8) @ orthonormal(8, 0).T
    other = orthonormal(8, 1) * np.geomspace(1e4, 1, 8) @ orthonormal(8, 1).T
    matrices, groups = klt.choose_rotations(
        [strong, strong, other, other, np.eye(8)], [999, 999, 999, 1, 999], 4.0, 1000
    )
    assert len(matrices) == 2 and groups[:4] == [0, 0, 1, 1]
    assert klt.choose_rotations([strong], [999], 4.0, 3) == ([], [None])


def test_the_shift_aligns_the_planes_keeps_their_energy_and_is_undone():
    y, x = np.mgrid[:200, :250]
    layout = Layout.of(y.shape, mscodec.MSFA(shape=(4, 5)))
    planes = split(np.sin(x / 7 + y / 9), layout, np.float32)
    work = planes.copy()
    Shift(layout).forward(work, Site(Rect.of(work.shape), work.shape[1:]))
    assert work[:, 6:-6, 6:-6].std(axis=0).max() < 0.01 * planes.std(axis=0).max()
    assert np.sum(work**2) == pytest.approx(np.sum(planes**2), rel=0.01)
    Shift(layout).inverse(work, Site(Rect.of(work.shape), work.shape[1:]))
    assert np.allclose(work, planes, atol=1e-5)


def plain_unshift(y, place, cell):
    """docs/format.md's rule along the first axis, in float64."""
    d = (place - (cell - 1) / 2) / cell
    a1, a2, last = -2 * d / (d + 3), d * (d + 1) / ((d + 3) * (d + 4)), len(y) - 1
    x = np.zeros_like(y)
    for n in range(last, -1, -1):
        known = y[n] + a1 * y[max(n - 1, 0)] + a2 * y[max(n - 2, 0)]
        x[n] = known / (1 + a1 + a2) if n == last else known - a1 * x[n + 1] - a2 * x[min(n + 2, last)]
    return x


@given(st.integers(1, 40), st.integers(1, 70), st.integers(1, 5), st.integers(1, 5), seeds)
def test_the_shift_is_the_one_that_the_format_describes(height, width, rows, columns, seed):
    layout = Layout.of((rows, columns), mscodec.MSFA(shape=(rows, columns)))
    planes = np.random.default_rng(seed).normal(size=(rows * columns, height, width))
    work = planes.astype(np.float32)
    Shift(layout).inverse(work, Site(Rect.of(work.shape), work.shape[1:]))
    for plane, ours, (row, column) in zip(planes, work, layout.positions, strict=True):
        assert np.allclose(
            ours, plain_unshift(plain_unshift(plane, row, rows).T, column, columns).T, atol=1e-5
        )
    Shift(layout).forward(work, Site(Rect.of(work.shape), work.shape[1:]))
    assert np.allclose(work, planes, atol=1e-5)


@pytest.mark.parametrize("transform", ["auto", "direct", "none", "klt", "predict"])
def test_zero_low_bits_cost_nothing(transform):
    image = frame(200, 200)
    plain, shifted = (mscodec.encode(data, "dither16", transform=transform) for data in (image, image << 4))
    assert len(shifted) <= len(plain) + 8
    assert_same(mscodec.decode(shifted), image << 4)


def test_a_few_pixels_with_low_bits_cost_little():
    image = frame(300, 600)
    nearly = image << 2
    nearly[::37, ::41] += 3
    data = mscodec.encode(nearly, "dither16")
    assert len(data) < 1.01 * len(mscodec.encode(image, "dither16"))
    assert_same(mscodec.decode(data), nearly)
    assert_same(mscodec.decode(data, region=(30, 30, 90, 90)), nearly[30:90, 30:90])


def test_cubes_gain_from_their_bands():
    image = cube(128, 128, 12) + np.random.default_rng(0).integers(0, 300, (128, 128, 1), np.uint16)
    assert len(mscodec.encode(image)) < 0.85 * len(mscodec.encode(image, transform="none"))


@pytest.mark.parametrize("msfa", [None, "4x4"])
@pytest.mark.parametrize("transform", ["auto", "direct", "none", "klt"])
def test_a_frame_counter_does_not_bring_the_low_bits_back(msfa, transform):
    image = tifffile.imread(AWKWARD / "left_aligned_256_counter.tif")
    plain = image.copy()
    plain[0, :2] = image[4, :2]
    data = mscodec.encode(image, msfa, transform=transform)
    assert len(data) < 1.01 * len(mscodec.encode(plain, msfa, transform=transform))
    assert_same(mscodec.decode(data), image)
    assert_same(mscodec.decode(data, region=(0, 1, 9, 30)), image[:9, 1:30])


def test_other_programs_still_see_faint_marks_on_a_grey_image():
    image = np.where(frame(128, 128, depth=8) > 128, 128, 0).astype(np.uint8)
    image[5, 5:9] = 101
    assert_same(mscodec.decode_components(mscodec.encode(image))[0].astype(np.uint8), image)
