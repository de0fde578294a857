"""`effort="best"`: it keeps every promise of the default, and gives a better picture."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import corpus
import fuzzing
import mscodec
from helpers import assert_openjpeg_agrees, assert_same, cli, cube, frame, needs_data
from mscodec.codec.choosing import rehearsal
from mscodec.codec.fileformat.file import File
from mscodec.codec.fileformat.record import seal, write_record
from mscodec.codec.pipeline.opening import read_transform
from mscodec.codec.transforms.steps.second_look import SecondLook
from mscodec.codec.transforms.steps.shift import Shift
from mscodec.codec.transforms.steps.trellis import Trellis
from mscodec.io import write_image
from mscodec.study import synthetic_cube

SCENE = mscodec.mosaic(synthetic_cube((256, 256)), "dither16")


def steps(data):
    file = File.open(data)
    return {type(step) for step in read_transform(file, file.record).steps}


def quality(image, data):
    return mscodec.psnr(image, mscodec.decode(data), mscodec.info(data).bit_depth)


def both(image, msfa=None, **options):
    return (mscodec.encode(image, msfa, effort=effort, **options) for effort in ("fast", "best"))


@pytest.mark.parametrize(
    "options",
    [{}, {"coder": "ht"}, {"transform": "klt"}, {"transform": "direct"}, {"tile_size": 128}, {"layers": 3}],
    ids=str,
)
def test_a_better_picture_in_a_valid_file(options):
    fast, best = both(SCENE, "dither16", bpp=1.5, **options)
    assert 0.98 * len(fast) < len(best) <= 1.5 * SCENE.size / 8
    assert quality(SCENE, best) > quality(SCENE, fast) + 0.2
    assert (mscodec.info(fast).version, mscodec.info(best).version) == (1, 3)
    assert_openjpeg_agrees(best)


@pytest.mark.parametrize("coder", ["mq", "ht"])
def test_a_smaller_file_at_a_psnr(coder):
    fast, best = both(SCENE, "dither16", psnr=42, coder=coder)
    assert 42 <= quality(SCENE, best) < 42.1 and len(best) < 0.97 * len(fast)


def test_the_trellis_gains_on_noise():
    noise = np.random.default_rng(0).normal(2000, 100, (256, 256)).astype(np.uint16)
    fast, best = both(noise, "2x2", bpp=3, transform="klt", levels=1)
    assert Trellis in steps(best) and quality(noise, best) > quality(noise, fast) + 0.5


@needs_data
def test_the_gain_on_a_real_scene():
    scene = corpus.frame("stuffed_toys")
    fast, best = both(scene.image, scene.msfa, bpp=0.3)
    assert quality(scene.image, best) > quality(scene.image, fast) + 1.2


@settings(max_examples=25)
@given(
    st.integers(1, 90), st.integers(1, 90), st.sampled_from([None, "2x2", "1x3", "5x5"]),
    st.sampled_from([8, 16]), st.sampled_from([{"bpp": 3}, {"ratio": 2}, {"psnr": 35}, {"psnr": 80}]),
    st.sampled_from([{}, {"coder": "ht"}, {"tile_size": 40}, {"transform": "subband-klt"}]),
)  # fmt: skip
def test_it_is_never_worse(rows, columns, msfa, depth, target, options):
    image = frame(rows, columns, msfa or "2x2", depth)
    try:
        fast = mscodec.encode(image, msfa, **target, **options)
    except mscodec.InputError as refusal:
        with pytest.raises(type(refusal)):
            mscodec.encode(image, msfa, effort="best", **target, **options)
        return
    best = mscodec.encode(image, msfa, effort="best", **target, **options)
    if "psnr" in target:
        assert len(best) <= len(fast) and quality(image, best) >= target["psnr"]
    else:
        assert 8 * len(best) <= target.get("bpp", mscodec.info(best).bit_depth / 2) * image.size
        assert quality(image, best) >= quality(image, fast)


def test_a_flat_frame_has_no_error_to_look_for():
    flat = np.full((128, 128), 7, np.uint8)
    assert_same(mscodec.decode(mscodec.encode(flat, "2x2", bpp=1, transform="klt", effort="best")), flat)


@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"coder": "ht"}], ids=str)
def test_lossless_and_bounded_files_do_not_change(options):
    fast, best = both(frame(), "dither16", **options)
    assert best == fast


@pytest.mark.parametrize("options", [{"container": "jpx"}, {"transform": "none"}], ids=str)
def test_other_decoders_are_not_given_trellis_indices(options):
    noise = np.random.default_rng(0).normal(2000, 100, (128, 128)).astype(np.uint16)
    fast, best = both(noise, "2x2", bpp=3, **options)
    assert Trellis not in steps(best) and quality(noise, best) >= quality(noise, fast)


def test_part_2_spends_no_time_on_steps_that_it_cannot_store(monkeypatch):
    monkeypatch.delattr(rehearsal, "fit_second_look")
    assert mscodec.info(mscodec.encode(SCENE, "dither16", bpp=1, container="jpx", effort="best")).version == 1


def test_a_budget_that_only_the_default_fits():
    with pytest.raises(mscodec.BudgetError) as refusal:
        mscodec.encode(SCENE, "dither16", transform="klt", bpp=0.001)
    size = refusal.value.least_bytes
    best = mscodec.encode(SCENE, "dither16", transform="klt", bpp=8 * size / SCENE.size, effort="best")
    assert len(best) <= size and mscodec.decode(best).shape == SCENE.shape


def test_the_callers_levels_are_kept():
    assert mscodec.info(mscodec.encode(SCENE, "dither16", bpp=1, levels=1, effort="best")).levels == 1


@pytest.fixture(scope="module", params=[{"transform": "klt"}, {"tile_size": 700, "levels": 5}], ids=str)
def large(request):
    """Regions of it lie further from its edges than any step reaches."""
    image = mscodec.mosaic(synthetic_cube((1100, 1200), (450, 500, 550, 600)), "2x2")
    image += np.random.default_rng(0).integers(0, 30, image.shape, np.uint16)
    options = {"bpp": 2, "transform": "subband-klt", "effort": "best", **request.param}
    data = mscodec.encode(image, "2x2", threads=3, **options)
    assert steps(data) >= {SecondLook, Trellis} and (Shift in steps(data)) == ("tile_size" in options)
    return image, options, data


def test_a_region_equals_that_part_of_the_whole(large):
    whole = mscodec.decode(data := large[2])
    for top, left in (0, 0), (531, 577), (689, 690), (1070, 1163):
        part = mscodec.decode(data, region=(top, left, top + 30, left + 37))
        assert_same(part, whole[top : top + 30, left : left + 37])


def test_threads_change_nothing(large):
    image, options, data = large
    assert mscodec.encode(image, "2x2", threads=1, **options) == data
    assert_same(mscodec.decode(data, threads=1), mscodec.decode(data, threads=5))


def test_smaller_and_coarser_pictures():
    fast, best = both(SCENE, "dither16", bpp=3, layers=3, levels=3)
    assert steps(best) >= {SecondLook, Trellis}
    assert mscodec.psnr(*(mscodec.decode(data, reduce=1) for data in (fast, best)), 12) > 50
    for options, end in ({"layers": 2}, None), ({"partial": True}, len(best) // 2):
        usual, got = (mscodec.psnr(SCENE, mscodec.decode(data[:end], **options), 12) for data in (fast, best))
        assert got > usual - 1


def forged(data, change):
    """The bare codestream with other steps in its record, and with right checksums."""
    file = File.open(data)
    record = replace(file.record, **change(file.record.parameters))
    stream = fuzzing._with_comments(file, write_record(record))
    end = stream.index(b"\xff\x90\x00\x0a")
    return seal(stream[:end], stream[end:]) + stream[end:]


@pytest.fixture(scope="module")
def looked():
    data = mscodec.encode(
        cube(60, 70, 3), bpp=3, transform=np.eye(3) + np.tri(3) / 3, effort="best", container="j2k"
    )
    assert SecondLook in steps(data)
    return data


@pytest.mark.parametrize("deviation", [0, -1, np.nan, np.inf, 1e-30, 1e30])
def test_a_forged_deviation_is_refused(looked, deviation):
    data = forged(looked, lambda old: {"parameters": old[:-49] + struct.pack(">f", deviation) + old[-45:]})
    with pytest.raises(mscodec.DamagedFileError, match="second look has a deviation"):
        mscodec.decode(data)


@pytest.mark.parametrize("deviation", [2**-20, 2**20])
def test_the_most_extreme_parameters_give_a_picture(looked, deviation):
    data = forged(looked, lambda old: {"parameters": old[:-49] + struct.pack(">f", deviation) + b"\x80" * 45})
    assert mscodec.decode(data).shape == (60, 70, 3)


def test_a_reduced_picture_skips_the_second_look():
    data = mscodec.encode(SCENE, "dither16", bpp=1, levels=2, effort="best", container="j2k")
    blind = forged(data, lambda old: {"parameters": old[:-45] + bytes(45)})
    assert_same(mscodec.decode(data, reduce=1), mscodec.decode(blind, reduce=1))
    assert quality(SCENE, data) > quality(SCENE, blind) + 0.5


def test_a_forged_matrix_that_cannot_be_applied_to_the_hints(looked):
    data = forged(looked, lambda old: {"parameters": old[: -49 - 36] + bytes(36) + old[-49:]})
    with pytest.raises(mscodec.DamagedFileError, match="singular"):
        mscodec.decode(data)


@pytest.mark.parametrize("section", [b"\x80\0\0", b"\x40\0\0" + struct.pack(">f", 1) + bytes(45)])
def test_the_new_steps_need_the_lossy_wavelet_and_version_3(section):
    for target, version, message in ({}, 3, "do not suit the wavelet"), ({"bpp": 2}, 2, "its version lacks"):
        data = mscodec.encode(frame(), transform="direct", container="j2k", **target)
        with pytest.raises(mscodec.DamagedFileError, match=message):
            mscodec.decode(
                forged(data, lambda _, version=version: {"parameters": section, "version": version})
            )


def test_the_plain_decoder_names_the_step():
    with pytest.raises(mscodec.UnsupportedError, match="second look"):
        mscodec.plain.decode(mscodec.encode(SCENE, bpp=1, effort="best"))


def test_an_unknown_effort():
    with pytest.raises(mscodec.InputError, match="effort must be one of fast, best"):
        mscodec.encode(SCENE, effort="most")


def test_the_command_the_trace_and_zarr(here):
    import zarr

    best = mscodec.encode(SCENE, "dither16", bpp=1, effort="best")
    assert mscodec.trace(SCENE, "dither16", bpp=1, effort="best").data == best
    write_image("frame.tif", SCENE)
    for name in ("fast", "best"):
        cli("encode", "frame.tif", f"{name}.jp2", "--msfa", "dither16", "--bpp", 1, "--effort", name)
        assert (SecondLook in steps((here / f"{name}.jp2").read_bytes())) == (name == "best")
    cli("inspect", "best.jp2", "best.html")

    codec = {"name": "mscodec", "configuration": {"msfa": "dither16", "bpp": 1, "effort": "best"}}
    zarr.create_array("store", data=SCENE, chunks=SCENE.shape, compressors=None, serializer=codec)
    assert SecondLook in steps((here / "store/c/0/0").read_bytes()[4:])
    assert mscodec.psnr(SCENE, zarr.open_array("store")[...], 12) > quality(SCENE, best) - 0.2
