"""Read a file that holds the chance that a relative counts, for the command line."""

from pathlib import Path

import pandas as pd
import xarray as xr

from kinxr._facts.errors import OptionError, listing
from kinxr._rates.option_dims import as_labelled
from kinxr._readers import containers
from kinxr._readers.netcdf import open_netcdf

_NAMES = ("weight", "weights")


def read_weights(path: Path) -> xr.DataArray:
    """From NetCDF, or from a long CSV table whose other columns are the dimensions."""
    if containers.is_netcdf(path):
        data = open_netcdf(path)
        names = [name for name in _NAMES if name in data] or list(map(str, data))
        if len(names) != 1:
            raise OptionError(f"{path} holds {listing(data)}. Name one of them 'weight'.", "weights")
        return data[names[0]]
    try:
        table = pd.read_csv(
            path, keep_default_na=False, na_values=[""], skipinitialspace=True
        )  # NA is Namibia
    except ValueError as error:
        raise OptionError(f"{path} is not NetCDF, nor a CSV table in UTF-8: {error}", "weights") from None
    table = table.rename(columns=dict.fromkeys(_NAMES, "weight"))
    dims = [name for name in table if name != "weight"]
    if len(dims) != table.shape[1] - 1 or not dims or not pd.api.types.is_numeric_dtype(table["weight"]):
        raise OptionError(
            f"{path} has the columns {listing(table)}. It needs numbers under 'weight', and a column for "
            "each thing that they vary by, such as kin_type or kin_age.",
            "weights",
        )
    return as_labelled(str(path), table.set_index(dims)["weight"])
