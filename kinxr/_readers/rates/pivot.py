"""From the records of one table to an array for each variable."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.labels import ALL_CAUSES, SEXES, Span, fold
from kinxr._facts.variables import MODEL_DIMS, VARIABLES
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import warn
from kinxr._readers.meaning.evidence import Evidence
from kinxr._readers.meaning.records import LEFT_OUT, Records
from kinxr._readers.meaning.units import Units
from kinxr._readers.rates.size import check_size
from kinxr._readers.rates.variable_cells import Cells
from kinxr._readers.shape import is_number
from kinxr._readers.tables.table import NoRates
from kinxr._readers.vocabulary import (
    Meaning,
    first_spellings,
    is_age_label,
    is_country,
    superseded,
    year_meaning,
)

Labels = dict[str, list[Any]]

_ROWS_AS_AGES = range(80, 132)
_ABRIDGED_ROWS = range(15, 30)
_MOST_CODES = 20
_ORDER = [*(dim for dim in MODEL_DIMS if dim not in ("parity", "age")), "parity", "age"]
_DIMS_OF_INGREDIENTS = {"deaths": VARIABLES["mortality"].dims, "total_fertility": ("year",)}
_LINE, _COLUMN, _VALUE = " line", " column", " value"  # no key's name starts with a space


class _Part(NamedTuple):
    """Some rows of one column, and what they hold."""

    column: int
    rows: Any
    meaning: Meaning


def pivot(records: Records, evidence: Evidence) -> dict[str, Cells]:
    _check_row_names(records)
    parts = _parts(records)
    found, variables = {}, dict.fromkeys(str(part.meaning.variable) for part in parts)
    for variable in [name for name in variables if name not in superseded(variables)]:
        of_variable = [part for part in parts if part.meaning.variable == variable]
        with records.columns.ignoring_errors_in(variable):
            frame, labels = _long_frame(records, evidence, of_variable)
            if frame[_VALUE].notna().any():
                found[variable] = _cells(records, variable, frame, labels)
    return found


def _parts(records: Records) -> list[_Part]:
    """Split the numbers into parts that each have one meaning: by column, and by any indicator."""
    indicators: list[Meaning] = records.labels.get("variable", [])
    parts = []
    for column, meaning in records.meanings.items():
        if meaning.variable:
            parts.append(_Part(column, slice(None), meaning))
            continue
        if not indicators:
            raise records.table.error(
                "no usable rates: none of its indicators is mortality, fertility or population.", kind=NoRates
            )
        for code, indicator in enumerate(indicators):
            both = indicator.completed(meaning)
            both = both._replace(sex=None) if "sex" in records.codes else both
            parts.append(_Part(column, records.codes["variable"] == code, both))
    return parts


def _check_row_names(records: Records) -> None:
    """Guard against row numbers in a first column with no name being taken for ages."""
    if records.table.header[0] or records.columns.keys.get("age") != 0:
        return
    ages, count = [span.start for span in records.labels["age"]], len(records.lines)
    if ages == list(range(1, count + 1)):
        raise records.table.error(
            "its first column has no name and counts 1, 2, 3 …, as R's row numbers do. Give the ages a "
            "column named 'age', or write the table with row.names = FALSE."
        )
    if ages == list(range(count)) and count in _ABRIDGED_ROWS:
        warn(
            f"{records.table.name}: its first column has no name, and is taken as the ages 0 to {count - 1}. "
            "If those are row numbers, give the ages a column named 'age'."
        )


def _merged_spellings(records: Records, key: str, labels: list[Any]) -> np.ndarray:
    """The rows' codes for this key, with one code for all the spellings of a label."""
    codes = records.codes[key]
    if key not in ("country", "cause", *records.columns.further):
        return codes
    spellings = first_spellings(labels, str.casefold if key == "cause" else country_key)
    code_of = {label: code for code, label in enumerate(labels)}
    # The code LEFT_OUT is -1, so it picks the last entry and stays as it is.
    return np.array([*(code_of[spellings[label]] for label in labels), LEFT_OUT], dtype=np.int32)[codes]


