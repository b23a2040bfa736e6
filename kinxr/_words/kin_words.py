"""Plain words for the kin that a network or a result counts: "older sisters aged 0–17"."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.members import named_sexes
from kinxr._facts.kin_types import KIN_TYPES, ORDERS, SEXED_WORDS, STANDARD_TYPES, KinType
from kinxr._messages.errors import show
from kinxr._words.phrases import ages_in_words, in_a_list, recorded_ages_in_words

_NEUTRAL_PLURALS = {
    "child": "children",
    "niece_nephew": "nieces and nephews",
    "aunt_uncle": "aunts and uncles",
    "partner": "partner",
}
_TYPE_NAME = re.compile(r"((?P<sex>female|male):)?(?P<type>\w+)(\((?P<ages>.+)\))?")
_LISTED_NAME = re.compile(r"\S+\([^)]*\)|\S+")  # spaces part the names, except within "child(0-4, 20-24)"
_SUMS = ("all", "relatedness")
_MOST_KINDS_IN_A_HEADING = 4


def kin_words(kin: KinType, one_line: bool = False) -> str:
    """A kin type in words, such as "older sisters".

    It is singular where there is only one: "mother", or any ancestor if descent follows `one_line`.
    """
    if kin.name == "focal":
        return "Focal"
    words = _plural(kin, one_line).replace("great_", "great-").replace("_", " ") + "-in-law" * _is_in_law(kin)
    words = f"half-{words}" if kin.tie == "half" else f"{kin.tie} {words}".strip()
    if kin.order:
        words = f"{kin.order} {words}" if kin.down == 1 else f"{words} via {kin.order}"
    sex = kin.sex if "cousin" in kin.kind else None
    return " ".join(filter(None, [sex, kin.side, words]))


def _is_in_law(kin: KinType) -> bool:
    return kin.kind.endswith("_in_law")


def _plural(kin: KinType, one_line: bool) -> str:
    kind = kin.whole.kind.removesuffix("_in_law")
    neutral = next((word for word in SEXED_WORDS if kind.endswith(word)), None)
    if neutral is None:
        return kind.replace("cousin", "cousins")
    stem = kind.removesuffix(neutral)
    if kin.sex is None:
        return stem + _NEUTRAL_PLURALS.get(neutral, neutral + "s")
    singular = stem + SEXED_WORDS[neutral][kin.sex == "male"]
    is_alone = kin.down == 0 and (one_line or kin.facts.most <= 2)
    return singular if is_alone else singular + "s"


def _as_kinds(types: Sequence[KinType]) -> list[KinType]:
    """Merge each older type with its younger one, where both are there."""

    def has_both(kin: KinType) -> bool:
        return all(kin._replace(order=order) in types for order in ORDERS)

    return list(dict.fromkeys(kin._replace(order="") if has_both(kin) else kin for kin in types))


def _aged(ages: str) -> str:
    return f"aged {recorded_ages_in_words(ages)}"


def _counted(source: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """Who is counted, by a result's attributes, or by the labels of kin where those are still there."""
    names = ("sexes", "counted_sex", "counted_ages", "counted_stages", "relative_stage")
    facts = {name: source.attrs[name] for name in names if name in source.attrs}
    if "kin_sex" in source.coords and source.kin_sex.size == 1:
        facts["counted_sex"] = source.kin_sex.item()
    if "kin_age" in source.coords and "kin_age_end" in source.coords:
        facts["counted_ages"] = ages_in_words(source.kin_age.values, source.kin_age_end.values)
    if "kin_stage" in source.coords and source.kin_stage.size != source.attrs.get("stages"):
        facts["counted_stages"] = ", ".join(map(str, np.atleast_1d(source.kin_stage.values)))
    return facts


