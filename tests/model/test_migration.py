"""`add_migration`, `focal_stage`, and what analyses, files, figures and the shell make of places."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import SEXES, assert_close, nothing_computes, random_places, random_rates

import kinxr
from kinxr._cli.main import main
from kinxr._readers.flow_table import read_flows

PLACES = ["MEX", "USA"]
FLOWS = pd.DataFrame(  # made up
    [("MEX", "USA", "0-19", 0.002), ("MEX", "USA", "20+", 0.006), ("USA", "MEX", "20+", 0.001)],
    columns=["origin", "destination", "age", "rate"],
)
ONE_CELL = {"year": 2000, "focal_age": 30, "scheme": "midpoint", "focal_stage": PLACES}


@pytest.fixture(scope="module")
def apart():
    return kinxr.datasets.world().sel(country=PLACES, year=slice(1950, 2000))


def joined(rates, flows=FLOWS):
    return rates.kin.add_migration(flows, along="country")


@pytest.fixture(scope="module")
def network(apart):
    return joined(apart).kin.project(kin=["parent", "sibling"], **ONE_CELL)


def test_the_transition_is_that_of_moves_in_continuous_time(apart):
    moving = joined(apart).transition.sel(stage="MEX", next_stage="USA")
    assert_close(moving.sel(age=19), 1 - np.exp(-0.002))
    assert_close(moving.sel(age=[20, 100]), 6 / 7 * (1 - np.exp(-0.007)))
    assert_close(joined(apart).birth_stage.values, np.eye(2))


@pytest.mark.parametrize(
    "form",
    [
        lambda flows: flows.set_index(["origin", "destination", "age"]).rate,
        lambda flows: flows.set_index(["origin", "destination", "age"]).rate.to_xarray().fillna(0).chunk(1),
        lambda flows: flows.assign(rate=1000 * flows.rate).set_axis(
            ["From", "To", "Age group", "Rate per 1,000"], axis=1
        ),
        lambda flows: flows.drop(columns="rate").assign(moves=flows.rate * 5e4, population=5e4),
        lambda flows: pd.concat([flows, flows.assign(destination=flows.origin, rate=-1)]),  # who stay
    ],
)
def test_forms_of_flows(apart, form):
    assert_close(joined(apart, form(FLOWS)).transition, joined(apart).transition)


def test_counts_are_divided_by_the_population_of_the_rates(apart):
    counts = pd.DataFrame({"origin": "MEX", "destination": "USA", "age": [0, 20], "count": [1e4, 5e4]})
    adults = apart.population.sel(country="MEX", age=slice(20, None)).sum(["sex", "age"])
    staying = joined(apart, counts).transition.sel(stage="MEX", next_stage="MEX", age=50)
    assert_close(staying, np.exp(-5e4 / adults))


def test_flows_by_year_and_sex(apart):
    flows = xr.DataArray([[0.01, 0.02], [0, 0.03]], {"year": [1950, 1972], "sex": ["M", "F"]})
    with pytest.warns(kinxr.KinxrWarning, match="flows run from 1950 to 1972"):
        rates = joined(apart, flows.expand_dims(origin=["MEX"], destination=["USA"]))
    staying = rates.transition.sel(stage="MEX", next_stage="MEX", year=[1971, 1972, 2004])
    assert_close(staying.sel(sex="female"), np.exp([-0.02, -0.03, -0.03]))
    assert_close(staying.sel(sex="male"), np.exp([-0.01, 0, 0]))


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (FLOWS.replace("USA", "USAA"), "flows name 'USAA', which the rates lack.*Did you mean 'USA'"),
        (FLOWS.replace("USA", "MEX").drop_duplicates("age"), "flows lack 'USA'"),
        (FLOWS.replace(0.006, -0.006), "origin='MEX', destination='USA', age=20 is -0.006"),
        (FLOWS.replace(0.001, np.nan), "origin='USA', destination='MEX', age=20 is nan"),
        (FLOWS.replace("MEX", None), "a row without its origin"),
        (pd.concat([FLOWS, FLOWS]), "twice"),
        (FLOWS.replace("0-19", "15-19"), "cover all ages"),
        (FLOWS.replace("20+", "20-64"), "cover all ages"),
        (FLOWS.assign(sex="male"), "flows lack sex='female'"),
        (FLOWS.assign(rate=FLOWS.rate * 1e6), "2000 moves per person-year"),
        (FLOWS.rename(columns={"rate": "count"}), "all are below 1"),
        (FLOWS.rename(columns={"rate": "x"}), "one 'rate' or 'count'"),
        (FLOWS.assign(note=["a", "b", "c"]), "note"),
    ],
)
def test_bad_flows(apart, flows, message):
    with pytest.raises(ValueError, match=message):
        joined(apart, flows)


def without_fathers_in_the_last(rates):
    rates = rates.assign(birth_stage=1.0 * (rates.stage == rates.next_stage))
    return rates.assign(fertility=rates.fertility.where((rates.sex == "female") | (rates.stage != "s2"), 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rates: rates.kin.project(focal_stage="s3"), "focal_stage='s3' is not among"),
        (lambda rates: rates.kin.project(focal_stage=["s1", "s1"]), "none twice"),
        (lambda rates: random_rates().kin.project(focal_stage=0), "no stages"),
        (lambda rates: rates.kin.project(parity=True), "born at the first parity"),
        (lambda rates: random_rates(stages=2).kin.project(parity=True, focal_stage="s0"), "parity 0 would"),
        (
            lambda rates: (
                rates.assign(sex_ratio_at_birth=("stage", [1, 1.1, 1.2]))
                .drop_vars("birth_stage")
                .kin.project()
            ),
            "only beside birth_stage",
        ),
        (lambda rates: rates.kin.project(step=0.5), "cannot be refined"),
        (lambda rates: rates.kin.project(kin="partner"), "cannot be combined with places"),
        (lambda rates: rates.kin.real_families(), "use add_fathers"),
        (lambda rates: rates.kin.simulate(), "simulate does not take"),
        (lambda rates: rates.kin.add_migration(FLOWS), "stages already"),
        (lambda rates: rates.assign(birth_stage=rates.birth_stage / 2).kin.project(), "sums to 0.5"),
        (lambda rates: rates.assign(birth_stage=rates.birth_stage[0]).kin.project(), "needs the dimensions"),
        (lambda rates: without_fathers_in_the_last(rates).kin.project(), "stage='s2', but have no father"),
        (lambda rates: rates.kin.project().kin.living(relative_stage="other"), "Project with focal_stage"),
        (lambda rates: rates.kin.project().kin.plot.places(), "Project with focal_stage"),
        (lambda rates: rates.kin.project(focal_stage="s1").kin.overlap(), "other people at each age"),
        (
            lambda rates: rates.kin.project(focal_stage="s1").drop_vars("focal_stage").kin.mean_age_at_loss(),
            "other people at each age",
        ),
    ],
)
def test_what_would_be_wrong_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(random_places())


def test_too_many_places_are_refused_at_once():
    world = kinxr.datasets.world().chunk()
    codes = world.country.values[:30]
    with nothing_computes():
        with pytest.raises(ValueError, match="184 places along 'country'; the limits are 2 and 60"):
            joined(world)
        rates = joined(
            world.sel(country=codes), xr.DataArray(0.001, [("origin", codes), ("destination", codes)])
        )
        with pytest.raises(ValueError, match="the limit is 25 for these years"):
            rates.kin.project()
        assert rates.kin.add_fathers(3).kin.project(step=5).sizes["kin_stage"] == 30


def test_lazy_rates_compute_nothing(apart, network):
    with nothing_computes():
        lazy = joined(apart.chunk(country=1)).kin.project(kin=["parent", "sibling"], **ONE_CELL)
        abroad = lazy.kin.living(relative_stage="other")
    assert_close(abroad, network.kin.living(relative_stage="other"))


def test_abridged_rates_without_moves_are_each_place_alone(apart):
    rates = apart.kin.add_fathers(3).assign(sex_ratio_at_birth=("country", [1.0, 1.2]))
    options = {"year": 2000, "focal_age": 30, "scheme": "midpoint"}
    living = joined(rates, FLOWS.assign(rate=0)).kin.project(focal_stage=PLACES, **options).kin.living()
    assert_close(living.rename(focal_stage="country"), rates.kin.project(**options).kin.living())


def test_fathers_are_made_for_each_place(apart):
    rates = joined(apart).kin.add_fathers("estimate")
    births = (rates.fertility * rates.population).sum("age")
    np.testing.assert_allclose(*births.transpose("sex", ...), rtol=1e-9)


def test_five_year_steps_are_near_single_years(apart, network):
    coarse = joined(apart).kin.project(kin=["parent", "sibling"], step=5, **ONE_CELL)
    np.testing.assert_allclose(*(n.kin.living(by="kin_stage") for n in (coarse, network)), rtol=0.03)


def test_a_place_without_births_has_only_those_who_came(apart):
    rates = joined(apart.assign(fertility=apart.fertility * (apart.country == "MEX")))
    network = rates.kin.project(
        kin="parent", year=2000, focal_stage=PLACES, scheme="midpoint", focal_age=slice(0, 100)
    )
    parents = network.kin.living(by="kin_stage")
    assert parents.sel(focal_age=0, focal_stage="USA").isnull().all()
    assert_close(parents.sel(focal_age=0, focal_stage="MEX"), [2, 0])
    assert np.isnan(rates.kin.kinless(kin="parent", year=2000, focal_age=0, focal_stage="USA"))
    assert np.isfinite(network.kin.per_person(parents)).all()


def test_a_place_that_nobody_is_in_changes_nothing():
    rates = random_rates(years=3, parents="population")
    both = rates.expand_dims(region=["here", "empty"])
    both["population"] = both.population * (both.region == "here")
    both = both.kin.add_migration(xr.DataArray([[0.1]], {"origin": ["empty"], "destination": ["here"]}))
    assert_close(both.kin.project().kin.living(), rates.kin.project().kin.living())
    assert both.kin.project(focal_stage="empty").kin_count.isnull().all()
    lost = both.kin.bereavement(kin="parent", focal_stage=["here", "empty"])
    assert lost.incidence.sel(focal_stage="empty").isnull().all()
    assert_close(lost.bereaved.sum("focal_stage"), rates.kin.bereavement(kin="parent").bereaved)


def test_focals_own_variables_go_by_her_stage():
    rates = random_places(parents="population", years=2)
    options = {"kin": "focal", "focal_sex": SEXES}
    network = rates.kin.project(focal_stage=["s2", "s0", "s1"], **options).sortby("focal_stage")
    own = rates.rename(sex="focal_sex", age="focal_age", stage="focal_stage")
    assert_close(network.focal_population, own.population)
    surviving = (own.transition * own.survival.rename(focal_stage="next_stage")).sum("next_stage")
    assert_close(network.focal_survival, surviving)
    assert_close(network.kin.living(relative_stage="same"), 1)
    anywhere = rates.kin.project(**options)
    stages = anywhere.kin.living(by="kin_stage").rename(kin_stage="focal_stage")
    assert_close(anywhere.focal_survival, (stages * surviving).sum("focal_stage"))
    mean = network.kin.per_person(network.kin.living(), over="focal_stage")
    assert_close(mean, 1)


def test_relative_stage(network):
    for analysis in (network.kin.living, network.kin.deaths):
        by_place = analysis(by="kin_stage")
        assert_close(analysis(relative_stage="same"), by_place.sel(kin_stage=network.focal_stage))
        abroad = analysis(relative_stage="other").sel(focal_stage="MEX")
        assert_close(abroad, by_place.sel(focal_stage="MEX", kin_stage="USA"))
    with pytest.raises(ValueError, match="selected away"):
        network.sel(kin_stage=["USA"]).kin.living(relative_stage="same")


def test_figures_and_tables_by_place(network):
    living = network.kin.living(by="kin_stage").sum("kin_type")
    axes = network.kin.plot.places()
    assert_close(np.asarray(axes.images[0].get_array()), living.transpose("focal_stage", "kin_stage").values)
    axes = network.sel(focal_stage="MEX").kin.plot.map()
    assert "in MEX" in axes.get_title(loc="left")
    assert_close(np.sort(axes.collections[1].get_array().data), np.sort(living.sel(focal_stage="MEX")))
    plt.close("all")
    frame = living.rename("living").kin.to_geodataframe()
    assert_close(frame.living_usa.to_numpy(), living.sel(kin_stage="USA").values)
    own_shapes = living.sel(focal_stage="USA").kin.to_geodataframe(regions=frame[["focal_stage", "geometry"]])
    assert own_shapes.kin_stage.tolist() == PLACES
    assert own_shapes.geometry.equals(frame.geometry)


def test_the_shell(tmp_path, monkeypatch, network):
    monkeypatch.chdir(tmp_path)
    FLOWS.to_csv("flows.csv", index=False)
    rates = "sample:world --country MEX,USA --read-years 1950:2000 --migration flows.csv --scheme midpoint"
    whose = "--year 2000 --focal-age 30 --focal-stage MEX,USA --kin parent,sibling"
    for command in (
        f"project {rates} {whose} -o kin.nc",
        f"kinless {rates} {whose} --kin-stage USA -o none.gpkg",
        "table kin.nc --analysis living --relative-stage other --focal-stage USA -o abroad.csv",
        "plot kin.nc places -o places.png",
    ):
        assert main(command.split()) == 0
    abroad = network.kin.living(relative_stage="other").sel(focal_stage="USA")
    assert_close(pd.read_csv("abroad.csv").living.to_numpy(), abroad.values, atol=1e-6)


def test_a_series_means_what_its_name_says(apart):
    for name, values in (("rate per 1000", 1000 * FLOWS.rate), ("migrants", 1e7 * FLOWS.rate)):
        table = FLOWS.drop(columns="rate").assign(**{name: values})
        series = table.set_index(["origin", "destination", "age"])[name]
        assert_close(joined(apart, series).transition, joined(apart, table).transition)


def test_counts_that_are_in_doubt_are_refused(apart):
    counts = pd.DataFrame({"origin": ["MEX"], "destination": "USA", "count": 5e5})
    with pytest.raises(kinxr.RatesError, match="whole period or of one year"):
        joined(apart, counts.assign(year="1990-1995"))
    with pytest.raises(kinxr.RatesError, match="count both sexes"):
        joined(apart.sel(sex="female"), counts.assign(sex="total"))


def test_countries_by_any_name(apart, network):
    rates = joined(apart, FLOWS.replace({"MEX": "Mexico", "USA": "840"}))
    named = rates.kin.project(kin=["parent", "sibling"], **ONE_CELL | {"focal_stage": ["Mexico", "US"]})
    assert_close(named.kin_count, network.kin_count)
    assert_close(
        rates.kin.project(kin=["parent", "sibling"], **ONE_CELL | {"focal_stage": slice(None)}).kin_count,
        network.kin_count,
    )
    by_place = rates.kin.add_fathers(xr.DataArray([2, 6], {"stage": ["USA", "Mexico"]}))
    assert_close(by_place.fertility.sel(stage="MEX"), rates.kin.add_fathers(6).fertility.sel(stage="MEX"))


def test_a_stable_population_that_swamps_a_place_is_told(apart):
    few = pd.DataFrame({"origin": PLACES, "destination": PLACES[::-1], "rate": 1e-6})
    for rates in (apart.sel(year=1960), apart.drop_vars("population")):
        with pytest.warns(kinxr.KinxrWarning, match="dwarfs another.*In 'USA'"):
            joined(rates, few).kin.project(kin="parent", focal_age=0, step=5)
    joined(apart, few).kin.add_fathers(3).kin.project(kin="parent", focal_age=0, step=5)


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("origin;destination;rate\nMEX;USA;0,004\nUSA;USA;-\nSource: made up", 0.004),
        ("origin,destination,rate\nMEX,USA,0.004", 0.004),
        ("origin;destination;count;population\nMEX;USA;4 000;1 000 000", 0.004),
        ("origin;destination;count\nMEX;USA;150.000", "line 2: '150.000' could be 150 or 150000"),
        ("origin,destination,rate\nMEX,USA,0.004\nTotal,,0.004", "line 3: an origin and a destination"),
        ("origin,destination,rate\nMEX,USA,few", "line 2: 'few' is no number"),
        ("origin,destination,rate\n", "no rows|no table"),
    ],
)
def test_files_of_flows(apart, tmp_path, text, outcome):
    (tmp_path / "flows.csv").write_text(text)
    if isinstance(outcome, str):
        with pytest.raises(kinxr.RatesError, match=outcome):
            joined(apart, read_flows(tmp_path / "flows.csv"))
    else:
        staying = joined(apart, read_flows(tmp_path / "flows.csv")).transition.sel(
            stage="MEX", next_stage="MEX"
        )
        assert_close(staying, np.exp(-outcome))


def test_no_sheet_of_flows_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "flows.xlsx") as book:
        for sheet in ("Women", "Men"):
            FLOWS.to_excel(book, sheet_name=sheet)
    with pytest.raises(kinxr.RatesError, match=r"Women.*Men.*one table"):
        read_flows(tmp_path / "flows.xlsx")


def test_a_shock_keeps_to_its_year(apart):
    war = xr.DataArray([[0.01]], {"cause": ["war"], "year": [1992]})
    orders = joined(apart).kin.adjust_hazards(add=war), joined(apart.kin.adjust_hazards(add=war))
    after, before = (
        rates.kin.bereavement(kin="parent", cause="war", year=[1991, 1992], focal_age=20).deaths
        for rates in orders
    )
    assert after.sel(year=1991) == 0
    np.testing.assert_allclose(after, before, rtol=1e-9)


def test_no_flow_is_dropped_or_misread_for_its_label(apart):
    pairs = pd.DataFrame(
        {"origin": ["MEX", "MEX", "USA"], "destination": ["USA", "USA", "MEX"], "rate": 0.004}
    )
    for labels in ({"sex": ["female", "male", "both"]}, {"age": ["0-14", "15+", "Total"]}):
        with pytest.raises(kinxr.RatesError, match="origin='USA', destination='MEX' have only a total"):
            joined(apart, pairs.assign(**labels))
    series = FLOWS.set_index(["origin", "destination", "age"]).rate
    for name in ("moves per 1000", "rate_pct", "count (thousands)"):
        with pytest.raises(kinxr.RatesError, match="units are not understood"):
            joined(apart, series.rename(name))
    for name in ("moves", "made_up", None):
        assert_close(joined(apart, series.rename(name)).transition, joined(apart).transition)


def test_a_stage_in_which_nobody_is_born_is_no_swamped_place(real):
    rates = real("singapore_education")
    first = 1.0 * (rates.next_stage == rates.stage.values[0]).broadcast_like(rates.stage)
    mothers = rates.assign(birth_stage=first).kin.project(kin="mother", year=2090, focal_age=0)
    assert_close(mothers.kin.living(), 1)
