"""Lifetime overlap against Caswell and de Vries (2025)."""

from math import comb

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from made_up import assert_close, random_rates
from scipy import stats

# Section 4.2: by kin and measure, for 1947 and 2019.
TABLES = {
    ("grandchild", "count"): (125.2, 46.6),
    ("grandchild", "any"): (17.1, 23.4),
    ("grandparent", "count"): (44.7, 100.9),
    ("grandparent", "any"): (22.2, 37.7),
}


def test_the_papers_tables(real):
    rates = real("japan").sel(year=[1947, 2019])
    rates = rates.assign(fertility=rates.fertility.shift(age=-1, fill_value=0), sex_ratio_at_birth=1)
    network = rates.kin.project(stable=True)
    ours = [network.kin.overlap(measure).overlap.sel(kin_type=kin, focal_age=0) for kin, measure in TABLES]
    gaps = abs(np.array(ours) - list(TABLES.values())).ravel()
    assert (np.delete(gaps, 3) <= 0.12).all()
    assert round(float(ours[1][1]), 1) == 24.5  # printed as 23.4


def four_ages(survival):
    """Appendix A: Focal has 0, 2, 4 and 0 Poisson kin."""
    network = random_rates(ages=4, sexes=1).kin.project(kin="child", kin_age_groups=[0], deaths=None)
    network["kin_count"][:, 0, 0] = [0, 2, 4, 0]
    network["focal_survival"][:] = survival
    return network.kin.overlap().isel(focal_age=0)


def test_the_four_age_example():
    whole_life, dies_in_the_second = four_ages([1, 1, 1, 0]), four_ages([1, 0, 0, 0])
    assert_close([whole_life.overlap, whole_life.overlap_sd**2], [6, 6])
    assert_close([dies_in_the_second.overlap, dies_in_the_second.overlap_sd**2], [1, 0.25 * 6 - 1])


def with_matrices(survival, moments):
    """Equations 41 to 44, and then 46 to 49."""
    n = len(survival)
    u = np.diag(survival[:-1], -1)
    u[-1, -1] = survival[-1]
    p = np.block([[u, np.zeros((n, 1))], [1 - survival, 1]])
    rewards = {m: np.outer([*[1] * n, 0.5**m], [*moments[m - 1], 0]) for m in (1, 2, 3)}
    fundamental, z = np.linalg.inv(np.eye(n) - u), np.eye(n, n + 1)
    rho = {}
    for m in (1, 2, 3):
        carried = sum(comb(m, k) * (u * (z @ rewards[m - k] @ z.T)).T @ rho[k] for k in range(1, m))
        rho[m] = fundamental.T @ (z @ (p * rewards[m]).T @ np.ones(n + 1) + carried)
    variance = rho[2] - rho[1] ** 2
    return rho[1], variance**0.5, (rho[3] - 3 * rho[1] * rho[2] + 2 * rho[1] ** 3) / variance**1.5


@given(st.integers(0, 10**6), st.sampled_from(["child", "grandparent"]), st.sampled_from(["count", "any"]))
def test_the_recursion_equals_the_matrices(seed, kin, measure):
    rates = random_rates(seed)
    network = rates.kin.project(kin=kin)
    mean = network.kin.living().values
    law = stats.poisson(mean) if kin == "child" else stats.binom(4, mean / 4)
    law = stats.bernoulli(law.sf(0)) if measure == "any" else law
    numbers = np.arange(60)[:, None]
    moments = [(numbers**m * law.pmf(numbers)).sum(axis=0) for m in (1, 2, 3)]
    found = network.kin.overlap(measure)
    expected = with_matrices(rates.survival.sel(sex="female").values, moments)
    np.testing.assert_allclose([found.overlap, found.overlap_sd, found.overlap_skewness], expected, rtol=1e-8)


def test_the_interval_is_the_gammas(stable_network):
    found = stable_network.kin.overlap(interval=0.8).sel(kin_type="grandchild")
    gamma = stats.gamma((found.overlap / found.overlap_sd) ** 2, scale=found.overlap_sd**2 / found.overlap)
    np.testing.assert_allclose([found.overlap_lower, found.overlap_upper], gamma.interval(0.8))


