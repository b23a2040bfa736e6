"""A table: its title, its header, and rows that are read as they are needed."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from kinxr._facts.labels import clean
from kinxr._messages.errors import RatesError
from kinxr._readers.containers.sheet import Row, Sheet
from kinxr._readers.options import Options
from kinxr._readers.vocabulary import bare_key, key_name

_SAMPLE_ROWS = 30


class NoRates(RatesError):
    """The error for a table that holds no rates. If its file has others that do, it is only left out."""


@dataclass(eq=False)
class Table:
    sheet: Sheet
    options: Options
    header: list[list[str]]  # for each column, its names from the top row down
    title: list[str]
    heading: Sequence[str] = ()  # the lines between it and the table above it
    has_neighbours: bool = False  # other tables above or below it; known only once the rows are read
    is_appended: bool = False  # below another, with a header of its own
    rows: Iterator[Row] = field(default_factory=lambda: iter(()))
    sample: list[Sequence[Any]] = field(default_factory=list)  # its first rows
    notes: list[str] = field(default_factory=list)  # complete only once the rows are read
    has_known_producer: bool = False
    fix: Mapping[str, Any] = field(default_factory=dict)  # the options that would get past its last error
    account: list[tuple[str, str]] = field(default_factory=list)  # how it was understood, by topic

    @property
    def name(self) -> str:
        return self.sheet.name + (f", under {self.heading[-1]!r}" if self.heading else "")

    @property
    def names(self) -> list[str]:
        """Each column's own name, without those of its groups."""
        return [parts[-1] if parts else "" for parts in self.header]

    @property
    def lines(self) -> list[str]:
        """The text above it, from the nearest."""
        return [*reversed(self.heading), *reversed(self.title)]

    @property
    def is_for_both_sexes(self) -> bool:
        return any(
            self.options.heading(text).sex == "total" for text in [*self.heading, self.sheet.tab or ""]
        )

    def start(self, rows: Iterator[Row]) -> None:
        """Take the table's rows, and set the first ones aside as a sample."""
        first = list(itertools.islice(rows, _SAMPLE_ROWS))
        self.sample, self.rows = [cells for _, cells in first], itertools.chain(first, rows)

    def full_name(self, column: int) -> str:
        return " / ".join(self.header[column])

    def find(self, *names: str) -> int | None:
        """The column with the first of these folded names."""
        bare_names = [bare_key(name) for name in self.names]
        return next((bare_names.index(name) for name in names if name in bare_names), None)

    def has(self, *names: str) -> bool:
        return all(self.find(name) is not None for name in names)

    def first_cells(self, column: int) -> list[str]:
        return [text for cells in self.sample if (text := clean(cells[column]))]

    def facts(self) -> dict[str, str]:
        """What lines such as "Sex: Females" say, by key where they name one, and else by folded name."""
        pairs = (re.fullmatch(r"([^:]{1,60}): (.+?)( \[\w+\])?", line) for line in reversed(self.lines))
        return {key_name(pair[1]) or bare_key(pair[1]): pair[2] for pair in pairs if pair}

    def rewrite(self, header: list[list[str]], cells_of: Callable[[Sequence[Any]], Sequence[Any]]) -> None:
        """Give the table a new header, and pass each row through `cells_of` as it is read."""
        self.header, self.sample = header, [cells_of(cells) for cells in self.sample]
        self.rows = ((line, cells_of(cells)) for line, cells in self.rows)

    def add_column(self, name: str, cell_of: Callable[[Sequence[Any]], Any]) -> int:
        self.rewrite([*self.header, [name]], lambda cells: [*cells, cell_of(cells)])
        return len(self.header) - 1

    def fill_down(self, column: int) -> None:
        """Repeat a label that is written only on the first of its rows.

        Nothing is done if two consecutive rows have labels, since a blank is then more likely a mistake.
        """
        labels = [clean(cells[column]) for cells in self.sample]
        if (
            len(labels) < 3
            or not labels[0]
            or any(label and following for label, following in itertools.pairwise(labels))
        ):
            return

        def with_label(cells: Sequence[Any]) -> list[Any]:
            labels[0] = clean(cells[column]) or labels[0]
            return [*cells[:column], labels[0], *cells[column + 1 :]]

        self.rewrite(self.header, with_label)

    def tell(self, topic: str, text: str) -> None:
        """Add a line to the account of how the table was understood, which `kinxr inspect` prints."""
        if text and (topic, text) not in self.account:
            self.account.append((topic, text))

    def place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}, {self.sheet.unit} {line}"

    def error(
        self,
        problem: str,
        line: int | None = None,
        kind: type[RatesError] = RatesError,
        options: Sequence[str] = (),
        fix: Mapping[str, Any] | None = None,
    ) -> RatesError:
        """An error that names the table and the line.

        `options` are the names of options that could help. `fix` has values for them that would get past the
        error, which `kinxr inspect` tries.
        """
        self.fix = self.options.fix = fix or {}
        return kind(f"{self.place(line)}: {problem}", *(options or self.fix))
