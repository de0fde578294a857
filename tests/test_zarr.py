import json

import numpy as np
import pytest

import mscodec
from helpers import assert_same, frame, run_python

zarr = pytest.importorskip("zarr")
RECORDING = np.array([frame(90, 130, seed=seed) for seed in range(5)])


def serializer(**configuration):
    return {"name": "mscodec", "configuration": {"msfa": "4x4"} | configuration}


def create(path, data=RECORDING, chunks=(2, 90, 130), codec=None, **options):
    array = zarr.create_array(
        path,
        shape=data.shape,
        chunks=chunks,
        dtype=data.dtype,
        serializer=codec or serializer(),
        compressors=None,
        **options,
    )
    array[...] = data
    return array


@pytest.mark.parametrize("chunks", [(1, 90, 130), (2, 90, 130), (3, 37, 50), (5, 89, 3)])
def test_chunks_round_trip_wherever_they_cut_a_cell(chunks, tmp_path):
    create(tmp_path, chunks=chunks)
    assert_same(zarr.open_array(tmp_path)[...], RECORDING)


@pytest.mark.parametrize(
    "data",
    [RECORDING[0], RECORDING[None, :2].astype("i4") - 2000, RECORDING.astype("f4")],
    ids=["2-D", "4-D", "float"],
)
def test_other_shapes_and_dtypes(data, tmp_path):
    assert_same(create(tmp_path, data, data.shape)[...], data)


def test_padding_frames_may_be_nan(tmp_path):
    assert_same(create(tmp_path, RECORDING.astype("f4"), fill_value=np.nan)[...], RECORDING.astype("f4"))


def test_shards_and_partial_writes(tmp_path):
    array, expected = create(tmp_path, chunks=(1, 45, 130), shards=(2, 90, 130)), RECORDING.copy()
    array[1:3, 40:50, 7] = expected[1:3, 40:50, 7] = 9
    assert_same(zarr.open_array(tmp_path)[...], expected)


def test_lossy_targets(tmp_path):
    assert (
        create(tmp_path / "a", chunks=(1, 90, 130), codec=serializer(bpp=2)).nbytes_stored()
        < RECORDING.size / 4 + 1000
    )
    assert (
        50
        <= mscodec.psnr(RECORDING, create(tmp_path / "b", codec=serializer(psnr=50, bit_depth=12))[...], 12)
        < 50.2
    )


def test_a_fresh_process_needs_neither_an_import_nor_the_camera_file(tmp_path):
    (camera := tmp_path / "camera.toml").write_text("wavelengths = [[470, 'pan'], [520, 610]]")
    create(tmp_path / "a", codec=serializer(msfa=str(camera)))
    camera.unlink()
    stored = json.loads((tmp_path / "a" / "zarr.json").read_text())["codecs"][0]["configuration"]
    assert stored["msfa"] == {"shape": [2, 2], "offset": [0, 0], "wavelengths": [[470, None], [520, 610]]}
    script = (
        "import sys, zarr; array = zarr.open_array(sys.argv[1]); array[0] = array[0]; print(array[...].sum())"
    )
    assert run_python(script, tmp_path / "a").stdout == f"{RECORDING.sum()}\n"


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_dask_and_xarray(scheduler, tmp_path):
    dask, xarray = pytest.importorskip("dask"), pytest.importorskip("xarray")
    dataset = xarray.Dataset({"raw": (("time", "y", "x"), RECORDING)}).chunk(time=2)
    with dask.config.set(scheduler=scheduler):
        dataset.to_zarr(
            tmp_path, encoding={"raw": {"serializer": serializer(), "compressors": None}}, consolidated=False
        )
        assert_same(xarray.open_zarr(tmp_path, consolidated=False)["raw"].to_numpy(), RECORDING)
    assert zarr.open_array(tmp_path / "raw").nbytes_stored() < 0.6 * RECORDING.nbytes


@pytest.mark.parametrize(
    "configuration", [{"bpp": 1, "psnr": 40}, {"rate": 1}, {"msfa": "nonsense"}, {"transform": "fixed"}]
)
def test_a_bad_configuration_fails_at_creation(configuration):
    with pytest.raises(mscodec.InputError):
        zarr.create_array({}, shape=(9, 9), dtype="u2", serializer=serializer(**configuration))


def test_a_damaged_chunk_is_an_error(tmp_path):
    array, chunk = create(tmp_path), tmp_path / "c" / "0" / "0" / "0"
    chunk.write_bytes(chunk.read_bytes()[:-5] + b"wrong")
    with pytest.raises(mscodec.MscodecError):
        array[0]


def test_a_chunk_of_another_shape_is_refused_before_it_is_decoded(tmp_path, monkeypatch):
    array = create(tmp_path, RECORDING[:1], chunks=(1, 90, 130))
    file = mscodec.encode(np.zeros((500, 500), np.uint16), container="j2k")
    (tmp_path / "c/0/0/0").write_bytes(len(file).to_bytes(4) + file)
    monkeypatch.setattr("mscodec.codec.api.decode", None)
    with pytest.raises(mscodec.DamagedFileError, match=r"\(500, 500\), not \(90, 130\)"):
        array[...]


def test_htj2k_chunks():
    image, store = frame(), {}
    serializer = {"name": "mscodec", "configuration": {"msfa": "4x4", "coder": "ht"}}
    array = zarr.create_array(store, shape=image.shape, dtype="u2", serializer=serializer, compressors=None)
    array[:] = image
    assert np.array_equal(zarr.open_array(store)[:], image)
    assert mscodec.info(store["c/0/0"].to_bytes()[4:]).coder == "ht"
