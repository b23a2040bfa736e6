"""`rates.kin.adjust_hazards()`: Appendix A of Caswell, Margolis and Verdery (2023)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._changes.combine import can_be_refined, on_single_ages
from kinxr._changes.hazards.shock_units import per_person_year, with_checked_values
from kinxr._changes.hazards.shocks import Shock, on_grid_of, plain_shock, with_labels_of, with_spans
from kinxr._changes.hazards.split_causes import REST, along_cause, in_chunks, split_off
from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES, mortality_form
from kinxr._messages.errors import RatesError, listing, show, suggestion
from kinxr._messages.warning import warn
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.labelling import standard_labels
from kinxr._rates.life_table import given_survival
from kinxr._rates.open_class import hazards_to_own_ends, with_open_class
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.source import require_mortality
from kinxr._rates.spans import age_widths, cuts_through, on_single_years, periods, spans_between
from kinxr._rates.standard import along_age, standardise

Change: TypeAlias = float | xr.DataArray | pd.Series | Mapping[Any, float | xr.DataArray | pd.Series] | None
ByCause = dict[Any, xr.DataArray]  # the key None stands for all causes


def adjust_hazards(
    rates: xr.Dataset, *, scale: Change = None, add: Change = None, split: Change = None
) -> xr.Dataset:
    """Change the hazards of death: split off causes, scale them, or add deaths.

    The changes apply in that order: `split`, then `scale`, then `add`. Each is a number, a DataArray or a
    Series over any of age, sex, year, cause and further dimensions, or a dict of those by cause. Ages may be
    groups ("65+") and years may be periods ("2020-2024"). A lone year means that one year. Whatever a change
    leaves out stays as it is.

    Parameters
    ----------
    scale : float, DataArray, Series or dict, optional
        A factor on the hazards, or a percentage if its `units` are "%". A factor of 0 removes a cause.
    add : float, DataArray, Series or dict, optional
        Deaths on top of the others, per person-year. It may name a new cause, and rates without causes then
        keep their own deaths as "other". If it names no cause, it raises the total, and the causes keep
        their shares.
    split : DataArray, Series or dict, optional
        Named causes that are already part of mortality, in deaths per person-year. Survival stays as it is,
        and the remaining deaths are "other". A cause is 0 in the years that it lacks.

    Returns
    -------
    Dataset
        New rates, with `mortality` in deaths per person-year, by `cause` if there are causes. They are
        refined to single ages or years where a change cuts through their own groups or periods.

    Raises
    ------
    RatesError
        If a hazard would fall below 0, or if `split` exceeds total mortality in more than 2% of the cells
        that have such deaths. A single cell, or up to 2% of them, is capped with a warning.

    See Also
    --------
    Dataset.kin.bereavement : Who loses kin to a cause.
    Dataset.kin.deaths : The deaths of kin by cause, in a network.
    kinxr.decompose : Explain the difference that a change makes.

    Notes
    -----
    `add` and `split` follow their attribute `units`, such as "per 100,000". With units or a name such as
    "deaths" they are numbers of deaths, and are divided by the rates' `population`. The manual's page Rates
    has the rules for units and labels.

    Examples
    --------
    Add a made-up epidemic:

    >>> japan = kinxr.datasets.world().sel(country="JPN", year=2020)
    >>> japan.kin.adjust_hazards(add={"epidemic": 0.001}).cause.values.tolist()
    ['other', 'epidemic']

    Halve mortality from age 65 on:

    >>> lower = japan.kin.adjust_hazards(scale=xr.DataArray([0.5], coords={"age": ["65+"]}))
    >>> (lower.mortality / japan.mortality).sel(sex="female", age=[60, 65]).values
    array([1. , 0.5])
    """
    found = list(rates.data_vars)
    rates = standardise(rates, keep_others=True)
    require_mortality(rates, found)
    rates = with_open_class(rates)
    shocks = [*_shocks("split", split), *_shocks("scale", scale), *_shocks("add", add)]
    rates = _with_years_of(shocks, rates)
    shocks = [with_checked_values(with_spans(shock, rates)) for shock in shocks]
    if can_be_refined(rates):  # otherwise each shock is averaged over the transition's interval
        if "year" in rates.dims and cuts_through(_edges(shocks, "year"), periods(rates.year)):
            rates = on_single_years(rates)
        if cuts_through(_edges(shocks, "age"), spans_between(rates.age.values)):
            rates = on_single_ages(rates)

    if split is not None:
        shocks = [replace(shock, values=in_chunks(shock.values, rates)) for shock in shocks]
        rates = _split(rates, _on_grid_by_cause("split", shocks, rates))
        if scale is None and add is None:
            return rates
    return _scaled_and_added(
        rates, _on_grid_by_cause("scale", shocks, rates), _on_grid_by_cause("add", shocks, rates)
    )


def _on_grid_by_cause(option: str, shocks: list[Shock], rates: xr.Dataset) -> ByCause:
    labelled = [with_labels_of(shock, rates) for shock in shocks if shock.option == option]
    return {shock.cause: on_grid_of(per_person_year(shock, rates), rates) for shock in labelled}


def _total(hazard: xr.DataArray) -> xr.DataArray:
    return hazard.sum("cause", skipna=False) if "cause" in hazard.dims else hazard


def _shocks(option: str, change: Change) -> list[Shock]:
    """One option's value as a shock for each cause that it names, or as one shock for all causes."""
    if change is None:
        return []
    if isinstance(change, pd.Series):
        change = as_labelled(option, change, float(option == "scale"))
    if isinstance(change, xr.DataArray) and "cause" in change.coords:
        array = change if "cause" in change.dims else change.expand_dims("cause")
        if array.indexes["cause"].has_duplicates:
            raise RatesError(f"{option} has a cause twice, among {listing(array.cause.values)}.")
        change = {cause: array.sel(cause=cause, drop=True) for cause in array.cause.values.tolist()}
    if isinstance(change, Mapping):
        if None in change and len(change) > 1:
            raise ValueError(f"{option} has None among its causes. Change all causes in a call of its own.")
        return [plain_shock(option, cause, one) for cause, one in change.items()]
    if option == "split":
        raise ValueError("split needs the names of its causes, as in split={'homicide': homicide_rate}.")
    return [plain_shock(option, None, change)]


