import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from made_up import assert_close
from matplotlib.text import Text

import kinxr


def kin_at_65(rates, **options):
    return rates.kin.project(focal_age=65, step=5, **options).kin.group("all").kin.living()


def gallery(world):
    japan = world.sel(country="JPN")
    stable = japan.sel(year=2020).kin.project()
    women = kinxr.datasets.canada().kin.project(stable=True)
    several = world.sel(country=["JPN", "NER", "IND", "USA", "COD", "ITA", "BRA"]).kin.project(
        year=[1975, 2025, 2075], kin_age_groups=[0]
    )
    shares = xr.DataArray([0.5, 0.3, 0.2], {"cause": ["circulatory", "cancer", "other"]})
    causes = japan.sel(year=2020).assign(mortality=lambda rates: rates.mortality * shares)
    through_time = japan.kin.project(kin_age_groups=[0], deaths=None)
    return {
        "diagram": lambda: stable.sel(focal_age=65).kin.plot.diagram(),
        "diagram of women": lambda: women.sel(focal_age=30, year=1981).kin.plot.diagram(),
        "small diagram": lambda: (
            stable.sel(focal_age=30, kin_type=["parent", "older_sibling"], kin_age=slice(18, None))
            .assign_attrs(male_fertility="women's")
            .kin.plot.diagram()
        ),
        "pyramids by kind": lambda: stable.sel(focal_age=40).kin.plot.pyramid(col="kin_type"),
        "numbers": lambda: stable.kin.plot.numbers(hue="kin_sex"),
        "numbers in one panel": lambda: women.sel(year=1981).kin.plot.numbers(hue="kin_type"),
        "numbers by country": lambda: several.sel(year=2025).kin.plot.numbers(hue="country"),
        "ages": lambda: stable.sel(focal_age=[10, 40, 70]).kin.plot.ages(hue="focal_age"),
        "ages to 85+": lambda: women.sel(focal_age=60, year=1981).kin.plot.ages(),
        "parts": lambda: kinxr.sensitivity(
            kin_at_65, japan.sel(year=2020), by=["age", "sex"]
        ).kin.plot.parts(),
        "parts by year": lambda: kinxr.sensitivity(
            lambda rates: kin_at_65(rates, year=2025), japan, by={"age": [0, 15, 65], "year": None}
        ).kin.plot.parts(),
        "map of millions": lambda: world.population.sel(
            year=2020, sex="male", age=20, country=["BRA", "MEX"]
        ).kin.plot.map(),
        "pyramid": lambda: stable.sel(focal_age=40).kin.plot.pyramid(),
        "pyramids": lambda: stable.sel(focal_age=[0, 40, 80]).kin.plot.pyramid(col="focal_age"),
        "composition": lambda: stable.kin.plot.composition(),
        "compositions": lambda: several.sel(country="IND").kin.plot.composition(col="year"),
        "losses": lambda: causes.kin.project(
            kin=["parent", "sibling", "child"], deaths="cumulative"
        ).kin.plot.losses(),
        "losses by kind": lambda: stable.kin.plot.losses(),
        "lexis": lambda: through_time.kin.plot.lexis(),
        "lexis by kind": lambda: through_time.kin.plot.lexis(col="kin_type"),
        "overlap": lambda: women.sel(kin_type=["grandchild", "grandparent"]).kin.plot.overlap(hue="year"),
        "compare": lambda: several.sel(focal_age=65).kin.plot.compare(hue="year"),
        "map": lambda: several.sel(focal_age=65, year=2025).kin.plot.map(),
        "maps of a region": lambda: several.sel(focal_age=65, country=["NER", "COD"]).kin.plot.map(
            col="year"
        ),
        "distribution": lambda: (
            japan.sel(year=[1950, 2020])
            .kin.distribution(kin="grandchild", focal_age=70, stable=True)
            .kin.plot.distribution(hue="year")
        ),
        "simulated": lambda: (
            japan.sel(year=2020).kin.simulate(seed=1, kin="cousin", focal_age=30).kin.plot.distribution()
        ),
    }


def shown_texts(figure):
    figure.canvas.draw()
    unused = set()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [tick for tick in axis.majorTicks if not (axis.axes.axison and low <= tick.get_loc() <= high)]
        unused |= {tick.label1 for tick in ticks} | {tick.label2 for tick in ticks}
    return [
        text
        for text in figure.findobj(Text)
        if text.get_visible() and text.get_text().strip() and text not in unused
    ]


def test_no_label_is_clipped_or_overlaps_another(world):
    for name, draw in gallery(world).items():
        figure = draw().figure
        boxes = {text: text.get_window_extent().padded(-1) for text in shown_texts(figure)}
        for text, box in boxes.items():
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), (name, text)
        for (a, box_a), (b, box_b) in itertools.combinations(boxes.items(), 2):
            assert not box_a.overlaps(box_b), (name, a, b)
        plt.close(figure)


