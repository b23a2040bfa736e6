"""The Markov chain with rewards, on arrays whose last axis is Focal's age.

Equation 44 of Caswell and de Vries (2025) needs no inverse here, since Focal only ever moves one age on.
Let p be her survival, r the reward, d the share of it that she gets in the step of her death, and ρ' the
moments at her next age. The m-th moment of her remaining reward is:

    ρ_m = p · Σ_k C(m, k) E[r^(m−k)] ρ'_k + (1 − p) · E[r^m] d^m

The paper has d = 1/2. The trapezoid rule has d = 1: she gets the whole reward of each exact age that she
reaches, but half of it at the age from which she counts.
"""

from collections.abc import Sequence
from math import comb
from typing import Any

import numpy as np


def remaining_moments(survival: np.ndarray, *rewards: np.ndarray, trapezoid: bool = False) -> np.ndarray:
    """Raw moments of the remaining lifetime reward, on a new last axis, from those of each age's reward."""
    survival, *rewards = np.broadcast_arrays(survival, *rewards)  # type: ignore[assignment]
    n_ages, powers = survival.shape[-1], range(1, len(rewards) + 1)
    at_death = 1 if trapezoid else 0.5
    moments = np.zeros((len(rewards), n_ages, *survival.shape[:-1]))
    following = _in_open_class(survival[..., -1], [moment[..., -1] for moment in rewards], at_death)
    for age in reversed(range(n_ages)):
        p, reward = survival[..., age], [moment[..., age] for moment in rewards]
        if trapezoid:
            half = [moment / 2**m for m, moment in zip(powers, reward, strict=True)]
            moments[:, age] = [_moment(m, p, half, following, at_death) for m in powers]
        if age < n_ages - 1:
            following = [_moment(m, p, reward, following, at_death) for m in powers]
        if not trapezoid:
            moments[:, age] = following
    return np.moveaxis(moments, (0, 1), (-1, -2))


def _moment(m: int, p: np.ndarray, reward: Sequence[Any], following: Sequence[Any], at_death: float) -> Any:
    carried = sum(comb(m, k) * reward[m - k - 1] * following[k - 1] for k in range(1, m))
    return p * (reward[m - 1] + carried + following[m - 1]) + (1 - p) * reward[m - 1] * at_death**m


def _in_open_class(p: np.ndarray, reward: Sequence[Any], at_death: float) -> list[Any]:
    """The last age class follows itself, so ρ' = ρ."""
    moments: list[Any] = []
    for m in range(1, len(reward) + 1):
        gained = _moment(m, p, reward, [*moments, 0], at_death)
        with np.errstate(divide="ignore", invalid="ignore"):
            moments.append(np.where(gained == 0, 0, gained / (1 - p)))
    return moments


def raw_moments(mean: Any, variance: Any, third: Any) -> tuple[Any, Any, Any]:
    return mean, variance + mean**2, third + 3 * mean * variance + mean**3


def central_moments(first: Any, second: Any, third: Any) -> tuple[Any, Any, Any]:
    return first, second - first**2, third - 3 * first * second + 2 * first**3
