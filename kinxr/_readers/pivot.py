"""From the records of one table to a labelled array for each variable."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.countries import country_key
from kinxr._facts.errors import place, show
from kinxr._facts.labels import SEXES, Span, fold
from kinxr._facts.variables import MODEL_DIMS, VARIABLES, unit_factor
from kinxr._rates.standard import rescaled
from kinxr._readers.records import ALL_CAUSES, Records
from kinxr._readers.vocabulary import Meaning

_ROWS_AS_AGES = range(80, 132)
_MOST_CELLS = 2**29
_DIMS_OF_INGREDIENTS = {"deaths": VARIABLES["mortality"].dims, "total_fertility": ("year",)}


@dataclass
class Cells:
    """The numbers of one variable. Labels of ages and years are Spans."""

    variable: str
    values: xr.DataArray
    lines: xr.DataArray  # 0 where the table has no such row
    labels: dict[str, list[Any]]

    def where(self, cell: tuple[Any, ...]) -> str:
        return place(
            {dim: shown(self.labels[str(dim)][i]) for dim, i in zip(self.values.dims, cell, strict=True)}
        )


class _Part(NamedTuple):
    """Some rows of one column, and what they hold."""

    column: int
    rows: Any
    meaning: Meaning


def shown(label: Any) -> Any:
    return label.start if isinstance(label, Span) else label


def pivot(records: Records) -> Iterator[Cells]:
    labels = {key: list(known) for key, known in records.labels.items()}
    keys = {key: _merged_spellings(key, labels[key], codes) for key, codes in records.codes.items()}
    indicators: list[Meaning] = labels.pop("variable", [])
    of_row = keys.pop("variable", None)
    if of_row is not None and not indicators:
        raise records.table.error(
            "no usable rates: none of its indicators is mortality, fertility or population."
        )
    if not records.table.header[0] and records.columns.keys.get("age") == 0:
        _refuse_row_numbers(records, labels["age"])
    parts = []
    for column, meaning in records.wanted.items():
        if meaning.variable or not indicators:
            parts.append(
                _Part(column, slice(None), meaning._replace(variable=meaning.variable or _untitled(records)))
            )
        for code, indicator in enumerate([] if meaning.variable else indicators):
            both = Meaning._make(own or other for own, other in zip(indicator, meaning, strict=True))
            parts.append(_Part(column, of_row == code, both._replace(sex=None) if "sex" in keys else both))
    for variable in dict.fromkeys(str(part.meaning.variable) for part in parts):
        own = [part for part in parts if part.meaning.variable == variable]
        frame, own_labels = _long_frame(records, variable, own, keys, labels)
        if frame.value.notna().any():
            _check_range(records, variable, frame)
            yield _cells(records, variable, frame, own_labels)


def _refuse_row_numbers(records: Records, ages: list[Span]) -> None:
    if [span.start for span in ages] == list(range(1, len(records.lines) + 1)):
        raise records.table.error(
            "its first column has no name and counts 1, 2, 3 …, as R's row numbers do. Give the ages a "
            "column named 'age', or write the table with row.names = FALSE."
        )


def _untitled(records: Records) -> str:
    """Of the Human Mortality Database's tables by sex, only death rates are mostly below 1."""
    if np.nanmedian(next(iter(records.values.values()))) < 1:
        return "mortality"
    raise records.table.error("its title is missing. Pass variable='population', 'exposure' or 'deaths'.")


def _merged_spellings(key: str, labels: list[Any], codes: np.ndarray) -> np.ndarray:
    """ "JAPAN" and "Japan" are one label, spelled as it first was."""
    if key not in ("country", "cause"):
        return codes
    first: dict[str, int] = {}
    same = [
        first.setdefault(country_key(x) if key == "country" else x.casefold(), i)
        for i, x in enumerate(labels)
    ]
    return np.array([*same, -1])[codes]


def _factor(records: Records, variable: str, meaning: Meaning, values: np.ndarray) -> float:
    units = records.options.units.get(variable) or meaning.units or records.producer.units.get(variable, "1")
    if variable == "sex_ratio_at_birth" and records.producer.name == "un" and np.nanmax(values) > 50:
        units = "per 100"  # since the 2022 revision
    factor = 1.0 if variable == "fertility_percent" else unit_factor(str(units).lower().removeprefix("in "))
    if factor is None:
        raise records.table.error(
            f"the units {units!r} of {variable} are not understood. "
            f"Pass units={{{variable!r}: 'per 1000'}} or '1'."
        )
    return factor


