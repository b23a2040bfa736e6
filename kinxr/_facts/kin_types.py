"""Kin types: their names, their facts, and which of them gives rise to which."""

import operator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

MAX_DEPTH = 10

_ORDINALS = ["", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"]
_TIMES = ["", "once", "twice", *(f"{n}_times" for n in range(3, MAX_DEPTH))]


@dataclass(frozen=True)
class Kin:
    """Name a type of kin by the generations up to a common ancestor and down from there.

    Use it wherever a kin type is asked for. Parents are `Kin(1, 0)`, children `Kin(0, 1)`, siblings
    `Kin(1, 1)` and first cousins `Kin(2, 2)`. Older and younger branches are summed.

    Parameters
    ----------
    up : int
        The generations from Focal up to the common ancestor, from 0 to 10.
    down : int
        The generations from that ancestor down to the relative, from 0 to 10.

    See Also
    --------
    Dataset.kin.project : Project these kin, with its option `kin`.

    Examples
    --------
    >>> kinxr.Kin(3, 3).name
    'second_cousin'
    >>> rates = kinxr.datasets.canada().sel(year=1981)
    >>> rates.kin.project(kin=[kinxr.Kin(1, 0), kinxr.Kin(2, 3)]).kin_type.values.tolist()
    ['parent', 'cousin_once_removed_down']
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


ORDERS, SIDES, TIES = ("older", "younger"), ("maternal", "paternal"), ("full", "half")
# How a union leads to kin: they are the partners of Focal or of her blood kin, or her partner's blood kin.
PARTNERS_OF_KIN, KIN_OF_PARTNER = "partners of kin", "kin of partner"
_UNIONS = {
    (0, 0): (PARTNERS_OF_KIN,),
    (0, 1): (PARTNERS_OF_KIN,),
    (1, 0): (KIN_OF_PARTNER,),
    (1, 1): (PARTNERS_OF_KIN, KIN_OF_PARTNER),
}


class Facts(NamedTuple):
    """What is true of a kind of kin, so that other code need not work it out from `up` and `down`."""

    kind: str
    degree: int
    generation: int
    relatedness: float
    is_binomial: bool  # `most` is a fixed number, as for ancestors, a partner, his parents and Focal
    most: int  # how many there can be, of both sexes, at the highest fertility on record
    forks: int  # the generations of ancestors on whose ages at childbirth these kin depend


@cache
def _facts(up: int, down: int, side: str, tie: str, by_union: bool) -> Facts:
    lines = 2 ** (up - bool(up and down))  # the ancestors, or couples of them, from whom they descend
    most = (lines // 2 if side and up > 1 else lines) * (1, 50, 400, 3_000, 25_000)[min(down, 4)]
    name = Kin(up, down).name
    if by_union:
        kind = f"{name}_in_law" if up or down else "partner"
        return Facts(kind, up + down + 1, down - up, 0.0, down == 0, most, 0)
    relatedness = 0.5 ** (down + (tie == "half")) / lines
    return Facts(
        _join_words(side, tie, name), up + down, down - up, relatedness, down == 0, most, up - (down == 0)
    )


def _join_words(*words: str) -> str:
    return "_".join(filter(None, words))


class Branch(NamedTuple):
    """Kin whom the model projects as one population. An empty `order`, `side` or `tie` includes both."""

    up: int
    down: int
    order: str = ""  # of side kin: whether their line starts before Focal's own, or after it
    side: str = ""  # the parent of Focal through whom they are her kin
    tie: str = ""  # of side kin: whether they share a couple of ancestors with Focal, or only one of the two
    union: str = ""

    @property
    def facts(self) -> Facts:
        return _facts(self.up, self.down, self.side, self.tie, bool(self.union))

    @property
    def mixed_from(self) -> "Branch | None":
        """The kin of Focal's parents who are these kin at her birth."""
        if self.up > 1:
            return self._replace(up=self.up - 1, side="")
        return Branch(0, self.down) if self.order == "older" else None

    @property
    def born_to(self) -> "Branch | None":
        """The kin whose births add to these kin while Focal lives."""
        if self.down > 1:
            return self._replace(down=self.down - 1)
        if self.down == 1 and self.order != "older":
            return Branch(self.up, 0, side=self.side if self.up > 1 else "")
        return None

    @property
    def whole(self) -> "Branch":
        """These kin on both sides of the family, full and half together."""
        return self._replace(side="", tie="")

    @property
    def atoms(self) -> frozenset["Branch"]:
        """Its smallest parts, by side and tie."""
        if self.union or (self.up < 2 and not self.order):
            return frozenset([self])
        return frozenset(
            self._replace(side=side, tie=tie)
            for side, tie in product(SIDES, TIES if self.down else [""])
            if self.side in ("", side) and self.tie in ("", tie)
            if (self.up, side, tie) != (1, "paternal", "full")  # full siblings count among the mother's
        )


FOCAL = Branch(0, 0)
PARENT = Branch(1, 0)
PARTNER = Branch(0, 0, union=PARTNERS_OF_KIN)

DEMOKIN_CODES = {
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
STANDARD_TYPES = tuple(DEMOKIN_CODES)[:14]

# The neutral word in a type's name, then its words for a woman and for a man.
SEXED_WORDS = {
    "child": ("daughter", "son"),
    "parent": ("mother", "father"),
    "sibling": ("sister", "brother"),
    "niece_nephew": ("niece", "nephew"),
    "aunt_uncle": ("aunt", "uncle"),
    "partner": ("wife", "husband"),
}


class KinType(NamedTuple):
    """One label along `kin_type`. `sex` is set where the user's word named one, as "sisters" does."""

    up: int
    down: int
    order: str = ""
    side: str = ""
    tie: str = ""
    by_union: bool = False
    sex: str | None = None

    @property
    def facts(self) -> Facts:
        return _facts(self.up, self.down, self.side, self.tie, self.by_union)

    @property
    def kind(self) -> str:
        return self.facts.kind

    @property
    def whole(self) -> "KinType":
        return self._replace(side="", tie="")

    @property
    def name(self) -> str:
        if not self.order:
            return self.kind
        if self.down == 1:
            return _join_words(self.side, self.tie, self.order, self.whole.kind)
        return _join_words(self.kind, "via", self.order)

    @property
    def parts(self) -> list["KinType"]:
        """The older and the younger branch, if this type is their sum, and otherwise the type itself."""
        is_both = self.up and self.down and not self.order and not self.by_union
        return [self._replace(order=order) for order in ORDERS] if is_both else [self]

    @property
    def branches(self) -> tuple[Branch, ...]:
        if self.by_union:
            return tuple(Branch(self.up, self.down, union=union) for union in _UNIONS[self.up, self.down])
        return tuple(Branch(self.up, self.down, part.order, self.side, self.tie) for part in self.parts)

    @property
    def atoms(self) -> frozenset[Branch]:
        """Its smallest branches. Two types have relatives in common if they share one of these."""
        return frozenset(atom for branch in self.branches for atom in branch.atoms)

    @property
    def demokin_code(self) -> str:
        return DEMOKIN_CODES.get(self.name, "")


def _all_types() -> dict[str, KinType]:
    kinds = [
        KinType(up, down, side=side, tie=tie)
        for up, down in product(range(MAX_DEPTH + 1), repeat=2)
        for tie in ("", *(TIES if up and down else ()))
        for side in ("", *(SIDES if up > 1 or tie == "half" else ()))
    ]
    kinds += [KinType(up, down, by_union=True) for up, down in _UNIONS]
    return {kin_type.name: kin_type for kind in kinds for kin_type in (kind, *kind.parts)}


KIN_TYPES = _all_types()
TYPE_COORDS = (
    *("kind", "degree", "generation", "relatedness", "demokin_code"),
    *("named_sex", "chance_model", "members"),
)
