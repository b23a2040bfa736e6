"""`to_table()`: results as tables, in the format that a file's suffix names."""

import csv
import math
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from kinxr._files.atomic import FilePath, checked_target, replacing
from kinxr._files.flat import long_table, table_data, wide_table
from kinxr._files.gis import REGIONS_OPTION, to_geodataframe, write_geojson, write_geopackage
from kinxr._files.label_names import table_column_name
from kinxr._geo.places import Regions, stage_dim
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import import_extra

# Each format, with the package that writes it and the extra that brings that.
_FORMATS = {
    ".csv": None,
    ".tsv": None,
    ".xlsx": ("openpyxl", "excel"),
    ".parquet": ("pyarrow", "formats"),
    ".gpkg": ("geopandas", "gis"),
    ".geojson": ("geopandas", "gis"),
}
_WITH_BORDERS = (".gpkg", ".geojson")
TABLE_SUFFIXES = ", ".join(_FORMATS)

_MOST_SHEET_ROWS, _MOST_SHEET_COLUMNS = 1_048_575, 16_384
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def is_table_path(path: FilePath) -> bool:
    return Path(path).suffix.lower() in _FORMATS


def check_table_path(path: FilePath) -> None:
    """Raise whatever would stop the table from being written, before any work is done for it."""
    if not is_table_path(path):
        raise ValueError(f"Cannot tell the format of {path}: end its name in one of {TABLE_SUFFIXES}.")
    checked_target(path)
    if needed := _FORMATS[Path(path).suffix.lower()]:
        import_extra(*needed)


@with_parameters(REGIONS_OPTION)
def to_table(
    result: xr.Dataset | xr.DataArray,
    path: FilePath | None = None,
    *,
    wide: bool = False,
    regions: Regions = None,
) -> pd.DataFrame:
    """Turn a result into a flat table, and write it to a file if a path is given.

    The table is long by default, with a row for each combination of labels, as in R's tidy data. Countries
    keep their codes and points, and gain a column `iso3` where their labels tell it. Of a network, only
    `kin_count` is given. The result may have at most 20 million cells.

    Parameters
    ----------
    path : str or path-like, optional
        The file to write or to replace. Its suffix chooses the format: .csv, .tsv, .xlsx (which needs the
        extra `excel`), .parquet (`formats`), or .gpkg and .geojson (`gis`). The last two hold
        `to_geodataframe(regions=regions)`, so they are always wide, and they alone take `regions`.
    wide : bool, default False
        Whether to give one row for each country or region, which is what a join to a map needs. A result
        with neither has a row for each stage. Columns are named by the variable and by the labels that vary,
        as in `living_year_2050_child`.

    Returns
    -------
    pandas.DataFrame
        The columns of labels, and then those of values. For .gpkg and .geojson it is a GeoDataFrame.

    See Also
    --------
    Dataset.kin.to_geodataframe : Make a table with the borders of each place.
    Dataset.kin.to_demokin : Make DemoKin's tables from a network.
    Dataset.kin.to_netcdf : Write a result so that kinxr can read it back.

    Notes
    -----
    Labels that are text are written as text. In .csv and .tsv, one that a spreadsheet would run as a formula
    gets a leading apostrophe.

    Examples
    --------
    >>> rates = kinxr.datasets.world().sel(country=["NAM", "JPN"])
    >>> living = rates.kin.project(kin="child", year=[2020, 2050], focal_age=65).kin.living()
    >>> living.kin.to_table("kin.csv")[["iso3", "year", "living"]].round(1)
      iso3  year  living
    0  NAM  2020     4.3
    1  NAM  2050     3.2
    2  JPN  2020     1.9
    3  JPN  2050     1.5
    >>> list(living.kin.to_table(wide=True))[-2:]
    ['living_year_2020', 'living_year_2050']
    """
    if path is not None:
        check_table_path(path)
    if Path(path or "").suffix.lower() in _WITH_BORDERS:
        table = to_geodataframe(result, regions=regions)
    elif regions is not None:
        raise ValueError("Regions are for files with borders: end the name in .gpkg or .geojson.")
    elif wide:
        table = wide_table(table_data(result), _row_dim(result), table_column_name)
    else:
        table = long_table(table_data(result))
    if path is not None:
        _write(table, Path(path))
    return table


def _row_dim(result: xr.Dataset | xr.DataArray) -> str:
    for dim in ("country", "region", stage_dim(result)):
        if dim and dim in result.dims:
            return dim
    raise ValueError(
        "wide=True gives a row for each country or region, and the result has neither dimension."
    )


def _write(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as temporary:
        match path.suffix.lower():
            case ".csv":
                write_csv(table, temporary)
            case ".tsv":
                write_csv(table, temporary, "\t")
            case ".xlsx":
                _write_sheet(table, temporary)
            case ".parquet":
                with temporary.open("wb") as file:  # Arrow takes no path that is not UTF-8
                    table.to_parquet(file, engine="pyarrow", index=False)
            case ".gpkg":
                write_geopackage(table, temporary, layer=path.stem)
            case ".geojson":
                write_geojson(table, temporary, layer=path.stem)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_STARTS_A_FORMULA) else cell


def write_csv(table: pd.DataFrame, file: Path | TextIO, delimiter: str = ",") -> None:
    labels = {name: table[name].map(_as_text) for name in table if table[name].dtype.kind not in "fiub"}
    safe = table.assign(**labels).rename(columns=_as_text)
    words = [*safe.columns, *(word for column in labels.values() for word in column.unique())]
    # The byte-order mark is what makes Excel read accents.
    encoding = "utf-8" if all(str(word).isascii() for word in words) else "utf-8-sig"
    safe.to_csv(file, sep=delimiter, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding=encoding)


def _write_sheet(table: pd.DataFrame, path: Path) -> None:
    if len(table) > _MOST_SHEET_ROWS or len(table.columns) > _MOST_SHEET_COLUMNS:
        raise ValueError(
            f"A table of {len(table):,} × {len(table.columns):,} cells does not fit a sheet. Write .csv."
        )
    openpyxl = import_extra("openpyxl", "excel")
    labels = (word for name in table if table[name].dtype.kind not in "fiub" for word in table[name].unique())
    for word in (*table.columns, *labels):
        if openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(str(word)):
            raise ValueError(f"A sheet cannot hold the control character in {word!r}. Write .csv.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("kin")

    def cell(value: object) -> object:
        if pd.isna(value):
            return None
        is_text = isinstance(value, str | pd.Interval) or value in (math.inf, -math.inf)
        if not is_text:  # a sheet has no type for intervals or for infinity
            return value
        text = openpyxl.cell.WriteOnlyCell(sheet, str(value))
        text.data_type, text.number_format = "s", "@"
        return text

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)
