"""The codec's promises on real cameras' frames, against its peers."""

import functools

import numpy as np
import pytest

import corpus
import mscodec
import peers
from helpers import FRAMES, assert_openjpeg_agrees, assert_same, needs_data

pytestmark = needs_data
ALL = [*FRAMES, *corpus.CAVE_SCENES]
MSFA_FRAMES = [name for name, facts in corpus.descriptions().items() if facts["group"] == "msfa"]


def encode(name, **options):
    frame = corpus.frame(name)
    return mscodec.encode(frame.image, frame.msfa, bit_depth=frame.bit_depth, **options)


def quality(name, data):
    return mscodec.psnr(corpus.frame(name).image, mscodec.decode(data), corpus.frame(name).bit_depth)


@functools.cache
def baseline(name, bpp):
    return peers.paper_on_openjpeg(corpus.frame(name), int(bpp * corpus.frame(name).image.size / 8))


@pytest.mark.parametrize("name", ALL)
def test_lossless_is_exact_and_no_larger_than_openjpegs(name):
    data = encode(name)
    assert_same(mscodec.decode(data), corpus.frame(name).image)
    assert_openjpeg_agrees(data)
    assert len(data) <= 1.005 * peers.lossless_sizes(corpus.frame(name), ("OpenJPEG",))["OpenJPEG"]


def test_ht_costs_little_against_mq_and_beats_openjph():
    sizes = np.array([len(encode(name, coder="ht")) for name in MSFA_FRAMES])
    assert (sizes / [len(encode(name)) for name in MSFA_FRAMES]).max() <= 1.07
    peer = [peers.lossless_sizes(corpus.frame(name), ("OpenJPH",))["OpenJPH"] for name in MSFA_FRAMES]
    assert (sizes / peer).mean() <= 0.91


def test_lossless_beats_openjpeg_and_jpeg_xl_on_average():
    sizes = [
        peers.lossless_sizes(corpus.frame(name), ("OpenJPEG", "JPEG XL")).values() for name in MSFA_FRAMES
    ]
    ratios = np.array([len(encode(name)) for name in MSFA_FRAMES])[:, None] / [list(row) for row in sizes]
    assert (ratios.mean(axis=0) <= (0.93, 0.97)).all()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("bpp", [0.25, 1, 4])
def test_budgets_are_filled_and_auto_is_as_good_as_any_named_transform(name, bpp):
    named = ["direct", "none", "klt", "subband-klt", *["fixed"] * bool(corpus.frame(name).msfa.wavelengths)]
    files = [encode(name, bpp=bpp, transform=transform) for transform in ("auto", *named)]
    for info in map(mscodec.info, files):
        assert info.bpp <= bpp and (info.lossless or info.bpp >= 0.99 * bpp)
    assert_openjpeg_agrees(files[0])
    assert quality(name, files[0]) >= max(quality(name, data) for data in files[1:]) - 0.05


@pytest.mark.parametrize(
    ("name", "transform", "bpp"),
    [
        ("polar2x2.png", "direct", 0.113),
        ("bayer_1920x1080_u16le.raw", "direct", 0.583),
        ("swir3x3_dark.raw", "none", 0.05),
    ],
)
def test_a_budget_is_filled_even_where_the_last_passes_add_error(name, transform, bpp):
    assert 0.99 * bpp <= mscodec.info(encode(name, bpp=bpp, transform=transform)).bpp <= bpp


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("transform", "psnr"), [("auto", 38), ("klt", 48)])
def test_psnr_is_met_within_a_tenth(name, transform, psnr):
    psnr += 8 * (name == "swir3x3_dark.raw")  # its means alone give 38 dB
    assert psnr <= quality(name, encode(name, psnr=psnr, transform=transform)) <= psnr + 0.1


@pytest.mark.parametrize(
    ("name", "bpp", "published"),
    [
        ("stuffed_toys", 0.5, 39.81),
        ("stuffed_toys", 1, 45.45),
        ("chart_and_stuffed_toy", 0.5, 36.57),
        ("chart_and_stuffed_toy", 1, 42.50),
    ],
)
def test_klt_keeps_up_with_the_same_klt_on_openjpeg(name, bpp, published):
    assert baseline(name, bpp) == pytest.approx(published, abs=0.1)
    assert quality(name, encode(name, bpp=bpp, transform="klt")) >= published - 0.05


@pytest.mark.parametrize(
    ("names", "gain"), [(corpus.CAVE_SCENES, 1.0), (MSFA_FRAMES, 0.3)], ids=["cave", "real"]
)
def test_auto_beats_the_paper(names, gain):
    assert (
        np.mean(
            [quality(name, encode(name, bpp=bpp)) - baseline(name, bpp) for name in names for bpp in (0.5, 1)]
        )
        >= gain
    )
