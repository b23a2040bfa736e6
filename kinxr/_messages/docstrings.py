"""Explain an option once, and insert that into the docstring of each call that takes it."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Call = TypeVar("Call", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"
_NEXT_HEADING = re.compile(r"(?m)^\w[\w ]*\n-{3,}$|\Z")
_ENTRY = re.compile(r"(?m)^(\w+) : .*(?:\n+    .*)*")


def with_parameters(*shared: str) -> Callable[[Call], Call]:
    """Complete a numpydoc Parameters section from these texts, each of which is written as such a section is.

    The docstring's own entries take precedence, and the order is that of the signature.
    """

    def decorate(call: Call) -> Call:
        before, own, after = _around_parameters(inspect.getdoc(call) or "")
        entries = {entry[1]: entry[0] for text in (*shared, own) for entry in _ENTRY.finditer(text)}
        listed = [entries[name] for name in inspect.signature(call).parameters if name in entries]
        call.__doc__ = before + _HEADING + "\n".join(listed) + "\n\n" + after
        return call

    return decorate


def _around_parameters(docstring: str) -> list[str]:
    """The text before the section, its entries, and the text after it."""
    before, heading, rest = docstring.partition(_HEADING)
    text = rest if heading else docstring
    end = next(_NEXT_HEADING.finditer(text)).start()
    return [before, text[:end], text[end:]] if heading else [text[:end], "", text[end:]]
