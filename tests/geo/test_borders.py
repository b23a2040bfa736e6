import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

from kinxr._geo.borders import country_outlines
from kinxr._geo.projections import Azimuthal, EqualEarth, projection_for

CITIES = {  # longitude, latitude
    "BRA": (-47.9, -15.8),
    "GUF": (-53.0, 4.0),
    "LSO": (28.2, -29.6),
    "REU": (55.5, -21.1),
    "RUS": (-175.0, 67.0),
    "SOM": (44.1, 9.6),
    "UKR": (34.1, 44.95),
    "XKX": (21.1, 42.6),
}


def shapes_of(countries):
    return xr.DataArray(np.zeros(len(countries)), {"country": countries}).kin.to_geodataframe().geometry


def test_a_place_lies_in_its_own_country_alone():
    countries = [code for code in country_outlines() if code]
    shapes = shapes_of(countries).set_axis(countries)
    assert shapes.is_valid.all()
    assert set(shapes.geom_type) == {"MultiPolygon"}
    for code, point in CITIES.items():
        assert shapes.index[shapes.contains(shapely.Point(point))].tolist() == [code]


def test_each_country_is_by_its_label_point(shared):
    points = pd.read_csv(shared / "data" / "country_points.csv", keep_default_na=False)
    points = points[points.iso3.isin(set(country_outlines()) - {""})]
    distances = shapely.distance(
        shapes_of(points.iso3.tolist()).values, shapely.points(points.lon, points.lat)
    )
    assert len(points) > 220
    assert distances.max() < 1  # the label of an island group may lie at sea


@pytest.mark.parametrize(
    ("projection", "definition"),
    [(EqualEarth(), "+proj=eqearth"), (Azimuthal(170, -25), "+proj=laea +lon_0=170 +lat_0=-25")],
)
def test_projections_equal_those_of_proj(projection, definition):
    points = np.random.default_rng(1).uniform((-180, -90), (180, 90), (200, 2))
    expected = pyproj.Proj(f"{definition} +R=1")(*points.T)
    np.testing.assert_allclose(projection(points).T, expected, atol=1e-9)


def test_a_region_across_the_180th_meridian_is_one_region():
    projection = projection_for(np.array([[170.0, -20], [-170, -10]]))
    assert abs(projection.longitude) > 175
    assert projection_for(np.array([[-100.0, 40], [100, 30], [20, -30]])) == EqualEarth()
