"""Bring a column's numbers to plain units."""

from typing import Any

import numpy as np

from kinxr._facts.variables import unit_factor
from kinxr._rates.standard import rescaled
from kinxr._readers.meaning.evidence import OPTIONS, TITLE, Claim, Evidence, suits
from kinxr._readers.meaning.records import Records
from kinxr._readers.vocabulary import Meaning, stated_units

_LEAST_JUDGED = 5  # numbers, to tell their scale by


class Units:
    """Those of one variable in one table."""

    def __init__(
        self, records: Records, evidence: Evidence, variable: str, numbers: list[np.ndarray]
    ) -> None:
        self.records, self.table, self.variable = records, records.table, variable
        self.titled = evidence.units(variable)
        self.custom = records.producer.units.get(variable)
        is_ratio = variable == "sex_ratio_at_birth" and records.producer.sex_ratios_may_be_per_100
        if is_ratio and any((values > 50).any() for values in numbers):
            self.custom = "per 100"
        is_per = self.titled is not None and (_factor(self.titled) or 1) < 1
        self.title_is_doubtful = is_per and not records.producer.is_known and _look_plain(numbers)
        # Then it speaks of another column, or of the births that a life table starts from.
        is_life_table = "life table" in " ".join(self.table.lines).lower()
        if self.title_is_doubtful and (len(records.variables - {None}) > 1 or is_life_table):
            self.titled = None

    def plain(self, column: int, rows: Any, meaning: Meaning) -> np.ndarray:
        values, claim = self.records.values[column][rows], self._claim(meaning, rows)
        is_in_per_cent = self.variable == "fertility_percent"
        factor = 1.0 if is_in_per_cent else _factor(claim.value)
        if factor is None:
            raise self.table.error(
                f"the units {claim.value!r} of {self.variable} are not understood. If they are a multiple, "
                f"give units={{{self.variable!r}: 'per 1000'}} or 'thousands'; if they are none, give '1'.",
                cure={"units": {self.variable: ...}},
            )
        if (is_in_per_cent or factor == 0.01) and self._holds_shares(column, claim, values):
            return values * 100 if is_in_per_cent else values
        if column in self.records.numbers.in_per_cent:
            return values
        if claim.source == TITLE and self.title_is_doubtful:
            raise self.table.error(
                f"by the title {self.variable} is {claim.value}, but its numbers are too small for that. "
                f"Say what holds with units={{{self.variable!r}: ...}}, where '1' leaves them as they are.",
                cure={"units": {self.variable: "1"}},
            )
        if factor != 1:
            self.table.tell("units", f"{self.variable}: {claim.value}, by {claim.source}")
        return rescaled(values, factor)

    def _claim(self, meaning: Meaning, rows: Any) -> Claim:
        """A column may give the units of each row. "Number" and "Rate" leave a multiple to the title."""
        is_vague = (meaning.units or "").lower() in ("number", "rate")
        in_rows = map(stated_units, self.records.common_labels(rows))
        claims = [
            Claim(self.records.options.units.get(self.variable), OPTIONS),
            Claim(None if is_vague else meaning.units, "the table"),
            *(Claim(units, "its rows") for units in in_rows if units and suits(units, self.variable)),
            Claim(self.titled, TITLE),
            Claim(self.custom, "the producer's custom"),
        ]
        return next((claim for claim in claims if claim.value), Claim("1", ""))

    def _holds_shares(self, column: int, claim: Claim, values: np.ndarray) -> bool:
        """A cell that shows 2.5% holds 0.025 already."""
        known = np.flatnonzero(self.records.values[column] > 0)
        if column in self.records.numbers.in_per_cent or not len(known):
            return True
        shown = self.table.sheet.shows_per_cent(int(self.records.lines[known[0]]), column)
        if shown is None and claim.source != OPTIONS and not (values > 1).any():
            raise self.table.error(
                f"{self.variable} is in per cent, but its cells may hold shares that are only shown so. "
                f"Pass units={{{self.variable!r}: '1'}} if 0.5 means a half, and '%' if it means 0.5%.",
                cure={"units": {self.variable: ...}},
            )
        return bool(shown)


def _factor(units: str) -> float | None:
    return unit_factor(str(units).lower().removeprefix("in "))


def _look_plain(numbers: list[np.ndarray]) -> bool:
    positive = np.concatenate([values[values > 0] for values in numbers])
    return len(positive) >= _LEAST_JUDGED and np.quantile(positive, 0.9) <= 1
