"""`rates.kin.add_fathers()`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._engine.ages_of_fathers import END_AGE, FIRST_AGE, fathers_schedule
from kinxr._facts.errors import RatesError, show
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import VARIABLES
from kinxr._facts.warning import warn
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._model.fitting import on_populations
from kinxr._rates.batch import Batch
from kinxr._rates.checks import checked_values
from kinxr._rates.fathers import on_given_grid, with_balanced_fathers
from kinxr._rates.inspection import inspected
from kinxr._rates.life_table import widths
from kinxr._rates.model import Model, breaks_in
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.regrid import closed_bounds, spread
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source, open_source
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
    from: the stable one of each year with `stable=True`. A call under the other kind of rates scales them
    anew. Men's rates that are all 0, or a copy of the women's, count as missing.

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
    stable = stable or ("year" in rates.dims and len(breaks_in(rates.year.values)) > 0)
    source = open_source(_with_womens_births(rates), stable=stable, scheme="midpoint")
    if source.model.given_ages[-1] <= FIRST_AGE + LARGEST_GAP:
        raise RatesError(
            f"The last age is {show(source.model.given_ages[-1])}, which leaves no room for fathers."
        )
    women = _fertility(source, partial(_womens_fertility, source.model), by_sex=False)
    gap = _estimated_gap(age_gap, women) if isinstance(age_gap, str) else _fitted_gap(age_gap, source.rates)
    men = xr.apply_ufunc(
        partial(_mens_rates, women.age.values),
        women,
        gap,
        input_core_dims=[["age"], []],
        output_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    rates = _with_men(rates, women, men / age_widths(women).variable)
    source = replace(open_source(rates, stable=stable, scheme="midpoint"), call=source.call)
    balanced = _fertility(source, partial(_balanced_fertility, source.model), by_sex=True)
    marks = {"male_fertility": "made", "fathers_made_for": source.model.attrs["rates"]}
    balanced = balanced.transpose(..., "year", "sex", "age", "stage", missing_dims="ignore")
    return rates.assign(fertility=balanced.assign_attrs(VARIABLES["fertility"].attrs | marks))


def _with_womens_births(rates: xr.Dataset) -> xr.Dataset:
    """The men's may be there in part, which the model would refuse."""
    names = [
        name for name in ("fertility", "parity_fertility") if name in rates and "sex" in rates[name].dims
    ]
    return rates.assign({name: rates[name].variable.isel(sex=0) for name in names})


def _fertility(source: Source, fill: Callable[[Batch, Part, Arrays], None], by_sex: bool) -> xr.DataArray:
    """As `fill` gives it, on the rates' own ages and years."""
    model, rates = source.model, source.rates
    own = {
        "year": model.given_years,
        "sex": SEXES if by_sex else None,
        "stage": model.stages,
        "age": model.given_ages,
    }
    sizes = {dim: len(labels) for dim, labels in own.items() if labels is not None}
    job = Job(fill, {"fertility": Output(tuple(sizes), tuple(own))}, sizes)
    coords = {dim: rates[dim].variable for dim in (*source.dims, *sizes, "year") if dim in rates.coords}
    return xr.DataArray(run_job(source, job)["fertility"], coords)


def _womens_fertility(model: Model, batch: Batch, part: Part, out: Arrays) -> None:
    if "fertility" in batch.values:
        out["fertility"][...] = checked_values(batch, model)["fertility"]
    else:
        births = build_schedule(batch, replace(model, tail=0)).fertility[:, :, :1]
        out["fertility"][...] = on_given_grid(births, model) / model.step


def _balanced_fertility(model: Model, batch: Batch, part: Part, out: Arrays) -> None:
    out["fertility"][...] = np.nan_to_num(with_balanced_fathers(batch, model).values["fertility"])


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
    return np.where(has_rates[..., None], men, np.nan)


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
    if not isinstance(age_gap, xr.DataArray | pd.Series):
        if isinstance(age_gap, bool) or np.ndim(age_gap) or np.asarray(age_gap).dtype.kind not in "fiu":
            raise ValueError(f"age_gap={age_gap!r} must be a number of years, a DataArray or 'estimate'.")
        _check_gaps(np.atleast_1d(age_gap))
        return xr.DataArray(float(age_gap))
    return on_populations("age_gap", as_labelled("age_gap", age_gap), rates)


def _with_men(rates: xr.Dataset, women: xr.DataArray, men: xr.DataArray) -> xr.Dataset:
    given = rates.get("fertility")
    if given is not None and "sex" in given.dims:
        own = given.isel(sex=1).reset_coords(drop=True)
        within = [dim for dim in ("age", "stage") if dim in own.dims]
        is_zero, is_copy = (
            (own.isnull() | (own == same)).all(within) for same in (0, given.variable.isel(sex=0))
        )
        is_kept = ~(is_zero | is_copy)
        if given.attrs.get("male_fertility") == "made":
            is_kept = inspected(is_kept, _warn_of_kept_fathers)
        else:
            rates = rates.assign(given_fathers=is_kept.astype(float).drop_attrs())
        men = men.where(~is_kept, own)
    both = xr.concat(xr.broadcast(women, men), "sex").assign_coords(sex=list(SEXES))
    return rates.assign(fertility=both.drop_attrs())


def _warn_of_kept_fathers(is_kept: xr.DataArray) -> None:
    if is_kept.any():
        warn(
            "The men's fertility was made by add_fathers already, and is kept. For another age_gap, start "
            "from the rates without it.",
            "age_gap",
        )
