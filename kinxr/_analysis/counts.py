"""What every analysis starts from: the counts of one state, cut to some ages, weighted and summed."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.validation import KIN_DIMS, checked_network, option, refuse_repeats, require_labels
from kinxr._facts.age_ranges import age_ranges, counted_ages
from kinxr._facts.kin_types import TYPE_COORDS
from kinxr._facts.variables import ASSUMPTIONS, GRID
from kinxr._messages.errors import OptionError, check_choice, listing, suggestion
from kinxr._model.weights import fitted_weights
from kinxr._rates.open_class import warn_of_end_within

By = str | Iterable[str] | None
Causes = str | Iterable[str]


def kin_count(network: xr.Dataset, *along: str) -> xr.DataArray:
    """The counts, with these dimensions restored where a single value was chosen."""
    network = checked_network(network)
    require_labels(network, *along)
    counts = network.kin_count
    for dim in along:
        if counts[dim].dims not in ((), (dim,)):
            raise ValueError(
                f"This analysis needs {dim!r} as a dimension, but it runs along {listing(counts[dim].dims)}. "
                "Analyse first, and stack or join after."
            )
        if dim not in counts.dims:
            counts = with_dimension(counts, dim)
    return counts


_COORDS_ALONG = {
    "kin_age": ("kin_age_end",),
    "kin_type": TYPE_COORDS,
}


def with_dimension(counts: xr.DataArray, dim: str) -> xr.DataArray:
    """Turn a single label that `sel` left back into a dimension, with the coordinates that describe it."""
    facts = {name: counts[name].variable for name in _COORDS_ALONG.get(dim, ()) if name in counts.coords}
    return counts.expand_dims(dim).assign_coords({name: fact.set_dims(dim) for name, fact in facts.items()})


def living_counts(network: xr.Dataset) -> xr.DataArray:
    counts = kin_count(network, "state", "kin_age")
    if "living" not in counts.state:
        raise ValueError("The network has no living kin. Keep state='living' when selecting from it.")
    return counts.sel(state="living", drop=True)


def require_type_facts(counts: xr.DataArray, *names: str) -> None:
    """Require the coordinates that say what each kin type is."""
    for name in ("kin_type", *names):
        if name not in counts.coords or not set(counts[name].dims) <= set(counts.kin_type.dims):
            raise ValueError(
                f"The network has lost {name!r}, which this analysis needs. Analyse first, and reduce, or "
                "join networks of different kin, after."
            )


def has_deaths(network: xr.Dataset) -> bool:
    """Whether the network has deaths, or had them before it was combined with one of other causes.

    In the second case `dead_counts` raises the error that explains their loss.
    """
    return bool((np.atleast_1d(network.state) != "living").any()) or "cause_names" not in network.attrs


def dead_counts(network: xr.Dataset) -> xr.DataArray:
    """The counts of dead kin, with a dimension `cause` if the network has causes."""
    counts = kin_count(network, "state", "kin_age")
    states = [str(state) for state in counts.state.values if state != "living"]
    option(network, "deaths")
    if not states:
        require_all_causes(network)
        raise OptionError(
            "The network has no deaths. Project it with deaths='annual', 'cumulative' or 'ever'.", "deaths"
        )
    if states == ["dead"]:
        return counts.sel(state="dead", drop=True)
    causes = [state.removeprefix("dead:") for state in states]
    return (
        counts.sel(state=states)
        .rename(state="cause")
        .assign_coords(cause=("cause", causes, {"long_name": "cause of death"}))
    )


def require_all_causes(network: xr.Dataset) -> None:
    """Refuse a network made from two with different causes, since arithmetic keeps only the shared ones."""
    option(network, "cause_names")
    if any(str(state).startswith("dead:") for state in network.state.values.flat):
        option(network, "causes")


def over_causes(dead: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    """Sum the deaths over causes, of which none may have been selected away."""
    require_all_causes(network)
    if "cause" not in dead.dims:
        return dead
    if dead.sizes["cause"] < network.attrs.get("causes", 0):
        raise ValueError(
            "Deaths of all causes are needed, but some were selected away. Analyse first, and select after."
        )
    return dead.sum("cause", skipna=False, keep_attrs=True)


def select_causes(dead: xr.DataArray, causes: Causes) -> xr.DataArray:
    """The deaths of one cause, or of a list of causes together."""
    known = dead.cause.values.tolist() if "cause" in dead.dims else []
    named: Any = causes.values.tolist() if isinstance(causes, xr.DataArray) else causes
    single = isinstance(named, str) or not np.iterable(named)
    chosen = [str(cause).removeprefix("dead:") for cause in ([named] if single else named)]
    if not chosen:
        raise ValueError("The list of causes is empty. Name at least one.")
    for cause in chosen:
        if cause not in known:
            raise ValueError(
                f"{cause!r} is not one of the network's causes of death: {listing(known) or 'it has none'}."
                + suggestion(cause, [*known, "living", "dead"])
            )
    if single:
        return dead.sel(cause=chosen[0])
    return dead.sel(cause=list(dict.fromkeys(chosen))).sum("cause", skipna=False)


def state_counts(network: xr.Dataset, state: Causes) -> xr.DataArray:
    """The counts of "living" kin, of "dead" kin, or of those dead of the named causes."""
    if is_state(state, "living"):
        return living_counts(network)
    if is_state(state, "dead"):
        return over_causes(dead_counts(network), network)
    return select_causes(dead_counts(network), state)


def is_state(state: Causes, word: str) -> bool:
    return isinstance(state, str) and state == word


def is_grouped(network: xr.Dataset) -> xr.DataArray:
    """Whether each label of `kin_age` stands for more than one age class."""
    ends = np.minimum(network.kin_age_end, network.attrs["last_age"] + network.attrs["step"])
    return ends - network.kin_age > network.attrs["step"] * 1.001


def require_kin_ages(network: xr.Dataset, what: str) -> None:
    _require_on_grid(kin_count(network, "kin_age").kin_age, network)
    if is_grouped(network).any():
        raise OptionError(
            f"{what} needs every age of kin, but they are in groups. Project without kin_age_groups.",
            "kin_age_groups",
        )


def _require_on_grid(ages: xr.DataArray, network: xr.Dataset) -> None:
    steps = ages.values / network.attrs["step"]
    if not np.allclose(steps, steps.round(), rtol=0, atol=1e-3):
        raise ValueError(
            f"The labels of {ages.name}, {listing(np.atleast_1d(ages.values), most=4)}, are no longer the "
            "lower bounds of age classes. Analyse first, and relabel or coarsen after."
        )


def by_focal_age(network: xr.Dataset, first: float | None, last: float | None, what: str) -> xr.Dataset:
    """The network with Focal's ages in rising order.

    They must have no gap, and must run from `first` and up to `last` where those are given. `what` names the
    analysis in the error.
    """
    require_labels(network, "focal_age")
    refuse_repeats(network, "focal_age")
    _require_on_grid(network.focal_age, network)
    ages = np.sort(network.focal_age.values, axis=None)
    unbroken = "focal_age" in network.dims and np.allclose(np.diff(ages), network.attrs["step"])
    starts_late = first is not None and ages[0] > first
    ends_early = last is not None and ages[-1] < last - 1e-6
    if not unbroken or starts_late or ends_early:
        bounds = (("from", first), ("up to", last))
        span = "".join(f" {word} {age:g}" for word, age in bounds if age is not None)
        raise OptionError(
            f"{what} needs every age of Focal{span}, but the network has {listing(ages, most=5)}. "
            "Project without focal_age.",
            "focal_age",
        )
    return network if np.array_equal(ages, network.focal_age) else network.sortby("focal_age")


def is_given_stage(network: xr.Dataset) -> bool:
    return "focal_stage" in network.coords or "given_stage" in network.attrs


def require_one_life(network: xr.Dataset, what: str) -> None:
    if is_given_stage(network):
        raise OptionError(
            f"{what} follows one life, but those who are in a stage are other people at each age. Project "
            "without focal_stage.",
            "focal_stage",
        )
    if option(network, "rates") == "changing" and "cohort" not in network.coords:
        raise OptionError(
            f"{what} follows one life, but under changing rates a year holds Focals of many cohorts. "
            "Project with cohort=, or with stable=True for each year's synthetic cohort.",
            "cohort",
            "stable",
        )


def in_ages(counts: xr.DataArray, network: xr.Dataset, kin_age: slice | None) -> xr.DataArray:
    """The counts in a slice of kin's ages, which must neither split an age group nor include absent ages."""
    if kin_age is None:
        return counts
    if not isinstance(kin_age, slice) or kin_age.step is not None:
        raise ValueError(
            f"kin_age={kin_age!r} must be a slice of ages, such as slice(0, 17) or slice(65, None)."
        )
    _require_on_grid(counts.kin_age, network)
    warn_of_end_within("kin_age", kin_age, network.attrs["last_age"])
    low = 0 if kin_age.start is None else kin_age.start
    high = np.inf if kin_age.stop is None or kin_age.stop >= network.attrs["last_age"] else kin_age.stop
    starts, ends = counts.kin_age.values, counts.kin_age_end.values
    chosen = (starts >= low) & (starts <= high)
    split_below = (starts < low) & (ends > low + 1e-6)
    # The slice may end at the label of a single age class, and then includes all of that class.
    is_last_label = (starts == high) & ~np.atleast_1d(is_grouped(network).values)
    split_above = chosen & (ends > high + min(network.attrs["step"], 1) + 1e-6) & ~is_last_label
    if (split_below | split_above).any() or not chosen.any():
        bounds = sorted({0, low, *([high + 1] if np.isfinite(high) else [])})
        raise OptionError(
            f"kin_age={kin_age} does not fit the network's age groups, which start at {listing(starts)}. "
            f"Project with kin_age_groups={bounds} (and a step that allows them), or without that option.",
            "kin_age_groups",
        )
    counts = counts.isel(kin_age=np.flatnonzero(chosen))
    (first, end), *after_a_gap = age_ranges(counts.kin_age, counts.kin_age_end)
    starts_late = kin_age.start is not None and first > max(low, 0) + 1e-6
    ends_early = kin_age.stop is not None and end <= min(high, network.attrs["last_age"])
    if after_a_gap or starts_late or ends_early:
        raise ValueError(
            f"kin_age={kin_age} takes in ages that were selected away. Analyse the network with all kin_age."
        )
    return counts


