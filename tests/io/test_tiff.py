"""The TIFF reader and rebuilder, judged by tifffile, Pillow and the files' own bytes."""

import contextlib
import pickle
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from helpers import AWKWARD, needs_classic_zlib
from mscodec import MSFA
from mscodec.codestream.limits import Limits
from mscodec.errors import DamagedFileError, InputError, LimitError, MscodecError
from mscodec.io import files
from mscodec.io.formats.tiff import reader as tiff
from mscodec.io.formats.tiff.pages import _StartingAt
from mscodec.io.source import NoImageError, ReadOptions
from mscodec.support.binary import pack_numbers


def noise(*shape, dtype="u2", peak=100):
    return np.random.default_rng(sum(shape)).integers(0, peak, shape).astype(dtype)


def scan(path, pages="frames"):
    return tiff.scan(path, ReadOptions(pages=pages))


def arrays(source):
    return [pickle.loads(pickle.dumps(frame)).read().array for frame in source.frames]


def rebuilt(path, given=None, pages="frames"):
    source, target = scan(path, pages), path.with_name("rebuilt.tif")
    tiff.rebuild(
        source.parts[0].skeleton(), iter(arrays(source) if given is None else given), target, Limits()
    )
    return target


def tags(path):
    with tifffile.TiffFile(path) as file:
        moving = (273, 279, 324, 325)
        return [
            {tag.code: repr(tag.value) for tag in page.tags if tag.code not in moving} for page in file.pages
        ]


def overwrite(path, name, value, page=0, **options):
    with tifffile.TiffFile(path, mode="r+") as file:
        file.pages[page].tags[name].overwrite(value, **options)


def one_strip(path, shape, bits, data, compression=1, count_type=4):
    entries = [(256, 4, shape[1]), (257, 4, shape[0]), (258, 4, bits), (259, 4, compression), (262, 4, 1)]
    entries += [(273, 4, 8), (279, count_type, len(data))]
    ifd = struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", c, t, 1, v) for c, t, v in entries)
    path.write_bytes(b"II*\0" + struct.pack("<I", 8 + len(data)) + data + ifd + bytes(4))
    return path


@st.composite
def layouts(draw, compressions):
    """Pages as (page, row, column, sample), what they are, and how tifffile is to write them."""
    count, samples = draw(st.integers(1, 3)), draw(st.sampled_from([1, 1, 2, 3, 5]))
    dtype = draw(st.sampled_from(["u1", "u2", "i2", "u4", "f4"]))
    pages = noise(count, draw(st.integers(2, 40)), draw(st.integers(2, 40)), samples, dtype=dtype)
    options = {
        "byteorder": draw(st.sampled_from("<>")),
        "bigtiff": draw(st.booleans()),
        "compression": draw(st.sampled_from(compressions)),
        "planarconfig": draw(st.sampled_from(["contig", "separate"])) if samples > 1 else None,
        "photometric": "minisblack",
        "description": draw(st.text("abc", max_size=9)),
        **draw(st.sampled_from([{}, {"rowsperstrip": 1}, {"rowsperstrip": 7}, {"tile": (16, 32)}])),
    }
    options["predictor"] = bool(options["compression"]) and draw(st.booleans())
    return pages, draw(st.sampled_from(["frames", "bands"])) if samples == 1 else "frames", options


def write(path, pages, meaning, options):
    """Returns the arrays that it should be read as."""
    stored = np.moveaxis(pages, 3, 1) if options["planarconfig"] == "separate" else pages
    tifffile.imwrite(path, stored if pages.shape[3] > 1 else stored[..., 0], metadata=None, **options)
    return [np.dstack(pages)] if meaning == "bands" else list(pages)


@given(layouts([None]))
def test_runs_say_where_every_sample_lies(tmp_path, layout):
    path = tmp_path / "a.tif"
    expected = write(path, *layout)
    source, data = scan(path, layout[1]), path.read_bytes()
    for frame, array, wanted in zip(source.frames, arrays(source), expected, strict=True):
        assert np.array_equal(np.atleast_3d(array), wanted) and array.dtype == wanted.dtype
        covered = np.zeros(wanted.shape, int)
        for run in frame.runs:
            box = tuple(slice(start, start + size) for start, size in zip(run.corner, run.shape, strict=True))
            assert np.array_equal(
                np.ndarray(run.shape, run.sample, data, run.offset, run.strides), wanted[box]
            )
            covered[box] += 1
        assert (covered == 1).all()
        assert "tile" in layout[2] or len(frame.runs) <= wanted.shape[2]


