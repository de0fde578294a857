"""`decode` as a converter; and what the commands do when their surroundings fail."""

import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import PIL.Image
import pytest
import tifffile

import mscodec
from helpers import AWKWARD, assert_same, cli, cube, frame, needs_links
from mscodec.archive.converter import Converter
from mscodec.cli import main
from mscodec.io import Image, read_image
from mscodec.io.writers import contents_for, png, tags, write_files
from mscodec.io.writers.window import Window


def coded(name, msfa=None):
    """With the reader's metadata, but without the source's other bytes."""
    image = read_image(AWKWARD / name)
    return mscodec.encode(image.array, msfa, metadata=image.metadata or None)


def archived(source, folder):
    cli("encode", AWKWARD / source, folder / "archived.jp2", "--msfa", "none")
    return (folder / "archived.jp2").read_bytes()


def convert(data, target, method=None, picture=False, **request):
    """Writes the files, and returns the notes."""
    converter = pickle.loads(pickle.dumps(Converter(request, method, None, picture)))
    converted = converter.files(data, target, 1)
    assert converter.files(data, target, 2) == converted
    assert not target.exists()
    write_files(converted.contents, overwrite=False)
    return "\n".join(converted.notes)


def look(path):
    with PIL.Image.open(path) as picture:
        return np.array(picture.convert("RGB"))


def tags_of(path):
    with tifffile.TiffFile(path) as file:
        return {tag.code: tag.value for tag in file.pages[0].tags}


@pytest.mark.parametrize("name", ["rgb.tif", "miniswhite.tif", "palette.tif", "rgb.jp2"])
@pytest.mark.parametrize(("target", "picture"), [("a.tif", False), ("a.png", False), ("a.png", True)])
def test_pictures_look_the_same(tmp_path, name, target, picture):
    data = (AWKWARD / name).read_bytes() if name.endswith("jp2") else coded(name)
    convert(data, tmp_path / target, picture=picture)
    assert_same(look(tmp_path / target), look(AWKWARD / name))


def test_a_reduced_palette_image_has_the_sources_colours(tmp_path):
    convert(coded("palette.tif"), tmp_path / "a.tif", reduce=1, region=(3, 4, 20, 21))
    assert_same(look(tmp_path / "a.tif"), look(AWKWARD / "palette.tif")[4:20:2, 4:21:2])


def test_a_pngs_band_order_is_stated(tmp_path):
    notes = convert(coded("envi_three_bands.hdr"), tmp_path / "a.png")
    assert "red, green and blue are band 3 (790 nm), band 2 (660 nm), band 1 (550 nm)" in notes


@pytest.mark.parametrize("target", ["a.tif", "a.npy", "a.raw"])
def test_what_a_format_cannot_hold_is_named(tmp_path, target):
    notes = convert(coded("envi_map.hdr"), tmp_path / target)
    assert all(word in notes for word in ("wavelengths", "map position", "fwhm"))
    notes = convert(mscodec.encode(frame(), "4x4", metadata={"lens": 17}), tmp_path / "b" / target)
    assert notes == "not written: the metadata 'lens', the filter array"


@pytest.mark.parametrize(
    ("source", "target"),
    [("envi_map.hdr", "a.hdr"), ("envi_nodata.hdr", "a.hdr"), ("imec_single_quotes/frame.raw", "a.raw")],
)
def test_nothing_is_said_when_nothing_is_lost(tmp_path, source, target):
    assert convert(coded(source), tmp_path / target) == ""
    assert read_image(tmp_path / target).metadata == read_image(AWKWARD / source).metadata


# Reduced pixel 0 is centred on pixel 0, so its corner lies half an old pixel further out.
WINDOWS = [
    ({}, (500000, 4000000, 10)),
    ({"region": (8, 4, 20, 30)}, (500040, 3999920, 10)),
    ({"reduce": 1}, (499995, 4000005, 20)),
    ({"region": (7, 3, 20, 30), "reduce": 1}, (500035, 3999925, 20)),
]


