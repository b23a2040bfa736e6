"""Parse the ways in which people write sexes, ages and years. Each error says how to write the label."""

import datetime
import html
import math
import re
import unicodedata
from collections.abc import Container, Sequence
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

SEXES = ("female", "male")
ALL_CAUSES = "total"
OLDEST_AGE = 130
LONGEST_PERIOD = 5  # years; plain labels further apart than this are not consecutive periods

_SEX_WORDS = {
    "female": ("f", "w", "fem", "female", "females", "woman", "women", "girl", "girls"),
    "male": ("m", "male", "males", "man", "men", "boy", "boys"),
    "total": ("t", "b", "total", "both", "bothsexes", "bothsexescombined", "all", "persons"),
}
SEX_OF = {word: sex for sex, words in _SEX_WORDS.items() for word in words}
_PLAIN_SEX_WORDS = {"female", "females", "women", "male", "males", "men"}

ALL_AGES = {"total", "grandtotal", "totalallages", "all", "allages"}
UNKNOWN_AGE = {
    *("ns", "notstated", "agenotstated", "notspecified"),
    *("unk", "unknown", "ageunknown", "unknownage"),
}
_NO_AGE = ALL_AGES | UNKNOWN_AGE
_MONTH = "jan|feb|mar|mär|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez"
_DATE = re.compile(rf"\d[-/. ]+({_MONTH})|\b({_MONTH})\w*[-/. ]+\d|\d+[-/.]\d+[-/.]\d+|^\d+/\d+$")
_FOOTNOTE = re.compile(r"(?<=[\w+])\s*([*†‡]+|\([a-z ]+\)|\[[a-z][\w ]*\])$")
_NUMBER = r"(\d+(?:\.\d+)?)"
_YEAR_WITHIN = re.compile(r"(?<!\d)(?:1[5-9]|2[0-4])\d\d(?: ?(?:[-–/_]|to) ?\d{4}|[-–/]\d\d)?(?!\.?\d)")
_AGE_WITHIN = re.compile(
    r"(?:under |less than |(?<!\w)[<>≥]=? ?)?\d+(?:(?: ?[-–] ?| ?to ?| )\d+)?(?: ?years?(?: old| of age)?)?"
    r"(?: ?\+| ?plus| (?:and|or) (?:over|older|more|above|up|under|younger|less))?",
    re.IGNORECASE,
)
_NO_YEARS = re.compile(r"month|week|day|hour|%|-year|year (age|group)", re.IGNORECASE)
_WORD = r"[^\W\d_]+\.?"
_LONGEST_LABEL = 300
_LEAST_OPEN_AGE = 45  # from here, unknown words after a lone age can only say "and over"


class Span(NamedTuple):
    """An age group or a period. `end` is exclusive, and NaN where the label does not tell it."""

    start: float
    end: float = math.nan


class Within(NamedTuple):
    """What a longer label says, as in "Fertility rate, females 15 to 19 years, 2020"."""

    sex: str | None
    year: Span | None
    age: Span | None
    rest: str  # without the year and the age


def fold(text: object) -> str:
    """Lower-case letters and digits alone, so that spelling variants compare equal."""
    return "".join(c for c in unicodedata.normalize("NFKD", str(text)).lower() if c.isalnum())


def clean(cell: Any) -> str:
    """A cell as a label: no stray or doubled spaces, and whole numbers without a decimal point."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").split())
    # Spreadsheets protect text as ="1-4" or '1-4.
    return re.sub(r"""^="(.*)"$|^'(?=[\d<=+@-])""", r"\1", text)


def is_all_causes(label: object) -> bool:
    return re.fullmatch(r"total(deaths|mortality)?|all|(total)?allcauses?\w*|a00y89", fold(label)) is not None


def _plain(label: object) -> str:
    text = unicodedata.normalize("NFKC", label.decode() if isinstance(label, bytes) else str(label))
    return re.sub(r"[–—−‐]", "-", text).strip().lower()


def parse_sex(label: object) -> str:
    """A label as "female", "male" or "total"."""
    if (sex := SEX_OF.get(fold(_plain(label)))) is None:
        raise ValueError(f"{str(label)!r} is not a known sex; write 'female' or 'male'")
    return sex


