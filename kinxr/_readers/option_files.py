"""Read a file of weights or of numbers of deaths, for the command line."""

from pathlib import Path

import pandas as pd
import xarray as xr

from kinxr._messages.errors import OptionError, listing
from kinxr._rates.option_dims import as_labelled
from kinxr._readers import containers
from kinxr._readers.long_table import read_series
from kinxr._readers.netcdf_rates import from_lower_bounds, open_netcdf


def read_weights(path: Path, rates: xr.Dataset) -> xr.DataArray:
    if containers.is_netcdf(path):
        return _variable(open_netcdf(path), "weight", path, "weights")
    return as_labelled("weights", read_series(path, "weight", "weights", rates, are_counts=False))


def read_death_counts(path: Path, rates: xr.Dataset) -> xr.DataArray | pd.Series:
    if containers.is_netcdf(path):
        return _variable(from_lower_bounds(open_netcdf(path)), "deaths", path, "death_counts")
    return read_series(path, "deaths", "death_counts", rates, are_counts=True)


def _variable(data: xr.Dataset, name: str, path: Path, option: str) -> xr.DataArray:
    names = [candidate for candidate in (name, option) if candidate in data] or list(map(str, data))
    if len(names) != 1:
        raise OptionError(f"{path} holds {listing(data)}. Name one of them {name!r}.", option)
    return data[names[0]]
