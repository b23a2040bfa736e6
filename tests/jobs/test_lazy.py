"""Broadcasting, laziness and chunks."""

import pickle

import numpy as np
import pytest
import xarray as xr
from made_up import assert_close, nothing_computes, random_rates


def test_other_dimensions_broadcast_and_keep_their_coordinates():
    rates = random_rates(years=3, country=3).assign_coords(name=("country", ["a", "b", "c"]))
    rates["fertility"] = rates.fertility.isel(country=0, drop=True) * xr.DataArray(
        [1, 0.5], {"scenario": ["high", "low"]}
    )
    network = rates.kin.project()
    assert list(network.coords["name"]) == ["a", "b", "c"]
    assert_close(
        network.kin_count.sel(country=1, scenario="low"),
        rates.sel(country=1, scenario="low").kin.project().kin_count,
        atol=0,
    )


@pytest.mark.parametrize(
    "chunks", [{"country": 1}, {"country": (30, 0, 7)}, {"country": 30, "trajectory": 2, "age": 3, "year": 1}]
)
@pytest.mark.parametrize("options", [{}, {"stable": True}, {"cohort": [2000, 2002], "deaths": "ever"}])
def test_chunks_do_not_change_a_digit(chunks, options):
    rates = random_rates(years=4, country=37, trajectory=3)
    with nothing_computes():
        lazy = rates.chunk(chunks).kin.project(**options)
    assert all(array.chunks for array in lazy.values())
    xr.testing.assert_identical(lazy.compute(), rates.kin.project(**options))


def test_a_large_result_is_lazy_and_cut_to_fit(world):
    with nothing_computes():
        network = world.kin.project()
        fine = world.sel(country="JPN").kin.project(step=1 / 8)
    assert network.nbytes > 1e11
    for lazy in (network, fine):
        assert 8 * np.prod(lazy.kin_count.data.chunksize) <= 2**25
    cell = {"year": 2030, "focal_age": 40}
    assert_close(
        network.kin_count.sel(country="JPN", **cell),
        world.sel(country="JPN").kin.project(**cell).kin_count,
        atol=0,
    )


def test_a_population_cut_along_focal_age(world):
    rates = world.sel(country="JPN", year=2020)
    lazy = rates.chunk().kin.project(step=1 / 4, deaths="cumulative")
    assert len(lazy.kin_count.chunksizes["focal_age"]) > 1
    xr.testing.assert_identical(lazy.compute(), rates.kin.project(step=1 / 4, deaths="cumulative"))


def test_rates_are_not_copied_into_the_graph_for_each_trajectory(world):
    trajectories = xr.DataArray(np.ones(1000), dims="trajectory").chunk(250)
    rates = world.assign(fertility=world.fertility.chunk(country=1) * trajectories)
    network = rates.kin.project(step=5, kin_age_groups=[0], deaths=None)
    assert len(pickle.dumps(network.kin_count.data.dask)) < 2 * world.nbytes


def test_the_sea_is_missing():
    rates = random_rates(years=3, lat=2, lon=2)
    land = xr.DataArray([[True, False], [True, True]], dims=("lat", "lon"))
    shared_fertility = rates.fertility.isel(lat=0, lon=0, drop=True)
    for grid in (rates.where(land), rates.where(land).assign(fertility=shared_fertility)):
        for network in (grid.kin.project(), grid.chunk(lat=1, lon=1).kin.project()):
            assert (network.kin.living().isnull() == ~land).all()
            assert_close(
                network.kin_count.isel(lat=1, lon=1), grid.isel(lat=1, lon=1).kin.project().kin_count
            )
        assert (grid.kin.indicators().life_expectancy.isnull() == ~land).all()


def test_prepare_and_indicators_stay_lazy(three_countries):
    for call in ("prepare", "indicators"):
        with nothing_computes():
            lazy = getattr(three_countries.chunk(country=2).kin, call)()
        xr.testing.assert_identical(lazy.compute(), getattr(three_countries.kin, call)())


def test_the_rates_are_left_as_they_were():
    rates = random_rates(years=3, causes=2).drop_vars("survival")
    before = rates.copy(deep=True)
    rates.kin.project(), rates.kin.prepare(step=0.5), rates.kin.adjust_hazards(scale=2)
    xr.testing.assert_identical(rates, before)
