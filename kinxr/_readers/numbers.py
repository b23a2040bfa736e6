"""Read numbers as people write them."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from kinxr._facts.labels import fold
from kinxr._readers.tables import PerCent, Table, clean

_MISSING = {
    "",
    "na",
    "nan",
    "null",
    "none",
    "missing",
    "suppressed",
    "unreliable",
    "notapplicable",
    "notavailable",
}
_FLAGS = re.compile(r"(?<=[\d:]) [a-z@|]{1,5}$| ?\(unreliable\)$", re.IGNORECASE)
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}\b)")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_FORMS = {
    ".": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}
_PLAIN = re.compile(r"[\d.eE+\s-]*")


class NumberReader:
    """One table has one decimal mark. It is told from the cells that can be read in only one way."""

    def __init__(self, table: Table, decimal: str | None, has_flags: bool, has_counts: bool) -> None:
        self.table, self.decimal, self.has_flags = table, decimal, has_flags
        self.saw_suppressed = False
        self.in_per_cent: set[str] = set()  # columns whose cells say so themselves, and are divided already
        self.point_may_group = has_counts or table.delimiter == ";"  # is 1.234 in doubt?

    def read(
        self, columns: Sequence[Sequence[Any]], lines: Sequence[int], names: Sequence[str]
    ) -> list[np.ndarray]:
        if self.decimal is None:
            self.decimal = self._decimal_mark(columns)
        return [self._column(column, lines, name) for column, name in zip(columns, names, strict=True)]

    def _bare(self, cell: Any) -> str:
        text = clean(cell).replace("−", "-").lstrip("'")
        if self.has_flags or "(" in text:
            text = _FLAGS.sub("", text)
        return _GROUPING.sub("", text)

    def _decimal_mark(self, columns: Sequence[Sequence[Any]]) -> str | None:
        for column in columns:
            for cell in column:
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    text = self._bare(cell).rstrip("% ")
                    if len(marks := [mark for mark, form in _FORMS.items() if form.fullmatch(text)]) == 1:
                        return marks[0]
        return None

    def _column(self, column: Sequence[Any], lines: Sequence[int], name: str) -> np.ndarray:
        try:
            if self.decimal == "." and _PLAIN.fullmatch("".join(column)):
                return np.array(column, dtype=float)
        except (TypeError, ValueError):
            pass  # some cell needs a closer look
        codes, cells = pd.factorize(np.array(column, dtype=object), use_na_sentinel=False)
        values = np.empty(len(cells))
        for code, cell in enumerate(cells):
            if isinstance(cell, PerCent) or (isinstance(cell, str) and cell.rstrip().endswith("%")):
                self.in_per_cent.add(name)
            try:
                values[code] = self._number(cell)
            except ValueError as error:
                raise self.table.error(
                    f"in the column {name!r}, {error}", lines[int((codes == code).argmax())]
                ) from None
        return values[codes]

    def _number(self, cell: Any) -> float:
        if isinstance(cell, Real) and not isinstance(cell, bool):
            return float(cell)
        text = self._bare(cell)
        if fold(text) in _MISSING:
            self.saw_suppressed |= fold(text) == "suppressed"
            return math.nan
        digits = text.removesuffix("%").strip()
        readings = {
            float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
            for mark, form in _FORMS.items()
            if self.decimal in (None, mark) and form.fullmatch(digits)
        }
        if len(readings) == 2 and "." in digits and not self.point_may_group:
            readings = {float(digits)}
        if len(readings) == 2:
            raise ValueError(
                f"{text!r} could be {min(readings):g} or {max(readings):g}. Pass decimal='.' or decimal=','."
            )
        if not readings:
            mark = f" with {self.decimal!r} as the decimal mark" if self.decimal else ""
            raise ValueError(f"{text!r} is not a number{mark}. Correct the cell, or leave it empty.")
        return readings.pop() / (100 if text.endswith("%") else 1)
