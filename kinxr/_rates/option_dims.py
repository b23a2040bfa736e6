"""Match the dimensions of an array that is given as an option with those of the rates."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.variables import model_dim
from kinxr._messages.warning import warn


def as_labelled(option: str, value: Any, absent: float = np.nan) -> xr.DataArray:
    """A number, a DataArray or a Series as a DataArray. Cells that a Series lacks take the value `absent`."""
    if isinstance(value, pd.Series) and None not in value.index.names:
        if value.index.has_duplicates:
            raise ValueError(f"{option} has {value.index[value.index.duplicated()][0]} twice. Keep one.")
        given = pd.Series(True, value.index).to_xarray().notnull()
        values = value.astype(float).to_xarray().where(given, absent).assign_attrs(value.attrs)
        # In a list, dates in nanoseconds would be numbers.
        undated = [dim for dim in values.dims if values[dim].dtype.kind != "M"]
        return values.assign_coords({dim: values[dim].values.tolist() for dim in undated})
    if not isinstance(value, xr.DataArray) and np.ndim(value) > 0:
        raise ValueError(
            f"{option} has no labels. Give it as a DataArray with coordinates, or as a Series whose index "
            "has a name, as after .rename_axis('age') or .rename_axis('country')."
        )
    return xr.DataArray(value)


def with_model_dims(values: xr.DataArray) -> xr.DataArray:
    """Give dimensions their standard names, such as "year" for "time"."""
    renamed = {dim: new for dim in values.dims if (new := model_dim(dim)) not in (None, *values.dims)}
    return values.drop_vars(list(renamed.values()), errors="ignore").rename(renamed)


def with_selected_as_dims(values: xr.DataArray, dims: Iterable[Hashable]) -> xr.DataArray:
    """Turn single labels back into dimensions, so that their values are not spread over the other labels."""
    return values.expand_dims(
        [dim for dim in dict.fromkeys(dims) if dim in values.coords and not values[dim].dims]
    )


def onto_dim_of_coord(values: xr.DataArray, dim: Hashable, labels: xr.DataArray) -> xr.DataArray:
    """Move values from a coordinate of the countries, such as `iso3` or `region`, onto their dimension."""
    if labels.ndim != 1 or labels.dims[0] in values.dims:
        return values
    (own,) = labels.dims
    values = values.drop_vars([dim]).rename({dim: own})
    return values.assign_coords({own: labels[own].values}) if own in labels.coords else values


def warn_of_twin_dims(option: str, values: xr.DataArray, data: xr.Dataset | xr.DataArray) -> None:
    """Warn of a dimension that has the labels of one of the data's, since xarray would cross the two."""
    for dim in (dim for dim in values.indexes if dim not in data.coords):
        words = {label for label in values[dim].values.tolist() if isinstance(label, str)}
        for name, coord in data.coords.items() if words else ():
            is_free = coord.ndim == 1 and coord.dims[0] not in values.dims
            if is_free and not words.isdisjoint(coord.values.tolist()):
                warn(
                    f"{option} runs along {dim!r}, with labels that are also along {name!r}. Each is "
                    f"crossed with every {coord.dims[0]}. To match them, use .rename({{{dim!r}: {name!r}}})."
                )
                break
