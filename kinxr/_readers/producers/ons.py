"""The national life tables of the UK's Office for National Statistics."""

import re

from kinxr._facts.labels import labels_within
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning

_TITLE = re.compile(r"(?:National|Interim|Single[- ]year) Life Tables?, ([A-Za-z &]+?)(?:,| Back to|$)", re.I)


class NationalLifeTables(Producer):
    name = "UK Office for National Statistics"

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("qx") and any(map(_TITLE.match, table.title))

    def describe(self) -> None:
        table = self.table
        country = next(found[1] for found in map(_TITLE.match, table.title) if found)
        based_on = [line.partition("data for the year")[2] for line in table.title]
        years = (labels_within(text).year for text in [*based_on, table.sheet.tab or ""])
        self.stated = Meaning(country=country, year=next(filter(None, years), None))
