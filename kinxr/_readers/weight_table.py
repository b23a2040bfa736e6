"""Read a file that holds the chance that a relative counts, for the command line."""

from pathlib import Path

import xarray as xr

from kinxr._facts.errors import OptionError, listing
from kinxr._facts.labels import fold
from kinxr._readers import containers
from kinxr._readers.long_table import as_array, long_table
from kinxr._readers.netcdf import open_netcdf

_NAMES = ("weight", "weights")


def read_weights(path: Path, rates: xr.Dataset) -> xr.DataArray:
    """From NetCDF, or from a long table whose other columns are the dimensions."""
    if containers.is_netcdf(path):
        data = open_netcdf(path)
        names = [name for name in _NAMES if name in data] or list(map(str, data))
        if len(names) != 1:
            raise OptionError(f"{path} holds {listing(data)}. Name one of them 'weight'.", "weights")
        return data[names[0]]
    found = long_table(path, lambda names: len(names) > 1 and any(fold(name) in _NAMES for name in names))
    columns = [name for name in found[1] if fold(name) in _NAMES] if found else []
    if found is None or len(columns) > 1:
        raise OptionError(
            f"{path} needs one column of numbers under 'weight', and a column for each thing that they vary "
            "by, such as kin_type or kin_age.",
            "weights",
        )
    return as_array(*found, columns[0], rates, are_counts=False)
