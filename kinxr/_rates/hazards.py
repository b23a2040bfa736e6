"""`rates.kin.adjust_hazards()`: Appendix A of Caswell, Margolis and Verdery (2023)."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import RatesError, listing, place, show, suggestion
from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES, model_dim, variable_name
from kinxr._rates.life_table import cumulative_hazard, given_survival, open_hazard, widths
from kinxr._rates.source import mortality_form, require_mortality
from kinxr._rates.standard import along_age, standardise

Change = float | xr.DataArray | Mapping[Any, float | xr.DataArray] | None

_REST = "other"


def adjust_hazards(rates: xr.Dataset, *, scale: Change = None, add: Change = None) -> xr.Dataset:
    """Rates whose hazards are multiplied by `scale`, and then raised by `add`. Survival follows.

    Each is a number (for every cause), a dict by cause, or a DataArray over any of age, sex, year, cause
    and further dimensions. Labels that it leaves out are unchanged. `add` may bring a new cause; rates
    without causes then keep their own deaths as "other". A hazard below 0 is a `RatesError`.

    >>> japan = kinxr.datasets.world().sel(country="JPN", year=2020)
    >>> japan.kin.adjust_hazards(add={"epidemic": 0.001}).cause.values.tolist()
    ['other', 'epidemic']
    """
    standard = standardise(rates)
    require_mortality(standard, list(rates.data_vars))
    form = mortality_form(standard)
    width = standard.age.copy(data=widths(standard.age.values))
    hazard, survivable = _hazards(standard, form, width)

    hazard = hazard * _fitted("scale", scale, standard, _causes_of(hazard), unchanged=1)
    if _causes_of(add) and "cause" not in hazard.dims:
        hazard = hazard.expand_dims(cause=[_REST], axis=-1)
    if new_causes := [cause for cause in _causes_of(add) if cause not in _causes_of(hazard)]:
        nothing = (0 * hazard.isel(cause=0, drop=True)).expand_dims(cause=new_causes)
        hazard = xr.concat([hazard, nothing], "cause")
    hazard = hazard + _fitted("add", add, standard, _causes_of(hazard), unchanged=0)
    _refuse_negative(hazard)

    adjusted = {"mortality": hazard}
    if survivable is not None:
        total = hazard.sum("cause", skipna=False) if "cause" in hazard.dims else hazard
        adjusted["survival"] = np.exp(-total * width).where(survivable, 0)
    for name, variable in adjusted.items():
        variable.attrs = VARIABLES[name].attrs
    kept = standard.drop_vars([*MORTALITY_FORMS, "cause"], errors="ignore")
    others = [
        name
        for name in rates.data_vars
        if variable_name(name) is None and not any(map(model_dim, rates[name].dims))
    ]
    return kept.assign(adjusted).assign({name: rates[name] for name in others if name not in kept.coords})


def _hazards(rates: xr.Dataset, form: str, width: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Equation 38: the hazards that give this survival. Also where it is not 0, which no hazard can give."""
    given = rates.get("mortality")
    if given is not None and {"cause", "sex"} <= set(given.dims):
        absent = given.isnull().all([dim for dim in ("year", "stage", "age") if dim in given.dims])
        given = given.where(~absent | absent.all("cause") | absent.all("sex"), 0)
    if given is not None and form == "mortality":
        return given, None
    total = xr.DataArray(np.nan) if given is None else given
    total = total.sum("cause", skipna=False) if "cause" in total.dims else total
    ages = rates.age.values

    def hazard_of(survival: np.ndarray, mortality: np.ndarray) -> np.ndarray:
        survival, mortality = np.broadcast_arrays(survival, mortality)
        hazard = cumulative_hazard(survival) / width.values
        hazard[..., -1] = open_hazard(survival, mortality[..., None, :], ages)
        return np.where(np.isnan(survival), np.nan, hazard)

    survival = along_age(
        lambda values: given_survival({form: values}, ages), rates[form].broadcast_like(width)
    )
    hazard = along_age(hazard_of, survival, total.broadcast_like(width))
    if given is not None and "cause" in given.dims:
        hazard = (hazard * given / total.where(total > 0)).where(hazard != 0, 0)
    return hazard, survival != 0


def _causes_of(change: Change) -> list[Any]:
    if isinstance(change, xr.DataArray):
        return np.atleast_1d(change.cause.values).tolist() if "cause" in change.coords else []
    return list(change) if isinstance(change, Mapping) else []


def _fitted(
    option: str, change: Change, rates: xr.Dataset, causes: list[Any], unchanged: float
) -> xr.DataArray:
    """The change on the labels of the rates."""
    if isinstance(change, Mapping) and change:
        by_cause = [_fitted(option, one, rates, causes, unchanged) for one in change.values()]
        by_cause = list(xr.broadcast(*xr.align(*by_cause, join="outer", fill_value=unchanged)))
        change = xr.concat(by_cause, "cause").assign_coords(cause=list(change))
    change = xr.DataArray(unchanged if change is None or isinstance(change, Mapping) else change)
    if change.chunks is None and not np.isfinite(change).all():
        raise ValueError(f"{option} has missing or infinite values; {unchanged} leaves a hazard unchanged.")
    if "cause" in change.coords and "cause" not in change.dims:
        change = change.expand_dims("cause")
    for dim in set(change.coords).intersection(rates.dims).difference(change.dims):
        raise ValueError(
            f"{option} is for one {dim}. Select it with a list to change that {dim} alone, or with drop=True "
            "to change all."
        )
    change = change.reset_coords(drop=True)
    for dim in change.dims:
        if dim in ("cause", "sex") and not (causes if dim == "cause" else dim in rates.coords):
            raise RatesError(f"{option} is given by {dim}, but the rates have no {dim}.")
        if dim not in change.indexes and change.sizes[dim] != rates.sizes.get(dim):
            raise ValueError(
                f"{option} has no labels along {dim!r}. Give it as a DataArray with coordinates."
            )
        if dim in change.indexes and (dim == "cause" or dim in rates.coords):
            labels = causes if dim == "cause" else rates[dim].values.tolist()
            change = _on_labels(option, change, dim, labels, unchanged)
    return change


def _on_labels(
    option: str, change: xr.DataArray, dim: Hashable, labels: Any, unchanged: float
) -> xr.DataArray:
    """`labels` is a list, or the one label that was selected from the rates."""
    given = change[dim].values.tolist()
    if not isinstance(labels, list) and labels in given:
        return change.sel({dim: labels}, drop=True)
    known = labels if isinstance(labels, list) else [labels]
    for label in (label for label in given if label not in known):
        raise RatesError(
            f"{option} has {dim}={show(label)}, which the rates do not: they have {listing(known)}."
            + suggestion(str(label), map(str, known))
        )
    return change.reindex({dim: known}, fill_value=unchanged)


def _refuse_negative(hazard: xr.DataArray) -> None:
    """Lazy hazards are checked when they are used."""
    if hazard.chunks is None and (hazard < 0).any():
        cell = hazard[np.unravel_index((hazard < 0).values.argmax(), hazard.shape)]
        raise RatesError(
            f"mortality{place({dim: cell[dim].values for dim in hazard.dims if dim in cell.coords})} would "
            f"be {show(cell.values)}, below 0. To remove a cause, scale it by 0."
        )
