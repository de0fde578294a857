"""The fast HT encoder against its plain twin."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks import fast_decode, fast_encode
from mscodec.ebcot import tables
from mscodec.ebcot.ht import plain_ht_encoder
from mscodec.ebcot.ht.block_encoder import encode_blocks

shapes = st.tuples(st.integers(1, 12), st.integers(1, 70)) | st.tuples(st.integers(1, 70), st.integers(1, 5))


def ht_encode(values, step=0.0, **options):
    band, block = np.zeros(1, tables.BAND), np.zeros(1, tables.BLOCK)
    block["height"], block["width"] = values.shape
    band["stride"], band["step"] = values.shape[1], step
    return encode_blocks(values.ravel(), band, block, **options)


def assert_twins_agree(values):
    coded = ht_encode(values)
    data = coded.data.tobytes()
    assert data == plain_ht_encoder.encode(values).data
    assert coded.blocks["planes"][0] == int(np.abs(values.astype(int)).max()).bit_length()
    assert not data.endswith(b"\xff")
    assert not any(first == 0xFF and second > 0x8F for first, second in itertools.pairwise(data))


def random_block(shape, planes, density, seed):
    rng = np.random.default_rng(seed)
    magnitudes = rng.integers(0, 2**planes, shape) >> rng.integers(0, 1 + seed % planes, shape)
    return (magnitudes * rng.choice([-1, 1], shape) * (rng.random(shape) < density)).astype(np.int32)


@given(shapes, st.integers(1, 30), st.sampled_from([0.01, 0.1, 0.5, 1]), st.integers(0, 2**32))
def test_fast_coder_matches_plain(shape, planes, density, seed):
    values = random_block(shape, planes, density, seed)
    assert_twins_agree(values.astype(np.int16) if planes < 16 and seed % 2 else values)


@pytest.mark.parametrize("shape", [(64, 64), (4, 1024), (1024, 4), (1023, 1), (1, 1023)], ids=str)
@pytest.mark.parametrize(("planes", "density"), [(30, 1), (3, 1), (2, 0.002)])
def test_the_largest_blocks(shape, planes, density):
    assert_twins_agree(random_block(shape, planes, density, 0))


@pytest.mark.parametrize("value", [0, 1, -1, -2, -128, -32768, 1 - 2**30, -(2**29)])
def test_flat_blocks_are_stuffed(value):
    for shape in ((1, 1), (2, 2), (3, 7), (32, 32)):
        assert_twins_agree(np.full(shape, value, np.int32))


def test_every_ending_of_the_streams():
    for seed in range(1500):
        assert_twins_agree(random_block((4, 6), 1 + seed % 4, 0.1 + seed % 7 / 7, seed))


@given(shapes, st.sampled_from([0.0, 0.5]), st.sampled_from([0.3, 1, 20]), st.integers(0, 2**32))
def test_both_coders_quantise_alike(shape, pull, spread, seed):
    values = np.random.default_rng(seed).laplace(0, spread, shape).astype(np.float32)
    mq, ht = fast_encode(values, 0, 0.7, pull), ht_encode(values, 0.7, pull=pull)
    integers = fast_decode(mq.data, shape, 0, mq.blocks["planes"][0], mq.blocks["passes"][0])
    assert ht.data.tobytes() == plain_ht_encoder.encode(integers).data
    assert ht.passes["gain"].sum() == pytest.approx(mq.passes["gain"].sum(), rel=1e-3)


def test_shaving_shrinks_a_flat_block_gradually():
    values = np.full((32, 32), 1.2, np.float32)
    gains = [ht_encode(values, 1.0, shave=shave).passes["gain"][0] for shave in (0, 0.5, 1, 2, 4, 1e6)]
    assert (np.diff(gains) < 0).all() and gains[-1] == 0
