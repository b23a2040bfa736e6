"""What each producer's files leave unsaid in their columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from kinxr._facts.countries import iso3
from kinxr._facts.labels import SEX_OF, fold
from kinxr._readers.tables import SPACES, Table, clean
from kinxr._readers.vocabulary import KEY_OF, described, named_sex

_UN_CODES = ("locid", "locationid", "locationcode", "countrycode")
_EUROSTAT_KEYS = "geo\\time"


@dataclass
class Producer:
    name: str = "table"
    variable: str | None = None
    sex: str | None = None
    country: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    further_keys: tuple[str, ...] = ()  # names of columns


def recognise(table: Table) -> Producer:
    names = [fold(name) for name in table.header]
    if any(_EUROSTAT_KEYS in name.lower() for name in table.header):
        return _eurostat(table)
    if "notes" in names[:1] and "deaths" in names:
        return _cdc_wonder(table, names)
    if "indicatorid" in names and "locationid" in names:
        return Producer("un", units={"fertility": "per 1000"})
    if "variant" in names and ("locid" in names or "locationcode" in names):
        thousands = dict.fromkeys(("population", "deaths", "births", "exposure"), "thousands")
        title_variable = next(
            filter(
                None,
                (
                    _variable_in(line.partition(":")[2])
                    for line in table.title.splitlines()
                    if line.startswith("File")
                ),
            ),
            None,
        )
        return Producer("un", title_variable, units={"fertility": "per 1000", **thousands})
    if "countrycode" in names[:3] and any(re.fullmatch(r"\d{4}(\d{4})?", name) for name in names):
        return Producer("un", units={"population": "thousands"})
    if table.delimiter == SPACES or re.search("last modified", table.title, re.IGNORECASE):
        return _human_databases(table, names)
    return Producer(sex=named_sex(table.title))


def _variable_in(text: str) -> str | None:
    return meaning.variable if (meaning := described(text)) else None


def is_un_region(code: Any) -> bool:
    """UN M49 numbers from 900 up are regions and other groups."""
    return clean(code).isdigit() and int(clean(code)) >= 900


def un_code_column(table: Table) -> int | None:
    return next((i for i, name in enumerate(table.header) if fold(name) in _UN_CODES), None)


def _eurostat(table: Table) -> Producer:
    """The keys share one column, split by commas, and the last is named geo\\TIME_PERIOD."""
    at = next(i for i, name in enumerate(table.header) if _EUROSTAT_KEYS in name.lower())
    table.header[at : at + 1] = [*map(clean, table.header[at].split(",")[:-1]), "geo"]
    table.rows = (
        (line, [*cells[:at], *clean(cells[at]).split(","), *cells[at + 1 :]] if len(cells) > at else cells)
        for line, cells in table.rows
    )
    names = [fold(name) for name in table.header]
    # Only the fertility table has `agedef` and no sex. Other tables do not say what they hold.
    variable = "fertility" if "agedef" in names and "sex" not in names else None
    if found := re.search("demo_(pjan|magec|fasec)", "".join(table.stems)):
        variable = {"pjan": "population", "magec": "deaths", "fasec": "births"}[found[1]]
    return Producer(
        "eurostat",
        variable,
        further_keys=tuple(name for name in table.header if fold(name) not in KEY_OF and name.isidentifier()),
    )


def _cdc_wonder(table: Table, names: list[str]) -> Producer:
    if any("causelist" in name for name in names):
        raise table.error(
            "the ICD-10 cause lists have subtotals among their causes, which would be counted twice. "
            "Export by ICD Chapter, ICD Sub-Chapter or Cause of death."
        )
    grouped_by = [name for name in table.header if fold(name) + "code" in names and fold(name) not in KEY_OF]
    return Producer("cdc", country="United States of America", further_keys=tuple(grouped_by))


def cdc_selection(table: Table) -> dict[str, Any]:
    """The sex and the one year that a query asked for, from the notes below the table."""
    notes = "\n".join(table.notes)
    year = re.search(r"^Year/Month: (\d{4})$", notes, re.MULTILINE)
    sex = re.search(r"^(?:Gender|Sex): (Female|Male)$", notes, re.MULTILINE)
    return {"sex": sex[1] if sex else "total"} | ({"year": int(year[1])} if year else {})


def _human_databases(table: Table, names: list[str]) -> Producer:
    first_line = table.title.partition("\n")[0]
    country, _, subject = re.split("last modified", first_line, flags=re.IGNORECASE)[0].partition(",")
    if not re.search("last modified", table.title, re.IGNORECASE):
        country = subject = ""
    if "cohort" in names or re.search(r"\(cohort|^\s*cohort", subject, re.IGNORECASE):
        raise table.error(
            "these rates are by birth cohort. Use the period file (such as fltper_1x1, Mx_1x1 or asfrRR)."
        )
    parts = subject.split(",")
    variable = next(filter(None, map(_variable_in, reversed([p for p in parts if "(" in p]))), None)
    sex = SEX_OF.get(fold(parts[-1])) if subject else named_sex(table.title)
    if not country and (found := re.match(r"[A-Z]{3}(?=\.|asfr)", "".join(table.stems))) and iso3(found[0]):
        country = found[0]
    return Producer("hmd", variable, sex, country.strip() or None)
