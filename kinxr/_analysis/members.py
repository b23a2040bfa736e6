"""Which of a network's types a word names, and which kin those types hold."""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from kinxr._analysis.validation import refuse_repeats
from kinxr._facts.kin_choice import parse_kin, split_at_commas
from kinxr._facts.kin_types import KIN_TYPES
from kinxr._facts.labels import SEXES
from kinxr._messages.errors import OptionError, listing

Member = tuple[int, str]  # a position along kin_type, and the one sex of it that counts, or ""


def named_sexes(network: xr.Dataset | xr.DataArray) -> list[str]:
    """For each type, the one sex that it counts if it was named so, as in "mother,sons", or else ""."""
    named = network.coords.get("named_sex", xr.DataArray("")).variable.set_dims(network.kin_type.sizes)
    return [sex if sex in SEXES else "" for sex in named.values.flat]


def sexed_members(network: xr.Dataset, words: Any) -> list[Member]:
    """`members` of one word or of several, each with the one sex that counts, or ""."""
    labels, found = np.atleast_1d(network.kin_type.values).tolist(), []
    for word in split_at_commas(words) if isinstance(words, str) and words not in labels else [words]:
        sex = parse_kin(word)[0].sex if word not in labels and network.sizes.get("kin_sex") == 2 else None
        positions = members(network.sel(kin_sex=[sex]) if sex else network, word)
        found += [(position, sex or named_sexes(network)[position]) for position in positions]
    return found


def of_sex(counts: xr.DataArray, sex: str) -> Any:
    """The factor that keeps one sex of kin."""
    return counts.kin_sex.variable == sex if sex and "kin_sex" in counts.coords else 1


def members(network: xr.Dataset, word: Any) -> list[int]:
    """Positions along `kin_type` of one label, or of the types that together make up a kind."""
    refuse_repeats(network, "kin_type")
    labels = np.atleast_1d(network.kin_type.values).tolist()
    if word in labels:
        return [labels.index(word)]
    (kin_type,) = parse_kin(word)
    sexes = network.kin_sex.values.flat if "kin_sex" in network.coords else [network.attrs.get("sexes")]
    if kin_type.sex is not None and list(sexes) != [kin_type.sex]:
        raise ValueError(f"{word!r} needs a network of {kin_type.sex} kin alone. Use {kin_type.name!r}.")
    lacking = kin_type.atoms
    found: list[int] = []
    whole = [
        label for label, sex in zip(labels, named_sexes(network), strict=True) if sex in ("", kin_type.sex)
    ]
    for name in sorted(KIN_TYPES.keys() & whole, key=lambda name: (-len(KIN_TYPES[name].atoms), name)):
        if KIN_TYPES[name].atoms <= lacking:
            lacking, found = lacking - KIN_TYPES[name].atoms, [*found, labels.index(name)]
    if not lacking:
        return sorted(found)
    held = [
        f"{sex} {label}" if sex else label for label, sex in zip(labels, named_sexes(network), strict=True)
    ]
    raise OptionError(
        f"The network lacks {word!r}: it has {listing(held, most=14)}. Project with it in kin=.", "kin"
    )


def with_sex(sex: str, name: Any) -> str:
    return f"{sex}:{name}" if sex else str(name)


def held_types(label: Any, network: xr.Dataset | xr.DataArray, members: list[Member]) -> str:
    """The smallest types that a group holds, as in "female:parent, child". Types that overlap are refused."""
    held: list[str] = []
    for position, sex in members:
        name = network.kin_type.values.flat[position]
        if "members" in network.coords:
            parts = str(network.members.values.flat[position]).split(", ")
        elif name in KIN_TYPES:
            parts = [part.name for part in KIN_TYPES[name].parts]
        else:  # groups of version 0.2 say only whether any of them share types
            parts = [network.kin_type.attrs.get("in_several_groups", str(name))]
        held += [part if ":" in part else with_sex(sex, part) for part in parts]

    def people(held: str) -> set[tuple[Any, str]]:
        sex, _, name = held.rpartition(":")
        return set(product(KIN_TYPES[name].atoms if name in KIN_TYPES else [name], [sex] if sex else SEXES))

    times = Counter(person for name in held for person in people(name))
    if twice := [name for name in dict.fromkeys(held) if any(times[person] > 1 for person in people(name))]:
        raise ValueError(
            f"The types of {label!r} share {', '.join(twice)}, which it would count twice. Select one of "
            "them first, or group the network as it came from project()."
        )
    return ", ".join(held)


def types_overlap(network: xr.Dataset) -> bool:
    """Whether some kin are in two of the network's types, as in both "sibling" and "half_sibling"."""
    try:
        held_types("", network, list(enumerate(named_sexes(network))))
    except ValueError:
        return True
    return False
