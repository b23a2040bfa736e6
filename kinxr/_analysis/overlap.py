"""Lifetime overlap with kin: Caswell and de Vries (2025)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.chance import chance_of_any, cumulants, trials
from kinxr._analysis.counts import (
    By,
    described,
    fitted_weights,
    kin_count,
    living_counts,
    members,
    narrowed,
    require_focal_ages,
    require_one_life,
    restored,
    total,
)
from kinxr._analysis.rewards import central_moments, raw_moments, remaining_moments
from kinxr._facts.errors import check_choice, warn


def overlap(
    network: xr.Dataset,
    measure: str = "count",
    *,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    by: By = None,
    retrospective: bool = False,
    until: float | None = None,
    interval: float = 0.9,
    mixture: xr.DataArray | None = None,
) -> xr.Dataset:
    """The person-years that Focal will share with living kin, from each of her ages on.

    Returns the mean `overlap`, `overlap_sd`, `overlap_skewness`, and a gamma prediction interval from
    `overlap_lower` to `overlap_upper`. The spread is the paper's: it ignores the correlation between kin
    numbers at different ages, and so is too small. `rates.kin.simulate` gives the true spread.

    - `measure`: "count" for person-years, or "any" for years with at least one such kin.
    - `kin_age`, `weights`, `by`: as in `living`.
    - `retrospective`: the overlap from birth up to each exact age, for a Focal who reaches it.
    - `until`: stop at this exact age of Focal.
    - `mixture`: the shares of groups, along any dimensions such as country. The result is then for a Focal
      drawn from them, and adds `variance_within` and `variance_between`.

    Under changing rates, project with `cohort=`.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother")
    >>> round(network.kin.overlap().overlap.sel(focal_age=0).item())
    54
    """
    check_choice("measure", measure, ("count", "any"))
    if not 0 < interval < 1:
        raise ValueError(f"interval={interval!r} must lie between 0 and 1, as 0.9 does.")
    counts, weights = narrowed(living_counts(network), network, kin_age, weights)
    if measure == "any":
        p = chance_of_any(counts, network, weights, by)
        reward = [p, p * (1 - p), p * (1 - p) * (1 - 2 * p)]
    else:
        reward = cumulants(counts, network, weights, by)
        if trials(counts, network, by).isnull().any():
            warn(
                "The spread of overlap is missing for groups that are weighted, "
                "or merge ancestors with other kin."
            )
    moments = _lifetime(network, reward, retrospective, until)

    split: dict[str, xr.DataArray] = {}
    if mixture is not None:
        moments, split = _mixed(moments, mixture)
    mean, variance, third = moments
    # Rounding leaves dust where the variance is 0.
    variance = variance.where(~(variance < 1e-13 * mean**2), 0)
    spread = variance.where(variance > 1e-100)
    variables = {
        "overlap": (mean, "mean lifetime overlap", "year"),
        "overlap_sd": (variance**0.5, "SD of lifetime overlap, with ages taken as independent", "year"),
        "overlap_skewness": (third / spread**1.5, "skewness of lifetime overlap", "1"),
        "overlap_lower": (
            _gamma_quantile(mean, variance, (1 - interval) / 2),
            "lower bound of the prediction interval",
            "year",
        ),
        "overlap_upper": (
            _gamma_quantile(mean, variance, (1 + interval) / 2),
            "upper bound of the prediction interval",
            "year",
        ),
        **{name: (part, name.replace("_", " ") + " groups", "year2") for name, part in split.items()},
    }
    result = {name: described(values, name, *text) for name, (values, *text) in variables.items()}
    return xr.Dataset(result, attrs={**network.attrs, "measure": measure, "interval": interval})


def sandwich(
    network: xr.Dataset,
    layers: Mapping[str, slice | xr.DataArray | None],
    *,
    retrospective: bool = False,
    until: float | None = None,
    by: By = None,
) -> xr.Dataset:
    """The mean lifetime `overlap` with two or more kinds of kin at once: their geometric mean at each age.

    Each layer maps a type or kind to a slice of its ages, to weights, or to None for all its ages. The
    other options are those of `overlap`.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project()
    >>> years = network.kin.sandwich({"child": slice(0, 17), "parent": slice(66, None)})
    >>> round(years.overlap.sel(focal_age=0).item(), 1)
    10.5
    """
    if not isinstance(layers, Mapping) or len(layers) < 2:
        raise ValueError(
            "A sandwich needs two or more layers, as in {'child': slice(0, 17), 'parent': slice(66, None)}."
        )
    kin_count(network, "kin_type")
    everyone = living_counts(network)
    everyone = everyone if "kin_type" in everyone.dims else restored(everyone, "kin_type")
    numbers = []
    for word, ages in layers.items():
        counts = everyone.isel(kin_type=members(network, word)).sum("kin_type", skipna=False)
        chosen = (None, ages) if isinstance(ages, xr.DataArray) else (ages, None)
        counts, weights = narrowed(counts, network, *chosen)
        numbers.append(total(counts, by, weights))
    (mean,) = _lifetime(network, [math.prod(numbers) ** (1 / len(numbers))], retrospective, until)
    variables = {
        "overlap": described(mean, "overlap", "mean lifetime overlap with all layers at once", "year")
    }
    return xr.Dataset(variables, attrs=network.attrs)


def _lifetime(
    network: xr.Dataset, reward: Sequence[Any], retrospective: bool, until: float | None
) -> list[xr.DataArray]:
    """The mean, and the central moments if the reward has them, of the reward summed over Focal's life."""
    step, last_age = network.attrs["step"], network.attrs["last_age"]
    require_one_life(network, "Overlap")
    if until is not None and not (0 < until <= last_age and math.isclose(until / step, round(until / step))):
        raise ValueError(f"until={until!r} must be one of Focal's ages, from {step:g} to {last_age:g}.")
    last_needed = last_age if until is None else until - step
    require_focal_ages(
        network, 0 if retrospective else None, None if retrospective else last_needed, "Overlap"
    )
    counted = (network.focal_age < last_needed + step / 2).reset_coords(drop=True)
    reward = [moment.where(counted, 0) * step ** (power + 1) for power, moment in enumerate(reward)]
    if retrospective:  # ages are independent, so their central moments add
        return [
            moment.shift(focal_age=1, fill_value=0).cumsum("focal_age", skipna=False) for moment in reward
        ]

    _require_whole_lives(network, last_needed)
    if "focal_survival" not in network:
        raise ValueError("The network has lost focal_survival, which overlap needs. Keep all its variables.")
    # Where the network stops short of the open age, its last age must not follow itself.
    survival = network.focal_survival.where(counted, 0)
    arrays = [survival, *(raw_moments(*reward) if len(reward) == 3 else reward)]
    arrays = [
        array.pad(focal_age=(0, int(until is not None)), constant_values=0)
        for array in (a.drop_vars("focal_age") for a in arrays)
    ]
    moments = xr.apply_ufunc(
        remaining_moments,
        *(array.chunk(focal_age=-1) if array.chunks else array for array in arrays),
        input_core_dims=[["focal_age"]] * len(arrays),
        output_core_dims=[["focal_age", "moment"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"moment": len(reward)}},
    )
    moments = moments.isel(focal_age=slice(network.sizes["focal_age"])).assign_coords(
        focal_age=network.focal_age.variable
    )
    raw = [moments.isel(moment=power).transpose(*reward[0].dims, ...) for power in range(len(reward))]
    return list(central_moments(*raw)) if len(raw) == 3 else raw


