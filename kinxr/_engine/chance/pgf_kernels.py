"""The compiled recursions behind the generating function.

docs/development/generating-functions.md derives them, and the numbers of equations refer to that page.

A person's *pgf* is E[z^N], where N counts her and her descendants at the moment of counting. *Steps back* are
counted from that moment. A *role* is a kind of person: it says who is counted, and which role her children
have. A *path* is one population, one value of z and one course of time.
"""

from typing import Any, NamedTuple

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.chance.stochastic_model import StepRates
from kinxr._engine.compiling import compiled, helper
from kinxr._engine.interrupts import stop_if_interrupted
from kinxr._engine.vital_rates import birth_process


class Paths(NamedTuple):
    """The separate evaluations that one call of a kernel makes. Each array has a row for each."""

    population: np.ndarray
    time: np.ndarray  # of the schedule, where the path starts
    marks: np.ndarray  # path, then z for a death in the first step back, and z for one in a later step
    marked_steps: int  # steps back in which deaths are counted


class Roles(NamedTuple):
    """The roles as arrays. `roles.LinesOfDescent` makes them."""

    children: np.ndarray  # role, sex, tie: the role of the children, or -1
    is_ancestor: np.ndarray  # an ancestor's other children are full or half siblings, or uncounted, by chance
    last_step: np.ndarray  # the last step back at which the role is needed, or -1
    top_age: np.ndarray  # and its oldest age that is needed then


class CountedDeaths(NamedTuple):
    """`schedule.Deaths`, summed over the causes that count."""

    at_this_age: np.ndarray
    at_next_age: np.ndarray
    of_newborn: np.ndarray  # population, time, the parent's stage, sex
    counted: np.ndarray  # the chance that a death counts: step back, or one for all; role, sex, age


def recurse_backwards(
    life: StepRates,
    newborn: np.ndarray,
    ties: np.ndarray,
    losses: CountedDeaths | None,
    roles: Roles,
    paths: Paths,
    start: np.ndarray,
    slot_of_step: np.ndarray,
    saved: np.ndarray,
    birth_pgf: np.ndarray,
) -> None:
    """Take the pgfs `start` (path, role, sex, stage, age) back in time, by equations 2 to 4.

    At the steps that have a slot, they are copied to `saved` (path, slot, role, sex, stage, age). The pgf of
    one birth into each role in each step goes to `birth_pgf` (path, role, step, the parent's stage).
    """
    stop_if_interrupted()
    pgf = np.ones((*start.shape[1:4], life.move.shape[5]), dtype=start.dtype)
    spare = pgf, np.ones_like(pgf[0, 0]), np.ones(birth_pgf.shape[3], dtype=start.dtype)
    term, poisson = (np.ones_like(pgf[0, 0]), None) if life.by_parity else (None, True)
    _recurse_backwards(
        life, newborn, ties, losses, roles, paths, start, slot_of_step, spare, term, poisson, saved, birth_pgf
    )


