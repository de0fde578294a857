"""What `info` says that other decoders see, against what OpenJPEG does see."""

import imagecodecs
import numpy as np
import pytest

import mscodec
from helpers import cube, frame, run_python

IMAGES = {"direct": ("the image", frame()), "none": ("the bands", cube(40, 50, 5))}


def said_and_seen(image, **options):
    data = mscodec.encode(image, **options)
    return mscodec.info(data).other_decoders_see, imagecodecs.jpeg2k_decode(data)


@pytest.mark.parametrize("transform", IMAGES)
@pytest.mark.parametrize(
    ("zeros", "remark"), [(0, ""), (1, ", without the lowest bit"), (4, ", without the lowest 4 bits")]
)
def test_low_bits(transform, zeros, remark):
    subject, image = IMAGES[transform]
    said, seen = said_and_seen(image << zeros, transform=transform)
    assert said == subject + remark
    assert np.array_equal(seen, image)


@pytest.mark.parametrize("transform", IMAGES)
def test_a_bounds_table(transform):
    subject, image = IMAGES[transform]
    said, seen = said_and_seen(image, transform=transform, max_error=2)
    assert said == f"{subject}, as bin numbers"
    assert np.abs(seen - image / 5).max() < 20  # a few bins are narrower than five values


def test_a_bound_that_is_met_without_a_table():
    image = frame(depth=8).astype(np.uint16)
    image[1:3] = np.arange(256).reshape(2, 128)  # so a table has no value to leave out
    said, seen = said_and_seen(image << 4, transform="direct", max_error=1)
    assert said == "the image, without the lowest 4 bits"
    assert np.array_equal(seen, image)


def test_it_needs_no_numba(tmp_path):
    (path := tmp_path / "a.jp2").write_bytes(mscodec.encode(frame() << 4, transform="direct"))
    code = (
        "import sys, mscodec; data = open(sys.argv[1], 'rb').read();"
        "print(mscodec.info(data).other_decoders_see, 'numba' in sys.modules)"
    )
    assert run_python(code, path).stdout.strip() == "the image, without the lowest 4 bits False"
