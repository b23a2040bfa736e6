"""Walk the kin types that were asked for, in the order in which they give rise to each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kinxr._engine.kernel import Link, Rates, Report, Scratch, project_type
from kinxr._engine.lanes import aligned_zeros, padded
from kinxr._engine.schedule import Schedule
from kinxr._facts.kin_types import FOCAL, PARENT, Branch

# Lanes in a tile: enough to fill the vector loops, and few enough for a kin type to stay in cache.
_TILE_LANES = 256
_TILE_CELLS = 32_768

_NOBODY = Link(np.zeros((0,) * 5), np.zeros((0,) * 5), np.zeros((0,) * 3))


@dataclass(frozen=True)
class Request:
    kin: Sequence[Sequence[Branch]]  # the branches that each kept type sums
    focal_sexes: Sequence[int]
    focal_ages: np.ndarray
    times: np.ndarray  # kept age of Focal, kept time
    group_starts: np.ndarray
    deaths: str | None
    memory: float


class _Node(NamedTuple):
    """A branch of a Focal of one sex. Only her descendants depend on that sex."""

    branch: Branch
    focal_sex: int

    @classmethod
    def of(cls, branch: Branch, focal_sex: int) -> "_Node":
        return cls(branch, focal_sex if branch.up == 0 else 0)

    @property
    def mixed_from(self) -> "_Node | None":
        source = self.branch.mixed_from
        return None if source is None else _Node(source, 0)

    @property
    def born_to(self) -> "_Node | None":
        source = self.branch.born_to
        return None if source is None else _Node(source, self.focal_sex)


def project_network(schedule: Schedule, request: Request, out: np.ndarray) -> None:
    """Fill `out`, which starts at zero.

    Its axes are population, Focal's sex, sex, stage, kin type, Focal's age, age group, state and time.
    """
    places: dict[_Node, list[tuple[int, int]]] = {}
    for focal_sex, kin_type in np.ndindex(len(request.focal_sexes), len(request.kin)):
        for branch in request.kin[kin_type]:
            node = _Node.of(branch, request.focal_sexes[focal_sex])
            places.setdefault(node, []).append((focal_sex, kin_type))

    walk = _Walk(schedule, request)
    last_ages = _last_ages(dict.fromkeys(places, int(request.focal_ages.max())), walk.last_parent_age)
    mixed = {node.mixed_from for node in last_ages}
    bearing = {node.born_to for node in last_ages}
    links: dict[_Node | None, Link] = {None: _NOBODY}
    order = sorted(last_ages.items())
    for done, (node, last_age) in enumerate(order):
        needed = {source for later, _ in order[done:] for source in (later.mixed_from, later.born_to)}
        links = {key: link for key, link in links.items() if key in needed}  # the rest is memory to reuse
        source = links[node.mixed_from]._replace(births=links[node.born_to].births)
        project = partial(walk.project, node, source, last_age, node in mixed, node in bearing)
        wanted = places.get(node, [])
        if len(wanted) == 1 and len(request.kin[wanted[0][1]]) == 1:
            links[node] = project(out, wanted[0])
            continue
        # A branch that is wanted nowhere, in a sum or in several places is projected aside.
        aside = np.zeros(out[: len(out) if wanted else 0, :1, :, :, :1].shape)
        links[node] = project(aside, (0, 0))
        for focal_sex, kin_type in wanted:
            out[:, focal_sex, :, :, kin_type] += aside[:, 0, :, :, 0]


def _last_ages(wanted: dict[_Node, int], last_parent_age: int) -> dict[_Node, int]:
    """Every node that is needed, with the last age of Focal at which it is."""
    last_ages: dict[_Node, int] = {}

    def need(node: _Node | None, age: int) -> None:
        if node is not None and age > last_ages.get(node, -1):
            last_ages[node] = age
            need(node.mixed_from, last_parent_age)
            need(node.born_to, age)

    for node, age in wanted.items():
        need(node, age)
    return last_ages


class _Walk:
    """The rates of a batch of populations, laid out in lanes for the kernel."""

    def __init__(self, schedule: Schedule, request: Request) -> None:
        n_populations, _, n_sexes, n_stages, n_ages = schedule.survival.shape
        self.schedule, self.request = schedule, request
        self.n_times = int(request.times.max()) + 1
        most_lanes = min(_TILE_LANES, _TILE_CELLS // (n_sexes * n_stages * n_ages))
        self.n_tiles = -(-n_populations // max(1, most_lanes // self.n_times))
        self.width = -(-n_populations // self.n_tiles)
        self.n_lanes = padded(self.n_times * self.width)

        by_sex = self._lanes(schedule.parent_age.sum(axis=3))
        self.mothers_age = np.ascontiguousarray(by_sex[:, 0])
        is_parent_age = np.asarray(by_sex.any(axis=(0, 1, 3)))
        self.last_parent_age = int(np.flatnonzero(is_parent_age)[-1])
        fertility = self._lanes(schedule.fertility)
        fertile_ages = [np.flatnonzero(by_age) for by_age in np.asarray(fertility.any(axis=(0, 2, 4)))]
        self.rates = Rates(
            move=self._flat_lanes(schedule.move),
            can_move=np.asarray(schedule.transition.any(axis=(0, 1, 5))),
            dying=self._lanes(schedule.dying if request.deaths else schedule.cause_share[:, :, :, :, :0]),
            fertility=fertility,
            fertile_band=np.array([(ages[0], ages[-1] + 1) for ages in fertile_ages]),
            sex_share=self._lanes(schedule.sex_share),
            parent_age=by_sex.sum(axis=1),
            is_parent_age=is_parent_age,
        )
        n_groups, n_causes = len(request.group_starts), self.rates.dying.shape[3]
        n_dead = n_groups * n_causes * (request.deaths in ("cumulative", "ever"))
        self.scratch = Scratch(
            kin=aligned_zeros(2, n_sexes, n_stages, n_ages + 2, self.n_lanes),
            counts=aligned_zeros(self.n_lanes),
            dead=aligned_zeros(n_sexes, n_stages, n_dead, self.n_lanes),
        )

    def _lanes(self, values: np.ndarray) -> np.ndarray:
        """(population, time, …) to (tile, …, lane). Lanes that are left over hold nobody."""
        lanes = aligned_zeros(self.n_tiles, *values.shape[2:], self.n_lanes)
        by_time = np.moveaxis(values[:, : self.n_times], 1, -1)
        used = lanes[..., : self.n_times * self.width]
        by_population = np.moveaxis(used.reshape(*used.shape[:-1], self.n_times, self.width), -1, 1)
        full, left = divmod(len(values), self.width)
        by_population[:full] = by_time[: full * self.width].reshape(by_population[:full].shape)
        by_population[full : full + 1, :left] = by_time[full * self.width :]
        return lanes

    def _flat_lanes(self, values: np.ndarray) -> np.ndarray:
        lanes = self._lanes(values)
        return lanes.reshape(*lanes.shape[:-2], -1)

    def project(
        self,
        node: _Node,
        source: Link,
        last_age: int,
        mixed: bool,
        bearing: bool,
        out: np.ndarray,
        place: tuple[int, int],
    ) -> Link:
        """Apply the row of the model's table that belongs to `node`."""
        rates, request, branch = self.rates, self.request, node.branch
        if branch == FOCAL:
            newborn = np.zeros(rates.fertility.shape)
            newborn[:, node.focal_sex, 0, 0] = 1
            source = source._replace(living=newborn)
            rates = rates._replace(
                move=self._flat_lanes(self.schedule.focal_move), dying=np.zeros(rates.dying.shape)
            )
        if branch == PARENT:
            source = source._replace(living=self._lanes(self.schedule.parents))
        if branch.up == 0:  # siblings are the mother's children
            rates = rates._replace(parent_age=self.mothers_age)
        elif branch.down == 0:  # F*
            women_only = rates.fertile_band.copy()
            women_only[1:] = 0
            rates = rates._replace(fertile_band=women_only)

        dead = (self.n_tiles, *self.scratch.dead.shape[:3], self.n_lanes)
        handed = Link(
            living=aligned_zeros(*rates.fertility.shape) if mixed else _NOBODY.living,
            dead=aligned_zeros(*dead) if mixed and request.deaths == "ever" else _NOBODY.dead,
            births=aligned_zeros(self.n_tiles, last_age + 1, self.n_lanes) if bearing else _NOBODY.births,
        )
        n_ages = rates.fertility.shape[3]
        rows = np.full(n_ages, -1)
        if len(out):
            rows[request.focal_ages] = np.arange(len(request.focal_ages))
        accumulate = request.deaths == "ever" or (request.deaths == "cumulative" and len(out) > 0)
        first_time = 0 if accumulate else int(request.times.min())
        report = Report(
            *place,
            rows[: last_age + 1],
            request.times,
            first_time,
            np.append(request.group_starts, n_ages),
            accumulate,
            request.memory,
        )
        project_type(rates, source, handed, report, self.scratch, self.width, out)
        return handed
