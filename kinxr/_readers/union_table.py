"""Read a file that holds the shares in a union, for the command line."""

from pathlib import Path

import xarray as xr

from kinxr._messages.errors import RatesError
from kinxr._readers import containers
from kinxr._readers.netcdf_rates import from_lower_bounds, open_netcdf
from kinxr._readers.options import Options
from kinxr._readers.read import read


def read_union_shares(path: Path) -> xr.Dataset:
    if containers.is_netcdf(path):
        return from_lower_bounds(open_netcdf(path))
    try:
        return read([path], Options(variable="partnered"), accounts=[], check_plausibility=False)
    except RatesError as error:
        raise RatesError(
            f"{error} Flags do not apply to the file of --partners. Give it the columns age, sex and "
            "partnered.",
            "partners",
        ) from None
