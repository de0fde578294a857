"""A bound on every sample, and lossless files with unused values."""

from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import corpus
import mscodec
import peers
from helpers import AWKWARD, LOSSLESS, assert_openjpeg_agrees, assert_same, cli, frame, needs_data
from mscodec import InputError, Noise
from mscodec.io import write_image

CAMERA = Noise(0.279, 5)
FRAME = frame()
MSFA_FRAMES = [name for name, facts in corpus.descriptions().items() if facts["group"] == "msfa"]
BOUNDS = st.builds(dict, max_error=st.integers(1, 9) | st.integers(10, 65535)) | st.builds(
    dict, max_sigma=st.floats(0.1, 9), noise=st.builds(Noise, st.floats(0, 9), st.floats(-300, 300))
)


def allowed(image, options):
    return options.get("max_error") or options["max_sigma"] * options["noise"].sigma(image)


@settings(max_examples=200)
@given(BOUNDS, st.sampled_from(["u1", "i1", "u2", "i2", ">i4", "f2", "f4"]), st.integers(1, 16), st.data())
def test_the_bound_holds_masks_survive_and_nothing_drifts(bound, dtype, bits, data):
    limits = np.finfo(dtype) if "f" in dtype else np.iinfo(dtype)
    high = min(int(limits.max), 2**bits - 1)
    low = data.draw(st.sampled_from([0, max(int(limits.min), -(2**bits) // 2)]))
    high = data.draw(st.sampled_from([high, high // 2 + 1, high // 2])) // (2 if low and bits == 16 else 1)
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    image = rng.integers(low, high, (12, 20), endpoint=True).astype(dtype)
    image[0, :3] = 0, high, low
    options = bound | {
        "metadata": {"nodata": int(image[5, 5])},
        "bit_depth": data.draw(st.sampled_from([None, 16])),
        "transform": data.draw(st.sampled_from(["auto", "none", "klt"])),
    }
    coded = mscodec.encode(image, "2x2", **options)
    decoded, info = mscodec.decode(coded), mscodec.info(coded)
    assert decoded.dtype == image.dtype and not info.lossless
    assert (np.abs(decoded.astype(float) - image) <= allowed(image, bound)).all()
    for exact in (0, 2 ** (info.bit_depth - info.signed) - 1, int(image[5, 5])):
        assert np.array_equal(decoded.astype(int) == exact, image.astype(int) == exact)
    assert_same(mscodec.decode(mscodec.encode(decoded, "2x2", **options)), decoded)


@pytest.mark.parametrize("coder", ["mq", "ht"])
@pytest.mark.parametrize("transform", LOSSLESS)
def test_every_transform_and_coder(transform, coder):
    exact, data = (
        mscodec.encode(FRAME, "dither16", transform=transform, coder=coder, max_error=k) for k in (0, 4)
    )
    assert exact == mscodec.encode(FRAME, "dither16", transform=transform, coder=coder)
    decoded, info = mscodec.decode(data), mscodec.info(data)
    assert np.abs(decoded.astype(int) - FRAME).max() == 4 and len(data) < 0.85 * len(exact)
    assert (info.max_error, info.max_sigma, info.noise, info.version) == (4, None, None, 2)
    assert_same(mscodec.decode(data, region=(9, 17, 50, 70)), decoded[9:50, 17:70])
    assert np.abs(mscodec.decode(data, reduce=1).astype(int) - mscodec.decode(exact, reduce=1)).mean() < 20
    assert_openjpeg_agrees(data)


@pytest.mark.parametrize("level", [20, 45.3, 130.7, 254, 511.5, 900.2, 2046, 3500.6])
@pytest.mark.parametrize("bit_depth", [None, 12])
def test_half_a_deviation_moves_no_mean_and_adds_little_noise(level, bit_depth):
    sigma = CAMERA.sigma(level)
    patch = np.rint(np.random.default_rng(0).normal(level, sigma, (300, 300))).astype("u2")
    decoded = mscodec.decode(mscodec.encode(patch, max_sigma=0.5, noise=CAMERA, bit_depth=bit_depth))
    assert abs(decoded.mean() - patch.mean()) < 0.05 * sigma
    assert 1.02 < decoded.std() / patch.std() < 1.06


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"max_error": 1, "bpp": 2}, "at most one"),
        ({"max_error": 0, "psnr": 40}, "at most one"),
        ({"max_error": 1, "max_sigma": 1, "noise": CAMERA}, "at most one"),
        ({"max_error": -1}, "whole number"),
        ({"max_error": 1.5}, "whole number"),
        ({"max_sigma": 0, "noise": CAMERA}, "positive"),
        ({"max_sigma": 1}, "noise"),
        ({"max_sigma": 1, "noise": 3}, "Noise"),
        ({"noise": CAMERA}, "max_sigma"),
        ({"max_error": 1, "container": "jpx"}, "jpx"),
        ({"max_error": 1, "metadata": {"nodata": "none"}}, "nodata"),
    ],
)
def test_mistakes(options, complaint):
    with pytest.raises(InputError, match=complaint):
        mscodec.encode(FRAME, "dither16", **options)


def test_batches_verify_the_bound(here):
    write_image("card/a.tif", FRAME)
    for options in ([], ["--strip"]):
        cli("encode", "card", "archive", "--max-error", 2, "--verify", "--force", *options)
        assert "1 skipped" in cli("encode", "card", "archive", "--max-error", 2, "--verify", *options)
        for other in (["--max-error", 3], []):
            cli("encode", "card", "archive", *other, *options, status=1)
    assert "more than 2" in cli("info", "archive/a.jp2")
    write_image(
        "card/a.tif", FRAME + (np.arange(FRAME.size).reshape(FRAME.shape) == 7) * np.uint16(5), overwrite=True
    )
    assert "another file" in cli("encode", "card", "archive", "--max-error", 2, "--strip", status=1)
    cli("verify", "archive", "--against", "card", status=1)


def test_a_files_nodata_stays_exact(here):
    source = mscodec.io.read_image(AWKWARD / "envi_nodata.hdr").array
    assert "exact" not in cli("encode", AWKWARD / "envi_nodata.hdr", "a.jp2", "--max-error", 7, "--verify")
    assert np.array_equal(mscodec.decode(Path("a.jp2").read_bytes()) == -9999, source == -9999)


def test_zarr_and_the_recorder(here):
    serializer = {"name": "mscodec", "configuration": {"msfa": "4x4", "max_sigma": 1, "noise": vars(CAMERA)}}
    zarr.create_array(
        "a", shape=FRAME.shape, dtype="u2", fill_value=999, serializer=serializer, compressors=None
    )
    array = zarr.open_array("a")
    for rows in (np.s_[:30], np.s_[30:60]):  # the chunk is coded again each time
        array[rows] = FRAME[rows]
    assert 0 < (np.abs(array[:60].astype(int) - FRAME[:60]) / CAMERA.sigma(FRAME[:60])).max() <= 1
    assert (array[60:] == 999).all()
    large = frame(900, 1000)
    with mscodec.Recorder("run", "dither16", threads=1, max_error=3) as recorder:
        paths = [recorder.write(large + index) for index in range(3)]
    for index, path in enumerate(paths):
        assert np.abs(mscodec.decode(path.read_bytes()).astype(int) - large - index).max() == 3


def scaled(image, gain, odd_pixels):
    result, rng = np.rint(image * float(gain)).astype("u2"), np.random.default_rng(0)
    result.flat[rng.integers(0, image.size, odd_pixels)] = rng.integers(0, result.max(), odd_pixels)
    return result


@pytest.mark.parametrize("gain", [257, 1.7])
@pytest.mark.parametrize("odd_pixels", [0, 40])
@pytest.mark.parametrize("name", ["", pytest.param("imec5x5_a.png", marks=needs_data)])
def test_unused_values_cost_nothing(name, gain, odd_pixels):
    image, msfa = corpus.frame(name)[2:4] if name else (frame(600, 640, depth=8), "dither16")
    data = mscodec.encode(source := scaled(image, gain, odd_pixels), msfa)
    assert len(data) <= 1.02 * len(mscodec.encode(image, msfa)) and mscodec.info(data).lossless
    assert_same(mscodec.decode(data), source)
    assert_same(mscodec.decode(data, region=(130, 7, 599, 600)), source[130:599, 7:600])
    assert len(mscodec.encode(source, msfa, max_error=1)) <= len(data) + 8


def test_viewers_still_see_the_values_and_other_files_stay_version_1():
    source = scaled(frame(200, 200, depth=8), 257, 0)
    for msfa, transform in ((None, "auto"), ("dither16", "direct"), ("dither16", "none")):
        data = mscodec.encode(source, msfa, transform=transform)
        assert (
            mscodec.info(data).version == 1
            and max(map(np.max, mscodec.decode_components(data))) == source.max()
        )
    assert mscodec.info(mscodec.encode(frame(200, 200) << 4, "dither16")).version == 1


@needs_data
def test_no_real_frame_takes_a_table():
    assert {mscodec.info(mscodec.encode(f.image, f.msfa, coder="ht")).version for f in corpus.frames()} == {1}


@needs_data
@pytest.mark.parametrize("error", [1, 2, 4])
def test_smaller_than_jpeg_ls(error):
    frames = list(map(corpus.frame, MSFA_FRAMES))
    ours = np.array([len(mscodec.encode(f.image, f.msfa, max_error=error)) for f in frames])
    ratios = ours / [peers.bounded_sizes(f, error, ("JPEG-LS",))["JPEG-LS"] for f in frames]
    assert ratios.mean() <= 0.89 and ratios.max() < 1
