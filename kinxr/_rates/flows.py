"""Turn a user's table of moves between places into rates of moving, on the labels of the other rates."""

import re
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.countries import respell_countries
from kinxr._facts.labels import SEX_OF, clean, fold, parse_age, parse_year
from kinxr._facts.variables import model_dim, unit_factor
from kinxr._messages.errors import RatesError, listing, show, suggestion
from kinxr._messages.warning import warn
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.labelling import age_spans, standard_labels
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.spans import periods, weighted_sums

Flows: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame

ENDS = ("origin", "destination")
_MEANINGS = {
    "origin": r"orig(in)?|from",
    "destination": r"dest(ination)?|to",
    "population": r"pop(ulation)?|personyears|exposure",
    "count": r"counts?|number|moves|movers|e?migrants",
    "rate": r"(rate|flow|value|(out|e)?migration(rate)?)s?(?P<units>per.+)?",
}
_UNITS = re.compile(r"(?i)(?<![a-z])(per|percent|pct|thousands?|counts?)(?![a-z])|[%‰]|000")
_LIKELY_RATE, _MOST_RATE = 1, 20  # moves per person-year


def meaning_of(name: object) -> str:
    """The standard name of a column or a dimension, such as "origin" for "from". Any other keeps its name."""
    found = (meaning for meaning, pattern in _MEANINGS.items() if re.fullmatch(pattern, fold(name)))
    return next(found, model_dim(name) or str(name))


def standard_flows(flows: Flows) -> xr.Dataset:
    """A `rate`, or a `count` that may have its `population`, under the standard names and labels."""
    if isinstance(flows, pd.Series):
        flows = as_labelled("flows", flows, absent=0).rename(flows.name)
    if isinstance(flows, xr.DataArray):
        flows = flows.to_dataset(name=_name_of_values(flows))
    if not isinstance(flows, pd.DataFrame | xr.Dataset):
        raise ValueError(
            "flows must be a DataFrame or a DataArray by origin and destination. Read a file first."
        )
    if isinstance(flows, pd.DataFrame):
        flows = flows.reset_index(drop=None in flows.index.names)
    names = list(flows) if isinstance(flows, pd.DataFrame) else [*flows.dims, *flows.data_vars]
    meanings = {name: meaning_of(name) for name in names}
    found = list(meanings.values())
    if (
        not set(ENDS) <= set(found)
        or found.count("rate") + found.count("count") != 1
        or len(set(found)) < len(found)
    ):
        raise RatesError(
            "flows need an 'origin', a 'destination', and one 'rate' or 'count', each once. "
            f"They have {listing(names, most=12)}."
        )
    if isinstance(flows, pd.DataFrame):
        flows = _from_rows(flows.rename(columns=meanings))
    else:
        flows = flows.reset_coords(drop=True).rename(
            {old: new for old, new in meanings.items() if old != new}
        )
    for name, meaning in meanings.items():
        if meaning in flows.data_vars:
            flows[meaning] = flows[meaning] * _unit_factor(name, flows[meaning])
    if flows.sizes.get("sex") == 1 and SEX_OF.get(fold(flows.sex.item())) == "total":
        flows = flows.squeeze("sex", drop=True).assign_attrs(both_sexes=True)
    if "count" in flows and "year" in flows.dims:
        _check_counted_years(flows)
    if "age" in flows.dims:
        _check_ages(flows)
    name = "rate" if "rate" in flows else "count"
    flows[name] = with_check(flows[name], _check_totals, whole=("sex", "age"))
    return standard_labels(
        flows.assign_coords({end: [clean(x) for x in flows[end].values.tolist()] for end in ENDS})
    )


def _name_of_values(flows: xr.DataArray) -> Any:
    """An array holds moves per person-year, unless its name says otherwise."""
    if fold(flows.name) in ("moves", "movesperpersonyear"):
        return "rate"
    if meaning_of(flows.name) in ("rate", "count"):
        return flows.name
    if "units" not in flows.attrs and _UNITS.search(str(flows.name)):
        raise RatesError(
            f"flows are named {flows.name!r}, whose units are not understood. Name them 'rate', "
            "'rate per 1000' or 'count'."
        )
    return "rate"


