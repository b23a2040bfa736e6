"""A network or a result, as figures show it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from kinxr._analysis.counts import kin_count
from kinxr._analysis.groups import group
from kinxr._analysis.structure import living
from kinxr._analysis.validation import checked_network, is_network
from kinxr._facts.kin_types import KIN_TYPES, ORDERS
from kinxr._messages.errors import check_choice
from kinxr._plot.dimensions import kept
from kinxr._rates.open_class import closes_early
from kinxr._words.headings import Words
from kinxr._words.phrases import capitalised

LIVING_KIN = "Expected living kin"
_NEVER_NEGATIVE = ("expected", "chance", "mean", "share")  # how the long names of such results start
_SINCE_A_YEAR = ("prevalence", "ever_bereaved", "point_prevalence", "bereaved_stock")
_FEW_LIVE_PAST, _LEAST_OPEN_YEARS = 100, 5


class Quantity(NamedTuple):
    values: xr.DataArray
    label: str
    words: Words


def by_kind(network: xr.Dataset) -> xr.Dataset:
    """Merge older with younger, unless the network looks chosen to show them apart."""
    network = checked_network(network)
    if "kin_type" not in network.dims:
        return network
    labels = network.kin_type.values.tolist()
    halves = [KIN_TYPES[label] for label in labels if label in KIN_TYPES and KIN_TYPES[label].order]
    all_paired = all(kin._replace(order=order).name in labels for kin in halves for order in ORDERS)
    any_whole_too = any(kin.kind in labels for kin in halves)
    if halves and all_paired and not any_whole_too and len(labels) > 2:
        return group(network, "kind")
    return network


def summed(network: xr.Dataset, *shown: str | None) -> xr.Dataset:
    """All types as one, unless the figure shows `kin_type`."""
    if "kin_type" in shown or kin_count(network, "kin_type").sizes["kin_type"] == 1:
        return by_kind(network)
    return group(network, "all")


def drawn_ends(network: xr.Dataset) -> np.ndarray:
    """Where each class of kin ends. The open one is spread over the years that hold most of its people."""
    last, step = network.attrs["last_age"], network.attrs["step"]
    is_old_age = closes_early(last) or last > _FEW_LIVE_PAST - _LEAST_OPEN_YEARS
    end = max(last + _LEAST_OPEN_YEARS, _FEW_LIVE_PAST) if is_old_age else 0
    return np.atleast_1d(np.minimum(network.kin_age_end.values, max(end, last + step)))


def open_class_note(network: xr.Dataset) -> str:
    if not np.isinf(network.kin_age_end).any():
        return ""
    start = network.kin_age.values.max()
    return f"Kin aged {start:g}+ are spread evenly from {start:g} to {drawn_ends(network).max():g}."


def quantity(result: xr.Dataset | xr.DataArray, *shown: str | None, variable: str | None = None) -> Quantity:
    """What to draw: a network's living kin, or one variable of a result, by default its first."""
    if isinstance(result, xr.Dataset) and is_network(result):
        if variable not in (None, "living"):
            raise ValueError(
                f"A network is drawn as its living kin. For {variable!r}, draw an analysis of it."
            )
        network = summed(result, *shown)
        return Quantity(living(network, by=kept(*shown)), LIVING_KIN, Words(network))
    if isinstance(result, xr.Dataset):
        check_choice("variable", variable, [None, *result.data_vars])
        first = next(iter(result.values()))
        values = first if variable is None else result[variable]
        # In a summary, the first variable tells who is counted for all of them.
        counted = {name: text for name, text in first.attrs.items() if name.startswith("counted_")}
        values = values.assign_attrs(result.attrs | counted | values.attrs)
    else:
        check_choice("variable", variable, [None, result.name])
        values = result
    return Quantity(values, _label(values), Words(values))


def _label(values: xr.DataArray) -> str:
    attrs = values.attrs
    label = str(attrs.get("long_name") or values.name or "value")
    if attrs.get("step") == 1:
        label = label.replace("the step", "the year")
    elif "step" in attrs:
        label = label.replace("the step", f"the {attrs['step']:g}-year step")
    if attrs.get("units") == "year":
        label += " (years)"
    if "cause" in attrs:
        label += f"; cause: {attrs['cause']}"
    if attrs.get("at_least", 1) > 1:
        label += f"; {attrs['at_least']} or more losses"
    if "since" in attrs and values.name in _SINCE_A_YEAR:
        label += f"; since {attrs['since']:g}"
    return capitalised(label)


def has_negatives(values: xr.DataArray) -> bool:
    """Other than by rounding."""
    return bool((values < -1e-12).any())


def as_difference(label: str) -> str:
    """For values below zero. Subtraction keeps a result's long name, though it no longer holds."""
    return (
        f"Difference in {label[0].lower()}{label[1:]}" if label.lower().startswith(_NEVER_NEGATIVE) else label
    )
