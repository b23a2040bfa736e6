"""Going on with an interrupted run, to NetCDF in both layouts and to Zarr."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from made_up import random_rates

import kinxr

FORMATS = {
    "xarray": ("kin.nc", lambda result, path, **options: result.kin.to_netcdf(path, **options)),
    "cf": ("kin.nc", lambda result, path, **options: result.kin.to_netcdf(path, "cf", **options)),
    "zarr": ("kin.zarr", lambda result, path, **options: result.kin.to_zarr(path, **options)),
}
RATES = random_rates(country=12)
computed, stop_after = [], []


def watched(block, block_id=None):
    if len(computed) in stop_after:
        raise KeyboardInterrupt
    computed.append(block_id[0])
    return block


class Run:
    """A run of one block for each country, which notes those that it computes."""

    def __init__(self, folder, name, writer):
        self.path, self.parts, self.writer = folder / name, folder / f"{name}.parts", writer

    def write(self, rates=RATES, stop=None, dtype="float64", **options):
        living = rates.chunk(country=1).kin.project(kin=["child"], **options).kin.living()
        living = living.copy(data=living.data.map_blocks(watched, meta=living.data._meta))
        computed.clear()
        stop_after[:] = [stop]
        with dask.config.set(scheduler="synchronous"):
            self.writer(living, self.path, resume=True, dtype=dtype)
        return sorted(computed)

    def check(self):
        expected = RATES.kin.project(kin=["child"]).kin.living()
        xr.testing.assert_identical(kinxr.open_network(self.path).living, expected)
        assert list(self.path.parent.iterdir()) == [self.path]


@pytest.fixture(params=FORMATS)
def interrupted(request, tmp_path):
    run = Run(tmp_path, *FORMATS[request.param])
    with pytest.raises(KeyboardInterrupt):
        run.write(stop=7)
    run.left = set(range(12)) - set(computed)
    return run


def test_no_finished_population_is_redone(interrupted):
    assert interrupted.write() == sorted(interrupted.left)
    interrupted.check()


def test_an_unfinished_run_does_not_open(interrupted):
    with pytest.raises(FileNotFoundError, match="unfinished"):
        kinxr.open_network(interrupted.path)
    for folder in (interrupted.parts, interrupted.parts / "unfinished"):
        with pytest.raises(FileNotFoundError):
            kinxr.open_network(folder)
        with pytest.raises(FileNotFoundError):
            xr.open_zarr(folder, consolidated=False)


def test_another_run_is_refused(interrupted):
    others = [{"rates": RATES.assign(survival=RATES.survival * 0.99)}, {"step": 0.5}, {"dtype": "float32"}]
    for other in others:
        with pytest.raises(ValueError, match="Cannot resume"):
            interrupted.write(**other)
    interrupted.write()
    interrupted.check()


def test_damaged_parts_are_named_and_computed_again(interrupted):
    done = sorted(set(range(12)) - interrupted.left)[:4]
    is_zarr = interrupted.path.suffix == ".zarr"
    pattern = "unfinished/living/{}.*" if is_zarr else "part-0-{}-*"
    cut, flipped, emptied, swapped = (next(interrupted.parts.glob(pattern.format(n))) for n in done)
    swapped.write_bytes(cut.read_bytes())
    cut.write_bytes(cut.read_bytes()[:-1])
    flipped.write_bytes(flipped.read_bytes()[:-1] + bytes([flipped.read_bytes()[-1] ^ 1]))
    emptied.unlink() if is_zarr else emptied.write_bytes(b"")
    with pytest.warns(UserWarning, match="damaged") as told:
        assert interrupted.write() == sorted(interrupted.left | set(done))
    assert all(path.name in str(told[0].message) for path in (cut, flipped, emptied, swapped))
    interrupted.check()


RESUME = """
import sys, kinxr, kinxr._readers.netcdf_rates
kinxr._readers.netcdf_rates.LAZY_ABOVE_BYTES = 0
kinxr._files.checkpoints.Checkpoints.discard = lambda self: None
results = [kinxr.open_network(name, chunks={"country": 5}).kin.living() for name in sys.argv[1:]]
results.append(kinxr.read_rates("rates.nc").kin.indicators())
for number, result in enumerate(results):
    assert result.chunks
    result.kin.to_netcdf(f"{number}.nc", resume=True)
