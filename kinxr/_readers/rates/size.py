"""Refuse an array that would be too large, or nearly all empty, before memory is taken for it."""

import math
from collections.abc import Mapping
from typing import Any

from kinxr._messages.errors import RatesError

_MOST_CELLS = 2**29
_MOST_SPARSE_CELLS = 2**24
_SPARSE = 20  # cells for each number given


def check_size(what: str, sizes: Mapping[Any, int], given: int) -> None:
    cells = math.prod(sizes.values())
    if cells > min(_MOST_CELLS, max(_MOST_SPARSE_CELLS, _SPARSE * given)):
        extent = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise RatesError(
            f"{what} would take {cells:,} cells ({extent}) for {given:,} numbers. Read part of it with "
            "country= or year=. Skip a column that only describes another with columns={name: None}.",
            "year",
            "country",
            "columns",
        )
