"""The midpoint scheme against its limit, its identities, and its table written with matrices."""

from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from dense import SAMPLE_BRANCHES, DenseMidpoint, dense_network
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import assert_close, random_rates, smooth_fertility, smooth_rates, smooth_survivors
from scipy.linalg import expm

import kinxr


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 5]),
    st.sampled_from([None, "population"]),
    st.sampled_from(["annual", "cumulative", "ever"]),
)
def test_the_table_written_with_matrices(seed, years, parents, deaths):
    rates = random_rates(seed, years=years, causes=2, parents=parents)
    # A hazard that is the same at all ages leaves no doubt about L.
    rates["survival"] = rates.survival.isel(age=0, drop=True).broadcast_like(rates.survival)
    rates["mortality"] = rates.mortality * -np.log(rates.survival) / rates.mortality.sum("cause")
    options = {"kin": list(SAMPLE_BRANCHES), "deaths": deaths, "focal_sex": "male", "scheme": "midpoint"}
    counts = rates.kin.project(**options).kin_count
    expected = dense_network(rates, list(SAMPLE_BRANCHES.values()), 1, deaths, model=DenseMidpoint)
    assert_close(counts, expected)
    grouped = rates.kin.project(kin_age_groups=[0, 1, 4], **options).kin_count
    assert_close(grouped, np.add.reduceat(counts.values, [0, 1, 4], axis=-2))


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0, 5]), st.sampled_from([0, 3]), st.booleans())
def test_ancestors_ever_born(seed, years, stages, fertile_to_the_end):
    rates = random_rates(seed, years=years, stages=stages, causes=2, fertile_to_the_end=fertile_to_the_end)
    counts = rates.kin.project(kin=["m", "gm", "ggm"], deaths="ever", scheme="midpoint").kin_count
    ever = counts.sum(set(counts.dims) - {"year", "kin_type", "focal_age"})
    assert_close(ever, 2.0**counts.degree)


def test_children_who_die_in_their_first_step_are_deaths(world):
    rates = world.sel(country="NER", year=1960)
    counts = rates.kin.project(
        kin="child", focal_age=60, deaths="cumulative", step=5, scheme="midpoint"
    ).kin_count
    assert_close(counts.sum(), rates.kin.indicators().total_fertility)
    infants = rates.kin.project(kin="child", focal_age=60, deaths="cumulative", step=1 / 4).kin.deaths(
        kin_age=slice(0, 4.75)
    )
    assert counts.sel(state="dead", kin_age=0).sum() == pytest.approx(infants.item(), rel=0.002)


def totals(rates, step, scheme="midpoint", **options):
    network = rates.kin.project(step=step, scheme=scheme, kin_age_groups=[0], deaths="cumulative", **options)
    return network.kin_count.sum({"kin_age", "kin_sex", "kin_stage"} & set(network.dims))


def halving_ratio(results):
    """How much less the result changes with each halving."""
    changes = [abs(fine - coarse).sum() for coarse, fine in pairwise(results)]
    return np.divide(changes[:-1], changes[1:])


def test_halving_the_step_quarters_the_error():
    results = [
        totals(smooth_rates(step, 120), step, focal_age=[20, 40, 60, 80]) for step in (2, 1, 1 / 2, 1 / 4)
    ]
    assert_close(halving_ratio(results), [4, 4], atol=0.3)


def staged_rates(step):
    """Made-up stages that follow a smooth process, with their own fertility and mortality."""
    ages = np.arange(0, 110, step)
    moves = expm(step * np.array([[-0.06, 0.05, 0.01], [0.02, -0.06, 0.04], [0, 0.03, -0.03]]))
    survival = smooth_survivors(ages + step) / smooth_survivors(ages)
    variables = {
        "survival": (("age", "stage"), survival[:, None] ** np.array([0.5, 1, 3])),
        "fertility": (
            ("age", "stage"),
            np.round(smooth_fertility(ages + step / 2), 15)[:, None] * [1.6, 0.8, 0.3],
        ),
        "transition": (("stage", "next_stage"), moves),
    }
    return xr.Dataset(variables, {"age": ages, "stage": [0, 1, 2], "next_stage": [0, 1, 2]})


