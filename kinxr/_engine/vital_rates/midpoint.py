"""The midpoint scheme: other rates and another mix for the same equation.

Focal is at an exact age, and her kin are spread over their age classes. So a step takes a relative
through the second half of one class, past a birthday, and through the first half of the next.
With survivors l and L the mean number alive in a class, the halves are l(a+h) / L(a) and L(a+h) / l(a+h).
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from kinxr._engine.vital_rates.focal_stages import one_step_later
from kinxr._engine.vital_rates.schedule import Deaths, Schedule, Step, at_next_age, shares


@dataclass(frozen=True)
class MidpointSchedule(Schedule):
    first_half: np.ndarray = field(kw_only=True)  # L(a) / l(a): population, time, sex, stage, age

    lag: ClassVar[int] = 0

    @property
    def birthdays(self) -> tuple[int, ...]:
        return (0, 1)

    def by_birthday(self, by_class: np.ndarray) -> np.ndarray:
        """Half of each class goes to the birthday that ends it. The open class keeps its own."""
        by_birthday = by_class.copy()
        by_birthday[..., 1:] += by_class[..., :-1]
        by_birthday[..., -1] += by_class[..., -1]
        by_birthday /= 2
        return by_birthday

    def at_birth(self, rates: np.ndarray) -> np.ndarray:
        """Focal is born at the very start of a step, so by the rates of the one that has just ended."""
        return one_step_later(rates)

    @cached_property
    def _second_half(self) -> np.ndarray:
        half = self.survival / self.first_half
        return np.minimum(half, 1, out=half)

    @cached_property
    def _first_moves(self) -> np.ndarray:
        """In the middle of a class, half of those who move in it have done so."""
        return (np.eye(self.n_stages)[..., None] + self.transition) / 2

    @cached_property
    def _at_birthday(self) -> np.ndarray:
        """The chance of reaching the birthday, by the stage in the middle of the next class."""
        reaching = self._second_half[:, :, :, :, None]
        if self.n_stages == 1:
            return reaching
        born = np.eye(self.n_stages)[0] if self.birth_stage is None else self.birth_stage.mean(2)[:, :, None]
        finishing = _second_moves(self.transition, self._first_moves, born)
        return reaching * np.einsum("ptsgma,ptsmha->ptsgha", finishing, at_next_age(self._first_moves))

    @cached_property
    def kin(self) -> Step:
        move = self._at_birthday * at_next_age(self.first_half)[:, :, :, None]
        half = self.fertility / 2
        return Step(half, move, at_next_age(half))

    @cached_property
    def exact_age_move(self) -> np.ndarray:
        """Each of the two stages takes its half of the hazard."""
        if self.n_stages == 1:
            return super().exact_age_move
        half = np.sqrt(self.survival)
        return half[:, :, :, :, None] * self.transition * half[:, :, :, None]

    @cached_property
    def focal(self) -> Step:
        return Step(self.kin.early_births, self.transition, self.kin.early_births)

    @cached_property
    def focal_survival(self) -> np.ndarray:
        """The stages of a class are those of its middle already."""
        if self.follows_focal:
            return super().focal_survival
        return (self.stage_shares * self.survival).sum(axis=3)

    @cached_property
    def _born(self) -> np.ndarray:
        """Of one birth, were nobody to die: population, time, sex, stage of birth, stage."""
        moves = (self.transition[:, :, :, : self.n_born, :, 0] + np.eye(self.n_born, self.n_stages)) / 2
        return self.sex_share[..., None] * moves

    @cached_property
    def newborn(self) -> np.ndarray:
        return (self._born * self.first_half[:, :, :, None, :, 0]).swapaxes(2, 3)

    @cached_property
    def deaths(self) -> Deaths:
        """By the true age at death, which also sets the causes."""
        before = (1 - self._second_half)[..., None, :] * self.cause_share
        in_first_half = (1 - self.first_half)[..., None, :] * self.cause_share
        after = np.einsum("ptsgha,ptshca->ptsgca", self._at_birthday, at_next_age(in_first_half))
        return Deaths(before, after, np.einsum("ptsbh,ptshc->ptsbc", self._born, in_first_half[..., 0]))


def _second_moves(transition: np.ndarray, first_moves: np.ndarray, born: np.ndarray) -> np.ndarray:
    """The moves G that finish what `first_moves` H began, so that a cohort z ends at z H G = z T.

    H⁻¹ T does so for any cohort, but has negative chances where moves are abrupt, as from school to
    school. It is then blended with moves that do so for the cohort that is `born`, and are never negative.
    """
    whole, first = (np.moveaxis(moves, -1, 0) for moves in (transition, first_moves))
    staying = np.eye(whole.shape[-1])
    cohort = np.empty((len(whole) + 1, *whole.shape[1:-1]))
    cohort[0] = born
    for age, moves in enumerate(whole):
        cohort[age + 1] = np.einsum("...g,...gh->...h", cohort[age], moves)
    # In the middle of a class, a stage holds those who have yet to move, and those who have moved.
    of_cohort = shares(cohort[:-1, ..., None] * whole + cohort[1:, ..., None] * staying, -1, otherwise=first)
    of_anyone = np.linalg.solve(first + 1e-14 * staying, whole)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(of_anyone < -1e-12, of_cohort / (of_cohort - of_anyone), 1)
    weight = room.min(axis=(-2, -1), keepdims=True)
    blended = np.maximum(weight * of_anyone + (1 - weight) * of_cohort, 0)
    return np.moveaxis(shares(blended, -1, otherwise=first), 0, -1)
