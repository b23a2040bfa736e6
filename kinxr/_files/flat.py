"""A result as a DataFrame: long, with a row for each cell, or wide, with a row for each place."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.countries import iso3
from kinxr._facts.kin_types import TYPE_COORDS
from kinxr._files.label_names import CellLabels
from kinxr._files.writing import as_dataset
from kinxr._messages.errors import listing

_MOST_CELLS = 20_000_000
_LEFT_OUT = {*TYPE_COORDS, "kin_age_end"} - {"named_sex"}  # they follow from kin_type and kin_age

ColumnName = Callable[[str, CellLabels], str]  # from the variable's name and its labels


def table_data(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Compute the variables and coordinates that a table shows, and add the countries' `iso3`."""
    data = as_dataset(result)
    if "kin_count" in data and "focal_survival" in data:  # a network
        data = data[["kin_count"]]
    # After groupby("generation"), say, such a coordinate holds the labels of a dimension, and must stay.
    data = data.drop_vars([name for name in data.coords if name in _LEFT_OUT and name not in data.dims])
    if (cells := math.prod(data.sizes.values())) > _MOST_CELLS:
        raise ValueError(f"The table would have {cells:,} rows. Select or sum first, or write NetCDF.")
    if "country" in data.coords and "iso3" not in data.coords:
        codes = [iso3(label) or "" for label in data.country.values.flat]
        data = data.assign_coords(iso3=(data.country.dims, np.reshape(codes, data.country.shape)))
    return data.compute()


def long_table(data: xr.Dataset) -> pd.DataFrame:
    order = list(dict.fromkeys(dim for array in data.data_vars.values() for dim in array.dims))
    if order:
        table = data.drop_dims(set(data.dims) - set(order)).to_dataframe(order).reset_index()
    else:
        table = data.expand_dims("row").to_dataframe().reset_index(drop=True)
    labels = [column for column in table if column not in data.data_vars]
    return table[[*labels, *data.data_vars]]


def wide_table(data: xr.Dataset, row: str, column_name: ColumnName) -> pd.DataFrame:
    """The coordinates along `row`, then a column for each variable and each set of labels that vary."""
    columns = [(str(name), coord.values) for name, coord in data.coords.items() if coord.dims == (row,)]
    for name, array in data.data_vars.items():
        varying = [dim for dim in array.dims if dim != row and array.sizes[dim] > 1]
        by_row = array.broadcast_like(data[row]).transpose(row, *varying, ...)
        values = by_row.values.reshape(data.sizes[row], -1)
        for position, labels in enumerate(itertools.product(*(data[dim].values for dim in varying))):
            columns.append(
                (column_name(str(name), dict(zip(varying, labels, strict=True))), values[:, position])
            )
    refuse_repeated_names(name for name, _ in columns)
    return pd.DataFrame(dict(columns))


def refuse_repeated_names(names: Iterable[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"More than one column would be named {listing(repeated)}. Rename the labels that give that name."
        )
