"""Read a plain long table, with one row of column names, from a file of any format.

The command line's files of weights, deaths and moves between places are such tables.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.labels import clean, fold, parse_sex
from kinxr._facts.variables import KIN_DIMS, model_dim
from kinxr._messages.errors import OptionError, RatesError, listing, suggestion
from kinxr._readers import containers
from kinxr._readers.containers.sheet import Sheet
from kinxr._readers.meaning.numbers import readings_of
from kinxr._readers.options import Options
from kinxr._readers.rates.size import check_size
from kinxr._readers.vocabulary import first_spellings

_KIN_AND_FOCAL_DIMS = ("kin_type", *KIN_DIMS, "focal_sex", "focal_age", "focal_stage")
_MOST_IN_A_TITLE = 200  # cells
_SKIPPED_COLUMN = re.compile(r"(note|remark|comment|source|population|exposure|rate)s?\d*")
_SCALE = re.compile(r"thousands?|millions?|\b000s|\bper (\d[\d,]*|cent)|percent|%", re.IGNORECASE)
_SEX_DIMS = ("sex", "kin_sex", "focal_sex")


def long_table(path: Path, are_names: Callable[[list[str]], bool]) -> tuple[Sheet, pd.DataFrame] | None:
    """Find the file's one table, whose header is the first row that passes `are_names`.

    The cells are given as text, indexed by the numbers of their rows in the file.
    """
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
    labels = {row[0] for row in body.values() if any(row[1:])}
    while body and _is_note(body[last := next(reversed(body))], labels):
        del body[last]
    for line in (line for line, row in body.items() if "".join(row[len(names) :]).isdecimal()):
        raise RatesError(
            f"{sheet.name}, {sheet.unit} {line}: it has more numbers than names. Write 1,200 as 1200."
        )
    table = pd.DataFrame([row[: len(names)] for row in body.values()], list(body), names)
    table.attrs["title"] = ",".join(title)
    return table.drop(columns="", errors="ignore")  # R's row names


def _is_note(row: list[str], labels: set[str]) -> bool:
    """Whether a row at the foot of the table is a note.

    A row of data that has lost its delimiters is not. It is known by starting with a label, or by its
    numbers.
    """
    first_word = re.split(r"[\s;,|]", row[0])[0]
    is_data = any(row[1:]) or first_word in labels or re.search(r"[;|]\s*[\d.,]+$|^[\d.+\s-]+$", row[0])
    return not is_data


def numbers_in(cells: pd.Series, are_counts: bool, sheet: Sheet) -> list[float]:
    """Parse a column of numbers. Its decimal mark is told from the cells that have only one reading."""
    readings = {line: readings_of(cell) for line, cell in cells.items()}
    marks = {".", ","}.intersection(*filter(None, readings.values()))
    is_plain = sheet.delimiter is None or not (are_counts or sheet.delimiter == ";")
    if len(marks) == 2 and is_plain and not cells.str.contains(",").any():
        marks = {"."}
    for line, by_mark in readings.items():
        if len(values := {by_mark[mark] for mark in marks & by_mark.keys()}) != 1:
            problem = (
                f"could be {min(values):g} or {max(values):g}" if values else "is no number like the others"
            )
            raise RatesError(
                f"{sheet.name}, {sheet.unit} {line}: {cells[line]!r} {problem}. Write it plainly."
            )
    return [by_mark[min(marks)] for by_mark in readings.values()]


def read_series(path: Path, column: str, option: str, rates: xr.Dataset, are_counts: bool) -> pd.Series:
    """The plain numbers under `column`. The other columns name dimensions of the rates or of families."""
    spellings = {column.removesuffix("s"), column.removesuffix("s") + "s"}
    found = long_table(path, lambda names: len(names) > 1 and not spellings.isdisjoint(map(str.lower, names)))
    if found is None:
        raise OptionError(
            f"{path} needs plain numbers under {column!r}, and a column for each thing that they vary by, "
            "such as 'sex' and 'age'.",
            option,
        )
    sheet, table = found
    if scale := _SCALE.search(table.attrs["title"]):
        raise RatesError(
            f"{sheet.name} says {scale[0]!r} above its table. Give plain numbers, and delete that."
        )
    known = {fold(dim): str(dim) for dim in (*rates.coords, *_KIN_AND_FOCAL_DIMS, "cohort", "country")}
    known |= dict.fromkeys(spellings, column)
    table = table[[name for name in dict.fromkeys(table) if not _SKIPPED_COLUMN.fullmatch(fold(name))]]
    names = [known.get(fold(name)) or model_dim(name) for name in table]
    for name in (name for name, known_as in zip(table, names, strict=True) if known_as is None):
        raise RatesError(
            f"{sheet.name} has the column {name!r}, which names no dimension."
            f"{suggestion(name, known.values())} Rename it, as to 'country', 'year' or 'age' (with groups "
            "such as 15-29), or else to 'note'."
        )
    table = table.set_axis(names, axis=1)
    if table.empty or len(set(names)) < max(len(names), 2):
        raise RatesError(
            f"{sheet.name} needs rows of labels and numbers, and each column once: {listing(names)}."
        )
    labels = {dim: _labels(table[dim], sheet, rates.coords) for dim in table if dim != column}
    index = pd.MultiIndex.from_frame(pd.DataFrame(labels))
    for line in table.index[index.duplicated()][:1]:
        raise RatesError(f"{sheet.name}, {sheet.unit} {line}: an earlier row has the same {listing(labels)}.")
    check_size(sheet.name, dict(zip(labels, index.levshape, strict=True)), given=len(table))
    return pd.Series(numbers_in(table[column], are_counts, sheet), index)


def _labels(cells: pd.Series, sheet: Sheet, coords: Mapping[Any, xr.DataArray]) -> pd.Series:
    """Parse a column of labels, so that they match the rates' own along that dimension."""
    dim = str(cells.name)
    for line in cells.index[cells == ""][:1]:
        raise RatesError(
            f"{sheet.name}, {sheet.unit} {line}: the {dim} is missing. Fill it in, or delete it."
        )
    if dim in _SEX_DIMS:
        for line, label in cells.drop_duplicates().items():
            try:
                parse_sex(label)
            except ValueError as error:
                raise RatesError(f"{sheet.name}, {sheet.unit} {line}: {error}.") from None
        return cells.map(parse_sex)
    of_rates = coords.get("stage" if dim.endswith("_stage") else dim)
    if of_rates is None or of_rates.dtype.kind not in "OU":  # else a code such as 01 must stay text
        with suppress(ValueError):
            return pd.to_numeric(cells)
    known = [] if of_rates is None else list(map(str, of_rates.values.flat))
    key = country_key if dim == "country" else str.casefold
    # Each label is spelled as in the rates, or else as it first was in the table.
    return cells.where(cells.isin(known), cells.map(first_spellings([*known, *cells.unique()], key)))
