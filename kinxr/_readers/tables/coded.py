"""The rows of a table once they are read."""

from typing import Any

import numpy as np

from kinxr._readers.vocabulary import Meaning


class CodedRows:
    """For each row: its line, a code for each of its labels, and its numbers by column."""

    lines: np.ndarray
    codes: dict[str, np.ndarray]
    labels: dict[str, list[Any]]
    values: dict[int, np.ndarray]
    meanings: dict[int, Meaning]

    @property
    def variables(self) -> set[str | None]:
        return {meaning.variable for meaning in [*self.meanings.values(), *self.labels.get("variable", [])]}

    def keep(self, rows: np.ndarray, without: str | None = None) -> None:
        """Only these rows, and all keys but one that has served to choose them."""
        self.codes.pop(without or "", None)
        self.labels.pop(without or "", None)
        if not rows.all():
            self.lines = self.lines[rows]
            self.codes = {key: codes[rows] for key, codes in self.codes.items()}
            self.values = {i: values[rows] for i, values in self.values.items()}
