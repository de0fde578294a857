"""`encode` with the HT coder, judged by OpenJPH and OpenJPEG."""

import subprocess

import imagecodecs
import numpy as np
import pytest

import corpus
import mscodec
from helpers import (
    assert_openjpeg_agrees,
    assert_same,
    cube,
    frame,
    needs_data,
    needs_program,
    peer_components,
    run_python,
)
from mscodec import InputError
from mscodec.codec.fileformat.file import File

LOSSY = ["auto", "direct", "none", "klt", "fixed", "subband-klt"]
IMAGE = frame(256, 256)


def encode(image=IMAGE, msfa="dither16", **options):
    return mscodec.encode(image, msfa, coder="ht", **options)


def assert_peers_agree(data):
    assert_openjpeg_agrees(data)
    ours, info = np.array(mscodec.decode_components(data)).astype(np.int64), mscodec.info(data)
    theirs = imagecodecs.htj2k_decode(data[data.index(b"\xff\x4f\xff\x51") :], planar=True)
    if theirs.dtype == np.uint32:  # OpenJPH does not clip deep components to their range
        theirs = np.clip(theirs.view(np.int32), 0, 2 ** File.open(data).header.size.components[0].depth - 1)
    rounding = 1 + 2 ** max(info.bit_depth - 14, 0)
    assert np.abs(ours - theirs.reshape(ours.shape)).max() <= (0 if info.lossless else rounding)


@pytest.mark.parametrize("transform", [*LOSSY, "predict"])
@pytest.mark.parametrize("depth", [8, 12, 16])
def test_lossless(transform, depth):
    image = frame(131, 203, depth=depth)
    assert_same(mscodec.decode(data := encode(image, transform=transform)), image)
    assert_peers_agree(data)


