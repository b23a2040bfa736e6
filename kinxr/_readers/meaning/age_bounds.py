"""Join age groups that are given in two columns, such as `age_start` and `age_end`, into labels."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from kinxr._facts.labels import clean, fold
from kinxr._readers.tables.table import Table

_END_WORD = "(to|until|max|maximum|upper|high|hi|end)"
_END = f"{_END_WORD}(bound|limit)?"
_END_OF_AGE = re.compile(rf"age(group|grp)?{_END}|{_END}(of)?age(group|grp)?")
# Tables often close their last, open group with a token age such as 99, 120 or 999.
_LEAST_TOKEN_AGE = 99
_WIDEST_OLDEST_GROUP = 10  # years; a group such as 95-99 really ends there


def is_end_of_age(name: str) -> bool:
    return _END_OF_AGE.fullmatch(fold(name)) is not None


def has_word_for_an_end(name: str) -> bool:
    return re.search(rf"(?i)\b{_END_WORD}\b", name.replace("_", " ")) is not None


def join_age_bounds(table: Table, starts: int, ends: int) -> bool:
    """Rewrite the column `starts` as labels such as "15-29", so that a gap between groups is seen.

    Return False, and change nothing, if either column has no whole numbers in the table's first rows.
    """
    first_starts, first_ends = (
        [age for age in map(_whole_number, table.first_cells(column)) if age is not None]
        for column in (starts, ends)
    )
    if not first_starts or not first_ends:
        return False

    @cache
    def label(start_cell: Any, end_cell: Any) -> Any:
        start, end = _whole_number(start_cell), _whole_number(end_cell)
        if start is None or clean(start_cell) in table.options.labels.get("age", ()):
            return start_cell
        may_be_last = start >= max(first_starts)
        if end is None or end < start:
            return f"{start}+" if may_be_last else start_cell
        is_token = end >= _LEAST_TOKEN_AGE and end - start > _WIDEST_OLDEST_GROUP
        return f"{start}+" if may_be_last and is_token else f"{start}-{end}"

    def with_label(cells: Sequence[Any]) -> list[Any]:
        return [*cells[:starts], label(cells[starts], cells[ends]), *cells[starts + 1 :]]

    table.rewrite(table.header, with_label)
    return True


def _whole_number(cell: Any) -> int | None:
    found = re.fullmatch(r"(\d{1,4})([.,]0+)?", clean(cell))
    return int(found[1]) if found else None
