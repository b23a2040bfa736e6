"""Plain words for kin: "older sisters", not older_sibling."""

from collections.abc import Sequence

from kinxr._facts.kin_types import KIN_TYPES, SEXED_WORDS, STANDARD_TYPES, KinType

_NEUTRAL_PLURALS = {
    "child": "children",
    "niece_nephew": "nieces and nephews",
    "aunt_uncle": "aunts and uncles",
}
STANDARD_KINDS = {KIN_TYPES[name].kind for name in STANDARD_TYPES}


def kin_words(kin: KinType, one_line: bool = False) -> str:
    """The plural of a kin type. A lone parent is "mother", as is any ancestor along `one_line`."""
    if kin.name == "focal":
        return "Focal"
    words = _plural(kin, one_line).replace("great_", "great-").replace("_", " ")
    if not kin.side:
        return words
    return f"{kin.side} {words}" if kin.down == 1 else f"{words} via {kin.side}"


def _plural(kin: KinType, one_line: bool) -> str:
    neutral = next((word for word in SEXED_WORDS if kin.kind.endswith(word)), None)
    if neutral is None:
        return f"{kin.sex or ''} {kin.kind.replace('cousin', 'cousins')}".strip()
    stem = kin.kind.removesuffix(neutral)
    if kin.sex is None:
        return stem + _NEUTRAL_PLURALS.get(neutral, neutral + "s")
    singular = stem + SEXED_WORDS[neutral][kin.sex == "male"]
    is_alone = kin.down == 0 and (one_line or kin.up == 1)
    return singular if is_alone else singular + "s"


def as_kinds(types: Sequence[KinType]) -> list[KinType]:
    """With older and younger as one, where both are there."""

    def has_both_sides(kin: KinType) -> bool:
        return all(kin._replace(side=side) in types for side in ("older", "younger"))

    return list(dict.fromkeys(kin._replace(side="") if has_both_sides(kin) else kin for kin in types))


def in_a_list(words: Sequence[str]) -> str:
    """ "a", "a and b", or "a, b and c"."""
    if len(words) > 1 and " and " not in "".join(words):
        return f"{', '.join(words[:-1])} and {words[-1]}"
    return ", ".join(words)
