"""The probability generating function G(z) = E[z^N] of a number N of kin: the living, or their deaths.

Work runs backwards from the moment of counting. A person who is counted is then worth z, and anyone
else 1. One step earlier, with survival p and Poisson births f, a person is worth

    (1 − p + p · worth at the next age) · exp(f · (worth of a newborn − 1)).

Focal's worth is that of her own births, times that of each parent drawn from π. A parent brings the
kin of someone of that age, which is the same problem one generation up. Where kin depend on her stage, her
parents' worth goes by her stage of birth, and is carried along her life to the stage in which she is now.

All of Focal's ages share one pass back through time, until her birth changes its course. It does so where
deaths stop counting at her birth; and in the papers' scheme under changing rates, where a parent brings
the kin of one step earlier. The pass then forks.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kinxr._engine.chance.partner_chance import PartnerChance, partner_chance
from kinxr._engine.chance.pgf_kernels import Losses, Paths, live_up_to, slots_of, unwind
from kinxr._engine.chance.roles import Counted, Lines, roles_in
from kinxr._engine.chance.stochastic_model import Chance
from kinxr._engine.vital_rates.schedule import Deaths, read_only
from kinxr._facts.kin_types import PARTNER

_MOST_CELLS = 2**21  # of the worths that one level keeps at a time
WRAP_BOUND = 1e-13  # the chance of a number so large that the Fourier transform wraps it round

_Parents = tuple[np.ndarray, np.ndarray]  # steps back to some births, and `Generating._parents` of those


class _Pass(NamedTuple):
    paths: Paths
    worth: np.ndarray  # where they start: path, role, sex, stage, age

    def pieces(self, n_kept: int) -> Iterator["_Pass"]:
        size = max(1, _MOST_CELLS // (n_kept * self.worth[0].size))
        for first in range(0, len(self.worth), size):
            rows = slice(first, first + size)
            population, time, marks, marked_steps = self.paths
            yield _Pass(Paths(population[rows], time[rows], marks[rows], marked_steps), self.worth[rows])


def _losses(deaths: Deaths, masks: np.ndarray, chance: Chance) -> Losses:
    """`masks` may have steps back as a last axis."""
    at_this_age, at_next_age, of_newborn = deaths
    counted = np.moveaxis(masks[:, :, 0].astype(float).reshape(*masks.shape[:2], masks.shape[3], -1), 3, 0)
    if at_next_age is None or of_newborn is None:
        at_next_age, of_newborn = np.zeros((0,) * 5), np.zeros((0,) * 4)
    else:
        at_next_age = at_next_age.sum(axis=4)
        of_newborn = chance.by_parents_stage(of_newborn.sum(axis=4).swapaxes(2, 3))
    return Losses(*map(read_only, (at_this_age.sum(axis=4), at_next_age, of_newborn, counted)))


class Generating:
    """G for these kin. With `deaths` (of one cause, or of several summed) it counts those, not the living."""

    def __init__(self, chance: Chance, counted: Counted, deaths: Deaths | None = None) -> None:
        self.chance, self.schedule = chance, chance.schedule
        self.lines = Lines(counted, chance.ties.max(axis=0) > 0)
        self.counts_deaths = deaths is not None
        self._partner = None if self.counts_deaths else counted.get(PARTNER)
        self._partner_chances: dict[tuple[int, bytes], PartnerChance] = {}
        self.losses = None if deaths is None else _losses(deaths, self.lines.masks, chance)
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
        masks = self.lines.masks
        shape = (*masks.shape[:2], self.chance.n_states, masks.shape[3])
        population = np.repeat(np.asarray(populations), len(marks))
        n_focals = len(sexes) * self.schedule.n_focal_stages
        values = np.empty((len(population), n_focals, len(ages)), dtype=marks.dtype)
        size = max(1, _MOST_CELLS // int(np.prod(shape)))
        for first in range(0, len(population), size):
            rows = np.arange(first, min(first + size, len(population)))
            paths = Paths(population[rows], np.full(len(rows), time), marks[rows % len(marks)], marked_steps)
            worth = np.ones((len(rows), *shape), dtype=marks.dtype)
            if not self.counts_deaths:
                z = paths.marks[:, 0].reshape(-1, 1, 1, 1, 1)
                np.copyto(worth, z if masks.dtype == bool else 1 + masks * (z - 1), where=masks > 0)
            with np.errstate(over="ignore", invalid="ignore"):  # a z far above 1 may be tried
                values[rows] = self._focal(_Pass(paths, worth), sexes, ages)
        return np.moveaxis(values.reshape(-1, len(marks), *values.shape[1:]), 1, -1)

    def _focal(self, start: _Pass, sexes: Any, ages: np.ndarray) -> np.ndarray:
        of_child, role, now = None, self.lines.descendants, np.zeros(1, dtype=int)
        if role >= 0:
            of_child = self._unwind(start, [(role, ages.max(), 0)], now[:0], 0)[1][:, role]
        births, position_of = np.unique(ages, return_inverse=True)
        parents = self._parents(start, 1, None, births)
        if self.schedule.follows_focal:
            by_sex = [self._focal_by_stage(start, sex, of_child, ages, (births, parents)) for sex in sexes]
            return np.concatenate(by_sex, axis=1)
        worth = np.ones((len(start.worth), len(sexes), len(ages)), dtype=start.worth.dtype)
        for position, sex in enumerate(sexes if role >= 0 else ()):
            worth[:, position] = self._so_far(start, sex, of_child, now, ages)[:, 0].sum(axis=1)[:, ages]
        if self._partner is not None:
            worth = self._with_partner(worth, start.paths, sexes, ages)
        return worth * parents[:, None, position_of, 0]

    def _focal_by_stage(
        self, start: _Pass, sex: int, of_child: np.ndarray | None, ages: np.ndarray, parents: _Parents
    ) -> np.ndarray:
        """Deaths go by her stage at the start of the last step, which she then takes forwards."""
        back = int(self.counts_deaths)
        by_age = self._so_far(start, sex, of_child, np.array([back]), ages - back, parents)[:, 0]
        worth = by_age[..., ages - back]
        if not back or of_child is None:
            return worth
        cell, gain = (start.paths.population, start.paths.time - 1, sex), of_child[:, 1, :, None] - 1
        early, move, late = self.schedule.focal
        worth = worth * np.exp(early[cell][..., ages - 1] * gain)
        if late is None:
            return worth
        after = np.exp(late[cell][..., ages - 1] * gain)
        return worth * np.einsum("pgha,pha->pga", move[cell][..., ages - 1], after)

    def _with_partner(
        self, of_descendants: np.ndarray, paths: Paths, sexes: Any, ages: np.ndarray
    ) -> np.ndarray:
        """A sum over having had a child or not. The descendants of the childless are worth 1."""
        assert self._partner is not None
        if (key := (paths.time[0], ages.tobytes())) not in self._partner_chances:
            self._partner_chances[key] = partner_chance(
                self.chance, self._partner, sexes, ages, paths.time[:1]
            )
        childless, if_childless, if_parent = (
            part[paths.population, ..., 0] for part in self._partner_chances[key]
        )
        with_partner = childless * if_childless + (of_descendants - childless) * if_parent
        return of_descendants + with_partner * (paths.marks[:, :1, None] - 1)

    def _unwind(
        self, start: _Pass, needs: list[tuple[int, int, int]], steps: np.ndarray, top_age: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The worths at these steps back, up to `top_age`; and the worth of a birth in every step."""
        roles = self.lines.needing(needs)
        n_paths, n_roles, *shape, _ = start.worth.shape
        slots = slots_of(steps, max(roles.last_step.max(), *steps, 0))
        n_ages = min(top_age + 1, self.chance.n_ages)
        kept = np.zeros((n_paths, len(steps), n_roles, *shape, n_ages), dtype=start.worth.dtype)
        of_birth = np.ones((n_paths, n_roles, len(slots), self.schedule.n_born), dtype=start.worth.dtype)
        bearing = np.flatnonzero((roles.children[roles.last_step >= 0] >= 0).any(axis=(0, 2)))
        rates = self.chance.life(bearing), self.chance.newborn, self.chance.ties
        unwind(*rates, self.losses, roles, start.paths, start.worth, slots, kept, of_birth)
        return kept, of_birth

    def _so_far(
        self,
        start: _Pass,
        sex: int,
        of_child: np.ndarray | None,
        steps: np.ndarray,
        ages: np.ndarray,
        parents: _Parents | None = None,
    ) -> np.ndarray:
        """By path, step back, stage and exact age, the worth of someone's births, if they count.

        It is jointly with her stage. With `parents` it is given her stage, and has their worth too.
        """
        (n_paths, *_), dtype = start.worth.shape, start.worth.dtype
        n_states, n_steps = self.chance.n_states, steps.max() + ages.max() + 1
        at_birth = np.ones((n_paths, 1 if parents is None else n_states, n_steps), dtype=dtype)
        if parents is not None:
            at_birth[..., parents[0]] = parents[1].swapaxes(1, 2)
        of_child = (
            np.ones((n_paths, n_steps, 1), dtype) if of_child is None else np.ascontiguousarray(of_child)
        )
        out = np.zeros((n_paths, len(steps), n_states, ages.max() + 1), dtype=dtype)
        slots = slots_of(steps, steps.max())
        life = self.chance.life([sex], survives=True)
        live_up_to(life, start.paths, int(sex), at_birth, of_child, slots, ages.min(), out)
        return out

    def _parents(self, start: _Pass, level: int, side: int | None, births: np.ndarray) -> np.ndarray:
        """By path, the worth of both parents of someone born each of these steps back, with all their kin.

        The last axis is the stage of that birth. Focal's own parents have no `side`.
        """
        if level > self.lines.top_level(side):
            return np.ones((len(start.worth), len(births), self.schedule.n_born))
        looks_further_back = level < self.lines.top_level(side) or (level, side or 0) in self.lines.older
        slips = (self.schedule.lag > 0) & (start.paths.time.max() - births > 1)
        forks = looks_further_back & (slips | (births < start.paths.marked_steps))
        worths = []
        for piece in start.pieces(len(births)):
            worth = np.empty((len(piece.worth), len(births), self.schedule.n_born), dtype=piece.worth.dtype)
            if forks.any():
                forked = self._family(
                    self._fork(piece, level, births[forks]), level, side, np.zeros(1, dtype=int), 0
                )
                worth[:, forks] = forked.reshape(len(worth), -1, worth.shape[2])
            if not forks.all():
                worth[:, ~forks] = self._family(piece, level, side, births[~forks], self.schedule.lag)
            worths.append(worth)
        return np.concatenate(worths)

    def _fork(self, start: _Pass, level: int, births: np.ndarray) -> _Pass:
        """A new path from each birth, on which no more deaths count."""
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
        kept, _ = self._unwind(start, needs, births, reach.max())
        population, time, marks, _ = start.paths
        time = np.maximum(time[:, None] - births - self.schedule.lag, 0).ravel()
        paths = Paths(population.repeat(len(births)), time, marks.repeat(len(births), axis=0), 0)
        return _Pass(paths, kept.reshape(-1, *kept.shape[2:]))

    def _family(self, start: _Pass, level: int, side: int | None, births: np.ndarray, lag: int) -> np.ndarray:
        """`_parents` on a pass that keeps its course. π is that of `lag` steps before each birth."""
        older, ancestor = (
            self.lines.older.get((level, side or 0)),
            self.lines.ancestor.get((level, side or 0)),
        )
        needs = [(role, births.max() + self.oldest_parent, 0) for role in roles_in(older or ())]
        needs += [] if ancestor is None else [(ancestor, births.max(), self.oldest_class)]
        kept, of_birth = self._unwind(start, needs, births, self.oldest_class)
        cell = start.paths.population[:, None], np.maximum(start.paths.time[:, None] - births - lag, 0)

        exact_ages = np.unique(self.birthdays)
        earlier, position_of = np.unique(births[:, None] + exact_ages, return_inverse=True)
        above = np.zeros((len(kept), len(births), self.oldest_parent + 1), dtype=kept.dtype)
        worth: Any = 1
        for sex in range(self.chance.n_sexes):
            if sex == 0 or (side is None and self.lines.sides_differ):
                further = self._parents(start, level + 1, sex if side is None else side, earlier)
                above[..., exact_ages] = further[:, position_of.reshape(len(births), -1), 0]
            own = of_child = None
            if ancestor is not None:
                own = kept[:, :, ancestor, sex][..., self.chance.parent_ages]
                if self.chance.parities and not self.lines.bears(ancestor, sex):
                    own = own[:, :, :1]  # parity makes no difference to them, so only the first was followed
            if older is not None and max(older[sex]) >= 0:
                ties = self.chance.ties[start.paths.population, sex]
                of_child = np.ones_like(of_birth[:, 0])
                for tie, role in enumerate(older[sex]):
                    of_child += ties[:, tie, None, None] * (of_birth[:, role] - 1) if role >= 0 else 0
            if self.schedule.follows_focal:
                past = self._so_far(start, sex, of_child, births, exact_ages, (earlier, further))
                worth = worth * self._parent_by_stage(cell, sex, own, past)
                continue
            children = None if of_child is None else self._so_far(start, sex, of_child, births, exact_ages)
            worth = worth * sum(
                (part * above[..., ages]).sum(axis=-1, keepdims=True)
                for part, ages in zip(self._parent(cell, sex, own, children), self.birthdays, strict=True)
            )
        return worth

    def _parent_by_stage(self, cell: Any, sex: int, own: np.ndarray | None, past: np.ndarray) -> np.ndarray:
        """By the child's stage of birth. A parent's stage alone ties her `own` future to her `past`."""
        worth = sum(past[..., ages] for ages in self.birthdays) / len(self.birthdays)
        worth = worth if own is None else worth * own
        by_child = np.moveaxis(self.chance.parents_by_stage[:, :, sex], 2, 0)
        return np.stack([(parents[cell] * worth).sum(axis=(2, 3)) for parents in by_child], axis=-1)

    def _parent(self, cell: Any, sex: int, own: np.ndarray | None, children: np.ndarray | None) -> list[Any]:
        """For each birthday and age class: π, times the worth of the parent and of the older children."""
        classes = self.chance.parent_ages
        if self.chance.parities and self.chance.ties[:, sex].any():
            # The parity before the birth ties a parent's older children to the later ones.
            parities = self.chance.parities[sex]
            past = parities.shares[cell] if children is None else children
            next_parity = np.arange(parities.n_parities) + 1
            weights = parities.parent_weights[cell].take(classes, axis=-1, mode="clip")  # the last is 0
            weights = (
                weights if own is None else weights * own[:, :, None].take(next_parity, axis=3, mode="clip")
            )
            return [
                (weights[:, :, i] * past.take(ages, axis=-1, mode="clip")).sum(axis=2)
                for i, ages in enumerate(self.birthdays)
            ]
        parent = self.schedule.parent_age[:, :, sex][cell][..., classes].sum(axis=2)
        if own is not None:
            stages = self.schedule.parents[:, :, sex][cell][..., classes]
            parent = parent + (stages * (own[:, :, : stages.shape[2]] - 1)).sum(axis=2)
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
            bounds = np.log(self.of_living(sexes, time, ages, radii, [population])[0] / WRAP_BOUND) / np.log(
                radii
            )
        needed = np.nan_to_num(bounds, nan=np.inf).min(axis=-1).max()
        if needed > most:
            return None
        n_points = int(needed) + 1
        roots = np.exp(-2j * np.pi * np.arange(n_points // 2 + 1) / n_points)
        return np.maximum(
            np.fft.irfft(self.of_living(sexes, time, ages, roots, [population])[0], n_points), 0
        )
