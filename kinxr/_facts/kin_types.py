"""Kin types: their names, their facts, and which of them gives rise to which."""

import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from kinxr._facts.errors import suggestion

MAX_DEPTH = 10

_ORDINALS = ["", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"]
_TIMES = ["", "once", "twice", *(f"{n}_times" for n in range(3, MAX_DEPTH))]


@dataclass(frozen=True)
class Kin:
    """Kin who are `up` generations to a common ancestor and `down` from there, each at most 10.

    Older and younger branches are summed.

    >>> kinxr.Kin(3, 3).name
    'second_cousin'
    """

    __module__ = "kinxr"

    up: int
    down: int

    def __post_init__(self) -> None:
        if not all(0 <= operator.index(steps) <= MAX_DEPTH for steps in (self.up, self.down)):
            raise ValueError(f"{self} is past the limit: up and down each run from 0 to {MAX_DEPTH}.")

    @property
    def name(self) -> str:
        """The label that this kin has along `kin_type`."""
        up, down = self.up, self.down
        if up == down == 0:
            return "focal"
        if up == 0 or down == 0:
            steps = up + down
            return "great_" * (steps - 2) + "grand" * (steps > 1) + ("parent" if up else "child")
        if up == down == 1:
            return "sibling"
        if up == 1 or down == 1:
            return "great_" * (up + down - 3) + ("niece_nephew" if up == 1 else "aunt_uncle")
        cousin = f"{_ORDINALS[min(up, down) - 2]}_cousin".lstrip("_")
        if up == down:
            return cousin
        return f"{cousin}_{_TIMES[abs(up - down)]}_removed_{'up' if up > down else 'down'}"


class Facts(NamedTuple):
    """What is true of a kind of kin. Only the model's own table looks at `up` and `down`."""

    kind: str
    degree: int
    generation: int
    relatedness: float
    is_ancestor: bool  # so that their number is fixed; Focal herself is one too
    most: int  # that there can be, of both sexes, at the highest fertility on record
    forks: int  # generations of parents whose ages decide on them


def _blood_kin(up: int, down: int) -> Facts:
    lines = 2 ** (up - bool(up and down))  # the ancestors, or couples of them, from whom they descend
    most = lines * (1, 50, 400, 3_000, 25_000)[min(down, 4)]
    return Facts(
        Kin(up, down).name, up + down, down - up, 0.5**down / lines, down == 0, most, up - (down == 0)
    )


_FACTS = {(up, down): _blood_kin(up, down) for up in range(MAX_DEPTH + 1) for down in range(MAX_DEPTH + 1)}


class Branch(NamedTuple):
    """What the model projects as one population. Only side branches are "older" or "younger"."""

    up: int
    down: int
    side: str = ""

    @property
    def facts(self) -> Facts:
        return _FACTS[self.up, self.down]

    @property
    def mixed_from(self) -> "Branch | None":
        """The kin of Focal's parents who are these kin at her birth."""
        up, down, side = self
        if up > 1:
            return Branch(up - 1, down, side)
        return Branch(0, down) if side == "older" else None

    @property
    def born_to(self) -> "Branch | None":
        """The kin whose births add to these kin while Focal lives."""
        up, down, side = self
        if down > 1:
            return Branch(up, down - 1, side)
        return Branch(up, 0) if down == 1 and side != "older" else None


FOCAL = Branch(0, 0)
PARENT = Branch(1, 0)

_DEMOKIN_CODES = {
    "child": "d",
    "grandchild": "gd",
    "great_grandchild": "ggd",
    "parent": "m",
    "grandparent": "gm",
    "great_grandparent": "ggm",
    "older_sibling": "os",
    "younger_sibling": "ys",
    "niece_nephew_via_older": "nos",
    "niece_nephew_via_younger": "nys",
    "older_aunt_uncle": "oa",
    "younger_aunt_uncle": "ya",
    "cousin_via_older": "coa",
    "cousin_via_younger": "cya",
    "sibling": "s",
    "niece_nephew": "n",
    "aunt_uncle": "a",
    "cousin": "c",
}
STANDARD_TYPES = tuple(_DEMOKIN_CODES)[:14]

# The neutral word in a type's name, then its words for a woman and for a man.
SEXED_WORDS = {
    "child": ("daughter", "son"),
    "parent": ("mother", "father"),
    "sibling": ("sister", "brother"),
    "niece_nephew": ("niece", "nephew"),
    "aunt_uncle": ("aunt", "uncle"),
}


class KinType(NamedTuple):
    """One label along `kin_type`. `sex` is set where the user's word named one, as "sisters" does."""

    up: int
    down: int
    side: str = ""
    sex: str | None = None

    @property
    def kind(self) -> str:
        return self.facts.kind

    @property
    def name(self) -> str:
        if not self.side:
            return self.kind
        return f"{self.side}_{self.kind}" if self.down == 1 else f"{self.kind}_via_{self.side}"

    @property
    def branches(self) -> tuple[Branch, ...]:
        sides = ("older", "younger") if self.up and self.down and not self.side else (self.side,)
        return tuple(Branch(self.up, self.down, side) for side in sides)

    @property
    def facts(self) -> Facts:
        return _FACTS[self.up, self.down]

    @property
    def parts(self) -> list[str]:
        """The names of its branches."""
        return [KinType(*branch).name for branch in self.branches]

    @property
    def demokin_code(self) -> str:
        return _DEMOKIN_CODES.get(self.name, "")


def _all_types() -> dict[str, KinType]:
    kinds = [KinType(*steps) for steps in _FACTS]
    return {t.name: t for kind in kinds for t in (kind, *(KinType(*branch) for branch in kind.branches))}


KIN_TYPES = _all_types()
ANCESTORS = [facts for facts in _FACTS.values() if facts.is_ancestor]
TYPE_COORDS = ("kind", "degree", "generation", "relatedness", "demokin_code", "chance_model", "members")


def _parse_word(word: str) -> KinType:
    text = re.sub(r"[\s/_-]+(and[\s_]+)?", "_", word.strip().lower())
    for name, code in _DEMOKIN_CODES.items():
        if text == code:
            return KIN_TYPES[name]
    text = re.sub(r"s(?=_|$)(?<!_times)", "", text.replace("children", "child"))
    text = text.removeprefix("first_").replace("grand_", "grand")
    if text in KIN_TYPES:
        return KIN_TYPES[text]
    for neutral, words in SEXED_WORDS.items():
        for sex, sexed in zip(("female", "male"), words, strict=True):
            if (name := text.replace(sexed, neutral)) in KIN_TYPES:
                return KIN_TYPES[name]._replace(sex=sex)
    raise ValueError(
        f"kin={word!r} is not a kin type.{suggestion(text, KIN_TYPES)} Give a name such as 'grandparent', "
        "a DemoKin code such as 'gm', or kinxr.Kin(up, down)."
    )


KinChoice = str | Kin | Iterable[str | Kin] | None


def parse_kin(kin: KinChoice) -> tuple[KinType, ...]:
    """The types that the option `kin` names, in its order."""
    if isinstance(kin, Mapping) and any(value is not None for value in kin.values()):
        raise ValueError(
            "kin is a dict, whose values mean nothing here. Give a list of types, and choose their ages or "
            "groups afterwards, as with network.kin.living(kin_age=...) or network.kin.group({...})."
        )
    chosen = STANDARD_TYPES if kin is None else [kin] if isinstance(kin, str | Kin) else list(kin)
    types = [KinType(k.up, k.down) if isinstance(k, Kin) else _parse_word(str(k)) for k in chosen]
    if not types:
        raise ValueError("kin is empty; name at least one type, or leave it out for the 14 standard ones.")
    return tuple(dict.fromkeys(types))
