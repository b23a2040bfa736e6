"""Figures say what they show."""

import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from made_up import random_rates
from matplotlib.colors import to_hex, to_rgb

import kinxr


@pytest.fixture(scope="module")
def network(world):
    return world.sel(country="IND", year=2020).kin.project(step=5, focal_sex=["female", "male"])


@pytest.fixture(scope="module")
def woman(network):
    return network.sel(focal_sex="female")


def heading(axes):
    return axes.get_title("left").replace("\n", " ")


@pytest.mark.parametrize(
    "figure", ["diagram", "numbers", "ages", "pyramid", "composition", "losses", "overlap"]
)
def test_every_figure_names_a_male_focal_and_the_kin_kept(network, figure, words):
    chosen = network.sel(focal_sex="male", kin_type=["child", "grandchild"], kin_sex=["female"])
    if figure in ("diagram", "ages", "pyramid"):
        chosen = chosen.sel(focal_age=60)
    shown = words(getattr(chosen.kin.plot, figure)())
    assert " male Focal" in shown
    assert "granddaughters" in shown.lower()


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({}, "all kin"),
        ({"kin_type": ["child", "parent"]}, "children and parents"),
        ({"kin_type": ["older_sibling", "younger_sibling", "child"], "kin_sex": "male"}, "brothers and sons"),
        ({"kin_type": "older_sibling"}, "older siblings"),
        ({"kin_sex": "female"}, "all kin (female only)"),
        ({"kin_age": slice(0, 14)}, "all kin aged 0–14"),
        ({"kin_age": [0, 5, 100], "kin_type": ["child"]}, "children aged 0–9, 100+"),
    ],
)
def test_a_sum_is_named_by_what_is_in_it(woman, chosen, expected):
    axes = woman.sel(focal_age=[40]).sel(chosen).kin.plot.compare(along="country")
    assert heading(axes) == f"2020, female Focal aged 40, {expected}"


def test_many_types_are_listed_below(woman, words):
    axes = woman.isel(kin_type=slice(5)).sel(focal_age=40).kin.plot.pyramid()
    assert heading(axes).endswith("5 kinds of kin")
    assert "Kin counted: children, grandchildren, great-grandchildren, parents and grandparents." in words(
        axes
    )


def test_one_sex_groups_and_other_dimensions(words):
    network = kinxr.datasets.canada().sel(year=1981).expand_dims(variant=["low"]).kin.project(step=5)
    assert heading(network.sel(focal_age=40).kin.plot.pyramid()).startswith("1981, low, female Focal aged 40")
    axes = network.kin.group("degree").kin.plot.composition()
    assert heading(axes) == "1981, low, kin in the female line"
    assert "degree 1" in words(axes)


def test_a_chosen_stage(words):
    network = random_rates(stages=3).kin.project(kin="child")
    stage = network.kin_stage.values[1]
    assert f"Children in stage {stage}" in heading(network.sel(kin_stage=stage).kin.plot.numbers())
    assert f"stage {stage}" in words(network.kin.plot.numbers(hue="kin_stage"))


def test_the_diagram_says_what_its_numbers_are(woman, words):
    at_40 = woman.sel(focal_age=40)
    shown = words(at_40.assign_attrs(male_fertility="women's").kin.plot.diagram())
    assert "Expected number of living kin" in shown
    assert "Men are given the women's fertility" in shown
    assert "fertility" not in words(at_40.assign_attrs(male_fertility="made").kin.plot.diagram())


def test_overlap_has_its_caveat_on_any_axes(woman, words):
    for ax in (None, plt.subplots()[1]):
        shown = words(woman.sel(kin_type="child").kin.plot.overlap(interval=0.8, until=60, ax=ax))
        assert "80% prediction intervals" in shown
        assert "too narrow" in shown
        assert "up to age 60" in shown


def test_panels_share_a_scale_or_say_that_they_do_not(network, woman, words):
    pyramids = woman.sel(focal_age=40).kin.plot.pyramid(col="kin_type")
    assert len({axes.get_xlim() for axes in pyramids.axes}) == 1
    by_sex = network.sel(kin_type="child").kin.plot.numbers(col="focal_sex")
    assert len({axes.get_ylim() for axes in by_sex.axes}) == 1
    assert "own scale" not in words(by_sex)
    assert "Each panel has its own scale." in words(woman.kin.plot.numbers())


