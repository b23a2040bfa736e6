"""The base class of producers. Each subclass overrides what it needs to explain its own files."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from kinxr._messages.errors import RatesError
from kinxr._readers.tables.coded import CodedRows
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, long_name_meaning


class Filter(NamedTuple):
    """Keeps the rows whose texts in these columns pass."""

    columns: tuple[int, ...]
    passes: Callable[..., bool]
    reason: str  # why the others are left out


class Producer:
    """A table of no known producer, which must say everything itself."""

    name = "no known producer"
    is_patchy = False  # gaps are common, so a series with one is left out without a warning
    leaves_certain_death_blank = False  # q and p are blank in a life table's open class
    has_flags = False  # any letters after a number are flags
    causes_may_nest = False  # one cause of death may be part of another
    sex_ratios_may_be_per_100 = False
    may_group_by_points = True  # whether a count of 1.234 might be 1,234
    last_fertile_years: int | None = None  # the width of an open last age group of fertility

    def __init__(self, table: Table) -> None:
        self.table, self.options = table, table.options
        self.columns: dict[int, str | Meaning | None] = {}  # a key, what the numbers are, or None to skip it
        self.further_keys: list[int] = []  # dimensions under their own names, if they have several labels
        self.filters: list[Filter] = []
        self.stated: Meaning | None = None  # what the title says; None leaves that to the general rules
        self.named = Meaning()  # what the file's name says
        self.units: Mapping[str, str] = {}  # by variable, where the file gives none
        self.rounding = 0.0  # the last digit of the numbers, where causes may miss their total by that
        self.hides_small_counts = False
        self.describe()

    @staticmethod
    def recognises(table: Table) -> bool:
        return True

    @property
    def is_known(self) -> bool:
        """Whether this is a known producer. A column that one does not explain is never a dimension."""
        return type(self) is not Producer

    def describe(self) -> None:
        """Explain the table, by setting the attributes that `__init__` lists."""

    def label(self, key: str, text: str) -> str | None:
        """A label in everyday words. None leaves its row out."""
        return text

    def indicator(self, text: str) -> Meaning | None:
        """What an entry in the table's column of indicators stands for."""
        return long_name_meaning(text)

    def finish(self, records: CodedRows) -> None:
        """Choose among the rows, once all of them and the notes below them are read."""

    def labelled(self, variable: str, array: xr.DataArray) -> xr.DataArray:
        """Add labels to a variable's finished array, from the notes below the table."""
        return array

    def set_column(self, meaning: str | Meaning | None, *names: str) -> int | None:
        """Explain the column with the first of these folded names, if there is one."""
        column = self.table.find(*names)
        if column is not None:
            self.columns[column] = meaning
        return column

    def skip_other_columns(self, *but: str) -> None:
        needed = {self.table.find(name) for name in but}
        for column in range(len(self.table.header)):
            if column not in needed:
                self.columns.setdefault(column, None)

    def keep_rows(self, name: str, passes: Callable[[str], Any], reason: str) -> None:
        if (column := self.table.find(name)) is not None:
            self.filters.append(Filter((column,), passes, reason))

    def by_cohort(self, example: str) -> RatesError:
        """The error for a table by birth cohort."""
        return self.table.error(f"these rates are by birth cohort. Use the period file (such as {example}).")
