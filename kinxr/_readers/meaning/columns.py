"""Tell which columns of a table are keys, and what the others hold: by their names, then their contents."""

import difflib
import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import groupby
from typing import Any

from kinxr._facts.labels import SEX_OF, SEXES, clean, fold, labels_within, named_sex, parse_age
from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES, unit_factor
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.warning import warn
from kinxr._readers import vocabulary
from kinxr._readers.meaning.age_bounds import has_word_for_an_end, is_end_of_age, join_age_bounds
from kinxr._readers.meaning.evidence import Evidence
from kinxr._readers.meaning.marital_status import union_meaning
from kinxr._readers.producers.base import Producer
from kinxr._readers.shape import is_number
from kinxr._readers.tables.table import NoRates
from kinxr._readers.vocabulary import COUNTS, INGREDIENTS, KEYS, WITHOUT_AGE, Meaning, is_known, key_name

_LIKE_AN_AGE = re.compile(r"[<>]?\d+\b(?! ?%)|[A-Za-z]{3}[- ]\d+$")  # or an age made into a date
_DEATH_RATE_AT_AGE = re.compile(r"m[_ ]?\d{1,3}\+?")  # m(x), unless columns for f stand beside it
_LEAST_BLOCK = 3  # columns of numbers side by side
_IS_A_LABEL: dict[str, Callable[[str], Any]] = {
    "variable": vocabulary.long_name_meaning,
    "country": vocabulary.is_country,
    "age": vocabulary.is_age_label,
    "year": vocabulary.year_meaning,
    "sex": lambda text: fold(text) in SEX_OF,
}


