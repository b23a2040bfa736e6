"""The options of `read_rates`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kinxr._facts.countries import country_key
from kinxr._facts.labels import Span

ByFile = str | Mapping[Any, str] | None


@dataclass(frozen=True)
class Options:
    country: Any
    year: Any
    variant: str | None
    variable: ByFile
    sex: ByFile
    columns: Mapping[str, str | None]
    units: Mapping[str, str]
    encoding: str | None
    decimal: str | None
    progress: bool | None

    @property
    def countries(self) -> dict[str, Any] | None:
        """The wanted countries as the user wrote them, by their keys."""
        return None if self.country is None else {country_key(name): name for name in as_list(self.country)}

    def wants_year(self, span: Span) -> bool:
        if self.year is None:
            return True
        last = span.start if math.isnan(span.end) else span.end - 1 - (span.end - span.start in (6, 11))
        if isinstance(self.year, slice):
            return (self.year.start is None or last >= self.year.start) and (
                self.year.stop is None or span.start <= self.year.stop
            )
        return any(span.start <= year <= last for year in as_list(self.year))


def as_list(choice: Any) -> list[Any]:
    return list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]


def for_file(choice: ByFile, name: str) -> str | None:
    """An option that is given once for all files, or in a dict by path or file name."""
    if not isinstance(choice, Mapping):
        return choice
    return next((value for key, value in choice.items() if str(key) in (name, Path(name).name)), None)
