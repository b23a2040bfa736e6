"""`rates.kin.add_family_sizes()`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.errors import RatesError, listing, show
from kinxr._facts.variables import VARIABLES
from kinxr._model.fitting import on_populations
from kinxr._rates.model import MAX_PARITIES
from kinxr._rates.spans import age_widths
from kinxr._rates.standard import standardise

_ROUNDING, _MOST_ROUNDING = 0.00501, 0.0301  # of one share with two decimals, and of their sum
_LEAST_SHARE = 1e-7  # a share of 0 would need an infinite rate
_LEAST_RATE = 1e-6  # in the open parity, so that any fertility can be met


def add_family_sizes(rates: xr.Dataset, shares: Sequence[float] | xr.DataArray) -> xr.Dataset:
    """Rates with the `parity_fertility` that gives these shares of women with 0, 1, 2 … children.

    `shares` is a list, or a DataArray along `parity` that may vary by country or year. They are those at the
    end of childbearing, as a census gives them for women of 45 to 54, and the last is for that many or more.
    The rates keep their `fertility`. Where its total is the shares' mean, the model gives the shares back;
    elsewhere, it keeps their pattern. Men take the women's pattern.

    >>> canada = kinxr.datasets.canada().sel(year=1971).kin.add_family_sizes([0.12, 0.13, 0.42, 0.2, 0.13])
    >>> canada.kin.distribution(kin="daughters", focal_age=50).sel(number=[0, 1, 2]).round(2).values
    array([0.34, 0.38, 0.21])
    """
    rates = standardise(rates, keep_others=True)
    if "fertility" not in rates or "age" not in rates.fertility.dims:
        raise RatesError("add_family_sizes needs rates with fertility by age, since it keeps that as it is.")
    if "stage" in rates.dims:
        raise RatesError("Family sizes cannot be combined with stages. Drop one of the two.")
    rates = rates.drop_vars(["parity_fertility"], errors="ignore")
    if any("parity" in variable.dims for variable in rates.data_vars.values()):
        raise RatesError("The rates have a dimension 'parity' already. Rename it.")
    shares = _labelled(shares, rates)

    fertility = rates.fertility.isel(sex=0) if "sex" in rates.fertility.dims else rates.fertility
    total = (fertility * age_widths(fertility)).sum("age")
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
    # The shares do not tell the open parity's rate, so it is that of the one before. Only where fertility is
    # so near their mean that this would add too many births, it is lower, and they come back exactly.
    excess = total.reset_coords(drop=True) - (shares * shares.parity).sum("parity") / shares.sum("parity")
    fastest = closed.isel(parity=-2, drop=True)
    open_rate = np.maximum(np.minimum(abs(excess) / time_in_open, fastest), _LEAST_RATE)
    table = closed.where(closed.parity < closed.sizes["parity"] - 1, open_rate).transpose(..., "parity")
    table.attrs = VARIABLES["parity_fertility"].attrs
    return rates.drop_vars(["parity"], errors="ignore").assign(parity_fertility=table)


def _labelled(shares: Sequence[float] | xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    if isinstance(shares, pd.Series):  # as from value_counts, which puts the commonest first
        shares = xr.DataArray(shares.to_numpy(), coords={"parity": list(shares.index)})
    if not isinstance(shares, xr.DataArray):
        try:
            shares = xr.DataArray(np.array(shares, dtype=float), dims="parity")
        except (TypeError, ValueError):
            raise ValueError(
                f"shares={shares!r} must be a list of numbers, or a DataArray along 'parity'."
            ) from None
    if not 2 <= shares.sizes.get("parity", 0) <= MAX_PARITIES:
        raise ValueError(f"shares needs a dimension 'parity', with 2 to {MAX_PARITIES} shares along it.")
    in_order = standardise(shares.rename("parity_fertility").drop_attrs().to_dataset()).parity_fertility
    return on_populations("shares", in_order, rates.drop_vars(["parity"], errors="ignore"))


def _closed_rates(shares: np.ndarray) -> tuple[np.ndarray, float]:
    """The rates of the pure birth process that has these shares at time 1, and stops at the last parity.

    Also the mean time that is spent there. The share of a parity depends only on its own rate and those
    before it, and falls as its own rises, so the rates follow one by one.
    """
    from scipy.linalg import expm
    from scipy.optimize import brentq

    if np.isnan(shares).all():  # as at sea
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
    with_clock = np.pad(generator(len(shares)), (0, 1))
    with_clock[-2, -1] = 1
    return rates, expm(with_clock)[0, -1]
