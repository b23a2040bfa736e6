"""Find the place that each label of a result names: a country, a list of them, or a user's own shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.countries import iso3
from kinxr._geo.borders import Outline, country_outlines
from kinxr._geo.shapes import LONGITUDE_LATITUDE, matched_shapes, outline_of
from kinxr._messages.errors import OptionError, import_extra, listing
from kinxr._messages.warning import warn

Regions = Any  # a dict of lists of countries, region names along countries, a GeoDataFrame, or a GIS file
_GRID_DIMS = (("lat", "lon"), ("latitude", "longitude"))
_MOST_NAMED = 40


@dataclass(frozen=True)
class Countries:
    """Places made of the bundled countries."""

    dim: str
    codes: list[list[str]]  # for each label
    are_countries = True

    def found(self) -> list[bool]:
        return [bool(codes) for codes in self.codes]

    def outlines(self) -> list[tuple[int, Outline]]:
        """The outline of each country, with the position of the label that it belongs to."""
        if repeated := _repeated([code for codes in self.codes for code in codes]):
            raise ValueError(
                f"More than one {self.dim} covers {listing(repeated)}, and a map can show only one. "
                "Select those that do not overlap."
            )
        return [(i, country_outlines()[code]) for i, codes in enumerate(self.codes) for code in codes]

    def on_bundled_land(self) -> bool:
        return True

    def other_land(self) -> list[Outline]:
        used = {code for codes in self.codes for code in codes}
        return [outline for code, outline in country_outlines().items() if code not in used]

    def geometry(self) -> Any:
        """A GeoSeries, with a row for each label."""
        geopandas, shapely = import_extra("geopandas", "gis"), import_extra("shapely", "gis")

        def union_of(codes: list[str]) -> Any:
            parts = [shapely.Polygon(outer, holes) for c in codes for outer, *holes in country_outlines()[c]]
            return shapely.multipolygons(shapely.get_parts(shapely.union_all(parts))) if parts else None

        return geopandas.GeoSeries([union_of(codes) for codes in self.codes], crs=LONGITUDE_LATITUDE)


@dataclass(frozen=True)
class UserRegions:
    """Places whose shapes the user gave."""

    dim: str
    shapes: Any  # a GeoSeries, with a row for each label
    unused: Any  # the shapes that no label names
    are_countries = False

    def found(self) -> list[bool]:
        return self.shapes.notna().tolist()

    def outlines(self) -> list[tuple[int, Outline]]:
        shapes = self.shapes.to_crs(LONGITUDE_LATITUDE)
        return [(i, outline_of(shape)) for i, shape in enumerate(shapes) if shape is not None]

    def on_bundled_land(self) -> bool:
        """Points need countries behind them. Polygons would not quite fit the bundled coasts."""
        return bool(self.shapes.dropna().geom_type.str.endswith("Point").all())

    def other_land(self) -> list[Outline]:
        if self.on_bundled_land():
            return list(country_outlines().values())
        return [outline_of(shape) for shape in self.unused.to_crs(LONGITUDE_LATITUDE)]

    def geometry(self) -> Any:
        return self.shapes


Places = Countries | UserRegions


def stage_dim(data: xr.Dataset | xr.DataArray, taken: str | None = None) -> str | None:
    """The dimension of stages that stands for places, where the result has no countries, regions or grid.

    It is Focal's stages or else her kin's, and one with several labels comes first. It is never `taken`.
    """
    if {"country", "region"} & set(data.dims) or grid_dims(data):
        return None
    stages = [dim for dim in ("focal_stage", "kin_stage") if dim in data.dims and dim != taken]
    return next((dim for dim in stages if data.sizes[dim] > 1), stages[0] if stages else None)


def find_places(data: xr.Dataset | xr.DataArray, regions: Regions, taken: str | None = None) -> Places:
    """Find the dimension of places and each label's shape, and warn of labels that have none.

    `taken` is a dimension that cannot be the places, because a figure has a panel for each of its labels.
    """
    places: Places
    stages = stage_dim(data, taken)
    if regions is None and stages and all(_is_country(label) for label in _labels(data, stages)):
        places = Countries(stages, [[str(iso3(label))] for label in _labels(data, stages)])
    elif regions is None:
        coded = map(str, data.iso3.dims) if "iso3" in data.coords else ()
        places = _countries(data, _place_dim(data, ("country", *coded, "region", stages)))
    elif isinstance(regions, Mapping | xr.DataArray):
        places = _groups_of_countries(data, _place_dim(data, (stages, "region", "country")), regions)
    else:
        places = UserRegions(*matched_shapes(data, regions, stages))
    if lost := without_borders(data, places):
        message = f"There are no borders for {places.dim} {listing(lost, most=_MOST_NAMED)}."
        advice = (
            "Check the names or ISO 3166 codes, or pass regions="
            if regions is None
            else "Add them to regions"
        )
        if not any(places.found()):
            raise OptionError(f"{message} {advice} with their shapes.", "regions")
        warn(f"{message} {advice} with their shapes.", "regions")
    return places


def grid_dims(data: xr.Dataset | xr.DataArray) -> tuple[str, str] | None:
    """The dimensions of latitude and longitude, if there are both."""
    return next((dims for dims in _GRID_DIMS if set(dims) <= set(data.dims)), None)


def without_borders(data: xr.Dataset | xr.DataArray, places: Places) -> list[Any]:
    return [
        label for label, found in zip(_labels(data, places.dim), places.found(), strict=True) if not found
    ]


def _labels(data: xr.Dataset | xr.DataArray, name: str) -> list[Any]:
    return np.atleast_1d(data[name].values).tolist()


def _is_country(label: Any) -> bool:
    """Whether a label is surely a country. A number or two letters may well stand for a province."""
    return len(str(label)) > 2 and not str(label)[0].isdigit() and iso3(label) is not None


def _repeated(codes: list[str]) -> list[str]:
    return sorted({code for code in codes if codes.count(code) > 1})


def _place_dim(data: xr.Dataset | xr.DataArray, candidates: tuple[str | None, ...]) -> str:
    for dim in filter(None, candidates):
        if dim in data.coords and data[dim].dims in ((), (dim,)):
            return dim
    raise OptionError(
        f"The result has no countries or regions: it runs along {listing(data.dims) or 'nothing'}. "
        "Name the dimension of countries 'country', or pass regions= with the shapes of your own places.",
        "regions",
    )


def _countries(data: xr.Dataset | xr.DataArray, dim: str) -> Countries:
    """Find countries by the coordinate `iso3`, or else by label. A region such as "CA" may be no country."""
    labels = _labels(data, dim)
    has_codes = "iso3" in data.coords and data.iso3.dims == data[dim].dims
    if dim != "country" and not has_codes:
        raise OptionError(
            f"kinxr has the borders of countries alone, and the result runs along {dim!r}. "
            "Pass regions= with each one's list of countries, or with its shape.",
            "regions",
        )
    given = _labels(data, "iso3") if has_codes else labels
    codes = [iso3(code) or iso3(label) for code, label in zip(given, labels, strict=True)]
    return Countries(dim, [[code] if code else [] for code in codes])


def _groups_of_countries(data: xr.Dataset | xr.DataArray, dim: str, regions: Regions) -> Countries:
    if isinstance(regions, xr.DataArray):
        names = regions.to_series().dropna()
        regions = {name: list(countries.index) for name, countries in names.groupby(names)}
    groups = [regions.get(label, []) for label in _labels(data, dim)]
    groups = [[group] if isinstance(group, str) else list(group) for group in groups]
    if unknown := [country for group in groups for country in group if iso3(country) is None]:
        warn(f"There are no borders for {listing(unknown, most=_MOST_NAMED)} in regions. Use ISO 3166 codes.")
    return Countries(dim, [list(filter(None, map(iso3, group))) for group in groups])
