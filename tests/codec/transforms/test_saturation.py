"""Under a bound the same samples are saturated, at the same value."""

from dataclasses import replace

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import mscodec
from helpers import AWKWARD, assert_same
from mscodec.codec.arguments.bounds import promised_exact
from mscodec.codec.transforms.bound import Bins, Bound
from mscodec.codec.transforms.steps.table import Table
from mscodec.codestream.size import Component

SHIFTED = mscodec.io.read_image(AWKWARD / "left_aligned_saturated.tif").array
BOUNDS = [{"max_error": k} for k in (1, 9, 40, 700)] + [{"max_sigma": 1, "noise": mscodec.Noise(4, 80)}]


def round_trip(image, **options):
    return mscodec.decode(mscodec.encode(image, transform="none", **options))


def up_to(peak):
    return np.arange(peak - 399, peak + 1, dtype="u2").reshape(20, 20)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize("top", [65280, 65472, 65520, 65532, 16380, 4092])
def test_the_top_of_a_shifted_sensor(top, bound):
    for peak in (top - 1, top, top + 1):  # nearly saturated, saturated, and with a frame counter
        image = up_to(peak)
        decoded = round_trip(image, **bound)
        assert np.array_equal(np.sign(decoded.astype(int) - top), np.sign(image.astype(int) - top))
        assert_same(round_trip(decoded, **bound), decoded)


@settings(max_examples=60)
@given(st.integers(1, 300), st.integers(400, 65535) | st.integers(65200, 65535), st.integers(0, 399))
def test_a_stated_value_is_promised_and_nothing_drifts(error, peak, below):
    image, metadata = up_to(peak), {"saturated": peak - below}
    data = mscodec.encode(image, max_error=error, metadata=metadata)
    decoded, info = mscodec.decode(data), mscodec.info(data)
    assert np.abs(decoded.astype(int) - image).max() <= error and info.version == 2
    promised = promised_exact(image, Component(info.bit_depth, False), metadata)
    assert peak - below in promised
    for value in promised:
        assert np.array_equal(decoded == value, image == value)
    assert_same(round_trip(decoded, max_error=error, metadata=metadata), decoded)


def test_an_image_that_was_decoded_without_the_value_stays_as_it_is():
    whole = Bins(Bound(max_error=20), (0, 255), True)
    for value in range(256):
        split = replace(whole, saturated=(value,))
        assert {value, *Table.of_bins(whole).values} <= set(Table.of_bins(split).values)


@pytest.mark.parametrize("own", [True, "no", None, 1.5, 1e30, {"share": 0.1}])
def test_the_key_may_hold_something_of_the_callers_own(own):
    image = up_to(399)
    assert_same(round_trip(image, max_error=3, metadata={"saturated": own}), round_trip(image, max_error=3))


def test_a_sensor_that_fills_its_depth_keeps_whole_bins():
    assert promised_exact(up_to(65535), Component(16, False), {"nodata": -1}) == [0, 65535]


@pytest.mark.parametrize("fill", [0, 65535])
def test_zarr(here, fill):
    serializer = {"name": "mscodec", "configuration": {"max_error": 40}}
    array = zarr.create_array(
        "a", shape=(40, 48), dtype="u2", fill_value=fill, serializer=serializer, compressors=None
    )
    array[:20], array[20:36] = SHIFTED[:20], SHIFTED[20:]
    assert np.array_equal(array[:36] == 65520, SHIFTED == 65520)
    assert 0 < np.abs(array[:36].astype(int) - SHIFTED).max() <= 40


def test_the_recorder(here):
    frames = [SHIFTED.clip(0, 60000), SHIFTED, SHIFTED.clip(0, 65504), SHIFTED]
    with mscodec.Recorder("run", "2x2", threads=1, max_error=40, transform="predict") as recorder:
        paths = list(map(recorder.write, frames))
    for image, path in zip(frames, paths, strict=True):
        assert np.array_equal(mscodec.decode(path.read_bytes()) == 65520, image == 65520)
