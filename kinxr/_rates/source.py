"""Rates that are ready to run: which dimensions are populations, and the grid of the model."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import RatesError, check_choice, listing
from kinxr._facts.labels import LONGEST_PERIOD, tidy_numbers
from kinxr._facts.variables import DEFAULT_SEX_RATIO, MODEL_DIMS, MORTALITY_FORMS, VARIABLES, mortality_form
from kinxr._facts.warning import new_call
from kinxr._rates.open_class import LIFE_EXPECTANCY, open_class_marks, with_open_mortality
from kinxr._rates.standard import standardise
from kinxr._rates.tail import tail_length

MAX_AGE_CLASSES = 5_000
MAX_PARITIES = 30
MAX_CELLS = 50_000_000  # of one population's rates on the model's grid

_RESULT_DIMS = {"focal_age", "focal_sex", "kin_age", "kin_sex", "kin_stage", "kin_type", "state", "cohort"}
_RESULT_DIMS |= {"number"}


@dataclass(frozen=True)
class Grid:
    """Ages and years as the rates give them, and as the model runs on them."""

    step: float
    given_ages: np.ndarray
    ages: np.ndarray
    given_years: np.ndarray | None  # None where time drops out of the model
    years: np.ndarray | None
    sexes: tuple[str, ...]
    stages: np.ndarray | None
    causes: np.ndarray | None
    scheme: str = "caswell"
    n_parities: int = 0
    tail: int = 0  # age classes that the model adds within an early open class
    closing: bool = False  # whether the model runs on to the end of the last year

    @property
    def n_times(self) -> int:
        """The stable past, and then each year."""
        return 1 if self.years is None else 1 + len(self.years) + self.closing

    @property
    def n_stages(self) -> int:
        return 1 if self.stages is None else len(self.stages)

    @property
    def n_causes(self) -> int:
        return 1 if self.causes is None else len(self.causes)

    @property
    def cells(self) -> int:
        """The size of one population's largest array of rates."""
        per_age = len(self.sexes) * self.n_stages * max(self.n_stages, self.n_causes, self.n_parities)
        return self.n_times * (len(self.ages) + self.tail) * per_age


@dataclass(frozen=True)
class Source:
    rates: xr.Dataset
    grid: Grid
    dims: tuple[Hashable, ...]  # along which populations differ
    call: str = field(default_factory=new_call)  # which its jobs share, so that they warn once

    @property
    def coords(self) -> xr.Coordinates:
        """The coordinates that results inherit."""
        inherited = [
            name
            for name, coord in self.rates.coords.items()
            if set(coord.dims) <= set(self.dims) and name not in {*_RESULT_DIMS, *MODEL_DIMS} - {"year"}
        ]
        return self.rates.coords.to_dataset().drop_vars(set(self.rates.coords) - set(inherited)).coords

    def isel(self, **positions: Any) -> "Source":
        return replace(self, rates=self.rates.isel(positions))


def open_source(rates: xr.Dataset, step: float | None, stable: bool, scheme: str | None = None) -> Source:
    """Check all that can be checked without values. With `stable`, each year is a population."""
    found = list(rates.data_vars)
    with_expectancy = any(name in rates for name in LIFE_EXPECTANCY)
    rates = _used_variables(standardise(rates, keep_others=with_expectancy), found)
    _check_dims(rates)
    changing = "year" in rates.dims and not stable
    dims = dict.fromkeys(dim for variable in rates.data_vars.values() for dim in variable.dims)
    own = (*MODEL_DIMS, "parity") if "parity_fertility" in rates else MODEL_DIMS
    others = tuple(dim for dim in dims if dim not in own)
    years = ("year",) if "year" in rates.dims and stable else ()
    return Source(rates, _grid(rates, step, changing, _scheme(scheme, rates)), others + years)


def check_parity(parity: bool, grid: Grid) -> None:
    if parity and grid.n_parities:
        raise ValueError("The rates have parity_fertility, which needs no parity=True. Leave that out.")
    if parity and grid.n_stages < 2:
        raise ValueError("parity=True needs rates with a `transition` between two or more stages.")


def _scheme(scheme: str | None, rates: xr.Dataset) -> str:
    check_choice("scheme", scheme, ("caswell", "midpoint", None))
    if "parity_fertility" not in rates:
        return scheme or "caswell"
    if scheme == "caswell":
        raise ValueError(
            "Births by parity need scheme='midpoint'. Leave scheme out, or drop parity_fertility."
        )
    return "midpoint"


def require_mortality(rates: xr.Dataset, found: list[Hashable]) -> None:
    if not any(form in rates for form in MORTALITY_FORMS):
        raise RatesError(
            f"The rates have no mortality. Add one of {', '.join(MORTALITY_FORMS)}; "
            f"the variables found were {listing(found) or 'none'}."
        )
    form = mortality_form(rates)
    if "age" not in rates.dims or rates.sizes["age"] < 2:
        raise RatesError(
            f"The rates need a dimension 'age' with at least two ages; {form} has "
            f"{listing(rates[form].dims)}. Rename the dimension that holds the ages."
        )
    if rates.age.values[0] != 0:
        raise RatesError(f"The first age is {rates.age.values[0]}, but {form} is needed from age 0.")