def test_each_kind_has_a_colour_of_its_own_in_every_figure(woman):
    lines = {
        line.get_label(): to_hex(line.get_color()) for line in woman.kin.plot.numbers(hue="kin_type").lines
    }
    areas = {
        area.get_label(): to_hex(area.get_facecolor()) for area in woman.kin.plot.composition().collections
    }
    assert lines == areas
    assert len(set(lines.values())) == 10
    assert np.linalg.norm(np.subtract(to_rgb(lines["children"]), to_rgb(lines["cousins"]))) > 0.5


def test_users_labels_are_drawn_as_text():
    labels = ["$5 to $\\x", "_base"]
    result = xr.DataArray([[1.0, 2], [2, 3]], {"scenario": labels, "focal_age": [0, 5]}, name="kinless")
    figure = result.kin.plot.numbers(hue="scenario").figure
    figure.canvas.draw()  # a formula would fail here
    assert len(figure.legends[0].texts) == 2


PRICES = ["$5 to $\\x", "_base"]  # matplotlib would take the first for a formula, and fail on it


@pytest.mark.parametrize(
    ("figure", "coords", "options"),
    [
        ("numbers", {"scenario": PRICES, "focal_age": [0, 5]}, {"hue": "scenario"}),
        ("numbers", {"scenario": PRICES, "focal_age": [0, 5]}, {"col": "scenario"}),
        ("compare", {"scenario": PRICES, "year": [2000, 2005]}, {"along": "scenario", "hue": "year"}),
        ("places", {"focal_stage": PRICES, "kin_stage": PRICES}, {}),
        ("parts", {"component": ["mortality"], "cause": PRICES}, {}),
        ("parts", {"component": ["mortality"], "cause": PRICES}, {"col": "cause"}),
        ("map", {"country": ["BRA", "MEX"], "scenario": PRICES}, {"col": "scenario", "label": "$1 or $2"}),
    ],
)
def test_users_text_is_drawn_letter_for_letter(figure, coords, options):
    result = xr.DataArray(1.0, coords, dims=list(coords), attrs={"long_name": "$1 or $2"})
    drawn = getattr(result.assign_coords(budget="$3 or $4").kin.plot, figure)(**options).figure
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        drawn.savefig(svg, format="svg")
    shown = " ".join(re.findall(r">([^<>]+)</text>", svg.getvalue()))
    assert [text for text in (*PRICES, "$1 or $2", "$3 or $4") if text not in shown] == []


def test_a_difference_of_networks_is_shown_as_one_or_refused(world):
    japan, niger = (world.sel(country=code).kin.project(kin=["child"], step=5) for code in ("JPN", "NER"))
    with xr.set_options(keep_attrs=True):  # the default only in recent xarray
        difference = japan - niger
    lowest = float(difference.kin.living().min())
    assert difference.kin.plot.lexis().collections[0].get_clim() == pytest.approx((lowest, -lowest))
    axes = difference.sel(year=2020).kin.plot.numbers()
    assert axes.get_ylabel() == "Difference in expected living kin"
    assert axes.get_ylim()[0] < axes.lines[0].get_ydata().min() < 0
    with pytest.raises(ValueError, match="negative values"):
        difference.sel(year=2020).kin.plot.composition()


def test_a_result_says_which_kin_it_counted(woman):
    young = woman.sel(kin_type="child", kin_sex=["male"]).kin.living(kin_age=slice(0, 14))
    assert heading(young.kin.plot.numbers()) == "India, 2020, sons aged 0–14"
    mother = woman.sel(kin_type="parent", kin_sex=["female"], focal_age=0).kin.summary()
    assert heading(mother.kin.plot.map(variable="mean_age")).endswith("aged 0, mother")


def test_the_ages_of_each_type_of_kin(world):
    layers = {"sons": slice(0, 14), "parent": slice(75, None)}
    kinless = world.sel(country="IND", year=2020).kin.kinless(kin=layers, step=5)
    assert heading(kinless.kin.plot.numbers()) == "India, 2020, sons aged 0–14 and parents aged 75+"


def test_a_single_age_is_no_range(world):
    network = world.sel(country="IND", year=2020).kin.project(kin="child")
    infants = network.kin.living(kin_age=slice(0, 0))
    assert heading(infants.kin.plot.numbers()) == "India, 2020, children aged 0"


def test_a_type_with_two_ranges_of_ages(world):
    india = world.sel(country="IND", year=2020)
    kinless = india.kin.kinless(kin={"sons": slice(0, 24)}, kin_age=[0, 5, 20], step=5)
    assert heading(kinless.kin.plot.numbers()).startswith("India, 2020, sons aged 0–9, 20–24")
