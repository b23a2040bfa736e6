import os
from functools import cache
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import kinxr

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


def pytest_configure(config):
    config.addinivalue_line("markers", "short_rates: the rates start after most of the Focals were born")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("short_rates"):
            item.add_marker(pytest.mark.filterwarnings("ignore:Most of these people were born before"))


def unavailable(reason):
    """A skip on a user's machine, and a failure under CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        unavailable("the folder ../shared, with real rates and DemoKin's results, is missing")
    return SHARED


@pytest.fixture(scope="session")
def real(shared):
    """Real rates by name."""
    return cache(lambda name: xr.load_dataset(shared / "data" / "rates" / f"{name}.nc"))


@pytest.fixture(scope="session")
def world():
    return kinxr.datasets.world()


@pytest.fixture(scope="session")
def three_countries(world):
    return world.sel(country=["JPN", "NAM", "CIV"])


@pytest.fixture(scope="session")
def stable_network(world):
    return world.sel(country="IND", year=2020).kin.project()
