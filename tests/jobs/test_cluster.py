"""dask.distributed with worker processes on loopback."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from made_up import random_rates

import kinxr
from kinxr._cli.main import main
from kinxr._jobs import workers
from kinxr._jobs.blocks import Job, Output, run_job
from kinxr._messages.warning import warn
from kinxr._rates.source import open_source

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as running:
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
        lambda r: r.kin.simulate(draws=20, seed=1, stable=True, year=2000),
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


def test_workers_write_zarr_themselves(client, tmp_path):
    rates = random_rates(years=3, country=8)
    rates.chunk(country=1).kin.project().kin.to_zarr(tmp_path / "kin.zarr")
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.zarr"), rates.kin.project())

    def note_writer(block):
        return np.full_like(block, os.getpid())

    writers = xr.DataArray(da.zeros((8, 10**5), chunks=(1, -1)).map_blocks(note_writer), name="pid")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kinxr._files.zarr_store._receipt", None)  # in this process alone
        writers.kin.to_zarr(tmp_path / "kin.zarr")
    assert set(np.unique(kinxr.open_network(tmp_path / "kin.zarr").pid)) <= set(
        client.run(os.getpid).values()
    )


def test_a_worker_that_cannot_see_the_store_says_so(client, tmp_path):
    def hide_the_store(block):
        for folder in tmp_path.glob(".*.tmp"):
            shutil.rmtree(folder)
        return block

    result = xr.DataArray(da.zeros(3).map_blocks(hide_the_store, meta=np.zeros(0)))
    with pytest.raises(FileNotFoundError, match=r"cannot see .* write NetCDF"):
        result.kin.to_zarr(tmp_path / "kin.zarr")


def test_a_rechunk_between_workers_and_a_persisted_result(client, tmp_path):
    values = xr.DataArray(np.random.default_rng(0).random((600, 600)), dims=("a", "b"), name="x")
    with dask.config.set({"array.rechunk.method": "p2p"}):
        turned = (values.chunk(a=50) + 0).chunk(a=-1, b=20)
    for result in (turned, values.chunk(a=20).persist(), values.chunk().chunk(a=20)):
        result.kin.to_netcdf(tmp_path / "kin.nc")
        xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin.nc").x, values)


@pytest.mark.parametrize("writer", ["to_netcdf", "to_zarr"])
@pytest.mark.parametrize("chunks", [{"country": -1, "focal_age": 1}, {"country": 4, "focal_age": 2}])
def test_a_projection_that_is_rechunked_between_workers(client, tmp_path, chunks, writer):
    """The second makes several shuffles, which the writer's windows cut through."""
    rates = random_rates(country=24)
    with dask.config.set({"array.rechunk.method": "p2p"}):
        turned = rates.chunk(country=1).kin.project(kin=["child"]).kin.living().chunk(chunks)
    watchdog = threading.Timer(120, client.close)  # so that a hang is a failure
    watchdog.start()
    try:
        getattr(turned.kin, writer)(tmp_path / "kin")
    finally:
        watchdog.cancel()
    expected = rates.kin.project(kin=["child"]).kin.living()
    xr.testing.assert_identical(kinxr.open_network(tmp_path / "kin").living, expected)


def test_resuming_sees_what_was_persisted(client, tmp_path, monkeypatch):
    monkeypatch.setattr("kinxr._files.checkpoints.Checkpoints.discard", lambda self: None)

    def write(value):
        held = da.from_delayed(
            client.submit(np.full, 3, value, key=f"held-{value}"), (3,), float, name="same"
        )
        xr.DataArray(held).kin.to_netcdf(tmp_path / "kin.nc", resume=True)

    write(1.0), write(1.0)
    with pytest.raises(ValueError, match="Cannot resume"):
        write(2.0)


def test_every_thread_of_a_large_cluster_is_kept_busy(tmp_path, monkeypatch):
    """No chunk can finish until 40 are running."""
    monkeypatch.setattr(kinxr, "everyone", threading.Barrier(40, timeout=20), raising=False)

    def meet(block):
        import kinxr

        kinxr.everyone.wait()
        return block

    result = xr.DataArray(da.ones(120, chunks=1).map_blocks(meet, meta=np.zeros(0)), name="value")
    options = {"processes": False, "protocol": "tcp", "threads_per_worker": 40}
    with LocalCluster(n_workers=1, **options, **LOOPBACK) as large, Client(large):
        result.kin.to_netcdf(tmp_path / "kin.nc")
    assert kinxr.open_network(tmp_path / "kin.nc").value.sum() == 120


def test_summaries_of_many_chunks(client, tmp_path):
    def summaries(rates):
        total = rates.kin.project(kin=["child"]).kin.living()
        return xr.Dataset({"mean": total.mean("trajectory"), "most": total.max("trajectory")})

    rates = random_rates(country=9, trajectory=10)
    summaries(rates.chunk(country=1, trajectory=1)).kin.to_netcdf(tmp_path / "kin.nc")
    xr.testing.assert_allclose(kinxr.open_network(tmp_path / "kin.nc"), summaries(rates), rtol=1e-14)


@pytest.fixture
def other_kinxr(client):
    def set_hash(value):
        from kinxr._jobs import workers

        workers.SOURCE_HASH = value

    address = min(client.nthreads())
    client.run(set_hash, f"{kinxr.__version__} (source 0)", workers=[address])
    yield address
    client.run(set_hash, workers.SOURCE_HASH)


def test_a_worker_with_another_kinxr_stops_the_run(client, other_kinxr, tmp_path):
    network = random_rates(country=4).chunk(country=1).kin.project()
    with pytest.raises(ImportError, match=rf"{other_kinxr} has kinxr .*source 0.*Install the same"):
        network.kin.to_netcdf(tmp_path / "kin.nc")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ImportError, match="source 0"):
        client.compute(network.kin_count.data, workers=[other_kinxr]).result()


def test_a_comment_makes_another_kinxr_of_the_same_version(tmp_path):
    """The copy is sent a task, as a worker would be."""
    shutil.copytree(
        Path(kinxr.__file__).parent, tmp_path / "kinxr", ignore=shutil.ignore_patterns("__*__", "_data")
    )
    task = pickle.dumps(workers.Guarded(abs, "call"))
    code = "import pickle, sys; sys.exit(pickle.load(sys.stdin.buffer)(-7))"

    def run():
        return subprocess.run([sys.executable, "-c", code], cwd=tmp_path, input=task, capture_output=True)

    assert run().returncode == 7
    with (tmp_path / "kinxr" / "_engine" / "lanes.py").open("a") as file:
        file.write("# changed\n")
    assert b"Install the same kinxr" in run().stderr
    shutil.rmtree(tmp_path / "kinxr" / "_jobs")  # as in the first release
    assert b"has an older kinxr or none" in run().stderr


def test_workers_warnings_reach_the_user_once_each(client):
    def fill(batch, part, out):
        time.sleep(0.02)  # so that both workers get some
        warn(f"kind {batch.population(0)['country'] % 2}")
        np.log(out["x"])
        out["x"][...] = os.getpid()

    source = open_source(random_rates(country=12).chunk(country=1))
    with warnings.catch_warnings(record=True, action="always") as caught:
        processes = run_job(source, Job(fill, {"x": Output((), ())}, {}))["x"].values
    assert len(set(processes)) == 2
    told = sorted(str(each.message) for each in caught if each.category is kinxr.KinxrWarning)
    assert told == ["NumPy met divide by zero on a worker.", "kind 0", "kind 1"]
