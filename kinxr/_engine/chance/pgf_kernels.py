"""The worth of a person: E[z^N], where N counts her and her descendants at the moment of counting.

A *path* is one population, one value of z and one course of time, which runs back from that moment. A *role*
is a kind of person: who is counted, and the role of her children.
"""

from typing import Any, NamedTuple

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.chance.stochastic_model import Life
from kinxr._engine.compiling import compiled, helper
from kinxr._engine.interrupts import stop_if_told
from kinxr._engine.vital_rates import birth_process


class Paths(NamedTuple):
    population: np.ndarray
    time: np.ndarray  # of the schedule, where the path starts
    marks: np.ndarray  # path, then z for a death in the first step back, and z for one in a later step
    marked_steps: int  # steps back in which deaths are counted


class Roles(NamedTuple):
    children: np.ndarray  # role, sex, tie: the role of the children, or -1
    is_ancestor: np.ndarray  # whether each birth has a tie by chance, or has none and is not counted: F*
    last_step: np.ndarray  # the last step back at which the role is needed, or -1
    top_age: np.ndarray  # and its oldest age that is needed then


class Losses(NamedTuple):
    """`schedule.Deaths` of the causes that count, summed."""

    at_this_age: np.ndarray
    at_next_age: np.ndarray
    of_newborn: np.ndarray  # population, time, the parent's stage, sex
    counted: np.ndarray  # the chance that a death counts: step back, or one for all; role, sex, age


def unwind(
    life: Life,
    newborn: np.ndarray,
    ties: np.ndarray,
    losses: Losses | None,
    roles: Roles,
    paths: Paths,
    start: np.ndarray,
    slot_of_step: np.ndarray,
    kept: np.ndarray,
    of_birth: np.ndarray,
) -> None:
    """Take the worths `start` (path, role, sex, stage, age) back in time.

    Fills `kept` (path, slot, …) at the steps that have a slot, and `of_birth` (path, role, step, the parent's
    stage) with the worth of a birth into each role in each step.
    """
    stop_if_told()
    worth = np.ones((*start.shape[1:4], life.move.shape[5]), dtype=start.dtype)
    spare = worth, np.ones_like(worth[0, 0]), np.ones(of_birth.shape[3], dtype=start.dtype)
    term, poisson = (np.ones_like(worth[0, 0]), None) if life.by_parity else (None, True)
    _unwind(
        life, newborn, ties, losses, roles, paths, start, slot_of_step, spare, term, poisson, kept, of_birth
    )


