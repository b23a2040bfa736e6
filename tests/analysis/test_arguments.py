"""The arguments of analyses are understood whole, or refused."""

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, random_rates

RATES = random_rates(causes=3, parents="population", country=3)


@pytest.fixture(scope="module")
def network():
    return RATES.kin.project()


def test_weights_follow_a_cohort():
    rates = random_rates(years=9)
    years = rates.kin.project(kin="parent")
    weights = xr.DataArray(np.random.default_rng(0).random((9, 7)), {"year": rates.year, "age": rates.age})
    cohorts = rates.kin.project(kin="parent", cohort=[2001, 2005])
    along_lives = years.kin.living(weights=weights).reindex(year=range(2000, 2012))
    expected = along_lives.sel(year=cohorts.cohort + cohorts.focal_age)
    assert_close(cohorts.kin.living(weights=weights), expected)
    assert_close(cohorts.sel(cohort=2001).kin.living(weights=weights.chunk()), expected.sel(cohort=2001))
    with pytest.raises(ValueError, match="weights lack year=2001"):
        cohorts.kin.living(weights=weights.sel(year=slice(2002, None)))
    by_birth = xr.DataArray(np.arange(1990.0, 2010), {"cohort": range(1990, 2010)})
    assert_close(
        years.kin.living(weights=by_birth), years.kin.living() * (years.year - years.focal_age), 1e-9
    )


def test_weights_of_a_chance_are_chances(network):
    weights = xr.DataArray([1, 1, 1, 1, 30, 1, 1], {"age": range(7)})
    with nothing_computes():
        lazy = network.kin.at_least_one(weights=weights.chunk())
    for analyse in (
        lambda: network.kin.at_least_one(weights=weights),
        lambda: network.kin.overlap("any", weights=weights),
        lambda: network.kin.at_least_one(weights=-0.1),
        lazy.compute,
    ):
        with pytest.raises(ValueError, match="weights are chances"):
            analyse()


def test_a_list_of_causes(network):
    each = network.kin.deaths()
    two = each.sel(cause=["c0", "c2"]).sum("cause")
    assert_close(network.kin.deaths(cause=["c0", "dead:c2", "c0"]), two)
    assert_close(network.kin.deaths(cause="c1"), each.sel(cause="c1"))
    assert_close(network.kin.deaths(cause=["c0", "c2"], share=True)[:, 3], (two / each.sum("cause"))[:, 3])
    chance = network.kin.at_least_one(["c0", "c2"])
    assert_close(chance.sel(kin_type="child"), 1 - np.exp(-two.sel(kin_type="child")))
    assert_close(chance.sel(kin_type="parent"), 1 - (1 - two.sel(kin_type="parent") / 2) ** 2)
    assert_close(network.kin.at_least_one(["c0", "c1", "c2"]), network.kin.at_least_one("dead"))
    for causes in (["c0", "c9"], ["living", "c0"]):
        with pytest.raises(ValueError, match="not one of the network's causes"):
            network.kin.at_least_one(causes)


@pytest.mark.parametrize(
    "options",
    [{}, {"state": ["c0", "c1"], "by": "kin_sex"}, {"kin_age": slice(2, 5), "weights": xr.DataArray(0.3)}],
)
def test_at_least_one_of_a_group(network, options):
    types = ["parent", "grandparent", "child", "older_sibling", "younger_sibling"]
    none = 1 - network.kin.at_least_one(**options)
    close = network.kin.group({"close": ["parent", "grandparent", "child", "sibling"], "up": "parent"})
    found = close.kin.at_least_one(**options)
    assert_close(found.sel(kin_type="close"), 1 - none.sel(kin_type=types).prod("kin_type"))
    assert_close(found.sel(kin_type="up"), 1 - none.sel(kin_type="parent"))
    twice = network.kin.group("generation").kin.group("all")
    assert_close(twice.kin.at_least_one(**options).squeeze("kin_type"), 1 - none.prod("kin_type"))


def test_at_least_one_of_a_group_with_both_sexes_from_one():
    network = random_rates(sexes=1).kin.project(kin=["parent", "child"])
    expected = 1 - (1 - network.kin.both_sexes().kin.at_least_one()).prod("kin_type")
    for both in (network.kin.both_sexes().kin.group("all"), network.kin.group("all").kin.both_sexes()):
        assert_close(both.kin.at_least_one().squeeze(), expected)


