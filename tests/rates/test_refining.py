"""`prepare`, `indicators`, `make_rates` and `adjust_hazards`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from made_up import SEXES, assert_close, nothing_computes, random_rates, smooth_rates, smooth_survivors
from scipy.integrate import quad

import kinxr

ABRIDGED = np.array([0, 1, *range(5, 101, 5)])


def by_group(array, bounds):
    return array.groupby_bins("age", [*bounds, 999], right=False)


@given(st.integers(0, 10**6), st.sampled_from([1, 0.5, 1 / 3]))
def test_refining_keeps_each_groups_totals(seed, step):
    rng = np.random.default_rng(seed)
    values = rng.uniform(0, 1, (3, 22)) * rng.choice([0, 1e-3, 1], (3, 22), p=[0.2, 0.3, 0.5])
    values[1, 5] = 0.5
    survival, fertility, population = (
        xr.DataArray(row, {"age": ABRIDGED}) for row in (1 - values[0] / 2, values[1], values[2])
    )
    refined = xr.Dataset({"px": survival, "fx": fertility, "pop": population}).kin.prepare(step=step)
    assert (refined.drop_vars("refining_loss", errors="ignore").to_dataarray() >= 0).all()
    assert (refined.survival <= 1).all()
    assert_close(by_group(refined.survival, ABRIDGED).prod().values[:-1], survival[:-1].values)
    assert_close(
        by_group(refined.fertility, ABRIDGED).sum().values[:-1] * step,
        fertility[:-1].values * np.diff(ABRIDGED),
    )
    assert_close(by_group(refined.population, ABRIDGED).sum().values, population.values)


def test_survival_on_the_steps_own_grid_is_used_as_it_stands():
    rates = random_rates(years=3)
    assert_close(rates.kin.prepare().survival, rates.survival, atol=0)


def life_table(ages):
    survivors = smooth_survivors(ages)
    lived = np.array([quad(smooth_survivors, a, b)[0] for a, b in zip(ages, [*ages[1:], 150], strict=True)])
    deaths = -np.diff(survivors, append=0)
    forms = {
        "px": 1 - deaths / survivors,
        "qx": deaths / survivors,
        "mx": deaths / lived,
        "lx": 1e5 * survivors,
        "Lx": 1e5 * lived,
    }
    return {name: xr.DataArray(values, {"age": ages}) for name, values in forms.items()}


@pytest.mark.parametrize("form", ["px", "qx", "mx", "lx", "Lx"])
@pytest.mark.parametrize(
    ("ages", "tolerance"), [(np.arange(111), 0.02), (ABRIDGED, 0.15), (ABRIDGED[:-3], 0.15)]
)
def test_every_form_of_mortality_gives_the_life_expectancy(form, ages, tolerance):
    rates = kinxr.make_rates(
        **{form: life_table(ages)[form]}, fertility=xr.DataArray([0.1] * 4, {"age": [20, 25, 30, 35]})
    )
    indicators = rates.kin.indicators()
    assert_close(indicators.life_expectancy, quad(smooth_survivors, 0, 150)[0], atol=tolerance)
    assert_close(indicators.total_fertility, 2)


def test_the_first_form_present_sets_survival():
    rates = random_rates()
    assert_close(rates.assign(qx=0.5, mortality=0.3).kin.prepare().survival, rates.survival)
    hazard = rates.drop_vars("survival").assign(mortality=0.3, lx=1.0)
    assert_close(hazard.kin.prepare(step=0.5).survival, np.exp(-0.15))


def test_life_expectancy_of_the_un(real):
    rates = real("wpp2024")
    gaps = abs(rates.kin.indicators().life_expectancy - rates.published_life_expectancy)
    assert gaps.size == 236 * 30 * 2
    assert (gaps <= 0.5).mean() >= 0.99


def test_indicators_in_closed_form():
    ages = np.arange(50)
    rates = xr.Dataset({"mortality": 0.02, "fertility": ("age", (ages == 24) * 2.0), "srb": 0}, {"age": ages})
    found = rates.kin.indicators()
    daughters = 2 * np.exp(-0.02 * 24)
    assert_close([found[name] for name in found], [50, 2, daughters, np.log(daughters) / 25, 25], atol=1e-10)


def test_periods_become_single_years_and_back(three_countries):
    single = three_countries.kin.prepare()
    assert list(single.year) == list(range(1950, 2100))
    assert_close(single.fertility.sel(year=1954), single.fertility.sel(year=1950), atol=0)
    assert_close(
        single.kin.project(year=2020).kin_count, three_countries.kin.project(year=2020).kin_count, atol=0
    )
    for name, coarse in three_countries.kin.prepare(step=5).drop_vars("death_timing").items():
        np.testing.assert_allclose(single.kin.prepare(step=5)[name], coarse, rtol=1e-9, atol=1e-15)


def test_the_coarse_grid_averages_years_and_closes_the_ages():
    rates = random_rates(ages=13, years=7, parents="population")
    coarse = rates.kin.prepare(step=5)
    assert list(coarse.age) == [0, 5, 10]
    assert list(coarse.year) == [2000, 2005]
    first = rates.isel(year=slice(5), age=slice(5))
    assert_close(coarse.survival.isel(year=0, age=0), first.survival.prod(["year", "age"]) ** (1 / 5))
    assert_close(coarse.fertility.isel(year=0, age=0), first.fertility.mean(["year", "age"]))
    assert_close(coarse.population.sum("age"), rates.population.sel(year=[2000, 2005]).sum("age"))


def test_causes_are_refined_with_their_shares():
    mortality = life_table(ABRIDGED)["mx"] * xr.DataArray([0.25, 0.75], {"cause": ["a", "b"]})
    rates = kinxr.make_rates(mortality=mortality, fertility=smooth_rates().fertility.sel(age=slice(14, 46)))
    assert_close(rates.kin.project(kin="parent").kin.deaths(share=True).sel(cause="a"), 0.25)
    prepared = rates.kin.prepare(step=0.5)
    assert_close(np.exp(-0.5 * prepared.mortality.sum("cause")), prepared.survival)


def test_mortality_may_end_early_or_be_patchy_at_the_oldest_ages():
    rates = smooth_rates(last_age=110)
    mortality = -np.log(rates.survival)
    patchy = mortality.where(~rates.age.isin([104, 107, 108])).where(rates.age < 110, 0)
    expected = rates.kin.indicators().life_expectancy
    for given_mortality in (patchy, mortality.where(rates.age < 85)):
        found = xr.Dataset({"mx": given_mortality, "fx": rates.fertility}).kin.indicators()
        assert_close(found.life_expectancy, expected, atol=0.1)


@pytest.mark.short_rates
def test_spellings_orders_and_units_in_a_dataset():
    clean = kinxr.datasets.world().sel(country="NAM", year=[2000, 2005, 2010])
    ages = ["<1", "1-4", *(f"{age} - {age + 4}" for age in range(5, 100, 5)), "100+"]
    messy = xr.Dataset(
        {
            "MX": (clean.mortality * 1e5).assign_attrs(units="deaths per 100,000"),
            "ASFR": (clean.fertility * 1e3)
            .where(clean.fertility > 0)
            .assign_attrs(units="births per 1000 women"),
            "pop": (clean.population / 1e3).assign_attrs(units="thousands"),
            "comment": "ignored",
        }
    )
    messy = messy.assign_coords(age=ages, sex=["Women", "M"])
    messy = xr.concat(
        [messy, messy.isel(sex=[0]).assign_coords(sex=["Total"])],
        "sex",
        data_vars="minimal",
        coords="minimal",
        compat="override",
    )
    expected = clean.kin.project(kin="sibling")
    for years in (
        ["2000-2005", "2005-2010", "2010-2015"],
        pd.to_datetime(["2000-07-01", "2005-07-01", "2010-07-01"]),
    ):
        backwards = slice(None, None, -1)
        shuffled = messy.assign_coords(year=years).isel(age=backwards, sex=backwards, year=[1, 2, 0])
        network = (
            shuffled.rename(year="Time", sex="Gender", age="AgeGrp").transpose().kin.project(kin="sibling")
        )
        xr.testing.assert_allclose(network, expected, rtol=1e-10)


def test_make_rates_keeps_the_years_and_countries_in_common(world):
    mortality = world.mortality.sel(country=["JPN", "NAM"], year=[2000, 2005])
    fertility = world.fertility.sel(country=["NAM", "CIV"], year=2000, drop=True).expand_dims(
        year=range(2003, 2013)
    )
    with pytest.warns(UserWarning, match="left out") as caught:
        rates = kinxr.make_rates(mx=mortality, fx=fertility, srb=1.05)
    assert len(caught) == 2
    assert list(rates.country) == ["NAM"]
    assert list(rates.year) == list(range(2003, 2010))
    assert_close(rates.mortality.sel(year=2004), mortality.sel(year=2000, country=["NAM"]))


def test_make_rates_on_lazy_arrays(three_countries):
    arrays = {
        "mx": three_countries.mortality,
        "fx": smooth_rates().fertility.sel(age=slice(14, 46)),
        "pop": three_countries.population,
    }
    with nothing_computes():
        lazy = kinxr.make_rates(**{name: array.chunk() for name, array in arrays.items()})
    xr.testing.assert_allclose(lazy.compute(), kinxr.make_rates(**arrays))
    np.testing.assert_allclose(lazy.population.sum("age"), three_countries.population.sum("age"))


def test_make_rates_refuses(world):
    japan = world.sel(country="JPN")
    with pytest.raises(kinxr.RatesError, match="Did you mean 'fertility'"):
        kinxr.make_rates(fertilty=japan.fertility)
    with pytest.raises(kinxr.RatesError, match="no year in common"):
        kinxr.make_rates(mx=japan.mortality.isel(year=[0]), fx=japan.fertility.isel(year=[5]))
    with pytest.raises(kinxr.RatesError, match="a sex is missing"):
        kinxr.make_rates(mx=japan.mortality, pop=japan.population.sel(sex="female"))
    with pytest.raises(kinxr.RatesError, match="below 0"):
        kinxr.make_rates(
            mx=japan.mortality, fx=xr.DataArray([0.1, -9, 0.1], {"age": [20, 21, 22]})
        ).kin.project()


def test_removing_a_cause_raises_deaths_from_the_others(real):
    rates = real("usa_causes").sel(year=2003)
    options = {"kin": "parent", "deaths": "cumulative", "focal_age": 100}
    before = rates.kin.project(**options).kin.deaths()
    after = rates.kin.adjust_hazards(scale={"cancer": 0}).kin.project(**options).kin.deaths()
    assert after.sel(cause="cancer") == 0
    assert (after > before).drop_sel(cause="cancer").all()


def test_hazards_follow_appendix_a():
    rates = random_rates(years=3, causes=2)
    hazards = -np.log(rates.survival) * rates.mortality / rates.mortality.sum("cause")
    old_men = xr.DataArray([[0.1, 0.2]], {"sex": ["male"], "age": [5, 6]})
    adjusted = rates.kin.adjust_hazards(
        scale={"c0": xr.DataArray([2.0], {"year": [2001]})}, add={"new": old_men}
    )
    hazards.loc[{"cause": "c0", "year": 2001}] *= 2
    added = old_men.reindex(sex=SEXES, age=rates.age, fill_value=0)
    assert_close(adjusted.mortality.sel(cause=["c0", "c1"]), hazards)
    assert_close(adjusted.mortality.sel(cause="new"), added)
    assert_close(adjusted.kin.prepare().survival, np.exp(-hazards.sum("cause") - added))


@pytest.mark.parametrize("form", ["px", "qx", "mx", "lx", "Lx"])
def test_scaling_by_one_changes_nothing(form):
    table = life_table(ABRIDGED[:-3])
    fertility = table["mx"] * 0 + table["mx"].age.isin([20, 25]) * 0.2
    for rates in (
        xr.Dataset({form: table[form], "fx": fertility}),
        xr.Dataset({form: table[form], "mx": table["mx"], "fx": fertility}),
    ):
        assert_close(rates.kin.adjust_hazards(scale=1).kin.prepare().survival, rates.kin.prepare().survival)


def test_scenarios_of_hazards_stay_lazy():
    rates = random_rates()
    with nothing_computes():
        adjusted = rates.chunk().kin.adjust_hazards(scale=xr.DataArray([1, 2], {"scenario": ["a", "b"]}))
    assert_close(adjusted.survival.sel(scenario="b"), rates.survival**2)


def test_bad_changes_to_hazards():
    rates = random_rates(causes=2)
    with pytest.raises(kinxr.RatesError, match=r"cause='c1'.* below 0"):
        rates.kin.adjust_hazards(add={"c1": -5})
    with pytest.raises(kinxr.RatesError, match="below 0"):
        rates.chunk().kin.adjust_hazards(add={"c1": -5}).kin.project().compute()
    with pytest.raises(kinxr.RatesError, match="cause='c9'"):
        rates.kin.adjust_hazards(scale={"c9": 0})


def test_a_cause_of_one_sex_and_ages_without_deaths():
    rates = random_rates(causes=2).drop_vars("survival")
    mortality = rates.mortality.where(rates.age != 2, 0).where(
        (rates.sex == "female") | (rates.cause == "c0")
    )
    dead = rates.assign(mortality=mortality).kin.project().kin.deaths(by=["kin_sex", "kin_age"])
    assert dead.notnull().all()
    assert (dead.sel(kin_age=2) == 0).all()
    assert (dead.sel(kin_sex="male", cause="c1") == 0).all()
    assert dead.sel(kin_sex="female", cause="c1").sum() > 0


def test_an_added_hazard_reaches_a_life_tables_open_age():
    table = life_table(ABRIDGED[:-3])
    rates = xr.Dataset({"qx": table["qx"], "mx": table["mx"], "fx": table["mx"].age.isin([20, 25]) * 0.2})
    oldest = rates.kin.adjust_hazards(add={"flu": 0.05}).kin.prepare().isel(age=-1)
    assert_close(oldest.mortality, [table["mx"][-1], 0.05])


def test_hazards_meet_labels_that_were_selected():
    rates = random_rates(years=3)
    by_sex = xr.DataArray([1.0, 2], {"sex": SEXES})
    men = rates.sel(sex="male")
    assert_close(men.kin.adjust_hazards(scale=by_sex).survival, men.survival**2)
    with pytest.raises(kinxr.RatesError, match="sex='female', which the rates do not"):
        men.kin.adjust_hazards(scale=by_sex.sel(sex=["female"]))
    with pytest.raises(ValueError, match="is for one sex"):
        rates.kin.adjust_hazards(scale=by_sex.sel(sex="male"))
    same_every_year = rates.assign(survival=rates.survival.isel(year=0, drop=True))
    shocked = same_every_year.kin.adjust_hazards(scale=xr.DataArray([2.0], {"year": [2001]}))
    assert_close(shocked.survival, same_every_year.survival ** xr.DataArray([1, 2, 1], {"year": rates.year}))
    assert list(rates.kin.adjust_hazards(add={"other": 0.1}).cause) == ["other"]


def test_the_last_group_of_fertility_ends_as_its_label_says():
    for ages, values, total in ((["20-24", "25-29", "30-44"], [0.1, 0.1, 0.01], 1.15), (["20-39"], [0.1], 2)):
        rates = kinxr.make_rates(mx=life_table(ABRIDGED)["mx"], fx=xr.DataArray(values, {"age": ages}))
        assert_close(rates.kin.indicators().total_fertility, total)


def test_labels_that_pandas_made(tmp_path):
    rates = random_rates().drop_vars("survival")
    hazards = xr.concat([0.1 + 0 * rates.age] * 2, pd.Index(["a", "b"], name="cause"))
    rates = xr.concat(
        [rates.assign(mortality=hazards)] * 2, pd.Index(["X", "Y"], name="country"), data_vars="all"
    )
    rates.kin.project(kin="child").kin.deaths().kin.to_netcdf(tmp_path / "a.nc", layout="cf")
    assert list(kinxr.open_network(tmp_path / "a.nc").cause) == ["a", "b"]
