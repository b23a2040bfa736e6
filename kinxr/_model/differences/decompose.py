"""`kinxr.decompose()`: equations 31–33 of Caswell and de Vries (2025)."""

from functools import reduce
from itertools import permutations
from operator import add
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.combine import combine, on_single_ages
from kinxr._facts.variables import VARIABLES
from kinxr._messages.warning import WarnsOnce
from kinxr._model.differences.line_integral import PART_OF, line_integral
from kinxr._model.differences.rate_cells import OF_UNIONS, By, bounds_of, component
from kinxr._model.differences.variants import Func, as_xarray, attrs_with_prefix
from kinxr._rates.open_class import with_open_class
from kinxr._rates.source import require_mortality
from kinxr._rates.spans import on_single_years
from kinxr._rates.standard import standardise


def decompose(func: Func, rates_a: xr.Dataset, rates_b: xr.Dataset, *, by: By = None) -> Any:
    """Split the difference between two results into the parts of mortality and fertility.

    The difference is `func(rates_b) - func(rates_a)`. Without `by`, this is the Kitagawa–Keyfitz
    decomposition, and its parts sum to the difference. All that is not mortality counts as fertility: the sex
    ratio at birth, `population`, `parent_age`, `parity_fertility` and `transition`. But the shares in a union
    and of half-siblings make a third component, "unions", if the rates have them.

    With `by`, it is the line integral of Horiuchi, Wilmoth and Pletcher (2008), whose parts sum to the
    difference within 0.1%. It shares the joint effect of the components in another way, so their totals
    are not those without `by`. `func` is then given hazards as `mortality`, and `survival` too if the rates
    had another form. It runs fastest if it keeps any further dimension of the rates, as kinxr's calls do.

    Parameters
    ----------
    func : callable
        A function that takes rates, and returns a number, a DataArray or a Dataset. Of a network, it should
        return an analysis such as `Dataset.kin.living`.
    rates_a : Dataset
        The rates to start from.
    rates_b : Dataset
        The rates to compare with them.
    by : str, list or dict, optional
        Split each component further by any of "age", "year", "sex" and "cause", which are those of the rates
        and not of Focal. A dict gives the lower bounds of groups, as in `{"age": [0, 15, 65], "sex": None}`.
        What has no cause, such as fertility, is under "no cause". What has no sex is under "female", and what
        has no age is in the first group. By default there is one part for each component.

    Returns
    -------
    DataArray or Dataset
        The parts, in the units of the result of `func`. They run along `component` ("mortality", "fertility"
        and perhaps "unions"), the dimensions of `by`, and those of the result. Where the result has a label
        that `by` uses too, such as `year`, the result's becomes `result_year`.

    See Also
    --------
    kinxr.sensitivity : Compute the slopes at one set of rates.
    Dataset.kin.plot.parts : Draw the parts.

    Examples
    --------
    >>> canada = kinxr.datasets.canada()
    >>> def sisters(rates):
    ...     return rates.kin.project(kin="sisters", focal_age=60).kin.living()
    >>> kinxr.decompose(sisters, canada.sel(year=1971), canada.sel(year=1981)).round(2).values
    array([ 0.05, -0.2 ])
    >>> parts = kinxr.decompose(sisters, canada.sel(year=1971), canada.sel(year=1981), by={"age": [0, 30]})
    >>> parts.sel(component="fertility").round(2).values
    array([-0.14, -0.06])
    """
    a, b = model_variables(rates_a), model_variables(rates_b)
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
    if by is not None:
        return WarnsOnce(line_integral)(WarnsOnce(func), a, b, bounds_of(by))
    return _by_component(WarnsOnce(func), a, b)


def _by_component(func: Func, a: xr.Dataset, b: xr.Dataset) -> Any:
    """A component's part is the change that it makes, averaged over every order of changing them."""
    has_unions = any(name in rates for rates in (a, b) for name in OF_UNIONS)
    components = ["mortality", "fertility", *["unions"] * has_unions]
    orders = list(permutations(components))

    # The results, by the set of components that are taken from b.
    results = {frozenset(): as_xarray(func(a)), frozenset(components): as_xarray(func(b))}
    # On their own groups, the population of one set would not fit the mortality of the other.
    if not a.age.equals(b.age) and "transition" not in {*a, *b}:
        a, b = (on_single_ages(rates) if np.diff(rates.age).max() > 1 else rates for rates in (a, b))
    for from_b in dict.fromkeys(frozenset(order[:n]) for order in orders for n in range(1, len(order))):
        variables: dict[str, xr.DataArray] = {}
        for part in components:
            rates = b if part in from_b else a
            variables |= {str(name): rates[name] for name in rates.data_vars if component(name) == part}
        results[from_b] = as_xarray(func(combine(variables)))

    def change(order: tuple[str, ...], part: str) -> Any:
        before = frozenset(order[: order.index(part)])
        return results[before | {part}] - results[before]

    with xr.set_options(keep_attrs=True):
        parts = [reduce(add, (change(order, part) for order in orders)) / len(orders) for part in components]
    stacked = xr.concat(parts, "component", coords="minimal", compat="override", join="exact")
    for variable in stacked.values() if isinstance(stacked, xr.Dataset) else [stacked]:
        variable.attrs = attrs_with_prefix(variable, PART_OF, variable.name)
    return stacked.assign_coords(component=components)


def model_variables(rates: xr.Dataset) -> xr.Dataset:
    """The variables that the model uses, under their standard names.

    A life expectancy for the open age class is written into the mortality, so that the two change together.
    """
    if not isinstance(rates, xr.Dataset):
        raise TypeError(f"The rates must be a Dataset, not {type(rates).__name__}. The function comes first.")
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
