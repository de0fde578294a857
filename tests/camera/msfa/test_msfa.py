import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import corpus
import mscodec
from helpers import FRAMES, assert_same, cube, needs_data
from mscodec import MSFA, InputError
from mscodec.camera.msfa.planes import Layout, merge, split
from mscodec.camera.msfa.presets import PRESETS

patterns = st.builds(
    lambda *n: MSFA(shape=n[:2], offset=n[2:]), *[st.integers(1, 6)] * 2, *[st.integers(0, 9)] * 2
)


@given(patterns, st.integers(1, 20), st.integers(1, 20))
def test_split_and_merge_keep_every_pixel(msfa, rows, columns):
    image = np.arange(rows * columns, dtype=np.uint16).reshape(rows, columns)
    layout = Layout.of(image.shape, msfa)
    assert_same(merge(split(image, layout, np.int32), layout, image.shape, image.dtype, (0, 65535)), image)


def test_planes_are_by_rising_wavelength_wherever_the_cell_starts():
    msfa = MSFA([[600, 450, None], [500, 450, 700]], offset=(1, 2))
    labels = np.roll(np.tile([[3, 0, 5], [2, 1, 4]], (4, 4)), (1, 2), (0, 1))[:7, :11]
    planes = split(labels, Layout.of(labels.shape, msfa), np.int32)
    assert planes.shape == (6, 4, 4) and (planes == np.arange(6)[:, None, None]).all()
    assert msfa.band_wavelengths == [450, 500, 600, 700, None]
    assert msfa.wavelengths == [[600, 450, None], [500, 450, 700]]


def test_the_presets():
    assert {name: len(MSFA.load(name.upper()).band_wavelengths) for name in PRESETS} == {
        **dict.fromkeys(["raster16", "zigzag16", "dither16", "vegetation16"], 16),
        **dict.fromkeys(["bayer-rggb", "bayer-bggr", "bayer-grbg", "bayer-gbrg"], 3),
        "raster9": 9,
        "polar": 4,
    }
    assert MSFA.load("bayer-grbg").bands.tolist() == [[1, 2], [0, 1]]
    assert MSFA.load("5X3") == MSFA(shape=(5, 3)) == MSFA(**MSFA(shape=(5, 3)).to_dict())


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({}, "wavelengths or its shape"),
        ({"wavelengths": [[1, 2], [3]]}, "one length"),
        ({"wavelengths": [470, 520]}, "list of rows"),
        ({"wavelengths": [[-5]]}, "positive"),
        ({"wavelengths": [[470]], "shape": (2, 2)}, "shape is"),
        ({"shape": (0, 2)}, "shape"),
        ({"shape": (2, 2), "offset": (1, 2, 3)}, "offset"),
    ],
)
def test_a_bad_description_names_its_cause(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        MSFA(**arguments)


@pytest.mark.parametrize(
    "name", [*(name for name in FRAMES if name != "swir3x3_dark.raw"), *corpus.CAVE_SCENES]
)
@needs_data
def test_the_period_of_real_frames_is_detected(name):
    frame = corpus.frame(name)
    rows, columns = frame.msfa.shape
    assert (
        mscodec.detect_msfa(frame.image).shape
        == mscodec.detect_msfa(frame.image[201:457, 202:458]).shape
        == (rows, columns)
    )
    assert mscodec.detect_msfa(frame.image[::rows, ::columns]) is None


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 5), (6, 4), (7, 7), (8, 8)])
def test_any_period_up_to_8_is_detected(shape):
    count = shape[0] * shape[1]
    scene = cube(300, 300, count)[:, :, np.random.default_rng(0).permutation(count)]
    assert mscodec.detect_msfa(mscodec.mosaic(scene, MSFA(shape=shape))).shape == shape


@pytest.mark.parametrize(
    "image",
    [
        cube(200, 200, 1)[:, :, 0],
        np.zeros((99, 99)),
        np.ones((1, 1)),
        np.random.default_rng(0).random((40, 900)),
    ],
)
def test_no_pattern_is_found_where_there_is_none(image):
    assert mscodec.detect_msfa(image) is None


@pytest.mark.parametrize(
    ("shape", "cell", "dtype", "working"),
    [
        ((523, 517), "5x5", "u1", np.int16),
        ((512, 514), "2x2", "u2", np.int32),
        ((521, 523), "2x3", "u2", np.float32),
    ],
)
def test_large_frames_are_dealt_as_small_ones_are(shape, cell, dtype, working, monkeypatch):
    rng, layout = np.random.default_rng(0), Layout.of(shape, MSFA.load(cell).replace(offset=(1, 1)))
    image = rng.integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    planes = split(image, layout, working, threads=2)
    disturbed = (planes + rng.integers(-20, 20, planes.shape) / 4).astype(working)
    merged = merge(disturbed.copy(), layout, shape, image.dtype, (3, 250), threads=2)
    monkeypatch.setattr("mscodec.camera.msfa.planes.LARGE_FRAME", 1 << 30)
    assert np.array_equal(planes, split(image, layout, working))
    assert np.array_equal(merged, merge(disturbed, layout, shape, image.dtype, (3, 250)))
