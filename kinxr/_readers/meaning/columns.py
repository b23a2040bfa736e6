"""Tell which columns of a table are keys, and what the others hold."""

import difflib
import re
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field

from kinxr._facts.errors import RatesError, listing
from kinxr._facts.labels import SEX_OF, fold, parse_age
from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES
from kinxr._facts.warning import warn
from kinxr._readers.meaning.evidence import Evidence
from kinxr._readers.meaning.names import Header, column_meaning, dated_meaning, key_part, renamed_header
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.header import is_number
from kinxr._readers.tables.table import NoRates, Table
from kinxr._readers.vocabulary import (
    COUNTS,
    INGREDIENTS,
    KEYS,
    OTHER,
    Meaning,
    age_meaning,
    bare_key,
    is_known,
    key_name,
    year_meaning,
)

# A column on the left is not read if the table has one on the right.
_SUPERSEDED = {
    "person_years": MORTALITY_FORMS[:4],
    "deaths": MORTALITY_FORMS,
    "births": ("fertility",),
    "fertility_percent": ("fertility",),
    "total_fertility": ("fertility",),
    "life_expectancy": ("mortality",),
}
_LIKE_AN_AGE = re.compile(r"[<>]?\d+\b(?! ?%)|[A-Za-z]{3}[- ]\d+$")  # or like the date that one became
_WITHOUT_AGE = ("sex_ratio_at_birth", "total_fertility")


@dataclass
class Columns:
    keys: dict[str, int] = field(default_factory=dict)
    values: dict[int, Meaning] = field(default_factory=dict)
    spare: dict[str, int] = field(default_factory=dict)  # unknown; keys if rows repeat without them
    further: set[str] = field(default_factory=set)  # keys only where they have several labels
    echoes: dict[int, int] = field(default_factory=dict)  # a key again, in a block further right
    advisory: set[str] = field(default_factory=set)  # variables read only to check or complete the others
    are_unnamed: bool = False  # so that the variable was taken from elsewhere
    own_sexes: set[str] = field(default_factory=set)  # that the header names

    def forgiving(self, variable: str) -> AbstractContextManager[None]:
        """A fault in a variable that the rates can do without only loses that variable."""
        return suppress(RatesError) if variable in self.advisory else nullcontext()


def find_columns(producer: Producer, evidence: Evidence) -> Columns:
    table, columns = producer.table, Columns()
    header = renamed_header(producer)
    _find_keys(header, columns)
    _find_values(table, header, columns)
    _find_row_names(table, columns)
    _find_other_dimensions(producer, header, columns)
    _complete(producer, evidence, columns)
    _tell(table, columns)
    return columns


def _find_other_dimensions(producer: Producer, header: Header, columns: Columns) -> None:
    table, taken = producer.table, {*columns.values, *columns.keys.values(), *columns.echoes, *header.given}
    for i, parts in enumerate(header.parts):
        if i in taken or not parts or is_known(parts[-1]):
            continue
        if i in header.by_user:
            _refuse_mistyped(table, i, parts[-1])
            columns.keys[parts[-1]] = i
        elif i in producer.further_keys:
            columns.keys[parts[-1]] = i
            columns.further.add(parts[-1])
        elif not producer.is_known:
            producer.options.unexplained_columns.add(parts[-1])
            if not _has_fractions(table, i):
                columns.spare.setdefault(parts[-1], i)


def _find_keys(header: Header, columns: Columns) -> None:
    """Of several columns for one key, the user's comes first, then the producer's, then the best name."""
    free = {i: parts for i, parts in enumerate(header.parts) if i not in header.given}
    names = {i: name for i, parts in free.items() if (name := key_part(parts))}
    for key, known in KEYS.items():
        ranked = sorted(
            (i not in header.by_user, known.index(bare_key(name)), i)
            for i, name in names.items()
            if key_name(name) == key
        )
        if ranked:
            first, *others = (i for _, _, i in ranked)
            columns.keys[key] = first
            columns.echoes |= {i: first for i in others if fold(names[i]) == fold(names[first])}
    for i, given in header.given.items():
        if isinstance(given, str) and columns.keys.get(given) not in header.by_user:
            columns.keys[given] = i
    if "country" in columns.keys or "region" in columns.keys:  # a country's point is not a grid
        columns.keys = {key: i for key, i in columns.keys.items() if key not in ("lat", "lon")}


