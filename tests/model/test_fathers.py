"""Men's fertility made from the women's, and family sizes from their shares."""

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, random_rates

import kinxr

SHARES = [0.14, 0.15, 0.45, 0.19, 0.07]


def mean_age(fertility):
    return (fertility * fertility.age).sum("age") / fertility.sum("age")


def fathers_and_grandparents(rates):
    living = rates.kin.project().kin.living(by="kin_sex")
    father = living.sel(kin_type="parent", kin_sex="male")
    return np.array([1 - father[18], father[60], living.sel(kin_type="grandparent", focal_age=30).sum()])


def test_france_without_its_male_rates(real):
    france = real("france_2012")
    made = france.assign(fertility=france.fertility.where(france.sex == "female")).kin.add_fathers(3.4)
    assert (
        abs(fathers_and_grandparents(made) - fathers_and_grandparents(france)) < [0.004, 0.012, 0.03]
    ).all()
    assert made.kin.project(kin="child").attrs["male_fertility"] == "made"


@pytest.mark.parametrize("gap", [-2, 0, 3.4, 14])
def test_the_gap_and_the_ages(gap, real):
    women, men = real("india").kin.add_fathers(gap).fertility.transpose("sex", ...)
    assert_close(mean_age(men) - mean_age(women), gap, atol=1e-6)
    assert_close(women, real("india").fertility, atol=0)
    assert men.where((men.age < 15) | (men.age > 79), 0).max() == 0


def test_births_to_men_equal_births_to_women(real, world):
    for rates in (real("india"), world.sel(country=["NER", "QAT"])):
        births = (rates.kin.add_fathers(5).fertility * rates.population).sum("age")
        assert_close(births.sel(sex="male") / births.sel(sex="female"), 1)
    for stable in (False, True):
        made = real("india").drop_vars("population").kin.add_fathers(5, stable=stable)
        network = made.kin.project(
            kin="focal", focal_sex=["female", "male"], scheme="midpoint", stable=stable
        )
        births = (made.fertility * network.focal_population.rename(focal_age="age", focal_sex="sex")).sum(
            "age"
        )
        assert_close(births.sel(sex="male") / births.sel(sex="female"), 1)


@pytest.mark.short_rates
def test_given_rates_are_kept_and_the_rest_filled(real):
    usa = real("usa_parental_deaths")
    known = (usa.sex == "female") | (usa.year >= 2000)
    assert usa.kin.project(kin="child", year=2000).attrs["male_fertility"] == "given"
    assert_close(usa.kin.add_fathers(3).fertility, usa.fertility, atol=0)
    women = usa.fertility.sel(sex="female", drop=True)
    made = usa.assign(fertility=women).kin.add_fathers(3).fertility
    for otherwise in (np.nan, 0, women):
        filled = usa.assign(fertility=usa.fertility.where(known, otherwise)).kin.add_fathers(3)
        assert_close(filled.fertility, usa.fertility.where(known, made))
        assert "drug_rate" in filled


def test_the_estimate_and_gaps_by_country(world):
    rates = world.sel(country=["NER", "JPN"])
    gap = 1.18 + 1.61 * rates.kin.indicators().total_fertility.sel(year=2010)
    with nothing_computes():
        lazy = rates.chunk(country=1).kin.add_fathers("estimate").kin.add_family_sizes(SHARES)
    assert_close(lazy.fertility, rates.kin.add_fathers(gap.sortby("country")).fertility, atol=1e-9)
    with pytest.raises(ValueError, match="age_gap lacks country='JPN'"):
        rates.kin.add_fathers(gap.sel(country=["NER"]))
    with pytest.raises(kinxr.RatesError, match="1990 to 2030"):
        rates.sel(year=slice(1950, 1985)).kin.add_fathers("estimate")


