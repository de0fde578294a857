"""Tag trees, packets and rate control."""

import itertools

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from mscodec.codestream import tier1, tier2, wavelet
from mscodec.codestream.size import Component, Size
from mscodec.codestream.styles import CodingStyle, ComponentStyle
from mscodec.ebcot.packets import bits, tagtree
from mscodec.ebcot.packets.reader import read_packets
from mscodec.ebcot.rate import Hull
from mscodec.ebcot.tables import BAND, BLOCK, NODE, PASS, CodedBlocks
from mscodec.support.geometry import Rect
from tag_tree_kernel import fast_tag_tree


@numba.njit
def _read_tree(down, across, nodes, cursors, data):
    return [
        tagtree.decode(nodes, 0, across, down, leaf, 1000, cursors[0], data) for leaf in range(across * down)
    ]


def test_the_standards_tag_tree():
    values = np.array([[1, 3, 2, 3, 2, 1], [2, 2, 1, 4, 3, 2], [2, 2, 2, 2, 1, 2]])  # Figure B.12
    assert "".join(map(str, np.unpackbits(fast_tag_tree(values, 3)))) == "01111" + "001" + "101" + "00000"


@given(arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=11), elements=st.integers(0, 20)))
def test_tag_trees_round_trip_without_looking_like_markers(values):
    data = fast_tag_tree(values, values.size)
    assert (
        _read_tree(*values.shape, np.zeros(3 * values.size, NODE), bits.new_cursor(), data)
        == values.ravel().tolist()
    )
    assert data[-1] != 0xFF and not ((data[:-1] == 0xFF) & (data[1:] > 0x7F)).any()


@given(st.integers(0, 1000), st.integers(1, 5), st.sampled_from(["LRCP", "RLCP", "RPCL", "PCRL", "CPRL"]))
def test_packets_carry_exactly_the_chosen_passes(seed, layers, progression):
    rng = np.random.default_rng(seed)
    planes = rng.laplace(0, 300, (2, 37, 45)).astype(np.int32)
    area, style = Rect.of(planes.shape), ComponentStyle(2, (3, 2), 0, True, ((4, 4),) * 3)
    coder = tier1.BlockCoder(
        wavelet.analyse(
            planes,
            Size(area, area, (Component(16, True),) * 2),
            CodingStyle(progression, layers, 0, style),
            1,
        )
    )
    image = coder.encode([0] * 7)
    cut = rng.integers(0, image.everything + 1).astype(np.int16)
    data = tier2.write(image, cut)
    assert len(data) == image.data_size(cut)

    body = np.frombuffer(data[14:-2], np.uint8)
    chunks = read_packets(
        image.packets, image.partition, image.bands, body, None, eph=False, layers=layers, partial=False
    )
    found, coded = image.partition.blocks, image.coded
    assert np.array_equal(found["wanted"], cut)
    assert np.array_equal(found["planes"][cut > 0], coded.blocks["planes"][cut > 0])
    assert chunks["length"].sum() == coded.passes["length"][(coded.blocks["first"] + cut - 1)[cut > 0]].sum()


@given(st.integers(0, 10_000))
def test_no_cut_of_the_same_size_beats_a_prefix_of_the_hull(seed):
    rng = np.random.default_rng(seed)
    blocks, passes, bands = np.zeros(3, BLOCK), np.zeros(12, PASS), np.zeros(3, BAND)
    blocks["passes"] = 4
    blocks["first"] = [0, 4, 8]
    blocks["band"] = range(3)
    bands["weight"] = rng.uniform(0.2, 5, 3)
    passes["length"] = rng.integers(1, 90, (3, 4)).cumsum(axis=1).ravel()
    passes["gain"] = rng.uniform(-5, 100, 12)
    hull = Hull.of(CodedBlocks(blocks, passes, np.zeros(0, np.uint8)), bands)
    lengths = np.pad(passes["length"].reshape(3, 4) + 2, ((0, 0), (1, 0)))  # a block's entry costs two bytes
    gains = np.pad(passes["gain"].reshape(3, 4).cumsum(axis=1), ((0, 0), (1, 0))) * bands["weight"][:, None]
    everything = [
        (lengths[range(3), cut].sum(), gains[range(3), cut].sum())
        for cut in itertools.product(range(5), repeat=3)
    ]
    for count in range(len(hull.edges) + 1):
        size, gain = lengths[range(3), hull.cut(count)].sum(), gains[range(3), hull.cut(count)].sum()
        assert gain >= max(other for length, other in everything if length <= size) - 1e-2
