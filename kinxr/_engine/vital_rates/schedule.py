"""The rates as the model uses them: U, F and π for each step of time, by the papers' scheme.

Arrays run over (population, time, sex, stage, …, age). Time 0 stands for every year before the
first: it has the first year's rates and their stable population. Under stable rates it is the only
time; under changing rates, time t + 1 is the rates' year t.

The *stages of birth* are all the stages where those are inherited, and otherwise the first alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from kinxr._engine.vital_rates.focal_stages import FocalStages, follow_focal, one_step_later
from kinxr._engine.vital_rates.stable import Stable, stable_population
from kinxr._engine.vital_rates.stable_stages import stable_by_stage_of_birth
from kinxr._facts.kin_types import SIDES


class Step(NamedTuple):
    """What happens to a person in one step, in this order. Each part goes by her age at its start."""

    early_births: np.ndarray
    move: np.ndarray  # U: the chance of being alive at the end, in each next stage
    late_births: np.ndarray | None = None  # by the stage reached


class Deaths(NamedTuple):
    """The chance of dying of each cause in a step, by stage and age at its start."""

    at_this_age: np.ndarray  # population, time, sex, stage, cause, age
    at_next_age: np.ndarray | None = None  # the same, for those who die after their birthday
    of_newborn: np.ndarray | None = None  # population, time, sex, stage of birth, cause; for each birth


class Unions(NamedTuple):
    """The shares who have a partner, by population, time, sex and age. They are NaN where not given."""

    of_kin: np.ndarray
    of_focal: np.ndarray
    of_childless_focal: np.ndarray | None
    age_gap: np.ndarray  # population, time; years
    step: float
    refuse_lacking: Callable[[str, np.ndarray], None]  # raises if any of these shares of that variable is NaN


@dataclass(frozen=True)
class Schedule:
    """The rates of a batch of populations, and all that follows from them before any kin are counted."""

    survival: np.ndarray  # population, time, sex, stage, age
    transition: np.ndarray  # population, time, sex, stage, next stage, age
    cause_share: np.ndarray  # population, time, sex, stage, cause, age
    fertility: np.ndarray  # population, time, sex, stage, age; births of both sexes in one step
    sex_share: np.ndarray  # population, time, sex, stage of birth; of those born
    given_population: np.ndarray | None = None
    given_parent_age: np.ndarray | None = None
    birth_stage: np.ndarray | None = None  # B: population, time, the parent's stage, stage of birth
    follows_focal: bool = False  # whether her kin depend on her stage, as they always do with B
    stages_are_parities: bool = False
    parity_ratios: np.ndarray | None = None  # population, time, sex, parity, age
    half_share: np.ndarray | None = None  # population, sex; of a parent's other children, by someone else
    unions: Unions | None = None

    lag: ClassVar[int] = 1  # steps from the time of π and the mix to that of the newborn Focal

    @property
    def n_stages(self) -> int:
        return self.survival.shape[3]

    def line_weights(self, tie: str, side: str = "") -> dict[int, np.ndarray | None]:
        """By a parent's sex, the share of the other children who are Focal's siblings with this tie.

        Full siblings count among the mother's children. None stands for all of them.
        """
        weights: dict[int, np.ndarray | None] = {} if tie == "half" else {0: None}
        if self.half_share is not None:
            by_mother, by_father = self.half_share.T
            weights = {
                "": {0: None, 1: by_father},
                "full": {0: 1 - by_mother},
                "half": {0: by_mother, 1: by_father},
            }[tie]
        return {sex: weight for sex, weight in weights.items() if side in ("", SIDES[sex])}

    @cached_property
    def exact_age_move(self) -> np.ndarray:
        """From one birthday to the next: a person changes stage, and then survives by the stage reached."""
        if self.n_stages == 1:
            return self.survival[:, :, :, None]
        return self.transition * self.survival[:, :, :, None]

    @cached_property
    def kin(self) -> Step:
        """The step of a relative."""
        return Step(self.fertility, self.exact_age_move)

    @cached_property
    def focal(self) -> Step:
        """The step of someone who is known to survive, as Focal is."""
        return Step(self.fertility, self.given_survival(self.exact_age_move))

    def given_survival(self, move: np.ndarray) -> np.ndarray:
        if self.n_stages == 1:
            return np.broadcast_to(1.0, move.shape)
        return shares(move, axis=4, otherwise=self.transition)

    @property
    def n_born(self) -> int:
        """The number of stages of birth."""
        return 1 if self.birth_stage is None else self.n_stages

    @property
    def n_focal_stages(self) -> int:
        """The stages of Focal that her kin tell apart."""
        return self.n_stages if self.follows_focal else 1

    def by_stage_of_birth(self, births: np.ndarray) -> np.ndarray:
        """Births by the parent's stage, with the stage of birth as an axis after that."""
        births = births[:, :, :, :, None]
        return births if self.birth_stage is None else births * self.birth_stage[:, :, None, :, :, None]

    def births_in(self, step: Step) -> np.ndarray:
        """F, not yet split by sex: population, time, sex, stage, stage of birth, age."""
        early = self.by_stage_of_birth(step.early_births)
        if step.late_births is None:
            return early
        return early + chained(step.move, self.by_stage_of_birth(step.late_births))

    @cached_property
    def kin_fertility(self) -> np.ndarray:
        return self.births_in(self.kin)

    @cached_property
    def newborn(self) -> np.ndarray:
        """Of one birth, who is there at the end of the step: population, time, stage of birth, sex, stage."""
        return self.sex_share.swapaxes(2, 3)[..., None] * np.eye(self.n_born, self.n_stages)[:, None]

    @cached_property
    def deaths(self) -> Deaths:
        by_stage_reached = (1 - self.survival)[..., None, :] * self.cause_share
        return Deaths(np.einsum("ptsgha,ptshca->ptsgca", self.transition, by_stage_reached))

    @cached_property
    def stable(self) -> Stable:
        move, fertility, newborn = self.kin.move[:, 0], self.kin_fertility[:, 0], self.newborn[:, 0]
        if self.n_born == 1:
            return stable_population(move, fertility[:, :, :, 0], newborn[:, 0])
        return stable_by_stage_of_birth(move, fertility, newborn)

    @cached_property
    def population(self) -> np.ndarray:
        """The model's own population: stable at first, and then w(t+1) = (U + F*) w(t)."""
        people = np.zeros(self.survival.shape)
        people[:, :2] = self.stable.people[:, None]
        if self.survival.shape[1] > 2:
            # Numba takes a while to import, and stable rates need none here.
            from kinxr._engine.vital_rates.population import project_population

            rates = (self.kin.move, self.kin_fertility, self.newborn)
            project_population(people, *(read_only(array) for array in rates))
        return people

    @cached_property
    def parents_pool(self) -> np.ndarray:
        """The people from whom parents are drawn. A given population does not set the stable start."""
        if self.given_population is None:
            return self.population
        people = self.given_people.copy()
        people[:, : 2 - self.lag] = self.stable.people[:, None]
        return people

    @property
    def given_people(self) -> np.ndarray:
        """The given population. One without stages is shared among them as the model's own is."""
        assert self.given_population is not None
        if self.given_population.shape[3] < self.n_stages:
            return self.given_population * self.stage_shares
        return self.given_population

    def at_birth(self, rates: np.ndarray) -> np.ndarray:
        """At each time of π, the rates of the step in which Focal is born."""
        return rates

    @cached_property
    def parent_age(self) -> np.ndarray:
        """π: the stages and ages of mothers and of fathers. NaN where nobody has a child."""
        fertility = self.at_birth(self.fertility)
        if self.given_parent_age is None:
            births = self.parents_pool * fertility
        else:
            births = self.at_birth(self.given_parent_age)
            if births.shape[3] < self.n_stages:
                births = births * shares(self.population * fertility, axis=3, otherwise=self.stage_shares)
        return shares(births, axis=(3, 4), otherwise=np.nan)

    @cached_property
    def parents(self) -> np.ndarray:
        """Focal's parents at her birth. Having had her, they are past the first parity."""
        if not self.stages_are_parities:
            return self.parent_age
        past_first = self.parent_age.copy()
        past_first[:, :, :, 0] = 0
        # An age with first births alone loses its parents, as in Caswell (2020) and DemoKin.
        return shares(past_first, axis=3, otherwise=0) * self.parent_age.sum(axis=3, keepdims=True)

    def given_stage_of_birth(self, parents: np.ndarray) -> np.ndarray:
        """π or `parents` for a child of each stage of birth, which is an axis before the parent's stage.

        A stage in which nobody is born gets the parents of any child.
        """
        parents = parents[:, :, :, None]
        if self.birth_stage is None:
            return parents
        inheriting = self.at_birth(self.birth_stage).swapaxes(2, 3)[:, :, None, :, :, None]
        return shares(parents * inheriting, axis=(4, 5), otherwise=parents)

    def stages_of_birth(self, parents: np.ndarray) -> np.ndarray:
        """Of the children of these parents, at each time of π: population, time, sex, stage of birth."""
        by_parent = parents.sum(axis=4)
        if self.birth_stage is None:
            return by_parent.sum(axis=3, keepdims=True)
        return by_parent @ self.at_birth(self.birth_stage)

    @cached_property
    def focal_stages(self) -> FocalStages:
        """Focal's way through the stages. Her stage of birth follows from her mother's stage.

        Her father is drawn given that.
        """
        parents, people = self.parent_age, self.given_population
        if self.given_parent_age is None and people is not None and min(people.shape[1], people.shape[3]) > 1:
            # Also in the stable past, where the place that grows fastest would otherwise dwarf the others.
            parents = people * self.at_birth(self.fertility)
        born = self.stages_of_birth(parents[:, :, :1]) * self.at_birth(self.sex_share)
        born = shares(born, axis=3, otherwise=1 / self.n_born)
        return follow_focal(one_step_later(born) if self.lag else born, self.exact_age_move, self.transition)

    @property
    def birthdays(self) -> tuple[int, ...]:
        """A parent brings the kin of a Focal who is this many steps past the start of his age class."""
        return (0,)

    @cached_property
    def mix_weights(self) -> np.ndarray:
        """π by the age of that Focal: population, time, sex, age."""
        return self.by_birthday(
            self.parent_age.sum(axis=3) if self.n_stages > 1 else self.parent_age[:, :, :, 0]
        )

    @cached_property
    def mix_weights_by_stage(self) -> np.ndarray:
        """The same: population, time, sex, the child's stage of birth, stage, age."""
        return self.by_birthday(self.given_stage_of_birth(self.parent_age))

    def by_birthday(self, by_class: np.ndarray) -> np.ndarray:
        return by_class

    @cached_property
    def focal_survival(self) -> np.ndarray:
        """The chance of living through a step at each age, over the stages of those who reach it."""
        if self.n_stages == 1:
            return self.survival[:, :, :, 0]
        stages = self.focal_stages.shares if self.follows_focal else self.stage_shares
        return np.einsum("ptsga,ptsgha->ptsa", stages, self.exact_age_move)

    @property
    def population_by_age(self) -> np.ndarray:
        """The population that was given, or else the model's own, scaled to 1 at each time."""
        if self.given_population is not None:
            return self.given_population.sum(axis=3)
        return shares(self.population.sum(axis=3), axis=(2, 3), otherwise=np.nan)

    @property
    def population_by_stage(self) -> np.ndarray:
        """The same, by stage too."""
        if self.given_population is not None:
            return self.given_people
        return shares(self.population, axis=(2, 3, 4), otherwise=np.nan)

    @cached_property
    def stage_shares(self) -> np.ndarray:
        """How the living of each age are spread over the stages."""
        if self.n_stages == 1:  # no need to project the population
            return np.broadcast_to(1.0, self.survival.shape)
        return shares(self.population, axis=3, otherwise=1 / self.n_stages)


