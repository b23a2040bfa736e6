"""Ratios between the parities' births, from a cohort's completed fertility and its childless share.

They are worked out in each call, on the model's own grid. So they hold at any step, for stable and for
changing rates, and after any change to fertility.
"""

import math
from collections.abc import Mapping

import numpy as np

from kinxr._messages.errors import place
from kinxr._messages.warning import warn
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model

# Mothers' mean number of children, and their shares with 1, 2 … 8 or more: a local linear fit to 660
# distributions from 94 countries. The first row is not fitted, but is all that a mean of 1 allows.
_MOTHERS = np.array(
    [
        [1.0, 1.000, 0.000, 0.000, 0.000, 0.000, 0.000, 0.000, 0.000],
        [1.6, 0.506, 0.411, 0.065, 0.012, 0.003, 0.001, 0.001, 0.001],
        [2.0, 0.263, 0.546, 0.144, 0.031, 0.009, 0.003, 0.001, 0.001],
        [2.5, 0.183, 0.409, 0.241, 0.101, 0.039, 0.015, 0.006, 0.005],
        [3.0, 0.145, 0.302, 0.252, 0.149, 0.078, 0.039, 0.019, 0.017],
        [4.0, 0.104, 0.176, 0.196, 0.171, 0.128, 0.089, 0.059, 0.077],
        [5.0, 0.076, 0.115, 0.138, 0.144, 0.133, 0.116, 0.094, 0.183],
        [6.0, 0.054, 0.076, 0.095, 0.109, 0.116, 0.118, 0.113, 0.319],
        [7.5, 0.028, 0.039, 0.050, 0.063, 0.078, 0.094, 0.109, 0.538],
    ]
)
_CHILDLESS = {1.5: 0.121, 2: 0.108, 3: 0.083, 4: 0.063, 5: 0.049, 6: 0.039, 7: 0.032}  # by fertility
_LEAST_FITTED_MEAN, _LEAST_MEAN, _LEAST_CHILDLESS = 1.6, 1.005, 1e-4
_LEAST_MEAN_FOR_OPEN_RATE = 3  # below it, the births past the eighth are lost in the rounding of the shares
_CLOSE, _MOST_MISS = 0.002, 0.01  # misses of a given childless share: the aim, and the limit for a warning
_MOST_ROUNDS = 12
AGE_OF_COHORT = 30  # a year's childless share is that of the cohort which is this old in it

# f(1) is the real part of Σ weight × F(node), where F is the Laplace transform of f. This is the parabolic
# contour of Trefethen, Weideman and Schmelzer (2006), with 32 nodes in conjugate pairs.
_ANGLES = (np.arange(16) + 0.5) * np.pi / 16
_NODES = 32 * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_WEIGHTS = np.exp(_NODES) * (0.5 + 0.4776j * _ANGLES)


def estimated_ratios(total: np.ndarray, womens_total: np.ndarray, childless: np.ndarray) -> np.ndarray:
    """The relative birth rates of the parities, along a new last axis, for this completed fertility.

    Where `childless` is missing, it is estimated from the women's completed fertility.
    """
    # Below the fitted range, an estimate keeps its ratios and so leaves more people childless.
    least_mean = np.where(np.isnan(childless), _LEAST_FITTED_MEAN, _LEAST_MEAN)
    usual = np.interp(womens_total, list(_CHILDLESS), list(_CHILDLESS.values()))
    childless = np.where(np.isnan(childless), usual, np.maximum(childless, _LEAST_CHILDLESS))
    mean = np.maximum(total / (1 - childless), least_mean)
    mothers = np.stack([np.interp(mean, _MOTHERS[:, 0], column) for column in _MOTHERS.T[1:]])
    mothers /= mothers.sum(axis=0)
    rates, time_in_open = _birth_process([np.broadcast_to(childless, mean.shape), *mothers * (1 - childless)])
    births_in_open = (1 - childless) * (mean - np.tensordot(np.arange(len(mothers)) + 1, mothers, 1))
    open_rate = np.where(mean < _LEAST_MEAN_FOR_OPEN_RATE, rates[-1], births_in_open / time_in_open)
    return np.stack([*rates, open_rate], axis=-1)


def _birth_process(shares: list[np.ndarray]) -> tuple[list[np.ndarray], np.ndarray]:
    """The birth rate at each parity that gives these shares at time 1, and the time spent in the last parity.

    The logarithm of a parity's share is convex in its rate, so Newton's method cannot fail.
    """
    rates, rate = [], -np.log(shares[0])
    arrivals = np.ones((*rate.shape, len(_NODES)), dtype=complex)  # the transform of the flow into a parity
    for share in shares[:-1]:
        for _ in range(50):
            stay = 1 / (_NODES + rate[..., None])
            present = arrivals * stay
            found, slope = (np.einsum("...n,n", own, _WEIGHTS).real for own in (present, present * stay))
            miss = np.log(found / share)
            # Each stops on its own, so that its last digits do not depend on the others in its batch.
            if (is_found := abs(miss) < 1e-10).all():
                break
            rate = np.where(is_found, rate, np.maximum(rate + miss * found / slope, 0))
        rates.append(rate)
        arrivals = present * rate[..., None]
    return rates, np.einsum("...n,n", arrivals, _WEIGHTS / _NODES**2).real


