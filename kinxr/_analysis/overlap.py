"""Lifetime overlap with kin: Caswell and de Vries (2025)."""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._analysis.approximations import SHORTCUT, chance_of_any, cumulants, trials
from kinxr._analysis.counts import (
    By,
    as_result,
    counts_and_weights,
    kin_count,
    living_counts,
    named_result,
    summed_dims,
    total,
    who_is_counted,
    with_dimension,
)
from kinxr._analysis.lifetime import lifetime
from kinxr._analysis.members import held_types, of_sex, sexed_members
from kinxr._analysis.parameters import ANALYSIS_PARAMETERS
from kinxr._analysis.rewards import central_moments, raw_moments
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import check_choice
from kinxr._messages.warning import warn
from kinxr._model.weights import checked_weights, fitted_weights

_LONG_NAMES = {"count": "mean lifetime overlap", "any": "years with any such kin, by the Poisson shortcut"}


@with_parameters(ANALYSIS_PARAMETERS)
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
    """Sum the person-years that Focal will share with living kin, from each of her ages on.

    This is the lifetime overlap of Caswell and de Vries (2025). It follows one life, so under changing
    rates the network must be projected with `cohort`. The manual's page Analyses has the method.

    Parameters
    ----------
    measure : {"count", "any"}, default "count"
        "count" sums person-years, so that a year with two sisters counts twice. "any" sums the years with at
        least one such relative. It takes that chance from `at_least_one`, which overstates it for kin who
        come in clumps, and its `weights` must be from 0 to 1.
    interval : float, default 0.9
        The probability that the prediction interval covers, between 0 and 1.
    mixture : DataArray, optional
        The shares of groups along any dimensions of the result, such as `country`. They are scaled to sum
        to 1. The result is then for a Focal drawn at random from those groups.

    Returns
    -------
    Dataset
        By `kin_type`, `focal_age` and the network's other dimensions, less those of `mixture`:

        - `overlap`, `overlap_sd`: the mean and the standard deviation, in years.
        - `overlap_skewness`: the skewness.
        - `overlap_lower`, `overlap_upper`: a prediction interval from a gamma distribution, in years.
        - `variance_within`, `variance_between`: with `mixture`, the variance within and between its groups,
          in years squared.

    See Also
    --------
    Dataset.kin.sandwich : Overlap with several kinds of kin at once.
    Dataset.kin.simulate : Simulated lives, which give the true spread.
    Dataset.kin.plot.overlap : Draw the overlap.

    Notes
    -----
    The spread is the paper's. It ignores the correlation between the numbers of kin at different ages of
    Focal, and so is too small.

    Examples
    --------
    A newborn girl can expect this many years with her mother:

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother")
    >>> round(network.kin.overlap().overlap.sel(focal_age=0).item())
    54
    """
    check_choice("measure", measure, _LONG_NAMES)
    if not 0 < interval < 1:
        raise ValueError(f"interval={interval!r} must lie between 0 and 1, as 0.9 does.")
    life = lifetime(network, retrospective, until)
    network = life.network
    counts, _ = counts_and_weights(living_counts(network), network, kin_age, None)
    attrs = who_is_counted(counts, network)

    def reward(network: xr.Dataset) -> list[xr.DataArray]:
        if measure == "any":
            p = chance_of_any(network, "living", kin_age, weights, by)
            return [p, p * (1 - p), p * (1 - p) * (1 - 2 * p)]
        counts, fitted = counts_and_weights(living_counts(network), network, kin_age, weights)
        return cumulants(counts, network, fitted, by)

    if measure == "any":
        most = life.longest
        attrs["method"] = SHORTCUT
    else:
        n = trials(counts, network, by)
        if n.isnull().any():
            warn(
                "The spread of overlap is missing for groups that are weighted, "
                "or merge ancestors with other kin."
            )
        most = n * life.longest if weights is None else xr.DataArray(np.inf)
    moments = life.sum(reward)

    split: dict[str, xr.DataArray] = {}
    if mixture is not None:
        moments, split = _mixture_moments(moments, mixture, network)
        most = most.max([dim for dim in mixture.dims if dim in most.dims])
    mean = named_result(moments[0], "overlap", _LONG_NAMES[measure], "year")
    parts = [mean, *_spread(moments, interval, most), *split.values()]
    variables = {part.name: part.assign_attrs(attrs) for part in parts}
    return xr.Dataset(variables, attrs={**network.attrs, **attrs, "measure": measure, "interval": interval})


def _spread(moments: Sequence[xr.DataArray], interval: float, most: xr.DataArray) -> list[xr.DataArray]:
    """The SD, the skewness and a gamma interval, which is cut off at the `most` that overlap can be."""
    mean, variance, third = moments
    # Where the variance is 0, rounding leaves a tiny number of either sign.
    variance = variance.where(~(variance < 1e-13 * mean**2), 0)
    lower, upper = (_gamma_quantile(mean, variance, (1 + sign * interval) / 2) for sign in (-1, 1))
    upper = upper.where(~(upper > most), most)
    skewness = third / variance.where(variance > 1e-100) ** 1.5
    sd_name = "SD of lifetime overlap, with ages taken as independent"
    return [
        named_result(variance**0.5, "overlap_sd", sd_name, "year"),
        named_result(skewness, "overlap_skewness", "skewness of lifetime overlap"),
        named_result(lower, "overlap_lower", "lower bound of the prediction interval", "year"),
        named_result(upper, "overlap_upper", "upper bound of the prediction interval", "year"),
    ]


