"""The model's own population under changing rates."""

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.compiling import compiled


@compiled
def project_population(
    people: np.ndarray, move: np.ndarray, fertility: np.ndarray, newborn: np.ndarray
) -> None:
    """w(t+1) = (U + F*) w(t), from time 1 on. The axes are those of the schedule."""
    n_populations, n_times, n_sexes, n_stages, n_ages = people.shape
    for population in range(n_populations):
        for time in range(1, n_times - 1):
            now, following = people[population, time], people[population, time + 1]
            for born in range(newborn.shape[2]):
                births = 0.0
                for stage, age in np.ndindex(n_stages, n_ages):
                    births += now[0, stage, age] * fertility[population, time, 0, stage, born, age]
                for sex, reached in np.ndindex(n_sexes, n_stages):
                    following[sex, reached, 0] += births * newborn[population, time, born, sex, reached]
            for sex, reached in np.ndindex(n_sexes, n_stages):
                arrived = following[sex, reached]
                for stage in range(n_stages):
                    surviving = move[population, time, sex, stage, reached]
                    lanes.add_product(arrived[1:], now[sex, stage], surviving[:-1])
                    arrived[-1] += now[sex, stage, -1] * surviving[-1]
