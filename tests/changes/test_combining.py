"""`make_rates` on tables whose grids differ."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, smooth_rates

import kinxr

FERTILITY = smooth_rates().fertility.sel(age=slice(14, 46))


@pytest.mark.parametrize("form", ["mortality", "survival"])
def test_mortality_is_refined_as_the_model_does_it(three_countries, form):
    total = three_countries.mortality.isel(year=[0, 1])
    total = total.where(total.country != "NAM")
    forms = {"mortality": total * xr.DataArray([0.25, 0.75], {"cause": ["a", "b"]})}
    if form == "survival":
        forms["survival"] = np.exp(-total * xr.DataArray([1, 4, *[5] * 20], {"age": total.age}))
    expected = xr.Dataset(
        {**forms, "fertility": three_countries.fertility.isel(country=0, year=0, drop=True)}
    )
    expected = expected.kin.prepare(stable=True)
    with nothing_computes():
        lazy = kinxr.make_rates(**{k: v.chunk(country=1, age=5) for k, v in forms.items()}, fx=FERTILITY)
    for rates in (lazy, kinxr.make_rates(**forms, fx=FERTILITY)):
        assert_close(rates.survival, expected.survival)
        assert_close(rates.mortality, expected.mortality)
        assert rates.survival.sel(country="NAM").isnull().all()


def test_bad_mortality_is_refused_with_its_place(three_countries):
    mortality = three_countries.mortality.copy()
    mortality.loc["NAM", 1960, "male", 20] = -1
    with pytest.raises(kinxr.RatesError, match="at country='NAM', year=1960, sex='male', age=20 is -1"):
        kinxr.make_rates(mx=mortality, fx=FERTILITY)


def parity_table(**coords):
    """Made up: 0.1 at every parity and age in 2000, and 0.01 more each year."""
    table = xr.DataArray([0.1, 0.1], {"parity": ["1+", "0"]}).expand_dims(**coords)
    return table + 0.01 * (table.year - 2000)


def test_a_parity_table_cuts_nothing(world):
    japan = world.sel(country="JPN")
    table = parity_table(year=range(2003, 2010), sex=["female"], age=["20-24", "25-32"])
    with nothing_computes():
        rates = kinxr.make_rates(mx=japan.mortality, parity_fertility=table.chunk())
    assert rates.year.equals(japan.year)
    assert rates.parity.values.tolist() == [0, 1]
    assert rates.sex.size == 2
    found = rates.parity_fertility.compute().dropna("year", how="all").dropna("age")
    assert found.age.values.tolist() == list(range(20, 33))
    assert_close(found, xr.DataArray([0.135, 0.17], {"year": [2000, 2005]}))


def test_a_parity_table_of_other_years_gives_its_nearest(world):
    table = parity_table(year=[2000, 2001], age=[20, 25])
    for years, expected in (([1950, 1955], 0.1), (2050, 0.11)):
        japan = world.sel(country="JPN", year=years)
        rates = kinxr.make_rates(mx=japan.mortality, fx=japan.fertility, parity_fertility=table)
        assert rates.year.equals(japan.year)
        assert_close(rates.parity_fertility.sel(age=[20, 25]), expected)


def test_birth_orders_are_not_parities():
    with pytest.raises(kinxr.RatesError, match="first births are at parity 0"):
        kinxr.make_rates(parity_fertility=parity_table(year=[2000]).assign_coords(parity=[1, 2]))


def test_an_early_open_class_keeps_its_tail():
    mortality = kinxr.datasets.canada().sel(year=1981).kin.prepare(step=5).mortality
    fertility = xr.DataArray([0.1, 0.1], {"age": [20, 25]})
    plain, refined = (
        kinxr.make_rates(mx=mortality, fx=given).kin.project(kin="parent").kin.living()
        for given in (fertility, fertility.reindex(age=range(20, 30), method="ffill"))
    )
    assert_close(refined, plain, atol=0.02)
    assert "mortality" in kinxr.make_rates(mx=mortality, fx=FERTILITY)


@pytest.mark.parametrize(
    ("ages", "units"),
    [
        (["[20,24]", "[25, 29]", "[30,34]"], "per 1000"),
        (["[20,25)", "[25,30)", "[30,34]"], "per 1.000"),
        (["20-24", "25-29", "30-34"], "per 1000.0"),
        (["20-24", "25-29", "30-34"], "per 1 thousand"),
    ],
)
def test_labels_and_units_as_programs_write_them(ages, units):
    survival = xr.DataArray([0.99] * 80 + [0], {"age": range(81)})
    fertility = xr.DataArray([100, 120, 50], {"age": ages}, attrs={"units": units})
    single = kinxr.make_rates(px=survival, fx=fertility).fertility.values
    np.testing.assert_allclose(single[20:35].reshape(3, 5).mean(axis=1), [0.1, 0.12, 0.05])


def test_series_with_the_labels_of_rs_cut():
    ages = pd.Index(["[0,15)", "[15,45)", "[45,100)", "[100,Inf)"], name="age")
    rates = kinxr.make_rates(
        mx=pd.Series([0.001, 0.002, 0.03, 0.5], ages), fx=pd.Series([0, 0.07, 0, 0], ages)
    )
    assert rates.mortality.to_series().to_dict() == {0: 0.001, 15: 0.002, 45: 0.03, 100: 0.5}
