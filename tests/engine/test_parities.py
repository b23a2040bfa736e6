"""Births by parity, against closed forms and a simulation in continuous time."""

import continuous
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import assert_close, random_rates, smooth_rates, with_parities
from scipy.linalg import expm

KINDS = ["child", "grandchild", "sibling", "niece_nephew", "aunt_uncle", "cousin", "parent", "grandparent"]
SHARES = [0.14, 0.15, 0.45, 0.19, 0.07]


def moments(shares):
    number = np.arange(len(shares))
    mean = np.dot(number, shares)
    return mean, np.dot((number - mean) ** 2, shares)


def immortal(total_fertility, step=1):
    """With no deaths before 100, and the sex ratio at which there is no growth."""
    rates = smooth_rates(step)
    fertility = rates.fertility * total_fertility / (rates.fertility.sum() * step)
    survival = xr.where(rates.age < 100, 1.0, 0.5)
    return xr.Dataset({"survival": survival, "fertility": fertility, "srb": max(total_fertility - 1, 0)})


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 6]),
    st.sampled_from(["annual", "ever"]),
    st.sampled_from([0, 2]),
)
def test_equal_rates_at_all_parities_are_poisson(seed, years, deaths, causes):
    rates = random_rates(seed, ages=9, years=years, causes=causes, country=2)
    equal = rates.assign(parity_fertility=xr.DataArray([3.0] * 4, {"parity": range(4)}))
    options = {"focal_sex": ["female", "male"], "scheme": "midpoint"}
    every = {"kin": [*KINDS, "second_cousin"], "deaths": deaths, **options}
    assert_close(equal.kin.project(**every).kin_count, rates.kin.project(**every).kin_count, atol=1e-9)
    some = {"kin": ["child", "sibling", "cousin", "mother"], "focal_age": [2, 6], **options}
    assert_close(equal.kin.kinless(**some), rates.kin.kinless(**some), atol=1e-10)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([0, 6]))
def test_descendants_and_ancestors_keep_their_means(seed, years):
    rates, options = (
        random_rates(seed, ages=9, years=years),
        {"kin": ["d", "gd", "ggd", "m", "gm"], "deaths": "ever"},
    )
    expected = rates.kin.project(scheme="midpoint", **options).kin_count
    assert_close(with_parities(rates, seed).kin.project(**options).kin_count, expected)


def test_siblings_are_the_size_biased_family_less_one():
    mean, variance = moments(SHARES)
    errors = []
    for step in (1, 0.5):
        rates = immortal(mean, step).kin.add_family_sizes(SHARES)
        network = rates.kin.project(kin="sibling", focal_age=45, step=step)
        errors.append(abs(network.kin.living().item() * mean - (mean + variance / mean - 1)))
    assert errors[0] < 1e-3
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    "shares", [SHARES, [0.3, 0.7], [0.02, 0.03, 0.05, 0.1, 0.1, 0.2, 0.2, 0.3], [0.2, 0, 0.8]]
)
def test_family_sizes_come_back_at_their_own_mean(shares):
    rates = immortal(moments(shares)[0]).assign(srb=0).kin.add_family_sizes(shares)
    found = rates.kin.distribution(kin="child", focal_age=50)
    assert_close(found[: len(shares)], shares, atol=1e-4)


def test_the_last_share_is_open():
    rates = immortal(moments(SHARES)[0] + 0.015).assign(srb=0).kin.add_family_sizes(SHARES)
    found = rates.kin.distribution(kin="child", focal_age=50).values
    assert_close([*found[:4], found[4:].sum()], SHARES, atol=1e-6)


def test_a_table_alone_is_used_as_it_stands():
    table = continuous.BY_PARITY
    women = np.eye(40)[0]
    for by_parity in table.T[:60]:
        rate = np.append(by_parity[np.minimum(np.arange(39), len(table) - 1)], 0)
        women = women @ expm(np.diag(-rate) + np.diag(rate[:-1], 1))
    rates = continuous.rates().sel(sex="female").assign(survival=immortal(1).survival, srb=0).fillna(0.5)
    assert_close(rates.kin.distribution(kin="child", focal_age=60)[:40], women, atol=1e-10)
    assert_close(rates.kin.indicators().total_fertility, women @ np.arange(40), atol=1e-10)


def test_families_simulated_birth_by_birth():
    rates, ages = continuous.rates(), [35, 70]
    for kind in continuous.simulated_kin():
        numbers = np.array([continuous.living(kind, age) for age in ages])
        mean = rates.kin.project(kin=kind, focal_age=ages).kin.living().values
        sizeable = mean > 0.25
        np.testing.assert_allclose(numbers.mean(axis=1)[sizeable], mean[sizeable], rtol=0.01, err_msg=kind)
        shares = [(numbers == n).mean(axis=1) for n in range(12)]
        assert_close(rates.kin.distribution(kin=kind, focal_age=ages)[:, :12].T, shares, atol=0.01)