@pytest.mark.parametrize(("request_", "position"), WINDOWS)
def test_envis_map_position_follows_the_window(tmp_path, request_, position):
    convert(coded("envi_map.hdr"), tmp_path / "a.hdr", **request_)
    east, north, size = position
    expected = f"map info = {{UTM, 1, 1, {east}, {north}, {size}, {size}, 31, North, WGS-84}}"
    assert expected in (tmp_path / "a.hdr").read_text()


@pytest.mark.parametrize(("request_", "position"), WINDOWS)
def test_geotiffs_position_follows_the_window(tmp_path, request_, position):
    notes = convert(archived("geotiff_nodata.tif", tmp_path), tmp_path / "a.tif", **request_)
    (east, north, size), found = position, tags_of(tmp_path / "a.tif")
    assert (found[33922], found[33550]) == ((0, 0, 0, east, north, 0), (size, size, 0))
    assert (found[34735], found[42113]) == (tags_of(AWKWARD / "geotiff_nodata.tif")[34735], "65535")
    assert "not written" not in notes


def test_a_matrix_that_counts_from_pixel_centres_is_moved(tmp_path):
    matrix = (10, 1, 0, 500, 2, -10, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1)
    extra = [
        (34264, "d", 16, matrix),
        (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, 2)),
        (50829, "I", 4, (0, 0, 8, 8)),
    ]
    tifffile.imwrite(source := io.BytesIO(), frame(8, 8), extratags=extra, byteorder=">", resolution=(3, 3))
    kept, lost = tags.descriptive_tags(source.getvalue(), Window(1.5, 3.5, (2, 2), moved=True))
    write_files(contents_for(tmp_path / "a.tif", Image(frame(3, 2)), kept))
    assert np.ravel(tags_of(tmp_path / "a.tif")[34264])[:8].tolist() == [20, 2, 0, 542, 4, -20, 0, 888]
    assert {"the tag ActiveArea", "the tag XResolution"} <= set(lost)


@pytest.mark.parametrize("text", ["{UTM, 1, 1, 5, 4, 10, 10, rotation=30}", "{UTM, 1}"])
def test_a_position_that_cannot_be_corrected_is_dropped(tmp_path, text):
    data = mscodec.encode(cube(16, 16, 2), metadata={"envi": {"map info": text, "x start": "10"}})
    assert convert(data, tmp_path / "a.hdr", region=(2, 3, 8, 8)) == "not written: the map position"
    assert read_image(tmp_path / "a.hdr").metadata == {"envi": {"x start": "13"}}


def test_envis_no_data_value_becomes_a_tiffs(tmp_path):
    assert convert(coded("envi_nodata.hdr"), tmp_path / "a.tif") == "not written: the wavelengths"
    assert float(tags_of(tmp_path / "a.tif")[42113]) == -9999


def test_band_lists_do_not_outlive_demosaicking(tmp_path):
    data = mscodec.encode(frame(), "4x4", metadata={"envi": {"fwhm": "{9}"}, "wavelengths": [500]})
    assert "fwhm" in convert(data, tmp_path / "a.hdr", method="brauers")
    assert read_image(tmp_path / "a.hdr").metadata == {}


def test_a_sidecar_is_corrected_or_dropped(tmp_path):
    data = coded("imec_single_quotes/frame.raw")
    convert(data, tmp_path / "a.raw", region=(4, 6, 20, 30))
    part = read_image(tmp_path / "a.raw")
    assert part.origin == (4, 6)
    assert_same(part.array, mscodec.decode(data)[4:20, 6:30])
    assert "sidecar" in convert(data, tmp_path / "b.raw", reduce=1)
    assert not (tmp_path / "b.raw.xml").exists()


