"""The options of `read_rates`, and a record of which of them matched something in the files."""

import codecs
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from kinxr._facts.countries import country_key
from kinxr._facts.labels import SEX_OF, Span, clean, fold, parse_sex
from kinxr._messages.errors import OptionError, RatesError, check_choice, suggestion
from kinxr._model.selection import as_list
from kinxr._readers.vocabulary import Meaning, checked_measure, key_name, label_meaning

ByFile = str | Mapping[Any, str] | None
Sheets = str | int | Iterable[str | int]
Header = int | Iterable[int]


@dataclass
class Options:
    country: Any = None
    year: Any = None
    variant: str | None = None
    variable: ByFile = None
    sex: ByFile = None
    sheet: Sheets | Mapping[Any, Sheets] | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    labels: Mapping[str, Mapping[Any, Any]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    header: Header | Mapping[Any, Header] | None = None
    encoding: str | None = None
    decimal: str | None = None
    progress: bool | None = None
    # The rest is filled in while reading. For each option, `used` has the entries that matched something in
    # a file, and `offered` has the names that they could have matched.
    used: dict[str, set[Any]] = field(default_factory=lambda: defaultdict(set))
    offered: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    unexplained_columns: set[str] = field(default_factory=set)
    # Options that would get past the last error. A value of `...` is one that only the user can know.
    fix: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.country, self.year = plain_choice(self.country), plain_choice(self.year)
        ends = [self.year.start, self.year.stop] if isinstance(self.year, slice) else self.years
        if not all(isinstance(year, Real | None) for year in ends):
            raise ValueError(f"year={self.year!r} must be numbers, such as 2000 or slice(1990, 2020).")
        check_choice("decimal", self.decimal, (".", ",", None))
        _check_encoding(self.encoding)
        if not isinstance(self.units, Mapping):
            raise ValueError(
                f"units={self.units!r} must name its variable, as in units={{'fertility': {self.units!r}}}."
            )
        if not isinstance(self.columns, Mapping):
            raise ValueError("columns must be a dict, as in columns={'Alter': 'age'}.")
        if not isinstance(self.labels, Mapping) or not all(
            isinstance(meanings, Mapping) for meanings in self.labels.values()
        ):
            raise ValueError("labels must name its dimension, as in labels={'sex': {'Frauen': 'female'}}.")
        self.units = {checked_measure("units", name): text for name, text in self.units.items()}
        self.labels = {
            key_name(dim) or dim: {clean(old).casefold(): new for old, new in meanings.items()}
            for dim, meanings in self.labels.items()
        }
        for sex in self.labels.get("sex", {}).values():
            if sex is not None:
                parse_sex(sex)

    @cached_property
    def countries(self) -> dict[str, Any] | None:
        """The wanted countries as the user wrote them, by their keys."""
        return None if self.country is None else {country_key(name): name for name in as_list(self.country)}

    @cached_property
    def years(self) -> list[Any]:
        """The years that are wanted by name, which a slice has none of."""
        return [] if self.year is None or isinstance(self.year, slice) else as_list(self.year)

    def wants_country(self, label: object) -> bool:
        self.offered["country"].add(str(label))
        return self.countries is None or country_key(label) in self.countries

    def wants_year(self, span: Span) -> bool:
        """Whether this year, or any year of this period, is wanted."""
        if self.year is None:
            return True
        last = span.start
        if not math.isnan(span.end):
            shares_its_end = span.end - span.start in (6, 11)  # as 1950-1955 does with 1955-1960
            last = span.end - 1 - shares_its_end
        if isinstance(self.year, slice):
            starts_in_time = self.year.stop is None or span.start <= self.year.stop
            return starts_in_time and (self.year.start is None or last >= self.year.start)
        return any(span.start <= year <= last for year in self.years)

    def nothing_wanted(self, name: str, left_out: Sequence[str] = ()) -> RatesError:
        """The error for a file of which no rows are left."""
        chosen = {"country": self.country, "year": self.year}
        if given := [f"{option}={value!r}" for option, value in chosen.items() if value is not None]:
            return RatesError(f"{name}: no rows match {' and '.join(given)}.{self._country_hint()}")
        reason = f"all its rows are left out ({'; '.join(left_out)})" if left_out else "it has no numbers"
        return RatesError(f"{name}: no usable rates; {reason}.")

    def _country_hint(self) -> str:
        offered = sorted(self.offered["country"])
        if self.countries is None or any(map(self.wants_country, offered)):
            return ""
        wanted = str(next(iter(self.countries.values()), ""))
        longer = [label for label in offered if label.casefold().startswith(wanted.casefold())]
        if longer:
            return f" Did you mean {longer[0]!r}?"
        return suggestion(wanted, offered) or " Check the spelling, or give an ISO code."

    def for_file(self, option: str, file: str, tab: str | None = None) -> Any:
        """An option that is given once for all files, or in a dict by sheet, path or file name."""
        choice = getattr(self, option)
        if not isinstance(choice, Mapping):
            return choice
        by_name = {str(key): key for key in choice}
        for name in (f"{file}, sheet {tab!r}", tab, file, Path(file).name):
            if name in by_name:
                self.used[option].add(by_name[name])
                return choice[by_name[name]]
        return None

    def header_rows(self, file: str, tab: str | None) -> list[int]:
        choice = self.for_file("header", file, tab)
        rows = [] if choice is None else as_list(choice)
        if not all(isinstance(row, Integral) and not isinstance(row, bool) and int(row) > 0 for row in rows):
            raise OptionError(f"header={choice!r} must be rows counted from 1, as 3 or [3, 4].", "header")
        return rows

    def key(self, name: str) -> str | None:
        """The key that a column of this name stands for, once `columns` has renamed it."""
        renamed = self.renaming(name) if self.columns else None
        return key_name(name if renamed is None else clean(self.columns[renamed] or ""))

    def heading(self, text: str) -> Meaning:
        """What a heading or a sheet's name says, if it is only a sex, a year or a country."""
        sex = SEX_OF.get(fold(self.relabelled("sex", text) or ""))
        meaning = label_meaning(text, keys=["age"])
        return meaning if meaning and not meaning.variable else Meaning(sex=sex)

    def renaming(self, name: str, beside: Sequence[str] = ()) -> str | None:
        """The entry of `columns` that applies to this column, if any.

        Case and punctuation are ignored, unless one of the columns `beside` it has exactly the entry's name.
        """
        keys = {clean(key): key for key in self.columns}
        if name in keys:
            return keys[name]
        loose = (key for text, key in keys.items() if text not in beside and fold(text) == fold(name))
        return next(loose, None) if fold(name) else None

    def relabelled(self, dim: str, text: str) -> str | None:
        """A label as `labels` explains it. None leaves it out."""
        meanings = self.labels.get(dim, {})
        if text.casefold() not in meanings:
            return text
        self.used["labels"].add(dim)
        meaning = meanings[text.casefold()]
        return None if meaning is None else clean(meaning)


def plain_choice(choice: Any) -> Any:
    """A choice of countries or years as None, a slice, one plain value or a list, whatever held it."""
    if choice is None or isinstance(choice, slice):
        return choice
    is_single = np.isscalar(choice) or getattr(choice, "ndim", None) == 0
    return as_list(choice)[0] if is_single else as_list(choice)


def _check_encoding(encoding: str | None) -> None:
    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"encoding={encoding!r} is not known; try 'cp1250', 'latin-1' or 'utf-16'."
        ) from None
