"""Kin structure, bereavement, populations and decomposition."""

import numpy as np
import pytest
import xarray as xr
from made_up import SEXES, assert_close, nothing_computes, random_rates

import kinxr

KIN_DIMS = ["kin_sex", "kin_stage", "kin_age"]


@pytest.fixture(scope="module")
def network():
    return random_rates(years=8, stages=2, causes=2, parents="population", country=3).kin.project()


@pytest.fixture(scope="module")
def alive(network):
    return network.kin_count.sel(state="living", drop=True)


def test_statements_of_the_2019_paper(real):
    women = real("japan").sel(sex="female", year=[1947, 2014])
    assert list(women.kin.indicators().net_reproduction.round(1)) == [1.7, 0.7]
    living = women.kin.project(stable=True).kin.group("kind").kin.living()
    grandmother = living.sel(kin_type="grandparent", focal_age=30)
    assert round((grandmother[1] / grandmother[0]).item()) == 4
    sisters = living.sel(kin_type="sibling", year=1947)
    # The paper says "about 40%"; these rates give 47% (docs/validation.md).
    assert 0.35 < 1 - sisters.sel(focal_age=70) / sisters.sel(focal_age=30) < 0.5


def test_living_with_ages_weights_and_by(network, alive):
    prevalence = xr.DataArray([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]], {"sex": SEXES, "age": [4, 5, 6]})
    expected = alive * prevalence.rename(sex="kin_sex", age="kin_age")
    assert_close(
        network.kin.living(kin_age=slice(4, None), weights=prevalence, by="kin_sex"),
        expected.sum(KIN_DIMS[1:]),
    )
    assert_close(network.kin.living(kin_age=slice(1, 2)), alive.sel(kin_age=[1, 2]).sum(KIN_DIMS))
    assert network.kin.living().attrs["units"] == "1"


def test_summary_uses_midpoints():
    rates = random_rates(sexes=1).assign(parent_age=("age", [0, 0, 3, 0, 1, 0, 0]))
    found = rates.kin.project(kin="parent", focal_age=0).kin.summary()
    deaths = 0.75 * (1 - rates.survival[2]) + 0.25 * (1 - rates.survival[4])
    assert_close(
        [found[name] for name in ("living", "mean_age", "sd_age", "deaths")], [1, 3, 0.75**0.5, deaths]
    )
    assert rates.kin.project(kin="child", focal_age=0).kin.summary().mean_age.isnull()


def test_dependency(network, alive):
    found = network.kin.dependency(working_age=slice(2, 4)).sel(kin_type="cousin_via_older", focal_age=3)
    young, working, old = (
        alive.sel(kin_age=ages, kin_type="cousin_via_older", focal_age=3).sum(KIN_DIMS)
        for ages in ([0, 1], [2, 3, 4], [5, 6])
    )
    assert_close(found.dependency_ratio, (young + old) / working)
    assert_close(found.old, old)


def test_groups(network):
    living = network.kin.living()

    def sum_of(*types):
        return living.sel(kin_type=list(types)).sum("kin_type")

    def grouped(by, label):
        return network.kin.group(by).kin.living().sel(kin_type=label)

    siblings = sum_of("older_sibling", "younger_sibling")
    assert_close(grouped("kind", "sibling"), siblings)
    assert_close(grouped("degree", 2), sum_of("grandchild", "grandparent") + siblings)
    assert_close(grouped("generation", 0), sum_of("cousin_via_older", "cousin_via_younger") + siblings)
    assert_close(grouped("all", "all"), living.sum("kin_type"))
    relatedness = xr.DataArray(0.5 ** np.array([1, 2, 3, 1, 2, 3, 1, 1, 2, 2, 2, 2, 3, 3]), dims="kin_type")
    assert_close(grouped("relatedness", "relatedness"), (living * relatedness).sum("kin_type"))
    assert_close(grouped({"close": ["parents", "sibling"]}, "close"), sum_of("parent") + siblings)
    assert_close(grouped({"care": {"child": 1, "s": 0.5}}, "care"), sum_of("child") + siblings / 2)
    assert_close(
        network.kin.group("kind").kin.group("degree").kin_count, network.kin.group("degree").kin_count
    )


def test_gkp_factors():
    one_sex = random_rates(sexes=1).kin.project(focal_age=6).kin.group("kind")
    factors = one_sex.kin.both_sexes().kin.living() / one_sex.kin.living()
    assert_close(factors, [2, 4, 8, 2, 4, 8, 2, 4, 4, 8])


