"""`encode`, `decode` and `info` on generated images, with OpenJPEG and jpylyzer as judges."""

import dataclasses
import pickle

import imagecodecs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jpylyzer import jpylyzer

import mscodec
from helpers import LOSSLESS, LOSSY, assert_openjpeg_agrees, assert_same, cube, frame
from mscodec import MSFA, InputError

SKEW = np.eye(16) + np.random.default_rng(0).normal(0, 0.15, (16, 16))


@st.composite
def images(draw):
    rng, depth = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(1, 16))
    shape, msfa = (draw(st.integers(1, 70)), draw(st.integers(1, 70))), None
    kind = draw(st.sampled_from(["grey", "cube", "mosaic", "mosaic"]))
    if kind == "cube":
        shape += (draw(st.integers(1, 6)),)
    elif kind == "mosaic":
        cell = draw(st.integers(1, 5)), draw(st.integers(1, 5))
        msfa = MSFA(rng.integers(400, 420, cell), offset=(draw(st.integers(0, 6)), draw(st.integers(0, 6))))
    low = -(2 ** (depth - 1)) * draw(st.booleans())
    high = low + 2**depth - 1
    content = {
        "noise": rng.integers(low, high + 1, shape),
        "extremes": rng.choice([low, high], shape),
        "flat": np.full(shape, rng.choice([low, high])),
        "ramp": low + np.indices(shape).sum(axis=0) * 3 % 2**depth,
    }[draw(st.sampled_from(["noise", "extremes", "flat", "ramp"]))]
    return (
        content.astype(
            draw(st.sampled_from(["<i2", ">i2", "i4", "f4"] if low else ["<u2", ">u2", "u8", "f8"]))
        ),
        msfa,
        depth,
    )


@given(images(), st.sampled_from(LOSSLESS))
@settings(max_examples=300)
def test_lossless_is_exact_for_any_shape_depth_and_pattern(case, transform):
    image, msfa, depth = case
    data = mscodec.encode(
        image, msfa, transform="klt" if transform == "fixed" and not msfa else transform, bit_depth=depth
    )
    assert_same(mscodec.decode(data), image)
    assert_openjpeg_agrees(data)


@given(images(), st.sampled_from(LOSSY), st.sampled_from([15, 35, 60]))
@settings(max_examples=150)
def test_psnr_is_met_for_any_shape_depth_and_pattern(case, transform, psnr):
    image, msfa, depth = case
    data = mscodec.encode(
        image,
        msfa,
        transform="klt" if transform == "fixed" and not msfa else transform,
        bit_depth=depth,
        psnr=psnr,
    )
    decoded = mscodec.decode(data)
    assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
    assert mscodec.psnr(image, decoded, depth) >= psnr
    assert_openjpeg_agrees(data)


@given(images(), st.sampled_from(["auto", "none", "klt", "subband-klt"]), st.floats(0.1, 40))
@settings(max_examples=150)
def test_a_budget_is_kept_or_refused_with_the_least_size(case, transform, bpp):
    image, msfa, depth = case
    pixels = image.shape[0] * image.shape[1]
    try:
        assert (
            8 * len(mscodec.encode(image, msfa, transform=transform, bit_depth=depth, bpp=bpp)) / pixels
            <= bpp
        )
    except mscodec.BudgetError as error:
        least = error.least_bytes
        assert str(least) in str(error) and 8 * least / pixels > bpp
        assert (
            len(mscodec.encode(image, msfa, transform=transform, bit_depth=depth, bpp=8 * least / pixels))
            <= least
        )


@pytest.mark.parametrize("transform", [*LOSSY, SKEW], ids=[*LOSSY, "matrix"])
@pytest.mark.parametrize("target", [{}, {"bpp": 2}], ids=["lossless", "lossy"])
def test_every_file_is_standard(transform, target, tmp_path):
    image = frame(131, 150)
    (path := tmp_path / "a.jp2").write_bytes(
        data := mscodec.encode(image, "dither16", transform=transform, **target)
    )
    assert jpylyzer.checkOneFile(str(path)).findtext("isValid") == "True"
    assert_openjpeg_agrees(data)
    assert mscodec.psnr(image, mscodec.decode(data), 12) > (30 if target else 1000)
    assert (
        mscodec.encode(image, "dither16", transform=transform, container="j2k", **target)[:4]
        == b"\xff\x4f\xff\x51"
    )


