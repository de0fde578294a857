"""Image files, written by other libraries and read by ours, or the reverse."""

import os

import imagecodecs
import numpy as np
import pytest
import spectral
import tifffile

from helpers import DATA, SAVED_AS, assert_same, cube, frame, needs_data, run_python
from mscodec import InputError
from mscodec.io import Image, atomic, read_image, write_image
from mscodec.io.formats import envi
from mscodec.report import preview

FRAME, CUBE = frame(20, 24), cube(20, 24, 5)
PAGES = CUBE.transpose(2, 0, 1)
GREY = np.dstack([FRAME] * 3)


@pytest.mark.parametrize(
    ("stored", "options", "expected"),
    [
        (FRAME, {"compression": "lzw", "predictor": True}, FRAME),
        (FRAME, {"byteorder": ">", "tile": (16, 16)}, FRAME),
        (FRAME.astype("f4"), {}, FRAME.astype("f4")),
        (GREY, {"photometric": "rgb"}, FRAME),
        (CUBE[:, :, :3], {"photometric": "rgb"}, CUBE[:, :, :3]),
        (CUBE, {"photometric": "minisblack", "planarconfig": "contig"}, CUBE),
        (PAGES, {"photometric": "minisblack", "planarconfig": "separate"}, CUBE),
        (PAGES, {"imagej": True, "metadata": {"axes": "CYX"}}, CUBE),
        (PAGES, {"imagej": True, "metadata": {"axes": "CYX"}, "truncate": True}, CUBE),
    ],
)
def test_tiff(stored, options, expected, tmp_path):
    tifffile.imwrite(path := tmp_path / "画像.TIF", stored, **options)
    assert_same(read_image(path).array, expected)


def test_a_tiffs_pages_are_not_guessed(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        for page in PAGES:
            file.write(page, metadata=None)
        file.write(FRAME[::4, ::4], subfiletype=1, metadata=None)  # a thumbnail
    with pytest.raises(InputError, match="5 pages; say what they are"):
        read_image(path)
    assert_same(read_image(path, pages="bands").array, CUBE)
    assert_same(read_image(path, page=3).array, PAGES[3])
    write_image(path, FRAME, overwrite=True)
    with pytest.raises(InputError, match="page"):
        read_image(path, page=1)


def test_a_tiffs_description_and_time_survive(tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif",
        FRAME,
        description="größe 5".encode(),
        datetime="2024:05:06 07:08:09",
        metadata=None,
    )
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.tif"))
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert (file.pages[0].description, file.pages[0].tags["DateTime"].value) == (
            "größe 5",
            "2024:05:06 07:08:09",
        )


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("a.PNG", imagecodecs.png_encode(FRAME), FRAME),
        ("a.png", imagecodecs.png_encode(GREY), FRAME),
        ("a.png", imagecodecs.png_encode(np.dstack([GREY, np.full_like(FRAME, 65535)])), FRAME),
        ("a.pgm", b"P5\n# a camera\n24 20\n4095\n" + FRAME.astype(">u2").tobytes(), FRAME),
        ("a.pgm", b"P5 2 1 255\n\n ", np.array([[10, 32]], "u1")),
        ("a.pgm", b"P2\r\n3 1\r\n1023\r\n0 7 # dark\r\n1023\r\n", np.array([[0, 7, 1023]], "u2")),
    ],
    ids=["16-bit", "grey as colour", "opaque", "12-bit pgm", "white space as data", "text pgm"],
)
def test_png_and_pgm(name, data, expected, tmp_path):
    (tmp_path / name).write_bytes(data)
    assert_same(read_image(tmp_path / name).array, expected)


@pytest.mark.parametrize("name", ["a.tif", "a.TIFF", "a.png", "a.npy", "a.hdr", "a.raw"])
@pytest.mark.parametrize(
    "array", [FRAME, CUBE[:, :, :3], FRAME[:1], FRAME[:, :3]], ids=["frame", "cube", "row", "narrow"]
)
def test_what_is_written_is_read_back(name, array, tmp_path):
    write_image(tmp_path / name, array)
    assert_same(read_image(tmp_path / name, shape=array.shape, dtype="u2").array, array)
    with pytest.raises(InputError, match="exists"):
        write_image(tmp_path / name, array + 1)
    write_image(tmp_path / name, array + 1, overwrite=True)
    assert_same(read_image(tmp_path / name, shape=array.shape, dtype="u2").array, array + 1)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.npy", "a.hdr"])
def test_a_damaged_file_is_an_error_that_names_it(name, tmp_path):
    write_image(tmp_path / name, frame())
    victim = tmp_path / name.replace("hdr", "img")
    for damaged in (victim.read_bytes()[:5000], b"nonsense", b""):
        victim.write_bytes(damaged)
        with pytest.raises(InputError, match=name):
            read_image(tmp_path / name)


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    for array in (CUBE, FRAME.astype("i2") - 4000):
        with pytest.raises(InputError, match="PNG"):
            write_image(tmp_path / "a.png", array)
    assert not list(tmp_path.iterdir())