def test_lines_hold_the_numbers_and_plain_words(stable_network):
    _, axes = plt.subplots()
    brothers = stable_network.sel(kin_sex="male", kin_type=["older_sibling", "parent"])
    assert brothers.kin.plot.numbers(ax=axes) is axes
    assert [line.get_label() for line in axes.lines] == ["older brothers", "father"]
    assert_close(axes.lines[1].get_ydata(), brothers.kin.living().sel(kin_type="parent").values)
    assert axes.get_title("left") == "India, 2020"


def test_the_diagram_shows_the_numbers(stable_network):
    network = stable_network.sel(focal_age=40)
    texts = {text.get_text() for text in network.kin.plot.diagram().texts}
    assert {f"{number:.2f}" for number in network.kin.living().values} | {"Older siblings", "Focal"} <= texts


def test_col_returns_the_figure(stable_network):
    figure = stable_network.kin.plot.numbers()
    assert [axes.get_title("left") for axes in figure.axes][:4] == [
        "Children",
        "Grandchildren",
        "Great-grandchildren",
        "Parents",
    ]


@pytest.mark.parametrize("step", [1, 5])
def test_an_open_class_is_no_spike(step, words):
    network = kinxr.datasets.canada().sel(year=1981).kin.project(kin="mother", focal_age=60, step=step)
    per_year = network.kin.living(kin_age=slice(85, None)).item() / 15
    axes = network.kin.plot.ages()
    assert_close(axes.lines[0].get_xydata()[-2:], [[85, per_year], [100, per_year]])
    assert "85+ are spread evenly from 85 to 100" in words(axes)
    bars = network.kin.plot.pyramid().patches
    assert_close([bars[-1].get_width(), bars[-1].get_height()], [per_year, 15])
    assert_close(sum(bar.get_width() * bar.get_height() for bar in bars), network.kin.living().item())


@pytest.mark.parametrize("col", [None, "focal_age"])
def test_the_pyramids_total_is_above_its_bars(world, col):
    network = world.sel(country="JPN", year=2090).kin.project(kin="parent", focal_age=[70, 75], step=5)
    figure = (network if col else network.sel(focal_age=75)).kin.plot.pyramid(col=col).figure
    figure.canvas.draw()
    for axes in figure.axes:
        (total,) = axes.texts
        assert total.get_window_extent().y0 >= max(bar.get_window_extent().y1 for bar in axes.patches)


def test_parts_are_bars_or_a_lexis_heat_map(world, words):
    by = {"age": [0, 15, 65], "year": [1950, 2000]}
    slopes = kinxr.sensitivity(lambda rates: kin_at_65(rates, year=2025), world.sel(country="JPN"), by=by)
    figure = slopes.kin.plot.parts()
    assert [axes.get_title("left") for axes in figure.axes[:2]] == ["Mortality", "Fertility"]
    assert_close(np.reshape(figure.axes[1].collections[0].get_array(), (3, 2)), slopes.values[1].squeeze())
    axes = slopes.sel(year=1950).kin.plot.parts()
    assert_close([bar.get_height() for bar in axes.patches], slopes.sel(year=1950).values.ravel())
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0–14", "15–64", "65+"]
    axes = slopes.sum(["age", "year"]).kin.plot.parts()
    assert_close([bar.get_width() for bar in axes.patches], slopes.sum(["age", "year"]).values.ravel())
    abridged = kinxr.sensitivity(kin_at_65, world.sel(country="JPN", year=2020), by="age")
    assert "ages 0 and 1–4" in words(abridged.kin.plot.parts())
    assert "Sensitivity of expected number of living kin" in words(figure)
    with pytest.raises(ValueError, match="no component"):
        slopes.sum("component").kin.plot.parts()


def test_the_lexis_surface_is_year_by_age(world):
    network = world.sel(country="JPN").kin.project(kin="parent", step=5)
    surface = network.kin.plot.lexis().collections[0].get_array()
    assert_close(np.reshape(surface, (21, 30)), network.kin.living().values.T)


@pytest.mark.parametrize(
    "figure", ["diagram", "numbers", "ages", "pyramid", "composition", "losses", "lexis", "overlap"]
)
def test_a_leftover_dimension_is_named(figure, three_countries):
    network = three_countries.kin.project(stable=True, step=5, year=[2000, 2005], kin=["parent"])
    with pytest.raises(ValueError, match=r"'country' is left over.*\.sel\(country='JPN'\)"):
        getattr(network.kin.plot, figure)()


def test_without_matplotlib(stable_network, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        stable_network.kin.plot.numbers()
