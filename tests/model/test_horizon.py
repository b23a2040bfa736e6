"""A call refines only the years that it needs, and gives what the call for all years gives."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from made_up import MODELS, SEXES, random_places, random_rates

CALLS = {
    "project": {"focal_sex": SEXES},
    "kinless": {"kin": ["parent", "child", "sibling"]},
    "distribution": {"kin": "sibling"},
    "bereavement": {"kin": ["parent", "child"]},
    "left_behind": {"kin": "child"},
    "simulate": {"kin": ["child", "sibling"], "draws": 10, "seed": 1},
}
ALL_MODELS = MODELS | {"places": lambda **shape: (random_places(**shape), {})}


def assert_same(part, whole):
    xr.testing.assert_allclose(part, whole, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize(
    ("model", "call"),
    [
        *product(["papers", "midpoint stages", "family sizes"], CALLS),
        *(("places", call) for call in CALLS if call != "simulate"),
    ],
)
def test_one_year_among_all(model, call):
    rates, options = ALL_MODELS[model](years=8)
    options, call = options | CALLS[call], getattr(rates.kin, call)
    whole = call(**options)
    for year in (2000, 2003, 2005, 2006):
        assert_same(call(year=[year], **options), whole.sel(year=[year]))


@pytest.mark.filterwarnings("ignore:Most of these people were born before")
@pytest.mark.parametrize("model", ["papers", "family sizes"])
@pytest.mark.parametrize("call", ["project", "kinless", "bereavement"])
def test_the_youth_of_one_cohort_among_all(model, call):
    rates, options = MODELS[model](years=12)
    options, call = options | CALLS[call], getattr(rates.kin, call)
    chosen = {"cohort": [1999, 2001], "focal_age": [2, 3]}
    assert_same(call(**chosen, **options), call(cohort=slice(1999, None), **options).sel(chosen))


@pytest.mark.parametrize("step", [1, 3, 5])
def test_estimated_sizes_go_by_whole_lives_past_the_year_asked_for(world, step):
    rates = world.sel(country="KOR").kin.real_families()
    options = {"kin": ["child", "sibling"], "focal_age": 30, "step": step}
    assert_same(rates.kin.project(year=[1995], **options), rates.kin.project(**options).sel(year=[1995]))


def test_a_fault_in_a_later_year_is_still_refused():
    rates = random_rates(years=8)
    rates["survival"] = rates.survival.where(rates.year != 2007, -np.ones(()))
    with pytest.raises(ValueError, match="year=2007"):
        rates.kin.project(year=2001)
