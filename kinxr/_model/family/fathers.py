"""`rates.kin.add_fathers()`: men's fertility, made from the women's and a gap in age."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._engine.vital_rates.ages_of_fathers import END_AGE, FIRST_AGE, fathers_schedule
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import FATHERS_FACTORS, LARGEST_GAP, SMALLEST_GAP, VARIABLES
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._messages.errors import RatesError, show
from kinxr._messages.warning import warn
from kinxr._model.family.option_labels import on_populations, require_both_sexes
from kinxr._rates.age_gap import estimated_gap, estimated_partners_gap, has_own_fathers
from kinxr._rates.batch import Batch
from kinxr._rates.inspection import with_check
from kinxr._rates.life_table import widths
from kinxr._rates.model import Model, breaks_in, estimated_assumptions, male_fertility
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.regrid import average, closed_bounds, overlaps, spread
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source, open_source
from kinxr._rates.spans import age_widths
from kinxr._rates.standard import as_variable, standardise


def add_fathers(
    rates: xr.Dataset, age_gap: float | xr.DataArray | str, *, stable: bool = False
) -> xr.Dataset:
    """Make men's fertility from the women's, wherever it is missing.

    The births at each age of mothers are spread over fathers of 15 to 79, with a standard deviation of 4
    years. They are then scaled so that each year has as many births to men as to women. Men's rates that are
    all 0, or a copy of the women's, count as missing. The rates need the mortality of both sexes.

    Parameters
    ----------
    age_gap : float, Series, DataArray or "estimate"
        The years by which the mean age of the men's fertility schedule exceeds the women's, from −5 to 25.
        It may vary by country or year, say. "estimate" takes 1.18 + 1.61 × the women's total fertility
        around 2010. That is typically 2 years off, and needs a year from 1990 to 2030.
    stable : bool, default False
        Whether to balance the births in the stable population of each year. By default they are balanced in
        the population that `Dataset.kin.project` draws parents from under changing rates. Either result can
        be projected in both ways.

    Returns
    -------
    Dataset
        The rates, with `fertility` by `sex`, in births per person per year. Rates with consecutive years
        also gain `stable_fathers`, or `changing_fathers` with `stable=True`. That is the factor on men's
        fertility under the other kind of rates, so keep it with them.

    See Also
    --------
    Dataset.kin.real_families : Add fathers and family sizes in one call.

    Examples
    --------
    The fertility of women and of men aged 45:

    >>> japan = kinxr.datasets.world().sel(country="JPN").kin.add_fathers(2.5)
    >>> japan.fertility.sel(year=2020, age=45).round(3).values
    array([0.   , 0.009])
    """
    rates = standardise(rates, keep_others=True)
    require_both_sexes("add_fathers", rates)
    is_consecutive = _has_consecutive_years(rates)
    stable = stable or not is_consecutive
    of_women = _with_womens_births(rates)
    source = open_source(of_women, stable=stable, scheme="midpoint")
    if source.model.given_ages[-1] <= FIRST_AGE + LARGEST_GAP:
        raise RatesError(
            f"The last age is {show(source.model.given_ages[-1])}, which leaves no room for fathers."
        )
    women, people = _womens_births_and_people(source, _fill)
    if isinstance(age_gap, str):
        gap = estimated_gap(age_gap, women, by_place=source.model.inherits)
    else:
        gap = _fitted_gap(age_gap, source.rates)
    men = xr.apply_ufunc(
        partial(_mens_births, women.age.values),
        women,
        gap,
        input_core_dims=[["age"], []],
        output_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
    )
    men = men / age_widths(women).variable
    within: list[str] = (
        ["age"] if source.model.inherits else [dim for dim in ("age", "stage") if dim in people.dims]
    )
    men = men * _balancing_factor(women, men, people, within)
    factors = {}
    if is_consecutive:
        other = replace(open_source(of_women, stable=not stable, scheme="midpoint"), call=source.call)
        factor = _balancing_factor(
            women, men, _womens_births_and_people(other, _fill_where_possible)[1], within
        )
        factors["changing_fathers" if stable else "stable_fathers"] = factor
    # Fathers that were made before are kept, and so is the record of whether their gap was estimated.
    is_estimated = (
        "age_gap" in estimated_assumptions(rates)
        if male_fertility(rates) == "made"
        else isinstance(age_gap, str)
    )
    rates = _with_mens_fertility(rates, women, men, factors)
    rates.fertility.attrs |= {"age_gap": "estimated"} if is_estimated else {}
    rates.fertility.attrs["fathers_for"] = "stable" if stable else "changing"
    # An estimated gap between partners follows the fathers.
    if "partner_age_gap" in estimated_assumptions(rates) and "stage" not in rates.fertility.dims:
        gap = estimated_partners_gap("estimate", rates.fertility)
        rates["partner_age_gap"] = gap.where(rates.partner_age_gap.isnull(), gap).assign_attrs(gap.attrs)
    return rates


def gap_and_people(
    rates: xr.Dataset, age_gap: float | xr.DataArray | str
) -> tuple[xr.DataArray, xr.DataArray]:
    """The gap between partners, and the population that the model draws parents from."""
    source = open_source(
        _with_womens_births(rates), stable=not _has_consecutive_years(rates), scheme="midpoint"
    )
    women, people = _womens_births_and_people(source, _fill)
    if isinstance(age_gap, str):
        return estimated_partners_gap(age_gap, rates.get("fertility", women)), people
    return _fitted_gap(age_gap, source.rates).drop_attrs(), people


def _has_consecutive_years(rates: xr.Dataset) -> bool:
    """Years such as 1947 and 2014 can only be projected as stable populations."""
    return "year" in rates.dims and len(breaks_in(rates.year.values)) == 0


def _balancing_factor(
    women: xr.DataArray, men: xr.DataArray, people: xr.DataArray, within: list[str]
) -> xr.DataArray:
    """The factor on men's fertility that gives every child one father, and one in its own place."""
    to_women = (people.isel(sex=0, drop=True) * women).sum(within, skipna=False)
    to_men = (people.isel(sex=1, drop=True) * men).sum(within, skipna=False)
    return (to_women / to_men).where(to_men != 0, 1)


