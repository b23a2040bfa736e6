"""`decompose(by=)` and `sensitivity`, against formulas that are written out here."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import assert_close, nothing_computes, random_rates, smooth_rates

import kinxr

pytestmark = pytest.mark.short_rates


def life(rates):
    return rates.kin.indicators().life_expectancy


def living(focal_age=65, **options):
    options |= {"kin": ["parent", "sibling", "child"], "kin_age_groups": [0], "deaths": None}
    return lambda rates: rates.kin.project(focal_age=focal_age, **options).kin.living().sum("kin_type")


def births(rates):
    return (rates.survival.cumprod("age") * rates.fertility).sum("age")


def checked(func, a, b, by):
    parts = kinxr.decompose(func, a, b, by=by)
    total = parts.sum(["component", *([by] if isinstance(by, str) else by)], skipna=False)
    np.testing.assert_allclose(total, func(b) - func(a), rtol=1e-3)
    return parts


@pytest.fixture(scope="module")
def japan(world):
    return world.sel(country="JPN", year=2020)


@pytest.fixture(scope="module")
def niger(world):
    return world.sel(country="NER", year=1990)


def arriaga(first, second):
    """Arriaga's direct and indirect effects, from hazards that are constant within single ages."""
    tables = []
    for hazard in (first, second):
        alive = np.exp(hazard - hazard.cumsum())
        lived = np.append(-np.diff(alive), alive[-1]) / hazard
        tables.append((alive, lived, lived[::-1].cumsum()[::-1]))
    (l1, lived1, _), (l2, lived2, to_live2) = tables
    indirect = to_live2[1:] * (l1[:-1] / l2[:-1] - l1[1:] / l2[1:])
    return l1 * (lived2 / l2 - lived1 / l1) + np.append(indirect, 0)


def test_life_expectancy_against_arriaga(world):
    prepared = world.sel(country="IND", sex="female", year=[2010, 2015]).kin.prepare(stable=True)
    a, b = (prepared.sel(year=year) for year in (2010, 2015))
    first, second = (-np.log(rates.survival.values) for rates in (a, b))
    expected = (arriaga(first, second) - arriaga(second, first)) / 2  # his formula depends on the direction
    parts = checked(life, a, b, "age")
    np.testing.assert_allclose(parts.sel(component="mortality"), expected, rtol=1e-3, atol=1e-6)
    assert_close(parts.sel(component="fertility"), 0, atol=1e-8)


def test_a_mothers_survival_against_its_closed_form():
    rates = smooth_rates()
    rates["parent_age"] = rates.fertility / rates.fertility.sum()
    hazard, expected = -np.log(rates.survival.values), np.zeros(101)
    for age, share in enumerate(rates.parent_age.values[:50]):
        lived = slice(age, age + 40)
        expected[lived] -= share * np.exp(-hazard[lived].sum()) * hazard[lived]

    def mother(rates):
        return rates.kin.project(kin="mother", focal_age=40).kin.living()

    slopes = kinxr.sensitivity(mother, rates, by="age")
    assert_close(slopes.values, [expected, 0 * expected], atol=1e-8)


def test_every_cell_of_a_linear_function_is_in_its_place():
    a, b = (random_rates(seed, years=4, causes=2).drop_vars("survival") for seed in (1, 2))
    weights = random_rates(3, years=4, causes=2)

    def linear(rates):
        deaths = (rates.mortality * weights.mortality).sum(["age", "year", "sex", "cause"])
        return deaths + (rates.fertility * weights.fertility).sum(["age", "year", "sex"])

    by = {"year": [1990, 2002, 2050], "cause": None, "age": [2, 5], "sex": None}
    for parts, change in ((checked(linear, a, b, by), b - a), (kinxr.sensitivity(linear, a, by=by), a)):
        assert parts.dims == ("component", "year", "cause", "age", "sex")
        assert parts.year.values.tolist() == [2000, 2002] and parts.age_end.values.tolist() == [2, 5, np.inf]
        expected = (change * weights).groupby_bins("age", [-1, 1, 4, 9]).sum().coarsen(year=2).sum()
        expected = expected.transpose("year", "cause", "age_bins", "sex")
        assert_close(parts.values[0, :, :2], expected.mortality.values, atol=1e-6)
        assert_close(parts.sel(component="fertility", cause="no cause").values, expected.fertility, atol=1e-6)
        assert not parts.values[0, :, 2].any() and not parts.values[1, :, :2].any()


@pytest.mark.parametrize("jump", [0, 0.05])
def test_a_product_is_split_as_on_a_straight_line(jump):
    """With a jump, cells take their steps in turn. The part of x in xyz is Δx (ȳz̄ + ΔyΔz / 12)."""
    a, b = random_rates(1, sexes=1), random_rates(2, sexes=1)
    ends = np.array([a.fertility[1:4], b.fertility[1:4]])
    mean, change = ends.mean(axis=0), ends[1] - ends[0]
    expected = change * (mean.prod() / mean + change.prod() / change / 12)
    expected[0] += jump * np.sign(change[0])

    def product(rates):
        return rates.fertility.sel(age=[1, 2, 3]).prod("age") + jump * (rates.fertility.sel(age=1) > mean[0])

    of_steps = abs(change.prod()) / 3 / 16**2 if jump else 0  # the most that 16 even steps miss by
    assert_close(checked(product, a, b, "age").values[1, 1:4], expected, atol=2e-5 + of_steps)


