"""Living kin: section 3 of Caswell (2019)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kinxr._analysis.counts import (
    By,
    as_result,
    counts_and_weights,
    has_deaths,
    in_relative_stage,
    living_counts,
    named_result,
    over_causes,
    require_kin_ages,
    summed_dims,
    total,
    who_is_counted,
)
from kinxr._analysis.dead_kin import deaths
from kinxr._analysis.parameters import ANALYSIS_PARAMETERS
from kinxr._analysis.validation import at_exact_ages, checked_network, without_differences
from kinxr._facts.variables import OPEN_CLASS_SUMS
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.warning import warn


@with_parameters(ANALYSIS_PARAMETERS)
def living(
    network: xr.Dataset,
    *,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    relative_stage: str | None = None,
    by: By = None,
) -> xr.DataArray:
    """Count the living kin that Focal can expect.

    This sums the network's `kin_count` over the ages, sexes and stages of living kin.

    Returns
    -------
    DataArray
        The expected number `living`, by `kin_type`, `focal_age` and the network's other dimensions, such as
        `year`. If some kin are left out, the attributes `counted_ages`, `counted_sex` and `counted_stages`
        say who is counted.

    See Also
    --------
    Dataset.kin.summary : The same numbers, with mean ages and deaths.
    Dataset.kin.group : Merge kin types before counting.
    Dataset.kin.per_person : Average the numbers over a population.

    Examples
    --------
    A woman of 45 has this many daughters under 18:

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="daughter", focal_age=45)
    >>> round(network.kin.living(kin_age=slice(0, 17)).item(), 2)
    0.39
    """
    network = checked_network(network)
    counts, weights = counts_and_weights(living_counts(network), network, kin_age, weights)
    counts = in_relative_stage(counts, relative_stage)
    number = total(counts, by, weights)
    return named_result(number, "living", "expected number of living kin", **who_is_counted(counts, network))


def age_moments(
    counts: xr.DataArray, ages: xr.DataArray, by: By, open_class: Sequence[xr.DataArray] = ()
) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean and SD of age, missing where there is nobody.

    `open_class` is the pair from `_open_class_sums`, which adds the years that kin have lived in that class.
    """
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
    """The years that living kin are past the open class's first age, and the squares of those years.

    Both are summed over kin, and are 0 at every other `kin_age`. Only an early open class has them.
    """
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


@with_parameters(ANALYSIS_PARAMETERS)
def summary(network: xr.Dataset, *, by: By = None) -> xr.Dataset:
    """Summarise each type of kin by its number, its ages and its deaths.

    Each age class counts at its midpoint. An early open class, such as 85+, counts at the ages within it.
    The network must have every age of kin, so project it without `kin_age_groups`.

    Returns
    -------
    Dataset
        By `kin_type`, `focal_age` and the network's other dimensions:

        - `living`: the expected number of living kin.
        - `mean_age`, `sd_age`: the mean and standard deviation of their ages, in years. Both are missing
          where there are no such kin.
        - `deaths`: the expected deaths from all causes, if the network has deaths.

    See Also
    --------
    Dataset.kin.living : The numbers alone, for chosen ages or with weights.
    Dataset.kin.deaths : The deaths alone, by cause.
    Dataset.kin.to_demokin : A summary with DemoKin's columns and conventions.

    Examples
    --------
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
        "mean_age": named_result(mean, "mean_age", "mean age of living kin", "year"),
        "sd_age": named_result(sd, "sd_age", "standard deviation of the age of living kin", "year"),
    }
    if has_deaths(network):
        variables["deaths"] = over_causes(deaths(network, by=by), network)
    return as_result(variables, counts, network)


@with_parameters(ANALYSIS_PARAMETERS)
def dependency(network: xr.Dataset, *, working_age: slice = slice(16, 65), by: By = None) -> xr.Dataset:
    """Count living kin below, at and above working age, and give their dependency ratio.

    Each kin type has its own ratio. For that of the whole family, call `group("all")` first.

    Parameters
    ----------
    working_age : slice, default slice(16, 65)
        The first and the last working age, in years, both included. The default is that of Caswell (2019).
    by : str or list of str, optional
        Which of "kin_sex" and "kin_stage" to keep as dimensions. By default both are summed over.

    Returns
    -------
    Dataset
        The expected numbers `young`, `working` and `old`, and `dependency_ratio`, which is
        (young + old) / working. They run over `kin_type`, `focal_age` and the network's other dimensions.
        The ratio is missing where there are no kin of working age.

    See Also
    --------
    Dataset.kin.living : Count kin of any range of ages.
    Dataset.kin.group : Merge kin types.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(focal_age=40).kin.group("all")
    >>> round(network.kin.dependency().dependency_ratio.item(), 1)
    0.8
    """
    if not isinstance(working_age, slice) or not 0 < (working_age.start or 0) <= (working_age.stop or 0):
        raise ValueError(
            f"working_age={working_age!r} must be a slice with both ends, such as slice(15, 64)."
        )
    network = checked_network(network)
    counts = living_counts(network)
    if "kin_age" not in summed_dims(counts, by):
        raise ValueError("dependency sums over the ages of kin, so by cannot keep kin_age. Leave it out.")
    if not np.isclose(working_age.start / (step := network.attrs["step"]), round(working_age.start / step)):
        raise ValueError(
            f"working_age={working_age!r} does not fit age classes of {step:g} years. Give one that does, "
            "such as slice(15, 64), or project with a step of 1."
        )
    working = living(network, kin_age=working_age, by=by)
    if "counted_ages" in who_is_counted(counts, network):
        raise ValueError("dependency needs kin of all ages, but some were selected away. Keep all kin_age.")
    young = total(counts.isel(kin_age=counts.kin_age.values < working_age.start), by)
    old = total(counts.isel(kin_age=counts.kin_age.values > working_age.stop), by)
    has_ratio = (working > 0) & total(without_differences(counts), by).notnull()
    variables = {
        "young": named_result(young, "young", "living kin below working age"),
        "working": named_result(working, "working", "living kin of working age"),
        "old": named_result(old, "old", "living kin above working age"),
        "dependency_ratio": named_result(
            (young + old) / working.where(has_ratio), "ratio", "dependent kin per kin of working age"
        ),
    }
    return as_result(variables, counts, network)
