"""Odd names, attributes and paths: a file gives them back, or they are refused before any work."""

import json
import shutil

import geopandas
import netCDF4
import numpy as np
import pytest
import xarray as xr
from made_up import random_rates

import kinxr

FORMATS = ("xarray", "cf", "zarr")
ODD = ["women/men", "% alive", "a b", "ends ", "", ".hidden", "-1", "a\nb", "a\\b", "生存", "x" * 300]
ODD += ["NAME", "_NCProperties", "_nc4_non_coord_a", "scale_factor", "units", "coordinates", "zarr.json", 7]
RESULT = xr.Dataset({"living": (("country", "group"), [[1.0, 2]])}, {"country": ["NAM"], "group": ["a", "b"]})


def label(name):
    return xr.Dataset({name: ([name], ["a", "b"])}).coords if isinstance(name, str) else {}


PLACES = {
    "variable": lambda name: RESULT.rename(living=name),
    "whole numbers": lambda name: RESULT.astype(int).rename(living=name),
    "dimension": lambda name: RESULT.drop_vars("group").rename({"group": name}).assign_coords(label(name)),
    "bare dimension": lambda name: RESULT.drop_vars("group").rename({"group": name}),
    "coordinate": lambda name: RESULT.assign_coords({name: ("country", [3.0])}),
    "attribute": lambda name: RESULT.assign_attrs({name: 2}),
    "variable's attribute": lambda name: RESULT.assign(living=RESULT.living.assign_attrs({name: 2})),
}


def write(result, path, kind):
    result.kin.to_zarr(path) if kind == "zarr" else result.kin.to_netcdf(path, kind)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("place", PLACES)
def test_an_odd_name_comes_back_or_is_refused_by_name(tmp_path, place, kind):
    for number, name in enumerate(ODD):
        result, path = PLACES[place](name), tmp_path / str(number)
        try:
            write(result, path, kind)
        except ValueError as error:
            assert repr(name) in str(error) and str(error).endswith("Rename it.")
            assert not path.exists()
            assert name != "生存"
        else:
            xr.testing.assert_identical(kinxr.open_network(path), result)


@pytest.mark.parametrize("kind", FORMATS)
def test_what_no_attribute_can_hold_is_refused_by_name(tmp_path, kind):
    for value in [object(), {1}, 1j] + ([] if kind == "zarr" else [None, {"a": 1}, [[1]], [1, "a"]]):
        with pytest.raises(TypeError, match="attribute 'note' of 'living'"):
            write(RESULT.living.assign_attrs(note=value), tmp_path / "kin", kind)


@pytest.mark.parametrize("kind", FORMATS)
def test_scalar_text_endless_attributes_and_units_in_words(tmp_path, kind):
    network = random_rates().kin.project(kin=["child"], deaths="cumulative", death_half_life=np.inf)
    network = network.assign_coords(kin_model='{"scheme": "caswell", "é": 1}', empty="")
    network.kin_count.attrs["least"] = -np.inf
    network.focal_survival.attrs["units"] = "years since birth"
    network.focal_age.attrs |= {"unknown": np.float32("nan"), "span": [0, np.inf]}
    write(network, tmp_path / "kin", kind)
    for chunks in (None, {}):
        with kinxr.open_network(tmp_path / "kin", chunks=chunks) as found:
            xr.testing.assert_identical(found, network)
    for path in (tmp_path / "kin").rglob(".z*"):
        json.loads(path.read_bytes(), parse_constant=pytest.fail)


@pytest.mark.parametrize("kind", FORMATS)
def test_packing_that_does_nothing_is_dropped(tmp_path, kind):
    write(
        RESULT.living.assign_attrs(scale_factor=1.0, add_offset=0, _FillValue=np.nan), tmp_path / "kin", kind
    )
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin"), RESULT)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ([-1, 1], ["living_kin_type_minus1", "living_kin_type_1"]),
        ([-0.5, 0.5], ["living_kin_type_minus0_5", "living_kin_type_0_5"]),
        (["-1", "1", "1-4", "−2"], ["living_minus1", "living_1", "living_1_4", "living_minus2"]),
        (["母", "父"], ["living", "living__2"]),
    ],
)
def test_the_cf_layout_keeps_labels_apart(tmp_path, labels, names):
    result = xr.DataArray(np.arange(len(labels), dtype=float), {"kin_type": labels}, name="living")
    result.kin.to_netcdf(tmp_path / "kin.nc", "cf")
    with netCDF4.Dataset(tmp_path / "kin.nc") as file:
        assert [file[name][...] for name in names] == list(result.values)


