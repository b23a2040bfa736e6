"""What the names of columns, indicators and files mean."""

import re
from itertools import pairwise
from typing import NamedTuple

from kinxr._facts.labels import SEX_OF, Span, fold, parse_age, parse_year
from kinxr._facts.variables import VARIABLES, variable_name

# For each key, its names in folded form. Where a table has several, the earliest here is used.
KEYS = {
    "age": (
        *("agegrpstart", "age", "ages", "agegroup", "agegroups", "agegrp", "ageclass", "agestart", "agex"),
        *("ageyears", "ageinyears", "ageinterval", "ageofmother", "mothersage", "x"),
        *("singleyearages", "fiveyearagegroups", "tenyearagegroups"),
    ),
    "year": ("year", "years", "time", "period", "timeperiod", "calendaryear"),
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

# What rates can be computed from.
INGREDIENTS = ("deaths", "births", "exposure", "fertility_percent", "total_fertility")
_MEASURES = {
    "deaths": ("deaths",),
    "births": ("births", "livebirths"),
    "exposure": ("exposure", "exposures", "exposuretorisk"),
    "fertility_percent": ("pasfr", "percentasfr", "fertilitypercent"),
    "total_fertility": ("tfr", "totalfertility"),
    "survival": ("probsurv", "probabilityofsurviving"),
    "death_probability": ("probdeath",),
    "person_years": ("pylived",),
    "population": ("populationsize",),
    "mortality": ("deathrates", "centraldeathrate"),
    "fertility": ("fertilityrates", "agespecificfertilityrate", "agespecificfertilityrates"),
}
_MEASURE_OF = {name: measure for measure, names in _MEASURES.items() for name in names}
_DEMOKIN_ARGUMENTS = {"p": "survival", "f": "fertility", "n": "population"}
_PLAIN_SEX_WORDS = {"female", "females", "women", "male", "males", "men"}
_PLAIN_VALUES = {"value", "values", "obsvalue", "rate"}
_UNUSED = {"ax", "dx", "tx", "ex", "sx", "lx", "notes", "cohort", "openinterval"}


class Meaning(NamedTuple):
    """What the numbers in a column are, as far as its name tells."""

    variable: str | None = None
    sex: str | None = None
    year: Span | None = None
    age: Span | None = None
    units: str | None = None


def measure_name(name: object) -> str | None:
    return variable_name(name) or _MEASURE_OF.get(fold(name))


def checked_measure(option: str, name: str) -> str:
    if (measure := measure_name(name)) is None:
        raise ValueError(f"In {option}, {name!r} is not one of {', '.join([*VARIABLES, *INGREDIENTS])}.")
    return measure


def value_meaning(name: str) -> Meaning | None:
    """Of names such as "px", "PopFemale", "ASFR (per 1,000)", "Male" or "value"."""
    units = None
    if measure := measure_name(name):
        return Meaning(measure)
    if found := re.fullmatch(
        r"(.*?)\s*[(\[]([^()]{2,}|[%‰1])[)\]]|(.*?)[\s_,]+(per[\s_].*|%|in thousands)", name, re.IGNORECASE
    ):
        name, units = found[1] or found[3] or "", found[2] or found[4]
        if fold(units) in SEX_OF:
            name, units = f"{name}_{units}", None
    if measure := measure_name(name):
        return Meaning(measure, units=units)
    if fold(name) in _PLAIN_VALUES or fold(name) in SEX_OF:
        return Meaning(sex=SEX_OF.get(fold(name)), units=units)
    if re.fullmatch("[pfn][fm]", name):
        return Meaning(_DEMOKIN_ARGUMENTS[name[0]], SEX_OF[name[1]], units=units)
    letters = re.sub(r"[\W_]", "", name)
    for word in sorted(SEX_OF, key=len, reverse=True):
        ends = [letters[: -len(word)]] * letters.lower().endswith(word) + [
            letters[len(word) :]
        ] * letters.lower().startswith(word)
        if measure := next(filter(None, map(measure_name, ends)), None):
            return Meaning(measure, SEX_OF[word], units=units)
    return None


def year_meaning(name: str) -> Meaning | None:
    try:
        span = parse_year(name)
    except ValueError:
        return None
    return Meaning(year=span) if 1500 <= span.start <= 2500 else None


def age_meaning(name: str) -> Meaning | None:
    try:
        span = parse_age(name)
    except ValueError:
        return None
    return Meaning(age=span) if span and span.start <= 130 else None


def is_known(name: str) -> bool:
    return fold(name) in KEY_OF or fold(name) in _UNUSED or value_meaning(name) is not None


def described(text: str) -> Meaning | None:
    """What a title or an indicator's name starts by naming."""
    if (whole := value_meaning(text)) and whole.variable:
        return whole
    words = re.findall(r"[A-Za-z]+", text)
    starts = [" ".join(words[first : first + n]) for first in range(min(3, len(words))) for n in (4, 3, 2, 1)]
    variable = next(filter(None, map(measure_name, starts)), None)
    return Meaning(variable) if variable else None


def named_sex(text: str) -> str | None:
    """The one sex that a title or a name speaks of."""
    sexes = {SEX_OF[word] for word in re.findall(r"[a-z]+", text.lower()) if word in _PLAIN_SEX_WORDS}
    return sexes.pop() if len(sexes) == 1 else None


def file_meaning(name: str) -> Meaning:
    """From names such as "ind_popfemale", "wpp2024_mxF5", "px_m" or "JPN.Mx_1x1"; not where they conflict."""
    words = re.findall(r"[A-Za-z]+", name)
    words += [word + following for word, following in pairwise(words) if following in ("f", "m", "F", "M")]
    meanings = [meaning for meaning in map(value_meaning, words) if meaning and meaning.variable]
    variables = {meaning.variable for meaning in meanings}
    sexes = {named_sex(name), *(meaning.sex for meaning in meanings)} - {None}
    return Meaning(variables.pop() if len(variables) == 1 else None, sexes.pop() if len(sexes) == 1 else None)
