"""A cause from a file means the same at the shell as its labels do in `adjust_hazards`."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from kinxr._cli.main import main
from kinxr._readers.cause import read_cause

COMMAND = "bereavement sample:world --country MEX --read-years 2005:2020 --kin parent --year 2017 -o out.csv"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", ["long.csv", "wide.csv", "array.nc"])
@pytest.mark.parametrize(
    ("ages", "years"),
    [
        (["15-29", "30-49"], ["2010-2019"]),
        (["0", "1-14", "15-49", "50+"], ["2014-2015", "2016-2017"]),
        (["15-29", "30-49"], ["2007-2016", "2017-2018"]),
        (["15-29", "30-49"], ["2016", "2017"]),
    ],
)
@pytest.mark.short_rates
def test_groups_and_periods_end_where_the_file_says(form, ages, years, world):
    made_up = xr.DataArray(1e-4, name="mx").expand_dims(year=years, sex=["female", "male"], age=ages)
    if form == "array.nc":
        made_up.to_netcdf(form)
    else:
        table = made_up.to_series()
        (table if form == "long.csv" else table.unstack("year")).to_csv(form)
    assert main(f"{COMMAND} --split war={form} --cause war".split()) == 0
    rates = world.sel(country="MEX", year=slice(2005, 2020)).kin.adjust_hazards(split={"war": made_up})
    expected = rates.kin.bereavement(kin="parent", cause="war", year=2017)
    found = pd.read_csv("out.csv").iloc[0]
    assert found.deaths == pytest.approx(expected.deaths.item())
    assert found.ever_bereaved == pytest.approx(expected.ever_bereaved.item())
    assert found.deaths > 5_000


@pytest.mark.parametrize("flag", ["--split war=a.csv", "--add-hazard war=0.001", "--scale-hazard 2"])
def test_a_cause_twice(flag, capsys):
    assert main(f"{COMMAND} {flag} {flag}".split()) == 2
    assert "given twice" in capsys.readouterr().err


@pytest.mark.parametrize(("end", "label"), [("49", "30-49"), ("", "30+"), ("120", "30+")])
def test_ages_in_two_columns_end_where_the_file_says(end, label):
    Path("war.csv").write_text(f"age_start,age_end,deaths\n15,29,20\n30,{end},30\n")
    assert read_cause(Path("war.csv"), None).age.values.tolist() == ["15-29", label]


@pytest.mark.parametrize("column", ["deaths", "war deaths"])
def test_deaths_under_a_title_of_rates_are_no_counts(column, capsys):
    Path("war.csv").write_text(f"Deaths per 100,000\nsex,age,{column}\nm,15-29,20\nm,30-49,30\n")
    assert main(f"{COMMAND} --split war=war.csv --cause war".split()) != 0
    assert "mx (per 100,000)" in capsys.readouterr().err
