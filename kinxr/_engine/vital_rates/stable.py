"""The stable population of one year's rates, from the Euler–Lotka equation."""

from typing import NamedTuple

import numpy as np

_MOST_ITERATIONS = 200


class Stable(NamedTuple):
    survivors: np.ndarray  # population, sex, stage, age; of one newborn, on reaching each age class
    people: np.ndarray  # population, sex, stage, age; per birth
    growth: np.ndarray  # population; log λ for one step, NaN where no woman lives to give birth
    net_reproduction: np.ndarray
    mean_lag: np.ndarray  # steps from a woman's birth to her daughter's, in a cohort
    births: np.ndarray  # population, stage of birth; their shares


def stable_population(move: np.ndarray, fertility: np.ndarray, newborn: np.ndarray) -> Stable:
    """Solve Σ λ^−(a+1) l(a) f(a) = 1 for the first sex, whose births renew the population."""
    arriving = newborn.sum(axis=2)  # of each sex, for one birth
    survivors = survivors_of(move, newborn / arriving[..., None])
    daughters = fertility[:, 0] * arriving[:, :1, None]
    equation = EulerLotka(survivors[:, 0], daughters, move[:, 0, ..., -1].swapaxes(-1, -2))
    with np.errstate(all="ignore"):
        growth = equation.solve()
        net_reproduction, mean_lag = equation.evaluate(np.zeros(len(growth)))
    people = people_per_birth(arriving[..., None, None] * survivors, move, growth)
    return Stable(survivors, people, growth, net_reproduction, mean_lag, np.ones((len(move), 1)))


def survivors_of(move: np.ndarray, newborn: np.ndarray) -> np.ndarray:
    survivors = np.zeros((*newborn.shape, move.shape[-1]))
    survivors[..., 0] = newborn
    if move.shape[2] == 1:
        survivors[..., 1:] = move[:, :, 0, :, :-1]
        return np.cumprod(survivors, axis=-1, out=survivors)
    for age in range(move.shape[-1] - 1):
        survivors[..., age + 1] = np.einsum("psg,psgh->psh", survivors[..., age], move[..., age])
    return survivors


def people_per_birth(survivors: np.ndarray, move: np.ndarray, growth: np.ndarray) -> np.ndarray:
    known_growth = np.nan_to_num(growth)[:, None, None, None]
    people = survivors * np.exp(-known_growth * np.arange(move.shape[-1]))
    staying = _among_reached(move[..., -1].swapaxes(-1, -2), people[..., -1])
    people[..., -1] = _open_class_total(staying * np.exp(-known_growth), people[..., -1])
    return people


def _among_reached(staying: np.ndarray, arriving: np.ndarray) -> np.ndarray:
    """The moves within the open age class, less those from stages that these people never reach."""
    n_stages = staying.shape[-1]
    if n_stages == 1:
        return staying
    leads_to = np.linalg.matrix_power((staying > 0) | np.eye(n_stages, dtype=bool), n_stages)
    return staying * (leads_to @ (arriving > 0)[..., None]).swapaxes(-1, -2)


def _open_class_total(staying: np.ndarray, arriving: np.ndarray) -> np.ndarray:
    """Σₙ stayingⁿ · arriving: all who are in the open age class. If the sum has no end, they count once."""
    thins_out = _decay(staying) < 1
    leaving = np.eye(staying.shape[-1]) - staying * thins_out[..., None, None]
    if leaving.shape[-1] == 1:  # a solver would spend its time on calls
        return arriving / leaving[..., 0]
    return np.linalg.solve(leaving, arriving[..., None])[..., 0]


def _decay(staying: np.ndarray) -> np.ndarray:
    eigenvalues = staying[..., 0] if staying.shape[-1] == 1 else np.linalg.eigvals(staying)
    return np.abs(eigenvalues).max(axis=-1)


class EulerLotka:
    def __init__(self, survivors: np.ndarray, daughters: np.ndarray, staying: np.ndarray) -> None:
        self.maternity = (survivors * daughters).sum(axis=1)[:, :-1]
        self.arriving, self.open_daughters = survivors[..., -1], daughters[..., -1]
        self.open_is_fertile = self.open_daughters.any(axis=1) & self.arriving.any(axis=1)
        self.pole = np.full(len(survivors), -np.inf)  # the growth below which the sum has no end
        if self.open_is_fertile.any():
            self.staying = _among_reached(staying, self.arriving)
            with np.errstate(divide="ignore"):
                self.pole = np.where(self.open_is_fertile, np.log(_decay(self.staying)), -np.inf)

    def evaluate(self, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum at λ = exp(growth), and the mean lag of its terms."""
        lags = np.arange(1, self.maternity.shape[1] + 1)
        terms = self.maternity * np.exp(-growth[:, None] * lags)
        total, moment = terms.sum(axis=1), (terms * lags).sum(axis=1)
        if self.open_is_fertile.any():
            staying = self.staying * np.exp(-np.nan_to_num(growth))[:, None, None]
            in_open_class = _open_class_total(staying, self.arriving)
            daughters = self.open_daughters * np.exp(-growth * (len(lags) + 1))[:, None]
            total = total + (daughters * in_open_class).sum(axis=1)
            moment = moment + (
                daughters * (len(lags) * in_open_class + _open_class_total(staying, in_open_class))
            ).sum(axis=1)
        return total, moment / total

    def solve(self) -> np.ndarray:
        """Newton's method on the logarithm of the sum, which is convex and falls."""
        pole = self.pole
        growth = np.maximum(0, pole + 0.1)
        searching = np.ones(len(growth), dtype=bool)
        for _ in range(_MOST_ITERATIONS):
            total, lag = self.evaluate(growth)
            better = np.maximum(growth + np.log(total) / lag, (growth + pole) / 2)
            # Each population stops on its own, so its last digit does not depend on its batch.
            growth, searching = (
                np.where(searching, better, growth),
                searching & (abs(better - growth) > 1e-14),
            )
            if not searching.any():
                break
        return growth
