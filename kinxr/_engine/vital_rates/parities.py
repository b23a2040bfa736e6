"""Real family sizes: births depend on parity, and each birth is the move to the next.

The rates of the parities are scaled so that each cohort has the schedule's fertility, and survival does not
depend on parity. So a relative who is picked at random needs no parity for the mean. Parents do, since
they are picked by a birth: it tells of the children they had before, and of those they will have after.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kinxr._engine.vital_rates.birth_process import FASTEST
from kinxr._engine.vital_rates.parity_cohorts import follow_cohorts, look_back, step_from_each_parity
from kinxr._engine.vital_rates.schedule import Schedule, at_next_age


class Cohorts(NamedTuple):
    """Over population and sex as one axis, and ages up to the end of fertility."""

    rates: np.ndarray  # …, age, part of the step, parity, time
    births: np.ndarray  # …, age, part of the step, time
    shares: np.ndarray  # …, age, parity, time
    shortfall: np.ndarray  # …, time; births for which the ratios had no room


def _time_last(values: np.ndarray, n_ages: int) -> np.ndarray:
    """(population, time, sex, parity, age) to (population and sex, age, parity, time), as a view."""
    by_sex = values[..., :n_ages].transpose(0, 2, 4, 3, 1)
    return by_sex.reshape(-1, *by_sex.shape[2:])


def _cohorts_by_parity(ratios: list[np.ndarray], births: list[np.ndarray] | None, n_ages: int) -> Cohorts:
    """Follow the cohorts, with `ratios` scaled to give `births` if those are given.

    The lists hold the parts of a step.
    """
    rates = np.ascontiguousarray(np.stack([_time_last(part, n_ages) for part in ratios], axis=2))
    n_populations, _, n_parts, n_parities, n_times = rates.shape
    wanted = np.zeros((n_populations, n_ages, n_parts, n_times))
    for position, part in enumerate(births or ()):
        wanted[:, :, position] = _time_last(part, n_ages)[:, :, 0]
    shares = np.zeros((n_populations, n_ages, n_parities, n_times))
    cohorts = Cohorts(rates, wanted, shares, np.zeros((n_populations, n_times)))
    follow_cohorts(rates, wanted, births is not None, shares, cohorts.shortfall)
    return cohorts


def implied_fertility(rates: np.ndarray) -> np.ndarray:
    """Each cohort's births in a step, by `rates` (population, time, sex, parity, age) as they stand."""
    n_populations, n_times, n_sexes, _, n_ages = rates.shape
    births = _cohorts_by_parity([np.minimum(rates, FASTEST)], None, n_ages).births
    return births.reshape(n_populations, n_sexes, n_ages, 1, n_times).transpose(0, 4, 1, 3, 2)


