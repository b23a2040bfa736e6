"""Reading on the command line."""

import numpy as np
import pytest
from made_up import smooth_rates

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
