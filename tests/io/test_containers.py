"""Blosc2, HDF5 and MATLAB files, judged by their own libraries."""

import shutil

import blosc2
import h5py
import numpy as np
import pytest
import scipy.io

from helpers import AWKWARD
from mscodec import InputError, Limits, MscodecError
from mscodec.io import files
from mscodec.io.source import NoImageError
from readers import arrays, count_refusals, damaged, images, rebuilt, scan

STACK = np.random.default_rng(0).integers(0, 4096, (5, 16, 24), "u2")
CUBE = np.ascontiguousarray(STACK.transpose(1, 2, 0))


def test_the_awkward_containers():
    recording = images(scan(AWKWARD / "recording.b2nd"))
    assert np.array_equal([image.array for image in recording], blosc2.open(AWKWARD / "recording.b2nd")[:])
    assert recording[2].metadata == {"b2nd": {"exposure_us": 1500}} and "3 frames" in recording[0].notes[0]
    source = scan(AWKWARD / "frames.h5")
    with h5py.File(AWKWARD / "frames.h5") as file:
        assert np.array_equal(arrays(source), file["frames"]) and source.frames[2].runs
    source = scan(AWKWARD / "cube.mat")
    assert np.array_equal(arrays(source), [scipy.io.loadmat(AWKWARD / "cube.mat")["cube"]])
    assert source.frames[0].runs


@pytest.mark.parametrize(("pages", "expected"), [(None, STACK), ("bands", [CUBE])])
def test_b2nd_is_rebuilt(pages, expected, tmp_path):
    logged = {"time": list("abcde"), "camera": "x", "blob": b"\xff" * 300}
    array = blosc2.asarray(STACK, urlpath=str(path := tmp_path / "a.b2nd"), meta={"lens": {"mm": 17}})
    for name, value in logged.items():
        array.schunk.vlmeta[name] = value
    source = scan(path, pages=pages)
    assert np.array_equal(arrays(source), expected)
    assert images(source)[-1].metadata["b2nd"] == {"time": logged["time"] if pages else "e", "camera": "x"}
    (target := tmp_path / "b.tmp").touch()
    back = blosc2.open(rebuilt(source, target))
    assert np.array_equal(back[:], STACK) and back.dtype == STACK.dtype
    assert {name: back.schunk.vlmeta[name] for name in back.schunk.vlmeta} == logged
    assert back.schunk.meta["lens"] == {"mm": 17}


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("stored", [STACK, CUBE.astype(">f4"), np.tile(STACK, (4, 9, 9))], ids=len)
def test_chunked_hdf5_is_rebuilt(libver, stored, tmp_path):
    attributes = {"unit": "DN µ", "gains": [1.5, 2], "names": ["a", "bc"], "fixed": np.bytes_("abc")}
    with h5py.File(path := tmp_path / "a.h5", "w", libver=libver) as file:
        image = file.create_dataset("scan/pixels", data=stored, compression="gzip")
        image.attrs.update(attributes, nothing=h5py.Empty("f4"))
        file["dark"], file["axis"] = STACK[0], np.arange(len(stored))
        image.dims[0].attach_scale(file["axis"])
        file["alias"], file.attrs["best"] = h5py.SoftLink("/scan/pixels"), file["dark"].ref
    source = scan(path)
    assert "scan/pixels is read, not dark" in images(source)[0].notes[0]
    assert np.array_equal(arrays(scan(path, dataset="/dark")), STACK[:1])
    assert len(source.parts[0].skeleton()) < 200_000
    with h5py.File(rebuilt(source, tmp_path / "b")) as file:
        image = file["alias"]
        assert np.array_equal(image, stored) and image.dtype == stored.dtype
        assert all(np.array_equal(image.attrs[name], value) for name, value in attributes.items())
        assert image.attrs["nothing"] == h5py.Empty("f4") and image.dims[0][0] == file["axis"]
        assert np.array_equal(file[file.attrs["best"]], STACK[0])


def test_other_files_are_never_followed(tmp_path):
    shutil.copyfile(AWKWARD / "frames.h5", other := tmp_path / "other.h5")
    layout = h5py.VirtualLayout((3, 32, 48), "u2")
    layout[:] = h5py.VirtualSource(other, "frames", (3, 32, 48))
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["link"] = h5py.ExternalLink(other, "frames")
        file.create_dataset("outside", (16, 16), "u1", external=[(other, 0, 256)])
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(NoImageError):
        scan(path)
    for name in ("link", "outside", "virtual"):
        with pytest.raises(InputError, match="no image named"):
            scan(path, dataset=name)


def test_a_small_file_cannot_declare_a_huge_stack(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (4_000_000, 64, 64), "f4", chunks=(1, 64, 64))
    with pytest.raises(InputError, match="declares"):
        scan(path)


@pytest.mark.parametrize(("pages", "expected"), [(None, [CUBE]), ("frames", STACK)])
def test_deflated_mat_is_rebuilt(pages, expected, tmp_path):
    variables = {"note": "leaf", "c": CUBE, "weights": np.full((99, 99), 0.5), "cell": {"a": 1}}
    scipy.io.savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    source = scan(path, pages=pages)
    assert np.array_equal(arrays(source), expected)
    back = scipy.io.loadmat(rebuilt(source, tmp_path / "b.mat"), simplify_cells=True)
    assert all(np.array_equal(back[name], value) for name, value in variables.items())


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_mat_of_version_7_3(compression, tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("c", data=CUBE.T, compression=compression).attrs["MATLAB_class"] = b"uint16"
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    path.write_bytes(header + path.read_bytes()[128:])
    source = scan(path)
    assert np.array_equal(arrays(source), [CUBE])
    if compression:
        with h5py.File(back := rebuilt(source, tmp_path / "b.mat")) as file:
            assert np.array_equal(file["c"], CUBE.T) and back.read_bytes().startswith(header)


@pytest.mark.parametrize("array", [np.arange(99), np.ones((99, 3), "u1"), CUBE / 7, CUBE * 99.0], ids=len)
def test_sound_files_without_an_image(array, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": array})
    blosc2.asarray(array, urlpath=str(tmp_path / "a.b2nd"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = array
    for name in ("a.mat", "a.b2nd", "a.h5"):
        with pytest.raises(NoImageError):
            scan(tmp_path / name)


@pytest.mark.parametrize("deflated", [False, True])
def test_damaged_mat_files(deflated, tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"c": CUBE}, do_compression=deflated)
    assert count_refusals(path, path, reach=200) > 20


@pytest.mark.parametrize("name", ["a.mat", "a.h5", "a.b2nd", "a.pgm"])
def test_damaged_skeletons(name, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"c": CUBE}, do_compression=True)
    shutil.copyfile(AWKWARD / "recording.b2nd", tmp_path / "a.b2nd")
    (tmp_path / "a.pgm").write_bytes(b"P2 3 2 255\n1 2 3 # c\n4 5 6\n")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=STACK, compression="gzip")
    source = scan(tmp_path / name)
    part, pixels, refused = source.parts[0], arrays(source), 0
    for skeleton in damaged(part.skeleton(), 200, reach=110):
        try:
            files.rebuilder_named(part.rebuilder).rebuild(
                skeleton, iter(pixels), tmp_path / "b", Limits(10_000)
            )
        except MscodecError:
            refused += 1
        else:
            assert (tmp_path / "b").stat().st_size < 100_000
    assert refused > 50
