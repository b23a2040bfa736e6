"""The share with someone alive in every layer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_up import MODELS, SEXES, assert_close, nothing_computes, random_places, random_rates


@pytest.mark.parametrize("model", ["papers", "midpoint stages", "family sizes"])
def test_against_simulated_lives(model):
    """Siblings and parents depend on each other."""
    rates, options = MODELS[model](years=14)
    options |= {"cohort": 2008, "focal_age": [2, 3]}
    lives = rates.kin.simulate(kin=["parent", "sibling", "child"], draws=30_000, seed=1, **options).kin_count
    found = rates.kin.sandwiched({"parent": None, "sibling": None, "child": None}, **options)
    assert_close(found, (lives > 0).all("kin_type").mean("draw"), atol=0.01)


def test_poisson_children_and_a_mother_in_closed_form():
    rates = random_rates(years=4)
    network = rates.kin.project(kin=["child", "parent"], focal_sex=SEXES)
    children, parents = (network.sel(kin_type=kind).kin for kind in ("child", "parent"))
    young, old = (1 - np.exp(-children.living(kin_age=ages)) for ages in (slice(0, 1), slice(2, None)))
    mother = parents.living(kin_age=slice(5, None), by="kin_sex").sel(kin_sex="female")
    layers = {"child": slice(0, 1), "children": slice(2, None), "mother": slice(5, None)}
    assert_close(rates.kin.sandwiched(layers, focal_sex=SEXES), young * old * mother)


def test_a_layer_within_another_is_all_that_matters():
    rates, options = random_places(years=4), {"focal_stage": ["s1", "s0"], "kin_stage": "s2"}
    found = rates.kin.sandwiched({"sisters": slice(1, 3), "sibling,parent": None}, **options)
    assert_close(found, 1 - rates.kin.kinless(kin={"sisters": slice(1, 3)}, **options))


@pytest.mark.parametrize("time", [{}, {"stable": True}, {"cohort": [2000, 2002]}])
def test_weights_thin_a_layer(time):
    rates, rng = random_rates(years=4, country=2), np.random.default_rng(0)
    labels = {"country": [1, 0], "focal_age": range(7), "focal_sex": SEXES, "year": range(2000, 2004)}
    at_home = xr.DataArray(rng.uniform(size=(2, 7, 2, 4)), labels)
    frail = xr.DataArray(rng.uniform(size=7), {"age": range(7)})
    network = rates.kin.project(kin=["child", "parent"], focal_sex=SEXES, **time)
    children = network.sel(kin_type="child").kin.living(weights=at_home)
    mother = network.sel(kin_type="parent", kin_sex="female").kin.living(weights=frail)
    with nothing_computes():
        found = rates.kin.sandwiched(
            {"child": at_home.chunk(country=1), "mother": frail}, focal_sex=SEXES, **time
        )
    assert_close(found, (1 - np.exp(-children)) * mother)


def test_a_partner_is_a_layer(world):
    share = xr.DataArray([0, 0.6], {"age": ["0-19", "20+"]}).expand_dims(sex=SEXES)
    rates = world.sel(country="JPN", year=2020).kin.add_fathers(3).kin.add_partners(share, 3)
    options = {"focal_age": [40, 60], "step": 5}
    mother = rates.kin.project(kin="mother", **options).kin.living()
    assert_close(rates.kin.sandwiched({"husband": None, "mother": None}, **options), 0.6 * mother, atol=1e-9)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({"child": None}, "2 to 6 layers"),
        (["child", "parent"], "2 to 6 layers"),
        ({"child": 3, "parent": None}, "layer 'child' must be a slice"),
        ({"child": None, "focal": None}, "not one of her own kin"),
        ({"child": xr.DataArray(0.5), "sons": xr.DataArray(0.5)}, "same kin"),
        ({"child": xr.DataArray(2), "parent": None}, "from 0 to 1"),
    ],
)
def test_what_is_refused(layers, message):
    with pytest.raises(ValueError, match=message):
        random_rates().kin.sandwiched(layers)


def test_the_weights_of_a_layer_may_be_a_series(world):
    india = world.sel(country="IND", year=2020)
    is_minor = pd.Series([1.0, 0.0], pd.Index(["0-17", "18+"], name="age"))
    np.testing.assert_allclose(
        india.kin.sandwiched({"child": is_minor, "parent": None}, focal_age=40),
        india.kin.sandwiched({"child": slice(0, 17), "parent": None}, focal_age=40),
    )
