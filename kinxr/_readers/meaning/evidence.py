"""Work out the variable, sex, year, country and units where a table's columns do not give them.

The evidence is ranked: first the user's options, then the table, its title, and its sheet's or file's name.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from kinxr._facts.labels import SEXES, named_sex, parse_sex
from kinxr._messages.errors import RatesError
from kinxr._messages.warning import warn
from kinxr._readers import vocabulary
from kinxr._readers.producers.base import Producer
from kinxr._readers.tables.table import NoRates
from kinxr._readers.vocabulary import (
    COUNTS,
    OTHER,
    RATE_OF,
    WITHOUT_AGE,
    Meaning,
    named_measures,
    sole_value,
    stated_units,
)

OPTIONS, TITLE, NAME = "the option", "the title", "the name"


class Claim(NamedTuple):
    """A value, and where it comes from, in words for messages."""

    value: Any
    source: str


class Evidence:
    """What the title says (`stated`), and what the names of the sheet and the file say (`named`)."""

    def __init__(self, producer: Producer) -> None:
        self.producer, self.table, self.options = producer, producer.table, producer.options
        named = producer.named
        for stem in self.table.sheet.stems:
            named = named.completed(vocabulary.file_meaning(stem))
        self.named = named.completed(self._sheet_meaning()._replace(year=None, country=None))
        self.stated = (producer.stated or Meaning()).completed(self._meaning_of_facts())
        if producer.stated is None:
            self.stated = self.stated.completed(self._title_meaning())

    def _sheet_meaning(self) -> Meaning:
        """The sex, year or country that a sheet is named for.

        It counts only if another sheet is named for one too, since one such name alone could mean anything.
        """
        of_tabs = [self.options.heading(tab) for tab in self.table.sheet.tabs]
        of_this_tab = self.options.heading(self.table.sheet.tab or "")
        return Meaning._make(
            label if sum(other[field] is not None for other in of_tabs) > 1 and label != "total" else None
            for field, label in enumerate(of_this_tab)
        )

    def _meaning_of_facts(self) -> Meaning:
        """What lines such as "Sex: Females" above the table say."""
        facts = self.table.facts()
        sex, year = (self.options.heading(facts.get(key, "")) for key in ("sex", "year"))
        meaning = Meaning(sex=sex.sex)
        return (
            meaning._replace(year=year.year, country=facts.get("country"))
            if self.producer.is_known
            else meaning
        )

    def _title_meaning(self) -> Meaning:
        """The variable and sex in the title. A table's heading outweighs a title that it shares."""
        meaning = Meaning()
        for lines in (self.table.heading, self.table.title):
            if meaning.variable:  # the title of the table above may be of something else
                lines = [line for line in lines if named_measures(line)[:1] in ([], [meaning.variable])]
            measures = [measure for line in lines for measure in named_measures(line)[:1]]
            rates = [measure for measure in measures if measure not in COUNTS]
            lone = sole_value(self.options.heading(line).sex for line in lines if line[1:])
            meaning = meaning.completed(
                Meaning(sole_value(rates or measures), named_sex(" ".join(lines)) or lone)
            )
        words = " ".join([*self.table.lines, *(name for name in self.table.names if "age" in name.lower())])
        if re.search("(?i)father|paternal", words) and not re.search("(?i)mother|maternal", words):
            meaning = meaning.completed(Meaning(sex="male"))
        if other := re.search(
            r"(?i)by (birth )?cohort|\(cohort\)|cohort fertility|sex of (the )?child", words
        ):
            warn(f"{self.table.name} says {other[0]!r}, but is read by period and by the parent's own sex.")
        return meaning._replace(sex=meaning.sex if meaning.sex in SEXES else None)

    def _option(self, name: str) -> Any:
        return self.options.for_file(name, self.table.sheet.file, self.table.sheet.tab)

    def _is_for_this_file(self, option: str) -> bool:
        """Whether the option names this file, which is how a user overrules its title or name."""
        return isinstance(getattr(self.options, option), Mapping) and self._option(option) is not None

    def variable(self, is_by_age: bool) -> str:
        """The variable of the columns that name none."""
        claims = (self.stated.variable, self.named.variable)
        titled, named = (None if is_by_age and claim in WITHOUT_AGE else claim for claim in claims)
        if given := self._option("variable"):
            variable = vocabulary.checked_measure("variable", given)
            if self.producer.stated and titled not in (None, OTHER):
                self._check_agreement("variable", Claim(variable, OPTIONS), Claim(titled, TITLE))
            return self._strongest("variable", Claim(variable, OPTIONS))
        # Titles speak loosely: of the population that rates are for, and of q(x) as a mortality rate.
        speaks_of_counts = titled in (*COUNTS, OTHER) and named not in (*COUNTS, None)
        is_loose = speaks_of_counts or (titled, named) == ("mortality", "death_probability")
        if self.producer.stated is None and is_loose:
            titled = None
        if titled and titled != OTHER:
            self._check_agreement("variable", Claim(titled, TITLE), Claim(named, NAME))
        variable = self._strongest("variable", Claim(titled, TITLE), Claim(named, NAME))
        if variable == OTHER and self.producer.is_known:
            problem = "no usable rates: by its title it holds neither mortality, fertility nor population."
            raise self.table.error(problem, kind=NoRates)
        if variable in (None, OTHER):
            raise self.table.error(
                "nothing says what the numbers are. Say it with variable= (survival, death_probability, "
                "mortality, fertility, population, deaths, exposure …), or put that word in the file's name.",
                kind=NoRates if self.table.is_appended or (variable and self.table.heading) else RatesError,
                fix={"variable": ...},
            )
        return variable

    def sex(self) -> str | None:
        """The sex of the columns that name none."""
        claims = [Claim(self.stated.sex, TITLE), Claim(self.named.sex, NAME)]
        if given := self._option("sex"):
            self.options.used["sex"].add(True)
            claims.insert(0, Claim(parse_sex(given), OPTIONS))
        if self.table.heading and not self._sheet_meaning().sex:  # the name speaks for the whole file
            claims.pop()
        strongest, *others = [claim for claim in claims if claim.value in SEXES] or [Claim(None, "")]
        for other in others:
            self._check_agreement("sex", strongest, other)
        return self._strongest("sex", *claims)

    def check_sexes(self, in_table: Collection[str]) -> None:
        """Refuse a table of one sex if an option, its title or its name gives the other."""
        sexes = [sex for sex in SEXES if sex in in_table]
        if len(sexes) != 1 or self.table.has_neighbours:
            return
        if self._is_for_this_file("sex"):
            if (given := parse_sex(self._option("sex"))) != sexes[0]:
                raise self.table.error(f"the table is for {sexes[0]!r}, not sex={given!r}.", options=["sex"])
            return
        named = self.named.sex if len(self.table.sheet.tabs) < 2 else None
        for claim in (Claim(self.stated.sex, TITLE), Claim(named, NAME)):
            if claim.value in SEXES:
                self._check_agreement("sex", Claim(sexes[0], "the table"), claim)

    def _check_agreement(self, option: str, claim: Claim, other: Claim) -> None:
        if other.value not in (None, claim.value) and not self._is_for_this_file(option):
            file = self.table.sheet.stems[0]
            raise self.table.error(
                f"by {claim.source} the {option} is {claim.value!r}, but by {other.source} it is "
                f"{other.value!r}. Find out which is right, and pass it as {option}={{{file!r}: ...}}.",
                fix={option: {file: ...}},
            )

    def _strongest(self, topic: str, *claims: Claim) -> Any:
        """The value of the first claim that has one, which is also put in the table's account."""
        for value, source in claims:
            if value is not None:
                self.table.tell(topic, f"{value}, by {source}")
                return value
        return None

    def place_and_time(self) -> Meaning:
        """The country and year of the whole table.

        Where a file has several tables, each one's heading or sheet's name may give them.
        """
        table, found = self.table, Meaning(year=self.stated.year, country=self.stated.country)
        for line in (table.heading or table.title[-1:]) if table.has_neighbours else ():
            found = found.completed(self.options.heading(re.sub(r"^[^:]*: ", "", line)))
        found = found.completed(self._sheet_meaning())
        if found.year and not self.stated.year and "cohort" in " ".join(table.lines).lower():
            raise table.error(
                "these rates are by birth cohort. Use period rates, or one sheet with sheet=.",
                options=["sheet"],
            )
        return found.completed(Meaning(country=self.named.country))

    def units(self, variable: str) -> str | None:
        """The units that the title gives this variable: a multiple that suits it, in a clause about it."""
        if self.producer.stated is not None:
            return self.stated.units if self.stated.variable == variable else None
        for clause in self._clauses():
            units, measures = stated_units(clause), named_measures(clause)
            if units and suits(units, variable) and (not measures or _speaks_of(measures, variable)):
                return units
        return None

    def units_of_a_rate(self, events: str) -> str | None:
        """Units such as "per 1,000" that the title gives to these events, deaths or births, or their rate."""
        if self.producer.stated is not None:
            return None
        subjects = {events, RATE_OF[events], OTHER}
        for clause in self._clauses():
            units = stated_units(re.sub("(?i)percent", "per cent", clause))
            measures = named_measures(clause)
            if units and suits(units, RATE_OF[events]) and (not measures or subjects.intersection(measures)):
                return units
        return None

    def _clauses(self) -> list[str]:
        """The parts of the title, and of the notes that start with "Unit"."""
        notes = [note for note in self.table.notes if note.lower().startswith("unit")]
        return [clause for line in [*self.table.lines, *notes] for clause in line.split(";")]


def suits(units: str, variable: str) -> bool:
    """Whether a variable can have these units: "thousands" suits counts, and "per 1,000" suits rates."""
    if units.lower().startswith(("thousand", "million")):
        return variable in COUNTS
    return variable in ("mortality", "death_probability", "survival", "fertility", "sex_ratio_at_birth")


def _speaks_of(measures: list[str], variable: str) -> bool:
    """Whether a sentence that names these measures may be about this variable.

    "Deaths per 1,000" names a death rate, and a "mortality rate" may be a chance of dying.
    """
    also = {
        "mortality": {"deaths"},
        "death_probability": {"deaths", "mortality"},
        "fertility": {"births"},
        "exposure": {"population"},
    }
    return variable in measures or not also.get(variable, set()).isdisjoint(measures)
