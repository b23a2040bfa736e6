"""The engine against full matrices, on random rates with every feature at once."""

import numpy as np
import pytest
from dense import BRANCHES, dense_network
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import assert_close, random_rates

import kinxr

shapes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "ages": st.integers(4, 9),
        "sexes": st.sampled_from([1, 2]),
        "years": st.sampled_from([0, 1, 3, 12]),
        "stages": st.sampled_from([0, 2, 3]),
        "causes": st.sampled_from([0, 2]),
        "parents": st.sampled_from([None, "population", "parent_age"]),
        "fertile_to_the_end": st.booleans(),
    }
)
death_options = st.sampled_from([("annual", None), ("cumulative", None), ("cumulative", 2.5), ("ever", None)])


@settings(max_examples=80)
@given(shapes, death_options, st.booleans(), st.booleans())
def test_any_combination(shape, death_option, male, parity):
    rates, (deaths, half_life) = random_rates(**shape), death_option
    male, parity = male and shape["sexes"] == 2, parity and shape["stages"] > 0
    options = {"deaths": deaths, "death_half_life": half_life, "parity": parity}
    counts = rates.kin.project(
        kin=list(BRANCHES), focal_sex="male" if male else "female", **options
    ).kin_count
    memory = 0.5 ** (1 / half_life) if half_life else 1
    expected = dense_network(rates, list(BRANCHES.values()), int(male), deaths, memory, parity)
    np.testing.assert_allclose(counts, expected.transpose(*counts.dims), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("deaths", ["annual", "ever"])
def test_everything_at_once_under_dask(deaths):
    rates = random_rates(5, years=6, stages=3, causes=3, country=3)
    counts = (
        rates.chunk(country=2, year=2)
        .kin.project(kin=list(BRANCHES), deaths=deaths, focal_sex="male")
        .kin_count
    )
    expected = dense_network(rates.isel(country=2, drop=True), list(BRANCHES.values()), 1, deaths)
    assert_close(counts.isel(country=2), expected)


def test_a_male_only_line():
    rates = random_rates(years=4).sel(sex=["male"])
    counts = rates.kin.project(kin=list(BRANCHES)).kin_count
    assert counts.focal_sex == "male"
    assert_close(counts, dense_network(rates, list(BRANCHES.values())).squeeze("kin_sex"))
    assert_close(rates.squeeze("sex").kin.project(kin=list(BRANCHES)).kin_count, counts, atol=0)


def test_men_without_fertility_get_the_womens():
    rates = random_rates()
    women = rates.fertility.sel(sex="female", drop=True)
    expected = dense_network(rates.assign(fertility=women), list(BRANCHES.values()))
    for fertility in (women, rates.fertility.where(rates.sex == "female")):
        assert_close(rates.assign(fertility=fertility).kin.project(kin=list(BRANCHES)).kin_count, expected)


def test_periodic_fertility_has_a_stable_population():
    rates = random_rates(sexes=1)
    rates["fertility"] = rates.fertility.where(rates.age == 3, 0)
    mothers = rates.kin.project(kin="parent", focal_age=0).kin.living(by="kin_age")
    assert_close(mothers, [0, 0, 0, 1, 0, 0, 0])
    daughters = rates.survival[:3].prod() * rates.fertility[3] / (1 + rates.sex_ratio_at_birth)
    assert_close(rates.kin.indicators().growth_rate, np.log(daughters) / 4)


@given(shapes, death_options, st.data())
def test_selections_equal_the_full_result(shape, death_option, data):
    rates = random_rates(**shape, country=3)
    options = {"deaths": death_option[0], "death_half_life": death_option[1]}
    full = rates.kin.project(kin=list(BRANCHES), **options)
    chosen = {
        "focal_age": data.draw(st.lists(st.sampled_from(list(rates.age.values)), min_size=1, unique=True))
    }
    if shape["years"]:
        chosen["year"] = data.draw(
            st.lists(st.sampled_from(list(rates.year.values)), min_size=1, unique=True)
        )
    kin = data.draw(st.lists(st.sampled_from(list(BRANCHES)), min_size=1, max_size=3, unique=True))
    cut = rates.kin.project(kin=kin, kin_age_groups=[0, 2], **chosen, **options)
    expected = full.sel(kin_type=kin, **chosen)
    assert_close(
        cut.kin_count.isel(kin_age=0), expected.kin_count.isel(kin_age=slice(2)).sum("kin_age"), atol=1e-11
    )
    assert_close(
        cut.kin_count.isel(kin_age=1),
        expected.kin_count.isel(kin_age=slice(2, None)).sum("kin_age"),
        atol=1e-11,
    )
    assert_close(cut.focal_survival, expected.focal_survival)


@pytest.mark.parametrize("deaths", ["annual", "cumulative", "ever"])
def test_a_cohort_is_a_diagonal_of_the_years(deaths):
    rates = random_rates(years=8, stages=2, causes=2)
    years = rates.kin.project(deaths=deaths)
    cohorts = rates.kin.project(deaths=deaths, cohort=[1998, 2000, 2005])
    assert "year" not in cohorts.coords
    for cohort, age in ((c, x) for c in (1998, 2000, 2005) for x in range(7)):
        for name in ("kin_count", "focal_survival"):
            cell = cohorts[name].sel(cohort=cohort, focal_age=age)
            if cohort + age > 2007:
                assert cell.isnull().all()
            else:
                assert_close(cell, years[name].sel(year=max(cohort + age, 2000), focal_age=age))


def test_a_kind_sums_its_branches_wherever_they_are_wanted():
    counts = (
        random_rates()
        .kin.project(kin=["older_sibling", kinxr.Kin(1, 1), "younger_sibling"], focal_sex=["male", "female"])
        .kin_count
    )
    assert_close(counts.sel(kin_type="sibling"), counts.isel(kin_type=[0, 2]).sum("kin_type"))
