"""Averages over the population of the rates themselves."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import MODELS, SEXES, assert_close, nothing_computes, random_places, random_rates

import kinxr


@settings(max_examples=15)
@given(
    st.sampled_from(list(MODELS)),
    st.sampled_from([None, "population"]),
    st.sampled_from(
        [{}, {"year": 2002}, {"year": [2003, 2001]}, {"stable": True}, {"stable": True, "year": 2001}]
    ),
    st.sampled_from([None, "male", SEXES]),
)
def test_rates_and_their_network_agree(model, parents, time, focal_sex):
    rates, options = MODELS[model](years=3 + ("stable" in time), parents=parents, country=2)
    options |= time | {"focal_sex": focal_sex, "kin": "sibling"}
    network = rates.kin.project(**options)
    alone = rates.kin.kinless(focal_age=slice(2, 5), **options)
    for result in (alone, alone.sel(country=1), network.kin.summary(), network.kin.living()):
        xr.testing.assert_allclose(rates.kin.per_person(result), network.kin.per_person(result))


def test_by_hand_and_lazily():
    rates = random_rates(years=3, parents="population", country=3)
    with nothing_computes():
        alone = rates.chunk(country=1).kin.kinless(kin="child", focal_age=slice(3, 5), focal_sex=SEXES)
        found = rates.chunk(country=2).kin.per_person(alone, over=["country", "focal_sex"])
    people = rates.population.rename(age="focal_age", sex="focal_sex")
    assert_close(found, alone.weighted(people).mean(["country", "focal_sex", "focal_age"]))


@pytest.mark.parametrize("stage", ["s1", ["s2", "s0"]])
def test_given_her_stage(stage):
    rates = random_places(years=3, inherited=False, parents="population")
    options = {"kin": "child", "focal_stage": stage, "scheme": "midpoint"}
    alone = rates.kin.kinless(**options)
    assert_close(rates.kin.per_person(alone), rates.kin.project(**options).kin.per_person(alone))


def test_results_from_a_file_keep_their_step_and_scheme(world, tmp_path):
    rates, options = world.sel(country=["NER", "JPN"]), {"year": 2020, "step": 5, "scheme": "midpoint"}
    lost = rates.kin.bereavement(kin="mother", focal_age=slice(0, 19), **options)
    expected = lost.bereaved_stock / lost.focal_population.sum(["focal_age", "focal_sex"])
    alone = rates.kin.kinless(kin="mother", focal_age=slice(0, 20), **options)
    people = rates.population.sel(year=2020, sex="female").sel(age=slice(0, 20))
    people = np.add.reduceat(people.values, [0, 2, 3, 4, 5], axis=1)
    ends = np.concatenate([alone.values[:, 1:], alone.values[:, -1:]], axis=1)
    for layout in ("xarray", "cf"):
        lost.kin.to_netcdf(tmp_path / f"lost_{layout}.nc", layout)
        alone.kin.to_netcdf(tmp_path / f"alone_{layout}.nc", layout)
        with kinxr.open_network(tmp_path / f"lost_{layout}.nc") as read:
            average = rates.kin.per_person(read, over="focal_sex")
            assert set(average) == {"incidence", "prevalence", "point_prevalence"}
            assert_close(average.point_prevalence, expected)
            assert_close(rates.kin.per_person(read.point_prevalence, over="focal_sex"), expected)
        with kinxr.open_network(tmp_path / f"alone_{layout}.nc") as read:
            by_hand = np.average((alone.values + ends) / 2, weights=people, axis=1)
            assert_close(rates.kin.per_person(read.kinless), by_hand)


def test_a_result_without_attributes_needs_its_options():
    rates = random_rates(years=3)
    alone = rates.kin.kinless(kin="child", scheme="midpoint", stable=True)
    with pytest.raises(ValueError, match="step and scheme"):
        rates.kin.per_person(alone.drop_attrs())
    found = rates.kin.per_person(alone.drop_attrs(), step=1, scheme="midpoint", stable=True)
    assert_close(found, rates.kin.per_person(alone))
    with pytest.raises(ValueError, match="has scheme='midpoint'"):
        rates.kin.per_person(alone, scheme="caswell")


@pytest.mark.parametrize(
    ("of_rates", "of_result", "message"),
    [
        (lambda r: r.sel(country=0), lambda a: a.sel(country=1), "for 0 alone"),
        (lambda r: r.sel(country=[0]), lambda a: a, "own labels"),
        (lambda r: r.sel(year=[2001, 2002]), lambda a: a.sel(year=2002), "first_year=2000"),
        (lambda r: r.sel(year=2002), lambda a: a.sel(year=2002), "rates='changing'"),
        (lambda r: r.sel(age=slice(0, 5)), lambda a: a, "last_age=6"),
        (lambda r: r, lambda a: a.assign_coords(year=a.year + 50), "year=2050 is not among"),
        (lambda r: r, lambda a: a.mean("year"), "lost 'year'"),
        (lambda r: r, lambda a: a.drop_vars("focal_sex"), "lost 'focal_sex'"),
        (lambda r: r, lambda a: a.mean("focal_age"), "still has focal_age"),
        (lambda r: r, lambda a: a.rename(year="cohort"), "alive in one year"),
    ],
)
def test_results_of_other_rates_are_refused(of_rates, of_result, message):
    rates = random_rates(years=3, country=2)
    with pytest.raises(ValueError, match=message):
        of_rates(rates).kin.per_person(of_result(rates.kin.kinless(kin="child")))
