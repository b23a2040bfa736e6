"""The words of a heading or a label: where and when, who Focal is, and which kin are counted."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.kin_types import TYPE_COORDS
from kinxr._messages.errors import show
from kinxr._rates.standard import is_grid_mapping
from kinxr._words.kin_words import KinWords
from kinxr._words.phrases import ages_in_words, recorded_ages_in_words

_PATTERNS = {
    "year": "{}",
    "result_year": "{}",
    "cohort": "born {}",
    "focal_age": "Focal aged {}",
    "focal_sex": "{} Focal",
    "kin_age": "kin aged {}",
    "kin_sex": "{} kin",
}
_FIRST_IN_A_HEADING = ("country", "region", "year")
# Coordinates that describe another one, or that the phrases for Focal and her kin take care of.
_NOT_BY_THEMSELVES = (
    *TYPE_COORDS,
    *("name", "iso3", "iso2", "m49", "state", "kin_age_end", "kin_ages", "focal_ages"),
    *("focal_sex", "focal_stage", "focal_age", "cohort", "kin_type", "kin_sex", "kin_stage", "kin_age"),
)


class Words:
    """Plain words for the labels of a network or a result.

    Give it the data before any dimension is summed away, since the labels tell who is counted.
    """

    def __init__(self, source: xr.Dataset | xr.DataArray) -> None:
        self._source = source
        self.kin = KinWords(source)
        has_one_sex = "focal_sex" in source.coords and source.focal_sex.size == 1
        self.focal_age_axis = f"Age of {source.focal_sex.item()} Focal" if has_one_sex else "Age of Focal"

    def label(self, dim: Hashable, value: Any) -> str:
        """One label of a dimension in words, such as "Japan", "born 1960" or "kin aged 0–4"."""
        value = np.asarray(value).item()
        if dim == "kin_type":
            return self.kin.label(value)
        if dim == "kin_stage":
            return self.kin.stage(value)
        if dim == "focal_stage":
            return f"Focal in {self.kin.stage(value)}"
        if dim == "country":
            return str(self._coordinate_at("name", dim, value) or value)
        if dim == "kin_age" and (end := self._coordinate_at("kin_age_end", dim, value)):
            value = ages_in_words(value, end)
        pattern = _PATTERNS.get(str(dim), "{}" if isinstance(value, str) else f"{dim} {{}}")
        return pattern.format(show(value) if isinstance(value, float) else value)

    def context(self, shown: xr.Dataset | xr.DataArray, sex_is_on_axis: bool = False) -> str:
        """All that was chosen and that no axis shows, such as "Japan, 2020, male Focal aged 65, sisters"."""
        chosen = {
            dim: coord.item()
            for dim, coord in shown.coords.items()
            if coord.ndim == 0 and not is_grid_mapping(coord)
        }
        points = ("lat", "lon") if "country" in shown.coords else ()
        others = [dim for dim in chosen if dim not in (*_FIRST_IN_A_HEADING, *_NOT_BY_THEMSELVES, *points)]
        setting = [self.label(dim, chosen[dim]) for dim in (*_FIRST_IN_A_HEADING, *others) if dim in chosen]
        # A total over Focal's ages stays one, even if an age was selected from its Dataset afterwards.
        if ages := self._source.attrs.get("summed_focal_ages"):
            chosen["focal_age"] = "of all ages" if ages == "0+" else f"aged {recorded_ages_in_words(ages)}"
        elif "focal_age" in chosen:
            chosen["focal_age"] = f"aged {show(chosen['focal_age'])}"
        if ages := self._source.attrs.get("averaged_focal_ages"):
            chosen.setdefault("focal_ages", recorded_ages_in_words(ages))
        if "focal_stage" in chosen:
            chosen["focal_stage"] = self.kin.stage(chosen["focal_stage"])
        return ", ".join(filter(None, [*setting, _focal(chosen, sex_is_on_axis), self.kin.phrase(shown)]))

    def note_on_men(self, shown: xr.Dataset | xr.DataArray) -> str:
        has_men = "focal_sex" in shown.coords and (shown.focal_sex == "male").any()
        if has_men and self._source.attrs.get("male_fertility") == "women's":
            return (
                "Men have the women's fertility here, so a male Focal has his children as early as a woman."
            )
        return ""

    def _coordinate_at(self, coordinate: str, dim: Hashable, label: Any) -> Any:
        """The value of `coordinate` at this label of `dim`, or None if it does not run along `dim`."""
        coords = self._source.coords
        if coordinate not in coords or dim not in coords or coords[coordinate].dims != coords[dim].dims:
            return None
        return dict(zip(coords[dim].values.flat, coords[coordinate].values.flat, strict=True)).get(label)


def _focal(chosen: dict[Hashable, Any], sex_is_on_axis: bool) -> str:
    """Such as "male Focal aged 65 and born 1960"."""
    sex = chosen.get("focal_sex")
    if sex == "female" and sex_is_on_axis:
        sex = None
    facts = []
    if "focal_age" in chosen:
        facts.append(chosen["focal_age"])
    if "focal_ages" in chosen:
        facts.append(f"averaged over ages {chosen['focal_ages']}")
    if "cohort" in chosen:
        facts.append(f"born {show(chosen['cohort'])}")
    if "focal_stage" in chosen:
        facts.append(f"in {chosen['focal_stage']}")
    if not sex and not facts:
        return ""
    return " ".join(filter(None, [sex, "Focal", " and ".join(facts)]))
