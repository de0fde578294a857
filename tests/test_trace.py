import numpy as np
import pytest

import mscodec
from helpers import frame

IMAGE = frame(96, 120, "raster9")
CASES = [
    {},
    {"bpp": 3},
    {"bpp": 3, "transform": "klt", "tile_size": 60, "layers": 2},
    {"psnr": 50, "transform": "none"},
    {"transform": "klt"},
    {"coder": "ht"},
    {"coder": "ht", "transform": "klt", "tile_size": 60},
    {"coder": "ht", "bpp": 3},
]


@pytest.mark.parametrize("options", CASES, ids=str)
def test_a_trace_accounts_for_the_real_file(options):
    trace = mscodec.trace(IMAGE, "raster9", **options)
    assert trace.data == mscodec.encode(IMAGE, "raster9", **options)
    assert trace.transform == mscodec.info(trace.data).transform
    assert sum(packet.body_length for packet in trace.packets) == sum(
        b.passes[b.kept - 1].length for b in trace.blocks if b.kept
    )
    last = trace.packets[-1]
    assert trace.data[trace.packets[0].offset - 2 :][:2] == b"\xff\x93"
    assert trace.data[last.offset + last.header_length + last.body_length :] == b"\xff\xd9"
    for band in trace.subbands:
        assert np.abs(band.coefficients / band.step - band.quantised).max(initial=0) < (
            1.4 if options.keys() & {"bpp", "psnr"} else 0.1
        )
    for block in trace.blocks:
        slopes = [p.slope for p in block.passes if p.slope is not None]
        assert slopes == sorted(slopes, reverse=True)


def test_the_stages_fit_together():
    trace = mscodec.trace(IMAGE, "raster9", transform="klt", bpp=3)
    assert np.array_equal(trace.planes[5], IMAGE[1::3, 2::3])
    centred = trace.planes - np.rint(trace.planes.mean(axis=(1, 2), keepdims=True))
    expected = np.tensordot(trace.matrices["all"], centred, 1)
    assert np.allclose(trace.components * expected.std() / trace.components.std(), expected, atol=0.1)
    assert trace.energy_after[0] > 0.8 > 0.3 > trace.energy_before.max()
    remaining = np.sum(centred.astype(float) ** 2)
    removed = sum(p.distortion for block in trace.blocks for p in block.passes[: block.kept])
    assert removed == pytest.approx(remaining, rel=0.25)  # the wavelet is only nearly orthogonal


def test_a_blocks_decisions_lead_to_its_bytes():
    block = max(mscodec.trace(IMAGE, "raster9", bpp=3).blocks, key=lambda block: len(block.data))
    decisions = block.decisions()
    assert (
        decisions[-1].pass_index <= len(block.passes) - 1
        and abs(decisions[-1].byte_count - len(block.data)) <= 3
    )
    assert sum(9 <= d.context <= 13 for d in decisions) == np.count_nonzero(block.quantised)
    assert all(0x8000 <= d.a <= 0xFFFF for d in decisions)


@pytest.mark.parametrize("target", [{}, {"bpp": 3}], ids=str)
def test_an_ht_blocks_quads_lead_to_its_bytes(target):
    trace = mscodec.trace(IMAGE, "raster9", coder="ht", transform="none", **target)
    assert trace.coder == "ht"
    for block in trace.blocks:
        assert block.cleanup().data == block.data and block.data in trace.data
        assert [(p.kind, p.plane) for p in block.passes] == [("HT cleanup", 0)] * bool(block.data)
    removed = sum(p.distortion for block in trace.blocks for p in block.passes)
    energy = sum(band.gain * np.square(band.coefficients, dtype=float).sum() for band in trace.subbands)
    assert removed == pytest.approx(energy, rel=0.01)


def test_unknown_options_are_refused():
    with pytest.raises(TypeError, match="rate"):
        mscodec.trace(IMAGE, rate=1)
