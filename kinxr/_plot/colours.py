"""Colours and dashes that tell series apart."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

# Okabe and Ito's colours, which the colour-blind can tell apart, and then some of Tol's.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#332288", "#999933", "#882255")
# A kind has one colour in every figure. Descendants are blue, ancestors orange, and side branches neither.
_KIND_COLOURS = {
    "child": "#0072B2",
    "grandchild": "#56B4E9",
    "great_grandchild": "#332288",
    "parent": "#D55E00",
    "grandparent": "#E69F00",
    "great_grandparent": "#663A1E",
    "sibling": "#009E73",
    "niece_nephew": "#B5BD3C",
    "aunt_uncle": "#882255",
    "cousin": "#E29CC3",
}
SEX_COLOURS = {"female": "#E69F00", "male": "#0072B2"}
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^vP"


def colours(data: xr.DataArray | xr.Dataset, dim: Hashable | None) -> list[Any]:
    """A different colour for each label of `dim`."""
    labels = [None] if dim is None else data[dim].values.tolist()
    for fixed in (_KIND_COLOURS, SEX_COLOURS):
        if all(label in fixed for label in labels):
            return [fixed[str(label)] for label in labels]
    if len(labels) <= len(_COLOURS):
        return list(_COLOURS[: len(labels)])

    from matplotlib import colormaps

    is_ordered = data[dim].dtype.kind in "fiu"
    return list(colormaps["viridis" if is_ordered else "turbo"](np.linspace(0.05, 0.95, len(labels))))


def dashes(position: int) -> str:
    return _DASHES[position % len(_DASHES)]


def marker(position: int) -> str:
    return _MARKERS[position % len(_MARKERS)]