@given(layouts(["lzw", "zlib", "packbits", "zstd", "lzma"]))
def test_compressed_pixels_come_back(tmp_path, layout):
    path = tmp_path / "a.tif"
    expected = write(path, *layout)
    again = rebuilt(path, pages=layout[1])
    assert np.array_equal(tifffile.imread(again), tifffile.imread(path)) and tags(again) == tags(path)
    if layout[2]["compression"] in ("zstd", "lzma"):
        assert again.read_bytes() == path.read_bytes()

    # Other pixels, as from a lossy file, that no longer fit where the old ones were.
    others = noise(*layout[0].shape, dtype=layout[0].dtype, peak=256)
    expected = write(tmp_path / "b.tif", others, *layout[1:])
    again = rebuilt(path, expected, layout[1])
    assert np.array_equal(tifffile.imread(again), tifffile.imread(tmp_path / "b.tif"))
    assert tags(again) == tags(path)


@pytest.mark.parametrize(
    "compression",
    ["tiff_lzw", pytest.param("tiff_adobe_deflate", marks=needs_classic_zlib), "packbits", "lzw", "zlib"],
)
def test_usual_writers_come_back_byte_for_byte(here, compression):
    array = noise(300, 400, dtype="u1", peak=9)
    if compression in ("lzw", "zlib"):
        tifffile.imwrite("a.tif", array, compression=compression)
    else:
        PIL.Image.fromarray(array).save("a.tif", compression=compression)
    assert rebuilt(here / "a.tif").read_bytes() == (here / "a.tif").read_bytes()


def test_plain_and_compressed_pages_and_a_thumbnail(here):
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(noise(9, 8), compression="zstd")
        writer.write(noise(3, 3), subfiletype=1, compression="lzw")
        writer.write(np.dstack([noise(9, 7)] * 3), photometric="rgb", rowsperstrip=2)
    source = scan(here / "a.tif")
    assert [(frame.page, frame.read().array.shape) for frame in source.frames] == [(0, (9, 8)), (2, (9, 7))]
    assert rebuilt(here / "a.tif").read_bytes() == (here / "a.tif").read_bytes()


def test_bands_saved_as_grey_colour(here):
    bands = noise(2, 5, 6, 1)
    tifffile.imwrite("a.tif", bands.repeat(3, axis=3), photometric="rgb")
    assert np.array_equal(arrays(scan(here / "a.tif", "bands")), [np.dstack(bands)])
    assert rebuilt(here / "a.tif", pages="bands").read_bytes() == (here / "a.tif").read_bytes()


@pytest.mark.parametrize("bits", [1, 2, 4, 10, 12, 14])
def test_odd_depths(here, bits):
    array = noise(5, 7, peak=1 << bits)
    rows = ["".join(f"{value:0{bits}b}" for value in row) + "0" * (-7 * bits % 8) for row in array]
    data = b"".join(int(row, 2).to_bytes(len(row) // 8, "big") for row in rows)
    path = one_strip(here / "a.tif", array.shape, bits, data)
    (frame,) = scan(path).frames
    assert np.array_equal(frame.read().array, array) and np.array_equal(tifffile.imread(path), array)
    if bits > 8:
        assert (frame.runs[0].sample, frame.read().bit_depth) == (f"bits{bits}", bits)
    else:
        assert rebuilt(path).read_bytes() == path.read_bytes()


def test_a_count_that_outgrows_its_type(here):
    path = one_strip(here / "a.tif", (300, 300), 8, zlib.compress(bytes(90000)), 8, count_type=3)
    array = noise(300, 300, dtype="u1", peak=256)
    with PIL.Image.open(rebuilt(path, [array])) as image:
        assert np.array_equal(image, array)


def test_tags_that_cannot_be_trusted(here):
    path = one_strip(here / "a.tif", (2, 2), 8, zlib.compress(b"abcd"), 8, count_type=1)
    assert "list of strips" in scan(path).unrestorable
    path.write_bytes(path.read_bytes().replace(struct.pack("<HH", 259, 4), struct.pack("<HH", 259, 99)))
    with pytest.raises(InputError, match="tags are damaged"):  # and not read as if uncompressed
        scan(path)


def test_only_lossless_jpeg_is_rebuilt(here):
    array = noise(20, 30, peak=4096)
    path = one_strip(here / "a.tif", array.shape, 12, imagecodecs.ljpeg_encode(array, bitspersample=12), 7)
    assert np.array_equal(tifffile.imread(rebuilt(path)), array)
    tifffile.imwrite(path, noise(16, 16, dtype="u1"), compression="jpeg")
    assert "lossy JPEG" in scan(path).unrestorable


@pytest.mark.parametrize(
    ("name", "count"),
    [("cut_imagej", "7 of 10 frames"), ("cut_stack", "7 of 10 frames"), ("cut_lzw", "5 frames")],
)
def test_a_cut_stack_gives_its_whole_frames_quietly(name, count, caplog):
    source = scan(AWKWARD / f"{name}.tif")
    assert f"cut short: {count} are whole" in source.fault
    assert len(arrays(source)) == int(count[0]) and not caplog.records


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"compression": "zlib"}, {"ome": True}], ids=str)
def test_no_cut_gives_a_wrong_frame_or_hides_a_lost_one(here, options):
    stack = noise(5, 6, 7)
    tifffile.imwrite("a.tif", stack, rowsperstrip=2, **options)
    data = (here / "a.tif").read_bytes()
    for length in range(0, len(data), 7):
        (here / "a.tif").write_bytes(data[:length])
        with contextlib.suppress(InputError):
            source = files.scan(here / "a.tif", ReadOptions(pages="frames"))
            assert len(source.frames) == 5 or "cut short" in source.fault
            assert np.array_equal(arrays(source), stack[: len(source.frames)])


