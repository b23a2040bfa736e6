"""Handle series whose last, open age classes differ, such as 85+ in early years and 95+ in later ones.

Each series keeps its own open class, and is missing beyond it.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kinxr._facts.variables import MORTALITY_FORMS
from kinxr._messages.warning import warn
from kinxr._rates.life_table import GOMPERTZ_SLOPE
from kinxr._rates.spans import age_widths

Arrays = dict[str, xr.DataArray]

CERTAIN_DEATH = {"death_probability": 1, "survival": 0}
_HAZARD_AT_85 = 0.12  # of the survival curve that shares out an open class of population


def open_age(array: xr.DataArray) -> xr.DataArray:
    """The last age with a value in each series; -1 where there is none."""
    return array.age.where(array.notnull(), -1).max("age")


def closed_life_tables(arrays: Arrays) -> Arrays:
    """Make death certain in each series' open class, and drop the ages that no series reaches."""
    forms = {name: arrays[name] for name in MORTALITY_FORMS if name in arrays}
    if len({tuple(array.age.values) for array in forms.values()}) != 1:
        return arrays
    last_ages = [open_age(array).max(list({"cause"} & set(array.dims))) for array in forms.values()]
    last = xr.concat(last_ages, "form", join="outer", coords="minimal", compat="override").max("form")
    if list(forms) == ["person_years"]:  # these add up, so all series can close where the first does
        last = last.where(last >= 0).min()
        forms["person_years"] = summed_from(forms["person_years"], last)
    for name, array in forms.items():
        if name in CERTAIN_DEATH and set(last.dims) <= set(array.dims):
            last_age = last.reindex_like(array)
            is_open = (array.age == last_age) & (last_age < array.age[-1]) & array.notnull().any("age")
            array = array.where(~is_open, CERTAIN_DEATH[name])
        forms[name] = array.sel(age=slice(last.max().item()))
    return arrays | forms


def with_open_mortality(arrays: Arrays, expectancies: Sequence[xr.DataArray]) -> Arrays:
    """Add the death rate of the open class, as 1 / e(x), to a life table that has no death rates.

    A chance of dying of 1 does not say how long people live in that class, but its life expectancy does.
    """
    form = next((name for name in (*CERTAIN_DEATH, "survivors") if name in arrays), None)
    if form is None or "mortality" in arrays or "age" not in arrays[form].dims:
        return arrays
    chances = arrays[form]
    if form == "survivors":  # mortality would otherwise take their place
        form, chances = "survival", chances.shift(age=-1).fillna(0) / chances.where(chances != 0, 1)
    is_open = (chances.age == open_age(chances)) & (chances == CERTAIN_DEATH[form])
    mortality = xr.full_like(chances, np.nan)
    for expectancy in expectancies:
        scalars = [dim for dim in chances.dims if dim in expectancy.coords and dim not in expectancy.dims]
        expectancy = expectancy.expand_dims(scalars).reset_coords(drop=True)
        if set(expectancy.dims) == set(chances.dims):
            years = expectancy.reindex_like(chances)
            mortality = mortality.fillna(1 / years.where(is_open & (years > 0)))
    return arrays | {form: chances, "mortality": mortality} if mortality.notnull().any() else arrays


def summed_from(counts: xr.DataArray, age: xr.DataArray) -> xr.DataArray:
    """The counts with each series' open class starting at this age."""
    tail = counts.where(counts.age >= age).sum("age", min_count=1)
    return counts.where(counts.age < age, tail).where(counts.age <= age)


def population_at_every_age(population: xr.DataArray) -> xr.DataArray:
    """A population is needed at every age, so an early open class is shared out over the ages in it."""
    last = open_age(population)
    population = population.sel(age=slice(last.max().item()))
    is_early = (last >= 0) & (last < last.max())
    if not is_early.any():
        return population
    warn(
        f"In some series the population's open age class starts earlier than in others, from "
        f"{last.where(is_early).min().item():g}. Its total is kept, and shared out over the older ages by a "
        "standard survival curve."
    )
    width = age_widths(population)
    hazard = _HAZARD_AT_85 * np.exp(GOMPERTZ_SLOPE * (population.age + width / 2 - 85))
    weights = (width * np.exp(-hazard / GOMPERTZ_SLOPE)).where(population.age >= last)
    total = population.where(population.age == last).sum("age")
    return population.where(~is_early | (population.age < last), total * weights / weights.sum("age"))