def _find_values(table: Table, header: Header, columns: Columns) -> None:
    keys = columns.keys
    taken = {*keys.values(), *columns.echoes, *header.given}
    free = {i: parts for i, parts in enumerate(header.parts) if parts and i not in taken}
    found = {i: meaning for i, meaning in header.given.items() if isinstance(meaning, Meaning)}
    found |= {
        i: meaning for i, parts in free.items() if (meaning := column_meaning(parts, keys, loosely=False))
    }

    # A long name is taken only for a rate that no short one gives, in a table that is not by years or ages.
    exact = {meaning.variable for meaning in found.values()}
    if not any(meaning.year or meaning.age for meaning in found.values()):
        for i in free.keys() - found.keys():
            meaning = column_meaning(free[i], keys, loosely=True)
            if meaning and meaning.variable not in (*exact, *COUNTS) and _has_numbers(table, i):
                found[i] = meaning
    dated = {i: meaning for i, parts in free.items() if (meaning := dated_meaning(parts[-1], keys))}
    columns.values = dict(sorted((_one_layout(found) or dated).items()))

    has_mortality = any(meaning.variable in MORTALITY_FORMS for meaning in columns.values.values())
    if not has_mortality and any(fold(parts[-1]) == "lx" for parts in free.values()):
        raise table.error("the column LX could be either. Write lx for survivors and Lx for person-years.")
    if not columns.values:
        raise table.error(
            f"no usable rates were found among the columns {listing(table.names)}. "
            "Name the columns, as in columns={'Alter': 'age', 'Sterberate': 'mortality'}.",
            kind=NoRates,
            options=["columns"],
        )
    if len(table.sheet.tabs) > 1 and not any(_has_numbers(table, i) for i in columns.values):
        raise table.error("no usable rates: it has no numbers.", kind=NoRates)
    _check_across(
        table, columns.values, {i: parts[-1] for i, parts in free.items() if i not in columns.values}
    )


def _one_layout(found: dict[int, Meaning]) -> dict[int, Meaning]:
    """Beside named variables, or columns for years or ages, a lone "Total" or "rate" is something else."""
    named = {i: meaning for i, meaning in found.items() if meaning.variable}
    if any(meaning.variable != "life_expectancy" for meaning in named.values()):
        by_label = {i: meaning for i, meaning in named.items() if meaning.age or meaning.year}
        return by_label if len(by_label) > len(named) / 2 else named
    by_year = {i: meaning for i, meaning in found.items() if meaning.year}
    by_age = {i: meaning for i, meaning in found.items() if meaning.age}
    plain = {i: meaning for i, meaning in found.items() if not meaning.variable and not meaning.country}
    by_country = {i: meaning for i, meaning in found.items() if meaning.country}
    return max(by_year, by_age, key=len) or max(plain, by_country, key=len) or named


def _has_numbers(table: Table, column: int) -> bool:
    """Or nothing but marks for missing ones."""
    texts = table.first_cells(column)
    return any(map(is_number, texts)) or (bool(texts) and not any(map(fold, texts)))


def _has_fractions(table: Table, column: int) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d+([eE].*)?", text) for text in table.first_cells(column))


def _check_across(table: Table, values: dict[int, Meaning], others: dict[int, str]) -> None:
    """Among columns for ages or years, one whose name is not understood must not pass unseen."""
    for column, name in others.items():
        if not _has_numbers(table, column):
            continue
        if any(meaning.age for meaning in values.values()) and _LIKE_AN_AGE.match(name):
            try:
                parse_age(name)
            except ValueError as error:
                raise table.error(f"{error}. Rename its column with columns=.", options=["columns"]) from None
        if any(meaning.year for meaning in values.values()) and re.match(r"\d{4}\D{1,4}$", name):
            warn(
                f"{table.name}: the column {name!r} is no year, and is left out. Rename it with columns=.",
                "columns",
            )


