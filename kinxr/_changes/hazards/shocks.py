"""A shock is one array given to `adjust_hazards`. This module moves it from its labels to the rates'."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.hazards.shock_spans import read_ages, read_years
from kinxr._facts.labels import UNKNOWN_AGE, fold, parse_sex
from kinxr._facts.variables import MODEL_DIMS
from kinxr._messages.errors import RatesError, listing, show, suggestion
from kinxr._messages.warning import warn
from kinxr._rates.option_dims import as_labelled, onto_dim_of_coord, warn_of_twin_dims, with_model_dims
from kinxr._rates.spans import periods, shared_years, spans_between, weighted_sums

_FEW_ALIVE_FROM_AGE = 100
_MOMENT = 1e-3  # years; the open age class is read at its start


@dataclass(frozen=True)
class Shock:
    option: str  # "scale", "add" or "split"
    cause: Any  # None for all causes
    values: xr.DataArray
    spans: dict[str, np.ndarray]  # for "age" and "year", the start and the end that each label stands for

    @property
    def name(self) -> str:
        return self.option if self.cause is None else f"{self.option}[{show(self.cause)}]"

    @property
    def unchanged(self) -> float:
        return 1.0 if self.option == "scale" else 0.0

    def covered(self, dim: str, rates: xr.Dataset) -> np.ndarray:
        """The share of each of the rates' age classes or periods (rows) that each span covers."""
        if dim == "year":
            intervals = periods(rates.year)
        else:
            intervals = spans_between(np.append(rates.age.values, rates.age.values[-1] + _MOMENT))
        return shared_years(intervals, self.spans[dim]) / np.diff(intervals)


def plain_shock(option: str, cause: Any, change: Any) -> Shock:
    """A shock from the user's value, with the standard names of dimensions and sexes."""
    shock = Shock(option, cause, xr.DataArray(np.nan), {})
    values = as_labelled(shock.name, change, shock.unchanged)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{shock.name} must be a number or a DataArray of numbers, not {values.dtype}.")
    if values.size == 0:
        raise ValueError(f"{shock.name} is empty. Check the selection that made it.")
    values = with_model_dims(values)
    if "cause" in values.dims:
        raise ValueError(f"{shock.name} has a dimension 'cause'. Give {option} as that array, with no dict.")
    if "sex" in values.indexes:
        values = values.assign_coords(sex=[parse_sex(sex) for sex in values.sex.values])
        if values.sex.values.tolist() == ["total"]:
            values = values.squeeze("sex", drop=True)
        else:
            values = values.drop_sel(sex="total", errors="ignore")
    return replace(shock, values=values)


def with_spans(shock: Shock, rates: xr.Dataset) -> Shock:
    """The shock with its dimensions checked against the rates, and its ages and years read as spans."""
    values = shock.values
    for dim in set(values.coords).intersection(rates.dims).difference(values.dims, ["cause"]):
        raise ValueError(
            f"{shock.name} is for one {dim}. Select it with a list to change that {dim} alone, or with "
            "drop=True to change all."
        )
    values = values.reset_coords(drop=True)
    warn_of_twin_dims(shock.name, values, rates)
    for dim in values.dims:
        if dim in MODEL_DIMS and dim not in rates.coords and dim not in rates.dims:
            raise RatesError(f"{shock.name} is given by {dim}, but the rates have no {dim}.")
        if dim not in values.indexes and (dim in rates.dims or dim in rates.coords):
            if values.sizes[dim] != rates.sizes.get(dim):
                raise ValueError(f"{shock.name} has no labels along {dim!r}. Give it coordinates.")
            values = values.assign_coords({dim: rates[dim].values})
    spans = {}
    if "age" in values.dims:
        _warn_of_unknown_ages(shock)
        positions, spans["age"] = read_ages(shock.name, values.age, rates.age.values)
        values = values.isel(age=positions)
    if "year" in values.dims:
        positions, spans["year"] = read_years(shock.name, values.year, rates.year)
        values = values.isel(year=positions)
    return replace(shock, values=values, spans=spans)


