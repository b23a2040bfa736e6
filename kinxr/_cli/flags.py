"""Messages name Python's options. On the command line, say which flags those are."""

import re

_SAME_NAME = (
    *("kin", "focal_sex", "focal_age", "year", "cohort", "kin_age_groups", "deaths", "death_half_life"),
    *("stable", "step", "scheme", "parity", "age_gap", "kin_age", "kin_sex", "cause", "since", "exact"),
    *("country", "variant", "variable", "sex", "units", "encoding", "decimal", "sheet", "labels"),
    *("layout", "dtype", "by", "over", "until", "wide", "regions", "col", "hue", "vmin", "vmax"),
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME} | {"columns": "--column"}
_FLAGS_OF_CALLS = {".sel(": "--select", "add_fathers": "--age-gap", "add_family_sizes": "--family-sizes"}
_ADVICE = re.compile(r"\b(?:[Pp]ass|[Pp]roject|with|as in|See|Choose|Use|Call|Give)\b.*")


def in_flags(message: str) -> str:
    advice = " ".join(_ADVICE.findall(message))
    flags = [flag for name, flag in _FLAGS.items() if _names_option(advice, name)]
    flags += [flag for call, flag in _FLAGS_OF_CALLS.items() if call in advice and flag not in flags]
    return f"{message} [on the command line: {', '.join(flags)}]" if flags else message


def _names_option(advice: str, name: str) -> bool:
    """As in "Pass stable=True" or "Project without focal_age.", but not inside a call such as .sel(year=)."""
    return re.search(rf"(?<![\w.(-]){name}=|\b(without|with|See) {name}\.$", advice) is not None
