"""The bereaved, and the kin left behind."""

import continuous
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import MODELS, assert_close, nothing_computes, random_rates

CLOSE = ["parent", "child", "sibling"]
WIDE = [*CLOSE, "grandparent", "grandchild", "aunt_uncle", "niece_nephew", "cousin"]


def test_the_published_formula_by_hand():
    rates = random_rates(years=6, causes=3, parents="population")
    rates["survival"] = rates.survival.clip(min=0.55)
    kin, causes = ["child", "cousin"], ["c0", "c2"]
    found = rates.kin.bereavement(kin=kin, cause=causes, since=2002, kin_age=slice(1, 4))

    share = rates.mortality.sel(cause=causes).sum("cause") / rates.mortality.sum("cause")
    q = ((1 - rates.survival) * share).rename(age="kin_age", sex="kin_sex").sel(kin_age=slice(1, 4))
    living = rates.kin.project(kin=kin, focal_sex=["female", "male"]).kin_count.sel(state="living")
    none = ((1 - q) ** living).prod(["kin_type", "kin_sex", "kin_age"])
    assert_close(found.incidence, 1 - none)
    counted = none.where(none.year >= 2002, 1)
    along_cohort = [counted.shift(year=n, focal_age=n, fill_value=1) for n in range(6)]
    assert_close(found.prevalence, 1 - xr.concat(along_cohort, "n").prod("n"))

    people = rates.population.rename(age="focal_age", sex="focal_sex")
    assert_close(found.bereaved, ((1 - none) * people).sum(["focal_age", "focal_sex"]))
    assert_close(found.ever_bereaved, (found.prevalence * people).sum(["focal_age", "focal_sex"]))
    deaths = (-np.log(rates.survival) * share * rates.population).sum(["age", "sex"])
    assert_close(found.deaths, deaths)
    assert_close(found.multiplier, found.bereaved / deaths)


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
@pytest.mark.parametrize("exact", [False, True])
def test_a_mother_is_lost_once(scheme, exact):
    rates = random_rates(years=5, causes=2)
    found = rates.kin.bereavement(kin="mother", cause="c1", focal_sex="female", scheme=scheme, exact=exact)
    annual, so_far = (
        rates.kin.project(kin="mother", deaths=mode, scheme=scheme).kin.deaths().sel(cause="c1")
        for mode in ("annual", "cumulative")
    )
    assert_close(found.incidence, annual)
    assert_close(found.prevalence, annual + so_far)