def in_relative_stage(counts: xr.DataArray, relative_stage: str | None) -> xr.DataArray:
    """The counts of kin in the "same" stage as Focal, or in an "other" one, with 0 for the rest."""
    check_choice("relative_stage", relative_stage, ("same", "other", None))
    if relative_stage is None:
        return counts
    if not {"focal_stage", "kin_stage"} <= set(counts.coords):
        raise OptionError(
            "relative_stage needs the stages of Focal and of her kin. Project with focal_stage=, and keep "
            "both labels when selecting.",
            "focal_stage",
        )
    is_same = counts.kin_stage.variable == counts.focal_stage.variable
    if relative_stage == "same" and not np.isin(counts.focal_stage, counts.kin_stage).all():
        raise ValueError(
            "relative_stage='same' needs stages of kin that were selected away. Keep all kin_stage."
        )
    masked = counts * (is_same == (relative_stage == "same"))
    return masked.assign_attrs(relative_stage=relative_stage)


def who_is_counted(counts: xr.DataArray, network: xr.Dataset) -> dict[str, str]:
    """Attributes that let a figure say which kin a result leaves out, and what its model assumed."""
    attrs = {name: network.attrs[name] for name in (*ASSUMPTIONS, *GRID) if name in network.attrs}
    if (ages := counted_ages(counts.kin_age, counts.kin_age_end, network.attrs["step"])) != "0+":
        attrs["counted_ages"] = ages
    if "kin_sex" in counts.coords and counts.kin_sex.size == 1:
        attrs["counted_sex"] = str(counts.kin_sex.item())
    if "kin_stage" in counts.coords and counts.kin_stage.size < network.attrs.get("stages", 0):
        attrs["counted_stages"] = ", ".join(map(str, counts.kin_stage.values.flat))
    if "relative_stage" in counts.attrs:
        attrs["relative_stage"] = counts.attrs["relative_stage"]
    return attrs


