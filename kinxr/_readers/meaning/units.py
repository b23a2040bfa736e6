"""Bring a column's numbers to plain units."""

import re
from typing import Any

import numpy as np

from kinxr._facts.variables import unit_factor
from kinxr._rates.standard import rescaled
from kinxr._readers.meaning.evidence import OPTIONS, TITLE, Claim, Evidence, suits
from kinxr._readers.meaning.records import Records
from kinxr._readers.tables.table import NoRates
from kinxr._readers.vocabulary import COUNTS, RATE_OF, Meaning, stated_units

_LEAST_JUDGED = 5  # numbers, to tell their scale by
_LIKE_A_RATE = re.compile(r"(?i)(?<![a-z])(rates?|ratios?|per|percent\w*|share)(?![a-z])|[%‰]")


class Units:
    """The units of one variable in one table."""

    def __init__(
        self, records: Records, evidence: Evidence, variable: str, numbers: list[np.ndarray]
    ) -> None:
        self.records, self.table, self.variable = records, records.table, variable
        self.evidence = evidence
        self.title_units = evidence.units(variable)
        self.producers_units = records.producer.units.get(variable)
        is_ratio = variable == "sex_ratio_at_birth" and records.producer.sex_ratios_may_be_per_100
        if is_ratio and any((values > 50).any() for values in numbers):
            self.producers_units = "per 100"
        is_per = self.title_units is not None and (_factor(self.title_units) or 1) < 1
        self.title_seems_wrong = is_per and not records.producer.is_known and _look_plain(numbers)
        # Such a title may speak of another column, or of a life table's radix. Otherwise it is an error.
        is_life_table = "life table" in " ".join(self.table.lines).lower()
        if self.title_seems_wrong and (len(records.variables - {None}) > 1 or is_life_table):
            self.title_units = None

    def plain(self, column: int, rows: Any, meaning: Meaning) -> np.ndarray:
        """These rows of a column, in plain units."""
        values, claim = self.records.values[column][rows], self._claim(meaning, rows)
        is_in_per_cent = self.variable == "fertility_percent"
        factor = 1.0 if is_in_per_cent else _factor(claim.value)
        if factor is None:
            raise self.table.error(
                f"the units {claim.value!r} of {self.variable} are not understood. If they are a multiple, "
                f"give units={{{self.variable!r}: 'per 1000'}} or 'thousands'; if they are none, give '1'.",
                fix={"units": {self.variable: ...}},
            )
        if self.variable in RATE_OF:
            self._check_counts(claim, factor, meaning, rows)
        if (is_in_per_cent or factor == 0.01) and self._holds_shares(column, claim, values):
            return values * 100 if is_in_per_cent else values
        if column in self.records.numbers.in_per_cent:
            return values
        if claim.source == TITLE and self.title_seems_wrong:
            raise self.table.error(
                f"by the title {self.variable} is {claim.value}, but its numbers are too small for that. "
                f"Say what holds with units={{{self.variable!r}: ...}}, where '1' leaves them as they are.",
                fix={"units": {self.variable: "1"}},
            )
        if factor != 1:
            self.table.tell("units", f"{self.variable}: {claim.value}, by {claim.source}")
        return rescaled(values, factor)

    def _claim(self, meaning: Meaning, rows: Any) -> Claim:
        """The units of these rows, by the strongest evidence that gives any.

        A column's "Number" or "Rate" does not count, since the title may still give a multiple.
        """
        is_vague = (meaning.units or "").lower() in ("number", "rate")
        in_rows = map(stated_units, self.records.common_labels(rows))
        claims = [
            Claim(self.records.options.units.get(self.variable), OPTIONS),
            Claim(None if is_vague else meaning.units, "the table"),
            *(Claim(units, "its rows") for units in in_rows if units and suits(units, self.variable)),
            Claim(self.title_units, TITLE),
            Claim(self.producers_units, "the producer's custom"),
        ]
        return next((claim for claim in claims if claim.value), Claim("1", ""))

    def _check_counts(self, claim: Claim, factor: float, meaning: Meaning, rows: Any) -> None:
        """Refuse deaths or births "per 100,000". They are rates, and must not be divided by an exposure."""
        events, rate = self.variable, RATE_OF[self.variable]
        if factor < 1:
            claims = [claim]
        elif claim.source or (meaning.units or "").lower() == "number":
            return  # they are said to be counts
        elif self._has_a_rate():
            return  # the title speaks of that rate
        else:
            in_rows = map(stated_units, self.records.common_labels(rows))
            claims = [Claim(units, "its rows") for units in in_rows if units and suits(units, rate)]
            claims.append(Claim(self.evidence.units_of_a_rate(events), TITLE))
        for units, source in claims:
            if units:
                advice = f"name their column '{rate} ({units})', in the file or with columns="
                if self.records.columns.are_unnamed:
                    advice = f"pass variable={rate!r}"
                raise self.table.error(
                    f"by {source} the {events} are {units}, so they are no counts. If they are rates, "
                    f"{advice}. If they are counts after all, pass units={{{events!r}: '1'}}.",
                    kind=NoRates,
                    options=["columns", "variable", "units"],
                )

    def _has_a_rate(self) -> bool:
        """Whether the table has a rate beside its counts, be it in a column that is not read."""
        read = self.records.columns.values
        names = [name for i, parts in enumerate(self.table.header) if i not in read for name in parts]
        return bool(self.records.variables - {None, *COUNTS}) or any(map(_LIKE_A_RATE.search, names))

    def _holds_shares(self, column: int, claim: Claim, values: np.ndarray) -> bool:
        """Whether a column in per cent holds shares already, as a cell that shows 2.5% holds 0.025."""
        known = np.flatnonzero(self.records.values[column] > 0)
        if column in self.records.numbers.in_per_cent or not len(known):
            return True
        shown = self.table.sheet.shows_per_cent(int(self.records.lines[known[0]]), column)
        if shown is None and claim.source != OPTIONS and not (values > 1).any():
            raise self.table.error(
                f"{self.variable} is in per cent, but its cells may hold shares that are only shown so. "
                f"Pass units={{{self.variable!r}: '1'}} if 0.5 means a half, and '%' if it means 0.5%.",
                fix={"units": {self.variable: ...}},
            )
        return bool(shown)


def _factor(units: str) -> float | None:
    return unit_factor(str(units).lower().removeprefix("in "))


def _look_plain(numbers: list[np.ndarray]) -> bool:
    """Whether nine in ten of the numbers are at most 1, as they are in plain units."""
    positive = np.concatenate([values[values > 0] for values in numbers])
    return len(positive) >= _LEAST_JUDGED and np.quantile(positive, 0.9) <= 1
