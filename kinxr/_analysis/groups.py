"""Networks made from networks: merged types, and both sexes from one."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.chance import chance_model
from kinxr._analysis.counts import kin_count, members
from kinxr._facts.errors import check_choice
from kinxr._facts.kin_types import KIN_TYPES

_FACTS = {"kind": "", "degree": np.nan, "generation": np.nan, "relatedness": np.nan, "demokin_code": ""}
_KIND_CODES = {name: t.facts["demokin_code"] for name, t in KIN_TYPES.items() if len(t.branches) > 1}

Groups = dict[Any, dict[int, float]]  # the weight of each position along kin_type


def group(network: xr.Dataset, by: str | Mapping[Any, Any]) -> xr.Dataset:
    """A network with its types merged. The groups are the new labels of `kin_type`.

    `by` is "kind", "degree", "generation", "all", "relatedness" (all kin, weighted by that coefficient), or a
    dict. A dict gives each group its types, as `{"close": ["parent", "child"]}`, or their weights, as
    `{"care": {"child": 1, "sibling": 0.5}}`.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(focal_age=40)
    >>> network.kin.group("degree").kin.living().round(1).values
    array([1.7, 1. , 1.3, 0.6])
    """
    counts = kin_count(network, "kin_type")
    groups = _chosen_groups(network, by) if isinstance(by, Mapping) else _standard_groups(counts, by)
    models = chance_model(counts).values
    merged, facts = [], []
    for label, weights in groups.items():
        kept = counts.isel(kin_type=list(weights))
        _refuse_double_counting(label, kept)
        plain = set(weights.values()) == {1}
        weighted = kept if plain else kept * xr.DataArray(list(weights.values()), dims="kin_type")
        merged.append(weighted.sum("kin_type", skipna=False))
        fact = {name: _shared(kept[name].values, blank) for name, blank in _FACTS.items()}
        if len(weights) > 1:
            fact["demokin_code"] = _KIND_CODES.get(fact["kind"], "")
        fact["chance_model"] = _merged_model(models[list(weights)].tolist()) if plain else "mixed"
        facts.append(fact)
    coords = {
        name: (
            "kin_type",
            [fact[name] for fact in facts],
            counts[name].attrs if name in counts.coords else {},
        )
        for name in facts[0]
    }
    coords["kin_type"] = ("kin_type", list(groups), counts.kin_type.attrs)
    grouped = xr.concat(merged, "kin_type", coords="minimal", compat="override").assign_coords(coords)
    order = network.kin_count.dims if "kin_type" in network.dims else counts.dims
    rest = network.drop_vars(["kin_count", *coords], errors="ignore")
    return rest.assign(kin_count=grouped.transpose(*order).assign_attrs(counts.attrs))


def _standard_groups(counts: xr.DataArray, by: str) -> Groups:
    check_choice("by", by, ("kind", "degree", "generation", "all", "relatedness"))
    if by == "all":
        return {by: dict.fromkeys(range(counts.sizes["kin_type"]), 1)}
    values = counts[by].values.tolist()
    if any(value == "" or value != value for value in values):
        raise ValueError(
            f"Some of these groups have no single {by}. Group the network as it came from project()."
        )
    if by == "relatedness":
        return {by: dict(enumerate(values))}
    labels = dict.fromkeys(values) if by == "kind" else sorted(set(values))
    return {label: {i: 1 for i, value in enumerate(values) if value == label} for label in labels}


def _chosen_groups(network: xr.Dataset, by: Mapping[Any, Any]) -> Groups:
    if by and all(isinstance(weight, Real) for weight in by.values()):
        by = {"weighted": by}
    groups: Groups = {}
    for label, types in by.items():
        weights = (
            types
            if isinstance(types, Mapping)
            else dict.fromkeys([types] if isinstance(types, str) else types, 1)
        )
        groups[label] = {i: weight for word, weight in weights.items() for i in members(network, word)}
    if not groups or not all(groups.values()):
        raise ValueError("Each group needs at least one kin type, as in {'close': ['parent', 'child']}.")
    return groups


def _refuse_double_counting(label: Any, kept: xr.DataArray) -> None:
    names, kinds = kept.kin_type.values.tolist(), kept.kind.values.tolist()
    for kind in set(names) & set(kinds):
        if kinds.count(kind) > 1:
            raise ValueError(
                f"The group {label!r} would count {kind} and a part of it. Select one of them first."
            )


def _shared(values: np.ndarray, otherwise: Any) -> Any:
    return values[0] if (values == values[0]).all() else otherwise


def _merged_model(models: list[str]) -> str:
    return models[0] if len(models) == 1 or set(models) == {"poisson"} else "mixed"


def both_sexes(network: xr.Dataset) -> xr.Dataset:
    """A one-sex network times the Goodman–Keyfitz–Pullum factors: kin of both sexes, by all lines of descent.

    The factor is 2^(up + down), halved for side branches. It treats men as if they had the women's rates.

    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="parent", focal_age=0)
    >>> round(network.kin.both_sexes().kin.living().item(), 9)
    2.0
    """
    kin_count(network, "kin_type")
    counts = network.kin_count
    if network.attrs["sexes"] not in ("female", "male"):
        raise ValueError("The network counts both sexes already. both_sexes() is for one-sex rates.")
    if counts.relatedness.isnull().any():
        raise ValueError("These groups merge kin with different factors. Call both_sexes() before group().")
    scaled = (counts / counts.relatedness.variable).assign_attrs(counts.attrs)
    return network.assign(kin_count=scaled).assign_attrs(sexes="both")
