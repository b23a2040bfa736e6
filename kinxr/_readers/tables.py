"""Find the table in a text file, a workbook or a DataFrame."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from kinxr._facts.errors import RatesError, import_extra
from kinxr._facts.labels import fold
from kinxr._readers.text import Text
from kinxr._readers.vocabulary import KEY_OF, is_known, year_meaning

Row = tuple[int, Sequence[Any]]

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_HEAD_LINES = 60
_LINKING_WORDS = {"and", "by", "for", "from", "in", "of", "per", "the"}


@dataclass
class Table:
    name: str  # for messages, and for options by file
    stems: tuple[str, ...]  # the names of its sheet and file, which may tell the variable and the sex
    header: list[str]
    rows: Iterator[Row]
    title: str = ""
    delimiter: str | None = None
    unit: str = "row"
    notes: list[str] = field(default_factory=list)

    def error(self, problem: str, line: int | None = None) -> RatesError:
        return RatesError(f"{self.name}{'' if line is None else f', {self.unit} {line}'}: {problem}")


def clean(cell: Any) -> str:
    """A cell as a label: no stray or doubled spaces, and whole numbers without a decimal point."""
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    text = " ".join(str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).split())
    return re.sub(r"""^="(.*)"$|^'(?=[\d<=+@-])""", r"\1", text).replace("\u200b", "")


def _filled(cells: Sequence[Any]) -> list[str]:
    return [name for name in map(clean, cells) if name]


def _header_score(cells: Sequence[Any], named: Mapping[str, Any]) -> int:
    """How many columns a row names. A row of data may hold a year and a sex, but they do not count."""
    names = set(_filled(cells))
    years = {name for name in names if re.fullmatch(r"\D?\d{4}(\D+\d{4})?", name) and year_meaning(name)}
    numbers = {name for name in names - years if re.fullmatch(r"[-+]?[\d.,]+", name)}
    known = {name for name in names - years - numbers if is_known(name) or fold(name) in named}
    if numbers and not any(fold(name) in KEY_OF for name in known):
        return 0
    score = len(known) + (len(years) if len(years) > 1 or known else 0)
    is_prose = not _LINKING_WORDS.isdisjoint(name.lower() for name in names)  # a title, split at its spaces
    return 0 if is_prose else score


def _find_header(rows: Sequence[Row], named: Mapping[str, Any]) -> tuple[int, int]:
    """The score and position of the row that names most columns; failing that, of the first full one."""
    ranks = [(_header_score(cells, named), len(_filled(cells))) for _, cells in rows]
    score = max(ranks)[0]
    if score < 2:
        widths = [width for _, width in ranks]
        return 0, widths.index(max(widths))
    return score, [rank[0] for rank in ranks].index(score)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        yield from enumerate((line.replace('"', "").split() for line in lines), start=1)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def text_table(text: Text, lines: Iterator[str], named: Mapping[str, Any]) -> Table:
    head = list(itertools.islice(lines, _HEAD_LINES))
    if not "".join(head).strip():
        raise RatesError(f"{text.path} has no usable rates: it is empty.")
    if re.match(r"\s*<(!doctype|html)", "".join(head), re.IGNORECASE):
        raise RatesError(
            f"{text.path} has no usable rates: it is a web page. Log in, and download the file again."
        )

    def fit(delimiter: str) -> tuple[bool, int, bool, int]:
        rows = list(_split(head, delimiter))
        score, position = _find_header(rows, named)
        width = len(rows[position][1])
        is_delimited = delimiter != SPACES and width > 1  # spaces come last, since names may hold them
        return is_delimited and score > 0, score, is_delimited, width

    try:
        is_eurostat = re.search(
            r"\t.*geo\\time|geo\\time.*\t", head[0], re.IGNORECASE
        )  # its column of keys holds commas
        delimiter = "\t" if is_eurostat else max(_DELIMITERS, key=fit)
    except csv.Error as error:
        raise RatesError(f"{text.path} has no usable rates: {error}.") from None
    table = _table(str(text.path), (text.path.name,), _split(itertools.chain(head, lines), delimiter), named)
    table.delimiter, table.unit = delimiter, "line"
    return table


def _table(name: str, stems: tuple[str, ...], rows: Iterator[Row], named: Mapping[str, Any]) -> Table:
    head = list(itertools.islice(rows, _HEAD_LINES))
    _, position = _find_header(head, named)
    header = [clean(cell) for cell in head[position][1]]
    body = head[position + 1 :]
    if body and all(len(cells) == len(header) + 1 and clean(cells[-1]) for _, cells in body if cells):
        header.insert(0, "")  # R writes no name for the column of row names
    title = "\n".join(" ".join(_filled(cells)) for _, cells in head[:position])
    return Table(name, stems, header, itertools.chain(body, rows), title.strip())


def workbook_tables(path: Path, named: Mapping[str, Any]) -> list[Table]:
    """One for each sheet that is not empty."""
    openpyxl = import_extra("openpyxl", "excel")
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, data_only=True)
    tables = []
    for sheet in book.worksheets:
        rows = [[_sheet_value(cell) for cell in row] for row in sheet.iter_rows()]
        for merged in sheet.merged_cells.ranges:  # a label that stands beside several rows
            for row in rows[merged.min_row : merged.max_row]:
                row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        if any(map(_filled, rows)):
            name = f"{path}, sheet {sheet.title!r}" if len(book.worksheets) > 1 else str(path)
            tables.append(_table(name, (sheet.title, path.name), enumerate(rows, start=1), named))
    return tables


class PerCent(float):
    """A share that a sheet shows in per cent."""


def _sheet_value(cell: Any) -> Any:
    return (
        PerCent(cell.value)
        if isinstance(cell.value, int | float) and "%" in cell.number_format
        else cell.value
    )


def frame_table(frame: pd.DataFrame, name: str) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise RatesError(f"{name} has columns on several levels. Make it long with .stack() first.")
    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        kept = [level for level in frame.index.names if level not in frame.columns]
        frame = (
            frame.reset_index(names=[level or "" for level in frame.index.names])
            if len(kept) == frame.index.nlevels
            else frame
        )
    rows = enumerate(frame.itertuples(index=False, name=None), start=1)
    return Table(name, (), [clean(column) for column in frame.columns], rows)
