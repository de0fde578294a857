"""The fast HT decoder against its plain twin, and packets that no encoder at hand writes."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mscodec
from mscodec.codestream.markers import Marker
from mscodec.ebcot import tables
from mscodec.ebcot.decoding import decode_blocks
from mscodec.ebcot.ht import plain_ht_decoder, plain_ht_encoder

SEEDS = st.integers(0, 2**32 - 1)
SHAPES = st.tuples(st.integers(1, 12), st.integers(1, 70))


def random_block(rng, shape, bits):
    """Dense or sparse; all ones in binary make the most stuffed bits."""
    values = rng.integers(1, 2**bits, shape) >> rng.integers(0, rng.integers(1, bits + 1), shape)
    if rng.random() < 0.2:
        values = np.full(shape, -(2 ** (bits - 1)))
    values = values * rng.choice([-1, 1], shape, p=rng.choice([(0.5, 0.5), (0, 1)]))
    values *= rng.random(shape) < rng.choice([0.02, 0.3, 1])
    values.flat[rng.integers(values.size)] = 1
    return values


def random_bytes(rng, count):
    return bytes(np.where(rng.random(count) < 0.3, 0xFF, rng.integers(0, 256, count)).tolist())


def fast(cases, plane=0, modes=0, dtype=np.int32, step=0.0, pull=0.0, max_planes=30, margin=0):
    """Each case is a shape and a segment for each pass. The bands leave out a `margin` of each block."""
    bands, blocks = np.zeros(len(cases), tables.BAND), np.zeros(len(cases), tables.BLOCK)
    chunks, data, start = [], b"", 0
    for index, ((height, width), *segments) in enumerate(cases):
        band, block = bands[index], blocks[index]
        band["x0"], band["y0"], band["x1"], band["y1"] = margin, margin, width - margin, height - margin
        band["start"], band["stride"] = start, width - 2 * margin
        block["band"], block["height"], block["width"] = index, height, width
        block["first"], block["wanted"] = len(chunks), len(segments)
        for segment in segments:
            chunks.append((len(data), len(segment), index, 1, len(chunks) + 1))
            data += segment
        start += (height - 2 * margin) * (width - 2 * margin)
    bands["modes"], bands["step"], bands["max_planes"] = tables.Mode.HT | modes, step, max_planes
    blocks["planes"] = plane + 1
    out = np.zeros(start, dtype)
    decode_blocks(np.frombuffer(data, np.uint8), np.array(chunks, tables.CHUNK), bands, blocks, out, pull)
    pieces = np.split(out, bands["start"][1:])
    return [piece.reshape(-1, stride) for piece, stride in zip(pieces, bands["stride"], strict=True)]


def middles(values, is_refined, plane):
    """T.800 E-6, in steps."""
    return np.sign(values) * (np.abs(values) + 0.5) * 2.0 ** (plane - is_refined)


@given(SEEDS, st.lists(SHAPES, min_size=1, max_size=20), st.integers(1, 30))
@settings(max_examples=40)
def test_blocks_of_many_shapes_side_by_side(seed, shapes, bits):
    rng = np.random.default_rng(seed)
    blocks = [random_block(rng, shape, bits) for shape in shapes]
    cases = [(block.shape, plain_ht_encoder.encode(block).data) for block in blocks]
    decoded = fast(cases, dtype=np.int16 if bits < 16 else np.int32)
    for block, case, ours in zip(blocks, cases, decoded, strict=True):
        assert np.array_equal(ours, block) and np.array_equal(plain_ht_decoder.decode(*case)[0], block)


@pytest.mark.parametrize("bits", [1, 13, 14, 15, 30])
def test_the_largest_blocks(bits):
    rng = np.random.default_rng(bits)
    blocks = [random_block(rng, shape, bits) for shape in [(64, 64), (4, 1024), (1024, 4), (128, 32)]]
    decoded = fast([(block.shape, plain_ht_encoder.encode(block).data) for block in blocks])
    assert all(map(np.array_equal, decoded, blocks))


@given(SEEDS, SHAPES, st.integers(2, 3), st.integers(1, 5), st.booleans())
def test_refinement_passes(seed, shape, passes, plane, causal):
    rng = np.random.default_rng(seed)
    cleanup = plain_ht_encoder.encode(random_block(rng, shape, 6)).data
    later = [random_bytes(rng, rng.integers(0, 40)) for _ in range(passes - 1)]
    refinement = b"".join(later)
    expected = middles(
        *plain_ht_decoder.decode(shape, cleanup, refinement, passes if refinement else 1, causal), plane
    )
    [ours] = fast([(shape, cleanup, *later)], plane, tables.Mode.CAUSAL if causal else 0)
    assert np.array_equal(ours, np.trunc(expected))


@given(SEEDS, st.integers(7, 60), st.integers(0, 3), st.integers(0, 3), st.sampled_from([0, 0.5]))
def test_reconstruction_of_the_part_that_a_band_holds(seed, width, margin, plane, pull):
    block = random_block(np.random.default_rng(seed), (9, width), 8)
    case = block.shape, plain_ht_encoder.encode(block).data
    [ours] = fast([case], plane, dtype=np.float32, step=0.25, pull=pull, margin=margin)
    expected = 0.25 * (middles(block, 0, plane) - pull * np.sign(block))
    assert np.array_equal(ours, expected[margin : 9 - margin, margin : width - margin])


@given(SEEDS, SHAPES | st.sampled_from([(64, 64), (4, 1024), (1024, 4)]))
@settings(max_examples=200)
def test_any_bytes_are_refused_or_read_as_the_twin_reads_them(seed, shape):
    rng = np.random.default_rng(seed)
    suffix = int(rng.choice([2, rng.integers(2, 300), 4079]))
    body = rng.bytes(rng.choice([0, 50, 20_000]) + suffix - 2)
    if rng.random() < 0.5:
        body = body.replace(b"\x01", b"\xff").replace(b"\x02", b"\0\0")[: len(body)]
    segment = body + bytes([suffix & 15, suffix >> 4])
    try:
        [ours] = fast([(shape, segment)])
    except mscodec.DamagedFileError:
        return
    assert np.array_equal(ours, plain_ht_decoder.decode(shape, segment)[0])


ONES = plain_ht_encoder.encode(np.full((8, 8), 100)).data


@pytest.mark.parametrize(
    ("segment", "options", "words"),
    [
        (b"\0", {}, "impossible length"),
        (b"\x01\0", {}, "impossible length"),
        (b"\x03\0", {}, "impossible length"),
        (bytes(5000) + b"\0\xff", {}, "impossible length"),
        (bytes(70_000) + ONES, {}, "impossible length"),
        (b"\x02\0", {}, "more bits than it has"),
        (ONES[5:], {}, "more bits than it has"),
        (ONES, {"max_planes": 6}, "beyond its subband's bit-planes"),
        (ONES, {"max_planes": 37, "plane": 24}, "more than 29 bit-planes"),
    ],
    ids=range(9),
)
def test_faults_are_named(segment, options, words):
    with pytest.raises(mscodec.MscodecError, match=words):
        fast([((8, 8), segment)], **options)


SHAPE, PLANES = (8, 12), 9
PASS_COUNTS = {1: "0", 2: "10", 3: "1100", 4: "1101", 5: "1110", 6: "111100000", 7: "111100001"}  # Table B.4


def one_block(packets, modes=0x40):
    """A codestream of one signed 16-bit block. A packet is a list of segments, each (passes, bytes)."""
    body = b""
    for layer, segments in enumerate(packets):
        # Not empty, and included; at first also no zero bit-planes, and Lblock raised to 10.
        header = "11" + "1" * (layer == 0) + PASS_COUNTS[sum(passes for passes, _ in segments)]
        header += "1" * 7 * (layer == 0) + "0"
        header += "".join(f"{len(data):0{9 + passes.bit_length()}b}" for passes, data in segments)
        while header:
            width = 7 if body[-1:] == b"\xff" else 8
            body, header = body + bytes([int(header[:width].ljust(width, "0"), 2)]), header[width:]
        body += b"\0" * (body[-1] == 0xFF) + b"".join(data for _, data in segments)
    size = struct.pack(">H8IH3B", 0x4000, *SHAPE[::-1], 0, 0, *SHAPE[::-1], 0, 0, 1, 0x8F, 1, 1)
    return b"".join(
        [
            Marker.SOC.code + Marker.SIZ.segment(size) + Marker.CAP.segment(b"\0\2\0\0\xe0\x08"),
            Marker.CPF.segment(b"\0\1"),
            Marker.COD.segment(struct.pack(">BBH6B", 0, 0, len(packets), 0, 0, 4, 4, modes, 1)),
            Marker.QCD.segment(bytes([1 << 5, PLANES << 3])),
            Marker.SOT.segment(struct.pack(">HIBB", 0, 14 + len(body), 0, 1)) + Marker.SOD.code,
            body + Marker.EOC.code,
        ]
    )


@pytest.mark.parametrize("modes", [0x40, 0xC0], ids=["ht", "mixed"])
def test_each_layer_gives_the_last_set_that_has_bytes(modes):
    rng = np.random.default_rng(1)
    values = rng.integers(-300, 300, SHAPE)
    coarse, fine = (
        plain_ht_encoder.encode(np.sign(values) * (np.abs(values) >> plane)).data for plane in (6, 3)
    )
    sigprop, magref = b"\x12\x34\x56", b"\x65\x43\x21\x07"
    layers = [
        ([(2, b"")], None),  # placeholders, cut within a bit-plane
        ([(3, b"")], None),  # a cleanup pass among them, and one more
        ([(2, coarse), (1, sigprop)], (6, coarse, sigprop, 2)),
        ([(1, magref)], (6, coarse, sigprop + magref, 3)),
        ([(1, b""), (2, b""), (1, b"")], (6, coarse, sigprop + magref, 3)),  # empty sets
        ([(2, b""), (1, fine), (2, b"")], (3, fine, b"", 1)),
    ]
    data = one_block([segments for segments, _ in layers], modes)
    assert mscodec.info(data).coder == ("ht" if modes == 0x40 else "mixed")
    for count, (_, chosen) in enumerate(layers, 1):
        expected = (
            middles(*plain_ht_decoder.decode(SHAPE, *chosen[1:]), chosen[0]) if chosen else np.zeros(SHAPE)
        )
        assert np.array_equal(mscodec.decode(data, layers=count), expected)
    assert np.array_equal(mscodec.decode(data[:-5], partial=True), mscodec.decode(data, layers=5))


@pytest.mark.parametrize("packets", [[[(1, b"\1")]], [[(1, b"")], [(2, b"\1\2")]]])
def test_bytes_before_the_first_cleanup_pass_are_refused(packets):
    with pytest.raises(mscodec.DamagedFileError, match="no cleanup pass"):
        mscodec.decode(one_block(packets))


@pytest.mark.parametrize("modes", [0xC1, 0xC4])
def test_mq_blocks_among_ht_ones_have_one_segment(modes):
    with pytest.raises(mscodec.DamagedFileError, match="both coders"):
        mscodec.decode(one_block([[(3, b"\1")]], modes))


@pytest.mark.parametrize("modes", [0x40, 0x44, 0xC0])
def test_placeholders_before_a_cut_give_zeros(modes):
    data = one_block([[(3, b"")], [(1, ONES)]], modes)
    for end in range(data.index(Marker.SOD.code) + 2, len(data) - 2):
        assert not mscodec.decode(data[:end], partial=True).any()


def test_a_refinement_segment_has_a_greatest_length():
    with pytest.raises(mscodec.DamagedFileError, match="impossible length"):
        fast([((8, 8), ONES, bytes(2047))], plane=1)
