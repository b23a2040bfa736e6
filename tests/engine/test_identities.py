"""What must hold of any network."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from made_up import SEXES, assert_close, random_rates

import kinxr

seeds = st.integers(0, 10**6)


@given(seeds, st.sampled_from([0, 2]))
def test_constant_rates_give_the_stable_result(seed, stages):
    rates = random_rates(seed, stages=stages)
    through_time = rates.expand_dims(year=range(2000, 2015)).kin.project(deaths="ever")
    assert_close(through_time.kin_count, rates.kin.project(deaths="ever").kin_count)


@given(seeds, st.sampled_from([0, 5]), st.sampled_from([0, 2]))
def test_ancestors_ever_born(seed, years, stages):
    rates = random_rates(seed, years=years, stages=stages, causes=2)
    born = rates.kin.project(kin=[kinxr.Kin(up, 0) for up in range(4)], deaths="ever").kin_count
    born = born.sum([dim for dim in ("kin_sex", "kin_stage", "kin_age", "state") if dim in born.dims])
    assert_close(born, xr.DataArray([1, 2, 4, 8], dims="kin_type"))


@given(seeds)
def test_causes_sum_to_all_deaths(seed):
    rates = random_rates(seed, years=3, stages=2, causes=3)
    by_cause = rates.kin.project(deaths="cumulative").kin.deaths()
    assert_close(
        by_cause.sum("cause"),
        rates.drop_vars(["mortality", "cause"]).kin.project(deaths="cumulative").kin.deaths(),
    )


@given(seeds, st.sampled_from([None, "population", "parent_age"]))
def test_identical_stages_sum_to_the_model_without_stages(seed, parents):
    rates = random_rates(seed, years=4, parents=parents)
    staged = rates.assign(transition=random_rates(seed, years=4, stages=3).transition).kin.project()
    plain = rates.kin.project()
    assert_close(staged.kin_count.sum("kin_stage"), plain.kin_count)
    assert_close(staged.focal_survival, plain.focal_survival)
    assert_close(staged.focal_population, plain.focal_population)


@given(seeds)
def test_both_sexes_equals_two_identical_sexes(seed):
    rates = random_rates(seed, sexes=1, years=3).assign(sex_ratio_at_birth=1.0)
    kin = [
        "child",
        "great_grandchild",
        "grandparent",
        "sibling",
        "niece_nephew",
        "aunt_uncle",
        "cousin",
        "second_cousin",
    ]
    two = rates.expand_dims(sex=SEXES).assign(sex_ratio_at_birth=1.0).kin.project(kin=kin)
    scaled = rates.kin.project(kin=kin).kin.both_sexes()
    assert_close(scaled.kin_count, two.kin_count.sum("kin_sex"))
    assert_close(scaled.kin.at_least_one(), two.kin.at_least_one())


def test_stable_treats_each_year_on_its_own():
    rates = random_rates(years=3, country=2).assign_coords(year=[1947, 2014, 2019])
    network = rates.kin.project(stable=True, year=[2019, 1947])
    assert network.kin_count.dims[:2] == ("country", "year")
    assert_close(network.kin_count.sel(year=1947), rates.sel(year=1947).kin.project().kin_count, atol=0)


def test_focal_is_alive_in_some_stage(real):
    focal = real("slovakia_parity").kin.project(kin="focal", parity=True).kin.living(by="kin_stage")
    assert_close(focal.sum("kin_stage"), 1)
    assert_close(focal.sel(focal_age=10), [1, 0, 0, 0, 0, 0])
    assert_close(focal.sel(focal_age=13, kin_stage="1"), 3.99992e-05)


def test_single_values_drop_their_dimensions():
    network = random_rates(years=3).kin.project(
        kin="parent", focal_age=2, year=2001, deaths=None, kin_age_groups=[0]
    )
    assert dict(network.kin_count.sizes) == {"kin_sex": 2, "kin_age": 1, "state": 1}


def test_the_order_of_dimensions():
    network = random_rates(years=2, stages=2, causes=2, country=2).kin.project(focal_sex=SEXES)
    assert network.kin_count.dims == (
        "country", "year", "focal_sex", "kin_sex", "kin_stage", "kin_type", "focal_age", "kin_age", "state",
    )  # fmt: skip
    assert list(network.state) == ["living", "dead:c0", "dead:c1"]


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("gm", "grandparent"),
        ("s", "sibling"),
        ("Great-grandchildren", "great_grandchild"),
        ("nieces and nephews", "niece_nephew"),
        ("older sisters", "older_sibling"),
        ("first cousins", "cousin"),
        ("aunts", "aunt_uncle"),
        ("cousins via older", "cousin_via_older"),
        (kinxr.Kin(3, 2), "cousin_once_removed_up"),
        (kinxr.Kin(4, 1), "great_great_aunt_uncle"),
    ],
)
def test_words_for_kin(word, name):
    assert random_rates(sexes=1).kin.project(kin=word).kin_type == name


def test_every_name_can_be_asked_for():
    kin = [kinxr.Kin(up, down) for up in range(11) for down in range(11)]
    network = random_rates(sexes=1).kin.project(kin=[one.name for one in kin], focal_age=1)
    assert list(network.degree) == [one.up + one.down for one in kin]
    assert list(network.generation) == [one.down - one.up for one in kin]


def test_facts_of_kin_types():
    network = random_rates().kin.project(kin=["parent", "sibling", "cousin", "second_cousin"])
    assert list(network.relatedness) == [1 / 2, 1 / 2, 1 / 8, 1 / 32]
    assert list(network.demokin_code) == ["m", "s", "c", ""]


def test_a_word_that_names_a_sex_keeps_that_sex():
    rates = random_rates()
    siblings = rates.kin.project(kin="sibling").kin.living(by="kin_sex")
    assert_close(rates.kin.project(kin="brothers").kin.living(), siblings.sel(kin_sex="male"))
    assert rates.kin.project(kin=["mother", "sons"]).sizes["kin_sex"] == 2
    with pytest.raises(ValueError, match="only 'female'"):
        random_rates(sexes=1).kin.project(kin="brothers")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kin": "cousn"}, "Did you mean 'cousin'"),
        ({"kin": []}, "kin is empty"),
        ({"focal_age": 200}, "focal_age=200 is not among"),
        ({"focal_age": [1, 1]}, "none twice"),
        ({"year": slice(1900, 1910)}, "selects nothing"),
        ({"year": 2000, "cohort": 2000}, "not both"),
        ({"cohort": 2000, "stable": True}, "needs changing rates"),
        ({"cohort": 2050}, "cohort=2050 is not among"),
        ({"kin_age_groups": [1, 3]}, "must start at 0"),
        ({"deaths": "all"}, "is not one of"),
        ({"death_half_life": 2}, "needs deaths='cumulative'"),
        ({"deaths": "cumulative", "death_half_life": 0}, "positive"),
        ({"parity": True}, "needs rates with a `transition`"),
        ({"focal_sex": "other"}, "not a known sex"),
        ({"step": 0}, "positive"),
        ({"step": 0.3}, "whole number of years"),
        ({"step": 1e-9}, "the limits are 2 and 5,000"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        random_rates(years=3).kin.project(**options)


def test_limits_refuse_at_once(world):
    with pytest.raises(ValueError, match="from 0 to 10"):
        kinxr.Kin(11, 0)
    with pytest.raises(ValueError, match="the limit is 50,000,000"):
        world.kin.project(step=1 / 48)


def test_daughters_only_fertility():
    rates = random_rates(sexes=1)
    daughters = rates.assign(fertility=rates.fertility / (1 + rates.sex_ratio_at_birth), sex_ratio_at_birth=0)
    assert_close(daughters.kin.project().kin_count, rates.kin.project().kin_count)
    assert np.isclose(rates.drop_vars("sex_ratio_at_birth").kin.prepare().sex_ratio_at_birth, 1.04)
