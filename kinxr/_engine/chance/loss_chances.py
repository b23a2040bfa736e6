"""The chance of losing kin: in one step, and along Focal's cohort up to its start and to its end."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import xlog1py

from kinxr._engine.chance.generating_function import GeneratingFunction
from kinxr._engine.chance.stochastic_model import StochasticModel
from kinxr._engine.mean.weighted_counts import Counted, numbers_of_kin, varies, weighted_alike, weights_at
from kinxr._engine.vital_rates.schedule import Deaths, Schedule
from kinxr._facts.kin_types import PARTNER, Branch

# (1 − q)^k is 0 for any k where all die, as in a life table's last line, so q goes no higher in that formula.
_MOST_CHANCE = 0.5
_RADIUS, _N_POINTS = 0.2, 20  # of the circle on which G gives its first few coefficients to 1e-13
_CIRCLE = _RADIUS * np.exp(-2j * np.pi * np.arange(_N_POINTS // 2 + 1) / _N_POINTS)


class FocalCells(NamedTuple):
    """The *cells* whose losses are wanted. Each is an age of Focal and a time."""

    focal_sexes: Sequence[int]
    ages: np.ndarray
    times: np.ndarray
    since: int  # the first time whose deaths count towards prevalence
    needs_incidence: np.ndarray


def shares_bereaved(
    losses: Callable[[FocalCells], tuple[np.ndarray, np.ndarray]],
    schedule: Schedule,
    focal_sexes: Sequence[int],
    ages: np.ndarray,
    times: np.ndarray,
    since: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Incidence, prevalence and point prevalence, by population, Focal, group, and the two axes of `times`.

    `losses` gives prevalence at the end of a step, so that of the step before is the prevalence at exact ages
    now. Point prevalence is the mean of that on the two birthdays that bound Focal's age class.
    """
    ages, before = np.broadcast_to(ages[:, None], times.shape), np.maximum(times - 1, 0)
    younger = np.maximum(ages - 1, 0)
    is_kept, is_needed = np.zeros((2, ages.max() + 1, times.max() + 1), dtype=bool)
    is_kept[ages, times] = is_needed[ages, before] = is_needed[younger, before] = True
    is_needed |= is_kept
    cell = is_needed.cumsum().reshape(is_needed.shape) - 1
    cell_ages, cell_times = np.nonzero(is_needed)
    incidence, prevalence = losses(FocalCells(focal_sexes, cell_ages, cell_times, since, is_kept[is_needed]))

    def on_birthday(ending: np.ndarray) -> np.ndarray:
        """Prevalence on the birthday that ends each of these age classes, by the stage reached."""
        so_far = prevalence.take(cell[ending, before], axis=-1)
        if not schedule.follows_focal:
            return so_far
        came_from = schedule.focal_stages.came_from[:, before, :, :, :, ending].take(focal_sexes, axis=3)
        by_stage = so_far.reshape(len(so_far), -1, schedule.n_stages, *so_far.shape[2:])
        return np.einsum("xtpfhg,pfgkxt->pfhkxt", came_from, by_stage).reshape(so_far.shape)

    point = (on_birthday(younger) * (ages > 0) + on_birthday(ages)) / 2
    return incidence.take(cell[ages, times], axis=-1), prevalence.take(cell[ages, times], axis=-1), point


def pooled_causes(deaths: Deaths, causes: np.ndarray) -> Deaths:
    """The deaths of these causes, summed as one cause."""
    at_this_age, at_next_age, of_newborn = deaths

    def summed(values: np.ndarray, axis: int) -> np.ndarray:
        return values.take(causes, axis=axis).sum(axis=axis, keepdims=True)

    if at_next_age is None or of_newborn is None:
        return Deaths(summed(at_this_age, 4))
    return Deaths(summed(at_this_age, 4), summed(at_next_age, 4), summed(of_newborn, 4))


