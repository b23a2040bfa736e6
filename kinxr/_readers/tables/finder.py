"""The tables of a sheet, each with its title and header."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from kinxr._facts.labels import clean
from kinxr._readers.containers.sheet import SPACES, Row, Sheet
from kinxr._readers.options import Options
from kinxr._readers.tables.body import Body, as_line
from kinxr._readers.tables.header import HEAD_ROWS, filled, header_rows, main_row
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import is_age_label, key_name


def find_tables(sheets: Iterable[Sheet], options: Options) -> Iterator[Table]:
    """A table's rows must be read before the next table is asked for."""
    of_one_age: list[Table] = []
    for sheet in sheets:
        for table in _tables_of(sheet, options):
            has_ages = any(key_name(name) == "age" for name in table.names)
            if not has_ages and is_age_label(table.facts().get("age", "")):
                _gather(table, of_one_age)
            else:
                yield table
    yield from of_one_age


def _tables_of(sheet: Sheet, options: Options) -> Iterator[Table]:
    head = list(itertools.islice(sheet.rows, HEAD_ROWS))
    if not any(filled(cells) for _, cells in head):
        return
    positions = _header_positions(sheet, head, options)
    above = (cells for i, (_, cells) in enumerate(head[: positions[-1]]) if i not in positions)
    title = [line for cells in above if (line := as_line(cells, sheet))]
    header, below = [head[i][1] for i in positions], head[positions[-1] + 1 :]
    if _lacks_first_name(header[-1], below):
        header = [["", *cells] for cells in header]

    body = Body(sheet, itertools.chain(below, sheet.rows), header, title)
    while body.heading is not None:
        table = Table(sheet, body.header, title, body.heading, has_neighbours=bool(body.heading))
        rows = body.data(table)
        table.start(rows)
        if table.sample or body.heading is None:
            yield table
        for _ in rows:  # of a table that was left out
            pass


def _header_positions(sheet: Sheet, head: list[Row], options: Options) -> list[int]:
    if sheet.header_rows:
        return sorted({*range(sheet.header_rows), *header_rows(head, sheet.header_rows - 1, options)})
    _, main = main_row(head, options)
    # Between spaces, an empty cell leaves no trace, so rows cannot be laid over each other.
    return [main] if sheet.delimiter == SPACES else header_rows(head, main, options)


def _lacks_first_name(names: Sequence[Any], below: list[Row]) -> bool:
    """R writes no name for the column of row names."""
    rows = [cells for _, cells in below if cells]
    return bool(rows) and all(len(cells) == len(names) + 1 and clean(cells[-1]) for cells in rows)


def _gather(table: Table, gathered: list[Table]) -> None:
    """A download may have a sheet for each age. Those that are otherwise alike make one table."""
    age = table.facts()["age"]
    table.add_column("age", lambda cells: age)
    rows = list(table.rows)
    for earlier in gathered:
        if earlier.header == table.header and earlier.facts() | {"age": age} == table.facts():
            earlier.rows = iter([*earlier.rows, *rows])
            return
    table.rows = iter(rows)
    gathered.append(table)
