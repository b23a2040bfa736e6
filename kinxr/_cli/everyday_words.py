"""Everyday words for kin of one sex. All types share `kin_sex`, so "mother,sons" takes two networks."""

from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.chance import chance_model
from kinxr._cli.choosing import selected
from kinxr._facts.errors import listing
from kinxr._facts.kin_choice import parse_kin
from kinxr._facts.kin_types import KIN_TYPES, TYPE_COORDS
from kinxr._model.seal import MARKS
from kinxr._plot.kin_words import kin_words

BySex = dict[str | None, xr.Dataset]  # the kin who were named as women, as men, or (None) as neither


def named_kin(network: xr.Dataset, words: list[str] | None) -> BySex:
    if words is None:
        return {None: network}
    by_sex: dict[str | None, list[str]] = {}
    for word in words:
        by_sex.setdefault(_sex_to_select(network, word), []).append(word)
    return {
        sex: selected(network if sex is None else network.sel(kin_sex=[sex]), {"kin_type": own})
        for sex, own in by_sex.items()
    }


def _sex_to_select(network: xr.Dataset, word: str) -> str | None:
    if network.sizes.get("kin_sex") != 2 or word in np.atleast_1d(network.kin_type.values).tolist():
        return None
    (kin_type,) = parse_kin(word)
    return kin_type.sex


def _in_everyday_words(data: xr.Dataset, sex: str | None) -> xr.Dataset:
    """With kin_type as a dimension, and "mother" in place of parent."""
    if "kin_type" not in data.dims:
        facts = [name for name in TYPE_COORDS if name in data.coords]
        data = xr.concat([data], "kin_type", data_vars=_of_kin(data), coords=facts)
    if sex is None:
        return data
    labels = data.kin_type.values.tolist()
    words = [
        kin_words(KIN_TYPES[label]._replace(sex=sex)) if label in KIN_TYPES else label for label in labels
    ]
    if "members" in data.coords:  # a mother and a father are not one parent twice
        data = data.assign_coords(members=("kin_type", words))
    return data.assign_coords(kin_type=("kin_type", words, data.kin_type.attrs))


def _of_kin(data: xr.Dataset) -> list[Any]:
    return [name for name in data.data_vars if not str(name).startswith(("focal_", *MARKS))]


def as_one_network(parts: BySex) -> xr.Dataset:
    """The sex that a word leaves out counts as 0."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    networks = []
    for sex, part in parts.items():
        if sex is not None and None in parts:
            _refuse_counting_twice(part, parts[None])
        network = _in_everyday_words(part, sex)
        model = chance_model(network.kin_count)
        if sex is not None:  # half of the ancestors are known not to count, so they are no longer binomial
            model = model.where(model != "binomial", "mixed")
        networks.append(network.assign_coords(chance_model=model))
    return _along_kin_type(networks, fill_value=0)


def as_one_result(results: BySex) -> xr.Dataset:
    if list(results) == [None]:
        return results[None]
    return _along_kin_type([_in_everyday_words(result, sex) for sex, result in results.items()], np.nan)


def _along_kin_type(parts: list[xr.Dataset], fill_value: float) -> xr.Dataset:
    same: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    return xr.concat(parts, "kin_type", join="outer", fill_value=fill_value, **same)


def _refuse_counting_twice(one_sex: xr.Dataset, both_sexes: xr.Dataset) -> None:
    if twice := np.intersect1d(one_sex.kind, both_sexes.kind).tolist():
        raise ValueError(f"--kin names {listing(twice)} both with a sex and without. Keep one of them.")
