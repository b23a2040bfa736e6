"""Cohorts that move through the parities. Arrays end in (age, parity, time), and time is the lanes."""

from typing import NamedTuple

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.compiling import compiled, helper
from kinxr._engine.vital_rates.birth_process import FASTEST, forward

_NEWTON_ITERATIONS, _MOST_ITERATIONS = 6, 200
_TOLERANCE = 1e-12  # relative


class _Search(NamedTuple):
    """For the factor on each time's `ratios` that gives the births wanted. It lies from `low` to `high`."""

    ratios: np.ndarray
    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray
    slope: np.ndarray
    bend: np.ndarray  # the slope of the slope


def follow_cohorts(
    rates: np.ndarray, births: np.ndarray, scale: bool, shares: np.ndarray, shortfall: np.ndarray
) -> None:
    """Fill `shares`, each cohort's parities on reaching each age.

    `rates` runs over (population, age, part of the step, parity, time). With `scale` it is scaled in place
    until each part has its `births`, and `shortfall` gains those for which the rates had no room.
    Without, `births` is filled.
    """
    n_parities, n_times = rates.shape[3:]
    search = _Search(np.zeros((n_parities, n_times)), *np.zeros((5, n_times)))
    _follow(rates, births, scale, shares, shortfall, search, np.zeros((3, n_parities + 1, n_times)))


@compiled
def _follow(
    rates: np.ndarray,
    births: np.ndarray,
    scale: bool,
    shares: np.ndarray,
    shortfall: np.ndarray,
    search: _Search,
    spare: np.ndarray,
) -> None:
    n_populations, n_ages, n_parts, n_parities, n_times = rates.shape
    people, following, term = spare[0], spare[1], spare[2]
    for population, age in np.ndindex(n_populations, n_ages):
        for parity in range(n_parities):  # a step later; and the stable past steps to itself too
            for time in range(n_times):
                people[parity, time] = following[parity, max(time - 1, 0)] if age else parity == 0
                shares[population, age, parity, time] = people[parity, time]
        for part in range(n_parts):
            own, wanted = rates[population, age, part], births[population, age, part]
            if part:
                people, following = following, people
            if scale:
                _start_search(search, people, own, wanted, shortfall[population])
            for iteration in range(_MOST_ITERATIONS + 1):
                lanes.copy(following.reshape(-1), people.reshape(-1))
                lanes.clear(following[n_parities])
                forward(following, own, 1.0, 0, term)
                if (
                    not scale
                    or iteration == _MOST_ITERATIONS
                    or _is_found(search, following, own, wanted, iteration)
                ):
                    break
            if not scale:
                lanes.copy(wanted, following[n_parities])


@helper
def _start_search(
    search: _Search, people: np.ndarray, rates: np.ndarray, wanted: np.ndarray, shortfall: np.ndarray
) -> None:
    """`rates` come as ratios. Where those of 0 leave no room for the births wanted, all get the same."""
    for time in range(len(wanted)):
        room, births_ahead = 0.0, FASTEST
        for parity in range(len(rates) - 1, -1, -1):
            births_ahead = births_ahead + 1 if rates[parity, time] > 0 else 0
            room += people[parity, time] * births_ahead
        shortfall[time] += max(wanted[time] - room, 0.0)
        for parity in range(len(rates)):
            search.ratios[parity, time] = rates[parity, time] if room > wanted[time] else 1
            rates[parity, time] = 0
        search.scale[time], search.low[time], search.high[time] = 0, 0, np.inf


@helper
def _is_found(
    search: _Search, following: np.ndarray, rates: np.ndarray, wanted: np.ndarray, iteration: int
) -> bool:
    """Whether the births are those wanted. If not, `rates` take one step of a bracketed Halley's method."""
    ratios, scale, low, high, slope, bend = search
    n_parities, n_times = rates.shape
    lanes.clear(slope)
    lanes.clear(bend)
    for parity in range(n_parities):
        above = min(parity + 1, n_parities - 1)
        for time in range(n_times):
            births = following[parity, time] * ratios[parity, time] * (rates[parity, time] < FASTEST)
            slope[time] += births
            bend[time] += births * (ratios[above, time] - ratios[parity, time])
    found = True
    for time in range(n_times):
        missing = wanted[time] - following[n_parities, time]
        if abs(missing) <= _TOLERANCE * wanted[time]:
            continue
        found = False
        (low if missing > 0 else high)[time] = scale[time]
        newton = missing / slope[time]
        correction = newton * bend[time] / (2 * slope[time])
        better = scale[time] + (newton / (1 + correction) if abs(correction) < 0.5 else newton)
        if low[time] > 0:
            better = min(better, 100 * low[time])
        # The slope is too low beside a parity that is left at once, and Newton may then swing for ever.
        swings = iteration > _NEWTON_ITERATIONS and iteration % 2 and high[time] < np.inf
        if swings or not low[time] < better < high[time]:
            better = np.sqrt(low[time] * high[time]) if low[time] > 0 else high[time] / 100
        scale[time] = better
    for parity in range(0 if found else n_parities):
        for time in range(n_times):
            rates[parity, time] = min(scale[time] * ratios[parity, time], FASTEST)
    return found


@compiled
def step_from_each_parity(rates: np.ndarray, survival: np.ndarray, term: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (population, age, parity, next parity and then births, time), which starts at zero.

    `survival` (population, age, time) comes between the parts of the step. `term` is as for `forward`.
    """
    n_populations, n_ages, n_parts, n_parities, n_times = rates.shape
    for population, age, parity in np.ndindex(n_populations, n_ages, n_parities):
        people = out[population, age, parity]
        for part in range(n_parts):
            for reached in range(parity, n_parities):
                for time in range(n_times):
                    people[reached, time] = (
                        people[reached, time] * survival[population, age, time] if part else reached == parity
                    )
            forward(people, rates[population, age, part], 1.0, parity, term)


@compiled
def look_back(
    weights: np.ndarray,
    steps: np.ndarray,
    born: np.ndarray,
    first_age: int,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out` (population, steps ago, time) the births of women who now have each age and parity.

    `weights` are per woman of that parity, and `steps` is from `step_from_each_parity`. `born` has the births
    at each age from `first_age` on, jointly with the parity reached. `spare` is by two, parity and time.
    """
    n_populations, n_ages, n_parities, _ = weights.shape
    for population, now in np.ndindex(n_populations, n_ages):
        ahead = weights[population, now]
        for age in range(now - 1, first_age - 1, -1):
            ago, step, earlier = now - age, steps[population, age], spare[age % 2]
            for parity in range(n_parities):
                _add_delayed(out[population, ago], ahead[parity], born[population, age, parity], ago)
                lanes.clear(earlier[parity])
                for reached in range(parity, n_parities):
                    _add_delayed(earlier[parity], ahead[reached], step[parity, reached], ago)
            ahead = earlier


@helper
def _add_delayed(total: np.ndarray, values: np.ndarray, earlier: np.ndarray, ago: int) -> None:
    """total(t) += values(t) · earlier(t − ago), where time 0 stands for all before it."""
    past, first = min(ago, len(total)), earlier[0]
    for time in range(past):
        total[time] += values[time] * first
    lanes.add_product(total[past:], earlier, values[past:])
