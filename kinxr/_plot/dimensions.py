"""Give each dimension its part in a figure, and refuse one that has none."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._messages.errors import OptionError, listing
from kinxr._words.headings import Words


def only(data: Any, used: Iterable[Hashable | None], cure: str = "col= or hue=") -> Any:
    """Compute the data, once no dimension is left that the figure does not show."""
    used = [dim for dim in used if dim is not None]
    for dim in used:
        if dim not in data.coords and dim not in data.dims:
            raise ValueError(f"There is no dimension {dim!r} to draw; there are {listing(data.dims)}.")
        if used.count(dim) > 1:
            raise ValueError(f"The figure cannot show {dim!r} in two ways. Choose another {cure}.")
    for dim in data.dims:
        if dim not in used and data.sizes[dim] > 1:
            label = np.asarray(data[dim].values[0]).item()
            raise OptionError(
                f"The dimension {dim!r} is left over, with {data.sizes[dim]} labels. Select one, as with "
                f".sel({dim}={label!r}), or show it with {cure}.",
                *cure.replace("=", "").split(" or "),
                "select",
            )
    data = data.squeeze([dim for dim in data.dims if dim not in used])
    return data.expand_dims([dim for dim in used if dim not in data.dims]).compute()


def each(data: Any, dim: Hashable | None, words: Words) -> list[tuple[str | None, Any]]:
    """The words and the data for each label; or all the data, unnamed, if there is no dimension."""
    if dim is None:
        return [(None, data)]
    return [(words.label(dim, data[dim].values[i]), data.isel({dim: i})) for i in range(data.sizes[dim])]


def spare_kin_type(data: xr.DataArray | xr.Dataset, *taken: str | None) -> str | None:
    """The name "kin_type", if there are several types and nothing shows them yet."""
    return "kin_type" if "kin_type" not in taken and data.sizes.get("kin_type", 0) > 1 else None


def kept(*dims: str | None) -> list[str]:
    """Which of these an analysis must keep with `by`."""
    return [dim for dim in dims if dim in ("kin_sex", "kin_stage", "kin_age")]
