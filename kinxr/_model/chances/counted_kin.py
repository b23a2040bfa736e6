"""Turn `kin`, `kin_age`, `kin_sex` and `kin_stage` into masks, for the calls that go beyond the mean.

A *mask* says which kin of one branch are counted, by sex, stage and age. With weights, it holds the chance
that each is counted.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kinxr._facts.age_ranges import counted_ages
from kinxr._facts.kin_choice import KinChoice, parse_kin
from kinxr._facts.kin_types import FOCAL, KIN_TYPES, Branch, Kin, KinType
from kinxr._messages.errors import OptionError
from kinxr._messages.warning import warn
from kinxr._model.focals import Selection
from kinxr._model.selection import Labels, positions, sex_position, stage_positions
from kinxr._rates.model import Model
from kinxr._rates.open_class import warn_of_end_within

KinWithAges = KinChoice | Mapping[str | Kin, slice | None]  # types, or types with the ages of each
Masks = dict[Branch, np.ndarray]  # sex, stage, age


@dataclass(frozen=True)
class CountedKin:
    """The kin whom a call counts: the masks of each type."""

    by_type: dict[KinType, Masks]
    attrs: dict[str, str]  # for the result, to say who was counted

    @property
    def together(self) -> Masks:
        return merge_masks(self.by_type.values())

    def weighted(self, weights: Sequence[np.ndarray]) -> Masks:
        """`together`, with the chance that each counts: one array for each type, or one for all."""
        return merge_masks(
            {branch: mask * weights[position % len(weights)] for branch, mask in masks.items()}
            for position, masks in enumerate(self.by_type.values())
        )


def merge_masks(several: Iterable[Masks]) -> Masks:
    """The masks of all these kin together. Someone who is named twice counts once, with the larger weight.

    Branches are split into their smallest parts to find such people. Parts that make up a whole branch with
    one mask are then put together again, so that it is projected once.
    """
    atoms: Masks = {}
    for masks in several:
        for branch, mask in masks.items():
            atoms |= {atom: np.maximum(atoms[atom], mask) if atom in atoms else mask for atom in branch.atoms}
    if FOCAL in atoms:
        raise ValueError("Focal is not one of her own kin; leave 'focal' out of kin.")
    merged: Masks = {}
    for atom, mask in sorted(atoms.items()):
        is_whole = all(np.array_equal(atoms.get(other, ()), mask) for other in atom.whole.atoms)
        merged[atom.whole if is_whole else atom] = mask
    return merged


def require_in_model(kin_type: KinType, selection: Selection) -> None:
    """Refuse kin that the model does not have, who would otherwise come out as 0."""
    model = selection.model
    is_mothers = kin_type.side == "maternal" and model.sexes == ("female",)
    if len(model.sexes) == 1 and (kin_type.tie or kin_type.by_union or (kin_type.side and not is_mothers)):
        raise ValueError(f"kin={kin_type.name!r} needs rates for both sexes, along a dimension 'sex'.")
    if kin_type.tie and not model.half_siblings:
        raise OptionError(
            f"kin={kin_type.name!r} needs the shares of children by another partner. Add them with "
            "rates.kin.add_half_siblings(by_father, by_mother).",
            "half_siblings",
        )
    if kin_type.by_union and model.follows_focal:
        raise OptionError(
            f"kin={kin_type.name!r} cannot be combined with places, birth_stage or focal_stage, since the "
            "model does not know in which stage a partner is. Leave out one of the two.",
            "kin",
        )
    if kin_type.by_union and not model.partners:
        raise OptionError(
            f"kin={kin_type.name!r} needs the shares who are in a union, and the gap in age between "
            "partners. Add them with rates.kin.add_partners(share, age_gap).",
            "partners",
        )
    if kin_type.name == "partner" and [model.sexes[sex] for sex in selection.focal_sexes] == [kin_type.sex]:
        raise OptionError(
            f"Unions in the model are between a man and a woman, so a {kin_type.sex} Focal has no "
            f"{kin_type.sex} partner. Change focal_sex, or ask for 'partner'.",
            "focal_sex",
        )


def refuse_in_laws(kin: Iterable[Branch | KinType]) -> None:
    for kind in (one.facts.kind for one in kin if one.facts.kind.endswith("_in_law")):
        raise ValueError(
            f"There are no exact chances or simulated lives for {kind}, since the model does not follow the "
            "families that unions join. Use project, or bereavement without exact."
        )


def check_joint_chances(types: Collection[KinType], model: Model) -> None:
    """Refuse or warn of kin whose dependence on each other the model does not have."""
    refuse_in_laws(types)
    with_descendants = any(kin.up == 0 and kin.down > 0 for kin in types)
    if with_descendants and model.partners == "by age and sex" and KIN_TYPES["partner"] in types:
        warn(
            "A partner is taken as independent of descendants here, so the chance of having neither is a "
            "lower bound. Give the share of the childless who are partnered: add_partners(among_childless=)."
        )


def counted_kin(
    kin: KinWithAges,
    selection: Selection,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    kin_stage: Any = None,
) -> CountedKin:
    model = selection.model
    ages, stages = _age_mask("kin_age", kin_age, model), _stage_mask(kin_stage, model)
    by_type: dict[KinType, Masks] = {}
    names = []
    for kin_type, type_ages in _types_and_ages(kin):
        require_in_model(kin_type, selection)
        name = f"{kin_type.sex}:{kin_type.name}" if kin_type.sex else kin_type.name
        age_mask = ages & _age_mask(f"kin[{kin_type.name!r}]", type_ages, model)
        if not age_mask.any():
            raise ValueError(f"The ages given for {kin_type.name} lie outside kin_age={kin_age}.")
        mask = _sex_mask(kin_type, kin_sex, model)[:, None, None] & stages[:, None] & age_mask
        if not mask.any():
            warn(f"kin_sex={kin_sex!r} leaves out every {kin_type.sex} {kin_type.name} that kin names.")
        masks = by_type.setdefault(kin_type._replace(sex=None), {})
        masks |= {branch: masks.get(branch, False) | mask for branch in kin_type.branches}
        names.append(name if type_ages is None else f"{name}({_age_ranges(age_mask, model)})")
    attrs = {"kin_types": " ".join(names)}
    if not ages.all():
        attrs["counted_ages"] = _age_ranges(ages, model)
    if kin_sex is not None:
        attrs["counted_sex"] = model.sexes[sex_position("kin_sex", kin_sex, model)]
    if model.stages is not None and not stages.all():
        attrs["counted_stages"] = ", ".join(map(str, model.stages[stages]))
    return CountedKin(by_type, attrs)


def _types_and_ages(kin: KinWithAges) -> list[tuple[KinType, slice | None]]:
    if not isinstance(kin, Mapping):
        return [(kin_type, None) for kin_type in parse_kin(kin)]
    for word, ages in kin.items():
        if ages is not None and not isinstance(ages, slice):
            raise ValueError(
                f"kin[{word!r}] must be a slice of ages, such as slice(0, 17), or None for all ages; "
                f"it is a {type(ages).__name__}."
            )
    parse_kin(list(kin))  # refuses an empty dict
    return [(kin_type, ages) for word, ages in kin.items() for kin_type in parse_kin(word)]


def _sex_mask(kin_type: KinType, kin_sex: str | None, model: Model) -> np.ndarray:
    counted = np.ones(len(model.sexes), dtype=bool)
    for option, sex in (("kin", kin_type.sex), ("kin_sex", kin_sex)):
        if sex is not None:
            counted &= np.arange(len(model.sexes)) == sex_position(option, sex, model)
    return counted


def _age_mask(option: str, choice: Labels, model: Model) -> np.ndarray:
    """Which ages are counted. Those that the model adds within the open class go with that class."""
    check_summed_ages(option, choice, model)
    counted = np.isin(np.arange(len(model.ages)), positions(option, choice, model.ages))
    return np.pad(counted, (0, model.tail), "edge")


def check_summed_ages(option: str, choice: Labels, model: Model) -> None:
    """Refuse or warn of a choice of ages that may be misread, since a sum over them would hide that."""
    if isinstance(choice, tuple) and len(choice) == 2:
        warn(f"{option}={choice} is those two ages alone. Use slice{choice} for a range, or else a list.")
    if not isinstance(choice, slice):
        return
    start, stop = choice.start or 0, min(choice.stop or 0, model.ages[-1])
    if model.step > 1 and (start % model.step or stop % model.step not in (0, model.step - 1)):
        raise OptionError(
            f"{option}={choice} cuts through the age classes of step={model.step:g}. Use step=1.", "step"
        )
    warn_of_end_within(option, choice, model.ages[-1])


def _age_ranges(counted: np.ndarray, model: Model) -> str:
    kept = counted[: len(model.ages)]
    return counted_ages(model.ages[kept], np.append(model.ages[1:], np.inf)[kept], model.step)


def _stage_mask(kin_stage: Any, model: Model) -> np.ndarray:
    if kin_stage is None:
        return np.ones(model.n_stages, dtype=bool)
    return np.isin(np.arange(model.n_stages), stage_positions("kin_stage", kin_stage, model))