@pytest.mark.parametrize(
    "options",
    [
        {"block_size": 4},
        {"block_size": (4, 1024), "levels": 0},
        {"block_size": (1024, 4)},
        {"precinct_size": 16, "progression": "RPCL"},
        {"tile_size": 100, "levels": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("target", [{}, {"bpp": 4}], ids=str)
def test_coding_options(options, target):
    data = encode(transform="none", **options, **target)
    assert mscodec.psnr(IMAGE, mscodec.decode(data), 12) > (35 if target else 200)
    assert_peers_agree(data)


@pytest.mark.parametrize("transform", ["none", "klt", "subband-klt", "predict"])
@pytest.mark.parametrize("cell", [1, 4, 32])
def test_the_worst_16_bit_images(transform, cell):
    image = ((np.indices((200, 200)) // cell).sum(axis=0) % 2 * 65535).astype(np.uint16)
    assert_same(mscodec.decode(data := encode(image, transform=transform)), image)
    assert_peers_agree(data)
    if transform != "predict":
        assert mscodec.psnr(image, mscodec.decode(encode(image, transform=transform, psnr=80)), 16) >= 80


def test_the_finest_steps():
    image = cube(64, 64, 3, 16)
    data = encode(image, None, transform="none", bpp=1000)
    assert_same(mscodec.decode(data), image)
    assert_peers_agree(data)


@pytest.mark.parametrize("transform", LOSSY)
def test_targets_are_met_closely(transform):
    assert_peers_agree(data := encode(transform=transform, bpp=1))
    assert 0.99 * 8192 <= len(data) <= 8192
    assert 0.99 * 12288 <= len(encode(transform=transform, ratio=8)) <= 12288
    assert 50 <= mscodec.psnr(IMAGE, mscodec.decode(encode(transform=transform, psnr=50)), 12) <= 50.1


AWKWARD_IMAGES = {
    "small": cube(32, 32, 1, 8)[:, :, 0],
    "two values": np.random.default_rng(0).integers(100, 102, (128, 128)),
    "board": np.indices((128, 128)).sum(axis=0) % 2 * 40 + 50,
    "flat": np.full((512, 512), 77),
}


@pytest.mark.parametrize(
    ("name", "least"), [("small", 400), ("two values", 900), ("board", 900), ("flat", 350)]
)
def test_budgets_are_filled_where_the_size_jumps(name, least):
    image = AWKWARD_IMAGES[name]
    for budget in range(least, least + 450, 50):
        assert (
            0.99 * budget <= len(encode(image, None, transform="none", bpp=8 * budget / image.size)) <= budget
        )


@pytest.mark.parametrize("name", ["small", "two values"])
@pytest.mark.parametrize("psnr", [52, 54, 58])
def test_psnr_is_met_where_the_error_jumps(name, psnr):
    image = AWKWARD_IMAGES[name]
    data = encode(image, None, transform="none", psnr=psnr, levels=0)
    assert psnr <= mscodec.psnr(image, mscodec.decode(data), 8) <= psnr + 0.1


@pytest.mark.parametrize("target", [{}, {"bpp": 1}, {"psnr": 45}], ids=str)
def test_bytes_do_not_depend_on_threads(target):
    image = frame(520, 530)
    assert len({encode(image, threads=threads, **target) for threads in (1, 2, 5)}) == 1


def test_the_coder_and_the_container_bring_each_other():
    assert encode() == encode(container="jph") == mscodec.encode(IMAGE, "dither16", container="jph")
    for container, written in (("jp2", "jph"), ("j2k", "j2k")):
        info = mscodec.info(encode(container=container))
        assert (info.coder, info.container, info.version) == ("ht", written, 1)
    assert mscodec.encode(IMAGE, coder="mq") == mscodec.encode(IMAGE)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"coder": "fast"}, "coder must be one of mq, ht"),
        ({"coder": "ht", "layers": 2}, "quality layers"),
        ({"container": "jph", "layers": 2}, "quality layers"),
        ({"coder": "ht", "container": "jpx", "bpp": 1}, "'jpx' is for coder 'mq'"),
        ({"coder": "mq", "container": "jph"}, "'jph' is for coder 'ht'"),
    ],
)
def test_what_ht_cannot_do_is_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        mscodec.encode(IMAGE, **options)


def test_the_mq_kernels_are_not_compiled():
    result = run_python(
        "import numpy as np, mscodec\n"
        "from mscodec.ebcot.mq import block_decoder, block_encoder\n"
        "image = np.random.default_rng(0).integers(0, 256, (128, 128))\n"
        "for target in ({}, {'bpp': 2}, {'psnr': 30}):\n"
        "    mscodec.encode(image, '2x2', coder='ht', **target)\n"
        "print(block_encoder._encode.signatures, block_decoder._decode.signatures)"
    )
    assert result.stdout.strip() == "[] []", result.stderr


@needs_program("opj_decompress")
@needs_program("ojph_expand")
def test_the_command_line_decoders(tmp_path):
    data = encode(transform="none")
    assert np.array_equal(
        peer_components("opj_decompress", data, tmp_path, "jph"), mscodec.decode_components(data)
    )
    (tmp_path / "a.jph").write_bytes(encode(msfa=None, transform="none"))
    subprocess.run(
        ["ojph_expand", "-i", "a.jph", "-o", "a.pgm"], cwd=tmp_path, check=True, capture_output=True
    )
    theirs = np.frombuffer((tmp_path / "a.pgm").read_bytes()[-2 * IMAGE.size :], ">u2")
    assert np.array_equal(theirs, mscodec.decode_components((tmp_path / "a.jph").read_bytes())[0].ravel())


@needs_data
@pytest.mark.parametrize(
    "name", ["imec5x5_a.png", "silios3x3_a.png", "swir3x3_dark.raw", "chart_and_stuffed_toy"]
)
def test_real_frames_are_close_to_mq(name):
    _, _, image, msfa, depth = corpus.frame(name)
    mq, ht = (mscodec.encode(image, msfa, bit_depth=depth, bpp=1, coder=coder) for coder in ("mq", "ht"))
    assert 0.99 <= mscodec.info(ht).bpp <= 1
    assert (
        mscodec.psnr(image, mscodec.decode(ht), depth) > mscodec.psnr(image, mscodec.decode(mq), depth) - 0.6
    )
    assert_peers_agree(ht)