@settings(max_examples=4)
@given(st.integers(0, 999), st.sampled_from([{"stages": 2}, {"causes": 2}, {"parents": "population"}]))
def test_parts_add_up_and_change_sign_with_the_direction(seed, shape):
    a, b = (random_rates(seed + other, years=3, **shape) for other in (0, 1))
    func = living(3, year=2002)
    fine, back = checked(func, a, b, ["age", "year", "sex"]), checked(func, b, a, {"age": [0, 3]})
    merged = fine.sum(["year", "sex"]).groupby(fine.age // 3 > 0).sum()
    assert_close(merged.values, -back.values, atol=1e-3 * abs(fine).sum().item())


MIXING = {
    "sum": (lambda x: x.sum(), lambda x: x.sum("sex")),
    "float": (lambda x: float(x.mean()), lambda x: x.mean("sex")),
    "first": (lambda x: x.values.flat[0], lambda x: x.isel(sex=0, drop=True)),
    "shares": (lambda x: x / x.sum(), lambda x: x / x.sum("sex")),
    "centred": (lambda x: x - x.mean(), lambda x: x - x.mean("sex")),
    "scaled": (lambda x: x * x.max(), lambda x: x * x.max("sex")),
    "running": (lambda x: x.cumsum(), lambda x: x.cumsum("sex")),
}


@pytest.mark.parametrize("name", MIXING)
def test_a_function_that_mixes_variants_is_run_one_at_a_time(name):
    a, b = random_rates(1, ages=4), random_rates(1, ages=4) * 0.9
    for call, rates in ((kinxr.decompose, (a, b)), (kinxr.sensitivity, (a,))):
        mixing, sound = (call(lambda own, f=f: f(births(own)), *rates, by="age") for f in MIXING[name])
        assert_close(mixing, sound, atol=1e-8)


def test_variants_come_in_batches_of_a_bounded_size(world):
    sizes = []

    def deaths(rates):
        sizes.append(rates.mortality.size)
        return rates.mortality.sum(["year", "sex", "age"])

    rates = world.sel(country="JPN")
    slopes = kinxr.sensitivity(deaths, rates, by=["year", "sex", "age"])
    assert_close(slopes.values[0], rates.mortality.values, atol=1e-7)
    assert len(sizes) < 20 and max(sizes) <= 257 * rates.mortality.size


def spelt(rates, form):
    survival = rates.kin.prepare().survival
    alive = survival.cumprod("age").shift(age=1, fill_value=1)
    forms = {"qx": 1 - survival, "lx": 1e5 * alive, "Lx": 1e5 * alive * (1 + survival) / 2}
    return rates.kin.prepare()[["fertility", "population"]].assign({form: forms[form]})


@pytest.mark.parametrize("form", ["qx", "lx", "Lx"])
def test_other_spellings_on_other_ages(form, japan, world):
    parts = checked(life, spelt(japan, form), world.sel(country="JPN", year=2010), {"age": [0, 18, 100]})
    assert parts.age.values.tolist() == [0, 18, 100] and "year" not in parts.coords


def test_an_earlier_open_class(japan):
    women = japan.sel(sex="female").drop_vars("population")
    parts = checked(life, kinxr.datasets.canada().sel(year=1971), women, {"age": [0, 85], "sex": None})
    assert parts.sex.values.tolist() == ["female"] and (parts.sel(component="mortality") > 0).all()


CHANGES = {
    "old ages missing": lambda r: r.assign(mortality=r.mortality.where(r.age < 90)),
    "no deaths, no births": lambda r: r.assign(
        mortality=r.mortality * (r.age != 10), fertility=r.fertility.where(r.age > 15)
    ),
    "certain death": lambda r: r.drop_vars("mortality").assign(px=np.exp(-5 * r.mortality) * (r.age != 90)),
    "fathers": lambda r: r.kin.add_fathers(8),
    "men missing": lambda r: r.assign(fertility=r.fertility.where(r.sex == "female")),
    "sex ratio": lambda r: r.assign(srb=1.2),
    "half-siblings": lambda r: r.kin.add_half_siblings(0.2),
}


@pytest.mark.parametrize("name", CHANGES)
def test_gaps_and_further_variables(name, japan, niger):
    checked(living(step=5), japan, CHANGES[name](niger), {"age": [0, 30, 80], "sex": None})


def test_real_families_and_unions(japan, niger):
    a, b = (rates.kin.real_families(3).kin.add_partners(0.6 + 0 * rates.age) for rates in (japan, niger))
    parts = checked(living(step=5), a, b.assign(partnered=b.partnered / 2), "sex")
    assert parts.component.values.tolist() == ["mortality", "fertility", "unions"]


def test_a_shock_is_found_where_it_struck(world):
    rates = world.sel(country="JPN", year=slice(2000, 2025))
    shock = xr.DataArray([[0.01]], {"year": [2021], "age": ["18-63"]})
    by = {"cause": None, "age": [0, 18, 64], "year": [2000, 2021, 2022]}
    parts = checked(living(30, year=2025), rates, rates.kin.adjust_hazards(add={"flu": shock}), by)
    struck = parts.sel(component="mortality", cause="flu", age=18, year=2021)
    assert struck.result_year == 2025 and -struck / abs(parts).sum() > 0.99


def test_datasets_other_dimensions_and_files(three_countries, tmp_path):
    rates = three_countries.where(three_countries.country != "NAM")  # as at sea
    a, b = rates.sel(year=1970), rates.sel(year=2020)
    parts = kinxr.decompose(lambda own: own.kin.indicators(), a, b, by={"sex": None, "age": [0, 50]})
    assert parts.life_expectancy.dims == ("component", "sex", "age", "country", "result_sex")
    assert parts.life_expectancy.sel(country="NAM").isnull().all()
    assert_close(parts.life_expectancy.sel(country="CIV", sex="male", result_sex="female"), 0, atol=1e-7)
    expected = (b.fertility - a.fertility).sel(country="JPN").sum().item() * 5
    assert_close(parts.total_fertility.sel(country="JPN").sum(), expected, atol=1e-6)
    parts.kin.to_netcdf(tmp_path / "parts.nc")
    with kinxr.open_network(tmp_path / "parts.nc") as read:
        xr.testing.assert_allclose(read, parts)


@pytest.mark.parametrize("by", [None, "age"])
def test_parts_say_what_they_are(by, japan, niger):
    expected = f"part of the difference in {life(japan).long_name}"
    assert kinxr.decompose(life, japan, niger, by=by).long_name == expected
    of_all = kinxr.decompose(lambda own: own.kin.indicators(), japan, niger, by=by)
    assert of_all.life_expectancy.long_name == expected


def test_a_cohort_is_its_own_year_and_age(world):
    a, b, by = world.sel(country="IND"), world.sel(country="JPN"), {"year": [1950, 1990], "age": [0, 15]}
    of_cohort, of_year = (
        checked(living(step=5, **own), a, b, by) for own in ({"cohort": 1960}, {"year": 2025})
    )
    assert_close(of_cohort.values, of_year.values, atol=1e-6)


def test_lazy_rates_stay_lazy_and_keep_their_function(japan, niger):
    with nothing_computes():
        slopes = []
        for factor in (1, 2):
            slopes.append(kinxr.sensitivity(lambda r: factor * life(r), japan.chunk(), by="age"))  # noqa: B023
        parts = kinxr.decompose(life, japan.chunk(), niger, by="age")
    assert parts.chunks and slopes[0].chunks
    assert_close(parts, kinxr.decompose(life, japan, niger, by="age"))
    assert_close(slopes[0], kinxr.sensitivity(life, japan, by="age"))


def test_the_progress_bar_is_for_terminals(capsys, monkeypatch):
    kinxr.sensitivity(births, random_rates(), by="age")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    kinxr.sensitivity(births, random_rates(), by="age")
    assert "Varying the rates: 100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("func", "by", "message"),
    [
        (life, "country", "not one of"),
        (life, 5, "not one of"),
        (life, {"age": [np.nan]}, "rising lower bounds"),
        (lambda r: r.kin.project(step=5, focal_age=0), "sex", "whole network"),
        (life, "cause", "no such dimension"),
        (life, {"age": [15, 0]}, "rising lower bounds"),
        (life, {"age": [0, 17.5]}, "cannot be cut"),
        (lambda r: life(r).round(1), "sex", "only in jumps"),
        (lambda r: r.fertility.sum("age"), {"age": [0, 18]}, "take by's bounds|Take by's bounds"),
        (lambda r: r.fertility, {"age": [0, 18]}, "changes along 'age'"),
    ],
)
def test_what_is_refused(func, by, message, japan, niger):
    with pytest.raises(ValueError, match=message):
        kinxr.decompose(func, japan, niger, by=by)
    with pytest.raises(ValueError, match=message):
        kinxr.sensitivity(func, japan, by=by)


def test_what_has_no_line_or_no_slope(japan, niger):
    with pytest.raises(kinxr.RatesError, match="Only rates_a has population"):
        kinxr.decompose(life, japan, niger.drop_vars("population"), by="age")
    with pytest.raises(TypeError, match="function comes first"):
        kinxr.sensitivity(japan, life)
    with pytest.raises(TypeError, match="must return numbers"):
        kinxr.decompose(lambda r: None, japan, niger, by="age")
    with pytest.raises(ValueError, match="no steady slope"):
        kinxr.sensitivity(lambda r: r.mortality.sum().astype("float32"), japan, by="age")
