"""`rates.kin.add_fathers()`."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kinxr._engine.ages_of_fathers import END_AGE, FIRST_AGE, fathers_schedule
from kinxr._facts.errors import RatesError, show
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import VARIABLES
from kinxr._facts.warning import warn
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._model.fitting import on_populations
from kinxr._rates.batch import Batch
from kinxr._rates.life_table import widths
from kinxr._rates.regrid import average, closed_bounds, overlaps, spread
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Grid, Source, breaks_in, open_source
from kinxr._rates.spans import age_widths
from kinxr._rates.standard import standardise

# A straight line fitted to the 163 countries of Schoumaker (2019), with a residual SD of 2.0 years.
_GAP_AT_NO_CHILDREN, _GAP_PER_CHILD = 1.18, 1.61
_FITTED_YEAR, _FITTED_REACH = 2010, 20
SMALLEST_GAP, LARGEST_GAP = -5, 25


def add_fathers(
    rates: xr.Dataset, age_gap: float | xr.DataArray | str, *, stable: bool = False
) -> xr.Dataset:
    """Rates with men's fertility made from the women's, wherever it is missing.

    `age_gap` is the years by which the mean age of the men's schedule exceeds the women's: a number from
    −5 to 25, a DataArray (by country or year, say), or "estimate". That takes 1.18 + 1.61 × the women's total
    fertility around 2010, which is typically 2 years off, and needs a year from 1990 to 2030.

    Each age's births are spread over the fathers' ages, 15 to 79, with an SD of 4 years. They are then scaled
    so that each year has as many births to men as to women, in the population that `project` draws parents
    from. Pass `stable=True` if you will pass it there. Men's rates that are all 0, or a copy of the women's,
    count as missing.

    >>> japan = kinxr.datasets.world().sel(country="JPN").kin.add_fathers(2.5)
    >>> japan.fertility.sel(year=2020, age=45).round(3).values
    array([0.   , 0.009])
    """
    rates = standardise(rates, keep_others=True)
    if rates.sizes.get("sex") != 2:
        raise RatesError(
            "add_fathers needs rates for both sexes. Add the men's mortality along a dimension 'sex'."
        )
    # Years such as 1947 and 2014 can only be projected as stable populations.
    has_lone_years = "year" in rates.dims and len(breaks_in(rates.year.values)) > 0
    source = open_source(_with_womens_births(rates), None, stable or has_lone_years, "midpoint")
    if source.grid.given_ages[-1] <= FIRST_AGE + LARGEST_GAP:
        raise RatesError(
            f"The last age is {show(source.grid.given_ages[-1])}, which leaves no room for fathers."
        )
    women, people = _womens_births_and_people(source)
    gap = _estimated_gap(age_gap, women) if isinstance(age_gap, str) else _fitted_gap(age_gap, source.rates)
    width = age_widths(women).variable

    men = xr.apply_ufunc(
        partial(_mens_rates, women.age.values),
        women,
        gap,
        input_core_dims=[["age"], []],
        output_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    within = [dim for dim in ("age", "stage") if dim in people.dims]
    to_women = (people.isel(sex=0, drop=True) * women).sum(within, skipna=False)
    men = men / width
    men = men * (to_women / (people.isel(sex=1, drop=True) * men).sum(within, skipna=False))
    return rates.assign(fertility=_joined(rates, women, men))


def _with_womens_births(rates: xr.Dataset) -> xr.Dataset:
    """The men's may be there in part, which the model would refuse."""
    names = [
        name for name in ("fertility", "parity_fertility") if name in rates and "sex" in rates[name].dims
    ]
    return rates.assign({name: rates[name].variable.isel(sex=0) for name in names})


def _womens_births_and_people(source: Source) -> tuple[xr.DataArray, xr.DataArray]:
    """On the rates' own ages and years: the women's fertility, and the people of both sexes."""
    grid, rates = source.grid, source.rates
    own = {"year": grid.given_years, "sex": SEXES, "stage": grid.stages, "age": grid.given_ages}
    sizes = {dim: len(labels) for dim, labels in own.items() if labels is not None}
    outputs = {
        "people": Output(tuple(sizes), tuple(own)),
        "fertility": Output(tuple(dim for dim in sizes if dim != "sex"), tuple(own)),
    }
    job = Job(partial(_fill, replace(grid, tail=0)), outputs, sizes)
    coords = {dim: rates[dim].variable for dim in (*source.dims, *sizes, "year") if dim in rates.coords}
    found = xr.Dataset(run_job(source, job), coords)
    return found.fertility, found.people


