"""Tables with borders, and the other formats of `to_table`."""

import json
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
import xarray as xr
from conftest import unavailable
from made_up import assert_close

from kinxr._files.table_formats import is_table_path

AWKWARD = ["=1+1", "NA", "1-4", "007", "Côte 'x\"; --"]


@pytest.fixture(scope="module")
def living(three_countries):
    network = three_countries.kin.project(kin=["child", "cya"], year=[2020, 2050], focal_age=65, step=5)
    return network.kin.living()


def districts(names, crs=4326):
    boxes = [shapely.box(10 + i, 50, 11 + i, 51) for i in range(len(names))]
    return geopandas.GeoDataFrame({"code": names}, geometry=boxes, crs=4326).to_crs(crs)


def by(dim, labels):
    return xr.DataArray(np.arange(len(labels), dtype=float), {dim: labels}, name="living")


def ogrinfo(*arguments):
    if shutil.which("ogrinfo") is None:
        unavailable("ogrinfo is not installed (Debian: gdal-bin)")
    done = subprocess.run(["ogrinfo", *map(str, arguments)], capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return done.stdout


def test_a_row_for_each_country_with_short_names(living):
    frame = living.kin.to_geodataframe().set_index("country")
    assert frame.crs == "EPSG:4326"
    assert [name for name in frame if name.startswith("living")] == [
        "living_2020_child",
        "living_2020_cousin_younger",
        "living_2050_child",
        "living_2050_cousin_younger",
    ]
    assert_close(frame.living_2050_child.values, living.sel(year=2050, kin_type="child").values)
    assert frame.loc["NAM", ["iso2", "focal_age", "focal_sex"]].tolist() == ["NA", 65, "female"]
    assert frame.geometry["NAM"].contains(shapely.Point(17.1, -22.6))  # Windhoek


def test_one_country_chosen_by_a_single_value(living):
    frame = living.sel(country="JPN", kin_type="child").kin.to_geodataframe()
    assert frame[["country", "name", "kin_type"]].values.tolist() == [["JPN", "Japan", "child"]]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
def test_gdal_reads_the_file(living, suffix, tmp_path):
    path = tmp_path / f"kin{suffix}"
    living.kin.to_table(path)
    summary = ogrinfo("-so", path, "kin")
    assert "Feature Count: 3" in summary
    assert "Geometry: Multi Polygon" in summary or suffix == ".geojson"  # whose layers declare no type
    assert "WGS 84" in summary
    windhoek = ogrinfo("-q", "-spat", 17, -22.7, 17.2, -22.5, path, "kin")
    assert "iso2 (String) = NA" in windhoek
    value = windhoek.partition("living_2050_child (Real) = ")[2].split()[0]
    assert float(value) == pytest.approx(living.sel(country="NAM", year=2050, kin_type="child").item(), 1e-12)
    assert [file.name for file in tmp_path.iterdir()] == [path.name]


def test_every_country_of_the_un_has_borders(real, tmp_path):
    frame = real("wpp2024").sex_ratio_at_birth.sel(year=2020).kin.to_table(tmp_path / "t.geojson")
    written = geopandas.read_file(tmp_path / "t.geojson")
    assert_close(shapely.area(written.geometry.values), shapely.area(frame.geometry.values), atol=1e-9)
    assert len(frame) == frame.iso3.nunique() == 236
    assert (shapely.area(frame.geometry.values) > 0).all()


def test_a_place_without_borders_keeps_its_row():
    with pytest.warns(UserWarning, match="no borders for country 'Atlantis'"):
        frame = by("country", ["Japan", "Atlantis"]).kin.to_geodataframe()
    assert frame.living.tolist() == [0, 1]
    assert frame.geometry.isna().tolist() == [False, True]


@pytest.mark.parametrize("suffix", [".parquet", ".gpkg", ".geojson"])
def test_labels_stay_text_and_missing_stays_missing(suffix, tmp_path):
    result = by("region", AWKWARD).where(lambda values: values > 0).assign_coords(fid=("region", AWKWARD))
    path = tmp_path / f"t{suffix}"
    if suffix == ".parquet":
        result.kin.to_table(path)
        table = pd.read_parquet(path)
    else:
        result.kin.to_table(path, regions=districts(AWKWARD))
        table = geopandas.read_file(path)
    assert table.region.tolist() == table.fid.tolist() == AWKWARD
    np.testing.assert_array_equal(table.living, result)


def test_own_regions_keep_their_crs_but_geojson_is_in_degrees(tmp_path):
    districts(["c", "b", "a"], crs=3035).to_file(tmp_path / "shapes.gpkg")
    result = by("district", ["a", "b"])
    frame = result.kin.to_table(tmp_path / "t.geojson", regions=tmp_path / "shapes.gpkg")
    assert frame.crs == "EPSG:3035"
    first = json.loads((tmp_path / "t.geojson").read_text())["features"][0]
    assert first["properties"]["district"] == "a"
    assert shapely.geometry.shape(first["geometry"]).bounds == pytest.approx((12, 50, 13, 51))


def test_regions_match_by_index_by_number_and_in_several_rows():
    indexed = districts(["x", "y"]).set_index("code").geometry
    assert by("zone", ["y"]).kin.to_geodataframe(regions=indexed).total_bounds[0] == 11
    frame = by("zone", [7, 5]).kin.to_geodataframe(regions=districts(["5", "7", "7"]))
    assert shapely.area(frame.geometry.values).tolist() == [2, 1]


def test_regions_may_be_the_lists_that_were_averaged():
    regions = {"south": ["NAM", "Botswana"], "east": ["JPN"]}
    frame = by("region", ["east", "south"]).kin.to_geodataframe(regions=regions)
    assert frame.contains(shapely.MultiPoint([(17.1, -22.6), (24, -22)])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("result", "regions", "message"),
    [
        (by("country", ["Atlantis"]), None, "no borders for country 'Atlantis'"),
        (by("region", ["CA", "TX"]), None, "borders of countries alone"),
        (by("year", [2000]), None, "no countries or regions"),
        (by("lat", [1, 2]) * by("lon", [1, 2]), None, "layout='cf'"),
        (by("zone", [0, 1]), districts(["a", "b"]), "No column of regions"),
        (by("zone", ["a", "b"]), districts(["a", "b"]).assign(next=["b", "a"]), "Name the right column"),
        (by("zone", ["a"]), districts(["a"], 3035).set_crs(None, allow_override=True), "no CRS"),
        (by("zone", ["a"]), pd.DataFrame({"zone": ["a"]}), "holds no shapes"),
        (by("zone", ["a"]), __file__, "Cannot read shapes"),
        (by("country", ["JPN"]) * by("cause", ["a b", "A-B"]), None, "would be named 'living_a_b'"),
        (by("country", ["JPN"]) * by("year", range(2000)), None, "holds 1,998 columns"),
    ],
)
def test_what_cannot_be_written_leaves_the_older_file(result, regions, message, tmp_path):
    path = tmp_path / "t.gpkg"
    path.write_text("older")
    with pytest.raises(ValueError, match=message):
        result.kin.to_table(path, regions=regions)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


def test_a_sheet_takes_infinity_and_refuses_control_characters(tmp_path):
    (by("region", ["a"]) + np.inf).kin.to_table(tmp_path / "t.xlsx")
    assert openpyxl.load_workbook(tmp_path / "t.xlsx").active["B2"].value == "inf"
    with pytest.raises(ValueError, match="control character"):
        by("region", ["a\x01"]).kin.to_table(tmp_path / "t.xlsx")


def test_suffixes_and_missing_extras(living, tmp_path, monkeypatch):
    assert [is_table_path(name) for name in ("a.GPKG", "a.parquet", "a.nc", "csv")] == [
        True,
        True,
        False,
        False,
    ]
    with pytest.raises(ValueError, match=r"\.parquet, \.gpkg"):
        living.kin.to_table(tmp_path / "t.shp")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match=r"kinxr\[gis\]"):
        living.kin.to_table(tmp_path / "t.gpkg")
