"""One array of `adjust_hazards`: its labels, its units, and its values on the labels of the rates."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import RatesError, listing, show, suggestion, warn, warn_once
from kinxr._facts.labels import fold, parse_sex
from kinxr._facts.variables import MODEL_DIMS, VARIABLES, model_dim, unit_factor
from kinxr._rates.checks import inner_gaps
from kinxr._rates.inspection import first_cell, inspected, places
from kinxr._rates.shock_spans import has_written_periods, read_ages, read_years
from kinxr._rates.spans import periods, shared_years, spans_between, weighted_sums
from kinxr._rates.standard import rescaled

HOW_TO_GIVE_DEATHS = (
    "For numbers of deaths, give the array units='deaths', as with .assign_attrs(units='deaths'); "
    "for rates on another scale, units such as 'per 100,000'."
)
_FEW_ALIVE_FROM_AGE = 100
_MOMENT = 1e-3  # years; the open age class is read at its start
_PER_YEAR = re.compile(r"(per|/)\s*(year|yr|annum)$|(year|yr)\W*-1$")
_COUNT_UNITS = re.compile(
    r"(thousand|million)s?(of)?(deaths)?|(numberof)?(deaths?|persons?|people)|counts?|number"
)
_COUNT_NAME = re.compile(r"(?!.*(rate|per1|share)).*(deaths.*|counts?)")


@dataclass(frozen=True)
class Shock:
    option: str  # "scale", "add" or "split"
    cause: Any  # None for all causes
    values: xr.DataArray
    spans: dict[str, np.ndarray]  # of its ages and years

    @property
    def name(self) -> str:
        return self.option if self.cause is None else f"{self.option}[{show(self.cause)}]"

    @property
    def unchanged(self) -> float:
        return 1.0 if self.option == "scale" else 0.0


def plain_shock(option: str, cause: Any, change: Any) -> Shock:
    """With the standard names of dimensions and sexes."""
    shock = Shock(option, cause, xr.DataArray(np.nan), {})
    if not isinstance(change, xr.DataArray) and np.ndim(change) > 0:
        raise ValueError(f"{shock.name} has no labels. Give it as a DataArray with coordinates.")
    values = xr.DataArray(change)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{shock.name} must be a number or a DataArray of numbers, not {values.dtype}.")
    if values.size == 0:
        raise ValueError(f"{shock.name} is empty. Check the selection that made it.")
    renamed = {dim: new for dim in values.dims if (new := model_dim(dim)) not in (None, *values.dims)}
    values = values.drop_vars(list(renamed.values()), errors="ignore").rename(renamed)
    if "cause" in values.dims:
        raise ValueError(f"{shock.name} has a dimension 'cause'. Give {option} as that array, with no dict.")
    if "sex" in values.indexes:
        values = values.assign_coords(sex=[parse_sex(sex) for sex in values.sex.values])
        if values.sex.values.tolist() == ["total"]:
            values = values.squeeze("sex", drop=True)
        else:
            values = values.drop_sel(sex="total", errors="ignore")
    return replace(shock, values=values)


def with_spans(shock: Shock, rates: xr.Dataset) -> Shock:
    """With labels along the dimensions of the rates, and the ages and years that they stand for."""
    values = shock.values
    for dim in set(values.coords).intersection(rates.dims).difference(values.dims, ["cause"]):
        raise ValueError(
            f"{shock.name} is for one {dim}. Select it with a list to change that {dim} alone, or with "
            "drop=True to change all."
        )
    values = values.reset_coords(drop=True)
    for dim in values.dims:
        if dim in MODEL_DIMS and dim not in rates.coords and dim not in rates.dims:
            raise RatesError(f"{shock.name} is given by {dim}, but the rates have no {dim}.")
        if dim not in values.indexes and (dim in rates.dims or dim in rates.coords):
            if values.sizes[dim] != rates.sizes.get(dim):
                raise ValueError(f"{shock.name} has no labels along {dim!r}. Give it coordinates.")
            values = values.assign_coords({dim: rates[dim].values})
    spans = {}
    if "age" in values.dims:
        positions, spans["age"] = read_ages(shock.name, values.age, rates.age.values)
        values = values.isel(age=positions)
    if "year" in values.dims:
        positions, spans["year"] = read_years(shock.name, values.year, rates.year)
        values = values.isel(year=positions)
    return replace(shock, values=values, spans=spans)


def checked(shock: Shock) -> Shock:
    """With sound values in plain units."""
    values = shock.values.astype(float)
    if shock.option != "scale":
        units = values.attrs.get("units", "")
        factor = unit_factor(units)
        if factor is None:
            raise RatesError(
                f"{shock.name} has units={units!r}, which are not understood. {HOW_TO_GIVE_DEATHS}"
            )
        if factor != 1:
            values = values.copy(data=rescaled(values.data, factor))
    check = partial(_check_values, replace(shock, values=xr.DataArray(np.nan)), _is_deaths(shock))
    values = inspected(values, check, whole=MODEL_DIMS)
    return replace(shock, values=values.fillna(0).assign_attrs(shock.values.attrs))


def _is_deaths(shock: Shock) -> bool:
    """Units decide, and where they say nothing, a name such as "deaths" or "homicide_deaths"."""
    if shock.option == "scale":
        return False
    units = str(shock.values.attrs.get("units", "")).strip().lower()
    if units in ("", "1"):
        return _COUNT_NAME.fullmatch(fold(shock.values.name)) is not None
    return _COUNT_UNITS.fullmatch(fold(_PER_YEAR.sub("", units))) is not None


def _check_values(shock: Shock, are_deaths: bool, values: xr.DataArray) -> None:
    if shock.option != "split" and not np.isfinite(values).all():
        raise ValueError(
            f"{shock.name} has missing or infinite values; {shock.unchanged:g} leaves a hazard unchanged."
        )
    if shock.option == "scale":
        return
    if shock.option == "split":
        _check_part(shock, values)
    above_0 = values.values[values.values > 0]
    if not above_0.size:
        return
    if are_deaths and above_0.max() < 1:
        raise RatesError(
            f"By its name or units {shock.name} is numbers of deaths, yet none reaches 1. If it is rates, "
            "say so with .assign_attrs(units='per person-year')."
        )
    only_large = shock.option == "split" and above_0.min() >= 1
    if not are_deaths and (only_large or above_0.max() > VARIABLES["mortality"].most):
        raise RatesError(f"{shock.name} reaches {above_0.max():g}, too high for a rate. {HOW_TO_GIVE_DEATHS}")


def _check_part(shock: Shock, values: xr.DataArray) -> None:
    bad = (values < 0) | (values == math.inf)
    if bad.any():
        raise RatesError(
            f"{shock.name}{places(bad)} is {show(first_cell(values, bad).values)}. A part of mortality is a "
            "finite number from 0 up. If that is a code for a missing value, mask it."
        )
    if "age" in values.dims:
        missing = values.isnull().transpose(..., "age")
        gaps = missing.copy(data=inner_gaps(missing.values))
        if gaps.any():
            warn_once(shock, f"{shock.name} has gaps between ages, which count as 0. One is{places(gaps)}.")


def on_rates(shock: Shock, rates: xr.Dataset) -> xr.DataArray:
    """The shock's hazards, or its factors, on the labels of the rates. What it leaves out is unchanged."""
    for dim in shock.values.indexes:
        if dim in rates.coords and dim not in shock.spans:
            shock = replace(shock, values=_on_labels(shock, dim, rates[dim]))
    if "year" in shock.spans:
        _check_years(shock, rates.year)
    if _is_deaths(shock):
        shock = _per_person_year(shock, rates)
    if "age" in shock.spans:
        _check_open_class(shock, rates.age.values[-1])

    values = shock.values
    for dim in shock.spans:
        covered = _covered(shock, dim, rates)
        left_out = xr.DataArray((1 - covered.sum(axis=1)).round(9), dims=dim)
        values = weighted_sums(values, dim, covered) + left_out * shock.unchanged
        values = values.assign_coords({dim: np.atleast_1d(rates[dim].values)})
    return values.squeeze([dim for dim in shock.spans if dim not in rates.dims], drop=True)


