"""Living kin: section 3 of Caswell (2019)."""

import xarray as xr

from kinxr._analysis.counts import (
    By,
    described,
    has_deaths,
    living_counts,
    narrowed,
    over_causes,
    require_kin_ages,
    total,
)
from kinxr._analysis.losses import deaths


def living(
    network: xr.Dataset, *, kin_age: slice | None = None, weights: xr.DataArray | None = None, by: By = None
) -> xr.DataArray:
    """The expected number of living kin.

    `kin_age` is a slice of labels, both ends included. `weights`, such as a prevalence by age and sex, must
    cover those ages. `by` keeps any of "kin_sex", "kin_stage" and "kin_age" from being summed over.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="daughter", focal_age=45)
    >>> round(network.kin.living(kin_age=slice(0, 17)).item(), 2)
    0.39
    """
    counts, weights = narrowed(living_counts(network), network, kin_age, weights)
    return described(total(counts, by, weights), "living", "expected number of living kin")


def age_moments(counts: xr.DataArray, ages: xr.DataArray, by: By) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean and SD of age, missing where there is nobody."""
    ages = ages.reset_coords(drop=True)
    number = total(counts, by)
    number = number.where(number > 0)
    mean = total(counts, by, ages) / number
    return mean, (total(counts, by, (ages - mean) ** 2) / number) ** 0.5


def summary(network: xr.Dataset, *, by: By = None) -> xr.Dataset:
    """`living`, their `mean_age` and `sd_age`, and `deaths` of all causes where the network has them.

    Each age class counts at its midpoint.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother", focal_age=0)
    >>> round(network.kin.summary().mean_age.item(), 1)
    27.2
    """
    require_kin_ages(network, "A mean age")
    counts = living_counts(network)
    mean, sd = age_moments(counts, counts.kin_age + network.attrs["step"] / 2, by)
    variables = {
        "living": living(network, by=by),
        "mean_age": described(mean, "mean_age", "mean age of living kin", "year"),
        "sd_age": described(sd, "sd_age", "standard deviation of the age of living kin", "year"),
    }
    if has_deaths(network):
        variables["deaths"] = over_causes(deaths(network, by=by), network)
    return xr.Dataset(variables, attrs=network.attrs)


def dependency(network: xr.Dataset, *, working_age: slice = slice(16, 65), by: By = None) -> xr.Dataset:
    """Living kin who are `young`, `working` and `old`, and `dependency_ratio`: (young + old) / working.

    The default ages are those of Caswell (2019). The ratio is missing where no kin is of working age.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(focal_age=40).kin.group("all")
    >>> round(network.kin.dependency().dependency_ratio.item(), 1)
    0.7
    """
    if not isinstance(working_age, slice) or not 0 < (working_age.start or 0) <= (working_age.stop or 0):
        raise ValueError(
            f"working_age={working_age!r} must be a slice with both ends, such as slice(15, 64)."
        )
    working = living(network, kin_age=working_age, by=by)
    counts = living_counts(network)
    young = total(counts.isel(kin_age=counts.kin_age.values < working_age.start), by)
    old = total(counts.isel(kin_age=counts.kin_age.values > working_age.stop), by)
    variables = {
        "young": described(young, "young", "living kin below working age"),
        "working": described(working, "working", "living kin of working age"),
        "old": described(old, "old", "living kin above working age"),
        "dependency_ratio": described(
            (young + old) / working.where(working > 0), "ratio", "dependent kin per kin of working age"
        ),
    }
    return xr.Dataset(variables, attrs=network.attrs)
