"""The study of Alburez-Gutierrez, Williams and Caswell (2023), on synthetic trajectories.

As a script it runs the study once for each line of input, so that two versions of kinxr can take turns.
"""

import json
import sys

import dask.array as da
import numpy as np
import xarray as xr
from measuring import TOTALS, peak_megabytes, real, script, seconds

import kinxr  # noqa: F401

COUNTRIES = 236


def synthetic_trajectories(rates, count, seed=1):
    """Rates times a lazy random walk that starts in 2025. These are not the UN's trajectories."""
    shape = (rates.sizes["country"], count, rates.sizes["year"])
    rng = da.random.default_rng(seed)

    def walk(spread):
        steps = xr.DataArray(
            rng.normal(0, spread, shape, chunks=(1, 1000, -1)), dims=("country", "trajectory", "year")
        )
        return np.exp(steps.where(rates.year >= 2025, 0).cumsum("year"))

    rates = rates.chunk(country=1)
    return rates.assign(mortality=walk(0.04) * rates.mortality, fertility=walk(0.05) * rates.fertility)


def total_kin_quantiles(trajectories, **options):
    network = trajectories.kin.project(**TOTALS, **options)
    total = network.kin.living().sum("kin_type", skipna=False)
    return (
        total.chunk(trajectory=-1).quantile([0.1, 0.5, 0.9], "trajectory", skipna=False).rename("total_kin")
    )


def write_study(path, countries, count=1000, **options):
    """The graph is that of all countries, and some of them, evenly spread, are computed."""
    study = total_kin_quantiles(synthetic_trajectories(real("wpp2024"), count), **options)
    chosen = np.linspace(0, COUNTRIES - 1, countries).round().astype(int)
    study.isel(country=chosen).kin.to_netcdf(path, progress=False)


class Apart:
    """The study in a process of its own, with the engine compiled."""

    def __init__(self, folder, code, **options):
        self.process, self.options = script("study.py", folder / "study.nc", code=code), options

    def __enter__(self):
        self.run(countries=1, count=10)
        return self

    def run(self, **size):
        """Seconds, and the process's peak megabytes so far."""
        print(json.dumps(self.options | size), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def __exit__(self, *_):
        self.process.communicate()


if __name__ == "__main__":
    for line in sys.stdin:
        taken = seconds(lambda: write_study(sys.argv[1], **json.loads(line)))  # noqa: B023
        print(json.dumps([taken, peak_megabytes()]), flush=True)
