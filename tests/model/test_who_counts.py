"""Weights on the kin who die or are left behind, and numbers of deaths in place of a population."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import SEXES, assert_close, nothing_computes, random_places, random_rates

from kinxr._engine.mean import weighted_counts

KIN = ["parent", "grandparent", "sibling"]
LABELS = {
    "kin_type": KIN,
    "kin_sex": SEXES,
    "kin_age": range(7),
    "focal_age": range(7),
    "focal_sex": SEXES,
    "year": range(2000, 2004),
    "country": [0, 1],
}


def random_weights(dims, seed=0):
    """In another order than the model's."""
    coords = {dim: list(LABELS[dim])[::-1] for dim in dims}
    return xr.DataArray(np.random.default_rng(seed).uniform(size=[*map(len, coords.values())]), coords)


def along_cohorts(annual):
    """The first year stands for all before it."""
    earlier = (
        annual.isel(year=np.maximum(np.arange(4) - n, 0)).assign_coords(year=annual.year) for n in range(7)
    )
    return sum(own.shift(focal_age=n, fill_value=0) for n, own in enumerate(earlier))


@settings(max_examples=12)
@given(st.sets(st.sampled_from(list(LABELS))), st.sampled_from(["caswell", "midpoint"]), st.booleans())
def test_a_rare_cause_takes_as_many_as_the_weighted_network_says(dims, scheme, exact):
    rates, weights = random_rates(years=4, causes=2, country=2), random_weights(sorted(dims))
    rates["mortality"] = rates.mortality * xr.DataArray([1, 1e-7], dims="cause")
    network = rates.kin.project(kin=KIN, focal_sex=SEXES, scheme=scheme)
    annual = 1e7 * network.kin.deaths(weights=weights).sel(cause="c1").sum("kin_type")
    options = {"kin": KIN, "scheme": scheme, "weights": weights}
    found = 1e7 * rates.kin.bereavement(cause="c1", exact=exact, **options)
    assert_close(found.incidence, annual, atol=1e-4)
    assert_close(found.prevalence, along_cohorts(annual), atol=1e-4)
    if scheme == "caswell":
        living = network.kin.living(weights=weights).sum("kin_type")
        assert_close(rates.kin.left_behind(**options).per_death, living)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("make", [random_rates, random_places])
def test_a_mother_counts_with_her_weight_at_her_death(exact, make):
    rates, weights = make(years=4), random_weights(["focal_age", "kin_age", "year", "focal_sex"])
    options = {"kin": "mother", "focal_sex": SEXES, "scheme": "midpoint"}
    options |= {"focal_stage": ["s1", "s2"]} if "stage" in rates.dims else {}
    annual = rates.kin.project(**options).kin.deaths(weights=weights)
    found = rates.kin.bereavement(weights=weights, exact=exact, **options)
    assert_close(found.incidence, annual)
    if "stage" not in rates.dims:
        assert_close(found.prevalence, along_cohorts(annual))


def test_one_weight_thins_the_exact_number_of_losses():
    """P(none counts) = Σ P(N = n) (1 − w)^n, and there are at most four grandparents."""
    rates, options = random_rates(years=4), {"kin": "grandparent", "exact": True}
    at_least = [1, *(rates.kin.bereavement(at_least=n, **options).prevalence for n in range(1, 5)), 0]
    none = sum((at_least[n] - at_least[n + 1]) * 0.7**n for n in range(5))
    assert_close(rates.kin.bereavement(weights=0.3, **options).prevalence, 1 - none, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        ("bereavement", {}),
        ("bereavement", {"exact": True}),
        ("bereavement", {"clustering": 1, "at_least": 2}),
        ("left_behind", {}),
    ],
)
def test_weights_of_0_and_1_choose_ages(call, options):
    ask = getattr(random_rates(years=3, parents="population").kin, call)
    options = options | {"kin": [*KIN, "child"], "scheme": "midpoint"}
    ages = xr.DataArray(np.arange(7), {"age": range(7)})
    for weights, kin_age in ((ages >= 0, None), (ages.isin([0, 3, 4]), [0, 3, 4])):
        xr.testing.assert_allclose(
            ask(weights=weights, **options), ask(kin_age=kin_age, **options), atol=1e-12
        )


