"""Tell when two labels name one country."""

import csv
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

from kinxr._facts.labels import fold

# Spellings of Eurostat, the Human Mortality and Fertility Databases, and everyday use.
_OTHER_NAMES = {
    "BOL": ["Bolivia"],
    "CIV": ["Ivory Coast"],
    "CZE": ["Czech Republic"],
    "GBR": ["UK", "U.K."],
    "GRC": ["EL"],
    "HKG": ["Hong Kong"],
    "IRN": ["Iran"],
    "KOR": ["South Korea"],
    "MDA": ["Moldova"],
    "RUS": ["Russia"],
    "TUR": ["Turkey"],
    "TWN": ["Taiwan"],
    "TZA": ["Tanzania"],
    "USA": ["United States", "U.S.A."],
    "VEN": ["Venezuela"],
}


@cache
def _countries() -> dict[str, dict[str, str]]:
    rows = csv.DictReader(files("kinxr").joinpath("_data/countries.csv").read_text("utf-8").splitlines())
    return {row["iso3"]: row for row in rows}


@cache
def _iso3_of() -> dict[str, str]:
    rows = _countries().values()
    return {
        fold(label): row["iso3"]
        for row in rows
        for label in (*row.values(), *_OTHER_NAMES.get(row["iso3"], ()))
    }


def iso3(label: object) -> str | None:
    """The ISO 3166 alpha-3 code for a name, an alpha-2 or alpha-3 code, or a UN M49 number."""
    text = fold(label)
    return _iso3_of().get(text.lstrip("0")) or _iso3_of().get(text.removeprefix("the"))


def country_key(label: object) -> str:
    return iso3(label) or fold(label)


def country_facts(labels: Iterable[object]) -> dict[str, list[Any]]:
    """The codes of these countries; empty or 0 for a label that is none. Nothing, if no label is one."""
    rows = [_countries().get(iso3(label) or "", {}) for label in labels]
    codes: dict[str, list[Any]] = {code: [row.get(code, "") for row in rows] for code in ("iso3", "iso2")}
    return codes | {"m49": [int(row.get("m49", 0)) for row in rows]} if any(rows) else {}