def test_years_with_any_kin_fit_into_a_life(stable_network):
    network = stable_network.sel(kin_type=["parent", "cousin_via_older"])
    found = network.kin.overlap("any", until=30)
    assert "Poisson shortcut" in found.overlap.attrs["long_name"]
    assert found.overlap_upper.sel(focal_age=0, kin_type="cousin_via_older") == 30
    assert (found.overlap_upper <= (30 - found.focal_age).clip(0)).all()
    assert (network.kin.overlap("any", retrospective=True).overlap_upper <= network.focal_age).all()
    assert network.kin.overlap(until=10).overlap_upper.sel(focal_age=0, kin_type="parent") == 20


def test_the_average_persons_kin_are_pooled(network):
    everyone = (network.kin_count.sel(state="living") * network.focal_population).sum("kin_sex")
    ages, dims = (everyone.kin_age + 0.5).broadcast_like(everyone), ["country", "focal_age", "kin_age"]
    found = network.kin.per_person(network.kin.summary(), over="country")
    assert_close(found.mean_age, ages.weighted(everyone).mean(dims))
    assert_close(found.sd_age, ages.weighted(everyone).std(dims))
    assert found.living.attrs["long_name"] == "expected number of living kin"
    working = everyone.sel(kin_age=slice(2, 4)).sum(dims)
    ratio = network.kin.per_person(network.kin.dependency(working_age=slice(2, 4)), over="country")
    assert_close(ratio.dependency_ratio, everyone.sum(dims) / working.where(working > 0) - 1, 1e-9)
    with pytest.raises(ValueError, match="mean of ratios"):
        network.kin.per_person(network.kin.summary().mean_age)
    with pytest.warns(UserWarning, match="mean of ratios"):
        network.kin.per_person(network.kin.deaths(share=True))


def test_regions(network):
    living = network.kin.living()
    for regions in ({"north": [0, 1, 0]}, xr.DataArray(["n", "n"], {"country": [1, 1]})):
        with pytest.raises(ValueError, match="twice"):
            network.kin.per_person(living, regions=regions)
    with pytest.raises(ValueError, match="none twice"):
        network.kin.per_person(living.isel(country=[0, 0, 1]), over="country")
    nested = network.kin.per_person(living, regions={"all": [0, 1, 2], "one": 1})
    assert_close(nested.sel(region="all"), network.kin.per_person(living, over="country"))
    assert_close(nested.sel(region="one"), network.kin.per_person(living).sel(country=1))


def test_the_weights_of_a_layer_may_be_a_series(network):
    is_young = (network.kin_age <= 2).reset_coords(drop=True).to_series()
    assert_close(
        network.kin.sandwich({"child": is_young, "parent": None}).overlap,
        network.kin.sandwich({"child": slice(0, 2), "parent": None}).overlap,
    )


def test_a_change_to_all_causes_does_not_hide_one_to_a_single_cause():
    with pytest.raises(ValueError, match="add has None among its causes"):
        RATES.kin.adjust_hazards(add={None: 0.001, "epidemic": 0.01})


def test_analyses_that_sum_over_ages_do_not_keep_them(network):
    with pytest.raises(ValueError, match="by cannot keep kin_age"):
        network.kin.dependency(working_age=slice(2, 4), by="kin_age")
    with pytest.raises(ValueError, match="by cannot keep kin_age"):
        network.kin.sandwich({"child": slice(0, 2), "parent": slice(4, None)}, by="kin_age")


def test_working_ages_that_do_not_fit_the_step(world):
    network = world.sel(country="ITA", year=2020).kin.project(step=5, kin="sibling", focal_age=40)
    with pytest.raises(ValueError, match=r"working_age=.* such as slice\(15, 64\)"):
        network.kin.dependency()
    parts = network.kin.dependency(working_age=slice(15, 64))
    assert_close(parts.young + parts.working + parts.old, network.kin.living())


def test_a_network_is_not_rates(network):
    with pytest.raises(ValueError, match="This is a network of kin"):
        network.kin.kinless(kin="child")