def shares(values: np.ndarray, axis: int | tuple[int, ...], otherwise: np.ndarray | float) -> np.ndarray:
    """The values as shares of their sum along `axis`, or `otherwise` where that sum is 0."""
    total = values.sum(axis=axis, keepdims=True)
    with np.errstate(invalid="ignore"):
        parts = values / total
    if not total.all():
        np.copyto(parts, otherwise, where=total == 0)
    return parts


def chained(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """At each age, the product of the matrices on the two axes before it."""
    return first * second if first.shape[-2] == 1 else np.einsum("...gha,...hba->...gba", first, second)


def at_next_age(rates: np.ndarray) -> np.ndarray:
    """Each age with the rates of the next one. The open class follows itself."""
    return np.concatenate([rates[..., 1:], rates[..., -1:]], axis=-1)


def bands(is_in: np.ndarray) -> np.ndarray:
    """For each row, the first age that is true, and the one after the last."""
    return np.stack([is_in.argmax(axis=1), is_in.shape[1] - is_in[:, ::-1].argmax(axis=1)], axis=1)


def read_only(array: np.ndarray) -> np.ndarray:
    """One type of array for Numba, whether it was broadcast or not, so that a kernel is compiled once."""
    plain = np.ascontiguousarray(array).view()
    plain.flags.writeable = False
    return plain
