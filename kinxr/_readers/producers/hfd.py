"""The Human Fertility Database, and the Human Fertility Collection."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from kinxr._facts.labels import clean, fold
from kinxr._messages.warning import warn
from kinxr._readers.containers.sheet import SPACES
from kinxr._readers.producers.base import Producer
from kinxr._readers.producers.hmd import country_of_file, dated_title
from kinxr._readers.tables.coded import CodedRows
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, named_measures

_SUBJECT = re.compile(
    r"(?:Period|Cohort|Conditional|Cumulative|Live births|Female population|Tempo|Census|Mean age|Total fert)"
)
_MENS_FILE = re.compile(r"m_(?:ASFR_([A-Z]{3,7})\b)?")  # m_ASFR_USA, m_HFC_ASFRstand_TOT
_BY_PARITY = re.compile(r"m(\d)p?x")  # births of that order, to women with one child fewer


class FertilityDatabase(Producer):
    name = "Human Fertility Database"

    @staticmethod
    def recognises(table: Table) -> bool:
        title = dated_title(table) or ""
        is_titled = bool(_SUBJECT.search(title) and re.search("fertility|birth|exposure", title))
        is_its_file = table.sheet.delimiter == SPACES or _mens_file_meaning(table).country is not None
        is_untitled = is_its_file and table.has("asfr") and len(table.header) <= 4
        has_its_keys = table.has("year") or table.has("cohort")
        return has_its_keys and (is_titled or is_untitled or table.has("m1x", "m2x"))

    def describe(self) -> None:
        table, title = self.table, dated_title(self.table) or ""
        if table.has("cohort") or table.has("ardy"):
            raise self.by_cohort("asfrRR")
        subject = _SUBJECT.search(title)
        country, about = (title[: subject.start()], title[subject.start() :]) if subject else ("", "")
        variable = next((name for name in named_measures(about)[:1] if name in ("births", "exposure")), None)
        self.stated = Meaning(variable, country=country.strip(" ,") or None)
        self.named = _mens_file_meaning(table).completed(Meaning(country=country_of_file(table)))
        self.set_column("country", "code")
        if variable == "exposure":
            self.set_column(Meaning("exposure", "female"), "exposure")

        for column, name in enumerate(table.names):
            if order := _BY_PARITY.fullmatch(name):
                self.columns[column] = Meaning("parity_fertility", parity=str(int(order[1]) - 1))


class FertilityCollection(Producer):
    name = "Human Fertility Collection"
    is_patchy = True

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("year1", "year2", "age", "asfr")

    def describe(self) -> None:
        table = self.table
        self.stated = Meaning()
        self.named = _mens_file_meaning(table)
        first, last, age, width = (table.find(name) for name in ("year1", "year2", "age", "ageint"))
        self.columns[table.add_column("Year1-Year2", lambda cells: _period(cells, first, last))] = "year"
        self.columns[table.add_column("Age, AgeInt", lambda cells: _ages(cells, age, width))] = "age"
        self.set_column("source", "refcode")
        self.skip_other_columns("country", "asfr")
        for name in ("region", "urban", "origin"):
            self.keep_rows(name, lambda text: not fold(text), "a part of the population")
        self.keep_rows("agedef", lambda text: text != "ARDY", "by the age reached in the year")

    def finish(self, records: CodedRows) -> None:
        lengths = np.array([span.end - span.start for span in records.labels["year"]])
        is_annual = np.isnan(lengths)[records.codes["year"]]
        if is_annual.any() and not is_annual.all():
            self.table.tell("left out", "periods of several years, beside single years")
            records.keep(is_annual)
        source = self.table.find("refcode")
        if source is None or self.options.renaming(self.table.names[source]):
            return
        codes = pd.DataFrame(records.codes)
        first = codes.groupby([key for key in ("country", "year") if key in codes]).source.transform("first")
        if (codes.source != first).any():
            warn(
                f"{self.table.name} has several sources for some years, and the first is read. "
                "To keep them all, pass columns={'RefCode': 'source'}.",
                "columns",
            )
        records.keep((codes.source == first).to_numpy(), without="source")


def _mens_file_meaning(table: Table) -> Meaning:
    """Only its name tells a file of men's fertility from one of women's."""
    found = _MENS_FILE.match(table.sheet.stems[-1])
    return Meaning(sex="male", country=found[1]) if found else Meaning()


def _period(cells: Sequence[Any], first: Any, last: Any) -> str:
    return "-".join(dict.fromkeys([clean(cells[first]), clean(cells[last])]))


def _ages(cells: Sequence[Any], age: Any, width: int | None) -> str:
    """A width of -99 or 99 marks the first and last ages, which take in the few births beyond them."""
    start, years = clean(cells[age]), "" if width is None else clean(cells[width])
    if start.isdigit() and years.isdigit() and 1 < int(years) < 99:
        return f"{start}-{int(start) + int(years) - 1}"
    return start
