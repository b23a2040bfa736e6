"""Sandwiches, averages, weights and counts of deaths at the shell."""

import io
import shlex

import pandas as pd
import pytest
import xarray as xr
from made_up import SEXES, assert_close

import kinxr
from kinxr._cli.main import main

RATES = "sample:world --country NAM,JPN --step 5 --age-gap 4"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, flags, status=0):
        assert main([command, *shlex.split(f"{RATES} {flags}")]) == status
        said = capsys.readouterr()
        return (
            said.err if status or "-o " in flags else pd.read_csv(io.StringIO(said.out)).set_index("country")
        )

    return run


@pytest.fixture(scope="module")
def rates(world):
    return world.sel(country=["JPN", "NAM"]).kin.add_fathers(4)


def test_the_average_of_a_sandwich(run, rates, tmp_path):
    (tmp_path / "frail.csv").write_text("sex,weight\nfemale,0.3\nmale,0.2\n")
    flags = "--year 2020 --layer child=0:14 --layer parent=frail.csv --focal-age 30:59 --per-person"
    layers = {"child": slice(0, 14), "parent": xr.DataArray([0.3, 0.2], {"sex": SEXES})}
    expected = rates.kin.per_person(rates.kin.sandwiched(layers, year=2020, focal_age=slice(30, 59), step=5))
    found = run("sandwiched", flags)
    assert_close(found.sandwiched[["JPN", "NAM"]], expected.values)
    assert set(found.focal_ages) == {"30–59"}


def test_weights_and_cohorts(run, rates, tmp_path):
    (tmp_path / "w.csv").write_text(
        "country,kin_type,weight\nJPN,parent,1\nJPN,child,.2\nNAM,parent,.9\nNAM,child,0"
    )
    weights = xr.DataArray([[1, 0.2], [0.9, 0]], {"country": ["JPN", "NAM"], "kin_type": ["parent", "child"]})
    run("bereavement", "--kin parent,child --weights w.csv --cohort 2000 -o lost.nc")
    expected = rates.kin.bereavement(kin=["parent", "child"], weights=weights, cohort=[2000], step=5)
    found = kinxr.open_network("lost.nc").sel(country=["JPN", "NAM"])
    assert_close(found.point_prevalence, expected.point_prevalence)


def test_the_average_orphan_agrees_with_the_stock(run, rates):
    flags = "--year 2020 --kin parent --focal-age 0:14"
    children = rates.population.sel(year=2020, age=slice(0, 14)).sum()
    run("bereavement", f"{flags} --per-person --over focal_sex,country -o mean.nc")
    share = kinxr.open_network("mean.nc").point_prevalence.item()
    assert share * children == pytest.approx(run("bereavement", flags).bereaved_stock.sum())


def test_counts_of_deaths(run, rates, tmp_path):
    (tmp_path / "war.csv").write_text(
        "sex,age,deaths\nfemale,20-39,10\nfemale,40+,5\nmale,20-39,70\nmale,40+,30\n"
    )
    counts = xr.DataArray([[10, 5], [70, 30]], {"sex": SEXES, "age": ["20-39", "40+"]})
    found = run("left-behind", "--year 2020 --kin child --death-counts war.csv").loc["NAM"]
    expected = rates.sel(country="NAM").kin.left_behind(kin="child", death_counts=counts, year=2020, step=5)
    assert_close(found.deaths, [75, 500], atol=1e-9)
    assert_close(found.total, expected.total.values, atol=1e-9)


@pytest.mark.parametrize(
    "table",
    [
        "Sex;Age;Deaths;Population\nF;20-29;10,5;900\nM;20-29;70;800\nM;50-59;1 200;7000\n\nSource: made up",
        "Made-up deaths\n\ncountry,sex,age,deaths,\nNamibia,female,20-29,10.5,\nNamibia,male,20-29,70,\n"
        "NAMIBIA,male,50-59,1200,\nJapan,male,20-29,5,\nJapan,female,20-29,0,\n",
    ],
)
def test_counts_of_deaths_as_people_write_them(run, tmp_path, table):
    (tmp_path / "war.csv").write_text(table, "utf-16")
    found = run("left-behind", "--year 2020 --kin child --death-counts war.csv").loc["NAM"]
    assert_close(found.deaths, [5 * 10.5, 5 * 1270], atol=1e-9)


@pytest.mark.filterwarnings("always:death_counts have a total")
def test_a_total_that_the_ages_do_not_reach(run, tmp_path):
    (tmp_path / "war.csv").write_text("sex,age,deaths\nf,20-39,1\nm,20-39,5\nm,All ages,9")
    said = run("left-behind", "--year 2020 --kin child --death-counts war.csv -o left.nc")
    assert "a total that is more than the sum" in said


