"""The predictor against its description, and its reuse from frame to frame."""

import numpy as np
import pytest

import mscodec
from helpers import assert_same, frame
from mscodec.camera.msfa.planes import Layout, split
from mscodec.codec.prediction import fitting
from mscodec.codec.prediction.predictor import Predictor
from mscodec.codec.prediction.reuse import ReusingFitter
from mscodec.codec.prediction.rules import BIAS, FAR_LEFT, FIRST_TAP, LEFT, REACH, Rules
from mscodec.support.binary import Reader


def plain_residuals(planes, predictor):
    """docs/format.md's rule for one patch, a sample at a time."""
    residuals, (_, height, width) = np.zeros_like(planes), planes.shape
    for index, (tap_count, pair_count, fraction, places, pairs, start, thresholds, sets) in enumerate(
        zip(*predictor.rules, strict=True)
    ):
        own = planes[index].tolist()
        for y, x in np.ndindex(height, width):
            prediction = own[0][x - 1] if x else start
            if y:
                taps = [
                    int(planes[index - back, np.clip(y + dy, 0, height - 1), np.clip(x + dx, 0, width - 1)])
                    for back, dy, dx in places.T[:tap_count]
                ]
                left = [own[y][x - back] if x >= back else own[y - 1][0] for back in (1, 2)]
                activity = sum(abs(taps[a] - taps[b]) for a, b in pairs[:pair_count])
                weights = sets[
                    2 if activity > thresholds[1] else int(activity > thresholds[0]), : 3 + tap_count
                ]
                prediction = np.clip(np.dot(weights, [1, *left, *taps]) >> fraction, *predictor.limits)
            residuals[index, y, x] = own[y][x] - prediction
    return residuals


@pytest.mark.parametrize("dtype", [np.int16, np.int32])
@pytest.mark.parametrize("columns", [3, 35, 64])
@pytest.mark.parametrize("saturated", [False, True])
def test_prediction_follows_its_description(dtype, columns, saturated):
    layout = Layout.of((240, 240), mscodec.MSFA.load("bayer-rggb"))
    planes = split(frame(240, 240, "bayer-rggb"), layout, dtype)
    predictor = Predictor.read(Reader(fitting.fit(planes, layout, (0, 4095)).write(), "test"), 4, (0, 4095))
    patch = planes[:, 40:62, 50 : 50 + columns].copy()
    if saturated:  # so that predictions are clamped
        patch = np.where(np.random.default_rng(0).random(patch.shape) < 0.5, 0, 4095).astype(dtype)
    predictor.run(residuals := patch.copy(), decoding=False)
    assert_same(residuals, plain_residuals(patch, predictor))
    predictor.run(residuals, decoding=True)
    assert_same(residuals, patch)


@pytest.mark.parametrize("columns", [2, 32, 33, 512])
@pytest.mark.parametrize("left_weight", [0, 0.25, 0.75, 1, -1])
def test_rows_are_undone_however_slowly_errors_fade_along_them(columns, left_weight):
    """Small weights let the guesses for a row come to rest, and large ones do not."""
    planes = np.random.default_rng(0).integers(1000, 3000, (2, 20, columns), np.int16)
    rules = Rules.empty(2)
    rules.fractions[:], rules.weights[:, :, LEFT] = 8, 256 * left_weight
    rules.weights[:, :, BIAS] = 256 * (1 - left_weight) * 2000
    predictor = Predictor(rules, (512, 512), (-32768, 32767))  # so that no clamp hides a wrong guess
    predictor.run(work := planes.copy(), decoding=False)
    predictor.run(work, decoding=True)
    assert_same(work, planes)


@pytest.mark.parametrize("column", [LEFT, FAR_LEFT])
def test_a_clamped_prediction_is_mended_wherever_it_falls_in_a_row(column):
    """Row y has one bright sample at x = y. It leads the guesses astray for some way after it."""
    planes = np.random.default_rng(0).integers(100, 120, (1, 100, 100), np.int16)
    np.fill_diagonal(planes[0], 255)
    rules = Rules.empty(1)
    rules.fractions[:], rules.weights[:, :, column], rules.weights[:, :, BIAS] = 2, 3, 4 * 100
    predictor = Predictor(rules, (128, 128), (0, 255))
    predictor.run(work := planes.copy(), decoding=False)
    predictor.run(work, decoding=True)
    assert_same(work, planes)


@pytest.mark.parametrize("columns", [26, 27, 32, 33])
def test_the_farthest_taps_find_their_samples_at_any_width(columns):
    planes = np.random.default_rng(0).integers(0, 4096, (2, 9, columns), np.int16)
    rules = Rules.empty(2)
    rules.tap_counts[1], rules.fractions[1], rules.weights[1, :, FIRST_TAP : FIRST_TAP + 4] = 4, 2, 1
    rules.taps[1, :, :4] = np.transpose([(1, y, x) for y in (-REACH, REACH) for x in (-REACH, REACH)])
    rules.tap_counts[0], rules.taps[0, :, 0] = 1, (0, -REACH, -REACH)
    predictor = Predictor(rules, (16, 64), (0, 4095))
    predictor.run(work := planes.copy(), decoding=False)
    assert_same(work, plain_residuals(planes, predictor))
    predictor.run(work, decoding=True)
    assert_same(work, planes)


def test_any_weights_are_undone_although_their_sums_wrap():
    rng, layout = np.random.default_rng(0), Layout.of((80, 80, 3), None)
    planes = rng.integers(0, 65536, (3, 80, 80)).astype(np.int32)
    predictor = fitting.fit(planes, layout, (0, 65535))
    predictor.rules.weights[:] = rng.integers(-(2**18), 2**18, predictor.rules.weights.shape)
    predictor.rules.fractions[:] = 15
    predictor.run(work := planes.copy(), decoding=False)
    predictor.run(work, decoding=True)
    assert_same(work, planes)


def test_a_predictor_is_kept_for_the_same_scene_and_dropped_for_another():
    layout, fitter = Layout.of((600, 600), mscodec.MSFA.load("2x2")), ReusingFitter()
    scene = split(frame(600, 600, "2x2"), layout, np.int16)
    for seed in range(4):
        fitter(scene + np.random.default_rng(seed).integers(0, 9, scene.shape, np.int16), layout, (0, 4095))
    assert fitter.fits == 1
    stripes = np.random.default_rng(0).integers(0, 400, scene.shape[2], np.int16)
    fitter(scene + stripes, layout, (0, 4095))
    assert fitter.fits == 2
