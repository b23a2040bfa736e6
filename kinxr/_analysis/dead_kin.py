"""Dead kin: section 3 of Caswell, Margolis and Verdery (2023)."""

import numpy as np
import xarray as xr

from kinxr._analysis.counts import (
    By,
    Causes,
    by_focal_age,
    counts_and_weights,
    dead_counts,
    in_relative_stage,
    is_state,
    kin_count,
    living_counts,
    named_result,
    over_causes,
    require_all_causes,
    require_kin_ages,
    require_one_life,
    select_causes,
    state_counts,
    total,
    who_is_counted,
)
from kinxr._analysis.parameters import ANALYSIS_PARAMETERS
from kinxr._analysis.validation import Needs, at_exact_ages, checked_network, option, require_labels
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError, check_choice

_LONG_NAMES = {
    "annual": "expected deaths of kin in one step of Focal's age",
    "cumulative": "expected deaths of kin since Focal's birth",
    "ever": "expected deaths of kin ever, before Focal's birth too",
}


@with_parameters(ANALYSIS_PARAMETERS)
def deaths(
    network: xr.Dataset,
    *,
    cause: Causes | None = None,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    relative_age: str | None = None,
    relative_stage: str | None = None,
    share: bool = False,
    by: By = None,
) -> xr.DataArray:
    """Count the deaths of kin that Focal can expect.

    The option `deaths` of `project` decides which deaths these are: those in one step of Focal's age
    ("annual"), those since her birth ("cumulative"), or those before her birth as well ("ever").
    Here `kin_age`, `weights` and `by` refer to the age at which a relative died.

    Parameters
    ----------
    cause : str or list of str, optional
        One cause of death, or a list of causes to add up. By default each cause is given separately.
    relative_age : {"older", "younger"}, optional
        Count only kin who were older, or younger, than Focal when they died. Under the "caswell" scheme,
        those in her own age class are neither. This needs annual deaths, and no `kin_age_groups`.
    relative_stage : {"same", "other"}, optional
        Count only kin who died in the stage or place that Focal is in now, or in any other. The network
        must have been projected with `focal_stage`.
    share : bool, default False
        Give each cause's share of the deaths from all causes. It is 0 where there are no deaths.

    Returns
    -------
    DataArray
        The expected number `deaths`, or the `share` from 0 to 1, by `kin_type`, `focal_age` and the
        network's other dimensions. It has a dimension `cause` if the network has causes and none was chosen.

    See Also
    --------
    Dataset.kin.mean_age_at_loss : Focal's mean age at these deaths.
    Dataset.kin.at_least_one : The chance of at least one such death.
    Dataset.kin.bereavement : How many people in a population lose kin.

    Examples
    --------
    By age 50, this share of women have lost their mother:

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother", deaths="cumulative")
    >>> round(network.kin.deaths().sel(focal_age=50).item(), 2)
    0.29
    """
    check_choice("relative_age", relative_age, ("older", "younger", None))
    network = checked_network(network, Needs.NO_DIFFERENCE if share else Needs.LABELS)
    counts, weights = counts_and_weights(dead_counts(network), network, kin_age, weights)
    counts = in_relative_stage(counts, relative_stage)
    if relative_age is not None:
        side = _share_on_one_side(network, relative_age).sel(kin_age=counts.kin_age.values)
        weights = side if weights is None else side * weights
    dead = total(counts, by, weights)
    if cause is None:
        require_all_causes(network)
    chosen = dead if cause is None else select_causes(dead, cause)
    counted = who_is_counted(counts, network)
    if not share:
        return named_result(chosen, "deaths", _LONG_NAMES[option(network, "deaths")], **counted)
    if "cause" not in dead.dims:
        raise ValueError("share=True needs causes of death: give mortality a dimension 'cause'.")
    all_causes = over_causes(dead, network)
    shares = chosen / all_causes.where(all_causes != 0, 1)
    return named_result(shares, "share", "share of the deaths of kin", **counted)


