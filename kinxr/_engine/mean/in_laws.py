"""Partners and in-laws. They are not projected, but follow at each time from the blood kin of that time.

partner(x)       = partnered(x) g(a | x)          g(a | x) ∝ K(a − x ∓ gap) l(a)
partner's kin(x) = Σ partner(x, a) kin(a)         kin's partners(x) = Σ kin(x, a) partner(a)
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from kinxr._engine.vital_rates.ages_of_fathers import FIRST_AGE, share_below
from kinxr._engine.vital_rates.schedule import Schedule, Unions
from kinxr._facts.kin_types import KIN_OF_PARTNER, PARTNER, Branch, KinType

if TYPE_CHECKING:
    from kinxr._engine.mean.network import Request

_MOST_CELLS = 2**24  # of the blood kin that are held at a time
_TINY = 1e-100


class KinByUnion:
    """Partners and in-laws for one request.

    Arrays of counts run over population, Focal's age, sex, stage, age group and state.
    """

    def __init__(
        self,
        schedule: Schedule,
        request: "Request",
        project: Callable[[Schedule, "Request", np.ndarray], None],
    ) -> None:
        assert schedule.unions is not None
        self.schedule, self.request, self._project = schedule, request, project
        self.unions: Unions = schedule.unions
        self.n_populations, _, _, self.n_stages, self.n_ages = schedule.survival.shape
        self.deaths = (request.counted_deaths or schedule.deaths) if request.deaths else None
        self.accumulates = request.deaths in ("cumulative", "ever")
        self.ages = np.arange(request.focal_ages.max() + 1) if self.accumulates else request.focal_ages
        self.times = np.arange(request.times.max() + 1) if self.accumulates else np.unique(request.times)
        group = np.searchsorted(request.group_starts, np.arange(self.n_ages), side="right") - 1
        self._age_gap_kernel = lru_cache(2 * self.n_populations)(
            _age_gap_kernel
        )  # gaps seldom change with time
        self._in_group = np.eye(len(request.group_starts))[group]

    def add(self, branch: Branch, focal_sex: int, out: np.ndarray) -> None:
        """Add to `out`: population, sex, stage, Focal's age, age group, state and time."""
        request, dead = self.request, None
        for time, counts in zip(self.times, self._at_each_time(branch, focal_sex), strict=True):
            if self.accumulates:
                # D(x+1, t+1) = memory · D(x, t) + deaths(x, t), and time 0 comes before itself.
                dying = counts[..., 1:].copy()
                if dead is None:
                    dead = np.zeros(dying.shape)
                    for age in self.ages[:-1]:
                        dead[:, age + 1] = request.memory * dead[:, age] + dying[:, age]
                counts[..., 1:] = dead
                dead[:, 1:] = (request.memory * dead + dying)[:, :-1]
            rows, columns = np.nonzero(request.times == time)
            for column in np.unique(columns):
                own = rows[columns == column]
                kept = counts[:, request.focal_ages[own] if self.accumulates else own]
                out[..., column][:, :, :, own] += np.moveaxis(kept, 1, 3)

    def _at_each_time(self, branch: Branch, focal_sex: int) -> Iterator[np.ndarray]:
        """The living, and their deaths in the step."""
        every_age, of_focal = np.arange(self.n_ages), branch == PARTNER or branch.union == KIN_OF_PARTNER
        needed = np.zeros(self.unions.of_kin.shape[1:], dtype=bool)
        needed[np.ix_(self.times, *(([focal_sex], self.ages) if of_focal else ([0, 1], every_age)))] = True
        shares = self.unions.of_focal if of_focal else self.unions.of_kin
        self.unions.refuse_lacking("partnered", np.where(needed, shares, 0))
        if branch == PARTNER:
            for time in self.times:
                yield self._counted(self._partners(time, focal_sex, self.ages), time, 1 - focal_sex)
        elif branch.union == KIN_OF_PARTNER:
            request_of_kin = replace(self.request, focal_ages=every_age, deaths=self.deaths and "annual")
            for time, kin in self._blood_kin(branch, 1 - focal_sex, request_of_kin):
                partners = self.schedule.by_birthday(self._partners(time, focal_sex, self.ages))
                yield _product(partners, kin)
        else:
            request_of_kin = replace(self.request, focal_ages=self.ages, group_starts=every_age, deaths=None)
            for time, kin in self._blood_kin(branch, focal_sex, request_of_kin):
                women, men = (
                    _product(
                        kin[:, :, sex].sum(axis=(2, 4)),
                        self._counted(self._partners(time, sex), time, 1 - sex),
                    )
                    for sex in (0, 1)
                )
                yield women + men

    def _blood_kin(
        self, branch: Branch, focal_sex: int, request_of_kin: "Request"
    ) -> Iterator[tuple[int, np.ndarray]]:
        n_states = 1 + (self.deaths.at_this_age.shape[4] if self.deaths and request_of_kin.deaths else 0)
        of_kin = len(request_of_kin.focal_ages), len(request_of_kin.group_starts), n_states
        shape = (self.n_populations, 1, 2, self.n_stages, 1, *of_kin)
        request_of_kin = replace(
            request_of_kin, kin=[KinType(branch.up, branch.down).branches], focal_sexes=[focal_sex]
        )
        size = max(1, _MOST_CELLS // int(np.prod(shape)))
        for times in (self.times[first : first + size] for first in range(0, len(self.times), size)):
            kin = np.zeros((*shape, len(times)))
            self._project(
                self.schedule,
                replace(request_of_kin, times=np.tile(times, (len(request_of_kin.focal_ages), 1))),
                kin,
            )
            yield from zip(times, kin[:, 0, :, :, 0].transpose(6, 0, 3, 1, 2, 4, 5), strict=True)

    @cached_property
    def _survivors(self) -> np.ndarray:
        """l: population, time, sex, age."""
        surviving = (self.schedule.stage_shares * self.schedule.kin.move.sum(axis=4)).sum(axis=3)
        alive = np.ones(surviving.shape)
        np.cumprod(surviving[..., :-1], axis=-1, out=alive[..., 1:])
        return alive + _TINY

    def _partners(self, time: int, sex: int, focal_ages: np.ndarray | None = None) -> np.ndarray:
        """By population, own age and the partner's: of Focal at these ages, or else of kin in each class."""
        unions, of_kin = self.unions, focal_ages is None
        ages = slice(None) if of_kin else focal_ages
        # Between two classes, the difference in age is on average that between their starts.
        offset = -0.5 if of_kin or len(self.schedule.birthdays) == 1 else 0
        gaps = unions.age_gap[:, time].tolist()
        weights = np.stack(
            [self._age_gap_kernel(gap, sex, offset, unions.step, self.n_ages)[ages] for gap in gaps]
        )
        weights *= self._survivors[:, time, 1 - sex, None]
        share = (unions.of_kin if of_kin else unions.of_focal)[:, time, sex, ages]
        weights *= (share / weights.sum(axis=2))[..., None]
        return weights

    def _counted(self, partners: np.ndarray, time: int, sex: int) -> np.ndarray:
        """As counts. Partners have the stages and the mortality of anyone of their sex and age."""
        in_group, deaths, cell = self._in_group[:, None, :, None], self.deaths, np.s_[:, time, sex]
        states = [in_group * np.ones((self.n_populations, 1, self.n_stages, 1, 1))]
        if deaths is not None:
            states.append(in_group * deaths.at_this_age[cell].transpose(0, 3, 1, 2)[:, :, :, None])
        if deaths is not None and deaths.at_next_age is not None:
            in_next_group = np.concatenate([in_group[1:], in_group[-1:]])
            states[1] += in_next_group * deaths.at_next_age[cell].transpose(0, 3, 1, 2)[:, :, :, None]
        stages = self.schedule.stage_shares[cell].transpose(0, 2, 1)[..., None, None]
        of_one_sex = _product(partners, np.concatenate(states, axis=-1) * stages)
        counts = np.zeros((*of_one_sex.shape[:2], 2, *of_one_sex.shape[2:]))
        counts[:, :, sex] = of_one_sex
        return counts


def _product(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Σ weights(x, a) · values(a, …), for each population."""
    flat = np.ascontiguousarray(values).reshape(*values.shape[:2], -1)
    return (weights @ flat).reshape(*weights.shape[:2], *values.shape[2:])


def _age_gap_kernel(gap: float, sex: int, offset: float, step: float, n_ages: int) -> np.ndarray:
    """K: how likely each age class is for a partner, by one's own age.

    Where the distribution of gaps reaches no class that may have a partner, the nearest one that may is
    taken.
    """
    ages, sign = np.arange(n_ages), 1 - 2 * sex
    lead = sign * (np.arange(1 - n_ages, n_ages + 1) + offset) * step  # the man's, at the bounds of classes
    below = share_below(lead - gap)[ages - ages[:, None] + n_ages - 1]
    kernel = abs(np.diff(below, append=np.full((n_ages, 1), 1 - sex)))
    kernel += _TINY * np.exp(-np.minimum(abs(ages - ages[:, None]) * step, 100))
    kernel[:, :-1] *= ages[:-1] * step > FIRST_AGE - 1e-6
    return kernel
