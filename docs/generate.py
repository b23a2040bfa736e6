"""Write interface.md from the docstrings, and draw diagram.png and map.png: python docs/generate.py"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path

import xarray as xr

import kinxr

INTRODUCTION = """# Interface

Everything on this page is public, and keeps working in later releases. Modules whose names start with an
underscore are not. The examples assume `import kinxr`, `import pandas as pd` and `import xarray as xr`.
`docs/generate.py` writes this page from the docstrings.
"""
_OF_RATES = ("project", "indicators", "prepare", "adjust_hazards")
_OF_RATES += ("real_families", "add_fathers", "add_family_sizes", "add_half_siblings", "add_partners")
_OF_RATES += ("add_migration", "kinless", "distribution", "simulate", "bereavement", "left_behind")
_OF_RATES += ("sandwiched",)


def _methods(accessor: object) -> dict[str, Callable[..., object]]:
    members = vars(type(accessor)).items()
    return {name: getattr(accessor, name) for name, member in members if inspect.isfunction(member)}


def public_calls() -> Iterator[tuple[str, str, Callable[..., object]]]:
    """The section, the name and the object of each."""
    for name in kinxr.__all__:
        if callable(member := getattr(kinxr, name)):
            yield "Functions and classes", f"kinxr.{name}", member
    for name in kinxr.datasets.__all__:
        yield "Functions and classes", f"kinxr.datasets.{name}", getattr(kinxr.datasets, name)
    for name, method in _methods(xr.Dataset().kin).items():
        owner = (
            "rates" if name in _OF_RATES else "result" if name in _methods(xr.DataArray().kin) else "network"
        )
        yield (
            {"rates": "Rates", "network": "Networks", "result": "Any result"}[owner],
            f"{owner}.kin.{name}",
            method,
        )
    for name, method in (_methods(xr.Dataset().kin.plot) | _methods(xr.DataArray().kin.plot)).items():
        owner = "result" if name in _methods(xr.DataArray().kin.plot) else "network"
        yield "Figures", f"{owner}.kin.plot.{name}", method


def bare_signature(call: Callable[..., object]) -> str:
    if call in (kinxr.RatesError, kinxr.KinxrWarning):
        return "(message)"
    parameters = inspect.signature(call).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def interface_page() -> str:
    parts, sections = [INTRODUCTION], set()
    for section, name, call in public_calls():
        if section not in sections:
            sections.add(section)
            parts.append(f"## {section}\n")
        signature = textwrap.fill(name + bare_signature(call), 100, subsequent_indent="    ")
        text = re.sub(r"(?ms)^>>>.*", lambda example: f"```pycon\n{example[0]}\n```", inspect.getdoc(call))
        text = re.sub(r"(?m)^(\w.*)\n-{3,}$", r"**\1**\n", text)  # numpydoc's headings, and then its entries
        text = re.sub(r"(?m)^(\w+)( : .*)?\n    (?=\S)", r"- `\1`\2.\n    ", text)
        parts.append(f"### `{name}`\n\n```python\n{signature}\n```\n\n{text}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    folder = Path(__file__).parent
    (folder / "interface.md").write_text(interface_page(), encoding="utf-8")
    rates = kinxr.datasets.world().kin.real_families()
    japan = rates.sel(country="JPN").kin.project(year=2025, focal_age=65)
    world = rates.kin.project(year=2050, focal_age=65)
    for name, axes in (("diagram", japan.kin.plot.diagram()), ("map", world.kin.plot.map())):
        axes.figure.savefig(folder / f"{name}.png", dpi=80, metadata={"Software": None})