def _check_totals(values: xr.DataArray) -> None:
    """Totals over sexes or ages are dropped beside their parts, which must then be there."""
    for dim in sorted({"sex", "age"}.intersection(values.dims)):
        meanings = (
            SEX_OF.get(fold(x)) if dim == "sex" else parse_age(x) or "total" for x in values[dim].values
        )
        totals = np.array([meaning == "total" for meaning in meanings])
        if totals.any() and not totals.all():
            has_total, has_parts = ((values.isel({dim: own}) > 0).any(dim) for own in (totals, ~totals))
            if (alone := has_total & ~has_parts & (values.origin != values.destination)).any():
                raise RatesError(
                    f"flows{name_cells(alone)} have only a total over {dim}. Give them for each {dim}."
                )


def _from_rows(table: pd.DataFrame) -> xr.Dataset:
    """A table of flows as a Dataset. A combination of labels that has no row has no moves."""
    if table.empty:
        raise RatesError("flows have no rows.")
    values = [name for name in ("rate", "count", "population") if name in table]
    labels = [name for name in table if name not in values]
    for name in table:
        if name in labels and (table[name].isna().any() or (table[name] == "").any()):
            raise RatesError(f"flows have a row without its {name}. Fill it in, or drop the row.")
        if name in values and not pd.api.types.is_numeric_dtype(table[name]):
            raise RatesError(
                f"In flows, {name} holds other things than numbers: {listing(table[name], most=4)}."
            )
    for name in (name for name in labels if name not in (*ENDS, "age", "sex", "year")):
        if not table.duplicated([other for other in labels if other != name]).any():
            raise RatesError(
                f"The column {name!r} of flows tells no rows apart, and is not understood. Drop it."
            )
    rows = table.set_index(labels)
    return xr.Dataset({name: as_labelled("flows", rows[name], absent=0) for name in values})


def _unit_factor(name: Any, values: xr.DataArray) -> float:
    in_name = re.fullmatch(
        _MEANINGS["rate"], fold(str(name).replace("%", "percent").replace("‰", "permille"))
    )
    units = values.attrs.get("units", (in_name and in_name["units"]) or "")
    factor = unit_factor(re.sub("moves|migrants", "", str(units)))
    if factor is None:
        raise RatesError(f"flows have units={units!r}, which are not understood. Use '1' or 'per 1000'.")
    return factor


def _check_counted_years(flows: xr.Dataset) -> None:
    for label in flows.year.values if flows.year.dtype.kind in "OUT" else ():
        if (span := parse_year(label)).end - span.start > 1:
            raise RatesError(
                f"flows are counts for {show(label)}, and may be of the whole period or of one year in it. "
                "Give the moves of one year, under the first year of each period."
            )


def _check_ages(flows: xr.Dataset) -> None:
    spans = [span for _, span in age_spans(flows)]
    if not spans or spans[0].start > 0 or spans[-1].end < 100:
        raise RatesError(
            f"flows must cover all ages, from 0 to an open group, but have {listing(flows.age.values)}. "
            "Add the other ages, with 0 if nobody moves then."
        )


def rates_of_moving(flows: xr.Dataset, rates: xr.Dataset) -> xr.DataArray:
    """Moves per person-year from `stage` to `next_stage`, the places. Ages stay in the flows' own groups."""
    if flows.attrs.get("both_sexes") and set(flows) == {"count"} and rates.sizes.get("sex") != 2:
        raise RatesError(
            "flows count both sexes, but the rates have the population of one. Give that sex's moves."
        )
    flows = _on_places(flows, rates.stage.values)
    for dim in [dim for dim in flows.dims if dim not in ("stage", "next_stage", "year", "age")]:
        flows = _on_labels(flows, dim, rates if "sex" in rates.coords else rates.assign_coords(sex="female"))
    name = "rate" if "rate" in flows else "count"
    flows[name] = with_check(flows[name], partial(_check_values, name))
    if "year" in flows.dims and "year" in rates.coords:
        flows = _on_years(flows, rates.year)
    if name == "rate":
        return with_check(flows.rate, _check_level)
    counts = with_check(flows["count"], _check_counts, whole=flows.dims)
    # At sea the rates have no population, and nobody moves.
    people = flows.population if "population" in flows else _people_at_risk(counts, rates).fillna(np.inf)
    return with_check((counts / people.where(people >= 0)).where(counts > 0, 0), _check_level)


