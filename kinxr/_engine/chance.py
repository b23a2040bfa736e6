"""The stochastic model whose mean the kernel projects, as arrays for exact distributions and simulation.

In a step a person has her early births, survives or dies, and if alive has her late ones. Births are Poisson,
or else each moves her on by one parity. Parity then takes the place of stage in the arrays of births.
"""

from typing import NamedTuple

import numpy as np

from kinxr._engine.parities import Parities
from kinxr._engine.schedule import Schedule, Step, bands, read_only


class Life(NamedTuple):
    """`schedule.Step` for compiled code."""

    early_births: np.ndarray  # population, time, sex, stage or parity, age
    move: np.ndarray  # population, time, sex, stage, next stage, age
    late_births: np.ndarray  # has no ages where the scheme has none
    fertile: np.ndarray  # sex, then the two ends of the ages with births
    by_parity: bool


def _life(step: Step, by_parity: bool) -> Life:
    early = step.early_births
    late = early[..., :0] if step.late_births is None else step.late_births
    fertile = np.asarray(early.any(axis=(0, 1, 3)))
    if step.late_births is not None:
        fertile |= late.any(axis=(0, 1, 3))
    return Life(read_only(early), read_only(step.move), read_only(late), bands(fertile), by_parity)


class Chance:
    """For the first `n_times` of a schedule."""

    def __init__(self, schedule: Schedule, n_times: int) -> None:
        self.schedule = schedule
        self.n_times = n_times = min(n_times, schedule.survival.shape[1])
        self.n_sexes, self.n_ages = schedule.survival.shape[2], schedule.survival.shape[4]
        kin, focal = (
            Step(*(part if part is None else part[:, :n_times] for part in step))  # type: ignore[arg-type]
            for step in (schedule.kin, schedule.focal)
        )
        self.parities = None
        if schedule.parity_ratios is not None:
            self.parities = Parities(schedule, n_times, self.n_sexes)
            early, late = self.parities.kin_rates
            kin, focal = Step(early, kin.move, late), Step(self.parities.focal_rates, focal.move)
        self.kin, self.focal = (_life(step, self.parities is not None) for step in (kin, focal))
        self.newborn = read_only(schedule.newborn[:, :n_times])
        self.n_states = self.kin.early_births.shape[3]
        self.parent_ages = np.flatnonzero(schedule.parent_age[:, :n_times].any(axis=(0, 1, 2, 3)))
