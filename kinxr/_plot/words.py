"""What a figure says of itself: who Focal is, where and when, and which kin are counted."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import show
from kinxr._facts.kin_types import KIN_TYPES, TYPE_COORDS, KinType
from kinxr._plot.kin_words import STANDARD_KINDS, as_kinds, in_a_list, kin_words

_PATTERNS = {
    "year": "{}",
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
    *("name", "iso3", "iso2", "m49", "state", "kin_age_end"),
    *("focal_sex", "focal_age", "cohort", "kin_type", "kin_sex", "kin_stage", "kin_age"),
)
_MOST_KINDS_IN_A_HEADING = 4


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def as_text(words: str) -> str:
    """Matplotlib reads what lies between dollar signs as a formula, and leaves _this out of a legend."""
    return words.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", words.startswith("_"))


def age_spans(starts: np.ndarray, ends: np.ndarray) -> str:
    """Such as "0–17, 65+", for the classes from each start up to its end."""
    spans: list[list[float]] = []
    for start, end in sorted(zip(np.atleast_1d(starts), np.atleast_1d(ends), strict=True)):
        if spans and np.isclose(spans[-1][1], start):
            spans[-1][1] = end
        else:
            spans.append([start, end])
    return ", ".join(_span(start, end) for start, end in spans)


def _span(start: float, end: float) -> str:
    if np.isinf(end):
        return f"{start:g}+"
    last = end - 1 if start % 1 == end % 1 == 0 else end
    return f"{start:g}" if last == start else f"{start:g}–{last:g}"


class Words:
    """For the labels of a network or a result. It is given before any of its dimensions is summed away."""

    def __init__(self, source: xr.Dataset | xr.DataArray) -> None:
        self._source = source
        sexes = source.attrs.get("sexes")
        self.one_line = sexes in ("female", "male")
        self.kin_sex = sexes if self.one_line else self._single("kin_sex") or source.attrs.get("counted_sex")
        self.focal_age_axis = " ".join(filter(None, ["Age of", self._single("focal_sex"), "Focal"]))

    def label(self, dim: Hashable, value: Any) -> str:
        value = np.asarray(value).item()
        if dim == "kin_type":
            return self._kin_type(value)
        if dim == "country":
            return as_text(str(self._country_names().get(value, value)))
        if dim == "kin_age" and "kin_age_end" in self._source.coords:
            ends = np.atleast_1d(self._source.kin_age_end)
            value = age_spans(value, ends[np.atleast_1d(self._source.kin_age) == value])
        if dim == "kin_stage":
            return as_text(f"{self._stage_word} {value}")
        if isinstance(value, str):
            return as_text(_PATTERNS.get(str(dim), "{}").format(value))
        number = show(value) if isinstance(value, float) else value
        return _PATTERNS[str(dim)].format(number) if dim in _PATTERNS else as_text(f"{dim} {number}")

    def context(self, data: xr.Dataset | xr.DataArray, sex_is_on_axis: bool = False) -> str:
        """All that was chosen and that no axis shows, such as "Japan, 2020, male Focal aged 65, sisters"."""
        chosen = {dim: coord.item() for dim, coord in data.coords.items() if coord.ndim == 0}
        points = ("lat", "lon") if "country" in data.coords else ()
        others = [
            dim
            for dim in chosen
            if dim not in (*_FIRST_IN_A_HEADING, *_NOT_BY_THEMSELVES, *points)
            and not {"grid_mapping_name", "crs_wkt"} & set(data[dim].attrs)
        ]
        setting = [self.label(dim, chosen[dim]) for dim in (*_FIRST_IN_A_HEADING, *others) if dim in chosen]
        return ", ".join(filter(None, [*setting, self._focal(chosen, sex_is_on_axis), self._kin(data)]))

    def notes(self, data: xr.Dataset | xr.DataArray) -> list[str]:
        """What is too long for the heading."""
        kinds = self._summed_kinds()
        if len(kinds) > _MOST_KINDS_IN_A_HEADING and not self._is_everyone(kinds):
            return [f"Kin counted: {self._listed(kinds)}."]
        return []

    def _single(self, dim: str) -> Any:
        coord = self._source.coords.get(dim)
        return None if coord is None or coord.size != 1 else coord.item()

    def _country_names(self) -> dict[Any, Any]:
        coords = self._source.coords
        if "name" not in coords or "country" not in coords or coords["name"].dims != coords["country"].dims:
            return {}
        return dict(zip(coords["country"].values.flat, coords["name"].values.flat, strict=True))

    @property
    def _stage_word(self) -> str:
        return "parity" if self._source.attrs.get("parity") else "stage"

    def _focal(self, chosen: dict[Hashable, Any], sex_is_on_axis: bool) -> str:
        sex = chosen.get("focal_sex")
        if sex == "female" and sex_is_on_axis:
            sex = None
        facts = []
        if "focal_age" in chosen:
            facts.append(f"aged {show(chosen['focal_age'])}")
        if "cohort" in chosen:
            facts.append(f"born {show(chosen['cohort'])}")
        if averaged := self._source.attrs.get("averaged_ages"):
            facts.append(f"averaged over ages {averaged}")
        return " ".join(filter(None, [sex, "Focal", " and ".join(facts)])) if sex or facts else ""

    def _kin(self, data: xr.Dataset | xr.DataArray) -> str:
        """Such as "sisters aged 0–17". Where the figure shows several types, only what holds for all."""
        labels = np.atleast_1d(data.kin_type.values).tolist() if "kin_type" in data.coords else []
        named = ""
        if "kin_type" in data.coords and data.kin_type.ndim == 0:
            named = self._kin_type(labels[0])
        elif not labels and self._summed_kinds():
            named = self._sum_of_types()

        limits = self._age_and_stage(data)
        if not self._names_tell_sex(labels):
            if self.one_line:
                limits.append(f"in the {self.kin_sex} line")
            elif self.kin_sex and "kin_sex" not in data.dims:
                limits.append(f"({self.kin_sex} only)")
        return " ".join([named or "kin", *limits]) if limits else named

    def _names_tell_sex(self, labels: Sequence[Any]) -> bool:
        if labels and all(label in KIN_TYPES for label in labels):
            return True
        return 0 < len(self._summed_kinds()) <= _MOST_KINDS_IN_A_HEADING

    def _age_and_stage(self, data: xr.Dataset | xr.DataArray) -> list[str]:
        source = self._source
        ages, stages = source.attrs.get("counted_ages"), source.attrs.get("counted_stages")
        if "kin_age_end" in source.coords and "kin_age" in source.coords and "kin_age" not in data.dims:
            ages = age_spans(source.kin_age.values, source.kin_age_end.values)
        if "kin_stage" in source.coords and "kin_stage" not in data.dims:
            is_whole = source.kin_stage.size == source.attrs.get("stages")
            stages = None if is_whole else ", ".join(map(str, np.atleast_1d(source.kin_stage.values)))
        limits = []
        if ages and ages != "0+":
            limits.append(f"aged {ages.replace('-', '–')}")
        if stages:
            limits.append(as_text(f"in {self._stage_word} {stages}"))
        return limits

    def _kin_type(self, label: Any) -> str:
        if label in KIN_TYPES:
            return kin_words(KIN_TYPES[label]._replace(sex=self.kin_sex), self.one_line)
        if label == "all":
            return self._sum_of_types()
        if label == "relatedness":
            return f"{self._sum_of_types()}, weighted by relatedness"
        for grouping in ("degree", "generation"):
            groups = self._source.coords.get(grouping)
            if groups is not None and np.array_equal(groups.values, self._source.kin_type.values):
                return f"{grouping} {show(label)}".replace("-", "−")
        return as_text(str(label))

    def _summed_kinds(self) -> list[KinType | str]:
        """The types that were added up, by a group of all or by a call such as `kinless`."""
        source = self._source
        if "kin_type" in source.coords:
            is_a_sum = self._single("kin_type") in ("all", "relatedness")
            names = source.kin_type.attrs.get("summed", "") if is_a_sum else ""
        else:
            names = source.attrs.get("kin_types", "")
        sexes_and_names = [word.rpartition(":")[::2] for word in names.split()]
        if not all(name in KIN_TYPES for _, name in sexes_and_names):  # groups of the user's own
            return [names]
        return [
            *as_kinds([KIN_TYPES[name]._replace(sex=sex or self.kin_sex) for sex, name in sexes_and_names])
        ]

    def _is_everyone(self, kinds: Sequence[KinType | str]) -> bool:
        return set(kinds) == {KIN_TYPES[name]._replace(sex=self.kin_sex) for name in STANDARD_KINDS}

    def _listed(self, kinds: Sequence[KinType | str]) -> str:
        return in_a_list([as_text(k) if isinstance(k, str) else kin_words(k, self.one_line) for k in kinds])

    def _sum_of_types(self) -> str:
        kinds = self._summed_kinds()
        if not kinds:
            return "kin types summed"
        if self._is_everyone(kinds):
            return "all kin"
        return self._listed(kinds) if len(kinds) <= _MOST_KINDS_IN_A_HEADING else f"{len(kinds)} kinds of kin"
