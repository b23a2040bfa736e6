"""The kin types that a user's words name."""

import re
from collections.abc import Iterable, Mapping

from kinxr._facts.kin_types import (
    DEMOKIN_CODES,
    KIN_TYPES,
    MAX_DEPTH,
    ORDERS,
    SEXED_WORDS,
    SIDES,
    STANDARD_TYPES,
    TIES,
    Kin,
    KinType,
)
from kinxr._facts.labels import SEXES

KinChoice = str | Kin | Iterable[str | Kin] | None

_SYNONYMS = {"children": "child", "wives": "wife", "spouses?": "partner", "elder": "older", "inlaw": "in_law"}
_SYNONYMS |= {"(m[ou]m|(?<=grand)ma)(?='|s?$)": "mother", "(dad|(?<=grand)pa)(?='|s?$)": "father"}
_QUALIFIERS = {"side": SIDES, "tie": TIES, "order": ORDERS}
_SIDE_OF = {"mother": "maternal", "father": "paternal", "parent": ""}
_CHILDRENS_PARTNERS = {
    ("son", "partner", "female"),
    ("daughter", "partner", "male"),
    ("child", "partner", None),
}
_LONGEST = 200  # letters
_NAME_OF_CODE = {code: name for name, code in DEMOKIN_CODES.items()}


def parse_kin(kin: KinChoice) -> tuple[KinType, ...]:
    """The types that the option `kin` names, in its order."""
    if isinstance(kin, Mapping) and any(value is not None for value in kin.values()):
        raise ValueError(
            "kin is a dict, whose values mean nothing here. Give a list of types, and choose their ages or "
            "groups afterwards, as with network.kin.living(kin_age=...) or network.kin.group({...})."
        )
    words = split_at_commas(STANDARD_TYPES if kin is None else kin)
    types = [KinType(k.up, k.down) if isinstance(k, Kin) else _parse_word(str(k)) for k in words]
    if not types:
        raise ValueError("kin is empty; name at least one type, or leave it out for the 14 standard ones.")
    return tuple(dict.fromkeys(types))


def split_at_commas(kin: str | Kin | Iterable[str | Kin]) -> list[str | Kin]:
    """A list of the kin named, in which "mother,sons" is two, as on the command line."""
    given = [kin] if isinstance(kin, str | Kin) else kin
    return [word for text in given for word in (text.split(",") if isinstance(text, str) else [text])]


def is_one_word(kin: object) -> bool:
    return isinstance(kin, str | Kin) and len(split_at_commas(kin)) == 1


def _parse_word(word: str) -> KinType:
    text = re.sub(r"[\s/_-]+(and[\s_]+)?", "_", word.strip().lower().replace("’", "'"))
    text = _NAME_OF_CODE.get(text, text)
    for synonym, standard in _SYNONYMS.items():
        text = re.sub(synonym, standard, text)
    # Drop the s of plurals.
    text = re.sub(r"s(?=_|$)(?<!_times)(?<!'s)", "", text.replace("s'_", "'s_"))
    text = re.sub(r"\bfirst_|(?<=_)first_", "", text).replace("grand_", "grand")
    if len(text) > _LONGEST or (kin_type := _type_named(text)) is None:
        raise ValueError(f"kin={word!r} is not a kin type. {_hint(text)}")
    return kin_type


def _type_named(text: str) -> KinType | None:
    if text in KIN_TYPES:
        return KIN_TYPES[text]
    owner, is_possessive, rest = text.partition("'s_")
    if is_possessive:
        return _kin_of(owner, _type_named(rest))
    first, _, rest = text.partition("_")
    if rest and (kin_type := _type_named(rest)):  # qualifiers may come in any order
        if first in SEXES and kin_type.sex in (None, first):
            return kin_type._replace(sex=first)
        for field, choices in _QUALIFIERS.items():
            if first in choices and not getattr(kin_type, field) and (field != "order" or kin_type.down == 1):
                return _if_known(kin_type._replace(**{field: first}))  # type: ignore[arg-type]
    for neutral, words in SEXED_WORDS.items():
        for sex, sexed in zip(SEXES, words, strict=True):
            if (name := text.replace(sexed, neutral)) in KIN_TYPES:
                return KIN_TYPES[name]._replace(sex=sex)
    return None


def _if_known(kin_type: KinType) -> KinType | None:
    return kin_type if KIN_TYPES.get(kin_type.name) == kin_type._replace(sex=None) else None


def _kin_of(owner: str, kin: KinType | None) -> KinType | None:
    """The type for a possessive, such as "father's sisters" or "wife's mother".

    It is None for kin who are only a part of a type, as "son's sons" are.
    """
    if kin is not None and (owner, kin.name, kin.sex) in _CHILDRENS_PARTNERS:
        return kin._replace(down=1)
    if kin is None or kin.by_union or kin.side or not kin.up:
        return None
    if owner in _SIDE_OF and kin.up < MAX_DEPTH:
        return kin._replace(up=kin.up + 1, side=_SIDE_OF[owner])
    if owner in ("partner", *SEXED_WORDS["partner"]) and kin.name == "parent":
        return kin._replace(by_union=True)
    return None


def _hint(text: str) -> str:
    if len(text) <= _LONGEST and (corrected := _without_typos(text)):
        return f"Did you mean {corrected!r}?"
    if re.search("step|foster|adopt|god", text):
        return "The model has kin by blood, a partner and in-laws, and no others."
    if re.search("in_law|partner|wife|husband", text):
        return (
            "The kin by union are partner, parent_in_law, child_in_law and sibling_in_law. The last holds "
            "both the partner's siblings and the siblings' partners."
        )
    if any(word in text.split("_") for word in (*SIDES, *TIES)):
        return (
            "'full' and 'half' go before side kin. 'maternal' and 'paternal' go before half-siblings, and "
            "before kin two or more generations up, as in 'maternal grandmother'."
        )
    return (
        "Give a name such as 'grandparent', words such as \"father's sisters\", a DemoKin code such as 'gm', "
        "or kinxr.Kin(up, down)."
    )


def _without_typos(text: str) -> str | None:
    """The name with typos corrected. Only one letter may be wrong, as a similar word may be other kin."""
    known = {word for name in KIN_TYPES for word in name.split("_")} | {"spouse", "children"}
    known |= {
        word.replace(neutral, sexed)
        for word in known
        for neutral, both in SEXED_WORDS.items()
        for sexed in both
    }
    known |= {sexed for both in SEXED_WORDS.values() for sexed in both}

    def shortened(word: str) -> set[str]:
        return {word[:i] + word[i + 1 :] for i in range(len(word) + 1)}

    def corrected(match: re.Match[str]) -> str:
        near = [word for word in known if shortened(word) & shortened(match[0])]
        return near[0] if len(near) == 1 else match[0]

    guess = re.sub(r"[a-z]{4,30}", corrected, text)
    return guess if _type_named(guess.replace("children", "child").replace("spouse", "partner")) else None