@pytest.mark.parametrize("model", MODELS)
def test_a_rare_cause_is_met_as_often_as_project_says(model):
    """The chance of any such loss is then the expected number, whatever the clumps."""
    rates, options = MODELS[model](years=9, causes=2)
    rates["mortality"] = rates.mortality * xr.DataArray([1, 1e-7], dims="cause")
    options |= {"year": [2001, 2008], "focal_sex": ["female", "male"]}
    found = rates.kin.bereavement(kin=WIDE, cause="c1", kin_age=slice(0, 4), exact=True, **options)
    annual, so_far = (
        rates.kin.project(kin=WIDE, deaths=mode, **options)
        .kin.deaths(kin_age=slice(0, 4))
        .sel(cause="c1")
        .sum("kin_type")
        for mode in ("annual", "cumulative")
    )
    assert_close(found.incidence * 1e7, annual * 1e7, atol=1e-3)
    assert_close(found.prevalence * 1e7, (annual + so_far) * 1e7, atol=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_exact_chances_against_simulated_networks(model):
    """None of these kin is born in Focal's life, so a fall in their number is a death."""
    kin, (rates, options) = ["older_sibling", "grandparent", "parent"], MODELS[model](years=16)
    lives = rates.kin.simulate(kin=kin, draws=40_000, seed=1, cohort=2009, **options)
    number = lives.kin_count.sum("kin_type").values
    lost, lost_now = number[:, 0] - number[:, 2], number[:, 1] - number[:, 2]
    for at_least in (1, 3):
        found = rates.kin.bereavement(
            kin=kin, year=2010, focal_age=1, focal_sex="female", exact=True, at_least=at_least, **options
        )
        assert_close(found.prevalence, (lost >= at_least).mean(), atol=0.01)
        assert_close(found.incidence, ((lost >= at_least) & (lost_now > 0)).mean(), atol=0.01)


def test_exact_chances_against_families_in_continuous_time():
    groups = {kind: kind for kind in continuous.simulated_kin()}
    found = continuous.rates().kin.bereavement(kin=groups, focal_age=69, focal_sex="female", exact=True)
    assert_close(found.prevalence, [(continuous.lost(kind, 0, 70) > 0).mean() for kind in groups], atol=0.004)
    assert_close(found.incidence, [(continuous.lost(kind, 69, 70) > 0).mean() for kind in groups], atol=0.002)


def test_double_orphans(world):
    rates, options = (
        world.sel(country="ZWE").kin.add_fathers(6),
        {"focal_sex": "female", "scheme": "midpoint"},
    )
    found = rates.kin.bereavement(kin="parent", at_least=2, exact=True, year=2005, focal_age=10, **options)
    before, after = (
        rates.kin.kinless(kin="parent", year=2005 + n, focal_age=10 + n, **options) for n in (0, 1)
    )
    assert_close(found.prevalence, after.item(), atol=1e-11)
    assert_close(found.incidence, after.item() - before.item(), atol=1e-11)


def test_colombia(real):
    colombia = real("colombia_homicide")
    with pytest.warns(UserWarning, match="capped"):
        rates = colombia.kin.adjust_hazards(split={"homicide": colombia.homicide_rate})
    found = rates.kin.bereavement(
        kin={"close": CLOSE, "wide": WIDE}, cause="homicide", year=slice(1985, 2018)
    )
    np.testing.assert_allclose(found.bereaved.sum("year"), [4_078_227, 32_705_956], rtol=0.02)
    born_there = 1 - colombia.share_born_abroad.rename(age="focal_age", sex="focal_sex")
    alive = (found.prevalence * found.focal_population * born_there).sel(year=2018, kin_type="wide").sum()
    assert alive == pytest.approx(19.1e6, rel=0.02)


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
def test_children_who_lost_a_parent_in_the_usa(scheme, real, shared):
    usa = real("usa_parental_deaths")
    rates = usa.kin.adjust_hazards(split={"drugs": usa.drug_rate, "firearms": usa.firearm_rate})
    published = pd.read_csv(shared / "reference" / "usa_parental_deaths.csv").groupby(["cause", "parent"])
    for cause in ("drugs", "firearms"):
        left = rates.kin.left_behind(kin="child", kin_age=slice(0, 17), cause=cause, scheme=scheme)
        expected = published.children.sum()[cause][["mother", "father"]]
        np.testing.assert_allclose(left.total.sum("year"), expected, rtol=0.02)


@pytest.mark.parametrize("years", [2020, slice(1990, 2020)])
@pytest.mark.short_rates
def test_orphans_counted_from_both_sides(years, real):
    options = {"scheme": "midpoint", "focal_sex": ["female", "male"]}
    rates = real("usa_parental_deaths").drop_vars("population").sel(year=years)
    rates = rates.assign(fertility=rates.fertility.sel(sex="female", drop=True)).kin.add_fathers(2.5)
    closed = rates.kin.project(kin="child", kin_age_groups=[0], **options).focal_population
    rates["population"] = closed.rename(focal_age="age", focal_sex="sex")
    left = rates.kin.left_behind(kin="child", kin_age=slice(0, 17), year=2020, **options)
    parents = {"female": "mother", "male": "father"}
    orphans = rates.kin.bereavement(kin=parents, focal_age=slice(0, 17), year=2020, **options)
    np.testing.assert_allclose(orphans.bereaved.values, left.total.values, rtol=0.003)


def test_left_behind_is_deaths_times_kin():
    rates = random_rates(years=3, parents="population")
    left = rates.kin.left_behind(kin=["sisters", "child"], kin_age=slice(0, 2))
    network = rates.kin.project(kin=["sibling", "child"], focal_sex=["female", "male"])
    living = network.kin.living(kin_age=slice(0, 2), by="kin_sex")
    kin = living.sel(kin_type="child").sum("kin_sex") + living.sel(kin_type="sibling", kin_sex="female")
    assert_close(left.per_death, kin)
    deaths = (-np.log(rates.survival) * rates.population).rename(age="focal_age", sex="focal_sex")
    assert_close(left.total, (deaths * kin).sum("focal_age"))


@pytest.mark.parametrize(
    ("call", "options"), [("bereavement", {}), ("bereavement", {"exact": True}), ("left_behind", {})]
)
def test_they_are_lazy_and_broadcast_over_countries_and_draws(call, options):
    rates = random_rates(years=3, parents="population", country=3)
    rates = rates.where(rates.country != 1)
    war = xr.DataArray([0.001, 0.002], {"draw": [0, 1]})
    options = options | {"kin": {"close": CLOSE}, "cause": "war"}
    with nothing_computes():
        lazy = getattr(rates.chunk(country=2).kin.adjust_hazards(split={"war": war}).kin, call)(**options)
    one = getattr(rates.sel(country=2).kin.adjust_hazards(split={"war": 0.002}).kin, call)(**options)
    xr.testing.assert_allclose(lazy.sel(country=2, draw=1).drop_vars("draw").compute(), one)
    assert lazy.sel(country=1).to_dataarray().isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": "c3"}, "cause='c3' is not among 'c0', 'c1'"),
        ({"cause": []}, "causes is empty"),
        ({"year": 2003}, "need its rates"),
        ({"since": 1990}, "since=1990 is not among"),
        ({"since": 2000, "stable": True}, "needs changing rates"),
        ({"at_least": 2}, "exact=True"),
        ({"kin": "focal"}, "not one of her own kin"),
        ({"kin": {"child": slice(0, 2), "close": CLOSE}}, "mixes groups with ages"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        random_rates(years=3, causes=2).kin.bereavement(**options)
