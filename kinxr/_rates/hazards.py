"""`rates.kin.adjust_hazards()`: Appendix A of Caswell, Margolis and Verdery (2023)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import RatesError, listing, place, show, suggestion
from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES, model_dim, variable_name
from kinxr._rates.life_table import given_survival, widths
from kinxr._rates.source import mortality_form, require_mortality
from kinxr._rates.standard import standardise

Change = float | xr.DataArray | Mapping[Any, float | xr.DataArray] | None

_CERTAIN_DEATH = 1e6  # a hazard that leaves no survivor, and still shares out among causes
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
    hazard, counted = _hazards(standard, form, width)

    hazard = hazard * _fitted("scale", scale, hazard, unchanged=1)
    if new_causes := [cause for cause in _causes_of(add) if cause not in _causes_of(hazard)]:
        hazard = hazard if "cause" in hazard.dims else hazard.expand_dims(cause=[_REST], axis=-1)
        nothing = (0 * hazard.isel(cause=0, drop=True)).expand_dims(cause=new_causes)
        hazard = xr.concat([hazard, nothing], "cause")
    added = _fitted("add", add, hazard, unchanged=0)
    hazard = hazard + added
    _refuse_negative(hazard)

    adjusted = {"mortality": hazard}
    if form != "mortality":
        total = hazard.sum("cause", skipna=False) if "cause" in hazard.dims else hazard
        adjusted["survival"] = np.exp(-total * width)
        if counted is not None:  # a life table's rate for its open age says more than "all die"
            ratio = hazard / _CERTAIN_DEATH * counted
            adjusted["mortality"] = hazard.where(total < _CERTAIN_DEATH / 1e3, ratio)
    for name, variable in adjusted.items():
        variable.attrs = {"long_name": VARIABLES[name].long_name, "units": VARIABLES[name].units}
    kept = standard.drop_vars([*MORTALITY_FORMS, "cause"], errors="ignore")
    others = [
        name
        for name in rates.data_vars
        if variable_name(name) is None and not any(map(model_dim, rates[name].dims))
    ]
    return kept.assign(adjusted).assign({name: rates[name] for name in others if name not in kept.coords})


def _hazards(rates: xr.Dataset, form: str, width: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Equation 38: the hazards that give this survival. Also the total of `mortality`, where there is one."""
    given = total = rates.get("mortality")
    if given is not None and "cause" in given.dims:
        absent = given.isnull().all("age") if "age" in given.dims else given.isnull()
        given = given.where(~absent | absent.all("cause"), 0)
        total = given.sum("cause", skipna=False)
    if given is not None and form == "mortality":
        return given, None

    def hazard_of(values: np.ndarray) -> np.ndarray:
        survival = given_survival({form: values}, rates.age.values)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.minimum(-np.log(survival) / width.values, _CERTAIN_DEATH)

    by_age = rates[form].broadcast_like(width).astype(float)
    hazard = xr.apply_ufunc(
        hazard_of,
        by_age.chunk(age=-1) if by_age.chunks else by_age,
        input_core_dims=[["age"]],
        output_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    if given is not None and total is not None and "cause" in given.dims:
        hazard = (hazard * given / total.where(total > 0)).where(hazard != 0, 0)
    return hazard, None if total is None else total.where(total > 0, _CERTAIN_DEATH)


def _causes_of(change: Change) -> list[Any]:
    if isinstance(change, xr.DataArray):
        return np.atleast_1d(change.cause.values).tolist() if "cause" in change.coords else []
    return list(change) if isinstance(change, Mapping) else []


def _fitted(option: str, change: Change, hazard: xr.DataArray, unchanged: float) -> xr.DataArray:
    """The change on the labels of the hazards."""
    if isinstance(change, Mapping) and change:
        by_cause = [
            _fitted(option, one, hazard, unchanged).drop_vars("cause", errors="ignore")
            for one in change.values()
        ]
        change = xr.concat(
            xr.broadcast(*by_cause), "cause", coords="minimal", compat="override"
        ).assign_coords(cause=list(change))
    change = xr.DataArray(unchanged if change is None or isinstance(change, Mapping) else change)
    if change.chunks is None and not np.isfinite(change).all():
        raise ValueError(f"{option} has missing or infinite values; {unchanged} leaves a hazard unchanged.")
    if "cause" in change.coords and "cause" not in change.dims:
        change = change.expand_dims("cause")
    if "cause" in change.dims and "cause" not in hazard.dims:
        raise RatesError(f"{option} is given by cause, but mortality has no dimension 'cause'.")
    change = change.reset_coords(drop=True)
    for dim in change.dims:
        if dim not in change.indexes and change.sizes[dim] != hazard.sizes.get(dim):
            raise ValueError(
                f"{option} has no labels along {dim!r}. Give it as a DataArray with coordinates."
            )
        if dim not in change.indexes or dim not in hazard.indexes:
            continue
        known = hazard.indexes[dim]
        for label in change.indexes[dim].difference(known):
            raise RatesError(
                f"{option} has {dim}={show(label)}, which the rates do not: they have {listing(known)}."
                + suggestion(str(label), map(str, known))
            )
        change = change.reindex({dim: hazard[dim].values}, fill_value=unchanged)
    return change


def _refuse_negative(hazard: xr.DataArray) -> None:
    """Lazy hazards are checked when they are used."""
    if hazard.chunks is None and (hazard < 0).any():
        cell = hazard[np.unravel_index((hazard < 0).values.argmax(), hazard.shape)]
        raise RatesError(
            f"mortality{place({dim: cell[dim].values for dim in hazard.dims if dim in cell.coords})} "
            "would be "
            f"{show(cell.values)}, below 0. To remove a cause, scale it by 0."
        )
