"""`kinxr.make_rates()`: bring arrays that are each on their own grid onto one."""

import math
from collections.abc import Hashable
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._changes.age_grids import refined_amounts, refined_mortality, refining_loss
from kinxr._changes.census_shares import census_shares, for_both_sexes, on_ages, on_grid
from kinxr._facts.labels import SEXES, tidy_numbers
from kinxr._facts.variables import MORTALITY_FORMS, UNION_SHARES, VARIABLES, model_dim, variable_name
from kinxr._messages.errors import RatesError, listing, show, suggestion
from kinxr._messages.warning import warn
from kinxr._rates.labelling import age_spans
from kinxr._rates.option_dims import as_labelled
from kinxr._rates.regrid import closed_bounds
from kinxr._rates.spans import (
    cuts_through,
    on_single_years,
    periods,
    shared_years,
    spans_between,
    weighted_means,
)
from kinxr._rates.standard import standardise

Pieces = dict[str, xr.DataArray]

# Variables that may be given for the fertile ages or for women alone, and their value at the other ages.
_SCHEDULES = {"fertility": 0, "parent_age": 0, "parity_fertility": np.nan}


def make_rates(**arrays: xr.DataArray | pd.Series | float) -> xr.Dataset:
    """Combine arrays that each have their own ages and years into one Dataset of rates.

    The ages are those of mortality if the other variables' groups fit its bounds, and single years
    otherwise. Each age group keeps its total. The last group of fertility ends as its label says, or else is
    as long as the one before.

    Only the years and countries that all variables have are kept, with a warning if any are left out.
    `parity_fertility` is an exception: it removes no years, and is missing in those that it lacks.

    Parameters
    ----------
    **arrays : DataArray, Series or float
        The variables, under their names or aliases, such as `survival` (`px`), `mortality` (`mx`),
        `fertility` (`fx`) and `population`. Ages are lower bounds or groups such as "20-24". Rates are per
        person-year, unless an attribute `units` such as "per 1000" says otherwise. The manual's page Rates
        lists all the variables.

    Returns
    -------
    Dataset
        The rates on one grid, with standard names, labels and units.

    Raises
    ------
    RatesError
        If a keyword is no variable of the rates, an array has no labels, or the arrays do not fit together.

    See Also
    --------
    kinxr.read_rates : Read rates from files or DataFrames.
    Dataset.kin.project : Project kin from the rates.

    Examples
    --------
    The numbers are made up.

    >>> survival = xr.DataArray([0.99] * 80 + [0], coords={"age": range(81)})
    >>> fertility = xr.DataArray([0.1, 0.1, 0.05], coords={"age": ["20-24", "25-29", "30-34"]})
    >>> round(kinxr.make_rates(px=survival, fx=fertility).fertility.sum().item(), 9)
    1.25
    """
    pieces: Pieces = {}
    for key, array in arrays.items():
        name = variable_name(key)
        if name is None or name in pieces:
            problem = (
                "is given twice" if name else f"is not a variable of the rates.{suggestion(key, VARIABLES)}"
            )
            raise RatesError(f"{key} {problem} The variables are {', '.join(VARIABLES)}.")
        if isinstance(array, pd.Series):
            array = as_labelled(key, array)
        if not isinstance(array, xr.DataArray) and np.ndim(array) > 0:
            raise RatesError(f"{key} has no labels. Give it as xr.DataArray(values, coords={{'age': ages}}).")
        pieces[name] = standardise(xr.DataArray(array).to_dataset(name=name))[name]
        if name in _SCHEDULES:
            pieces[name] = _with_stated_end(pieces[name], xr.DataArray(array), _SCHEDULES[name])
        if name in UNION_SHARES:
            pieces[name] = census_shares(name, xr.DataArray(array))
    return combine(pieces)


def _with_stated_end(piece: xr.DataArray, given: xr.DataArray, beyond: float) -> xr.DataArray:
    """Add an age that records where the last group ends: an empty group from 45 shows that it is "30-44"."""
    dim = next((dim for dim in given.dims if model_dim(dim) == "age"), None)
    if dim is None:
        return piece
    spans = [span for _, span in age_spans(xr.Dataset(coords={"age": given[dim].values}))]
    end = spans[-1].end - (len(spans) > 1 and spans[-2].end > spans[-1].start)
    if not math.isfinite(end) or end == closed_bounds(piece.age.values)[-1]:
        return piece
    return piece.reindex(age=tidy_numbers([*piece.age.values, end]), fill_value=beyond)


