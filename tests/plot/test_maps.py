"""Maps are checked by the colours of their pixels, at points that PROJ locates."""

import sys

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

from kinxr._geo.projections import projection_for

EQUAL_EARTH = pyproj.Proj("+proj=eqearth +R=1")
BRAZIL, AUSTRALIA, ALGERIA, CHINA, ATLANTIC = (-50, -10), (134, -24), (2, 28), (103, 33), (-35, 25)
GREY, WHITE = (0.81, 0.81, 0.81), (1, 1, 1)


def by_country(**values):
    attrs = {"long_name": "expected number of living kin"}
    return xr.DataArray(list(values.values()), {"country": list(values)}, attrs=attrs).astype(float)


def colours_at(axes, *points):
    axes.figure.canvas.draw()
    pixels = np.asarray(axes.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    columns, rows = axes.transData.transform(points).astype(int).T
    return pixels[rows, columns]


def assert_colours(axes, expected):
    found = colours_at(axes, *(EQUAL_EARTH(*point) for point in expected))
    np.testing.assert_allclose(found, [colour[:3] for colour in expected.values()], atol=0.02)


def test_countries_have_their_colours_without_the_gis_extra(monkeypatch, words):
    for package in ("geopandas", "shapely", "pyproj"):
        monkeypatch.setitem(sys.modules, package, None)
    axes = by_country(Brazil=1, AUS=3, DZ=2, CHN=np.nan).kin.plot.map()
    viridis = plt.get_cmap("viridis")
    expected = {BRAZIL: viridis(0.0), ALGERIA: viridis(0.5), AUSTRALIA: viridis(1.0)}
    assert_colours(axes, expected | {CHINA: GREY, (-100, 40): GREY, ATLANTIC: WHITE})
    assert axes.figure.axes[-1].get_xlabel() == "Expected number of living kin"
    assert "No data" in words(axes)


def test_every_country_of_the_un_can_be_seen(real):
    """Each has a colour of its own, which must show somewhere."""
    countries = real("wpp2024").country
    values = xr.DataArray(np.arange(countries.size), {"country": countries})
    palette = np.random.default_rng(0).integers(0, 256, (countries.size, 3))
    figure = values.kin.plot.map(cmap=plt.matplotlib.colors.ListedColormap(palette / 255)).figure
    figure.axes[-1].set_visible(False)
    figure.set_dpi(200)
    figure.canvas.draw()
    packed = [2**16, 2**8, 1]
    shown = np.asarray(figure.canvas.buffer_rgba())[..., :3] @ packed
    assert countries.values[~np.isin(palette @ packed, shown)].tolist() == []


def test_a_difference_diverges_from_zero():
    axes = (by_country(BRA=1, AUS=3, DZA=2) - by_country(BRA=5, AUS=1, DZA=2)).kin.plot.map()
    scale = plt.get_cmap("RdBu")
    assert_colours(axes, {BRAZIL: scale(0.0), ALGERIA: scale(0.5), AUSTRALIA: scale(0.75)})
    assert (
        by_country(BRA=-1, AUS=2)
        .kin.plot.map()
        .figure.axes[-1]
        .get_xlabel()
        .startswith("Difference in expected")
    )
    ratios = by_country(BRA=0.5, AUS=2).kin.plot.map(center=1, label="Ratio")
    assert_colours(ratios, {BRAZIL: scale(0.25), AUSTRALIA: scale(1.0)})


def test_panels_share_one_scale():
    years = xr.DataArray([1, 2], {"year": [2000, 2050]})
    figure = ((by_country(BRA=0, AUS=1)) * years).kin.plot.map(col="year")
    first, second, _colour_bar = figure.axes
    assert [first.get_title("left"), second.get_title("left")] == ["2000", "2050"]
    assert_colours(first, {AUSTRALIA: plt.get_cmap("viridis")(0.5)})
    assert_colours(second, {AUSTRALIA: plt.get_cmap("viridis")(1.0)})


def test_a_network_is_drawn_as_its_living_kin(three_countries, words):
    network = three_countries.kin.project(kin=["child", "parent"], year=2020, focal_age=40, step=5)
    axes = network.kin.plot.map()
    totals = network.kin_count.sel(state="living").sum(["kin_sex", "kin_type", "kin_age"])
    assert axes.figure.axes[-1].get_xlim() == pytest.approx((totals.min().item(), totals.max().item()))
    assert axes.get_title("left") == "2020, female Focal aged 40, children and parents"
    ages = network.kin.summary().sel(kin_type="parent").kin.plot.map(variable="mean_age")
    assert "Mean age of living kin (years)" in words(ages)


@pytest.mark.parametrize(
    "longitudes", [np.arange(5, 360, 10), np.arange(175, -180, -10), np.arange(0.1, 360, 3.6)]
)
def test_a_grid_in_either_convention(longitudes):
    grid = xr.Dataset(coords={"lon": longitudes, "lat": np.arange(75, -60, -10)})
    east, north = (grid.lon % 360 < 180) * 1.0, (grid.lat > 0) * 2.0
    values = (east + north).where((grid.lat < 0) | (grid.lon % 360 > 10))
    viridis = plt.get_cmap("viridis")
    expected = {
        BRAZIL: viridis(0.0),
        AUSTRALIA: viridis(1 / 3),
        ATLANTIC: viridis(2 / 3),
        CHINA: viridis(1.0),
    }
    assert_colours(values.kin.plot.map(), expected | {ALGERIA: GREY})


def test_a_grid_across_the_180th_meridian_is_in_one_piece():
    values = xr.DataArray([[0.0, 1, 2, 3]] * 2, {"lat": [-20, -15], "lon": [-175, -170, 175, 180]})
    axes = values.kin.plot.map()
    assert np.ptp(axes.get_xlim()) < np.radians(30)


def test_own_regions_with_a_hole_and_a_spare_shape():
    ring = shapely.box(0, 0, 3, 3).difference(shapely.box(1, 1, 2, 2))
    shapes = [ring, shapely.box(3, 0, 4, 3), shapely.box(4, 0, 5, 3)]
    regions = geopandas.GeoDataFrame({"id": ["ring", "spare", "end"]}, geometry=shapes, crs=4326).to_crs(3857)
    axes = xr.DataArray([1, 0], {"zone": ["end", "ring"]}).kin.plot.map(regions=regions)
    points = np.array([(0.5, 1.5), (1.5, 1.5), (3.5, 1.5), (4.5, 1.5)])
    found = colours_at(axes, *projection_for(np.array([(0, 0), (5, 3)]))(points))
    viridis = plt.get_cmap("viridis")
    np.testing.assert_allclose(found, [viridis(0.0)[:3], WHITE, GREY, viridis(1.0)[:3]], atol=0.02)


def test_latin_america_is_a_region(words):
    codes = "ARG BOL BRA CHL COL CRI CUB DOM ECU SLV GTM HTI HND MEX NIC PAN PRY PER URY VEN"
    axes = by_country(**dict.fromkeys(codes.split(), 1)).kin.plot.map()
    assert "Lambert" in words(axes)
    assert np.ptp(axes.get_xlim()) < np.radians(110)


def test_a_map_of_the_bereaved_names_the_ages_counted(three_countries):
    options = {"kin": "parent", "year": 2020, "focal_age": slice(0, 14), "step": 5}
    orphans = three_countries.kin.bereavement(**options)
    for axes in (
        orphans.ever_bereaved.kin.plot.map(),
        orphans.sel(focal_age=5).kin.plot.map(variable="bereaved"),  # which is still a total
    ):
        assert axes.get_title("left") == "2020, Focal aged 0–14, parents"
    assert "aged" not in orphans.deaths.kin.plot.map().get_title("left")
    one_age = orphans.prevalence.sel(focal_age=5, focal_sex="male").kin.plot.map()
    assert one_age.get_title("left") == "2020, male Focal aged 5, parents"


def test_regions_as_lists_of_countries():
    values = xr.DataArray([0, 1], {"region": ["south", "north"]})
    axes = values.kin.plot.map(regions={"north": ["DZA", "CHN"], "south": ["BRA", "AUS"]})
    low, high = plt.get_cmap("viridis")([0.0, 1.0])
    assert_colours(axes, {BRAZIL: low, AUSTRALIA: low, ALGERIA: high, CHINA: high})


def test_no_country_is_dropped_in_silence(words):
    with pytest.warns(UserWarning, match="no borders for country 'World'"):
        axes = by_country(BRA=1, AUS=2, World=100).kin.plot.map()
    assert "Not drawn, for lack of borders: World." in words(axes)
    assert axes.figure.axes[-1].get_xlim() == (1, 2)


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (by_country(JPN=1, Japan=2), {}, "More than one country covers 'JPN'"),
        (by_country(JPN=1).expand_dims(year=[2000, 2005]), {}, "'year' is left over"),
        (by_country(JPN=np.nan), {}, "Every value is missing"),
        (by_country(JPN=1, BRA=2), {"vmin": 3}, "would run from 3 to 2"),
        (by_country(JPN=1).to_dataset(name="living"), {"variable": "dead"}, "'dead' is not one of"),
        (xr.DataArray([[1.0]], {"lat": [5e6], "lon": [5e5]}), {}, "in degrees"),
    ],
)
def test_what_cannot_be_mapped(result, options, message):
    with pytest.raises(ValueError, match=message):
        result.kin.plot.map(**options)
