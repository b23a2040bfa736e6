"""The rates of one population, and the kin that are wanted, as the tables that simulation draws from."""

from collections.abc import Mapping, Sequence

import numpy as np

from kinxr._engine.chance.simulation import OLDER, YOUNGER, CountedLines, SimulationRates
from kinxr._engine.chance.stochastic_model import StochasticModel
from kinxr._engine.vital_rates.schedule import at_next_age, shares
from kinxr._facts.kin_types import PARTNER, SIDES, Branch


def simulation_rates(chance: StochasticModel, population: int) -> SimulationRates:
    """One population's rates, with chances as running sums, so that a uniform number picks an outcome."""
    schedule = chance.schedule
    lives = [chance.life(range(chance.n_sexes), survives) for survives in (False, True)]
    moves = [schedule.kin.move, schedule.exact_age_move]
    given_survival = [schedule.given_survival(schedule.kin.move)[population], schedule.focal.move[population]]
    births = np.zeros((2, 1 + bool(lives[0].late_births.size), *lives[0].early_births.shape[1:]))
    for who, life in enumerate(lives):
        births[who, 0] = life.early_births[population]
        if life.late_births.size:
            births[who, 1] = life.late_births[population]

    # Time, sex, birthday, state, age class.
    n_birthdays = len(schedule.birthdays)
    by_age = schedule.parent_age[population].sum(axis=2)[:, :, None, None].repeat(n_birthdays, axis=2)
    states = np.zeros((*by_age.shape[:3], chance.n_states, chance.n_ages))
    states[:, :, :, : schedule.n_stages] = schedule.parents[population][:, :, None]
    states /= np.where(by_age > 0, by_age, 1)
    for sex, parities in enumerate(chance.parities):
        people = parities.shares[population]
        parents = parities.parent_weights[population] * np.stack([people, at_next_age(people)], axis=1)
        states[:, sex] = 0
        states[:, sex, ..., : parents.shape[-1]] = shares(parents, axis=2, otherwise=0)
    return SimulationRates(
        survival=np.stack([move[population].sum(axis=3) for move in moves]).copy(),
        next_stage=np.stack(given_survival).cumsum(axis=4).swapaxes(4, 5).copy(),
        births=births,
        by_parity=bool(chance.parities),
        ties=chance.ties[population].cumsum(axis=1),
        newborn=chance.newborn[population].reshape(chance.n_times, -1).cumsum(axis=1),
        parent_age=by_age.reshape(*by_age.shape[:2], -1).cumsum(axis=2),
        parents=states.cumsum(axis=3).swapaxes(3, 4).reshape(*states.shape[:2], -1, chance.n_states).copy(),
        lag=schedule.lag,
    )


def counted_lines(
    types: Sequence[Mapping[Branch, np.ndarray]], focal_ages: np.ndarray, partnered: np.ndarray
) -> CountedLines:
    """Each type gives its branches, and which of them are counted: sex, stage, age.

    A partner is drawn given Focal's births, so her children are followed, though not counted.
    """
    partner_type = next((position for position, counted in enumerate(types) if PARTNER in counted), -1)
    types = [{Branch(0, 1): np.zeros_like(own[PARTNER])} if PARTNER in own else own for own in types]
    rows = [
        (line, position, mask)
        for position, counted in enumerate(types)
        for branch, mask in counted.items()
        for atom in branch.atoms
        for line in _lines(atom)
    ]
    rows.sort(key=lambda row: row[:2])
    lines, positions, masks = zip(*rows, strict=True)
    deepest = np.full((max(line[0] for line in lines) + 1, 2, 2, 2), -1)
    entries = np.zeros((*deepest.shape, max(line[-1] for line in lines) + 1, 2), dtype=int)
    for row, line in enumerate(lines):
        deepest[line[:-1]] = max(deepest[line[:-1]], line[-1])
        first, end = entries[line]
        entries[line] = (first if end else row), row + 1
    return CountedLines(
        deepest, entries, np.array(positions), np.array(masks), focal_ages, partner_type, partnered
    )


def _lines(atom: Branch) -> list[tuple[int, ...]]:
    """Where these kin are in `CountedLines.entries`. A parent is on either side."""
    up, down = atom.up, atom.down
    order = YOUNGER if atom.order == "younger" or (up > 0 and down == 0) else OLDER
    sides = [SIDES.index(atom.side)] if atom.side else range(1 + (up > 0))
    return [(up, order, side, int(atom.tie == "half"), down) for side in sides]