def combine(pieces: Pieces) -> xr.Dataset:
    """Merge variables that have standard labels, on common sexes, years, other labels and ages."""
    shares = {name: pieces[name] for name in UNION_SHARES if name in pieces}
    if shares and any(form in pieces for form in MORTALITY_FORMS):  # fit these to the rest, which stay whole
        rates = combine({name: piece for name, piece in pieces.items() if name not in shares})
        rates = as_fine_as(list(shares.values()), rates)
        shares = {name: on_grid(for_both_sexes(share), rates) for name, share in shares.items()}
        shares = {name: share.sel(sex=rates.get("sex", SEXES[0])) for name, share in shares.items()}
        pieces = {str(name): rates[name] for name in rates.data_vars} | shares
    pieces = _common_ages(common_labels(common_years(_common_sexes(pieces))))
    for name in ("year", "sex"):  # a year that was chosen for one variable says nothing of the others
        if any(name in piece.dims for piece in pieces.values()):
            pieces = {
                k: piece if name in piece.dims else piece.drop_vars(name, errors="ignore")
                for k, piece in pieces.items()
            }
    datasets = [piece.to_dataset(name=name) for name, piece in pieces.items()]
    return xr.merge(datasets, compat="minimal", join="exact", combine_attrs="drop_conflicts")


def _common_sexes(pieces: Pieces) -> Pieces:
    sexes = {
        name: np.atleast_1d(piece.sex.values).tolist()
        for name, piece in pieces.items()
        if "sex" in piece.coords
    }
    leading = next((name for name in MORTALITY_FORMS if name in sexes), None)
    wanted = (
        sexes[leading]
        if leading
        else [sex for sex in SEXES if any(sex in its_sexes for its_sexes in sexes.values())]
    )
    pieces = dict(pieces)
    for name, its_sexes in sexes.items():
        piece = pieces[name] if "sex" in pieces[name].dims else pieces[name].expand_dims("sex")
        if its_sexes == ["female"] and "female" in wanted and name in _SCHEDULES:
            pieces[name] = piece.squeeze("sex", drop=True)
            continue
        if not set(wanted) <= set(its_sexes) or (name in MORTALITY_FORMS and its_sexes != wanted):
            raise RatesError(
                f"{name} is for {listing(its_sexes)}, but {leading or 'another variable'} is for "
                f"{listing(wanted)}: a sex is missing. Give both for the same sexes, in the same form."
            )
        if its_sexes != wanted:
            warn(f"{leading} is for {listing(wanted)} alone, so the other sex's {name} is left out.")
        pieces[name] = piece.sel(sex=wanted)
    return pieces


def common_years(pieces: Pieces) -> Pieces:
    """The variables on the years that they share. `parity_fertility` is fitted to those of the others."""
    others = _cut_to_common_years(
        {name: piece for name, piece in pieces.items() if name != "parity_fertility"}
    )
    table = pieces.get("parity_fertility")
    years = [piece.year for piece in others.values() if "year" in piece.coords]
    if table is None or "year" not in table.dims or not years:
        return pieces | others
    return pieces | others | {"parity_fertility": _parity_on_years(table, max(years, key=np.ndim))}


def _parity_on_years(table: xr.DataArray, years: xr.DataArray) -> xr.DataArray:
    """The mean of the table's years in each period. If they share none, each period takes the nearest."""
    shared = shared_years(periods(years), periods(table.year))
    labels = np.atleast_1d(years.values)
    if shared.any():
        moved = weighted_means(table, "year", shared)
    else:
        moved = table.sel(year=labels.astype(float), method="nearest")
    return moved.assign_coords(year=labels) if years.dims else moved.squeeze("year", drop=True)


def _cut_to_common_years(pieces: Pieces) -> Pieces:
    spans = {name: periods(piece.year) for name, piece in pieces.items() if "year" in piece.dims}
    if len({span.tobytes() for span in spans.values()}) < 2:
        return pieces
    every = np.concatenate(list(spans.values()))
    step = (every[:, 1] - every[:, 0]).min()
    if not np.allclose((every - every.min() + 1e-9) % step, 0, atol=1e-6):
        step = 1
    years = tidy_numbers(np.arange(every.min(), every.max() - 1e-6, step))
    inside = {
        name: (years[:, None] >= span[:, 0] - 1e-6) & (years[:, None] < span[:, 1] - 1e-6)
        for name, span in spans.items()
    }
    common = np.logical_and.reduce([within.any(axis=1) for within in inside.values()])
    cover = "; ".join(
        f"{name} covers {show(span.min())}–{show(span.max() - 1)}" for name, span in spans.items()
    )
    if not common.any():
        raise RatesError(f"The variables have no year in common: {cover}. Select years that overlap.")
    if any((within.any(axis=1) != common).any() for within in inside.values()):
        warn(
            f"Only the years in common are kept, {listing(years[common], most=4)}; "
            f"the rest are left out. {cover}."
        )
    return pieces | {
        name: pieces[name].isel(year=within[common].argmax(axis=1)).assign_coords(year=years[common])
        for name, within in inside.items()
    }


