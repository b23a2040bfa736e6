"""The Human Mortality Database, and the databases that copy its layout."""

import re
import statistics
from collections.abc import Sequence
from typing import Any

from kinxr._facts.countries import iso3
from kinxr._facts.labels import SEX_OF, fold
from kinxr._readers.containers.sheet import SPACES
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, file_meaning

_SUBJECTS = {
    "Life tables": None,
    "Death rates": "mortality",
    "Deaths": "deaths",
    "Exposure to risk": "exposure",
    "Population size": "population",
    "Births": "births",
    "Life expectancy": "life_expectancy",
}
_LAST_MODIFIED = re.compile(r"last modified", re.IGNORECASE)
_LIFE_TABLES = {"f": "female", "m": "male", "b": "total"}


def dated_title(table: Table) -> str | None:
    """The text before "Last modified", on its line or the one above. Any note further up is the user's."""
    for above, line in zip(["", *table.title], table.title, strict=False):
        if found := _LAST_MODIFIED.search(line):
            return line[: found.start()].strip(" ,") or above
    return None


def country_of_file(table: Table) -> str | None:
    found = re.match(r"([A-Z]{3}(?:[A-Z_]{1,4})?)(?=\.|[a-z]{2})", table.sheet.stems[-1])
    return found[1] if found and iso3(found[1]) else None


class HumanMortalityDatabase(Producer):
    name = "Human Mortality Database"

    @staticmethod
    def recognises(table: Table) -> bool:
        is_by_sex = table.has("female", "male", "total") and table.sheet.delimiter == SPACES
        has_its_columns = is_by_sex or table.has("mx", "qx", "ax", "lx", "dx", "tx", "ex")
        is_dated = dated_title(table) is not None and (table.has("year") or table.has("cohort"))
        return is_dated or (has_its_columns and table.has("year", "age") and len(table.header) <= 10)

    def describe(self) -> None:
        table, title = self.table, dated_title(self.table) or ""
        file = table.sheet.stems[-1]
        if table.has("cohort") or "(cohort" in title.lower() or re.search("ltcoh_|cMx_", file):
            raise self.by_cohort("fltper_1x1 or Mx_1x1")
        life_table = re.search(r"([fmb])ltper", file)
        self.named = Meaning(sex=_LIFE_TABLES[life_table[1]] if life_table else None)
        if subject := re.search(f"({'|'.join(_SUBJECTS)})(?= ?[(,]|$)", title):
            country = title[: subject.start()].partition(",")[0].strip()
            sex = SEX_OF.get(fold(title[subject.end() :].rpartition(",")[2]))
            self.stated = Meaning(_SUBJECTS[subject[1]], sex, country=country or None)
        else:
            self.named = self.named._replace(country=country_of_file(table), variable=self._untitled())
        if self.stated and self.stated.variable == "births" and not table.has("age"):
            self._read_births_as_sex_ratio()

    def _untitled(self) -> str | None:
        """The variable of a table that has lost its title. Only death rates are mostly below 1."""
        column = self.table.find("total")
        if column is None or file_meaning(self.table.sheet.stems[-1]).variable:
            return None
        numbers = [float(text) for text in self.table.first_cells(column) if re.fullmatch(r"\d+\.\d+", text)]
        return "mortality" if numbers and statistics.median(numbers) < 1 else None

    def _read_births_as_sex_ratio(self) -> None:
        girls, boys = self.table.find("female"), self.table.find("male")
        if girls is None or boys is None:
            return

        def ratio(cells: Sequence[Any]) -> float | str:
            try:
                return float(cells[boys]) / float(cells[girls])
            except (ValueError, ZeroDivisionError):
                return ""

        column = self.table.add_column("Male / Female", ratio)
        self.columns[column] = Meaning("sex_ratio_at_birth")
