"""`to_table()`: results as flat tables."""

import csv
import math
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from kinxr._facts.countries import iso3
from kinxr._facts.errors import import_extra, show
from kinxr._facts.kin_types import TYPE_COORDS
from kinxr._files.atomic import FilePath, replacing
from kinxr._files.netcdf import as_dataset

_MOST_ROWS = 20_000_000
_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 1_048_575, 16_384
_LEFT_OUT = (*TYPE_COORDS, "kin_age_end")
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def to_table(
    result: xr.Dataset | xr.DataArray, path: FilePath | None = None, *, wide: bool = False
) -> pd.DataFrame:
    """A result as a flat DataFrame, also written to `path` if that is given (.csv, .tsv or .xlsx).

    Countries keep their codes and points, and gain `iso3` where their labels tell it. `wide` gives one row
    for each country, which is what a join to a map needs. Labels are written as text; in CSV, one that a
    spreadsheet would run as a formula gets a leading apostrophe.

    >>> rates = kinxr.datasets.world().sel(country=["NAM"])
    >>> network = rates.kin.project(kin="child", year=2020, focal_age=65)
    >>> network.kin.living().kin.to_table()[["iso3", "iso2", "year"]].values.tolist()
    [['NAM', 'NA', 2020]]
    """
    suffix = Path(path or "").suffix.lower()
    if path is not None and suffix not in (".csv", ".tsv", ".xlsx"):
        raise ValueError(f"Cannot tell the format of {path}: end its name in .csv, .tsv or .xlsx.")
    data = as_dataset(result)
    data = (data[["kin_count"]] if "focal_survival" in data else data).drop_vars(_LEFT_OUT, errors="ignore")
    if (rows := math.prod(data.sizes.values())) > _MOST_ROWS:
        raise ValueError(f"The table would have {rows:,} rows. Select or sum first, or write NetCDF.")
    if "country" in data.coords and "iso3" not in data.coords:
        codes = [iso3(label) or "" for label in data.country.values.flat]
        data = data.assign_coords(iso3=(data.country.dims, codes if data.country.dims else codes[0]))
    data = data.compute()
    table = _wide(data) if wide else _long(data)
    if path is not None:
        with replacing(path) as temporary:
            if suffix == ".xlsx":
                _write_sheet(table, temporary)
            else:
                write_csv(table, temporary, "\t" if suffix == ".tsv" else ",")
    return table


def _long(data: xr.Dataset) -> pd.DataFrame:
    order = list(dict.fromkeys(dim for array in data.data_vars.values() for dim in array.dims))
    table = (
        data.to_dataframe(order).reset_index()
        if order
        else data.expand_dims("row").to_dataframe().reset_index(drop=True)
    )
    return table[[*(column for column in table if column not in data.data_vars), *data.data_vars]]


def _wide(data: xr.Dataset) -> pd.DataFrame:
    row = next((dim for dim in ("country", "region") if dim in data.dims), None)
    if row is None:
        raise ValueError(
            "wide=True gives a row for each country or region, and the result has neither dimension."
        )
    columns = {name: coord.values for name, coord in data.coords.items() if coord.dims == (row,)}
    for name, array in data.data_vars.items():
        others = [dim for dim in array.dims if dim != row and array.sizes[dim] > 1]
        values = (
            array.broadcast_like(data[row]).transpose(row, *others, ...).values.reshape(data.sizes[row], -1)
        )
        words = [
            [x if isinstance(x, str) else f"{dim}_{show(x)}" for x in data[dim].values] for dim in others
        ]
        names = ["_".join(parts) for parts in pd.MultiIndex.from_product([[str(name)], *words])]
        columns |= dict(zip(names, values.T, strict=True))
    return pd.DataFrame(columns)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell


def write_csv(table: pd.DataFrame, file: Path | TextIO, delimiter: str = ",") -> None:
    labels = {
        column: table[column].map(_as_text) for column in table if table[column].dtype.kind not in "fiub"
    }
    safe = table.assign(**labels).rename(columns=_as_text)
    # The byte-order mark is what makes Excel read accents.
    encoding = "utf-8" if all(str(x).isascii() for c in labels.values() for x in c.unique()) else "utf-8-sig"
    safe.to_csv(file, sep=delimiter, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding=encoding)


def _write_sheet(table: pd.DataFrame, path: Path) -> None:
    if len(table) > _MOST_SHEET_ROWS or len(table.columns) > _MOST_SHEET_COLUMNS:
        raise ValueError(
            f"A table of {len(table):,} × {len(table.columns):,} cells does not fit a sheet. Write .csv."
        )
    openpyxl = import_extra("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("kin")

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = openpyxl.cell.WriteOnlyCell(sheet, value)
        text.data_type, text.number_format = "s", "@"
        return text

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)
