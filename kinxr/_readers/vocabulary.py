"""What the names of columns, indicators, titles and files mean, whoever wrote them."""

import math
import re
from collections.abc import Callable, Collection, Container, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from kinxr._facts.countries import iso3
from kinxr._facts.labels import (
    OLDEST_AGE,
    SEX_OF,
    Span,
    age_among_words,
    fold,
    labels_within,
    named_sex,
    parse_age,
    parse_year,
)
from kinxr._facts.variables import HALF_SHARES, MORTALITY_FORMS, VARIABLES, unit_factor, variable_name

# For each key, its names in folded form. Where a table has several, the earliest here is used.
KEYS = {
    "age": (
        *("agegrpstart", "age", "ages", "agegroup", "agegroups", "agegrp", "ageclass", "agestart", "agex"),
        *("ageyears", "ageinyears", "ageinterval", "ageofmother", "mothersage", "x"),
        *("exactage", "exactagex", "exactageyears", "agelabel", "agerange", "ageband", "ageatdeath"),
        *("agegroupofmother", "maternalage", "ageoffather", "singleyearages", "fiveyearagegroups"),
        "tenyearagegroups",
    ),
    "year": ("year", "years", "time", "period", "timeperiod", "calendaryear", "periods", "refdate"),
    "sex": ("sex", "gender"),
    "country": (
        *("country", "location", "countryname", "countryorarea", "regionsubregioncountryorarea", "geo"),
        *("iso3", "iso3code", "iso2", "iso2code", "countrycode", "popname"),
    ),
    "cause": ("cause", "causeofdeath", "underlyingcauseofdeath", "icdsubchapter", "icdchapter"),
    "stage": ("stage",),
    "next_stage": ("nextstage",),
    "variable": ("variable", "indicator", "indicatorname", "indicde", "measure"),
    "region": ("region", "state"),
    "scenario": ("scenario",),
    "trajectory": ("trajectory",),
    "variant": ("variant",),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude"),
}
KEY_OF = {name: key for key, names in KEYS.items() for name in names}

# What rates can be computed from, or completed with.
INGREDIENTS = ("deaths", "births", "exposure", "fertility_percent", "total_fertility", "life_expectancy")
COUNTS = ("deaths", "births", "exposure", "population")
RATE_OF = {"deaths": "mortality", "births": "fertility"}
# The variables whose age and sex are those of a parent.
OF_PARENTS = ("fertility", "parity_fertility", "fertility_percent", "births", "parent_age")
WITHOUT_AGE = {"sex_ratio_at_birth", "total_fertility", "partner_age_gap", *HALF_SHARES}
OPEN_AGE = Span(math.inf, math.inf)  # "open-ended", which starts after the last closed age
OTHER = "other"  # a measure that is none of these

_MEASURES = {
    "deaths": ("deaths", "numberofdeaths"),
    "births": ("births", "livebirths", "numberofbirths"),
    "exposure": ("exposure", "exposures", "exposuretorisk"),
    "fertility_percent": ("pasfr", "percentasfr", "fertilitypercent"),
    "total_fertility": ("tfr", "totalfertility", "totalfertilityrate"),
    "life_expectancy": ("lifeexpectancy",),
    "survival": ("probsurv", "probabilityofsurviving"),
    "death_probability": ("probdeath",),
    "person_years": ("pylived",),
    "population": ("populationsize",),
    "mortality": ("deathrates", "centraldeathrate"),
    "fertility": ("fertilityrates", "agespecificfertilityrate", "agespecificfertilityrates"),
}
_MEASURE_OF = {name: measure for measure, names in _MEASURES.items() for name in names}
_DEMOKIN_ARGUMENTS = {"p": "survival", "f": "fertility", "n": "population"}
_DEMOKIN_NAME = re.compile("[pfn][fm]")
_PLAIN_VALUES = {"value", "values", "obsvalue", "rate"}
_UNUSED = {"ax", "dx", "tx", "ex", "sx", "lx", "notes", "cohort", "openinterval", "ageintervaln"}

