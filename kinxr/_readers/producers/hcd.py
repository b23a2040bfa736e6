"""The Human Cause-of-Death Database."""

import math
import re

from kinxr._facts.labels import Span
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning

_COLUMN = re.compile(r"([dem])(\d+)(p?)")  # d85p is the deaths at 85 and over
_MEASURES = {"d": "deaths", "e": "exposure", "m": "mortality"}
_SEXES = {"1": "male", "2": "female", "3": "total"}


class CausesOfDeath(Producer):
    name = "Human Cause-of-Death Database"
    may_group_by_points = False

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("year", "sex", "agf") and any(map(_COLUMN.fullmatch, table.names))

    def describe(self) -> None:
        self.stated, self.units = Meaning(), {"mortality": "per million"}
        for column, name in enumerate(self.table.names):
            if found := _COLUMN.fullmatch(name):
                ages = Span(float(found[2]), math.inf if found[3] else math.nan)
                self.columns[column] = Meaning(_MEASURES[found[1]], age=ages)
                self.rounding = 1e-6 if found[1] == "m" else 0.01
        self.skip_other_columns("country", "year", "sex", "cause")

    def label(self, key: str, text: str) -> str | None:
        if key == "sex":
            return _SEXES.get(text, text)
        return "total" if key == "cause" and re.fullmatch("[SIL]?0+", text) else text
