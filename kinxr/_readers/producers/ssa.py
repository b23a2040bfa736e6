"""The life tables of the US Social Security Administration."""

import re

from kinxr._facts.labels import named_sex
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning

_FILE = re.compile(r"(PerLifeTables|CohLifeTables|DeathProbsE)_([FM])")


class SocialSecurity(Producer):
    name = "US Social Security Administration"

    @staticmethod
    def recognises(table: Table) -> bool:
        is_titled = any("Trustees Report" in line for line in table.title)
        has_its_columns = {"q(x)", "D(x)", "M(x)", "12a(x)"} <= set(table.names)
        return is_titled or has_its_columns or _FILE.match(table.sheet.stems[-1]) is not None

    def describe(self) -> None:
        table, title = self.table, " ".join(self.table.title)
        file = _FILE.match(table.sheet.stems[-1])
        if re.search("cohort|of birth", title, re.IGNORECASE) or (file and file[1] == "CohLifeTables"):
            raise self.by_cohort("PerLifeTables_F_Hist")
        self.stated = Meaning("death_probability", named_sex(title), country="United States of America")
        if file:
            self.named = Meaning(sex="female" if file[2] == "F" else "male")
        # M(x) is a commutation function, and not the death rate. The last age is no open class.
        self.columns |= {i: None for i, name in enumerate(table.names) if name in ("M(x)", "e(x)")}