def test_lone_years_stages_and_the_sea(real, world):
    assert real("japan").kin.add_fathers(3).fertility.notnull().all()
    assert (
        real("singapore_education").kin.add_fathers(3).kin.project(kin="parent").kin.living().notnull().all()
    )
    rates = world.sel(country=["NER", "JPN"], year=2020)
    made = rates.where(rates.country == "JPN").kin.add_fathers(3).kin.add_family_sizes(SHARES)
    assert made.kin.kinless(kin="child", focal_age=60).isnull().values.tolist() == [True, False]


@pytest.mark.parametrize("gap", [40, np.nan, "3", [3, 4], xr.DataArray(np.nan)])
def test_gaps_that_are_refused(gap, world):
    with pytest.raises(ValueError, match="age_gap"):
        world.sel(country="JPN").kin.add_fathers(gap)


def test_fathers_need_men(world):
    with pytest.raises(kinxr.RatesError, match="both sexes"):
        world.sel(country="JPN", sex="female").kin.add_fathers(3)


@pytest.mark.parametrize("shares", [[0.5, 0.6], [-0.1, 1.1], [20, 80], [0.5, np.nan], [1, 0], [1], "0.5,0.5"])
def test_shares_that_are_refused(shares):
    with pytest.raises(ValueError, match="shares"):
        random_rates().kin.add_family_sizes(shares)


def test_shares_by_country(world):
    rates, other = world.sel(country=["SWE", "JPN"], year=2015), [0.27, 0.2, 0.35, 0.15, 0.03]
    shares = xr.DataArray([other, SHARES], {"country": ["JPN", "SWE"], "parity": ["0", "1", "2", "3", "4+"]})
    both = rates.kin.add_family_sizes(shares.isel(parity=slice(None, None, -1)))
    alone = rates.sel(country="JPN").kin.add_family_sizes(other)
    assert_close(*(r.kin.kinless(kin="sibling", focal_age=30) for r in (both.sel(country="JPN"), alone)))


def test_what_births_by_parity_refuse(world):
    rates = world.sel(country="NER", year=2000).kin.add_family_sizes(SHARES)
    with pytest.raises(ValueError, match="scheme='midpoint'"):
        rates.kin.project(scheme="caswell")
    with pytest.raises(kinxr.RatesError, match="only ratios"):
        rates.drop_vars("fertility").kin.project()
    with pytest.raises(kinxr.RatesError, match="more children than"):
        rates.assign(parity_fertility=rates.parity_fertility.where(rates.parity < 3, 0)).kin.project()
    with pytest.raises(kinxr.RatesError, match="stages"):
        random_rates(stages=2).kin.add_family_sizes(SHARES)


def test_a_table_takes_its_nearest_ages_and_years():
    rates = random_rates(ages=9, years=6)
    table = xr.DataArray(
        np.random.default_rng(0).uniform(1, 2, (3, 2, 3)),
        {"parity": [0, 1, 2], "year": [2002, 2003], "age": [2, 3, 4]},
    )
    patchy = rates.assign(parity_fertility=table)
    whole = rates.assign(parity_fertility=table.reindex_like(rates, method="nearest"))
    assert_close(patchy.kin.project().kin_count, whole.kin.project().kin_count)


def test_fathers_follow_the_kind_of_projection(world):
    """Qatar's men far outnumber its women, so their rates in its own population are low."""
    qatar = world.sel(country="QAT", year=slice(2000, 2025))
    options = {"kin": "child", "focal_sex": "male", "focal_age": 20, "scheme": "midpoint", "year": 2020}
    made = {stable: qatar.kin.add_fathers(4, stable=stable) for stable in (False, True)}
    for stable in (False, True):
        expected = made[stable].kin.project(stable=stable, **options).kin_count
        other = made[not stable]
        for rates in (other, other.chunk(), kinxr.read_rates(other), other.kin.prepare(stable=not stable)):
            assert_close(rates.kin.project(stable=stable, **options).kin_count, expected, atol=1e-3)
    one_year = made[False].sel(year=2020).kin.project(kin="child", focal_sex="male", focal_age=60)
    assert one_year.kin.living() == pytest.approx(1.68, abs=0.15)