def test_tiff_to_tiff_carries_all_but_pointers(tmp_path):
    data = archived("drone_exif_xmp_gps.tif", tmp_path)
    notes = convert(data, tmp_path / "a.tif")
    source, found = tags_of(AWKWARD / "drone_exif_xmp_gps.tif"), tags_of(tmp_path / "a.tif")
    assert all(found[code] == source[code] for code in (271, 274, 306, 700, 50714))
    assert notes.startswith("not written: the tag ExifTag, the tag GPSTag; `mscodec restore`")
    assert "BlackLevel" in convert(data, tmp_path / "a.npy")


def test_png_to_png_carries_the_text(tmp_path):
    assert convert(archived("png_text.png", tmp_path), tmp_path / "a.png") == ""
    with PIL.Image.open(tmp_path / "a.png") as found, PIL.Image.open(AWKWARD / "png_text.png") as source:
        assert found.text == source.text != {}


def test_a_damaged_chunk_is_never_carried():
    source = (AWKWARD / "png_text.png").read_bytes()
    sound = set(png.descriptive_chunks(source, Window())[0])
    assert sound
    for at in range(200):
        for damaged in (source[:at], source[:at] + b"\xff" + source[at + 1 :]):
            assert set(png.descriptive_chunks(damaged, Window())[0]) <= sound


def test_a_cut_file_and_another_programs_extras_are_mentioned(tmp_path):
    data = mscodec.encode(frame())
    assert convert(data, tmp_path / "a.tif", partial=True) == ""
    assert "cut short" in convert(data[:-500], tmp_path / "b.tif", partial=True)
    assert "GeoJP2 georeferencing" in convert((AWKWARD / "geojp2.jp2").read_bytes(), tmp_path / "c.tif")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("output", ["full", "closed", "broken"])
def test_output_that_cannot_be_written_is_one_line(output):
    reading, writing = os.pipe()
    os.close(reading)
    with Path("/dev/full").open("wb") as full, os.fdopen(writing, "wb") as broken:
        options = {"full": {"stdout": full}, "broken": {"stdout": broken}}
        options["closed"] = {"preexec_fn": lambda: os.close(1)}
        command = [sys.executable, "-m", "mscodec", "info", AWKWARD / "rgb.jp2"]
        result = subprocess.run(command, stderr=subprocess.PIPE, text=True, **options[output])
    assert result.returncode == 1
    assert len(result.stderr.splitlines()) == 1
    assert "cannot write to standard output" in result.stderr


@pytest.mark.parametrize(
    ("error", "message"),
    [(MemoryError(), "out of memory"), (OSError(5, "I/O error", "a.tif"), "a.tif: I/O error")],
)
def test_stray_errors_are_one_line(monkeypatch, error, message):
    def fail(**_):
        raise error

    monkeypatch.setattr(main.commands["info"], "callback", fail)
    assert cli("info", AWKWARD / "rgb.jp2", status=1) == f"Error: {message}\n"


@needs_links
def test_a_link_loop_is_an_error(tmp_path):
    (loop := tmp_path / "loop.jp2").symlink_to(loop)
    assert "loop.jp2" in cli("decode", loop, tmp_path / "a.tif", status=1)
    assert "loop.jp2" in cli("encode", AWKWARD / "rgb.tif", loop / "a.jp2", status=1)


def test_click_does_not_expand_patterns_on_windows(monkeypatch):
    monkeypatch.setattr(click.Group, "main", lambda _, **options: options)
    assert main() == {"windows_expand_args": False}


def test_a_palette_with_repeated_colours_keeps_its_indices_and_its_look(here):
    source = AWKWARD / "palette_repeats.png"
    cli("encode", source, "a.jp2")
    cli("decode", "a.jp2", "a.png")
    before, after = PIL.Image.open(source), PIL.Image.open("a.png")
    assert np.array_equal(after, before) and np.array_equal(after.convert("RGB"), before.convert("RGB"))


def test_an_assumed_offset_is_said(here):
    assert "offset" in cli("encode", AWKWARD / "window.tif", "a.jp2", "--msfa", AWKWARD / "window.toml")