def _warn_of_unknown_ages(shock: Shock) -> None:
    """Warn that values at an unknown age are dropped, since the total of deaths then falls short."""
    labels = shock.values.indexes.get("age", ())
    unknown = [position for position, label in enumerate(labels) if fold(label) in UNKNOWN_AGE]
    values = shock.values.isel(age=unknown)
    if unknown and shock.option != "scale" and (values.chunks or values.fillna(0).any()):
        warn(
            f"In {shock.name}, age={show(labels[unknown[0]])} is left out. To count those deaths, share them "
            "among the other ages."
        )


def with_labels_of(shock: Shock, rates: xr.Dataset) -> Shock:
    """The shock on the rates' sexes, stages and populations. At labels that it lacks, it changes nothing."""
    for dim in shock.values.indexes:
        if dim in rates.coords and dim not in shock.spans:
            shock = replace(shock, values=_on_labels(shock, dim, rates[dim]))
    if "year" in shock.spans:
        _check_years(shock, rates.year)
    return shock


def on_grid_of(shock: Shock, rates: xr.Dataset) -> xr.DataArray:
    """The shock's mean over each of the rates' age classes and periods."""
    if "age" in shock.spans:
        _check_open_class(shock, rates.age.values[-1])

    values = shock.values
    for dim in shock.spans:
        covered = shock.covered(dim, rates)
        left_out = xr.DataArray((1 - covered.sum(axis=1)).round(9), dims=dim)
        values = weighted_sums(values, dim, covered) + left_out * shock.unchanged
        values = values.assign_coords({dim: np.atleast_1d(rates[dim].values)})
    return values.squeeze([dim for dim in shock.spans if dim not in rates.dims], drop=True)


def _on_labels(shock: Shock, dim: Hashable, labels: xr.DataArray) -> xr.DataArray:
    values, known = shock.values, np.atleast_1d(labels.values).tolist()
    given = values[dim].values.tolist()
    if values.indexes[dim].has_duplicates:
        raise RatesError(f"{shock.name} has a {dim} twice, among {listing(given)}. Keep one of each.")
    unknown = [label for label in given if label not in known]
    lacking = [label for label in known if label not in given]
    # A split may have labels that the rates lack. So may any shock, if the rates were cut to one label.
    may_cover_more = shock.option == "split" or not labels.dims
    if unknown and (len(unknown) == len(given) or not may_cover_more):
        raise RatesError(
            f"{shock.name} has {dim}={show(unknown[0])}, which the rates do not: they have {listing(known)}."
            + suggestion(str(unknown[0]), map(str, known))
        )
    if lacking and shock.option == "split" and dim not in MODEL_DIMS:
        warn(f"{shock.name} lacks {dim}={listing(lacking)}, where it counts as 0.")
    values = values.reindex({dim: known}, fill_value=shock.unchanged)
    return onto_dim_of_coord(values, dim, labels) if labels.dims else values.squeeze(dim, drop=True)


def _check_years(shock: Shock, years: xr.DataArray) -> None:
    intervals = periods(years)
    shared = shared_years(intervals, shock.spans["year"]) > 0
    outside = ~shared.any(axis=0)
    may_cover_more = shock.option == "split" or not years.dims
    if outside.all() or (outside.any() and not may_cover_more):
        raise RatesError(
            f"{shock.name} has year={show(shock.values.year.values[outside.argmax()])}, which the rates do "
            f"not: they have {listing(np.atleast_1d(years.values))}."
        )
    consecutive = np.allclose(intervals[1:, 0], intervals[:-1, 1])
    is_temporary = len(intervals) == 1 or not shared[-1].any()
    if shock.option != "split" and years.dims and consecutive and shared[0].any() and is_temporary:
        warn(
            f"{shock.name} changes {intervals[0, 0]:g}, the first year of the rates, which also stands for "
            "all the years before it. If the change begins then, give rates that start earlier."
        )


def _check_open_class(shock: Shock, open_age: float) -> None:
    bounds = shock.spans["age"].ravel()
    inside = bounds[(bounds > open_age) & np.isfinite(bounds)]
    if not len(inside):
        return
    problem = f"{shock.name} changes at age {inside[0]:g}, within the rates' open age class, {open_age:g}+."
    if open_age < _FEW_ALIVE_FROM_AGE:
        raise RatesError(f"{problem} Give one value for '{open_age:g}+'.")
    warn(f"{problem} The whole class takes its value at {open_age:g}.")
