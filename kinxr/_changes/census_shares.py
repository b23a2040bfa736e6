"""Put shares in a union, as a census gives them, on the sexes, years and ages of the rates."""

import math
from functools import partial

import numpy as np
import xarray as xr

from kinxr._facts.labels import SEXES, Span, tidy_numbers
from kinxr._facts.variables import model_dim, unit_factor
from kinxr._rates.labelling import age_spans
from kinxr._rates.life_table import last_where
from kinxr._rates.regrid import closed_bounds
from kinxr._rates.standard import along_age, standardise
from kinxr._rates.union_shares import closed_spans, regrid_shares

_LATEST_START = 20  # below a first age up to this one, nobody is in a union
_LEAST_PER_CENT = 5  # in every population, the per cent in a union exceeds this at some age
_OPEN_FROM = 60  # from this age on, a last group that starts at a multiple of 5 is taken as open
_HELD_FROM = 80  # from this age on, any last group is open, and a missing share repeats the one before


def census_shares(name: str, given: xr.DataArray) -> xr.DataArray:
    """The given shares with standard labels, and as fractions."""
    shares = standardise(given.to_dataset(name=name))[name]
    is_plain = unit_factor(given.attrs.get("units", "")) == 1
    if "age" not in shares.dims:
        return shares.where(shares <= _LEAST_PER_CENT, shares / 100) if is_plain else shares
    (dim,) = (dim for dim in given.dims if model_dim(dim) == "age")
    _, last = age_spans(xr.Dataset(coords={"age": given[dim].values}))[-1]
    if is_plain:
        shares = along_age(as_fractions, shares).transpose(*shares.dims)
    return with_stated_end(shares, last)


def as_fractions(shares: np.ndarray) -> np.ndarray:
    """Divide a series by age by 100 if it is clearly per cent: most values above 0 exceed 1, and one 5."""
    is_per_cent = (shares > 1).sum(axis=-1, keepdims=True) > (shares > 0).sum(axis=-1, keepdims=True) / 2
    is_per_cent &= (shares > _LEAST_PER_CENT).any(axis=-1, keepdims=True)
    return np.where(is_per_cent, shares / 100, shares)


def _is_open(age: float) -> bool:
    return age >= _HELD_FROM or (age >= _OPEN_FROM and age % 5 == 0)


def with_stated_end(shares: xr.DataArray, last: Span) -> xr.DataArray:
    """Add an age that records where the last group ends, as lower bounds cannot say "60-64" or "50+"."""
    if last.end == math.inf and not _is_open(last.start):
        return shares.reindex(age=tidy_numbers([*shares.age.values, _HELD_FROM]), method="ffill")
    if last.end < _HELD_FROM and (_is_open(last.start) or last.end != closed_bounds(shares.age.values)[-1]):
        return shares.reindex(age=tidy_numbers([*shares.age.values, last.end]))
    return shares


def for_both_sexes(shares: xr.DataArray) -> xr.DataArray:
    """Shares without a sex are the women's, as other rates are."""
    if "sex" not in shares.dims:
        shares = shares.expand_dims("sex" if "sex" in shares.coords else {"sex": [SEXES[0]]})
    return shares.reindex(sex=list(SEXES))


def on_years(shares: xr.DataArray, years: xr.DataArray) -> xr.DataArray:
    """Interpolate linearly between the censuses that cover each sex. Other years take the nearest census."""
    wanted = np.atleast_1d(years.values)
    shares = shares.chunk(year=-1) if shares.chunks else shares
    moved = xr.apply_ufunc(
        partial(_interpolate, shares.year.values, wanted),
        shares,
        shares.notnull().any({"age"} & {*shares.dims}),
        input_core_dims=[["year"], ["year"]],
        output_core_dims=[["year"]],
        exclude_dims={"year"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"year": len(wanted)}},
        keep_attrs=True,
    ).transpose(*shares.dims)
    return moved.assign_coords(year=wanted) if years.dims else moved.squeeze("year")


def _interpolate(
    censuses: np.ndarray, years: np.ndarray, shares: np.ndarray, known: np.ndarray
) -> np.ndarray:
    known = np.broadcast_to(known, shares.shape)
    before = last_where(known)[..., (np.searchsorted(censuses, years, side="right") - 1).clip(0)]
    from_end = last_where(known[..., ::-1])[
        ..., (len(censuses) - 1 - np.searchsorted(censuses, years)).clip(0)
    ]
    after = len(censuses) - 1 - from_end
    # Where there is no census on one side, use the one on the other side.
    before, after = (
        np.where(np.take_along_axis(known, nearest, axis=-1), nearest, other)
        for nearest, other in ((before, after), (after, before))
    )
    first, second = (np.take_along_axis(shares, census, axis=-1) for census in (before, after))
    progress = ((years - censuses[before]) / np.maximum(censuses[after] - censuses[before], 1e-9)).clip(0, 1)
    return first + progress * (second - first)


def on_ages(shares: xr.DataArray, ages: np.ndarray) -> xr.DataArray:
    """The shares on these ages. They are missing at the ages that the census lacks."""
    moved = along_age(partial(_shares_on_ages, shares.age.values, ages), shares, size=len(ages))
    return moved.assign_coords(age=ages).transpose(*shares.dims)


def _shares_on_ages(given: np.ndarray, ages: np.ndarray, shares: np.ndarray) -> np.ndarray:
    before = [0] * bool(given[0] > 0)
    after = [] if _is_open(given[-1]) or given[-1] >= ages[-1] else [closed_bounds(given)[-1]]
    given = np.array([*before, *given, *after])
    shares = np.pad(
        shares, [(0, 0)] * (shares.ndim - 1) + [(len(before), len(after))], constant_values=np.nan
    )
    known = ~np.isnan(shares)
    too_young = ~np.logical_or.accumulate(known, axis=-1) & (np.append(given[1:], np.inf) <= _LATEST_START)
    held = np.take_along_axis(shares, last_where(known), axis=-1)
    is_held = (given >= _HELD_FROM) & known[..., given < _HELD_FROM][..., -1:]
    shares = np.where(too_young & known.any(axis=-1, keepdims=True), 0, np.where(is_held, held, shares))
    # Keep a bad value in sight, so that it is refused with its labels when the rates are used.
    bad = np.where((shares < 0) | (shares > 1), shares, 0).sum(axis=-1, keepdims=True)
    return np.where(bad != 0, bad, regrid_shares(shares, given, closed_spans(ages)))


def on_grid(shares: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    """The shares on the ages and years of the rates. If those have no years, the shares keep their own."""
    if "age" in shares.dims and "age" in rates.dims:
        shares = on_ages(shares, rates.age.values)
    if "year" in shares.dims and "year" in rates.coords:
        shares = on_years(shares, rates.year)
    return shares