def test_a_coordinate_that_is_named_like_the_cf_layouts_labels(tmp_path):
    result = RESULT.expand_dims(focal_age=[5]).assign_coords(focal_age_label=("focal_age", ["5-9"]))
    result.kin.to_netcdf(tmp_path / "kin.nc", "cf")
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.nc"), result)
    with pytest.raises(ValueError, match="its own 'country_label'"):
        result.assign_coords(country_label=("country", ["Namibia"])).kin.to_netcdf(tmp_path / "kin.nc", "cf")


@pytest.mark.parametrize("kind", FORMATS)
def test_odd_file_names(tmp_path, kind):
    names = ["é" * 127, "[a] *?#%20.x", "a::b", "-a", ".a"]
    for name in names:
        RESULT.kin.to_zarr(tmp_path / name, resume=True) if kind == "zarr" else write(
            RESULT, tmp_path / name, kind
        )
        with kinxr.open_network(tmp_path / name, chunks={}) as found:
            xr.testing.assert_identical(found, RESULT)
    assert {path.name for path in tmp_path.iterdir()} == set(names)


@pytest.mark.parametrize(
    ("stem", "layer"),
    [("gpkg_a", "kin_gpkg_a"), ("SQLite_a", "kin_SQLite_a"), ("(1) a", "kin_1_a"), ("é 2", "é 2")],
)
def test_any_file_name_gives_a_layer(tmp_path, stem, layer):
    RESULT.kin.to_table(tmp_path / f"{stem}.gpkg")
    assert geopandas.read_file(tmp_path / f"{stem}.gpkg", layer=layer).living_b.tolist() == [2]


def test_geojson_has_no_infinity(tmp_path):
    with pytest.warns(UserWarning, match="null in 'living_b'"):
        RESULT.where(RESULT < 2, np.inf).kin.to_table(tmp_path / "kin.geojson")
    (feature,) = json.loads((tmp_path / "kin.geojson").read_text(), parse_constant=pytest.fail)["features"]
    assert (feature["properties"]["living_a"], feature["properties"]["living_b"]) == (1, None)


@pytest.fixture
def folder_as_on_windows(tmp_path, monkeypatch):
    """There netCDF4 says of a path with letters outside ASCII that it does not exist."""
    folder = tmp_path / "José"
    folder.mkdir()
    RESULT.kin.to_netcdf(folder / "kin.nc")
    random_rates().to_netcdf(folder / "rates.nc")

    real = netCDF4.Dataset

    class AsOnWindows(type):
        def __call__(cls, path, *arguments, **options):
            if not str(path).isascii():
                raise FileNotFoundError(2, "No such file or directory")
            return real(path, *arguments, **options)

        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

    monkeypatch.setattr(netCDF4, "Dataset", AsOnWindows("Dataset", (), {}))
    return folder


def test_a_path_that_netcdf_cannot_open_is_explained(folder_as_on_windows):
    for call, name in (
        (kinxr.open_network, "kin.nc"),
        (kinxr.read_rates, "rates.nc"),
        (RESULT.kin.to_netcdf, "a.nc"),
    ):
        with pytest.raises(OSError, match=f"José/{name}, since the path has letters outside ASCII"):
            call(folder_as_on_windows / name)


def test_the_sample_opens_from_any_folder(world, folder_as_on_windows, monkeypatch):
    shutil.copytree(kinxr.datasets.resources.files("kinxr") / "_data", folder_as_on_windows / "_data")
    monkeypatch.setattr("kinxr.datasets.resources.files", lambda package: folder_as_on_windows)
    xr.testing.assert_identical(kinxr.datasets.world(), world)


@pytest.mark.parametrize(
    ("dim", "labels"),
    [
        ("year", [2001, 2000, 2001, 1999]),
        ("focal_age", [0, 5, 0]),
        ("year", ["2015-2020", "2020-2025"]),
        ("region", [617700169958293503, 617700169958031359]),
    ],
)
def test_the_cf_layout_gives_odd_axes_back(tmp_path, dim, labels):
    result = xr.DataArray(np.arange(len(labels), dtype=float), {dim: labels}, name="living")
    result.kin.to_netcdf(tmp_path / "kin.nc", "cf")
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.nc").living, result)
