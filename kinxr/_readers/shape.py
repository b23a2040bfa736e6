"""Find a table by its shape: a block of numbers, under the rows that name its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

from kinxr._facts.labels import SEX_OF, clean, fold, named_sex
from kinxr._readers.options import Options
from kinxr._readers.vocabulary import age_meaning, is_country, is_known, is_units, key_name, year_meaning

RowCells = Sequence[Any]

HEAD_ROWS = 100  # the numbers must start within these
is_note = re.compile(r"\s*(#|---|(sources?|notes?|footnotes?)\b)", re.IGNORECASE).match
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*(%|[a-z]{1,2}|[*†‡]+)?\s*")
_MOST_HEADER_ROWS = 12


def filled(cells: RowCells) -> list[str]:
    """The text of the cells that are not empty."""
    return [text for text in map(clean, cells) if text]


def is_number(cell: Any) -> bool:
    return _NUMBER.fullmatch(cell) is not None if isinstance(cell, str) else isinstance(cell, Real)


def is_mark(text: str) -> bool:
    """Whether a cell marks a missing number, as ":" and "NA" do."""
    return bool(text) and fold(text) in ("", "na", "nan", "suppressed")


def _numbers_columns(texts: list[str]) -> bool:
    """Whether a row only numbers the columns, as "1, 2, 3, 4" or "(1), (2)" do."""
    counts = len(texts) > 3 and texts == [str(n + 1) for n in range(len(texts))]
    return counts or all(re.fullmatch(r"\(\d+\)", text) for text in texts)


def holds_data(cells: RowCells, options: Options) -> bool:
    """Whether a row has numbers, or marks for them, that are not the labels of columns."""
    first, *rest = filled(cells) or [""]
    if _numbers_columns([first, *rest]):
        return False
    if not rest:
        return re.fullmatch(r"\d*[.,]\d+", first) is not None
    is_value = is_number(first) and first.strip("0") and not year_meaning(first)
    if is_value and sum(map(bool, map(age_meaning, rest))) == 1:  # the value stands before its age
        return True
    numbers = [text for text in rest if is_number(text) and text != "000"]  # as in a title's "per 1,000"
    if not numbers:
        is_suppressed = age_meaning(first) is not None and set(map(fold, rest)) == {"x"}
        return is_suppressed or (is_mark(rest[-1]) and not is_mark(first) and not options.key(first))
    return not (all(map(str.isdecimal, numbers)) and _labels_columns(cells, numbers, options))


def is_pair(cells: RowCells) -> bool:
    """Whether a row is a name and its value, as in "Radix, 100000", and so belongs to a title or a note."""
    name, *rest = filled(cells)
    is_a_label = is_number(name) or age_meaning(name) or fold(name) in SEX_OF or is_country(name)
    return len(rest) == 1 and not is_a_label


def _labels_columns(cells: RowCells, numbers: list[str], options: Options) -> bool:
    """Whether a row's whole numbers are the names of columns: years, or ages that rise as ages do."""
    texts = filled(cells)
    ages = [meaning.age.start for meaning in map(age_meaning, texts) if meaning and meaning.age]
    if all(map(year_meaning, numbers)):
        return not ages and len({a < b for a, b in pairwise(numbers) if b not in (a, numbers[0])}) < 2
    if not all(map(age_meaning, numbers)) or (clean(cells[0]) and is_number(texts[0])):
        return False
    # The ages may repeat or start again, as they do for a second sex.
    steps = {b - a for a, b in pairwise(ages) if b not in (a, ages[0])}
    rise = steps in ({1}, {5}, {10}) or (ages[0] == 0 and 4 in steps and steps <= {1, 4, 5, 10})
    return (rise and len(set(ages)) > 1 + bool(clean(cells[0]))) or any(map(options.key, texts))


def first_header(rows: Sequence[RowCells], by_spaces: bool, options: Options) -> list[int]:
    """The positions of the header's rows, above the first block of numbers.

    A title may hold a stray number, so one row of numbers is taken as data only if more follow, if the header
    names a key, or if it has many numbers. `by_spaces` says that the cells were split at spaces.
    """
    for start, cells in enumerate(rows):
        is_data = holds_data(cells, options) and not is_pair(cells)
        if is_data and (header := header_above(rows[:start], cells, by_spaces, options)):
            following = next(filter(filled, rows[start + 1 :]), cells)
            goes_on = holds_data(following, options) and (len(following) == len(cells) or not by_spaces)
            has_key = not by_spaces and any(map(options.key, filled(rows[header[-1]])))
            if goes_on or has_key or sum(map(is_number, cells)) > 3:
                return header
    return []


