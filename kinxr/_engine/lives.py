"""Simulate Focal's kin one person at a time. This shares no recursion with the other engines.

Steps are counted from Focal's birth, so earlier ones are negative. A parent brings the kin that she had
one step before the birth, so `timeline`, the schedule's time at each step, slips by one a generation.
"""

from typing import NamedTuple

import numpy as np

from kinxr._engine.compiling import compiled

OLDER, YOUNGER = 0, 1  # Focal's own line counts as older, and a living ancestor's as younger


class Rates(NamedTuple):
    """Of one population."""

    survival: np.ndarray  # time, sex, stage, age
    next_stage: np.ndarray  # time, sex, stage, age, running sum over the next stage; given survival
    fertility: np.ndarray  # time, sex, stage, age
    sex_share: np.ndarray  # time, sex
    parents: np.ndarray  # time, sex, age, running sum over the shares of the stages
    parent_age: np.ndarray  # time, sex, running sum over age


class Wanted(NamedTuple):
    deepest: np.ndarray  # up, side: the last generation down that is wanted, or -1
    slot: np.ndarray  # up, side, down: where that branch is counted, or -1
    counted: np.ndarray  # stage, age
    members: np.ndarray  # kin type, slot, sex
    focal_ages: np.ndarray


@compiled
def simulate_networks(
    rng: np.random.Generator,
    rates: Rates,
    wanted: Wanted,
    born: int,
    focal_sex: int,
    kin_count: np.ndarray,
    steps_lived: np.ndarray,
    overlap: np.ndarray,
) -> None:
    """Fill one row of the last three arrays for each draw. Focal is born at time `born`."""
    n_times, n_sexes, _, n_ages = rates.survival.shape
    origin = len(wanted.deepest) * n_ages
    timeline = np.clip(born + np.arange(-origin, n_ages), 0, n_times - 1)
    counts = np.zeros((wanted.members.shape[1], n_sexes, n_ages))
    people = [(0, 0, 0, 0, 0, 0, 0, 0)]

    for draw in range(len(kin_count)):
        counts[:] = 0
        people[:] = [(0, OLDER, 0, focal_sex, 0, 0, 0, n_ages - 1)]
        died = _live(rng, rates, wanted, people, timeline, origin, counts)
        unknown = [(1, sex, 0) for sex in range(n_sexes) if len(wanted.deepest) > 1]
        while unknown:
            up, sex, child_born = unknown.pop()
            time = max(0, born + child_born - up)
            age, stage = _parent(
                rates.parent_age[time, sex], rates.parents[time, sex], rng.random(), rng.random()
            )
            for step in range(child_born - age, child_born):
                timeline[origin + step] = max(0, born + step - up)
            if wanted.deepest[up, YOUNGER] >= 0 and stage >= 0:
                people.append((up, YOUNGER, 0, sex, age, stage, child_born, n_ages - 1))
            if wanted.deepest[up, OLDER] > 0 and sex == 0:
                people.append((up, OLDER, 0, sex, 0, 0, child_born - age, child_born))
            _live(rng, rates, wanted, people, timeline, origin, counts)
            for parent_sex in range(n_sexes if up + 1 < len(wanted.deepest) else 0):
                unknown.append((up + 1, parent_sex, child_born - age))
        steps_lived[draw] = died + 0.5
        _report(counts, wanted, died + 0.5, kin_count[draw], overlap[draw])


@compiled
def _parent(by_age: np.ndarray, by_stage: np.ndarray, for_age: float, for_stage: float) -> tuple[int, int]:
    """A parent's age and stage. The stage is -1 for those whom `parity` takes out of the model."""
    age = np.searchsorted(by_age, for_age * by_age[-1], side="right")
    stage = np.searchsorted(by_stage[age], for_stage, side="right")
    return int(age), int(stage) if stage < by_stage.shape[1] else -1


@compiled
def _live(
    rng: np.random.Generator,
    rates: Rates,
    wanted: Wanted,
    people: list[tuple[int, int, int, int, int, int, int, int]],
    timeline: np.ndarray,
    origin: int,
    counts: np.ndarray,
) -> float:
    """Live out these people and their descendants. Returns the step in which Focal dies, if she is one."""
    survival, fertility, counted = rates.survival, rates.fertility, wanted.counted
    _, n_sexes, n_stages, n_ages = survival.shape
    died = np.inf
    while people:
        up, side, down, sex, age, stage, first, last = people.pop()
        known_to_survive = down == 0 and side == OLDER
        slot = wanted.slot[up, side, down]
        bears = down < wanted.deepest[up, side] and (sex == 0 or down > 0 or up == 0)
        # One draw each stands for a whole life: of survival, and of the wait to the next birth.
        luck, alive, wait = rng.random(), 1.0, rng.standard_exponential() if bears else np.inf
        for step in range(first, last + 1):
            time = timeline[origin + step]
            if step >= 0 and slot >= 0 and counted[stage, age]:
                counts[slot, sex, step] += 1
            if step == last:
                if known_to_survive and up == 0 and alive > luck:
                    died = last + np.floor(
                        np.log(luck / alive) / min(np.log(survival[time, sex, stage, age]), -1e-300)
                    )
                break
            wait -= fertility[time, sex, stage, age]
            while wait < 0:
                wait += rng.standard_exponential()
                child_sex = int(rng.random() >= rates.sex_share[time, 0])
                if child_sex < n_sexes:
                    people.append((up, side, down + 1, child_sex, 0, 0, step + 1, n_ages - 1))
            alive *= survival[time, sex, stage, age]
            if alive <= luck:
                if not known_to_survive:
                    break
                if up == 0:
                    died = min(died, step)
            if n_stages > 1:
                reached = np.searchsorted(rates.next_stage[time, sex, stage, age], rng.random(), side="right")
                stage = min(int(reached), n_stages - 1)
            age = min(age + 1, n_ages - 1)
    return died


@compiled
def _report(
    counts: np.ndarray, wanted: Wanted, lived: float, kin_count: np.ndarray, overlap: np.ndarray
) -> None:
    n_ages = counts.shape[2]
    for kin_type, slot, sex in np.ndindex(wanted.members.shape):
        if wanted.members[kin_type, slot, sex]:
            by_age = counts[slot, sex]
            for kept, age in enumerate(wanted.focal_ages):
                kin_count[kin_type, kept] += by_age[age]
            shared = by_age[-1] * max(lived - (n_ages - 1), 0)
            for age in range(n_ages - 1):
                shared += by_age[age] * min(max(lived - age, 0), 1)
            overlap[kin_type] += shared
