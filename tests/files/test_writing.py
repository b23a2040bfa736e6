"""What both writers must do: any chunks, any scheduler, a small disk, and plain attributes."""

import errno
import json
import os
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import dask
import dask.array as da
import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import random_rates

import kinxr

WRITERS = {"kin.nc": "to_netcdf", "kin.zarr": "to_zarr"}


def write(result, path, **options):
    getattr(result.kin, WRITERS[path.name])(path, **options)


def noise(*shape):
    values = np.random.default_rng(0).random(shape)
    return xr.DataArray(values, dims=("country", "trait", "focal_age")[: len(shape)], name="living")


pieces = st.lists(st.integers(0, 7), min_size=1, max_size=3).filter(sum).map(tuple)


@settings(max_examples=25)
@given(
    chunks=st.lists(pieces, max_size=3),
    cells=st.integers(1, 60),
    lazy=st.booleans(),
    dtype=st.sampled_from(["float64", "float32"]),
)
def test_any_chunks_read_back_by_each_formats_own_library(tmp_path_factory, chunks, cells, lazy, dtype):
    folder, values = tmp_path_factory.mktemp("any"), noise(*map(sum, chunks))
    result = values.copy(data=da.from_array(values.values, chunks)) if lazy else values
    with pytest.MonkeyPatch.context() as patch:
        for name in ("netcdf._STORED_CHUNK_CELLS", "zarr_store._STORED_CHUNK_CELLS"):
            patch.setattr(f"kinxr._files.{name}", cells)
        patch.setattr("kinxr._files.stored_chunks._EAGER_BLOCK_CELLS", 3 * cells)
        result.kin.to_netcdf(folder / "kin.nc", dtype=dtype)
        result.kin.to_netcdf(folder / "cf.nc", "cf", dtype=dtype)
        result.kin.to_zarr(folder / "kin.zarr", dtype=dtype)
    for found in (
        xr.load_dataset(folder / "kin.nc", engine="netcdf4"),
        xr.load_dataset(folder / "kin.zarr", engine="zarr"),
        kinxr.open_network(folder / "cf.nc"),
    ):
        assert found.living.dtype == dtype
        np.testing.assert_array_equal(found.living, values.astype(dtype))


def test_awkward_chunks_make_no_tiny_stored_ones(tmp_path):
    result = noise(30_011).chunk(country=(10_007, 10_000, 10_004))
    result.kin.to_netcdf(tmp_path / "kin.nc")
    with netCDF4.Dataset(tmp_path / "kin.nc") as file:
        assert file["living"].chunking()[0] > 4_000
        np.testing.assert_array_equal(file["living"][:], result)


@pytest.mark.parametrize("name", WRITERS)
def test_an_empty_selection_and_a_name_with_an_accent(tmp_path, name):
    result = xr.Dataset({"none": noise(0, 3), "me\u0300res": noise(3).rename(country="trait")})
    write(result, tmp_path / name)
    assert [array.shape for _, array in sorted(kinxr.open_network(tmp_path / name).items())] == [(3,), (0, 3)]


def test_h5py_writes_while_netcdf4_reads_on_other_threads(tmp_path):
    values = noise(200, 40, 30)
    values.to_netcdf(tmp_path / "in.nc", encoding={"living": {"zlib": True, "chunksizes": (1, 40, 30)}})
    with xr.open_dataarray(tmp_path / "in.nc", chunks={"country": 2}) as lazy, ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda n: (lazy * n).kin.to_netcdf(tmp_path / f"{n}.nc"), [1, 2, 3]))
    for n in (1, 2, 3):
        np.testing.assert_array_equal(xr.load_dataarray(tmp_path / f"{n}.nc"), values * n)
        with h5py.File(tmp_path / f"{n}.nc") as file:
            np.testing.assert_array_equal(file["living"], values * n)


def test_a_scheduler_that_knows_no_callbacks(tmp_path):
    with dask.config.set(scheduler=lambda graph, keys, **_: dask.get(graph, keys)):
        noise(50, 2).chunk(country=1).kin.to_netcdf(tmp_path / "kin.nc")
    np.testing.assert_array_equal(kinxr.open_network(tmp_path / "kin.nc").living, noise(50, 2))