"""


def test_lazily_opened_files_resume_in_another_process(tmp_path):
    network = RATES.kin.project(kin=["child"])
    RATES.to_netcdf(tmp_path / "rates.nc")
    network.kin.to_netcdf(tmp_path / "a.nc")
    network.kin.to_netcdf(tmp_path / "b.nc", "cf")
    network.kin.to_zarr(tmp_path / "c.zarr")
    written = []
    for seed in "12":
        command = [sys.executable, "-W", "error::UserWarning", "-c", RESUME, "a.nc", "b.nc", "c.zarr"]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed}, check=True)
        written.append({path: path.stat().st_mtime_ns for path in tmp_path.glob("*.parts/part-*")})
    assert len({path.parent for path in written[0]}) == 4
    assert written[0] == written[1]


def test_a_file_written_anew_is_another_run(tmp_path, monkeypatch):
    monkeypatch.setattr("kinxr._files.checkpoints.Checkpoints.discard", lambda self: None)

    def copy(rates):
        rates.kin.project(kin=["child"]).kin.to_netcdf(tmp_path / "kin.nc")
        with kinxr.open_network(tmp_path / "kin.nc", chunks={}) as network:
            network.kin.to_netcdf(tmp_path / "copy.nc", resume=True)

    copy(RATES)
    with pytest.raises(ValueError, match="Cannot resume"):
        copy(RATES.assign(survival=RATES.survival * 0.99))


ROUTES = {
    "open_zarr": lambda: xr.open_zarr("rates.zarr"),
    "a store object": lambda: xr.open_dataset(
        zarr.storage.LocalStore("rates.zarr"), engine="zarr", chunks={}
    ),
    "persisted": lambda: xr.open_zarr("rates.zarr").persist(),
    "from_zarr": lambda: RATES.assign(survival=(RATES.survival.dims, da.from_zarr("rates.zarr", "survival"))),
    "open_network": lambda: kinxr.open_network("rates.zarr", chunks={}),
    "open_dataset": lambda: xr.open_dataset("rates.nc", chunks={}),
    "open_mfdataset": lambda: xr.open_mfdataset(["rates.nc"]),
}


@pytest.mark.parametrize("route", ROUTES)
def test_rates_edited_in_place_are_another_run(tmp_path, monkeypatch, route):
    monkeypatch.chdir(tmp_path)
    RATES.kin.to_zarr("rates.zarr"), RATES.to_netcdf("rates.nc")
    run = Run(tmp_path, *FORMATS["zarr"])
    for _ in range(2):  # until the edit, it is the same run
        with ROUTES[route]() as rates, pytest.raises(KeyboardInterrupt):
            run.write(rates, stop=2)
    times = {name: Path(name).stat() for name in ("rates.zarr", "rates.nc")}
    zarr.open_array("rates.zarr/survival")[0, 0, 0] = 0.5
    with netCDF4.Dataset("rates.nc", "r+") as file:
        file["survival"][0, 0, 0] = 0.5
    for name, status in times.items():
        os.utime(name, ns=(status.st_atime_ns, status.st_mtime_ns))
    with ROUTES[route]() as rates, pytest.raises(ValueError, match=r"Cannot resume.*touched since"):
        run.write(rates)


def test_a_damaged_receipt_is_named(tmp_path):
    run = Run(tmp_path, *FORMATS["zarr"])
    with pytest.raises(KeyboardInterrupt):
        run.write(stop=7)
    (receipt := next(run.parts.glob("part-*"))).write_bytes(b"")
    with pytest.warns(UserWarning, match=receipt.name):
        assert len(run.write()) == 12 - 7 + 1
    run.check()


def test_a_run_that_no_other_process_could_resume_says_so_at_its_start(tmp_path):
    RATES.to_netcdf(tmp_path / "rates.nc")
    with xr.open_dataset(tmp_path / "rates.nc") as rates, pytest.warns(UserWarning, match="chunks="):
        rates.chunk(country=6).kin.indicators().kin.to_netcdf(tmp_path / "kin.nc", resume=True)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_waits_for_a_task_to_end_unless_it_is_pressed_again(presses, tmp_path):
    """Raised within the scheduler's queue, it can leave a lock held, and the process then never exits."""
    stopped, ended = threading.Event(), threading.Event()

    def press(block):
        for _ in range(presses):
            time.sleep(0.5)  # or two signals could arrive as one
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        stopped.wait(0.2 if presses == 1 else 60)
        ended.set()
        return block

    values = da.ones(3).map_blocks(press, meta=np.array(()))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            xr.DataArray(values, dims="x").kin.to_netcdf(tmp_path / "kin.nc")
        assert ended.is_set() == (presses == 1)
    finally:
        stopped.set()
        signal.signal(signal.SIGINT, previous)
    assert list(tmp_path.iterdir()) == []