class KinWords:
    """Words for the types, sex, ages and stages of the kin in a network or a result."""

    def __init__(self, source: xr.Dataset | xr.DataArray) -> None:
        self._source, self._facts = source, _counted(source)
        self.one_line = self._facts.get("sexes") in ("female", "male")  # of descent, as in a one-sex model
        self.sex = self._facts.get("sexes" if self.one_line else "counted_sex")
        self.named_sexes = {}
        if "kin_type" in source.coords:
            self.named_sexes = dict(zip(source.kin_type.values.flat, named_sexes(source), strict=True))
        self._summed = self._words_for(self._summed_names())

    def stage(self, label: Any) -> str:
        """Such as "stage 2" or "parity 2". A place goes by its name alone."""
        attrs = self._source.attrs
        is_name = "stage_of_birth" in attrs and isinstance(label, str) and not label[:1].isdigit()
        return label if is_name else f"{'parity' if attrs.get('parity') else 'stage'} {label}"

    def label(self, kin_type: Any) -> str:
        """One label of `kin_type` in words."""
        if kin_type in KIN_TYPES:
            sex = self.named_sexes.get(kin_type) or self.sex
            return kin_words(KIN_TYPES[kin_type]._replace(sex=sex), self.one_line)
        if kin_type == "all":
            return self._name_of_sum()
        if kin_type == "relatedness":
            return f"{self._name_of_sum()}, weighted by relatedness"
        for grouping in ("degree", "generation"):
            groups = self._source.coords.get(grouping)
            if groups is not None and np.array_equal(groups.values, self._source.kin_type.values):
                return f"{grouping} {show(kin_type)}".replace("-", "−")
        return str(kin_type)

    def phrase(self, shown: xr.Dataset | xr.DataArray) -> str:
        """The kin for a heading. Where several types are shown, it says only what holds for all."""
        name = ""
        if "kin_type" in shown.coords and shown.kin_type.ndim == 0:
            name = self.label(shown.kin_type.item())
        elif "kin_type" not in shown.coords and self._summed:
            name = self._name_of_sum()

        limits = []
        ages, stages = self._facts.get("counted_ages", "0+"), self._facts.get("counted_stages")
        if ages != "0+" and "kin_age" not in shown.dims:
            limits.append(_aged(ages))
        if stages and "kin_stage" not in shown.dims:
            limits.append(f"in {self.stage(' or '.join(stages.rsplit(', ', 1)))}")
        if "relative_stage" in self._facts:
            limits.append("where Focal is" if self._facts["relative_stage"] == "same" else "elsewhere")
        if self.sex and not self._names_tell_sex(shown):
            limits.append(f"in the {self.sex} line" if self.one_line else f"({self.sex} only)")
        return " ".join([name or "kin", *limits]) if limits else name

    def note(self) -> str:
        """The list of kinds, where it is too long for the heading."""
        if len(self._summed) <= _MOST_KINDS_IN_A_HEADING or self._is_everyone():
            return ""
        return f"Kin counted: {in_a_list(self._summed)}."

    def _summed_names(self) -> list[str]:
        """The types that were added up, by a group of all or by a call such as `kinless`."""
        if "kin_type" not in self._source.coords:
            return _LISTED_NAME.findall(self._source.attrs.get("kin_types", ""))
        kin_type = self._source.kin_type
        if kin_type.size == 1 and kin_type.item() in _SUMS and "summed" in kin_type.attrs:
            return kin_type.attrs["summed"].split(", ")
        return []

    def _words_for(self, names: Sequence[str]) -> list[str]:
        """Words for the names of a user's groups, or of types such as "female:child(0-14)"."""
        types, ages = [], []
        for name in names:
            parts = _TYPE_NAME.fullmatch(name)
            if parts is None or parts["type"] not in KIN_TYPES:
                return [self.label(name) if name in KIN_TYPES else name for name in names]
            types.append(KIN_TYPES[parts["type"]]._replace(sex=parts["sex"] or self.sex))
            ages.append(f" {_aged(parts['ages'])}" if parts["ages"] else "")
        if any(ages):
            return [kin_words(kin, self.one_line) + aged for kin, aged in zip(types, ages, strict=True)]
        return [kin_words(kind, self.one_line) for kind in _as_kinds(types)]

    def _is_everyone(self) -> bool:
        return set(self._summed) == set(self._words_for(STANDARD_TYPES))

    def _name_of_sum(self) -> str:
        if not self._summed:
            return "kin types summed"
        if self._is_everyone():
            return "all kin"
        if len(self._summed) > _MOST_KINDS_IN_A_HEADING:
            return f"{len(self._summed)} kinds of kin"
        return in_a_list(self._summed)

    def _names_tell_sex(self, shown: xr.Dataset | xr.DataArray) -> bool:
        if self._summed:
            return len(self._summed) <= _MOST_KINDS_IN_A_HEADING
        return "kin_type" in shown.coords and all(label in KIN_TYPES for label in shown.kin_type.values.flat)
