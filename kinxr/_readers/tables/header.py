"""Tell a table's header, which may take several rows, from its title and its data."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise, permutations
from numbers import Real
from typing import Any

from kinxr._facts.countries import iso3
from kinxr._facts.labels import SEX_OF, clean, fold
from kinxr._facts.variables import unit_factor
from kinxr._readers.options import Options
from kinxr._readers.vocabulary import (
    age_meaning,
    described,
    is_known,
    key_name,
    named_sex,
    value_meaning,
    year_meaning,
)

Rows = Sequence[tuple[int, Sequence[Any]]]

HEAD_ROWS = 100  # the header must start within these
_MOST_ABOVE = 10  # rows between the first of a header and its main one
_LINKING_WORDS = {"and", "by", "for", "from", "in", "of", "per", "the"}
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?\s*(%|[a-z]{1,2})?\s*")
_COLUMN_NUMBER = re.compile(r"\(\d+\)")


def filled(cells: Sequence[Any]) -> list[str]:
    return [text for text in map(clean, cells) if text]


def is_number(cell: Any) -> bool:
    return _NUMBER.fullmatch(cell) is not None if isinstance(cell, str) else isinstance(cell, Real)


def is_units(text: str) -> bool:
    return bool(re.search(r"[^\W\d]{3}|[%‰]", text)) and unit_factor(text.lower()) is not None


def is_country(text: str) -> bool:
    """Short codes are too easily something else."""
    is_long_enough = len(text) > 3 or (len(text) == 3 and text.isupper())
    return is_long_enough and not is_number(text) and iso3(text) is not None


def main_row(rows: Rows, options: Options) -> tuple[int, int]:
    """The score and position of the row that names most columns; failing that, of the first full one."""
    start = _start_of_data(rows)
    scores = [_score(cells, options) if i < start else 0 for i, (_, cells) in enumerate(rows)]
    if max(scores) < 2:
        usual, count = Counter(len(cells) for _, cells in rows).most_common(1)[0]
        most = usual if 2 * count > len(rows) else math.inf  # a title may have more words than that
        widths = [len(filled(cells)) * (len(cells) <= most) for _, cells in rows[:start]]
        return 0, widths.index(max(widths))
    # A title such as "Mortality, 2020" may score as much as a short header, but it names no key.
    tied = [position for position, score in enumerate(scores) if score == max(scores)]
    best = next((position for position in tied if _names_a_key(filled(rows[position][1]), options)), tied[0])
    # Of tables one under another, a later one may have more columns.
    for position, ((_, cells), (_, following)) in enumerate(pairwise(rows[:best])):
        starts_alike = filled(cells)[:1] == filled(rows[best][1])[:1]
        if scores[position] > 2 and starts_alike and not scores[position + 1] and len(filled(following)) > 2:
            return scores[position], position
    return scores[best], best


def _start_of_data(rows: Rows) -> int:
    """A header does not come after two rows of one length that hold fractions."""
    lengths = [len(cells) if _holds_fractions(cells) else None for _, cells in rows]
    starts = (i for i, (own, following) in enumerate(pairwise(lengths)) if i and own and own == following)
    return next(starts, len(rows))


def _holds_fractions(cells: Sequence[Any]) -> bool:
    texts = filled(cells)
    return len(texts) > 2 and any(re.fullmatch(r"\d*[.,]\d+", text) for text in texts)


def _score(cells: Sequence[Any], options: Options) -> int:
    """How many columns a row names. A row of data may hold a year and a sex, but they do not count."""
    names = set(filled(cells))
    if _is_prose(names):
        return 0
    years = {name for name in names if re.fullmatch(r"\D?\d{4}(\D+\d{4})?", name) and year_meaning(name)}
    numbers = {name for name in names - years if re.fullmatch(r"[-+]?[\d.,]+", name)}
    known = {name for name in names - years - numbers if is_known(name) or options.renaming(name)}
    has_key = _names_a_key(known, options)
    ages = sum(age_meaning(name) is not None for name in names if "." not in name)
    named = sum(fold(name) not in SEX_OF for name in known)
    if numbers and not (has_key and (named > 1 or ages >= len(numbers) > 1)):
        return 0
    if len(names) == 2 and any(_is_fact(name, value, options) for name, value in permutations(names)):
        return 0
    score = len(known) + (len(years) if len(years) > 1 or known else 0)
    if has_key:
        score += sum(len(name) < 80 and described(name) is not None for name in names - numbers - known)
        score += 2 * (ages > 4)
    return score


def _names_a_key(names: Iterable[str], options: Options) -> bool:
    return any(key_name(_renamed(name, options)) for name in names)


def _is_prose(words: set[str]) -> bool:
    """A title, split at its spaces. "IN" and "BY" are countries."""
    is_linked = any(word.lower() in _LINKING_WORDS for word in words - {"IN", "BY"})
    return is_linked or any(word.endswith(",") for word in words)


def _is_fact(name: str, value: str, options: Options) -> bool:
    """Such as "Year, 2020" in a title."""
    return key_name(name) in ("year", "sex") and key_name(name) == _kind(value, options)


def _renamed(text: str, options: Options) -> str:
    key = options.renaming(text)
    return text if key is None else options.columns[key] or ""


def _kind(text: str, options: Options) -> str | None:
    """What a cell of a header says of its column."""
    if text.casefold() in options.labels.get("sex", {}):
        return "sex"
    text = _renamed(text, options)
    if key_name(text):
        return "key"
    if meaning := value_meaning(text):
        return "sex" if meaning.sex and not meaning.variable else "variable"
    tests = {
        "year": year_meaning,
        "age": age_meaning,
        "units": is_units,
        "country": is_country,
        "variable": lambda text: is_known(text) or (len(text) < 80 and described(text)),
        "sex": lambda text: len(text.split()) <= 3 and named_sex(text),
    }
    return next((kind for kind, test in tests.items() if test(text)), None)


def header_rows(rows: Rows, main: int, options: Options) -> list[int]:
    """The positions of the main row, and of those above and below it that also speak of its columns."""
    names = [clean(cell) for cell in rows[main][1]]
    positions = [main]
    for position in range(main - 1, max(main - _MOST_ABOVE, 0) - 1, -1):
        if _is_above(_texts(rows[position][1], len(names)), names, position == main - 1, options):
            positions.insert(0, position)
    for position in range(main + 1, min(main + 5, len(rows))):
        texts = _texts(rows[position][1], len(names))
        if any(texts) and not _is_below(texts, names, options):
            break
        if filled(rows[position][1]):
            positions.append(position)
    return positions


def _texts(cells: Sequence[Any], width: int) -> list[str]:
    """A dash stands for no name."""
    texts = [text if text.strip("-–—") else "" for text in map(clean, cells)]
    return [*texts, *[""] * width][:width]


def _is_above(texts: list[str], names: list[str], is_adjacent: bool, options: Options) -> bool:
    """A row that groups the columns, as "Males" and "Females" do. A title may hold one such word."""
    kinds = [_kind(text, options) if text else None for text in texts]
    if is_adjacent and any(kind == "key" and not name for kind, name in zip(kinds, names, strict=True)):
        return True
    repeats_names = len(set(filled(names))) < len(filled(names))
    if texts[0] and kinds[0] != "key" and not (repeats_names and (kinds[0] or len(filled(texts)) > 2)):
        return False
    counts = Counter(kind for kind in kinds if kind not in (None, "key"))
    if is_adjacent and not texts[0] and "units" in counts:
        return True
    return max(counts.values(), default=0) > 1


def _is_below(texts: list[str], names: list[str], options: Options) -> bool:
    """A row of further names or of units. A row of data has labels under the keys, or numbers."""
    if all(_COLUMN_NUMBER.fullmatch(text) for text in filled(texts)):
        return True
    kinds = [_kind(text, options) for text in texts if text]
    if len(kinds) == 1:  # a lone sex heads the rows under it
        return kinds[0] in ("key", "units")
    if texts[0] and kinds[0] not in ("key", "units") and not is_units(texts[0]) and names[0]:
        return False
    if any(map(is_number, texts)) or "age" in kinds:
        fills_a_blank = any(text and not name for text, name in zip(texts[1:], names[1:], strict=True))
        spans = {"year", "age"} >= set(kinds) - {"key"} and not {"year", "age"} <= set(kinds)
        starts_well = not texts[0] or kinds[0] == "key"
        return spans and starts_well and (fills_a_blank or kinds[0] == "key")
    under_keys = [text for text, name in zip(texts, names, strict=True) if text and key_name(name)]
    if not all(key_name(text) or is_units(text) for text in under_keys):
        return False
    return 2 * sum(kind is not None for kind in kinds) >= len(kinds) and all(map(fold, filled(texts[:1])))


def stacked(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    """What each column is called, from the top row down. A name covers the blanks on its right."""
    width = max(map(len, rows))
    grid = [_texts(cells, width) for cells in rows]
    grid = [texts for texts in grid if not all(map(_COLUMN_NUMBER.fullmatch, filled(texts)))] or grid
    group_starts: set[int] = set()
    columns: list[list[str]] = [[] for _ in range(width)]
    for level, texts in enumerate(grid):
        has_more = [any(lower[i] for lower in grid[level + 1 :]) for i in range(width)]
        if level < len(grid) - 1:
            texts = _at_block_starts(texts, grid[level + 1])
        covering = ""
        for i, text in enumerate(texts):
            if text or i in group_starts:
                covering = text
            if text and key_name(text) not in (None, "age", "year"):
                covering = ""
            name = text or (covering if has_more[i] else "")
            if name and name not in columns[i]:
                columns[i].append(name)
        group_starts |= {i for i, text in enumerate(texts) if text}
    return columns


def _at_block_starts(texts: list[str], below: list[str]) -> list[str]:
    """A name in the middle of a block of columns, which repeats beside it, is moved to the block's start."""
    repeated = next((name for name in below if name and below.count(name) > 1), None)
    starts = [i for i, name in enumerate(below) if name == repeated]
    blocks = [range(start, end) for start, end in pairwise([*starts, len(below)])]
    if not blocks or any(sum(bool(texts[i]) for i in block) != 1 for block in blocks):
        return texts
    moved = list(texts)
    for block in blocks:
        moved[block.start : block.stop] = sorted(texts[block.start : block.stop], reverse=True)
    return moved
