"""Walk the kin types that were asked for, in the order in which they give rise to each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from kinxr._engine.interrupts import stop_if_interrupted
from kinxr._engine.lanes import aligned_zeros
from kinxr._engine.mean.focal_cases import FocalCases
from kinxr._engine.mean.in_laws import KinByUnion
from kinxr._engine.mean.kernel import Dying, LaneRates, Link, Report, Scratch, project_type
from kinxr._engine.mean.tiles import Tiling
from kinxr._engine.vital_rates.parities import Parities
from kinxr._engine.vital_rates.schedule import Deaths, Schedule, bands
from kinxr._facts.kin_types import FOCAL, PARENT, SIDES, Branch

_NOBODY = Link(np.zeros((0,) * 6), np.zeros((0,) * 6), np.zeros((0,) * 5))
_NOWHERE = np.zeros((0, *(1,) * 8))

# What a node holds, where it is not simply kin of Focal. Only births by parity need these.
_BY_PARITY = 1  # Focal's ancestors of one sex, with their parity as a stage
_ONE_BIRTH = 2  # the descendants of someone who has one child in her first step, and no other


@dataclass(frozen=True)
class Request:
    """Which kin, Focals, times and deaths a projection is to give."""

    kin: Sequence[Sequence[Branch]]  # the branches that each kept type sums
    focal_sexes: Sequence[int]
    focal_ages: np.ndarray
    times: np.ndarray  # kept age of Focal, kept time
    group_starts: np.ndarray
    deaths: str | None = None
    memory: float = 1.0
    counted_deaths: Deaths | None = None  # in place of the schedule's
    focal_stages: Sequence[int] | None = None  # None for someone in any stage

    def focals(self, node: "_Node") -> tuple[Sequence[int], slice]:
        """The sexes of Focal that have these kin, and their rows of the result: one for each stage."""
        sexes = [node.sex] if node.branch.up == 0 else self.focal_sexes
        first, each = list(self.focal_sexes).index(sexes[0]), len(self.focal_stages or [0])
        return sexes, slice(first * each, (first + len(sexes)) * each)


class _Node(NamedTuple):
    """A branch of kin in one form, which the kernel projects once."""

    branch: Branch
    sex: int = 0  # for descendants, that of Focal; for ancestors, that of those whose births are handed on
    form: int = 0
    mixed_over: str = ""  # the side of the kin that its mix starts, if they have one


class _Source(NamedTuple):
    node: _Node
    weight: np.ndarray | None = None  # by population; None for 1


def _sources(node: _Node, schedule: Schedule) -> tuple[list[_Source], list[_Source]]:
    """The model's table: the nodes that give this one its initial condition, and those that give it its
    births.

    Side kin join Focal's line at a common ancestor, and are a weighted sum over that ancestor's sex. Only
    there does a parent's parity matter.
    """
    branch, by_parity = node.branch, schedule.parity_ratios is not None
    mixed_from, born_to = branch.mixed_from, branch.born_to

    def through_each_sex(source: Branch, form: int) -> list[_Source]:
        weights = schedule.line_weights(branch.tie, branch.side if branch.up == 1 else "")
        return [_Source(_Node(source, sex, form * by_parity), weight) for sex, weight in weights.items()]

    mixed, born = [], []
    if mixed_from is not None and mixed_from.up == 0:
        mixed = through_each_sex(mixed_from, _ONE_BIRTH)
    elif mixed_from is not None:
        mixed = [_Source(_Node(mixed_from, node.sex * bool(node.form), node.form, branch.side))]
    if born_to is not None and born_to.up > 0 and born_to.down == 0:
        born = through_each_sex(born_to, _BY_PARITY)
    elif born_to is not None:
        born = [_Source(_Node(born_to, node.sex, node.form))]
    return mixed, born


def project_network(schedule: Schedule, request: Request, out: np.ndarray) -> None:
    """Fill `out`, which starts at zero.

    Its axes are population, Focal's sex and stage as one, sex, stage, kin type, Focal's age, age group, state
    and time.
    """
    places: dict[_Node, list[int]] = {}  # along the kin types
    for kin_type, branches in enumerate(request.kin):
        for branch in branches:
            if branch.union:
                for row, sex in enumerate(request.focal_sexes):
                    KinByUnion(schedule, request, project_network).add(
                        branch, sex, out[:, row, :, :, kin_type]
                    )
                continue
            for sex in request.focal_sexes if branch.up == 0 else [0]:
                places.setdefault(_Node(branch, sex), []).append(kin_type)
    if not places:
        return

    walk = _Walk(schedule, request)
    last_ages = walk.last_ages(dict.fromkeys(places, int(request.focal_ages.max())))
    order = sorted(last_ages)
    sources = [_sources(node, schedule) for node in order]
    mixed = {source.node for mixed_from, _ in sources for source in mixed_from}
    bearing = {source.node for _, born_to in sources for source in born_to}
    links: dict[_Node, Link] = {}
    for done, (node, (mixed_from, born_to)) in enumerate(zip(order, sources, strict=True)):
        needed = {source.node for later in sources[done:] for source in chain(*later)}
        links = {key: link for key, link in links.items() if key in needed}  # the rest is memory to reuse
        source = Link(
            living=walk.summed(mixed_from, links, "living"),
            dead=walk.summed(mixed_from, links, "dead"),
            births=walk.summed(born_to, links, "births"),
        )
        passed_on = links[node] = walk.new_link(node, last_ages[node], node in mixed, node in bearing)
        wanted = places.get(node, [])
        rows = request.focals(node)[1] if wanted else slice(0)
        if len(wanted) == 1 and len(request.kin[wanted[0]]) == 1:
            walk.project(node, source, passed_on, last_ages[node], out, (rows.start, wanted[0]))
            continue
        # A branch that is wanted nowhere, in a sum or in several places is projected aside.
        aside = np.zeros(out[:, rows, :, :, :1].shape) if wanted else _NOWHERE
        walk.project(node, source, passed_on, last_ages[node], aside, (0, 0))
        for kin_type in wanted:
            out[:, rows, :, :, kin_type] += aside[:, :, :, :, 0]


class _Walk:
    """The rates and the memory with which each node is projected."""

    def __init__(self, schedule: Schedule, request: Request) -> None:
        n_populations, _, n_sexes, n_stages, self.n_ages = schedule.survival.shape
        self.schedule, self.request = schedule, request
        self.tiling = Tiling.of(n_populations, int(request.times.max()) + 1, n_sexes * n_stages * self.n_ages)
        # Nothing is mixed after the last of these Focals is born.
        self.at_birth = self.tiling.up_to(max(int((request.times - request.focal_ages[:, None]).max()), 0))
        self.bounds = np.append(request.group_starts, self.n_ages)

        self.cases = FocalCases(schedule, self.tiling, self.at_birth)
        self.parents_age = self.cases.parent_age(PARENT).sum(axis=1)
        self.is_parent_age = np.asarray(self.parents_age.any(axis=(0, 2, 3, 4)))
        self.rates = self._rates(self.tiling, schedule.kin.move, schedule.kin_fertility, schedule.newborn)
        self.dying = self._dying((request.counted_deaths or schedule.deaths) if request.deaths else None)
        self.accumulates = request.deaths in ("cumulative", "ever")
        self.n_dead = len(request.group_starts) * self.dying.in_group.shape[3]
        self._scratches: dict[tuple[int, ...], tuple[Scratch, np.ndarray | None]] = {}
        self._steps_by_parity: dict[int, LaneRates] = {}
        self._earlier_births: dict[int, np.ndarray] = {}

    def _rates(
        self, tiling: Tiling, move: np.ndarray, fertility: np.ndarray, newborn: np.ndarray
    ) -> LaneRates:
        fertility, move = tiling.lanes(fertility), tiling.flat_lanes(move)
        fertile = np.asarray(fertility.any(axis=(0, 2, 3, 5)))
        return LaneRates(
            move=move,
            can_move=np.asarray(move.any(axis=(0, 4))),
            fertility=fertility,
            fertile_band=bands(fertile),
            newborn=tiling.lanes(newborn),
            parent_age=self.parents_age,
            is_parent_age=self.is_parent_age,
            mix_shift=self.schedule.lag * self.tiling.width,
        )

    def _dying(self, deaths: Deaths | None) -> Dying:
        """A death after the birthday belongs to the next age, which may be in the next group."""
        none = self.tiling.zeros(*self.schedule.survival.shape[2:4], 0, 0)
        if deaths is None:
            return Dying(none, none)
        if deaths.at_next_age is None or deaths.of_newborn is None:
            return Dying(self.tiling.lanes(deaths.at_this_age), none)
        before_groups = self.bounds[1:-1] - 1
        stays_in_group = np.ones(self.n_ages)
        stays_in_group[before_groups] = 0
        arriving = deaths.at_next_age[..., self.bounds[:-1] - 1]
        arriving[..., 0] = 0
        arriving[:, :, :, : self.schedule.n_born, :, 0] = deaths.of_newborn
        in_group = deaths.at_this_age + deaths.at_next_age * stays_in_group
        return Dying(self.tiling.lanes(in_group), self.tiling.lanes(arriving))

    def _states(self, node: _Node) -> tuple[int, int, int, int]:
        """Its numbers of sexes, stages, cases and ages."""
        rates = self._rates_by_parity(node.sex) if node.form == _BY_PARITY else self.rates
        _, n_sexes, n_stages, _, n_ages, _ = rates.fertility.shape
        return n_sexes, n_stages, self.cases.count(node.branch), n_ages

    def _scratch(self, *shape: int) -> tuple[Scratch, np.ndarray | None]:
        """Working memory for these states and lanes, and that for the dead if they accumulate."""
        if shape not in self._scratches:
            *of_kin, n_ages, n_lanes = shape
            scratch = Scratch(
                kin=aligned_zeros(2, *of_kin, n_ages + 2, n_lanes),
                counts=aligned_zeros(of_kin[2], n_lanes),
                total=aligned_zeros(n_lanes),
            )
            dead = aligned_zeros(2, *of_kin, self.n_dead, n_lanes) if self.accumulates else None
            self._scratches[shape] = scratch, dead
        return self._scratches[shape]

    @cached_property
    def _focal_rates(self) -> LaneRates:
        schedule, move = self.schedule, self.schedule.focal.move
        if schedule.follows_focal:  # each case is one of her stages, at every age
            move = np.broadcast_to(np.eye(schedule.n_stages)[..., None], move.shape)
        return self._rates(self.tiling, move, schedule.births_in(schedule.focal), schedule.newborn)

    @cached_property
    def _parities_at_birth(self) -> list[Parities]:
        return [
            Parities(self.schedule, self.at_birth.n_times, sex) for sex in range(self.rates.move.shape[1])
        ]

    def _rates_by_parity(self, sex: int) -> LaneRates:
        """Only up to the time at which the youngest parent of the last Focal is past childbearing."""
        if sex not in self._steps_by_parity:
            tiling, end = self.tiling, int(self.rates.fertile_band[sex, 1])
            if end < self.n_ages:
                tiling = tiling.up_to(self.at_birth.n_times + max(end - int(self.is_parent_age.argmax()), 0))
            move, fertility = Parities(self.schedule, tiling.n_times, sex).kin_step
            nobody = np.zeros(fertility.shape[:4])[:, :, None]
            self._steps_by_parity[sex] = self._rates(tiling, move, fertility[:, :, :, :, None], nobody)
        return self._steps_by_parity[sex]

    def _older_siblings_ages(self, sex: int) -> np.ndarray:
        if sex not in self._earlier_births:
            births = self._parities_at_birth[sex].earlier_births
            self._earlier_births[sex] = self.at_birth.lanes(births[..., None, None])
        return self._earlier_births[sex]

    def last_ages(self, wanted: dict[_Node, int]) -> dict[_Node, int]:
        """Every node that is needed, with the last age of Focal at which it is."""
        last_ages: dict[_Node, int] = {}
        last_parent_age = int(np.flatnonzero(self.is_parent_age)[-1])

        def need(node: _Node, age: int) -> None:
            last_fertile_age = int(self.rates.fertile_band[node.sex, 1]) - 1
            if node.form == _BY_PARITY and last_fertile_age < self.n_ages - 1:
                age = min(age, last_fertile_age)  # these ancestors matter only while they may have children
            if age > last_ages.get(node, -1):
                last_ages[node] = age
                mixed_from, born_to = _sources(node, self.schedule)
                for source in mixed_from:
                    need(source.node, last_parent_age)
                for source in born_to:
                    need(source.node, age)

        for node, age in wanted.items():
            need(node, age)
        return last_ages

    def new_link(self, node: _Node, last_age: int, mixed: bool, bearing: bool) -> Link:
        n_sexes, n_stages, n_cases, n_ages = self._states(node)
        of_child = n_sexes, n_stages, self.schedule.n_born
        mixes_dead = mixed and self.request.deaths == "ever" and node.form != _BY_PARITY
        return Link(
            living=self.at_birth.zeros(*of_child, n_ages) if mixed else _NOBODY.living,
            dead=self.at_birth.zeros(*of_child, self.n_dead) if mixes_dead else _NOBODY.dead,
            births=self.tiling.zeros(last_age + 1, n_cases, of_child[2]) if bearing else _NOBODY.births,
        )

    def summed(self, sources: list[_Source], links: dict[_Node, Link], part: str) -> np.ndarray:
        """One part of what these sources hand on, each times its weight."""
        arrays = [getattr(links[source.node], part) for source in sources]
        if not arrays or not arrays[0].size:
            return getattr(_NOBODY, part)
        if len(sources) == 1 and sources[0].weight is None:
            return arrays[0]
        tiling = self.tiling if part == "births" else self.at_birth
        total = tiling.zeros(*np.max([array.shape[1:-1] for array in arrays], axis=0))
        for array, (_, weight) in zip(arrays, sources, strict=True):
            if weight is not None:
                in_lanes = tiling.lanes(weight[:, None].repeat(tiling.n_times, axis=1))
                array = array * np.expand_dims(in_lanes, tuple(range(1, array.ndim - 1)))
            total[:, : array.shape[1]] += array  # women's births may end before men's
        return total

    def project(
        self,
        node: _Node,
        source: Link,
        passed_on: Link,
        last_age: int,
        out: np.ndarray,
        place: tuple[int, int],
    ) -> None:
        """Apply the row of the model's table that belongs to `node`."""
        rates, dying, states = self.rates, self.dying, self._states(node)
        request, branch = self.request, node.branch
        if branch == FOCAL and node.form == _ONE_BIRTH:
            passed_on.births[:, 0] = 1
            return
        if branch == FOCAL:
            rates, dying = self._focal_rates, self._dying(None)
            source = source._replace(living=self.at_birth.zeros(*states[:3], 1))
            source.living[:, node.sex] = np.eye(*states[1:3])[..., None, None]
        if node.form == _BY_PARITY:
            rates, dying = self._rates_by_parity(node.sex), self._dying(None)
        if branch == PARENT:
            parents = (
                self._parities_at_birth[node.sex] if node.form == _BY_PARITY else self.schedule
            ).parents
            by_case = self.schedule.given_stage_of_birth(parents).swapaxes(3, 4)
            source = source._replace(living=self.at_birth.lanes(by_case))

        if node.form == _ONE_BIRTH:
            ages = self._older_siblings_ages(node.sex)
            rates = rates._replace(parent_age=ages, is_parent_age=np.asarray(ages.any(axis=(0, 2, 3, 4))))
        elif branch.up == 0 or node.mixed_over:  # siblings are one parent's children
            parent = SIDES.index(node.mixed_over) if node.mixed_over else node.sex
            rates = rates._replace(parent_age=np.ascontiguousarray(self.cases.parent_age(branch)[:, parent]))
        if branch.up and branch.down == 0 and not node.form:  # F*, for one sex at a time
            of_one_sex = np.zeros_like(rates.fertile_band)
            of_one_sex[node.sex] = rates.fertile_band[node.sex]
            rates = rates._replace(fertile_band=of_one_sex)

        rows = np.full(last_age + 1, -1)
        sexes, ages = (request.focals(node)[0], request.focal_ages) if len(out) else ([], rows[:0])
        rows[ages] = np.arange(len(ages))
        n_focals = len(sexes) * len(request.focal_stages or [0])
        accumulate = passed_on.dead.size > 0 or (self.accumulates and len(out) > 0)
        first_time = 0 if accumulate else int(request.times.min())
        report = Report(
            place[0],
            n_focals,
            place[1],
            rows,
            request.times,
            first_time,
            self.bounds,
            accumulate,
            request.memory,
        )
        by_stage = self.cases.by_stage(branch, node.sex, source.births, (sexes, request.focal_stages, ages))
        scratch, dead = self._scratch(*states, rates.fertility.shape[-1])
        stop_if_interrupted()
        project_type(rates, dying, source, passed_on, report, scratch, dead, by_stage, self.tiling.width, out)
