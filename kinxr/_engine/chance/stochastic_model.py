"""The stochastic model whose mean the kernel projects, as arrays for exact distributions and simulation.

In a step a person has her early births, survives or dies, and if alive has her late ones. Births are Poisson,
or else each moves her on by one parity. Parity then takes the place of stage in the arrays of births.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinxr._engine.vital_rates.parities import Parities
from kinxr._engine.vital_rates.schedule import Schedule, Step, bands, read_only
from kinxr._facts.kin_types import TIES


class StepRates(NamedTuple):
    """`schedule.Step` for compiled code."""

    early_births: np.ndarray  # population, time, sex, stage or parity, age
    move: np.ndarray  # population, time, sex, stage, next stage, age
    late_births: np.ndarray  # has no ages where the scheme has none
    fertile: np.ndarray  # sex, then the two ends of the ages with births
    by_parity: bool


def _step_rates(step: Step, by_parity: bool) -> StepRates:
    early = step.early_births
    late = early[..., :0] if step.late_births is None else step.late_births
    fertile = early.max(axis=(0, 1)).max(axis=1) > 0
    if step.late_births is not None:
        fertile |= late.max(axis=(0, 1)).max(axis=1) > 0
    return StepRates(read_only(early), read_only(step.move), read_only(late), bands(fertile), by_parity)


class StochasticModel:
    """The stochastic model for the first `n_times` of a schedule."""

    def __init__(self, schedule: Schedule, n_times: int) -> None:
        self.schedule = schedule
        self.n_times = n_times = min(n_times, schedule.survival.shape[1])
        self.n_sexes, self.n_ages = schedule.survival.shape[2], schedule.survival.shape[4]
        self._kin, self._focal = (
            Step(*(part if part is None else part[:, :n_times] for part in step))  # type: ignore[arg-type]
            for step in (schedule.kin, schedule.focal)
        )
        if schedule.follows_focal:  # her past is then taken given the stage that she reaches
            came_from = schedule.focal_stages.came_from[:, :n_times]
            self._focal = self._focal._replace(move=came_from.swapaxes(3, 4))
        self.parities: list[Parities] = []  # by sex
        if schedule.parity_ratios is not None:
            self.parities = [Parities(schedule, n_times, sex) for sex in range(self.n_sexes)]
        self._lives: dict[tuple[bool, tuple[int, ...]], StepRates] = {}
        # Population, an ancestor's sex, and the chances that another child is a full and a half sibling.
        self.ties = np.zeros((len(schedule.survival), self.n_sexes, len(TIES)))
        for position, tie in enumerate(TIES):
            for sex, weight in schedule.line_weights(tie).items():
                self.ties[:, sex, position] = 1 if weight is None else weight
        self.newborn = read_only(self.by_parents_stage(schedule.newborn))
        self.n_states = self.parities[0].n_parities if self.parities else schedule.n_stages
        self.parent_ages = np.flatnonzero(schedule.parent_age[:, :n_times].any(axis=(0, 1, 2, 3)))

    def life(self, bearing: Iterable[int], survives: bool = False) -> StepRates:
        """The rates of a step for kin, or for someone who `survives` as Focal does.

        Only the sexes in `bearing` are sure to have their births, since births by parity take long to solve
        and often only women's count.
        """
        key = survives, tuple(bearing) if self.parities else ()
        if key not in self._lives:
            step = self._focal if survives else self._kin
            if self.parities:
                step = self._by_parity(step.move, key[1], survives)
            self._lives[key] = _step_rates(step, bool(self.parities))
        return self._lives[key]

    def _by_parity(self, move: np.ndarray, bearing: Iterable[int], survives: bool) -> Step:
        births = np.zeros((1 if survives else 2, *move.shape[:3], self.n_states, self.n_ages))
        for sex in bearing:
            own = self.parities[sex]
            for part, rates in enumerate([own.focal_rates] if survives else own.kin_rates):
                births[part, :, :, sex, :, : rates.shape[-1]] = rates[:, :, 0]
        return Step(births[0], move, None if survives else births[1])

    @cached_property
    def parents_by_stage(self) -> np.ndarray:
        """π at `parent_ages`, for a child of each stage of birth."""
        return self.schedule.given_stage_of_birth(self.schedule.parent_age)[..., self.parent_ages]

    def by_parents_stage(self, by_stage_of_birth: np.ndarray) -> np.ndarray:
        """Average values by (population, time, stage of birth, …) over the births to a parent in each stage.

        Where stages are not inherited, the first stands for all.
        """
        by_stage_of_birth, inherited = by_stage_of_birth[:, : self.n_times], self.schedule.birth_stage
        if inherited is None:
            return by_stage_of_birth
        return np.einsum("ptgb,ptb...->ptg...", inherited[:, : self.n_times], by_stage_of_birth)
