"""The labels and attributes that tell what a result is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.kin_types import KinType
from kinxr._facts.version import __version__
from kinxr._model.seal import seals
from kinxr._rates.source import Source

_KIN_TYPE_NAMES = {
    "kind": "kin type with older and younger merged",
    "degree": "generations up plus generations down",
    "generation": "generations below Focal",
    "relatedness": "coefficient of relatedness",
    "demokin_code": "code of the kin type in DemoKin",
}


def kin_type_coords(types: Sequence[KinType]) -> dict[str, Any]:
    facts = [kin_type.facts for kin_type in types]
    return {
        "kin_type": ("kin_type", [kin_type.name for kin_type in types], {"long_name": "type of kin"}),
        **{
            name: ("kin_type", [fact[name] for fact in facts], {"long_name": long_name})
            for name, long_name in _KIN_TYPE_NAMES.items()
        },
    }


def assumptions(source: Source) -> dict[str, Any]:
    grid, rates = source.grid, source.rates
    changing = grid.years is not None
    parents = "population" if changing and "population" in rates else "model"
    attrs = {
        "kinxr_version": __version__,
        "rates": "changing" if changing else "stable",
        "step": grid.step,
        "scheme": grid.scheme,
        "last_age": float(grid.ages[-1]),
        "sexes": " ".join(grid.sexes),
        "parent_age_from": "parent_age" if "parent_age" in rates else parents,
    }
    if grid.years is not None:
        attrs |= {"first_year": float(grid.years[0]), "last_year": float(grid.years[-1])}
    if "source" in rates.attrs:
        attrs["source"] = str(rates.attrs["source"])
    return attrs


def model_attrs(source: Source) -> dict[str, Any]:
    """What a result says of the births behind it."""
    grid, attrs = source.grid, {}
    if len(grid.sexes) == 2:
        attrs["male_fertility"] = male_fertility(source.rates)
    if grid.n_parities:
        attrs["family_sizes"] = "by parity"
    return attrs


def male_fertility(rates: xr.Dataset) -> str:
    """ "given", "made" by `add_fathers`, or the "women's". Lazy values are taken at their word."""
    fertility = rates.variables["fertility" if "fertility" in rates else "parity_fertility"]
    if "sex" not in fertility.dims:
        return "women's"
    if fertility.chunks is None:
        women, men = np.moveaxis(fertility.values, fertility.dims.index("sex"), 0)
        if (np.isnan(men) | (men == women)).all():
            return "women's"
    return fertility.attrs.get("male_fertility", "given")


def labelled(
    variables: dict[str, xr.Variable], source: Source, coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    attrs = assumptions(source) | attrs
    if "focal_survival" in variables:
        if source.grid.years is not None:  # the label can be selected away, but a cohort stays a cohort
            attrs["time_axis"] = "cohort" if "cohort" in coords else "year"
        variables = variables | seals(variables, attrs)
    inherited = source.coords
    if not inherited:  # each further step would copy every index
        return xr.Dataset(variables, coords, attrs).drop_encoding()
    return xr.Dataset(variables, inherited, attrs).assign_coords(coords).drop_encoding()
