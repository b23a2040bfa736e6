"""Recognise the shares in a union, and tell them from those of other marital statuses."""

import re
from collections.abc import Container, Sequence
from pathlib import Path

from kinxr._messages.errors import listing
from kinxr._messages.warning import warn
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import Meaning, column_meaning

_IN_UNION = re.compile(
    r"(?i)^((share|proportion|per ?cent(age)?|pct|currently)[ _])*"
    r"((married[ _]or[ _])?in[ _](a[ _])?union|married|partnered)"
)
_ALSO_IN_UNION = re.compile("(?i)cohabit|consensual|living.together|civil.partner")
_NOT_IN_UNION = re.compile(
    r"(?i)(?<![a-z])(n?ever.married|unmarried|single(?!.(year|age))|widow|divorc)[a-z]*"
)


def union_meaning(parts: Sequence[str], keys: Container[str]) -> Meaning | None:
    """The meaning of a column such as "Married (%)" or "in_union_female"."""
    meaning, _ = column_meaning([_IN_UNION.sub("partnered", part) for part in parts], keys)
    return meaning if meaning and meaning.variable == "partnered" else None


def check_union_table(table: Table, are_unnamed: bool) -> None:
    if are_unnamed and (word := _NOT_IN_UNION.search(" ".join([*table.title, Path(table.name).name]))):
        raise table.error(
            f"it speaks of {word[0]!r}, and so may not hold the shares in a union. Name them partnered."
        )
    if others := [name for name in table.names if _ALSO_IN_UNION.search(name)]:
        warn(f"{table.name}: {listing(others)} is left out. To count it as a union, add it to the shares.")
