"""What is special to a store: it is a folder, which may be mistaken for another, or copied in part."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from made_up import random_rates

import kinxr
from kinxr._cli.main import main


@pytest.fixture(scope="module")
def network():
    return random_rates(country=3).chunk(country=1).kin.project(kin=["child"])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_xarray_opens_it_without_kinxr(network, tmp_path):
    network.kin.to_zarr(tmp_path / "kin.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "kin.zarr"), network)


def test_zarrs_own_settings_do_not_change_the_values(network, tmp_path):
    with zarr.config.set({"array.order": "F"}):
        network.kin.to_zarr(tmp_path / "kin.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "kin.zarr"), network)


def test_a_store_is_replaced_whole_even_by_a_result_that_reads_it(network, tmp_path):
    store = tmp_path / "kin.zarr"
    network.kin.to_zarr(store)
    kinxr.open_network(store, chunks={}).kin.living().kin.to_zarr(store)
    xr.testing.assert_identical(kinxr.open_network(store).living, network.kin.living().compute())
    assert not (store / "kin_count").exists()
    assert list(tmp_path.iterdir()) == [store]


def test_a_failure_leaves_the_older_store(network, tmp_path):
    network.kin.to_zarr(tmp_path / "kin.zarr")
    before = contents(tmp_path)
    rates = random_rates(country=30)
    rates["survival"][-1, 0, 0] = 9
    with pytest.raises(kinxr.RatesError, match="country=29"):
        rates.chunk(country=1).kin.project().kin.to_zarr(tmp_path / "kin.zarr")
    assert contents(tmp_path) == before


def test_nothing_but_its_own_stores_is_replaced(network, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.txt").write_text("mine")
    (tmp_path / "file.zarr").write_text("mine")
    random_rates().to_zarr(tmp_path / "rates.zarr", zarr_format=2)
    network.to_zarr(tmp_path / "by_xarray.zarr", zarr_format=2)
    before = contents(tmp_path)
    for name in ("thesis", "file.zarr", "rates.zarr", "by_xarray.zarr", "."):
        with pytest.raises(FileExistsError, match="not a Zarr store that kinxr wrote"):
            network.kin.to_zarr(tmp_path / name)
    assert contents(tmp_path) == before


@pytest.fixture(params=[2, 3])
def store(request, network, tmp_path):
    """One that kinxr wrote, in each format."""
    if request.param == 2:
        shutil.unpack_archive(
            Path(__file__).parents[1] / "fixtures" / "format_2_zarr.zip", tmp_path / "kin.zarr"
        )
    else:
        network.kin.to_zarr(tmp_path / "kin.zarr")
    return tmp_path / "kin.zarr"


def test_a_store_is_replaced_even_if_it_has_lost_a_chunk(network, store):
    next((store / "kin_count").glob("0*")).unlink()
    network.kin.to_zarr(store)
    xr.testing.assert_identical(kinxr.open_network(store), network.compute())
    assert list(store.parent.iterdir()) == [store]


def add_array(store):
    options = {"shape": (1,), "dtype": float, "attributes": {"_ARRAY_DIMENSIONS": ["own"]}}
    zarr.open_group(store, use_consolidated=False).create_array("mine", **options)
    zarr.consolidate_metadata(store)


def add_variable(store):
    data = xr.open_zarr(store)
    data.assign(mine=data.focal_survival * 2)[["mine"]].to_zarr(store, mode="a")


ADDITIONS = {
    "a note": lambda store: (store / "notes.txt").write_text("mine"),
    "a note among chunks": lambda store: (store / "kin_count" / "2024").write_text("mine"),
    "a link": lambda store: (store / "link").symlink_to(store.parent),
    "an attribute": lambda store: zarr.open_array(store / "kin_count").attrs.update(note="mine"),
    "an array": add_array,
    "a variable": add_variable,
    "a group": lambda store: random_rates().to_zarr(store, group="rates", mode="a", zarr_format=2),
    "a store": lambda store: random_rates().kin.indicators().kin.to_zarr(store / "inner.zarr"),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_a_store_that_was_added_to_is_left(network, store, addition):
    ADDITIONS[addition](store)
    before = contents(store.parent)
    with pytest.raises(FileExistsError, match="left as it is"):
        network.kin.to_zarr(store)
    assert contents(store.parent) == before


def test_a_copy_by_xarray_is_the_users_own(network, store):
    xr.open_zarr(store).to_zarr(own := store.with_name("own.zarr"), zarr_format=2)
    assert "kinxr_format" in xr.open_zarr(own).attrs
    with pytest.raises(FileExistsError, match="not a Zarr store that kinxr wrote"):
        network.kin.to_zarr(own)


@pytest.mark.parametrize("chunks", [None, {}])
def test_a_flipped_bit_in_any_chunk_is_found(tmp_path, chunks):
    variables = {
        "living": ("x", [1.0, 2]),
        "draws": ("x", [3, 4]),
        "mean": 1.5,
        "note": ("x", np.array(["a", "b"], "O")),
    }
    result = xr.Dataset(variables, {"x": [0, 5], "name": ("x", ["c", "d"]), "kin_model": "e"})
    result.kin.to_zarr(store := tmp_path / "kin.zarr")
    paths = list(store.glob("*/0"))
    assert len(paths) == 7
    for path in paths:
        whole = path.read_bytes()
        for byte in (0, len(whole) // 2, len(whole) - 1):
            path.write_bytes(whole[:byte] + bytes([whole[byte] ^ 4]) + whole[byte + 1 :])
            with pytest.raises(ValueError, match=r"kin\.zarr is damaged.*checksum"):
                kinxr.open_network(store, chunks=chunks).compute()
        path.write_bytes(whole)
    xr.testing.assert_identical(kinxr.open_network(store, chunks=chunks), result)


def test_what_cannot_be_a_store(network, tmp_path):
    for store in ("memory://kin.zarr", zarr.storage.MemoryStore()):
        with pytest.raises(ValueError, match="path of a folder"):
            network.kin.to_zarr(store)
    with pytest.raises(ValueError, match="Rename it"):
        network.rename(kin_count="../kin").kin.to_zarr(tmp_path / "kin.zarr")
    with pytest.raises(TypeError, match="attr"):
        network.assign_attrs(note=object()).kin.to_zarr(tmp_path / "kin.zarr")
    assert not list(tmp_path.iterdir())


def test_chunks_of_zeros_or_of_nothing_are_not_taken_for_lost(tmp_path):
    result = xr.Dataset({"a": ("x", [np.nan]), "b": ("x", [0])}, {"x": [0], "lat": np.nan, "name": ""})
    result.kin.to_zarr(tmp_path / "kin.zarr")
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.zarr"), result)


def test_a_copy_that_was_cut_short_is_refused(network, tmp_path):
    network.kin.to_zarr(tmp_path / "kin.zarr")
    chunk = next((tmp_path / "kin.zarr" / "kin_count").glob("1.*"))
    chunk.write_bytes(chunk.read_bytes()[:20])
    with pytest.raises(ValueError, match="is damaged"):
        kinxr.open_network(tmp_path / "kin.zarr")
    chunk.unlink()
    with pytest.raises(ValueError, match="lost 1 of the 3 chunks of kin_count"):
        kinxr.open_network(tmp_path / "kin.zarr")


def test_a_chunk_that_is_still_being_copied_is_not_read_as_missing(tmp_path):
    xr.DataArray([1.0, 2], name="living").kin.to_zarr(store := tmp_path / "kin.zarr")
    shutil.copy(store / "living" / "0", store / "living" / "0.partial")
    assert kinxr.open_network(store).living.values.tolist() == [1, 2]
    (store / "living" / "0").unlink()
    with pytest.raises(ValueError, match="lost 1 of the 1 chunks of living"):
        kinxr.open_network(store)


def test_the_command_line(tmp_path, capsys, world):
    store = str(tmp_path / "kin.zarr")
    command = ["project", "sample:world", "--country", "JPN", "--year", "2020", "--kin", "child", "-o", store]
    assert main([*command, "--layout", "cf"]) == 2
    assert "is for NetCDF" in capsys.readouterr().err
    assert main([*command, "--resume"]) == 0
    expected = world.sel(country=["JPN"]).kin.project(year=[2020], kin=["child"])
    xr.testing.assert_equal(kinxr.open_network(store), expected)
    assert main(["show", store]) == 0
    assert "holds a network" in capsys.readouterr().out
    assert main(["table", store, "--focal-age", "40"]) == 0


def test_a_folder_that_only_looks_like_an_unfinished_run_is_left(network, tmp_path):
    (own := tmp_path / "kin.zarr.parts" / "unfinished").mkdir(parents=True)
    (own / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="unfinished"):
        network.kin.to_zarr(tmp_path / "kin.zarr", resume=True)
    assert (own / "notes.txt").read_text() == "mine"


def test_what_a_file_browser_leaves_is_no_addition(network, store):
    (store / ".DS_Store").touch()
    network.kin.to_zarr(store)
    assert not (store / ".DS_Store").exists()


def test_an_endless_attribute_survives_xarrays_opening(tmp_path):
    xr.Dataset({"living": ("x", [1.0])}, attrs={"half_life": np.inf}).kin.to_zarr(tmp_path / "kin.zarr")
    xr.open_zarr(tmp_path / "kin.zarr").kin.to_netcdf(tmp_path / "kin.nc")
    assert kinxr.open_network(tmp_path / "kin.nc").half_life == np.inf


@pytest.mark.parametrize("name", ["kin.nc", "kin.zarr"])
def test_bins_of_ages_are_written_as_text(tmp_path, name):
    living = xr.DataArray([1.0, 2, 4], {"focal_age": [0, 10, 30]}, name="living")
    bands = living.groupby_bins("focal_age", [-1, 20, 70]).mean()
    (bands.kin.to_zarr if name.endswith("zarr") else bands.kin.to_netcdf)(tmp_path / name)
    assert kinxr.open_network(tmp_path / name).living.sel(focal_age_bins="(-1, 20]") == 1.5
