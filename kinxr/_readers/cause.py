"""Read the deaths of one cause, as rates or as numbers, for --split or --death-counts."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
import xarray as xr

from kinxr._facts.errors import RatesError, listing
from kinxr._facts.labels import fold
from kinxr._facts.variables import model_dim, variable_name
from kinxr._readers import containers
from kinxr._readers.long_table import as_array, long_table
from kinxr._readers.netcdf import from_lower_bounds, open_netcdf
from kinxr._readers.options import Options
from kinxr._readers.rates.arrays import Piece
from kinxr._readers.rates.merge import joined, merge
from kinxr._readers.read import Accounts, source_pieces

_TITLE_OF_RATES = re.compile(r"deaths per \d", re.IGNORECASE)
_SCALE = re.compile(r"thousand|million|\b000s|\bper\b|\brates?\b|%", re.IGNORECASE)


def read_cause(path: Path, country: list[str] | None, option: str = "split") -> xr.DataArray:
    flag = "--" + option.replace("_", "-")
    found = (
        _from_arrays(path, flag) if containers.is_netcdf(path) else _from_table(path, country, option, flag)
    )
    return _one_cause(found, path, flag)


def read_death_counts(path: Path, country: list[str] | None, rates: xr.Dataset) -> xr.DataArray:
    """As for --split. But a plain table of deaths may also have gaps between its ages, or just one group."""
    found = None if containers.is_netcdf(path) else long_table(path, _are_names_of_deaths)
    if found is None or _tells_a_scale(found[1]):
        return read_cause(path, country, "death_counts")
    (column,) = {name for name in found[1] if fold(name) == "deaths"}
    return _one_cause(as_array(*found, column, rates, are_counts=True), path, "--death-counts")


def _are_names_of_deaths(names: list[str]) -> bool:
    return list(map(fold, names)).count("deaths") == 1 and "age" in map(model_dim, names)


def _tells_a_scale(table: pd.DataFrame) -> bool:
    """As "in thousands" above it does, or a column of units. The reader of rates knows those."""
    first_row = table.head(1).values.ravel().tolist()
    return _SCALE.search(" ".join([table.attrs["title"], *first_row])) is not None


def _one_cause(found: xr.DataArray, path: Path, flag: str) -> xr.DataArray:
    if found.sizes.get("cause", 1) > 1:
        raise RatesError(f"{path} holds several causes, but {flag} takes one from each file.")
    return found.squeeze("cause", drop=True) if "cause" in found.dims else found


def _from_arrays(path: Path, flag: str) -> xr.DataArray:
    data = from_lower_bounds(open_netcdf(path))
    names = [name for name in data if variable_name(name) == "mortality"] or list(data)
    if len(names) != 1:
        raise RatesError(f"{path} holds {listing(data)}, but {flag} takes one variable from each file.")
    return data[names[0]]


def _from_table(path: Path, country: list[str] | None, option: str, flag: str) -> xr.DataArray:
    options = Options(variable="mortality", country=country)
    try:
        pieces = source_pieces(path, str(path), options, [])
        return _with_written_labels(merge(pieces).mortality, pieces)
    except RatesError:
        with suppress(RatesError):
            named = [name for name in options.offered["columns"] if fold(name).endswith("deaths")]
            options = Options(country=country, columns=dict.fromkeys(named, "deaths"))
            accounts: Accounts = []
            pieces = source_pieces(path, str(path), options, accounts)
            if _TITLE_OF_RATES.search(str([dict(account).get("title") for _, account in accounts])):
                error = RatesError(f"By its title {path} holds rates, but by its columns numbers of deaths.")
            elif all(piece.variable == "deaths" and piece.array.max() >= 1 for piece in pieces):
                return _with_written_labels(joined(pieces).assign_attrs(units="deaths"), pieces)
        raise RatesError(
            f"{error} Flags do not apply to a file of {flag}, so say it in the file, as by a column "
            "'deaths' or 'mx (per 100,000)'.",
            option,
        ) from None


def _with_written_labels(found: xr.DataArray, pieces: Sequence[Piece]) -> xr.DataArray:
    """Rates keep only lower bounds. But a cause's last ages need not be open, nor its periods one year."""
    for dim in {"age", "year"}.intersection(found.dims):
        spans = {span for piece in pieces for span in piece.written.get(dim, ()) if not math.isnan(span.end)}
        ends = {span.start: span.end for span in sorted(spans, reverse=True)}  # the narrowest
        if ends and dim == "year":  # long periods have been repeated for each of their years
            within = [
                year for year in found.year.values if any(a < year < b and year not in ends for a, b in spans)
            ]
            found = found.drop_sel(year=within)
        if ends:
            found = found.assign_coords(
                {dim: [_label(start, ends.get(start)) for start in found[dim].values]}
            )
    return found


def _label(start: float, end: float | None) -> str:
    if end is None:
        return f"{start:g}"
    return f"{start:g}+" if end == math.inf else f"{start:g}-{end - 1:g}"