# A life table's symbol within a longer name: "m(x,n)", "(qx)", or "nMx - " at the start.
_SYMBOL = re.compile(r"\bn?([A-Za-z]) ?\(x(?:, ?n)?\)|\(n?([A-Za-z])x\)|^n?([A-Za-z])x(?: -|:) ")
_MEASURE_OF_SYMBOL = {
    **dict.fromkeys("mM", "mortality"),
    **{"q": "death_probability", "p": "survival", "l": "survivors", "L": "person_years"},
    **{"f": "fertility", "e": "life_expectancy"},
}
# Of phrases that start at one place, the first here is taken.
_PHRASES = {
    "sex_ratio_at_birth": r"sex ratios? at birth",
    "fertility_percent": r"percent(age)?( distribution)?( of)?( age specific)? fertility( rates?)?",
    "total_fertility": r"total fertility( rates?)?",
    OTHER: (
        r"sex ratio|(crude|infant|child|maternal|neonatal|under (five|5)|general|marital|adolescent) "
        r"(birth|death|mortality|fertility)( rates?)?|population (density|growth|change)|"
        r"(total )?person years (lived above|remaining)|total person years|"
        r"(share|proportion|percentage|per cent|percent)( distribution)? of"
    ),
    "death_probability": r"probabilit(y|ies) of (dying|death)|(death|mortality) probabilit(y|ies)",
    "survival": r"probabilit(y|ies) of surviv(ing|al)|survival probabilit(y|ies)",
    "mortality": r"(death|mortality) rates?",
    "fertility": r"fertility rates?|age specific (fertility|birth rates?)|asfrs?",
    "survivors": r"survivors|number (of people )?(left alive|surviving)",
    "person_years": r"person years lived",
    "life_expectancy": r"life expectanc(y|ies)|expectation of life",
    "exposure": r"(population )?exposures?",
    "deaths": r"deaths",
    "births": r"births",
    "population": r"population(?! (division|prospects))",
}
_PHRASE = re.compile("|".join(rf"\b(?P<{name}>{pattern})\b" for name, pattern in _PHRASES.items()))
# Words that make a number something about a rate, and not the rate.
_DERIVED = re.compile(
    r"\b(lower|upper|se|sd|ci|errors?|variance|margin|log|ln|logit|change|improvement|difference|"
    r"standardi[sz]ed|adjusted|cumulative|cumulated)\b"
)
# A multiple in a sentence: "per 1,000 women" and "%" (the group `per`), "thousands" (`many`) or "(000s)".
_UNITS = re.compile(
    r"(?:(?:live )?births |deaths )?"
    r"(?P<per>per (?:(?:(?:\d+|one|ten|hundred) )*(?:thousand|million)|1(?:[ ,.]?0)+k?\b|mille|cent)"
    r"|‰|(?<!\d)(?<!\b\d\d )%)"  # "95%" is no unit
    r"(?: (?:live births|(?:fe)?males?(?: births)?|women|men|population|persons|people|inhabitants))?"
    r"|\b(?P<many>thousand|million)s?\b|(?P<zeros>\(['’]?000s?\))",
    re.IGNORECASE,
)


class Meaning(NamedTuple):
    """What some numbers are, as far as a name tells."""

    variable: str | None = None
    sex: str | None = None
    year: Span | None = None
    age: Span | None = None
    units: str | None = None
    country: str | None = None
    parity: str | None = None

    def completed(self, other: "Meaning") -> "Meaning":
        """This meaning, with what it leaves unsaid taken from the other."""
        return Meaning._make(mine or theirs for mine, theirs in zip(self, other, strict=True))


def measure_name(name: object) -> str | None:
    """The variable, or the ingredient of one, that has this name or alias."""
    if name == "ex":  # Ex is the exposure in some books
        return "life_expectancy"
    return variable_name(name) or _MEASURE_OF.get(fold(name))


def checked_measure(option: str, name: str) -> str:
    if (measure := measure_name(name)) is None:
        raise ValueError(f"In {option}, {name!r} is not one of {', '.join([*VARIABLES, *INGREDIENTS])}.")
    return measure


def superseded(variables: Collection[str | None]) -> set[str | None]:
    """The ingredients that are not needed, since the rates that they would make are among these."""
    needless: set[str | None] = set()
    if "fertility" in variables:
        needless |= {"births", "fertility_percent", "total_fertility"}
    if any(form in variables for form in MORTALITY_FORMS):
        needless.add("deaths")
    return needless


@lru_cache(maxsize=4096)
def bare_key(name: str) -> str:
    """A column's folded name, without what portals add, as in "GEO (Labels)", "Sex [SEX]" or "AGE: Age".

    A corner cell such as "AGE/TIME" gives its first part.
    """
    name = re.sub(r"^[A-Z_]+: (?=\w)|\s*((?i:\(labels\)|\(codes\))|\[\w+\])$", "", name)
    sides = [fold(side) for side in re.split(r"[/\\]", name)]
    return sides[0] if all(side in KEY_OF for side in sides) else fold(name)