def _fill(grid: Grid, batch: Batch, part: Part, out: Arrays) -> None:
    schedule = build_schedule(batch, grid)
    given = grid.given_ages
    groups = overlaps(closed_bounds(grid.ages), np.append(given, given[-1] + grid.step))

    def on_given_grid(values: np.ndarray) -> np.ndarray:
        if grid.years is not None and grid.given_years is not None:
            periods = overlaps(
                np.append(grid.years, grid.years[-1] + grid.step), closed_bounds(grid.given_years)
            )
            values = average(values[:, 1:], periods, axis=1)
        return average(values, groups, axis=-1)

    if "fertility" in batch.values:
        out["fertility"][...] = np.nan_to_num(batch.values["fertility"])
    else:
        out["fertility"][...] = on_given_grid(schedule.fertility[:, :, :1]) / grid.step
    if grid.years is not None and "population" in batch.values:
        by_stage = on_given_grid(schedule.stage_shares) if "stage" not in batch.dims["population"] else 1
        out["people"][...] = batch.values["population"] * by_stage
    else:
        out["people"][...] = on_given_grid(schedule.population) * np.append(np.diff(given), grid.step)


def _mens_rates(ages: np.ndarray, women: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Births in each age group. It also checks the gap, since a lazy one can be seen only here."""
    has_rates = ~np.isnan(women).any(axis=-1)
    gaps = np.broadcast_to(gap, np.broadcast_shapes(np.shape(gap), has_rates.shape))
    _check_gaps(gaps[np.broadcast_to(has_rates, gaps.shape)])
    given = closed_bounds(ages)
    bounds = np.union1d(given, np.arange(math.ceil(given[-1])))
    births = spread(np.nan_to_num(women) * widths(ages), given, bounds, humped=True)
    has_births = births.any(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        men = np.where(has_births, fathers_schedule(births, bounds, np.asarray(gap), ages), 0)
    for value in gaps[has_rates & np.isnan(men).any(axis=-1)][:1]:
        raise ValueError(
            f"age_gap={show(value)} does not fit fathers of {FIRST_AGE} to {END_AGE - 1} on these rates."
        )
    return men


def _check_gaps(gaps: np.ndarray) -> None:
    for value in gaps[~((gaps >= SMALLEST_GAP) & (gaps <= LARGEST_GAP))][:1]:
        raise ValueError(f"age_gap is {show(value)}, but must be from {SMALLEST_GAP} to {LARGEST_GAP} years.")


def _estimated_gap(word: str, women: xr.DataArray) -> xr.DataArray:
    if word != "estimate":
        raise ValueError(f"age_gap={word!r} must be a number of years, a DataArray or 'estimate'.")
    distance = abs(np.atleast_1d(women.year.values) - _FITTED_YEAR) if "year" in women.coords else np.inf
    if np.min(distance) > _FITTED_REACH:
        raise RatesError(
            "age_gap='estimate' rests on today's countries, and needs rates for a year from "
            f"{_FITTED_YEAR - _FITTED_REACH} to {_FITTED_YEAR + _FITTED_REACH}. Give the gap as a number."
        )
    if "stage" in women.dims:
        raise RatesError("age_gap='estimate' does not cover stages. Give the gap as a number of years.")
    women = women.isel(year=np.argmin(distance)) if "year" in women.dims else women
    total_fertility = (women * age_widths(women)).sum("age", skipna=False)
    return (_GAP_AT_NO_CHILDREN + _GAP_PER_CHILD * total_fertility).reset_coords(drop=True)


def _fitted_gap(age_gap: float | xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    if not isinstance(age_gap, xr.DataArray):
        if isinstance(age_gap, bool) or np.ndim(age_gap) or np.asarray(age_gap).dtype.kind not in "fiu":
            raise ValueError(f"age_gap={age_gap!r} must be a number of years, a DataArray or 'estimate'.")
        _check_gaps(np.atleast_1d(age_gap))
        return xr.DataArray(float(age_gap))
    return on_populations("age_gap", age_gap, rates)


def _joined(rates: xr.Dataset, women: xr.DataArray, made: xr.DataArray) -> xr.DataArray:
    given = rates.get("fertility")
    men, origin = made, "made"
    if given is not None and "sex" in given.dims:
        women, own = (given.isel(sex=sex).reset_coords(drop=True) for sex in (0, 1))
        says_nothing = own.isnull() | (own == 0), own.isnull() | (own == women)
        within = [dim for dim in ("age", "stage") if dim in own.dims]
        is_missing = says_nothing[0].all(within) | says_nothing[1].all(within)
        men = made.where(is_missing, own)
        was_made = given.attrs.get("male_fertility") == "made"
        if was_made and (is_missing.chunks is not None or not is_missing.all()):
            warn(
                "The men's fertility was made by add_fathers already, and is kept. For another age_gap, "
                "start from the rates without it."
            )
        if is_missing.chunks is None and not is_missing.any():
            origin = given.attrs.get("male_fertility", "given")
    both = xr.concat(xr.broadcast(women, men), "sex").assign_coords(sex=list(SEXES))
    both.attrs = {**VARIABLES["fertility"].attrs, "male_fertility": origin}
    return both.transpose(..., "year", "sex", "age", "stage", missing_dims="ignore")
