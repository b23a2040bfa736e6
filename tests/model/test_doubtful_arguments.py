"""Arguments of the model's calls that could be read in more than one way."""

import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close, random_rates

SHARES = [0.14, 0.15, 0.45, 0.19, 0.07]


@pytest.fixture(scope="module")
def two(world):
    return world.sel(country=["MEX", "JPN"], year=[2005, 2010, 2015])


@pytest.fixture(scope="module")
def mexico(two):
    return two.sel(country="MEX", year=2015)


@pytest.mark.parametrize(
    "change",
    [
        lambda rates, by: rates.kin.add_fathers(by).fertility,
        lambda rates, by: rates.kin.adjust_hazards(scale=by).mortality,
        lambda rates, by: rates.kin.adjust_hazards(split={"made_up": by * 1e-6}).mortality,
    ],
)
def test_an_option_by_another_name_of_the_countries(change, two):
    by_country = xr.DataArray([2, 5], {"country": ["JPN", "MEX"]})
    found = change(two, xr.DataArray([2, 5], {"iso2": ["JP", "MX"]}))
    xr.testing.assert_allclose(found, change(two, by_country))
    with pytest.warns(UserWarning, match="along 'Country'.*crossed with every country"):
        change(two, by_country.rename(country="Country"))


@pytest.mark.parametrize(
    "labels",
    [
        {"time": [2005, 2010, 2015]},
        {"year": ["2005-2009", "2010-2014", "2015-2019"]},
        {"year": pd.to_datetime(["2005", "2010", "2015"])},
    ],
)
def test_a_gap_by_years_as_rates_may_have_them(labels, two):
    expected = two.kin.add_fathers(xr.DataArray([2, 3, 4], {"year": two.year.values}))
    xr.testing.assert_allclose(two.kin.add_fathers(xr.DataArray([2, 3, 4], labels)), expected)


def test_a_second_gap_is_not_ignored_in_silence(mexico):
    with pytest.warns(UserWarning, match="made by add_fathers already"):
        mexico.kin.add_fathers(3).kin.add_fathers(10)


def test_shares_in_a_series_go_by_their_labels(mexico):
    commonest_first = pd.Series(SHARES).sort_values(ascending=False)
    assert_close(*(mexico.kin.add_family_sizes(own).parity_fertility for own in (commonest_first, SHARES)))


def test_causes_and_stages_from_the_rates_own_coordinates():
    rates = random_rates(causes=3, stages=2)
    network = rates.kin.project(kin="child")
    for key, causes, stages in ((1, "c1", rates.stage.values[1]), ([1], ["c1"], [rates.stage.values[1]])):
        assert_close(*(network.kin.deaths(cause=own) for own in (rates.cause[key], causes)))
        lost = (rates.kin.bereavement(kin="child", cause=own) for own in (rates.cause[key], causes))
        assert_close(*(own.prevalence for own in lost))
        assert_close(*(rates.kin.kinless(kin="child", kin_stage=own) for own in (rates.stage[key], stages)))


def test_a_numbered_cause(mexico):
    found = mexico.kin.adjust_hazards(split={7: 1e-5}).kin.bereavement(kin="parent", cause=7)
    assert found.deaths == pytest.approx(1e-5 * mexico.population.sum().item(), rel=0.02)


def test_totals_are_for_the_ages_that_were_named(mexico):
    for call in (mexico.kin.bereavement, mexico.kin.left_behind):
        with pytest.raises(ValueError, match=r"focal_age=.* cuts through"):
            call(kin="parent", focal_age=slice(0, 17), step=5)
        with pytest.warns(UserWarning, match="two ages alone"):
            call(kin="parent", focal_age=(0, 17))
    with pytest.warns(UserWarning, match="two ages alone"):
        mexico.kin.kinless(kin="child", kin_age=(0, 17))


def test_ages_that_end_within_an_early_open_class(mexico):
    to_85 = mexico.sel(age=slice(0, 85))
    for call in (to_85.kin.project(kin="parent").kin.living, to_85.kin.kinless):
        with pytest.warns(UserWarning, match=r"all of 85\+ is counted"):
            call(kin_age=slice(65, 89))
        assert_close(call(kin_age=slice(65, 100)), call(kin_age=slice(65, None)))


def test_kin_of_one_sex_and_kin_sex_of_the_other(mexico):
    with pytest.warns(UserWarning, match="leaves out every female parent"):
        mexico.kin.kinless(kin="mother", kin_sex="male")


@pytest.mark.parametrize("dim", ["age", "sex"])
def test_a_total_population_is_not_counted_for_each_age_or_sex(dim, mexico):
    rates = mexico.assign(population=mexico.population.sum(dim))
    made_up = xr.DataArray([[300], [500]], {"sex": ["F", "M"], "age": ["15-49"]}, name="deaths")
    for call in (rates.kin.bereavement, rates.kin.left_behind, lambda: rates.kin.adjust_hazards(add=made_up)):
        with pytest.raises(ValueError, match=f"population is not by {dim}"):
            call()


def test_mean_ages_without_the_years_in_the_open_class(mexico):
    counts_alone = mexico.sel(age=slice(0, 85)).kin.project(kin="parent")[["kin_count"]]
    for network in (counts_alone, counts_alone.kin.group("all")):
        with pytest.warns(UserWarning, match="lost open_years"):
            network.kin.summary()
    assert counts_alone.sel(kin_age=slice(0, 84)).kin.summary().mean_age.max() < 85


@pytest.mark.short_rates
def test_weights_by_another_name_of_the_countries(two):
    network = two.kin.project(kin="parent", year=2015, focal_age=30)
    with pytest.warns(UserWarning, match="crossed with every country"):
        network.kin.living(weights=xr.DataArray([0.1, 0.2], {"Country": ["JPN", "MEX"]}))


def test_kin_in_every_stage_are_all_the_kin():
    rates = random_rates(stages=2)
    assert_close(rates.kin.kinless(kin="child", kin_stage=slice(None)), rates.kin.kinless(kin="child"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kin_stage": slice("s0", "s1")}, "kin_stage takes one stage, a list of them"),
        ({"kin_stage": []}, "at least one stage"),
        ({"kin_stage": "s11"}, "Did you mean 's1'"),
        ({"kin_sex": ["female", "male"]}, "kin_sex has .* where it needs one sex"),
        ({"focal_sex": slice(None)}, "focal_sex has .* where it needs one sex"),
    ],
)
def test_stages_and_sexes_that_cannot_be_read(options, message):
    with pytest.raises(ValueError, match=message):
        random_rates(stages=2).kin.kinless(kin="child", **options)


@pytest.mark.parametrize("option", ["kin_stage", "focal_stage"])
def test_a_negative_stage_is_not_the_positive_one(option):
    rates = random_rates(stages=3).assign_coords(stage=[0, 1, 2], next_stage=[0, 1, 2])
    with pytest.raises(ValueError, match="'-1' is not among"):
        rates.kin.kinless(kin="child", **{option: -1})