class Columns:
    """The role of each column of one table.

    `keys` gives the column of each key, and `values` the meaning of each column of numbers. The steps of
    `__init__` go from the surest evidence to the weakest, and each takes the columns that it explains out of
    `_free`.
    """

    def __init__(self, producer: Producer, evidence: Evidence) -> None:
        self.producer, self.table, self.options = producer, producer.table, producer.options
        self.keys: dict[str, int] = {}
        self.values: dict[int, Meaning] = {}
        self.spare: dict[str, int] = {}  # unknown columns, which become keys if rows repeat without them
        self.further: set[str] = set()  # keys that become dimensions only if they have several labels
        self.within: set[str] = set()  # keys whose labels stand inside longer ones, or are absent
        self.echoes: dict[int, int] = {}  # columns that repeat a key in another block, and its column
        self.advisory: set[str] = set()  # variables read only to check or complete the others
        self._by_user: set[int] = set()
        self._age_ends: int | None = None  # the column that says where each age group ends
        self._free = {i: self._renamed(i) for i in range(len(self.table.header))}  # not yet explained

        self._take_given()
        self._find_named_keys()
        self._find_values()
        self._find_keys_by_contents(evidence)
        self._find_age_ends()
        self._find_other_dimensions()
        # A label to the left of the ages or of another key may be written only on the first of its rows.
        labelling = [] if producer.is_known else [*self.keys.values(), *self.spare.values()]
        outer = [i for i in self.keys.values() if i < min(self.values)]
        for column in labelling:
            if column < max([self.keys.get("age", min(self.values)), *outer]):
                self.table.fill_down(column)
        self.sexes = {meaning.sex for meaning in self.values.values() if meaning.sex}
        self._complete(evidence)
        self._tell()

    def ignoring_errors_in(self, variable: str) -> AbstractContextManager[None]:
        """A context in which an error only loses this variable, if the rates can do without it."""
        return suppress(RatesError) if variable in self.advisory else nullcontext()

    def _renamed(self, column: int) -> list[str]:
        """A column's names from the top row down, as the user's options change them."""
        table, options, parts = self.table, self.options, self.table.header[column]
        every = [part for names in table.header for part in names] if options.columns else []
        options.offered["columns"].update(parts)
        if (parts or column == 0) and options.renaming(table.full_name(column), every) is not None:
            parts = [table.full_name(column)]
        renamed = []
        for part in parts:
            if (key := options.renaming(part, every)) is not None:
                options.used["columns"].add(key)
                self._by_user.add(column)
                part = clean(options.columns[key] or "")
            elif part[1:] and not part.isdigit():  # the codes of sexes may be the names of other columns
                part = options.relabelled("age", options.relabelled("sex", part) or "") or ""
            renamed.append(part)
        return renamed

    def _take_given(self) -> None:
        """Drop the columns that the user skips, and take those that the producer explains."""
        self._free = {i: parts for i, parts in self._free.items() if "" not in parts}
        for column, given in self.producer.columns.items():
            if column not in self._by_user and self._free.pop(column, None) is not None:
                if isinstance(given, Meaning):
                    self.values[column] = given
                elif given:
                    self.keys[given] = column

    def _holds(self, key: str, column: int) -> bool:
        """Whether most of a column's first cells are labels of this key; of indicators, whether any is."""
        texts = {self.options.relabelled(key, text) for text in self.table.first_cells(column)}
        fits = [text is None or bool(_IS_A_LABEL.get(key, bool)(text)) for text in texts]
        if key == "variable":
            return any(fits) and not self._holds("age", column)
        return 2 * sum(fits) >= len(fits) > 0

    def _has_numbers(self, column: int) -> bool:
        """Whether a column has numbers, or nothing but marks for missing ones."""
        texts = self.table.first_cells(column)
        return any(map(is_number, texts)) or (bool(texts) and not any(map(fold, texts)))

    def _key_part(self, column: int) -> str | None:
        """The one among a column's names that makes it a key, if any.

        "Age" above "(years)" makes a key. "Age" above 0, 1, 5 … does not, since those are columns of numbers.
        """
        parts = self._free[column]
        names = list(filter(key_name, parts))
        below = [part for part in parts[parts.index(names[0]) :] if part not in names] if names else []
        is_units = parts[1:] and names == parts[-1:] and key_name(parts[-1]) == "year"
        if (
            not names
            or vocabulary.column_meaning(below, ())[0]
            or (is_units and not self._holds("year", column))
        ):
            return None
        return ([name for name in names if self._holds(str(key_name(name)), column)] or names)[-1]

    def _find_named_keys(self) -> None:
        names = {i: name for i in self._free if (name := self._key_part(i))}
        for key in KEYS:
            rivals = [i for i, name in names.items() if key_name(name) == key]
            rivals.sort(key=lambda i: self._rank(key, names[i], i))
            if rivals and (key not in self.keys or rivals[0] in self._by_user):
                best = self.keys[key] = rivals[0]
                twins = [i for i in rivals[1:] if fold(names[i]) == fold(names[best])]
                self.echoes |= {i: best for i in twins if abs(i - best) > 1 or names[i] == names[best]}
        self._free = {i: parts for i, parts in self._free.items() if i not in names}
        if "country" in self.keys or "region" in self.keys:  # a country's point is not a grid
            self.keys = {key: i for key, i in self.keys.items() if key not in ("lat", "lon")}

    def _rank(self, key: str, name: str, column: int) -> tuple[int, ...]:
        """Rank the columns that could be one key, the best lowest.

        The user's choice comes first, then a column whose cells parse, then the best name, and then labels
        before codes.
        """
        parses = key == "country" or self._holds(key, column)  # which may be a region
        length = max(map(len, self.table.first_cells(column)), default=0)
        order = KEYS[key].index(vocabulary.bare_key(name))
        return column not in self._by_user, not parses, order, name.isupper(), -length

    def _find_values(self) -> None:
        exact, loose = self.values, dict[int, Meaning]()
        for i, parts in self._free.items():
            meaning, is_loose = vocabulary.column_meaning(parts, self.keys)
            may_be_flags = is_loose or (len(parts) > 1 and self.table.first_cells(i))
            is_corner = i == 0 and "age" not in self.keys and fold("".join(parts)).startswith("age")
            if (
                meaning
                and (self._has_numbers(i) or not may_be_flags)
                and not (is_corner and self._holds("age", i))
            ):
                (loose if is_loose and not (meaning.age or meaning.year) else exact)[i] = meaning
        # A loose name counts only for a variable that no exact name gives. A long name that stands alone
        # must also be of a rate, in a table whose columns do not run across years or ages.
        is_across = any(meaning.age or meaning.year for meaning in exact.values())
        given = {meaning.variable for meaning in exact.values()}
        for i, meaning in loose.items():
            is_long = len(self._free[i]) == 1
            if meaning.variable not in given and not (is_long and (is_across or meaning.variable in COUNTS)):
                exact[i] = meaning
        if not exact or self.options.variable == "partnered":  # beside rates, it may be a count
            exact |= {i: m for i, parts in self._free.items() if (m := union_meaning(parts, self.keys))}
        self.values = _one_layout(dict(sorted(exact.items())))
        self._free = {i: parts for i, parts in self._free.items() if i not in self.values}
        if all(_DEATH_RATE_AT_AGE.fullmatch(self.table.names[i]) for i in self.values):
            self.values = {i: meaning._replace(sex=None) for i, meaning in self.values.items()}
        self._check_values()

    def _check_values(self) -> None:
        """Refuse a table that has no columns of rates, or whose columns are likely to be misread."""
        table, meanings = self.table, self.values.values()
        names = {i: parts[-1] for i, parts in self._free.items() if parts}
        if "lx" in map(fold, names.values()) and not any(m.variable in MORTALITY_FORMS for m in meanings):
            raise table.error("LX could be either. Write lx for survivors and Lx for person-years.")
        if not self.values:
            numeric = [name for i, name in names.items() if self._has_numbers(i)]
            raise table.error(
                f"no usable rates were found among the columns {listing(table.names)}. Name the columns, as "
                "in columns={'Alter': 'age', 'Sterberate': 'mortality'}, or give their rows with header=.",
                kind=NoRates,
                options=["columns", "header"],
                fix={"columns": dict.fromkeys(numeric[:_LEAST_BLOCK], ...)},
            )
        mothers = {
            table.names[i]: m.age for i, m in self.values.items() if m.age and m.variable == "fertility"
        }
        if mothers and all(age.start < 10 and name[0].isalpha() for name, age in mothers.items()):
            raise table.error(
                f"the numbers in {listing(mothers, 3)} are no ages of mothers. Give the ages with columns=.",
                fix={"columns": dict.fromkeys(mothers, ...)},
            )
        for column, name in names.items():  # among columns for ages, one must not go missing unseen
            if _LIKE_AN_AGE.match(name) and any(m.age for m in meanings) and self._has_numbers(column):
                try:
                    parse_age(name)
                except ValueError as error:
                    fix = {"columns": {name: ...}}
                    raise table.error(f"{error}. Rename its column with columns=.", fix=fix) from None

    def _find_keys_by_contents(self, evidence: Evidence) -> None:
        for key in _IS_A_LABEL:
            if key in self.keys or any(getattr(meaning, key) for meaning in self.values.values()):
                continue
            unknown = [i for i in self._free if i not in self._by_user]
            labelled = [self.keys[other] for other in ("variable", "age", "sex") if other in self.keys]
            if matching := [i for i in unknown if self._holds(key, i) and self._is_clearly(key, i, evidence)]:
                self.keys[key] = matching[-1 if key == "age" else 0]  # row numbers stand further left
            elif inside := [i for i in [*labelled, *unknown] if self._has_within(key, i)]:
                self.keys[key] = inside[0]
                self.within.add(key)
            self._free.pop(self.keys.get(key, -1), None)

    def _is_clearly(self, key: str, column: int, evidence: Evidence) -> bool:
        """Whether a column whose cells look like labels of this key can safely be taken for it.

        A column with no name is whatever it holds. One with an unknown name must leave no doubt.
        """
        texts, name = self.table.first_cells(column), " ".join(self._free[column])
        if key == "age" and all(map(is_number, texts)):  # they might only count the rows
            is_matrix = self.table.sheet.is_matrix or any(meaning.year for meaning in self.values.values())
            is_named = re.search(r"(?i)(\b|_)age(\b|_)", name) is not None and all(map(str.isdecimal, texts))
            is_named = is_named and not has_word_for_an_end(name)
            return is_named or (is_matrix and not name and column < min(self.values))
        if key == "year" and self.options.year is not None and not self.producer.is_known:
            return not re.search("(?i)cohort|birth", name)
        if not name or self.producer.is_known:
            return not name and (key != "sex" or column < min(self.values))  # flags are letters too
        if key == "variable":
            measures = {meaning.variable for meaning in map(vocabulary.long_name_meaning, texts) if meaning}
            variables = {evidence.stated.variable, evidence.named.variable} - {None, vocabulary.OTHER}
            return len(measures) > 1 or not (variables or self.options.variable)
        return len(set(texts)) > 1 if key == "age" else key == "sex" and any(map(named_sex, texts))

    def _has_within(self, key: str, column: int) -> bool:
        """Whether a column's longer labels hold this key, as "Females 15 to 19" holds a sex and an age.

        The sex in an indicator's name is read with the indicator. A year in a column that is no key is not
        taken, since it may not be the year of the rates.
        """
        if self.producer.is_known or key in ("country", "variable"):
            return False
        texts = (text for text in self.table.first_cells(column) if re.search("[A-Za-z]{3}", text))
        found = {getattr(labels_within(text), key) for text in texts} - {None}
        if column not in self.keys.values():
            return len(found) > 1 and key != "year"
        return bool(found) and column != self.keys.get("variable") if key == "sex" else len(found) > 1

    def _find_age_ends(self) -> None:
        if "age" not in self.keys or self.producer.is_known:
            return
        column = next((i for i, parts in self._free.items() if is_end_of_age(" ".join(parts))), None)
        if column is not None and join_age_bounds(self.table, self.keys["age"], column):
            self._age_ends = column
            del self._free[column]

    def _find_other_dimensions(self) -> None:
        """Make keys of the columns that the user or the producer names, and keep the rest as spare."""
        for i, parts in self._free.items():
            name = parts[-1] if parts else "group" * (i == 0)  # a first column of labels needs no name
            if not name or is_known(name):
                continue
            if i in self._by_user:
                close = difflib.get_close_matches(name, [*VARIABLES, *INGREDIENTS], n=1, cutoff=0.8)
                if close and self._has_numbers(i):
                    problem = f"in columns=, {name!r} would be a new dimension. Did you mean {close[0]!r}?"
                    raise self.table.error(problem, options=["columns"])
                self.keys[name] = i
            elif i in self.producer.further_keys:
                self.keys[name] = i
                self.further.add(name)
            elif not self.producer.is_known:
                self.options.unexplained_columns.update(parts[-1:])
                if not any(re.fullmatch(r"-?\d*[.,]\d+([eE].*)?", t) for t in self.table.first_cells(i)):
                    self.spare.setdefault(name, i)

    def _complete(self, evidence: Evidence) -> None:
        """Fill in what the columns do not say, and leave out those that others make needless."""
        keys, values = self.keys, self.values
        is_by_age = "age" in keys or any(meaning.age for meaning in values.values())
        self.are_unnamed = "variable" not in keys and not all(m.variable for m in values.values())
        if self.are_unnamed:
            implied = Meaning(evidence.variable(is_by_age))
            values = {i: meaning.completed(implied) for i, meaning in values.items()}

        shares = {
            i for i, m in values.items() if m.variable in COUNTS and (unit_factor(m.units or 1) or 1) < 1
        }
        if {values[i].variable for i in shares} <= {m.variable for i, m in values.items() if i not in shares}:
            values = {i: meaning for i, meaning in values.items() if i not in shares}  # "%" beside "Number"

        present = {meaning.variable for meaning in values.values()}
        unwanted = vocabulary.superseded(present)
        unwanted |= {"person_years"} if present & set(MORTALITY_FORMS[:3]) else set()
        unwanted |= {"life_expectancy"} if "mortality" in present else set()
        if not is_by_age and present & WITHOUT_AGE:
            unwanted = present - WITHOUT_AGE
            self._free |= {i: self.table.header[i] for i in values if values[i].variable in unwanted}
        values = {i: meaning for i, meaning in values.items() if meaning.variable not in unwanted}
        if present - unwanted != {"life_expectancy"}:
            self.advisory.add("life_expectancy")
        if "survivors" in present:
            self.advisory.add("person_years" if present.isdisjoint(MORTALITY_FORMS[:3]) else "survivors")
        if "parity_fertility" in present and "parity" in self.spare:
            keys["parity"] = self.spare.pop("parity")

        lacks_sex = any(not m.sex and m.variable not in WITHOUT_AGE for m in values.values())
        sex = evidence.sex() if lacks_sex and "sex" not in keys else None
        self.values = {i: meaning.completed(Meaning(sex=sex)) for i, meaning in values.items()}
        if "sex" in keys and self.sexes == {"total"}:  # then "Total" is only the name of the numbers
            self.values = {i: meaning._replace(sex=None) for i, meaning in values.items()}

    def _tell(self) -> None:
        table = self.table
        for key, i in self.keys.items():
            table.tell("column", f"{table.full_name(i)!r} is the {key}")
        if self._age_ends is not None:
            table.tell("column", f"{table.full_name(self._age_ends)!r} is the end of the age group")
        groups: dict[Meaning, list[str]] = {}
        for i, meaning in self.values.items():
            groups.setdefault(Meaning(meaning.variable, meaning.sex), []).append(table.full_name(i))
        for meaning, names in groups.items():
            what = ", ".join(filter(None, [meaning.variable or "the value", meaning.sex]))
            use = ", only to check or complete the others" * (meaning.variable in self.advisory)
            table.tell("column", f"{listing(names, most=5)} {'is' if len(names) == 1 else 'are'} {what}{use}")
        used = {*self.keys.values(), *self.values, *self.echoes, self._age_ends}
        unused = [table.full_name(i) for i, parts in enumerate(table.header) if parts and i not in used]
        table.tell("not used", listing(unused, most=30))
        if not self.producer.is_known and self._by_user.isdisjoint(self.values):
            self._warn_of_blocks()

    def _warn_of_blocks(self) -> None:
        """Warn of columns of numbers that are not read, and that might hold rates.

        Numbers to the left of a key are taken as codes, and a life table's other columns are expected.
        """

        def is_unread(i: int) -> bool:
            parts = self._free.get(i)
            if not parts or is_known(parts[-1]) or i < max(self.keys.values(), default=0):
                return False
            is_another_measure = vocabulary.named_measures(parts[-1]) and not re.search(r"\d\d", parts[-1])
            return self._has_numbers(i) and not is_another_measure

        is_across = any(meaning.age or meaning.year for meaning in self.values.values())
        for are_unread, block in groupby(range(len(self.table.header)), is_unread):
            names = [self.table.full_name(i) for i in block]
            may_be_label = is_across and re.search(r"\b\d", " ".join(names))
            may_be_a_sex = self.are_unnamed and len(self.sexes.intersection(SEXES)) == 1
            if are_unread and (len(names) >= _LEAST_BLOCK or may_be_label or may_be_a_sex):
                warn(
                    f"{self.table.name}: the numbers under {listing(names, 5)} are left out. Say what they "
                    "are with columns=, or skip them with columns={name: None}.",
                    "columns",
                )


