"""Read numbers as people write them."""

import math
import re
from collections.abc import Container, Iterable
from contextlib import nullcontext, suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from kinxr._facts.labels import clean, fold
from kinxr._messages.errors import OptionError, RatesError
from kinxr._readers.producers.base import Producer

ByColumn = dict[int, np.ndarray]

_MISSING = {"", "na", "nan", "null", "none", "missing", "notapplicable", "notavailable", "np", "nd"}
_HIDDEN = re.compile(r"\W*([cfuxz]|suppressed|unreliable)\W*|< ?\d+", re.IGNORECASE)
_FLAGS = re.compile(r"(?<=[\d:]) [a-z@|]{1,5}$", re.IGNORECASE)
_USUAL_FLAGS = re.compile(
    r"(?<=\d)(?: [bcdefprsu]{1,2}| ?[(\[][a-z]{1,2}[)\]]| ?[*†‡]+)$| ?\(unreliable\)$", re.I
)
_GROUPING = re.compile(r"(?<=\d)[ '’](?=\d{3}\b)")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_FORMS = {
    ".": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d{{2,3}})*,\d{{3}})(?:\.\d*)?|\.\d+){_EXPONENT}"),
    ",": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}"),
}
_PLAIN = re.compile(r"[\d.eE+\s-]*")


def readings_of(digits: str, decimal: str | None = None) -> dict[str, float]:
    """The number that a text stands for under each decimal mark with which it is valid."""
    digits = _GROUPING.sub("", digits)
    return {
        mark: float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if decimal in (None, mark) and form.fullmatch(digits)
    }


class NumberReader:
    """One table has one decimal mark. It is told from the cells that can be read in only one way."""

    def __init__(self, producer: Producer, has_counts: bool) -> None:
        self.table, self.decimal = producer.table, producer.options.decimal
        self.flags = _FLAGS if producer.has_flags else _USUAL_FLAGS
        self.saw_hidden = self.saw_suppressed = False
        self.in_per_cent: set[int] = set()  # columns whose cells say so themselves, and are divided already
        # Whether 1.234 might mean 1234, as it does in much of Europe.
        by_semicolons = self.table.sheet.delimiter == ";"
        self.point_may_group = by_semicolons or (has_counts and producer.may_group_by_points)

    def read(self, columns: ByColumn, lines: np.ndarray, lenient: Container[int]) -> ByColumn:
        """Parse these columns of cells.

        The rates can do without the `lenient` columns, so a bad cell in one makes it missing, and is no
        error.
        """
        if self.decimal is None:
            self.decimal = self._decimal_mark(cells for i, cells in columns.items() if i not in lenient)
        values = {column: np.full(len(lines), np.nan) for column in columns if column in lenient}
        for column, cells in columns.items():
            with suppress(RatesError) if column in lenient else nullcontext():
                values[column] = self._column(column, cells, lines)
        return values

    def _bare(self, cell: Any) -> str:
        """A cell's text without flags, and without spaces or apostrophes between its thousands."""
        text = clean(cell).replace("−", "-").lstrip("'")
        return _GROUPING.sub("", self.flags.sub("", text))

    def _decimal_mark(self, columns: Iterable[np.ndarray]) -> str | None:
        for column in columns:
            for cell in column:
                if isinstance(cell, str) and ("." in cell or "," in cell):
                    text = self._bare(cell).rstrip("% ")
                    if len(marks := list(readings_of(text))) == 1:
                        return marks[0]
        return None

    def _column(self, column: int, cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
        kind = pd.api.types.infer_dtype(cells, skipna=False)
        if kind in ("floating", "integer", "mixed-integer-float"):
            return cells.astype(float)
        if kind == "string" and self.decimal == "." and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):  # some cell needs a closer look
                return cells.astype(float)
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        values = np.empty(len(distinct))
        for code, cell in enumerate(distinct):
            if isinstance(cell, str) and cell.rstrip().endswith("%"):
                self.in_per_cent.add(column)
            try:
                values[code] = self._number(cell)
            except ValueError as error:
                problem = f"in the column {self.table.full_name(column)!r}, {error}"
                line, is_in_doubt = int(lines[(codes == code).argmax()]), isinstance(error, OptionError)
                fix = {"decimal": ...} if is_in_doubt else {}
                raise self.table.error(problem, line, options=[*fix] or ["header"], fix=fix) from None
        return values[codes]

    def _number(self, cell: Any) -> float:
        if isinstance(cell, Real) and not isinstance(cell, bool):
            return float(cell)
        text = self._bare(cell)
        is_hidden = _HIDDEN.fullmatch(text) is not None
        if is_hidden or fold(text) in _MISSING:
            self.saw_hidden |= is_hidden
            self.saw_suppressed |= fold(text) == "suppressed"
            return math.nan
        digits = text.removesuffix("%").strip()
        readings = set(readings_of(digits, self.decimal).values())
        if len(readings) == 2 and "." in digits and not self.point_may_group:
            readings = {float(digits)}
        if len(readings) == 2:
            raise OptionError(
                f"{text!r} could be {min(readings):g} or {max(readings):g}. Pass decimal='.' or decimal=','.",
                "decimal",
            )
        if not readings:
            mark = f" with {self.decimal!r} as the decimal mark" if self.decimal else ""
            raise ValueError(
                f"{text!r} is not a number{mark}. If it is a name, give all the rows of names with header=. "
                "If it is mistyped, write the number."
            )
        return readings.pop() / (100 if text.endswith("%") else 1)