def _with_womens_births(rates: xr.Dataset) -> xr.Dataset:
    """The rates with the women's fertility alone. The men's may have gaps, which the model would refuse."""
    if "fertility" in rates:  # the table by parity then makes no difference to the population
        rates = rates.drop_vars(["parity_fertility"], errors="ignore")
    names = [
        name for name in ("fertility", "parity_fertility") if name in rates and "sex" in rates[name].dims
    ]
    womens = {name: rates[name].variable.isel(sex=0) for name in names}
    return rates.drop_vars(FATHERS_FACTORS, errors="ignore").assign(womens)


def _womens_births_and_people(source: Source, fill: Callable[..., None]) -> tuple[xr.DataArray, xr.DataArray]:
    """On the rates' own ages and years: the women's fertility, and the people of both sexes."""
    model, rates = source.model, source.rates
    axes = {"year": model.given_years, "sex": SEXES, "stage": model.stages, "age": model.given_ages}
    sizes = {dim: len(labels) for dim, labels in axes.items() if labels is not None}
    outputs = {
        "people": Output(tuple(sizes), tuple(axes)),
        "fertility": Output(tuple(dim for dim in sizes if dim != "sex"), tuple(axes)),
    }
    job = Job(partial(fill, replace(model, tail=0)), outputs, sizes)
    coords = {dim: rates[dim].variable for dim in (*source.dims, *sizes, "year") if dim in rates.coords}
    found = xr.Dataset(run_job(source, job), coords)
    return found.fertility, found.people


def _fill(model: Model, batch: Batch, part: Part, out: Arrays) -> None:
    schedule = build_schedule(batch, model)
    given = model.given_ages
    groups = overlaps(closed_bounds(model.ages), np.append(given, given[-1] + model.step))

    def on_given_grid(values: np.ndarray) -> np.ndarray:
        if model.years is not None and model.given_years is not None:
            periods = overlaps(
                np.append(model.years, model.years[-1] + model.step), closed_bounds(model.given_years)
            )
            values = average(values[:, 1:], periods, axis=1)
        return average(values, groups, axis=-1)

    if "fertility" in batch.values:
        out["fertility"][...] = np.nan_to_num(batch.values["fertility"])
    else:
        out["fertility"][...] = on_given_grid(schedule.fertility[:, :, :1]) / model.step
    if model.years is not None and "population" in batch.values:
        by_stage = on_given_grid(schedule.stage_shares) if "stage" not in batch.dims["population"] else 1
        out["people"][...] = batch.values["population"] * by_stage
    else:
        out["people"][...] = on_given_grid(schedule.population) * np.append(np.diff(given), model.step)