def _require_whole_lives(network: xr.Dataset, last_needed: float) -> None:
    if "cohort" not in network.coords:
        return
    youngest, last_year = float(network.cohort.max()), network.attrs["last_year"]
    if youngest + last_needed > last_year + 1e-6:
        raise ValueError(
            f"The cohort of {youngest:g} lives past {last_year:g}, where the rates end. Pass "
            f"until={last_year - youngest + network.attrs['step']:g} or less, keep cohort up to "
            f"{last_year - last_needed:g}, or extend the rates, as with rates.reindex(year=..., "
            "method='ffill')."
        )


def _mixed(
    moments: Sequence[xr.DataArray], mixture: xr.DataArray
) -> tuple[list[xr.DataArray], dict[str, xr.DataArray]]:
    mean, variance, _ = moments
    if not isinstance(mixture, xr.DataArray) or not mixture.dims or not set(mixture.dims) <= set(mean.dims):
        raise ValueError(f"mixture must be a DataArray of shares along some of {mean.dims}.")
    shares = fitted_weights(mixture, mean)
    shares = shares / shares.sum()

    def average(values: xr.DataArray) -> xr.DataArray:
        return (values * shares).sum(shares.dims, skipna=False)

    pooled = list(central_moments(*map(average, raw_moments(*moments))))
    split = {"variance_within": average(variance), "variance_between": average((mean - pooled[0]) ** 2)}
    return pooled, split


def _gamma_quantile(mean: xr.DataArray, variance: xr.DataArray, level: float) -> xr.DataArray:
    from scipy.special import gammaincinv

    def quantile(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(variance < 1e-100, mean, gammaincinv(mean**2 / variance, level) * variance / mean)

    return xr.apply_ufunc(quantile, mean, variance, dask="parallelized", output_dtypes=[float])
