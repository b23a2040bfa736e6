"""Rates in memory use the threads that dask would, and nothing else shows it."""

import os
import pty
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
from made_up import MODELS

from kinxr._jobs import batches
from kinxr._jobs.threads import allowed_threads, run_each
from kinxr._messages.warning import warn


@pytest.fixture
def threads_used(monkeypatch):
    """Each population is a batch of its own."""
    names, fill = set(), batches._fill
    monkeypatch.setattr(batches, "_BATCH_CELLS", 1)
    monkeypatch.setattr(
        batches, "_fill", lambda *given: (names.add(threading.current_thread().name), fill(*given))
    )
    return names


@pytest.mark.parametrize("model", ["papers", "family sizes"])
@pytest.mark.parametrize(
    ("call", "options"),
    [
        ("project", {}),
        ("kinless", {"kin": "sibling"}),
        ("bereavement", {"kin": "parent"}),
        ("simulate", {"draws": 20, "seed": 1, "year": 2002, "focal_age": 1}),
    ],
)
def test_the_same_to_the_last_bit(threads_used, model, call, options):
    rates, own = MODELS[model](years=4, country=9)
    with dask.config.set(num_workers=1):
        alone = getattr(rates.kin, call)(**own, **options)
    assert threads_used == {"MainThread"}
    with dask.config.set(num_workers=3):
        xr.testing.assert_identical(getattr(rates.kin, call)(**own, **options), alone)
    assert 1 < len(threads_used) <= 4


def test_a_worker_starts_no_threads_of_its_own(threads_used):
    rates, _ = MODELS["papers"](country=6)
    with dask.config.set(num_workers=3):
        rates.chunk(country=3).kin.project().compute()
        dask.compute(*(dask.delayed(rates.kin.project)(focal_age=age) for age in (1, 2)))
    assert threads_used
    assert not any(name.startswith("kinxr") for name in threads_used)


def test_the_settings_of_dask():
    with ThreadPoolExecutor(5) as pool:
        for settings, expected in [({"num_workers": 7}, 7), ({"scheduler": "sync"}, 1), ({"pool": pool}, 5)]:
            with dask.config.set(settings):
                assert allowed_threads() == expected


def test_warnings_and_the_first_error_come_in_order():
    def task(number):
        time.sleep(0.01 * (4 - number))
        warn(f"Task {number}.")
        if number >= 2:
            raise ValueError(f"Task {number} failed.")

    with dask.config.set(num_workers=4), warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        with pytest.raises(ValueError, match="Task 2 failed"):
            run_each(task, range(4), most_threads=4)
    assert [str(warning.message) for warning in seen] == ["Task 0.", "Task 1.", "Task 2."]
    assert {warning.filename for warning in seen} == {__file__}


def test_an_interruption_stops_the_batches_that_are_running():
    rates, _ = MODELS["papers"]()
    started, calls = threading.Event(), []

    def task(number):
        if number == 0:
            started.wait()
            raise KeyboardInterrupt
        while len(calls) < 2000:
            calls.append(rates.kin.project())
            started.set()

    with dask.config.set(num_workers=2), pytest.raises(KeyboardInterrupt):
        run_each(task, range(2), most_threads=2)
    assert len(calls) < 2000


SMALL_KERNEL = """
import gc, numpy as np
from kinxr._engine.vital_rates.person_years import mean_alive
mean_alive(np.full((1, 2), 0.1), np.ones(2), np.arange(2))
assert gc.isenabled()
"""


def test_compiling_is_told_on_a_terminal_alone(tmp_path):
    def run(cache, stderr):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        return subprocess.run([sys.executable, "-c", SMALL_KERNEL], env=settings, stderr=stderr, check=True)

    assert run("piped", subprocess.PIPE).stderr == b""
    reading, terminal = pty.openpty()
    run("watched", terminal), run("watched", terminal)  # the second finds it in the cache
    assert os.read(reading, 10_000).decode().count("kinxr is compiling") == 1
    os.close(reading), os.close(terminal)