@compiled
def _unwind(
    life: Life,
    newborn: np.ndarray,
    ties: np.ndarray,
    losses: Losses | None,
    roles: Roles,
    paths: Paths,
    start: np.ndarray,
    slot_of_step: np.ndarray,
    spare: tuple[np.ndarray, np.ndarray, np.ndarray],
    term: np.ndarray | None,
    poisson: bool | None,
    kept: np.ndarray,
    of_birth: np.ndarray,
) -> None:
    """Numba compiles nothing of what needs an argument that is None. `term` is for births by parity."""
    worth, after, of_child = spare
    n_roles, n_sexes, n_states, n_ages = worth.shape
    for path in range(len(start)):
        population = paths.population[path]
        _copy(worth, start[path], roles, start.shape[4])
        for step in range(of_birth.shape[2]):
            time = max(paths.time[path] - step, 0)
            mark = paths.marks[path, int(step > 1)] - 1 if step <= paths.marked_steps else 0
            for role, parent in np.ndindex(n_roles if step else 0, len(of_child)):
                total, born = 1.0 + 0 * mark, newborn[population, time, parent]
                for sex in range(n_sexes):
                    for stage in range(born.shape[1]):
                        total += born[sex, stage] * (worth[role, sex, stage, 0] - 1)
                    if losses is not None and mark != 0 and losses.of_newborn.size:
                        counted = losses.counted[min(step, len(losses.counted) - 1), role, sex]
                        total += losses.of_newborn[population, time, parent, sex] * counted[0] * mark
                of_birth[path, role, step, parent] = total

            for role, sex in np.ndindex(n_roles if step else 0, n_sexes):
                if step > roles.last_step[role]:
                    continue
                own, cell = worth[role, sex], (population, time, sex)
                old = min(roles.top_age[role] + roles.last_step[role] - step + 1, n_ages)
                bears = False
                for parent in range(len(of_child)):
                    of_child[parent] = 1
                for tie in range(roles.children.shape[2]):
                    child = roles.children[role, sex, tie]
                    if child >= 0:
                        chance = ties[population, sex, tie] if roles.is_ancestor[role] else 1.0
                        bears = True
                        for parent in range(len(of_child)):
                            of_child[parent] += chance * (of_birth[path, child, step, parent] - 1)
                low, high = life.fertile[sex, 0], min(life.fertile[sex, 1], old)
                states = n_states if bears or not life.by_parity else 1
                _at_next_age(after[:states], own, old)
                for is_late in (True, False):  # the two parts of the step, with survival between them
                    rates = (life.late_births if is_late else life.early_births)[cell][:, low:high]
                    fertile = (after if is_late else own)[:, low:high]
                    if term is not None and bears and rates.size:
                        birth_process.backward(fertile, rates, of_child[0], term[:, : fertile.shape[1]])
                    if poisson is not None and bears:
                        _poisson_births(fertile, rates, of_child)
                    if is_late:
                        _undo_survival(own[:states], after, life.move[cell], old)
                    if losses is not None and is_late and mark != 0:
                        counted = losses.counted[min(step, len(losses.counted) - 1), role, sex]
                        _mark_deaths(own[:states], losses, cell, counted, mark, old)
            if slot_of_step[step] >= 0:
                _copy(kept[path, slot_of_step[step]], worth, roles, kept.shape[5])


@helper
def _copy(target: np.ndarray, worth: np.ndarray, roles: Roles, n_ages: int) -> None:
    for role, sex, state in np.ndindex(target.shape[:3]):
        for age in range(n_ages if roles.last_step[role] >= 0 else 0):
            target[role, sex, state, age] = worth[role, sex, state, age]


@helper
def _at_next_age(after: np.ndarray, worth: np.ndarray, old: int) -> None:
    last = worth.shape[1] - 1
    for state in range(len(after)):
        row, older = after[state], worth[state, 1:]
        for age in range(min(old, last)):
            row[age] = older[age]
        row[last] = worth[state, last]


@helper
def _undo_survival(worth: np.ndarray, after: np.ndarray, move: np.ndarray, old: int) -> None:
    """The dead are worth 1. Survival does not depend on parity, nor change it."""
    n_stages = len(move)
    for state in range(len(worth)):
        row, stage = worth[state], min(state, n_stages - 1)
        staying, same = move[stage, stage], after[state]
        for age in range(old):
            row[age] = 1 + staying[age] * (same[age] - 1)
        for reached in range(n_stages):
            moving, other = move[stage, reached], after[reached]
            for age in range(old if reached != stage else 0):
                row[age] += moving[age] * (other[age] - 1)


@helper
def _mark_deaths(
    worth: np.ndarray, losses: Losses, cell: tuple[int, int, int], counted: np.ndarray, mark: Any, old: int
) -> None:
    """Those who die at an age that counts are worth z in place of 1."""
    last = len(counted) - 1
    for state in range(len(worth)):
        stage = min(state, losses.at_this_age.shape[3] - 1)
        for age in range(old):
            worth[state, age] += mark * (losses.at_this_age[cell][stage, age] * counted[age])
        for age in range(old if losses.at_next_age.size else 0):
            worth[state, age] += mark * (losses.at_next_age[cell][stage, age] * counted[min(age + 1, last)])