def _long_frame(records: Records, evidence: Evidence, parts: list[_Part]) -> tuple[pd.DataFrame, Labels]:
    """One row for each number of a variable, with the codes of its labels."""
    variable = str(parts[0].meaning.variable)
    labels = {key: list(known) for key, known in records.labels.items() if key != "variable"}
    keys = {key: _merged_spellings(records, key, labels[key]) for key in labels}
    allowed = _DIMS_OF_INGREDIENTS.get(variable) or VARIABLES.get(variable, VARIABLES["population"]).dims
    if "age" in allowed and "age" not in keys and not any(part.meaning.age for part in parts):
        keys["age"], labels["age"] = _rows_as_ages(records, parts)

    numbers = [records.values[column][rows] for column, rows, _ in parts]
    units = Units(records, evidence, variable, numbers)
    frames = []
    for (column, rows, meaning), values in zip(parts, numbers, strict=True):
        codes = {key: keys[key][rows] for key in keys}
        for key in ("country", "year", "sex", "parity", "age"):
            if (label := getattr(meaning, key)) is not None:
                known = labels.setdefault(key, [])
                if label not in known:
                    known.append(label)
                codes[key] = np.full(len(values), known.index(label), dtype=np.int32)
        plain = units.plain(column, rows, meaning)
        frames.append(
            pd.DataFrame({**codes, _LINE: records.lines[rows], _COLUMN: np.int32(column), _VALUE: plain})
        )
    for key in labels:
        if not all(key in frame for frame in frames):
            raise records.table.error(
                f"some columns of {variable} name a {key} and some do not. Name it in all."
            )
    frame = pd.concat(frames, ignore_index=True)

    # A value may be repeated along what it does not vary by, as a population is by cause.
    needless = [dim for dim in labels if dim in _ORDER and dim not in (*allowed, *records.columns.spare)]
    frame = frame[(frame[[key for key in labels if key not in needless]] >= 0).all(axis=1)]
    if "total" in labels.get("sex", ()):
        by_sex = frame[frame.sex != labels["sex"].index("total")]
        frame = by_sex if by_sex[_VALUE].notna().any() else frame
    if needless or "age" not in allowed:
        frame = frame.drop(columns=needless).dropna(subset=_VALUE)
        labels = {key: labels[key] for key in labels if key not in needless}
    if needless:
        frame = frame.drop_duplicates([key for key in (*labels, _VALUE) if key not in records.columns.spare])
    return frame, labels


def _rows_as_ages(records: Records, parts: list[_Part]) -> tuple[np.ndarray, list[Span]]:
    """Ages for a table that has none. Only DemoKin's matrices may lack them: their rows count from 0."""
    count, variable = len(records.lines), parts[0].meaning.variable
    is_matrix = records.table.sheet.is_matrix or any(part.meaning.year for part in parts)
    if count in _ROWS_AS_AGES and is_matrix and not records.codes:
        records.table.tell("age", f"the rows are the ages 0 to {count - 1}")
        return np.arange(count), [Span(age) for age in range(count)]
    if records.producer.is_known:
        raise records.table.error(f"no usable rates: its {variable} is not by age.", kind=NoRates)
    table = records.table
    named = {name: i for name, i in records.columns.spare.items() if name in table.names}
    like_ages = [name for name, i in named.items() if all(map(is_age_label, table.first_cells(i)))]
    like_ages.sort(key=lambda name: -len(records.labels.get(name, ())))
    name = like_ages[0] if like_ages else "Alter"
    raise table.error(
        f"{variable} has no ages. Name their column, as in columns={{{name!r}: 'age'}}.",
        kind=NoRates if table.is_appended else RatesError,
        options=["columns"],
        fix={"columns": {name: "age"}} if like_ages else None,
    )


def _dims(records: Records, frame: pd.DataFrame, labels: Labels) -> list[str]:
    """The dimensions of a variable: the keys, and the spare columns that tell repeated rows apart."""
    lone = [key for key in records.columns.further if key in labels and frame[key].nunique() == 1]
    dims = [key for key in labels if key not in records.columns.spare and key not in lone]
    has_countries = {"country", "region"} <= set(dims) and frame.country.nunique() > 1
    if has_countries and frame.groupby("country").region.nunique().max() == 1:
        dims.remove("region")  # it only describes its countries
    for key in records.columns.spare:
        if key in labels and _is_a_dimension(frame, dims, key, labels[key]):
            dims.append(key)
    return sorted(dims, key=lambda dim: _ORDER.index(dim) if dim in _ORDER else -1)


def _repeats(frame: pd.DataFrame, dims: list[str]) -> int:
    return int(frame.duplicated(dims).sum()) if dims else len(frame) - 1


