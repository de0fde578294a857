"""MATLAB files of versions 5 to 7, judged by scipy and by walking their elements."""

import contextlib
import io
import json
import struct
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from helpers import AWKWARD
from mscodec import Limits, MscodecError
from mscodec.errors import DamagedFileError, InputError
from mscodec.io.formats import matlab
from readers import arrays, damaged, images, rebuilt, scan

FRAME = np.random.default_rng(0).integers(0, 50, (96, 100)).astype("u2")


def element(name, array, flush=None, level=6):
    scipy.io.savemat(file := io.BytesIO(), {name: array})
    plain = file.getvalue()[128:]
    if flush is None:
        return plain
    coder, pieces = zlib.compressobj(level), [plain[at : at + 8192] for at in range(0, len(plain), 8192)]
    stream = b"".join(coder.compress(piece) + coder.flush(flush) for piece in pieces[:-1])
    stream += coder.compress(pieces[-1]) + coder.flush()
    return struct.pack("<II", 15, len(stream)) + stream


def written(path, *elements, offset=0):
    path.write_bytes(b"MATLAB 5.0".ljust(116) + struct.pack("<Q", offset) + b"\0\1IM" + b"".join(elements))
    return path


def points_at_last_element(data):
    at = last = 128
    while at < len(data):
        last, at = at, at + 8 + struct.unpack_from("<I", data, at + 4)[0]
    return struct.unpack_from("<Q", data, 116) == (last,)


@pytest.mark.parametrize("flush", [zlib.Z_NO_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH])
@pytest.mark.parametrize("level", [1, 6])
@pytest.mark.parametrize("offset", [0, 200, 0x2020202020202020])
def test_the_bytes_come_back(here, flush, level, offset):
    path = written(here / "a.mat", element("a", FRAME, flush, level), element("b", "text"), offset=offset)
    source = scan(path)
    assert rebuilt(source, here / "b.mat").read_bytes() == path.read_bytes()
    is_plain = (flush, level) == (zlib.Z_NO_FLUSH, 6) and offset != 200
    assert matlab.version_of(source.parts[0].skeleton()) == (2 if is_plain else 3)


def test_the_subsystem_offset_follows_other_pixels(here):
    source = scan(AWKWARD / "subsystem.mat")
    assert rebuilt(source, here / "a.mat").read_bytes() == (AWKWARD / "subsystem.mat").read_bytes()
    matlab.rebuild(source.parts[0].skeleton(), iter(arrays(source) // 64), here / "a.mat", Limits())
    assert points_at_last_element((here / "a.mat").read_bytes())


def test_the_subsystem_offset_of_a_version_2_skeleton_is_mended(here):
    source = scan(AWKWARD / "subsystem.mat")
    body = source.parts[0].skeleton().partition(b"\n")[2]
    line = b'{"sample":"<u2","shape":[96,96],"axes":[1,0],"count":null,"cuts":[128,192,192]}\n'
    matlab.rebuild(line + body, iter(arrays(source)), here / "a.mat", Limits())
    data = (here / "a.mat").read_bytes()
    assert points_at_last_element(data) and data[116:124] != body[116:124]


@pytest.mark.parametrize("flushes", [(None, None, None), (0, 3, 3), (3, None, 0)], ids=str)
def test_variables_of_one_shape_and_class_are_frames(here, flushes):
    frames = [element(f"f{step}", FRAME + step, flush) for step, flush in enumerate(flushes)]
    path = written(here / "a.mat", frames[0], element("gain", FRAME / 7), *frames[1:])
    source = scan(path)
    assert np.array_equal(arrays(source), [FRAME, FRAME + 1, FRAME + 2])
    assert [frame.page for frame in source.frames] == [0, 1, 2]
    assert np.array_equal(arrays(scan(path, dataset="f1")), [FRAME + 1])
    if source.parts[0].rebuilder:
        assert rebuilt(source, here / "b.mat").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("value", "name"),
    [
        (FRAME * 1j, "complex"),
        (FRAME > 9, "logical"),
        (scipy.sparse.csc_array(FRAME * 1.0), "sparse"),
        ({"frame": FRAME}, "a structure"),
        (FRAME.reshape(12, 8, 10, 10), "of 4 axes"),
    ],
)
def test_what_is_not_read_is_named(here, value, name):
    for options in ({}, {"dataset": "x"}):
        with pytest.raises(InputError, match=f"x is {name}") as raised:
            scan(written(here / "a.mat", element("x", value, 0)), **options)
        assert raised.type is InputError
    (image,) = images(scan(written(here / "a.mat", element("x", value), element("a", FRAME))))
    assert any(f"x is {name}" in note for note in image.notes)


def test_a_forged_skeleton_gives_only_our_errors(here):
    source = scan(AWKWARD / "subsystem.mat")
    skeleton, frames = source.parts[0].skeleton(), arrays(source)
    line, _, body = skeleton.partition(b"\n")
    fields = json.loads(line)
    (entry,) = fields["variables"]
    changes = [{"deflate": bad} for bad in ([], [6, 1, 0], [10, 0, 0], [6, 0, 1], 5)] + [{"sample": "O"}]
    forged = [{"variables": [entry | change]} for change in changes]
    for change in (*forged, {"variables": [entry, entry]}, {"variables": []}, {"subsystem": -1}):
        with pytest.raises(DamagedFileError):
            matlab.rebuild(
                json.dumps(fields | change).encode() + b"\n" + body, iter(frames), here / "a", Limits()
            )
    for data in damaged(skeleton, 200):
        with contextlib.suppress(MscodecError):
            matlab.rebuild(data, iter(frames), here / "a", Limits())
