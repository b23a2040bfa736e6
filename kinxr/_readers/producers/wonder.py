"""Exports of deaths and births from CDC WONDER."""

import re

import xarray as xr

from kinxr._facts.labels import fold
from kinxr._messages.warning import warn
from kinxr._readers.producers.base import Producer
from kinxr._readers.shape import is_number
from kinxr._readers.tables.coded import CodedRows
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, key_name

_CAUSE = re.compile(r"ICD|Cause|Injury|Drug/Alcohol|^[UM]CD")
_PLACE = re.compile(r"States?$|Count(y|ies)$|Regions?$|Divisions?$")
_SETTINGS = re.compile(r"Title|Group By|Show |Calculate|Standard Population|.*\b(Options?|Ages?)\b")
_YEARS = ("Year/Month", "Year")
_SEXES = ("Gender", "Sex")


class Wonder(Producer):
    name = "CDC WONDER"

    @staticmethod
    def recognises(table: Table) -> bool:
        if table.find("deaths", "births") is None or not table.has("notes"):
            return False
        return table.find("notes") == 0 or any(table.has(fold(name) + "code") for name in table.names if name)

    def describe(self) -> None:
        table, names = self.table, list(map(fold, self.table.names))
        if any("causelist" in name for name in names):
            raise table.error(
                "the ICD-10 cause lists have subtotals among their causes, which would be counted twice. "
                "Export by ICD Chapter, ICD Sub-Chapter or Cause of death."
            )
        if any(name.startswith(("mcd", "multiplecause")) for name in names):
            raise table.error(
                "a death is counted under each of its multiple causes. Export by underlying cause."
            )
        self.stated = Meaning(country="United States of America")
        self.query: dict[str, str] = {}
        self.set_column("cause", "ucdicdsubchapter", "ucdicdchapter")
        if table.has("births"):
            self.set_column("age", *(name for name in names if re.fullmatch(r"ageofmother(\d*|year)", name)))
            self.set_column(Meaning("exposure", "female"), "femalepopulation")
            self.set_column(None, "fertilityrate")
            self.keep_rows(
                "femalepopulation", is_number, "the youngest and oldest mothers have no population"
            )
        grouped_by = [i for i, name in enumerate(names) if name + "code" in names]
        self.further_keys = [i for i in grouped_by if not key_name(names[i]) and i not in self.columns]

    def label(self, key: str, text: str) -> str | None:
        """A row of totals leaves blank what it adds up."""
        if text:
            return re.sub(r" \(provisional.*\)$", "", text)
        return "total" if key == "cause" else None

    def finish(self, records: CodedRows) -> None:
        self.query = _query(self.table.notes)
        self.hides_small_counts = self.query.get("Show Suppressed") == "False"
        limits = {name: value for name, value in self.query.items() if self._is_a_limit(name, value)}
        self.causes = "; ".join(value for name, value in limits.items() if _CAUSE.search(name))
        self.places = "; ".join(value for name, value in limits.items() if _PLACE.search(name))
        if limits:
            text = "; ".join(f"{name}: {value}" for name, value in limits.items())
            self.table.tell("limited to", text)
            warn(f"{self.table.name} is not for all people and causes. Its query was limited to {text}.")

    def _is_a_limit(self, name: str, value: str) -> bool:
        """Whether a parameter of the query limited it to some people, causes or months."""
        if name in _YEARS:
            return bool(re.search(r"\d/\d|[A-Z][a-z]{2}\.?, \d", value))  # some months only
        if name in _SEXES:  # of deaths it becomes a label, but of births it is the child's
            return self.table.has("births") and value in ("Female", "Male")
        is_grouped = name.rstrip("s") in self.query.get("Group By", "").split("; ")
        return not (is_grouped or _SETTINGS.match(name) or value.startswith("All"))

    def labelled(self, variable: str, array: xr.DataArray) -> xr.DataArray:
        year = next((self.query[name] for name in _YEARS if name in self.query), "")
        sex = next((self.query[name] for name in _SEXES if name in self.query), "")
        chosen: dict[str, object] = {}
        if variable not in ("births", "exposure"):
            chosen["sex"] = sex if sex in ("Female", "Male") else "total"
        if found := re.fullmatch(r"(\d{4})( \(provisional\))?", year):
            chosen["year"] = int(found[1])
        if self.places:
            chosen["region"] = re.sub(r" \([\w-]+\)", "", self.places)
        if self.causes and variable == "deaths" and "cause" not in array.dims:
            array = array.expand_dims(cause=[self.causes], axis=array.ndim - 1)
        return array.assign_coords(
            {name: label for name, label in chosen.items() if name not in array.coords}
        )


def _query(notes: list[str]) -> dict[str, str]:
    """The parameters in the notes. Long ones run over several lines."""
    query: dict[str, str] = {}
    start = next((i + 1 for i, line in enumerate(notes) if line.startswith("Query Parameters")), 0)
    name = None
    for line in notes[start:]:
        if line.startswith("---") and query:
            break
        if found := re.fullmatch(r"([A-Z\d][^:;()]*): (.*)", line):
            name, query[found[1]] = found[1], found[2]
        elif name:
            query[name] += f" {line}"
    return query
