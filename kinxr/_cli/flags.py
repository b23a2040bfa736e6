"""Messages name Python's options. On the command line, say which flags those are."""

import re

_SAME_NAME = (
    *("kin", "focal_sex", "focal_age", "year", "cohort", "kin_age_groups", "deaths", "death_half_life"),
    *("stable", "step", "scheme", "parity", "age_gap", "kin_age", "kin_sex", "cause", "since", "exact"),
    *("country", "variant", "variable", "sex", "units", "encoding", "decimal", "sheet", "labels"),
    *("layout", "dtype", "by", "over", "until", "at_least", "wide", "regions", "col", "hue", "vmin", "vmax"),
)
_OTHER_FLAGS = {
    "columns=": "--column",
    ".sel(": "--select",
    "add_fathers": "--age-gap",
    "add_family_sizes": "--family-sizes",
}
_ADVICE = re.compile(r"\b(?:[Pp]ass|[Pp]roject|with|as in|See|Choose|Use|Call|Give)\b.*")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def in_flags(message: str) -> str:
    advice = " ".join(_ADVICE.findall(message))
    flags = [flag(name) for name in _SAME_NAME if _names_option(advice, name)]
    flags += [own for words, own in _OTHER_FLAGS.items() if words in advice and own not in flags]
    return f"{message} [on the command line: {', '.join(flags)}]" if flags else message


def _names_option(advice: str, name: str) -> bool:
    """As in "Pass stable=True" or "Project without focal_age.", but not inside a call such as .sel(year=)."""
    return re.search(rf"(?<![\w.(-]){name}=|\b(without|with|See) {name}\.$", advice) is not None
