"""What lets an analysis see what has been done to a network.

xarray sums, averages and joins a network's variables, and may keep the first one's attributes, without a
trace. So the coordinate `kin_model` repeats the attributes that say what is counted: xarray drops it or
stacks it where unlike networks meet. And `focal_seal` holds numbers that leave 1 when divided by a prime.
Selecting, masking and joining keep that true, and almost any arithmetic does not.
"""

import json
from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import xarray as xr

KIN_MODEL = "kin_model"
_DESCRIBED = (
    *("rates", "time_axis", "step", "scheme", "last_age", "sexes"),
    *("stage_names", "cause_names", "deaths", "death_half_life"),
)
# Told to override coordinates, concat keeps the first one's. But it keeps every network's variables.
COUNTED_BY = ("counted_by_age", "counted_by_sex_age", "counted_by_stage_age", "counted_by_sex_stage_age")
_PRIME = 1021
_HASH_BITS = 14  # so that a float32 holds a seal exactly


def names(labels: Any) -> str:
    """Of stages or causes, for an attribute."""
    return "none" if labels is None else ", ".join(sorted(map(str, labels)))


def description(attrs: Mapping[Any, Any], dims: Container[Any]) -> tuple[xr.Variable, dict[str, xr.Variable]]:
    """The coordinate `kin_model`, and the variable that marks the classes of kin."""
    facts = {name: np.asarray(attrs[name]).item() for name in _DESCRIBED if name in attrs}
    text = xr.Variable((), json.dumps(facts, ensure_ascii=False), {"long_name": "what the network counts"})
    mark = xr.Variable(
        (), float(_PRIME), {"long_name": "mark of the classes of kin, by its name", "units": "1"}
    )
    return text, {COUNTED_BY[("kin_sex" in dims) + 2 * ("kin_stage" in dims)]: mark}


def with_description(network: xr.Dataset, marked: bool = True) -> xr.Dataset:
    """An attribute is a copy of the coordinate, and shows that there was one."""
    text, mark = description(network.attrs, network.coords)
    network = network.assign(mark) if marked else network
    return network.assign_coords(kin_model=text).assign_attrs(kin_model=str(text.values))


def migrated(network: xr.Dataset) -> xr.Dataset:
    """A network of version 0.1 or 0.2, with the attributes and the description that it would have now."""
    is_old = str(network.attrs.get("kinxr_version")).startswith(("0.1.", "0.2."))
    if not is_old or not {"stage_names", "cause_names"}.isdisjoint(network.attrs):
        return network
    states = network.state.values.flat if "state" in network.coords else ()
    causes = [state.removeprefix("dead:") for state in states if state.startswith("dead:")]
    stages = network.kin_stage.values.flat if "kin_stage" in network.coords else None
    attrs = {"stage_names": names(stages), "cause_names": names(causes or None), **network.attrs}
    of_options = np.unique(network.get("options_seal", []))
    if is_seal(of_options).sum() > 1:  # it was joined from unlike networks
        attrs = {name: value for name, value in attrs.items() if name not in ("deaths", "scheme", "sexes")}
    return with_description(network.drop_attrs(deep=False).assign_attrs(attrs), marked=False)


def shared_attrs(network: xr.Dataset, has_all_coords: bool) -> dict[Any, Any]:
    """The attributes, less those in which the networks that this was made from differ, or may."""
    if KIN_MODEL not in network.variables:
        # Arithmetic on unlike networks drops the attributes that differ, and with them the copy.
        unlike = set(_DESCRIBED) if KIN_MODEL in network.attrs and has_all_coords else set()
    else:
        texts = network.variables[KIN_MODEL].compute(scheduler="sync").values
        models = [json.loads(text) for text in set(texts.flat) if isinstance(text, str)]
        unlike = {
            name for name in _DESCRIBED for model in models if model.get(name) != network.attrs.get(name)
        }
    unlike |= {"sexes", "stage_names"} if sum(name in network for name in COUNTED_BY) > 1 else set()
    unlike |= {"deaths"} if "death_half_life" in unlike else set()
    return {name: value for name, value in network.attrs.items() if name not in {*unlike, KIN_MODEL}}


def focal_seal(survival: Any, population: Any) -> Any:
    """It differs between populations, so that their mean is not a seal."""
    seal = xr.apply_ufunc(_hashed, survival, population, dask="parallelized", output_dtypes=[float])
    seal.attrs = {"long_name": "check number that shows arithmetic on the network", "units": "1"}
    seal.attrs["along"] = ", ".join(map(str, seal.dims))
    return seal


def _hashed(survival: np.ndarray, population: np.ndarray) -> np.ndarray:
    one, other = (np.asarray(values, np.float32).view(np.uint32) for values in (survival, population))
    with np.errstate(over="ignore"):
        mixed = (one + other * np.uint32(40_503)) * np.uint32(2_654_435_761)  # Knuth's multiplicative hash
    return np.where(np.isnan(survival), np.nan, 1.0 + _PRIME * (mixed >> np.uint32(32 - _HASH_BITS)))


def is_seal(values: Any) -> Any:
    return values % _PRIME == 1


def is_quotient(network: xr.Dataset) -> bool:
    """Equal marks divide to 1, or to 100 per cent. One that `where` has made lazy is not worth computing."""
    marks = [network.variables[name] for name in (*COUNTED_BY, "options_seal") if name in network]
    return any(mark.chunks is None and np.isin(mark.values, [1, 100]).any() for mark in marks)