def _long_frame(
    records: Records,
    variable: str,
    parts: list[_Part],
    keys: dict[str, np.ndarray],
    labels: dict[str, list[Any]],
) -> tuple[pd.DataFrame, dict[str, list[Any]]]:
    labels = {key: list(own) for key, own in labels.items()}
    keys = dict(keys)
    allowed = (
        VARIABLES[variable].dims
        if variable in VARIABLES
        else _DIMS_OF_INGREDIENTS.get(variable, VARIABLES["population"].dims)
    )
    if "age" in allowed and "age" not in keys and not any(meaning.age for _, _, meaning in parts):
        if (
            len(records.lines) not in _ROWS_AS_AGES
            or keys
            or not any(meaning.year for _, _, meaning in parts)
        ):
            raise records.table.error(
                f"{variable} has no ages. Name their column, as in columns={{'Alter': 'age'}}."
            )
        keys["age"], labels["age"] = (
            np.arange(len(records.lines)),
            [Span(age) for age in range(len(records.lines))],
        )

    frames = []
    for column, rows, meaning in parts:
        values = records.values[column][rows]
        part = {key: codes[rows] for key, codes in keys.items()}
        for key in ("sex", "year", "age"):
            if (label := getattr(meaning, key)) is not None:
                known = labels.setdefault(key, [])
                known += [label] * (label not in known)
                part[key] = np.full(len(values), known.index(label), dtype=np.int32)
        if records.table.header[column] not in records.numbers.in_per_cent:
            values = rescaled(values, _factor(records, variable, meaning, values))
        elif variable == "fertility_percent":
            values = values * 100
        frames.append(pd.DataFrame({**part, "line": records.lines[rows], "value": values}))
    if len({tuple(frame) for frame in frames}) > 1:
        raise records.table.error(f"some columns of {variable} name a sex and some do not. Name it in all.")
    frame = pd.concat(frames, ignore_index=True)
    frame = frame[(frame[list(labels)] >= 0).all(axis=1)]
    if "sex" in labels and "total" in labels["sex"]:
        by_sex = frame[frame.sex != labels["sex"].index("total")]
        frame = by_sex if by_sex.value.notna().any() else frame
    for dim in set(labels) & set(MODEL_DIMS) - set(
        allowed
    ):  # repeated on every row, as a population is by cause
        frame = frame.drop(columns=dim).dropna(subset="value")
        del labels[dim]
        frame = frame.drop_duplicates([key for key in (*labels, "value") if key not in records.columns.spare])
    return frame, labels


def _check_range(records: Records, variable: str, frame: pd.DataFrame) -> None:
    most = VARIABLES[variable].most if variable in VARIABLES else math.inf
    bad = frame[(frame.value < 0) | (frame.value > most) | np.isinf(frame.value)]
    if len(bad):
        value, line = bad.value.iloc[0], int(bad.line.iloc[0])
        units = {"survival": "%", "transition": "%", "sex_ratio_at_birth": "per 100"}.get(
            variable, "per 1000"
        )
        problem = f"above {most:g}. If the table is in other units, pass units={{{variable!r}: {units!r}}}."
        if value < 0 or math.isinf(value):
            problem = "which cannot be. If that is a code for a missing value, leave the cell empty."
        raise records.table.error(f"{variable} is {show(value)}, {problem}", line)


def _dims(records: Records, frame: pd.DataFrame, labels: dict[str, list[Any]]) -> list[str]:
    """The keys, and unknown columns that tell repeated rows apart with as many rows for each label."""
    lone = [key for key in records.producer.further_keys if key in labels and frame[key].nunique() == 1]
    dims = [key for key in labels if key not in records.columns.spare and key not in lone]
    if {"country", "region"} <= set(dims) and frame.country.nunique() > 1:
        # A region that only describes its countries is no dimension.
        dims = [dim for dim in dims if dim != "region" or frame.groupby("country").region.nunique().max() > 1]
    for key in records.columns.spare:
        repeats = frame.duplicated(dims).sum() if dims else len(frame) - 1
        counts = frame[key].value_counts()
        is_text = any(not fold(label).isdigit() for label in labels[key]) or all(
            label.isdigit() for label in labels[key]
        )
        if (
            repeats
            and is_text
            and counts.nunique() == 1
            and counts.iloc[0] > 1
            and frame.duplicated([*dims, key]).sum() < repeats
        ):
            dims.append(key)
    return dims


def _cells(records: Records, variable: str, frame: pd.DataFrame, labels: dict[str, list[Any]]) -> Cells:
    dims = sorted(
        _dims(records, frame, labels), key=lambda dim: MODEL_DIMS.index(dim) if dim in MODEL_DIMS else -1
    )
    kept, positions = {}, []
    for dim in dims:
        used = sorted(frame[dim].unique(), key=lambda code: _order(dim, labels[dim][code]))
        kept[dim] = [labels[dim][code] for code in used]
        positions.append(pd.Index(used).get_indexer(frame[dim]))
    shape = tuple(len(own) for own in kept.values())
    if math.prod(shape) > _MOST_CELLS:
        raise records.table.error(
            f"{variable} would take {math.prod(shape):,} cells over {dims}. "
            "Read part of it with country= or year=."
        )
    flat = np.ravel_multi_index(positions, shape) if dims else np.zeros(len(frame), dtype=int)
    values, lines = np.full(math.prod(shape), np.nan), np.zeros(math.prod(shape), dtype=np.int64)
    values[flat], lines[flat] = frame.value, frame.line
    cells = Cells(
        variable,
        xr.DataArray(values.reshape(shape), dims=dims),
        xr.DataArray(lines.reshape(shape), dims=dims),
        kept,
    )
    if (repeated := pd.Index(flat).duplicated()).any():
        cell = flat[repeated][0]
        first, second = frame.line.to_numpy()[flat == cell][:2]
        raise records.table.error(
            f"{variable}{cells.where(np.unravel_index(cell, shape))} is a duplicate "
            f"of {records.table.unit} {first}. "
            "Remove one, or name the column that tells them apart, as in columns={'group': 'group'}.",
            int(second),
        )
    return cells


def _order(dim: str, label: Any) -> Any:
    """Labels are sorted, so that the order of the rows does not matter. Stages without numbers keep it."""
    if isinstance(label, Span):
        return label.start, 0 if math.isnan(label.end) else label.end
    if dim == "sex":
        return [*SEXES, "total"].index(label)
    if dim in ("stage", "next_stage"):
        return [int(digits) for digits in re.findall(r"\d+", label)]
    number = pd.to_numeric(label.rstrip("+"), errors="coerce")
    return (label == ALL_CAUSES, math.inf if math.isnan(number) else number, fold(label))
