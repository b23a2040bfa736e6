"""The tasks of a lazy result, and the windows in which a writer asks for them."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import random_rates

from kinxr._jobs import chunks


def trajectories(world, countries, count):
    rates = world.isel(country=slice(countries)).chunk(country=1)
    factor = da.random.default_rng(0).uniform(0.9, 1.1, (countries, count), chunks=(1, count))
    return rates.assign(fertility=rates.fertility * xr.DataArray(factor, dims=("country", "trajectory")))


def test_a_thousand_trajectories_at_single_years_take_few_tasks(world):
    living = trajectories(world, 4, 1000).kin.project(kin_age_groups=[0], deaths=None).kin.living().data
    assert len(living.__dask_optimize__(living.dask, living.__dask_keys__())) < 500


def test_a_projection_its_reductions_and_its_compression_are_one_task(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_CELLS", 1)  # a chunk for each population
    monkeypatch.setattr("os.cpu_count", lambda: 10)  # and one window for them all
    network = random_rates(country=40).chunk().kin.project()
    total = network.kin.living().sum("kin_type", skipna=False)
    tasks = []
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        total.kin.to_netcdf(tmp_path / "kin.nc")
    assert total.data.npartitions == 40
    assert 40 <= len(tasks) <= 40 + 3  # and one for each variable of the rates, at the most


def pieces(size):
    cuts = st.lists(st.integers(0, size), max_size=3)
    return cuts.map(lambda inner: tuple(np.diff([0, *sorted(inner), size]).tolist()))


@settings(max_examples=20)
@given(
    mortal=st.tuples(pieces(7), pieces(5)),
    fertile=st.none() | pieces(5),
    populations=st.integers(1, 12),
    input_bytes=st.integers(1, 3000),
)
def test_each_task_finds_its_own_rates_in_any_chunks(mortal, fertile, populations, input_bytes):
    rates = random_rates(country=7, trajectory=5)
    rates["fertility"] = rates.fertility.isel(country=0, drop=True).T
    lazy = rates.assign(survival=rates.survival.chunk(country=mortal[0], trajectory=mortal[1], age=4))
    if fertile is not None:
        lazy["fertility"] = rates.fertility.chunk(trajectory=fertile)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_CHUNK_CELLS", populations * 2 * 7)
        patch.setattr(chunks, "_LAZY_INPUT_BYTES", input_bytes)
        patch.setattr(chunks, "_EAGER_INPUT_BYTES", input_bytes)
        prepared = lazy.kin.prepare()
    xr.testing.assert_identical(prepared.compute(), rates.kin.prepare())
