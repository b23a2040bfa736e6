"""Where two features meet, they give the answer that each gives alone."""

import warnings

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close

import kinxr
from kinxr._cli.main import main


@pytest.mark.parametrize("scheme", ["midpoint", None])
def test_prepared_rates_keep_the_timing_of_infant_deaths(scheme, world):
    niger, options = world.sel(country="NER"), {"kin": "child", "step": 5, "scheme": "midpoint"}
    prepared = niger.kin.prepare(step=5, scheme=scheme)
    for rates in (prepared, kinxr.read_rates(prepared), prepared.kin.prepare(step=5)):
        assert_close(rates.kin.project(**options).kin_count, niger.kin.project(**options).kin_count)


@pytest.mark.parametrize("step", [1, 5])
def test_the_average_person_agrees_with_the_totals_of_bereavement(step, world):
    niger, options = world.sel(country="NER"), {"year": 2020, "step": step, "scheme": "midpoint"}
    lost = niger.kin.bereavement(kin="parent", focal_age=slice(0, 19), **options)
    network = niger.kin.project(kin="parent", focal_sex=["female", "male"], **options)
    expected = lost.ever_bereaved / lost.focal_population.sum()
    assert_close(network.kin.per_person(lost.prevalence, over="focal_sex"), expected)
    assert_close(network.kin.per_person(lost, over="focal_sex").prevalence, expected)


def test_most_were_born_before_the_rates(world):
    italy, options = world.sel(country="ITA"), {"kin": "child", "focal_age": 65}
    recent = italy.sel(year=slice(2000, None))
    for call in (recent.kin.kinless, recent.kin.project, recent.kin.bereavement):
        with pytest.warns(kinxr.KinxrWarning, match="born before 2000"):
            call(year=2022, **options)
    with pytest.warns(kinxr.KinxrWarning, match="born before 2000"):
        recent.kin.kinless(cohort=1957, **options)
    assert italy.kin.kinless(year=2022, **options) == pytest.approx(0.18, abs=0.01)
    assert recent.kin.kinless(year=2020, stable=True, **options).notnull()


def test_infants_who_are_left_were_not_born_before_the_rates(world):
    recent = world.sel(country="ITA", year=slice(2000, 2010))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recent.kin.left_behind(kin="child", kin_age=slice(0, 0), year=2005)


@pytest.mark.parametrize("codes", [[76.0, 760.0], np.float32([76, 760]), ["76.0", "760"]])
def test_country_codes_stored_as_floats(codes, world):
    rates = world.sel(country=["BRA", "SYR"], year=2020).reset_coords(drop=True).assign_coords(country=codes)
    living = rates.kin.project(kin="child", focal_age=40).kin.living()
    assert living.kin.to_table().iso3.tolist() == ["BRA", "SYR"]
    assert living.kin.to_geodataframe().geometry[0].centroid.x < -40
    for name in ("Brazil", 76.0):
        brazil = kinxr.read_rates(rates, country=name)
        assert_close(brazil.fertility, world.fertility.sel(country="BRA", year=2020))


def test_a_row_for_men_is_told_from_labels_alone(world):
    rates = world.sel(country="JPN", year=2020)
    rates["fertility"] = rates.fertility.where(xr.DataArray([True, False], {"sex": rates.sex.values}))
    assert rates.kin.project().attrs == rates.chunk().kin.project().attrs
    from_a_table = kinxr.read_rates(rates.reset_coords(drop=True).to_dataframe().reset_index())
    assert from_a_table.chunk().kin.project().attrs["male_fertility"] == "women's"


@pytest.mark.parametrize("command", ["project", "kinless", "bereavement"])
def test_help(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "midpoint 0.05%" in text
    assert command == "project" or ".zarr, .csv, .tsv" in text
