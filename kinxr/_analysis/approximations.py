"""The papers' distributions of kin numbers: binomial for ancestors, and Poisson for the rest."""

import math
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.counts import (
    By,
    Causes,
    counts_and_weights,
    in_ages,
    is_state,
    named_result,
    require_type_facts,
    state_counts,
    summed_dims,
    total,
    who_is_counted,
)
from kinxr._analysis.members import named_sexes
from kinxr._analysis.parameters import ANALYSIS_PARAMETERS
from kinxr._analysis.validation import Needs, checked_network, option, require_labels
from kinxr._facts.kin_types import KIN_TYPES
from kinxr._facts.labels import SEXES
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import OptionError
from kinxr._model.weights import checked_weights


def in_group(kind: str, sex: str) -> str:
    """The name of the variable that holds these ancestors' (or a partner's) part of a "compound" group."""
    return f"{sex}_{kind}_in_group".lstrip("_")


_MOST_OF_KIND = {kin.kind: kin.facts.most for kin in KIN_TYPES.values() if kin.facts.is_binomial}
ANCESTORS_IN_GROUP = {in_group(kind, sex): (kind, sex) for kind in _MOST_OF_KIND for sex in ("", *SEXES)}
SHORTCUT = "binomial for ancestors and the Poisson shortcut for other kin; rates.kin.kinless is exact"


def chance_model(counts: xr.DataArray) -> xr.DataArray:
    """The distribution of each type's number: "binomial" or "poisson".

    A group that is a sum of binomial and other types is "compound", and a weighted group is "mixed".
    """
    if "chance_model" in counts.coords:
        return counts.chance_model.reset_coords(drop=True)
    require_type_facts(counts, "kind")
    return xr.where(counts.kind.isin(list(_MOST_OF_KIND)), "binomial", "poisson").reset_coords(drop=True)


def trials(counts: xr.DataArray, network: xr.Dataset, by: By) -> xr.DataArray:
    """The binomial n of each type. It is infinite for Poisson kin, and NaN for compound or mixed groups."""
    require_type_facts(counts, "kind")
    model = chance_model(counts)
    most = model.copy(data=np.vectorize(_MOST_OF_KIND.get, otypes=[float])(counts.kind.values, np.nan))
    is_sexed = model.copy(data=np.reshape(named_sexes(counts), model.shape) != "")
    ancestors = _ancestors(most, is_sexed, counts, network, by)
    return xr.where(model == "binomial", ancestors, np.inf).where(model.isin(["binomial", "poisson"]))


def _ancestors(most: Any, is_sexed: Any, counts: xr.DataArray, network: xr.Dataset, by: By) -> Any:
    """How many ancestors of a kind are counted, out of the `most` that there are of both sexes."""
    sexes = option(network, "sexes")
    if sexes in ("female", "male"):
        return 1
    if sexes == "both":
        return most
    require_labels(network, "kin_sex")
    one_sex = "kin_sex" not in summed_dims(counts, by) or counts.kin_sex.size == 1
    return np.maximum(most / (1 + (is_sexed | one_sex)), 1)


def cumulants(counts: xr.DataArray, network: xr.Dataset, weights: Any, by: By) -> list[xr.DataArray]:
    """The mean, variance and third central moment of the weighted number of kin."""
    first = total(counts, by, weights)
    second, third = (first if weights is None else total(counts, by, weights**power) for power in (2, 3))
    n = trials(counts, network, by)
    return [first, second - first**2 / n, third - 3 * first * second / n + 2 * first**3 / n**2]


def chance_of_any(
    network: xr.Dataset, state: Causes, kin_age: slice | None, weights: Any, by: By
) -> xr.DataArray:
    """The chance of at least one relative. The types in a group are taken as independent."""
    counts, weights = counts_and_weights(state_counts(network, state), network, kin_age, weights)
    weights = checked_weights(
        weights, 1, "here weights are chances, from 0 to 1. If they are per cent, divide by 100"
    )
    n, model = trials(counts, network, by), chance_model(counts)
    ancestor_parts = {name: kin for name, kin in ANCESTORS_IN_GROUP.items() if name in network}
    if (model == "mixed").any() or ((model == "compound").any() and not ancestor_parts):
        raise ValueError(
            "A group that is weighted, or has lost the record of its ancestors, is neither binomial nor "
            "Poisson. Group the types by a list, as in network.kin.group({'close': ['parent', 'child']})."
        )
    mean = total(counts, by, weights)
    is_binomial = model == "binomial"
    none = [_binomial_none(mean.where(is_binomial, 0), n.where(is_binomial, 1))]
    poisson_mean = mean.where(~is_binomial, 0)
    for name, (kind, sex) in ancestor_parts.items():
        ancestors = state_counts(network.assign(kin_count=network[name].fillna(0)), state)
        part = total(in_ages(ancestors, network, kin_age), by, weights).where(model == "compound", 0)
        none.append(_binomial_none(part, _ancestors(_MOST_OF_KIND[kind], bool(sex), counts, network, by)))
        poisson_mean = (poisson_mean - part).clip(min=0)
    no_ancestor: Any = math.prod(none)
    chance = (1 - no_ancestor) - no_ancestor * np.expm1(-poisson_mean)  # exact for small chances too
    chance.attrs = who_is_counted(counts, network)
    return chance


def _binomial_none(mean: xr.DataArray, n: Any) -> xr.DataArray:
    return (1 - (mean / n).clip(max=1)) ** n


@with_parameters(ANALYSIS_PARAMETERS)
def at_least_one(
    network: xr.Dataset,
    state: Causes = "living",
    *,
    kin_age: slice | None = None,
    weights: xr.DataArray | None = None,
    by: By = None,
) -> xr.DataArray:
    """Approximate the chance of having at least one such relative, by the papers' formula.

    The number of ancestors or partners is taken as binomial, and that of other kin as Poisson. This is an
    approximation. It is too high for kin who come in clumps, such as grandchildren. With family sizes, as
    after `real_families`, it can be too low for children and siblings, since those are not Poisson.
    `Dataset.kin.kinless` is exact in every case. After `group`, it is the chance of any kin in the group,
    whose types are taken as independent. A weighted group is refused.

    Parameters
    ----------
    state : str or list of str, default "living"
        Which kin count: "living", "dead", those dead of one cause, or those dead of any in a list of causes.
        Deaths are annual, cumulative or ever, as the network was projected.
    weights : DataArray or Series, optional
        The chance that a relative counts, from 0 to 1, such as a prevalence by `age` and `sex`. Its labels
        must cover all the kin who are counted. By default all count.

    Returns
    -------
    DataArray
        The chance `at_least_one`, from 0 to 1, by `kin_type`, `focal_age` and the network's other dimensions.

    See Also
    --------
    Dataset.kin.kinless : The exact chance of no living kin, from the rates.
    Dataset.kin.distribution : The exact chance of each number of kin.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="daughter", focal_age=50)
    >>> round(network.kin.at_least_one().item(), 2)
    0.55
    """
    network = checked_network(network, Needs.ONE_FOCAL)
    of_the_living = is_state(state, "living")
    if not of_the_living and "death_half_life" in network.attrs:
        raise OptionError(
            "Deaths that fade are not a count of deaths. Project without death_half_life.", "death_half_life"
        )
    chance = chance_of_any(network, state, kin_age, weights, by)
    what = "living kin" if of_the_living else "death of kin"
    return named_result(
        chance, "at_least_one", f"chance of at least one {what}", method=SHORTCUT, **chance.attrs
    )