def test_other_decoders_see_the_frame_or_the_bands():
    image = frame(msfa="raster9")
    assert_same(imagecodecs.jpeg2k_decode(mscodec.encode(image, "raster9", transform="direct")), image)
    assert_same(imagecodecs.jpeg2k_decode(mscodec.encode(image)), image)
    bands = imagecodecs.jpeg2k_decode(mscodec.encode(image[:, :126], "raster9", transform="none"))
    assert_same(bands[:, :, 5], image[1::3, 2:126:3])
    lossy = mscodec.encode(image, "raster9", transform="direct", bpp=2)
    assert np.abs(imagecodecs.jpeg2k_decode(lossy).astype(int) - mscodec.decode(lossy)).max() <= 1


@pytest.mark.parametrize("options", [{}, {"level": 40, "reversible": False}, {"codecformat": "j2k"}])
@pytest.mark.parametrize(
    "image",
    [frame(), cube(50, 70, 3, 8), cube(40, 41, 5).astype(np.int16) - 2000],
    ids=["grey", "rgb", "signed"],
)
def test_openjpegs_files_decode(image, options):
    data = imagecodecs.jpeg2k_encode(image, **options)
    ours, theirs = mscodec.decode(data), imagecodecs.jpeg2k_decode(data)
    assert (
        (ours.shape, ours.dtype)
        == (theirs.shape, theirs.dtype)
        == (mscodec.info(data).shape, mscodec.info(data).dtype)
    )
    assert np.abs(ours.astype(int) - theirs).max() <= ("level" in options)


@pytest.mark.parametrize("transform", LOSSY)
def test_targets_are_met_closely(transform):
    image = frame(256, 256)
    assert 0.99 * 8192 <= len(mscodec.encode(image, "dither16", transform=transform, bpp=1)) <= 8192
    assert 0.99 * 12288 <= len(mscodec.encode(image, "dither16", transform=transform, ratio=8)) <= 12288
    assert (
        50
        <= mscodec.psnr(
            image, mscodec.decode(mscodec.encode(image, "dither16", transform=transform, psnr=50)), 12
        )
        <= 50.1
    )


def test_auto_is_lossless_when_that_fits():
    image = frame(256, 256, depth=8)
    exact = mscodec.encode(image, "dither16")
    assert mscodec.encode(image, "dither16", bpp=8.1 * len(exact) / image.size) == exact
    assert mscodec.encode(image, "dither16", psnr=200) == exact


@pytest.mark.parametrize("target", [{}, {"bpp": 1}, {"psnr": 45}, {"layers": 3, "tile_size": 200}])
def test_bytes_do_not_depend_on_threads(target):
    image = frame(520, 530)
    files = {mscodec.encode(image, "dither16", threads=threads, **target) for threads in (1, 2, 5)}
    assert len(files) == 1
    assert_same(mscodec.decode(data := files.pop(), threads=1), mscodec.decode(data, threads=3))


@pytest.mark.parametrize(
    "image",
    [
        frame()[::-1, ::2],
        np.asfortranarray(frame()),
        np.broadcast_to(frame()[:1], (40, 128)),
        frame().astype(">u2"),
        frame(depth=5).astype(np.int64),
        frame(depth=7).astype(np.int8),
        frame(depth=8).astype(np.float16),
        frame() > 2000,
    ],
    ids=["strided", "fortran", "read-only", "big-endian", "wide", "int8", "float16", "bool"],
)
def test_any_array_comes_back_as_it_was(image):
    before = image.copy()
    assert_same(mscodec.decode(mscodec.encode(image, "dither16")), before)
    assert mscodec.decode(mscodec.encode(image, "dither16", bpp=1)).dtype == image.dtype
    assert_same(image, before)


@pytest.mark.parametrize("transform", ["auto", "none", "klt", "subband-klt", "predict"])
def test_hundreds_of_bands(transform):
    image = cube(24, 30, 300, 16)
    assert_same(mscodec.decode(data := mscodec.encode(image, transform=transform)), image)
    assert_openjpeg_agrees(data)
    if transform != "predict":
        assert (
            mscodec.psnr(image, mscodec.decode(mscodec.encode(image, transform=transform, psnr=55)), 16) >= 55
        )


