import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import mscodec
from helpers import AWKWARD, assert_same, cli, cube, frame
from mscodec import MSFA, InputError
from mscodec.camera.msfa.presets import PAPER_16
from mscodec.io import read_image
from mscodec.study import dpsnr, opsnr
from mscodec.study.bench import Bench
from mscodec.study.experiments import _Study

WAVELENGTHS = [[700, 500, 650], [450, 600, 550]]


@given(st.integers(0, 5), st.integers(0, 5), st.integers(9, 20), st.integers(9, 20))
def test_each_whole_cell_is_one_pixel_with_its_bands_by_wavelength(top, left, rows, columns):
    image = np.arange(rows * columns, dtype=np.uint16).reshape(rows, columns)
    expected = [
        [
            image[y : y + 2, x : x + 3].ravel()[np.argsort(WAVELENGTHS, axis=None)]
            for x in range(left % 3, columns - 2, 3)
        ]
        for y in range(top % 2, rows - 1, 2)
    ]
    assert_same(mscodec.demosaic(image, MSFA(WAVELENGTHS, (top, left)), "cells"), np.array(expected))


def test_only_the_filtered_area_counts_whether_or_not_the_frame_is_cropped_to_it():
    msfa, image = MSFA(WAVELENGTHS, (5, 4), area=(9, 10)), frame(20, 20)
    expected = mscodec.demosaic(image[5:13, 4:13], MSFA(WAVELENGTHS), "cells")
    assert expected.shape == (4, 3, 6)
    assert_same(mscodec.demosaic(image, msfa, "cells"), expected)
    assert_same(mscodec.demosaic(image[5:14, 4:14], msfa, "cells"), expected)


@pytest.mark.parametrize(("dtype", "green"), [("u1", 254), (">u2", 254), ("f4", 253.5)])
def test_a_band_with_two_places_is_their_mean(dtype, green):
    result = mscodec.demosaic(np.array([[9, 255], [252, 3]], dtype), "bayer-rggb", "cells")
    assert_same(result, np.array([[[3, green, 9]]], dtype))


def test_a_frame_without_a_whole_cell_is_refused():
    with pytest.raises(InputError, match="no whole cell"):
        mscodec.demosaic(frame(4, 4), MSFA(shape=(4, 4), offset=(1, 0)), "cells")


def test_the_study_compares_with_the_means_of_cells():
    flat_cells = cube(16, 16, 16).repeat(4, 0).repeat(4, 1)
    msfa = MSFA.load("dither16")
    image = mscodec.mosaic(flat_cells, msfa)
    assert opsnr(flat_cells, image, msfa, 12, "cells") == dpsnr(image, image, msfa, 12, "cells") == np.inf
    bench = Bench.of(flat_cells, msfa.band_wavelengths, msfa, 12, "cells")
    assert bench.ceiling == np.inf
    assert 0.08 < bench.run(0.1, eai=True).bpppb <= 0.1


@pytest.mark.parametrize(
    ("options", "cells"), [([], np.s_[:, :]), (["--region", "6,2,30,18"], np.s_[1:, :4])]
)
def test_the_command_keeps_to_the_filtered_area(here, options, cells):
    msfa = MSFA(WAVELENGTHS, (5, 4), area=(20, 30))
    (here / "a.jp2").write_bytes(mscodec.encode(image := frame(32, 48), msfa))
    cli("decode", "a.jp2", "a.hdr", "--method", "cells", *options)
    assert_same(read_image("a.hdr").array, mscodec.demosaic(image, msfa, "cells")[cells])
    assert read_image("a.hdr").wavelengths == msfa.band_wavelengths


def test_the_studys_crops_lie_within_the_smaller_cube():
    study = _Study(cube(256, 256, 16), PAPER_16, (0.99, 0.9), [0.1], "cells")
    assert [extension for extension, _ in study.crops()] == [".png"]


def test_a_reduced_frame_has_half_as_many_cells(here):
    msfa = MSFA(WAVELENGTHS, (4, 6), area=(20, 30))
    (here / "a.jp2").write_bytes(data := mscodec.encode(frame(32, 48), msfa, transform="none"))
    cli("decode", "a.jp2", "a.npy", "--method", "cells", "--reduce", 1)
    filtered = mscodec.decode(data, reduce=1)[2:12, 3:18]
    assert_same(np.load("a.npy"), mscodec.demosaic(filtered, MSFA(WAVELENGTHS), "cells"))


def test_the_map_position_is_that_of_the_first_cell(here):
    (here / "camera.toml").write_text("shape = [2, 3]\noffset = [1, 2]")
    cli("encode", AWKWARD / "geotiff_nodata.tif", "a.jp2", "--msfa", "camera.toml")
    assert "mixed" not in cli("decode", "a.jp2", "a.tif", "--method", "cells")
    with tifffile.TiffFile("a.tif") as file:
        tags = file.pages[0].tags
        assert (tags[33922].value, tags[33550].value) == ((0, 0, 0, 500020, 3999990, 0), (30, 20, 0))

    position = {"envi": {"map info": "{UTM, 1, 1, 500000, 4000000, 10, 10}"}}
    (here / "b.jp2").write_bytes(mscodec.encode(frame(), "camera.toml", metadata=position))
    cli("decode", "b.jp2", "b.hdr", "--method", "cells")
    assert "{UTM, 1, 1, 500020, 3999990, 30, 20}" in (here / "b.hdr").read_text()
