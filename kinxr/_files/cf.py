"""Convert a result to the CF layout, which CDO, NCO, GDAL and QGIS open, and back.

Those tools take few dimensions and no text labels. So a variable keeps only time, levels such as `focal_age`,
and the map, and is split into one variable for each label of its other dimensions. A record in the attribute
`kinxr_structure` says how to undo that. docs/development/file-format.md describes the format.
"""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.labels import tidy_numbers
from kinxr._facts.variables import OPEN_CLASS_KIN
from kinxr._files.attributes import from_json, to_json
from kinxr._files.label_names import CellLabels, cf_variable_name, label_words
from kinxr._files.layout import FileVariable, Layout, link_attrs, streamed_variables
from kinxr._files.names import is_free_attribute
from kinxr._messages.errors import OptionError, listing
from kinxr._rates.standard import is_grid_mapping

MAX_VARIABLES = 6_000
_MOST_AXES = 3  # besides time, for CDO
_MANY_LABELS = 12  # a numeric dimension with more takes a spare axis, where there is one

_TIME_ATTRS = {
    "standard_name": "time",
    "axis": "T",
    "units": "days since 1970-01-01",
    "calendar": "proleptic_gregorian",
}
_LATITUDE = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LONGITUDE = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
_PLACE_ATTRS = {"lat": _LATITUDE, "latitude": _LATITUDE, "lon": _LONGITUDE, "longitude": _LONGITUDE}
_GRID_NAMES = {"Y": ("lat", "latitude", "y", "rlat"), "X": ("lon", "longitude", "x", "rlon")}
_WGS84 = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": (  # without its code, QGIS calls the system unknown
        'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
        'UNIT["degree",0.0174532925199433],AXIS["Latitude",NORTH],AXIS["Longitude",EAST],'
        'AUTHORITY["EPSG","4326"]]'
    ),
}


def cf_layout(data: xr.Dataset) -> Layout:
    if others := [name for name, array in data.data_vars.items() if array.dtype.kind not in "fiub"]:
        raise ValueError(f"layout='cf' holds numbers only; drop {listing(others)}.")
    record: dict[str, Any] = {
        "variables": {str(name): {"dims": v.dims, "attrs": v.attrs} for name, v in data.data_vars.items()}
    }
    record["attrs"] = data.attrs
    data = data.assign(
        {name: array.astype(float) for name, array in data.data_vars.items() if array.dtype.kind != "f"}
    )
    time = _time_coord(data)
    if time is not None and time not in data.dims:
        data = data.expand_dims(time)
    file_dims = _file_dims(data, time)
    unsorted = [
        dim
        for dim in file_dims
        if _is_numeric(data[dim]) and not _is_monotonic(data[dim], rising=dim == time)
    ]
    record |= {"time": time, "order": {dim: data[dim].values.tolist() for dim in unsorted}}
    data = data.sortby(unsorted) if unsorted else data

    # The other coordinates are kept only in the record, from which `from_cf` puts them back.
    in_file = [
        name
        for name, coord in data.coords.items()
        if is_grid_mapping(coord)
        or (coord.dims and set(coord.dims) <= set(file_dims) - {time})
        or name == time
    ]
    record["coords"] = {
        str(name): _as_json(coord, with_data=name not in in_file or _has_long_integers(coord))
        for name, coord in data.coords.items()
    }
    skeleton = _skeleton(data, in_file, time, file_dims)
    sources = streamed_variables(data)
    file_variables = _file_variables(data, sources, file_dims, skeleton, time)
    for name, entry in record["variables"].items():
        entry["split"] = [dim for dim in sources[name].dims if dim not in file_dims]
        entry["shape"] = [data.sizes[dim] for dim in entry["split"]]
        entry["names"] = [stored.name for stored in file_variables if stored.source == name]
    skeleton.attrs = {
        "title": "Kin of a focal person",
        "history": "Written by kinxr",
        **data.attrs,
        "Conventions": "CF-1.8",
        "kinxr_structure": to_json(record),
    }
    renamed = {
        name: xr.Variable(["time" if dim == time else dim for dim in v.dims], v.data)
        for name, v in sources.items()
    }
    return Layout(skeleton, renamed, file_variables)


def _time_coord(data: xr.Dataset) -> str | None:
    """The coordinate that becomes the file's `time`. Labels such as "2015-2020" give no dates."""
    for name in ("year", "cohort"):
        is_axis = name in data.coords and data[name].dims in ((), (name,))
        if is_axis and _is_numeric(data[name]) and np.isfinite(data[name].values).all():
            return name
    return None


def _has_long_integers(coord: xr.DataArray) -> bool:
    """CF-1.8 has no 64-bit integers, and a float would round such labels as the numbers of H3 cells."""
    return coord.dtype.kind in "iu" and bool((abs(coord.values.astype(float)) >= 2**53).any())


def _is_numeric(coord: xr.DataArray) -> bool:
    return coord.dtype.kind in "fiu"


