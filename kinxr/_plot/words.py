"""Plain words for labels: "older sisters", not older_sibling."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import show
from kinxr._facts.kin_types import KIN_TYPES, SEXED_WORDS

_NEUTRAL_PLURALS = {
    "child": "children",
    "niece_nephew": "nieces and nephews",
    "aunt_uncle": "aunts and uncles",
}
_CONTEXT = ("country", "region", "year", "cohort", "scenario", "focal_age", "kin_type")
_PATTERNS = {
    "focal_age": "Focal aged {}",
    "cohort": "born {}",
    "kin_stage": "stage {}",
    "focal_sex": "{} Focal",
}


def kin_words(label: Any, sex: str | None, one_line: bool = False) -> str:
    """The plural of a kin type. In a one-sex model, a lone parent is "mother"."""
    kin_type = KIN_TYPES.get(label)
    if kin_type is None:
        return {"all": "all kin", "relatedness": "kin weighted by relatedness"}.get(
            label, show(label).strip("'")
        )
    if label == "focal":
        return "Focal"
    words = kin_type.kind
    for neutral, sexed in SEXED_WORDS.items():
        if words.endswith(neutral):
            plural = (
                _NEUTRAL_PLURALS.get(neutral, neutral + "s") if sex is None else sexed[sex == "male"] + "s"
            )
            lone = kin_type.down == 0 and sex is not None and (one_line or kin_type.up == 1)
            words = words.removesuffix(neutral) + (plural[:-1] if lone else plural)
            break
    else:
        words = f"{sex or ''} {words.replace('cousin', 'cousins')}".strip()
    words = words.replace("great_", "great-").replace("_", " ")
    if not kin_type.side:
        return words
    return f"{kin_type.side} {words}" if kin_type.down == 1 else f"{words} via {kin_type.side}"


class Words:
    def __init__(self, source: xr.Dataset | xr.DataArray) -> None:
        self.one_line = source.attrs.get("sexes") in ("female", "male")
        self.sex = source.attrs["sexes"] if self.one_line else None
        if "kin_sex" in source.coords and source.kin_sex.size == 1:
            self.sex = str(source.kin_sex.values.flat[0])
        self.names: dict[Any, Any] = {}
        if (
            "name" in source.coords
            and "country" in source.coords
            and source.coords["name"].dims == source.country.dims
        ):
            self.names = dict(zip(source.country.values.flat, source.coords["name"].values.flat, strict=True))

    def label(self, dim: Hashable, value: Any) -> str:
        value = np.asarray(value).item()
        if dim == "kin_type":
            return kin_words(value, self.sex, self.one_line)
        if dim == "country":
            return str(self.names.get(value, value))
        text = value if isinstance(value, str) else show(value)
        return _PATTERNS.get(
            str(dim), "{}" if isinstance(value, str) or dim == "year" else f"{dim} {{}}"
        ).format(text)

    def context(self, data: xr.Dataset | xr.DataArray) -> str:
        """What was chosen by a single value, such as "Japan, 2020"."""
        return ", ".join(
            self.label(dim, data[dim].values)
            for dim in _CONTEXT
            if dim in data.coords and data[dim].ndim == 0
        )
