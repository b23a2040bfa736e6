"""The chance of having a partner, jointly with that of having had a child."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinxr._engine.chance.pgf_kernels import Paths, follow_survivor, slots_of
from kinxr._engine.chance.stochastic_model import StochasticModel
from kinxr._engine.mean.weighted_counts import numbers_of_kin
from kinxr._engine.vital_rates.schedule import shares
from kinxr._facts.kin_types import PARTNER


class PartnerChance(NamedTuple):
    """By population, Focal's sex, her age and time."""

    childless: np.ndarray  # the chance that she has had no child; 0 where that makes no difference
    if_childless: np.ndarray  # the chance of a partner who is counted
    if_parent: np.ndarray


def partner_chance(
    chance: StochasticModel, counted: np.ndarray, sexes: Sequence[int], ages: np.ndarray, times: np.ndarray
) -> PartnerChance:
    """The share of parents with a partner is chosen so that the share of everyone is the given one."""
    schedule, unions = chance.schedule, chance.schedule.unions
    ((_, _, partners),) = numbers_of_kin(schedule, [{PARTNER: counted}], sexes, ages, times)
    partners = partners.sum(axis=2)
    if unions is None or unions.of_childless_focal is None:
        return PartnerChance(np.zeros(partners.shape), partners, partners)
    cells = np.s_[:, times, np.array(sexes)[:, None, None], ages[:, None]]
    needed = np.zeros(unions.of_childless_focal.shape)
    needed[cells] = unions.of_childless_focal[cells]
    unions.refuse_lacking("partnered_childless", needed)
    childless = np.stack([_childless(chance, sex, ages, times) for sex in sexes], axis=1)
    # Of everyone, those who are childless and partnered. There may be too few of either, as at 16.
    share = unions.of_focal[cells]
    both = np.clip(childless * needed[cells], share - (1 - childless), share)
    split = shares(np.stack([both, share - both]), axis=0, otherwise=0) * partners
    return PartnerChance(childless, *np.minimum(split / np.maximum([childless, 1 - childless], 1e-300), 1))


def _childless(chance: StochasticModel, sex: int, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The chance of having had no child, which is equation 5 with every birth's pgf at 0. `times` rise."""
    populations, steps_back = np.arange(len(chance.newborn)), times[-1] - times
    paths = Paths(populations, np.full(len(populations), times[-1]), np.zeros((len(populations), 2)), 0)
    slots = slots_of(steps_back, steps_back[0])
    out = np.zeros((len(populations), len(times), chance.n_states, ages.max() + 1))
    birth_pgf = np.zeros((len(populations), len(slots) + ages.max(), 1))
    at_birth = np.ones((len(populations), 1, birth_pgf.shape[1]))
    follow_survivor(
        chance.life([sex], survives=True), paths, int(sex), at_birth, birth_pgf, slots, ages.min(), out
    )
    return out.sum(axis=2)[..., ages].swapaxes(1, 2)
