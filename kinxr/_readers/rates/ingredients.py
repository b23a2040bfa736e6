"""Rates from what they are made of: events and exposure, or total fertility and its shares by age."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from kinxr._changes.combine import common_labels, common_years
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import MORTALITY_FORMS
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import warn
from kinxr._rates.life_table import widths
from kinxr._readers.rates.open_ages import Arrays, open_age, population_at_every_age, summed_from
from kinxr._readers.vocabulary import INGREDIENTS, RATE_OF

PARENTS_EXPOSURE = "exposure of parents"
_AT_RISK = {  # what events are divided by, the best first
    "deaths": ("exposure", "population"),
    "births": (PARENTS_EXPOSURE, "exposure", "population"),
}
_LACKING = {
    "total_fertility": "total fertility needs percentage fertility by age beside it",
    "exposure": "exposure needs deaths or births beside it. If a column has those or rates, see columns=",
}


def rates_from_ingredients(arrays: Arrays, closing_early: Collection[str]) -> Arrays:
    """Compute the rates.

    `closing_early` names the variables in which some series have an earlier open age class.
    """
    rates = {name: array for name, array in arrays.items() if name not in (*INGREDIENTS, PARENTS_EXPOSURE)}
    for events, rate in RATE_OF.items():
        if events in arrays and rate in arrays:
            raise RatesError(f"there are both {events} and {rate}. Leave one out.")
        if events in arrays:
            closes_early = not {events, "exposure", "population"}.isdisjoint(closing_early)
            rates[rate] = _per_person_year(events, arrays, closes_early)
    if "fertility" not in rates and "fertility_percent" in arrays:
        rates["fertility"] = _from_percentages(arrays)
    if "population" in rates and "population" in closing_early:
        rates["population"] = population_at_every_age(rates["population"])
    if "population" in rates and len(rates) > 1 and (lack := _lack_of_population(rates)):
        warn(f"population {lack}")
        del rates["population"]
    if not rates:
        reasons = (reason for name, reason in _LACKING.items() if name in arrays)
        raise RatesError(f"no usable rates: {next(reasons, 'life expectancy alone gives none')}.")
    return rates


def _lack_of_population(rates: Arrays) -> str | None:
    """Why the population does not cover the rates, if so. It is optional, and is then left out."""
    population = rates["population"]
    if "age" in population.dims and (population.isnull() & population.notnull().any("age")).any():
        return "is missing at the oldest ages, so it is left out. Mortality missing there is extrapolated."
    for deaths in (rates[name] for name in MORTALITY_FORMS if name in rates):
        if _sexes(population) and not _sexes(deaths) <= _sexes(population):
            return f"is for {listing(_sexes(population))} alone, unlike mortality, so it is left out."
        if "age" in population.dims and "age" in deaths.dims and population.age[0] > deaths.age[0]:
            return f"starts at age {population.age.values[0]:g}, unlike mortality, so it is left out."
    return None


def _sexes(array: xr.DataArray) -> set[str]:
    return set(array.sex.values.flat) if "sex" in array.coords else set()


def _from_percentages(arrays: Arrays) -> xr.DataArray:
    if "total_fertility" not in arrays:
        raise RatesError(
            "no usable rates: percentage fertility needs the table of total fertility (tfr) beside it."
        )
    both = common_labels(
        common_years({name: arrays[name] for name in ("fertility_percent", "total_fertility")})
    )
    width = xr.DataArray(widths(both["fertility_percent"].age.values), dims="age")
    return both["fertility_percent"] / 100 * both["total_fertility"] / width


def _per_person_year(events: str, arrays: Arrays, closes_early: bool) -> xr.DataArray:
    """Divide deaths or births by their exposure, or else by the population."""
    counts = arrays[events]
    kind = next((kind for kind in _AT_RISK[events] if kind in arrays), None)
    if kind is None:
        raise RatesError(f"no usable rates: {events} need an exposure or a population beside them.")
    if counts.attrs.get("periods") and kind == "population":
        raise RatesError(
            f"{events} are for periods of several years, so they need person-years, not a population. "
            "Give those in a column named exposure."
        )
    _check_sexes(events, counts, arrays[kind])
    exposure = _on_ages_of(events, counts, arrays[kind])
    counts, exposure = common_labels(common_years({events: counts, "exposure": exposure})).values()
    if closes_early and events == "deaths":
        last = open_age(counts).max(list({"cause"} & set(counts.dims))).clip(max=open_age(exposure))
        counts, exposure = summed_from(counts, last), summed_from(exposure, last)
    rate = counts / exposure.where(exposure > 0)
    return rate.transpose(*(dim for dim in counts.dims), ...)


def _on_ages_of(events: str, counts: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """The exposure in the age groups of the events. It may be given in finer ones."""
    ages, known = counts.age.values, exposure.age.values
    end = ages[-1] + widths(ages)[-1] if events == "births" else np.inf
    within = known[(known >= ages[0]) & (known < end)] if events == "births" else known
    if np.array_equal(ages, within):
        return exposure
    reaches_the_end = events == "deaths" or end in known or end == known[-1] + widths(known)[-1]
    if not np.isin(ages, known).all() or within[0] != ages[0] or not reaches_the_end:
        raise RatesError(
            f"{events} ({listing(ages, 5)}) and their exposure ({listing(known, 5)}) "
            "have different age groups."
        )
    groups = xr.DataArray(ages[np.searchsorted(ages, within, side="right") - 1], dims="age", name="group")
    return exposure.sel(age=within).groupby(groups).sum(min_count=1).rename(group="age")


def _check_sexes(events: str, counts: xr.DataArray, exposure: xr.DataArray) -> None:
    sexes, exposed = _sexes(counts), _sexes(exposure)
    if events == "births" and sexes == set(SEXES) and _are_boys_and_girls(counts):
        raise RatesError(
            "births by sex look like boys and girls, not mothers and fathers. Add them into one column."
        )
    if events == "births" and not exposed and not exposure.attrs.get("both_sexes"):
        exposed = {"female"}
    if not sexes <= exposed or bool(sexes) != bool(exposed):
        raise RatesError(f"{events} and their exposure are not for the same sexes: a sex is missing.")


def _are_boys_and_girls(births: xr.DataArray) -> bool:
    """Whether births by sex are by the child's sex.

    Fathers are older than mothers, whereas boys and girls are born to parents of the same ages.
    """
    girls, boys = (
        births.sum([dim for dim in births.dims if dim not in ("sex", "age")]).transpose("sex", "age").values
    )
    return bool(boys.any() and girls.any() and abs(boys / boys.sum() - girls / girls.sum()).sum() < 0.1)
