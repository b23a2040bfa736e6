"""Rates that can hardly be meant are warned of, once, and sound ones are not."""

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, random_rates, smooth_rates, smooth_survivors

import kinxr

SOUND = [
    "colombia_homicide",
    "france_2012",
    "india",
    "japan",
    "latin_america",
    "singapore_education",
    "slovakia_parity",
    "sweden",
    "sweden_two_sex",
    "usa_causes",
    "usa_parental_deaths",
]


def by_cause(rates):
    shares = xr.DataArray([0.95, 0.05], {"cause": ["a", "b"]})
    return rates.assign(mortality=rates.mortality * shares).kin.prepare()


def life_table(rates):
    return rates.assign(qx=1 - np.exp(-rates.mortality * xr.DataArray([1, 4, *[5] * 20], dims="age")))


CHANGES = [
    ("total_fertility of 3.* at country='NER'", lambda r: r.assign(fertility=r.fertility * 5)),
    ("total_fertility of 0.00", lambda r: r.assign(fertility=r.fertility / 1000)),
    ("total_fertility of 189", lambda r: r.assign(fertility=1.8)),
    ("Children under 10", lambda r: r.assign(fertility=r.fertility.shift(age=-3, fill_value=0))),
    ("The old die", lambda r: r.assign(mortality=r.mortality * 50)),
    ("The old die", lambda r: r.assign(mortality=r.mortality / 100)),
    ("last age, 60, is meant to be open", lambda r: r.sel(age=slice(0, 60))),
    ("last age, 35, is meant to be open", lambda r: r.kin.prepare().sel(age=slice(0, 35))),
    ("boys per girl", lambda r: r.assign(sex_ratio_at_birth=0.51)),
    (
        "mortality disagrees with death_probability",
        lambda r: life_table(r).assign(mortality=r.mortality * 1.1),
    ),
    ("mortality disagrees with survival", lambda r: by_cause(r).drop_sel(cause="b")),
]


@pytest.mark.parametrize(("message", "change"), CHANGES)
def test_doubts_are_told_once_and_lazily(world, message, change):
    rates = change(world.sel(country=["NER", "JPN", "IND"], year=[2015, 2020]))
    with pytest.warns(UserWarning, match=message) as caught:
        rates.kin.indicators()
    with nothing_computes():
        lazy = rates.chunk(country=1).kin.project(kin="child", focal_age=2)
    with pytest.warns(UserWarning, match=message.split(" of ")[0]) as caught_lazily:
        lazy.compute()
    assert len(caught) == len(caught_lazily) == 1


def test_one_warning_for_many_batches(world):
    with pytest.warns(UserWarning, match="cut short") as caught:
        world.sel(age=slice(0, 60)).kin.indicators()
    assert len(caught) == 1


def test_person_years_that_are_cut_short():
    with pytest.warns(UserWarning, match="cut short"):
        kinxr.datasets.canada().sel(age=slice(0, 60)).kin.indicators()


@pytest.mark.parametrize("name", SOUND)
def test_real_rates_raise_no_doubt(real, name):
    assert real(name).kin.prepare(stable=True).kin.indicators().life_expectancy.notnull().all()


def test_tables_that_agree_and_exercises_raise_no_doubt(three_countries):
    rates = three_countries.sel(year=2020)
    shares = xr.DataArray([0.3, 0.7], {"cause": ["a", "b"]}).broadcast_like(rates.age)
    smooth = smooth_rates()
    for sound in (
        life_table(rates),
        by_cause(rates),
        life_table(rates).assign(mortality=shares),
        smooth.assign(lx=(1e5 * smooth_survivors(smooth.age)).round(), Lx=smooth_survivors(smooth.age + 0.5)),
        smooth.assign(survival=0.999),
        random_rates(ages=60),
    ):
        assert sound.kin.indicators().life_expectancy.notnull().all()


def test_years_may_close_at_different_ages():
    rates = smooth_rates().expand_dims(year=[2000, 2001])
    rates["survival"] = rates.survival.where((rates.year == 2001) | (rates.age != 65), 0)
    with pytest.warns(kinxr.KinxrWarning, match="closes at 65.* a guess"):
        found = rates.where((rates.year == 2001) | (rates.age <= 65)).kin.prepare()
    assert found.survival.notnull().all()
    with pytest.raises(kinxr.RatesError, match="age=61 is missing"):
        rates.where(rates.age <= 60).kin.prepare()


def test_numbered_stages_keep_their_stage_of_birth(real):
    rates = real("slovakia_parity")
    options = {"kin": "parent", "parity": True, "focal_age": 0}
    backwards = rates.isel(stage=slice(None, None, -1))
    assert_close(backwards.kin.project(**options).kin_count, rates.kin.project(**options).kin_count)
    with pytest.warns(UserWarning, match=r"born in the first stage, '5\+'.* '0'"):
        backwards.isel(next_stage=slice(None, None, -1)).kin.project(**options)


def test_sorting_named_stages_is_told():
    names = ["well", "ill"]
    rates = random_rates(stages=2).assign_coords(stage=names, next_stage=names)
    with pytest.warns(UserWarning, match="'ill', but the labels suggest 'well'"):
        rates.sortby("stage").kin.project()
    rates["transition"].loc[{"stage": "ill"}] = [0, 1]
    with pytest.warns(UserWarning, match="'ill', from which nobody reaches 'well'"):
        rates.sortby(["stage", "next_stage"]).kin.project()


def test_survival_given_as_death_rates():
    age = np.arange(101)
    survival = xr.DataArray(np.exp(-0.0003 - 0.00003 * np.exp(0.095 * age)), {"age": age})
    fertility = xr.DataArray([0.1, 0.2, 0.1], {"age": [20, 25, 30]})
    with pytest.warns(kinxr.KinxrWarning, match="The young die faster than the old"):
        kinxr.make_rates(mx=survival, fx=fertility).kin.indicators()
