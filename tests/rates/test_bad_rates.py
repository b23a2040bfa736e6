"""Bad rates raise RatesError, with the variable, the place and the cure."""

import numpy as np
import pytest
from made_up import nothing_computes, random_rates

import kinxr

CELL = {"country": "NAM", "year": 2001, "sex": "male", "age": 3}
AT = "at country='NAM', year=2001, sex='male', age=3"


def good(**options):
    return random_rates(years=3, country=2, parents="population", **options).assign_coords(
        country=["JPN", "NAM"]
    )


def with_value(name, value, rates=None, **cell):
    rates = (rates or good()).copy(deep=True)
    rates[name].loc[cell or CELL] = value
    return rates


BAD_VALUES = {
    f"survival {AT} is 98, above 1. If these are per cent": with_value("survival", 98),
    f"survival {AT} is missing": with_value("survival", np.nan),
    f"fertility {AT} is 120, above 2. If these are per 1,000": with_value("fertility", 120),
    f"fertility {AT} is -1, below 0": with_value("fertility", -1),
    f"fertility {AT} is missing": with_value("fertility", np.nan),
    f"population {AT} is inf": with_value("population", np.inf),
    f"population {AT} is missing": with_value("population", np.nan),
    "fertility at country='NAM', year=2002, sex='female' is 0 at every age": with_value(
        "fertility", 0, country="NAM", year=2002
    ),
    "fertility at country='NAM', year=2000, sex='female' is missing": with_value(
        "fertility", np.nan, country="NAM"
    ),
    "no births at country='JPN', year=2001": with_value("population", 0, country="JPN", year=2001),
    "no births at country='JPN', year=2000": with_value("survival", 0, country="JPN", age=0),
    "sex_ratio_at_birth at country='NAM', year=2000 is 105": with_value(
        "sex_ratio_at_birth", 105, country="NAM"
    ),
    "sex_ratio_at_birth at country='NAM', year=2000 is 0": with_value("sex_ratio_at_birth", 0, country="NAM"),
    "transition at country='NAM', year=2001, sex='male', stage='s0', age=3 sums to 0.8": with_value(
        "transition", 0.4, good(stages=2)
    ),
    f"mortality {AT} is 0 for every cause, yet some die": with_value("mortality", 0, good(causes=2)),
    "year=2001, sex='male', cause='c1', age=0 is missing": with_value(
        "mortality", np.nan, good(causes=2), year=2001, sex="male", cause="c1"
    ),
    "fertility at country='NAM', scenario=0.* is missing": with_value(
        "fertility",
        np.nan,
        good().assign(fertility=lambda r: r.fertility.expand_dims(scenario=[0], axis=1)),
        country="NAM",
    ),
    "survivors at .* more survivors than at the age before": good().rename(survival="survivors"),
}
BAD_SHAPES = {
    "no mortality": good().drop_vars("survival"),
    "no fertility": good().drop_vars("fertility"),
    "dimension 'age'": good().rename(age="x"),
    "'age' has no labels": good().drop_vars("age"),
    "first age is 1": good().isel(age=slice(1, None)),
    "gap after age=2": good().drop_sel(age=3),
    "age=1 occurs more than once": good().assign_coords(age=[0, 1, 1, 2, 3, 4, 5]),
    "looks like a date": good().assign_coords(age=["0", "4-Jan", "5-9", "10-14", "15-19", "20-24", "25+"]),
    "neither overlap nor leave a gap": good().assign_coords(
        age=["0", "1-4", "10-14", "15-19", "20-24", "25-29", "30+"]
    ),
    "'x' is not a known sex": good().assign_coords(sex=["f", "x"]),
    "year=2001 is followed by 2003.*stable=True.*interp": good().assign_coords(year=[2000, 2001, 2003]),
    "year=2000 is followed by 2010": good().assign_coords(year=[2000, 2010, 2020]),
    "fertility has the dimension 'cause'": good(causes=2).assign(fertility=lambda rates: rates.mortality),
    "'stage' but no transition": good(stages=2).drop_vars("transition"),
    "same labels as stage": good(stages=2).assign_coords(next_stage=["a", "b"]),
    "dimension 'state', a name that results use": good().rename(country="state"),
    "units='furlongs'": good().assign(fertility=lambda rates: rates.fertility.assign_attrs(units="furlongs")),
    "Both 'fx' and 'asfr'": good().rename(fertility="fx").assign(asfr=0.1),
    "nothing along 'country'": good().isel(country=[]),
    "looks like a total": good(causes=2).assign_coords(cause=["cancer", "Total"]),
    "not numbers": good().assign(fertility="high"),
}


@pytest.mark.parametrize("message", BAD_VALUES)
def test_bad_values(message):
    with pytest.raises(kinxr.RatesError, match=message):
        BAD_VALUES[message].kin.project()
    with nothing_computes():
        lazy = BAD_VALUES[message].chunk(country=1).kin.project()
    with pytest.raises(kinxr.RatesError, match=message):
        lazy.kin_count.compute()


@pytest.mark.parametrize("message", BAD_SHAPES)
def test_bad_shapes_are_refused_before_any_work(message):
    with nothing_computes(), pytest.raises(kinxr.RatesError, match=message):
        BAD_SHAPES[message].chunk().kin.project()


def test_it_is_a_value_error():
    assert issubclass(kinxr.RatesError, ValueError)


def test_a_transition_keeps_its_own_step():
    with pytest.raises(ValueError, match="cannot be refined"):
        good(stages=2).kin.project(step=0.5)
