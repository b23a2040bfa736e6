"""Read a file of moves between places: a long table under one row of names, or a NetCDF file."""

from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from kinxr._facts.errors import RatesError
from kinxr._facts.labels import clean
from kinxr._rates.flows import ENDS, meaning_of
from kinxr._readers import containers
from kinxr._readers.netcdf import open_netcdf
from kinxr._readers.options import Options


def read_flows(path: Path) -> pd.DataFrame | xr.Dataset:
    if containers.is_netcdf(path):
        return open_netcdf(path)
    with closing(containers.opener(path)(path, Options())) as sheets:
        for sheet in sheets:
            rows = ([clean(cell) for cell in cells] for _, cells in sheet.rows)
            names = next((row for row in rows if set(ENDS) <= set(map(meaning_of, row))), None)
            if names is None:
                continue
            table = pd.DataFrame(
                [(row + [""] * len(names))[: len(names)] for row in rows if any(row)], columns=names
            )
            table = table.drop(columns="", errors="ignore")  # R's row names
            return table.apply(_numbers_if_possible)
    raise RatesError(f"{path} has no table with the columns 'origin' and 'destination'.", "migration")


def _numbers_if_possible(column: pd.Series) -> pd.Series:
    """Places stay text, since a code such as 01 is no number."""
    with suppress(ValueError):
        return column if meaning_of(column.name) in ENDS else pd.to_numeric(column)
    return column
