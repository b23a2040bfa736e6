"""Networks made from networks: merged types, and both sexes from one."""

import math
import operator
from collections.abc import Mapping
from functools import partial, reduce
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.approximations import ANCESTORS_IN_GROUP, chance_model, in_group
from kinxr._analysis.counts import kin_count, require_type_facts
from kinxr._analysis.members import Member, held_types, named_sexes, of_sex, sexed_members, with_sex
from kinxr._analysis.validation import checked_network, option, refuse_repeats
from kinxr._facts.kin_types import KIN_TYPES, Kin
from kinxr._facts.variables import OPEN_CLASS_KIN, OPEN_CLASS_SUMS
from kinxr._messages.errors import check_choice
from kinxr._model.checksums import with_new_marker

_FACTS = {"kind": "", "degree": np.nan, "generation": np.nan, "relatedness": np.nan, "demokin_code": ""}
_KIND_CODES = {name: t.demokin_code for name, t in KIN_TYPES.items() if len(t.parts) > 1}
_SUMS_OVER_KIN = ("kin_count", *OPEN_CLASS_KIN, *OPEN_CLASS_SUMS, *ANCESTORS_IN_GROUP)

Groups = dict[Any, dict[Member, float]]  # for each group's label, the weight of each of its members


def group(network: xr.Dataset, by: str | Mapping[Any, Any]) -> xr.Dataset:
    """Merge kin types into groups.

    The result is a network too, so the other analyses and the figures work on it.

    Parameters
    ----------
    by : {"kind", "degree", "generation", "all", "relatedness"} or dict
        How to merge the types:

        - "kind" joins older and younger branches, as into "sibling". If the network has only one of the
          two, that keeps its name.
        - "degree" and "generation" join the types that share that coordinate.
        - "all" sums all kin, and "relatedness" sums them weighted by their coefficient of relatedness.
        - A dict gives each group its types, as in `{"close": ["parent", "child"]}`, or their weights, as in
          `{"care": {"child": 1, "sibling": 0.5}}`. Where two names cover one type, the later weight holds.
          A dict of weights alone makes one group, "weighted".

    Returns
    -------
    Dataset
        A network whose labels along `kin_type` are the groups. Its coordinate `members` lists their types.

    Raises
    ------
    ValueError
        If the network lacks a type, or a group would count the same relatives twice.

    See Also
    --------
    Dataset.kin.living : Count the kin in each group.
    Dataset.kin.at_least_one : The chance of any kin in a group.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(focal_age=40)
    >>> network.kin.group("degree").kin.living().round(1).values
    array([1.7, 1. , 1.3, 0.6])
    >>> network.kin.group({"close": ["parent", "child"]}).kin.living().round(1).values
    array([1.7])
    """
    network = checked_network(network)
    refuse_repeats(network, "kin_type")
    counts = kin_count(network, "kin_type")
    require_type_facts(counts, *_FACTS)
    groups = _chosen_groups(network, by) if isinstance(by, Mapping) else _standard_groups(counts, by)
    facts = {label: _group_facts(label, weights, counts) for label, weights in groups.items()}

    sums = {name: network[name] for name in _SUMS_OVER_KIN if name in network}
    merged = {name: _group_sums(array, groups) for name, array in sums.items()}
    compound = [label for label in groups if facts[label]["chance_model"] == "compound"]
    for name, ancestors in _ancestors_in(compound, groups, counts).items():
        merged[name] = merged[name] + ancestors if name in merged else ancestors
        merged[name].attrs = {"long_name": "part of kin_count that is these ancestors", "units": "1"}

    attrs = dict(counts.kin_type.attrs)
    if isinstance(by, str) and by in ("all", "relatedness"):
        names = zip(named_sexes(counts), counts.kin_type.values, strict=True)
        attrs["summed"] = ", ".join(with_sex(sex * (name in KIN_TYPES), name) for sex, name in names)
    coords = {"kin_type": ("kin_type", list(groups), attrs)}
    is_sexed = any(sex for weights in groups.values() for _, sex in weights)
    for name in (*_FACTS, *["named_sex"] * is_sexed, "chance_model", "members"):
        attrs = counts[name].attrs if name in counts.coords else {}
        coords[name] = ("kin_type", [fact[name] for fact in facts.values()], attrs)
    rest = network.drop_vars([*sums, *coords, "named_sex"], errors="ignore").drop_dims(
        "kin_type", errors="ignore"
    )
    return with_new_marker(rest.assign(merged).assign_coords(coords)[[*merged, *rest.data_vars]])


