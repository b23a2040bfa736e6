"""Rows of cells, as every container gives them."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kinxr._facts.labels import fold
from kinxr._messages.errors import RatesError, listing, suggestion
from kinxr._model.selection import as_list
from kinxr._readers.options import Options

Row = tuple[int, Sequence[Any]]  # its number and its cells; an empty cell is ""

SPACES = " "  # the delimiter of text whose columns are lined up with spaces
_FRONT_MATTER = re.compile(
    r"(tableof)?contents|index|notes?|cover(sheet)?|about|readme|metadata|summary|structure"
)


@dataclass
class Sheet:
    file: str
    container: str
    rows: Iterator[Row]
    tab: str | None = None  # its own name, in a workbook or among R's objects
    tabs: Sequence[str] = ()  # all that its file has
    delimiter: str | None = None
    header_rows: int = 0  # where the container itself keeps names apart from data
    is_matrix: bool = False
    took_code_page: bool = False  # some bytes were not UTF-8, and were read as Windows-1252
    # Whether a workbook shows the cell at this row and column in per cent; None if that cannot be told.
    shows_per_cent: Callable[[int, int], bool | None] = lambda row, column: False

    @property
    def name(self) -> str:
        return f"{self.file}, sheet {self.tab!r}" if len(self.tabs) > 1 else self.file

    @property
    def stems(self) -> list[str]:
        """The names of the sheet and its file, which may tell the variable and the sex."""
        return [name for name in (self.tab, Path(self.file).name) if name]

    @property
    def is_front_matter(self) -> bool:
        return len(self.tabs) > 1 and _FRONT_MATTER.fullmatch(fold(self.tab)) is not None

    @property
    def description(self) -> str:
        if self.delimiter is None:
            return self.container
        names = {"\t": "tabs", SPACES: "spaces"}
        return f"{self.container}, split at {names.get(self.delimiter, repr(self.delimiter))}"

    @property
    def unit(self) -> str:
        """What messages call a row of this sheet."""
        return "line" if self.delimiter else "row"


def chosen_tabs(path: Path, tabs: Sequence[str], options: Options) -> list[str]:
    """The sheets that `sheet=` names, or counts from 0. All, if it says nothing."""
    choice = options.for_file("sheet", str(path))
    if choice is None:
        return list(tabs)
    options.used["sheet"].add(True)
    by_name = {tab.strip().casefold(): tab for tab in tabs}
    chosen = []
    for wanted in as_list(choice):
        if (name := str(wanted).strip().casefold()) in by_name:
            chosen.append(by_name[name])
        elif isinstance(wanted, int) and 0 <= wanted < len(tabs):
            chosen.append(tabs[wanted])
        else:
            raise RatesError(
                f"{path} has no sheet {wanted!r}; it has {listing(tabs)}.{suggestion(str(wanted), tabs)}"
            )
    return list(dict.fromkeys(chosen))


@contextmanager
def library_faults(path: Path) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a RatesError, and silence its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:
        if "password" in str(error).lower():
            raise RatesError(f"{path} is locked with a password. Save it without one.") from None
        raise RatesError(f"{path} is damaged or cut short, and cannot be opened ({error}).") from None