def _used_variables(rates: xr.Dataset, found: list[Hashable]) -> xr.Dataset:
    require_mortality(rates, found)
    if "fertility" not in rates and "parity_fertility" not in rates:
        raise RatesError(
            f"The rates have no fertility (or fx, asfr); the variables found were {listing(found)}."
        )
    if "sex_ratio_at_birth" not in rates:
        rates = rates.assign(sex_ratio_at_birth=DEFAULT_SEX_RATIO)
    rates = with_open_mortality(rates)
    leading = rates[mortality_form(rates)]
    # The other forms are kept only to be checked against the one that sets survival.
    others = set(MORTALITY_FORMS).intersection(rates.data_vars) - {"mortality"}
    unused = {name for name in others if not set(rates[name].dims) <= set(leading.dims)}
    if "parent_age" in rates and "age" not in rates.parent_age.dims:
        raise RatesError("parent_age has no dimension 'age'. It is a distribution over ages, not a mean age.")
    return rates[[name for name in rates.data_vars if name in VARIABLES and name not in unused]]


def _check_dims(rates: xr.Dataset) -> None:
    for dim in _RESULT_DIMS.intersection(rates.dims):
        raise RatesError(f"The rates have a dimension {dim!r}, a name that results use. Rename it.")
    if "parity_fertility" in rates:
        _check_parity_table(rates)
    if "transition" in rates and not {"stage", "next_stage"} <= set(rates.transition.dims):
        raise RatesError(
            "transition needs the dimensions 'stage' and 'next_stage'; "
            f"it has {listing(rates.transition.dims)}."
        )
    if "stage" in rates.dims and "transition" not in rates:
        raise RatesError(
            "The rates have a dimension 'stage' but no transition. Add one, or rename the dimension "
            "to project each group on its own."
        )


def _check_parity_table(rates: xr.Dataset) -> None:
    if "stage" in rates.dims:
        raise RatesError("parity_fertility cannot be combined with stages. Drop one of the two.")
    for name, variable in rates.data_vars.items():
        if name != "parity_fertility" and "parity" in variable.dims:
            raise RatesError(
                f"{name} varies by parity, but only parity_fertility may. Select one parity of it."
            )
    if "fertility" not in rates and "age" not in rates.parity_fertility.dims:
        raise RatesError("parity_fertility has no ages, so it gives only ratios. Add fertility beside it.")
    if rates.sizes["parity"] > MAX_PARITIES:
        raise RatesError(f"There are {rates.sizes['parity']} parities; the limit is {MAX_PARITIES}.")


def _grid(rates: xr.Dataset, step: float | None, changing: bool, scheme: str) -> Grid:
    given_ages = rates.age.values
    step = _checked_step(step, given_ages, staged="transition" in rates)
    n_ages = math.floor(given_ages[-1] / step + 1e-6) + 1
    if not 2 <= n_ages <= MAX_AGE_CLASSES:
        raise ValueError(
            f"step={step:g} gives {n_ages:,} age classes; the limits are 2 and {MAX_AGE_CLASSES:,}."
        )
    given_years = rates.year.values if changing else None
    grid = Grid(
        step=step,
        given_ages=given_ages,
        ages=tidy_numbers(np.arange(n_ages) * step),
        given_years=given_years,
        years=None if given_years is None else _years(given_years, step),
        sexes=tuple(str(sex) for sex in np.atleast_1d(rates.sex.values)) if "sex" in rates else ("female",),
        stages=rates.stage.values if "stage" in rates.dims else None,
        causes=rates.cause.values if "cause" in rates.dims else None,
        scheme=scheme,
        n_parities=rates.sizes["parity"] if "parity_fertility" in rates else 0,
        tail=0 if open_class_marks(rates) else tail_length(given_ages[-1], (n_ages - 1) * step, step),
    )
    if grid.cells > MAX_CELLS:
        raise ValueError(
            f"At step={step:g} the rates of one population take {grid.cells:,} cells; the limit is "
            f"{MAX_CELLS:,}. Use a longer step or fewer years."
        )
    return grid


def _checked_step(step: float | None, ages: np.ndarray, staged: bool) -> float:
    if step is not None and (isinstance(step, bool) or not isinstance(step, Real) or not 0 < step < math.inf):
        raise ValueError(f"step={step!r} must be a positive number of years.")
    if staged:
        widths = np.diff(ages)
        if not np.allclose(widths, widths[0]):
            raise RatesError(f"With a transition, ages must be evenly spaced; they are {listing(ages)}.")
        if step is not None and not math.isclose(step, widths[0], rel_tol=1e-6):
            raise ValueError(
                f"step={step:g} differs from the {widths[0]:g} years of the transition, which cannot be "
                "refined. Leave step out."
            )
        step = float(widths[0])
    if step is None:
        return 1.0
    parts = max(step, 1 / step)
    if not math.isclose(parts, round(parts), rel_tol=1e-6):
        raise ValueError(f"step={step:g} must be a whole number of years, or 1/2, 1/3, 1/4 … of a year.")
    return float(round(parts)) if step >= 1 else 1 / round(parts)


def breaks_in(years: np.ndarray) -> np.ndarray:
    """The positions of the years after which the next one is not the following period."""
    spacing = np.diff(years)
    return np.flatnonzero(
        ~np.isclose(spacing, spacing.min(initial=LONGEST_PERIOD)) | (spacing > LONGEST_PERIOD)
    )


def _years(given: np.ndarray, step: float) -> np.ndarray:
    if len(given) == 1:
        return given
    uneven = breaks_in(given)
    if len(uneven):
        raise RatesError(
            f"year={given[uneven[0]]} is followed by {given[uneven[0] + 1]}, but changing rates need years "
            f"evenly spaced at {LONGEST_PERIOD} or less. Pass stable=True to treat each year on its own, "
            f"or interpolate first: rates.interp(year=range({given[0]:.0f}, {given[-1] + 1:.0f})).",
            "stable",
        )
    n_years = math.ceil((given[-1] + (given[1] - given[0]) - given[0]) / step - 1e-6)
    return tidy_numbers(given[0] + np.arange(n_years) * step)