def _is_a_dimension(frame: pd.DataFrame, dims: list[str], key: str, labels: list[str]) -> bool:
    """Whether a spare column is a dimension.

    It must have as many numbers for each of its labels, cross the other dimensions, and not just number the
    rows.
    """
    counts = frame[key].value_counts()
    if counts.nunique() != 1 or counts.iloc[0] == 1:
        return False
    if len(counts) == frame[_LINE].nunique() and all(re.fullmatch(r"#?\d+\.?", label) for label in labels):
        return False
    before, after = (len(frame) - _repeats(frame, each) for each in (dims, [*dims, key]))
    return after > before and 2 * after >= before * len(counts)


def _cells(records: Records, variable: str, frame: pd.DataFrame, labels: Labels) -> Cells:
    """Spread the long frame into an array, and refuse two numbers for one cell."""
    dims = _dims(records, frame, labels)
    used_labels, positions = {}, []
    for dim in dims:
        used = sorted(frame[dim].unique(), key=lambda code: _order(dim, labels[dim][code]))
        used_labels[dim] = [labels[dim][code] for code in used]
        positions.append(pd.Index(used).get_indexer(frame[dim]))
    shape = tuple(len(dim_labels) for dim_labels in used_labels.values())
    check_size(f"{records.table.name}: {variable}", dict(zip(dims, shape, strict=True)), given=len(frame))
    flat = np.ravel_multi_index(positions, shape) if dims else np.zeros(len(frame), dtype=int)
    values, lines = np.full(math.prod(shape), np.nan), np.zeros(math.prod(shape), dtype=np.int32)
    values[flat], lines[flat] = frame[_VALUE], frame[_LINE]
    cells = Cells(
        variable,
        xr.DataArray(values.reshape(shape), dims=dims),
        xr.DataArray(lines.reshape(shape), dims=dims),
        used_labels,
    )
    if (repeated := pd.Index(flat).duplicated()).any():
        cell = flat[repeated][0]
        what = f"{variable}{cells.where(np.unravel_index(cell, shape))}"
        raise _duplicate_error(records, what, frame[flat == cell].iloc[:2], labels)
    return cells


def _duplicate_error(records: Records, what: str, pair: pd.DataFrame, labels: Labels) -> RatesError:
    table, (first, second) = records.table, pair[_LINE]
    if first == second:
        names = [table.full_name(column) for column in pair[_COLUMN]]
        one, other = (table.header[column][:-1] for column in pair[_COLUMN])
        words = [word for word in (*one, *other) if (word in one) != (word in other)]
        return table.error(
            f"{what} has a duplicate: it is in both of the columns {listing(names)}. Give them names that "
            "tell them apart, or skip one with columns={name: None}. If a row above them names their sexes, "
            "explain its words with labels=.",
            int(first),
            options=["labels", "columns"],
            fix={"labels": {"sex": dict.fromkeys(words, ...)}} if words else {"columns": {names[1]: ...}},
        )
    advice, fix = "Remove one, or add a column that tells them apart.", None
    for key in records.columns.spare:
        differs = key in labels and key in table.names and pair[key].nunique() > 1
        if differs and (dim := _as_dim(key, labels[key], len(records.lines))):
            fix = {"columns": {key: dim}}
            advice = f"If {key!r} tells them apart, pass columns={fix['columns']}. Otherwise remove one."
            break
    return table.error(
        f"{what} is a duplicate of {table.sheet.unit} {first}. {advice}",
        int(second),
        options=["columns"],
        fix=fix,
    )


def _as_dim(name: str, texts: list[str], rows: int) -> str | None:
    """The dimension to suggest for a column. None if it has a label for each row, or holds counts."""
    for dim, fits in (("country", is_country), ("year", year_meaning)):
        if 2 * len(list(filter(fits, texts))) > len(texts):
            return dim
    are_counts = len(texts) > _MOST_CODES and all(map(is_number, filter(None, texts)))
    return name if len(texts) < rows and not are_counts else None


def _order(dim: str, label: Any) -> Any:
    """The key by which labels are sorted, so that the order of the rows does not matter.

    Stages without numbers in their labels keep the order of the rows.
    """
    if isinstance(label, Span):
        return label.start, 0 if math.isnan(label.end) else label.end
    if dim == "sex":
        return [*SEXES, "total"].index(label)
    if dim in ("stage", "next_stage"):
        return [int(digits) for digits in re.findall(r"\d+", label)]
    number = pd.to_numeric(label.rstrip("+"), errors="coerce")
    return (label == ALL_CAUSES, math.inf if math.isnan(number) else number, fold(label))
