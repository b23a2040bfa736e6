"""Eurostat: TSV, SDMX-CSV and the earlier CSV, and Excel from either data browser."""

import re
from collections.abc import Sequence
from typing import Any

from kinxr._facts.labels import clean, fold
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import OTHER, Meaning, key_name, long_name_meaning, year_meaning

_JOINED_KEYS = re.compile(r",.*\\(time|geo|age)", re.IGNORECASE)  # freq,sex,age,geo\TIME_PERIOD
_DATASET = re.compile(r"(?:demo|proj)_(?:r_)?[a-z0-9]+", re.IGNORECASE)
_DATASETS = {
    r"pjan|proj_\d\dnp$": "population",
    "magec": "deaths",
    "fasec|fagec|fager|fordagec": "births",
    "frate": "fertility",
}
_GROUPS = re.compile(
    r"(EU|EA|EEA)(\d\d(_\d{4})?|_V)?$|EFTA$|European (Union|Economic Area|Free Trade)|Euro area",
    re.IGNORECASE,
)
_NO_DIMENSION = re.compile(r"dataflow|structure.*|lastupdate|obs.*|confstatus|flag.*|values?")


class Eurostat(Producer):
    name = "Eurostat"
    is_patchy = True
    has_flags = True
    last_fertile_years = 5  # "50 and over"

    @staticmethod
    def recognises(table: Table) -> bool:
        title = " ".join(table.title)
        is_long = table.has("geo") and table.find("dataflow", "structureid", "unit", "indicde") is not None
        is_excel = (
            _DATASET.search(title) is not None and re.search(r"(?i)eurostat|\bestat\b", title) is not None
        )
        return is_long or is_excel or any(map(_JOINED_KEYS.search, table.names))

    def describe(self) -> None:
        table = self.table
        self._split_keys()
        self.stated = self._stated()
        self.named = Meaning(_variable_of(" ".join(table.sheet.stems)))
        if table.has("agedef") and not table.has("sex"):  # as only the table of fertility rates is
            self.named = self.named.completed(Meaning("fertility"))
        self.further_keys = [i for i, name in enumerate(table.names) if _is_a_dimension(name)]

        # The model wants completed age, not the age reached in the year.
        self.keep_rows("agedef", lambda text: "reach" not in text.lower(), "by the age reached in the year")
        if "reach" in table.facts().get("agedefinition", "").lower():
            self.stated = Meaning(OTHER)
        if self.options.countries is None:
            self.keep_rows("geo", lambda text: not _GROUPS.match(_code(text)), "a group of countries")
        if "births" in (self.stated.variable, self.named.variable):
            self.keep_rows("sex", lambda text: fold(_code(text)) in ("t", "total"), "by the child's sex")
            self.keep_rows("ordbrth", lambda text: fold(_code(text)) == "total", "by birth order")

    def _split_keys(self) -> None:
        """Split the one column of keys in a TSV file, such as "freq,sex,age,geo", into several."""
        table = self.table
        at = next((i for i, name in enumerate(table.names) if _JOINED_KEYS.search(name)), None)
        if at is None:
            return
        keys = [[clean(name)] for name in table.names[at].partition("\\")[0].split(",")]

        def split(cells: Sequence[Any]) -> list[Any]:
            labels = [*clean(cells[at]).split(","), *[""] * len(keys)]
            return [*cells[:at], *labels[: len(keys)], *cells[at + 1 :]]

        table.rewrite([*table.header[:at], *keys, *table.header[at + 1 :]], split)

    def _stated(self) -> Meaning:
        table, facts = self.table, self.table.facts()
        flow = table.find("dataflow", "structureid")
        variable = _variable_of(" ".join(table.title if flow is None else table.first_cells(flow)[:1]))
        if indicator := facts.get("variable") or facts.get("demographicindicator"):
            variable = (self.indicator(indicator) or Meaning(OTHER)).variable
        units = facts.get("unit") or facts.get("unitofmeasure")
        return Meaning(variable, units=units)

    def label(self, key: str, text: str) -> str | None:
        return _code(text)

    def indicator(self, text: str) -> Meaning | None:
        return Meaning("life_expectancy") if fold(text) == "lifexp" else long_name_meaning(text)


def _code(text: str) -> str:
    """The code in a label such as "SE:Sweden", which Eurostat writes when both are asked for."""
    return re.sub(r"^([A-Z0-9_-]+): ?\S.*", r"\1", text)


def _variable_of(text: str) -> str | None:
    found = _DATASET.search(text)
    code = found[0].lower() if found else ""
    return next((variable for pattern, variable in _DATASETS.items() if re.search(pattern, code)), None)


def _is_a_dimension(name: str) -> bool:
    is_a_code = name.isidentifier() and (name.islower() or name.isupper())
    return is_a_code and not (key_name(name) or year_meaning(name) or _NO_DIMENSION.fullmatch(fold(name)))
