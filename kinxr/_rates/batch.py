"""The raw values of some populations, with the labels to say where a bad one is."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from kinxr._facts.errors import RatesError, place, show
from kinxr._facts.variables import VARIABLES
from kinxr._rates.source import mortality_form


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
        """Populations with no rates, as at sea. A variable that is shared with the land does not count."""
        names = (mortality_form(self.values), "fertility")
        empty = [np.isnan(self.values[name]).reshape(len(self), -1).all(axis=1) for name in names]
        dims = [set(self.dims[name]).intersection(self.positions) - {"year"} for name in names]
        missing = empty[0] & empty[1]
        for is_empty, own in zip(empty, dims, strict=True):
            if own and dims[0].isdisjoint(dims[1]):
                missing |= is_empty
        return missing

    def refuse(self, name: str, bad: np.ndarray, problem: str, values: np.ndarray | None = None) -> None:
        """Raise for the first cell of `bad`, if any. Axes that were summed over have size 1 in it."""
        if bad.any():
            self._fail(name, bad, problem, self.values[name] if values is None else values)

    def _fail(self, name: str, bad: np.ndarray, problem: str, values: np.ndarray) -> NoReturn:
        cell = np.unravel_index(bad.argmax(), bad.shape)
        where = self.population(int(cell[0]))
        for dim, index, size in zip(VARIABLES[name].dims, cell[1:], bad.shape[1:], strict=True):
            if (
                dim not in where
                and size == len(self.labels.get(dim, ()))
                and (size > 1 or dim in self.dims[name])
            ):
                where[dim] = self.labels[dim][index]
        value = show(np.broadcast_to(values, bad.shape)[cell]) if "{value}" in problem else ""
        raise RatesError(f"{name}{place(where)} {problem.replace('{value}', value)}")
