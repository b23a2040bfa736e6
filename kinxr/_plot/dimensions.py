"""Give each dimension its part in a figure, and refuse one that has none."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._messages.errors import OptionError, listing
from kinxr._words.headings import Words


def fit_to_figure(data: Any, shown: Iterable[Hashable | None], options: str = "col= or hue=") -> Any:
    """The data, computed, with exactly the dimensions that are shown.

    Any other dimension must have a single label. Otherwise the error names the `options` that could show it.
    """
    used = [dim for dim in shown if dim is not None]
    for dim in used:
        if dim not in data.coords and dim not in data.dims:
            raise ValueError(f"There is no dimension {dim!r} to draw; there are {listing(data.dims)}.")
        if used.count(dim) > 1:
            raise ValueError(f"The figure cannot show {dim!r} in two ways. Choose another {options}.")
    for dim in data.dims:
        if dim not in used and data.sizes[dim] > 1:
            label = np.asarray(data[dim].values[0]).item()
            raise OptionError(
                f"The dimension {dim!r} is left over, with {data.sizes[dim]} labels. Select one, as with "
                f".sel({dim}={label!r}), or show it with {options}.",
                *options.replace("=", "").split(" or "),
                "select",
            )
    data = data.squeeze([dim for dim in data.dims if dim not in used])
    return data.expand_dims([dim for dim in used if dim not in data.dims]).compute()


def split_by_label(data: Any, dim: Hashable | None, words: Words) -> list[tuple[str | None, Any]]:
    """The words and the data for each label of `dim`; or all the data, unnamed, if `dim` is None."""
    if dim is None:
        return [(None, data)]
    return [(words.label(dim, data[dim].values[i]), data.isel({dim: i})) for i in range(data.sizes[dim])]


def kin_type_if_unshown(data: xr.DataArray | xr.Dataset, *taken: str | None) -> str | None:
    """The name "kin_type" if there are several types and it is not among those `taken`, and else None."""
    return "kin_type" if "kin_type" not in taken and data.sizes.get("kin_type", 0) > 1 else None
