"""Simulate Focal's kin one person at a time. This shares no recursion with the other engines.

Steps are counted from Focal's birth, so earlier ones are negative. A parent brings the kin that she had
`lag` steps before the birth, so `timeline`, the schedule's time at each step, slips by that a generation.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from kinxr._engine import lanes
from kinxr._engine.compiling import allocating, helper
from kinxr._engine.interrupts import stop_if_interrupted

OLDER, YOUNGER = 0, 1  # Focal's own line counts as older, and a living ancestor's as younger
_KIN, _FOCAL = 0, 1

Line = tuple[int, int, int, int]  # up, order, side, tie; those who start a line have the first tie
Person = tuple[Line, int, int, int, int, int, int]  # line, down, sex, age, state, first and last step


class SimulationRates(NamedTuple):
    """Of one population. A first axis "who" is for kin, and for those who are known to survive."""

    survival: np.ndarray  # who, time, sex, stage, age
    next_stage: np.ndarray  # who, time, sex, stage, age, running sum over the next stage; given survival
    births: np.ndarray  # who, early and late, time, sex, stage or parity, age
    by_parity: bool
    ties: np.ndarray  # an ancestor's sex, running sum over the ties of the other children
    newborn: np.ndarray  # time, running sum over sex and stage
    parent_age: np.ndarray  # time, sex, running sum over birthday and age class
    parents: np.ndarray  # time, sex, birthday and age class, running sum over stage, or the parity so far
    lag: int


class CountedLines(NamedTuple):
    """Which lines of descent are followed, and who in them is counted."""

    deepest: np.ndarray  # line: the last generation down that is wanted, or -1
    entries: np.ndarray  # line, down, then the two ends of that branch's rows in the next two
    kin_type: np.ndarray  # row
    counted: np.ndarray  # row, sex, stage, age
    focal_ages: np.ndarray
    partner_type: int  # or -1
    partnered: np.ndarray  # the chance of one: without a child and with one, age


def simulate_networks(
    rng: np.random.Generator,
    rates: SimulationRates,
    wanted: CountedLines,
    born: int,
    focal_sex: int,
    kin_count: np.ndarray,
    steps_lived: np.ndarray,
    overlap: np.ndarray,
) -> None:
    """Fill one row of the last three arrays for each draw. Focal is born at time `born`."""
    stop_if_interrupted()
    _, n_times, _, _, n_ages = rates.survival.shape
    timeline = np.clip(born + np.arange(-len(wanted.deepest) * n_ages, n_ages), 0, n_times - 1)
    counts = np.zeros((kin_count.shape[1] + 1, n_ages))  # the last row: whether Focal has had a child
    _simulate(rng, rates, wanted, born, focal_sex, timeline, counts, (kin_count, steps_lived, overlap))


@allocating
def _simulate(
    rng: np.random.Generator,
    rates: SimulationRates,
    wanted: CountedLines,
    born: int,
    focal_sex: int,
    timeline: np.ndarray,
    counts: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    kin_count, steps_lived, overlap = results
    _, n_times, n_sexes, _, n_ages = rates.survival.shape
    origin = len(wanted.deepest) * n_ages
    people = [((0, 0, 0, 0), 0, 0, 0, 0, 0, 0)]
    people.pop()  # Numba needs to see what a list holds

    for draw in range(len(kin_count)):
        lanes.clear(counts.reshape(-1))
        people.append(((0, OLDER, 0, 0), 0, focal_sex, 0, 0, 0, n_ages - 1))
        died = _live(rng, rates, wanted, people, timeline, origin, counts, -1)
        unknown = [(1, sex, sex, 0) for sex in range(n_sexes) if len(wanted.deepest) > 1]
        while unknown:
            up, side, sex, child_born = unknown.pop()
            time = min(max(0, born + child_born - up * rates.lag), n_times - 1)
            age, exact_age, state = _parent(rates, time, sex, rng.random(), rng.random())
            for step in range(child_born - exact_age, child_born):
                timeline[origin + step] = max(0, born + step - up * rates.lag)
            parity_so_far = state if rates.by_parity else -1
            if rates.by_parity:
                state = min(state + 1, rates.births.shape[4] - 1)
            line = (up, YOUNGER, side, 0)
            if max(wanted.deepest[line], wanted.deepest[up, YOUNGER, side, 1]) >= 0 and state >= 0:
                people.append((line, 0, sex, age, state, child_born, n_ages - 1))
            line = (up, OLDER, side, 0)
            if _bears(rates, wanted, line, 0, sex):
                people.append((line, 0, sex, 0, 0, child_born - exact_age, child_born))
            _live(rng, rates, wanted, people, timeline, origin, counts, parity_so_far)
            for parent_sex in range(n_sexes if up + 1 < len(wanted.deepest) else 0):
                unknown.append((up + 1, side, parent_sex, child_born - exact_age))
        if wanted.partner_type >= 0:  # one draw for life, which gives each age its share
            uniform = rng.random()
            for step in range(n_ages):
                counts[wanted.partner_type, step] = uniform < wanted.partnered[int(counts[-1, step]), step]
        steps_lived[draw] = died + 0.5
        _report(counts[:-1], wanted.focal_ages, died + 0.5, rates.lag == 0, kin_count[draw], overlap[draw])


@helper
def _drawn_position(running_sum: np.ndarray, uniform: float) -> int:
    """As `np.searchsorted` from the right, which takes far longer to compile."""
    low, high = 0, len(running_sum)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if running_sum[middle] <= uniform else (low, middle)
    return low


@helper
def _parent(
    rates: SimulationRates, time: int, sex: int, for_age: float, for_state: float
) -> tuple[int, int, int]:
    """Draw a parent's age class, exact age and state. Those whom `parity=True` removes have state -1."""
    by_age, by_state, n_ages = rates.parent_age[time, sex], rates.parents[time, sex], rates.survival.shape[4]
    drawn = _drawn_position(by_age, for_age * by_age[-1])
    state = _drawn_position(by_state[drawn], for_state)
    birthday, age = divmod(drawn, n_ages)
    return age, min(age + birthday, n_ages - 1), state if state < by_state.shape[1] else -1