def test_raw_files_must_be_described_exactly(tmp_path):
    FRAME.astype(">u2").tofile(path := tmp_path / "a.raw")
    assert np.array_equal(read_image(path, shape=(20, 24), dtype=">u2").array, FRAME)
    with pytest.raises(InputError, match="--shape and --dtype"):
        read_image(path)
    with pytest.raises(InputError, match=r"480 bytes, but a\.raw has 960"):
        read_image(path, shape=(20, 24), dtype="uint8")


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", [0, 1])
def test_envi_from_spectral_python(interleave, order, tmp_path):
    metadata = {
        "wavelength": [0.45, 0.5, 0.55, 0.6, 0.65],
        "wavelength units": "Micrometers",
        "description": "a, b",
    }
    spectral.envi.save_image(
        str(tmp_path / "a.hdr"), CUBE, interleave=interleave, byteorder=order, metadata=metadata
    )
    text = (tmp_path / "a.hdr").read_text() + "operator = José\n"
    for save in SAVED_AS.values():
        (tmp_path / "a.hdr").write_bytes(save(text))
        image = read_image(tmp_path / "a.img")
        assert_same(image.array, CUBE)
        assert (
            image.wavelengths == [450, 500, 550, 600, 650]
            and image.metadata["envi"]["operator"].lower() == "josé"
        )
    write_image(tmp_path / "b.hdr", image)
    reopened = spectral.open_image(str(tmp_path / "b.hdr"))
    assert np.array_equal(reopened.open_memmap(), CUBE) and reopened.bands.centers == image.wavelengths
    assert read_image(tmp_path / "b.hdr").metadata == image.metadata


@needs_data
@pytest.mark.parametrize(
    "name", ["1_RT_New", "Radiometric_8x2_1x1", "darkReference", "darkReference2", "image"]
)
def test_real_envi_headers(name, tmp_path):
    (header := tmp_path / "a.hdr").write_bytes((DATA / "envi" / f"{name}.hdr").read_bytes())
    fields = envi.read_header(header)
    shape = tuple(int(fields[key]) for key in ("lines", "samples", "bands"))
    np.zeros(shape, {"4": "f4", "12": "u2"}[fields["data type"]]).tofile(tmp_path / "a.raw")
    image = read_image(header)
    assert image.array.shape == shape
    if name == "darkReference2":  # its list is shorter than its bands
        assert image.wavelengths is None and "978 bands" in image.notes[0]
        return
    assert 350 < min(image.wavelengths) < max(image.wavelengths) < 2600
    write_image(tmp_path / "b.hdr", image)
    assert spectral.open_image(str(tmp_path / "b.hdr")).bands.centers == image.wavelengths


@needs_data
def test_real_files_of_other_kinds():
    with pytest.raises(InputError, match="not an ENVI header"):
        read_image(DATA / "envi" / "arcgis.hdr")
    sentinel = read_image(DATA / "scenes" / "sentinel2_sundarbans")
    assert sentinel.array.shape == (954, 298, 12) and sentinel.wavelengths[7:10] == [842, 865, 945]
    assert read_image(DATA / "scenes" / "cave_stuffed_toys").wavelengths == list(range(400, 701, 10))


def test_a_folder_of_bands_is_in_natural_order(tmp_path):
    for band, wavelength in enumerate((450, 550, 900, 1000, 1200)):
        write_image(tmp_path / f"leaf_{wavelength}nm.png", CUBE[:, :, band])
    (tmp_path / "Thumbs.db").touch()
    assert_same(read_image(tmp_path).array, CUBE)
    assert read_image(tmp_path).wavelengths == [450, 550, 900, 1000, 1200]
    write_image(tmp_path / "z.png", FRAME[1:])
    with pytest.raises(InputError, match=r"z\.png has shape"):
        read_image(tmp_path)


def test_previews_have_the_right_colours():
    wavelengths = list(range(400, 701, 20))
    spectra = [np.ones(16), np.greater(wavelengths, 600), np.less(wavelengths, 490)]
    white, red, blue = preview(np.array([spectra]) * 1000, wavelengths)[0].astype(int)
    assert np.ptp(white) <= 1 and red.argmax() == 0 and blue.argmax() == 2
    assert preview(np.eye(4)[None], [700, 800, 900, 1000])[0, 3].argmax() == 0  # false colour


@pytest.mark.parametrize("unnamed", [True, False])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(unnamed, tmp_path, monkeypatch):
    if not unnamed:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    atomic.write_atomically(path := tmp_path / "a", b"old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        atomic.write_atomically(path, b"new", overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_a_killed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.npy").write_bytes(b"old")
    script = (
        "import os, sys, mscodec.io; os.fsync = lambda _: os.kill(os.getpid(), 9); "
        "mscodec.io.write_image(sys.argv[1], [[1]], overwrite=True)"
    )
    assert run_python(script, path).returncode == (9 if os.name == "nt" else -9)
    assert path.read_bytes() == b"old" and [file for file in tmp_path.iterdir() if file.name[0] != "."] == [
        path
    ]


def test_metadata_of_any_shape_is_harmless(tmp_path):
    for name in ("a.tif", "a.hdr", "a.raw"):
        write_image(
            tmp_path / name,
            Image(CUBE, {"tiff": 3, "envi": {"bands": "9", "x": [1]}, "wavelengths": "all", "sidecar": None}),
        )
    assert_same(read_image(tmp_path / "a.hdr").array, CUBE)
