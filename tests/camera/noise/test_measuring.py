"""Measuring a camera's noise, on made-up cameras and on a real one."""

from pathlib import Path

import numpy as np
import pytest

import mscodec
from helpers import DATA, cli, frame, needs_data
from mscodec import InputError, Noise, measure_noise
from mscodec.io import read_image, write_image

SCENE = frame(240, 320).astype(float) * np.linspace(0.02, 1.2, 320)
CAMERA = Noise(0.3, 6)


def shoot(scene, seed, noise=CAMERA, top=4095):
    values = np.random.default_rng(seed).normal(scene, noise.sigma(scene))
    return np.rint(values.clip(0, top)).astype(np.uint16)


def with_insect(scene, left):
    scene = scene.copy()
    scene[100:130, left : left + 30] = 90
    return scene


@pytest.mark.parametrize(
    "scenes",
    [
        [SCENE, SCENE],
        [SCENE] * 5,
        [SCENE, 1.03 * SCENE + 4],
        [2.5 * SCENE, 2.5 * SCENE],
        [SCENE - 300, SCENE - 300],
        [with_insect(SCENE, 100), with_insect(SCENE, 200)],
    ],
    ids=["two", "five", "flicker", "saturated", "clipped at 0", "something moves"],
)
def test_the_model_is_found(scenes):
    found = measure_noise(shoot(scene, seed) for seed, scene in enumerate(scenes))
    assert found.gain == pytest.approx(0.3, rel=0.05)
    assert found.sigma(100) == pytest.approx(CAMERA.sigma(100), rel=0.06)


def test_an_8_bit_camera_and_one_whose_noise_does_not_grow():
    quiet, even = Noise(0.02, 0.2), Noise(0, 25)
    assert measure_noise([shoot(SCENE / 16, seed, quiet, 255) for seed in (0, 1)]).gain == pytest.approx(
        0.02, 0.05
    )
    found = measure_noise([shoot(SCENE, seed, even) for seed in (0, 1)])
    assert found.sigma([100, 3000]) == pytest.approx([5, 5], rel=0.03)


@pytest.mark.parametrize(
    ("frames", "complaint"),
    [
        ([shoot(SCENE, 0)], "two or more"),
        (shoot(SCENE, 0), "two or more"),
        ([shoot(SCENE, 0)] * 2, "identical"),
        ([shoot(SCENE, 0), shoot(SCENE, 1)[1:]], "shape"),
        ([shoot(SCENE[:, 4:], 0), shoot(SCENE[:, :-4], 1)], "moved"),
        ([shoot(SCENE[1:], 0), shoot(SCENE[:-1], 1)], "moved"),
        ([shoot(SCENE, 0), shoot(SCENE[::-1], 1)], "moved"),
        ([shoot(0 * SCENE + 900, seed) for seed in (0, 1)], "too few levels"),
        ([shoot(0 * SCENE + 5000, 0), shoot(0 * SCENE + 4150, 1)], "too few levels"),
        ([SCENE, SCENE * np.nan], "finite"),
    ],
)
def test_frames_that_cannot_tell(frames, complaint):
    with pytest.raises(InputError, match=complaint):
        measure_noise(frames)


@needs_data
def test_a_real_ccd():
    shots = [sorted((DATA / "noise").glob(f"*_00{shot}.png")) for shot in (1, 2)]
    tiles = [[read_image(path).array for path in paths] for paths in shots]
    found = measure_noise(map(np.vstack, tiles))
    assert found.gain == pytest.approx(0.279, rel=0.05) and found.sigma(15) == pytest.approx(3, rel=0.1)
    with pytest.raises(InputError, match="too few levels"):
        measure_noise([tiles[0][3], tiles[1][3]])


def test_the_commands_line_goes_into_the_camera_file(here):
    for seed in (0, 1):
        write_image(f"still/{seed}.tif", shoot(SCENE, seed))
    Path("camera.toml").write_text("shape = [4, 4]\n")
    assert "mscodec noise" in cli(
        "encode", "still/0.tif", "a.jp2", "--msfa", "camera.toml", "--max-sigma", 1, status=1
    )
    Path("camera.toml").write_text("shape = [4, 4]\n" + cli("noise", "still/*.tif"))
    printed = cli("encode", "still/0.tif", "a.jp2", "--msfa", "camera.toml", "--max-sigma", 0.5, "--verify")
    assert "within 0.5 deviations" in printed
    assert mscodec.info(Path("a.jp2").read_bytes()).noise == mscodec.MSFA.load("camera.toml").noise
    cli("encode", "still/0.tif", "b.jp2", "--max-sigma", 1, "--noise", "0.3,-2")
    assert "gain 0.3, floor -2" in cli("info", "b.jp2")
