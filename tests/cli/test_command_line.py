import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close, random_rates

import kinxr
from kinxr._cli.main import main
from kinxr._cli.parser import build_parser

EXAMPLES = Path(__file__).parents[2] / "data" / "examples"
KINXR = [sys.executable, "-m", "kinxr"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kinxr_command(text):
    return main(text.split())


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "--focal-age 0,5 --year 2001:2003 --deaths none",
            {"focal_age": [0, 5], "year": slice(2001, 2003), "deaths": None},
        ),
        (
            "--kin gm,3:3,Kin(1,1) --focal-sex male",
            {"kin": ["gm", "second_cousin", "sibling"], "focal_sex": "male"},
        ),
        (
            "--cohort 2000:2004:2 --deaths cumulative --death-half-life 2",
            {"cohort": [2000, 2002, 2004], "deaths": "cumulative", "death_half_life": 2},
        ),
        (
            "--stable --parity --kin-age-groups 0,3 --focal-sex f,m",
            {"stable": True, "parity": True, "kin_age_groups": [0, 3], "focal_sex": ["f", "m"]},
        ),
    ],
)
def test_flags_are_the_options_of_project(flags, options, capsys):
    rates = random_rates(years=5, stages=2, causes=2, country=2)
    rates.to_netcdf("rates.nc")
    assert kinxr_command(f"project rates.nc -o kin.nc {flags}") == 0
    xr.testing.assert_equal(kinxr.open_network("kin.nc"), rates.kin.project(**options))
    assert capsys.readouterr().out.startswith("Wrote kin.nc")


@pytest.mark.short_rates
def test_tables_hazards_steps_and_layout():
    flags = (
        "--step 1/2 --year 2012 --kin parent --scale-hazard 0.5 --add-hazard flu=0.01 "
        "--layout cf --dtype float32 --kin-age-groups 0"
    )
    assert main(["project", str(EXAMPLES / "made_up_rates.csv"), "-o", "kin.nc", *flags.split()]) == 0
    rates = kinxr.read_rates(EXAMPLES / "made_up_rates.csv").kin.adjust_hazards(scale=0.5, add={"flu": 0.01})
    expected = rates.kin.project(step=0.5, year=[2012], kin=["parent"], kin_age_groups=[0])
    assert_close(kinxr.open_network("kin.nc").kin_count, expected.kin_count, atol=1e-7)


def test_the_headline_is_in_the_file(capsys):
    kinxr_command("project sample:world --country Japan,NER -o kin.nc --year 2025,2050 --focal-age 0,65")
    totals = kinxr.open_network("kin.nc").kin.living().sum("kin_type").sel(year=2025, focal_age=65).values
    assert (
        f"aged 65 in 2025 has from {totals[0]:.1f} (Japan) to {totals[1]:.1f} (Niger) living kin"
        in capsys.readouterr().out
    )


def test_the_headline_gives_labels_as_they_are(capsys):
    random_rates(scenario=2).assign_coords(scenario=["US$", "_x"]).to_netcdf("rates.nc")
    assert kinxr_command("project rates.nc -o kin.nc") == 0
    headline = capsys.readouterr().out
    assert "(US$)" in headline
    assert "(_x)" in headline


def test_show_table_and_plot(capsys):
    kinxr_command("project sample:world --country JPN,NAM -o kin.nc --year 2025")
    assert kinxr_command("show kin.nc") == kinxr_command("show sample:canada") == 0
    shown = capsys.readouterr().out
    assert "kin.nc holds a network" in shown
    assert "year: 1971, 1981" in shown
    assert (
        kinxr_command(
            "table kin.nc -o t.csv --country Namibia --focal-age 30 --kin sibling,parent --group kind"
        )
        == 0
    )
    expected = (
        kinxr.open_network("kin.nc")
        .kin.group("kind")
        .kin.summary()
        .sel(country="NAM", focal_age=30, kin_type=["sibling", "parent"])
    )
    assert_close(pd.read_csv("t.csv").mean_age, expected.mean_age.values.ravel())
    assert kinxr_command("plot kin.nc numbers --hue country -o f.png") == 0
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert kinxr_command("plot kin.nc diagram -o g.png") == 2
    assert "'country' is left over" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("project bad.nc -o kin.nc", "survival at sex='female', age=0 is 5"),
        ("project absent.nc -o kin.nc", "no file absent.nc"),
        ("project sample:mars -o kin.nc", "The samples are"),
        ("project sample:canada -o kin.nc", "on the command line: --stable"),
        ("project sample:world -o kin.nc --year 1900", "year=1900 is not among"),
        ("project bad.nc -o bad.nc", "would replace the input"),
        ("project sample:world -o nowhere/kin.nc", "does not exist"),
        ("table bad.nc", "not written by kinxr"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(command, message, capsys):
    random_rates().assign(survival=lambda rates: rates.survival * 0 + 5).to_netcdf("bad.nc")
    assert kinxr_command(command) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "Traceback" not in error
    assert [path.name for path in Path().iterdir()] == ["bad.nc"]


def test_workers_and_a_progress_bar_on_a_terminal():
    reading, terminal = pty.openpty()
    command = [*KINXR, "project", "sample:canada", "-o", "kin.nc", "--stable", "--workers", "2"]
    assert subprocess.run(command, stderr=terminal, timeout=120, check=False).returncode == 0
    assert "100%" in os.read(reading, 10_000).decode()
    os.close(reading), os.close(terminal)
    xr.testing.assert_equal(kinxr.open_network("kin.nc"), kinxr.datasets.canada().kin.project(stable=True))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_the_older_file_and_resumes(stop, world):
    Path("kin.nc").write_text("older")
    command = [
        *KINXR,
        "project",
        "sample:world",
        "-o",
        "kin.nc",
        "--resume",
        "--year",
        "2000",
        "--focal-age",
        "50",
    ]
    # A shell that starts this suite in the background hands down an ignored SIGINT.
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not list(Path().glob("kin.nc.parts/*.npy")) and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(stop)
        error = process.stderr.read()
    assert Path("kin.nc").read_text() == "older"
    if stop != signal.SIGKILL:
        assert process.returncode == 130
        assert "Traceback" not in error
        assert sorted(path.name for path in Path().iterdir()) == ["kin.nc", "kin.nc.parts"]
    assert main(command[len(KINXR) :]) == 0
    assert not Path("kin.nc.parts").exists()
    xr.testing.assert_equal(kinxr.open_network("kin.nc"), world.kin.project(year=[2000], focal_age=[50]))


def test_a_table_of_totals_that_were_cut_to_the_living():
    network = (
        kinxr.datasets.canada().sel(year=1981).kin.project(kin=["mother"], focal_age=[0], kin_age_groups=[0])
    )
    network.sel(state=["living"]).kin.to_netcdf("kin.nc")
    assert kinxr_command("table kin.nc -o t.csv") == 0
    table = pd.read_csv("t.csv")
    assert table.living.tolist() == pytest.approx([1])
    assert "deaths" not in table


def test_every_flag_is_explained_and_every_example_parses():
    parser = build_parser()
    for command in parser._subparsers._group_actions[0].choices.values():
        assert [action.dest for action in command._actions if not action.help] == []
        parser.parse_args(command.format_help().splitlines()[-1].removeprefix("Try: kinxr").split())
