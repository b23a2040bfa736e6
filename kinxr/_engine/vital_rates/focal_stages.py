"""Focal's own way through the stages, on which her kin depend. Arrays start with population, time and sex.

Her past and her future are independent given her present stage. So her descendants go by that stage, and
all her other kin by the stage in which she was born.
"""

from typing import NamedTuple

import numpy as np

_LEAST_SURVIVAL = 1e-30  # she has a stage even at ages that nobody reaches


class FocalStages(NamedTuple):
    shares: np.ndarray  # …, stage, exact age; of the living
    came_from: np.ndarray  # …, next stage, stage, age; her stage at the start of a step, given the next
    born_in: np.ndarray  # …, stage, stage of birth, exact age; given the first


def follow_focal(at_birth: np.ndarray, move: np.ndarray, transition: np.ndarray) -> FocalStages:
    """Where nobody is in a stage, someone in it is taken to have the past of anyone of her age."""
    n_stages, n_born, n_ages = move.shape[3], at_birth.shape[3], move.shape[5]
    cohorts = at_birth.shape[:3]
    shares = np.zeros((n_ages + 1, *cohorts, n_stages))
    born_in = np.ones((n_ages + 1, *cohorts, n_stages, n_born))
    came_from = np.empty((n_ages, *cohorts, n_stages, n_stages))
    shares[0, ..., :n_born] = at_birth
    if n_born > 1:
        born_in[0] = np.eye(n_stages)
    for age in range(n_ages):
        present = shares[age, ..., None, :]
        joint = present * (move[..., age] + _LEAST_SURVIVAL * transition[..., age]).swapaxes(-1, -2)
        reached = joint.sum(axis=-1, keepdims=True)
        came_from[age] = np.where(reached > 0, joint / np.where(reached > 0, reached, 1), present)
        shares[age + 1] = one_step_later(reached[..., 0] / reached.sum(axis=-2))
        born_in[age + 1] = one_step_later(came_from[age] @ born_in[age])
    return FocalStages(*(np.moveaxis(by_age[:n_ages], 0, -1) for by_age in (shares, came_from, born_in)))


def one_step_later(values: np.ndarray) -> np.ndarray:
    """Move values on by one time. Time 0, the stable past, keeps its own and passes them to time 1 too."""
    return np.concatenate([values[:, :1], values[:, :-1]], axis=1)
