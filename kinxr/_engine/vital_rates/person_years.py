"""L / l: the mean share alive in an age class, of those who enter it."""

import numpy as np

from kinxr._engine.compiling import compiled


def mean_alive(hazard: np.ndarray, width: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """L / l by (row, class), from the cumulative hazard of each age group. Classes begin at the groups
    `starts`.

    The last group is open, and has a constant hazard. In the others the hazard follows PCHIP's cubic, as in
    refining, so that infants die early in their year.
    """
    alive = np.empty((len(hazard), len(starts)))
    weight = (2 * width[1:] + width[:-1]) / (3 * (width[1:] + width[:-1]))
    of_groups = width, 1 / width, width / width[-1], weight
    _fill(alive, hazard, -np.expm1(-hazard), of_groups, starts, np.zeros((3, len(width))))
    return alive


@compiled
def _fill(
    alive: np.ndarray,
    hazard: np.ndarray,
    dying: np.ndarray,
    of_groups: tuple[np.ndarray, ...],
    starts: np.ndarray,
    spare: np.ndarray,
) -> None:
    (n_rows, n_groups), (width, per_year, per_step, weight) = hazard.shape, of_groups
    rate, lived, at_bound = spare[0], spare[1], spare[2]
    n_closed, later = n_groups - 1, at_bound[1:]
    for row in range(n_rows):
        own, dead = hazard[row], dying[row]
        for group in range(n_groups):
            rate[group] = own[group] * per_year[group]
            lived[group] = per_step[group] * (dead[group] / own[group] if own[group] > 0 else 1.0)
        if n_closed > 1:
            following = rate[1:]
            for group in range(n_closed - 1):  # Fritsch and Butland's harmonic mean
                mean = weight[group] * following[group] + (1 - weight[group]) * rate[group]
                later[group] = rate[group] * following[group] / (mean + 1e-300)
            for bound, end, inner in ((0, 0, 1), (n_closed, n_closed - 1, n_closed - 2)):
                share = width[end] / (width[end] + width[inner])
                at_bound[bound] = max(rate[end] + share * (rate[end] - rate[inner]), 0)
            for group in range(n_closed):
                # A rising hazard leaves more alive than a constant one: by exp(bend), to third order.
                bend = min(max((later[group] - at_bound[group]) * width[group] / 12, -1.0), 1.0)
                factor = 1 + bend * (1 + bend * (1 / 2 + bend / 6))
                lived[group] = min(
                    max(lived[group] * factor, per_step[group] * (1 - dead[group])), per_step[group]
                )
        end = n_groups
        for position in range(len(starts) - 1, -1, -1):
            total = lived[end - 1]
            for group in range(end - 2, starts[position] - 1, -1):
                total = lived[group] + (1 - dead[group]) * total
            alive[row, position], end = total, starts[position]
