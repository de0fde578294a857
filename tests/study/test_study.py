import csv

import imagecodecs
import numpy as np
import pytest
from scipy.signal import lfilter

import corpus
import mscodec
from helpers import cli, cube, frame, needs_data
from mscodec import study
from mscodec.camera.msfa.presets import PAPER_16, VEGETATION_16
from mscodec.io import write_image
from mscodec.study import synthetic_cube
from mscodec.study.bench import Bench


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@needs_data
@pytest.mark.parametrize("scene", corpus.CAVE_SCENES)
def test_encoding_before_interpolation_wins_and_fixed_is_near_klt(scene):
    bench = Bench.of(corpus.cave_cube(scene), PAPER_16, mscodec.MSFA.load("dither16"), 12)
    eai = bench.run(0.1, eai=True, transform="klt")
    klt = bench.run(0.1, transform="klt")
    fixed = bench.run(0.1, transform="fixed")
    assert all(0.099 <= point.bpppb <= 0.1 for point in (eai, klt, fixed))
    assert klt.dpsnr >= eai.dpsnr + 3 and abs(fixed.dpsnr - klt.dpsnr) <= 0.5


def test_dpsnr_and_opsnr_differ_in_their_reference():
    truth, image = cube(96, 128, 16), frame()
    assert study.dpsnr(image, image + 2, "dither16", 12) == pytest.approx(20 * np.log10(4095 / 2), abs=0.01)
    assert (
        study.opsnr(truth, image, "dither16", 12)
        == mscodec.psnr(truth, mscodec.demosaic(image, "dither16"), 12)
        < 60
    )
    assert study.opsnr(truth, truth, "dither16", 12) == np.inf


def test_rho_of_a_markov_cube():
    noise = np.random.default_rng(0).normal(size=(200, 1000, 60))
    markov = lfilter([1], [1, -0.9], lfilter([1], [1, -(0.99**10)], noise, axis=2), axis=1)[:, :, 40:]
    assert study.estimate_rho(markov, range(400, 600, 10)) == pytest.approx((0.99, 0.9), abs=0.003)
    with pytest.raises(mscodec.InputError, match="flat"):
        study.estimate_rho(np.ones((4, 4, 2)), [400, 500])


def test_measured_correlation_is_in_band_order():
    image = frame()
    assert study.measured_correlation(image, "dither16")[0, 1] == pytest.approx(
        np.corrcoef(image[::4, ::4].ravel(), image[2::4, 2::4].ravel())[0, 1]
    )


def test_the_search_finds_the_serpentines_gain():
    found = study.best_arrangement("dither16")
    assert found.band_wavelengths == list(PAPER_16) and mscodec.coding_gain(found) >= 9.4985
    assert "9.499 dB, demosaicking PSNR" in cli("arrange", "--msfa", "zigzag16")


def test_a_trained_klt_serves_new_frames(here):
    frames = [mscodec.mosaic(study.synthetic_cube((200, 200), seed=seed), "dither16") for seed in range(4)]
    for index, image in enumerate(frames):
        write_image(f"{'training' if index else 'new'}/{index}.png", image)
    cli("train", "training", "klt.npy", "--msfa", "dither16")
    qualities = []
    for name in ("klt.npy", "none"):
        cli("encode", "new/0.png", "a.jp2", "--msfa", "dither16", "--transform", name, "--bpp", 2, "--force")
        qualities.append(mscodec.psnr(frames[0], mscodec.decode((here / "a.jp2").read_bytes()), 12))
    assert qualities[0] > qualities[1] + 1


def test_the_study_takes_the_method():
    scene = synthetic_cube((128, 128))
    paper, ours = (
        Bench.of(scene, PAPER_16, mscodec.MSFA.load("dither16"), 12, m) for m in ("brauers", "adaptive")
    )
    assert ours.ceiling > paper.ceiling + 4 and ours.run(0.2).opsnr > paper.run(0.2).opsnr + 4


def test_a_whole_study(tmp_path):
    wavelengths = sorted({*PAPER_16, *VEGETATION_16})
    assert (
        study.run_study(
            study.synthetic_cube((128, 128), wavelengths), wavelengths, tmp_path, rates=(0.1, 0.2)
        )
        == {}
    )
    assert len(table(tmp_path / "methods.csv")) == 12 and len(table(tmp_path / "bands.csv")) == 18
    for name in ("methods", "patterns", "bands", "rho", "vegetation", "own_bands"):
        assert all(
            0.98 < float(row["bpppb"]) / float(row["target_bpppb"]) <= 1
            for row in table(tmp_path / f"{name}.csv")
        )
    pictures = list(tmp_path.glob("*.png"))
    assert len(pictures) == 16 and all(imagecodecs.imread(path).std() > 10 for path in pictures)


def test_a_cube_without_the_bands_skips_and_says_why(here):
    np.save("cube.npy", cube(96, 96, 4) / 4095)
    assert "--wavelengths" in cli("study", "cube.npy", "out", status=1)
    printed = cli("study", "cube.npy", "out", "--wavelengths", "800:950:50")
    assert "Skipped methods: the cube has no band within 25 nm of 424 nm" in printed
    assert table(here / "out" / "own_bands.csv") and not (here / "out" / "methods.csv").exists()
    assert "--force" in cli("study", "cube.npy", "out", "--wavelengths", "800:950:50", status=1)