@with_parameters(ANALYSIS_PARAMETERS)
def sandwich(
    network: xr.Dataset,
    layers: Mapping[str, slice | xr.DataArray | pd.Series | None],
    *,
    retrospective: bool = False,
    until: float | None = None,
    by: By = None,
) -> xr.Dataset:
    """Sum Focal's lifetime overlap with two or more kinds of kin at once.

    At each of her ages, this takes the geometric mean of the expected numbers of kin in the layers, as
    Caswell and de Vries (2025) do. It is not the number of years that she lives with someone in every
    layer, which may be less than half of it. Under changing rates, project the network with `cohort`.

    Parameters
    ----------
    layers : dict
        Two or more kin types or kinds. Each maps to a slice of the ages that count (in years, both ends
        included), to a DataArray or Series of weights, or to None for all ages.

    Returns
    -------
    Dataset
        The mean `overlap` in years, by `focal_age` and the network's other dimensions, without `kin_type`.

    See Also
    --------
    Dataset.kin.sandwiched : The exact share of people who have kin in every layer, at each age.
    Dataset.kin.overlap : Overlap with each type of kin.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project()
    >>> years = network.kin.sandwich({"child": slice(0, 17), "parent": slice(66, None)})
    >>> round(years.overlap.sel(focal_age=0).item(), 1)
    10.5
    """
    if not isinstance(layers, Mapping) or len(layers) < 2:
        raise ValueError(
            "A sandwich needs two or more layers, as in {'child': slice(0, 17), 'parent': slice(66, None)}."
        )
    life = lifetime(network, retrospective, until)
    network = life.network
    keeps_ages = "kin_age" not in summed_dims(kin_count(network, "kin_type"), by)
    if keeps_ages and any(isinstance(ages, slice) for ages in layers.values()):
        raise ValueError("These layers have their own ages, so by cannot keep kin_age. Leave it out.")

    def reward(network: xr.Dataset) -> list[xr.DataArray]:
        everyone = living_counts(network)
        everyone = everyone if "kin_type" in everyone.dims else with_dimension(everyone, "kin_type")
        numbers = []
        for word, ages in layers.items():
            parts = (
                everyone.isel(kin_type=position, drop=True) * of_sex(everyone, sex)
                for position, sex in _layer(network, word)
            )
            counts = reduce(operator.add, parts)
            chosen = (None, ages) if isinstance(ages, xr.DataArray | pd.Series) else (ages, None)
            counts, weights = counts_and_weights(counts, network, *chosen)
            numbers.append(
                total(counts, by, checked_weights(weights, math.inf, "those of a layer cannot be negative"))
            )
        return [reduce(operator.mul, numbers) ** (1 / len(numbers))]

    mean = named_result(
        life.sum(reward)[0], "overlap", "mean lifetime overlap with all layers at once", "year"
    )
    return as_result({"overlap": mean}, living_counts(network), network)


def _layer(network: xr.Dataset, word: str) -> list[tuple[int, str]]:
    found = sexed_members(network, word)
    held_types(word, network, found)  # refuses those that overlap
    return found


def _mixture_moments(
    moments: Sequence[xr.DataArray], mixture: xr.DataArray, network: xr.Dataset
) -> tuple[list[xr.DataArray], dict[str, xr.DataArray]]:
    """The moments for a Focal drawn from the groups, and the variance within and between them."""
    mean, variance, _ = moments
    if not isinstance(mixture, xr.DataArray) or not mixture.dims or not set(mixture.dims) <= set(mean.dims):
        raise ValueError(f"mixture must be a DataArray of shares along some of {mean.dims}.")
    shares = checked_weights(fitted_weights(mixture, mean, network), math.inf, "shares cannot be negative")
    shares = shares / shares.sum(skipna=False)

    def average(values: xr.DataArray) -> xr.DataArray:
        return (values * shares).sum(shares.dims, skipna=False)

    pooled = list(central_moments(*map(average, raw_moments(*moments))))
    split = {"variance_within": average(variance), "variance_between": average((mean - pooled[0]) ** 2)}
    return pooled, {
        name: named_result(part, name, f"{name.replace('_', ' ')} groups", "year2")
        for name, part in split.items()
    }


def _gamma_quantile(mean: xr.DataArray, variance: xr.DataArray, level: float) -> xr.DataArray:
    from scipy.special import gammaincinv

    def quantile(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.where(variance < 1e-100, mean, gammaincinv(mean**2 / variance, level) * variance / mean)

    return xr.apply_ufunc(quantile, mean, variance, dask="parallelized", output_dtypes=[float])