def _refuse_mistyped(table: Table, column: int, name: str) -> None:
    close = difflib.get_close_matches(name, [*VARIABLES, *INGREDIENTS], n=1, cutoff=0.8)
    if close and _has_numbers(table, column):
        raise table.error(f"in columns=, {name!r} would be a new dimension. Did you mean {close[0]!r}?")


def _find_row_names(table: Table, columns: Columns) -> None:
    """A matrix's first column has no name, and holds whichever of ages and years its columns do not."""
    if table.header[0] or 0 in columns.keys.values() or 0 in columns.values:
        return
    meanings, texts = columns.values.values(), table.first_cells(0)
    if any(meaning.age for meaning in meanings):
        if "year" not in columns.keys and texts and all(map(year_meaning, texts)):
            columns.keys["year"] = 0
        elif "sex" not in columns.keys and texts and all(fold(text) in SEX_OF for text in texts):
            columns.keys["sex"] = 0
    elif "age" not in columns.keys:
        are_groups = not all(map(is_number, texts)) and all(map(age_meaning, texts))
        if are_groups or table.sheet.is_matrix or any(meaning.year for meaning in meanings):
            columns.keys["age"] = 0


def _complete(producer: Producer, evidence: Evidence, columns: Columns) -> None:
    """Fill in what the columns do not say, and leave out those that others make needless."""
    keys, values = columns.keys, columns.values
    columns.own_sexes = {meaning.sex for meaning in values.values() if meaning.sex}
    if "variable" not in keys and not any(meaning.variable for meaning in values.values()):
        columns.are_unnamed, variable = True, evidence.variable()
        if variable in (None, OTHER):
            raise _unnamed(producer, is_other=variable == OTHER)
        values = {i: meaning._replace(variable=variable) for i, meaning in values.items()}

    present = {meaning.variable for meaning in values.values()}
    unwanted = {name for name in present if not present.isdisjoint(_SUPERSEDED.get(name or "", ()))}
    has_ages = "age" in keys or any(meaning.age for meaning in values.values())
    if not has_ages and not present.isdisjoint(_WITHOUT_AGE):
        unwanted = present - set(_WITHOUT_AGE)
    values = {i: meaning for i, meaning in values.items() if meaning.variable not in unwanted}
    if present - unwanted != {"life_expectancy"}:
        columns.advisory.add("life_expectancy")
    if "survivors" in present and not present.isdisjoint(MORTALITY_FORMS[:3]):
        columns.advisory.add("survivors")
    if "parity_fertility" in present and "parity" in columns.spare:
        keys["parity"] = columns.spare.pop("parity")

    lacks_sex = any(not meaning.sex and meaning.variable not in _WITHOUT_AGE for meaning in values.values())
    sex = evidence.sex() if lacks_sex and "sex" not in keys else None
    columns.values = {i: meaning.completed(Meaning(sex=sex)) for i, meaning in values.items()}


def _unnamed(producer: Producer, is_other: bool) -> RatesError:
    if is_other and producer.is_known:
        problem = "no usable rates: by its title it holds neither mortality, fertility nor population by age."
        return producer.table.error(problem, kind=NoRates)
    return producer.table.error(
        "nothing says what the numbers are. Say it with variable= (survival, death_probability, mortality, "
        "fertility, population, deaths, exposure …), or put that word in the file's name.",
        options=["variable"],
    )


def _tell(table: Table, columns: Columns) -> None:
    for key, i in columns.keys.items():
        table.tell("column", f"{table.full_name(i)!r} is the {key}")
    groups: dict[Meaning, list[str]] = {}
    for i, meaning in columns.values.items():
        groups.setdefault(Meaning(meaning.variable, meaning.sex), []).append(table.full_name(i))
    for meaning, names in groups.items():
        what = ", ".join(filter(None, [meaning.variable or "the value", meaning.sex]))
        use = ", only to check or complete the others" * (meaning.variable in columns.advisory)
        table.tell("column", f"{listing(names, most=5)} {'is' if len(names) == 1 else 'are'} {what}{use}")
    used = {*columns.keys.values(), *columns.values, *columns.echoes}
    if unused := [table.full_name(i) for i, parts in enumerate(table.header) if parts and i not in used]:
        table.tell("not used", listing(unused, most=30))