def test_one_weight_for_all_ages_beside_groups(run, tmp_path):
    rows = "kin_type,kin_age,weight\nparent,all,1\ngrandparent,0-69,0\ngrandparent,70+,0"
    (tmp_path / "w.csv").write_text(rows)
    found = run("bereavement", "--year 2020 --kin parent,grandparent --weights w.csv")
    assert_close(found.bereaved, run("bereavement", "--year 2020 --kin parent").bereaved.values, atol=1e-6)


def test_weights_as_people_write_them(run, tmp_path):
    (tmp_path / "w.csv").write_text("Kin type; Sex ;Weight;Remark\nParents;F;1,0;lives in\nParents;M;0;\n")
    found = run("bereavement", "--year 2020 --kin parent --weights w.csv")
    assert_close(found.bereaved, run("bereavement", "--year 2020 --kin mother").bereaved.values, atol=1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("sex,age,deaths\nf,20-39,1,200\nm,20-39,5", "line 2: it has more numbers"),
        ('sex,age,deaths\nf,20-39,"1,200"\nm,20-39,5', "could be 1.2 or 1200"),
        ("sex,age,deaths\nf,20-39,1\nm,20-39,few", "line 3: 'few' is no number"),
        ("sex,age,deaths\nf,20-39,1\nf,20-39,2\nm,20-39,5", "line 3: an earlier row"),
        ("Deaths per 1,000\nsex,age,deaths\nf,0-39,1\nf,40+,2\nm,0-39,3\nm,40+,2", "says 'per 1,000' above"),
        ("In thousands\nsex,age,deaths\nf,0-39,1\nm,0-39,3", "says 'thousands' above"),
        ("sex,age,deaths (%)\nf,0-39,1\nm,0-39,3", "plain numbers under 'deaths'"),
        ("Location,sex,age,deaths\nMexico,f,0-39,1\nMexico,m,0-39,3", "'Location', which names no"),
        ("sex,age_from,age_to,deaths\nf,0,39,1\nm,0,39,3", "'age_from', which names no"),
        ("sex,age,deaths\nf,0-39,1\nm,0-39,3\nm;40+;1500", "line 4: "),
        ("sex,age,deaths\nf,0-39,1\nm,0-39,3\nm 40+ 1500", "line 4: "),
        ("country,sex,age,deaths\nJPN,f,0-39,1\nJPN,m,0-39,3\nNAM,m,0-39,3", "missing at country='NAM'"),
        ("sex,age,deaths\nf,20-39,1\n,20-39,2", "line 3: the sex is missing"),
        ("country,sex,age,deaths\nJPN,f,20-39,1\nJPN,m,20-39,2", "lack country='NAM': they have 'JPN'"),
    ],
)
def test_tables_of_deaths_that_are_refused(run, tmp_path, table, message):
    (tmp_path / "war.csv").write_text(table)
    assert message in run("left-behind", "--year 2020 --kin child --death-counts war.csv", status=2)


def test_a_figure_of_parts_that_were_saved(rates, tmp_path):
    life = kinxr.sensitivity(
        lambda own: own.kin.indicators().life_expectancy.mean("sex"),
        rates.sel(country="JPN", year=2020),
        by=["age", "sex"],
    )
    life.to_dataset().kin.to_netcdf(tmp_path / "parts.nc")
    assert main(["plot", str(tmp_path / "parts.nc"), "parts", "-o", str(tmp_path / "parts.png")]) == 0
    assert (tmp_path / "parts.png").stat().st_size > 10_000


def test_a_map_of_an_average_says_its_ages(rates):
    alone = rates.kin.kinless(kin="child", year=2020, focal_age=slice(65, 84), step=5)
    axes = rates.kin.per_person(alone).kin.plot.map()
    texts = [text.get_text() for text in axes.figure.findobj(lambda artist: hasattr(artist, "get_text"))]
    assert "averaged over ages 65–84" in " ".join(" ".join(texts).split())


@pytest.mark.parametrize(
    ("command", "flags", "message"),
    [
        ("kinless", "--year 2020 --focal-age 0:17 --per-person", "cuts through"),
        ("kinless", "--cohort 1980 --per-person", "alive in one year"),
        ("kinless", "--year 2020 --over country", "Add --per-person"),
        ("sandwiched", "--layer child", "two or more"),
        ("sandwiched", "--layer child=0:4 --layer child=20:", "same name"),
        ("bereavement", "--weights w.csv", "under 'weight'"),
        ("bereavement", "--weights w.csv -o w.csv", "w.csv"),
        ("left-behind", "--death-counts w.csv", "plain numbers"),
    ],
)
def test_what_is_refused(command, flags, message, run, tmp_path):
    (tmp_path / "w.csv").write_text("sex,age,mx\nfemale,0,0.1\nmale,0,0.1\nfemale,1+,0.1\nmale,1+,0.1\n")
    assert message in run(command, flags, status=2)
