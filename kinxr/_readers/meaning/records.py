"""Read the wanted rows of a table as numbers and coded labels, in bounded memory."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from kinxr._facts.errors import RatesError, listing
from kinxr._facts.labels import (
    ALL_CAUSES,
    clean,
    find_age,
    find_year,
    fold,
    is_all_causes,
    parse_sex,
    parse_year,
)
from kinxr._readers.containers.sheet import Row
from kinxr._readers.meaning.columns import Columns
from kinxr._readers.meaning.numbers import NumberReader
from kinxr._readers.producers.base import Filter, Producer
from kinxr._readers.shape import is_number
from kinxr._readers.tables.coded import CodedRows
from kinxr._readers.vocabulary import COUNTS, OPEN_AGE, Meaning, age_span, is_known, named_measures, named_sex

LEFT_OUT = -1  # the code of a label such as "Total"
_BLANK, _UNKNOWN = -2, -3
_CHUNK_CELLS = 500_000
_MOST_SPARE_LABELS = 100_000
_OLDEST = 5_000  # the model's limit of age classes


class _Verdicts(dict[Any, bool]):
    """Whether a filter passes these cells, worked out once for each."""

    def __init__(self, row_filter: Filter) -> None:
        self.filter = row_filter

    def __missing__(self, cells: Any) -> bool:
        texts = map(clean, cells if len(self.filter.columns) > 1 else [cells])
        self[cells] = verdict = bool(self.filter.passes(*texts))
        return verdict

    def refused(self) -> list[str]:
        firsts = (cells[0] if len(self.filter.columns) > 1 else cells for cells, ok in self.items() if not ok)
        return list(dict.fromkeys(map(clean, firsts)))


class Records(CodedRows):
    def __init__(self, producer: Producer, columns: Columns) -> None:
        self.producer, self.table, self.options = producer, producer.table, producer.options
        self.columns = columns
        self.meanings = {i: meaning for i, meaning in columns.values.items() if self._is_wanted(meaning)}
        self.left_out: list[str] = []  # reasons
        self._keys = {**columns.keys, **columns.spare}
        self._known: dict[str, dict[Any, int]] = {key: {} for key in self._keys}
        self._texts: dict[str, dict[str, Any]] = defaultdict(dict)  # each key's labels, by their text
        self._faults: dict[str, ValueError] = {}  # of the labels that are not understood
        counts = (*COUNTS, "survivors", "person_years")
        has_counts = any(
            m.variable in counts and m.variable not in columns.advisory for m in self.meanings.values()
        )
        self.numbers = NumberReader(producer, has_counts)

        rows, size = self._wanted_rows(), max(1000, _CHUNK_CELLS // len(self.table.header))
        chunks = [self._read([])]
        while chunk := list(itertools.islice(rows, size)):
            chunks.append(self._read(chunk))
        self.lines = np.concatenate([lines for lines, _, _ in chunks])
        self.codes = {key: np.concatenate([codes[key] for _, codes, _ in chunks]) for key in self._keys}
        self.values = {i: np.concatenate([values[i] for _, _, values in chunks]) for i in self.meanings}
        self.labels = {key: list(self._known[key]) for key in self._keys}
        self._tell()
        producer.finish(self)

    def _is_wanted(self, meaning: Meaning) -> bool:
        if meaning.country and not self.options.wants_country(meaning.country):
            return False
        return meaning.year is None or self.options.wants_year(meaning.year)

    def _filters(self) -> list[Filter]:
        keys, options, filters = self.columns.keys, self.options, list(self.producer.filters)
        if options.countries is not None and "country" in keys:
            filters.insert(0, self._label_filter("country", options.wants_country))  # it refuses most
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
        filters = [(itemgetter(*each.columns), _Verdicts(each)) for each in self._filters()]
        for row in self.table.rows if self.meanings else ():
            for cells_of, verdicts in filters:
                if not verdicts[cells_of(row[1])]:
                    break
            else:
                yield row
        for _, verdicts in filters:
            if refused := verdicts.refused():
                self.left_out.append(f"{listing(refused, most=5)}: {verdicts.filter.reason}")

    def _read(self, rows: list[Row]) -> tuple[np.ndarray, dict[str, np.ndarray], dict[int, np.ndarray]]:
        lines = np.array([line for line, _ in rows], dtype=np.int32)
        cells = np.empty((len(rows), len(self.table.header)), dtype=object)
        if rows:
            cells[:] = [row for _, row in rows]
        codes = {key: self._codes(key, cells[:, column]) for key, column in self._keys.items()}
        for key in self.columns.spare:
            if len(self._known[key]) > _MOST_SPARE_LABELS:  # a number for each row, most likely
                self._keys.pop(key, None)
        self._check_echoes(cells, lines)
        kept = self._labelled_rows(cells, codes, lines)
        if not kept.all():
            cells, lines, codes = cells[kept], lines[kept], {key: own[kept] for key, own in codes.items()}
        strict = [i for i, meaning in self.meanings.items() if meaning.variable not in self.columns.advisory]
        values = self.numbers.read({i: cells[:, i] for i in strict}, lines)
        values |= {i: self.numbers.read_leniently(cells[:, i]) for i in self.meanings.keys() - strict}
        return lines, codes, values

    def _check_echoes(self, cells: np.ndarray, lines: np.ndarray) -> None:
        for echo, column in self.columns.echoes.items():
            differs = (cells[:, echo] != cells[:, column]) & (cells[:, echo] != "")
            differs[differs] = [
                clean(own) != clean(other) for own, other in cells[differs][:, [echo, column]]
            ]
            if differs.any():
                raise self.table.error(
                    f"there are two columns named {self.table.names[column]!r}, and they differ. "
                    "Remove one, or put the blocks one under another.",
                    int(lines[differs][0]),
                )

    def _labelled_rows(
        self, cells: np.ndarray, codes: dict[str, np.ndarray], lines: np.ndarray
    ) -> np.ndarray:
        """Every row with numbers needs its labels, unless it is a total. Any other row is a note."""
        kept = np.ones(len(lines), dtype=bool)
        for key, own in codes.items():
            for row in np.flatnonzero((own < LEFT_OUT) & kept):
                is_total = fold(cells[row, 0]) == "total" or any(c[row] == LEFT_OUT for c in codes.values())
                has_numbers = any(is_number(cells[row, i]) for i in self.meanings)
                if has_numbers and not (is_total and own[row] == _BLANK):
                    raise self._refusal(key, cells[:, self._keys[key]], own, row, int(lines[row]))
                kept[row] = False
        return kept

    def _refusal(self, key: str, cells: np.ndarray, codes: np.ndarray, row: int, line: int) -> RatesError:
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
            cure={"labels": {key: dict.fromkeys(map(clean, cells[codes == _UNKNOWN][:1000]), ...)}},
        )

    def _codes(self, key: str, column: np.ndarray) -> np.ndarray:
        positions, cells = pd.factorize(column, use_na_sentinel=False)
        known, codes = self._known[key], []
        for text in map(clean, cells):
            try:
                label = self._label(key, text)
            except ValueError as error:
                self._faults[text] = error
                codes.append(_UNKNOWN)
                continue
            if key not in self.columns.spare:
                self._texts[key][text] = label
            if label is None:
                codes.append(LEFT_OUT)
            elif label == "" and key not in self.columns.spare:
                codes.append(_BLANK)
            else:
                codes.append(known.setdefault(label, len(known)))
        return np.array(codes, dtype=np.int32)[positions]

    def _label(self, key: str, written: str) -> Any:
        text = self.options.relabelled(key, written)
        if text == written:
            text = self.producer.label(key, written)
        if not text or key in self.columns.spare:
            return text
        if key == "cause" and is_all_causes(text):
            return ALL_CAUSES
        if key in ("year", "country") and fold(text) == "total":
            return None
        if key == "variable":
            return self.producer.indicator(text)
        try:
            return _PARSERS.get(key, str)(text)
        except ValueError as error:
            return _from_within(key, text, error, may_lack=key in self.columns.within)

    def _tell(self) -> None:
        for key, labels in self._texts.items():
            read = {text: label for text, label in labels.items() if label}
            if key in ("sex", "variable"):
                pairs = (f"{text!r} is {getattr(label, 'variable', label)}" for text, label in read.items())
                self.table.tell(key, "; ".join(pairs))
            if dropped := [text for text, label in labels.items() if label is None and text]:
                self.left_out.append(f"{listing(dropped, most=5)}: no single {key} that is needed")
        for reason in self.left_out:
            self.table.tell("left out", reason)


def _age(text: str) -> Any:
    span = age_span(text)
    if span and span != OPEN_AGE and max(span.start, span.end if span.end < np.inf else 0) > _OLDEST:
        raise ValueError(f"the age {text!r} is above {_OLDEST:,}")
    return span


def _year(text: str) -> Any:
    """ "1959-" is before a change of territory, which "1959+" comes after."""
    return None if re.fullmatch(r"\d{4}-", text) else parse_year(text)


_PARSERS: dict[str, Callable[[str], Any]] = {"age": _age, "year": _year, "sex": parse_sex}


def _from_within(key: str, text: str, error: ValueError, may_lack: bool) -> Any:
    """From a longer label. Among ages, a row such as "TFR" is left out."""
    if key == "sex" and (named_sex(text) or may_lack):
        return named_sex(text) or "total"
    dated = find_year(text)
    if key == "year" and dated and not re.search(r"(?i)cohort|born|\d{4}\.\d", text):
        return dated[0]
    aged = find_age(dated[1] if dated else text) if key == "age" else None
    # Other words beside a lone age may mean "under".
    if aged and (may_lack or aged[0].end > 0 or named_sex(aged[1]) or "age" in text.lower()):
        return aged[0]
    is_another_measure = not re.search(r"\d", text) and (is_known(text) or named_measures(text))
    if may_lack or (key == "age" and is_another_measure):
        return None
    raise error
