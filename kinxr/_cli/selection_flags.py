"""The flags that choose a part of a file, by the labels along its dimensions."""

import argparse
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.counts import in_ages, kin_count
from kinxr._analysis.members import members
from kinxr._cli import flag_values
from kinxr._facts.countries import country_key, respell_countries
from kinxr._messages.errors import listing
from kinxr._messages.warning import warn
from kinxr._model.selection import positions


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what to keep", flag_values.LABELS_HELP).add_argument
    add("--country", type=flag_values.words, metavar="NAMES", help="these countries, by name or code")
    add(
        "--kin",
        type=flag_values.words,
        help="these types, kinds or everyday words, as in cousin,sisters,mother",
    )
    add("--year", type=flag_values.labels, metavar="YEARS", help="these years")
    add("--cohort", type=flag_values.labels, metavar="YEARS", help="these years of Focal's birth")
    add("--focal-age", type=flag_values.labels, metavar="AGES", help="these ages of Focal")
    add("--focal-stage", type=flag_values.words, metavar="STAGES", help="these stages or places of Focal")
    add(
        "--select",
        type=flag_values.pair,
        metavar="DIM=LABELS",
        help="these labels of any other dimension, as in focal_sex=male. Repeat it for more dimensions",
        **flag_values.REPEATED,
    )
    add(
        "--group",
        choices=("kind", "degree", "generation", "all"),
        help="merge the kin types into these groups",
    )
    add("--kin-age", type=flag_values.labels, metavar="FROM:TO", help="count only kin of these ages")


def chosen_labels(options: argparse.Namespace) -> dict[str, Any]:
    """The labels that the flags choose, by dimension. Those of --select are still text."""
    named = {dim: getattr(options, dim) for dim in ("country", "year", "cohort", "focal_age", "focal_stage")}
    others = flag_values.by_name("select", options.select)
    return others | {dim: labels for dim, labels in named.items() if labels is not None}


def select_labels(data: xr.Dataset, chosen: dict[str, Any]) -> xr.Dataset:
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
    words = flag_values.words(choice) if isinstance(choice, str) else choice
    if dim == "kin_type":
        return [position for word in words for position in members(data, word)]
    words = respell_countries(words, labels.tolist()) if dim.endswith("_stage") else words
    key = country_key if dim == "country" else str
    known = [key(label) for label in labels]
    if lacking := [word for word in words if key(word) not in known]:
        raise ValueError(f"{dim}={listing(lacking)} is not among {listing(labels)}.")
    return [known.index(key(word)) for word in words]


def _numbers(dim: str, choice: Any) -> Any:
    try:
        return flag_values.labels(choice) if isinstance(choice, str) else choice
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"The labels of {dim} are numbers, and {error}.") from None


def with_variables(result: xr.Dataset, names: list[str] | None, options: argparse.Namespace) -> xr.Dataset:
    """Keep these variables. Warn of a total that no selection narrows, such as the bereaved of all ages."""
    if lacking := [name for name in names or () if name not in result.data_vars]:
        raise ValueError(f"There is no variable {listing(lacking)}; there are {listing(result.data_vars)}.")
    for dim in chosen_labels(options):
        totals = [name for name in names or result.data_vars if dim not in result[name].dims]
        if totals and dim in result.dims:
            warn(f"The choice of {dim} does not narrow {listing(totals)}, which is not kept by it.")
    return result if names is None else result[names]


def with_kin_ages(network: xr.Dataset, ages: Any) -> xr.Dataset:
    if ages is None:
        return network
    if not isinstance(ages, slice) or ages.step is not None:
        raise ValueError("--kin-age takes a range, such as 0:17 or 65:")
    kept = in_ages(kin_count(network, "kin_age"), network, ages).kin_age
    return network.sel(kin_age=kept.values) if "kin_age" in network.dims else network