def test_it_does_so_with_stages_too():
    results = [totals(staged_rates(step), step, focal_age=[20, 40, 60, 80]) for step in (2, 1, 1 / 2, 1 / 4)]
    assert_close(halving_ratio(results), [4, 4], atol=0.3)
    limit = 2 * totals(staged_rates(1 / 8), 1 / 8, "caswell", focal_age=[20, 40, 60, 80])
    limit -= totals(staged_rates(1 / 4), 1 / 4, "caswell", focal_age=[20, 40, 60, 80])
    assert_close(results[-1], limit, atol=0.002)


def test_abrupt_moves_keep_a_cohorts_stages(real):
    """In the middle of a class, half of its moves have been made."""
    rates = real("singapore_education").isel(year=0, sex=0, drop=True)
    rates["survival"] = rates.survival.mean("stage")
    at_birthdays = (
        rates.kin.project(kin="focal").kin.living(by="kin_stage").transpose("focal_age", ...).values
    )
    children = rates.kin.project(kin="child", focal_age=70, scheme="midpoint").kin.living(
        by=["kin_stage", "kin_age"]
    )
    young = rates.kin.project(kin="child", focal_age=40, scheme="midpoint").kin.living(
        by=["kin_stage", "kin_age"]
    )
    for counts, classes in ((young, slice(0, 4)), (children, slice(4, 10))):
        shares = (counts / counts.sum("kin_stage")).transpose("kin_age", ...).values[classes]
        assert_close(shares, ((at_birthdays[:-1] + at_birthdays[1:]) / 2)[classes], atol=1e-9)


def test_the_error_against_the_limit_of_a_vanishing_step(real):
    rates = real("wpp2024").sel(country=["India", "Niger"], year=slice(1975, 2025))
    options = {"year": 2025, "focal_age": range(0, 101, 5)}
    limit = 2 * totals(rates, 1 / 8, "caswell", **options) - totals(rates, 1 / 4, "caswell", **options)
    for step, most in ((1, [0.0015, 0.006]), (5, [0.013, 0.025])):
        errors = abs(totals(rates, step, **options) / limit - 1).where(limit > 0.25)
        assert (errors.median(["kin_type", "focal_age"]) <= most).all()


def test_a_network_records_its_scheme():
    rates = random_rates()
    assert rates.kin.project().attrs["scheme"] == "caswell"
    assert rates.kin.project(scheme="midpoint").attrs["scheme"] == "midpoint"
    with pytest.raises(ValueError, match="scheme='trapezoid' is not one of"):
        rates.kin.project(scheme="trapezoid")


def test_indicators_are_those_of_the_continuous_rates():
    ages = np.linspace(0, 130, 130_001)
    alive = smooth_survivors(ages)
    found = smooth_rates(5, 125).kin.indicators(step=5, scheme="midpoint")
    assert found.life_expectancy == pytest.approx(alive.sum() / 1000, abs=0.01)
    assert found.net_reproduction == pytest.approx((alive * smooth_fertility(ages)).sum() / 2040, rel=1e-3)


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
@pytest.mark.parametrize("deaths", ["annual", "cumulative"])
def test_the_year_after_the_last_rates(scheme, deaths):
    rates, options = (
        random_rates(years=5, stages=2),
        {"year": [2003, 2004], "scheme": scheme, "deaths": deaths},
    )
    found, expected = rates.isel(year=slice(4)).kin.project(**options), rates.kin.project(**options)
    is_unknown = (found.year == 2004) & (found.state == "dead") & (deaths == "annual")
    assert_close(found.kin_count, expected.kin_count.where(~is_unknown))
    assert found.focal_survival.sel(year=2004).isnull().all()
    assert rates.kin.project(year=slice(2003, 2050)).year.values.tolist() == [2003, 2004]
    with pytest.raises(ValueError, match="year=2006 is not among"):
        rates.kin.project(year=2006)
    assert (
        kinxr.datasets.world().sel(country="JPN").kin.project(year=2100, scheme=scheme).kin.living().min()
        >= 0
    )