@helper
def _bears(rates: SimulationRates, wanted: CountedLines, line: Line, down: int, sex: int) -> bool:
    """Whether this person's children are wanted. An ancestor's may have either tie."""
    up, order, side, _ = line
    if down > 0 or up == 0:
        return down < wanted.deepest[line]
    return rates.ties[sex, -1] > 0 and max(wanted.deepest[line], wanted.deepest[up, order, side, 1]) > 0


@register_jitable
def _live(
    rng: np.random.Generator,
    rates: SimulationRates,
    wanted: CountedLines,
    people: list[Person],
    timeline: np.ndarray,
    origin: int,
    counts: np.ndarray,
    parents_parity: int,
) -> float:
    """Live out these people and their descendants. Returns the step in which Focal dies, if she is one.

    A parent's life up to the birth is drawn again until it ends at `parents_parity`, if that is given.
    """
    survival, births, counted = rates.survival, rates.births, wanted.counted
    _, _, n_sexes, n_stages, n_ages = survival.shape
    last_state, died = births.shape[4] - 1, np.inf
    while people:
        person = people.pop()
        line, down, sex, age, state, first, last = person
        up, order, side, tie = line
        n_others = len(people)
        who = _FOCAL if down == 0 and order == OLDER else _KIN
        first_row, end_row = wanted.entries[line][down]
        bears = _bears(rates, wanted, line, down, sex)
        # One draw each stands for a whole life: of survival, and of the wait to the next birth.
        uniform, alive, wait = rng.random(), 1.0, rng.standard_exponential() if bears else np.inf
        for step in range(first, last + 1):
            time, stage = timeline[origin + step], min(state, n_stages - 1)
            for row in range(first_row, end_row if step >= 0 else 0):
                counts[wanted.kin_type[row], step] += counted[row, sex, stage, age]
            if step == last:
                if who == _FOCAL and up == 0 and alive > uniform:
                    hazard = min(np.log(survival[who, time, sex, stage, age]), -1e-300)
                    died = last + np.floor(np.log(uniform / alive) / hazard)
                break
            for part in range(births.shape[1]):
                rate = births[who, part, time, sex, state, age]
                wait -= rate
                while wait < 0:
                    if rates.by_parity:  # the rest of the step is spent at the next parity's rate
                        state = min(state + 1, last_state)
                        wait, rate = wait / rate, births[who, part, time, sex, state, age]
                        wait *= rate
                    wait += rng.standard_exponential()
                    child = _drawn_position(rates.newborn[time], rng.random())
                    if down == 0 and up == 0:
                        for later in range(step + 1, n_ages):
                            counts[-1, later] = 1
                    if down == 0 and up > 0 and rates.ties[sex, 0] < 1:
                        tie = _drawn_position(rates.ties[sex], rng.random())
                    if child < n_sexes * n_stages and tie < rates.ties.shape[1]:
                        child_sex, child_stage = divmod(child, n_stages)
                        own = (up, order, side, tie)
                        people.append((own, down + 1, child_sex, 0, child_stage, step + 1, n_ages - 1))
                if part == 0:
                    alive *= survival[who, time, sex, stage, age]
                    if alive <= uniform and who == _KIN:
                        break
                    if n_stages > 1:
                        moves = rates.next_stage[who, time, sex, stage, age]
                        state = min(_drawn_position(moves, rng.random()), last_state)
            if alive <= uniform:
                if who == _KIN:
                    break
                if up == 0:
                    died = min(died, step)
            age = min(age + 1, n_ages - 1)
        if who == _FOCAL and parents_parity >= 0 and state != parents_parity:
            while len(people) > n_others:
                people.pop()
            people.append(person)
    return died


@helper
def _report(
    counts: np.ndarray,
    focal_ages: np.ndarray,
    lived: float,
    trapezoid: bool,
    kin_count: np.ndarray,
    overlap: np.ndarray,
) -> None:
    """With `trapezoid`, the number of kin runs in a straight line from one birthday to the next."""
    n_ages = counts.shape[1]
    for kin_type, by_age in enumerate(counts):
        for kept, age in enumerate(focal_ages):
            kin_count[kin_type, kept] = by_age[age]
        overlap[kin_type] = by_age[-1] * max(lived - (n_ages - 1), 0)
        for age in range(n_ages - 1):
            share = min(max(lived - age, 0), 1)
            rise = by_age[age + 1] - by_age[age] if trapezoid else 0
            overlap[kin_type] += (by_age[age] + rise * share / 2) * share
