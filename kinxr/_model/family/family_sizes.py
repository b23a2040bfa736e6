"""`rates.kin.add_family_sizes()`: rates by parity, from the shares with 0, 1, 2 … children."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.labels import parse_sex
from kinxr._facts.variables import ESTIMATED_PARITIES, OF_ESTIMATED_SIZES, VARIABLES
from kinxr._messages.errors import OptionError, RatesError, listing, show
from kinxr._model.family.option_labels import on_sexes
from kinxr._rates.estimated_sizes import AGE_OF_COHORT, estimated_ratios
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.model import MAX_PARITIES, breaks_in
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.source import WITHOUT_FAMILY_SIZES
from kinxr._rates.spans import age_widths, weighted_sums
from kinxr._rates.standard import as_variable, standardise

Shares = Sequence[float] | xr.DataArray
Childless: TypeAlias = float | Mapping[str, Any] | pd.Series | xr.DataArray | None

# Shares may miss a sum of 1 by this much for each of them, as with two decimals, and by this much in all.
_ROUNDING, _MOST_ROUNDING = 0.00501, 0.0301
_LEAST_SHARE = 1e-7  # a share of 0 would need an infinite rate
_LEAST_RATE = 1e-6  # in the open parity, so that any fertility can be met


def add_family_sizes(
    rates: xr.Dataset, shares: Shares | Mapping[str, Shares] | str, *, childless: Childless = None
) -> xr.Dataset:
    """Add the rates by parity that give these shares of people with 0, 1, 2 … children.

    Without them births are Poisson, which gives too few families of two and too many siblings. Rates with
    family sizes use the midpoint scheme, and cannot have stages. The manual's page Real families has the
    method.

    Parameters
    ----------
    shares : list, Series, DataArray, dict or "estimate"
        The shares at the end of childbearing, as a census gives them for women of 45 to 54. They sum to 1,
        and the last is for that many children or more. A DataArray along `parity` may vary by sex, country or
        year, and a dict is by sex. Men take the women's shares unless theirs are given. Where total fertility
        equals the mean of the shares, the model gives them back, and elsewhere it keeps their pattern.
        "estimate" takes the shares that are usual at each cohort's completed fertility.
    childless : float, dict, Series or DataArray, optional
        With "estimate", the share who never have a child. A dict is by sex. A Series or a DataArray may
        run along `sex`, the populations, and `cohort`, the year of birth. Along `year`, it is that of the
        cohort which is then 30. Men take the women's share unless theirs is given. By default it is estimated
        too, and roughly.

    Returns
    -------
    Dataset
        The rates, which keep their `fertility`, and gain `parity_fertility`: the relative rates of births at
        each `parity`. With "estimate" they also gain `estimated_sizes`, and `childless_share` if that was
        given.

    See Also
    --------
    Dataset.kin.real_families : Add fathers and estimated family sizes in one call.
    Dataset.kin.distribution : Compute the chance of each number of kin.

    Examples
    --------
    The shares are made up.

    >>> canada = kinxr.datasets.canada().sel(year=1971).kin.add_family_sizes([0.12, 0.13, 0.42, 0.2, 0.13])
    >>> canada.kin.distribution(kin="daughters", focal_age=50).sel(number=[0, 1, 2]).round(2).values
    array([0.34, 0.38, 0.21])
    """
    rates = standardise(rates, keep_others=True)
    if "fertility" not in rates or "age" not in rates.fertility.dims:
        raise RatesError("add_family_sizes needs rates with fertility by age, since it keeps that as it is.")
    if "stage" in rates.dims:
        raise RatesError(f"Family sizes cannot be combined with stages. {WITHOUT_FAMILY_SIZES}")
    rates = rates.drop_vars(["parity_fertility", *OF_ESTIMATED_SIZES], errors="ignore")
    if any("parity" in variable.dims for variable in rates.data_vars.values()):
        raise RatesError("The rates have a dimension 'parity' already. Rename it.")
    rates = rates.drop_vars(["parity"], errors="ignore")

    total = (rates.fertility * age_widths(rates)).sum("age").reset_coords(drop=True)
    womens_total = total.isel(sex=0, drop=True, missing_dims="ignore")
    total = total.where(total > 0, womens_total)
    if isinstance(shares, str) and shares == "estimate":
        added = _estimated_variables(
            total, womens_total, None if childless is None else _childless(childless, rates)
        )
    elif childless is not None:
        raise OptionError("childless goes with 'estimate'. Given shares start with their own.", "childless")
    else:
        shares = on_sexes("shares", _by_sex("shares", shares, _shares_by_parity), rates)
        added = {"parity_fertility": _parity_table(shares, total if "sex" in shares.dims else womens_total)}
    return rates.assign({name: as_variable(name, array) for name, array in added.items()})


def _estimated_variables(
    total: xr.DataArray, womens_total: xr.DataArray, childless: xr.DataArray | None
) -> dict[str, xr.DataArray]:
    """The variables that estimated family sizes add to the rates.

    The table is at each year's fertility. `estimated_sizes` tells later calls to work it out for each cohort.
    """
    table = xr.apply_ufunc(
        estimated_ratios,
        total,
        womens_total,
        np.nan if childless is None else childless,
        output_core_dims=[["parity"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"parity": ESTIMATED_PARITIES}, "allow_rechunk": True},
    )
    table = table.assign_coords(parity=np.arange(ESTIMATED_PARITIES))
    added = {"parity_fertility": table, "estimated_sizes": xr.DataArray(1.0)}
    return added if childless is None else added | {"childless_share": childless}


def _by_sex(option: str, value: Any, as_array: Callable[[Any], xr.DataArray]) -> xr.DataArray:
    """An option as a DataArray. The keys of a dict become the dimension `sex`."""
    if not isinstance(value, Mapping):
        return as_array(value)
    try:
        arrays = xr.broadcast(*xr.align(*map(as_array, value.values()), join="exact"))
        return xr.concat(arrays, "sex").assign_coords(sex=[parse_sex(sex) for sex in value])
    except ValueError as error:
        raise ValueError(f"A dict of {option} is by sex, with the same labels for each: {error}") from None


def _childless(childless: Childless, rates: xr.Dataset) -> xr.DataArray:
    share = _by_sex("childless", childless, partial(as_labelled, "childless"))
    if share.dtype.kind not in "fiu" or (share.ndim == 0 and share.chunks is None and share.isnull()):
        raise ValueError(f"childless={childless!r} must be a share, such as 0.15, or shares with labels.")
    share = _cohorts_as_years(share, rates) if "cohort" in share.dims else share
    return with_check(on_sexes("childless", share, rates), _check_childless)


def _check_childless(share: xr.DataArray) -> None:
    most = VARIABLES["childless_share"].most
    if (bad := (share < 0) | (share > most)).any():
        raise ValueError(
            f"childless is {show(first_cell(share, bad).item())}{name_cells(bad)}, "
            f"but must be from 0 to {most}. "
            "If these are per cent, divide by 100."
        )


def _cohorts_as_years(share: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    """Give each year the share of the cohort that is then `AGE_OF_COHORT` years old.

    Cohorts between those that are given are interpolated, and the others take the nearest.
    """
    has_births = "cohort" in share.indexes and share.cohort.dtype.kind in "fiu"
    if "year" not in rates.coords or "year" in share.dims or not has_births:
        raise ValueError("childless by cohort needs years of birth as its labels, and rates with years.")
    share, years = share.sortby("cohort"), np.atleast_1d(rates.year.values)
    period = np.diff(years)[0] if len(years) > 1 and len(breaks_in(years)) == 0 else 1
    born = years + (period - 1) / 2 - AGE_OF_COHORT
    weights = np.transpose([np.interp(born, share.cohort, unit) for unit in np.eye(share.sizes["cohort"])])
    return weighted_sums(share, "cohort", weights).rename(cohort="year").assign_coords(year=years)


def _parity_table(shares: xr.DataArray, total: xr.DataArray) -> xr.DataArray:
    closed, time_in_open = xr.apply_ufunc(
        _closed_rates,
        shares,
        input_core_dims=[["parity"]],
        output_core_dims=[["parity"], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    # The shares do not tell the rate of the last, open parity, so it takes that of the one before. Where
    # total fertility is near the shares' mean, that would add too many births. The rate is then lowered, so
    # that the shares come back exactly.
    excess = total - (shares * shares.parity).sum("parity") / shares.sum("parity")
    fastest = closed.isel(parity=-2, drop=True)
    open_rate = np.maximum(np.minimum(abs(excess) / time_in_open, fastest), _LEAST_RATE)
    return closed.where(closed.parity < closed.sizes["parity"] - 1, open_rate).transpose(..., "parity")


def _shares_by_parity(shares: Shares) -> xr.DataArray:
    if isinstance(shares, pd.Series) and shares.index.nlevels > 1:
        shares = as_labelled("shares", shares)
    if isinstance(shares, pd.Series):  # as from value_counts, which puts the commonest first
        shares = xr.DataArray(shares.to_numpy(), coords={"parity": list(shares.index)})
    if not isinstance(shares, xr.DataArray):
        try:
            shares = xr.DataArray(np.array(shares, dtype=float), dims="parity")
        except (TypeError, ValueError):
            raise ValueError(
                f"shares={shares!r} must be a list of numbers, a DataArray along 'parity', or 'estimate'."
            ) from None
    if not 2 <= shares.sizes.get("parity", 0) <= MAX_PARITIES:
        raise ValueError(f"shares needs a dimension 'parity', with 2 to {MAX_PARITIES} shares along it.")
    return standardise(shares.rename("parity_fertility").drop_attrs().to_dataset()).parity_fertility


def _closed_rates(shares: np.ndarray) -> tuple[np.ndarray, float]:
    """The rates of the pure birth process that has these shares at time 1, and stops at the last parity.

    Also the mean time that is spent there. The share of a parity depends only on its own rate and those
    before it, and falls as its own rises, so the rates follow one by one.
    """
    from scipy.linalg import expm
    from scipy.optimize import brentq

    if np.isnan(shares).all():  # a population without rates, such as a grid cell at sea
        return shares, np.nan
    if not (shares >= 0).all() or not abs(shares.sum() - 1) <= min(_ROUNDING * len(shares), _MOST_ROUNDING):
        raise RatesError(
            f"The shares {listing(shares, most=12)} sum to {show(shares.sum())}. They must be from 0 up and "
            "sum to 1, with the last for that many children or more."
        )
    if shares[0] == shares.sum():
        raise RatesError("By these shares nobody has a child. They start with the share who have none.")
    shares = np.maximum(shares, _LEAST_SHARE)
    shares = shares / shares.sum()
    rates = np.zeros(len(shares))

    def generator(size: int) -> np.ndarray:
        return np.diag(-rates[:size]) + np.diag(rates[: size - 1], 1)

    def surplus(log_rate: float, parity: int) -> float:
        rates[parity] = np.exp(log_rate)
        return expm(generator(parity + 1))[0, parity] - shares[parity]

    for parity in range(len(shares) - 1):
        rates[parity] = np.exp(brentq(surplus, -30, 25, args=(parity,), xtol=1e-13))
    # A further state adds up the time that is spent in the last parity.
    with_clock = np.pad(generator(len(shares)), (0, 1))
    with_clock[-2, -1] = 1
    return rates, expm(with_clock)[0, -1]