def _dated_beside_undated(named: dict[int, Meaning]) -> dict[int, Meaning]:
    """Choose among columns of which only some name a year, as with "qx" beside "asfr_2020".

    One year that only some columns name does not become a dimension.
    """
    undated = {i: meaning for i, meaning in named.items() if not meaning.year}
    rates = {meaning.variable for meaning in undated.values()} - {*INGREDIENTS, *COUNTS, *WITHOUT_AGE}
    dated = {i: m for i, m in named.items() if m.year and not (rates and m.variable in (*rates, *COUNTS))}
    if rates and len({meaning.year for meaning in dated.values()}) == 1:
        dated = {i: meaning._replace(year=None) for i, meaning in dated.items()}
    taken = {meaning.variable for meaning in dated.values()}
    return {i: meaning for i, meaning in undated.items() if meaning.variable not in taken} | dated


def _one_layout(found: dict[int, Meaning]) -> dict[int, Meaning]:
    """Keep the columns of numbers that make up one layout: by age, variable, year or country.

    So beside columns that run across ages or years, a lone "Total" or "TFR" is left out.
    """
    by_age = {i: meaning for i, meaning in found.items() if meaning.age}
    if len({meaning.age for meaning in by_age.values()}) > 1:
        named = {i: meaning for i, meaning in by_age.items() if meaning.variable}
        beside = {i: meaning for i, meaning in found.items() if meaning.variable == "sex_ratio_at_birth"}
        return (named if 2 * len(named) > len(by_age) else by_age) | beside
    named = {i: meaning for i, meaning in found.items() if meaning.variable and i not in by_age}
    if any(meaning.variable != "life_expectancy" for meaning in named.values()):
        return _dated_beside_undated(named)
    by_year = {i: meaning for i, meaning in found.items() if meaning.year}
    plain = {i: meaning for i, meaning in found.items() if not meaning.variable and not meaning.country}
    by_country = {i: meaning for i, meaning in found.items() if meaning.country}
    return by_year or max(plain, by_country, key=len) or named or by_age