def test_deaths(network):
    dead = network.kin_count.isel(state=[1, 2]).rename(state="cause").assign_coords(cause=["c0", "c1"])
    assert_close(network.kin.deaths(by="kin_age"), dead.sum(KIN_DIMS[:2]))
    assert_close(
        network.kin.deaths(relative_age="older"), dead.where(dead.kin_age > dead.focal_age).sum(KIN_DIMS)
    )
    assert_close(
        network.kin.deaths(relative_age="younger"), dead.where(dead.kin_age < dead.focal_age).sum(KIN_DIMS)
    )
    assert_close(network.kin.deaths(weights=network.kin_age * 1.0), (dead * dead.kin_age).sum(KIN_DIMS))
    shares = network.kin.deaths(share=True)
    assert (shares.sel(kin_type="child", focal_age=0) == 0).all()
    assert_close(
        shares.sel(kin_type="parent"),
        (dead.sum(KIN_DIMS) / dead.sum([*KIN_DIMS, "cause"])).sel(kin_type="parent"),
    )


def test_mean_age_at_the_loss_of_a_mother_under_a_constant_hazard():
    rates = random_rates(sexes=1, ages=400).assign(survival=0.9)
    assert_close(rates.kin.project(kin="parent").kin.mean_age_at_loss()[-1], 0.9 / 0.1 + 0.5, atol=1e-9)


def test_at_least_one(network):
    living, lost = network.kin.living(), network.kin.deaths().sel(cause="c1", drop=True)
    for found, mean in ((network.kin.at_least_one(), living), (network.kin.at_least_one("c1"), lost)):
        assert_close(found.sel(kin_type="child"), 1 - np.exp(-mean.sel(kin_type="child")))
        for kin_type, n in (("parent", 2), ("grandparent", 4), ("great_grandparent", 8)):
            assert_close(found.sel(kin_type=kin_type), 1 - (1 - mean.sel(kin_type=kin_type) / n) ** n)
    mothers = network.sel(kin_type="parent", kin_sex="female")
    assert_close(mothers.kin.at_least_one(), mothers.kin.living())
    assert_close(
        network.kin.at_least_one(by="kin_sex").sel(kin_type="parent", kin_sex="female"), mothers.kin.living()
    )
    assert_close(
        network.kin.group("kind").kin.at_least_one().sel(kin_type="parent"),
        network.kin.at_least_one().sel(kin_type="parent"),
    )


def test_per_person():
    rates = random_rates(years=2, parents="population", country=3).assign_coords(country=list("abc"))
    network = rates.kin.project(focal_sex=SEXES)
    living, people = network.kin.living(), rates.population.rename(sex="focal_sex", age="focal_age")
    assert_close(network.kin.per_person(living), living.weighted(people).mean("focal_age"))
    everyone = ["focal_age", "focal_sex", "country"]
    assert_close(
        network.kin.per_person(living, over=["country", "focal_sex"]), living.weighted(people).mean(everyone)
    )
    old = living.sel(focal_age=slice(5, None))
    assert_close(network.kin.per_person(old), old.weighted(people.sel(focal_age=[5, 6])).mean("focal_age"))
    north = (
        living.sel(country=["a", "c"]).weighted(people.sel(country=["a", "c"])).mean(["focal_age", "country"])
    )
    for regions in (
        {"north": ["a", "c"], "south": ["b"]},
        xr.DataArray(["north", "south", "north"], {"country": list("abc")}),
    ):
        assert_close(network.kin.per_person(living, regions=regions).sel(region="north"), north)


def test_per_person_without_a_population_uses_the_stable_one():
    rates = random_rates(sexes=1)
    rates["survival"][-1] = 0
    growth = rates.kin.indicators().growth_rate
    stable = rates.survival.cumprod().shift(age=1, fill_value=1) * np.exp(-growth * rates.age)
    network = rates.kin.project()
    assert_close(
        network.kin.per_person(network.kin.living()),
        network.kin.living().weighted(stable.rename(age="focal_age")).mean("focal_age"),
    )


