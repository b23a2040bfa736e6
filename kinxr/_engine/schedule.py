"""The rates as the model uses them: U, F and π for each step of time.

Arrays run over (population, time, sex, stage, …, age). Time 0 stands for every year before the
first: it has the first year's rates and their stable population. Under stable rates it is the only
time; under changing rates, time t + 1 is the rates' year t.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinxr._engine.stable import Stable, stable_population


@dataclass(frozen=True)
class Schedule:
    survival: np.ndarray  # population, time, sex, stage, age
    transition: np.ndarray  # population, time, sex, stage, next stage, age
    cause_share: np.ndarray  # population, time, sex, stage, cause, age
    fertility: np.ndarray  # population, time, sex, stage, age; births of both sexes in one step
    sex_share: np.ndarray  # population, time, sex; of the newborn
    given_population: np.ndarray | None = None
    given_parent_age: np.ndarray | None = None
    parity: bool = False

    @property
    def n_stages(self) -> int:
        return self.survival.shape[3]

    @cached_property
    def move(self) -> np.ndarray:
        """U: a person changes stage, and then survives by the stage reached."""
        return self.transition * self.survival[:, :, :, None]

    @cached_property
    def focal_move(self) -> np.ndarray:
        """U for someone who is known to survive."""
        return _shares(self.move, axis=4, otherwise=self.transition)

    @cached_property
    def dying(self) -> np.ndarray:
        """The chance of dying of each cause in a step, by the stage at its start."""
        by_stage_reached = (1 - self.survival)[..., None, :] * self.cause_share
        return np.einsum("ptsgha,ptshca->ptsgca", self.transition, by_stage_reached)

    @cached_property
    def stable(self) -> Stable:
        return stable_population(self.move[:, 0], self.fertility[:, 0], self.sex_share[:, 0])

    @cached_property
    def population(self) -> np.ndarray:
        """The model's own population: stable at first, and then w(t+1) = (U + F*) w(t)."""
        people = np.zeros(self.survival.shape)
        people[:, :2] = self.stable.people[:, None]
        for t in range(1, self.survival.shape[1] - 1):
            now, following = people[:, t], people[:, t + 1]
            survivors = np.einsum("psga,psgha->psha", now, self.move[:, t])
            following[..., 1:] = survivors[..., :-1]
            following[..., -1] += survivors[..., -1]
            births = (now[:, 0] * self.fertility[:, t, 0]).sum(axis=(1, 2))
            following[:, :, 0, 0] += births[:, None] * self.sex_share[:, t]
        return people

    @cached_property
    def parent_age(self) -> np.ndarray:
        """π: the stages and ages of mothers and of fathers. NaN where nobody has a child."""
        if self.given_parent_age is not None:
            births = self.given_parent_age
            if births.shape[3] < self.n_stages:
                births = births * _shares(
                    self.population * self.fertility, axis=3, otherwise=self.stage_shares
                )
        elif self.given_population is not None:
            births = self.given_population * self.fertility
            if self.given_population.shape[3] < self.n_stages:
                births *= self.stage_shares
            births[:, 0] = self.stable.people * self.fertility[:, 0]
        else:
            births = self.population * self.fertility
        return _shares(births, axis=(3, 4), otherwise=np.nan)

    @cached_property
    def parents(self) -> np.ndarray:
        """Focal's parents at her birth. Having had her, they are past the first parity."""
        if not self.parity:
            return self.parent_age
        past_first = self.parent_age.copy()
        past_first[:, :, :, 0] = 0
        # An age with first births alone loses its parents, as in Caswell (2020) and DemoKin.
        return _shares(past_first, axis=3, otherwise=0) * self.parent_age.sum(axis=3, keepdims=True)

    @cached_property
    def focal_survival(self) -> np.ndarray:
        """The chance of living through a step at each age, over the stages of those who reach it."""
        return np.einsum("ptsga,ptsgha->ptsa", self.stage_shares, self.move)

    @property
    def population_by_age(self) -> np.ndarray:
        """The population that was given, or else the model's own, scaled to 1 at each time."""
        if self.given_population is not None:
            return self.given_population.sum(axis=3)
        return _shares(self.population.sum(axis=3), axis=(2, 3), otherwise=np.nan)

    @cached_property
    def stage_shares(self) -> np.ndarray:
        """How the living of each age are spread over the stages."""
        if self.n_stages == 1:  # no need to project the population
            return np.broadcast_to(1.0, self.survival.shape)
        return _shares(self.population, axis=3, otherwise=1 / self.n_stages)


def _shares(values: np.ndarray, axis: int | tuple[int, ...], otherwise: np.ndarray | float) -> np.ndarray:
    total = values.sum(axis=axis, keepdims=True)
    with np.errstate(invalid="ignore"):
        shares = values / total
    if not total.all():
        np.copyto(shares, otherwise, where=total == 0)
    return shares
