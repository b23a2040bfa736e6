"""`rates.kin.add_partners()`: the shares in a union, from a census to the rates' ages and years."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._changes.census_shares import census_shares, for_both_sexes, on_grid
from kinxr._changes.combine import as_fine_as
from kinxr._facts.labels import SEXES, fold
from kinxr._facts.variables import UNION_SHARES, VARIABLES, model_dim
from kinxr._messages.errors import RatesError, listing, show
from kinxr._messages.warning import warn
from kinxr._model.family.fathers import gap_and_people
from kinxr._model.family.option_labels import on_populations, require_both_sexes
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.standard import as_variable, standardise

_NAMES = ("partnered", "inunion", "married")  # that the shares may have in a Dataset, in order of preference
_VARIABLE_OF = {"share": "partnered", "among_childless": "partnered_childless"}
_MOST_IMBALANCE = 1.25


def add_partners(
    rates: xr.Dataset,
    share: xr.DataArray | xr.Dataset,
    age_gap: float | xr.DataArray | str = "estimate",
    among_childless: float | xr.DataArray | None = None,
) -> xr.Dataset:
    """Add the shares who are in a union, so that `kin` can name a partner and in-laws.

    Unions are between a man and a woman, one at a time. The shares are data, so they do not respond to a
    change in mortality, and those in a union die at everyone's rates. The rates need both sexes, and cannot
    have places. The manual's page The rest of the family has the method.

    Parameters
    ----------
    share : DataArray, Series or Dataset
        The share who are married or live with a partner, by `age` and `sex`, and by `year` or country if you
        like. It may be per cent, for single ages or groups, and for a few census years: the years between
        them are interpolated, and those beyond take the nearest. Nobody below its first age is in a union, if
        that is 20 or less. Kin that need an age or a sex that it lacks are refused. A Dataset, as from
        `read_rates`, gives its variable `partnered`.
    age_gap : float, Series, DataArray or "estimate", default "estimate"
        The years by which a man is older than his partner, on average. The estimate is the gap between
        fathers and mothers: that of the rates' own fertility, or else the one that `add_fathers` would make.
    among_childless : float, Series or DataArray, optional
        The same share among those who have had no child. It changes only the chance of having neither partner
        nor descendants, which is too low without it.

    Returns
    -------
    Dataset
        The rates, with `partnered`, `partner_age_gap`, and `partnered_childless` if that was given. They are
        refined to single ages, or years, if the shares are finer than they are.

    See Also
    --------
    Dataset.kin.project : Count a partner and in-laws.
    Dataset.kin.bereavement : Count the widowed.
    kinxr.read_rates : Read a table of the shares in a union.

    Examples
    --------
    These shares are made up.

    >>> ages = ["15-24", "25-64", "65+"]
    >>> share = xr.DataArray([[15, 70, 45], [5, 70, 75]], {"sex": ["female", "male"], "age": ages})
    >>> japan = kinxr.datasets.world().sel(country="JPN").kin.add_partners(share, age_gap=2)
    >>> network = japan.kin.project(kin=["husband", "father-in-law"], year=2020, focal_age=40)
    >>> network.kin.living().round(2).values
    array([0.7 , 0.57])
    """
    rates = standardise(rates, keep_others=True).drop_vars(
        [*UNION_SHARES, "partner_age_gap"], errors="ignore"
    )
    require_both_sexes("add_partners", rates)
    if "birth_stage" in rates:
        raise RatesError("Partners cannot be combined with places or birth_stage. Leave out one of the two.")
    if isinstance(share, xr.Dataset):
        among_childless = share.get("partnered_childless") if among_childless is None else among_childless
        share = _chosen_variable(share)
    if isinstance(share, pd.DataFrame):
        raise ValueError("share is a table. Read it first, with kinxr.read_rates(table).")
    given = as_labelled("share", share)
    if not any(model_dim(dim) == "age" for dim in given.dims):
        raise ValueError("share must be a DataArray by age and sex, as a census gives the shares in a union.")
    census = {"share": _checked_shares("share", given, rates)}
    if among_childless is not None:
        given = as_labelled("among_childless", among_childless)
        if not any(model_dim(name) == "sex" for name in (*given.dims, *given.coords)):
            given = given.expand_dims(sex=list(SEXES))
        census["among_childless"] = _checked_shares("among_childless", given, rates)
    rates = as_fine_as(list(census.values()), rates)
    shares = {
        _VARIABLE_OF[option]: on_populations(option, on_grid(given, rates), rates, also_by=("sex", "age"))
        for option, given in census.items()
    }
    shares = {name: as_variable(name, array) for name, array in shares.items()}

    gap, people = gap_and_people(rates, age_gap)
    ratio = with_check(_women_per_man(shares["partnered"], people), _warn_of_imbalance)
    # This changes no value. It makes the gap depend on the check, so that lazy shares are checked when used.
    gap = gap.where(ratio.isnull(), gap).assign_attrs(gap.attrs | VARIABLES["partner_age_gap"].attrs)
    return rates.assign(shares | {"partner_age_gap": gap})


def _chosen_variable(table: xr.Dataset) -> xr.DataArray:
    names = [name for known in _NAMES for name in table.data_vars if fold(name) == known]
    if not names:
        raise ValueError(f"share holds {listing(table)}. The shares in a union must be named partnered.")
    return table[names[0]]


def _checked_shares(option: str, given: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    shares = with_check(census_shares(_VARIABLE_OF[option], given), partial(_check_range, option))
    if "year" in shares.dims and "year" not in rates.coords:
        if shares.sizes["year"] > 1:
            raise ValueError(f"{option} has several years, but the rates have none. Select one year of it.")
        shares = shares.squeeze("year")
    return for_both_sexes(shares)


def _check_range(option: str, shares: xr.DataArray) -> None:
    if (bad := (shares < 0) | (shares > 1)).any():
        raise RatesError(
            f"{option}{name_cells(bad)} comes to {show(first_cell(shares, bad))}. Give shares from 0 to 1 "
            "or per cent, and not numbers of people. If it is a code for a missing value, mask it."
        )


def _women_per_man(shares: xr.DataArray, people: xr.DataArray) -> xr.DataArray:
    """Partnered women for each partnered man, in the year that is nearest to a balance.

    One census may stand for many years, and cannot be expected to balance in all of them.
    """
    partnered: Any = (shares * people.reset_coords(drop=True)).sum(
        {"age", "stage"} & {*people.dims}, skipna=False
    )
    women, men = (partnered.sel(sex=sex, drop=True) + 1e-300 for sex in SEXES)
    ratio = women / men
    if "year" not in ratio.dims:
        return ratio
    return np.maximum(ratio.min("year", skipna=False), np.minimum(ratio.max("year", skipna=False), 1))


def _warn_of_imbalance(ratio: xr.DataArray) -> None:
    if (off := (ratio > _MOST_IMBALANCE) | (ratio < 1 / _MOST_IMBALANCE)).any():
        warn(
            "These shares imply very different numbers of partnered women and men. There are "
            f"{first_cell(ratio, off).item():.3g} women for each man{name_cells(off)}. Check that the sexes "
            "have the right labels and the same definition of a union. With polygyny, or partners abroad, it "
            "may be true."
        )
