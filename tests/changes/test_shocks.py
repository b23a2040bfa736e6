"""`adjust_hazards`: what the labels and units of a shock mean, and causes that are split off."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from made_up import SEXES, assert_close, nothing_computes, random_rates, smooth_rates

import kinxr


def along(**coords):
    ((dim, values),) = coords.items()
    return xr.DataArray(list(values.values()), {dim: list(values)})


@pytest.fixture(scope="module")
def japan(world):
    return world.sel(country="JPN", year=slice(2010, 2030))


@pytest.fixture(scope="module")
def single(japan):
    return japan.kin.prepare()


def added(rates, shock):
    return rates.kin.adjust_hazards(add={"shock": shock}).mortality.sel(cause="shock", drop=True)


@pytest.mark.parametrize(
    ("ages", "expected"),
    [
        ({"65+": 0.1}, lambda age: 0.1 * (age >= 65)),
        ({"18-62": 0.1, "<1": 0.2}, lambda age: 0.1 * ((age >= 18) & (age <= 62)) + 0.2 * (age == 0)),
        ({"0-5": 0.1, "5-10": 0.2}, lambda age: 0.1 * (age < 10) + 0.1 * ((age >= 5) & (age < 10))),
        ({17: 0.1, 18: 0.1}, lambda age: 0.1 * age.isin([17, 18])),
        ({0: 0, 33: 0.1, 70: 0.2}, lambda age: 0.1 * (age >= 33) + 0.1 * (age >= 70)),
        ({"0": 0, "33": 0.1, "70+": 0.1, "Total": 9}, lambda age: 0.1 * (age >= 33)),
    ],
)
def test_age_groups_on_any_rates(japan, single, ages, expected):
    for rates in (japan, single):
        found = added(rates, along(age=ages))
        assert_close(found, expected(found.age))


def test_ages_that_are_far_apart_are_groups(japan, single):
    for rates in (japan, single):
        with pytest.warns(UserWarning, match=r"lower bounds of groups.* 80\+"):
            found = added(rates, along(age={50: 0.1, 60: 0.2, 70: 0.3, 80: 0.4}))
        assert_close(found, 0.1 * (found.age // 10 - 4).clip(0, 4))


def test_refining_for_a_shock_changes_nothing_else(japan):
    rates = japan.assign(note=japan.population * 2)
    adjusted = rates.kin.adjust_hazards(scale=along(age={"18-62": 1.0}) * along(year={2021: 1.0}))
    for name, expected in japan.kin.prepare().items():
        np.testing.assert_allclose(
            adjusted.kin.prepare()[name].transpose(*expected.dims), expected, rtol=1e-9
        )
    assert_close(adjusted.note.sel(year=2021).values, rates.note.sel(year=2020).values)


@pytest.mark.parametrize(
    ("years", "reached"),
    [
        ([2020], [2020]),
        ([2022, 2020], [2020, 2022]),
        (["2020-2024"], range(2020, 2025)),
        (["2018-2021"], range(2018, 2022)),
        (np.array(["2021-07-01"], dtype="datetime64[ns]"), [2021]),
    ],
)
def test_years_on_any_rates(japan, single, years, reached):
    shock = xr.DataArray([0.01] * len(years), {"time": years})
    for rates in (japan, single):
        survival = rates.kin.adjust_hazards(add=shock).kin.prepare().survival
        from_40_to_45 = -np.log(survival / single.survival).sel(age=slice(40, 44)).sum("age")
        assert_close(from_40_to_45, 0.05 * single.year.isin(reached))


def test_the_rates_own_periods_stay_periods(japan):
    found = added(japan, 0.01 + 0 * japan.year.sel(year=slice(2020, None)))
    assert_close(found, 0.01 * (japan.year >= 2020))


def test_rates_with_stages_take_the_mean_over_their_step():
    rates = random_rates(years=3, stages=2).assign_coords(year=[2000, 2005, 2010], age=range(0, 35, 5))
    found = added(rates, along(year={2006: 1.0}) * along(age={"8-14": 0.1}))
    assert_close(found, (rates.year == 2005) / 5 * (0.04 * (rates.age == 5) + 0.1 * (rates.age == 10)))


def test_readings_in_doubt_are_told(japan, single):
    for rates, shock, message in (
        (japan, along(age={65: 0.1}), "read as '65-69'"),
        (single, 0.001 + 0 * single.age.sel(age=slice(0, 85)), "read as '85-85'"),
        (single, along(age={100: 0.1, 101: 0.2}), "whole class takes its value at 100"),
        (japan, along(year={2020: 0.1, 2025: 0.1}), "periods of 5 years"),
        (single, along(year={2020: 0.1, 2025: 0.1}), "single years"),
        (japan, along(year={2010: 0.1}), "all the years before it"),
        (japan.sel(year=2020, drop=True), along(year={2020: 0.1}), "all the years before it"),
    ):
        with pytest.warns(UserWarning, match=message):
            added(rates, shock)


def test_shocks_that_are_refused(japan):
    for shock, message in (
        (along(age={"60+": 0.1, "70-79": 0.1}), "overlaps"),
        (along(year={1990: 0.1}), "year=1990, which the rates do not"),
        (xr.DataArray(0.1, attrs={"units": "furlongs"}), "not understood"),
        (along(age={"65+": 900}), "units='deaths'"),
        ([0.1, 0.2], "no labels"),
    ):
        with pytest.raises(ValueError, match=message):
            added(japan, shock)
    with pytest.raises(kinxr.RatesError, match="within the rates' open age class"):
        added(random_rates(), along(age={"8+": 0.1}))


def test_a_number_is_added_once_to_rates_with_causes():
    rates = random_rates(causes=7).drop_vars("survival")
    total = rates.mortality.sum("cause")
    for shock in (0.001, 0.001 + 0 * rates.age):
        found = rates.kin.adjust_hazards(add=shock).mortality
        assert_close(found, rates.mortality * (total + 0.001) / total)


@pytest.mark.parametrize("form", ["survival", "qx", "mx", "lx"])
@pytest.mark.parametrize("step", [1, 0.5])
def test_a_split_leaves_survival_and_all_else(form, step):
    rates = random_rates(years=4, country=2)
    hazard = -np.log(rates.survival)
    forms = {"qx": 1 - rates.survival, "mx": hazard, "lx": rates.survival.cumprod("age")}
    if form in forms:
        rates = rates.drop_vars("survival").assign({form: forms[form]})
    rates = rates.assign(note=rates.fertility * 3, title="made up").assign_attrs(source="made up")
    part = xr.full_like(hazard, 0.004).where(rates.year != 2002).sel(year=slice(2001, None))
    found = rates.kin.adjust_hazards(split={"war": part, "flu": 0.001})
    assert found.cause.values.tolist() == ["other", "war", "flu"]
    assert_close(found.mortality.sel(cause="war"), 0.004 * rates.year.isin([2001, 2003]))
    assert_close(found.kin.prepare(step=step).survival, rates.kin.prepare(step=step).survival)
    xr.testing.assert_identical(found[["note", "title"]], rates[["note", "title"]])


def test_splitting_twice_and_then_removing_a_cause():
    rates = random_rates()
    twice = rates.kin.adjust_hazards(split={"a": 0.002}).kin.adjust_hazards(
        split={"b": 0.001}, scale={"a": 0}
    )
    assert_close(twice.survival, rates.survival * np.exp(0.002))
    assert_close(twice.mortality.sel(cause="b"), 0.001)


def test_deaths_beside_a_population(japan):
    deaths = along(age={"20-39": 300, "62+": 5000}) * along(sex={"F": 1, "M": 2}) * along(year={2021: 1})
    for given in (
        deaths.rename("flu_deaths"),
        deaths.assign_attrs(units="deaths"),
        (deaths / 1000).assign_attrs(units="thousands"),
    ):
        found = japan.kin.adjust_hazards(split={"flu": given})
        dead = found.mortality.sel(cause="flu") * found.population
        assert_close(dead.sum(["age", "year"]).values, [5300, 10600], atol=1e-6)
        assert_close(dead.sel(year=2021, age=slice(62, None)).sum("age").values, [5000, 10000], atol=1e-6)


def test_deaths_of_a_period_and_of_ages_past_the_open_one():
    rates = random_rates(years=6, sexes=1).assign(population=lambda r: 1000 + 0 * r.survival)
    deaths = (along(age={5: 1, 6: 2, 7: 3}) * along(year={"2001-2004": 4})).rename("deaths")
    found = rates.kin.adjust_hazards(split={"flu": deaths}).mortality.sel(cause="flu", age=[4, 5, 6])
    assert_close(found, along(age={4: 0, 5: 0.001, 6: 0.005}) * rates.year.isin(range(2001, 2005)))


def test_counts_never_pass_for_rates_nor_rates_for_counts(japan):
    deaths = 0.01 * japan.mortality * japan.population
    deaths.attrs = {}
    lone = along(age={"20-24": 3}) * along(sex={"male": 1}) * along(year={"2020-2024": 1})
    for rates, part, message in (
        (japan, deaths, "units='deaths'"),
        (japan, lone, "units='deaths'"),
        (japan, (deaths / japan.population).assign_attrs(units="deaths"), "none reaches 1"),
        (japan, deaths.rename("deaths"), "deaths per year"),
        (japan, deaths.sum("sex").rename("deaths"), "not by sex"),
        (japan.drop_vars("population"), deaths.rename("deaths"), "need a population"),
    ):
        with pytest.raises(kinxr.RatesError, match=message):
            rates.kin.adjust_hazards(split={"flu": part})
    for part in (
        deaths.assign_attrs(units="deaths per year"),
        (1e3 * japan.mortality).assign_attrs(units="deaths per 100,000").rename("deaths"),
    ):
        found = japan.kin.adjust_hazards(split={"flu": part})
        assert_close(found.mortality.sel(cause="flu"), 0.01 * japan.mortality)


def test_splits_that_are_refused():
    rates = random_rates()
    for given, split, message in (
        (rates, {"flu": 0.9}, "exceeds total mortality at sex='female', age=0.*use add="),
        (rates, {"flu": -0.1}, "from 0 up"),
        (rates, {"other": 0.001}, "cannot take out"),
        (rates, 0.001, "names of its causes"),
        (random_rates(causes=2), {"flu": 0.001}, "Rename the cause"),
        (random_rates(years=2), {"flu": along(year={1990: 0.001})}, "year=1990"),
    ):
        with pytest.raises(ValueError, match=message):
            given.kin.adjust_hazards(split=split)


def test_a_rare_excess_is_capped_once_and_lazily():
    rates = random_rates(years=3, country=2)
    hazard = -np.log(rates.survival)
    part = (hazard / 4).where((rates.age != 2) | (rates.sex != "male") | (rates.year != 2001), hazard)
    with nothing_computes():
        lazy = rates.kin.adjust_hazards(split={"a": part.chunk(country=1), "b": part.chunk(country=1) / 2})
    with pytest.warns(UserWarning, match="capped at country=., year=2001, sex='male', age=2") as caught:
        found = lazy.mortality.compute(scheduler="sync")
    assert len(caught) == 1
    assert_close(found.sum("cause"), hazard)
    assert_close(
        found.sel(year=2001, sex="male", age=2),
        hazard.sel(year=2001, sex="male", age=2) * along(cause={"other": 0, "a": 2 / 3, "b": 1 / 3}),
    )


def test_countries_and_gaps_of_a_split():
    rates = random_rates(country=2)
    with pytest.warns(UserWarning, match="lacks country=0"):
        found = rates.kin.adjust_hazards(split={"flu": along(country={1: 0.001, 7: 0.002})})
    assert_close(found.mortality.sel(cause="flu"), 0.001 * rates.country)
    with pytest.warns(UserWarning, match="gaps between ages"):
        rates.kin.adjust_hazards(split={"flu": along(age={1: 0.001, 2: np.nan, 3: 0.001})})
    sea = rates.where(rates.country == 0).kin.adjust_hazards(split={"flu": 0.001})
    assert sea.kin.indicators().life_expectancy.notnull().all("sex").values.tolist() == [True, False]


def test_many_draws_are_split_in_flat_memory(single):
    def peak(draws):
        part = xr.DataArray(np.linspace(0, 1e-6, draws), dims="draw")
        tracemalloc.start()
        found = single.kin.adjust_hazards(split={"flu": part})
        assert_close(found.mortality.sel(cause="flu").mean().compute(scheduler="sync"), 5e-7)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(4000) < 1.3 * peak(1000)


def test_colombias_homicides(real):
    rates = real("colombia_homicide")
    with pytest.warns(UserWarning, match="capped at year=[^;]*$"):
        found = rates.kin.adjust_hazards(split={"homicide": rates.homicide_rate})
    assert_close(found.kin.prepare().survival, rates.kin.prepare().survival, atol=0)
    homicide = found.mortality.sel(cause="homicide")
    assert (abs(homicide - rates.homicide_rate.fillna(0)) > 1e-15).sum() == 1
    assert set(rates) < set(found)


def test_drugs_and_firearms_in_the_usa(real):
    rates = real("usa_parental_deaths")
    deaths = (rates.firearm_rate * rates.population).rename("deaths")
    found = rates.kin.adjust_hazards(split={"drugs": rates.drug_rate, "firearms": deaths})
    assert_close(found.mortality.sum("cause"), rates.mortality)
    assert_close(found.mortality.sel(cause="firearms"), rates.firearm_rate.fillna(0))
    assert found.sex.values.tolist() == SEXES


def closed_at_85(**more):
    """A life table whose open class has a life expectancy of 8 years."""
    rates = smooth_rates(last_age=85)
    return rates.assign(survival=rates.survival.where(rates.age < 85, 0), **more)


@pytest.mark.parametrize("own_open_class", [False, True])
def test_an_early_open_class_keeps_its_life_expectancy(own_open_class):
    hazard = (-np.log(smooth_rates(last_age=85).survival)).where(lambda m: m.age < 85, 1 / 8)
    tables = [closed_at_85(mortality=hazard), closed_at_85(life_expectancy=1 / hazard), closed_at_85()]
    if own_open_class:
        tables = [table.reindex(age=range(96)) for table in (tables[0], tables[2])]
    for rates in tables:
        expected = rates.kin.indicators().life_expectancy
        for change in ({"scale": 1}, {"split": {"flu": 0.001}}):
            assert_close(rates.kin.adjust_hazards(**change).kin.indicators().life_expectancy, expected, 1e-9)
