"""Read a file that holds the shares in a union, for the command line."""

import re
from pathlib import Path

import xarray as xr

from kinxr._facts.errors import RatesError
from kinxr._facts.labels import fold
from kinxr._readers import containers
from kinxr._readers.netcdf import from_lower_bounds, open_netcdf
from kinxr._readers.options import Options
from kinxr._readers.read import read

_SHARES = re.compile(
    "(share|proportion|percent(age)?|pct|currently)*(married|(married)?(or)?ina?union|partnered)?"
)


def read_union_shares(path: Path) -> xr.Dataset:
    if containers.is_netcdf(path):
        return from_lower_bounds(open_netcdf(path))
    options = Options(variable="partnered")
    try:
        return read([path], options, accounts=[], doubting=False)
    except RatesError as error:
        named = [name for name in options.offered["columns"] if _SHARES.fullmatch(fold(name))]
        if len(named) == 1:
            options = Options(columns={named[0]: "partnered"})
            return read([path], options, accounts=[], doubting=False)
        raise RatesError(
            f"{error} Flags do not apply to the file of --partners. Give it the columns age, sex and "
            "partnered.",
            "partners",
        ) from None
