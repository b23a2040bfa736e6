"""dask.distributed with worker processes on loopback."""

import os
import signal

import pytest
import xarray as xr
from distributed import Client, LocalCluster
from made_up import random_rates

import kinxr
from kinxr._cli.main import main


@pytest.fixture(scope="module")
def cluster():
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": "CRITICAL",
    }
    with LocalCluster(n_workers=2, processes=True, **options) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        yield connected


def test_every_call_runs_on_workers(client):
    rates = random_rates(years=3, causes=2, country=4)
    calls = [
        lambda r: r.kin.project(stable=True).kin.overlap(),
        lambda r: r.kin.indicators(),
        lambda r: r.kin.distribution(kin="sibling", focal_age=3),
        lambda r: r.kin.simulate(draws=20, seed=1, cohort=2000),
    ]
    for call in calls:
        xr.testing.assert_allclose(call(rates.chunk(country=2)).compute(), call(rates))


def test_bad_rates_name_the_country(client, tmp_path):
    rates = random_rates(country=3)
    rates["fertility"][2, 0, 2] = -1
    with pytest.raises(kinxr.RatesError, match="fertility at country=2"):
        rates.chunk(country=1).kin.project().kin.to_netcdf(tmp_path / "kin.nc")


def test_killing_a_worker_gives_the_same_file(client, tmp_path):
    rates = random_rates(years=3, country=24)
    killed = tmp_path / "killed"

    def die_once(block, block_id=None):
        if block_id[0] == 12 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    rates.to_netcdf(tmp_path / "rates.nc")
    with xr.open_dataset(tmp_path / "rates.nc", chunks={"country": 1}) as lazy:
        lazy["survival"] = lazy.survival.copy(data=lazy.survival.data.map_blocks(die_once, dtype=float))
        lazy.kin.project().kin.to_netcdf(tmp_path / "kin.nc")
    assert killed.exists()
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.nc"), rates.kin.project())


def test_the_command_line_on_a_running_scheduler(cluster, tmp_path, three_countries):
    flags = [
        "--country",
        "JPN,NAM,CIV",
        "--year",
        "2020",
        "--kin",
        "cousin",
        "--scheduler",
        cluster.scheduler_address,
    ]
    assert main(["project", "sample:world", "-o", str(tmp_path / "kin.nc"), *flags]) == 0
    expected = three_countries.sortby("country").kin.project(year=[2020], kin=["cousin"])
    xr.testing.assert_equal(kinxr.open_network(tmp_path / "kin.nc"), expected)
