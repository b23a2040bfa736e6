"""The Markov chain with rewards, on arrays whose last axis is Focal's age.

Equation 44 of Caswell and de Vries (2025) needs no inverse here, since Focal only ever moves one age on.
With reward r, half of it in the step of her death, and ρ' the moments at her next age:

    ρ_m = p · Σ_k C(m, k) E[r^(m−k)] ρ'_k + (1 − p) · E[r^m] / 2^m
"""

from math import comb
from typing import Any

import numpy as np


def remaining_moments(survival: np.ndarray, *rewards: np.ndarray) -> np.ndarray:
    """Raw moments of the remaining lifetime reward, on a new last axis, from those of each age's reward."""
    survival, *rewards = np.broadcast_arrays(survival, *rewards)  # type: ignore[assignment]
    n_ages = survival.shape[-1]
    moments = np.zeros((len(rewards), n_ages, *survival.shape[:-1]))
    for age in reversed(range(n_ages)):
        p, reward = survival[..., age], [moment[..., age] for moment in rewards]
        following = moments[:, min(age + 1, n_ages - 1)]  # the last age class is open, and follows itself
        for m in range(1, len(rewards) + 1):
            carried = sum(comb(m, k) * reward[m - k - 1] * following[k - 1] for k in range(1, m))
            gained = p * (reward[m - 1] + carried) + (1 - p) * reward[m - 1] / 2**m
            if age < n_ages - 1:
                moments[m - 1, age] = gained + p * following[m - 1]
            else:
                with np.errstate(divide="ignore", invalid="ignore"):
                    moments[m - 1, age] = np.where(gained == 0, 0, gained / (1 - p))
    return np.moveaxis(moments, (0, 1), (-1, -2))


def raw_moments(mean: Any, variance: Any, third: Any) -> tuple[Any, Any, Any]:
    return mean, variance + mean**2, third + 3 * mean * variance + mean**3


def central_moments(first: Any, second: Any, third: Any) -> tuple[Any, Any, Any]:
    return first, second - first**2, third - 3 * first * second + 2 * first**3
