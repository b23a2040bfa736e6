"""The flags that choose a part of a file: labels along its dimensions, and kin by everyday words."""

import argparse
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.chance import chance_model
from kinxr._analysis.counts import in_ages, kin_count, members
from kinxr._cli import values
from kinxr._facts.countries import country_key
from kinxr._facts.errors import listing
from kinxr._facts.kin_types import KIN_TYPES, TYPE_COORDS, parse_kin
from kinxr._model.selection import positions
from kinxr._plot.kin_words import kin_words

BySex = dict[str | None, xr.Dataset]  # the kin who were named as women, as men, or (None) as neither


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "what to keep", "Lists are 0,65. Ranges are 2020:2050 or 65:"
    ).add_argument
    add("--country", type=values.words, help="by name or code")
    add("--kin", type=values.words, help="types, kinds or everyday words, as in cousin,sisters,mother")
    for name in ("--year", "--cohort", "--focal-age"):
        add(name, type=values.labels)
    add(
        "--select",
        type=values.pair,
        metavar="DIM=LABELS",
        help="along any other dimension",
        **values.REPEATED,
    )
    add("--group", choices=("kind", "degree", "generation", "all"), help="merge kin types")
    add("--kin-age", type=values.labels, metavar="FROM:TO", help="count only kin of these ages")


def chosen_labels(options: argparse.Namespace) -> dict[str, Any]:
    """By dimension. Those of --select are still text."""
    named = {dim: getattr(options, dim) for dim in ("country", "year", "cohort", "focal_age")}
    return dict(options.select) | {dim: labels for dim, labels in named.items() if labels is not None}


def selected(data: xr.Dataset, chosen: dict[str, Any]) -> xr.Dataset:
    for dim, choice in chosen.items():
        if dim not in data.coords:
            raise ValueError(f"The file has no {dim}; it has {listing(data.dims, most=20)}.")
        if data[dim].dims not in ((), (dim,)):
            raise ValueError(f"{dim} describes {listing(data[dim].dims)}. Select along that.")
        found = _positions(data, dim, choice)
        if dim in data.dims:
            data = data.isel({dim: list(dict.fromkeys(found))})
    return data


def _positions(data: xr.Dataset, dim: str, choice: Any) -> list[int]:
    labels = np.atleast_1d(data[dim].values)
    if labels.dtype.kind in "fiu" and not (dim == "country" and isinstance(choice, list)):
        order = labels.argsort()
        return order[positions(dim, _numbers(dim, choice), labels[order])].tolist()
    words = values.words(choice) if isinstance(choice, str) else choice
    if dim == "kin_type":
        return [position for word in words for position in members(data, word)]
    key = country_key if dim == "country" else str
    known = [key(label) for label in labels]
    if lacking := [word for word in words if key(word) not in known]:
        raise ValueError(f"{dim}={listing(lacking)} is not among {listing(labels)}.")
    return [known.index(key(word)) for word in words]


def _numbers(dim: str, choice: Any) -> Any:
    try:
        return values.labels(choice) if isinstance(choice, str) else choice
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"The labels of {dim} are numbers, and {error}.") from None


def with_variables(result: xr.Dataset, names: list[str] | None) -> xr.Dataset:
    if lacking := [name for name in names or () if name not in result.data_vars]:
        raise ValueError(f"There is no variable {listing(lacking)}; there are {listing(result.data_vars)}.")
    return result if names is None else result[names]


def of_ages(network: xr.Dataset, ages: Any) -> xr.Dataset:
    if ages is None:
        return network
    if not isinstance(ages, slice) or ages.step is not None:
        raise ValueError("--kin-age takes a range, such as 0:17 or 65:")
    kept = in_ages(kin_count(network, "kin_age"), network, ages).kin_age
    return network.sel(kin_age=kept.values) if "kin_age" in network.dims else network


def named_kin(network: xr.Dataset, words: list[str] | None) -> BySex:
    """All types share `kin_sex`, so "mother,sons" takes a network for each sex."""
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


def in_everyday_words(data: xr.Dataset, sex: str | None) -> xr.Dataset:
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
    return data.assign_coords(kin_type=("kin_type", words, data.kin_type.attrs))


def _of_kin(data: xr.Dataset) -> list[Any]:
    return [name for name in data.data_vars if not str(name).startswith("focal_")]


def as_one_network(parts: BySex) -> xr.Dataset:
    """The sex that a word leaves out counts as 0."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    networks = []
    for sex, part in parts.items():
        if sex is not None and None in parts:
            _refuse_counting_twice(part, parts[None])
        network = in_everyday_words(part, sex)
        model = chance_model(network.kin_count)
        if sex is not None:  # half of the ancestors are known not to count, so they are no longer binomial
            model = model.where(model != "binomial", "mixed")
        networks.append(network.assign_coords(chance_model=model))
    return along_kin_type(networks, fill_value=0)


def along_kin_type(parts: list[xr.Dataset], fill_value: float) -> xr.Dataset:
    same = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    return xr.concat(parts, "kin_type", join="outer", fill_value=fill_value, **same)  # type: ignore[call-overload]


def _refuse_counting_twice(one_sex: xr.Dataset, both_sexes: xr.Dataset) -> None:
    if twice := np.intersect1d(one_sex.kind, both_sexes.kind).tolist():
        raise ValueError(f"--kin names {listing(twice)} both with a sex and without. Keep one of them.")
