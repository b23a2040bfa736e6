"""`kinxr table`, `plot` and `show`. Expected values are sums of the file's own counts."""

import pickle
import re
from functools import partial
from pathlib import Path

import geopandas
import pandas as pd
import pytest
import shapely
import xarray as xr
from made_up import assert_close
from matplotlib import rc_context

import kinxr
from kinxr._cli.flag_names import in_flags
from kinxr._cli.main import main
from kinxr._files.zarr_store import to_zarr

SHARES = xr.DataArray([0.25, 0.75], {"cause": ["=cancer", "other"]})


@pytest.fixture(scope="module")
def rates(three_countries):
    return three_countries.sel(year=2020).assign(mortality=lambda rates: rates.mortality * SHARES)


@pytest.fixture(scope="module")
def network(rates):
    return rates.kin.project(kin=["parent", "child", "os", "ys"], step=5)


@pytest.fixture(scope="module")
def alive(network):
    return network.kin_count.sel(state="living").sum("kin_age")


@pytest.fixture(scope="module")
def files(network, rates, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    network.kin.to_netcdf(folder / "kin.nc")
    kinless = rates.kin.kinless(kin=["child", "sisters"], focal_age=[60, 80], step=5)
    kinless.kin.to_netcdf(folder / "kinless.nc")
    return folder


@pytest.fixture(autouse=True)
def in_a_folder(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for file in files.iterdir():
        Path(file.name).symlink_to(file)


def table(flags, file="kin.nc"):
    assert main(f"table {file} -o t.parquet {flags}".split()) == 0
    return pd.read_parquet("t.parquet")


def figure_text(command):
    with rc_context({"svg.fonttype": "none"}):
        assert main(f"plot {command} -o f.svg".split()) == 0
    return " ".join(re.findall(r">([^<>]+)</text>", Path("f.svg").read_text(encoding="utf-8")))


def test_everyday_words_on_two_sexes(alive):
    found = (
        table("--kin sisters,mother,sons,parent --country NAM --focal-age 40").set_index("kin_type").living
    )
    at_40 = alive.sel(country="NAM", focal_age=40).to_series()
    assert found.to_dict() == pytest.approx(
        {
            "older sisters": at_40["female", "older_sibling"],
            "younger sisters": at_40["female", "younger_sibling"],
            "mother": at_40["female", "parent"],
            "sons": at_40["male", "child"],
            "parent": at_40[:, "parent"].sum(),
        }
    )


def test_everyday_words_in_groups(alive):
    at_40 = alive.sel(country="NAM", focal_age=40).to_series()
    sisters = at_40["female"][["older_sibling", "younger_sibling"]].sum()
    flags = "--kin sisters,father --country NAM --focal-age 40 --group"
    assert table(f"{flags} kind").set_index("kin_type").living.to_dict() == pytest.approx(
        {"sisters": sisters, "father": at_40["male", "parent"]}
    )
    assert table(f"{flags} all").living.item() == pytest.approx(sisters + at_40["male", "parent"])


def test_there_is_one_mother_and_one_father(alive):
    found = table("--kin mother,father --analysis at-least-one --country CIV --focal-age 40")
    assert_close(found.at_least_one.values, alive.sel(country="CIV", focal_age=40, kin_type="parent").values)


def test_older_siblings_alone_are_not_called_siblings():
    assert set(table("--kin older_sibling --group kind").kin_type) == {"older_sibling"}


def test_deaths_by_cause(network):
    found = table("--analysis deaths --kin parent --country JPN --focal-age 50")
    dead = network.kin_count.sel(country="JPN", focal_age=50, kin_type="parent").isel(state=slice(1, None))
    assert found.cause.tolist() == ["=cancer", "other"]
    assert_close(found.deaths.values, float(dead.sum()) * SHARES.values)
    assert set(table("--analysis deaths --select cause=other").cause) == {"other"}


def test_overlap_is_selected_after_it_is_summed(alive):
    found = table("--analysis overlap --retrospective --kin mother --country JPN --focal-age 20")
    mother = alive.sel(country="JPN", kin_type="parent", kin_sex="female")
    assert found.overlap.item() == pytest.approx(5 * float(mother.sel(focal_age=slice(15)).sum()))


def test_population_averages(network, alive):
    old = {"focal_age": slice(65, None)}
    children = alive.sel(kin_type="child").sum("kin_sex").sel(old)
    found = table("--analysis living --per-person --over country --kin child --focal-age 65:")
    assert found.focal_ages.item() == "65+"
    assert found.living.item() == pytest.approx(
        children.weighted(network.focal_population.sel(old)).mean().item()
    )


def test_ages_and_sexes_of_kin(network):
    found = table("--kin child --kin-age 0:14 --by kin_sex --country NAM --focal-age 40")
    young = network.kin_count.sel(country="NAM", focal_age=40, kin_type="child", state="living")[..., :3]
    assert_close(found.living.values, young.sum("kin_age").values)
    assert set(found.kin_ages) == {"0–14"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "gpkg", "geojson"])
def test_each_format_by_its_suffix(suffix, alive):
    assert main(f"table kin.nc -o t.{suffix} --group all --focal-age 65 --variable living".split()) == 0
    read = {"csv": pd.read_csv, "xlsx": partial(pd.read_excel, engine="openpyxl")}.get(
        suffix, geopandas.read_file
    )
    assert_close(
        read(f"t.{suffix}").living.values, alive.sel(focal_age=65).sum(["kin_sex", "kin_type"]).values
    )


def test_own_regions():
    boxes = [shapely.box(i, 0, i + 1, 1) for i in range(3)]
    geopandas.GeoDataFrame({"a3": ["CIV", "NAM", "JPN"]}, geometry=boxes, crs=4326).to_file("own.gpkg")
    assert main(["table", "kinless.nc", "-o", "t.gpkg", "--regions", "own.gpkg"]) == 0
    assert geopandas.read_file("t.gpkg").set_index("country").geometry["JPN"].bounds == (2, 0, 3, 1)
    assert "Natural Earth" not in figure_text("kinless.nc map --focal-age 60 --regions own.gpkg")
    assert main(["table", "kinless.nc", "-o", "own.gpkg", "--regions", "own.gpkg"]) == 2


def test_a_result_that_is_no_network(capsys):
    kinless = kinxr.open_network("kinless.nc").kinless
    assert_close(table("--country Japan", "kinless.nc").kinless.values, kinless.sel(country="JPN").values)
    assert main(["show", "kinless.nc"]) == 0
    shown = capsys.readouterr().out
    assert "holds results" in shown
    assert "kin_types: child female:sibling" in shown
    assert "aged 80, children and sisters" in figure_text("kinless.nc map --focal-age 80")
    assert "Namibia" in figure_text("kinless.nc numbers --hue country")


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("map --focal-age 40 --kin mother,sons", "aged 40, mother and sons"),
        ("map --focal-age 40 --kin parent,child --group all", "aged 40, parents and children"),
        ("compare --per-person --analysis living --kin daughters --kin-age 0:14", "0+, daughters aged 0–14"),
        ("compare --focal-age 0 --analysis overlap --kin father --along country", "aged 0, father"),
        ("numbers --country JPN --kin mother,brothers --hue kin_type", "mother brothers"),
        ("overlap --country JPN --kin child --until 60", "up to age 60"),
    ],
)
def test_figures_say_what_the_flags_chose(command, expected):
    assert expected in figure_text(f"kin.nc {command}")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("table kin.nc -o t.shp", ".parquet, .gpkg"),
        ("table kin.nc --until 60", "Add --analysis overlap"),
        ("table kin.nc --over country", "Add --per-person"),
        ("table kin.nc --kin-age 5,10", "takes a range"),
        ("table kin.nc --kin-age 0:12", "--kin-age-groups"),
        ("table kin.nc --kin aunts", "lacks 'aunts'"),
        ("table kin.nc --kin parent,mother --group all", "both with a sex and without"),
        ("table kin.nc --variable overlap", "no variable 'overlap'"),
        ("table kin.nc --select kin_age=x", "are numbers"),
        ("table kin.nc --select iso2=NA", "describes 'country'"),
        ("table kin.nc --select country=JPN --select country=NAM", "twice for 'country'"),
        ("plot kin.nc bereaved -o f.png", "what kinxr bereavement writes"),
        ("table kinless.nc --group all", "--group needs a network"),
        ("plot kinless.nc diagram -o f.png", "holds 'kinless'"),
        ("plot kin.nc map --hue country -o f.png", "--hue is for numbers"),
        ("plot kin.nc map -o f.png", "[on the command line: --col, --select]"),
        ("plot kin.nc map --focal-age 0 --cmap rainbows -o f.png", "rainbows"),
        ("plot kin.nc diagram --kin mother,sons -o f.png", "both sexes in each box"),
        ("plot kin.nc pyramid --per-person -o f.png", "--per-person is for"),
    ],
)
def test_bad_flags(command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
    assert all(path.is_symlink() for path in Path().iterdir())


@pytest.mark.filterwarnings("default")
def test_a_file_of_the_bereaved(rates, capsys):
    kin = {"close": ["parent", "child"], "cousins": ["cousin"]}
    lost = rates.kin.bereavement(kin=kin, cause="other", step=5)
    lost.kin.to_netcdf("lost.nc")
    table("", "lost.nc")
    assert "are repeated in several rows" in capsys.readouterr().err
    found = table("--variable bereaved --kin cousins --focal-age 0:15", "lost.nc")
    assert_close(found.bereaved.values, lost.bereaved.sel(kin_type="cousins").values)
    assert "focal_age does not narrow 'bereaved'" in capsys.readouterr().err
    assert "Lost kin to other in 5 years" in figure_text(
        "lost.nc bereaved --country NAM --variable incidence"
    )
    assert "for each death; cause: other" in figure_text("lost.nc map --kin close --variable multiplier")


def test_flags_come_from_the_error_and_not_from_its_words():
    assert in_flags(ValueError("Pass scheme='midpoint'.")) == "Pass scheme='midpoint'."
    sent_by_a_worker = pickle.loads(pickle.dumps(kinxr.RatesError("Bad.", "focal_age", "columns")))
    assert in_flags(sent_by_a_worker) == "Bad. [on the command line: --focal-age, --column]"


def test_a_zarr_store(network, alive, capsys):
    to_zarr(network, "kin.zarr")
    found = table("--kin mother --focal-age 40", "kin.zarr")
    assert_close(found.living.values, alive.sel(focal_age=40, kin_type="parent", kin_sex="female").values)
    assert "aged 40, mother" in figure_text("kin.zarr map --kin mother --focal-age 40")
    assert main(["show", "kin.zarr"]) == 0
    assert "holds a network" in capsys.readouterr().out
