"""Reading on the command line."""

import shlex

import numpy as np
import pytest
from made_up import smooth_rates

import kinxr
from kinxr._cli.main import main

TEXT = '"Death rates per 1,000"\nGeschlecht,age,value,remark\n1,0,20,a\n1,1,30,b\n1,Total,25,c\n'


def test_inspect_tells_columns_units_labels_and_what_is_left_out(write, capsys):
    assert main(["inspect", str(write(TEXT)), "--column", "Geschlecht=sex", "--labels", "sex:1=male"]) == 0
    told = " ".join(capsys.readouterr().out.split())
    for part in (
        "variable mortality, by the title",
        "'Geschlecht' is the sex",
        "not used 'remark'",
        "'1' is male",
        "left out 'Total'",
        "mortality: per 1,000, by the title",
        "Together, the rates mortality 1 sex × 2 age",
    ):
        assert part in told


def test_inspect_tells_how_far_it_came(write, capsys):
    assert main(["inspect", str(write(TEXT)), "--column", "Geschlecht=sex"]) == 2
    printed = capsys.readouterr()
    assert "'Geschlecht' is the sex" in printed.out
    assert "--labels" in printed.err


def test_sheets(workbook, capsys):
    path = workbook({name: [["age", name], [0, 0.1], [1, 0.2]] for name in ("mx", "qx", "fx")})
    assert main(["inspect", str(path), "--sheet", "mx", "--sheet", "fx"]) == 0
    assert "death_probability" not in capsys.readouterr().out


@pytest.mark.filterwarnings("always")
def test_a_doubt_is_shown_once(write, tmp_path, capsys):
    path = write(smooth_rates().sel(age=np.arange(46)).to_dataframe().to_csv())
    assert main(["project", str(path), "-o", str(tmp_path / "kin.nc"), "--kin", "child"]) == 0
    assert capsys.readouterr().err.count("is meant to be open") == 1


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Alter,asfr\n20,50\n25,90\n", []),
        ("Jahr,fx_20,fx_25\n2000,.05,.09\n2001,.05,.09\n", ["--read-years", "2000:2000"]),
        ("1,2\n3,4\nage,x\nyears,asfr\n20,.05\n25,.09\n", ["--header", "4", "--column", "years=age"]),
    ],
)
def test_inspect_prints_a_call_that_works(write, capsys, text, flags):
    main(["inspect", str(write(text)), *flags])
    *_, python, shell = capsys.readouterr().out.splitlines()
    np.testing.assert_allclose(
        eval(python, {"kinxr": kinxr}).fertility.sel(age=[20, 25]).squeeze(), [0.05, 0.09]
    )
    assert main(shlex.split(shell)[1:]) == 0


def test_inspect_does_not_guess_what_only_the_user_knows(write, capsys):
    assert main(["inspect", str(write("sex,age,mx\n1,0,.1\n1,1,.2\n2,0,.1\n2,1,.2\n"))]) == 2
    assert "labels={'sex': {'1': ..., '2': ...}}" in capsys.readouterr().out


@pytest.mark.parametrize("rows", ["2,3", "2:3", "table.csv=2,3"])
def test_the_rows_of_a_header(write, capsys, rows):
    path = write("1,2,3\n,f,m\nage,mx,mx\n0,.1,.2\n1,.2,.3\n")
    assert main(["inspect", str(path), "--header", rows]) == 0
    assert "2 sex × 2 age" in capsys.readouterr().out
