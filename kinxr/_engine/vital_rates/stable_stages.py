"""The stable population where children are born in several stages, such as places.

Its births by stage are the leading eigenvector of the Euler–Lotka matrix. That leaves nobody in the places
that the fastest-growing ones never reach, so those are solved in turn, and keep their own growth.
"""

import numpy as np

from kinxr._engine.vital_rates.stable import (
    EulerLotka,
    Stable,
    people_per_birth,
    stable_population,
    survivors_of,
)

_VANISHING = 1e-12  # the size of a place that sends people to faster-growing ones, and gets none back
_NUDGE = 1e-7  # of the growth rate, for a slope


def stable_by_stage_of_birth(move: np.ndarray, fertility: np.ndarray, newborn: np.ndarray) -> Stable:
    """The arrays are the schedule's at one time. All but `people` is of a cohort from all stages of birth."""
    people, births = np.zeros(move.shape[:3] + move.shape[4:]), np.ones(newborn.shape[:2]) / newborn.shape[1]
    for row in range(len(move)):
        moves = np.broadcast_to(move[row], (newborn.shape[1], *move.shape[1:]))
        survivors = survivors_of(moves, newborn[row])  # stage of birth, sex, stage, age
        with np.errstate(all="ignore"):
            born, growth = _births_and_growth(
                survivors[:, 0], fertility[row, 0].swapaxes(0, 1), move[row, 0, ..., -1].T
            )
        if born.any():
            births[row] = born / born.sum()
            people[row] = np.tensordot(births[row], people_per_birth(survivors, moves, growth), 1)
    pooled = stable_population(move, fertility.sum(axis=3), np.einsum("pb,pbsg->psg", births, newborn))
    return pooled._replace(people=people, births=births)


class _Renewal(EulerLotka):
    """The equation for a matrix: the births in each stage that follow from one birth in each."""

    def __init__(self, survivors: np.ndarray, fertility: np.ndarray, staying: np.ndarray) -> None:
        size = len(survivors)
        self.pairs = EulerLotka(survivors.repeat(size, axis=0), np.tile(fertility, (size, 1, 1)), staying)
        self.pole, self.size = self.pairs.pole.max(keepdims=True), size

    def matrix(self, growth: float) -> np.ndarray:
        return self.pairs.evaluate(np.full(self.size**2, growth))[0].reshape(self.size, self.size)

    def radius(self, growth: float) -> float:
        return abs(np.linalg.eigvals(self.matrix(growth))).max()

    def evaluate(self, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here, further = (np.array([self.radius(growth[0] + nudge)]) for nudge in (0, _NUDGE))
        return here, np.log(here / further) / _NUDGE


def _births_and_growth(
    survivors: np.ndarray, fertility: np.ndarray, staying: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By stage of birth. Groups of stages that have nothing to do with each other get as many births each."""
    births, growth = np.zeros((2, len(survivors)))
    leads_to = np.einsum("bga,cga->bc", survivors, fertility) > 0
    while (left := np.flatnonzero(births == 0)).size:
        renewal = _Renewal(survivors[left], fertility[left], staying)
        if not renewal.radius(max(0, renewal.pole[0] + 0.1)) > 0:
            break
        growth[left] = fastest = renewal.solve()[0]
        # Inverse iteration, which unlike an eigen-solver treats alike the stages that grow alike.
        shifted = (1 + 1e-11) * renewal.radius(fastest) * np.eye(len(left)) - renewal.matrix(fastest)
        leading = np.linalg.matrix_power(np.linalg.inv(shifted), 4).sum(axis=0)
        leading = np.where(leading > _VANISHING * leading.max(), leading / leading.sum(), 0)
        faster = leads_to[left[leading > 0]].any(axis=0) & (births > 0)
        births[left] = leading * (_VANISHING * births[faster]).min(initial=1)
    return births, growth