def _fill_where_possible(model: Model, batch: Batch, part: Part, out: Arrays) -> None:
    """As `_fill`, for the kind of rates, stable or changing, that was not asked for.

    A population whose rates will not do for that kind is left missing. A call that uses it will say why.
    """
    try:
        _fill(model, batch, part, out)
    except RatesError:
        out["people"][...] = np.nan
        for row in range(len(batch)) if len(batch) > 1 else ():
            out_of_row = {name: array[row : row + 1] for name, array in out.items()}
            _fill_where_possible(model, batch.take(np.array([row])), part, out_of_row)


def _mens_births(ages: np.ndarray, women: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Men's births in each age group, before balancing. The gap is checked here, since it may be lazy."""
    has_rates = ~np.isnan(women).any(axis=-1)
    gaps = np.broadcast_to(gap, np.broadcast_shapes(np.shape(gap), has_rates.shape))
    _check_gaps(gaps[np.broadcast_to(has_rates, gaps.shape)])
    given = closed_bounds(ages)
    bounds = np.union1d(given, np.arange(math.ceil(given[-1])))
    births = spread(np.nan_to_num(women) * widths(ages), given, bounds, humped=True)
    has_births = births.any(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        men = np.where(has_births, fathers_schedule(births, bounds, np.asarray(gap), ages), 0)
    for value in gaps[has_rates & np.isnan(men).any(axis=-1)][:1]:
        raise ValueError(
            f"age_gap={show(value)} does not fit fathers of {FIRST_AGE} to {END_AGE - 1} on these rates."
        )
    return men


def _check_gaps(gaps: np.ndarray) -> None:
    for value in gaps[~((gaps >= SMALLEST_GAP) & (gaps <= LARGEST_GAP))][:1]:
        raise ValueError(f"age_gap is {show(value)}, but must be from {SMALLEST_GAP} to {LARGEST_GAP} years.")


def _fitted_gap(age_gap: float | xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    if not isinstance(age_gap, xr.DataArray | pd.Series):
        if isinstance(age_gap, bool) or np.ndim(age_gap) or np.asarray(age_gap).dtype.kind not in "fiu":
            raise ValueError(f"age_gap={age_gap!r} must be a number of years, a DataArray or 'estimate'.")
        _check_gaps(np.atleast_1d(age_gap))
        return xr.DataArray(float(age_gap))
    return on_populations("age_gap", as_labelled("age_gap", age_gap), rates)


def _with_mens_fertility(
    rates: xr.Dataset, women: xr.DataArray, men: xr.DataArray, factors: dict[str, xr.DataArray]
) -> xr.Dataset:
    """Put the made fertility, and its factors, into the rates wherever men have none of their own."""
    given = rates.get("fertility")
    if male_fertility(rates) != "made":  # any factors belong to men's rates that have since been replaced
        rates = rates.drop_vars(FATHERS_FACTORS, errors="ignore")
    if given is not None and "sex" in given.dims:
        women, given_men = (given.isel(sex=sex).reset_coords(drop=True) for sex in (0, 1))
        is_kept = has_own_fathers(given, by_place="birth_stage" in rates)
        if male_fertility(rates) == "made":
            is_kept = with_check(is_kept, _warn_of_kept_fathers)
        men = men.where(~is_kept, given_men)
        names = [name for name in FATHERS_FACTORS if name in factors or name in rates]
        factors = {name: xr.where(is_kept, rates.get(name, 1), factors.get(name, 1)) for name in names}
    both = xr.concat(xr.broadcast(women, men), "sex").assign_coords(sex=list(SEXES))
    both.attrs = {**VARIABLES["fertility"].attrs, "male_fertility": "made"}
    factors = {name: as_variable(name, factor) for name, factor in factors.items()}
    both = both.transpose(..., "year", "sex", "age", "stage", missing_dims="ignore")
    return rates.assign({"fertility": both, **factors})


def _warn_of_kept_fathers(is_kept: xr.DataArray) -> None:
    if is_kept.any():
        warn(
            "The men's fertility was made by add_fathers already, and is kept. For another age_gap, start "
            "from the rates without it.",
            "age_gap",
        )
