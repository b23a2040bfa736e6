"""The papers' distributions of kin numbers: binomial for ancestors, and Poisson for the rest."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.counts import By, described, kin_count, narrowed, state_counts, summed_dims, total


def chance_model(counts: xr.DataArray) -> xr.DataArray:
    """ "binomial", "poisson", or "mixed" for a group that is neither."""
    if "chance_model" in counts.coords:
        return counts.chance_model.reset_coords(drop=True)
    return xr.where(counts.generation == -counts.degree, "binomial", "poisson").reset_coords(drop=True)


def trials(counts: xr.DataArray, network: xr.Dataset, by: By) -> xr.DataArray:
    """How many ancestors there are of each type: infinite for Poisson kin, and NaN for a mixed group."""
    kin_count(network, "kin_type", *["kin_sex"] * (network.attrs["sexes"] == "female male"))
    ancestors: Any = 1
    if network.attrs["sexes"] not in ("female", "male"):
        one_sex = "kin_sex" in counts.coords and (
            "kin_sex" not in summed_dims(counts, by) or counts.kin_sex.size == 1
        )
        ancestors = np.maximum(2.0 ** (counts.degree.reset_coords(drop=True) - one_sex), 1)
    model = chance_model(counts)
    return xr.where(model == "binomial", ancestors, np.inf).where(model != "mixed")


def cumulants(counts: xr.DataArray, network: xr.Dataset, weights: Any, by: By) -> list[xr.DataArray]:
    """The mean, variance and third central moment of the weighted number of kin."""
    first = total(counts, by, weights)
    second, third = (first if weights is None else total(counts, by, weights**power) for power in (2, 3))
    n = trials(counts, network, by)
    return [first, second - first**2 / n, third - 3 * first * second / n + 2 * first**3 / n**2]


def chance_of_any(counts: xr.DataArray, network: xr.Dataset, weights: Any, by: By) -> xr.DataArray:
    n = trials(counts, network, by)
    if n.isnull().any():
        raise ValueError(
            "A group that is weighted, or merges ancestors with other kin, is neither binomial nor Poisson. "
            "Combine the ungrouped types, as in 1 - (1 - network.kin.at_least_one()).prod('kin_type'), "
            "or use rates.kin.kinless for the exact chance."
        )
    mean = total(counts, by, weights)
    finite = n.where(np.isfinite(n), 1)
    binomial = 1 - (1 - (mean / finite).clip(max=1)) ** finite
    return binomial.where(np.isfinite(n), -np.expm1(-mean))


def at_least_one(
    network: xr.Dataset,
    state: str = "living",
    *,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    by: By = None,
) -> xr.DataArray:
    """The papers' chance of at least one such kin: binomial for ancestors, and Poisson for the rest.

    `state` is "living", "dead" or one cause. `weights` are chances, such as a prevalence. For living kin
    other than children and parents this is an approximation; `rates.kin.kinless` gives the exact chance.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="daughter", focal_age=50)
    >>> round(network.kin.at_least_one().item(), 2)
    0.55
    """
    if state != "living" and "death_half_life" in network.attrs:
        raise ValueError("Deaths that fade are not a count of deaths. Project without death_half_life.")
    counts, weights = narrowed(state_counts(network, state), network, kin_age, weights)
    what = "living kin" if state == "living" else "death of kin"
    return described(
        chance_of_any(counts, network, weights, by), "at_least_one", f"chance of at least one {what}"
    )
