"""Analyses under the midpoint scheme, against integrals of smooth rates."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from made_up import assert_close, random_rates, smooth_fertility, smooth_rates, smooth_survivors
from scipy.integrate import cumulative_trapezoid
from scipy.signal import fftconvolve

FINE = 0.005
AGES = np.arange(0, 120, FINE)
ALIVE = smooth_survivors(AGES)
BIRTHS = smooth_fertility(AGES) / 2.04


def daughters(weight=1):
    """The sum of `weight`, a function of their age, over a woman's living daughters at each of her ages."""
    by_age = ALIVE * weight
    return (fftconvolve(BIRTHS, by_age)[: len(AGES)] - BIRTHS * by_age[0] / 2).clip(0) * FINE


def integral(values, start, end):
    running = cumulative_trapezoid(values, AGES, initial=0)
    return np.interp(end, AGES, running) - np.interp(start, AGES, running)


@cache
def network(step):
    return smooth_rates(1 / 16, 120).kin.project(
        scheme="midpoint", step=step, kin=["focal", "child", "parent"]
    )


def child(step):
    return network(step).sel(kin_type="child").kin


CASES = {
    "remaining": (
        lambda step: child(step).overlap().overlap.sel(focal_age=30),
        integral(ALIVE * daughters(), 30, 120) / smooth_survivors(30),
    ),
    "until": (
        lambda step: child(step).overlap(until=36).overlap.sel(focal_age=0),
        integral(ALIVE * daughters(), 0, 36),
    ),
    "retrospective": (
        lambda step: child(step).overlap("any", retrospective=True).overlap.sel(focal_age=30),
        integral(1 - np.exp(-daughters()), 0, 30),
    ),
    "retrospective until": (
        lambda step: child(step).overlap(retrospective=True, until=30).overlap.sel(focal_age=60),
        integral(daughters(), 0, 30),
    ),
    "sandwich": (
        lambda step: network(step).kin.sandwich({"focal": None, "child": None}).overlap.sel(focal_age=30),
        integral(ALIVE * daughters() ** 0.5, 30, 120) / smooth_survivors(30),
    ),
    "mean age": (
        lambda step: child(step).summary().mean_age.sel(focal_age=36),
        np.interp(36, AGES, daughters(AGES)) / np.interp(36, AGES, daughters()),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_halving_the_step_quarters_the_error(name):
    analyse, exact = CASES[name]
    whole, half = (abs(analyse(step).item() / exact - 1) for step in (1, 0.5))
    assert whole < 0.003
    assert 3.3 < whole / half < 4.7


def test_focal_is_at_an_exact_age():
    assert_close(network(1).kin.summary().mean_age.sel(kin_type="focal"), network(1).focal_age)


def test_the_average_person_is_anywhere_in_her_age_class():
    rates = smooth_rates().assign(population=1.0)
    found = rates.kin.project(scheme="midpoint", kin="child")
    young = found.kin.per_person(found.kin.living()).item()
    assert young == pytest.approx(integral(daughters(), 0, 101) / 101, rel=5e-4)


def test_the_spread_of_a_sum_between_exact_ages():
    """Focal has 1, 2 and 3 Poisson kin at her three exact ages. Every life and number is gone through."""
    three_ages = random_rates(ages=5, sexes=1).kin.project(scheme="midpoint", kin="child", kin_age_groups=[0])
    three_ages["kin_count"][:, 0, 0] = [1, 2, 3, 9, 9]
    three_ages["focal_survival"][:] = [0.9, 0.6, 0.5, 0.5, 0.5]
    numbers = np.arange(25)
    poisson = [np.exp(-mean) * np.cumprod([1, *(mean / numbers[1:])]) for mean in (1, 2, 3)]
    kin = np.array(list(product(numbers, repeat=3)))
    chances = np.outer(np.einsum("a,b,c", *poisson).ravel(), [0.1, 0.9 * 0.4, 0.9 * 0.6])
    years = kin @ np.transpose([[0.5, 0, 0], [0.5, 1, 0], [0.5, 1, 0.5]])
    mean = (chances * years).sum()
    variance, third = ((chances * (years - mean) ** power).sum() for power in (2, 3))
    found = three_ages.kin.overlap(until=2).isel(focal_age=0)
    assert_close(
        [found.overlap, found.overlap_sd, found.overlap_skewness],
        [mean, variance**0.5, third / variance**1.5],
        atol=1e-9,
    )


def test_every_death_is_of_someone_older_or_younger():
    def lost(step, side):
        found = smooth_rates(0.25).kin.project(scheme="midpoint", step=step, kin=["os", "ys", "c"])
        return found.kin.deaths(relative_age=side).sel(focal_age=slice(0, 59.99)).sum("focal_age")

    older, younger = lost(5, "older"), lost(5, "younger")
    assert_close(older + younger, lost(5, None))
    assert_close([older[1], younger[0]], 0)
    cousins = [lost(step, "older")[2].item() for step in (2, 1, 0.5)]
    assert 3.3 < (cousins[0] - cousins[1]) / (cousins[1] - cousins[2]) < 4.7


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
def test_mean_ages_do_not_pile_up_in_an_early_open_class(scheme):
    whole = (
        smooth_rates(last_age=110)
        .assign(mortality=lambda rates: -np.log(rates.survival))
        .drop_vars("survival")
    )
    closed = whole.sel(age=slice(0, 85)).copy(deep=True)
    closed["mortality"][-1] = smooth_survivors(85) / integral(ALIVE, 85, 120)
    expected, found = (
        rates.kin.project(scheme=scheme, kin=["parent", "sibling"], focal_age=[60, 70])
        .kin.group("all")
        .kin.summary()
        for rates in (whole, closed)
    )
    assert_close(found.mean_age, expected.mean_age, atol=0.05)
    assert_close(found.sd_age, expected.sd_age, atol=0.05)