@helper
def _poisson_births(worth: np.ndarray, rates: np.ndarray, of_birth: np.ndarray) -> None:
    for stage in range(len(rates)):
        gain = of_birth[min(stage, len(of_birth) - 1)] - 1
        for age in range(rates.shape[1] if gain != 0 else 0):
            worth[stage, age] *= np.exp(rates[stage, age] * gain)


def live_up_to(
    life: Life,
    paths: Paths,
    sex: int,
    at_birth: np.ndarray,
    of_birth: np.ndarray,
    slot_of_step: np.ndarray,
    youngest: int,
    out: np.ndarray,
) -> None:
    """The worth of the births so far of someone who is known to survive, jointly with her stage or parity.

    Where `life` moves her back in time, it is given her stage. Fills `out` (path, slot, stage, exact age)
    from age `youngest` on. She starts with the worth `at_birth` (path, stage, steps back), and `of_birth` is
    by path, step back and her stage.
    """
    stop_if_told()
    _, _, n_states, n_exact_ages = out.shape
    first, last = np.flatnonzero(slot_of_step >= 0)[[0, -1]]
    by_birth = np.zeros((n_states + 1, last + n_exact_ages), dtype=out.dtype)  # along steps back to her birth
    term, poisson = (np.zeros_like(by_birth[:, :n_exact_ages]), None) if life.by_parity else (None, True)
    before = np.zeros(n_states, dtype=out.dtype) if life.move.shape[3] > 1 else None
    steps = slot_of_step, first, last, youngest
    _live_up_to(life, paths, sex, at_birth, of_birth, steps, by_birth, term, poisson, before, out)


@compiled
def _live_up_to(
    life: Life,
    paths: Paths,
    sex: int,
    at_birth: np.ndarray,
    of_birth: np.ndarray,
    steps: tuple[np.ndarray, int, int, int],
    by_birth: np.ndarray,
    term: np.ndarray | None,
    poisson: bool | None,
    before: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """`term` and `poisson` are as in `_unwind`. `before` is memory for changes of stage, if there are any."""
    (slot_of_step, first, last, youngest), (_, _, n_states, n_exact_ages) = steps, out.shape
    oldest = n_exact_ages - 1
    for path in range(len(out)):
        lanes.clear(by_birth.reshape(-1))
        for state in range(at_birth.shape[1]):
            lanes.copy(by_birth[state], at_birth[path, state])
        for step in range(last + oldest, first - 1, -1):
            by_age = by_birth[:, step:]
            if step <= last and slot_of_step[step] >= 0:
                for state, age in np.ndindex(n_states, n_exact_ages):
                    out[path, slot_of_step[step], state, age] = by_age[state, age]
            if step == first:
                break
            cell = (paths.population[path], max(paths.time[path] - step, 0), sex)
            young, old = max(first + youngest - step, 0), min(last + oldest - step + 1, oldest)
            low, high = max(young, life.fertile[sex, 0]), min(old, life.fertile[sex, 1])
            high, worth = max(low, high), of_birth[path, step]
            fertile, early = by_age[:, low:high], life.early_births[cell][:, low:high]
            if term is not None:
                birth_process.forward(fertile, early, worth[0], 0, term[:, : high - low])
            if poisson is not None:
                _poisson_births(fertile, early, worth)
                if before is not None:
                    _change_stage(by_age, life.move[cell], young, old, before)
                _poisson_births(fertile, life.late_births[cell][:, low:high], worth)


@helper
def _change_stage(by_age: np.ndarray, move: np.ndarray, young: int, old: int, before: np.ndarray) -> None:
    for age in range(young, old):
        for stage in range(len(move)):
            before[stage], by_age[stage, age] = by_age[stage, age], 0
        for stage, reached in np.ndindex(len(move), len(move)):
            by_age[reached, age] += before[stage] * move[stage, reached, age]


def slots_of(steps: np.ndarray, last: int) -> np.ndarray:
    """The position of each step in the output, or -1 where it is not wanted."""
    slots = np.full(last + 1, -1)
    slots[steps] = np.arange(len(steps))
    return slots
