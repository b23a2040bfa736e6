"""`kinxr.read_rates`, which takes each file through the four stages of reading and merges the results."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.labels import SEXES
from kinxr._facts.variables import MORTALITY_FORMS
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import warn
from kinxr._readers import containers, option_checks
from kinxr._readers.containers.frames import frame_sheet
from kinxr._readers.containers.sheet import Sheet
from kinxr._readers.meaning.columns import Columns
from kinxr._readers.meaning.evidence import Evidence
from kinxr._readers.meaning.records import Records
from kinxr._readers.netcdf_rates import dataset_pieces, open_netcdf
from kinxr._readers.options import ByFile, Header, Options, Sheets
from kinxr._readers.plausible import warn_if_implausible
from kinxr._readers.producers import recognise
from kinxr._readers.rates.arrays import Piece, table_pieces
from kinxr._readers.rates.merge import merge
from kinxr._readers.shape import holds_data
from kinxr._readers.tables.finder import find_tables
from kinxr._readers.tables.table import NoRates, Table
from kinxr._readers.vocabulary import superseded

Accounts = list[tuple[str, list[tuple[str, str]]]]  # each table's name, and how it was understood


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
    sheet: Sheets | Mapping[Any, Sheets] | None = None,
    labels: Mapping[str, Mapping[Any, Any]] | None = None,
    header: Header | Mapping[Any, Header] | None = None,
) -> xr.Dataset:
    """Read rates from files, DataFrames or Datasets, and merge them into one Dataset.

    It knows the layouts of the Human Mortality, Fertility and Cause-of-Death Databases, the UN's World
    Population Prospects, Eurostat, CDC WONDER, the WHO, IHME, US Social Security and the UK's ONS, and it
    reads your own tables too. Most files need no options. Where one is needed, the error names it.

    Where the files cover different years or countries, those in common are kept, with a warning.

    Parameters
    ----------
    *paths : str, path-like, pandas.DataFrame or xarray.Dataset
        The files or tables, as separate arguments. A file may be text (compressed or not), a workbook,
        Parquet, R data, Stata or NetCDF. Its format is told from its content, not from its name.
    country : str, int or list of them, optional
        Read only these countries, given by name, ISO code or UN number. By default all are read, but
        the UN's regions are read only when they are named.
    year : int, list of int or slice, optional
        Read only these years, or the periods that hold them. A slice includes both its ends, as in
        `slice(1990, 2020)`. By default all are read.
    variant : str, optional
        The variant of a UN projection, such as "High". The default is the medium one.
    variable : str or dict, optional
        What a table holds, such as "mortality", where neither the table nor its file's name says so. Give
        one value for all files, or a dict by the name of the file or sheet.
    sex : str or dict, optional
        Whom a table is for, "female" or "male", where neither the table nor its file's name says so. Give
        one value for all files, or a dict by the name of the file or sheet. An entry in a dict also
        overrules that file's title and name.
    columns : dict, optional
        What columns mean, as in `{"Alter": "age"}`. A meaning that kinxr does not know becomes a new
        dimension, and None skips the column.
    units : dict, optional
        The units in which variables are written, as in `{"fertility": "per 1000", "survival": "%"}`. They
        overrule those that the table gives.
    encoding : str, optional
        The encoding of text files, such as "cp1250". By default Unicode is recognised, and other text is
        read as Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark. By default it is told from the numbers.
    progress : bool, optional
        Whether to show a progress bar. By default one is shown for large text files, on a terminal or in a
        notebook.
    sheet : str, int, list or dict, optional
        The sheets of a workbook, or the objects of R data, by name or by position counted from 0. A dict
        gives them by file name. By default all are read.
    labels : dict, optional
        What the labels of a dimension mean, as in `{"sex": {1: "male", 2: "female"}}`. A meaning of None
        skips the rows with that label.
    header : int, list of int or dict, optional
        The rows that name the columns, counted from 1, such as `3` or `[3, 4]`. A dict gives them by the
        name of the file or sheet. By default they are found from the shape of the table.

    Returns
    -------
    xarray.Dataset
        The variables that were found, such as `mortality` (deaths per person-year), `fertility` (births per
        person per year) and `population` (persons). The dimensions are `age` and whatever else the tables
        vary by, such as `sex`, `year` and `country`. Age groups are labelled by their lower bounds. A single
        `country` or `year` that is not given in a list is kept as a label, and not as a dimension.

    Raises
    ------
    RatesError
        If a file has no usable rates, or if it is in doubt what its numbers mean.

    See Also
    --------
    kinxr.make_rates : Build rates from arrays that you already have.
    kinxr.datasets.wpp : Download the UN's rates for every country.
    Dataset.kin.project : Compute kin from the rates.

    Notes
    -----
    In the shell, `kinxr inspect FILE` tells how a file was understood. The manual's page on getting data in
    has the layouts and the rules.

    Examples
    --------
    The numbers are made up.

    >>> table = pd.DataFrame({"Age": ["<1", "1-4", "5+"], "mx": [0.02, 0.001, 0.015]})
    >>> kinxr.read_rates(table).mortality.age.values
    array([0, 1, 5])

    Explain names that are not English, and units that the table does not give:

    >>> table = pd.DataFrame({"Alter": ["20-24", "25-29"], "Ziffer": [40, 90]})
    >>> columns = {"Alter": "age", "Ziffer": "fertility"}
    >>> rates = kinxr.read_rates(table, columns=columns, units={"fertility": "per 1000"})
    >>> rates.fertility.values
    array([0.04, 0.09])
    """
    if not paths or any(isinstance(path, list | tuple) for path in paths):
        raise TypeError("Give read_rates one or more files as separate arguments: read_rates(*paths).")
    options = Options(
        country=country,
        year=year,
        variant=variant,
        variable=variable,
        sex=sex,
        sheet=sheet,
        header=header,
        columns=columns or {},
        labels=labels or {},
        units=units or {},
        encoding=encoding,
        decimal=decimal,
        progress=progress,
    )
    return read(paths, options, accounts=[])


def read(
    sources: Sequence[Any], options: Options, accounts: Accounts, check_plausibility: bool = True
) -> xr.Dataset:
    """Read and merge the sources, for `read_rates` and the command line.

    `accounts` is filled on the way, so after an error it still tells how far reading came. With
    `check_plausibility`, implausible rates bring a warning. A caller that runs the model at once can do
    without it, since the model gives the same warnings.
    """
    names = [_name(source, number) for number, source in enumerate(sources, start=1)]
    pieces = []
    for source, name in zip(sources, names, strict=True):
        try:
            pieces += source_pieces(source, name, options, accounts)
        except RatesError:
            option_checks.refuse_mistyped_columns(options)  # which is the likelier cause of the error
            raise
    option_checks.check_names(options)
    if not (pieces := option_checks.on_wanted_years(pieces, options)):
        raise options.nothing_wanted(", ".join(names))

    rates = merge(pieces)
    credits = [piece.array.attrs["source"] for piece in pieces if "source" in piece.array.attrs]
    files = (Path(name).name for name in names if any(piece.file.startswith(name) for piece in pieces))
    rates.attrs = {"source": "; ".join(dict.fromkeys(credits or files))}
    option_checks.check_selection(rates, options)
    if isinstance(options.year, slice) and options.year.step and "year" in rates.dims:
        rates = rates.isel(year=slice(None, None, options.year.step))
    if check_plausibility and any(piece.is_table for piece in pieces):
        warn_if_implausible(rates)
    single = [dim for dim in ("country", "year") if np.isscalar(getattr(options, dim))]
    return rates.squeeze([dim for dim in single if rates.sizes.get(dim) == 1])


def _name(source: Any, number: int) -> str:
    if isinstance(source, pd.DataFrame | pd.Series | xr.Dataset):
        return f"{type(source).__name__} {number}"
    return str(Path(source).expanduser())


def source_pieces(source: Any, name: str, options: Options, accounts: Accounts) -> list[Piece]:
    """Read one file, DataFrame or Dataset as a piece for each variable of each table."""
    if isinstance(source, pd.DataFrame | pd.Series):
        return _sheet_pieces(iter([frame_sheet(pd.DataFrame(source), name)]), name, options, accounts)
    if isinstance(source, xr.Dataset) or containers.is_netcdf(Path(name)):
        data = source if isinstance(source, xr.Dataset) else open_netcdf(Path(name))
        pieces = dataset_pieces(data, name, options)
        account = [("variable", f"{piece.variable} along {listing(piece.array.dims)}") for piece in pieces]
        accounts.append((name, [("container", "labelled arrays"), *account]))
        return pieces
    with closing(containers.opener(Path(name))(Path(name), options)) as sheets:
        return _sheet_pieces(sheets, name, options, accounts)


def _sheet_pieces(sheets: Iterator[Sheet], name: str, options: Options, accounts: Accounts) -> list[Piece]:
    """The pieces of one file. Beside tables that give rates, those that give none are left out."""
    pieces: list[Piece] = []
    refusals: dict[Table, RatesError] = {}
    tables: list[Table] = []
    for table in find_tables(sheets, options):
        tables.append(table)
        accounts.append((table.name, table.account))
        try:
            pieces += _table_pieces(table, options)
        except RatesError as error:
            if not isinstance(error, NoRates) and not table.sheet.is_front_matter:
                raise
            table.tell("left out", f"the whole table: {str(error).removeprefix(table.name + ': ')}")
            refusals[table] = error
    if not tables:
        raise RatesError(f"{name} has no usable rates: it has no rows of data.")
    # If nothing can be used, give the error of the table that was most likely meant to hold the rates.
    if len(refusals) == len(tables) or (refusals and not pieces and options.year is None):
        table = max(refusals, key=lambda table: (table.has_known_producer, len(table.sample) > 1))
        options.fix = table.fix
        raise RatesError(str(refusals[table]), *refusals[table].options)
    # A known producer's files are expected to have other tables too, so those bring no warning.
    if not any(table.has_known_producer for table in tables):
        for table in refusals:
            if sum(holds_data(cells, options) for cells in table.sample) > 1:
                warn(f"{table.name}: its numbers are not understood as rates, and are left out.")
    pieces = _without_needless(pieces, tables)
    if tables[0].sheet.took_code_page:
        _warn_of_code_page(name, pieces)
    return pieces


def _without_needless(pieces: list[Piece], tables: list[Table]) -> list[Piece]:
    """Leave out what other tables of the same file make needless.

    Counts of births or deaths are not needed beside their rates, nor is a table of both sexes together beside
    tables for each sex.
    """
    needless = superseded({piece.variable for piece in pieces}) & {"births", "deaths"}
    sexes = {(p.variable, sex) for p in pieces if "sex" in p.array.coords for sex in p.array.sex.values.flat}
    totals = {table.name for table in tables if table.is_for_both_sexes}
    needed = []
    for piece in _with_m_as_mortality(pieces):
        if piece.variable in needless:
            warn(f"{piece.file}: its {piece.variable} are left out, since the file has rates too.")
        elif "sex" in piece.array.coords or not all((piece.variable, sex) in sexes for sex in SEXES):
            needed.append(piece)
        elif piece.variable != "life_expectancy" and piece.file not in totals:
            warn(f"{piece.file} names no sex, and is left out beside the tables for each sex.")
    return needed


def _with_m_as_mortality(pieces: list[Piece]) -> Iterator[Piece]:
    """Take the sex off a sheet M of mortality, if a sheet F has only fertility.

    The letters then stand for mortality and fertility, not for male and female.
    """
    of_f = {piece.variable for piece in pieces if piece.file.upper().endswith("SHEET 'F'")}
    for piece in pieces:
        is_of_m = piece.file.upper().endswith("SHEET 'M'") and piece.variable in MORTALITY_FORMS
        if of_f == {"fertility"} and is_of_m and piece.array.sizes.get("sex") == 1:
            piece = piece._replace(array=piece.array.squeeze("sex", drop=True))
        yield piece


def _table_pieces(table: Table, options: Options) -> list[Piece]:
    table.tell("container", table.sheet.description)
    table.tell("title", " | ".join([*table.title, *table.heading]))
    producer = recognise(table)
    evidence = Evidence(producer)
    records = Records(producer, Columns(producer, evidence))
    table_labels = evidence.place_and_time()
    if (
        table_labels.country
        and "country" not in records.codes
        and not options.wants_country(table_labels.country)
    ):
        warn(f"{table.name} is for {table_labels.country}, and is left out.")
        return []
    if table_labels.year and "year" not in records.codes and not options.wants_year(table_labels.year):
        return []
    pieces = table_pieces(records, evidence, table_labels) if len(records.lines) else []
    # With year=, a file of estimates or of projections may rightly have nothing to give.
    if not pieces and options.year is None:
        raise NoRates(str(options.nothing_wanted(table.name, records.left_out)))
    return pieces


def _warn_of_code_page(name: str, pieces: list[Piece]) -> None:
    coords = (coord for piece in pieces for coord in piece.array.coords.values())
    labels = {str(label) for coord in coords for label in coord.values.flat}
    if accented := sorted(label for label in labels if not label.isascii()):
        warn(
            f"{name} is not UTF-8, and was read as Windows-1252. "
            f"If {listing(accented, 3)} looks wrong, pass encoding=.",
            "encoding",
        )