def test_a_missing_tile_loses_only_its_page(here):
    tifffile.imwrite("a.tif", noise(2, 16, 32), tile=(16, 16), compression="zlib")
    overwrite("a.tif", "TileByteCounts", (9, 0))
    source = scan(here / "a.tif")
    assert source.fault == "a page lacks 1 of its 2 tiles: 1 of 2 frames are whole"
    assert [frame.page for frame in source.frames] == [1]


def test_declared_counts_and_circles_are_not_believed(here):
    tifffile.imwrite("a.tif", noise(8, 8), description="ImageJ=1.5\nimages=4000000\n", metadata=None)
    assert scan(here / "a.tif").fault == "it is cut short: 1 of 4000000 frames are whole"
    data = one_strip(here / "a.tif", (2, 2), 8, b"abcd").read_bytes()
    (here / "a.tif").write_bytes(data[:-4] + data[4:8])
    assert "circle" in scan(here / "a.tif").fault


def test_thumbnails_masks_and_neighbours_are_not_the_image():
    assert np.array_equal(
        arrays(scan(AWKWARD / "preview_first.tif")), [np.load(AWKWARD / "expected.npz")["frame12"]]
    )
    assert [frame.page for frame in scan(AWKWARD / "internal_mask.tif").frames] == [None]
    for number in range(3):
        source = scan(AWKWARD / f"ome_channels/C{number}.ome.tif", None)
        (array,) = arrays(source)
        assert array.ndim == 2 and round(array.mean() / 1000) == number + 1 and not source.fault


def test_frames_behind_one_ifd():
    path = AWKWARD / "imagej_one_ifd.tif"
    assert np.array_equal(arrays(scan(path, None)), tifffile.imread(path))


@pytest.mark.parametrize("kind", [{}, {"imagej": True}, {"ome": True}], ids=str)
def test_the_file_may_say_what_its_pages_are(here, kind):
    path = here / "a.tif"
    for axes, frames in (("CYX", 1), ("TYX", 5)):
        tifffile.imwrite(path, noise(5, 6, 7), metadata={"axes": axes}, **kind)
        assert len(scan(path, None).frames) == frames
        assert len(tiff.scan(path, ReadOptions(mosaic=True)).frames) == 5
    tifffile.imwrite(path, noise(5, 6, 7), metadata={"axes": "ZYX"}, **kind)
    with pytest.raises(InputError, match="--pages"):
        scan(path, None)


def test_a_frame_of_a_long_stack_costs_only_its_own_bytes(here, monkeypatch):
    tifffile.imwrite("a.tif", noise(300, 8, 8), compression="zlib", description="x" * 99999, metadata=None)
    source, sizes, read = scan(here / "a.tif"), [], _StartingAt.read
    monkeypatch.setattr(_StartingAt, "read", lambda file, size: sizes.append(size) or read(file, size))
    assert np.array_equal(source.frames[-1].read().array, noise(300, 8, 8)[-1])
    assert 0 < sum(sizes) < 1000


