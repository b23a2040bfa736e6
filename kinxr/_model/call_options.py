"""Give a call on rates the options of the model."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

import xarray as xr

from kinxr._messages.docstrings import with_parameters
from kinxr._rates.model import OPTIONS, Option
from kinxr._rates.source import open_source

Result = TypeVar("Result")


def _entry(name: str, option: Option) -> str:
    kind = "bool, default False" if option.kind is bool else "float, optional"
    if option.choices:
        kind = "{" + ", ".join(f'"{choice}"' for choice in option.choices) + "}, optional"
    sentence = f"{option.meaning[0].upper()}{option.meaning[1:]}."
    return f"{name} : {kind}\n{textwrap.indent(textwrap.fill(sentence, 100), '    ')}"


MODEL_PARAMETERS = "\n".join(_entry(name, option) for name, option in OPTIONS.items())


def on_rates(*names: str, **fixed: Any) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """The function takes a `Source`. The call takes rates and these options, or all, and documents them."""
    options = {name: OPTIONS[name] for name in names or OPTIONS}

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        @functools.wraps(function)
        def call(rates: xr.Dataset, *arguments: Any, **keywords: Any) -> Result:
            chosen = {name: keywords.pop(name) for name in options if name in keywords}
            return function(open_source(rates, **chosen, **fixed), *arguments, **keywords)

        signature = inspect.signature(function)
        source, *own = signature.parameters.values()
        for name, (kind, *_) in options.items():
            default = False if kind is bool else None
            own.append(inspect.Parameter(name, source.KEYWORD_ONLY, default=default, annotation=kind))
        rates = source.replace(name="rates", annotation=xr.Dataset)
        call.__signature__ = signature.replace(parameters=[rates, *own])  # type: ignore[attr-defined]
        return with_parameters(MODEL_PARAMETERS)(call)

    return decorate
