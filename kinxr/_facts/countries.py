"""Tell when two labels name one country."""

import csv
import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

from kinxr._facts.labels import fold

# Spellings of Eurostat, the Human Mortality and Fertility Databases, earlier UN revisions, and everyday use.
_OTHER_NAMES = {
    "BES": ["Caribbean Netherlands"],
    "BOL": ["Bolivia"],
    "BRN": ["Brunei"],
    "CIV": ["Ivory Coast"],
    "COD": ["DR Congo"],
    "CPV": ["Cape Verde"],
    "CZE": ["Czech Republic"],
    "DEU": ["DEUTNP", "Germany (until 1990 former territory of the FRG)"],
    "FRA": ["FRATNP"],
    "FRO": ["Faeroe Islands"],
    "FSM": ["Micronesia (Federated States of)"],
    "GBR": ["UK", "U.K.", "GBR_NP", "United Kingdom of Great Britain and Northern Ireland"],
    "GRC": ["EL"],
    "HKG": ["Hong Kong"],
    "IRN": ["Iran"],
    "KOR": ["South Korea"],
    "LAO": ["Laos"],
    "MAC": ["Macao"],
    "MDA": ["Moldova"],
    "MKD": ["TFYR Macedonia", "The former Yugoslav Republic of Macedonia"],
    "NLD": ["Netherlands (Kingdom of the)"],
    "NZL": ["NZL_NP"],
    "PRK": ["North Korea", "Democratic People's Republic of Korea"],
    "PSE": ["Palestine"],
    "RUS": ["Russia"],
    "SWZ": ["Swaziland"],
    "SYR": ["Syria"],
    "TUR": ["Turkey"],
    "TWN": ["Taiwan", "Taiwan (Province of China)"],
    "TZA": ["Tanzania"],
    "USA": ["United States", "U.S.A."],
    "VEN": ["Venezuela"],
    "XKX": ["Kosovo", "Kosovo (under United Nations Security Council Resolution 1244/99)"],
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


def _spelling(label: object) -> str:
    """A label in a form that can be compared. The number 76.0 must not become 760, nor -1 become 1."""
    number = re.fullmatch(r"\s*(-?\d+)(?:\.(\d*?)0*)?\s*", str(label))
    return fold(label) if number is None else ".".join(filter(None, number.groups()))


def iso3(label: object) -> str | None:
    """The ISO 3166 alpha-3 code for a name, an alpha-2 or alpha-3 code, or a UN M49 number."""
    text = _spelling(label)
    return _iso3_of().get(text.lstrip("0")) or _iso3_of().get(text.removeprefix("the"))


def country_name(label: object) -> str | None:
    """The UN's name for a country."""
    return _countries().get(iso3(label) or "", {}).get("name")


def country_key(label: object) -> str:
    """A text that is equal for all the labels of one country."""
    return iso3(label) or _spelling(label)


def respell_countries(labels: Iterable[Any], known: Iterable[Any]) -> list[Any]:
    """The labels as `known` spells those countries, say as codes for names, unless that is ambiguous."""
    labels, known = list(labels), list(known)
    spelling = {country_key(label): label for label in known}
    found = [label if label in known else spelling.get(country_key(label), label) for label in labels]
    return found if len(spelling) == len(known) and len(set(found)) == len(set(labels)) else labels


def country_facts(labels: Iterable[object]) -> dict[str, list[Any]]:
    """The iso3, iso2 and m49 codes of these countries, which are "" or 0 for a label that is no country.

    The dict is empty if no label is a country.
    """
    rows = [_countries().get(iso3(label) or "", {}) for label in labels]
    codes: dict[str, list[Any]] = {code: [row.get(code, "") for row in rows] for code in ("iso3", "iso2")}
    return codes | {"m49": [int(row.get("m49", 0)) for row in rows]} if any(rows) else {}
