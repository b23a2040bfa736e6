"""Families in continuous time, simulated birth by birth. It shares no code with kinxr.

Rates are stable, and the same for both sexes. A family is a row of ages at the births, padded with infinity.
"""

from functools import cache

import numpy as np
import xarray as xr
from made_up import SEXES, smooth_fertility, smooth_survivors
from scipy.optimize import brentq

AGES = np.arange(111)
RATIOS = np.array([1.1, 2.6, 0.5, 0.4, 0.7])  # a made-up pattern in which most have two children
BY_PARITY = RATIOS[:, None] * np.round(smooth_fertility(AGES + 0.5), 15) * 0.62
GIRLS = 1 / 2.04
_FINE = np.linspace(0, 130, 13_001)
_MOST_BIRTHS = 14


def rates():
    survival = smooth_survivors(AGES + 1) / smooth_survivors(AGES)
    return xr.Dataset(
        {
            "survival": (("sex", "age"), [survival, survival]),
            "parity_fertility": (("parity", "age"), BY_PARITY),
        },
        {"sex": SEXES, "age": AGES, "parity": range(len(RATIOS))},
    )


class Families:
    def __init__(self, seed, pool=400_000):
        self.rng = np.random.default_rng(seed)
        self.pool = self.births(pool)
        self.rows, self.columns = np.nonzero(np.isfinite(self.pool))
        ages = self.pool[self.rows, self.columns]
        alive = smooth_survivors(ages)
        growth = brentq(lambda r: GIRLS * (alive * np.exp(-r * ages)).sum() / pool - 1, -0.1, 0.1)
        weights = alive * np.exp(-growth * ages)
        self.weights = weights / weights.sum()

    def births(self, n):
        """For people who never die."""
        running = np.pad(BY_PARITY[:, 15:45].cumsum(axis=1), [(0, 0), (1, 0)])
        births = np.full((n, _MOST_BIRTHS), np.inf)
        who, age = np.arange(n), np.full(n, 15.0)
        for parity in range(_MOST_BIRTHS):
            hazard = running[min(parity, len(running) - 1)]
            reached = np.interp(age, AGES[15:46], hazard) + self.rng.exponential(size=len(who))
            who, reached = who[reached < hazard[-1]], reached[reached < hazard[-1]]
            births[who, parity] = age = np.interp(reached, hazard, AGES[15:46])
        return births

    def lifespans(self, reached):
        left = smooth_survivors(reached) * self.rng.random(len(reached))
        return np.interp(-left, -smooth_survivors(_FINE), _FINE)

    def generation(self, focal, born):
        """Each person is her Focal's number, and her dates of birth and death."""
        return focal, born, born + self.lifespans(np.zeros(len(born)))

    def children(self, focal, born, died):
        dates = born[:, None] + self.births(len(born))
        rows, columns = np.nonzero(dates < died[:, None])
        return self.generation(focal[rows], dates[rows, columns])

    def parent(self, born):
        """The date of birth of one parent of each, and that parent's other children."""
        drawn = self.rng.choice(len(self.weights), len(born), p=self.weights)
        family = self.pool[self.rows[drawn]]
        age = family[np.arange(len(born)), self.columns[drawn]]
        rows, columns = np.nonzero((family < self.lifespans(age)[:, None]) & (family != age[:, None]))
        return born - age, self.generation(rows, (born - age)[rows] + family[rows, columns])

    def kin(self, n):
        """By kind: the people of `n` Focals who are born at date 0."""
        born = np.zeros(n)
        children = self.children(np.arange(n), born, np.full(n, np.inf))
        mothers_born, siblings = self.parent(born)
        fathers_born, _ = self.parent(born)
        cousins = [self.children(*self.parent(parents)[1]) for parents in (mothers_born, fathers_born)]
        return {
            "child": children,
            "grandchild": self.children(*children),
            "sibling": siblings,
            "niece_nephew": self.children(*siblings),
            "cousin": tuple(np.concatenate(column) for column in zip(*cousins, strict=True)),
        }


N_FOCALS = 200_000


@cache
def simulated_kin():
    return Families(seed=1).kin(N_FOCALS)


def living(kind, age):
    focal, born, died = simulated_kin()[kind]
    return np.bincount(focal[(born < age) & (died > age)], minlength=N_FOCALS)


def lost(kind, start, end):
    focal, _, died = simulated_kin()[kind]
    return np.bincount(focal[(died > start) & (died < end)], minlength=N_FOCALS)
