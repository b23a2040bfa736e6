"""Turn the cells of one variable into rates on a proper grid: one set of ages, no totals, no gaps."""

import math
import re
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.errors import RatesError, show, warn
from kinxr._facts.labels import Span, period_ends, tidy_numbers
from kinxr._rates.checks import inner_gaps, may_be_missing
from kinxr._rates.standard import standard_labels
from kinxr._readers.pivot import Cells
from kinxr._readers.producers import cdc_selection
from kinxr._readers.records import ALL_CAUSES, OPEN_AGE, Records

OF_PARENTS = ("fertility", "fertility_percent", "births", "parent_age")
_END_GROUP = 5  # years of age that "under 15", and Eurostat's "50 and over", stand for in fertility
_MOST_BIRTHS_MISSING = 0.02
_UNLISTED = "unlisted"


def as_array(cells: Cells, records: Records) -> xr.DataArray:
    if "cause" in cells.labels:
        _settle_causes(cells, records)
    if "age" in cells.labels:
        _settle_ages(cells, records)
        _check_gaps(cells, records)
    if cells.variable == "transition" and not re.search(r"\d", first := cells.labels.get("stage", ["0"])[0]):
        warn(f"{records.table.name}: all are born in the stage of the first row, {first!r}.")
    coords = {dim: _coordinate(dim, labels) for dim, labels in cells.labels.items()}
    if coords.get("sex") == ["total"] and cells.variable in OF_PARENTS:  # the sexes of the children
        coords["sex"] = ["female"]
    array = cells.values.assign_coords(coords)
    if records.producer.name == "cdc":
        array = array.assign_coords(
            {k: v for k, v in cdc_selection(records.table).items() if k not in coords}
        )
    if "country" not in coords and records.producer.country:
        array = array.assign_coords(country=records.producer.country)
    if "sex" not in coords and cells.variable in OF_PARENTS:
        array = array.expand_dims(sex=["female"])
    # What only the table can tell, and dividing counts by their exposure must know.
    array.attrs["both_sexes"] = "sex" in array.coords and list(array.sex.values.flat) == ["total"]
    array.attrs["periods"] = any(span.end - span.start > 1 for span in cells.labels.get("year", ()))
    try:
        return standard_labels(array.to_dataset(name="array")).array
    except RatesError as error:
        raise records.table.error(str(error)) from None


def _coordinate(dim: str, labels: list[Any]) -> Any:
    if dim == "year" and any(not math.isnan(span.end) for span in labels):
        return [
            f"{span.start:04.0f}-{end - 1:04.0f}"
            for span, end in zip(labels, period_ends(labels), strict=True)
        ]
    if dim in ("year", "age"):
        return tidy_numbers([span.start for span in labels])
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    if dim in ("lat", "lon", "trajectory") and numbers.notna().all():
        return numbers.to_numpy()
    return labels


def _keep(cells: Cells, dim: str, positions: list[int]) -> None:
    cells.values, cells.lines = cells.values.isel({dim: positions}), cells.lines.isel({dim: positions})
    cells.labels[dim] = [cells.labels[dim][i] for i in positions]


def _settle_causes(cells: Cells, records: Records) -> None:
    """Causes without a row have no deaths. What a total has beyond the causes is a cause of its own."""
    causes, values = cells.labels["cause"], cells.values
    if cells.variable == "deaths":
        values = values.fillna(0).where((cells.lines > 0).any("cause"))
    if causes == [ALL_CAUSES]:
        cells.values, cells.lines = values.squeeze("cause"), cells.lines.squeeze("cause")
        del cells.labels["cause"]
        return
    cells.values = values
    if causes[-1] != ALL_CAUSES:
        if records.numbers.saw_suppressed or any(
            "Show Suppressed: False" in note for note in records.table.notes
        ):
            warn(
                f"{records.table.name}: suppressed counts (1 to 9 deaths) are taken as 0. "
                "Export with totals to keep them."
            )
        return
    total = values.isel(cause=-1).where(cells.lines.isel(cause=-1) > 0)
    rest = (total - values.isel(cause=slice(-1)).sum("cause")).fillna(0)
    rounding = 0 if cells.variable == "deaths" and (total.fillna(0) % 1 == 0).all() else 1e-3 * total
    if (rest < -rounding).any():
        line = int(cells.lines.isel(cause=-1).values[(rest < -rounding).values][0])
        raise records.table.error(
            "the causes add up to more than this total. Remove those that are subtotals.", line
        )
    if (rest > rounding).any():
        values[{"cause": -1}] = rest.clip(min=0)
        causes[-1] = _UNLISTED
    else:
        _keep(cells, "cause", list(range(len(causes) - 1)))


