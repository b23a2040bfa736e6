"""NetCDF files and tables: round trips, the format's fixtures, and failures."""

import contextlib
import resource
import shutil
import signal
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from made_up import SEXES, assert_close, random_rates

import kinxr

FIXTURES = Path(__file__).parents[1] / "fixtures"
LAYOUTS = ["xarray", "cf"]


def everything():
    rates = random_rates(years=3, stages=2, causes=2, country=2).assign_coords(country=["CIV", "NAM"])
    return rates.assign_coords(name=("country", ["Côte d'Ivoire", "Namibia"]), iso2=("country", ["CI", "NA"]))


RESULTS = {
    "everything": lambda: everything().kin.project(
        kin=["child", "sibling"], focal_sex=SEXES, kin_age_groups=[0, 3]
    ),
    "lazy": lambda: (
        everything().chunk(country=1).kin.project(kin=["parent"], year=[2002, 2000], focal_age=[3, 1, 2])
    ),
    "stable": lambda: random_rates(sexes=1).kin.project(deaths=None),
    "single values": lambda: everything().sel(country="NAM").kin.project(kin="child", year=2001, focal_age=4),
    "cohorts in short steps": lambda: random_rates(years=3).kin.project(
        kin=["child"], cohort=[2000, 2000.25], step=0.25
    ),
    "groups": lambda: random_rates().kin.project().kin.group("degree"),
    "analysis": lambda: everything().kin.project().kin.summary(),
    "one number": lambda: random_rates().kin.project(kin="child", focal_age=5).kin.living().to_dataset(),
    "unlabelled": lambda: (
        random_rates(trajectory=20, a=2, b=3).drop_vars(["trajectory", "a", "b"]).kin.indicators()
    ),
    "lives": lambda: random_rates().kin.simulate(draws=30, seed=1, kin=["child"]),
}


@pytest.mark.parametrize("layout", [*LAYOUTS, "zarr"])
@pytest.mark.parametrize("name", RESULTS)
def test_round_trip(name, layout, tmp_path):
    result, path = RESULTS[name](), tmp_path / "kin"
    if layout == "zarr":
        result.kin.to_zarr(path)
    else:
        result.kin.to_netcdf(path, layout=layout)
    xr.testing.assert_identical(kinxr.open_network(path), result.compute())
    with kinxr.open_network(path, chunks={}) as lazy:
        assert all(array.chunks is not None or not array.dims for array in lazy.values())
        lazy.kin.to_netcdf(tmp_path / "again.nc")
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "again.nc"), result.compute())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["again.nc", "kin"]


@pytest.mark.parametrize(
    "name",
    [
        "1_xarray.nc",
        "1_cf.nc",
        "2_xarray.nc",
        "2_cf.nc",
        "2_zarr.zip",
        "3_xarray.nc",
        "3_cf.nc",
        "3_zarr.zip",
    ],
)
def test_every_format_still_opens(name, tmp_path):
    """The files hold the parents of a Focal aged 0 and 1. All parents are aged 1, and all survival is 0.5."""
    path = FIXTURES / f"format_{name}"
    if path.suffix == ".zip":
        shutil.unpack_archive(path, path := tmp_path / "kin.zarr")
    network = kinxr.open_network(path)
    is_first = name.startswith("1")
    seals = {"1": [], "2": ["focal_seal", "options_seal"], "3": ["focal_seal", "kin_model_06fb5844"]}[name[0]]
    assert set(network) == {"kin_count", "focal_survival", "focal_population", *seals}
    assert network.attrs.get("scheme") == (None if is_first else "caswell")
    assert network.kin_age_end[-1] == np.inf
    assert network.kin_count.dims == (
        "country",
        "year",
        "kin_sex",
        "kin_type",
        "focal_age",
        "kin_age",
        "state",
    )
    assert list(network.iso2) == ["CI", "NA"]
    assert list(network.year) == [2000, 2001]
    summary = network.kin.summary().sel(kin_type="parent")
    assert_close(summary.living, xr.DataArray([2, 1], dims="focal_age"))
    assert_close(summary.mean_age, xr.DataArray([1.5, 2.5], dims="focal_age"))
    assert_close(summary.deaths, summary.living / 2)
    assert_close(network.focal_survival, 0.5)


def test_what_a_file_says_of_itself(tmp_path):
    everything().kin.project(deaths="cumulative", death_half_life=2).kin.to_netcdf(
        tmp_path / "kin.nc", dtype="float32"
    )
    with netCDF4.Dataset(tmp_path / "kin.nc") as file:
        counts = file["kin_count"]
        assert (counts.filters()["zlib"], counts.dtype, counts.units) == (True, np.float32, "1")
        assert (file.kinxr_format, file.kinxr_version, file.deaths, file.death_half_life) == (
            3,
            kinxr.__version__,
            "cumulative",
            2,
        )