@compiled
def _recurse_backwards(
    life: StepRates,
    newborn: np.ndarray,
    ties: np.ndarray,
    losses: CountedDeaths | None,
    roles: Roles,
    paths: Paths,
    start: np.ndarray,
    slot_of_step: np.ndarray,
    spare: tuple[np.ndarray, np.ndarray, np.ndarray],
    term: np.ndarray | None,
    poisson: bool | None,
    saved: np.ndarray,
    birth_pgf: np.ndarray,
) -> None:
    """The kernel of `recurse_backwards`.

    Either `term`, the memory for births by parity, or `poisson` is None. Numba compiles no branch on an
    argument that is None, so each model of births is compiled only if it is used.
    """
    pgf, after, child_pgf = spare
    n_roles, n_sexes, n_states, n_ages = pgf.shape
    for path in range(len(start)):
        population = paths.population[path]
        _copy(pgf, start[path], roles, start.shape[4])
        for step in range(birth_pgf.shape[2]):
            time = max(paths.time[path] - step, 0)
            mark = paths.marks[path, int(step > 1)] - 1 if step <= paths.marked_steps else 0
            # Equation 2: one birth in this step, from the pgf of a newborn at its end.
            for role, parent in np.ndindex(n_roles if step else 0, len(child_pgf)):
                total, born = 1.0 + 0 * mark, newborn[population, time, parent]
                for sex in range(n_sexes):
                    for stage in range(born.shape[1]):
                        total += born[sex, stage] * (pgf[role, sex, stage, 0] - 1)
                    if losses is not None and mark != 0 and losses.of_newborn.size:
                        counted = losses.counted[min(step, len(losses.counted) - 1), role, sex]
                        total += losses.of_newborn[population, time, parent, sex] * counted[0] * mark
                birth_pgf[path, role, step, parent] = total

            for role, sex in np.ndindex(n_roles if step else 0, n_sexes):
                if step > roles.last_step[role]:
                    continue
                own, cell = pgf[role, sex], (population, time, sex)
                end_age = min(roles.top_age[role] + roles.last_step[role] - step + 1, n_ages)
                # Equation 4: one birth to this role, over the ties that the child may have.
                bears = False
                for parent in range(len(child_pgf)):
                    child_pgf[parent] = 1
                for tie in range(roles.children.shape[2]):
                    child = roles.children[role, sex, tie]
                    if child >= 0:
                        chance = ties[population, sex, tie] if roles.is_ancestor[role] else 1.0
                        bears = True
                        for parent in range(len(child_pgf)):
                            child_pgf[parent] += chance * (birth_pgf[path, child, step, parent] - 1)
                low, high = life.fertile[sex, 0], min(life.fertile[sex, 1], end_age)
                states = n_states if bears or not life.by_parity else 1
                _at_next_age(after[:states], own, end_age)
                # Equation 3, from the inside out: late births, survival, and then early births.
                for is_late in (True, False):
                    rates = (life.late_births if is_late else life.early_births)[cell][:, low:high]
                    fertile = (after if is_late else own)[:, low:high]
                    if term is not None and bears and rates.size:
                        birth_process.backward(fertile, rates, child_pgf[0], term[:, : fertile.shape[1]])
                    if poisson is not None and bears:
                        _poisson_births(fertile, rates, child_pgf)
                    if is_late:
                        _undo_survival(own[:states], after, life.move[cell], end_age)
                    if losses is not None and is_late and mark != 0:
                        counted = losses.counted[min(step, len(losses.counted) - 1), role, sex]
                        _mark_deaths(own[:states], losses, cell, counted, mark, end_age)
            if slot_of_step[step] >= 0:
                _copy(saved[path, slot_of_step[step]], pgf, roles, saved.shape[5])


@helper
def _copy(target: np.ndarray, pgf: np.ndarray, roles: Roles, n_ages: int) -> None:
    for role, sex, state in np.ndindex(target.shape[:3]):
        for age in range(n_ages if roles.last_step[role] >= 0 else 0):
            target[role, sex, state, age] = pgf[role, sex, state, age]


@helper
def _at_next_age(after: np.ndarray, pgf: np.ndarray, end_age: int) -> None:
    """Give each age below `end_age` the pgf of the next one. The open class follows itself."""
    last = pgf.shape[1] - 1
    for state in range(len(after)):
        row, older = after[state], pgf[state, 1:]
        for age in range(min(end_age, last)):
            row[age] = older[age]
        row[last] = pgf[state, last]


@helper
def _undo_survival(pgf: np.ndarray, after: np.ndarray, move: np.ndarray, end_age: int) -> None:
    """From the pgf `after` the chance of dying to that before it: 1 + p (after − 1).

    The dead have a pgf of 1. Survival does not depend on parity, and does not change it.
    """
    n_stages = len(move)
    for state in range(len(pgf)):
        row, stage = pgf[state], min(state, n_stages - 1)
        staying, same = move[stage, stage], after[state]
        for age in range(end_age):
            row[age] = 1 + staying[age] * (same[age] - 1)
        for reached in range(n_stages):
            moving, other = move[stage, reached], after[reached]
            for age in range(end_age if reached != stage else 0):
                row[age] += moving[age] * (other[age] - 1)


