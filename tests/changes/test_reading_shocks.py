"""A shock is read as it was meant, or the doubt is told."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close

import kinxr
from kinxr._cli.main import main


@pytest.fixture(scope="module")
def japan(world):
    return world.sel(country="JPN")


@pytest.fixture(scope="module")
def counts(japan):
    """A tenth of the deaths of 2017."""
    deaths = (japan.population * japan.mortality / 10).sel(year=2015).reset_coords(drop=True)
    return deaths.drop_attrs().expand_dims(year=[2017]).rename("deaths")


def added(rates, shock):
    return rates.kin.adjust_hazards(add={"new": shock}).mortality.sel(cause="new", drop=True)


@pytest.mark.parametrize(
    "name", ["barbiturate_deaths", "DeathCount", "excess deaths per year", "coviddeaths"]
)
def test_names_of_counts(name, japan, counts):
    found = added(japan, counts.rename(name)).sel(year=2017, age=japan.age)
    assert_close(found, japan.mortality.sel(year=2015) / 10)


@pytest.mark.parametrize("name", ["discount", "deaths_rate", "county", "deaths_per_capita", "covid19", None])
def test_names_of_rates(name, japan):
    assert_close(added(japan, xr.DataArray(0.001, name=name)), 0.001)


@pytest.mark.parametrize(
    "name",
    ["deaths_per_million", "rate_per100k", "deathsThousands", "excess_pct", "deaths_ppm", "deaths_1e5"],
)
def test_names_that_leave_the_scale_in_doubt(name, japan):
    shock = xr.DataArray(20.0, name=name)
    with pytest.raises(kinxr.RatesError, match=r"scale in doubt.*units"):
        added(japan, shock)
    assert_close(added(japan, shock.assign_attrs(units="per million")), 2e-5)


def test_a_factor_in_per_cent(japan):
    scaled = japan.kin.adjust_hazards(scale=xr.DataArray(110, attrs={"units": "%"}))
    assert_close(scaled.mortality, 1.1 * japan.mortality)
    with pytest.raises(ValueError, match="in doubt"):
        japan.kin.adjust_hazards(scale=xr.DataArray(10, attrs={"units": "% increase"}))


@pytest.mark.parametrize(
    ("label", "message"),
    [
        ("2020-2025", "without 2025"),
        ("2020-2030", "without 2030"),
        (np.datetime64("2020-04-01"), "whole year"),
        ("2020-12-15", "whole year"),
        (pd.Period("2020-01"), "whole year"),
        (pd.Period("2020Q2"), "whole year"),
    ],
)
def test_years_in_doubt(label, message, japan):
    with pytest.warns(kinxr.KinxrWarning, match=message):
        added(japan, xr.DataArray([0.01], {"year": [label]}))


def test_a_yearly_series_may_be_dated_at_its_ends(japan):
    shock = pd.Series([0.01, 0.02], pd.DatetimeIndex(["2020-12-31", "2021-12-31"], name="time").as_unit("ns"))
    assert_close(added(japan, shock).sel(year=[2020, 2021, 2022], age=50, sex="male").values, [0.01, 0.02, 0])


def test_a_series(japan):
    index = pd.MultiIndex.from_tuples([("male", "65+"), ("female", "0-64")], names=["sex", "age"])
    ratio = japan.kin.adjust_hazards(scale=pd.Series([2, 3], index)).mortality / japan.mortality
    assert_close(ratio.sel(year=2020, age=[30, 70]).values, [[3, 1], [1, 2]])
    with pytest.raises(ValueError, match="rename_axis"):
        added(japan, pd.Series([0.1, 0.2]))


def test_negative_excess_deaths(japan, counts):
    excess = counts.where(counts.age != 20, -counts)
    with pytest.warns(kinxr.KinxrWarning, match="negative deaths.*age=20"):
        rates = japan.kin.adjust_hazards(add={"excess": excess})
    factor = xr.where(japan.age == 20, 0.9, 1.1)
    assert_close(rates.mortality.sel(year=2017).sum("cause"), factor * japan.mortality.sel(year=2015))
    assert (rates.kin.project(kin="parent", year=2017).kin_count >= 0).all()


@pytest.mark.parametrize("option", ["split", "add"])
@pytest.mark.parametrize("step", [1, 5])
def test_counts_come_back_from_abridged_rates(option, step, japan, counts):
    rates = japan.kin.adjust_hazards(**{option: {"new": counts}})
    options = {"kin": "child", "cause": "new", "step": step, "year": slice(2015, 2019)}
    for call in (rates.kin.bereavement, rates.kin.left_behind):
        assert call(**options).deaths.sum() == pytest.approx(counts.sum().item(), rel=1e-9)
    after, before = (
        each.kin.bereavement(**options | {"cause": None}).deaths.sum() for each in (rates, japan)
    )
    assert after - before == pytest.approx(counts.sum().item() * (option == "add"), abs=1e-3)


def test_deaths_are_the_same_however_the_rates_are_refined(japan, counts):
    expected = (japan.population * japan.mortality).sel(year=2015).sum().item()
    nothing = xr.DataArray([0.0], {"age": ["18-63"]})
    fertility = japan.kin.prepare().fertility.sel(year=japan.year)
    joined = kinxr.make_rates(mortality=japan.mortality, population=japan.population, fertility=fertility)
    routes = [japan, japan.kin.prepare(), japan.chunk().kin.adjust_hazards(add=nothing), joined]
    for rates in routes:
        assert rates.kin.bereavement(kin="child", year=2017).deaths == pytest.approx(expected, rel=1e-9)
    cutting = xr.DataArray(
        [[[5e3, 2e4, 1e5]] * 2], {"year": [2017], "sex": ["F", "M"], "age": ["0-17", "18-64", "65+"]}
    )
    shocked = japan.kin.adjust_hazards(add={"new": cutting.rename("deaths")})
    assert shocked.kin.bereavement(kin="child", year=2017).deaths == pytest.approx(
        expected + 250_000, rel=1e-9
    )


@pytest.mark.parametrize("form", ["long.csv", "named.csv", "deaths.csv", "periods.csv", "array.nc"])
def test_counts_at_the_shell(form, counts, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = counts.round().to_series()
    table.to_csv("long.csv")
    table.rename("flu_deaths").to_csv("named.csv")
    table.unstack("sex").to_csv("deaths.csv")
    periods = {"2005-2014": table.loc[2017], "2015-2017": 3 * table.loc[2017]}
    pd.concat(periods, names=["year"]).to_csv("periods.csv")
    counts.round().to_netcdf("array.nc")
    command = (
        f"bereavement sample:world --country JPN --kin parent --year 2017 --split flu={form} --cause flu"
    )
    assert main([*command.split(), "-o", "out.csv"]) == 0
    assert pd.read_csv("out.csv").deaths.item() == pytest.approx(table.sum())


def test_an_unfinished_last_step(real):
    usa = real("usa_parental_deaths")
    rates = usa.kin.adjust_hazards(add={"epidemic": xr.DataArray([0.001], {"year": [2020]})})
    options = {"kin": "parent", "focal_age": 10, "step": 5}
    for call in (rates.kin.bereavement, rates.kin.left_behind, rates.kin.project):
        with pytest.warns(kinxr.KinxrWarning, match="1 of the 5 years of the step from 2020.*5 times"):
            call(year=2020, **options)
        call(year=2015, **options)
    assert rates.kin.kinless(year=2020, **options).notnull()  # which is counted before that step
    assert real("india").kin.project(**options).kin_count.notnull().all()  # whose last year is no crisis


def test_decomposing_a_shock_that_refined_the_rates(japan):
    shocked = japan.kin.adjust_hazards(
        add={"new": xr.DataArray([[0.01]], {"year": [2021], "age": ["18-63"]})}
    )

    def parents(rates):
        return rates.kin.project(kin="parent", year=2025, focal_age=30).kin.living()

    parts = kinxr.decompose(parents, japan, shocked)
    assert_close(parts.values, [parents(shocked) - parents(japan), 0], atol=1e-9)
    assert parts[0] < -0.01


def test_counts_by_single_ages_on_abridged_rates(japan):
    counts = xr.DataArray(100.0, name="deaths").expand_dims(year=[2017], sex=["F", "M"], age=range(101))
    shocked = japan.kin.adjust_hazards(add={"new": counts})

    def deaths(rates):
        return rates.kin.bereavement(kin="parent", year=2017).deaths

    assert_close(kinxr.decompose(deaths, japan, shocked).values, [20_200, 0], atol=1e-5)
