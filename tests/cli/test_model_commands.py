"""`kinxr kinless`, `kinxr bereavement`, and the model's flags, against the same calls in Python."""

import io

import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close

import kinxr
from kinxr._cli.main import main

JAPAN = ["sample:world", "--country", "JPN", "--year", "2020"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_summary_says_when_men_have_the_womens_fertility(capsys, world):
    command = ["project", *JAPAN, "-o", "kin.nc", "--focal-age", "40", "--scheme", "midpoint"]
    assert main(command) == 0
    assert "Men have the women's fertility" in capsys.readouterr().out
    assert main([*command, "--age-gap", "estimate"]) == 0
    assert "women's fertility" not in capsys.readouterr().out
    rates = world.sel(country=["JPN"]).kin.add_fathers("estimate")
    network = kinxr.open_network("kin.nc")
    assert (network.attrs["scheme"], network.attrs["male_fertility"]) == ("midpoint", "made")
    assert_close(
        network.kin_count, rates.kin.project(year=[2020], focal_age=[40], scheme="midpoint").kin_count
    )


def test_kinless_with_family_sizes(capsys, world):
    flags = ["--focal-age", "65", "--kin", "child,sisters", "--kin-age", "18:", "--family-sizes", ".2,.2,.6"]
    assert main(["kinless", *JAPAN, *flags]) == 0
    rates = world.sel(country="JPN").kin.add_family_sizes([0.2, 0.2, 0.6])
    expected = rates.kin.kinless(kin=["child", "sisters"], kin_age=slice(18, None), year=2020, focal_age=65)
    assert_close(pd.read_csv(io.StringIO(capsys.readouterr().out)).kinless.item(), expected.item())


def test_bereavement_by_a_cause_in_the_file(real, shared):
    path, usa = shared / "data" / "rates" / "usa_parental_deaths.nc", real("usa_parental_deaths")
    command = [
        "bereavement",
        str(path),
        "--split",
        "drugs=drug_rate",
        "--cause",
        "drugs",
        "--year",
        "2019,2020",
    ]
    command += ["--kin", "close=parent,child", "--kin", "cousin", "--since", "2010"]
    groups = {"close": ["parent", "child"], "cousin": "cousin"}
    rates = usa.kin.adjust_hazards(split={"drugs": usa.drug_rate})
    expected = rates.kin.bereavement(kin=groups, cause="drugs", year=[2019, 2020], since=2010)
    assert main([*command, "-o", "lost.nc"]) == 0
    assert_close(kinxr.open_network("lost.nc").prevalence, expected.prevalence)
    assert main([*command, "-o", "totals.csv"]) == 0
    assert_close(pd.read_csv("totals.csv").multiplier, expected.multiplier.values.ravel())
    assert main([*command, "-o", "shares.csv", "--by-age"]) == 0
    assert_close(pd.read_csv("shares.csv").incidence, expected.incidence.values.ravel())


def test_a_file_may_name_its_one_cause(tmp_path, world):
    (tmp_path / "war.csv").write_text("cause,age,mx\nwar,0-19,0\nwar,20-39,0.00001\nwar,40+,0\n")
    flags = ["--split", "war=war.csv", "--cause", "war", "--step", "5"]  # the rates' own age groups
    assert main(["bereavement", *JAPAN, *flags, "-o", "lost.nc"]) == 0
    people = world.population.sel(country="JPN", year=2020, age=slice(20, 39)).sum()
    assert kinxr.open_network("lost.nc").deaths.item() == pytest.approx(5 * people.item() / 100_000, rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--cause", "war"], "no causes. --split"),
        (["--focal-stage", "MEX"], "no stages. --migration"),
        (["--childless", "0.1", "--childless", "0.2"], "--childless is given twice"),
        (["--header", "3", "--header", "4"], "--header is given twice"),
        (["--column", "a=age", "--column", "a=sex"], "--column is given twice for 'a'"),
        (["--split", "war=nowhere"], "'nowhere'"),
        (["-o", "lost.txt"], "Cannot tell the format"),
        (["--family-sizes", ".5,.6"], "sum to 1"),
    ],
)
def test_bad_input_is_told(flags, message, capsys):
    assert main(["bereavement", *JAPAN, *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("file", ["per_1000.nc", "by_name.csv"])
def test_flows_are_read_as_python_reads_them(file, tmp_path, world):
    rates = world.sel(country=["MEX", "USA"], year=2020).expand_dims(variant=["medium"])
    rates.to_netcdf("rates.nc")
    flows = xr.DataArray([[0.004]], {"origin": ["MEX"], "destination": ["USA"]}, name="rate")
    (1000 * flows).assign_attrs(units="per 1000").to_netcdf("per_1000.nc")
    (tmp_path / "by_name.csv").write_text("From,To,rate\nMexico,United States of America,0.004\n")
    flags = ["--kin", "parent", "--focal-age", "40", "--focal-stage", "MEX", "--migration", file]
    assert main(["project", "rates.nc", "-o", "kin.nc", *flags]) == 0
    moving = rates.kin.add_migration(flows, along="country")
    expected = moving.kin.project(kin="parent", focal_age=[40], focal_stage="MEX")
    assert_close(kinxr.open_network("kin.nc").kin_count, expected.kin_count)


def test_kinless_drops_no_kin_in_silence(capsys):
    assert main(["kinless", *JAPAN, "--kin", "child", "--kin", "sibling"]) == 2
    assert "as in --kin child,sibling" in capsys.readouterr().err


def test_migration_without_places(tmp_path, capsys):
    (tmp_path / "flows.csv").write_text("origin,destination,rate\nnorth,south,0.01\n")
    assert main(["kinless", "sample:canada", "--stable", "--migration", "flows.csv"]) == 2
    assert "--migration needs rates for several places" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["inspect", "kinless"])
def test_the_flag_that_reads_fewer_years(command, tmp_path, capsys):
    rows = "".join(f"c{i},r{i},{1700 + i},{i % 100},0.01\n" for i in range(500))
    (tmp_path / "sparse.csv").write_text(f"country,region,year,age,mx\n{rows}")
    assert main([command, "sparse.csv"]) == 2
    assert "[on the command line: --read-years, --country" in capsys.readouterr().err


def test_a_flag_that_is_given_twice_keeps_its_last_value_with_a_warning(capsys):
    assert main(["kinless", *JAPAN, "--kin", "child", "--kin-sex", "female", "--kin-sex", "male"]) == 0
    assert "--kin-sex is given twice, and only the last" in capsys.readouterr().err


@pytest.mark.parametrize(("given", "meant"), [("65+", "65:"), ("65-70", "65:70")])
def test_a_range_of_ages_as_tables_write_it(given, meant, capsys):
    with pytest.raises(SystemExit):
        main(["kinless", "sample:canada", "--focal-age", given])
    assert capsys.readouterr().err.endswith(f"as {meant}\n")
