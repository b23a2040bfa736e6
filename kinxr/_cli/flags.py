"""Messages name Python's options. On the command line, say which flags those are."""

import re

_SAME_NAME = (
    *("kin", "focal_sex", "focal_age", "year", "cohort", "kin_age_groups", "deaths", "death_half_life"),
    *("stable", "step", "parity", "country", "variant", "variable", "sex", "units", "encoding", "decimal"),
    *("col", "hue", "layout"),
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME} | {"columns": "--column"}
_ADVICE = re.compile(r"\b(?:[Pp]ass|[Pp]roject|with|as in|See|Choose)\b.*")


def in_flags(message: str) -> str:
    advice = " ".join(_ADVICE.findall(message))
    flags = [flag for name, flag in _FLAGS.items() if re.search(rf"(?<![\w.(]){name}(=|\.$)", advice)]
    flags += ["--select"] * (".sel(" in advice)
    return f"{message} [on the command line: {', '.join(flags)}]" if flags else message
