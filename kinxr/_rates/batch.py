"""The raw values of some populations, with the labels to say where a bad one is."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kinxr._facts.variables import VARIABLES, births_form, mortality_form
from kinxr._messages.errors import RatesError, place, show


@dataclass(frozen=True)
class Batch:
    values: Mapping[str, np.ndarray]  # population, then the variable's own axes; size 1 where left out
    dims: Mapping[str, tuple[Hashable, ...]]  # of each variable, as given
    labels: Mapping[Hashable, np.ndarray]
    positions: Mapping[Hashable, np.ndarray]  # of each population, along each of its dimensions

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def take(self, kept: np.ndarray) -> "Batch":
        return replace(
            self,
            values={name: values[kept] for name, values in self.values.items()},
            positions={dim: positions[kept] for dim, positions in self.positions.items()},
        )

    def population(self, index: int) -> dict[Hashable, object]:
        return {dim: self.labels[dim][positions[index]] for dim, positions in self.positions.items()}

    def is_missing(self) -> np.ndarray:
        """Which populations have no rates, as at sea. A variable shared with other populations is ignored."""
        names = (mortality_form(self.values), births_form(self.values))
        empty = [np.isnan(self.values[name]).reshape(len(self), -1).all(axis=1) for name in names]
        dims = [set(self.dims[name]).intersection(self.positions) - {"year"} for name in names]
        missing = empty[0] & empty[1]
        for is_empty, its_dims in zip(empty, dims, strict=True):
            if its_dims and dims[0].isdisjoint(dims[1]):
                missing |= is_empty
        return missing

    def refuse(self, name: str, bad: np.ndarray, problem: str, values: np.ndarray | None = None) -> None:
        """Raise for the first cell of `bad`, if any. Axes that were summed over have size 1 in it."""
        if bad.any():
            where, value = self.locate(name, bad, self.values[name] if values is None else values)
            raise RatesError(f"{name}{where} {problem.replace('{value}', show(value))}")

    def locate(self, name: str, bad: np.ndarray, values: np.ndarray) -> tuple[str, float]:
        """The labels (as text) and value of the first true cell of `bad`, which has the axes of `name`."""
        cell = np.unravel_index(bad.argmax(), bad.shape)
        where = self.population(int(cell[0]))
        for dim, index, size in zip(VARIABLES[name].dims, cell[1:], bad.shape[1:], strict=True):
            # Years past the call's horizon may have been cut off.
            is_whole = size == len(self.labels.get(dim, ())) or (dim == "year" and size > 1)
            if dim not in where and is_whole and (size > 1 or dim in self.dims.get(name, ())):
                where[dim] = self.labels[dim][index]
        return place(where), np.broadcast_arrays(values, bad)[0][cell]