@helper
def _mark_deaths(
    pgf: np.ndarray,
    losses: CountedDeaths,
    cell: tuple[int, int, int],
    counted: np.ndarray,
    mark: Any,
    end_age: int,
) -> None:
    """Equation 9: a death that counts has a pgf of z in place of 1. `mark` is z − 1."""
    last = len(counted) - 1
    for state in range(len(pgf)):
        stage = min(state, losses.at_this_age.shape[3] - 1)
        for age in range(end_age):
            pgf[state, age] += mark * (losses.at_this_age[cell][stage, age] * counted[age])
        for age in range(end_age if losses.at_next_age.size else 0):
            pgf[state, age] += mark * (losses.at_next_age[cell][stage, age] * counted[min(age + 1, last)])


@helper
def _poisson_births(pgf: np.ndarray, rates: np.ndarray, birth_pgf: np.ndarray) -> None:
    """Multiply by exp(f (b − 1)), the pgf of a Poisson number of births that each have the pgf b."""
    for stage in range(len(rates)):
        gain = birth_pgf[min(stage, len(birth_pgf) - 1)] - 1
        for age in range(rates.shape[1] if gain != 0 else 0):
            pgf[stage, age] *= np.exp(rates[stage, age] * gain)


def follow_survivor(
    life: StepRates,
    paths: Paths,
    sex: int,
    at_birth: np.ndarray,
    birth_pgf: np.ndarray,
    slot_of_step: np.ndarray,
    youngest: int,
    out: np.ndarray,
) -> None:
    """Equation 5: the pgf of the births so far of someone who is known to have survived.

    It is joint with her stage or parity; or given her stage, where the moves in `life` run back in time. It
    goes to `out` (path, slot, stage, exact age), from age `youngest` on. She starts life with the pgf
    `at_birth` (path, stage, steps back), and `birth_pgf` is by path, step back and her stage.
    """
    stop_if_interrupted()
    _, _, n_states, n_exact_ages = out.shape
    first, last = np.flatnonzero(slot_of_step >= 0)[[0, -1]]
    by_birth = np.zeros((n_states + 1, last + n_exact_ages), dtype=out.dtype)  # along steps back to her birth
    term, poisson = (np.zeros_like(by_birth[:, :n_exact_ages]), None) if life.by_parity else (None, True)
    before = np.zeros(n_states, dtype=out.dtype) if life.move.shape[3] > 1 else None
    steps = slot_of_step, first, last, youngest
    _follow_survivor(life, paths, sex, at_birth, birth_pgf, steps, by_birth, term, poisson, before, out)


@compiled
def _follow_survivor(
    life: StepRates,
    paths: Paths,
    sex: int,
    at_birth: np.ndarray,
    birth_pgf: np.ndarray,
    steps: tuple[np.ndarray, int, int, int],
    by_birth: np.ndarray,
    term: np.ndarray | None,
    poisson: bool | None,
    before: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """The kernel of `follow_survivor`, which follows all cohorts forwards at once.

    `term` and `poisson` are as in `_recurse_backwards`. `before` is memory for changes of stage, or None if
    there are none.
    """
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
            first_age, end_age = max(first + youngest - step, 0), min(last + oldest - step + 1, oldest)
            low, high = max(first_age, life.fertile[sex, 0]), min(end_age, life.fertile[sex, 1])
            high, pgf = max(low, high), birth_pgf[path, step]
            fertile, early = by_age[:, low:high], life.early_births[cell][:, low:high]
            if term is not None:
                birth_process.forward(fertile, early, pgf[0], 0, term[:, : high - low])
            if poisson is not None:
                _poisson_births(fertile, early, pgf)
                if before is not None:
                    _change_stage(by_age, life.move[cell], first_age, end_age, before)
                _poisson_births(fertile, life.late_births[cell][:, low:high], pgf)


@helper
def _change_stage(
    by_age: np.ndarray, move: np.ndarray, first_age: int, end_age: int, before: np.ndarray
) -> None:
    for age in range(first_age, end_age):
        for stage in range(len(move)):
            before[stage], by_age[stage, age] = by_age[stage, age], 0
        for stage, reached in np.ndindex(len(move), len(move)):
            by_age[reached, age] += before[stage] * move[stage, reached, age]


def slots_of(steps: np.ndarray, last: int) -> np.ndarray:
    """The position of each step in the output, or -1 where it is not wanted."""
    slots = np.full(last + 1, -1)
    slots[steps] = np.arange(len(steps))
    return slots
