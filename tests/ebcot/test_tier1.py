"""The block coder: the standard judges the plain twin, and the twin judges the kernels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import annex_j
from blocks import fast_decode, fast_encode
from mscodec.plain import bit_planes, mq_coder


@st.composite
def blocks(draw, side=14):
    shape = draw(st.integers(1, side)), draw(st.integers(1, side))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    spread, density = draw(st.sampled_from([0.7, 3, 200, 3e7])), draw(st.sampled_from([0.04, 0.3, 1]))
    values = rng.laplace(0, spread, shape) * (rng.random(shape) < density)
    return values.clip(1 - 2**30, 2**30 - 1).astype(int), draw(st.integers(0, 3))


def test_mq_test_sequence():
    encoder, decoder = mq_coder.Encoder([0]), mq_coder.Decoder(annex_j.MQ_BYTES, [0])
    for bit in annex_j.MQ_BITS:
        encoder.encode(0, int(bit))
    assert encoder.flush() == annex_j.MQ_BYTES
    assert [decoder.decode(0) for _ in annex_j.MQ_BITS] == annex_j.MQ_BITS.tolist()


@pytest.mark.parametrize(("values", "orientation", "coded", "decisions"), annex_j.BLOCKS)
def test_the_standards_code_blocks(values, orientation, coded, decisions):
    block, coded = np.array(values)[:, None], bytes.fromhex(coded)
    assert [(d.context, d.bit) for d in bit_planes.encode(block, orientation)[1]] == decisions
    planes = bit_planes.plane_count(block)
    assert np.array_equal(
        np.trunc(bit_planes.decode(coded, block.shape, orientation, planes, 3 * planes - 2)[-1]), block
    )
    assert np.array_equal(fast_decode(coded, block.shape, orientation, planes, 3 * planes - 2), block)


@given(blocks())
@settings(max_examples=200)
def test_fast_encoder_writes_the_plain_twins_bytes(case):
    data, fast = bit_planes.encode(*case)[0], fast_encode(*case)
    assert data.startswith(fast.data.tobytes())  # it leaves off the bytes that a decoder supplies itself
    assert len(data) - len(fast.data) <= 3


@pytest.mark.parametrize("shape", [(64, 64), (4, 1024), (1024, 4), (63, 61), (1, 1024)])
def test_the_largest_blocks(shape):
    block = np.random.default_rng(1).laplace(0, 1.5, shape).astype(int)
    fast = fast_encode(block, 1)
    assert bit_planes.encode(block, 1)[0].startswith(fast.data.tobytes())
    assert np.array_equal(fast_decode(fast.data, shape, 1, fast.blocks["planes"][0], len(fast.passes)), block)


@given(blocks(side=9))
def test_every_truncation_point_decodes(case):
    block, orientation = case
    fast, planes = fast_encode(*case), bit_planes.plane_count(block)
    expected = bit_planes.decode(
        bit_planes.encode(*case)[0], block.shape, orientation, planes, len(fast.passes)
    )
    assert (np.diff(fast.passes["length"]) >= 0).all()
    for count, (length, state) in enumerate(zip(fast.passes["length"], expected, strict=True), 1):
        prefix = fast.data[:length]
        assert prefix[-1] != 0xFF
        assert np.allclose(
            fast_decode(prefix, block.shape, orientation, planes, count, step=1.0), state, rtol=1e-6
        )


@given(st.integers(0, 1000), st.sampled_from([0.0, 0.5]))
def test_each_pass_removes_the_error_it_claims(seed, pull):
    block = np.random.default_rng(seed).laplace(0, 6, (11, 13))
    fast = fast_encode(block, 0, step=1.0, pull=pull)
    errors = [np.sum(block**2)]
    for count in range(1, len(fast.passes) + 1):
        decoded = fast_decode(fast.data, block.shape, 0, fast.blocks["planes"][0], count, step=1.0, pull=pull)
        errors.append(np.sum((block - decoded) ** 2))
    assert np.allclose(fast.passes["gain"], -np.diff(errors), rtol=1e-3, atol=0.05)
    assert np.abs(block - decoded).max() < 1.35


def test_the_dead_zone_is_wide_for_a_lone_value_only():
    block = np.zeros((8, 8))
    block[1, 1] = 0.8
    block[4:7, 4:7] = 3
    block[5, 5] = 0.6
    fast = fast_encode(block, 0, step=1.0, pull=0.5)
    decoded = fast_decode(fast.data, block.shape, 0, 2, 4, step=1.0, pull=0.5)
    assert (decoded[1, 1], decoded[5, 5], decoded[4, 4]) == (0, 1, 3)