def _with_years_of(shocks: list[Shock], rates: xr.Dataset) -> xr.Dataset:
    """Rates that have no years take those of the shocks."""
    dated = [shock.values.year.values for shock in shocks if "year" in shock.values.indexes]
    if "year" in rates.coords or not dated:
        return rates
    years = [standard_labels(xr.Dataset(coords={"year": labels})).year for labels in dated]
    return rates.assign_coords(year=np.unique(np.concatenate(years)))


def _edges(shocks: list[Shock], dim: str) -> np.ndarray:
    return np.concatenate([[], *(shock.spans[dim].ravel() for shock in shocks if dim in shock.spans)])


def _split(rates: xr.Dataset, parts: ByCause) -> xr.Dataset:
    if not parts:
        return rates
    form = mortality_form(rates)
    hazard, survival = _hazards(rates)
    if form != "mortality" and "mortality" in rates and "cause" not in rates.mortality.dims:
        hazard = rates.mortality.fillna(hazard)  # a cause's rate is a part of the life table's own
    changed = {"mortality": split_off(hazard, parts)}
    if survival is not None and mortality_form([form, "mortality"]) != form:
        changed["survival"] = survival  # otherwise the new `mortality` would set survival
    return _with_variables(rates, changed)


def _scaled_and_added(rates: xr.Dataset, scale: ByCause, add: ByCause) -> xr.Dataset:
    hazard, survival = _hazards(rates)
    if scale:
        factor = _for_each_cause("scale", scale, hazard, unchanged=1)
        hazard = hazard * factor
        if "refining_loss" in rates:
            rates = rates.assign(
                refining_loss=(rates.refining_loss * factor).assign_attrs(rates.refining_loss.attrs)
            )
    if None in add:
        hazard = hazard + add[None] * _cause_shares(hazard)
    elif add:
        hazard = _with_added_causes(hazard, add)
    hazard = with_check(hazard, _refuse_negative)

    changed = {"mortality": hazard}
    if survival is not None:
        from_hazard = xr.apply_ufunc(np.exp, -_total(hazard) * age_widths(rates), dask="allowed")
        changed["survival"] = from_hazard.where(survival != 0, 0)  # no hazard can give a survival of 0
    return _with_variables(rates.drop_vars(MORTALITY_FORMS, errors="ignore"), changed)


