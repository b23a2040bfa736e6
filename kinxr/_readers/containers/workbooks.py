"""Excel and OpenDocument workbooks, through python-calamine, or openpyxl where only that is installed."""

import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from kinxr._messages.errors import RatesError, import_extra
from kinxr._readers.containers.sheet import Row, Sheet, chosen_tabs, library_faults
from kinxr._readers.options import Options

Merged = tuple[tuple[int, int], tuple[int, int]]  # the first and last row and column, from 0

_MOST_CELLS = 60_000_000  # a sheet is held whole, with its empty cells
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')


def workbook_sheets(path: Path, options: Options) -> Generator[Sheet, None, None]:
    is_xlsx = _is_xlsx(path)
    if is_xlsx and not find_spec("python_calamine") and find_spec("openpyxl"):
        contents = _by_openpyxl(path, options)
    else:
        contents = _by_calamine(path, options)
    with closing(contents):
        for tab, tabs, rows in contents:
            shows_per_cent = partial(_shows_per_cent, path if is_xlsx else None, tab)
            yield Sheet(str(path), "workbook", rows, tab, tabs, shows_per_cent=shows_per_cent)


def _is_xlsx(path: Path) -> bool:
    """Whether a workbook is xlsx. One that claims too many cells is refused before it is loaded."""
    if not zipfile.is_zipfile(path):
        return False
    with library_faults(path), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        starts = []
        for name in names:
            if name.startswith("xl/worksheets/sheet"):
                with archive.open(name) as part:
                    starts.append(part.read(2048))
    for found in filter(None, map(_EXTENT.search, starts)):
        columns = sum(26**i * (letter - ord("@")) for i, letter in enumerate(reversed(found[1])))
        if columns * int(found[2]) > _MOST_CELLS:
            raise RatesError(
                f"{path} has a sheet that reaches to cell {(found[1] + found[2]).decode()}, and the limit is "
                f"{_MOST_CELLS:,} cells. Delete stray rows and columns, or save the sheet as CSV."
            )
    return "xl/workbook.xml" in names


def _by_calamine(path: Path, options: Options) -> Generator[tuple[str, list[str], Iterator[Row]], None, None]:
    calamine = import_extra("python_calamine", "formats")
    with library_faults(path), path.open("rb") as file:  # by a path, it would trust the suffix
        book = calamine.CalamineWorkbook.from_filelike(file)
    tabs = [sheet.name for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    for tab in chosen_tabs(path, tabs, options):
        with library_faults(path):
            sheet = book.get_sheet_by_name(tab)
        if sheet.start is not None:
            margin = [""] * sheet.start[1]
            rows = (margin + row for row in sheet.iter_rows())
            yield tab, tabs, _filled_down(rows, getattr(sheet, "merged_cell_ranges", None) or ())


def _by_openpyxl(path: Path, options: Options) -> Generator[tuple[str, list[str], Iterator[Row]], None, None]:
    import openpyxl

    with library_faults(path), path.open("rb") as file:
        book = openpyxl.load_workbook(file, data_only=True)
    tabs = [sheet.title for sheet in book.worksheets]
    for tab in chosen_tabs(path, tabs, options):
        rows = (["" if cell is None else cell for cell in row] for row in book[tab].values)
        merged = [
            ((cells.min_row - 1, cells.min_col - 1), (cells.max_row - 1, cells.max_col - 1))
            for cells in book[tab].merged_cells.ranges
        ]
        yield tab, tabs, _filled_down(rows, merged)


def _filled_down(rows: Iterable[list[Any]], merged: Iterable[Merged]) -> Iterator[Row]:
    """Number the rows, and repeat a merged cell's value in each of the rows that it spans."""
    starting = defaultdict(list)
    for (top, column), (bottom, _) in merged:
        starting[top].append((column, bottom))
    carried: dict[int, tuple[int, Any]] = {}
    for position, row in enumerate(rows):
        for column, (bottom, cell) in carried.items():
            if position <= bottom:
                row[column] = cell
        for column, bottom in starting.get(position, ()):
            if column < len(row):
                carried[column] = bottom, row[column]
        yield position + 1, row


def _shows_per_cent(xlsx: Path | None, tab: str, row: int, column: int) -> bool | None:
    """Whether a cell is formatted as per cent. None without openpyxl, which alone reads formats."""
    if xlsx is None or not find_spec("openpyxl"):
        return None
    import openpyxl

    with library_faults(xlsx), xlsx.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        cells = itertools.chain.from_iterable(book[tab].iter_rows(row, row, column + 1, column + 1))
        return any("%" in (cell.number_format or "") for cell in list(cells))