def header_above(rows: Sequence[RowCells], data: RowCells, by_spaces: bool, options: Options) -> list[int]:
    """The positions of the rows that name the columns of this row of data. The others are titles."""
    if by_spaces:  # an empty cell leaves no trace, so rows cannot be laid over each other
        lines = [i for i, cells in enumerate(rows) if len(cells) > 1 and any(map(fold, cells))][-1:]
        return [i for i in lines if len(data) - len(rows[i]) in (0, 1) and not holds_data(rows[i], options)]
    first, *others = [i for i, cell in enumerate(data) if clean(cell)]
    numbers = [i for i in others if is_number(data[i]) or is_mark(clean(data[i]))] or [first]
    grid = [_texts(cells, max(len(data), len(cells))) for cells in rows]

    # Find the lowest row that names the numbers. Then add rows of units below it, and of groups above it.
    naming = (i for i in reversed(range(len(grid))) if _names_columns(grid[i], data, first, numbers, options))
    lowest = next(naming, None)
    if lowest is None:
        return []
    below = [i for i in range(lowest + 1, len(grid)) if _names_keys_or_units(grid[i], options)]
    header = [lowest, *below]
    for i in reversed(range(max(lowest - _MOST_HEADER_ROWS, 0), lowest)):
        names = column_names([grid[row] for row in header])
        named = [tuple(names[column]) for column in numbers if names[column]]
        tells_apart = len(set(named)) < len(named) and len(filled(grid[i])) > 1
        if tells_apart or (i + 1 == header[0] and _belongs_above(grid[i], names, first, options)):
            header.insert(0, i)
    return header


def _names_columns(
    texts: list[str], data: RowCells, first: int, numbers: list[int], options: Options
) -> bool:
    """Whether a row has names over the numbers, and is no heading, note or row of data."""
    names, width = filled(texts), len(filled(data))
    if 2 * sum(bool(fold(texts[i])) for i in numbers) < min(len(numbers), 4):
        return False
    is_heading = len(names) == 1 < len(numbers) and any(options.heading(names[0]))
    if is_heading or texts[first] == clean(data[first]) or holds_data(texts, options):
        return False
    if any(map(options.key, names)) or not texts[first]:
        return len(names) > 1 or not texts[first]
    if len(names) <= 3 and is_note(names[0]):
        return False
    return len(names) > 2 or (len(names) == width and not named_sex(names[0]))


def _names_keys_or_units(texts: list[str], options: Options) -> bool:
    return any(texts) and all(options.key(text) or is_units(text) for text in filled(texts))


def _belongs_above(texts: list[str], names: list[list[str]], first: int, options: Options) -> bool:
    """Whether this row is a further row of the header, above the `names` that are known so far.

    Otherwise it is a title, which starts at the left and does not line up with the columns.
    """
    words, known = filled(texts), [part for parts in names for part in parts]
    if any(options.key(text) for text, parts in zip(texts, names, strict=False) if not parts):
        return True
    if not any(texts[: first + 1]):
        return len(words) > 1 or any(map(is_units, words))
    if options.key(words[0]):  # but "Year, 2020" is a line of the title
        return len(words) > 2 or (options.key(words[0]) == "age" and len(names) <= 3)
    is_understood = any(is_known(part) or options.key(part) or year_meaning(part) for part in known)
    return len(words) >= max(sum(map(bool, names)), 2) and not is_understood


def _texts(cells: RowCells, width: int) -> list[str]:
    """A row as exactly `width` texts. A dash counts as an empty cell."""
    texts = [text if text.strip("-–—") else "" for text in map(clean, cells)]
    return [*texts, *[""] * width][:width]


def column_names(rows: Sequence[RowCells]) -> list[list[str]]:
    """What each column is called, from the top row of the header down.

    A name in an upper row also covers the blanks on its right, as a merged cell does.
    """
    width = max(map(len, rows))
    grid = [_texts(cells, width) for cells in rows]
    grid = [texts for texts in grid if not _numbers_columns(filled(texts))] or grid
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
    """Move each name that is centred over a block of columns to the block's first column.

    The blocks are found from a name that repeats in the row below.
    """
    repeated = next((name for name, count in Counter(below).items() if name and count > 1), None)
    starts = [i for i, name in enumerate(below) if name == repeated]
    blocks = [range(start, end) for start, end in pairwise([*starts, len(below)])]
    if not blocks or any(sum(bool(texts[i]) for i in block) != 1 for block in blocks):
        return texts
    moved = list(texts)
    for block in blocks:
        moved[block.start : block.stop] = sorted(texts[block.start : block.stop], reverse=True)
    return moved
