"""Other programs' files: ISO/IEC 15444-4, the standard's example, and whatever the peers can write."""

import json
import struct
import subprocess

import imagecodecs
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import annex_j
import corpus
import mscodec
from helpers import (
    DATA,
    NO_DATA,
    assert_same,
    cube,
    frame,
    needs_data,
    needs_program,
    peer_components,
    read_pgx,
)

TOLERANCES = {
    f"{folder}/{name}": allowed
    for folder in (("conformance", "conformance-ht") if corpus.available() else ())
    for name, allowed in json.loads((DATA / folder / "tolerances.json").read_text()).items()
}


def test_the_standards_codestream():
    assert mscodec.decode(annex_j.CODESTREAM).ravel().tolist() == annex_j.SAMPLES


@pytest.mark.parametrize("name", list(TOLERANCES) or NO_DATA)
def test_class_1_tolerances(name):
    data = (DATA / name).read_bytes()
    components = mscodec.decode_components(data, reduce=TOLERANCES[name]["reduce"])
    for allowed in TOLERANCES[name]["components"]:
        folder = "conformance-ht" if allowed["reference"].startswith("hifi") else "conformance"
        error = components[allowed["index"]] - read_pgx(DATA / folder / allowed["reference"])
        assert np.abs(error).max() <= allowed["peak"] and np.mean(error**2) <= allowed["mse"]


