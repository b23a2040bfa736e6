"""Read the wanted rows of a table into long records, in bounded memory."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kinxr._facts.countries import country_key
from kinxr._facts.errors import listing, warn
from kinxr._facts.labels import Span, fold, is_all_causes, parse_age, parse_sex, parse_year
from kinxr._readers.columns import Columns
from kinxr._readers.numbers import NumberReader
from kinxr._readers.options import Options
from kinxr._readers.producers import Producer, is_un_region, un_code_column
from kinxr._readers.tables import SPACES, Row, Table, clean
from kinxr._readers.vocabulary import described

_CHUNK_CELLS = 500_000
_NOTE = re.compile(r"#|---|(sources?|notes?|footnotes?)\b", re.IGNORECASE)
_NUMBER_OR_AGE = re.compile(r"[<\d][\d+.,-]*")
_COUNTS = ("deaths", "births", "exposure", "population", "survivors", "person_years")
_EVERY_VARIANT = "estimates"
_USUAL_VARIANTS = {"medium", "median", "mediumvariant"}
ALL_CAUSES = "total"
OPEN_AGE = Span(math.inf, math.inf)  # Eurostat's, which starts after the last closed age


class _Cache(dict[Any, Any]):
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __missing__(self, key: Any) -> Any:
        self[key] = value = self.function(key)
        return value


class Records:
    """One record for each number: its line, its column, and a code for each of its labels."""

    def __init__(self, table: Table, producer: Producer, columns: Columns, options: Options) -> None:
        self.table, self.producer, self.columns, self.options = table, producer, columns, options
        self.keys = {**columns.keys, **columns.spare}
        if producer.name == "un":
            self.keys.pop("variant", None)
        self.labels: dict[str, dict[Any, int]] = {key: {} for key in self.keys}
        has_counts = producer.name != "un" and any(m.variable in _COUNTS for m in columns.values.values())
        self.numbers = NumberReader(table, options.decimal, producer.name == "eurostat", has_counts)
        self.variants: set[str] = set()
        self.wanted = {
            i: m for i, m in columns.values.items() if m.year is None or options.wants_year(m.year)
        }

        rows, size = self._wanted_rows(), max(1000, _CHUNK_CELLS // len(table.header))
        chunks = []
        try:
            while self.wanted and (chunk := list(itertools.islice(rows, size))):
                chunks.append(self._read(chunk))
        except csv.Error as error:
            raise table.error(f"{error}. Look for a quotation mark that is never closed.") from None
        self._report_variants()
        self.is_empty = not chunks
        if chunks:
            self.lines = np.concatenate([chunk[0] for chunk in chunks])
            self.codes = {key: np.concatenate([chunk[1][key] for chunk in chunks]) for key in self.keys}
            self.values = {
                i: np.concatenate([chunk[2][n] for chunk in chunks]) for n, i in enumerate(self.wanted)
            }

    def _filters(self) -> list[tuple[int, _Cache]]:
        keys, options, filters = self.columns.keys, self.options, []
        countries = options.countries
        if countries is not None and "country" in keys:
            filters.append((keys["country"], _Cache(lambda cell: country_key(clean(cell)) in countries)))
        elif self.producer.name == "un" and (column := un_code_column(self.table)) is not None:
            filters.append((column, _Cache(lambda cell: not is_un_region(cell))))
        if options.year is not None and "year" in keys:
            filters.append((keys["year"], _Cache(self._wants_year)))
        if "variant" in keys and (self.producer.name == "un" or options.variant):
            filters.append((keys["variant"], _Cache(self._wants_variant)))
        if self.producer.name == "eurostat" and "agedef" in keys:
            # "reach" is the age reached in the year; the model wants completed age.
            filters.append((keys["agedef"], _Cache(lambda cell: fold(cell) != "reach")))
        return filters

    def _wants_year(self, cell: Any) -> bool:
        try:
            return self.options.wants_year(parse_year(clean(cell)))
        except ValueError:
            return True  # it is refused later, with its line

    def _wants_variant(self, cell: Any) -> bool:
        if fold(cell) in (_EVERY_VARIANT, "", "variant"):
            return True
        self.variants.add(clean(cell))
        return fold(cell) in ({fold(self.options.variant)} if self.options.variant else _USUAL_VARIANTS)

    def _report_variants(self) -> None:
        left_out = [variant for variant in sorted(self.variants) if not self._wants_variant(variant)]
        if left_out and len(left_out) == len(self.variants):
            raise self.table.error(f"its variants are {listing(left_out)}. Choose one with variant=.")
        if left_out and not self.options.variant:
            warn(
                f"{self.table.name}: the medium variant is read, and {listing(left_out)} left out. "
                "See variant=."
            )

    def _wanted_rows(self) -> Iterator[Row]:
        table, filters, width = self.table, self._filters(), len(self.table.header)
        for line, cells in table.rows:
            # The quick test comes first: most rows of a bulk file end here.
            if len(cells) == width and self.producer.name != "cdc":
                for column, wants in filters:
                    if not wants[cells[column]]:
                        cells = ()
                        break
            if not cells:
                continue
            if self.producer.name == "cdc" and clean(cells[0]) == "---":
                table.notes += [clean(cells[0]) for _, cells in table.rows if cells]
            elif not self._is_remark(cells):
                cells = cells if len(cells) == width else self._fitted(cells, line)
                if all(wants[cells[column]] for column, wants in filters):
                    yield line, cells

    def _is_remark(self, cells: Sequence[Any]) -> bool:
        """A note, a rule, a grand total or the header again. A row with all its keys is none of these."""
        first, header, keys = clean(cells[0]), self.table.header, self.columns.keys.values()
        if len(cells) - cells.count("") - cells.count(None) <= 1:
            return not _NUMBER_OR_AGE.fullmatch("".join(map(clean, cells)))
        if _NOTE.match(first) or (first.lower() == "total" and self.producer.name == "table"):
            lacks_a_key = len(cells) != len(header) or not all(clean(cells[column]) for column in keys)
            return lacks_a_key or (0 in keys and first.lower() != "total")
        return first == header[0] and list(map(clean, cells)) == header

    def _fitted(self, cells: Sequence[Any], line: int) -> Sequence[Any]:
        width = len(self.table.header)
        if any(map(clean, cells[width:])) or self.table.delimiter == SPACES:
            raise self.table.error(
                f"there are {len(cells)} cells under {width} column names. Look for a missing cell, or a "
                "comma within one.",
                line,
            )
        return [*cells, *[""] * width][:width]

    def _read(self, rows: list[Row]) -> tuple[np.ndarray, dict[str, np.ndarray], list[np.ndarray]]:
        rows = [row for row in rows if any(clean(row[1][i]) for i in (*self.wanted, *self.keys.values()))]
        lines = [line for line, _ in rows]
        by_column = list(zip(*(cells for _, cells in rows), strict=True)) or [()] * len(self.table.header)
        codes = {key: self._codes(key, by_column[column], lines) for key, column in self.keys.items()}
        values = self.numbers.read(
            [by_column[i] for i in self.wanted], lines, [self.table.header[i] for i in self.wanted]
        )
        return np.array(lines, dtype=np.int64), codes, values

    def _codes(self, key: str, column: Sequence[Any], lines: list[int]) -> np.ndarray:
        """-1 marks a row that is left out, such as a total."""
        positions, cells = pd.factorize(np.array(column, dtype=object), use_na_sentinel=False)
        known, codes = self.labels[key], []
        for position, cell in enumerate(cells):
            try:
                label = self._label(key, clean(cell))
            except ValueError as error:
                raise self.table.error(f"{error}.", lines[int((positions == position).argmax())]) from None
            codes.append(-1 if label is None else known.setdefault(label, len(known)))
        return np.array(codes, dtype=np.int32)[positions]

    def _label(self, key: str, text: str) -> Any:
        if key == "cause" and (is_all_causes(text) or (not text and self.producer.name == "cdc")):
            return ALL_CAUSES
        if key in self.columns.spare:
            return text
        if fold(text) == "total" and key in ("year", "country"):
            return None
        if not text and self.producer.name == "cdc":
            return None
        if not text:
            hint = ", and pandas reads Namibia's 'NA' as missing unless keep_default_na=False" * (
                key == "country"
            )
            raise ValueError(f"the {key} is missing. Every row needs one{hint}")
        if key == "year":
            # Before a change of territory, which the year with "+" comes after.
            return None if re.fullmatch(r"\d{4}-", text) else parse_year(text)
        if key == "age":
            return OPEN_AGE if text.upper() == "Y_OPEN" else parse_age(text)
        if key == "variable":
            return described(text)
        return parse_sex(text) if key == "sex" else text
