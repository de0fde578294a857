"""HDF5 files of many datasets and of chunks, judged by their bytes and by the HDF5 library."""

import json
import shutil
import zlib
from pathlib import Path

import blosc2
import h5py
import numpy as np
import pytest

import mscodec
from helpers import AWKWARD, cli
from mscodec import DamagedFileError, InputError, LimitError, Limits
from mscodec.io import read_image, runs
from mscodec.io.formats import b2nd
from mscodec.io.formats.hdf5 import reader as hdf5
from readers import arrays, images, rebuilt, scan

STACK = np.random.default_rng(0).integers(0, 64, (5, 16, 24), "u2")
GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def restored(path, *options):
    archive, back = path.parent / "archive", path.parent / "back"
    cli("encode", path, f"{archive}/", "--verify", *options)
    cli("restore", archive, back)
    return back / path.name


def pixels(source):
    return [frame.read().array for frame in source.frames]


def datasets(source):
    return [frame.read().metadata["hdf5"]["dataset"] for frame in source.frames]


def rich_file(path, libver="earliest", **settings):
    """With all that a rebuild could lose."""
    with h5py.File(path, "w", libver=libver, track_order=True, userblock_size=512) as file:
        file["z"], file["words"] = np.arange(5), ["a", "bc"]
        settings = {"compression": "gzip", "chunks": (2, 10, 7), "maxshape": (None, 16, 24)} | settings
        image = file.create_dataset("frames", data=STACK, fillvalue=7, **settings)
        image.dims[0].attach_scale(file["z"])
        image.attrs.update(unit="DN", gain=1.5, nothing=h5py.Empty("f4"))
        file.create_dataset(
            "log", data=np.arange(99).reshape(3, 33), compression="gzip", chunks=(2, 5), maxshape=(3, None)
        )
        file["second"], file["soft"], file.attrs["main"] = image, h5py.SoftLink("/frames"), image.ref
    return path


@pytest.mark.parametrize(("name", "count"), [("dataset_per_frame.h5", 4), ("growable.h5", 2)])
def test_the_awkward_files_come_back(name, count, path):
    shutil.copyfile(AWKWARD / name, path)
    assert restored(path, "--pages", "frames").read_bytes() == path.read_bytes()
    assert len(list(path.parent.glob("archive/*.jp2"))) == count


@pytest.mark.parametrize("settings", [{}, {"chunks": (5, 7)}, {"compression": "gzip"}], ids=str)
def test_a_dataset_for_each_frame(settings, path):
    names = ["f_1", "f_2", "f_10", "f_11", "f_100"]
    with h5py.File(path, "w") as file:
        for name, frame in zip(names, STACK, strict=True):
            file.create_dataset(name, data=frame, **(settings if name != "f_2" else {}))
    source = scan(path)
    assert np.array_equal(pixels(source), STACK) and datasets(source) == names
    assert restored(path).read_bytes() == path.read_bytes()
    assert mscodec.info((path.parent / "archive/a_0002.jp2").read_bytes()).metadata["hdf5"] == {
        "dataset": "f_10"
    }
    with pytest.raises(InputError, match="5 frames"):
        read_image(path)


def test_no_frame_of_a_large_file_is_kept_as_other_bytes(path):
    with h5py.File(path, "w") as file:
        for number in range(20):
            file[f"{number}/image"] = np.zeros((1024, 1024), "u2")
    in_runs = sum(runs.length(run) for frame in scan(path).frames for run in frame.runs)
    assert in_runs == 40 << 20


def test_series_of_several_shapes(path):
    with h5py.File(path, "w") as file:
        for number in range(2):
            file[f"vis/{number}"] = STACK[number]
            file.create_dataset(f"nir/{number}", data=STACK[number, :9, :9], compression="gzip")
        file["preview"] = STACK[0, :8, :8]
    source = scan(path)
    assert datasets(source) == ["nir/0", "nir/1", "vis/0", "vis/1"]
    assert "4 datasets are read, not preview" in source.frames[0].read().notes[0]
    assert datasets(scan(path, dataset="/vis")) == ["vis/0", "vis/1"]
    assert np.array_equal(pixels(scan(path, dataset="vis/1")), STACK[1:2])
    assert restored(path).read_bytes() == path.read_bytes()


def test_read_image_gives_the_largest_of_unnumbered_images(path):
    with h5py.File(path, "w") as file:
        file["dark"], file["white"] = STACK[:2]
    assert datasets(scan(path)) == ["dark", "white"]
    assert np.array_equal(read_image(path).array, STACK[0]) and "of its 2" in read_image(path).notes[0]