def cohorts_table(batch: Batch, refined: Mapping[str, np.ndarray], model: Model) -> np.ndarray:
    """`parity_fertility` by year and age, with estimated ratios that each cohort keeps for life.

    The first year's rates stand for the years before it, and the last year's for those after.
    """
    if (refined["sex_ratio_at_birth"] == 0).any():
        warn(
            "Family sizes are estimated from births of both sexes, but a sex_ratio_at_birth of 0 says that "
            "fertility counts daughters alone. Give the fertility of all births, and the true ratio."
        )
    births = refined["fertility"][:, :, :, 0] * model.step
    childless = refined.get("childless_share", np.full((1, 1, 1), np.nan))
    n_needed = model.before_horizon(model.years)
    n_years = min(max(births.shape[1], childless.shape[1]), n_needed)
    ages = np.arange(births.shape[-1])
    born = np.arange(-ages[-1], n_years) if n_years > 1 else np.zeros(1, dtype=int)  # in steps

    years = np.clip(born[:, None] + ages, 0, births.shape[1] - 1)
    lives = births.transpose(0, 2, 1, 3)[:, :, years, ages]  # population, sex, cohort, age
    total, earlier = lives.sum(axis=-1), (lives * (born[:, None] + ages < 0)).sum(axis=-1)
    years = np.clip(born + round(AGE_OF_COHORT / model.step), 0, childless.shape[1] - 1)
    childless = childless.transpose(0, 2, 1)[:, :, years]
    _warn_of_too_few_births(batch, total, childless, born, model)

    ratios = estimated_ratios(total, total[:, :1], childless)
    _make_up_for_the_past(ratios, *np.broadcast_arrays(earlier, total - earlier, childless))
    cohort = np.clip(np.arange(n_years)[:, None] - ages - born[0], 0, len(born) - 1)
    table = ratios[:, :, cohort].transpose(0, 2, 1, 4, 3)
    is_estimated = refined["estimated_sizes"][:, :n_needed, None, None, None] == 1
    given = refined["parity_fertility"][:, :n_needed]
    return table if is_estimated.all() else np.where(is_estimated, table, given)


def _make_up_for_the_past(
    ratios: np.ndarray, earlier: np.ndarray, later: np.ndarray, childless: np.ndarray
) -> None:
    """Change the first ratio of cohorts who began childbearing before the first year, to meet a given share.

    They had their `earlier` births by the ratios of the stable past, which are those of the oldest cohort.
    """
    from kinxr._engine.vital_rates.birth_process import FASTEST  # Numba takes a while to import
    from kinxr._engine.vital_rates.parity_cohorts import follow_cohorts

    cells = np.argwhere((earlier > 0) & (later > _CLOSE) & (childless > _CLOSE))
    for _ in range(_MOST_ROUNDS):
        if len(cells) == 0:
            return
        population, sex, _ = index = tuple(cells.T)
        # To the engine, a life is three ages: before the first year, from then on, and after childbearing.
        rates = np.stack([ratios[population, sex, 0], ratios[index], ratios[index]], axis=1)
        births = np.stack([earlier[index], later[index], 0 * later[index]], axis=1)
        shares, unused = np.zeros((*rates.shape, 1)), np.zeros((len(cells), 1))
        parts = math.ceil(2 * rates.max() / FASTEST)  # split each age, so that the engine caps no rate
        rates, births = (values[:, :, None, ..., None].repeat(parts, axis=2) for values in (rates, births))
        follow_cohorts(rates, births / parts, True, shares, unused)
        _, at_first, at_last = shares[:, :, 0, 0].T
        misses = abs(at_last - childless[index]) > _CLOSE
        factor = np.log(childless[index] / at_first)[misses] / np.log(at_last / at_first)[misses]
        cells = cells[misses]
        ratios[(*cells.T, 0)] *= factor.clip(0.5, 2)


def _warn_of_too_few_births(
    batch: Batch, total: np.ndarray, childless: np.ndarray, born: np.ndarray, model: Model
) -> None:
    lacking = 1 - childless - total
    for population, sex, cohort in np.argwhere(lacking > _MOST_MISS)[:1]:
        where = batch.population(population) | {"sex": model.sexes[sex]}
        if model.years is not None and len(born) > 1:
            where["cohort"] = model.years[0] + born[cohort] * model.step
        fertility = np.broadcast_to(total, lacking.shape)[population, sex, cohort]
        warn(
            "Fertility is too low for so few to be childless, so more are, and parents have one child each. "
            f"It is {fertility:.2f}{place(where)}, which needs childless={1 - fertility:.2f} or more.",
            "childless",
        )
