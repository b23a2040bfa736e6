"""The labels and attributes that tell what a result is."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from kinxr._facts.kin_types import KinType
from kinxr._facts.version import __version__
from kinxr._rates.source import Source

_KIN_TYPE_NAMES = {
    "kind": "kin type with older and younger merged",
    "degree": "generations up plus generations down",
    "generation": "generations below Focal",
    "relatedness": "coefficient of relatedness",
    "demokin_code": "code of the kin type in DemoKin",
}


def kin_type_coords(types: Sequence[KinType]) -> dict[str, Any]:
    """The labels along `kin_type`, with the coordinates that describe each type."""
    facts = [kin.facts._asdict() | {"demokin_code": kin.demokin_code} for kin in types]
    return {
        "kin_type": ("kin_type", [kin_type.name for kin_type in types], {"long_name": "type of kin"}),
        **{
            name: ("kin_type", [fact[name] for fact in facts], {"long_name": long_name})
            for name, long_name in _KIN_TYPE_NAMES.items()
        },
    }


def result_dataset(
    variables: dict[str, xr.Variable], source: Source, coords: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """A result: these variables, with the labels of the populations and the attributes of the model."""
    credit = {"source": str(source.rates.attrs["source"])} if "source" in source.rates.attrs else {}
    attrs = {"kinxr_version": __version__, **source.model.attrs, **credit, **attrs}
    inherited = source.coords
    if not inherited:  # each further step would copy every index
        return xr.Dataset(variables, coords, attrs).drop_encoding()
    return xr.Dataset(variables, inherited, attrs).assign_coords(coords).drop_encoding()