def _spans(cells: Cells, records: Records) -> list[Span]:
    """Each group with its end. A lone age lasts until the next group starts."""
    spans = cells.labels["age"]
    if spans and spans[-1] == OPEN_AGE:
        spans = [*spans[:-1], Span(max(span.start for span in spans[:-1]) + 1, math.inf)]
    starts = sorted({span.start for span in spans})
    if len(starts) < 2:
        raise records.table.error(
            f"no usable rates: {cells.variable} has the one age group from {show(starts[0])}. Download it by "
            "single years or 5-year groups of age."
        )
    following = dict(pairwise([*starts, 2 * starts[-1] - starts[-2]]))
    if all(span.end - 1 == following[span.start] for span in spans if math.isfinite(span.end)):  # 0-5, 5-10
        spans = [Span(span.start, span.end - 1) for span in spans]
    if cells.variable in OF_PARENTS:
        last = _END_GROUP if records.producer.name == "eurostat" else starts[-1] - starts[-2]
        spans = [Span(s.end - _END_GROUP, s.end) if s.start == 0 and s.end > 10 else s for s in spans]
        spans = [Span(s.start, s.start + last) if math.isinf(s.end) else s for s in spans]
    return [Span(span.start, following[span.start]) if math.isnan(span.end) else span for span in spans]


def _settle_ages(cells: Cells, records: Records) -> None:
    """Keep the finest groups. A wider one is a subtotal, which for fertility fills what they lack."""
    ends_are_written = any(math.isfinite(span.end) for span in cells.labels["age"])
    spans = cells.labels["age"] = _spans(cells, records)
    parts = [
        [i for i, b in enumerate(spans) if b != a and a.start <= b.start and b.end <= a.end] for a in spans
    ]
    finest = [i for i, inside in enumerate(parts) if not inside]
    for a, b in pairwise(finest):
        if spans[a].end != spans[b].start:
            line = int(cells.lines.isel(age=b).max())
            raise records.table.error(
                f"an age group of {cells.variable} ends at {show(spans[a].end)}, and the next starts at "
                f"{show(spans[b].start)}. Groups must not overlap, repeat or leave a gap.",
                line,
            )
    widths = xr.DataArray([span.end - span.start for span in spans], dims="age")
    for group, inside in enumerate(parts):
        inside = [i for i in inside if i in finest]
        if (
            inside
            and (spans[inside[0]].start, spans[inside[-1]].end) != spans[group]
            and math.isfinite(spans[group].end)
        ):
            line = int(cells.lines.isel(age=group).max())
            raise records.table.error(
                f"the age group from {show(spans[group].start)} overlaps others. Remove it or them.", line
            )
        if inside and cells.variable == "fertility":
            own, width = cells.values.isel(age=inside), widths.isel(age=inside)
            rest = (cells.values.isel(age=group) * widths[group] - (own * width).sum("age")).clip(min=0)
            lacking = (own.isnull() * width).sum("age")
            cells.values[{"age": inside}] = own.fillna(rest / lacking.where(lacking > 0))
    _keep(cells, "age", finest)
    spans = cells.labels["age"]
    if (
        cells.variable == "fertility"
        and ends_are_written
        and len({span.end - span.start for span in spans}) > 1
        and spans[0].start > 0
    ):
        single = [
            (i, Span(age, age + 1)) for i, span in enumerate(spans) for age in np.arange(span.start, span.end)
        ]
        if not np.any(np.diff([span.start for span in spans]) > _END_GROUP * 2):
            _keep(cells, "age", [i for i, _ in single])
            cells.labels["age"] = [span for _, span in single]


def _check_gaps(cells: Cells, records: Records) -> None:
    """A country or a year may be missing as a whole, but not an age or a sex."""
    values = cells.values
    missing = values.isnull()
    if "cause" in values.dims:
        missing &= ~missing.all("age")
    known = values.notnull()
    if cells.variable in OF_PARENTS:
        # Nor may one series lack ages at which the others have many of their births.
        usual = values.mean([dim for dim in values.dims if dim not in ("age", "sex", "stage")]).fillna(0)
        cut_short = (usual * missing).sum("age") > _MOST_BIRTHS_MISSING * usual.sum("age")
        gaps = missing & (usual > 0) & cut_short & known.any("age") | inner_gaps(missing.values)
    else:
        ages = np.array([span.start for span in cells.labels["age"]])
        gaps = (
            missing
            & ~may_be_missing(missing.values, ages)
            & known.any(list({"age", "sex"} & set(values.dims)))
        )
    if records.producer.name == "eurostat":  # patchy by nature: a series with a gap is missing as a whole
        cells.values = values.where(~gaps.any(list({"age", "sex"} & set(values.dims))))
    elif gaps.any():
        cell = np.unravel_index(gaps.values.argmax(), gaps.shape)
        whole_sex = missing.values[cell[:-1]].all()
        problem = (
            "is missing at every age: a sex is missing. Add its rows"
            if whole_sex
            else "is missing or suppressed. Fill it in"
        )
        raise records.table.error(
            f"{cells.variable}{cells.where(cell)} {problem}, or read the rest with year= or country=.",
            int(cells.lines.values[cell]) or None,
        )