def _on_places(flows: xr.Dataset, stages: np.ndarray) -> xr.Dataset:
    """The flows between the rates' places. Those from a place to itself become 0."""
    known = [clean(label) for label in stages.tolist()]
    flows = flows.assign_coords({end: respell_countries(flows[end].values.tolist(), known) for end in ENDS})
    named = list(dict.fromkeys(label for end in ENDS for label in flows[end].values.tolist()))
    if unknown := [label for label in named if label not in known]:
        raise RatesError(
            f"flows name {listing(unknown)}, which the rates lack: they have {listing(known)}."
            + (suggestion(unknown[0], known) or " Drop those flows, or add the places.")
        )
    if missing := [label for label in known if label not in named]:
        raise RatesError(
            f"flows lack {listing(missing)}. Add moves there, even of 0, or drop it from the rates."
        )
    flows = flows.reindex(dict.fromkeys(ENDS, known), fill_value=0)
    flows = flows.where(flows.origin != flows.destination, 0)
    return flows.rename(origin="stage", destination="next_stage").assign_coords(
        stage=stages, next_stage=stages
    )


def _on_labels(flows: xr.Dataset, dim: Any, rates: xr.Dataset) -> xr.Dataset:
    """The flows on the rates' labels along `dim`. A dimension that the rates lack, as of scenarios, stays."""
    if dim not in rates.coords:
        return flows
    if lacking := [label for label in rates[dim].values.flat if label not in flows[dim].values]:
        raise RatesError(f"flows lack {dim}={listing(lacking)}, which the rates have.")
    return flows.sel({dim: rates[dim].values}, drop=True)


def _on_years(flows: xr.Dataset, years: xr.DataArray) -> xr.Dataset:
    """Each year's moves hold until the next that is given."""
    starts, end = flows.year.values, periods(flows.year)[-1, 1]
    if years.min() < starts[0] or years.max() >= end:
        warn(
            f"flows run from {show(starts[0])} to {end - 1:g}, and the rates' other years take the nearest "
            "of those. Give flows for all years, with 0 where nobody moved."
        )
    position = np.maximum(np.searchsorted(starts, years.values, side="right") - 1, 0)
    return (
        flows.drop_vars("year")
        .isel(year=xr.Variable(years.dims, position))
        .assign_coords(year=years.variable)
    )


def _people_at_risk(counts: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    if "population" not in rates or "age" not in rates.population.dims:
        raise RatesError(
            "flows are counts, and need a population: as a column of theirs, or by age in the rates."
        )
    people = rates.population.reset_coords(drop=True)
    if "sex" in rates.dims and rates.sizes["sex"] == 2 and "sex" not in counts.dims:
        people = people.broadcast_like(rates.sex).sum("sex", skipna=False)
    if "age" not in counts.dims:
        return people.sum("age", skipna=False)
    if counts.age.values[-1] > people.age.values[-1]:
        raise RatesError(
            "flows are counts, and run to older ages than the population. Merge their last groups."
        )
    groups = np.searchsorted(counts.age.values, people.age.values, side="right") - 1
    in_group = 1.0 * (groups == np.arange(counts.sizes["age"])[:, None])
    return weighted_sums(people, "age", in_group).assign_coords(age=counts.age.values)


def _as_given(values: xr.DataArray) -> xr.DataArray:
    return values.rename(stage="origin", next_stage="destination")


def _check_values(name: str, values: xr.DataArray) -> None:
    values = _as_given(values)
    if (bad := ~(values >= 0)).any():
        raise RatesError(
            f"The {name} of flows{name_cells(bad)} is {show(first_cell(values, bad).values)}. It must be "
            "from 0 up: give the moves in each direction, and not net migration."
        )


def _check_counts(counts: xr.DataArray) -> None:
    if 0 < counts.max() < 1:
        raise RatesError(
            "flows are named as counts, but all are below 1. If they are rates, name them 'rate'."
        )


def _check_level(rates: xr.DataArray) -> None:
    rates = _as_given(rates)
    is_wrong = ~(rates <= _MOST_RATE)
    if (odd := is_wrong if is_wrong.any() else rates > _LIKELY_RATE).any():
        message = (
            f"flows{name_cells(odd)} give {show(first_cell(rates, odd).values)} moves per person-year. Name "
            "counts 'count' and check their population; name rates per 1,000 'rate per 1000'."
        )
        if is_wrong.any():
            raise RatesError(message)
        warn(message)