def test_kin_type_names_types_or_else_groups():
    rates, groups = random_rates(), {"near": ["parent", "older_sibling", "sibling"], "far": "grandmother"}
    expected = rates.kin.bereavement(kin=groups, weights=0.5).prevalence
    for labels, values in (([*KIN, "older_sibling"], [0.5, 0.5, 0.5, 0.1]), (list(groups), [0.5, 0.5])):
        weights = xr.DataArray(values, {"kin_type": labels})
        assert_close(rates.kin.bereavement(kin=groups, weights=weights).prevalence, expected)


def test_only_what_is_counted_needs_a_weight(monkeypatch):
    rates, weights = random_rates(years=4), random_weights(["focal_age", "kin_age", "year"])
    options = {"kin": KIN, "kin_age": slice(2, 5), "year": 2003, "focal_age": [1, 0]}
    expected = rates.kin.bereavement(weights=weights, **options)
    few = weights.sel(focal_age=[0, 1], kin_age=[2, 3, 4, 5], year=[2001, 2002, 2003])
    monkeypatch.setattr(weighted_counts, "_MOST_CELLS", 1)  # and so the years go in pieces
    monkeypatch.setattr(weighted_counts, "_FEW_GROUPS", 1)
    xr.testing.assert_allclose(rates.kin.bereavement(weights=few, **options), expected)


@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize("call", ["bereavement", "left_behind"])
def test_lazy_weights_by_country(call, stable):
    rates, weights = random_rates(years=4, country=2), random_weights(["kin_age", "country", "year"])
    with nothing_computes():
        lazy = getattr(rates.kin, call)(kin=KIN, weights=weights.chunk(country=1, kin_age=3), stable=stable)
    one = getattr(rates.sel(country=0).kin, call)(kin=KIN, weights=weights.sel(country=0), stable=stable)
    xr.testing.assert_allclose(lazy.sel(country=0).compute(), one)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (xr.DataArray([0.5, 30], {"sex": SEXES}), "have 30 at kin_sex='male'"),
        (xr.DataArray([0.5, -1], {"sex": SEXES}).chunk(), "have -1 at kin_sex='male'"),
        (xr.DataArray([np.nan, 1], {"sex": SEXES}), "missing at kin_sex='female'"),
        (xr.DataArray([1, 1], {"kin_sx": SEXES}), "vary by 'kin_sx'.*mean 'kin_sex'"),
        (xr.DataArray([1, 1], {"kin_type": ["parent", "granny"]}), "lack kin_type='grandparent'"),
        (xr.DataArray([1], {"year": [2003]}), "lack year=2000"),
        (xr.DataArray([1, 1], {"kin_age": ["0-2", "4+"]}), "lack kin_age=3"),
        (xr.DataArray([1, 1], {"kin_age": ["young", "old"]}), "'young' is not an age"),
        (xr.DataArray([1], {"year": ["2000-2003"]}), "need numbers as labels"),
        (
            xr.DataArray([1, 1, 1, 0], {"kin_type": [*KIN, "father"]}),
            "Write 'parent', and vary them by kin_sex",
        ),
        (xr.DataArray([1, 1], {"focal_age": [0, 0.5]}), "within a class of step=1"),
        ([0.5, 0.5], "has no labels"),
    ],
)
def test_weights_that_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        random_rates(years=4).kin.bereavement(kin=KIN, weights=weights, year=2003).compute()


def test_weights_of_one_country_are_not_those_of_another():
    rates, weights = random_rates(country=2), random_weights(["kin_age", "country"])
    with pytest.raises(ValueError, match="lack country=0"):
        rates.sel(country=0).kin.bereavement(kin=KIN, weights=weights.sel(country=1))


@pytest.mark.parametrize("step", [1, 5])
def test_weights_by_age_group_and_by_the_name_of_a_country(world, step):
    usa, options = world.sel(country="USA"), {"kin": "grandparent", "year": 2020, "step": step}
    groups = {"country": ["United States"], "kin_type": ["Grandparents"], "age": ["70+", "0-69"]}
    found = usa.kin.bereavement(weights=xr.DataArray([[[0, 1]]], groups), **options)
    assert_close(found.prevalence, usa.kin.bereavement(kin_age=slice(0, 69), **options).prevalence)