@pytest.mark.parametrize("odd", ["external", "fractions"])
def test_a_frame_that_is_left_out_fails_the_run(odd, path):
    with h5py.File(path, "w") as file:
        file["f0"], file["f2"] = STACK[:2]
        if odd == "external":
            file.create_dataset("f1", (16, 24), "u2", external=[("elsewhere", 0, 768)])
        else:
            file["f1"] = STACK[2] / 7
    printed = cli("encode", path, f"{path.parent}/archive/", status=1)
    assert ("f1 (its storage is external)" if odd == "external" else "2 of 3 frames") in printed


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"compression": None},
        {"compression_opts": 9, "shuffle": True, "fletcher32": True, "dtype": ">f4"},
        {"maxshape": (5, None, 24)},
        {"maxshape": (None, None, None), "chunks": (8, 8, 32)},
    ],
    ids=str,
)
@pytest.mark.parametrize("pages", ["frames", "bands"])
def test_chunks_come_back_byte_for_byte(libver, settings, pages, path):
    source = scan(rich_file(path, libver, **settings), pages=pages)
    if source.parts[0].skeleton:
        assert rebuilt(source, path.with_name("b.h5")).read_bytes() == path.read_bytes()
        return
    data = np.fromfile(path, "u1")
    for frame, image in zip(source.frames, pixels(source), strict=True):
        assert sum(np.prod(run.shape) for run in frame.runs) == image.size
        for run in frame.runs:
            box = np.atleast_3d(image)[tuple(map(slice, run.corner, np.add(run.corner, run.shape)))]
            assert np.array_equal(runs.sample_bytes(data[run.offset :], run), runs.as_bytes(box, run))


class Hasty:
    """A deflater that gives other bytes."""

    @staticmethod
    def compressobj(level, *settings):
        return zlib.compressobj(0, *settings)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("settings", [{"fletcher32": True}, {"compression": "lzf", "shuffle": True}], ids=str)
