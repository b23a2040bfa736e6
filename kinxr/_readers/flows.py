"""Read a file of moves between places: a long table under one row of names, or a NetCDF file."""

from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from kinxr._facts.errors import RatesError, listing
from kinxr._facts.labels import clean
from kinxr._rates.flows import ENDS, meaning_of
from kinxr._readers import containers
from kinxr._readers.containers.sheet import Sheet
from kinxr._readers.meaning.numbers import readings_of
from kinxr._readers.netcdf import open_netcdf
from kinxr._readers.options import Options


def read_flows(path: Path) -> pd.DataFrame | xr.Dataset:
    if containers.is_netcdf(path):
        return open_netcdf(path)
    with closing(containers.opener(path)(path, Options())) as sheets:
        tables = {sheet.name: table for sheet in sheets if (table := _table_of(sheet)) is not None}
    if not tables:
        raise RatesError(f"{path} has no table with the columns 'origin' and 'destination'.", "migration")
    if len(tables) > 1:
        raise RatesError(
            f"There are flows in {listing(tables)}. Make them one table, with a column such as 'sex'."
        )
    return next(iter(tables.values()))


def _table_of(sheet: Sheet) -> pd.DataFrame | None:
    rows = ((line, [clean(cell) for cell in cells]) for line, cells in sheet.rows)
    names = next((row for _, row in rows if set(ENDS) <= set(map(meaning_of, row))), None)
    if names is None:
        return None
    body = {line: (row + [""] * len(names))[: len(names)] for line, row in rows if any(row)}
    while body and not any(body[last := next(reversed(body))][1:]):  # notes below the table
        del body[last]
    table = pd.DataFrame(list(body.values()), list(body), names)
    table = table.drop(columns="", errors="ignore")  # R's row names
    meanings = [meaning_of(name) for name in table]
    origin, destination = (table.iloc[:, meanings.index(end)] for end in ENDS)
    for line in table.index[(origin == "") | (destination == "")][:1]:
        raise RatesError(
            f"{sheet.name}, {sheet.unit} {line}: an origin and a destination are needed. Delete totals."
        )
    for position, meaning in enumerate(meanings):
        cells = table.iloc[:, position]
        if meaning in ("rate", "count", "population"):
            numbers = _numbers(cells.where(origin != destination, "0"), meaning != "rate", sheet)
            table.isetitem(position, numbers)
        elif meaning not in ENDS:  # places stay text, since a code such as 01 is no number
            with suppress(ValueError):
                table.isetitem(position, pd.to_numeric(cells))
    return table.reset_index(drop=True)


def _numbers(cells: pd.Series, are_counts: bool, sheet: Sheet) -> list[float]:
    """The decimal mark is told from the cells that can be read in only one way."""
    readings = {line: readings_of(cell) for line, cell in cells.items()}
    marks = {".", ","}.intersection(*filter(None, readings.values()))
    is_plain = sheet.delimiter is None or not (are_counts or sheet.delimiter == ";")
    if len(marks) == 2 and is_plain and not cells.str.contains(",").any():
        marks = {"."}
    for line, own in readings.items():
        if len(values := {own[mark] for mark in marks & own.keys()}) != 1:
            problem = (
                f"could be {min(values):g} or {max(values):g}" if values else "is no number like the others"
            )
            raise RatesError(
                f"{sheet.name}, {sheet.unit} {line}: {cells[line]!r} {problem}. Write it plainly."
            )
    return [own[min(marks)] for own in readings.values()]
