"""Tell the rows of data under a header from notes, rules, and the start of another table."""

import itertools
import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any

from kinxr._facts.labels import SEX_OF, clean, fold
from kinxr._readers.containers.sheet import SPACES, Row, Sheet
from kinxr._readers.tables.header import filled, is_country, is_number, stacked
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import key_name, named_measures, named_sex, year_meaning

is_note = re.compile(r"\s*(#|---|(sources?|notes?|footnotes?)\b)", re.IGNORECASE).match
_NUMBER_OR_AGE = re.compile(r"[<\d][\d+.,-]*")
_SPLIT_THOUSANDS = re.compile(r"(?<=\d), (?=000\b)")  # "per 100,000" without quotes makes two cells
_MOST_HELD = 1000


class Kind(Enum):
    DATA = auto()
    DOUBTFUL = auto()  # data with no numbers, or a note in several cells
    BLANK = auto()
    NOTE = auto()
    HEADING = auto()
    HEADER = auto()


def as_line(cells: Sequence[Any], sheet: Sheet) -> str:
    """A row of a title or a note as text. A name beside its value becomes "name: value"."""
    texts = filled(cells)
    if sheet.delimiter == SPACES:
        return " ".join(texts)
    if len(texts) == 2 and (key_name(texts[0]) or re.search(r"\b(units?\b|indic)", texts[0], re.IGNORECASE)):
        return f"{texts[0].rstrip(':')}: {texts[1]}"
    is_one_sentence = sheet.delimiter == "," and all(map(clean, cells[: len(texts)]))
    if not is_one_sentence:
        return " ".join(texts)
    return _SPLIT_THOUSANDS.sub(",", ", ".join(texts))