def formula_losses(
    schedule: Schedule,
    deaths: Deaths,
    groups: Sequence[Counted],
    focal_cells: FocalCells,
    at_least: int,
    clustering: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Incidence and prevalence by population, Focal's sex, group and cell, by the published formula.

    The chance of no loss is Π (1 − q)^k, or exp(−Λ). With `clustering`, a family's Λ has a gamma factor of
    that variance, for life. Ancestors and a partner are binomial instead, as there is room for only so many.
    Where kin depend on her stage, each of her sexes has a row for each stage, at the start of the step.
    """
    shape = (len(schedule.survival), len(focal_cells.focal_sexes) * schedule.n_focal_stages, len(groups))
    hazards, binomial = np.zeros((2, *shape, len(focal_cells.ages))), []
    for is_binomial in (True, False):
        own = [
            {b: mask for b, mask in group.items() if b.facts.is_binomial == is_binomial} for group in groups
        ]
        counted = deaths if is_binomial else _as_hazards(deaths)
        for group, branch, expected in _expected_losses(schedule, counted, own, focal_cells):
            if is_binomial:
                places = max(branch.facts.most // 2, 1) if expected.shape[3] == 2 else 1  # of each sex
                binomial.append((group, places, np.minimum(expected / places, 1)))
            else:
                hazards[:, :, :, group] += expected.sum(axis=3)

    def log_pgf(now: complex, before: complex) -> np.ndarray:
        """log G, with these marks on the deaths in the step and on those before it."""
        hazard = (before - now) * hazards[0] + (1 - before) * hazards[1]
        total = -xlog1py(1 / clustering, clustering * hazard) if clustering else -hazard
        for group, places, (in_step, so_far) in binomial:
            total[:, :, group] += xlog1py(places, (now - before) * in_step - (1 - before) * so_far).sum(
                axis=2
            )
        return total

    any_now = 0 - np.expm1(log_pgf(0, 1))
    if at_least == 1:
        return any_now, 0 - np.expm1(log_pgf(0, 0))
    too_few, too_few_none_now = (
        _chance_of_fewer(np.exp(np.stack([log_pgf(now * z, z) for z in _CIRCLE], axis=-1)), at_least)
        for now in (1, 0)
    )
    enough_now = np.where(focal_cells.times >= focal_cells.since, any_now - too_few + too_few_none_now, 0)
    return _without_rounding(enough_now), _without_rounding(1 - too_few)


def _expected_losses(
    schedule: Schedule, deaths: Deaths, groups: Sequence[Counted], focal_cells: FocalCells
) -> Iterator[tuple[int, Branch, np.ndarray]]:
    """As `numbers_of_kin`, with a first axis for the deaths in the step, and for those so far."""
    ages, times = np.arange(focal_cells.ages.max() + 1), np.arange(focal_cells.times.max() + 1)
    cells = np.s_[..., focal_cells.ages, focal_cells.times]
    for group, branch, losses in numbers_of_kin(
        schedule, groups, focal_cells.focal_sexes, ages, times, deaths
    ):
        yield group, branch, np.stack([losses[cells], _along_cohorts(losses, schedule, focal_cells)[cells]])


def _as_hazards(deaths: Deaths) -> Deaths:
    """−log(1 − q) in place of q, so that the kernel's sum over kin is the logarithm of the product."""

    def stretch(chance: np.ndarray) -> np.ndarray:
        chance = np.clip(chance, 1e-300, _MOST_CHANCE)
        return -np.log1p(-chance) / chance

    at_this_age, at_next_age, of_newborn = deaths
    if at_next_age is None or of_newborn is None:
        return Deaths(at_this_age * stretch(at_this_age))
    factor = stretch(at_this_age + at_next_age)
    return Deaths(at_this_age * factor, at_next_age * factor, of_newborn * stretch(of_newborn))


def _along_cohorts(losses: np.ndarray, schedule: Schedule, focal_cells: FocalCells) -> np.ndarray:
    """Running sums over the last two axes, age and time. Time 0 comes before itself."""
    total = losses * (np.arange(losses.shape[-1]) >= focal_cells.since)
    before = np.maximum(np.arange(losses.shape[-1]) - 1, 0)
    for age in range(1, losses.shape[-2]):
        earlier = total[..., age - 1, before]
        if schedule.follows_focal:  # those losses were had in the stage that she came from
            came_from = schedule.focal_stages.came_from[..., age - 1]
            came_from = came_from.take(before, axis=1).take(focal_cells.focal_sexes, axis=2)
            by_stage = earlier.reshape(len(earlier), -1, schedule.n_stages, *earlier.shape[2:])
            earlier = np.einsum("ptfhg,pfgst->pfhst", came_from, by_stage).reshape(earlier.shape)
        total[..., age, :] += earlier
    return total


def exact_losses(
    schedule: Schedule, deaths: Deaths, groups: Sequence[Counted], focal_cells: FocalCells, at_least: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `formula_losses`, but from the generating function of the deaths.

    Prevalence is of `at_least` losses so far, and incidence is of that with one of them in this step.
    """
    sexes, ages, times, since, needs_incidence = focal_cells
    chance = StochasticModel(schedule, times.max() + 1)
    # A cause that is known only from some year on needs no marks before it, which saves most forks.
    any_die = sum(part.any(axis=(0, *range(2, part.ndim))) for part in deaths if part is not None)
    since = max(since, int(np.argmax(np.greater(any_die, 0))))
    n_populations, n_stages = len(schedule.survival), schedule.n_focal_stages
    found = np.zeros((2, n_populations, len(sexes) * n_stages, len(groups), len(ages)))
    widowed = np.zeros(found.shape)  # in the step, and before it; independent of other losses
    partners = [{PARTNER: group[PARTNER]} if PARTNER in group else {} for group in groups]
    for group, _, expected in _expected_losses(schedule, deaths, partners, focal_cells):
        now, so_far = expected.sum(axis=3)
        widowed[:, :, :, group] = now, np.maximum(np.minimum(so_far, 1) - now, 0)
    for group, counted in enumerate(groups):
        generating, differs = None, varies(counted)
        for time in np.unique(times).tolist():
            cells = np.flatnonzero(times == time)
            for populations, own_sexes, rows in weighted_alike(
                counted, n_populations, len(sexes), len(cells)
            ):
                own = cells[rows]
                n_steps = int(ages[own].max()) + 1 if since == 0 else max(time - since + 1, 0)
                if generating is None or differs.any():
                    earlier = np.arange(max(n_steps, 1) + 1 if differs[2:].any() else 1) - 1  # by step back
                    life = populations[0], own_sexes[0], ages[own[0]] - earlier, time - earlier
                    masks = {
                        branch: np.moveaxis(weights_at(m, *life), 0, -1) for branch, m in counted.items()
                    }
                    generating = GeneratingFunction(chance, masks, deaths)
                focals = (own_sexes[:, None] * n_stages + np.arange(n_stages)).ravel()
                block = np.s_[:, populations[:, None, None], focals[:, None], group, own]
                focal = populations, np.take(sexes, own_sexes), time, ages[own]
                pgf = partial(_pgf_with_partner, generating, *focal, widowed[block])
                found[block] = _exact_shares(pgf, n_steps, at_least, needs_incidence[own].any())
    incidence, prevalence = _without_rounding(found)
    return incidence, prevalence


def _exact_shares(
    pgf: Callable[[np.ndarray, int], np.ndarray], n_steps: int, at_least: int, needs_incidence: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Incidence and prevalence, from G with one z for deaths in this step and one for those before it."""
    z = _CIRCLE
    if at_least == 1:
        too_few = pgf(np.zeros((1, 2)), n_steps)[..., 0]
    else:
        too_few = _chance_of_fewer(pgf(np.stack([z, z], axis=1), n_steps), at_least)
    if not needs_incidence:
        return np.zeros(too_few.shape), 1 - too_few
    any_now = 1 - pgf(np.array([[0.0, 1.0]]), 1)[..., 0]
    if at_least == 1:
        return any_now, 1 - too_few
    too_few_none_now = _chance_of_fewer(pgf(np.stack([0 * z, z], axis=1), n_steps), at_least)
    return (any_now - too_few + too_few_none_now) * (n_steps > 0), 1 - too_few


def _pgf_with_partner(
    of: GeneratingFunction,
    populations: np.ndarray,
    sexes: np.ndarray,
    time: int,
    ages: np.ndarray,
    widowed: np.ndarray,
    marks: np.ndarray,
    n_steps: int,
) -> np.ndarray:
    of_partner = 1 + (n_steps > 0) * np.einsum("wpfx,zw->pfxz", widowed, marks - 1)
    return of_partner * of.of_deaths(sexes, time, ages, marks, n_steps, populations)


def _chance_of_fewer(on_circle: np.ndarray, n: int) -> np.ndarray:
    """P(N < n), from G at the points of `_CIRCLE`."""
    return (np.fft.irfft(on_circle, _N_POINTS)[..., :n] / _RADIUS ** np.arange(n)).sum(axis=-1)


def _without_rounding(chances: np.ndarray) -> np.ndarray:
    """These chances are differences from 1, so anything below 1e-12 is rounding."""
    return np.where(chances < 1e-12, 0, np.minimum(chances, 1))