def common_labels(pieces: Pieces) -> Pieces:
    """Cut the variables to the labels that they share along other dimensions, such as country."""
    dims: set[Hashable] = {dim for piece in pieces.values() for dim in piece.indexes} - {"age", "year", "sex"}
    for dim in sorted(dims, key=str):
        indexes = [piece.indexes[dim] for piece in pieces.values() if dim in piece.indexes]
        common = reduce(lambda kept, index: kept.intersection(index, sort=False), indexes)
        left_out = reduce(pd.Index.union, indexes).difference(common)
        if len(common) == 0 or (len(left_out) and dim in ("stage", "next_stage")):
            raise RatesError(
                f"The variables differ along {dim!r}: {listing(left_out)} are not in all of them."
            )
        if len(left_out):
            warn(f"Along {dim!r}, {listing(left_out)} are not in every variable, and are left out.")
        pieces = {
            name: piece.sel({dim: common.to_numpy()}) if dim in piece.indexes else piece
            for name, piece in pieces.items()
        }
    return pieces


def _common_ages(pieces: Pieces) -> Pieces:
    by_age = {name: piece for name, piece in pieces.items() if "age" in piece.dims}
    if len({tuple(piece.age.values) for piece in by_age.values()}) < 2:
        return pieces
    forms = {name: by_age[name] for name in MORTALITY_FORMS if name in by_age}
    leading = next(iter(forms), "population" if "population" in by_age else next(iter(by_age)))
    ages = by_age[leading].age.values
    for name in [*forms, *by_age.keys() & {"transition"}]:
        if not np.array_equal(by_age[name].age, ages):
            raise RatesError(
                f"{name} and {leading} have different ages. Give them on one grid, or leave one out."
            )

    others = {name: piece for name, piece in by_age.items() if name not in (*forms, "transition")}
    bounds = np.concatenate([_bounds(name, piece.age.values) for name, piece in others.items()])
    if "transition" not in pieces and not np.isin(bounds[bounds < ages[-1]], ages).all():
        step = min(1, *(np.diff(piece.age).min() for piece in by_age.values() if piece.sizes["age"] > 1))
        return on_finer_ages(pieces, step, given=ages)
    return pieces | {name: _on_ages(name, piece, ages) for name, piece in others.items()}


def on_finer_ages(pieces: Pieces, step: float, given: np.ndarray) -> Pieces:
    """The variables on ages that are `step` apart, up to the last of mortality's `given` ages."""
    ages = tidy_numbers(np.arange(math.floor(given[-1] / step + 1e-6) + 1) * step)
    forms = {name: piece for name, piece in pieces.items() if name in MORTALITY_FORMS and "age" in piece.dims}
    others = {
        name: _on_ages(name, piece, ages) if "age" in piece.dims else piece
        for name, piece in pieces.items()
        if name not in (*forms, "death_timing", "refining_loss")
    }
    if forms and not np.array_equal(ages, given):
        forms = refined_mortality(forms, ages)
        people = pieces.get("population")
        if people is not None and "age" in people.dims and np.array_equal(people.age, given):
            forms["refining_loss"] = refining_loss(forms, people)
    return forms | others


def on_single_ages(rates: xr.Dataset) -> xr.Dataset:
    known = [str(name) for name in rates.data_vars if name in VARIABLES]
    refined = on_finer_ages({name: rates[name] for name in known}, step=1, given=rates.age.values)
    # Whether another variable is a rate or a count is not known, so it stays on its own ages.
    others = rates.drop_vars(known).rename(age="given_age")
    if not any("given_age" in variable.dims for variable in others.data_vars.values()):
        others = others.drop_dims("given_age")
    return others.assign(refined)


def can_be_refined(rates: xr.Dataset) -> bool:
    """Whether the rates can be put on single ages and years. A transition over several years cannot."""
    return "transition" not in rates or bool(np.diff(rates.age).max() <= 1)


def as_fine_as(shares: list[xr.DataArray], rates: xr.Dataset) -> xr.Dataset:
    """Refine the rates as far as these shares in a union need it.

    That is to single years to interpolate between censuses, and to single ages if the groups do not fit.
    """
    if "age" not in rates.dims or not can_be_refined(rates):
        return rates
    censuses = [own.year.values for own in shares if own.sizes.get("year", 1) > 1]
    if "year" in rates.dims and not all(np.array_equal(years, rates.year) for years in censuses):
        rates = on_single_years(rates) if np.diff(periods(rates.year)).max() > 1 else rates
    starts = np.concatenate([[], *(own.age.values for own in shares if "age" in own.dims)])
    return on_single_ages(rates) if cuts_through(starts, spans_between(rates.age.values)) else rates


def _bounds(name: str, ages: np.ndarray) -> np.ndarray:
    return ages if name == "population" else closed_bounds(ages)


def _on_ages(name: str, piece: xr.DataArray, ages: np.ndarray) -> xr.DataArray:
    if np.array_equal(piece.age.values, ages):
        return piece
    if name in UNION_SHARES:
        return on_ages(piece, ages)
    if name != "parity_fertility":
        return refined_amounts(name, piece, ages)
    # A smooth curve for each parity would change the ratios between them, which are what counts.
    shared = shared_years(spans_between(closed_bounds(ages)), spans_between(closed_bounds(piece.age.values)))
    return weighted_means(piece, "age", shared).assign_coords(age=ages)
