"""`kinxr.read_rates()`."""

import codecs
import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.errors import RatesError, check_choice, listing, warn
from kinxr._facts.labels import fold
from kinxr._jobs.blocks import LAZY_ABOVE_BYTES
from kinxr._rates.standard import standardise, year_spans
from kinxr._readers.arrays import as_array
from kinxr._readers.columns import find_columns
from kinxr._readers.merge import Piece, merge
from kinxr._readers.options import ByFile, Options
from kinxr._readers.pivot import pivot
from kinxr._readers.plausible import check_selection, warn_if_implausible
from kinxr._readers.producers import recognise
from kinxr._readers.records import Records
from kinxr._readers.tables import Table, frame_table, text_table, workbook_tables
from kinxr._readers.text import Text, file_kind
from kinxr._readers.vocabulary import checked_measure, is_known, measure_name, year_meaning


def read_rates(
    *paths: str | os.PathLike[str] | pd.DataFrame | xr.Dataset,
    country: str | int | Iterable[str | int] | None = None,
    year: float | Iterable[float] | slice | None = None,
    variant: str | None = None,
    variable: ByFile = None,
    sex: ByFile = None,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Rates from files, DataFrames or Datasets, merged into one set.

    It reads the Human Mortality and Fertility Databases, the UN's World Population Prospects, CDC WONDER,
    Eurostat, NetCDF, and your own tables as CSV, TSV or Excel. The format is told from the content. Where
    files cover different years or countries, those in common are kept, with a warning.

    - `country`, `year`: read only these, as in `.sel`. A country is a name or a code. The UN's regions are
      read only when named.
    - `variant`: of a UN projection; the medium one by default.
    - `variable`, `sex`: what a table holds, where neither it nor its file's name says. One value, or a dict
      by file name.
    - `columns`: what columns mean, as `{"Alter": "age"}`. Any new name becomes a dimension; None skips one.
    - `units`: as `{"fertility": "per 1000", "survival": "%"}`.
    - `encoding`, `decimal`: where the file leaves them in doubt.
    - `progress`: show a bar; by default, for large files on a terminal.

    >>> table = pd.DataFrame({"Age": ["<1", "1-4", "5+"], "mx": [0.02, 0.001, 0.015]})
    >>> kinxr.read_rates(table).mortality.age.values
    array([0, 1, 5])
    """
    if not paths or any(isinstance(path, list | tuple) for path in paths):
        raise TypeError("Give read_rates one or more files as separate arguments: read_rates(*paths).")
    check_choice("decimal", decimal, (".", ",", None))
    if units is not None and not isinstance(units, Mapping):
        raise ValueError(f"units={units!r} must name its variable, as in units={{'fertility': {units!r}}}.")
    if encoding is not None:
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise ValueError(
                f"encoding={encoding!r} is not known; try 'cp1250', 'latin-1' or 'utf-16'."
            ) from None
    known_units = {checked_measure("units", name): text for name, text in (units or {}).items()}
    options = Options(
        country, year, variant, variable, sex, columns or {}, known_units, encoding, decimal, progress
    )

    pieces = [piece for number, path in enumerate(paths, start=1) for piece in _read(path, number, options)]
    if not pieces:
        raise _nothing_wanted(
            ", ".join(_name(path, number) for number, path in enumerate(paths, start=1)), options
        )
    rates = merge(pieces)
    sources = [piece.array.attrs["source"] for piece in pieces if "source" in piece.array.attrs]
    rates.attrs = {"source": "; ".join(dict.fromkeys(sources or (Path(piece.file).name for piece in pieces)))}
    check_selection(rates, options)
    if any(piece.is_table for piece in pieces):
        warn_if_implausible(rates)
    single = [dim for dim, choice in (("country", country), ("year", year)) if np.isscalar(choice)]
    return rates.squeeze([dim for dim in single if rates.sizes.get(dim) == 1])


def _name(path: Any, number: int) -> str:
    return (
        f"{type(path).__name__} {number}"
        if isinstance(path, pd.DataFrame | pd.Series | xr.Dataset)
        else str(path)
    )


def _nothing_wanted(name: str, options: Options) -> RatesError:
    chosen = [
        f"{key}={value!r}" for key in ("country", "year") if (value := getattr(options, key)) is not None
    ]
    if chosen:
        return RatesError(
            f"{name}: no rows match {' and '.join(chosen)}. Check the spelling, or give an ISO code."
        )
    return RatesError(f"{name}: no usable rates; it has no numbers, or only regions, which need country=.")


def _read(source: Any, number: int, options: Options) -> list[Piece]:
    named = {fold(name): new for name, new in options.columns.items()}
    if isinstance(source, xr.Dataset):
        return _dataset_pieces(source, _name(source, number), options)
    if isinstance(source, pd.DataFrame | pd.Series):
        return _table_pieces(frame_table(pd.DataFrame(source), _name(source, number)), options)
    path = Path(source).expanduser()
    kind = file_kind(path)
    if kind == "netcdf":
        return _dataset_pieces(_open_netcdf(path), str(path), options)
    if kind == "excel":
        return [piece for table in _sheets_with_rates(path, named) for piece in _table_pieces(table, options)]

    text = Text(path, options.encoding, options.progress)
    with closing(text.lines()) as lines:  # type: ignore[type-var]
        pieces = _table_pieces(text_table(text, lines, named), options)
    labels = {str(x) for piece in pieces for coord in piece.array.coords.values() for x in coord.values.flat}
    if text.took_code_page and (accented := sorted(label for label in labels if not label.isascii())):
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. "
            f"If {listing(accented, 3)} looks wrong, pass encoding=."
        )
    return pieces


def _sheets_with_rates(path: Path, named: Mapping[str, Any]) -> list[Table]:
    tables = workbook_tables(path, named)
    usable = [
        t
        for t in tables
        if sum(bool(is_known(x) or fold(x) in named or year_meaning(x)) for x in t.header) > 1
    ]
    for table in tables if usable else ():
        if table not in usable:
            warn(f"{table.name} holds no rates, and is left out.")
    return usable or tables[:1]  # the first sheet then gives the reason


def _table_pieces(table: Table, options: Options) -> list[Piece]:
    producer = recognise(table)
    if producer.country and options.countries and country_key(producer.country) not in options.countries:
        warn(f"{table.name} is for {producer.country}, and is left out.")
        return []
    records = Records(table, producer, find_columns(table, producer, options), options)
    pieces = (
        []
        if records.is_empty
        else [Piece(table.name, c.variable, as_array(c, records), is_table=True) for c in pivot(records)]
    )
    # With year=, a file of estimates or of projections may rightly have nothing to give.
    if not pieces and options.year is None:
        raise _nothing_wanted(table.name, options)
    return pieces


def _open_netcdf(path: Path) -> xr.Dataset:
    try:
        data = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise RatesError(f"{path} is damaged or cut short, and cannot be opened ({error}).") from None
    if data.nbytes > LAZY_ABOVE_BYTES:
        return data.chunk({dim: "auto" if dim not in ("age", "year", "sex") else -1 for dim in data.dims})
    with data:
        return data.load()


def _dataset_pieces(data: xr.Dataset, name: str, options: Options) -> list[Piece]:
    data = data.rename(
        {old: new for old, new in options.columns.items() if new and old in {*data.variables, *data.dims}}
    )
    for variable in data.data_vars:
        if (units := options.units.get(measure_name(variable) or "")) is not None:
            data = data.assign({variable: data[variable].assign_attrs(units=units)})
    try:
        rates = standardise(data)
    except RatesError as error:
        raise RatesError(f"{name}: {error}") from None
    if not rates.data_vars:
        cure = (
            "It holds results; open it with kinxr.open_network."
            if "kinxr_version" in data.attrs
            else "Rename them with columns=."
        )
        raise RatesError(f"{name}: no usable rates among the variables {listing(data.data_vars)}. {cure}")
    if (countries := options.countries) is not None and "country" in rates.dims:
        rates = rates.isel(
            country=np.array([country_key(label) in countries for label in rates.country.values])
        )
    if options.year is not None and "year" in rates.dims:
        rates = rates.isel(year=np.array([options.wants_year(span) for _, span in year_spans(rates)]))
    if 0 in rates.sizes.values():
        raise _nothing_wanted(name, options)
    source = {"source": data.attrs["source"]} if "source" in data.attrs else {}
    return [
        Piece(name, str(variable), array.assign_attrs(source)) for variable, array in rates.data_vars.items()
    ]
