"""Read the wanted rows of a table as numbers and coded labels, in bounded memory."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from kinxr._facts.labels import ALL_CAUSES, clean, fold, is_all_causes, labels_within, parse_sex, parse_year
from kinxr._messages.errors import RatesError, listing
from kinxr._readers.containers.sheet import Row
from kinxr._readers.meaning.columns import Columns
from kinxr._readers.meaning.numbers import NumberReader
from kinxr._readers.producers.base import Filter, Producer
from kinxr._readers.shape import is_number
from kinxr._readers.tables.coded import CodedRows
from kinxr._readers.vocabulary import COUNTS, OPEN_AGE, Meaning, age_span, is_known, named_measures

LEFT_OUT = -1  # the code of a label such as "Total"
_BLANK, _UNKNOWN = -2, -3  # the codes of a label that is missing, and of one that is not understood
_CHUNK_CELLS = 500_000
_MOST_SPARE_LABELS = 100_000
_UNIT_MULT = {("unitmult", "3"): "thousands", ("unitmult", "6"): "millions"}  # of SDMX
_OLDEST = 5_000  # the model's limit of age classes


class Records(CodedRows):
    """The wanted rows of one table. They are filtered as they come, and read in chunks."""

    def __init__(self, producer: Producer, columns: Columns) -> None:
        self.producer, self.table, self.options = producer, producer.table, producer.options
        self.columns = columns
        self.meanings = {i: meaning for i, meaning in columns.values.items() if self._is_wanted(meaning)}
        self._left_out: dict[str, set[str]] = defaultdict(set)  # labels, by the reason
        self._keys = {**columns.keys, **columns.spare}
        self._known: dict[str, dict[Any, int]] = {key: {} for key in self._keys}
        self._faults: dict[str, ValueError] = {}  # of the labels that are not understood
        counts = {*COUNTS, "survivors", "person_years"} - columns.advisory
        self.numbers = NumberReader(producer, any(m.variable in counts for m in self.meanings.values()))

        rows, size = self._wanted_rows(), max(1000, _CHUNK_CELLS // len(self.table.header))
        chunks = [self._read([])]
        while chunk := list(itertools.islice(rows, size)):
            chunks.append(self._read(chunk))
        self.lines = np.concatenate([lines for lines, _, _ in chunks])
        self.codes = {key: np.concatenate([codes[key] for _, codes, _ in chunks]) for key in self._keys}
        self.values = {i: np.concatenate([values[i] for _, _, values in chunks]) for i in self.meanings}
        self.labels = {key: list(self._known[key]) for key in self._keys}
        self.left_out = [f"{listing(sorted(texts), most=5)}: {why}" for why, texts in self._left_out.items()]
        for reason in self.left_out:
            self.table.tell("left out", reason)
        producer.finish(self)

    def common_labels(self, rows: Any) -> list[str]:
        """The labels that spare columns have in all of these rows, such as a unit "thousands"."""
        codes = {key: column[rows] for key, column in self.codes.items() if key in self.columns.spare}
        return [
            _UNIT_MULT.get((fold(key), label := self.labels[key][column[0]]), label)
            for key, column in codes.items()
            if len(column) and (column == column[0]).all() and column[0] >= 0
        ]

    def _is_wanted(self, meaning: Meaning) -> bool:
        if meaning.country and not self.options.wants_country(meaning.country):
            return False
        return meaning.year is None or self.options.wants_year(meaning.year)

    def _filters(self) -> list[Filter]:
        keys, options, filters = self.columns.keys, self.options, list(self.producer.filters)
        if options.countries is not None and "country" in keys:
            filters.insert(0, self._label_filter("country", options.wants_country))  # it drops most rows
        # Fertility by parity serves for the nearest years too.
        is_by_parity = all(meaning.variable == "parity_fertility" for meaning in self.meanings.values())
        if options.year is not None and "year" in keys and not is_by_parity:
            filters.append(self._label_filter("year", options.wants_year))
        if options.variant and "variant" in keys and not self.producer.is_known:
            filters.append(self._label_filter("variant", self._wants_variant))
        return filters

    def _label_filter(self, key: str, wants: Callable[[Any], bool]) -> Filter:
        def passes(text: str) -> bool:
            try:
                label = self._label(key, text)
            except ValueError:
                return True  # it is refused later, with its line
            return label is not None and (label == "" or wants(label))

        return Filter((self.columns.keys[key],), passes, f"not in {key}=")

    def _wants_variant(self, name: str) -> bool:
        self.options.offered["variant"].add(name)
        if fold(name) == fold(self.options.variant):
            self.options.used["variant"].add(True)
        return fold(name) in (fold(self.options.variant), "estimates")

    def _wanted_rows(self) -> Iterator[Row]:
        filters = [(itemgetter(*each.columns), self._cached_test(each)) for each in self._filters()]
        for row in self.table.rows if self.meanings else ():
            for cells_of, passes in filters:
                if not passes(cells_of(row[1])):
                    break
            else:
                yield row

    def _cached_test(self, row_filter: Filter) -> Callable[[Any], bool]:
        """A filter's test, which runs once for each distinct label and records what it leaves out."""

        @cache
        def passes(cells: Any) -> bool:
            texts = [clean(cell) for cell in (cells if len(row_filter.columns) > 1 else [cells])]
            if not (verdict := bool(row_filter.passes(*texts))):
                self._left_out[row_filter.reason].add(texts[0])
            return verdict

        return passes

    def _read(self, rows: list[Row]) -> tuple[np.ndarray, dict[str, np.ndarray], dict[int, np.ndarray]]:
        """Read a chunk of rows as their line numbers, the codes of their labels, and their numbers."""
        lines = np.array([line for line, _ in rows], dtype=np.int32)
        cells = np.empty((len(rows), len(self.table.header)), dtype=object)
        if rows:
            cells[:] = [row for _, row in rows]
        codes = {key: self._codes(key, cells[:, column]) for key, column in self._keys.items()}
        for key in self.columns.spare:
            if len(self._known[key]) > _MOST_SPARE_LABELS:  # a number for each row, most likely
                self._keys.pop(key, None)
        self._check_echoes(cells, lines)
        is_data = self._labelled_rows(cells, codes, lines)
        if not is_data.all():
            cells, lines, codes = (
                cells[is_data],
                lines[is_data],
                {key: column_codes[is_data] for key, column_codes in codes.items()},
            )
        lenient = [i for i, meaning in self.meanings.items() if meaning.variable in self.columns.advisory]
        return lines, codes, self.numbers.read({i: cells[:, i] for i in self.meanings}, lines, lenient)

    def _check_echoes(self, cells: np.ndarray, lines: np.ndarray) -> None:
        for echo, column in self.columns.echoes.items():
            for row in np.flatnonzero((cells[:, echo] != cells[:, column]) & (cells[:, echo] != "")):
                if clean(cells[row, echo]) == clean(cells[row, column]):
                    continue
                raise self.table.error(
                    f"there are two columns named {self.table.names[column]!r}, and they differ. "
                    "Remove one, or put the blocks one under another.",
                    int(lines[row]),
                )

    def _labelled_rows(
        self, cells: np.ndarray, codes: dict[str, np.ndarray], lines: np.ndarray
    ) -> np.ndarray:
        """Which rows have all their labels.

        Of the others, a total or a row without numbers is dropped, and any other is refused.
        """
        is_data = np.ones(len(lines), dtype=bool)
        for key, key_codes in codes.items():
            for row in np.flatnonzero((key_codes < LEFT_OUT) & is_data):
                is_total = fold(cells[row, 0]) == "total" or any(c[row] == LEFT_OUT for c in codes.values())
                has_numbers = any(is_number(cells[row, i]) for i in self.meanings)
                if has_numbers and not (is_total and key_codes[row] == _BLANK):
                    raise self._label_error(
                        key, cells[:, self._keys[key]], key_codes, int(row), int(lines[row])
                    )
                is_data[row] = False
        return is_data

    def _label_error(self, key: str, cells: np.ndarray, codes: np.ndarray, row: int, line: int) -> RatesError:
        if codes[row] == _BLANK:
            hint = ", and pandas reads Namibia's 'NA' as missing unless keep_default_na=False"
            return self.table.error(
                f"the {key} is missing. Every row needs one{hint * (key == 'country')}.", line
            )
        text = clean(cells[row])
        return self.table.error(
            f"{self._faults[text]}. Or say what it means with labels={{{key!r}: {{{text!r}: ...}}}}, where "
            "None leaves its rows out.",
            line,
            fix={"labels": {key: dict.fromkeys(map(clean, cells[codes == _UNKNOWN][:1000]), ...)}},
        )

    def _codes(self, key: str, column: np.ndarray) -> np.ndarray:
        positions, cells = pd.factorize(column, use_na_sentinel=False)
        return np.array([self._code(key, clean(cell)) for cell in cells], dtype=np.int32)[positions]

    def _code(self, key: str, text: str) -> int:
        try:
            label = self._label(key, text)
        except ValueError as error:
            self._faults[text] = error
            return _UNKNOWN
        if label is None:
            self._left_out[f"no single {key} that is needed"].add(text)
            return LEFT_OUT
        if label == "" and key not in self.columns.spare:
            return _BLANK
        if key in ("sex", "variable") and label not in self._known[key]:
            self.table.tell(key, f"{text!r} is {getattr(label, 'variable', label)}")
        return self._known[key].setdefault(label, len(self._known[key]))

    def _label(self, key: str, written: str) -> Any:
        """Parse one label of a key. None leaves its row out, and a ValueError says that it is unknown."""
        text = self.options.relabelled(key, written)
        if text == written:
            text = self.producer.label(key, written)
        if not text or key in self.columns.spare:
            return text
        if key == "cause" and is_all_causes(text):
            return ALL_CAUSES
        # Where a territory changed, "1959-" is the year before the change. "1959+", after it, is read.
        if key in ("year", "country") and re.fullmatch(r"(?i)total\W*|\d{4}-", text):
            return None
        parsers = {"age": _age, "year": parse_year, "sex": parse_sex, "variable": self.producer.indicator}
        try:
            return parsers[key](text) if key in parsers else text
        except ValueError:
            within = labels_within(text)
            label, may_lack = getattr(within, key), key in self.columns.within
            # Unknown words before a lone age may mean "under".
            is_lone = key == "age" and label and not label.end > 0
            if label and (not is_lone or may_lack or within.sex or "age" in text.lower()):
                return label
            # Leave out a row such as "TFR" among the ages, but not one with a number, which may be an age.
            is_of_indicators = self._keys[key] == self._keys.get("variable")
            is_other = may_lack or (key == "age" and (is_known(text) or named_measures(text)))
            if is_other and (is_of_indicators or key == "sex" or not re.search(r"\d", text)):
                return "total" if key == "sex" else None
            raise


def _age(text: str) -> Any:
    span = age_span(text)
    if span and span != OPEN_AGE and max(span.start, span.end if span.end < np.inf else 0) > _OLDEST:
        raise ValueError(f"the age {text!r} is above {_OLDEST:,}")
    return span
