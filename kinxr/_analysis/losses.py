"""Dead kin: section 3 of Caswell, Margolis and Verdery (2023)."""

import xarray as xr

from kinxr._analysis.counts import (
    By,
    dead_counts,
    described,
    narrowed,
    over_causes,
    require_focal_ages,
    require_kin_ages,
    require_one_life,
    state_counts,
    total,
)
from kinxr._facts.errors import check_choice

_LONG_NAMES = {
    "annual": "expected deaths of kin in one step of Focal's age",
    "cumulative": "expected deaths of kin since Focal's birth",
    "ever": "expected deaths of kin ever, before Focal's birth too",
}


def deaths(
    network: xr.Dataset,
    *,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    relative_age: str | None = None,
    share: bool = False,
    by: By = None,
) -> xr.DataArray:
    """The expected deaths of kin, with `cause` where there are causes.

    They are annual, cumulative or ever, as projected. `kin_age` and `weights` go by age at death, and
    `by="kin_age"` keeps it. `relative_age` keeps kin "older" or "younger" than Focal; those in her own age
    class are neither. `share` gives each cause's share, which is 0 where there are no deaths.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother", deaths="cumulative")
    >>> round(network.kin.deaths().sel(focal_age=50).item(), 2)
    0.29
    """
    check_choice("relative_age", relative_age, ("older", "younger", None))
    counts, weights = narrowed(dead_counts(network), network, kin_age, weights)
    if relative_age is not None:
        require_kin_ages(network, "relative_age")
        _require_annual(network, "relative_age compares ages at the time of death, so it")
        gap = (counts.kin_age - counts.focal_age).reset_coords(drop=True)
        weights = (gap > 0 if relative_age == "older" else gap < 0) * (1.0 if weights is None else weights)
    dead = total(counts, by, weights)
    if not share:
        return described(dead, "deaths", _LONG_NAMES[network.attrs["deaths"]])
    if "cause" not in dead.dims:
        raise ValueError("share=True needs causes of death: give mortality a dimension 'cause'.")
    all_causes = over_causes(dead, network)
    return described(dead / all_causes.where(all_causes != 0, 1), "share", "share of the deaths of kin")


def mean_age_at_loss(network: xr.Dataset, state: str = "dead", *, by: By = None) -> xr.DataArray:
    """Focal's mean age at the deaths of kin that she has seen by the end of each age class.

    `state` is "dead" or one cause. Each loss counts at the midpoint of her age class. The result is missing
    until the first loss.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother")
    >>> round(network.kin.mean_age_at_loss().sel(focal_age=85).item())
    55
    """
    if state == "living":
        raise ValueError("state must be 'dead' or one cause.")
    dead = total(state_counts(network, state), by)
    _require_annual(network, "The mean age at a loss")
    require_one_life(network, "The mean age at a loss")
    require_focal_ages(network, 0, None, "The mean age at a loss")
    _, mean = running_losses(dead, dead.focal_age + network.attrs["step"] / 2)
    return described(mean, "mean_age_at_loss", "Focal's mean age at the deaths of kin so far", "year")


def running_losses(dead: xr.DataArray, ages: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The losses so far, and Focal's mean age at them."""
    so_far = dead.cumsum("focal_age", skipna=False)
    return so_far, (dead * ages).cumsum("focal_age", skipna=False) / so_far.where(so_far > 0)


def _require_annual(network: xr.Dataset, what: str) -> None:
    if network.attrs["deaths"] != "annual":
        raise ValueError(f"{what} needs the deaths at each of Focal's ages. Project with deaths='annual'.")
