"""Tiles, precincts, progressions and layers; `reduce` and `region`."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mscodec
from helpers import (
    LOSSLESS,
    LOSSY,
    assert_openjpeg_agrees,
    assert_same,
    cube,
    frame,
    needs_program,
    peer_components,
)
from mscodec.codestream import tier1

MSFA = mscodec.MSFA([[450, 500, 550], [600, 650, 700]], offset=(1, 2))
IMAGE = frame(401, 803, MSFA)
CASES = [(name, None) for name in LOSSLESS] + [(name, 1.5) for name in LOSSY]
OPTIONS = [
    {"levels": 0},
    {"levels": 7, "block_size": (4, 32)},
    {"tile_size": (32, 48)},  # leaves edge tiles one cell wide and high
    {"tile_size": 48, "layers": 4, "transform": "klt"},
    *(
        {"progression": order, "precinct_size": (16, 32), "layers": 3, "levels": 3}
        for order in ("LRCP", "RLCP", "RPCL", "PCRL", "CPRL")
    ),
    {"progression": "PCRL", "precinct_size": 8, "tile_size": (48, 60), "levels": 2},
]


@functools.cache
def encoded(transform, bpp, tile_size=None):
    return mscodec.encode(IMAGE, MSFA, transform=transform, bpp=bpp, tile_size=tile_size)


@needs_program("grk_decompress")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("bpp", [None, 5])
def test_openjpeg_and_grok_read_every_option(options, bpp, tmp_path):
    image = IMAGE[:97, :98]
    data = mscodec.encode(image, MSFA, bpp=bpp, **options)
    assert mscodec.psnr(image, mscodec.decode(data), 12) > (35 if bpp else 1000)
    assert_openjpeg_agrees(data)
    grok = peer_components("grk_decompress", data, tmp_path, "jp2")
    assert np.abs(np.array(grok) - mscodec.decode_components(data)).max() <= bool(bpp)


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from(["none", "klt", "predict"]), st.integers(0, 4))
def test_tiles_of_any_size(rows, columns, transform, levels):
    """Grok 10 is no judge here: it misreads short tiles at odd origins, OpenJPEG's too."""
    image = IMAGE[:41, :43]
    data = mscodec.encode(image, MSFA, transform=transform, tile_size=(rows, columns), levels=levels)
    assert_same(mscodec.decode(data), image)
    assert_openjpeg_agrees(data)
    lossy = mscodec.encode(
        image, MSFA, transform="subband-klt", tile_size=(rows, columns), levels=levels, psnr=50
    )
    assert mscodec.psnr(image, mscodec.decode(lossy), 12) >= 50
    assert_openjpeg_agrees(lossy)


@pytest.mark.parametrize("bpp", [None, 3])
def test_each_layer_adds_quality(bpp):
    data = mscodec.encode(IMAGE, MSFA, bpp=bpp, layers=5)
    qualities = [mscodec.psnr(IMAGE, mscodec.decode(data, layers=count), 12) for count in range(1, 6)]
    assert qualities[0] > 35 and (np.diff(qualities) > 0.2).all()
    assert_same(mscodec.decode(data, layers=9), mscodec.decode(data))
    assert bpp is None or 0.99 * bpp <= mscodec.info(data).bpp <= bpp


@needs_program("opj_decompress")
def test_openjpeg_agrees_on_fewer_layers_and_levels(tmp_path):
    data = mscodec.encode(IMAGE, MSFA, transform="none", layers=4)
    theirs = peer_components("opj_decompress", data, tmp_path, "jp2", "-l", "2", "-r", "1")
    assert np.array_equal(theirs, mscodec.decode_components(data, layers=2, reduce=1))


@pytest.mark.parametrize(("transform", "bpp"), CASES)
@pytest.mark.parametrize("reduce", [1, 2, 5])
def test_a_reduced_mosaic_is_a_mosaic_of_reduced_planes(transform, bpp, reduce):
    reduced = mscodec.decode(encoded(transform, bpp), reduce=reduce)
    assert reduced.shape == (-(-401 // 2**reduce), -(-803 // 2**reduce)) and reduced.dtype == IMAGE.dtype
    reference = mscodec.decode(
        mscodec.encode(IMAGE, MSFA, transform="none", bpp=bpp and 12, levels=5), reduce=reduce
    )
    assert mscodec.psnr(reference, reduced, 12) > (
        1000 if transform in ("none", "predict", "direct") and not bpp else 42
    )
    if reduce == 1:
        assert mscodec.psnr(IMAGE[1:396:4, 2:798:6], reduced[1:198:2, 2:399:3], 12) > 38


@given(
    st.sampled_from(CASES), st.sampled_from([None, (90, 200)]), st.sampled_from([0, 0, 1, 2, 5]), st.data()
)
def test_a_region_is_a_crop_of_the_whole(case, tile_size, reduce, data):
    top, bottom = sorted(data.draw(st.sets(st.integers(0, 401), min_size=2, max_size=2)))
    left, right = sorted(data.draw(st.sets(st.integers(0, 803), min_size=2, max_size=2)))
    file = encoded(*case, tile_size)
    y0, x0, y1, x1 = (-(-edge // 2**reduce) for edge in (top, left, bottom, right))
    assert_same(
        mscodec.decode(file, region=(top, left, bottom, right), reduce=reduce),
        mscodec.decode(file, reduce=reduce)[y0:y1, x0:x1],
    )


@pytest.mark.parametrize("transform", ["auto", "klt"])
def test_cubes_too_and_regions_as_slices(transform):
    image = cube(150, 300, 4)
    data = mscodec.encode(image, transform=transform)
    assert_same(mscodec.decode(data, region=np.s_[-20:, 250:280]), image[-20:, 250:280])
    assert mscodec.decode(data, reduce=1).shape == (75, 150, 4)


@pytest.mark.parametrize(("transform", "bpp"), [("none", None), ("predict", None), ("subband-klt", 3)])
def test_only_the_needed_blocks_are_decoded(transform, bpp, monkeypatch):
    data = mscodec.encode(frame(1200, 1200, "2x2"), "2x2", transform=transform, bpp=bpp, block_size=32)
    samples = []
    real = tier1.decode_blocks

    def counting(body, chunks, bands, blocks, *rest):
        samples.append(int(np.dot(blocks["width"].astype(int), blocks["height"])))
        return real(body, chunks, bands, blocks, *rest)

    monkeypatch.setattr(tier1, "decode_blocks", counting)
    mscodec.decode(data, region=(10, 10, 60, 60))
    mscodec.decode(data, reduce=2)
    assert samples[0] < 0.12 * 1200**2
    assert samples[1] == (1200**2 if transform == "predict" else 300**2)


@pytest.mark.parametrize(
    ("request_", "complaint"),
    [
        ({"reduce": 20}, "the most for this file is 9"),
        ({"reduce": -1}, "reduce"),
        ({"layers": 0}, "layers"),
        ({"region": (0, 0, 402, 10)}, "outside"),
        ({"region": (5, 5, 5, 10)}, "empty"),
        ({"region": (1, 2)}, "top, left, bottom, right"),
    ],
)
def test_bad_requests_name_their_cause(request_, complaint):
    with pytest.raises(mscodec.InputError, match=complaint):
        mscodec.decode(encoded("none", None), **request_)