def key_name(name: str) -> str | None:
    return KEY_OF.get(bare_key(name))


@lru_cache(maxsize=4096)
def value_meaning(name: str) -> Meaning | None:
    """The meaning of a short name, such as "px", "PopFemale", "ASFR (per 1,000)", "Male" or "value"."""
    if (measure := measure_name(name)) and not re.search("[%‰]", name):
        return Meaning(measure)
    if _SYMBOL.search(name):
        return None
    units = None
    if found := re.fullmatch(
        r"(.*?)\s*[(\[]([^()]{2,}|[%‰1])[)\]]|(.*?)[\s_,]*((?<![a-z])per[\s_].*|[%‰]|in thousands)",
        name,
        re.IGNORECASE,
    ):
        name, units = found[1] or found[3] or "", found[2] or found[4]
        if fold(units) in SEX_OF:
            name, units = f"{name}_{units}", None
    if measure := measure_name(name):
        return Meaning(measure, units=units)
    if fold(name) in _PLAIN_VALUES or fold(name) in SEX_OF:
        return Meaning(sex=SEX_OF.get(fold(name)), units=units)
    if _DEMOKIN_NAME.fullmatch(name):
        return Meaning(_DEMOKIN_ARGUMENTS[name[0]], SEX_OF[name[1]], units=units)
    letters = re.sub(r"[\W_]", "", name)
    for word in sorted(SEX_OF, key=len, reverse=True):
        found = re.fullmatch(f"(.+){word}|{word}(.+)", letters, re.IGNORECASE)
        if found and (measure := measure_name(found[1] or found[2])):
            return Meaning(measure, SEX_OF[word], units=units)
    return None


def year_meaning(name: str) -> Meaning | None:
    try:
        span = parse_year(name)
    except ValueError:
        return None
    return Meaning(year=span) if 1500 <= span.start <= 2500 else None


@lru_cache(maxsize=4096)
def age_span(text: str) -> Span | None:
    if fold(text) in ("yopen", "openendedageclass"):
        return OPEN_AGE
    try:
        return parse_age(text)
    except ValueError:
        if (span := age_among_words(text)) is None:
            raise
        return span


def is_age_label(text: str) -> bool:
    """An age, a group of ages, or their total."""
    try:
        span = age_span(text)
    except ValueError:
        return False
    return span is None or span.start <= OLDEST_AGE or span == OPEN_AGE


def age_meaning(name: str) -> Meaning | None:
    return Meaning(age=span) if is_age_label(name) and (span := age_span(name)) else None


def is_units(text: str) -> bool:
    has_words = re.search(r"[^\W\d]{3}|[%‰]|^\W*000", text) is not None and fold(text) not in SEX_OF
    return has_words and unit_factor(text.lower()) is not None


def is_country(text: str) -> bool:
    """Whether a text names a country. Two-letter codes do not count, since they mean too much else."""
    is_long_enough = len(text) > 3 or (len(text) == 3 and text.isupper())
    return is_long_enough and not text[0].isdigit() and iso3(text) is not None


def column_meaning(parts: Sequence[str], keys: Container[str]) -> tuple[Meaning | None, bool]:
    """What a column's names in all the rows of the header say together, and whether that is loose.

    It is loose if the lowest name is a long or an unknown one. A loose meaning gives way to exact ones.
    """
    meaning, units, is_loose = None, None, False
    for part in reversed(parts):
        of_part = value_meaning(part) or label_meaning(part, keys)
        if of_part is None and is_units(part) and len(parts) > 1:
            units = units or part.strip("()[]")
            continue
        is_loose |= of_part is None and meaning is None
        of_part = of_part or long_name_meaning(part)
        if of_part is None and meaning is None and (_DERIVED.search(part.lower()) or is_unused(part)):
            return None, False
        of_part = of_part or (Meaning(sex=sex) if (sex := named_sex(part)) else None)
        meaning = meaning.completed(of_part) if meaning and of_part else meaning or of_part
    if meaning is None and units and parts[-1].lower() in ("number", "rate"):
        meaning = Meaning()
    return meaning and meaning.completed(Meaning(units=units)), is_loose