class Body:
    """The rows of a sheet below its first header."""

    def __init__(
        self, sheet: Sheet, rows: Iterator[Row], header: list[Sequence[Any]], title: list[str]
    ) -> None:
        self.sheet, self.rows, self.title = sheet, rows, title
        self.heading: list[str] | None = []  # of the next table; None when there is none
        self.waiting: list[Row] = []
        self._set_header(header)

    def _set_header(self, rows: list[Sequence[Any]]) -> None:
        self.header_rows, self.header = rows, stacked(rows)
        self.header_texts = [filled(cells) for cells in rows]
        self.keys = [key_name(parts[-1]) if parts else None for parts in self.header]

    def data(self, table: Table) -> Iterator[Row]:
        """The rows of one table, each as wide as its header."""
        width, last = len(self.header), max(i for i, parts in enumerate(self.header) if parts or not i)
        most_empty = width - max(3, sum(map(bool, self.header)) // 2 + 1)
        firsts, lasts = (
            [cells[i] for cells in self.header_rows if i < len(cells) and cells[i] != ""] for i in (0, last)
        )
        rows = itertools.chain(self.waiting, self.rows)
        held: list[tuple[Kind, Row]] = []
        self.heading, self.waiting, plain_start = None, [], None
        for row in rows:
            cells = row[1]
            # The quick test comes first: a bulk file has millions of rows.
            is_full = not held and len(cells) == width and cells.count("") <= most_empty
            if is_full and cells[last] not in lasts:
                if cells[0] != plain_start and cells[0] not in firsts and not is_note(str(cells[0])):
                    plain_start = cells[0]
                if cells[0] == plain_start:
                    yield row
                    continue
            kind = self._kind(cells)
            held.append((kind, row))
            if kind is Kind.DATA or len(held) > _MOST_HELD:
                yield from self._released(table, held, at_end=False)
                if self.heading is not None:
                    return
                held = []
        yield from self._released(table, held, at_end=True)

    def _kind(self, cells: Sequence[Any]) -> Kind:
        texts = filled(cells)
        if not texts:
            return Kind.BLANK
        if texts in self.header_texts or self._header_level(texts) is not None:
            return Kind.HEADER
        if is_note(clean(cells[0])):
            is_whole = len(cells) == len(self.header) and sum(map(is_number, cells)) > 1
            return Kind.DATA if is_whole and not self.keys[0] else Kind.NOTE
        if len(texts) == 1:
            if self._is_heading(texts[0]):
                return Kind.HEADING
            return Kind.DOUBTFUL if _NUMBER_OR_AGE.fullmatch(texts[0]) else Kind.NOTE
        if len(texts) == 2 and key_name(texts[0]):
            return Kind.NOTE
        if self.sheet.delimiter == SPACES and len(cells) != len(self.header) and not is_number(cells[0]):
            return Kind.DOUBTFUL
        return Kind.DATA if any(map(is_number, cells[1:])) else Kind.DOUBTFUL

    def _header_level(self, texts: list[str]) -> int | None:
        """The row of the header that these cells replace, if they start with the name of its first key."""
        if len(texts) < 3 or not key_name(texts[0]):
            return None
        return next((level for level, own in enumerate(self.header_texts) if own[0] == texts[0]), None)

    def _is_heading(self, text: str) -> bool:
        """A lone sex, year or country, for which the table has no column."""
        tests = {
            "sex": len(text) > 1 and fold(text) in SEX_OF,
            "year": year_meaning(text) is not None,
            "country": is_country(text),
        }
        return any(found and key not in self.keys for key, found in tests.items())

    def _released(self, table: Table, held: list[tuple[Kind, Row]], at_end: bool) -> Iterator[Row]:
        """Sort out the rows since the last one of data, up to the next one or to the end."""
        kinds = [kind for kind, _ in held]
        breaks = [i for i, kind in enumerate(kinds) if kind not in (Kind.DATA, Kind.DOUBTFUL)]
        starts = [i for i, kind in enumerate(kinds) if kind in (Kind.HEADER, Kind.HEADING)]
        first = breaks[0] if breaks else len(held)
        end = len(held) if at_end else max(starts, default=first - 1) + 1
        yield from (self._fitted(table, row) for _, row in held[:first])

        between = [(kind, cells) for kind, (_, cells) in held[first:end] if kind is not Kind.BLANK]
        lines = [as_line(cells, self.sheet) for kind, cells in between if kind is not Kind.HEADER]
        following = [row for kind, row in held[end:] if kind in (Kind.DATA, Kind.DOUBTFUL)]
        table.notes += [as_line(cells, self.sheet) for kind, (_, cells) in held[end:] if kind is Kind.NOTE]
        if following and self._starts_a_table(between, lines):
            self.heading, self.waiting = [line for line in lines if not is_note(line)], following
            table.has_neighbours = True
        else:
            table.notes += lines
            yield from (self._fitted(table, row) for row in following)

    def _starts_a_table(self, between: Sequence[tuple[Kind, Sequence[Any]]], lines: list[str]) -> bool:
        """Not if the header only comes again, as at the top of a page."""
        header = list(self.header_rows)
        for kind, cells in between:
            is_new = kind is Kind.HEADER and filled(cells) not in self.header_texts
            if is_new and (level := self._header_level(filled(cells))) is not None:
                header[level] = cells
        if header != self.header_rows:
            self._set_header(header)
            return True
        news = [line for line in lines if line not in self.title and not is_note(line)]
        return any(kind is Kind.HEADING for kind, _ in between) or any(map(_says_something, news))

    def _fitted(self, table: Table, row: Row) -> Row:
        line, cells = row
        width = len(self.header)
        if len(cells) == width:
            return row
        if filled(cells[width:]) or self.sheet.delimiter == SPACES:
            raise table.error(
                f"there are {len(cells)} cells under {width} column names. Look for a missing cell, or a "
                "comma within one.",
                line,
            )
        return line, [*cells, *[""] * width][:width]


def _says_something(line: str) -> bool:
    return bool(named_sex(line) or named_measures(line) or key_name(line.partition(":")[0]))
