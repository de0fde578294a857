"""The standard's examples judge each plain stage, and each plain stage judges its tuned twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import annex_j
import mscodec
from blocks import fast_decode, fast_encode
from helpers import frame
from mscodec.camera.msfa import correlation
from mscodec.camera.msfa import planes as tuned_planes
from mscodec.codec.fileformat.file import File
from mscodec.codestream.bands import band_table
from mscodec.dwt import lifting
from mscodec.dwt.subbands import synthesis_gains
from mscodec.ebcot.rate import Hull
from mscodec.ebcot.tables import BAND, BLOCK, PASS, CodedBlocks
from mscodec.errors import DamagedFileError, UnsupportedError
from mscodec.mct.rotations import Rotations
from mscodec.plain import (
    bit_planes,
    blocks,
    markers,
    packets,
    planes,
    quantiser,
    spectral,
    tag_trees,
    truncation,
    wavelet,
)
from mscodec.plain.header_bits import BitReader, BitWriter
from mscodec.support.binary import Reader
from mscodec.support.geometry import Rect
from tag_tree_kernel import fast_tag_tree

seeds = st.integers(0, 10_000)


def test_planes_and_the_fixed_matrix_judge_their_twins():
    msfa = mscodec.MSFA.load("dither16").replace(offset=(1, 6))
    image = frame(18, 23)
    layout = tuned_planes.Layout.of(image.shape, msfa)
    assert np.array_equal(planes.split(image, msfa), tuned_planes.split(image, layout, np.int32))
    model = spectral.modelled_covariance(msfa)
    assert np.allclose(model, correlation.correlation_model(msfa))
    vectors = np.linalg.eigh(model)[1][:, ::-1]
    matrix = spectral.matrix_of(spectral.angles_of(vectors), 16)
    assert np.allclose(np.abs(matrix @ vectors), np.eye(16), atol=0.03)
    assert np.allclose(np.abs(matrix @ Rotations.towards(vectors.T).synthesis), np.eye(16), atol=0.03)


def test_the_standards_wavelet_examples():
    assert np.array_equal(wavelet.forward(annex_j.SOURCE, 2, True), annex_j.AFTER_5_3)
    assert np.abs(wavelet.forward(annex_j.SOURCE, 2, False) - annex_j.AFTER_9_7).max() <= 0.5


@given(array_shapes(min_dims=2, max_dims=2, max_side=40), st.integers(0, 6), st.booleans())
def test_the_wavelets_judge_their_twins(shape, levels, lossless):
    stack = np.random.default_rng(shape).integers(-2048, 2048, (2, *shape))
    coefficients, tuned = wavelet.forward(stack, levels, lossless), stack.astype("i4" if lossless else "f4")
    lifting.forward(tuned, Rect.of(shape), levels)
    assert np.abs(tuned - coefficients).max() < 0.05
    assert np.allclose(wavelet.inverse(coefficients, levels, lossless), stack, atol=1e-6)


def test_the_gains_judge_their_twins():
    gains = [band.gain for band in wavelet.subbands((256, 256), 5)]
    assert np.allclose(gains, synthesis_gains((256, 256), 5, False))


@given(seeds, st.sampled_from([0.0, 0.5]))
def test_the_quantiser_judges_its_twin(seed, pull):
    (band,) = bands = wavelet.subbands((7, 9), 0)
    steps = quantiser.even_steps(3.3, bands, 8)
    step, values = steps.size(band), np.random.default_rng(seed).laplace(0, 20, (7, 9))
    tuned = fast_encode(values, 0, step)
    coded = tuned.data.tobytes(), values.shape, 0, int(tuned.blocks["planes"][0])
    midpoints = bit_planes.decode(*coded, len(tuned.passes))
    # The twin's dead zone adapts to the neighbours, so it may keep a value that E-9 drops, or drop a 1.
    beyond = np.abs(values) > 1.5 * step
    assert np.array_equal(np.trunc(midpoints[-1])[beyond], quantiser.forward(values, steps)[beyond])
    for passes in (1, len(tuned.passes)):
        expected = quantiser.inverse(midpoints[passes - 1], steps, pull)
        assert np.allclose(fast_decode(*coded, passes, step, pull), expected, atol=1e-3)


@given(seeds, st.sampled_from([0.6, 5, 3000]))
def test_the_tuned_decoder_gets_each_pass_from_its_length(seed, spread):
    values = np.random.default_rng(seed).laplace(0, spread, (8, 8)).astype(int)
    data, count = bit_planes.encode(values, 1)[0], bit_planes.plane_count(values)
    states = bit_planes.decode(data, values.shape, 1, count, bit_planes.pass_count(count))
    for index, (length, state) in enumerate(zip(truncation.pass_lengths(values, 1), states, strict=True)):
        assert data[length - 1] != 0xFF
        assert np.array_equal(fast_decode(data[:length], values.shape, 1, count, index + 1, 1.0), state)


@given(seeds)
def test_the_hull_judges_its_twin(seed):
    rng = np.random.default_rng(seed)
    block, passes, band = np.zeros(1, BLOCK), np.zeros(12, PASS), np.zeros(1, BAND)
    block["passes"], band["weight"] = 12, 1
    passes["length"], passes["gain"] = rng.integers(0, 9, 12).cumsum(), rng.uniform(-20, 100, 12)
    lengths, errors = [0, *passes["length"]], [0, *-passes["gain"].astype(float).cumsum()]
    cuts = [truncation.Cut(blocks.Block(bytes(int(lengths[n])), 5, n), errors[n]) for n in range(13)]
    tuned = Hull.of(CodedBlocks(block, passes, np.zeros(0, np.uint8)), band)
    assert [cut.block.passes for cut in truncation.hull(cuts)[1:]] == tuned.edges["stop"].tolist()


def tag_tree(values, count):
    bits, tree = BitWriter(), tag_trees.Encoder(dict(np.ndenumerate(values)))
    for leaf in list(np.ndindex(values.shape))[:count]:
        tree.write(bits, leaf, 1000)
    return bits.finish()


def test_the_standards_tag_tree():
    values = np.array([[1, 3, 2, 3, 2, 1], [2, 2, 1, 4, 3, 2], [2, 2, 2, 2, 1, 2]])  # Figure B.12
    assert f"{int.from_bytes(tag_tree(values, 3)):016b}" == "01111" + "001" + "101" + "00000"


@given(arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=11), elements=st.integers(0, 20)))
def test_tag_trees_judge_their_twins(values):
    data, leaves = tag_tree(values, values.size), list(np.ndindex(values.shape))
    assert data == fast_tag_tree(values, values.size).tobytes()
    source = Reader(data, "")
    bits, tree = BitReader(source), tag_trees.Decoder(leaves)
    assert [tree.read(bits, leaf, 1000) for leaf in leaves] == values.ravel().tolist()
    bits.finish()
    source.finish()


@pytest.mark.parametrize(
    ("passes", "code"),
    {1: "0", 2: "10", 3: "1100", 5: "1110", 6: "111100000", 36: "111111110", 37: "1" * 9 + "0" * 7}.items(),
)
def test_table_b_4(passes, code):
    ours, table = BitWriter(), BitWriter()
    packets.write_passes(ours, passes)
    table.write(int(code, 2), len(code))
    assert ours.finish() == table.finish()
    assert packets.read_passes(BitReader(Reader(table.finish(), ""))) == passes


def test_the_standards_codestream():
    header, body = markers.read(annex_j.CODESTREAM)
    coded = packets.read(body, header)
    assert [block.data.hex().upper() for block in coded.values()] == [block[2] for block in annex_j.BLOCKS]
    coefficients = quantiser.inverse(blocks.decode(coded, header), header.steps)
    assert (wavelet.inverse(coefficients, header.levels, True).ravel() + 128).tolist() == annex_j.SAMPLES
    assert annex_j.CODESTREAM.endswith(markers.write_tile(packets.write(coded, header)))


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        ("FF52000C00", "FF52000C01", UnsupportedError, "precincts"),
        ("FF52000C00", "FF52000C02", UnsupportedError, "SOP"),
        ("04040001", "04040101", UnsupportedError, "bypass"),
        ("0001000104", "0001010104", UnsupportedError, "colour"),
        ("070101", "070201", UnsupportedError, "subsampled"),
        ("FF5C000740", "FF5C000741", UnsupportedError, "quantisation style"),
        ("FF90", "FF5E0005000001FF90", UnsupportedError, "0xFF5E"),
        ("1E0001", "1E0002", UnsupportedError, "tile-parts"),
        ("FF5C00074040", "FF5C00074030", DamagedFileError, "too many"),
        ("FFD9", "FFD8", DamagedFileError, "EOC"),
    ],
)
def test_changes_to_the_standards_codestream(old, new, error, message):
    with pytest.raises(error, match=message):
        header, body = markers.read(annex_j.CODESTREAM.replace(bytes.fromhex(old), bytes.fromhex(new)))
        packets.read(body, header)


@pytest.mark.parametrize("bpp", [None, 0.4, 3])
@pytest.mark.parametrize("block", [(64, 64), (4, 8)])
def test_packets_and_markers_judge_their_twins(bpp, block):
    data = mscodec.encode(frame(), "dither16", transform="none", bpp=bpp, block_size=block, container="j2k")
    header, body = markers.read(data)
    record = next(segment for segment in File.open(data).header.segments if segment.name == "COM")
    without_record = data[: record.offset] + data[record.offset + 4 + len(record.payload) :]
    assert without_record.startswith(markers.write_main_header(header))
    assert data.endswith(markers.write_tile(packets.write(packets.read(body, header), header)))

    tuned = File.open(data).header.parameters
    table = band_table(Rect.of(header.shape), 0, 12, tuned.styles[0], tuned.quantisations[0], 0)
    assert table["max_planes"].tolist() == [header.steps.max_planes(band) for band in header.subbands]
    assert not bpp or table["step"].tolist() == [header.steps.size(band) for band in header.subbands]
