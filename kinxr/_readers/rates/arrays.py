"""Turn the records of one table into labelled arrays: one set of ages, no totals, no gaps."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from kinxr._changes.census_shares import as_fractions, with_stated_end
from kinxr._facts.labels import Span, period_ends, tidy_numbers
from kinxr._facts.variables import FATHERS_FACTORS, MORTALITY_FORMS, UNION_SHARES
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import warn
from kinxr._rates.labelling import standard_labels
from kinxr._readers.meaning.evidence import Evidence
from kinxr._readers.meaning.marital_status import check_union_table
from kinxr._readers.meaning.records import Records
from kinxr._readers.rates.age_groups import standardise_ages
from kinxr._readers.rates.causes import reconcile_causes
from kinxr._readers.rates.open_ages import CERTAIN_DEATH
from kinxr._readers.rates.pivot import pivot
from kinxr._readers.rates.value_checks import check_gaps, check_life_table, check_population, check_range
from kinxr._readers.rates.variable_cells import Cells
from kinxr._readers.vocabulary import OF_PARENTS, Meaning


class Piece(NamedTuple):
    """One variable from one table or Dataset."""

    file: str
    variable: str
    array: xr.DataArray
    is_table: bool = False
    closes_early: bool = False  # some series end at an earlier open age class than others
    written: Mapping[str, Sequence[Span]] = {}  # the age groups and periods, with their ends


def table_pieces(records: Records, evidence: Evidence, table_labels: Meaning) -> list[Piece]:
    """A piece for each variable of a table. `table_labels` has any country and year of the whole table."""
    table, producer, advisory = records.table, records.producer, records.columns.advisory
    evidence.check_sexes({*records.columns.sexes, *records.labels.get("sex", ())})
    found = pivot(records, evidence)
    written = {
        name: {"year": [table_labels.year] * bool(table_labels.year), **cells.labels}
        for name, cells in found.items()
    }
    for name, cells in list(found.items()):
        with records.columns.ignoring_errors_in(name):
            del found[name]
            if "age" in cells.labels:
                standardise_ages(cells, producer)
            found[name] = cells
    check_life_table(found, table)
    if "partnered" in found:
        check_union_table(table, records.columns.are_unnamed)
        if found.keys() - UNION_SHARES == {"population"}:
            del found["population"]
            table.tell("left out", "population, which is that of a census, and not that of the rates")
    if "survivors" in advisory and _has_a_better_form(found):
        found.pop("survivors", None)

    pieces = []
    for name, cells in found.items():
        try:
            if name != "life_expectancy":
                _check_and_complete(cells, records)
        except RatesError as error:
            if name not in ("population", *advisory) or found.keys().isdisjoint(
                (*MORTALITY_FORMS, "fertility")
            ):
                raise
            warn(f"{error} The {name} is optional, and is left out.")
            continue
        array = _labelled_array(cells, records, table_labels, written[name])
        table.tell("read", f"{name}: {_extent(array)}")
        pieces.append(Piece(table.name, name, array, True, cells.past_open is not None, written[name]))
    return pieces


def _has_a_better_form(found: dict[str, Cells]) -> bool:
    return not found.keys().isdisjoint(("survival", "death_probability", "mortality"))


def _check_and_complete(cells: Cells, records: Records) -> None:
    """Check one variable's numbers, and complete its open class and its causes of death."""
    if cells.variable in UNION_SHARES:
        cells.values = cells.values.copy(data=as_fractions(cells.values.values))
    check_range(cells, records.table)
    if cells.variable == "population" and records.columns.are_unnamed and not records.options.variable:
        check_population(cells, records.table)
    if cells.variable in CERTAIN_DEATH and records.producer.leaves_certain_death_blank:
        last, before = cells.values[..., -1], cells.values[..., -2]
        cells.values[..., -1] = last.where(last.notnull() | before.isnull(), CERTAIN_DEATH[cells.variable])
    if "cause" in cells.labels:
        reconcile_causes(cells, records)
    # Fertility by parity has natural gaps, since few have four children at 15. Gaps in the shares in a
    # union are refused later, and only where those shares are needed.
    if "age" in cells.labels and cells.variable not in ("parity_fertility", *UNION_SHARES):
        check_gaps(cells, records.producer)
    if cells.variable in OF_PARENTS and records.numbers.saw_hidden and not records.producer.is_known:
        lacking = cells.values.isnull() & cells.values.notnull().any("age")
        if lacking.any():
            warn(f"{records.table.name}: {cells.variable} that is suppressed at the end ages counts as 0.")
    if cells.variable == "transition" and not re.search(r"\d", first := cells.labels.get("stage", ["0"])[0]):
        warn(
            f"{records.table.name}: all are born in the stage of the first row, {first!r}, unless the rates "
            "have birth_stage."
        )


def _labelled_array(
    cells: Cells, records: Records, table_labels: Meaning, written: Mapping[str, Sequence[Span]]
) -> xr.DataArray:
    """The numbers as an array with the labels and dimensions that rates have."""
    values, labels = cells.values, dict(cells.labels)
    if table_labels.year and "year" not in labels:
        values, labels["year"] = values.expand_dims("year"), [table_labels.year]
    coords = {
        dim: _coordinate(dim, dim_labels, cells.variable == "parity_fertility")
        for dim, dim_labels in labels.items()
    }
    if cells.variable in OF_PARENTS and coords.get("sex") == ["total"]:  # boys and girls, born to women
        coords["sex"] = ["female"]
    array = records.producer.labelled(cells.variable, values.assign_coords(coords))
    if cells.variable in ("sex_ratio_at_birth", *FATHERS_FACTORS) and "stage" in array.dims:
        first = array.isel(stage=0, drop=True)  # a table repeats them, though they differ only between places
        array = first if array.broadcast_equals(first.broadcast_like(array)) else array
    if table_labels.country and "country" not in array.coords:
        array = array.assign_coords(country=table_labels.country)
    if cells.variable in OF_PARENTS and "sex" not in array.coords:
        array = array.expand_dims(sex=["female"])
    if cells.variable == "life_expectancy" and coords.get("sex") == ["total"]:
        array = array.squeeze("sex", drop=True)
    # The standard labels lose these two facts, which are needed to divide counts by their exposure.
    array.attrs["both_sexes"] = "sex" in array.coords and list(array.sex.values.flat) == ["total"]
    array.attrs["periods"] = any(span.end - span.start > 1 for span in labels.get("year", ()))
    try:
        if cells.variable in UNION_SHARES:
            array = standard_labels(array.to_dataset(name=cells.variable))[cells.variable]
            return with_stated_end(array, written["age"][-1])
        return standard_labels(array.to_dataset(name="array")).array
    except RatesError as error:
        raise records.table.error(str(error)) from None


def _coordinate(dim: str, labels: list[Any], is_by_parity: bool) -> Any:
    if dim == "year" and any(not math.isnan(span.end) for span in labels):
        ends = period_ends(labels)
        return [f"{span.start:04.0f}-{end - 1:04.0f}" for span, end in zip(labels, ends, strict=True)]
    if dim in ("year", "age"):
        return tidy_numbers([span.start for span in labels])
    if dim in ("lat", "lon", "trajectory") or (is_by_parity and dim == "parity"):
        numbers = pd.to_numeric(pd.Series(labels).str.rstrip("+"), errors="coerce")
        if numbers.notna().all():
            return numbers.to_numpy()
    return labels


def _extent(array: xr.DataArray) -> str:
    return "; ".join(f"{name} {listing(coord.values.flat, most=5)}" for name, coord in array.coords.items())
