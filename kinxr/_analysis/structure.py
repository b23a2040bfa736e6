"""Living kin: section 3 of Caswell (2019)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kinxr._analysis.counts import (
    By,
    as_result,
    described,
    has_deaths,
    in_relative_stage,
    living_counts,
    narrowed,
    over_causes,
    require_kin_ages,
    total,
    who_is_counted,
)
from kinxr._analysis.dead_kin import deaths
from kinxr._analysis.validation import at_exact_ages, checked_network, without_differences
from kinxr._facts.variables import OPEN_CLASS_SUMS
from kinxr._messages.warning import warn

# Where the open class has a tail: the years past its start, and their squares, summed over living kin.


def living(
    network: xr.Dataset,
    *,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    relative_stage: str | None = None,
    by: By = None,
) -> xr.DataArray:
    """The expected number of living kin.

    `kin_age` is a slice of labels, both ends included. `weights`, such as a prevalence by age and sex, must
    cover those ages. `by` keeps any of "kin_sex", "kin_stage" and "kin_age" from being summed over.
    `relative_stage` keeps kin in the "same" stage or place as Focal, or in any "other"; it needs a network
    with `focal_stage`.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="daughter", focal_age=45)
    >>> round(network.kin.living(kin_age=slice(0, 17)).item(), 2)
    0.39
    """
    network = checked_network(network)
    counts, weights = narrowed(living_counts(network), network, kin_age, weights)
    counts = in_relative_stage(counts, relative_stage)
    number = total(counts, by, weights)
    return described(number, "living", "expected number of living kin", **who_is_counted(counts, network))


def age_moments(
    counts: xr.DataArray, ages: xr.DataArray, by: By, open_class: Sequence[xr.DataArray] = ()
) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean and SD of age, missing where there is nobody. `open_class` adds to the oldest's ages."""
    counts, ages = without_differences(counts), ages.reset_coords(drop=True)
    number = total(counts, by)
    number = number.where(number > 0)
    years = total(counts, by, ages)
    if not open_class:
        mean = years / number
        return mean, (total(counts, by, (ages - mean) ** 2) / number) ** 0.5
    beyond, beyond_squared = open_class
    mean = (years + total(beyond, by)) / number
    squares = total(counts, by, (ages - mean) ** 2) + total(beyond_squared + 2 * beyond * (ages - mean), by)
    return mean, (squares.clip(min=0) / number) ** 0.5


def _ages_of_classes(counts: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    midpoints = counts.kin_age + network.attrs["step"] / 2
    if "kind" in counts.coords and (counts.kind == "focal").any() and at_exact_ages(network):
        return midpoints.where(counts.kind != "focal", counts.kin_age)  # she is at an exact age
    return midpoints


def _open_class_sums(counts: xr.DataArray, network: xr.Dataset) -> list[xr.DataArray]:
    """Along `kin_age`, where they are 0 but for the open class."""
    is_open = np.isinf(counts.kin_age_end).reset_coords(drop=True)
    sums = [network[name] for name in OPEN_CLASS_SUMS if name in network]
    has_tail = network.kin_count.attrs.get("open_class") == "tail"
    if has_tail and len(sums) < len(OPEN_CLASS_SUMS) and is_open.any():
        warn(
            f"The network has lost {' or '.join(OPEN_CLASS_SUMS)}, so all kin in the open age class count "
            "as of its first age. Keep these variables for mean ages."
        )
        return []
    sums = [array.sel(state="living", drop=True) if "state" in array.dims else array for array in sums]
    return [array.drop_vars("state", errors="ignore").where(is_open, 0) for array in sums]


def summary(network: xr.Dataset, *, by: By = None) -> xr.Dataset:
    """`living`, their `mean_age` and `sd_age`, and `deaths` of all causes where the network has them.

    Each age class counts at its midpoint, and an early open class, such as 85+, at the ages within it.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother", focal_age=0)
    >>> round(network.kin.summary().mean_age.item(), 1)
    27.2
    """
    network = checked_network(network)
    require_kin_ages(network, "A mean age")
    counts = living_counts(network)
    mean, sd = age_moments(counts, _ages_of_classes(counts, network), by, _open_class_sums(counts, network))
    variables = {
        "living": living(network, by=by),
        "mean_age": described(mean, "mean_age", "mean age of living kin", "year"),
        "sd_age": described(sd, "sd_age", "standard deviation of the age of living kin", "year"),
    }
    if has_deaths(network):
        variables["deaths"] = over_causes(deaths(network, by=by), network)
    return as_result(variables, counts, network)


def dependency(network: xr.Dataset, *, working_age: slice = slice(16, 65), by: By = None) -> xr.Dataset:
    """Living kin who are `young`, `working` and `old`, and `dependency_ratio`: (young + old) / working.

    The default ages are those of Caswell (2019). The ratio is missing where no kin is of working age.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(focal_age=40).kin.group("all")
    >>> round(network.kin.dependency().dependency_ratio.item(), 1)
    0.8
    """
    if not isinstance(working_age, slice) or not 0 < (working_age.start or 0) <= (working_age.stop or 0):
        raise ValueError(
            f"working_age={working_age!r} must be a slice with both ends, such as slice(15, 64)."
        )
    network = checked_network(network)
    working = living(network, kin_age=working_age, by=by)
    counts = living_counts(network)
    if "counted_ages" in who_is_counted(counts, network):
        raise ValueError("dependency needs kin of all ages, but some were selected away. Keep all kin_age.")
    young = total(counts.isel(kin_age=counts.kin_age.values < working_age.start), by)
    old = total(counts.isel(kin_age=counts.kin_age.values > working_age.stop), by)
    has_ratio = (working > 0) & total(without_differences(counts), by).notnull()
    variables = {
        "young": described(young, "young", "living kin below working age"),
        "working": described(working, "working", "living kin of working age"),
        "old": described(old, "old", "living kin above working age"),
        "dependency_ratio": described(
            (young + old) / working.where(has_ratio), "ratio", "dependent kin per kin of working age"
        ),
    }
    return as_result(variables, counts, network)