def test_weights_scale_the_moments(stable_network):
    plain, doubled = stable_network.kin.overlap(), stable_network.kin.overlap(weights=xr.DataArray(2.0))
    np.testing.assert_allclose(doubled.overlap_sd, 2 * plain.overlap_sd, rtol=1e-6, atol=1e-12)
    assert_close(stable_network.kin.overlap(by="kin_sex").overlap.sum("kin_sex"), plain.overlap, atol=1e-9)


def test_partial_and_retrospective():
    rates = random_rates()
    network = rates.kin.project(kin="older_sibling")
    number, p = network.kin.living().values, rates.survival.sel(sex="female").values
    past = network.kin.overlap(retrospective=True)
    assert_close(past.overlap, [0, *number.cumsum()[:-1]])
    assert_close(past.overlap_sd**2, past.overlap)
    two_years = number[0] * (1 + p[0]) / 2 + p[0] * number[1] * (1 + p[1]) / 2
    assert_close(network.kin.overlap(until=2).overlap, [two_years, number[1] * (1 + p[1]) / 2, 0, 0, 0, 0, 0])
    assert_close(network.isel(focal_age=[0, 1]).kin.overlap(until=2).overlap[0], two_years)


def test_overlap_is_in_years_whatever_the_step(world):
    rates = world.sel(country="IND", year=2020)
    one, quarter = (rates.kin.project(kin="parent", step=step).kin.overlap().overlap[0] for step in (1, 0.25))
    assert abs(quarter / one - 1) < 0.02


def test_along_a_cohort():
    rates = random_rates(years=12)
    network = rates.kin.project(kin="child", cohort=2003)
    ages = xr.DataArray(range(7), dims="x")
    survival = rates.survival.sel(sex="female", year=2003 + ages, age=ages).values
    number = rates.kin.project(kin="child").kin.living().sel(year=2003 + ages, focal_age=ages).values
    assert_close(
        network.kin.overlap().overlap, with_matrices(survival, [number, number + number**2, number])[0]
    )
    unfinished = rates.kin.project(kin="child", cohort=2008).kin
    assert unfinished.overlap(until=4).overlap.notnull().all()
    assert list(unfinished.overlap(retrospective=True).overlap.notnull()) == [True] * 5 + [False] * 2


def test_a_sandwich_of_three_layers():
    rates = random_rates()
    network = rates.kin.project()
    kinds = network.kin.group("kind").kin
    layers = {"child": slice(0, 1), "parent": slice(5, None), "sibling": None}
    product = np.prod(
        [kinds.living(kin_age=ages).sel(kin_type=kin) for kin, ages in layers.items()], axis=0
    ) ** (1 / 3)
    expected = with_matrices(rates.survival.sel(sex="female").values, [product, product**2 + 1, product])[0]
    assert_close(network.kin.sandwich(layers).overlap, expected)


def test_variance_within_and_between_groups():
    network = random_rates(country=2).kin.project(kin="child")
    apart = network.kin.overlap()
    shares = xr.DataArray([1, 3], {"country": [0, 1]})
    mixed = network.kin.overlap(mixture=shares)
    assert_close(mixed.overlap, apart.overlap.weighted(shares).mean("country"))
    assert_close(mixed.variance_within, (apart.overlap_sd**2).weighted(shares).mean("country"))
    assert_close(mixed.variance_between, apart.overlap.weighted(shares).var("country"))
    assert_close(mixed.variance_within + mixed.variance_between, mixed.overlap_sd**2, atol=1e-10)


def test_a_mixed_group_has_a_mean_but_no_spread(stable_network):
    with pytest.warns(UserWarning, match="spread of overlap is missing"):
        found = stable_network.kin.group("all").kin.overlap()
    assert_close(found.overlap.squeeze(), stable_network.kin.overlap().overlap.sum("kin_type"), atol=1e-9)
    assert found.overlap_sd.isnull().all()
