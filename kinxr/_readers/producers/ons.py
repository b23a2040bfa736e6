"""The national life tables of the UK's Office for National Statistics."""

import re

from kinxr._facts.labels import Span
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning

_TITLE = re.compile(r"(?:National|Interim|Single[- ]year) Life Tables?, ([A-Za-z &]+?)(?:,| Back to|$)", re.I)
_YEARS = re.compile(r"(\d{4})(?:\s*(?:-|–|to)\s*(\d{4}))?")


class NationalLifeTables(Producer):
    name = "UK Office for National Statistics"

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("qx") and any(map(_TITLE.match, table.title))

    def describe(self) -> None:
        table = self.table
        country = next(found[1] for found in map(_TITLE.match, table.title) if found)
        self.stated = Meaning(country=country)
        based_on = [line.partition("data for the year")[2] for line in table.title]
        if years := _YEARS.search(" ".join([*based_on, table.sheet.tab or ""])):
            # Its periods of three years overlap, so each stands for its middle year.
            middle = (int(years[1]) + int(years[2] or years[1])) // 2
            self.stated = self.stated._replace(year=Span(middle))