@pytest.mark.parametrize("transform", [*LOSSLESS, SKEW], ids=[*LOSSLESS, "matrix"])
@pytest.mark.parametrize("cell", [1, 4, 8, 32])
def test_the_worst_16_bit_images_overflow_nothing(transform, cell):
    board = (np.indices((200, 200)) // cell).sum(axis=0) % 2 * 65535
    for image in (board.astype(np.uint16), (board - 32768).astype(np.int16)):
        assert_same(mscodec.decode(data := mscodec.encode(image, "dither16", transform=transform)), image)
        assert_openjpeg_agrees(data)
    if not isinstance(transform, str) or transform != "predict":
        assert (
            mscodec.psnr(
                image, mscodec.decode(mscodec.encode(image, "dither16", transform=transform, psnr=80)), 16
            )
            >= 80
        )


@pytest.mark.parametrize(
    ("image", "options", "complaint"),
    [
        (np.full((8, 8), 256), {"bit_depth": 8}, "256.*bit_depth 8"),
        (np.full((8, 8), -129), {"bit_depth": 8}, "-129.*bit_depth 8"),
        (np.full((8, 8), 2000), {"msfa": MSFA(shape=(2, 2), bit_depth=10)}, "camera's bit_depth 10"),
        (np.full((8, 8), 65536), {}, "17 bits"),
        (np.array([[-1, 40000]]), {}, "17 bits"),
        (np.array([[1, 2.5]]), {}, r"fractions.*2\.5 at \(0, 1\)"),
        (np.array([[1, np.nan]]), {}, "NaN"),
        (np.zeros((8, 8), complex), {}, "integers"),
        (np.zeros(8, int), {}, "rows, columns"),
        (np.zeros((0, 8), int), {}, "empty"),
        (np.ma.masked_equal([[0, 1]], 0), {}, "masked"),
        (np.zeros((8, 8, 4), int), {"msfa": "2x2"}, "2-D frame"),
        (None, {"bpp": 1, "psnr": 40}, "at most one"),
        (None, {"bpp": 0}, "positive"),
        (None, {"ratio": float("nan")}, "positive"),
        (None, {"transform": "dct"}, "one of auto"),
        (None, {"transform": "predict", "bpp": 1}, "lossless only"),
        (None, {"transform": "fixed", "msfa": "4x4"}, "wavelengths"),
        (None, {"transform": "fixed"}, "wavelengths"),
        (None, {"transform": np.eye(3), "msfa": "4x4"}, "16 x 16"),
        (None, {"transform": np.ones((16, 16)), "msfa": "4x4"}, "singular"),
        (None, {"container": "png"}, "container"),
        (None, {"container": "jpx"}, "lossy"),
        (None, {"threads": 0}, "threads"),
        (None, {"block_size": 128}, "4096"),
        (None, {"precinct_size": 100}, "powers of two"),
        (None, {"levels": 33}, "levels"),
        (None, {"metadata": {"a": {1, 2}}}, "JSON"),
        (None, {"metadata": {1: 2}}, "keys"),
        (None, {"rho_f": 1.5}, "rho_f"),
    ],
)
def test_bad_input_names_its_cause(image, options, complaint):
    with pytest.raises(InputError, match=complaint):
        mscodec.encode(frame() if image is None else image, **options)


@pytest.mark.parametrize(
    ("peak", "depth"), [(1, 8), (255, 8), (256, 9), (4095, 12), (65535, 16), (-128, 8), (-129, 9)]
)
def test_the_default_depth_is_the_least_from_8_up(peak, depth):
    assert mscodec.info(mscodec.encode(np.array([[0, peak]]))).bit_depth == depth


def test_info_tells_what_was_encoded():
    msfa = MSFA([[470.25, 520], [None, 610]], offset=(1, 3), bit_depth=14, area=(90, 120))
    metadata = {"exposure": 0.5, "note": "Ünïcode \x1b", "big": list(range(60_000)), "none": None}
    data = mscodec.encode(
        frame(msfa=msfa), msfa, transform="fixed", metadata=metadata, levels=2, layers=3, progression="rpcl"
    )
    info = mscodec.info(bytearray(data))
    assert (info.shape, info.dtype, info.bit_depth, info.msfa) == ((96, 128), np.uint16, 14, msfa)
    assert (info.transform, info.lossless, info.metadata, info.version) == ("fixed", True, metadata, 1)
    assert (info.levels, info.layers, info.progression, info.components, info.size) == (
        2,
        3,
        "RPCL",
        4,
        len(data),
    )
    assert (info.colour_space, info.other_decoders_see) == ("grey", "transformed planes")
    assert pickle.loads(pickle.dumps(info)) == info
    assert_same(mscodec.decode(data), frame(msfa=msfa))
    assert_openjpeg_agrees(data)
    with pytest.raises(dataclasses.FrozenInstanceError):
        info.shape = (1, 1)
