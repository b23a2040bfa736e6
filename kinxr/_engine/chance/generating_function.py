"""The probability generating function G(z) = E[z^N] of a number N of kin: the living, or their deaths.

docs/development/generating-functions.md derives it, and the numbers of equations refer to that page. This
module puts Focal's family together, generation by generation. `pgf_kernels` has the recursions for one person
and her descendants, and defines *pgf*, *role* and *path*.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kinxr._engine.chance.partner_chance import PartnerChance, partner_chance
from kinxr._engine.chance.pgf_kernels import (
    CountedDeaths,
    Paths,
    follow_survivor,
    recurse_backwards,
    slots_of,
)
from kinxr._engine.chance.roles import LinesOfDescent, roles_in
from kinxr._engine.chance.stochastic_model import StochasticModel
from kinxr._engine.mean.weighted_counts import Counted
from kinxr._engine.vital_rates.schedule import Deaths, read_only
from kinxr._facts.kin_types import PARTNER

_MOST_CELLS = 2**21  # of the pgfs that one level keeps at a time
WRAP_BOUND = 1e-13  # the chance of a number so large that the Fourier transform wraps it round

_Parents = tuple[np.ndarray, np.ndarray]  # steps back to some births, and `_parents` of those


class _Pass(NamedTuple):
    """One pass back through time: its paths, and the pgfs with which they start."""

    paths: Paths
    pgf: np.ndarray  # where they start: path, role, sex, stage, age

    def pieces(self, n_saved: int) -> Iterator["_Pass"]:
        """The same paths in pieces, each small enough to save its pgfs at `n_saved` steps."""
        size = max(1, _MOST_CELLS // (n_saved * self.pgf[0].size))
        for first in range(0, len(self.pgf), size):
            rows = slice(first, first + size)
            population, time, marks, marked_steps = self.paths
            yield _Pass(Paths(population[rows], time[rows], marks[rows], marked_steps), self.pgf[rows])


def _counted_deaths(deaths: Deaths, masks: np.ndarray, chance: StochasticModel) -> CountedDeaths:
    """The deaths as the kernel takes them. `masks` may have steps back as a last axis."""
    at_this_age, at_next_age, of_newborn = deaths
    counted = np.moveaxis(masks[:, :, 0].astype(float).reshape(*masks.shape[:2], masks.shape[3], -1), 3, 0)
    if at_next_age is None or of_newborn is None:
        at_next_age, of_newborn = np.zeros((0,) * 5), np.zeros((0,) * 4)
    else:
        at_next_age = at_next_age.sum(axis=4)
        of_newborn = chance.by_parents_stage(of_newborn.sum(axis=4).swapaxes(2, 3))
    return CountedDeaths(*map(read_only, (at_this_age.sum(axis=4), at_next_age, of_newborn, counted)))


class GeneratingFunction:
    """G for the kin who are `counted`. If `deaths` are given, N counts those and not the living."""

    def __init__(self, chance: StochasticModel, counted: Counted, deaths: Deaths | None = None) -> None:
        self.chance, self.schedule = chance, chance.schedule
        self.lines = LinesOfDescent(counted, chance.ties.max(axis=0) > 0)
        self.counts_deaths = deaths is not None
        self._partner = None if self.counts_deaths else counted.get(PARTNER)
        self._partner_chances: dict[tuple[Any, ...], PartnerChance] = {}
        self.losses = None if deaths is None else _counted_deaths(deaths, self.lines.masks, chance)
        self.oldest_class = int(chance.parent_ages[-1])
        self.birthdays = [
            np.minimum(chance.parent_ages + steps, chance.n_ages - 1) for steps in self.schedule.birthdays
        ]
        self.oldest_parent = int(self.birthdays[-1][-1])

    def of_living(
        self, sexes: Any, time: int, ages: np.ndarray, z: np.ndarray, populations: Any
    ) -> np.ndarray:
        """G by population, Focal's sex and stage as one axis, her age and z."""
        return self._evaluate(sexes, time, ages, np.stack([z, z], axis=1), 0, populations)

    def of_deaths(
        self, sexes: Any, time: int, ages: np.ndarray, marks: np.ndarray, n_steps: int, populations: Any
    ) -> np.ndarray:
        """The same for deaths in her last `n_steps`, of which the latest starts at this time and age.

        `marks` holds pairs of z: for that step, and for those before it.
        """
        return self._evaluate(sexes, time + 1, ages + 1, marks, n_steps, populations)

    def _evaluate(
        self, sexes: Any, time: int, ages: np.ndarray, marks: np.ndarray, marked_steps: int, populations: Any
    ) -> np.ndarray:
        """Start a path for each population and value of z, by equation 1, and follow them all."""
        masks = self.lines.masks
        shape = (*masks.shape[:2], self.chance.n_states, masks.shape[3])
        population = np.repeat(np.asarray(populations), len(marks))
        n_focals = len(sexes) * self.schedule.n_focal_stages
        values = np.empty((len(population), n_focals, len(ages)), dtype=marks.dtype)
        size = max(1, _MOST_CELLS // int(np.prod(shape)))
        for first in range(0, len(population), size):
            rows = np.arange(first, min(first + size, len(population)))
            paths = Paths(population[rows], np.full(len(rows), time), marks[rows % len(marks)], marked_steps)
            pgf = np.ones((len(rows), *shape), dtype=marks.dtype)
            if not self.counts_deaths:
                z = paths.marks[:, 0].reshape(-1, 1, 1, 1, 1)
                np.copyto(pgf, z if masks.dtype == bool else 1 + masks * (z - 1), where=masks > 0)
            with np.errstate(over="ignore", invalid="ignore"):  # a z far above 1 may be tried
                values[rows] = self._focal(_Pass(paths, pgf), sexes, ages)
        return np.moveaxis(values.reshape(-1, len(marks), *values.shape[1:]), 1, -1)

    def _focal(self, start: _Pass, sexes: Any, ages: np.ndarray) -> np.ndarray:
        """Equation 7, by path, Focal and age: the pgf of her own births, times that of her parents."""
        child_pgf, role, now = None, self.lines.descendants, np.zeros(1, dtype=int)
        if role >= 0:
            child_pgf = self._recurse_backwards(start, [(role, ages.max(), 0)], now[:0], 0)[1][:, role]
        births, position_of = np.unique(ages, return_inverse=True)
        parents = self._parents(start, 1, None, births)
        if self.schedule.follows_focal:
            by_sex = [self._focal_by_stage(start, sex, child_pgf, ages, (births, parents)) for sex in sexes]
            return np.concatenate(by_sex, axis=1)
        pgf = np.ones((len(start.pgf), len(sexes), len(ages)), dtype=start.pgf.dtype)
        for position, sex in enumerate(sexes if role >= 0 else ()):
            pgf[:, position] = self._survivor_pgf(start, sex, child_pgf, now, ages)[:, 0].sum(axis=1)[:, ages]
        if self._partner is not None:
            pgf = self._with_partner(pgf, start.paths, sexes, ages)
        return pgf * parents[:, None, position_of, 0]

    def _focal_by_stage(
        self, start: _Pass, sex: int, child_pgf: np.ndarray | None, ages: np.ndarray, parents: _Parents
    ) -> np.ndarray:
        """Equation 7 given Focal's stage. Her parents' pgf is carried along her life, from her stage of
        birth.

        Deaths are reported by her stage at the start of the last step, so the births of that step are added
        apart.
        """
        back = int(self.counts_deaths)
        by_age = self._survivor_pgf(start, sex, child_pgf, np.array([back]), ages - back, parents)[:, 0]
        pgf = by_age[..., ages - back]
        if not back or child_pgf is None:
            return pgf
        cell, gain = (start.paths.population, start.paths.time - 1, sex), child_pgf[:, 1, :, None] - 1
        early, move, late = self.schedule.focal
        pgf = pgf * np.exp(early[cell][..., ages - 1] * gain)
        if late is None:
            return pgf
        after = np.exp(late[cell][..., ages - 1] * gain)
        return pgf * np.einsum("pgha,pha->pga", move[cell][..., ages - 1], after)

    def _with_partner(
        self, of_descendants: np.ndarray, paths: Paths, sexes: Any, ages: np.ndarray
    ) -> np.ndarray:
        """Equation 10. Whether Focal has a partner may depend on whether she has had a child."""
        assert self._partner is not None
        if (key := (paths.time[0], tuple(sexes), ages.tobytes())) not in self._partner_chances:
            self._partner_chances[key] = partner_chance(
                self.chance, self._partner, sexes, ages, paths.time[:1]
            )
        childless, if_childless, if_parent = (
            part[paths.population, ..., 0] for part in self._partner_chances[key]
        )
        with_partner = childless * if_childless + (of_descendants - childless) * if_parent
        return of_descendants + with_partner * (paths.marks[:, :1, None] - 1)

    def _recurse_backwards(
        self, start: _Pass, needs: list[tuple[int, int, int]], steps: np.ndarray, top_age: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pgfs at these steps back, up to `top_age`, and the pgf of a birth in every step.

        Each of `needs` is a role, the last step back at which it is needed, and its oldest age then.
        """
        roles = self.lines.needing(needs)
        n_paths, n_roles, *shape, _ = start.pgf.shape
        slots = slots_of(steps, max(roles.last_step.max(), *steps, 0))
        n_ages = min(top_age + 1, self.chance.n_ages)
        saved = np.zeros((n_paths, len(steps), n_roles, *shape, n_ages), dtype=start.pgf.dtype)
        birth_pgf = np.ones((n_paths, n_roles, len(slots), self.schedule.n_born), dtype=start.pgf.dtype)
        bearing = np.flatnonzero((roles.children[roles.last_step >= 0] >= 0).any(axis=(0, 2)))
        rates = self.chance.life(bearing), self.chance.newborn, self.chance.ties
        recurse_backwards(*rates, self.losses, roles, start.paths, start.pgf, slots, saved, birth_pgf)
        return saved, birth_pgf

    def _survivor_pgf(
        self,
        start: _Pass,
        sex: int,
        child_pgf: np.ndarray | None,
        steps: np.ndarray,
        ages: np.ndarray,
        parents: _Parents | None = None,
    ) -> np.ndarray:
        """Equation 5: the pgf of a survivor's births so far, by path, step back, stage and exact age.

        It is joint with her stage. With `parents` it is given her stage, and includes her parents' pgf.
        `child_pgf` is None if her births do not count.
        """
        (n_paths, *_), dtype = start.pgf.shape, start.pgf.dtype
        n_states, n_steps = self.chance.n_states, steps.max() + ages.max() + 1
        at_birth = np.ones((n_paths, 1 if parents is None else n_states, n_steps), dtype=dtype)
        if parents is not None:
            at_birth[..., parents[0]] = parents[1].swapaxes(1, 2)
        child_pgf = (
            np.ones((n_paths, n_steps, 1), dtype) if child_pgf is None else np.ascontiguousarray(child_pgf)
        )
        out = np.zeros((n_paths, len(steps), n_states, ages.max() + 1), dtype=dtype)
        slots = slots_of(steps, steps.max())
        life = self.chance.life([sex], survives=True)
        follow_survivor(life, start.paths, int(sex), at_birth, child_pgf, slots, ages.min(), out)
        return out

    def _parents(self, start: _Pass, level: int, side: int | None, births: np.ndarray) -> np.ndarray:
        """The pgf of both parents, with all their kin, of someone who was born each of `births` steps back.

        The axes are path, birth and the stage of that birth. `level` is 1 for Focal's own parents, who have
        no `side`. Births at which time changes its course get paths of their own: see "Forks" in the
        derivation.
        """
        if level > self.lines.top_level(side):
            return np.ones((len(start.pgf), len(births), self.schedule.n_born))
        looks_further_back = level < self.lines.top_level(side) or (level, side or 0) in self.lines.older
        time_slips = (self.schedule.lag > 0) & (start.paths.time.max() - births > 1)
        deaths_stop_counting = births < start.paths.marked_steps
        forks = looks_further_back & (time_slips | deaths_stop_counting)
        pgfs = []
        for piece in start.pieces(len(births)):
            pgf = np.empty((len(piece.pgf), len(births), self.schedule.n_born), dtype=piece.pgf.dtype)
            if forks.any():
                forked = self._family(
                    self._fork(piece, level, births[forks]), level, side, np.zeros(1, dtype=int), 0
                )
                pgf[:, forks] = forked.reshape(len(pgf), -1, pgf.shape[2])
            if not forks.all():
                pgf[:, ~forks] = self._family(piece, level, side, births[~forks], self.schedule.lag)
            pgfs.append(pgf)
        return np.concatenate(pgfs)

    def _fork(self, start: _Pass, level: int, births: np.ndarray) -> _Pass:
        """Start a new path at each birth. It lies `lag` steps earlier in time, and counts no more deaths."""
        ahead = [
            (role, (up - level + 1) * self.oldest_parent, 0)
            for (up, _), children in self.lines.older.items()
            if up >= level
            for role in roles_in(children)
        ]
        ahead += [
            (role, (up - level) * self.oldest_parent, self.oldest_class)
            for (up, _), role in self.lines.ancestor.items()
            if up >= level
        ]
        later = self.lines.needing(ahead)
        reach = later.last_step + later.top_age
        needs = [(role, births.max(), reach[role]) for role in np.flatnonzero(later.last_step >= 0).tolist()]
        saved, _ = self._recurse_backwards(start, needs, births, reach.max())
        population, time, marks, _ = start.paths
        time = np.maximum(time[:, None] - births - self.schedule.lag, 0).ravel()
        paths = Paths(population.repeat(len(births)), time, marks.repeat(len(births), axis=0), 0)
        return _Pass(paths, saved.reshape(-1, *saved.shape[2:]))

    def _family(self, start: _Pass, level: int, side: int | None, births: np.ndarray, lag: int) -> np.ndarray:
        """Equation 6, which is `_parents` on a pass that does not fork. π is that of `lag` steps before each
        birth.

        For each parent, `future` is the pgf from the birth on, `children` that of the older children, and
        `above` that of the parent's own parents.
        """
        older = self.lines.older.get((level, side or 0))
        ancestor = self.lines.ancestor.get((level, side or 0))
        needs = [(role, births.max() + self.oldest_parent, 0) for role in roles_in(older or ())]
        needs += [] if ancestor is None else [(ancestor, births.max(), self.oldest_class)]
        saved, birth_pgf = self._recurse_backwards(start, needs, births, self.oldest_class)
        cell = start.paths.population[:, None], np.maximum(start.paths.time[:, None] - births - lag, 0)

        exact_ages = np.unique(self.birthdays)
        earlier, position_of = np.unique(births[:, None] + exact_ages, return_inverse=True)
        above = np.zeros((len(saved), len(births), self.oldest_parent + 1), dtype=saved.dtype)
        pgf: Any = 1
        for sex in range(self.chance.n_sexes):
            if sex == 0 or (side is None and self.lines.sides_differ):
                further = self._parents(start, level + 1, sex if side is None else side, earlier)
                above[..., exact_ages] = further[:, position_of.reshape(len(births), -1), 0]
            future = child_pgf = None
            if ancestor is not None:
                future = saved[:, :, ancestor, sex][..., self.chance.parent_ages]
                if self.chance.parities and not self.lines.bears(ancestor, sex):
                    future = future[
                        :, :, :1
                    ]  # parity makes no difference to them, so only the first was followed
            if older is not None and max(older[sex]) >= 0:
                ties = self.chance.ties[start.paths.population, sex]
                child_pgf = np.ones_like(birth_pgf[:, 0])
                for tie, role in enumerate(older[sex]):
                    child_pgf += ties[:, tie, None, None] * (birth_pgf[:, role] - 1) if role >= 0 else 0
            if self.schedule.follows_focal:
                past = self._survivor_pgf(start, sex, child_pgf, births, exact_ages, (earlier, further))
                pgf = pgf * self._parent_by_stage(cell, sex, future, past)
                continue
            children = (
                None if child_pgf is None else self._survivor_pgf(start, sex, child_pgf, births, exact_ages)
            )
            pgf = pgf * sum(
                (part * above[..., ages]).sum(axis=-1, keepdims=True)
                for part, ages in zip(self._parent(cell, sex, future, children), self.birthdays, strict=True)
            )
        return pgf

    def _parent_by_stage(
        self, cell: Any, sex: int, future: np.ndarray | None, past: np.ndarray
    ) -> np.ndarray:
        """One parent's factor in equation 6, by the child's stage of birth.

        Given the parent's stage, her `future` and her `past` are independent.
        """
        pgf = sum(past[..., ages] for ages in self.birthdays) / len(self.birthdays)
        pgf = pgf if future is None else pgf * future
        by_child = np.moveaxis(self.chance.parents_by_stage[:, :, sex], 2, 0)
        return np.stack([(parents[cell] * pgf).sum(axis=(2, 3)) for parents in by_child], axis=-1)

    def _parent(
        self, cell: Any, sex: int, future: np.ndarray | None, children: np.ndarray | None
    ) -> list[Any]:
        """For each birthday, by age class: π, times the pgf of the parent and that of the older children."""
        classes = self.chance.parent_ages
        if self.chance.parities and self.chance.ties[:, sex].any():
            # Equation 8: the parity before the birth ties a parent's older children to the later ones.
            parities = self.chance.parities[sex]
            past = parities.shares[cell] if children is None else children
            next_parity = np.arange(parities.n_parities) + 1
            weights = parities.parent_weights[cell].take(classes, axis=-1, mode="clip")  # the last is 0
            weights = (
                weights
                if future is None
                else weights * future[:, :, None].take(next_parity, axis=3, mode="clip")
            )
            return [
                (weights[:, :, i] * past.take(ages, axis=-1, mode="clip")).sum(axis=2)
                for i, ages in enumerate(self.birthdays)
            ]
        parent = self.schedule.parent_age[:, :, sex][cell][..., classes].sum(axis=2)
        if future is not None:
            stages = self.schedule.parents[:, :, sex][cell][..., classes]
            parent = parent + (stages * (future[:, :, : stages.shape[2]] - 1)).sum(axis=2)
        parent = parent / len(self.birthdays)
        return [
            parent if children is None else parent * children.sum(axis=2)[..., ages]
            for ages in self.birthdays
        ]

    def chances(
        self, sexes: Any, time: int, ages: np.ndarray, population: int, most: int
    ) -> np.ndarray | None:
        """P(N = 0, 1, 2 …) by Focal's sex and age, as far as there is any. None if that is past `most`."""
        # Chernoff: P(N ≥ n) ≤ G(r) / r^n for every r > 1.
        radii = 1 + 2.0 ** np.arange(-13, 5, 1.5)
        with np.errstate(all="ignore"):
            at_radii = self.of_living(sexes, time, ages, radii, [population])[0]
            bounds = np.log(at_radii / WRAP_BOUND) / np.log(radii)
        needed = np.nan_to_num(bounds, nan=np.inf).min(axis=-1).max()
        if needed > most:
            return None
        n_points = int(needed) + 1
        roots = np.exp(-2j * np.pi * np.arange(n_points // 2 + 1) / n_points)
        at_roots = self.of_living(sexes, time, ages, roots, [population])[0]
        return np.maximum(np.fft.irfft(at_roots, n_points), 0)
