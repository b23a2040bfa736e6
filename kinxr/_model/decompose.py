"""`kinxr.decompose()`: equations 31–33 of Caswell and de Vries (2025)."""

from collections.abc import Callable
from functools import reduce
from itertools import permutations
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.combine import combine, on_single_ages
from kinxr._facts.variables import HALF_SHARES, OF_MORTALITY, UNION_SHARES, VARIABLES
from kinxr._facts.warning import WarnsOnce
from kinxr._rates.open_class import with_open_class
from kinxr._rates.source import require_mortality
from kinxr._rates.spans import on_single_years
from kinxr._rates.standard import standardise

_OF_UNIONS = (*UNION_SHARES, *HALF_SHARES, "partner_age_gap")


def decompose(func: Callable[[xr.Dataset], Any], rates_a: xr.Dataset, rates_b: xr.Dataset) -> Any:
    """Split `func(rates_b) - func(rates_a)` along `component` into "mortality" and "fertility".

    This is the Kitagawa–Keyfitz decomposition, and its parts sum to the difference. `func` takes rates, and
    returns a number, a DataArray or a Dataset. All that is not mortality counts as fertility: the sex
    ratio at birth, `population`, `parent_age`, `parity_fertility` and `transition`. But the shares in a union
    and of half-siblings make a third component, "unions", if the rates have them.

    >>> canada = kinxr.datasets.canada()
    >>> def sisters(rates):
    ...     return rates.kin.project(kin="sisters", focal_age=60).kin.living()
    >>> kinxr.decompose(sisters, canada.sel(year=1971), canada.sel(year=1981)).round(2).values
    array([ 0.05, -0.2 ])
    """
    a, b = _model_variables(rates_a), _model_variables(rates_b)
    if "year" in a.dims and "year" in b.dims and not a.year.equals(b.year):  # as after a shock in one year
        a, b = on_single_years(a), on_single_years(b)
    for dim in (set(a.indexes) & set(b.indexes)) - {"age", "cause", "parity"}:
        if not a.indexes[dim].equals(b.indexes[dim]):
            raise ValueError(
                f"The two sets of rates differ along {dim!r}. Select a single {dim} of each, or give both "
                "the same labels."
            )
    if _sexes(a) != _sexes(b):
        raise ValueError("The two sets of rates must be for the same sexes.")
    a, b = _without_own_selections(a, b), _without_own_selections(b, a)

    has_unions = any(name in rates for rates in (a, b) for name in _OF_UNIONS)
    components = ["mortality", "fertility", *["unions"] * has_unions]

    def crossed(from_b: frozenset[str]) -> Any:
        sources = {component: b if component in from_b else a for component in components}
        return evaluate(
            combine(
                {str(n): own[n] for c, own in sources.items() for n in own.data_vars if _component(n) == c}
            )
        )

    once = WarnsOnce(func)

    def evaluate(rates: xr.Dataset) -> Any:
        result = once(rates)
        return result if isinstance(result, xr.Dataset | xr.DataArray) else xr.DataArray(result)

    results = {frozenset(): evaluate(a), frozenset(components): evaluate(b)}
    if not a.age.equals(b.age) and "transition" not in {*a, *b}:  # or one's people would meet other groups
        a, b = (on_single_ages(rates) if np.diff(rates.age).max() > 1 else rates for rates in (a, b))
    orders = list(permutations(components))
    for from_b in dict.fromkeys(frozenset(order[:n]) for order in orders for n in range(1, len(order))):
        results[from_b] = crossed(from_b)

    def change(order: tuple[str, ...], component: str) -> Any:
        before = frozenset(order[: order.index(component)])
        return results[before | {component}] - results[before]

    with xr.set_options(keep_attrs=True):  # each is the mean over the orders in which the changes could come
        parts = [reduce(add, (change(order, own) for order in orders)) / len(orders) for own in components]
    stacked = xr.concat(parts, "component", coords="minimal", compat="override", join="exact")
    return stacked.assign_coords(component=components)


def _component(name: object) -> str:
    return "mortality" if name in OF_MORTALITY else "unions" if name in _OF_UNIONS else "fertility"


def _model_variables(rates: xr.Dataset) -> xr.Dataset:
    """A life expectancy in the open class is a part of mortality, and so must go where that goes."""
    standard = standardise(rates, keep_others=True)
    require_mortality(standard, list(rates.data_vars))
    standard = with_open_class(standard)
    return standard[[name for name in standard.data_vars if name in VARIABLES]]


def _sexes(rates: xr.Dataset) -> set[str]:
    return set(rates.sex.values.flat) if "sex" in rates.coords else {"female"}


def _without_own_selections(rates: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """A year or country that was selected from one set of rates says nothing of the result."""
    selected = [name for name, coord in rates.coords.items() if not coord.dims and name != "sex"]
    return rates.drop_vars(
        name
        for name in selected
        if name in other.coords and not rates.variables[name].equals(other.variables[name])
    )
