"""The probability generating function G(z) = E[z^N] of the number N of living kin.

Work runs backwards from the moment of counting. A person who is counted is then worth z, and anyone
else 1. One step earlier, with survival p and Poisson births f, a person is worth

    (1 − p + p · worth at the next age) · exp(f · (worth of a newborn − 1)).

Focal's worth is that of her own births, times that of each parent drawn from π. A parent brings the
kin of someone of that age, which is the same problem one generation up. Arrays hold worth − 1, and
run over population, sex, age and z.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kinxr._engine.schedule import Schedule
from kinxr._facts.kin_types import Branch

Counted = Mapping[Branch, np.ndarray]  # which sexes and ages of each branch are counted
_Key = tuple[int, bool]  # generations up; and whether the line starts from a living ancestor

_MEMORY = 2**28  # bytes
WRAP_BOUND = 1e-13  # the chance of a number so large that the Fourier transform wraps it round


class _Rates:
    def __init__(self, schedule: Schedule, populations: slice) -> None:
        self.survival = schedule.survival[populations, :, :, 0, :, None]
        self.fertility = schedule.fertility[populations, :, :, 0, :, None]
        self.sex_share = schedule.sex_share[populations, :, :, None]
        self.parent_age = schedule.parent_age[populations, :, :, 0]
        fertile = np.flatnonzero(self.fertility.any(axis=(0, 1, 2, 4)))
        self.fertile = slice(fertile[0], fertile[-1] + 1)
        self.parent_ages = np.flatnonzero(self.parent_age.any(axis=(0, 1, 2)))


class _Line:
    """One line of descent, some steps before the counting: the worth of each generation in it."""

    def __init__(self, worth: list[np.ndarray], from_ancestor: bool, birth: Any = None) -> None:
        self.worth, self.from_ancestor = worth, from_ancestor
        self.birth = birth  # the worth of a birth into the first generation, in the step just undone
        # Before the first year every step is the same, so many paths lead here: keep what follows.
        self.past: _Line | None = None
        self.ancestry: dict[tuple[int, int], np.ndarray] = {}

    def earlier(self, rates: _Rates, time: int) -> "_Line":
        if time == 0 and self.past is not None:
            return self.past
        births = [(rates.sex_share[:, time] * worth[:, :, 0]).sum(axis=1) for worth in self.worth]
        earlier = []
        for generation, worth in enumerate(self.worth):
            before = np.concatenate([worth[:, :, 1:], worth[:, :, -1:]], axis=2)
            before *= rates.survival[:, time]
            if generation + 1 < len(self.worth):
                sexes = slice(1 if self.from_ancestor and generation == 0 else None)  # F*
                offspring = np.exp(
                    rates.fertility[:, time, sexes, rates.fertile] * births[generation + 1][:, None, None]
                )
                before[:, sexes, rates.fertile] = (1 + before[:, sexes, rates.fertile]) * offspring - 1
            earlier.append(before)
        line = _Line(earlier, self.from_ancestor, births[0])
        if time == 0:
            self.past = line
        return line


def _subject(
    rates: _Rates, lines: dict[_Key, _Line], level: int, time: int, ages: np.ndarray, sex: int
) -> tuple[Any, Any]:
    """For someone `level` generations up, by her age: the worth of her own births, and of her parents."""
    own_key = (level, False)
    has_parents = any(up > level for up, _ in lines)
    wanted = set(ages.tolist())
    births: list[Any] = []
    ancestry = {}
    for age in range(ages.max() + 1 if lines else 0):
        if age:
            lines = {key: line.earlier(rates, max(time - age, 0)) for key, line in lines.items()}
            births.append(lines[own_key].birth if own_key in lines else None)
        if has_parents and age in wanted:
            ancestry[age] = _parents(rates, lines, level + 1, max(time - age - 1, 0))

    own: Any = 1
    if own_key in lines and births:
        back = np.arange(1, len(births) + 1)
        age_then = ages[:, None] - back
        fertility = rates.fertility[:, np.maximum(time - back, 0), sex, np.maximum(age_then, 0), 0] * (
            age_then >= 0
        )
        own = np.exp(fertility @ np.stack(births, axis=1))
    return own, np.stack([ancestry[age] for age in ages], axis=1) if has_parents else 1


def _parents(rates: _Rates, lines: dict[_Key, _Line], level: int, time: int) -> np.ndarray:
    """The worth of both parents of a newborn, with all the kin that they bring."""
    lines = {key: line for key, line in lines.items() if key[0] >= level}
    known = next(iter(lines.values())).ancestry
    if (level, time) not in known:
        ages = rates.parent_ages
        themselves = lines.pop((level, True), None)
        older_children, ancestry = _subject(rates, lines, level, time, ages, sex=0)
        worth: Any = 1
        for sex in range(rates.parent_age.shape[2]):
            parent = ancestry * (older_children if sex == 0 else 1)
            if themselves is not None:
                parent = parent * (1 + themselves.worth[0][:, sex, ages])
            worth = worth * (rates.parent_age[:, time, sex, ages, None] * parent).sum(axis=1)
        known[level, time] = worth
    return known[level, time]


def _generations(counted: Counted, shape: tuple[int, ...]) -> dict[_Key, list[np.ndarray]]:
    lines: dict[_Key, list[np.ndarray]] = {}
    for (up, down, side), mask in counted.items():
        from_ancestor = down == 0 or side == "younger"
        line = lines.setdefault((up, from_ancestor), [])
        generation = down - (not from_ancestor)
        line += [np.zeros(shape)] * (generation + 1 - len(line))
        line[generation] = mask
    return lines


def evaluate(
    schedule: Schedule,
    counted: Counted,
    focal_sex: int,
    time: int,
    ages: np.ndarray,
    z: np.ndarray,
    populations: range,
) -> np.ndarray:
    """G by population, Focal's age and z."""
    _, _, n_sexes, _, n_ages = schedule.survival.shape
    generations = _generations(counted, (n_sexes, n_ages))
    kept_arrays = sum(len(line) * n_ages * (1 + up / 2) for (up, _), line in generations.items())
    room = max(1, int(_MEMORY / (kept_arrays * n_sexes * n_ages * z.itemsize)))
    values = np.empty((len(populations), len(ages), len(z)), dtype=z.dtype)
    n_populations = max(1, room // len(z))
    for first in range(0, len(populations), n_populations):
        some = populations[first : first + n_populations]
        rates = _Rates(schedule, slice(some.start, some.stop))
        for start in range(0, len(z), room):
            worth = np.ones((len(some), 1, 1, 1)) * (z[start : start + room] - 1)
            lines = {
                key: _Line([mask[..., None] * worth for mask in line], key[1])
                for key, line in generations.items()
            }
            own, ancestry = _subject(rates, lines, 0, time, ages, focal_sex)
            values[first : first + n_populations, :, start : start + room] = own * ancestry
    return values


def chances(
    schedule: Schedule,
    counted: Counted,
    focal_sex: int,
    time: int,
    ages: np.ndarray,
    population: int,
    most: int,
) -> np.ndarray | None:
    """P(N = 0, 1, 2 …) by Focal's age, as far as there is any chance. None if that is past `most` numbers."""
    one = range(population, population + 1)
    # Chernoff: P(N ≥ n) ≤ G(r) / r^n for every r > 1.
    radii = 1 + 2.0 ** np.arange(-13, 5, 1.5)
    with np.errstate(all="ignore"):
        bounds = np.log(
            evaluate(schedule, counted, focal_sex, time, ages, radii, one)[0] / WRAP_BOUND
        ) / np.log(radii)
    needed = np.nan_to_num(bounds, nan=np.inf).min(axis=1).max()
    if needed > most:
        return None
    n_points = int(needed) + 1
    roots = np.exp(-2j * np.pi * np.arange(n_points // 2 + 1) / n_points)
    return np.maximum(
        np.fft.irfft(evaluate(schedule, counted, focal_sex, time, ages, roots, one)[0], n_points), 0
    )