def _group_sums(array: xr.DataArray, groups: Groups) -> xr.Variable:
    """Each group's weighted sum of its types, counting one sex where a member names one."""
    parts = []
    for sex in sorted({sex for weights in groups.values() for _, sex in weights}):
        by_position = [
            {i: weight for (i, member_sex), weight in weights.items() if member_sex == sex}
            for weights in groups.values()
        ]
        part = _type_sums(array, by_position)
        parts.append(part * of_sex(array, sex) if sex else part)
    merged = reduce(operator.add, parts)
    merged.attrs = array.attrs
    return merged


def _type_sums(array: xr.DataArray, groups: list[dict[int, float]]) -> xr.Variable:
    values = array.variable
    if "kin_type" not in values.dims:
        values = values.set_dims(["kin_type", *values.dims])
    axis = values.get_axis_num("kin_type")
    merge = partial(_block_sums, groups, axis)
    if values.chunks is None:
        return xr.Variable(values.dims, merge(values.values))
    # One task for each chunk, which dask can fuse with the task that made the chunk.
    data = values.chunk({"kin_type": -1}).data
    chunks = (*data.chunks[:axis], (len(groups),), *data.chunks[axis + 1 :])
    meta = np.empty((0,) * data.ndim, np.result_type(data.dtype, 1.0))
    return xr.Variable(values.dims, data.map_blocks(merge, chunks=chunks, meta=meta))


def _block_sums(groups: list[dict[int, float]], axis: int, values: np.ndarray) -> np.ndarray:
    shape = (*values.shape[:axis], len(groups), *values.shape[axis + 1 :])
    merged = np.zeros_like(values, shape=shape, dtype=np.result_type(values, 1.0))
    types, sums = np.moveaxis(values, axis, 0), np.moveaxis(merged, axis, 0)
    for number, weights in enumerate(groups):
        for position, weight in weights.items():
            sums[number] += types[position] if weight == 1 else weight * types[position]
    return merged


def _is_unweighted(weights: dict[Member, float]) -> bool:
    return set(weights.values()) == {1}


def _ancestors_in(compound: list[Any], groups: Groups, counts: xr.DataArray) -> dict[str, xr.Variable]:
    """The part of each compound group that is ancestors of one kind, which `at_least_one` needs apart."""
    kinds = np.where(chance_model(counts) == "binomial", counts.kind, "")
    parts: dict[str, Groups] = {}
    for label in compound:
        for position, sex in (member for member in groups[label] if kinds[member[0]]):
            part = parts.setdefault(in_group(kinds[position], sex), {label: {} for label in groups})
            part[label][position, sex] = 1
    return {name: _group_sums(counts, part) for name, part in parts.items()}


def _group_facts(label: Any, weights: dict[Member, float], counts: xr.DataArray) -> dict[str, Any]:
    """A group's coordinates along `kin_type`. One on which its members differ is left blank."""
    types = counts.kin_type.isel(kin_type=[position for position, _ in weights])
    facts = {name: _common_value(types[name].values, blank) for name, blank in _FACTS.items()}
    if len(weights) > 1:
        facts["demokin_code"] = _KIND_CODES.get(facts["kind"], "")
    models = chance_model(types).values.tolist() if _is_unweighted(weights) else ["mixed"]
    return facts | {
        "named_sex": _common_value(np.array([sex for _, sex in weights]), ""),
        "chance_model": _merged_model(models),
        "members": held_types(label, counts, list(weights)),
    }


