"""Results of IHME's Global Burden of Disease study."""

import re

from kinxr._facts.labels import clean, fold
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, long_name_meaning

_COLUMNS = {
    "country": ("locationname", "location"),
    "sex": ("sexname", "sex"),
    "age": ("agename", "agegroupname", "age"),
    "year": ("year", "yearid"),
    "cause": ("causename", "cause"),
}
_NO_AGE_GROUP = re.compile(r"standardi[sz]ed|neonatal|days?$|^(1-5|6-11) months|^birth$", re.IGNORECASE)


class Ihme(Producer):
    name = "IHME Global Burden of Disease"
    causes_may_nest = True
    may_group_by_points = False

    @staticmethod
    def recognises(table: Table) -> bool:
        return table.has("val") and table.find("measurename", "measure", "metricname", "metric") is not None

    def describe(self) -> None:
        table, self.stated = self.table, Meaning()
        if table.find("reiname", "rei") is not None:
            raise table.error("these are deaths put down to risks, which overlap. Download them by cause.")
        parts = [table.find(f"{name}name", name) for name in ("measure", "metric")]
        joined = table.add_column(
            "measure, metric", lambda cells: ", ".join(clean(cells[i]) for i in parts if i is not None)
        )
        self.columns[joined] = "variable"
        for key, names in _COLUMNS.items():
            self.set_column(key, *names)
        self.set_column(Meaning(), "val")
        self.skip_other_columns("scenario")

    def label(self, key: str, text: str) -> str | None:
        if key == "age" and _NO_AGE_GROUP.search(text):
            return None
        return "1" if key == "age" and text == "12-23 months" else text

    def indicator(self, text: str) -> Meaning | None:
        if fold(text) == "deathsrate":
            return Meaning("mortality", units="per 100000")
        return None if fold(text).endswith("percent") else long_name_meaning(text)