def _is_monotonic(coord: xr.DataArray, rising: bool) -> bool:
    steps = np.diff(coord.values.astype(float))
    return bool((steps > 0).all() or (not rising and (steps < 0).all()))


def _space_dims(data: xr.Dataset) -> list[Hashable]:
    """The dimensions of the map: the two of a grid, the one of points or countries, or none."""
    grid = [
        next((dim for dim in data.dims if dim in names or data[dim].attrs.get("axis") == axis), None)
        for axis, names in _GRID_NAMES.items()
    ]
    if None not in grid:
        return list(grid)
    points = [data[name].dims[0] for name in _PLACE_ATTRS if name in data.coords and data[name].ndim == 1]
    return [dim for dim in (*points, "country", "region") if dim in data.dims][:1]


def _file_dims(data: xr.Dataset, time: str | None) -> list[Hashable]:
    """The dimensions that stay, in the file's order. Each variable is split along the others."""
    if time is not None and "time" in data.variables:
        raise ValueError("layout='cf' makes its own 'time' from the years. Rename the one that is there.")
    space = _space_dims(data)
    levels: list[Hashable] = ["focal_age"] if "focal_age" in data.dims else []
    spare = [dim for dim in data.dims if dim not in (time, *space, *levels) and _is_numeric(data[dim])]
    for dim in sorted(spare, key=lambda dim: -data.sizes[dim]):
        if data.sizes[dim] > _MANY_LABELS and len(levels) < (1 if space else _MOST_AXES):
            levels.append(dim)
    return [*([time] if time else []), *levels, *space]


def _as_json(coord: xr.DataArray, with_data: bool) -> dict[str, Any]:
    entry = {
        "dims": coord.dims,
        "dtype": coord.dtype.name if coord.dtype.kind in "fiubM" else "str",
        "attrs": coord.attrs,
    }
    values = coord.values if coord.dtype.kind in "fiub" else coord.values.astype(str)
    return entry | {"data": values} if with_data else entry


def _skeleton(
    data: xr.Dataset, names: list[Hashable], time: str | None, file_dims: list[Hashable]
) -> xr.Dataset:
    """The coordinates `names` as the file holds them: years as days, and text as numbers with labels."""
    coords: dict[Hashable, Any] = {}
    space = _space_dims(data)
    for name in names:
        coord = data[name].variable.to_base_variable()
        attrs = {"long_name": str(name), **coord.attrs, **_PLACE_ATTRS.get(str(name), {})}
        if len(space) == 2 and name in space:
            attrs["axis"] = "YX"[space.index(name)]
        is_level = name in file_dims and name not in (time, *space)
        if space and is_level:  # unmarked, CDO would take it for part of the map
            attrs |= {"axis": "Z", "positive": "up"}
        if name == time:
            coords["time"] = ("time", _days(coord.values), {"long_name": attrs["long_name"], **_TIME_ATTRS})
        elif coord.dtype.kind in "fiub":
            small = coord.dtype.kind != "f" and abs(coord.values.astype(float)).max() < 2**31
            coords[name] = (coord.dims, coord.values.astype(np.int32 if small else float), attrs)
        else:  # text cannot be a dimension's own coordinate
            label = f"{name}_label" if name in coord.dims else name
            if label != name and label in names:
                raise ValueError(
                    f"layout='cf' makes its own {label!r} from the labels of {name!r}. Rename it."
                )
            coords[label] = xr.Variable(coord.dims, coord.values.astype(str), attrs, {"dtype": "S1"})
            if name in coord.dims:
                coords[name] = (
                    name,
                    np.arange(1, coord.size + 1, dtype=np.int32),
                    {"long_name": f"number of the {name}"},
                )
    if (
        len(space) == 2
        and set(space) <= set(_PLACE_ATTRS)
        and not any(is_grid_mapping(data[name]) for name in names)
    ):
        coords["crs"] = ((), np.int32(0), _WGS84)
    skeleton = xr.Dataset(coords=coords)
    for variable in skeleton.variables.values():
        variable.encoding["_FillValue"] = None
    return skeleton