computed = []


def counted(result):
    def note(block):
        computed.append(block.shape)
        return block

    computed.clear()
    return result.copy(data=result.data.map_blocks(note, meta=result.data._meta))


def test_work_that_all_chunks_share_is_done_once(tmp_path):
    values = counted(noise(120, 2).chunk(country=1))
    (values - values.mean("country")).kin.to_netcdf(tmp_path / "kin.nc")
    assert len(computed) == 120


def disk_with(free, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**12, free=free))


@pytest.mark.parametrize("name", WRITERS)
def test_a_run_that_will_not_fit_stops_after_a_few_chunks(tmp_path, monkeypatch, name):
    result = counted(noise(100, 1000).chunk(country=1))  # noise, so nearly all of its 800 kB
    disk_with(400_000, monkeypatch)
    with pytest.raises(OSError, match=r"will not fit.* 400 kB free.*kin_age_groups=.*float32") as stopped:
        write(result, tmp_path / name)
    assert stopped.value.errno == errno.ENOSPC
    assert len(computed) <= 10
    assert not list(tmp_path.iterdir())
    write(result, tmp_path / name, dtype="float32")


@pytest.mark.parametrize("name", WRITERS)
def test_a_run_that_fits_once_compressed_goes_on_though_its_first_chunks_are_large(
    tmp_path, monkeypatch, name
):
    land = noise(100, 1000).where(xr.DataArray(np.arange(100) < 20, dims="country"))
    disk_with(400_000, monkeypatch)
    write(counted(land.chunk(country=1)), tmp_path / name)
    assert len(computed) == 100
    np.testing.assert_array_equal(kinxr.open_network(tmp_path / name).living, land)


def test_the_parts_of_a_resumable_file_need_room_too(tmp_path, monkeypatch):
    disk_with(1_000_000, monkeypatch)
    result = noise(100, 1000).chunk(country=1)
    with pytest.raises(OSError, match=r"will not fit.*resume=True"):
        result.kin.to_netcdf(tmp_path / "kin.nc", resume=True)
    result.kin.to_zarr(tmp_path / "kin.zarr", resume=True)


@pytest.mark.parametrize("name", WRITERS)
def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch, name):
    synced_with_the_name = []

    def fsync(descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode) and status.st_ino == tmp_path.stat().st_ino:
            synced_with_the_name.append((tmp_path / name).exists())

    monkeypatch.setattr(os, "fsync", fsync)
    write(noise(3), tmp_path / name)
    assert synced_with_the_name == [True]


def test_the_cf_layout_has_strict_json_and_no_wide_integers(tmp_path):
    network = random_rates(years=2, causes=2).kin.project(kin=["child"], kin_age_groups=[0, 3])
    network = network.kin.group("all").assign_attrs(seed=2**62 + 1, until=-np.inf, ages=np.arange(3))
    network.kin_count.attrs["draws"] = 5
    network.focal_age.attrs["count"] = np.uint8(7)
    network.kin.to_netcdf(tmp_path / "kin.nc", "cf")
    with netCDF4.Dataset(tmp_path / "kin.nc") as file:
        json.loads(file.kinxr_structure, parse_constant=pytest.fail)
        holders = [file, *file.variables.values()]
        types = {np.asarray(value).dtype for holder in holders for value in vars(holder).values()}
        assert {dtype.name for dtype in types if dtype.kind != "U"} == {"int32", "float64"}
        assert int(file.seed) == 2**62 + 1
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.nc"), network)


@pytest.mark.parametrize("name", WRITERS)
def test_the_bar_is_drawn_only_where_it_is_wanted(tmp_path, capsys, name):
    write(noise(4).chunk(country=1), tmp_path / name)
    assert capsys.readouterr().err == ""
    write(noise(4).chunk(country=1), tmp_path / name, progress=True)
    assert f"Writing {name}: 100%" in capsys.readouterr().err
