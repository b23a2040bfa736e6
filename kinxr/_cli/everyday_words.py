"""Everyday words for kin of one sex, as in `--kin mother,sons`.

All types share the dimension `kin_sex`, so one selection cannot keep female parents and male children. Each
sex gets a network of its own, and these or their results are joined afterwards.
"""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.members import held_types, named_sexes, types_overlap
from kinxr._cli.selection_flags import select_labels
from kinxr._facts.kin_choice import parse_kin
from kinxr._facts.kin_types import KIN_TYPES, TYPE_COORDS
from kinxr._model.checksums import MARKER_PREFIXES
from kinxr._words.kin_words import kin_words

BySex = dict[str | None, xr.Dataset]  # the kin who were named as women, as men, or (None) as neither


def named_kin(network: xr.Dataset, words: list[str] | None) -> BySex:
    if words is None:
        return {None: network}
    by_sex: dict[str | None, list[str]] = {}
    for word in words:
        by_sex.setdefault(_sex_to_select(network, word), []).append(word)
    return {
        sex: select_labels(network if sex is None else network.sel(kin_sex=[sex]), {"kin_type": names})
        for sex, names in by_sex.items()
    }


def _sex_to_select(network: xr.Dataset, word: str) -> str | None:
    """The sex that the word names, unless the network has just one or has the word as a label."""
    if network.sizes.get("kin_sex") != 2 or word in np.atleast_1d(network.kin_type.values).tolist():
        return None
    (kin_type,) = parse_kin(word)
    return kin_type.sex


def _in_everyday_words(data: xr.Dataset, sex: str | None) -> xr.Dataset:
    """With kin_type as a dimension, and "mother" in place of parent."""
    if "kin_type" not in data.dims:
        facts = [name for name in TYPE_COORDS if name in data.coords]
        data = xr.concat([data], "kin_type", data_vars=_variables_of_kin(data), coords=facts)
    labels = data.kin_type.values.tolist()
    sexes = [sex or named for named in named_sexes(data)]
    words = [
        kin_words(KIN_TYPES[label]._replace(sex=its_sex)) if its_sex and label in KIN_TYPES else label
        for label, its_sex in zip(labels, sexes, strict=True)
    ]
    if "kin_count" in data:  # the words no longer tell which types these are
        held = [held_types(label, data, [(i, sexes[i])]) for i, label in enumerate(labels)]
        data = data.assign_coords(members=("kin_type", held))
    return data.assign_coords(
        kin_type=("kin_type", words, data.kin_type.attrs), named_sex=("kin_type", sexes)
    )


def _variables_of_kin(data: xr.Dataset) -> list[Any]:
    return [name for name in data.data_vars if not str(name).startswith(("focal_", *MARKER_PREFIXES))]


def as_one_network(parts: BySex) -> xr.Dataset:
    """Join the networks along `kin_type`. The sex that a word leaves out counts as 0."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    networks = [_in_everyday_words(part, sex) for sex, part in parts.items()]
    joined = _along_kin_type(networks, fill_value=0)
    if types_overlap(joined):
        raise ValueError("--kin names some kin twice, as both with a sex and without. Keep one of them.")
    return joined


def as_one_result(results: BySex) -> xr.Dataset:
    """Join the results along `kin_type`. The sex that a word leaves out is missing."""
    if list(results) == [None]:
        return results[None]
    parts = [_in_everyday_words(result, sex).drop_vars("named_sex") for sex, result in results.items()]
    return _along_kin_type(parts, np.nan)


def _along_kin_type(parts: list[xr.Dataset], fill_value: float) -> xr.Dataset:
    same: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    return xr.concat(parts, "kin_type", join="outer", fill_value=fill_value, **same)
