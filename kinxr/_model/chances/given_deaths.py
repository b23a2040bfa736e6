"""The numbers of deaths that `left_behind` is given, in place of those of the rates' population."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._changes.hazards.shock_units import per_year
from kinxr._changes.hazards.shocks import Shock, plain_shock, with_spans
from kinxr._engine.vital_rates.schedule import shares
from kinxr._facts.labels import ALL_AGES, fold
from kinxr._facts.variables import model_dim, unit_factor
from kinxr._messages.errors import OptionError, show
from kinxr._messages.warning import warn
from kinxr._model.focals import Selection
from kinxr._model.option_arrays import attach_option, checked_range, on_call_labels
from kinxr._rates.inspection import name_cells, with_check
from kinxr._rates.model import Model
from kinxr._rates.option_dims import as_labelled, with_selected_as_dims
from kinxr._rates.source import Source
from kinxr._rates.spans import shared_years, weighted_sums

_OPTION = "death_counts"
_OF_FOCAL = {"age": "focal_age", "sex": "focal_sex", "stage": "focal_stage"}
_AXES = _OF_FOCAL | {"age": "dying_age", "year": "kept_year"}


def with_death_counts(
    counts: Any, rates: xr.Dataset, source: Source, selection: Selection
) -> tuple[Source, np.ndarray]:
    """Attach the deaths of each step to the rates, by the age groups that they came in.

    Also returns the share of each age class (rows) that each of those groups (columns) covers. `rates` are
    those from before any year was selected, since their periods tell how to read the years of the counts.
    """
    model, deaths = selection.model, _yearly_deaths(counts, rates)
    values = checked_range(_OPTION, deaths.values, math.inf, "a number of deaths is finite, and 0 or more")
    coords: dict[str, Any] = {"age": np.arange(values.sizes["age"])}
    values = values.assign_coords(coords)
    if "year" in deaths.spans:
        is_changing = model.years is not None
        starts = np.atleast_1d(selection.coords["year"][1] if is_changing else source.rates.year.values)
        values = weighted_sums(values, "year", _years_of_steps(starts, deaths, model.step))
        values = values.assign_coords(year=starts)
        coords |= {"year": starts} if is_changing else {}
    else:
        values = values * model.step
    coords["sex"] = [model.sexes[sex] for sex in selection.focal_sexes]
    coords |= {} if model.stages is None else {"stage": model.stages}
    if model.inherits and "stage" not in values.dims and "population" not in rates:
        warn(
            "death_counts are not by stage, and the rates have no population. The deaths are shared among "
            "the places or stages as the model's own are, which may be far from true. Give them by stage."
        )
    values = on_call_labels(_OPTION, values, source, coords)
    axes = [_AXES.get(str(dim), dim) if dim in coords else dim for dim in values.dims]
    covered = _classes_of_groups(deaths.spans["age"], model)
    return attach_option(_OPTION, xr.Variable(axes, values.data), source), covered


def _yearly_deaths(counts: Any, rates: xr.Dataset) -> Shock:
    """The counts as deaths in a year. Ages and years are read as `adjust_hazards` reads them."""
    counts = _from_rows(counts) if isinstance(counts, pd.Series) else as_labelled(_OPTION, counts)
    counts = counts.rename({name: dim for dim, name in _OF_FOCAL.items() if name in counts.coords})
    chosen = [dim for dim in rates.coords if dim in rates.dims or dim in ("year", "sex", "country")]
    counts = with_selected_as_dims(counts, chosen)
    if counts.sizes.get("cause", 1) > 1:
        raise OptionError("death_counts vary by cause. Select one cause, or sum over them.", _OPTION)
    deaths = plain_shock(
        _OPTION, None, counts.squeeze("cause", drop=True) if "cause" in counts.dims else counts
    )
    for dim in ("age", "sex"):
        if dim not in deaths.values.dims and rates.sizes.get(dim, 1) > 1:
            raise OptionError(f"death_counts are not by {dim}. Divide them up by {dim}.", _OPTION)
    if unit_factor(counts.attrs.get("units", "")) not in (1, None) or counts.attrs.get("units") == "year-1":
        raise OptionError(
            f"death_counts have units={counts.attrs['units']!r}. Give plain numbers, with units='deaths'.",
            _OPTION,
        )
    is_total = np.array([fold(label) in ALL_AGES for label in deaths.values.age.values])
    if is_total.any():
        check = partial(_warn_of_larger_total, is_total)
        deaths = replace(deaths, values=with_check(deaths.values, check, whole=["age"]))
    return per_year(with_spans(deaths, rates))


def _from_rows(counts: pd.Series) -> xr.DataArray:
    """Ages without a row have no deaths. But a sex, year or country without any row is missing."""
    given = as_labelled(_OPTION, counts.notna(), 0)
    ages = [dim for dim in given.dims if dim == "focal_age" or model_dim(dim) == "age"]
    return as_labelled(_OPTION, counts, 0).where(given.any(ages))


def _warn_of_larger_total(is_total: np.ndarray, deaths: xr.DataArray) -> None:
    lacking = deaths.isel(age=is_total).sum("age") > 1.01 * deaths.isel(age=~is_total).sum("age")
    if lacking.any():
        warn(
            "death_counts have a total that is more than the sum of their ages, and only those are counted. "
            f"Share the rest among the ages{name_cells(lacking)}."
        )


def _years_of_steps(starts: np.ndarray, deaths: Shock, step: float) -> np.ndarray:
    """How many years of each step (rows) lie in each period of the counts (columns)."""
    years = shared_years(np.column_stack([starts, starts + step]), deaths.spans["year"])
    for start in starts[years.sum(axis=1) < step - 1e-6]:
        when = f"year={show(start)}" if step <= 1 else f"some of the {step:g} years from {show(start)} on"
        raise OptionError(f"death_counts lack {when}. Keep only their years with year=, or add 0s.", "year")
    return years


def _classes_of_groups(groups: np.ndarray, model: Model) -> np.ndarray:
    """The share of each age class in each group. One that reaches into the open class covers all of it."""
    last, classes = model.ages[-1], np.column_stack([model.ages, model.ages + model.step])
    starts, ends = np.minimum(groups[:, 0], last), np.where(groups[:, 1] > last, np.inf, groups[:, 1])
    return shared_years(classes, np.column_stack([starts, ends])) / model.step


def spread_deaths(counts: np.ndarray, covered: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Spread each age group's deaths over its ages and stages, in proportion to the `expected` deaths.

    The axes are population, time, sex, stage, and then group or age.
    """
    if counts.shape[3] == expected.shape[3]:
        by_stage: Any = 1
    else:
        by_stage = shares(expected, axis=3, otherwise=1 / expected.shape[3])
        expected = expected.sum(axis=3, keepdims=True)
    return by_stage * expected * ((counts / (expected @ covered)) @ covered.T)
