"""Vector values do what numpy does."""

import numba
import numpy as np
import pytest

from mscodec.support.jit import inline, vectors
from mscodec.support.jit.vectors import (
    convert,
    lane,
    load,
    magnitude,
    mask_bits,
    maximum,
    minimum,
    splat,
    store,
    where,
)

evens = vectors.shuffler(range(0, 16, 2))


@inline
def _clipped(vector, low, high):
    return minimum(maximum(vector, low), high)


@numba.njit
def _work(values, out):
    a, b = load(values, 0, 8), load(values, 8, 8)
    total = splat(values[0], 8)
    total += 3 * a - (b >> 1)
    store(out, 0, total)
    store(out, 8, where(a > b, a ^ b, 7))
    store(out, 16, _clipped(magnitude(convert(a, np.int32) - 90), 5, 100))
    store(out, 24, evens(a, b))
    store(out, 32, convert(a, np.float32) * 0.5)
    return mask_bits((a < b) | (a == 0)), lane(b, 2), lane(vectors.reinterpret(a, np.uint8), 0)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4"])
def test_lanes_keep_their_type(dtype):
    values, out = np.random.default_rng(0).integers(-30000, 30000, 16).astype(dtype), np.zeros(40, "i4")
    a, b = values.reshape(2, 8)
    scalars = _work(values, out)
    expected = [
        values[0] + 3 * a - (b >> 1),
        np.where(a > b, a ^ b, 7),
        np.abs(a.astype(int) - 90).clip(5, 100),
    ]
    assert out.tolist() == np.concatenate([*expected, values[::2], np.trunc(a / 2)]).tolist()
    assert scalars == (np.packbits((a < b) | (a == 0), bitorder="little")[0], b[2], int(a[0]) & 255)


@numba.njit
def _copy(values, out):
    store(out, 0, load(values, 0, 16))


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.uint16, np.int16, np.int32])
def test_floats_convert_over_the_whole_range_of_the_type(dtype):
    limits = np.iinfo(dtype)
    values = np.linspace(limits.min, min(limits.max, 2**30), 16).astype(np.float32)
    _copy(values, out := np.zeros(16, dtype))
    assert out.tolist() == np.trunc(values).tolist()
