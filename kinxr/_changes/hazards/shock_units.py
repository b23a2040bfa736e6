"""What the numbers of a shock are: factors, rates on some scale, or deaths that need a population."""

import math
import re
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kinxr._changes.hazards.shock_spans import has_written_periods
from kinxr._changes.hazards.shocks import Shock
from kinxr._facts.labels import fold
from kinxr._facts.variables import MODEL_DIMS, VARIABLES, unit_factor
from kinxr._messages.errors import RatesError, show
from kinxr._messages.warning import warn
from kinxr._rates.checks import inner_gaps
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.spans import periods, shared_years, weighted_sums
from kinxr._rates.standard import rescaled

HOW_TO_GIVE_DEATHS = (
    "For numbers of deaths, give the array units='deaths', as with .assign_attrs(units='deaths'); "
    "for rates on another scale, units such as 'per 100,000'."
)
_PER_YEAR = re.compile(r"(per|/)\s*(year|yr|annum)$|(year|yr)\W*-1$")
_COUNT_UNITS = re.compile(
    r"(thousand|million)s?(of)?(deaths)?|(numberof)?(deaths?|persons?|people)|counts?|number"
)
_PER_CENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
_COUNT_WORDS = {"count", "counts"}
_RATE_WORDS = {"rate", "rates", "hazard", "hazards", "share", "shares", "ratio", "risk", "probability"}
_SCALE_WORDS = re.compile(
    r"\b(per|pct|ppm|pmp|per(cent|mil)\w*|(hundred|thousand|million)s?|\d*k|1?00+|1 e \d)\b"
)


def with_checked_values(shock: Shock) -> Shock:
    """The shock in plain units, with its values checked and its missing values as 0."""
    values, units = shock.values.astype(float), str(shock.values.attrs.get("units", ""))
    factor = unit_factor(units)
    if shock.option != "scale" and factor is None:
        raise RatesError(f"{shock.name} has units={units!r}, which are not understood. {HOW_TO_GIVE_DEATHS}")
    # A ratio of two rates keeps their units. Others, such as "relative risk", say nothing of the scale.
    if shock.option == "scale" and factor != 0.01 and (factor not in (None, 1) or _PER_CENT.search(units)):
        raise RatesError(f"{shock.name} has units={units!r}, which are in doubt. A factor's are '1' or '%'.")
    if factor is not None and factor != 1:
        values = values.copy(data=rescaled(values.data, factor))
    check = partial(_check_values, replace(shock, values=xr.DataArray(np.nan)), _is_deaths(shock))
    values = with_check(values, check, whole=MODEL_DIMS)
    return replace(shock, values=values.fillna(0).assign_attrs(shock.values.attrs))


def _is_deaths(shock: Shock) -> bool:
    """Whether a shock is numbers of deaths. Its units decide, or else a name such as "homicide_deaths"."""
    if shock.option == "scale":
        return False
    units = str(shock.values.attrs.get("units", "")).strip().lower()
    if units not in ("", "1"):
        return _COUNT_UNITS.fullmatch(fold(_PER_YEAR.sub("", units))) is not None
    name = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+k?", str(shock.values.name))
    text = re.sub(r"\bper (year|annum)\b", "", " ".join(name).lower())
    text = re.sub(r"\bper (capita|person)\b", "rate", text)
    if _SCALE_WORDS.search(text) and not units:
        raise RatesError(
            f"{shock.name} is named {shock.values.name!r}, which leaves its scale in doubt. "
            f"{HOW_TO_GIVE_DEATHS} For plain rates, give units='per person-year'."
        )
    words = set(text.split())
    is_counts = not _COUNT_WORDS.isdisjoint(words) or any(word.endswith("deaths") for word in words)
    return is_counts and _RATE_WORDS.isdisjoint(words) and not _SCALE_WORDS.search(text)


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
            f"{shock.name}{name_cells(bad)} is {show(first_cell(values, bad).values)}. "
            "A part of mortality is a "
            "finite number from 0 up. If that is a code for a missing value, mask it."
        )
    if "age" in values.dims:
        missing = values.isnull().transpose(..., "age")
        gaps = missing.copy(data=inner_gaps(missing.values))
        if gaps.any():
            warn(f"{shock.name} has gaps between ages, which count as 0. One is{name_cells(gaps)}.")


def per_person_year(shock: Shock, rates: xr.Dataset) -> Shock:
    """The shock divided by the population if it is numbers of deaths, and otherwise as it is."""
    return _over_population(shock, rates) if _is_deaths(shock) else shock


def _over_population(deaths: Shock, rates: xr.Dataset) -> Shock:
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
    require_counted_people(rates)
    deaths = _with_one_open_class(per_year(deaths), rates.age.values[-1])

    people = rates.population.reset_coords(drop=True).broadcast_like(rates.age.reset_coords(drop=True))
    if "stage" in people.dims and "stage" not in deaths.values.dims:
        people = people.sum("stage", skipna=False)
    people = weighted_sums(people, "age", deaths.covered("age", rates).T)
    if "year" in people.dims and "year" in deaths.spans:
        shared = shared_years(deaths.spans["year"], periods(rates.year))
        # Years outside the rates are never used, so any population does for them.
        shared[~shared.any(axis=1), 0] = 1
        people = weighted_sums(people, "year", shared / shared.sum(axis=1, keepdims=True))
    counts = deaths.values.drop_vars(list(deaths.spans))
    per_person = (counts / people.where(people > 0)).fillna(0)
    return replace(deaths, values=per_person)


def require_counted_people(rates: xr.Dataset) -> None:
    """Require a population by age and sex. Unlike a rate, one number cannot stand for every age or sex."""
    for dim in ("age", "sex"):
        if rates.sizes.get(dim, 1) > 1 and dim not in rates.population.dims:
            raise RatesError(
                f"population is not by {dim}, so it would be counted once for each. Divide it up by {dim}, "
                "or drop it and work with rates and shares."
            )


def per_year(deaths: Shock) -> Shock:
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