def _share_on_one_side(network: xr.Dataset, side: str) -> xr.DataArray:
    """Of the kin who die at each age, the share who are "older" or "younger" than Focal."""
    require_kin_ages(network, "relative_age")
    require_labels(network, "focal_age")
    _require_annual(network, "relative_age compares ages at the time of death, so it")
    ages = kin_count(network, "kin_age").kin_age.reset_coords(drop=True)
    steps_older = ((ages - network.focal_age.reset_coords(drop=True)) / network.attrs["step"]).round()
    in_other_class = 1.0 * (steps_older > 0 if side == "older" else steps_older < 0)
    if not at_exact_ages(network):
        return in_other_class
    older = _older_of_her_age(network, steps_older)
    return in_other_class + (steps_older == 0) * (older if side == "older" else 1 - older)


def _older_of_her_age(network: xr.Dataset, steps_older: xr.DataArray) -> xr.DataArray:
    """Of the kin who die in a step at the age that Focal has in it, the share who are older than she is.

    She starts the step at an exact age. Kin in the class that starts there are older, and those in the class
    before are younger. Each spends half of the step at her age, so their numbers divide its deaths.
    """
    if "living" not in np.atleast_1d(network.state):
        raise ValueError("relative_age needs the living too. Keep all of state when selecting.")
    living = living_counts(network).reset_coords(drop=True)
    has_older, has_younger = ((steps_older == steps).any("kin_age") for steps in (0, -1))
    if (has_older & ~has_younger & (network.focal_age > 0)).any():
        raise OptionError(
            "relative_age needs ages of kin that were selected away. Use kin_age= in its place.", "kin_age"
        )
    summed = [dim for dim in ("kin_age", "kin_stage") if dim in living.dims]
    older, younger = (living.where(steps_older == steps, 0).sum(summed, skipna=False) for steps in (0, -1))
    # At her birth the younger kin are not yet born. Take them to be as many as the older, except for
    # older siblings, of whom none is younger.
    born_later = older
    if "demokin_code" in network.coords:
        is_older = (network.demokin_code == "os") | network.kin_type.astype(str).str.endswith("older_sibling")
        born_later = older.where(~is_older.reset_coords(drop=True), 0)
    younger = younger.where(network.focal_age.reset_coords(drop=True) > 0, born_later)
    both = older + younger
    return older / both.where(both != 0, 1)


@with_parameters(ANALYSIS_PARAMETERS)
def mean_age_at_loss(network: xr.Dataset, state: Causes = "dead", *, by: By = None) -> xr.DataArray:
    """Give Focal's mean age at the deaths of kin that she has lived through.

    At each `focal_age`, the mean is over all her losses up to the end of that age class. Each loss counts
    at the midpoint of the age class that she was in. The network needs annual deaths and all her ages from
    0. Under changing rates, project it with `cohort`.

    Parameters
    ----------
    state : str or list of str, default "dead"
        Which deaths count: "dead" for all, one cause, or a list of causes taken together.

    Returns
    -------
    DataArray
        `mean_age_at_loss` in years, by `kin_type`, `focal_age` and the network's other dimensions. It is
        missing until the first loss.

    See Also
    --------
    Dataset.kin.deaths : The numbers of these deaths.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother")
    >>> round(network.kin.mean_age_at_loss().sel(focal_age=85).item())
    55
    """
    if is_state(state, "living"):
        raise ValueError("state must be 'dead', one cause or a list of causes.")
    network = checked_network(network, Needs.NO_DIFFERENCE)
    _require_annual(network, "The mean age at a loss")
    require_one_life(network, "The mean age at a loss")
    network = by_focal_age(network, 0, None, "The mean age at a loss")
    counts = state_counts(network, state)
    dead = total(counts, by)
    _, mean = running_losses(dead, dead.focal_age + network.attrs["step"] / 2)
    return named_result(
        mean,
        "mean_age_at_loss",
        "Focal's mean age at the deaths of kin so far",
        "year",
        **who_is_counted(counts, network),
    )


def running_losses(dead: xr.DataArray, ages: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The losses so far, and Focal's mean age at them."""
    so_far = dead.cumsum("focal_age", skipna=False)
    return so_far, (dead * ages).cumsum("focal_age", skipna=False) / so_far.where(so_far > 0)


def _require_annual(network: xr.Dataset, what: str) -> None:
    if option(network, "deaths") != "annual":
        raise OptionError(
            f"{what} needs the deaths at each of Focal's ages. Project with deaths='annual'.", "deaths"
        )
