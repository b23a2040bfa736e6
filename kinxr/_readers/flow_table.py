"""Read a file of moves between places: a long table under one row of names, or a NetCDF file."""

from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from kinxr._messages.errors import RatesError
from kinxr._rates.flows import ENDS, meaning_of
from kinxr._readers import containers
from kinxr._readers.long_table import long_table, numbers_in
from kinxr._readers.netcdf_rates import open_netcdf


def read_flows(path: Path) -> pd.DataFrame | xr.Dataset:
    if containers.is_netcdf(path):
        return open_netcdf(path)
    found = long_table(path, lambda names: set(ENDS) <= set(map(meaning_of, names)))
    if found is None:
        raise RatesError(f"{path} has no table with the columns 'origin' and 'destination'.", "migration")
    sheet, table = found
    meanings = [meaning_of(name) for name in table]
    origin, destination = (table.iloc[:, meanings.index(end)] for end in ENDS)
    for line in table.index[(origin == "") | (destination == "")][:1]:
        raise RatesError(
            f"{sheet.name}, {sheet.unit} {line}: an origin and a destination are needed. Delete totals."
        )
    for position, meaning in enumerate(meanings):
        cells = table.iloc[:, position]
        if meaning in ("rate", "count", "population"):
            numbers = numbers_in(cells.where(origin != destination, "0"), meaning != "rate", sheet)
            table.isetitem(position, numbers)
        elif meaning not in ENDS:  # places stay text, since a code such as 01 is no number
            with suppress(ValueError):
                table.isetitem(position, pd.to_numeric(cells))
    return table.reset_index(drop=True)