def _standard_groups(counts: xr.DataArray, by: str) -> Groups:
    check_choice("by", by, ("kind", "degree", "generation", "all", "relatedness"))
    everyone = list(enumerate(named_sexes(counts)))
    if by == "all":
        return {by: dict.fromkeys(everyone, 1)}
    values = counts[by].values.tolist()
    if any(value == "" or value != value for value in values):
        raise ValueError(
            f"Some of these groups have no single {by}. Group the network as it came from project()."
        )
    if by == "relatedness":
        return {by: dict(zip(everyone, values, strict=True))}
    labels = dict.fromkeys(values) if by == "kind" else sorted(set(values))
    groups: Groups = {
        label: {member: 1 for member in everyone if values[member[0]] == label} for label in labels
    }
    if by != "kind":
        return groups
    # A kind of which the network has one type, such as older siblings alone, keeps that type's name.
    names = counts.kin_type.values.tolist()
    return {kind if len(types) > 1 else names[min(types)[0]]: types for kind, types in groups.items()}


def _chosen_groups(network: xr.Dataset, by: Mapping[Any, Any]) -> Groups:
    if by and all(isinstance(weight, Real) for weight in by.values()):
        by = {"weighted": by}
    groups: Groups = {}
    for label, types in by.items():
        words = [types] if isinstance(types, str | Kin) else types
        weights = words if isinstance(words, Mapping) else dict.fromkeys(words, 1)
        if not all(isinstance(weight, Real) and math.isfinite(weight) for weight in weights.values()):
            raise ValueError(f"The weights of the group {label!r} must be numbers, but they are {types}.")
        groups[label] = {
            member: weight for word, weight in weights.items() for member in sexed_members(network, word)
        }
    if not groups or not all(groups.values()):
        raise ValueError("Each group needs at least one kin type, as in {'close': ['parent', 'child']}.")
    return groups


def _common_value(values: np.ndarray, otherwise: Any) -> Any:
    return values[0] if (values == values[0]).all() else otherwise


def _merged_model(models: list[str]) -> str:
    if len(models) == 1 or set(models) == {"poisson"}:
        return models[0]
    return "mixed" if "mixed" in models else "compound"


def both_sexes(network: xr.Dataset) -> xr.Dataset:
    """Scale a one-sex network to kin of both sexes, through all lines of descent.

    Each type is multiplied by its Goodman–Keyfitz–Pullum factor. For kin who are `up` generations to the
    common ancestor and `down` from there, that is 2 ** (up + down), halved for side branches such as
    sisters and cousins. This treats men as if they had the women's rates.

    Returns
    -------
    Dataset
        A network with the same dimensions, whose attribute `sexes` is "both".

    Raises
    ------
    ValueError
        If the network has both sexes already, groups of kin with different factors, or kin of one side of
        the family only.

    See Also
    --------
    Dataset.kin.project : Project rates of two sexes, which needs no such factors.

    Examples
    --------
    >>> network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="parent", focal_age=0)
    >>> round(network.kin.both_sexes().kin.living().item(), 9)
    2.0
    """
    network = checked_network(network)
    require_type_facts(network.kin_count, "relatedness")
    if option(network, "sexes") not in ("female", "male"):
        raise ValueError("The network counts both sexes already. both_sexes() is for one-sex rates.")
    if network.relatedness.isnull().any():
        raise ValueError("These groups merge kin with different factors. Call both_sexes() before group().")
    names = ", ".join(map(str, network.get("members", network.kin_type).values.flat)).split(", ")
    for name in (name for name in names if name in KIN_TYPES and KIN_TYPES[name].side):
        raise ValueError(f"both_sexes() spreads kin over both sides of the family, so it cannot take {name}.")
    sums = {name: network[name] for name in _SUMS_OVER_KIN if name in network}
    # The factor is one over the coefficient of relatedness.
    scaled = {
        name: (array / network.relatedness.variable).assign_attrs(array.attrs) for name, array in sums.items()
    }
    return with_new_marker(network.assign(scaled).assign_attrs(sexes="both"))
