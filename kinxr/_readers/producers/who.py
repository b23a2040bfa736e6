"""The World Health Organization. Its life tables with years and sexes as columns need no special help."""

import re

from kinxr._facts.labels import fold
from kinxr._messages.warning import warn
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, long_name_meaning

_INDICATORS = {
    "LIFE_0000000029": "mortality",
    "LIFE_0000000030": "death_probability",
    "LIFE_0000000031": "survivors",
    "LIFE_0000000033": "person_years",
    "LIFE_0000000035": "life_expectancy",
}
_SEXES = {"FMLE": "female", "MLE": "male", "BTSX": "total"}


class Observatory(Producer):
    name = "WHO Global Health Observatory"

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("indicatorcode", "dim1", "dim2") or table.find("ghocode", "ghodisplay") is not None

    def describe(self) -> None:
        self.stated = Meaning()
        self.set_column("variable", "indicatorcode", "ghocode", "ghodisplay")
        self.set_column("country", "location", "spatialdim", "countrydisplay", "countrycode")
        self.set_column("year", "period", "timedim", "yeardisplay", "yearcode")
        self.set_column("sex", "dim1", "sexdisplay", "sexcode")
        self.set_column("age", "dim2", "agegroupdisplay", "agegroupcode")
        self.set_column(Meaning(), "factvaluenumeric", "numericvalue", "numeric")
        self.skip_other_columns()
        if self.options.countries is None:
            for name in ("locationtype", "spatialdimtype"):
                self.keep_rows(name, lambda text: fold(text) == "country", "a region")

    def label(self, key: str, text: str) -> str | None:
        if key == "sex":
            return _SEXES.get(text.removeprefix("SEX_"), text)
        if key == "age":
            return re.sub(r"^(AGEGROUP_)?(AGE|YEARS)", "", text)
        return text or None

    def indicator(self, text: str) -> Meaning | None:
        return Meaning(_INDICATORS[text]) if text in _INDICATORS else long_name_meaning(text)


class WhoMortalityDatabase(Producer):
    name = "WHO Mortality Database"
    is_patchy = True

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("agegroupcode", "deathrateper100000population")

    def describe(self) -> None:
        table, self.stated = self.table, Meaning()
        self.set_column(Meaning("mortality", units="per 100000"), "deathrateper100000population")
        self.skip_other_columns("countryname", "year", "sex", "agegroup")
        share = table.find("percentageofcausespecificdeathsoutoftotaldeaths")
        if share is not None and not all(text.startswith("100") for text in table.first_cells(share)):
            warn(f"{table.name} has the death rates of some causes, not of all.")

    def label(self, key: str, text: str) -> str | None:
        return None if key == "sex" and fold(text) == "unknown" else text
