"""The options that the calls on rates share: their documentation, and the decorator that adds some."""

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

FOCAL_PARAMETERS = """
focal_age : float, list or slice, optional
    The ages of Focal to keep, in years. The default is all of them. As in `Dataset.sel`, a slice includes
    both of its ends, and a single value leaves no dimension in the result.
focal_sex : str or list of str, optional
    The sex of Focal. The default is "female", unless the rates are for men alone. A list adds the
    dimension `focal_sex`.
focal_stage : label or list, optional
    The stage or place that Focal is in at each age. A list adds the dimension `focal_stage`, and
    `slice(None)` lists all stages. Results are missing where nobody of her age is in the stage. By default
    she is anyone of her age.
year : float, list or slice, optional
    The years to keep, chosen as `focal_age` is. The default is all years of the rates. Under changing
    rates, you may also name the year after the last, for the living and for past deaths.
cohort : float, list or slice, optional
    Years of birth of Focal, who is then followed through her life. It replaces `year`, and needs changing
    rates. Results are missing at the ages that she reaches after the last year.
"""

COUNTED_KIN_PARAMETERS = """
kin : str, Kin, list or dict, optional
    The kin to count, named as in `Dataset.kin.project`. The default is the 14 standard types. A dict
    gives each type its own ages, as in `{"child": slice(0, 14), "parent": slice(75, None)}`.
kin_age : float, list or slice, optional
    Count only kin of these ages, in years. The default is all ages. Each age stands for the class that
    starts there, and a slice includes both ends, so `slice(0, 17)` means under 18 at a step of one year.
kin_sex : str, optional
    Count only kin of this sex, "female" or "male". The default is every sex of the rates.
kin_stage : label or list, optional
    Count only kin who are in these stages or places. The default is all of them.
"""

# For `bereavement` and `left_behind`, in place of the entries of the same names above.
LOSS_PARAMETERS = """
kin : str, Kin, list or dict, optional
    The kin to count, named as in `Dataset.kin.project`. The default is the 14 standard types. A list is
    taken together. A dict of slices gives each type its own ages, as in `{"child": slice(0, 17)}`. A dict
    of groups, such as `{"close": ["parent", "child"], "cousins": "cousin"}`, adds the dimension `kin_type`.
cause : label or list, optional
    The causes of death to count, taken together. The default is all deaths. To take a cause out of total
    mortality, use `Dataset.kin.adjust_hazards` with `split`.
year : float, list or slice, optional
    The years of the deaths, chosen as `focal_age` is. The default is all years of the rates.
focal_sex : str or list of str, optional
    The sex of Focal. The default is every sex of the rates, along the dimension `focal_sex`.
"""


def on_rates(*names: str, **fixed: Any) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Turn a function of a `Source` into a public call that takes rates and the options of the model.

    The call gains the options in `names`, or else all of them, in its signature and its docstring. Those in
    `fixed` are set for every call, and the user cannot give them.
    """
    options = {name: OPTIONS[name] for name in names or OPTIONS}

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        @functools.wraps(function)
        def call(rates: xr.Dataset, *arguments: Any, **keywords: Any) -> Result:
            chosen = {name: keywords.pop(name) for name in options if name in keywords}
            return function(open_source(rates, **chosen, **fixed), *arguments, **keywords)

        signature = inspect.signature(function)
        source, *others = signature.parameters.values()
        for name, (kind, *_) in options.items():
            default = False if kind is bool else None
            others.append(inspect.Parameter(name, source.KEYWORD_ONLY, default=default, annotation=kind))
        rates = source.replace(name="rates", annotation=xr.Dataset)
        call.__signature__ = signature.replace(parameters=[rates, *others])  # type: ignore[attr-defined]
        return with_parameters(MODEL_PARAMETERS)(call)

    return decorate