def _with_variables(rates: xr.Dataset, changed: dict[str, xr.DataArray]) -> xr.Dataset:
    for name, variable in changed.items():
        variable.attrs = VARIABLES[name].attrs
    if "refining_loss" in rates and "cause" in changed["mortality"].dims:  # it is 0 for new causes
        loss = rates.refining_loss
        loss = loss if "cause" in loss.dims else loss.expand_dims(cause=[REST])
        changed["refining_loss"] = loss.reindex(cause=changed["mortality"].cause.values, fill_value=0)
    if "cause" in rates.dims:
        rates = rates.drop_vars(changed, errors="ignore").reindex(cause=changed["mortality"].cause.values)
    elif "cause" in changed["mortality"].dims:
        rates = rates.drop_vars("cause", errors="ignore")
    return rates.assign(changed)


def _hazards(rates: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The hazards that give the rates' survival (equation 38), and that survival unless hazards set it."""
    form, width = mortality_form(rates), age_widths(rates)
    given = rates.get("mortality")
    if given is not None and {"cause", "sex"} <= set(given.dims):
        absent = given.isnull().all([dim for dim in ("year", "stage", "age") if dim in given.dims])
        given = given.where(~absent | absent.all("cause") | absent.all("sex"), 0)
    if given is not None and form == "mortality":
        return given.broadcast_like(width).transpose(*given.dims, ...), None
    total = xr.DataArray(np.nan) if given is None else _total(given)
    ages = rates.age.values
    survival = along_age(
        lambda values: given_survival({form: values}, ages), rates[form].broadcast_like(width)
    )
    hazard = along_age(partial(hazards_to_own_ends, ages), survival, total.broadcast_like(width))
    if given is not None and "cause" in given.dims:
        hazard = (hazard * given / total.where(total > 0)).where(hazard != 0, 0)
    return hazard, survival


def _cause_shares(hazard: xr.DataArray) -> xr.DataArray | float:
    if "cause" not in hazard.dims:
        return 1.0
    total = hazard.sum("cause", skipna=False)
    return (hazard / total.where(total > 0)).fillna(1 / hazard.sizes["cause"])


def _with_added_causes(hazard: xr.DataArray, add: ByCause) -> xr.DataArray:
    """Add deaths by cause. A new cause cannot be negative, so the others bear a deficit."""
    if "cause" not in hazard.dims:
        hazard = hazard.expand_dims(cause=[REST], axis=-1)
    causes = hazard.cause.values.tolist()
    new = {cause: with_check(rate, _warn_of_deficit) for cause, rate in add.items() if cause not in causes}
    hazard = hazard + sum(rate.clip(max=0) for rate in new.values()) * _cause_shares(hazard)
    nothing = (0 * hazard.isel(cause=0, drop=True)).expand_dims(cause=list(new))
    hazard = xr.concat([hazard, nothing], "cause") if new else hazard
    excess = {cause: rate.clip(min=0) for cause, rate in new.items()}
    return hazard + _for_each_cause("add", add | excess, hazard, unchanged=0)


def _warn_of_deficit(rate: xr.DataArray) -> None:
    if (rate < 0).any():
        warn(
            "A new cause has negative deaths, which are taken from the other causes. So it counts only the "
            f"excess, while total mortality is net of them. "
            f"The first is{name_cells(rate < 0) or ' at all ages'}."
        )


def _for_each_cause(option: str, change: ByCause, hazard: xr.DataArray, unchanged: float) -> xr.DataArray:
    if None in change:
        return change[None]
    if "cause" not in hazard.dims:
        raise RatesError(f"{option} is given by cause, but the rates have no cause.")
    causes = hazard.cause.values.tolist()
    for cause in (cause for cause in change if cause not in causes):
        raise RatesError(
            f"{option} has cause={show(cause)}, which the rates do not: they have {listing(causes)}."
            + suggestion(str(cause), map(str, causes))
        )
    aligned = xr.align(*change.values(), join="outer", fill_value=unchanged)
    return along_cause(dict(zip(change, aligned, strict=True))).reindex(cause=causes, fill_value=unchanged)


def _refuse_negative(hazard: xr.DataArray) -> None:
    if (negative := hazard < 0).any():
        raise RatesError(
            f"mortality{name_cells(negative)} would be {show(first_cell(hazard, negative).values)}, below 0. "
            "To remove a cause, scale it by 0."
        )