def test_deaths_of_unknown_age_are_not_lost_in_silence():
    counts = xr.DataArray([[10, 3], [10, 0]], {"sex": SEXES, "age": ["2+", "Unknown"]})
    with pytest.warns(UserWarning, match="age='Unknown' is left out"):
        assert_close(random_rates().kin.left_behind(kin="child", death_counts=counts).deaths, [10, 10])


def counts_like(rates):
    deaths = rates.survival.copy(data=np.random.default_rng(1).uniform(1, 99, rates.survival.shape))
    return deaths.rename("deaths")


@pytest.mark.parametrize(
    "options", [{}, {"stable": True}, {"year": 2002, "focal_sex": "male", "focal_age": [4, 2]}]
)
def test_counts_of_deaths_times_their_kin(options):
    rates = random_rates(years=3, country=2)
    deaths, options = counts_like(rates), {"kin": "child", "focal_sex": SEXES} | options
    with nothing_computes():
        left = rates.kin.left_behind(death_counts=deaths.chunk(age=2).sortby("country", False), **options)
    living = rates.kin.project(**options).kin.living()
    deaths = deaths.rename(age="focal_age", sex="focal_sex")
    deaths = deaths.sel({dim: living[dim] for dim in deaths.dims})
    assert_close(left.deaths, deaths.sum("focal_age"), atol=1e-9)
    assert_close(left.total, (deaths * living).sum("focal_age"), atol=1e-9)


def test_a_group_of_ages_is_spread_as_the_model_spreads_deaths():
    rates = random_rates(parents="population")
    own = (-np.log(rates.survival) * rates.population).rename(age="focal_age", sex="focal_sex")
    living = rates.kin.project(kin="child", focal_sex=SEXES).kin.living()
    young, old = (living.sel(focal_age=a).weighted(own).mean("focal_age") for a in ([1, 2], [4, 5, 6]))
    counts = xr.DataArray([[10, 20], [10, 20]], {"sex": SEXES, "age": ["1-2", "4+"]})
    assert_close(
        rates.kin.left_behind(kin="child", death_counts=counts).total, 10 * young + 20 * old, atol=1e-9
    )


def test_counts_without_a_population_in_long_steps(world):
    usa = world.sel(country="USA").kin.add_fathers(2.5).drop_vars("population")
    counts = xr.DataArray([[100, 300], [400, 600]], {"sex": SEXES, "age": ["15-32", "33-64"]})
    options = {"kin": "child", "kin_age": slice(0, 19), "scheme": "midpoint"}
    counts = counts.expand_dims(year=range(2015, 2020))
    one = usa.kin.left_behind(death_counts=counts, year=slice(2015, 2019), **options).sum("year")
    five = usa.kin.left_behind(death_counts=counts, year=2015, step=5, **options)
    assert_close(five.deaths, [2000, 5000], atol=1e-6)
    np.testing.assert_allclose(five.total, one.total, rtol=0.05)


def test_counts_are_spread_over_places():
    rates = random_places(years=3)
    counts = counts_like(rates).sum("stage")
    with pytest.warns(UserWarning, match="not by stage, and the rates have no population"):
        left = rates.kin.left_behind(kin="child", death_counts=counts, focal_stage=slice(None))
        whole = rates.kin.left_behind(kin="child", death_counts=counts)
    assert_close(whole.deaths, counts.sum("age").rename(sex="focal_sex"), atol=1e-9)
    assert_close(left.total.sum("focal_stage"), whole.total, atol=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda counts: counts.sum("sex"), "not by sex"),
        (lambda counts: counts.sum("age"), "not by age"),
        (lambda counts: counts.sel(sex="male"), "lack sex='female'.*fill_value=0"),
        (lambda counts: counts.sel(year=2001), "lack year=2000"),
        (lambda counts: counts.sel(country=1), "lack country=0"),
        (lambda counts: -counts, "0 or more"),
        (lambda counts: counts.where(counts.age != 2), "missing at .*age=2"),
        (lambda counts: counts.assign_attrs(units="per 1000"), "plain numbers"),
        (lambda counts: counts.expand_dims(draw=2), "vary by 'draw'.*'age', 'year', 'sex'"),
        (lambda counts: counts.expand_dims(cause=["war", "flu"]), "Select one cause"),
    ],
)
def test_counts_that_are_refused(change, message):
    rates = random_rates(years=3, country=2)
    with pytest.raises(ValueError, match=message):
        rates.kin.left_behind(kin="child", death_counts=change(counts_like(rates)))
