"""Tell which columns of a table are keys, and what the others hold."""

from dataclasses import dataclass

from kinxr._facts.errors import listing
from kinxr._facts.labels import fold, parse_sex
from kinxr._facts.variables import MORTALITY_FORMS
from kinxr._readers.options import Options, for_file
from kinxr._readers.producers import Producer
from kinxr._readers.tables import Table
from kinxr._readers.vocabulary import (
    KEY_OF,
    KEYS,
    Meaning,
    age_meaning,
    checked_measure,
    file_meaning,
    value_meaning,
    year_meaning,
)

# A column on the left is not read if the table has one on the right.
_SUPERSEDED = {
    "survivors": MORTALITY_FORMS[:3],
    "person_years": MORTALITY_FORMS[:4],
    "deaths": MORTALITY_FORMS,
    "births": ("fertility",),
    "fertility_percent": ("fertility",),
    "total_fertility": ("fertility",),
}


@dataclass
class Columns:
    keys: dict[str, int]
    values: dict[int, Meaning]
    spare: dict[str, int]  # unknown columns, which become keys if rows repeat without them


def find_columns(table: Table, producer: Producer, options: Options) -> Columns:
    renamed = {fold(old): new for old, new in options.columns.items()}
    names = [renamed.get(fold(name), name) or "" for name in table.header]
    keys = _keys(table, names)
    values = {
        i: meaning
        for i, name in enumerate(names)
        if i not in keys.values() and (meaning := value_meaning(name))
    }
    for key, meaning_of in (("year", year_meaning), ("age", age_meaning)):
        if key not in keys and not any(meaning.variable or meaning.year for meaning in values.values()):
            values = {i: meaning for i, name in enumerate(names) if (meaning := meaning_of(name))} or values
    if "age" not in keys and table.header[0] == "" and any(meaning.year for meaning in values.values()):
        keys["age"] = 0  # a matrix's row names
    if "lx" in map(fold, names) and not any(
        meaning.variable in MORTALITY_FORMS for meaning in values.values()
    ):
        raise table.error("the column LX could be either. Write lx for survivors and Lx for person-years.")
    if not values:
        raise table.error(
            f"no usable rates were found among the columns {listing(table.header)}. "
            "Name the columns, as in columns={'Alter': 'age', 'Sterberate': 'mortality'}."
        )

    spare = {}
    for i, name in enumerate(names):
        if not name or i in values or i in keys.values() or fold(name) in KEY_OF:
            continue
        if fold(table.header[i]) in renamed or table.header[i] in producer.further_keys:
            keys[name] = i
        elif producer.name == "table":
            spare[name] = i
    if producer.name == "un":
        keys.pop("region", None)
    for key in ("lat", "lon"):  # a country's point is not a grid
        if key in keys and ("country" in keys or "region" in keys):
            del keys[key]
    return Columns(keys, _completed(table, producer, options, keys, values), spare)


def _keys(table: Table, names: list[str]) -> dict[str, int]:
    keys = {}
    for key, known in KEYS.items():
        found = sorted((known.index(fold(name)), i) for i, name in enumerate(names) if fold(name) in known)
        if len(found) > 1 and found[0][0] == found[1][0]:
            raise table.error(f"there are two columns named {names[found[0][1]]!r}. Remove one.")
        if found:
            keys[key] = found[0][1]
    return keys


def _completed(
    table: Table, producer: Producer, options: Options, keys: dict[str, int], values: dict[int, Meaning]
) -> dict[int, Meaning]:
    """Fill in what the columns do not say: from the options, then the title, then the file's name."""
    by_name = Meaning()
    for stem in table.stems:
        found = file_meaning(stem)
        by_name = Meaning(by_name.variable or found.variable, by_name.sex or found.sex)
    variable, sex = for_file(options.variable, table.name), for_file(options.sex, table.name)
    variable = checked_measure("variable", variable) if variable else producer.variable or by_name.variable
    sex = parse_sex(sex) if sex else producer.sex or by_name.sex
    if "variable" in keys:
        variable = None
    # Beside named variables, a lone "Total" or "rate" is something else.
    if any(meaning.variable for meaning in values.values()):
        values = {i: meaning for i, meaning in values.items() if meaning.variable}
    elif variable is None and "variable" not in keys and producer.name != "hmd":
        raise table.error(
            "nothing says what the numbers are. Pass variable='survival' (or mortality, fertility, "
            "population …), or put that word in the file's name."
        )
    present = {meaning.variable for meaning in values.values()}
    return {
        i: meaning._replace(
            variable=meaning.variable or variable, sex=meaning.sex or (None if "sex" in keys else sex)
        )
        for i, meaning in values.items()
        if present.isdisjoint(_SUPERSEDED.get(meaning.variable or "", ()))
    }