def _covered(shock: Shock, dim: str, rates: xr.Dataset) -> np.ndarray:
    """The share of each of the rates' age classes or periods (rows) that each of the shock's covers."""
    if dim == "year":
        own = periods(rates.year)
    else:
        own = spans_between(np.append(rates.age.values, rates.age.values[-1] + _MOMENT))
    return shared_years(own, shock.spans[dim]) / np.diff(own)


def _on_labels(shock: Shock, dim: Hashable, labels: xr.DataArray) -> xr.DataArray:
    values, known = shock.values, np.atleast_1d(labels.values).tolist()
    given = values[dim].values.tolist()
    if values.indexes[dim].has_duplicates:
        raise RatesError(f"{shock.name} has a {dim} twice, among {listing(given)}. Keep one of each.")
    unknown = [label for label in given if label not in known]
    lacking = [label for label in known if label not in given]
    # A table of causes may cover more than the rates do. So may any, where one label of them was selected.
    may_cover_more = shock.option == "split" or not labels.dims
    if unknown and (len(unknown) == len(given) or not may_cover_more):
        raise RatesError(
            f"{shock.name} has {dim}={show(unknown[0])}, which the rates do not: they have {listing(known)}."
            + suggestion(str(unknown[0]), map(str, known))
        )
    if lacking and shock.option == "split" and dim not in MODEL_DIMS:
        warn(f"{shock.name} lacks {dim}={listing(lacking)}, where it counts as 0.")
    values = values.reindex({dim: known}, fill_value=shock.unchanged)
    return values if labels.dims else values.squeeze(dim, drop=True)


