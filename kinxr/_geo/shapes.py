"""A user's own regions: read them, and match them to the labels of a result."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._geo.borders import Outline
from kinxr._messages.errors import import_extra, listing

LONGITUDE_LATITUDE = "EPSG:4326"
_NOT_PLACES = ("year", "cohort", "state", "cause", "number", "draw")
_LONGEST_EDGE = 2  # degrees; a longer edge is cut up, so that it bends with the projection


def matched_shapes(data: xr.Dataset | xr.DataArray, regions: Any, stages: str | None) -> tuple[str, Any, Any]:
    """The dimension of places, a GeoSeries with each label's shape or None, and the shapes left over."""
    geopandas, shapely = import_extra("geopandas", "gis"), import_extra("shapely", "gis")
    frame = _read(regions)
    dim, keys = _best_match(data, frame, stages)
    labels = _as_keys(np.atleast_1d(data[dim].values))
    rows = keys.groupby(keys).indices
    given = frame.geometry.to_numpy()

    def shape(label: str) -> Any:
        parts = given[rows.get(label, [])]
        if len(parts) > 1:
            return shapely.union_all(shapely.make_valid(parts))
        return parts[0] if len(parts) else None

    shapes = geopandas.GeoSeries([shape(label) for label in labels], crs=frame.crs)
    return dim, shapes, frame.geometry[~keys.isin(labels).to_numpy()]


def _read(regions: Any) -> Any:
    geopandas = import_extra("geopandas", "gis")
    if isinstance(regions, str | os.PathLike):
        regions = _read_file(Path(regions).expanduser())
    if isinstance(regions, geopandas.GeoSeries):
        regions = regions.to_frame("geometry")
    if not isinstance(regions, geopandas.GeoDataFrame):
        raise ValueError(
            "regions holds no shapes. Give a GeoDataFrame, a GIS file, or a dict of lists of countries."
        )
    frame = regions[~(regions.geometry.isna() | regions.geometry.is_empty)]
    if frame.crs is not None:
        return frame
    if (np.abs(frame.total_bounds) > (180, 90, 180, 90)).any():
        raise ValueError("regions has no CRS, and is not in degrees. Give it one with .set_crs().")
    return frame.set_crs(LONGITUDE_LATITUDE)


def _read_file(path: Path) -> Any:
    geopandas, pyogrio = import_extra("geopandas", "gis"), import_extra("pyogrio", "gis")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        layers = [name for name, geometry_type in pyogrio.list_layers(path) if geometry_type]
        if len(layers) != 1:
            raise ValueError(
                f"{path} must have one layer of shapes, and has {listing(layers) or 'none'}. "
                "Save that layer alone, or read it with geopandas.read_file(path, layer=...)."
            )
        return geopandas.read_file(path, layer=layers[0])
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(f"Cannot read shapes from {path}: {error}") from None


def _as_keys(values: Any) -> pd.Series:
    """Labels as text, so that a district is found whether a file holds it as 101, 101.0 or "101"."""
    plain = pd.Series(values).tolist()
    return pd.Series(
        [str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in plain], dtype=object
    )


def _columns(frame: Any) -> dict[str, pd.Series]:
    """The columns that may name the regions, and the index unless it holds mere row numbers."""
    columns = {str(name): _as_keys(frame[name]) for name in frame if name != frame.geometry.name}
    if frame.index.name is not None or frame.index.dtype.kind != "i":
        columns[str(frame.index.name or "the index")] = _as_keys(frame.index)
    return columns


def _best_match(data: xr.Dataset | xr.DataArray, frame: Any, stages: str | None) -> tuple[str, pd.Series]:
    """Find the dimension of places, and the column of `frame` that holds its labels.

    A column that is named as a dimension comes first. Otherwise the pair with the most labels in common wins.
    """
    columns = _columns(frame)
    dims = [
        str(dim)
        for dim, coord in data.coords.items()
        if coord.dims == (dim,) or (coord.ndim == 0 and dim in (*columns, "country", "region"))
    ]
    dims = [dim for dim in dims if dim not in _NOT_PLACES and not dim.startswith(("kin_", "focal_"))]
    dims += [stages] if stages else []
    labels = {dim: _as_keys(np.atleast_1d(data[dim].values)) for dim in dims}
    common = {(dim, name): labels[dim].isin(columns[name]).sum() for dim in dims for name in columns}
    pairs = [pair for pair, count in common.items() if count]
    pairs = [(dim, name) for dim, name in pairs if dim == name] or pairs
    if not pairs:
        raise ValueError(
            f"No column of regions ({listing(columns) or 'there are none'}) holds the labels of "
            f"{listing(dims) or 'any place'}. Add a column with those labels, named as the dimension."
        )
    most = max(common[pair] for pair in pairs)
    (dim, name), *rivals = (pair for pair in pairs if common[pair] == most)
    for other_dim, other_name in rivals:
        if other_dim != dim or not columns[other_name].equals(columns[name]):
            raise ValueError(
                f"The column {name!r} of regions fits {dim!r}, and {other_name!r} fits {other_dim!r} too. "
                "Name the right column as its dimension."
            )
    return dim, columns[name]


def outline_of(shape: Any) -> Outline:
    """A point or a line becomes a ring of one point, which a map draws as a dot."""
    shapely = import_extra("shapely", "gis")
    parts = shapely.get_parts(shapely.get_parts(shape))  # twice, for a collection of multipolygons
    # Normalising turns holes against their outer rings, which is how matplotlib tells them.
    polygons = [part.segmentize(_LONGEST_EDGE).normalize() for part in parts if part.geom_type == "Polygon"]
    if not polygons:
        return [[shapely.get_coordinates(shape.representative_point())]]
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in polygons]