def parse_age(label: object) -> Span | None:
    """An age group, or None for a row of totals or of unknown ages."""
    text = html.unescape(_plain(label))  # the WHO writes "&lt;1 year"
    if fold(text) in _NO_AGE:
        return None
    if _DATE.search(text) or re.fullmatch(r"[34]\d{4}(\.0)?", text):
        raise ValueError(
            f"the age {str(label)!r} looks like a date: a spreadsheet turns '1-4' into one. "
            "Format the column as text and type the age groups again"
        )
    text = re.sub(r"^\[(\d+), ?(\d+)\]$", r"\1-\2", text)  # a closed interval, as from R's cut(): no decimal
    text = re.sub(r"^(\d+)-inf$|^\[(\d+), ?inf[)\]]$", r"\1\2+", text)
    text = re.sub(r"^\[(.*)\]$|[*†‡]+$", r"\1", text)
    text = re.sub(r"years?( old| of age)?|yrs?|age[ds]?_?|^from|^y_?|^x(?=\d)|\s", "", text).replace(",", ".")
    if found := re.fullmatch(rf"(?:<|lt|under|lessthan){_NUMBER}", text):
        return Span(0, float(found[1]))
    if found := re.fullmatch(
        rf"(?:>=|≥|ge){_NUMBER}|{_NUMBER}(?:\+|plus|(?:and|or|&)(?:over|older|more|above|up))", text
    ):
        return Span(float(found[1] or found[2]), math.inf)
    if found := re.fullmatch(r"(\d+)(?:and|or)(?:under|younger|less)", text):
        return Span(0, float(found[1]) + 1)
    if found := re.fullmatch(r">(\d+)", text):
        return Span(float(found[1]) + 1, math.inf)
    if found := re.fullmatch(rf"{_NUMBER}(?:-|to|_){_NUMBER}", text):
        return Span(float(found[1]), float(found[2]) + 1)
    if found := re.fullmatch(rf"\[{_NUMBER}[.;]{_NUMBER}\)", text):
        return Span(float(found[1]), float(found[2]))
    # The Human Fertility Database writes its first age as "12-".
    if found := re.fullmatch(rf"{_NUMBER}-?", text):
        return Span(float(found[1]))
    raise ValueError(f"{str(label)!r} is not an age; write it as 0, '1-4' or '85+'")


def parse_year(label: Any) -> Span:
    """A year or a period. A period's `end` is as written plus one; `period_ends` settles its meaning."""
    if isinstance(label, np.datetime64) and not np.isnat(label):
        return Span(int(label.astype("datetime64[Y]").astype(int)) + 1970)
    if isinstance(label, datetime.date) or hasattr(label, "calendar") or hasattr(label, "freqstr"):
        return Span(label.year)
    if isinstance(label, Real) and math.isfinite(label):
        return Span(float(label))
    text = _FOOTNOTE.sub("", _plain(label))
    if found := re.fullmatch(r"x?(\d{4})\s*(?:[-_./ ]|to)\s*(\d{4})", text):
        return Span(int(found[1]), int(found[2]) + 1)
    found = re.fullmatch(r"(\d{4})[-/](\d\d)", text)
    if found and (length := (int(found[2]) - int(found[1])) % 100) in (2, 4, 5, 9, 10):
        return Span(int(found[1]), int(found[1]) + length + 1)
    if found := re.fullmatch(
        r"[xy]?(\d{4}\.\d{1,3}|\d{1,4})\+?|(\d{4})-\d\d-\d\d(?:[ t][\d:]+)?|\d\d?[./]\d\d?[./](\d{4})", text
    ):
        return Span(float(found[1] or found[2] or found[3]))
    raise ValueError(f"{str(label)!r} is not a year; write it as 1950 or '1950-1955'")


def named_sex(text: str) -> str | None:
    """The one sex that a title or a label speaks of."""
    sexes = {SEX_OF[word] for word in re.findall(r"[a-z]+", text.lower()) if word in _PLAIN_SEX_WORDS}
    return sexes.pop() if len(sexes) == 1 else None


