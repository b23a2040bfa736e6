"""Turn the text of a flag into its value."""

import argparse
import re
from typing import Any

from kinxr._cli.flag_names import flag
from kinxr._facts.kin_types import Kin

REPEATED: dict[str, Any] = {"action": "append", "default": []}
LABELS_HELP = (
    "Ages and years are a list such as 0,65, or a range such as 2020:2050, which includes both ends. "
    "The range 65: has no upper end, and 0:80:10 takes every tenth label."
)


def number(text: str) -> float:
    """A number or a fraction, such as 1/4. A whole one becomes an int."""
    try:
        top, _, bottom = text.partition("/")
        value = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None
    return int(value) if value.is_integer() else value


def labels(text: str) -> list[float] | slice:
    """0,65 is a list. 2020:2050 is a range with both ends, and 2020:2050:10 every tenth of it."""
    if re.fullmatch(r"\d+(\+|-\d+)", text):
        as_range = text.replace("+", ":").replace("-", ":")
        raise argparse.ArgumentTypeError(f"write the range {text!r} as {as_range}")
    if ":" not in text:
        return [number(part) for part in text.split(",")]
    parts = [number(part) if part else None for part in text.split(":")]
    if len(parts) > 3 or (len(parts) == 3 and not (isinstance(parts[2], int) and parts[2] > 0)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 2020:2050 or 2020:2050:10")
    return slice(*parts)


def words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def kin(text: str) -> list[str | Kin]:
    """A list of kin. Both 3:3 and Kin(3,3) give the generations up and down."""
    named = words(re.sub(r"(?i)kin\((\d+), ?(\d+)\)", r"\1:\2", text))
    try:
        return [Kin(*map(int, word.split(":"))) if re.fullmatch(r"\d+:\d+", word) else word for word in named]
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def one_or_more(text: str) -> str | list[str]:
    return words(text) if "," in text else text


def pair(text: str) -> tuple[str, str]:
    if "=" not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    name, _, value = text.rpartition("=")
    return name, value


def optional_pair(text: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    return name, value


def named_number(text: str) -> tuple[str, float]:
    name, value = optional_pair(text)
    return name, number(value)


def count(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def by_name(option: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The values of a repeated NAME=VALUE flag. A name that comes twice would lose its first value."""
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise ValueError(
                f"{flag(option)} is given twice{f' for {name!r}' if name else ''}. Give it once."
            )
        values[name] = value
    return values


def one_or_named(option: str, pairs: list[tuple[str, Any]]) -> Any:
    """The values of a repeated [NAME=]VALUE flag: one for everything, a dict by name, or None."""
    given = by_name(option, pairs)
    if "" in given and len(given) > 1:
        raise ValueError(f"Give {flag(option)} either once for everything, or each time as NAME=VALUE.")
    return given.get("", given or None)