def test_chunks_of_another_size_are_moved(libver, settings, path):
    kept = scan(rich_file(path, libver, **settings)).parts[0].skeleton()
    hdf5.rebuild(kept, iter(STACK // 2 * 999), back := path.with_name("b.h5"), Limits(), Hasty)
    assert hdf5.holds(kept, iter(STACK // 2 * 999), back, Limits())
    assert hdf5.holds(kept, iter(STACK), path, Limits()) and not hdf5.holds(kept, iter(STACK), back, Limits())
    with h5py.File(back, "r+") as file:
        image = file[file.attrs["main"]]
        assert np.array_equal(image, STACK // 2 * 999) and image == file["second"]
        assert list(file) == ["z", "words", "frames", "log", "second", "soft"]
        image.resize(6, axis=0)
        assert image.chunks == (2, 10, 7) and (image[5] == 7).all()


@pytest.mark.parametrize(
    "harm",
    [
        lambda file: file["frames"].attrs.modify("gain", 2.5),
        lambda file: file["frames"].attrs.modify("unit", "mV"),
        lambda file: file.attrs.modify("main", file["z"].ref),
        lambda file: file["z"].__setitem__(1, 9),
        lambda file: file["log"].__setitem__((1, 20), 9),
        lambda file: file["words"].__setitem__(1, "x"),
        lambda file: file.move("soft", "other"),
        lambda file: file["frames"].resize(4, axis=0),
    ],
)
def test_any_other_change_is_noticed(harm, path):
    kept = scan(rich_file(path)).parts[0].skeleton()
    with h5py.File(path, "r+") as file:
        harm(file)
    assert not hdf5.holds(kept, iter(STACK), path, Limits())


def test_a_skeleton_of_version_2(path):
    line = b'{"sample":"<u2","shape":[16,24],"axes":[0,1],"count":5,"at":2,"zeros":[2,3,4,2]}'
    skeleton, expected = line + b"\nabcd", b"ab\0\0\0" + STACK.tobytes() + b"cd\0\0"
    hdf5.rebuild(skeleton, iter(STACK), path, Limits())
    assert path.read_bytes() == expected and hdf5.holds(skeleton, iter(STACK), path, Limits())
    for other in (b"x" + expected[1:], expected[:-1] + b"x", expected + b"\0", expected[:-1]):
        path.write_bytes(other)
        assert not hdf5.holds(skeleton, iter(STACK), path, Limits())


def test_blosc2_layers_are_compared(tmp_path):
    def skeleton(name, lens, camera):
        array = blosc2.asarray(STACK, urlpath=str(tmp_path / name), meta={"lens": lens})
        array.schunk.vlmeta["camera"] = camera
        return scan(tmp_path / name).parts[0].skeleton()

    kept = skeleton("a.b2nd", 17, "x")
    rebuilt(scan(tmp_path / "a.b2nd"), tmp_path / "b.b2nd")
    for name, *layers in (("c.b2nd", 18, "x"), ("d.b2nd", 17, "y")):
        skeleton(name, *layers)
        assert not b2nd.holds(kept, iter(STACK), tmp_path / name, Limits())
    assert b2nd.holds(kept, iter(STACK), tmp_path / "b.b2nd", Limits())
    assert not b2nd.holds(kept, iter(STACK[::-1]), tmp_path / "b.b2nd", Limits())
    assert not b2nd.holds(kept, iter(STACK), tmp_path / "c.b2nd", Limits())


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_chunks_that_were_never_written(compression, path):
    with h5py.File(path, "w") as file:
        image = file.create_dataset("a", STACK.shape, "u2", chunks=(1, 8, 24), compression=compression)
        image[1], image[3, :8] = STACK[1], STACK[3, :8]
    assert "not all of a was ever written" in scan(path).frames[0].read().notes[-1]
    assert restored(path).read_bytes() == path.read_bytes()


def with_bits(path, precision, offset):
    kind = h5py.h5t.STD_U16LE.copy()
    kind.set_precision(precision)
    kind.set_offset(offset)
    with h5py.File(path, "w") as file:
        h5py.Dataset(h5py.h5d.create(file.id, b"a", kind, h5py.h5s.create_simple((16, 24))))[...] = STACK[0]
    return scan(path)


def test_what_the_numbers_mean(path):
    (image,) = images(with_bits(path, 12, 0))
    assert image.bit_depth == 12
    with h5py.File(path, "r+") as file:
        file["a"].attrs.update(scale_factor=0.1, _FillValue=63)
    image = read_image(path)
    assert "not applied: scale_factor" in image.notes[0] and image.metadata == {"nodata": 63}


def test_what_cannot_be_restored_says_why(path):
    source = with_bits(path, 12, 4)
    assert np.array_equal(arrays(source), STACK[:1]) and "bit offset" in source.unrestorable
    assert "filter 6 (scaleoffset)" in scan(rich_file(path, scaleoffset=0)).unrestorable
    with h5py.File(rich_file(path), "r+") as file:
        file["frames"].id.write_direct_chunk((4, 0, 0), bytes(280))
    assert "bypassed its filters" in scan(path).unrestorable


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"dtype": h5py.enum_dtype({"leaf": 0})}, "an enum"),
        ({"dtype": "c8"}, "complex"),
        ({"dtype": "u2", "compression": 399, "allow_unknown_filter": True}, "filter 399 is not installed"),
    ],
)
def test_what_cannot_be_read_says_why(settings, words, path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (16, 24), **settings)
    with pytest.raises(InputError, match=words):
        scan(path)


def forged(path, **changes):
    line, _, body = scan(path).parts[0].skeleton().partition(b"\n")
    (described,) = json.loads(line)["datasets"]
    return json.dumps({"datasets": [described | changes]}).encode() + b"\n" + body


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"chunks": [[0, 1 << 40, 9, 0]]}, "lie outside"),
        ({"chunks": [[0, 600, 9, 0], [1, 601, 9, 0]]}, "overlap"),
        ({"chunks": [[0, 600, 1 << 40, 0]]}, "impossible size"),
        ({"chunks": [[99, 600, 9, 0]]}, "out of order"),
        ({"chunk": [1 << 20, 1 << 20, 1], "chunks": [[0, 600, 9, 0]]}, "beyond the limit"),
        ({"chunk": [0, 1, 1]}, "shape of a chunk"),
        ({"filters": [[1, 10]]}, "filter"),
        ({"fill": ""}, "fill value"),
        ({"count": 6}, "does not fit the images"),
    ],
    ids=str,
)
def test_forged_skeletons(changes, words, path):
    with pytest.raises((DamagedFileError, LimitError), match=words):
        hdf5.rebuild(forged(rich_file(path), **changes), iter(STACK), path.with_name("b.h5"), Limits())


def test_a_forged_skeleton_cannot_write_into_another_file(path):
    before = rich_file(other := path.with_name("other.h5")).read_bytes()
    with h5py.File(rich_file(path), "r+") as file:
        file["link"] = h5py.ExternalLink(other, "frames")
    with pytest.raises(DamagedFileError, match="no dataset link"):
        hdf5.rebuild(forged(path, name="link"), iter(STACK), path.with_name("b.h5"), Limits(), Hasty)
    assert other.read_bytes() == before


def test_the_golden_files_restore(tmp_path):
    golden = GOLDEN / "v3" / "sources-hdf5"
    assert {mscodec.info(path.read_bytes()).version for path in golden.glob("archive/*.jp2")} == {3}
    cli("restore", golden / "archive", tmp_path)
    original, back = (scan(folder / "filtered.h5") for folder in (golden, tmp_path))
    assert all(map(np.array_equal, pixels(original), pixels(back))) and datasets(original) == datasets(back)
    assert hdf5.holds(
        original.parts[0].skeleton(), iter(pixels(original)), tmp_path / "filtered.h5", Limits()
    )
