"""Cohorts that move through the parities. Arrays end in (age, parity, time), and time is the lanes."""

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.births import FASTEST, forward
from kinxr._engine.compiling import compiled

_NEWTON_ITERATIONS, _MOST_ITERATIONS = 6, 200
_TOLERANCE = 1e-12  # relative


@compiled
def follow_cohorts(
    rates: np.ndarray, births: np.ndarray, scale: bool, shares: np.ndarray, shortfall: np.ndarray
) -> None:
    """Fill `shares`, each cohort's parities on reaching each age.

    `rates` runs over (population, age, part of the step, parity, time). With `scale` it is scaled in place
    until each part has its `births`, and `shortfall` gains those for which the rates had no room.
    Without, `births` is filled.
    """
    n_populations, n_ages, n_parts, n_parities, n_times = rates.shape
    people, following = np.zeros((n_parities + 1, n_times)), np.zeros((n_parities + 1, n_times))
    term = np.zeros((n_parities + 1, n_times))
    for population in range(n_populations):
        people[:] = 0
        people[0] = 1
        for age in range(n_ages):
            for parity in range(n_parities):
                lanes.copy(shares[population, age, parity], people[parity])
            for part in range(n_parts):
                own, wanted = rates[population, age, part], births[population, age, part]
                if scale:
                    _make_room(people, own, wanted, shortfall[population])
                    _fit(people, own, wanted, following, term)
                else:
                    _advance(people, own, following, term)
                    lanes.copy(wanted, following[n_parities])
                people, following = following, people
            for parity in range(n_parities):  # the stable past steps to itself too
                for time in range(n_times - 1, 0, -1):
                    people[parity, time] = people[parity, time - 1]


@compiled
def _advance(people: np.ndarray, rates: np.ndarray, following: np.ndarray, term: np.ndarray) -> None:
    for parity in range(len(rates)):
        lanes.copy(following[parity], people[parity])
    lanes.clear(following[len(rates)])
    forward(following, rates, 1.0, 0, term)


@compiled
def _make_room(people: np.ndarray, ratios: np.ndarray, wanted: np.ndarray, shortfall: np.ndarray) -> None:
    """Where ratios of 0 leave no room for the births wanted, all parities get the same."""
    for time in range(len(wanted)):
        room, births_ahead = 0.0, FASTEST
        for parity in range(len(ratios) - 1, -1, -1):
            births_ahead = births_ahead + 1 if ratios[parity, time] > 0 else 0
            room += people[parity, time] * births_ahead
        if room <= wanted[time]:
            shortfall[time] += wanted[time] - room
            ratios[:, time] = 1


@compiled
def _fit(
    people: np.ndarray, rates: np.ndarray, wanted: np.ndarray, following: np.ndarray, term: np.ndarray
) -> None:
    """Newton's method for each lane's scale, kept within what is known of it. `rates` starts as ratios."""
    n_parities, n_times = rates.shape
    ratios = rates.copy()
    scale, low, high = np.zeros(n_times), np.zeros(n_times), np.full(n_times, np.inf)
    rates[:] = 0
    for iteration in range(_MOST_ITERATIONS):
        _advance(people, rates, following, term)
        found = True
        for time in range(n_times):
            missing = wanted[time] - following[n_parities, time]
            if abs(missing) <= _TOLERANCE * wanted[time]:
                continue
            found, slope = False, 0.0
            (low if missing > 0 else high)[time] = scale[time]
            for parity in range(n_parities):
                if rates[parity, time] < FASTEST:
                    slope += following[parity, time] * ratios[parity, time]
            better = scale[time] + missing / slope
            if low[time] > 0:
                better = min(better, 100 * low[time])
            # The slope is too low beside a parity that is left at once, and Newton may then swing for ever.
            swings = iteration > _NEWTON_ITERATIONS and iteration % 2 and high[time] < np.inf
            if swings or not low[time] < better < high[time]:
                better = np.sqrt(low[time] * high[time]) if low[time] > 0 else high[time] / 100
            scale[time] = better
            for parity in range(n_parities):
                rates[parity, time] = min(better * ratios[parity, time], FASTEST)
        if found:
            return
    _advance(people, rates, following, term)


@compiled
def step_from_each_parity(rates: np.ndarray, survival: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (population, age, parity, next parity and then births, time), which starts at zero.

    `survival` (population, age, time) comes between the parts of the step.
    """
    n_populations, n_ages, n_parts, n_parities, n_times = rates.shape
    term = np.zeros((n_parities + 1, n_times))
    for population, age, parity in np.ndindex(n_populations, n_ages, n_parities):
        people = out[population, age, parity]
        people[parity] = 1
        for part in range(n_parts):
            for reached in range(parity, n_parities if part else 0):
                lanes.multiply(people[reached], people[reached], survival[population, age])
            forward(people, rates[population, age, part], 1.0, parity, term)


@compiled
def look_back(weights: np.ndarray, steps: np.ndarray, shares: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` (population, steps ago, time) the births of women who now have each age and parity.

    `weights` are per woman of that parity, over `shares` of them; `steps` is from `step_from_each_parity`.
    """
    n_populations, n_ages, n_parities, n_times = weights.shape
    last = n_parities - 1
    born = np.zeros((n_ages, n_parities, n_times))  # jointly with the parity reached
    ahead = np.zeros((n_parities, n_times))
    for population in range(n_populations):
        born[:] = 0
        first_age = n_ages
        for age, parity in np.ndindex(n_ages, n_parities):
            step, women = steps[population, age, parity], shares[population, age, parity]
            if lanes.any_nonzero(step[n_parities]):
                first_age = min(first_age, age)
            lanes.add_product(born[age, last], women, step[n_parities])
            for reached in range(parity + 1, last):
                for time in range(n_times):
                    births = women[time] * step[reached, time] * (reached - parity)
                    born[age, reached, time] += births
                    born[age, last, time] -= births
        for now in range(first_age + 1, n_ages):
            ahead[:] = weights[population, now]
            for age in range(now - 1, first_age - 1, -1):
                ago = now - age
                for parity in range(n_parities):
                    _add_delayed(out[population, ago], ahead[parity], born[age, parity], ago, 1.0)
                    step = steps[population, age, parity]
                    _add_delayed(ahead[parity], ahead[parity], step[parity], ago, 0.0)
                    for reached in range(parity + 1, n_parities):
                        _add_delayed(ahead[parity], ahead[reached], step[reached], ago, 1.0)


@compiled
def _add_delayed(total: np.ndarray, values: np.ndarray, earlier: np.ndarray, ago: int, kept: float) -> None:
    """total(t) = kept · total(t) + values(t) · earlier(t − ago), where time 0 stands for all before it."""
    past = min(ago, len(total))
    for time in range(past):
        total[time] = kept * total[time] + values[time] * earlier[0]
    recent, factors = total[past:], values[past:]
    for time in range(len(recent)):
        recent[time] = kept * recent[time] + factors[time] * earlier[time]
