"""Estimates of the years by which fathers are older than mothers, and men than their partners."""

import numpy as np
import xarray as xr

from kinxr._facts.variables import VARIABLES
from kinxr._messages.errors import RatesError
from kinxr._rates.spans import age_widths

# A straight line fitted to the 163 countries of Schoumaker (2019), with a residual SD of 2.0 years.
_GAP_AT_NO_CHILDREN, _GAP_PER_CHILD = 1.18, 1.61
_FITTED_YEAR, _FITTED_REACH = 2010, 20


def can_estimate_gap(rates: xr.Dataset | xr.DataArray) -> bool:
    return "year" in rates.coords and bool((abs(rates.year - _FITTED_YEAR) <= _FITTED_REACH).any())


def estimated_gap(word: str, women: xr.DataArray, by_place: bool = False) -> xr.DataArray:
    """The years by which fathers are older than mothers, predicted from the women's total fertility."""
    if word != "estimate":
        raise ValueError(f"age_gap={word!r} must be a number of years, a DataArray or 'estimate'.")
    if not can_estimate_gap(women):
        raise RatesError(
            "age_gap='estimate' rests on today's countries, and needs rates for a year from "
            f"{_FITTED_YEAR - _FITTED_REACH} to {_FITTED_YEAR + _FITTED_REACH}. Give the gap as a number.",
            "age_gap",
        )
    if "stage" in women.dims and not by_place:
        raise RatesError("age_gap='estimate' does not cover stages. Give the gap as a number of years.")
    women = _in_fitted_year(women)
    total_fertility = (women * age_widths(women)).sum("age", skipna=False)
    return (_GAP_AT_NO_CHILDREN + _GAP_PER_CHILD * total_fertility).reset_coords(drop=True)


def _in_fitted_year(fertility: xr.DataArray) -> xr.DataArray:
    if "year" not in fertility.dims:
        return fertility
    return fertility.isel(year=abs(fertility.year.values - _FITTED_YEAR).argmin())


def has_own_fathers(fertility: xr.DataArray, by_place: bool = False) -> xr.DataArray:
    """Whether men have their own fertility, by population and year: not all 0, nor a copy of the women's."""
    women, men = (fertility.isel(sex=sex).reset_coords(drop=True) for sex in (0, 1))
    within = [dim for dim in (["age"] if by_place else ["age", "stage"]) if dim in men.dims]
    is_zero, is_copy = ((men.isnull() | (men == same)).all(within) for same in (0, women))
    return ~(is_zero | is_copy)


def estimated_partners_gap(word: str, fertility: xr.DataArray) -> xr.DataArray:
    """The gap between the mean ages of men's and women's fertility, or `estimated_gap` if men have none."""
    women = fertility.isel(sex=0, drop=True, missing_dims="ignore")
    if word != "estimate" or "sex" not in fertility.dims or "stage" in fertility.dims:
        gap = estimated_gap(word, women)
    else:
        fertility = _in_fitted_year(fertility)
        births = fertility.reset_coords(drop=True) * age_widths(fertility).variable
        middles, total = births.age + age_widths(births) / 2, births.sum("age")
        mothers, fathers = ((births * middles).sum("age") / total.where(total > 0)).transpose("sex", ...)
        otherwise = estimated_gap(word, women) if can_estimate_gap(women) else np.nan
        gap = (fathers - mothers).where(has_own_fathers(fertility), otherwise).reset_coords(drop=True)
    return gap.drop_attrs().assign_attrs(VARIABLES["partner_age_gap"].attrs, age_gap="estimated")
