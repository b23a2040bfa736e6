"""The figure of the bereaved."""

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close


@pytest.fixture
def result():
    """Made up."""
    coords = {"focal_sex": ["female", "male"], "kin_type": ["parent", "close"], "focal_age": [0, 5, 10]}
    shares = xr.DataArray(np.arange(12).reshape(2, 2, 3) / 100, coords).assign_coords(year=2018)
    people = xr.DataArray([[300.0] * 3, [100.0] * 3], dims=["focal_sex", "focal_age"])
    variables = {"incidence": shares / 10, "prevalence": shares, "focal_population": people}
    variables["bereaved"] = (shares / 10 * people).sum(people.dims)
    return xr.Dataset(variables, attrs={"cause": "homicide", "step": 5})


def test_women_and_men_are_pooled_by_their_numbers(result):
    axes = result.kin.plot.bereaved()
    assert [line.get_label() for line in axes.lines] == ["parents", "close"]
    assert_close(axes.lines[0].get_ydata(), np.array([0.015, 0.025, 0.035]))
    assert axes.get_title("left") == "Lost kin to homicide since birth\n2018"


def test_persons_are_per_year_of_age(result):
    axes = result.kin.plot.bereaved(variable="ever_bereaved")
    assert_close(axes.lines[0].get_ydata(), np.array([6, 10, 14]) / 5)


def test_without_a_population_each_sex_has_a_panel(result):
    shares = result[["incidence", "prevalence"]].sel(kin_type="close", drop=True)
    women, men = shares.kin.plot.bereaved(variable="incidence").axes
    assert women.get_title("left") == "Female Focal"
    assert_close(men.lines[0].get_ydata(), np.array([0.009, 0.010, 0.011]))
    with pytest.raises(ValueError, match="Add population"):
        shares.kin.plot.bereaved(variable="bereaved")


def test_a_network_is_refused(stable_network):
    with pytest.raises(ValueError, match=r"rates\.kin\.bereavement"):
        stable_network.kin.plot.bereaved()


def test_the_result_of_the_call(three_countries):
    rates = three_countries.sel(country="NAM")
    kin = {"parent": ["parent"], "close": ["parent", "child"]}
    result = rates.kin.bereavement(kin=kin, year=2020, since=2000, at_least=2, exact=True, step=5)
    axes = result.kin.plot.bereaved(variable="ever_bereaved")
    assert_close(
        np.array([5 * line.get_ydata().sum() for line in axes.lines]), result.ever_bereaved.values, atol=1e-6
    )
    assert axes.get_title("left") == "Lost 2 or more kin since 2000\nNamibia, 2020"
