"""A long table under one row of names, in any container: what the files of options have in common."""

from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.errors import RatesError, listing
from kinxr._facts.labels import clean, fold, parse_sex
from kinxr._facts.variables import model_dim
from kinxr._rates.option_dims import as_labelled
from kinxr._readers import containers
from kinxr._readers.containers.sheet import Sheet
from kinxr._readers.meaning.numbers import readings_of
from kinxr._readers.options import Options
from kinxr._readers.rates.size import check_size

_OF_FAMILIES = ("kin_type", "kin_sex", "kin_age", "kin_stage", "focal_sex", "focal_age", "focal_stage")
_MOST_IN_A_TITLE = 200  # cells
_SEX_DIMS = ("sex", "kin_sex", "focal_sex")


def long_table(path: Path, are_names: Callable[[list[str]], bool]) -> tuple[Sheet, pd.DataFrame] | None:
    """The cells below the first row that `are_names`, as text, by the numbers of their rows."""
    with closing(containers.opener(path)(path, Options())) as sheets:
        found = [(sheet, table) for sheet in sheets if (table := _cells(sheet, are_names)) is not None]
    if len(found) > 1:
        raise RatesError(
            f"There are tables in {listing(sheet.name for sheet, _ in found)}. Make them one table, with a "
            "column such as 'sex'."
        )
    return found[0] if found else None


def _cells(sheet: Sheet, are_names: Callable[[list[str]], bool]) -> pd.DataFrame | None:
    rows = ((line, [clean(cell) for cell in cells]) for line, cells in sheet.rows)
    title: list[str] = []
    for _, names in rows:
        if are_names(names):
            break
        title = [*title, *names][:_MOST_IN_A_TITLE]
    else:
        return None
    body = {line: row + [""] * (len(names) - len(row)) for line, row in rows if any(row)}
    while body and not any(body[last := next(reversed(body))][1:]):  # notes below the table
        del body[last]
    for line in (line for line, row in body.items() if "".join(row[len(names) :]).isdecimal()):
        raise RatesError(
            f"{sheet.name}, {sheet.unit} {line}: it has more numbers than names. Write 1,200 as 1200."
        )
    table = pd.DataFrame([row[: len(names)] for row in body.values()], list(body), names)
    table.attrs["title"] = " ".join(title)
    return table.drop(columns="", errors="ignore")  # R's row names


def numbers_in(cells: pd.Series, are_counts: bool, sheet: Sheet) -> list[float]:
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


def as_array(
    sheet: Sheet, table: pd.DataFrame, column: str, rates: xr.Dataset, are_counts: bool
) -> xr.DataArray:
    """The numbers in one column, along the others. Rows that are left out are missing, or 0 among counts.

    A column that names no dimension is a remark, unless it takes that to tell the rows apart.
    """
    known = {fold(dim): str(dim) for dim in (*rates.coords, *_OF_FAMILIES, "cohort", "country")}
    dim_of = {name: known.get(fold(name)) or model_dim(name) for name in table if name != column}
    table = table.rename(columns={name: dim for name, dim in dim_of.items() if dim})
    if table.empty or table.columns.has_duplicates:
        raise RatesError(f"{sheet.name} needs rows of numbers, and each column once: {listing(table)}.")
    labels = {dim: _labels(table[dim], sheet, rates.coords) for dim in filter(None, dim_of.values())}
    if not labels or pd.DataFrame(labels).duplicated().any():
        unknown = [name for name, dim in dim_of.items() if not dim and (table[name] != "").all()]
        labels |= {name: table[name] for name in unknown}
    if not labels:
        raise RatesError(f"{sheet.name} needs a column for what {column!r} varies by, such as 'sex'.")
    index = pd.MultiIndex.from_frame(pd.DataFrame(labels))
    for line in table.index[index.duplicated()][:1]:
        raise RatesError(f"{sheet.name}, {sheet.unit} {line}: an earlier row has the same {listing(labels)}.")
    check_size(sheet.name, dict(zip(labels, index.levshape, strict=True)), given=len(table))
    values = pd.Series(numbers_in(table[column], are_counts, sheet), index)
    return as_labelled(sheet.name, values, 0 if are_counts else float("nan"))


def _labels(cells: pd.Series, sheet: Sheet, coords: Mapping[Any, xr.DataArray]) -> pd.Series:
    dim = str(cells.name)
    for line in cells.index[cells == ""][:1]:
        raise RatesError(
            f"{sheet.name}, {sheet.unit} {line}: the {dim} is missing. Fill it in, or delete it."
        )
    if dim in _SEX_DIMS:
        try:
            return cells.map(parse_sex)
        except ValueError as error:
            raise RatesError(f"{sheet.name}: {error}.") from None
    own = coords.get("stage" if dim.endswith("_stage") else dim)
    if own is None or own.dtype.kind not in "OU":  # those stay text, since a code such as 01 is no number
        with suppress(ValueError):
            return pd.to_numeric(cells)
    known = [] if own is None else list(map(str, own.values.flat))
    key = country_key if dim == "country" else str.casefold
    # "JAPAN" and "Japan" are one label, spelled as in the rates, or else as it first was.
    spelling = {key(label): label for label in reversed([*known, *cells.unique()])}
    return cells.map({label: label if label in known else spelling[key(label)] for label in cells.unique()})
