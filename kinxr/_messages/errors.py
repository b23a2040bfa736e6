"""The errors, and the phrases that messages share."""

import difflib
import importlib
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any


class Advice(Exception):
    """A message, and the `options` that would put its cause right, which the command line gives as flags."""

    def __init__(self, message: str = "", *options: str) -> None:
        super().__init__(message)
        self.options = options


class OptionError(Advice, ValueError):
    """A call that needs other options."""


class RatesError(Advice, ValueError):
    """Rates that cannot be used.

    The message names the variable, the place and what to do about it. This is a kind of `ValueError`.

    Parameters
    ----------
    message : str
        What is wrong.
    *options : str
        The names of the options that would put it right.

    See Also
    --------
    kinxr.KinxrWarning : For input that can be used, but is in doubt.

    Examples
    --------
    >>> rates = kinxr.datasets.canada().sel(year=1981)
    >>> try:
    ...     rates.assign(fertility=-rates.fertility).kin.project()
    ... except kinxr.RatesError as error:
    ...     print(str(error).split()[0])
    fertility
    """

    __module__ = "kinxr"


def show(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def place(labels: Mapping[Any, Any]) -> str:
    """' at country='JPN', age=3', or nothing where there are no labels."""
    return " at " + ", ".join(f"{dim}={show(label)}" for dim, label in labels.items()) if labels else ""


def listing(values: Iterable[Any], most: int = 8) -> str:
    shown = [show(value) for value in values]
    if len(shown) <= most:
        return ", ".join(shown)
    return f"{', '.join(shown[: most - 2])} … {shown[-1]} ({len(shown)} in all)"


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_choice(option: str, value: Any, choices: Iterable[Any]) -> None:
    choices = list(choices)
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{option}={value!r} is not one of {listing(choices, most=20)}.")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'This needs {package}, from the extra kinxr[{extra}]. Run pip install ".[{extra}]" '
            f"in kinxr's folder, or pip install {package}."
        ) from error
