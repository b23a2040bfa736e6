"""What one column's names say, from the top row of the header down."""

import re
from typing import NamedTuple

from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.header import is_country, is_units
from kinxr._readers.vocabulary import (
    Meaning,
    age_meaning,
    described,
    key_name,
    named_sex,
    value_meaning,
    year_meaning,
)


class Header(NamedTuple):
    """A table's header, with what the user and the producer say of it."""

    parts: list[list[str]]  # each column's names, as the user's options change them
    by_user: set[int]  # the columns that `columns=` names
    given: dict[int, str | Meaning | None]  # as `Producer.columns`, for the others


def renamed_header(producer: Producer) -> Header:
    table, options = producer.table, producer.options
    every = [part for parts in table.header for part in parts]
    options.offered["columns"].update(every)
    header = Header([], set(), dict(producer.columns))
    for i, parts in enumerate(table.header):
        is_named_whole = options.renaming(table.full_name(i), every) is not None and (parts or i == 0)
        renamed = []
        for part in [table.full_name(i)] if is_named_whole else parts:
            if (key := options.renaming(part, every)) is not None:
                options.used["columns"].add(key)
                header.by_user.add(i)
                header.given.pop(i, None)
                renamed.append(options.columns[key] or "")
            elif part[1:] and not part.isdigit():  # the codes of sexes may be the names of other columns
                renamed.append(options.relabelled("sex", part) or "")
            else:
                renamed.append(part)
        if "" in renamed:
            header.given[i] = None
        header.parts.append(renamed)
    return header


def key_part(parts: list[str]) -> str | None:
    """The lowest name, if it is a key's. "Age" above 0, 1, 5 … is no key, but "Age" above "(years)" is."""
    if parts and key_name(parts[0]) == "age" and all(map(is_units, parts[1:])):
        return parts[0]
    for part in reversed(parts):
        if key_name(part):
            return part
        if not is_units(part):
            return None
    return None


def column_meaning(parts: list[str], keys: dict[str, int], loosely: bool) -> Meaning | None:
    """What a column's names say together. The lowest that is more than units must be understood."""
    meaning = None
    units = None
    for part in reversed(parts):
        own = value_meaning(part) or _label_meaning(part, keys)
        if own is None and is_units(part) and len(parts) > 1:
            units = units or part.strip("()[]")
            continue
        if own is None and (loosely or meaning):
            own = described(part)
        if own is None and meaning is None:
            return None
        meaning = (meaning or Meaning()).completed(own or Meaning(sex=named_sex(part)))
    if meaning is None and units and parts[-1].lower() in ("number", "rate"):
        meaning = Meaning()
    return None if meaning is None else meaning.completed(Meaning(units=units))


def _label_meaning(name: str, keys: dict[str, int]) -> Meaning | None:
    if meaning := year_meaning(name):
        return None if "year" in keys else meaning
    if meaning := age_meaning(name):
        return None if "age" in keys else meaning
    return Meaning(country=name) if "country" not in keys and is_country(name) else None


def dated_meaning(name: str, keys: dict[str, int]) -> Meaning | None:
    """Of names such as "px_1950" and "Males 2020"."""
    found = re.fullmatch(r"(.*?)[\s_.]*(\d{4}(?:-\d{4})?)[\s_.]*(.*)", name)
    if found is None or "year" in keys:
        return None
    what, when = value_meaning(f"{found[1]} {found[3]}".strip()), year_meaning(found[2])
    return what.completed(when) if what and when else None
