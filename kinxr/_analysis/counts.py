"""What every analysis starts from: the counts of one state, cut to some ages, weighted and summed."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import listing, suggestion
from kinxr._facts.kin_types import TYPE_COORDS, parse_kin

By = str | Iterable[str] | None

KIN_DIMS = ("kin_sex", "kin_stage", "kin_age")
_WEIGHT_DIMS = {"age": "kin_age", "sex": "kin_sex", "stage": "kin_stage"}


def kin_count(network: xr.Dataset, *along: str) -> xr.DataArray:
    """The counts, with these dimensions restored where a single value was chosen."""
    if "kin_count" not in network or "state" not in network.coords:
        raise ValueError("This is not a network. Make one from rates with rates.kin.project().")
    if "step" not in network.attrs:
        raise ValueError(
            "The network has lost its attributes. Use keep_attrs=True in the operation that made it."
        )
    counts = network.kin_count
    for dim in along:
        if dim not in counts.coords:
            raise ValueError(
                f"The network has lost {dim!r}, which this analysis needs. Analyse first, and reduce after."
            )
        if dim not in counts.dims:
            counts = restored(counts, dim)
    return counts


_DESCRIBE = {
    "kin_age": ("kin_age_end",),
    "kin_type": TYPE_COORDS,
}


def restored(counts: xr.DataArray, dim: str) -> xr.DataArray:
    facts = {name: counts[name].variable for name in _DESCRIBE.get(dim, ()) if name in counts.coords}
    return counts.expand_dims(dim).assign_coords({name: fact.set_dims(dim) for name, fact in facts.items()})


def living_counts(network: xr.Dataset) -> xr.DataArray:
    counts = kin_count(network, "state", "kin_age")
    if "living" not in counts.state:
        raise ValueError("The network has no living kin. Keep state='living' when selecting from it.")
    return counts.sel(state="living", drop=True)


def has_deaths(network: xr.Dataset) -> bool:
    return bool((np.atleast_1d(network.state) != "living").any())


def dead_counts(network: xr.Dataset) -> xr.DataArray:
    """With a dimension `cause` where the network has causes."""
    counts = kin_count(network, "state", "kin_age")
    states = [str(state) for state in counts.state.values if state != "living"]
    if not states:
        raise ValueError(
            "The network has no deaths. Project it with deaths='annual', 'cumulative' or 'ever'."
        )
    if states == ["dead"]:
        return counts.sel(state="dead", drop=True)
    causes = [state.removeprefix("dead:") for state in states]
    return (
        counts.sel(state=states)
        .rename(state="cause")
        .assign_coords(cause=("cause", causes, {"long_name": "cause of death"}))
    )


def over_causes(dead: xr.DataArray, network: xr.Dataset) -> xr.DataArray:
    if "cause" not in dead.dims:
        return dead
    if dead.sizes["cause"] < network.attrs.get("causes", 0):
        raise ValueError(
            "Deaths of all causes are needed, but some were selected away. Analyse first, and select after."
        )
    return dead.sum("cause", skipna=False, keep_attrs=True)


def state_counts(network: xr.Dataset, state: str) -> xr.DataArray:
    if state == "living":
        return living_counts(network)
    dead = dead_counts(network)
    causes = dead.cause.values.tolist() if "cause" in dead.dims else []
    if state == "dead":
        return over_causes(dead, network)
    if (cause := str(state).removeprefix("dead:")) not in causes:
        raise ValueError(
            f"state={state!r} is not one of "
            f"{listing(['living', 'dead', *causes])}.{suggestion(cause, causes)}"
        )
    return dead.sel(cause=cause)


def is_grouped(network: xr.Dataset) -> xr.DataArray:
    """Whether each label of `kin_age` stands for more than one age class."""
    ends = np.minimum(network.kin_age_end, network.attrs["last_age"] + network.attrs["step"])
    return ends - network.kin_age > network.attrs["step"] * 1.001


def require_kin_ages(network: xr.Dataset, what: str) -> None:
    kin_count(network, "kin_age")
    if is_grouped(network).any():
        raise ValueError(
            f"{what} needs every age of kin, but they are summed into groups. Project without kin_age_groups."
        )


def require_focal_ages(network: xr.Dataset, first: float | None, last: float | None, what: str) -> None:
    """Require Focal's ages in order and with no gap; from `first` and up to `last`, if those are given."""
    ages, step = np.atleast_1d(network.focal_age.values), network.attrs["step"]
    unbroken = "focal_age" in network.dims and np.allclose(np.diff(ages), step)
    if (
        not unbroken
        or (first is not None and ages[0] > first)
        or (last is not None and ages[-1] < last - 1e-6)
    ):
        span = "".join(
            f" {word} {age:g}" for word, age in (("from", first), ("up to", last)) if age is not None
        )
        raise ValueError(
            f"{what} needs every age of Focal{span}, but the network has {listing(ages, most=5)}. "
            "Project without focal_age."
        )


def require_one_life(network: xr.Dataset, what: str) -> None:
    if network.attrs["rates"] == "changing" and "cohort" not in network.coords:
        raise ValueError(
            f"{what} follows one life, but under changing rates a year holds Focals of many cohorts. "
            "Project with cohort=, or with stable=True for each year's synthetic cohort."
        )