class Parities:
    """For one sex, in the first `n_times` of a schedule.

    Public arrays have the schedule's axes, but their ages end with the first at which nobody has children.
    """

    def __init__(self, schedule: Schedule, n_times: int, sex: int) -> None:
        assert schedule.parity_ratios is not None
        self.schedule, self._of_this_sex = schedule, np.s_[:, :n_times, sex : sex + 1]
        self._ratios, self._fertility = (
            schedule.parity_ratios[self._of_this_sex],
            schedule.fertility[self._of_this_sex],
        )
        self.n_parities, self._all_ages = self._ratios.shape[3:]
        in_use = self._fertility.any(axis=(0, 1, 2, 3)) | schedule.mix_weights[self._of_this_sex].any(
            axis=(0, 1, 2)
        )
        self._n_ages = min(np.flatnonzero(in_use)[-1] + 2, self._all_ages)

    @cached_property
    def _at_birthdays(self) -> Cohorts:
        return _cohorts_by_parity([self._ratios], [self._fertility], self._n_ages)

    @cached_property
    def _in_classes(self) -> Cohorts:
        half = self._fertility[..., : self._n_ages + 1] / 2
        next_ratios = at_next_age(self._ratios[..., : self._n_ages + 1])
        return _cohorts_by_parity([self._ratios, next_ratios], [half, at_next_age(half)], self._n_ages)

    def _time_first(self, values: np.ndarray) -> np.ndarray:
        """The reverse of `_time_last`."""
        return np.moveaxis(values.reshape(len(self._ratios), -1, *values.shape[1:]), (-1, 2), (1, -1))

    @property
    def shortfall(self) -> np.ndarray:
        """By population and time, the births that ratios of 0 forbade."""
        return self._at_birthdays.shortfall

    @property
    def focal_rates(self) -> np.ndarray:
        return self._time_first(self._at_birthdays.rates[:, :, 0])

    @property
    def kin_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Before the birthday and after it."""
        rates = self._in_classes.rates
        return self._time_first(rates[:, :, 0]), self._time_first(rates[:, :, 1])

    @cached_property
    def shares(self) -> np.ndarray:
        """u, the share of each exact age at each parity: population, time, parity, exact age."""
        return self._time_first(self._at_birthdays.shares)[:, :, 0]

    @cached_property
    def parent_weights(self) -> np.ndarray:
        """π(a, j) / u_j, by (population, time, birthday, parity before the birth, age class).

        A parent in class a has the past of someone on the birthday that starts it, or on that which ends it.
        """
        by_class = self.schedule.parent_age[self._of_this_sex][:, :, 0, :, : self._n_ages] / 2
        rates = self.schedule.at_birth(self.focal_rates[:, :, 0])
        weights = []
        for people in (self.shares, at_next_age(self.shares)):
            births = (people * rates).sum(axis=2, keepdims=True)
            with np.errstate(divide="ignore", invalid="ignore"):
                weights.append(by_class * np.where(births > 0, rates / births, 1))
        return np.stack(weights, axis=2)

    @property
    def parents(self) -> np.ndarray:
        """Focal's parent at her birth, which is a move to the next parity."""
        starting, ending = np.moveaxis(self.parent_weights, 2, 0)
        before = starting * self.shares + ending * at_next_age(self.shares)
        after = np.zeros(before.shape)
        after[:, :, 1:] = before[:, :, :-1]
        after[:, :, -1] += before[:, :, -1]
        return after[:, :, None]

    def _steps(self, cohorts: Cohorts) -> np.ndarray:
        survival = _time_last(self.schedule.kin.move[self._of_this_sex][:, :, :, 0], self._n_ages)[:, :, 0]
        n_populations, n_ages, n_parities, n_times = cohorts.shares.shape
        steps = np.zeros((n_populations, n_ages, n_parities, n_parities + 1, n_times))
        step_from_each_parity(cohorts.rates, survival.copy(), np.zeros((n_parities + 1, n_times)), steps)
        return steps

    @property
    def kin_step(self) -> tuple[np.ndarray, np.ndarray]:
        """U and F with parity as the stage."""
        steps = self._steps(self._in_classes)
        return self._time_first(steps[:, :, :, :-1]), self._time_first(steps[:, :, :, -1])

    @property
    def earlier_births(self) -> np.ndarray:
        """The children of Focal's parent, by the steps before her own birth: population, time, steps."""
        starting, ending = np.moveaxis(self.parent_weights, 2, 0)
        by_birthday = starting.copy()
        by_birthday[..., 1:] += ending[..., :-1]
        by_birthday[..., -1] += ending[..., -1]
        weights = _time_last(by_birthday[:, :, None], self._n_ages).copy()
        steps, births = self._steps(self._at_birthdays), np.zeros(weights[:, :, 0].shape)
        # The births at each age, jointly with the parity reached. The open one has the rest.
        shares, parities = self._at_birthdays.shares, np.arange(self.n_parities)
        born = np.einsum(
            "pajt,pajkt,jk->pakt", shares, steps[:, :, :, :-1], parities - parities[:, None], order="C"
        )
        born[:, :, -1] = (shares * steps[:, :, :, -1]).sum(axis=2) - born[:, :, :-1].sum(axis=2)
        first_age = int(born.any(axis=(0, 2, 3)).argmax())
        look_back(weights, steps, born, first_age, np.zeros((2, *weights.shape[2:])), births)
        births = np.maximum(self._time_first(births)[:, :, 0], 0)
        return np.pad(births, [(0, 0), (0, 0), (0, self._all_ages - self._n_ages)])
