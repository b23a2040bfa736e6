"""`to_geodataframe()`, and the GeoPackage and GeoJSON files made from it."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._files.flat import refuse_repeated_names, table_data, wide_table
from kinxr._files.label_names import gis_column_name
from kinxr._geo.places import Regions, find_places, grid_dims
from kinxr._geo.shapes import LONGITUDE_LATITUDE
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError, import_extra, listing
from kinxr._messages.warning import warn

REGIONS_OPTION = """
regions : GeoDataFrame, GeoSeries, path-like, dict or DataArray, optional
    The shapes of places other than countries. Give a GeoDataFrame, a GeoSeries or a GIS file of one layer,
    with a column or an index that holds the result's labels. For groups of countries, give what `per_person`
    took: a dict of lists of countries, or region names along `country`. By default the places are countries,
    and have the borders that come with kinxr.
"""

_MOST_COLUMNS = 1998  # SQLite takes 2,000, and a GeoPackage needs two of its own
_GDAL_COLUMNS = {"FID": "fid", "GEOMETRY_NAME": "geom"}  # the options that rename them


@with_parameters(REGIONS_OPTION)
def to_geodataframe(result: xr.Dataset | xr.DataArray, *, regions: Regions = None) -> Any:
    """Turn a result into a GeoDataFrame, with a row and a shape for each place.

    A GeoDataFrame is the counterpart of an `sf` table in R. The places are the result's countries or regions,
    or else its stages. A place without borders keeps its row, with a warning. Of a network, only `kin_count`
    is given. This call needs the extra `gis`.

    Returns
    -------
    geopandas.GeoDataFrame
        The place's label and codes, its values, and its `geometry`. A column of values is named by the
        variable and by the labels that vary, as in `living_2050_age65_child`. A label that does not vary has
        a column of its own. The bundled borders are in WGS 84, and your own shapes keep their system.

    Raises
    ------
    ValueError
        If no place has borders, or if the result is on a grid. Write a grid with `to_netcdf(layout="cf")`.

    See Also
    --------
    Dataset.kin.to_table : Write this table as a GeoPackage or as GeoJSON.
    Dataset.kin.plot.map : Draw a map.

    Examples
    --------
    >>> rates = kinxr.datasets.world().sel(country=["NAM", "JPN"])
    >>> network = rates.kin.project(kin="child", year=[2020, 2050], focal_age=65)
    >>> list(network.kin.living().kin.to_geodataframe())[-3:]
    ['living_2020', 'living_2050', 'geometry']
    """
    geopandas = import_extra("geopandas", "gis")
    if grid_dims(result):
        raise OptionError(
            "A grid is a raster. Write it for GIS with .kin.to_netcdf(path, layout='cf').", "layout"
        )
    data = table_data(result)
    places = find_places(data, regions)
    table = wide_table(_constants_as_columns(data, places.dim), places.dim, gis_column_name)
    refuse_repeated_names(name.lower() for name in (*table, "geometry"))
    table.insert(0, places.dim, table.pop(places.dim))
    return geopandas.GeoDataFrame(table, geometry=places.geometry())


def _constants_as_columns(data: xr.Dataset, row: str) -> xr.Dataset:
    """Repeat each single label along the rows, so that the file tells which year and age it is for."""
    data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1 and dim != row])
    if row not in data.dims:
        data = data.expand_dims(row)
    constants = {
        name: (row, np.repeat(coord.values, data.sizes[row]))
        for name, coord in data.coords.items()
        if coord.ndim == 0
    }
    return data.assign_coords(constants)


def write_geopackage(frame: Any, path: Path, layer: str) -> None:
    if len(frame.columns) > _MOST_COLUMNS:
        raise ValueError(
            f"A GeoPackage holds {_MOST_COLUMNS:,} columns, and this would have {len(frame.columns):,}. "
            "Select fewer years, ages or kin."
        )
    # GDAL adds two columns, and would refuse or swallow one of ours with the same name.
    taken = {name.lower() for name in frame}
    renamed = {option: f"kinxr_{name}" for option, name in _GDAL_COLUMNS.items() if name in taken}
    # GDAL before 3.7 warns of the newest version.
    _write(
        frame,
        path,
        driver="GPKG",
        layer=_layer_name(layer),
        dataset_options={"VERSION": "1.2"},
        layer_options=renamed,
    )


def write_geojson(frame: Any, path: Path, layer: str) -> None:
    numbers = frame.select_dtypes("floating")
    if infinite := list(numbers.columns[np.isinf(numbers).any()]):
        warn(
            f"GeoJSON has no infinity, so it is written as null in {listing(infinite)}. "
            "A .gpkg file keeps it."
        )
        frame = frame.replace({name: {np.inf: np.nan, -np.inf: np.nan} for name in infinite})
    _write(frame.to_crs(LONGITUDE_LATITUDE), path, driver="GeoJSON", layer=_layer_name(layer), RFC7946="YES")


def _layer_name(stem: str) -> str:
    """The file's own name, unless GDAL or SQLite would refuse it or take it for one of their tables."""
    if stem.isprintable() and re.match(r"(?!gpkg|sqlite_|rtree_|ogr_)\w", stem, re.IGNORECASE):
        return stem
    return "_".join(["kin", *re.findall(r"\w+", stem)])


def _write(frame: Any, path: Path, **options: Any) -> None:
    """GDAL writes to memory first, since it would object to the suffix of the temporary name `path`."""
    pyogrio = import_extra("pyogrio", "gis")
    written = io.BytesIO()
    try:
        pyogrio.write_dataframe(frame, written, **options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(f"GDAL cannot write this table: {error}") from None
    path.write_bytes(written.getbuffer())