def summed_dims(counts: xr.DataArray, by: By) -> list[Hashable]:
    """The dimensions of kin's sex, stage and age, less those that `by` keeps."""
    kept = [by] if isinstance(by, str) else list(by or ())
    for dim in kept:
        if dim not in KIN_DIMS or dim not in counts.coords:
            there = listing(dim for dim in KIN_DIMS if dim in counts.coords)
            raise ValueError(f"by={dim!r} cannot be kept: the network has {there}.")
    return [dim for dim in KIN_DIMS if dim in counts.dims and dim not in kept]


def total(counts: xr.DataArray, by: By, weights: Any = None) -> xr.DataArray:
    """The weighted sum over kin's sex, stage and age, except `by`. Missing counts stay missing."""
    # Not xr.dot: its dask name differs between processes, and an interrupted write is resumed by that name.
    return (counts if weights is None else counts * weights).sum(summed_dims(counts, by), skipna=False)


def counts_and_weights(
    counts: xr.DataArray, network: xr.Dataset, kin_age: slice | None, weights: Any
) -> tuple[xr.DataArray, Any]:
    """The counts at the chosen ages of kin, and the weights on the same labels."""
    counts = in_ages(counts, network, kin_age)
    return counts, None if weights is None else fitted_weights(weights, counts, network)


def as_result(variables: Mapping[Any, xr.DataArray], counts: xr.DataArray, network: xr.Dataset) -> xr.Dataset:
    """A Dataset of results. Each variable says who is counted, since it may be taken out and drawn alone."""
    counted = who_is_counted(counts, network)
    return xr.Dataset(
        {name: v.assign_attrs(counted) for name, v in variables.items()}, attrs=network.attrs | counted
    )


def named_result(
    result: xr.DataArray, name: str, long_name: str, units: str = "1", **attrs: str
) -> xr.DataArray:
    """Give a result its name, and replace its attributes."""
    # `members` may differ between results for the same groups, which could then not be merged.
    result = result.drop_vars("members", errors="ignore").rename(name)
    result.attrs = {"long_name": long_name, "units": units, **attrs}
    return result
