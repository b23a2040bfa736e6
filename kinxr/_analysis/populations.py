"""From one Focal to the average person of a population."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._analysis.counts import by_focal_age
from kinxr._analysis.validation import at_exact_ages, is_network, refuse_repeats
from kinxr._facts.age_ranges import counted_ages
from kinxr._messages.errors import OptionError, listing, show
from kinxr._messages.warning import warn
from kinxr._rates.inspection import name_cells, with_check
from kinxr._rates.open_class import closes_early

Result = TypeVar("Result", xr.DataArray, xr.Dataset)

_YEARS_INTO_OPEN_CLASS = 5  # roughly how far its average member is past its first age

# Ratios, whose plain mean would give a Focal with hardly any kin as much say as one with many.
_RATIOS = {
    "mean_age": "Pass the whole summary(), whose ages are then weighted by its living kin.",
    "sd_age": "Pass the whole summary(), whose ages are then weighted by its living kin.",
    "dependency_ratio": "Pass the whole dependency(), whose ratio is then that of its averages.",
    "share": "Average deaths() by cause, and divide by their sum.",
    "mean_age_at_loss": "Average the deaths, and the deaths times the age, and divide.",
}


def population_average(
    network: xr.Dataset,
    of: Result,
    over: str | Iterable[str] | None,
    regions: Mapping[str, Iterable[Any]] | xr.DataArray | None,
) -> Result:
    """Average a result over people. This uses only the network's attributes and its variables of Focal."""
    weights = _population_weights(network, of)
    dims: list[Hashable] = [over] if isinstance(over, str) else list(over or ())
    if regions is not None:
        along, groups = _regions(regions, weights, dims)
        dims.append(along)
    for dim in dims:
        if dim not in weights.dims:
            raise ValueError(
                f"Cannot average over {dim!r}: the populations run along {listing(weights.dims)}."
            )
        if (
            dim not in ("focal_sex", "focal_stage")
            and network.focal_population.attrs.get("basis") != "population"
        ):
            raise ValueError(f"Averaging over {dim!r} needs each one's size. Add population to the rates.")
    if "focal_age" in of.dims:
        dims.append("focal_age")
        of = _with_averaged_ages(_with_open_class_checked(of, weights, network), network)
    dims = list(dict.fromkeys(dims))
    if regions is None:
        return _average(of, weights, dims)
    parts = [
        _average(of.sel({along: countries}), weights.sel({along: countries}), dims)
        for countries in groups.values()
    ]
    return xr.concat(parts, "region", coords="minimal", compat="override").assign_coords(region=list(groups))


