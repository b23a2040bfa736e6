"""The numbers of one variable in one table, with the line that each came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.labels import Span
from kinxr._messages.errors import place


@dataclass
class Cells:
    variable: str
    values: xr.DataArray  # age is its last dimension
    lines: xr.DataArray  # 0 where the table has no such row
    labels: dict[str, list[Any]]  # those of ages and years are Spans
    past_open: xr.DataArray | None = None  # true beyond a series' own open age class, if some close early

    def keep(self, dim: str, positions: list[int]) -> None:
        self.values, self.lines = self.values.isel({dim: positions}), self.lines.isel({dim: positions})
        self.labels[dim] = [self.labels[dim][i] for i in positions]
        if self.past_open is not None and dim in self.past_open.dims:
            self.past_open = self.past_open.isel({dim: positions})

    def where(self, cell: tuple[Any, ...]) -> str:
        """A cell's labels, in words for a message."""
        labels = {dim: self.labels[str(dim)][i] for dim, i in zip(self.values.dims, cell, strict=True)}
        return place(
            {dim: label.start if isinstance(label, Span) else label for dim, label in labels.items()}
        )

    def first(self, bad: xr.DataArray) -> tuple[Any, ...]:
        """The position of the first cell that is true."""
        return np.unravel_index(bad.transpose(*self.values.dims).values.argmax(), self.values.shape)
