"""Suggest the call that would read some files, by trying the options that their errors advise."""

import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from kinxr._cli.flag_names import flag
from kinxr._messages.errors import RatesError
from kinxr._readers.options import Options
from kinxr._readers.read import read

_OPTIONS = (
    *("country", "year", "variant", "variable", "sex", "sheet", "header"),
    *("columns", "labels", "units", "encoding", "decimal"),
)
_MOST_TRIES = 6


def given_options(options: Options) -> dict[str, Any]:
    return {name: value for name in _OPTIONS if (value := getattr(options, name))}


def suggested_call(
    names: Sequence[str], sources: Sequence[Any], given: Mapping[str, Any], advice: Mapping[str, Any]
) -> str:
    """The text of a call that adds the `advice` to the `given` options, or "" if none is known to help.

    What only the user can know is left as `...`.
    """
    for _ in range(_MOST_TRIES):
        tried, given = given, _merged(given, advice)
        if given == tried:
            break
        if _has_blanks(given):
            return reading_call("Put what they mean in place of the dots, and try this call:", names, given)
        options = Options(**given)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                read(sources, options, accounts=[], check_plausibility=False)
        except RatesError:
            advice = options.fix
        else:
            return reading_call(
                "This call reads them. Check that its options are true of your files:", names, given
            )
    return ""


def _merged(given: Any, advice: Any) -> Any:
    if not isinstance(given, Mapping) or not isinstance(advice, Mapping):
        return advice
    return {**given, **{name: _merged(given.get(name), value) for name, value in advice.items()}}


def _has_blanks(value: Any) -> bool:
    return any(map(_has_blanks, value.values())) if isinstance(value, Mapping) else value is ...


def reading_call(heading: str, names: Sequence[str], given: Mapping[str, Any]) -> str:
    """The call in Python and in the shell. Samples have no path, so they get only the latter."""
    arguments = [*map(repr, names), *(f"{name}={_in_python(value)}" for name, value in given.items())]
    words = [word for name, value in given.items() for word in _flags(name, value)]
    python = f"  kinxr.read_rates({', '.join(arguments)})\n"
    has_samples = any(name.startswith(("sample:", "wpp:")) for name in names)
    return f"{heading}\n{'' if has_samples else python}  kinxr inspect {shlex.join([*names, *words])}\n"


def _in_python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{name!r}: {_in_python(item)}" for name, item in value.items()) + "}"
    return "..." if value is ... else repr(value)


def _flags(option: str, value: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flags(option, item, f"{prefix}{name}{':' if isinstance(item, Mapping) else '='}")
    elif option == "sheet" and isinstance(value, list):
        for name in value:
            yield from _flags(option, name, prefix)
    else:
        yield "--read-years" if option == "year" else flag(option)
        yield prefix + _in_shell(value)


def _in_shell(value: Any) -> str:
    if isinstance(value, slice):
        return ":".join(map(_in_shell, (value.start, value.stop, value.step))).removesuffix(":")
    if isinstance(value, list):
        return ",".join(map(str, value))
    return "" if value is None else "..." if value is ... else str(value)
