"""Every cell of DemoKin's results, and the faults that were reported against it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import assert_close, random_rates

CASES = {
    "sweden_2015_stable": lambda real: real("sweden").sel(year=2015).drop_vars("population").kin.project(),
    "france_2012_stable": lambda real: real("france_2012").kin.project(),
    "sweden_2000": lambda real: real("sweden").kin.project(year=2000),
    "india_2020": lambda real: real("india").kin.project(year=2020),
    "usa_2003_causes": lambda real: (
        real("usa_causes").sel(year=2003).kin.project(focal_age=[0, 20, 40, 60, 80])
    ),
    "slovakia_parity": lambda real: real("slovakia_parity").kin.project(
        parity=True, deaths=None, focal_age=[0, 20, 40, 60, 80]
    ),
    "singapore_education": lambda real: real("singapore_education").kin.project(
        year=[2020, 2055, 2090], deaths=None
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_every_cell(case, real, shared):
    expected = xr.load_dataset(shared / "reference" / f"{case}.nc").kin_count
    counts = CASES[case](real).kin_count
    assert counts.dims == expected.dims
    assert counts.notnull().all()
    assert_close(counts.where(expected.notnull()), expected)


def test_summary_table(real, shared):
    expected = pd.read_csv(shared / "reference" / "sweden_2015_kin_summary.csv")
    full, summary = CASES["sweden_2015_stable"](real).kin.to_demokin()
    assert list(summary.columns) == list(expected.columns)
    assert list(summary.kin) == list(expected.kin)
    for column in expected.columns.drop("kin"):
        # The table has twelve digits; an SD that should be 0 is the root of DemoKin's rounding.
        known = expected[column].notna() | (column != "sd_age")
        tolerance = 1e-6 if column == "sd_age" else 0
        np.testing.assert_allclose(
            summary[column][known], expected[column][known], rtol=1e-10, atol=tolerance
        )
    assert list(full.columns) == ["age_focal", "kin", "age_kin", "living", "dead"]
    assert len(full) == 14 * 101 * 101


def test_tables_of_two_sexes_causes_and_years():
    network = random_rates(years=3, causes=2).kin.project(kin=["sibling", "parent"])
    full, summary = network.kin.to_demokin()
    row = full.query(
        "year == 2001 and age_focal == 3 and kin == 's' and sex_kin == 'm' and age_kin == 2"
    ).iloc[0]
    cell = network.kin_count.sel(year=2001, focal_age=3, kin_type="sibling", kin_sex="male", kin_age=2).values
    assert_close([row.living, row.dead, row.dead_c1, row.cohort], [cell[0], cell[1:].sum(), cell[2], 1998])
    assert len(summary) == 3 * 7 * 2 * 2


def test_deaths_use_the_rates_of_their_own_year_the_last_one_too():
    rates = random_rates(years=4)
    counts = rates.kin.project().kin_count
    dying = 1 - rates.survival.rename(sex="kin_sex", age="kin_age")
    assert_close(counts.sel(state="dead"), counts.sel(state="living") * dying)


def test_nephews_are_not_copies_of_nieces():
    rates = random_rates().assign(sex_ratio_at_birth=1.5)
    newborn = rates.kin.project(kin="niece_nephew_via_younger", focal_age=5).kin_count.sel(
        kin_age=0, state="living"
    )
    assert_close(newborn.sel(kin_sex="male") / newborn.sel(kin_sex="female"), 1.5)


def test_focal_sex_reaches_the_stable_start():
    rates = random_rates(years=3)
    first = rates.kin.project(focal_sex="male", year=2000, kin="child", focal_age=2).kin.living(
        kin_age=slice(0, 0)
    )
    assert_close(first, rates.fertility.sel(year=2000, sex="male", age=1))


def test_only_descendants_depend_on_focal_sex():
    counts = random_rates(years=3).kin.project(focal_sex=["female", "male"]).kin_count
    differs = (abs(counts.diff("focal_sex")) > 0).any([dim for dim in counts.dims if dim != "kin_type"])
    assert list(differs.kin_type[differs]) == ["child", "grandchild", "great_grandchild"]


def test_fathers_and_mothers_follow_their_own_population_by_age_stage_and_year():
    rates = random_rates(years=4, stages=2, parents="population")
    births = (rates.population * rates.fertility).rename(sex="kin_sex", age="kin_age", stage="kin_stage")
    parents = rates.kin.project(kin="parent", focal_age=0).kin_count.sel(state="living")
    a_year_before = (births / births.sum(["kin_age", "kin_stage"])).shift(year=1)
    assert_close(parents.isel(year=slice(1, None)), a_year_before.isel(year=slice(1, None)))


def test_the_sex_ratio_varies_by_year_and_country():
    rates = random_rates(years=4, country=2)
    newborn = rates.kin.project(kin="child", focal_age=3).kin_count.sel(kin_age=0, state="living")
    ratio = newborn.sel(kin_sex="male") / newborn.sel(kin_sex="female")
    assert_close(
        ratio.isel(year=slice(1, None)), rates.sex_ratio_at_birth.shift(year=1).isel(year=slice(1, None))
    )


def test_five_year_grids_keep_their_labels(three_countries):
    network = three_countries.kin.project(step=5, kin="parent")
    assert list(network.year) == list(range(1950, 2100, 5))
    assert list(network.focal_age) == list(network.kin_age) == list(range(0, 101, 5))
