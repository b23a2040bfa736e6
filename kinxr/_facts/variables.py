"""The variables of the rates: one table drives aliases, checks, units and attributes."""

import math
import re
from typing import Any, NamedTuple

from kinxr._facts.labels import fold


class Variable(NamedTuple):
    long_name: str
    units: str
    aliases: tuple[str, ...] = ()
    dims: tuple[str, ...] = ("year", "sex", "stage", "age")  # in the order of the model's arrays
    most: float = math.inf
    advice: str = ""  # what the error suggests for a value above `most`

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


_PER_CENT = "If these are per cent, divide by 100 or give the units as '%'."
_PER_THOUSAND = "If these are per 1,000, divide by 1,000 or give the units as 'per 1000'."
_WITH_CAUSE = ("year", "sex", "stage", "cause", "age")
_WITHOUT_AGE = ("year", "sex", "stage")
_BY_SEX_AND_AGE = ("year", "sex", "age")

VARIABLES = {
    "survival": Variable(
        "chance of living through the age interval",
        "1",
        ("px", "npx", "survival_probability"),
        most=1,
        advice=_PER_CENT,
    ),
    "death_probability": Variable(
        "chance of dying in the age interval",
        "1",
        ("qx", "nqx", "qxn", "probability_of_dying", "probability_of_death"),
        most=1,
        advice=_PER_THOUSAND,
    ),
    "mortality": Variable(
        "deaths per person-year",
        "year-1",
        (
            "mx",
            "nmx",
            "death_rate",
            "mortality_rate",
            "central_death_rate",
            "mxn",
            "asdr",
            "age_specific_death_rate",
        ),
        _WITH_CAUSE,
        most=50,
        advice=_PER_THOUSAND,
    ),
    "survivors": Variable("life-table survivors", "1", ("lx",)),
    "person_years": Variable("life-table person-years", "year", ("Lx", "nLx")),
    "fertility": Variable(
        "births per person per year", "year-1", ("fx", "asfr", "fertility_rate"), most=2, advice=_PER_THOUSAND
    ),
    "parity_fertility": Variable(
        "births per person-year at each parity", "year-1", dims=("year", "sex", "parity", "age")
    ),
    "sex_ratio_at_birth": Variable(
        "boys born per girl",
        "1",
        ("srb", "sex_ratio"),
        ("year", "stage"),
        most=5,
        advice="If these are boys per 100 girls, divide by 100 or give the units as 'per 100'.",
    ),
    "population": Variable("population", "1", ("pop",)),
    "parent_age": Variable("share of births by the parent's age", "1", ("pi",)),
    "transition": Variable(
        "chance of moving from stage to next_stage, given survival",
        "1",
        dims=("year", "sex", "stage", "next_stage", "age"),
        most=1,
        advice=_PER_CENT,
    ),
    "half_by_mother": Variable("share of a woman's other children by another father", "1", dims=(), most=1),
    "half_by_father": Variable("share of a man's other children by another mother", "1", dims=(), most=1),
    "partnered": Variable("share who are in a union", "1", dims=_BY_SEX_AND_AGE, most=1, advice=_PER_CENT),
    "partnered_childless": Variable(
        "share of the childless who are in a union", "1", dims=_BY_SEX_AND_AGE, most=1, advice=_PER_CENT
    ),
    "partner_age_gap": Variable("years by which a man is older than his partner", "year", dims=("year",)),
    "birth_stage": Variable(
        "chance that the child of a parent in stage is born in next_stage",
        "1",
        dims=("year", "stage", "next_stage"),
        most=1,
        advice=_PER_CENT,
    ),
    # Variables that calls such as `prepare` and `add_fathers` add, to record what the others no longer show.
    "constant_open_class": Variable("1 where all in the open class have one hazard", "1", dims=_WITHOUT_AGE),
    "death_timing": Variable("share of the age interval that those who die in it live", "1"),
    "refining_loss": Variable("deaths per person-year that refining has lost", "year-1", dims=_WITH_CAUSE),
    "stable_fathers": Variable("factor on men's fertility under stable rates", "1", dims=("year", "stage")),
    "changing_fathers": Variable(
        "factor on men's fertility under changing rates", "1", dims=("year", "stage")
    ),
    "estimated_sizes": Variable("1 where family sizes follow each cohort's fertility", "1", dims=("year",)),
    "childless_share": Variable(
        "share of a cohort who never have a child", "1", dims=("year", "sex"), most=0.99, advice=_PER_CENT
    ),
}

# Options that may differ between populations and be lazy, and so are cut into batches with the rates.
OPTION_ARRAYS = {
    "weights=": Variable(
        "chance that a relative counts",
        "1",
        dims=("kin_type", "focal_sex", "focal_age", "model_year", "kin_sex", "kin_stage", "kin_age"),
    ),
    "death_counts=": Variable(
        "deaths in the step", "1", dims=("kept_year", "focal_sex", "focal_stage", "dying_age")
    ),
}
JOB_INPUTS = VARIABLES | OPTION_ARRAYS

