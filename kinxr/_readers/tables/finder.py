"""The tables of a sheet, each with its title, its header and the notes below it."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from kinxr._facts.labels import clean, fold, named_sex
from kinxr._messages.errors import RatesError
from kinxr._messages.warning import warn
from kinxr._readers import shape
from kinxr._readers.containers.sheet import SPACES, Row, Sheet
from kinxr._readers.options import Options
from kinxr._readers.shape import HEAD_ROWS, RowCells, column_names, filled, is_note, is_number
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import age_meaning, is_age_label, key_name, named_measures

_SPLIT_THOUSANDS = re.compile(r"(?<=\d), (?=000\b)")  # "per 100,000" without quotes makes two cells
_MOST_HELD = 500  # rows at each end of what lies between two rows of data


def find_tables(sheets: Iterable[Sheet], options: Options) -> Iterator[Table]:
    """Yield each table of these sheets.

    The file is read only once, so a table's rows must be read before the next table is asked for.
    """
    of_one_age: list[Table] = []
    for sheet in sheets:
        for table, rows in itertools.groupby(_rows_by_table(sheet, options), itemgetter(0)):
            table.start(map(itemgetter(1), rows))
            if "age" not in map(key_name, table.names) and is_age_label(table.facts().get("age", "")):
                _gather(table, of_one_age)
            else:
                yield table
    yield from of_one_age


def _rows_by_table(sheet: Sheet, options: Options) -> Iterator[tuple[Table, Row]]:
    """Yield each row of data, with the table that it belongs to.

    Other rows are held until data comes again. They then turn out to be notes, or the start of a new table.
    """
    given = options.header_rows(sheet.file, sheet.tab)
    head = list(itertools.islice(sheet.rows, HEAD_ROWS + max(given, default=0)))
    positions = _header_positions(sheet, head, given, options)
    if not positions:
        return
    header, below = [head[i][1] for i in positions], head[positions[-1] + 1 :]
    if _lacks_first_name(header[-1], below):
        header = [["", *cells] for cells in header]
    above = [row for i, row in enumerate(head[: positions[-1]]) if i not in positions]
    table = Table(sheet, options, column_names(header), _lines(above, [], sheet))
    if given and shape.first_header([cells for _, cells in above], sheet.delimiter == SPACES, options):
        # Another table stands above, and only the lines below its last row are this one's own.
        data = [i for i, (_, cells) in enumerate(above) if shape.holds_data(cells, options)]
        table.title = _lines(above[: data[-1]], data, sheet)
        table.heading = _lines(above[data[-1] + 1 :], [], sheet)
    if head[0][0]:  # a DataFrame's names are in no numbered row
        table.tell("header", f"{sheet.unit} {', '.join(str(head[i][0]) for i in positions)}")

    held: list[Row] = []  # since the last row of data
    # `start` is the first label in the last row of data, `first` its column, and `starts` all such labels.
    width, first, start = len(table.header), 0, None
    starts: set[str] = set()
    for row in itertools.chain(below, sheet.rows):
        cells = row[1]
        # The quick test comes first: a bulk file has millions of rows.
        if not held and len(cells) == width and cells[first] == start:
            yield table, row
        elif not _is_data(table, header, cells, after_break=bool(held)):
            held.append(row)
            del held[_MOST_HELD:-_MOST_HELD]
        else:
            if held:
                following, header = _after_break(table, header, held, cells, filled(cells)[0] not in starts)
                if following is None:
                    return
                table, held, width = following, [], max(map(len, header))
            first = int(cells[0] == "")
            start = cells[first] or None
            if len(starts) < _MOST_HELD:
                starts.update(filled(cells)[:1])
            yield table, row if len(cells) == width else _fit_to_width(table, row, width)
    table.notes += _lines(held, [], sheet)


def _header_positions(sheet: Sheet, head: list[Row], given: list[int], options: Options) -> list[int]:
    rows = [cells for _, cells in head]
    if given:
        positions = [i for i, (line, cells) in enumerate(head) if line in given and filled(cells)]
        if not positions and len(sheet.tabs) < 2:
            raise RatesError(f"{sheet.name}: header={given} names no {sheet.unit} with text.", "header")
        return positions
    found = shape.first_header(rows, sheet.delimiter == SPACES, options)
    if sheet.header_rows:
        follows_on = bool(found) and found[0] <= sheet.header_rows
        return sorted({*range(sheet.header_rows), *found * follows_on})
    widths = [len(filled(cells)) for cells in rows]
    return found or ([widths.index(max(widths))] if any(widths) else [])


def _lacks_first_name(names: RowCells, below: list[Row]) -> bool:
    """Whether the header is one name short, as when R writes row names."""
    rows = [cells for _, cells in below if cells]
    return bool(rows) and all(len(cells) == len(names) + 1 and clean(cells[-1]) for cells in rows)


def _is_data(table: Table, header: list[RowCells], cells: RowCells, after_break: bool) -> bool:
    """Whether a row is one of data, and not a note, a heading or the header again."""
    if cells.count("") == len(cells):
        return False
    is_whole = len(cells) == len(header[-1])
    if is_note(str(cells[0])):
        return is_whole and sum(map(is_number, cells)) > 1 and not key_name(clean(header[-1][0]))
    if table.sheet.delimiter == SPACES and not is_whole and not is_number(cells[0]):
        return False
    if not any(cells[2:]) and any(table.options.heading(" ".join(filled(cells)))):
        return False
    if after_break:
        ages = [cell for name, cell in zip(header[-1], cells, strict=False) if key_name(str(name)) == "age"]
        if is_whole and any(age_meaning(clean(age)) for age in ages) and sum(map(is_number, cells)) > 2:
            return True
        return shape.holds_data(cells, table.options) and (len(header[-1]) <= 2 or not shape.is_pair(cells))
    is_named_alike = any(cells == names or cells[0] == names[0] != "" for names in header)
    if is_named_alike or (not is_number(cells[0]) and key_name(str(cells[0]))):
        return shape.holds_data(cells, table.options) and cells not in header
    if any(map(is_number, cells[:0:-1])):
        return True
    texts = filled(cells)
    return any(map(fold, texts)) and any(age_meaning(text) or shape.is_mark(text) for text in texts)


def _after_break(
    table: Table, header: list[RowCells], held: list[Row], data: RowCells, goes_on: bool
) -> tuple[Table | None, list[RowCells]]:
    """The table and header that a row of data belongs to, after rows that were not data.

    It is still the same table if those rows were only notes, or the header repeated on a new page. It is None
    if reading should stop. `goes_on` says that the row's first label has not been seen before.
    """
    sheet, options = table.sheet, table.options
    positions = shape.header_above([cells for _, cells in held], data, sheet.delimiter == SPACES, options)
    names = [held[i][1] for i in positions]
    texts = filled(names[-1]) if names else []
    if len(texts) <= 2 and not any(map(options.key, texts)) and len(filled(data)) == len(filled(header[-1])):
        positions, names = [], []  # a heading with a comma in it
    lines = _lines(held, positions, sheet)
    heading = [line for line in lines if not is_note(line) and line not in table.title]
    is_new = any(filled(cells) not in map(filled, header) for cells in names)
    if goes_on and not is_new:
        heading = [line for line in heading if not _is_aside(line)]
    if options.header_rows(sheet.file, sheet.tab) and names and (is_new or heading):
        warn(f"{table.place(held[-1][0])}: header= names one table, so the rest is left out.")
        return None, header
    keys = {options.key(part) for parts in column_names(header) for part in parts}
    if not is_new and not any(_says_something(line, keys, options) for line in heading):
        table.notes += lines
        return table, header
    header, table.has_neighbours = names if is_new else header, True
    following = Table(sheet, options, column_names(header), table.title, heading, has_neighbours=True)
    following.is_appended = is_new
    following.account = [entry for entry in table.account if entry[0] == "header" and not is_new]
    return following, header


def _is_aside(line: str) -> bool:
    """Whether a line between rows is a remark, such as "continued" or "by the census population"."""
    opening, measures = named_measures(line.partition(" ")[0]), named_measures(line)
    return "continued" in line.lower() or (measures == ["population"] and not opening and not named_sex(line))


def _says_something(line: str, keys: set[str | None], options: Options) -> bool:
    """Whether a line is a heading that starts a new table, by naming a sex, a measure or another label.

    A lone year or country does so only if the table has no column for it.
    """
    named_keys = {key for key, label in options.heading(line)._asdict().items() if label}
    return bool(
        named_keys - keys or named_sex(line) or named_measures(line) or key_name(line.partition(":")[0])
    )


def _lines(rows: list[Row], but: Sequence[int], sheet: Sheet) -> list[str]:
    return [_as_line(cells, sheet) for i, (_, cells) in enumerate(rows) if i not in but and filled(cells)]


def _as_line(cells: RowCells, sheet: Sheet) -> str:
    """A row of a title or a note as text. A name beside its value becomes "name: value"."""
    texts = filled(cells)
    is_pair = len(texts) == 2 and sheet.delimiter != SPACES
    if is_pair and (key_name(texts[0]) or re.search(r"\b(units?\b|indic)", texts[0], re.IGNORECASE)):
        return f"{texts[0].rstrip(':')}: {texts[1]}"
    is_one_sentence = sheet.delimiter == "," and all(map(clean, cells[: len(texts)]))
    return _SPLIT_THOUSANDS.sub(",", ", ".join(texts)) if is_one_sentence else " ".join(texts)


def _fit_to_width(table: Table, row: Row, width: int) -> Row:
    line, cells = row
    if filled(cells[width:]) or table.sheet.delimiter == SPACES:
        raise table.error(
            f"there are {len(cells)} cells under {width} column names. Look for a missing cell or a comma "
            "within one, or give the rows of the names with header=.",
            line,
            options=["header"],
        )
    return line, [*cells, *[""] * width][:width]


def _gather(table: Table, gathered: list[Table]) -> None:
    """Add a table of one age to an earlier one that is otherwise alike, or else to the list.

    Some downloads have a sheet for each age.
    """
    age = table.facts()["age"]
    table.add_column("age", lambda cells: age)
    rows = list(table.rows)
    for earlier in gathered:
        if earlier.header == table.header and earlier.facts() | {"age": age} == table.facts():
            earlier.rows = iter([*earlier.rows, *rows])
            return
    table.rows = iter(rows)
    gathered.append(table)
