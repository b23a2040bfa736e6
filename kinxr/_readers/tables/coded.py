"""The rows of a table once they are read, with their labels coded as R codes a factor."""

from typing import Any

import numpy as np

from kinxr._readers.vocabulary import Meaning


class CodedRows:
    """The rows of a table, as arrays with an entry for each row.

    `lines` are their numbers in the file. For each key, `codes` are positions in its `labels`. For each
    column of numbers, by its position, `values` are the numbers and `meanings` says what they are.
    """

    lines: np.ndarray
    codes: dict[str, np.ndarray]
    labels: dict[str, list[Any]]
    values: dict[int, np.ndarray]
    meanings: dict[int, Meaning]

    @property
    def variables(self) -> set[str | None]:
        return {meaning.variable for meaning in [*self.meanings.values(), *self.labels.get("variable", [])]}

    def keep(self, rows: np.ndarray, without: str | None = None) -> None:
        """Keep only these rows. `without` is a key to drop, since it has served to choose them."""
        self.codes.pop(without or "", None)
        self.labels.pop(without or "", None)
        if not rows.all():
            self.lines = self.lines[rows]
            self.codes = {key: codes[rows] for key, codes in self.codes.items()}
            self.values = {i: values[rows] for i, values in self.values.items()}