def test_files_that_cannot_be_opened(tmp_path):
    path = tmp_path / "kin.nc"
    with pytest.raises(FileNotFoundError):
        kinxr.open_network(path)
    path.write_text("age,mx")
    with pytest.raises(ValueError, match="not a NetCDF file"):
        kinxr.open_network(path)
    random_rates().to_netcdf(path)
    with pytest.raises(ValueError, match="read_rates"):
        kinxr.open_network(path)
    random_rates().kin.project().assign_attrs(kinxr_format=4).to_netcdf(path)
    with pytest.raises(ValueError, match=r"format version 4.*Upgrade"):
        kinxr.open_network(path)


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("name", ["living", "focal_age", "weight"])
def test_a_flipped_bit_in_a_netcdf_file_is_found(tmp_path, name, chunks):
    coords = {"focal_age": [0, 5], "weight": ("focal_age", [0.5, 1])}
    xr.Dataset({"living": ("focal_age", [1.0, 2])}, coords).kin.to_netcdf(path := tmp_path / "kin.nc")
    with h5py.File(path) as file:
        byte = file[name].id.get_chunk_info(0).byte_offset + 6
    content = bytearray(path.read_bytes())
    content[byte] ^= 1
    path.write_bytes(content)
    with (
        pytest.raises(ValueError, match=r"kin\.nc is damaged"),
        kinxr.open_network(path, chunks=chunks) as found,
    ):
        found.load()


@pytest.fixture
def older(tmp_path):
    """A file that a failed write must leave as it is, with nothing beside it."""
    path = tmp_path / "kin.nc"
    path.write_text("older")
    yield path
    assert path.read_text() == "older"
    assert list(tmp_path.iterdir()) == [path]


def test_bad_rates_in_a_late_chunk_harm_no_file(older):
    rates = random_rates(country=30)
    rates["survival"][-1, 0, 0] = 9
    with pytest.raises(kinxr.RatesError, match="country=29"):
        rates.chunk(country=1).kin.project().kin.to_netcdf(older)


@pytest.mark.parametrize("room", [2_000, 200_000])
def test_a_full_disk_harms_no_file(older, room):
    network = random_rates(years=9, country=40).kin.project()
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="Is the disk full"):
            network.kin.to_netcdf(older)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_ctrl_c_is_not_lost_inside_the_library(older, monkeypatch):
    def swallow(*_):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("kinxr._files.netcdf._store", swallow)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            random_rates().kin.project().kin.to_netcdf(older)
    finally:
        signal.signal(signal.SIGINT, handler)


def test_a_missing_folder_is_told_before_any_work(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        random_rates().kin.project().kin.to_netcdf(tmp_path / "nowhere" / "kin.nc")


def test_a_table_joins_by_iso_code(tmp_path):
    living = (
        random_rates(years=2, country=2)
        .assign_coords(country=["Namibia", "Côte d'Ivoire"])
        .kin.project(kin=["child", "parent"], focal_age=5)
        .kin.living()
    )
    living.kin.to_table(tmp_path / "wide.csv", wide=True)
    wide = pd.read_csv(tmp_path / "wide.csv", index_col="iso3")
    assert_close(
        wide.loc["CIV", "living_year_2001_parent"],
        living.sel(country="Côte d'Ivoire", year=2001, kin_type="parent"),
    )
    long = living.kin.to_table()
    assert len(long) == 8
    assert (
        long.query("iso3 == 'NAM' and year == 2000 and kin_type == 'child'").living.item() == living[0, 0, 0]
    )


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "NA", "1-4", "007"]
    result = xr.DataArray([1.0, 2, 3, np.nan], {"region": labels}, name="living")
    result.kin.to_table(tmp_path / "t.csv"), result.kin.to_table(tmp_path / "t.xlsx")
    assert (tmp_path / "t.csv").read_text().splitlines()[1:4] == ['"\'=1+1",1.0', '"NA",2.0', '"1-4",3.0']
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in labels]


def test_a_table_keeps_the_labels_of_a_grouping_by_generation():
    """A newborn has two parents, one generation up, and no children."""
    network = random_rates().kin.project(kin=["parent", "child"], focal_age=0)
    living = network.kin.living().groupby("generation").sum()
    table = living.kin.to_table()
    assert dict(zip(table.generation, table.living, strict=True)) == pytest.approx({-1: 2, 1: 0})
    wide = living.expand_dims(country=["JPN"]).kin.to_table(wide=True)
    assert wide["living_generation_-1"].item() == pytest.approx(2)


@pytest.mark.parametrize("name", ["focal_survival", "members"])
def test_a_table_of_a_variable_that_is_named_as_in_a_network(name):
    result = xr.Dataset({name: ("focal_age", [0.9, 0.8])}, {"focal_age": [0, 1], "unused": [1, 2, 3]})
    assert result.kin.to_table().to_dict("list") == {"focal_age": [0, 1], name: [0.9, 0.8]}


def test_a_sheet_has_bins_of_ages_as_text(tmp_path):
    living = xr.DataArray([1.0, 2, 4], {"focal_age": [0, 10, 30]}, name="living")
    living.groupby_bins("focal_age", [-1, 20, 70]).mean().kin.to_table(tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert rows[1:] == [("(-1, 20]", 1.5), ("(20, 70]", 4)]