def test_given_fathers_are_never_scaled(real):
    usa = real("usa_parental_deaths")
    partly = usa.assign(fertility=usa.fertility.where((usa.sex == "female") | (usa.year >= 2000)))
    options = {"kin": "child", "focal_sex": "male", "year": 2010, "stable": True}
    assert_close(
        partly.kin.add_fathers(3).kin.project(**options).kin_count, usa.kin.project(**options).kin_count
    )


def test_made_fathers_are_known_after_a_file(world, tmp_path):
    world.sel(country="NER").kin.add_fathers(3).to_netcdf(tmp_path / "made.nc")
    rates = kinxr.read_rates(tmp_path / "made.nc")
    assert rates.kin.project(kin="child", year=2020).attrs["male_fertility"] == "made"
    for again in (lambda: rates.kin.add_fathers(12), rates.chunk().kin.add_fathers(12).compute):
        with pytest.warns(kinxr.KinxrWarning, match="made by add_fathers already"):
            again()


def test_rounded_shares(world):
    rates, shares = world.sel(country="JPN", year=2020), np.array([0.2, 0.2, 0.33, 0.26])
    expected = rates.kin.add_family_sizes(shares / 0.99).parity_fertility
    assert_close(rates.kin.add_family_sizes(shares).parity_fertility, expected, atol=1e-9)


def test_each_population_keeps_its_own_fathers(world):
    qatar = world.sel(country="QAT")
    made = [qatar.kin.add_fathers(4, stable=stable) for stable in (False, True)]
    halved = made[0].assign(fertility=made[0].fertility * xr.DataArray([1, 0.5], {"sex": qatar.sex.values}))
    for stable in (False, True):
        options = {"kin": "child", "focal_sex": "male", "focal_age": 40, "year": 2020, "stable": stable}
        expected = made[stable].kin.project(**options).kin.living().item()
        found = xr.concat([*made, halved], "run").kin.project(**options).kin.living()
        assert_close(found.values, [expected, expected, expected / 2], atol=1e-9)


def test_rates_that_can_only_be_stable(world):
    rates = world.sel(country=["QAT", "JPN"], year=slice(2000, 2010))
    with_gap = rates.where((rates.year != 2005) | (rates.country == "QAT")).kin.add_fathers(3, stable=True)
    whole = rates.kin.add_fathers(3, stable=True)
    assert_close(with_gap.changing_fathers.sel(country="QAT"), whole.changing_fathers.sel(country="QAT"))
    assert_close(with_gap.fertility.sel(year=2010), whole.fertility.sel(year=2010))


def mens_children(rates):
    network = rates.kin.project(kin="child", focal_sex="male", focal_age=70, year=2020, stable=True)
    return network.kin.living().values


def test_the_factor_of_made_fathers_through_xarrays_hands(world):
    """Qatar has so many men that the two kinds of rates differ threefold."""
    qatar = world.sel(country="QAT")
    made, expected = qatar.kin.add_fathers(3), qatar.kin.add_fathers(3, stable=True)
    for rates in (
        made.where(made.age >= 0),
        xr.concat([made.sel(sex=[sex]) for sex in made.sex.values], "sex", data_vars="all"),
        made.assign(fertility=qatar.fertility).kin.add_fathers(3, stable=True),
    ):
        np.testing.assert_allclose(mens_children(rates), mens_children(expected), rtol=1e-10)
    with pytest.warns(kinxr.KinxrWarning, match="stable_fathers is not applied"):
        replaced = mens_children(made.assign(fertility=expected.fertility.drop_attrs()))
    np.testing.assert_allclose(replaced, mens_children(expected), rtol=1e-10)
    with pytest.warns(kinxr.KinxrWarning, match="made for changing rates, and lacks stable_fathers"):
        mens_children(made.drop_vars("stable_fathers"))