def _check_years(shock: Shock, years: xr.DataArray) -> None:
    own = periods(years)
    shared = shared_years(own, shock.spans["year"]) > 0
    outside = ~shared.any(axis=0)
    may_cover_more = shock.option == "split" or not years.dims
    if outside.all() or (outside.any() and not may_cover_more):
        raise RatesError(
            f"{shock.name} has year={show(shock.values.year.values[outside.argmax()])}, which the rates do "
            f"not: they have {listing(np.atleast_1d(years.values))}."
        )
    consecutive = np.allclose(own[1:, 0], own[:-1, 1])
    passes = len(own) == 1 or not shared[-1].any()
    if shock.option != "split" and years.dims and consecutive and shared[0].any() and passes:
        warn(
            f"{shock.name} changes {own[0, 0]:g}, the first year of the rates, which also stands for all "
            "the years before it. If the change begins then, give rates that start earlier."
        )


def _check_open_class(shock: Shock, open_age: float) -> None:
    bounds = shock.spans["age"].ravel()
    inside = bounds[(bounds > open_age) & np.isfinite(bounds)]
    if not len(inside):
        return
    problem = f"{shock.name} changes at age {inside[0]:g}, within the rates' open age class, {open_age:g}+."
    if open_age < _FEW_ALIVE_FROM_AGE:
        raise RatesError(f"{problem} Give one value for '{open_age:g}+'.")
    warn(f"{problem} The whole class takes its value at {open_age:g}.")


def _per_person_year(deaths: Shock, rates: xr.Dataset) -> Shock:
    """Deaths over the person-years that the population lives in the same ages and years."""
    if "population" not in rates:
        raise RatesError(
            f"{deaths.name} is numbers of deaths, which need a population. Add one to the rates."
        )
    for dim in ("age", "sex"):
        if dim in rates.dims and dim not in deaths.values.dims:
            raise RatesError(
                f"{deaths.name} is numbers of deaths, but not by {dim}. Divide them up, or give rates."
            )
    deaths = _with_one_open_class(_per_year(deaths), rates.age.values[-1])

    people = rates.population.reset_coords(drop=True).broadcast_like(rates.age.reset_coords(drop=True))
    if "stage" in people.dims and "stage" not in deaths.values.dims:
        people = people.sum("stage", skipna=False)
    people = weighted_sums(people, "age", _covered(deaths, "age", rates).T)
    if "year" in people.dims and "year" in deaths.spans:
        shared = shared_years(deaths.spans["year"], periods(rates.year))
        # Years outside the rates are never used, so any population does for them.
        shared[~shared.any(axis=1), 0] = 1
        people = weighted_sums(people, "year", shared / shared.sum(axis=1, keepdims=True))
    counts = deaths.values.drop_vars(list(deaths.spans))
    per_person = (counts / people.where(people > 0)).fillna(0)
    return replace(deaths, values=per_person)


def _per_year(deaths: Shock) -> Shock:
    """The deaths of a period are its total, unless their units say "per year"."""
    if "year" not in deaths.spans or _PER_YEAR.search(str(deaths.values.attrs.get("units")).strip().lower()):
        return deaths
    lengths = np.diff(deaths.spans["year"]).ravel()
    if (lengths > 1).any() and not has_written_periods(deaths.values.year):
        raise RatesError(
            f"{deaths.name} is deaths in periods of {lengths[0]:g} years. For each period's total, write the "
            "periods out, as in '2020-2024'. For its yearly mean, give units='deaths per year'."
        )
    return replace(deaths, values=deaths.values / xr.DataArray(lengths, dims="year"))


def _with_one_open_class(deaths: Shock, open_age: float) -> Shock:
    """Deaths at ages within the rates' open class are summed."""
    spans = deaths.spans["age"]
    closed = spans[:, 0] < open_age
    if closed.all():
        return deaths
    sums = np.vstack([np.eye(len(spans))[closed], ~closed])
    merged = np.vstack([spans[closed], [open_age, math.inf]])
    values = weighted_sums(deaths.values, "age", sums).assign_coords(age=merged[:, 0])
    return replace(deaths, values=values, spans=deaths.spans | {"age": merged})