def focal_age_classes(of: xr.DataArray | xr.Dataset, network: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The starts and the ends of the classes of Focal's age that a result has."""
    starts = np.atleast_1d(of.focal_age.values)
    return starts, np.where(starts == network.attrs["last_age"], np.inf, starts + network.attrs["step"])


def _with_averaged_ages(of: Result, network: xr.Dataset) -> Result:
    attrs = {"averaged_focal_ages": counted_ages(*focal_age_classes(of, network), network.attrs["step"])}
    if isinstance(of, xr.Dataset):
        return of.assign({name: array.assign_attrs(attrs) for name, array in of.data_vars.items()})
    return of.assign_attrs(attrs)


def refuse_cohorts(data: xr.DataArray | xr.Dataset) -> None:
    if "cohort" in data.coords or data.attrs.get("time_axis") == "cohort":
        raise OptionError(
            "A population is alive in one year. Project with year= in place of cohort=.", "year", "cohort"
        )


def _population_weights(network: xr.Dataset, of: Result) -> xr.DataArray:
    """The population behind each cell of the result."""
    refuse_cohorts(network)
    if "focal_population" not in network or "focal_age" not in getattr(of, "coords", ()):
        raise ValueError(
            "per_person needs the network's focal_population, and a result that still has focal_age."
        )
    if "focal_age" in of.dims and is_network(network):
        network = by_focal_age(network, 0, network.attrs["last_age"], "The average person")
    people = network.focal_population
    if "focal_stage" in network.coords:  # so that the two are selected alike
        people = people.assign_coords(can_be=network.focal_survival.notnull().variable)
    for dim in of.dims:
        if dim in people.coords and dim not in people.dims:
            raise ValueError(
                f"The result runs along {dim!r}, but the network has only one. Use the whole network."
            )
    for dim in (dim for dim in people.dims if dim in people.indexes and dim in of.coords):
        refuse_repeats(network, str(dim))
        labels = pd.Index(np.atleast_1d(of[dim].values))
        if labels.has_duplicates or not labels.isin(people[dim].values).all():
            raise ValueError(
                f"Along {dim!r}, the result must have the network's own labels (or the rates'), none twice."
            )
        people = people.sel({dim: of[dim].values})
    if lost := [dim for dim in people.dims if dim not in of.dims]:
        raise ValueError(f"The result has lost {listing(lost)}. Average first, and reduce after.")
    can_be = people.coords.get("can_be", xr.DataArray(True)).reset_coords(drop=True)
    people = people.reset_coords(drop=True)
    if "focal_age" in of.dims and not is_by_class(of) and at_exact_ages(network):
        return _at_exact_ages(people, network.attrs["step"], can_be)
    return people


def is_by_class(of: Result) -> bool:
    """Results of bereavement stand for whole age classes, whatever the scheme."""
    return any(
        part.attrs.get("focal_ages") == "classes" for part in (of, *getattr(of, "data_vars", {}).values())
    )


def _with_open_class_checked(of: Result, people: xr.DataArray, network: xr.Dataset) -> Result:
    """Warn if the result changes fast enough at an early open class, such as 85+, to bias its average.

    A result is known only at the first age of that class, but is weighted by all the people in it.
    """
    last, step = network.attrs["last_age"], network.attrs["step"]
    if not closes_early(last) or is_by_class(of) or last not in of.focal_age.values:
        return of
    if isinstance(of, xr.Dataset):
        name = next(iter(of.data_vars))
        return of.assign({name: _with_open_class_checked(of[name], people, network)})
    before = of.reindex(focal_age=[last - step], fill_value=np.inf).squeeze("focal_age", drop=True)
    rise = abs(of.sel(focal_age=last, drop=True) - before) / step
    missed = rise * _YEARS_INTO_OPEN_CLASS * people.sel(focal_age=last, drop=True)
    matters = missed > (0.1 * abs(of * people) + 0.001 * people).sum("focal_age")
    # This changes no value, but ties the check to the result, so that a lazy one warns when computed.
    return of.where(with_check(matters.reset_coords(drop=True), partial(_warn_of_open_class, last)) | True)


def _warn_of_open_class(last: float, matters: xr.DataArray) -> None:
    if matters.any():
        warn(
            f"All people of {last:g}+ count as aged {last:g}, which may put this average over a tenth off. "
            f"It matters{name_cells(matters) or ' here'}. Give rates that run to older ages."
        )


def _at_exact_ages(people: xr.DataArray, step: float, can_be: xr.DataArray) -> xr.DataArray:
    """Weights by the trapezoid rule: half of each age class moves to its end, if the result has that age.

    `can_be` says at which exact ages Focal can be in a stage. If that is only one end of a class, all of the
    class counts there.
    """
    rising = people.sortby("focal_age")
    has_end = xr.DataArray(np.append(np.isclose(np.diff(rising.focal_age), step), False), dims="focal_age")
    at_start = 1 * can_be.broadcast_like(people.focal_age).sortby("focal_age")
    at_end = at_start.shift(focal_age=-1, fill_value=0) * has_end
    moved = rising * at_end / np.maximum(at_start + at_end, 1)
    return (rising - moved + moved.shift(focal_age=1, fill_value=0)).sel(focal_age=people.focal_age.values)


def _regions(
    regions: Any, weights: xr.DataArray, over: list[Hashable]
) -> tuple[Hashable, dict[Any, list[Any]]]:
    """The dimension of the countries, and those of each region."""
    if isinstance(regions, xr.DataArray):
        if regions.ndim != 1:
            raise ValueError(f"regions must run along the countries alone, not {listing(regions.dims)}.")
        (dim,) = regions.dims
        named = regions.to_series().dropna()
        named = named[named.index.isin(weights[dim].values)] if dim in weights.dims else named
        groups = {name: list(part.index) for name, part in named.groupby(named)}
    else:
        dim = "country" if "country" in weights.dims or not over else over[0]
        groups = {
            name: [countries] if np.isscalar(countries) else list(countries)
            for name, countries in regions.items()
        }
    if not groups or not all(groups.values()):
        raise ValueError(f"Each of the regions needs at least one {dim} of the result.")
    for name, countries in groups.items():
        labels = pd.Index(countries)
        if labels.has_duplicates:
            raise ValueError(
                f"The region {name!r} has {show(labels[labels.duplicated()][0])} twice. Keep one."
            )
        if dim in weights.dims and len(lacking := labels.difference(weights[dim].values)):
            raise ValueError(f"regions name {listing(lacking)}, which the result lacks along {dim!r}.")
    return dim, groups


def _average(of: Result, weights: xr.DataArray, dims: list[Hashable]) -> Result:
    if isinstance(of, xr.DataArray):
        if of.name in _RATIOS:
            message = f"{of.name} is a ratio, and the mean of ratios misleads. {_RATIOS[str(of.name)]}"
            if of.name in ("mean_age", "sd_age"):  # a mean of these is nobody's age
                raise ValueError(message)
            warn(message)
        mean = _mean(of, weights, dims).rename(of.name)
        mean.attrs = of.attrs
        return mean
    pooled = _pooled_ages(of, weights, dims) if {"living", "mean_age"} <= set(of) else {}
    if {"young", "working", "old", "dependency_ratio"} <= set(of):
        dependent, working = (_mean(kin, weights, dims) for kin in (of.young + of.old, of.working))
        pooled["dependency_ratio"] = dependent / working.where(working > 0)
    averages = {}
    for name, array in of.data_vars.items():
        averages[name] = pooled[name] if name in pooled else _average(array, weights, dims)
        averages[name].attrs = array.attrs
    return xr.Dataset(averages, attrs=of.attrs)


def _pooled_ages(
    summary: xr.Dataset, weights: xr.DataArray, dims: list[Hashable]
) -> dict[Hashable, xr.DataArray]:
    kin = _mean(summary.living, weights, dims)

    def per_kin(values: xr.DataArray) -> xr.DataArray:
        return _mean((summary.living * values).where(summary.living != 0, 0), weights, dims) / kin.where(
            kin > 0
        )

    pooled: dict[Hashable, xr.DataArray] = {"mean_age": per_kin(summary.mean_age)}
    if "sd_age" in summary:
        pooled["sd_age"] = per_kin(summary.sd_age**2 + (summary.mean_age - pooled["mean_age"]) ** 2) ** 0.5
    return pooled


def _mean(values: xr.DataArray, weights: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    """The weighted mean. Cells without people, as at sea, are skipped; any other missing value spreads."""
    people = weights.variable.fillna(0)
    everyone = people.sum(dims)
    return (values.where(people > 0, 0) * people).sum(dims, skipna=False) / everyone.where(everyone > 0)
