"""The error for bad rates, and the phrases that messages share."""

import difflib
import importlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakValueDictionary

_PACKAGE = str(Path(__file__).parents[1])

# Set while a job runs. It says whether to show a message here: not if it is a repeat, or has been sent on.
warning_gate: ContextVar[Callable[[str], bool]] = ContextVar("warning_gate", default=lambda message: True)


class RatesError(ValueError):
    """Rates that cannot be used. The message names the variable, the place and the likely cure."""

    __module__ = "kinxr"


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if not warning_gate.get()(message):
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


_warned: WeakValueDictionary[tuple[int, str], Any] = WeakValueDictionary()


def warn_once(call: Any, message: str) -> None:
    """Warn of each doubt once in the life of `call`, an object that all chunks of one call share.

    The first sentence of the message names the doubt. The rest may say where it was first seen.
    """
    doubt = (id(call), message.partition(". ")[0])
    if doubt in _warned:
        return
    _warned[doubt] = call
    try:
        warn(message)
    except Warning:  # the user has made warnings errors, so a second try must fail too
        _warned.pop(doubt, None)
        raise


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