def test_dng(here):
    cfa = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (2, 1, 1, 0)),
        (50829, "H", 4, (1, 2, 8, 8)),
        (50717, "H", 1, 4095),
    ]
    with tifffile.TiffWriter("a.dng") as writer:
        writer.write(
            noise(4, 4, 3, dtype="u1"), subfiletype=1, subifds=1, extratags=[(50706, "B", 4, b"\1\4\0\0")]
        )
        writer.write(noise(8, 8), photometric="cfa", extratags=cfa)
    image = scan(here / "a.dng").frames[0].read()
    assert np.array_equal(image.array, noise(8, 8)) and image.bit_depth == 12
    assert image.msfa == MSFA.load("bayer-bggr").replace(offset=(1, 0))
    tifffile.imwrite(
        "a.dng", noise(4, 4, 3, dtype="u1"), subfiletype=1, extratags=[(50706, "B", 4, b"\1\4\0\0")]
    )
    with pytest.raises(NoImageError):
        scan(here / "a.dng")


def test_metadata_for_the_decoder():
    def metadata(name):
        return scan(AWKWARD / f"{name}.tif").frames[0].read().metadata

    for name in ("rgb", "miniswhite", "palette"):
        assert metadata(name)["photometric"] == name
    with tifffile.TiffFile(AWKWARD / "palette.tif") as file:
        assert metadata("palette")["palette"] == file.pages[0].colormap.tolist()
    with tifffile.TiffFile(AWKWARD / "geotiff_nodata.tif") as file:
        assert metadata("geotiff_nodata")["nodata"] == float(file.pages[0].tags[42113].value)
    assert not metadata("mixed/dark")


@pytest.mark.parametrize(("shape", "rows"), [((1, 40, 50), 40), ((1, 900, 50), 1), ((300, 8, 50), 8)])
def test_a_skeleton_costs_little_more_than_the_other_bytes(here, shape, rows):
    tifffile.imwrite("a.tif", noise(*shape), compression="lzw", rowsperstrip=rows)
    data = np.fromfile("a.tif", np.uint8)
    is_other = np.ones(len(data), bool)
    with tifffile.TiffFile("a.tif") as file:
        for page in file.pages:
            for offset, count in zip(page.dataoffsets, page.databytecounts, strict=True):
                is_other[offset : offset + count] = False
    skeleton = scan(here / "a.tif").parts[0].skeleton()
    assert len(zlib.compress(skeleton)) <= len(zlib.compress(data[is_other])) + 40
    with pytest.raises(LimitError):
        tiff.rebuild(skeleton, iter(noise(*shape)), here / "b.tif", Limits(samples=99))


@pytest.mark.parametrize("options", [{"rowsperstrip": 3}, {"tile": (16, 16), "bigtiff": True}], ids=str)
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_damage_gives_only_our_errors(here, options, compression):
    stack, path, rng = noise(2, 6, 20), here / "a.tif", np.random.default_rng(0)

    def damaged(data, reach):
        data = bytearray(data)
        for place in rng.integers(0, reach, 2):
            data[place] = rng.choice([0, 1, 2, 3, 5, 8, 16, 127, 255])
        return bytes(data)

    tifffile.imwrite(path, stack, compression=compression, **options)
    data, part = path.read_bytes(), scan(path).parts[0]
    skeleton = part.skeleton() if compression else b"\0"
    for _ in range(250):
        path.write_bytes(damaged(data, 400))
        with contextlib.suppress(MscodecError):
            assert (
                sum(array.size for array in arrays(files.scan(path, ReadOptions(pages="frames")))) < 1 << 27
            )
        for reach in (60, len(skeleton)):
            with contextlib.suppress(MscodecError):
                tiff.rebuild(
                    damaged(skeleton, min(reach, len(skeleton))), iter(stack), here / "b.tif", Limits()
                )
                assert (here / "b.tif").stat().st_size < 20000


@pytest.mark.parametrize("number", [1 << 62, -(1 << 62) - 1])
def test_a_skeleton_with_a_number_that_no_file_could_need_is_refused(number):
    with pytest.raises(DamagedFileError, match="a number is too large"):
        tiff.version_of(pack_numbers(1, number))
