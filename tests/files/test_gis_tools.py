"""The real CDO, NCO, GDAL and CF checker on written files."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import unavailable
from made_up import assert_close, random_rates

import kinxr

MOTHERS = "kin_count_female_parent_living"
UTM_33N = {
    "grid_mapping_name": "transverse_mercator",
    "scale_factor_at_central_meridian": 0.9996,
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 0.0,
    "false_easting": 500000.0,
    "false_northing": 0.0,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}


def run(tool, *arguments):
    program = shutil.which(tool) or shutil.which(tool, path=Path(sys.executable).parent)
    if program is None:
        unavailable(f"{tool} is not installed (Debian: cdo, nco, gdal-bin)")
    done = subprocess.run(
        [program, *map(str, arguments)], capture_output=True, text=True, timeout=120, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def numbers(text):
    return [float(word) for word in text.split()]


def written(result, folder):
    result.kin.to_netcdf(folder / "kin.nc", layout="cf")
    return result, folder / "kin.nc"


@pytest.fixture(scope="module")
def countries(three_countries, tmp_path_factory):
    network = three_countries.kin.project(kin=["parent", "child"], year=[2000, 2030], kin_age_groups=[0])
    return written(network, tmp_path_factory.mktemp("countries"))


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    rates = random_rates(years=2, lat=3, lon=4).assign_coords(lat=[10.0, 20, 30], lon=[-5.0, 5, 15, 25])
    network = rates.where((rates.lat != 20) | (rates.lon != 5)).kin.project(
        kin=["parent"], kin_age_groups=[0]
    )
    return written(network, tmp_path_factory.mktemp("grid"))


@pytest.fixture(scope="module")
def projected(tmp_path_factory):
    rates = random_rates(y=2, x=3).assign(crs=xr.DataArray(0, attrs=UTM_33N))
    axes = {"y": [6_001_000.0, 6_000_000], "x": [400_000.0, 401_000, 402_000]}
    rates = rates.assign_coords(
        {d: (d, v, {"standard_name": f"projection_{d}_coordinate", "units": "m"}) for d, v in axes.items()}
    )
    return written(
        rates.kin.project(kin="child", focal_age=5).kin.living(), tmp_path_factory.mktemp("projected")
    )


def mothers(network):
    return network.kin_count.sel(kin_sex="female", kin_type="parent", state="living", kin_age=0)


def test_cdo_reads_every_variable_of_the_countries(countries):
    network, path = countries
    assert len(run("cdo", "-s", "showname", path).split()) == 2 * 2 * 2 + 3
    assert run("cdo", "-s", "showyear", path).split() == ["2000", "2030"]
    rows = run(
        "cdo",
        "-s",
        "outputtab,lon,lat,value,nohead",
        "-sellevel,40",
        "-selyear,2030",
        f"-selname,{MOTHERS}",
        path,
    )
    expected = np.stack([network.lon, network.lat, mothers(network).sel(year=2030, focal_age=40)], axis=1)
    assert_close(numbers(rows), expected.ravel(), atol=1e-6)


def test_cdo_reads_the_grid_and_its_sea(grid):
    network, path = grid
    total = run(
        "cdo", "-s", "outputf,%.15g", "-fldsum", "-timmean", "-sellevel,2", f"-selname,{MOTHERS}", path
    )
    assert_close(numbers(total), mothers(network).sel(focal_age=2).mean("year").sum())


def test_nco(countries, tmp_path):
    network, path = countries
    cell = run(
        "ncks", "-H", "-C", "-s", "%.17g ", "-v", MOTHERS, "-d", "time,1", "-d", "focal_age,40.0", path
    )
    assert_close(numbers(cell), mothers(network).sel(year=2030, focal_age=40).values)
    run("ncwa", "-a", "country,time", path, tmp_path / "mean.nc")
    assert_close(
        xr.load_dataset(tmp_path / "mean.nc")[MOTHERS].values,
        mothers(network).mean(["country", "year"]).values,
    )


def test_gdal_places_the_grid(grid):
    network, path = grid
    raster = f"NETCDF:{path}:{MOTHERS}"
    info = json.loads(run("gdalinfo", "-json", raster))
    assert info["geoTransform"] == [-10, 10, 0, 35, 0, -10]
    assert "6378137" in info["coordinateSystem"]["wkt"]
    assert info["coordinateSystem"]["wkt"].endswith('ID["EPSG",4326]]')
    bands = numbers(run("gdallocationinfo", "-valonly", "-geoloc", raster, 15, 30))
    assert_close(bands, mothers(network).sel(lon=15, lat=30).values.ravel())
    assert np.isnan(numbers(run("gdallocationinfo", "-valonly", "-geoloc", raster, 5, 20))).all()


def test_gdal_keeps_the_grid_mapping(projected):
    living, path = projected
    assert "Transverse Mercator" in json.loads(run("gdalinfo", "-json", path))["coordinateSystem"]["wkt"]
    assert_close(
        numbers(run("gdallocationinfo", "-valonly", "-geoloc", path, 402_000, 6_000_000)), living[1, 2].item()
    )
    assert kinxr.open_network(path).crs.attrs == UTM_33N


@pytest.mark.parametrize("case", ["countries", "grid", "projected"])
def test_the_cf_checker_finds_no_error(case, request):
    report = run(
        "compliance-checker",
        "--test=cf:1.8",
        "--criteria=lenient",
        "--format=json",
        "--output=-",
        request.getfixturevalue(case)[1],
    )
    assert json.loads(report)["cf:1.8"]["high_count"] == 0


def test_a_file_that_cdo_has_cut_is_not_misread(countries, tmp_path):
    run("cdo", "-s", f"selname,{MOTHERS}", countries[1], tmp_path / "cut.nc")
    with pytest.raises(ValueError, match="has lost"):
        kinxr.open_network(tmp_path / "cut.nc")


@pytest.mark.parametrize(
    ("operator", "years"),
    [
        ("setreftime,1990-01-01,00:00:00,hours", [2010, 2000]),
        ("selyear,2010", [2010]),
        ("timmean", [2005]),  # to within a day
    ],
)
def test_the_years_of_a_file_that_cdo_has_rewritten(operator, years, tmp_path):
    _, path = written(xr.DataArray([1.0, 2], {"year": [2010, 2000]}, name="living"), tmp_path)
    run("cdo", "-s", operator, path, tmp_path / "new.nc")
    assert_close(kinxr.open_network(tmp_path / "new.nc").year.values, years, atol=1 / 365)