def _file_variables(
    data: xr.Dataset,
    sources: dict[str, xr.Variable],
    file_dims: list[Hashable],
    skeleton: xr.Dataset,
    time: str | None,
) -> list[FileVariable]:
    """Name and describe one variable of the file for each set of labels of the split dimensions."""
    splits = {
        name: [dim for dim in variable.dims if dim not in file_dims] for name, variable in sources.items()
    }
    # The variables of an early open class come unasked, so they do not count towards the limit.
    counted = (split for name, split in splits.items() if name not in OPEN_CLASS_KIN)
    count = sum(math.prod(data.sizes[dim] for dim in split) for split in counted)
    if count > MAX_VARIABLES:
        longest = max(splits.values(), key=len)
        raise OptionError(
            f"layout='cf' would split this into {count:,} variables, along {listing(longest)}; the limit is "
            f"{MAX_VARIABLES:,}. Project with kin_age_groups= or kin=, or write an analysis of it.",
            "kin",
            "kin_age_groups",
        )
    # CDO takes text among a variable's coordinates for a broken grid, so only numbers are linked.
    numeric = skeleton.drop_vars([name for name, coord in skeleton.coords.items() if not _is_numeric(coord)])
    file_variables, taken = [], {*skeleton.variables, *file_dims}
    for source, split in splits.items():
        dims = tuple("time" if dim == time else dim for dim in file_dims if dim in sources[source].dims)
        shared_attrs = {"long_name": source, **sources[source].attrs, **link_attrs(numeric, dims)}
        values = {dim: data[dim].values for dim in split}
        for cell in np.ndindex(*(data.sizes[dim] for dim in split)):
            labels = {str(dim): values[dim][i] for dim, i in zip(split, cell, strict=True)}
            in_name: CellLabels = {
                dim: label for dim, label in labels.items() if isinstance(label, str) or data.sizes[dim] > 1
            }
            name = cf_variable_name(source, in_name, taken)
            taken.add(name)
            long_name = ", ".join([str(shared_attrs["long_name"]), *label_words(in_name)])
            label_attrs = {dim: str(label) for dim, label in labels.items() if is_free_attribute(dim)}
            attrs = label_attrs | shared_attrs | {"long_name": long_name}
            file_variables.append(FileVariable(name, source, dims, attrs))
    return file_variables


def _new_years_day(years: np.ndarray) -> np.ndarray:
    return (years.astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(float)


def _days(years: np.ndarray) -> np.ndarray:
    whole = np.arange(math.floor(years.min()), math.floor(years.max()) + 2)
    return np.interp(years, whole, _new_years_day(whole))


def _years(days: np.ndarray) -> np.ndarray:
    whole = np.arange(math.floor(days.min() / 365.2425) + 1969, math.ceil(days.max() / 365.2425) + 1972)
    return tidy_numbers(np.interp(days, _new_years_day(whole), whole))


def _read_years(time: xr.Variable, dtype: str) -> np.ndarray:
    """CDO may have counted the days from another date, or have put a mean between two years."""
    import netCDF4

    days, units, calendar = time.values, _TIME_ATTRS["units"], _TIME_ATTRS["calendar"]
    if time.attrs.get("units", units) != units:
        dates = netCDF4.num2date(days, time.attrs["units"], time.attrs.get("calendar", calendar))
        days = np.asarray(netCDF4.date2num(dates, units))
    years = _years(days)
    return years.astype(dtype) if years.dtype.kind == "i" or np.dtype(dtype).kind == "f" else years


def _in_original_order(data: xr.Dataset, order: dict[str, list[float]]) -> xr.Dataset:
    """Undo the sorting of axes. It goes by rank, since labels may repeat, and years come back rounded."""
    whole = {dim: labels for dim, labels in order.items() if len(labels) == data.sizes[dim]}
    return data.isel({dim: np.argsort(np.argsort(labels, kind="stable")) for dim, labels in whole.items()})


def _name_in_file(name: str, coord: dict[str, Any]) -> str:
    return f"{name}_label" if name in coord["dims"] and np.dtype(coord["dtype"]).kind not in "fiub" else name


def from_cf(file: xr.Dataset) -> xr.Dataset:
    """Rebuild the Dataset that `cf_layout` was given. `file` is opened without decoding its times."""
    record = from_json(file.attrs["kinxr_structure"])
    time = record["time"]
    needed = [name for entry in record["variables"].values() for name in entry["names"]]
    needed += [
        _name_in_file(name, entry)
        for name, entry in record["coords"].items()
        if "data" not in entry and name != time
    ]
    if lacking := [name for name in needed if name not in file.variables]:
        raise ValueError(
            f"The file has lost {listing(lacking)} since kinxr wrote it. Open it with xarray.open_dataset."
        )

    coords = {}
    for name, entry in record["coords"].items():
        if name == time:
            values = _read_years(file.variables["time"], entry["dtype"])
        else:
            stored = entry["data"] if "data" in entry else file.variables[_name_in_file(name, entry)].values
            values = np.asarray(stored).astype(entry["dtype"])
        coords[name] = xr.Variable(entry["dims"], values, entry["attrs"])
    variables = {}
    for name, entry in record["variables"].items():
        pieces = [file.variables[piece] for piece in entry["names"]]
        stacked = np.stack([piece.data for piece in pieces]).reshape((*entry["shape"], *pieces[0].shape))
        dims = [*entry["split"], *(time if dim == "time" and time else dim for dim in pieces[0].dims)]
        variables[name] = xr.Variable(dims, stacked, entry["attrs"]).transpose(*entry["dims"], ...)
    data = _in_original_order(xr.Dataset(variables, coords, record["attrs"]), record["order"])
    has_time = any(time in entry["dims"] for entry in record["variables"].values())
    return data if time is None or has_time else data.squeeze(time)
