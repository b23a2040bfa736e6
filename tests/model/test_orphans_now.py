"""The bereaved on a date, and along cohorts."""

import continuous
import numpy as np
import pytest
import xarray as xr
from made_up import MODELS, SEXES, assert_close, nothing_computes, random_places, random_rates

SHARES = ["incidence", "prevalence", "point_prevalence"]


def of_classes(at_exact_ages):
    """The mean of each closed class's two ends."""
    return ((at_exact_ages + at_exact_ages.shift(focal_age=-1)) / 2).isel(focal_age=slice(-1))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("years", [0, 4])
def test_it_is_kinlessness_of_a_parent_over_the_class(model, years):
    rates, options = MODELS[model](years=years, parents="population")
    options |= {"focal_sex": SEXES, "focal_age": None}
    people = rates.population.sum("stage") if "stage" in rates.dims else rates.population
    for kin, more in (
        ("mother", {}),
        ("father", {"exact": True}),
        ("parent", {"exact": True, "at_least": 2}),
    ):
        expected = of_classes(rates.kin.kinless(kin=kin, **options))
        found = rates.kin.bereavement(kin=kin, **options | {"focal_age": slice(0, 5)}, **more)
        assert_close(found.point_prevalence, expected, atol=1e-10)
        persons = expected * people.rename(age="focal_age", sex="focal_sex")
        assert_close(found.bereaved_stock, persons.sum(["focal_age", "focal_sex"]), atol=1e-8)


@pytest.mark.parametrize("scheme", ["caswell", "midpoint"])
@pytest.mark.parametrize("exact", [False, True])
def test_given_her_stage_now(scheme, exact):
    rates, options = random_places(years=4), {"kin": "mother", "scheme": scheme, "focal_sex": SEXES}
    options["focal_stage"] = ["s2", "s0"]
    found = rates.kin.bereavement(exact=exact, focal_age=slice(0, 5), **options)
    assert_close(found.point_prevalence, of_classes(rates.kin.kinless(**options)), atol=1e-10)


@pytest.mark.parametrize("since", [2000, 2003])
@pytest.mark.parametrize("clustering", [0, 1.25])
def test_a_cause_since_some_year(since, clustering):
    """By the published formula, from the living kin of `project`."""
    rates = random_rates(years=6, causes=2)
    rates["survival"] = rates.survival.clip(min=0.55)
    q = (1 - rates.survival) * rates.mortality.sel(cause="c1", drop=True) / rates.mortality.sum("cause")
    living = rates.kin.project(kin="cousin").kin.living(by=["kin_age", "kin_sex"])
    hazard = -(np.log1p(-q).rename(age="kin_age", sex="kin_sex") * living).sum(["kin_age", "kin_sex"])
    hazard = hazard.where(hazard.year >= since, 0)
    before = sum(hazard.shift(year=n, focal_age=n, fill_value=0) for n in range(1, 6))
    none = (1 + clustering * before) ** (-1 / clustering) if clustering else np.exp(-before)
    options = {"cause": "c1", "since": since, "clustering": clustering, "focal_sex": "female"}
    found = rates.kin.bereavement(kin={"cousins": "cousin"}, focal_age=slice(0, 5), **options)
    assert_close(found.point_prevalence, of_classes(1 - none))
    assert not found.point_prevalence.sel(year=since).any()


def test_against_families_in_continuous_time():
    groups = {kind: kind for kind in continuous.simulated_kin()}
    found = continuous.rates().kin.bereavement(kin=groups, focal_age=50, focal_sex="female", exact=True)
    expected = [(continuous.lost(kind, 0, 50.5) > 0).mean() for kind in groups]
    assert_close(found.point_prevalence, expected, atol=0.005)


def test_an_open_class_has_the_mean_of_its_people():
    """With constant hazards, a mother is dead at exact age x with the chance 1 − p^x."""
    ages, p = np.arange(86), 0.97
    rates = xr.Dataset(
        {"survival": ("age", np.full(86, p)), "fertility": ("age", 0.2 * (abs(ages - 25) < 9))}
    )
    found = rates.assign_coords(age=ages).kin.bereavement(kin="mother", focal_age=85).point_prevalence
    within = np.arange(85, 111)
    people = p**within / np.where(within == 110, 1 - p, 1)
    assert found.item() == pytest.approx(np.average(1 - p**within * (1 + p) / 2, weights=people))


@pytest.mark.parametrize(
    ("country", "last", "scheme"), [("USA", 19, "midpoint"), ("NER", 4, "caswell"), ("NER", 19, "midpoint")]
)
def test_steps_of_one_and_five_years_agree(country, last, scheme, world):
    rates = world.sel(country=country).kin.add_fathers("estimate")
    options = {"kin": "parent", "year": 2020, "focal_age": slice(0, last), "scheme": scheme}
    one, five = (rates.kin.bereavement(step=step, **options).bereaved_stock.item() for step in (1, 5))
    assert five == pytest.approx(one, rel=0.05)


def test_under_18_is_not_under_20(world):
    with pytest.raises(ValueError, match="cuts through"):
        world.sel(country="USA").kin.bereavement(kin="parent", year=2020, focal_age=slice(0, 17), step=5)


@pytest.mark.parametrize(
    "options", [{}, {"exact": True, "at_least": 2}, {"scheme": "midpoint", "since": 2002}]
)
@pytest.mark.parametrize("make", [random_rates, random_places])
def test_a_cohort_is_a_diagonal_of_the_years(make, options):
    rates, options = make(years=6, parents="population"), options | {"kin": ["parent", "sibling"]}
    with nothing_computes():
        found = rates.chunk().kin.bereavement(cohort=[2000, 2003], **options)
    found, by_year = found.compute(), rates.kin.bereavement(**options)
    assert set(found) == {*SHARES, "focal_population"}
    years = found.cohort + found.focal_age
    for name in found:
        expected = by_year[name].reindex(year=range(2000, 2010)).sel(year=years, focal_age=found.focal_age)
        assert_close(found[name], expected, atol=1e-10)
