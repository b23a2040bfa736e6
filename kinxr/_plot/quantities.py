"""What a figure draws of a network or a result, and how it labels those values."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from kinxr._analysis.shown_kin import kin_dims_among, sum_types_unless_shown
from kinxr._analysis.structure import living
from kinxr._analysis.validation import is_network
from kinxr._messages.errors import check_choice
from kinxr._rates.open_class import closes_early
from kinxr._words.headings import Words
from kinxr._words.phrases import capitalised

LIVING_KIN = "Expected living kin"
# A result whose long name starts with one of these is negative only as a difference.
_NEVER_NEGATIVE = ("expected", "chance", "mean", "share")
_SINCE_A_YEAR = ("prevalence", "ever_bereaved", "point_prevalence", "bereaved_stock")
_FEW_LIVE_PAST, _LEAST_OPEN_YEARS = 100, 5


class Quantity(NamedTuple):
    values: xr.DataArray
    label: str
    words: Words


def drawn_ends(network: xr.Dataset) -> np.ndarray:
    """The age at which each class of kin ends in a figure.

    The open class has no end, so it is drawn up to 100, or over five years if it starts after 95. In a table
    too short to be human, it is one step wide.
    """
    last, step = network.attrs["last_age"], network.attrs["step"]
    is_old_age = closes_early(last) or last > _FEW_LIVE_PAST - _LEAST_OPEN_YEARS
    end = max(last + _LEAST_OPEN_YEARS, _FEW_LIVE_PAST) if is_old_age else 0
    return np.atleast_1d(np.minimum(network.kin_age_end.values, max(end, last + step)))


def open_class_note(network: xr.Dataset) -> str:
    if not np.isinf(network.kin_age_end).any():
        return ""
    start = network.kin_age.values.max()
    return f"Kin aged {start:g}+ are spread evenly from {start:g} to {drawn_ends(network).max():g}."


def quantity_to_draw(
    result: xr.Dataset | xr.DataArray, *shown: str | None, variable: str | None = None
) -> Quantity:
    """What to draw: a network's living kin, or one variable of a result, by default its first."""
    if isinstance(result, xr.Dataset) and is_network(result):
        if variable not in (None, "living"):
            raise ValueError(
                f"A network is drawn as its living kin. For {variable!r}, draw an analysis of it."
            )
        network = sum_types_unless_shown(result, *shown)
        return Quantity(living(network, by=kin_dims_among(*shown)), LIVING_KIN, Words(network))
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
    """Whether any value is below zero by more than a rounding error."""
    return bool((values < -1e-12).any())


def as_difference(label: str) -> str:
    """The label for values below zero. Subtraction keeps a result's long name, which then misleads."""
    return (
        f"Difference in {label[0].lower()}{label[1:]}" if label.lower().startswith(_NEVER_NEGATIVE) else label
    )