def in_ages(counts: xr.DataArray, network: xr.Dataset, kin_age: slice | None) -> xr.DataArray:
    if kin_age is None:
        return counts
    if not isinstance(kin_age, slice) or kin_age.step is not None:
        raise ValueError(
            f"kin_age={kin_age!r} must be a slice of ages, such as slice(0, 17) or slice(65, None)."
        )
    low = 0 if kin_age.start is None else kin_age.start
    high = np.inf if kin_age.stop is None or kin_age.stop >= network.attrs["last_age"] else kin_age.stop
    starts, ends = counts.kin_age.values, counts.kin_age_end.values
    chosen = (starts >= low) & (starts <= high)
    split_below = (starts < low) & (ends > low + 1e-6)
    is_last_label = (starts == high) & ~np.atleast_1d(is_grouped(network).values)
    split_above = chosen & (ends > high + min(network.attrs["step"], 1) + 1e-6) & ~is_last_label
    if (split_below | split_above).any() or not chosen.any():
        bounds = sorted({0, low, *([high + 1] if np.isfinite(high) else [])})
        raise ValueError(
            f"kin_age={kin_age} does not fit the network's age groups, which start at {listing(starts)}. "
            f"Project with kin_age_groups={bounds} (and a step that allows them), or without that option."
        )
    return counts.isel(kin_age=np.flatnonzero(chosen))


def fitted_weights(weights: xr.DataArray | float, counts: xr.DataArray) -> xr.DataArray:
    """The weights on the labels of the counts. Plain arithmetic would drop the labels that they lack."""
    if not isinstance(weights, xr.DataArray) and np.ndim(weights) > 0:
        raise ValueError("weights has no labels. Give it as xr.DataArray(values, coords={'kin_age': ages}).")
    weights = xr.DataArray(weights)
    weights = weights.rename({old: new for old, new in _WEIGHT_DIMS.items() if old in weights.dims})
    for dim in weights.dims:
        if dim in KIN_DIMS and dim not in counts.coords:
            raise ValueError(
                f"weights vary by {dim}, which the network does not have. Select one {dim} of them."
            )
        if dim not in counts.coords or dim not in weights.indexes:
            continue
        labels = counts[dim].values
        if lacking := [label for label in np.atleast_1d(labels) if label not in weights.indexes[dim]]:
            raise ValueError(
                f"weights lack {dim}={listing(lacking)}. Fill them in, as with "
                f"weights.reindex({dim}=network.{dim}, method='ffill').fillna(0)."
            )
        if dim == "kin_age":
            given = weights.kin_age.values[:, None]
            inside = (given > labels + 1e-6) & (given < counts.kin_age_end.values - 1e-6)
            if inside[:, counts.kin_age.values < counts.attrs.get("last_age", np.inf)].any():
                raise ValueError(
                    "weights vary within the network's groups of kin_age. Project without kin_age_groups."
                )
        weights = weights.sel({dim: labels})
    return weights.reset_coords(drop=True)


def summed_dims(counts: xr.DataArray, by: By) -> list[Hashable]:
    kept = [] if by is None else [by] if isinstance(by, str) else list(by)
    for dim in kept:
        if dim not in KIN_DIMS or dim not in counts.coords:
            there = listing(dim for dim in KIN_DIMS if dim in counts.coords)
            raise ValueError(f"by={dim!r} cannot be kept: the network has {there}.")
    return [dim for dim in KIN_DIMS if dim in counts.dims and dim not in kept]


def total(counts: xr.DataArray, by: By, weights: Any = None) -> xr.DataArray:
    """Missing counts stay missing."""
    # Not xr.dot: its dask name differs between processes, and resuming goes by that name.
    return (counts if weights is None else counts * weights).sum(summed_dims(counts, by), skipna=False)


def narrowed(
    counts: xr.DataArray, network: xr.Dataset, kin_age: slice | None, weights: Any
) -> tuple[xr.DataArray, Any]:
    counts = in_ages(counts, network, kin_age).assign_attrs(last_age=network.attrs["last_age"])
    return counts, None if weights is None else fitted_weights(weights, counts)


def members(network: xr.Dataset, word: Any) -> list[int]:
    """Positions along `kin_type` of one label, or of the types that together make up a kind."""
    labels = np.atleast_1d(network.kin_type.values).tolist()
    if word in labels:
        return [labels.index(word)]
    (kin_type,) = parse_kin(word)
    sexes = network.kin_sex.values.flat if "kin_sex" in network.coords else [network.attrs.get("sexes")]
    if kin_type.sex is not None and list(sexes) != [kin_type.sex]:
        raise ValueError(f"{word!r} needs a network of {kin_type.sex} kin alone. Use {kin_type.name!r}.")
    for names in (
        [kin_type.name],
        [kin_type._replace(side=branch.side).name for branch in kin_type.branches],
    ):
        if set(names) <= set(labels):
            return [labels.index(name) for name in names]
    raise ValueError(
        f"The network lacks {word!r}: it has {listing(labels, most=14)}. Project with it in kin=."
    )


def described(result: xr.DataArray, name: str, long_name: str, units: str = "1") -> xr.DataArray:
    result = result.rename(name)
    result.attrs = {"long_name": long_name, "units": units}
    return result
