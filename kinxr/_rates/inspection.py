"""Check the values of an array: at once if it is in memory, or as each chunk is computed if it is lazy."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kinxr._messages.errors import place
from kinxr._messages.warning import WarnsOnce

Check = Callable[[xr.DataArray], None]


def with_check(array: xr.DataArray, check: Check, whole: Iterable[Hashable] = ()) -> xr.DataArray:
    """The same array, whose values are passed to `check` with their labels. The dims `whole` stay uncut."""
    if array.chunks is None:
        check(array)
        return array
    array = array.chunk({dim: -1 for dim in whole if dim in array.dims})
    inspector = _Inspector(WarnsOnce(check), {dim: array[dim].values for dim in array.dims})
    data = array.data.map_blocks(inspector, meta=np.empty((0,) * array.ndim, array.dtype), dtype=array.dtype)
    return array.copy(deep=False, data=data)


@dataclass(frozen=True)
class _Inspector:
    check: Check
    labels: dict[Hashable, np.ndarray]

    def __call__(self, block: np.ndarray, block_info: Any = None) -> np.ndarray:
        extents = zip(self.labels.items(), block_info[0]["array-location"], strict=True)
        coords = {dim: labels[start:stop] for (dim, labels), (start, stop) in extents}
        self.check(xr.DataArray(block, coords, list(coords)))
        return block


def first_cell(values: xr.DataArray, bad: xr.DataArray) -> xr.DataArray:
    return values.isel(dict(zip(bad.dims, np.unravel_index(bad.values.argmax(), bad.shape), strict=True)))


def name_cells(bad: xr.DataArray, most: int = 1) -> str:
    """Name the first true cells for a message, as in ' at year=1991, age=20'. Up to `most` are named."""
    cells = np.flatnonzero(bad.values)
    named = []
    for cell in cells[:most]:
        positions = zip(bad.dims, np.unravel_index(cell, bad.shape), strict=True)
        named.append(place({dim: bad[dim].values[position] for dim, position in positions}))
    more = f" and in {len(cells) - most:,} more cells" if len(cells) > most > 1 else ""
    return ";".join(named) + more