MORTALITY_FORMS = ("survival", "death_probability", "mortality", "survivors", "person_years")
OF_MORTALITY = (*MORTALITY_FORMS, "constant_open_class", "death_timing", "refining_loss")
FATHERS_FACTORS = ("stable_fathers", "changing_fathers")
HALF_SHARES = ("half_by_mother", "half_by_father")
UNION_SHARES = ("partnered", "partnered_childless")
OF_ESTIMATED_SIZES = ("estimated_sizes", "childless_share")
ESTIMATED_PARITIES = 9
# The added variables that have no ages, and so need no refining.
OF_WHOLE_POPULATIONS = {
    *FATHERS_FACTORS,
    *OF_ESTIMATED_SIZES,
    *HALF_SHARES,
    "partner_age_gap",
    "constant_open_class",
}
# The attributes that state a model's assumptions. Each variable has them too, since it may be drawn alone.
ASSUMPTIONS = (
    "sexes",
    "male_fertility",
    "age_gap",
    "family_sizes",
    "childlessness",
    "partner_age_gap",
    "stage_of_birth",
)
# The attributes that say what a result's ages and years stand for. `per_person` needs them for its weights.
GRID = ("step", "scheme", "rates", "last_age", "first_year")
MODEL_DIMS = ("year", "sex", "stage", "next_stage", "cause", "age")
KIN_DIMS = ("kin_sex", "kin_stage", "kin_age")
DEFAULT_SEX_RATIO = 1.04
SMALLEST_GAP, LARGEST_GAP = -5, 25  # years by which fathers or husbands are older
# What a network holds of an early open age class.
OPEN_CLASS_SUMS = ("open_years", "open_years_squared")  # from which the mean age of the living follows
OPEN_CLASS_KIN = ("later_kin", "entry_kin")  # of a Focal who is in that class

_DIM_ALIASES = {
    "age": ("ages", "age_group", "age_groups", "agegrp", "age_class"),
    "year": ("years", "time", "period", "time_period", "calendar_year"),
    "sex": ("gender",),
    "cause": ("causes", "cause_of_death"),
    "stage": (),
    "next_stage": (),
}
_DIM_OF = {fold(alias): dim for dim, aliases in _DIM_ALIASES.items() for alias in (dim, *aliases)}
_VARIABLE_OF = {fold(alias): name for name, v in VARIABLES.items() for alias in (name, *v.aliases)}


def mortality_form(names: Any) -> str:
    """The variable that sets survival."""
    return next(form for form in MORTALITY_FORMS if form in names)


def births_form(names: Any) -> str:
    """The variable that sets births. For a life table without fertility, it is the form of mortality."""
    return next(form for form in ("fertility", "parity_fertility", *MORTALITY_FORMS) if form in names)


def fathers_marks(fertility: Any) -> dict[str, str]:
    """The attributes that say where men's fertility came from, to be copied to any fertility made from it."""
    marks = ("male_fertility", "fathers_for", "age_gap")
    return {name: text for name, text in fertility.attrs.items() if name in marks}


def model_dim(name: object) -> str | None:
    """The standard name of a dimension, such as "year" for "time", or None if it is not the model's."""
    return _DIM_OF.get(fold(name))


def variable_name(name: object) -> str | None:
    """The variable that a name stands for. Letter case matters only between lx and Lx."""
    if fold(name) == "lx":
        return {"lx": "survivors", "Lx": "person_years"}.get(re.sub(r"\W", "", str(name)))
    return _VARIABLE_OF.get(fold(name))


_MULTIPLES = {"cent": 1e2, "hundred": 1e2, "mille": 1e3, "thousand": 1e3, "million": 1e6}
_PLAIN_UNITS = re.compile(
    r"((live)?births?|deaths?|boys|girls?|(fe)?males?|wom[ae]n|m[ae]n|persons?|people|population|capita|"
    r"inhabitants|individuals|of|in|per|years?|yr|a1|annum|1|probability|proportion|fraction|share|ratio|"
    r"rate|counts?|number|nr|dimensionless|unitless|none)*"
)


def unit_factor(units: object) -> float | None:
    """What to multiply by to reach plain numbers: 0.001 for "per 1,000 women". None if not understood."""
    text = str(units).lower().replace("%", "percent").replace("‰", "permille").replace("/", "per")
    if re.fullmatch(r"0\.0*1|1e-?\d+", text.strip()):
        return float(text)
    text = re.sub(r"(?<=\d)\.00?\b", "", text)  # "1000.0" is not 10000, but "1.000" is a thousand
    text = re.sub("^000", "1000", fold(text))  # as in "'000"
    text = re.sub(r"per(1|one)(?=hundred|thousand|million)", "per", text)
    multiple = re.search(r"(per)?(100+k?|cent|hundred|mille|thousand|million)s?(age)?", text)
    if multiple is None:
        return 1.0 if _PLAIN_UNITS.fullmatch(text) else None
    if not _PLAIN_UNITS.fullmatch(text.replace(multiple[0], "", 1)):
        return None
    size = _MULTIPLES.get(multiple[2]) or float(multiple[2].replace("k", "000"))
    return 1 / size if multiple[1] else size