@pytest.mark.parametrize("name", list(TOLERANCES) or NO_DATA)
def test_regions_of_conformance_streams(name):
    data = (DATA / name).read_bytes()
    whole = mscodec.decode(data)
    assert whole.shape == mscodec.info(data).shape
    region = tuple(slice(size // 3, size // 2 + 1) for size in whole.shape[:2])
    assert_same(mscodec.decode(data, region=region), whole[region])


@needs_data
@pytest.mark.parametrize("number", range(1, 10))
def test_jp2_files(number):
    data = (DATA / "conformance" / f"file{number}.jp2").read_bytes()
    image, info, components = mscodec.decode(data), mscodec.info(data), mscodec.decode_components(data)
    assert (image.shape, image.dtype) == (info.shape, info.dtype)
    assert info.colour_space == {1: "sRGB", 2: "sYCC", 3: "sYCC", 4: "grey", 6: "grey", 9: "sRGB"}.get(
        number, "ICC profile"
    )
    if number == 2:  # its channel definitions reverse the components
        assert_same(image, np.dstack(components[::-1]))
    elif number == 3:  # its chroma is subsampled
        assert_same(image[1::2, 1::2, 1], components[1])
    elif number in (1, 4, 6, 9):  # 9 has a palette; OpenJPEG would convert the others' colours
        assert_same(image, imagecodecs.jpeg2k_decode(data))
    else:
        assert_same(image, np.dstack(components).squeeze())


@st.composite
def opj_options(draw):
    def pair(low, high):
        return f"{draw(st.integers(low, high))},{draw(st.integers(low, high))}"

    resolutions = draw(st.integers(1, 4))
    optional = [
        ["-I"],
        ["-SOP"],
        ["-EPH"],
        ["-PLT"],
        ["-TLM"],
        ["-M", str(draw(st.integers(1, 63)))],
        ["-b", draw(st.sampled_from(["4,4", "8,32", "32,16", "256,4"]))],
        ["-c", draw(st.sampled_from(["[32,32]", "[64,16],[16,16]", "[16,16]"]))],
        ["-t", pair(17, 60)],
        ["-d", pair(0, 13)],
        ["-r", draw(st.sampled_from(["30,10,1", "6", "20,5"]))],
        ["-TP", draw(st.sampled_from("RLC"))],
        ["-mct", "0"],
        ["-ROI", f"c=0,U={draw(st.integers(1, 6))}"],
    ]
    chosen = [word for option in optional if draw(st.booleans()) for word in option]
    return [
        "-n",
        str(resolutions),
        "-p",
        draw(st.sampled_from(["LRCP", "RLCP", "RPCL", "PCRL", "CPRL"])),
        *chosen,
    ]


@needs_program("opj_compress")
@given(
    opj_options(),
    st.integers(20, 90),
    st.integers(20, 90),
    st.integers(1, 4),
    st.integers(2, 14),
    st.booleans(),
)
@settings(max_examples=250)
def test_random_openjpeg_streams(tmp_path, options, rows, columns, count, depth, signed):
    assume(not rows & columns & count & depth)  # 2.5.0 refuses such raw input
    planes = cube(rows, columns, count, depth).transpose(2, 0, 1).astype(int) - signed * 2 ** (depth - 1)
    planes.astype("i1" if depth <= 8 else "<i2").tofile(tmp_path / "in.rawl")
    layout = f"{columns},{rows},{count},{depth},{'s' if signed else 'u'}"
    command = ["opj_compress", "-i", tmp_path / "in.rawl", "-o", tmp_path / "out.j2k", "-F", layout, *options]
    assume(subprocess.run(command, capture_output=True).returncode == 0)
    data = (tmp_path / "out.j2k").read_bytes()
    theirs = peer_components("opj_decompress", data, tmp_path, "j2k")
    # It cannot read a few of its own streams: some fail, and a region of interest misplaces its bypass.
    assume(theirs is not None)
    if "-TP" in options:  # and some that it divides into tile-parts come back as other pixels
        assume(np.array_equal(theirs, planes))
    if "-ROI" in options and "-M" in options and int(options[options.index("-M") + 1]) & 1:
        assume("-I" not in options and "-r" not in options)
        theirs = planes
    assert np.abs(np.array(mscodec.decode_components(data)) - theirs).max() <= ("-I" in options)


@st.composite
def ojph_options(draw):
    def pair(low, high):
        return f"{{{draw(st.integers(low, high))},{draw(st.integers(low, high))}}}"

    optional = [
        ["-block_size", draw(st.sampled_from(["{4,4}", "{8,32}", "{32,16}", "{1024,4}", "{4,1024}"]))],
        ["-precincts", draw(st.sampled_from(["{32,32}", "{16,16},{64,16}", "{16,16}"]))],
        ["-tile_size", pair(17, 60)],
        ["-image_offset", pair(0, 13)],
    ]
    wavelet = draw(st.sampled_from([["-reversible", "true"], ["-qstep", "0.1"], ["-qstep", "0.001"]]))
    order = draw(st.sampled_from(["LRCP", "RLCP", "RPCL", "PCRL", "CPRL"]))
    chosen = [word for option in optional if draw(st.booleans()) for word in option]
    return ["-num_decomps", str(draw(st.integers(0, 4))), "-prog_order", order, *wavelet, *chosen]


@needs_program("ojph_compress")
@given(
    ojph_options(), st.integers(20, 150), st.integers(20, 150), st.sampled_from([1, 3]), st.integers(2, 16)
)
@settings(max_examples=150)
def test_random_openjph_streams(tmp_path, options, rows, columns, count, depth):
    image, source = cube(rows, columns, count, depth), tmp_path / ("in.pgm" if count == 1 else "in.ppm")
    header = f"P{5 if count == 1 else 6}\n{columns} {rows}\n{2**depth - 1}\n"
    source.write_bytes(header.encode() + image.astype(image.dtype.newbyteorder(">")).tobytes())
    command = ["ojph_compress", "-i", source, "-o", tmp_path / "out.j2c", *options]
    assume(subprocess.run(command, capture_output=True).returncode == 0)
    data = (tmp_path / "out.j2c").read_bytes()
    ours = np.dstack(mscodec.decode_components(data))
    if "-reversible" in options:
        assert np.array_equal(ours, image)
    else:
        theirs = peer_components("opj_decompress", data, tmp_path, "j2k")
        assume(theirs is not None)
        rounding = 1 if depth <= 12 else 1 + 2 ** (depth - 14)  # of OpenJPEG's float constants
        assert np.abs(ours - np.dstack(theirs)).max() <= rounding


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize("threads", [1, 3])
def test_openjph_through_imagecodecs(depth, threads):
    image = cube(400, 410, 3, depth)
    data = imagecodecs.htj2k_encode(image, reversible=True)
    assert mscodec.info(data).coder == "ht"
    assert_same(mscodec.decode(data, threads=threads), image)
    lossy = imagecodecs.htj2k_encode(image[..., 0] >> depth - 8, reversible=False, level=0.01)
    assert np.abs(mscodec.decode(lossy).astype(int) - imagecodecs.htj2k_decode(lossy)).max() <= 1


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("FF5100290000", "FF5100298004", "trellis"),
        ("FF5100290000", "FF5100298020", "arbitrary decomposition"),
        ("FF52000C", "FF7600040000FF52000C", "non-linear"),
        ("FF52000C", "FF7900040000FF52000C", "wavelet kernels"),
        ("04040001FF90", "04048001FF90", "code-block style 0x80"),
        ("FF52000C", "FF500008000100000000FF52000C", "needs Part 16"),
        ("0C0000000100", "0C0000000104", "across components"),
    ],
)
def test_part_2_features_are_refused_by_name(old, new, name):
    with pytest.raises(mscodec.UnsupportedError, match=name):
        mscodec.decode(annex_j.CODESTREAM.replace(bytes.fromhex(old), bytes.fromhex(new)))


def test_a_last_tile_part_and_box_may_run_to_the_end():
    data = bytearray(imagecodecs.jpeg2k_encode(frame()))
    struct.pack_into(">I", data, data.index(b"jp2c") - 4, 0)
    struct.pack_into(">I", data, data.index(b"\xff\x90\x00\x0a") + 6, 0)
    assert_same(mscodec.decode(data), frame())