ANALYSES = {
    "living": lambda n: n.kin.living(kin_age=slice(1, 4)),
    "summary": lambda n: n.kin.summary(by="kin_sex"),
    "dependency": lambda n: n.kin.dependency(working_age=slice(2, 4)),
    "group": lambda n: n.kin.group("degree"),
    "deaths": lambda n: n.kin.deaths(share=True, relative_age="older"),
    "loss": lambda n: n.kin.mean_age_at_loss("c0"),
    "at_least_one": lambda n: n.kin.at_least_one("dead"),
    "overlap": lambda n: n.kin.overlap(),
    "retrospective": lambda n: n.kin.overlap("any", retrospective=True),
    "sandwich": lambda n: n.kin.sandwich({"child": slice(0, 2), "parent": None}, until=5),
    "per_person": lambda n: n.kin.per_person(n.kin.living(), over="country"),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_lazy_from_a_file_and_after_selecting(name, tmp_path):
    analyse, rates = ANALYSES[name], random_rates(causes=2, stages=2, parents="population", country=3)
    network = rates.kin.project()
    expected = analyse(network)
    with nothing_computes():
        lazy = analyse(rates.chunk(country=2).kin.project())
    xr.testing.assert_allclose(lazy.compute(), expected)
    network.kin.to_netcdf(tmp_path / "kin.nc")
    xr.testing.assert_allclose(analyse(kinxr.open_network(tmp_path / "kin.nc")), expected)
    arrays = expected.values() if isinstance(expected, xr.Dataset) else [expected]
    assert all({"units", "long_name"} <= set(array.attrs) for array in arrays)
    if name not in ("group", "sandwich"):
        xr.testing.assert_allclose(
            analyse(network.sel(kin_type="grandparent")), expected.sel(kin_type="grandparent")
        )


@pytest.mark.parametrize(
    ("options", "analyse", "message"),
    [
        ({"kin_age_groups": [0]}, lambda n: n.kin.summary(), "kin_age_groups"),
        ({"kin_age_groups": [0]}, lambda n: n.kin.to_demokin(), "kin_age_groups"),
        ({"kin_age_groups": [0]}, lambda n: n.kin.living(kin_age=slice(0, 2)), r"kin_age_groups=\[0, 3\]"),
        ({"kin_age_groups": [0, 3]}, lambda n: n.kin.living(kin_age=slice(0, 3)), "kin_age_groups"),
        ({"kin_age_groups": [0, 3]}, lambda n: n.kin.living(kin_age=slice(4, None)), "kin_age_groups"),
        (
            {"kin_age_groups": [0, 3]},
            lambda n: n.kin.living(weights=xr.DataArray(np.ones(7), {"age": range(7)})),
            "kin_age_groups",
        ),
        ({"kin_age_groups": [0, 3]}, lambda n: n.kin.deaths(relative_age="older"), "kin_age_groups"),
        ({}, lambda n: n.kin.living(weights=xr.DataArray([1], {"age": [3]})), "weights lack kin_age"),
        ({}, lambda n: n.kin.living(by="kin_stage"), "cannot be kept"),
        ({"deaths": None}, lambda n: n.kin.deaths(), "deaths='annual'"),
        ({"deaths": "cumulative"}, lambda n: n.kin.deaths(relative_age="older"), "deaths='annual'"),
        (
            {"deaths": "cumulative", "death_half_life": 2},
            lambda n: n.kin.at_least_one("dead"),
            "death_half_life",
        ),
        ({}, lambda n: n.kin.deaths(share=True), "needs causes"),
        ({}, lambda n: n.kin.overlap(), "cohort=.*stable=True"),
        ({}, lambda n: n.kin.mean_age_at_loss(), "cohort="),
        ({"stable": True, "focal_age": [0, 3]}, lambda n: n.kin.overlap(), "without focal_age"),
        ({"stable": True, "focal_age": slice(0, 3)}, lambda n: n.kin.overlap(), "without focal_age"),
        ({"cohort": [2001]}, lambda n: n.kin.overlap(), "lives past 2002.*until=2"),
        ({"focal_age": [0, 3]}, lambda n: n.kin.per_person(n.kin.living()), "without focal_age"),
        ({"cohort": [2001]}, lambda n: n.kin.per_person(n.kin.living()), "year="),
        ({}, lambda n: n.kin.per_person(n.kin.living(), over="country"), "Add population"),
        (
            {"focal_age": [0, 3, 5]},
            lambda n: n.kin.per_person(n.kin.living().sel(focal_age=[3, 5])),
            "without focal_age",
        ),
        ({}, lambda n: n.sel(country=0).kin.per_person(n.kin.living()), "whole network"),
        ({}, lambda n: n.sel(kin_sex="female", drop=True).kin.at_least_one(), "lost 'kin_sex'"),
        ({}, lambda n: n.sel(kin_type="child", drop=True).kin.at_least_one(), "lost 'kin_type'"),
        ({"kin": ["daughters"]}, lambda n: n.kin.group({"x": ["sons"]}), "male kin alone"),
        ({}, lambda n: n.kin.both_sexes(), "both sexes already"),
        ({}, lambda n: n.kin.group("relatedness").kin.at_least_one(), "neither binomial nor Poisson"),
        ({"kin": ["older_sibling"]}, lambda n: n.kin.group({"x": ["sibling"]}), "kin="),
        ({"kin": ["older_sibling", "sibling"]}, lambda n: n.kin.group("all"), "would count"),
    ],
)
def test_what_a_reduced_network_cannot_support(options, analyse, message):
    network = random_rates(years=3, country=2).kin.project(**options)
    with pytest.raises(ValueError, match=message):
        analyse(network)


def test_slices_that_fit_the_groups(network):
    rates = random_rates()
    for ages in (slice(0, 2), slice(3, None), slice(3, 120)):
        assert_close(
            rates.kin.project(kin_age_groups=[0, 3]).kin.living(kin_age=ages),
            rates.kin.project().kin.living(kin_age=ages),
        )


def test_rates_are_not_a_network():
    with pytest.raises(ValueError, match="not a network"):
        random_rates().kin.living()


def test_simulated_lives_are_not_a_network():
    lives = xr.Dataset({"kin_count": xr.DataArray([[1, 2]], {"kin_type": ["child"], "draw": [0, 1]})})
    for analyse in (lives.kin.living, lives.kin.overlap, lambda: lives.kin.per_person(lives.kin_count)):
        with pytest.raises(ValueError, match="These are simulated lives"):
            analyse()


def test_the_decomposition_sums_exactly(real):
    def sandwiched(rates):
        return rates.kin.project().kin.sandwich({"child": slice(0, 17), "parent": slice(66, None)}).overlap

    a, b = real("japan").sel(year=1947), real("japan").sel(year=2019)
    parts = kinxr.decompose(sandwiched, a, b)
    assert_close(parts.sum("component"), sandwiched(b) - sandwiched(a))
    # The paper finds about +25 person-years from survival, and a loss from fertility (docs/validation.md).
    assert 20 < parts.sel(component="mortality", focal_age=0) < 30
    assert parts.sel(component="fertility", focal_age=0) < 0


def test_the_decomposition_of_a_product():
    a, b = random_rates(1), random_rates(2).rename(survival="px")

    def product(rates):
        return float(rates.survival.sum() * rates.fertility.sum())

    p, f = (
        [float(x[name].sum()) for x in (a, b.rename(px="survival"))] for name in ("survival", "fertility")
    )
    assert_close(kinxr.decompose(product, a, b), [(p[1] - p[0]) * np.mean(f), (f[1] - f[0]) * np.mean(p)])
    with pytest.raises(ValueError, match="same sexes"):
        kinxr.decompose(product, a.sel(sex="female"), a.sel(sex="male"))
    with pytest.raises(ValueError, match="differ along 'year'"):
        kinxr.decompose(product, a.expand_dims(year=[1]), a.expand_dims(year=[2]))


def test_one_year_decomposed_against_several():
    def life(rates):
        return rates.kin.indicators().net_reproduction

    rates = random_rates(years=3)
    a, b = rates.sel(year=2000), rates.sel(year=[2001, 2002])
    assert_close(kinxr.decompose(life, a, b).sum("component"), life(b) - life(a).item())


def test_shares_need_every_cause(network):
    some = network.sel(state=["living", "dead:c0"])
    for analyse in (
        lambda: some.kin.deaths(share=True),
        some.kin.summary,
        lambda: some.kin.at_least_one("dead"),
    ):
        with pytest.raises(ValueError, match="all causes are needed"):
            analyse()


def test_a_table_of_regions_may_name_other_countries(network):
    regions = xr.DataArray(np.array(["n", np.nan, "n", "s"], dtype=object), {"country": [0, 1, 2, 9]})
    living = network.kin.living()
    assert_close(
        network.kin.per_person(living, regions=regions), network.kin.per_person(living, regions={"n": [0, 2]})
    )