def labels_within(text: str, skip: Container[str] = ()) -> Within:
    """Find a sex, a year and an age in a longer label. `skip` may name "year" or "age" to leave it alone."""
    skip = ("year", "age") if len(text) > _LONGEST_LABEL else skip
    year, rest = (None, text) if "year" in skip else _find_year(text)
    age, rest = (None, rest) if "age" in skip else _find_age(rest)
    return Within(named_sex(text), year, age, rest)


def _find_year(text: str) -> tuple[Span | None, str]:
    found = _YEAR_WITHIN.findall(text)
    if len(found) == 1 and not re.search(r"(?i)cohort|\bborn", text):
        with suppress(ValueError):
            return parse_year(found[0]), text.replace(found[0], " ").strip(" _.,")
    return None, text


def _find_age(label: str) -> tuple[Span | None, str]:
    """The age in a label, and the label without it.

    A bare number counts only if it ends the label or follows "age". Beside an age group it is a footnote.
    """
    text = re.sub(r"(?<=[A-Za-z ])(\d[05])(\d[49])$", _as_range, label.replace("_", " "))
    found = [
        number
        for number in _AGE_WITHIN.finditer(text)
        if not re.search(r"(?i)\bper [\d ,.]*$", text[: number.start()])
    ]
    found = [number for number in found if not number[0].isdecimal()] or found
    if len(found) == 1 and not _NO_YEARS.search(text):
        before, age, after = text[: found[0].start()], found[0][0], text[found[0].end() :]
        stem = re.sub(r"(?i)\b(at )?age[ds]?:? ?$", "", before)
        with suppress(ValueError):
            span = parse_age(re.sub(r"(?<=\d) (?=\d)", "-", age))
            is_placed = not age.isdecimal() or not after or stem != before
            if span and is_placed and span.start <= OLDEST_AGE and not span.end <= span.start:
                return span, stem.strip(" .,") + after
    return None, label


def _as_range(digits: re.Match[str]) -> str:
    """Write the 1519 of "asfr1519" as 15-19."""
    return f"{digits[1]}-{digits[2]}" if int(digits[2]) - int(digits[1]) == 4 else digits[0]


def age_among_words(label: str) -> Span | None:
    """An age whose words are unknown, where the numbers alone tell it: "30 ans", "de 15 à 19 ans".

    A word before a lone number may mean "under", so that is no age.
    """
    text = _plain(label)
    if _NO_YEARS.search(text) or _DATE.search(text):
        return None
    if found := re.fullmatch(
        rf"(?:[a-z]{{1,3}} )?(\d+)(?: ?- ?|(?: {_WORD}){{1,3}} )(\d+)(?: ?{_WORD})?", text
    ):
        return Span(int(found[1]), int(found[2]) + 1) if int(found[1]) < int(found[2]) else None
    if found := re.fullmatch(rf"(\d+) ?(\+)?[ -]{_WORD}", text):
        return Span(int(found[1]), math.inf if found[2] else math.nan)
    if found := re.fullmatch(rf"< ?(\d+) {_WORD}", text):
        return Span(0, int(found[1]))
    found = re.fullmatch(rf"(\d+)(?: {_WORD}| \+){{2,4}}", text)
    return Span(int(found[1]), math.inf) if found and int(found[1]) >= _LEAST_OPEN_AGE else None


def period_ends(periods: Sequence[Span]) -> list[float]:
    """Where each of these sorted periods ends. A year that stands alone lasts one year."""
    spacing = {round(b.start - a.start, 9) for a, b in pairwise(periods)}
    even = min(spacing) if len(spacing) == 1 and min(spacing) <= LONGEST_PERIOD else min({1.0, *spacing})
    written = [period for period in periods if not math.isnan(period.end)]
    # The UN writes 1950-1955 and then 1955-1960, where others write 1950-1954.
    shares_ends = any(a.end > b.start for a, b in pairwise(periods)) or (
        len(written) == 1 and written[0].end - written[0].start in (6, 11)
    )
    return [p.start + even if math.isnan(p.end) else p.end - shares_ends for p in periods]


def tidy_numbers(values: Any) -> np.ndarray:
    """Ages or years as labels: integers if all are whole, and otherwise rounded to nine decimals."""
    values = np.round(np.asarray(values, dtype=float), 9)
    return values.astype(np.int64) if (values == np.round(values)).all() else values