def label_meaning(name: str, keys: Container[str] = ()) -> Meaning | None:
    """The year, age or country in a column's name, alone or as in "px_1950" and "Males 15 to 19".

    Those that the table has as `keys` are not looked for.
    """
    sex, year, age, rest = labels_within(name, skip=keys)
    if (year or age) and (what := value_meaning(rest) or long_name_meaning(rest)):
        return what.completed(Meaning(sex=sex, year=year, age=age))
    country = Meaning(country=name) if is_country(name) else None
    for key, meaning in (("year", year_meaning(name)), ("age", age_meaning(name)), ("country", country)):
        if meaning:
            return None if key in keys else meaning
    is_aside = name[:4].isdecimal() and re.fullmatch(r"\W*[^\W\d]*\W*", rest)  # as in "1991 Year"
    is_bare = fold(rest) in ("", "year", "yr", "mid", "midyear")
    is_label = is_bare or (is_aside and not _DERIVED.search(rest.lower()))
    return Meaning(sex=sex, year=year, age=age) if is_label and (year or age) else None


def is_unused(name: str) -> bool:
    """Whether a column is one that we know and that rates do not need, such as a life table's `ax`."""
    return fold(name) in _UNUSED or _SYMBOL.search(name) is not None


def is_known(name: str) -> bool:
    return key_name(name) is not None or is_unused(name) or value_meaning(name) is not None


def stated_units(text: str) -> str | None:
    """The multiple that a sentence gives: "per 1,000" of "Births per 1,000 women"."""
    found = _UNITS.search(text)
    if found is None:
        return None
    return "thousands" if found["zeros"] else found["per"] or found["many"]


def named_measures(text: str) -> list[str]:
    """The measures that a sentence names, in its order. The population in "per 1,000 population" is none."""
    text = re.sub(r"births per (?=1[ ,.]?000 women)", "fertility rate per ", text.lower())
    words = " ".join(re.findall(r"[a-z0-9]+", _UNITS.sub(" ", text)))
    measures = [str(found.lastgroup) for found in _PHRASE.finditer(words)]
    return [OTHER] if _DERIVED.search(words) else measures


def long_name_meaning(text: str) -> Meaning | None:
    """What an indicator's name, or the long name of a column, stands for. A symbol outweighs words."""
    if (whole := value_meaning(text)) and whole.variable:
        return whole
    measures = named_measures(text)
    if (symbol := _SYMBOL.search(text)) and measures != [OTHER]:
        measures = [_MEASURE_OF_SYMBOL.get(symbol[1] or symbol[2] or symbol[3], OTHER)]
    if not measures or measures[0] == OTHER:
        return None
    return Meaning(measures[0], named_sex(text), units=stated_units(text))


def file_meaning(name: str) -> Meaning:
    """The variable and sex in a file's name, such as "ind_popfemale", "wpp2024_mxF5" or "JPN.Mx_1x1".

    Either is None if the name's words conflict.
    """
    words = [word for word in re.findall(r"[A-Za-z]+", name) if word != "ex"]
    words += [word + following for word, following in pairwise(words) if following in ("f", "m", "F", "M")]
    # DemoKin's two-letter names count only if the name has nothing else but a country or a number.
    others = [
        word for word in re.findall(r"[A-Za-z]+", name.partition(".")[0]) if not is_country(word.upper())
    ]
    after_code = re.match(r"([A-Za-z]{3})_([pfn][fm])_", name)  # as DemoKin names its own
    others = [after_code[2]] if after_code and is_country(after_code[1].upper()) else others
    words = [word for word in words if others == [word] or not _DEMOKIN_NAME.fullmatch(word)]
    if name.lower().startswith("m_asfr"):
        words.append("asfr_male")
    meanings = [meaning for meaning in map(value_meaning, words) if meaning and meaning.variable]
    sexes = [named_sex(name), *(meaning.sex for meaning in meanings)]
    return Meaning(sole_value(meaning.variable for meaning in meanings), sole_value(sexes))


def first_spellings(labels: Iterable[str], key: Callable[[str], str]) -> dict[str, str]:
    """For each label, the first one that has the same key, so that "JAPAN" and "Japan" become one."""
    first: dict[str, str] = {}
    return {label: first.setdefault(key(label), label) for label in labels}


def sole_value(values: Iterable[str | None]) -> str | None:
    """The one value that is given, however often. None if there are several, or none."""
    given = set(values) - {None}
    return given.pop() if len(given) == 1 else None
