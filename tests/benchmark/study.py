"""The study of Alburez-Gutierrez, Williams and Caswell (2023), on synthetic trajectories."""

import dask.array as da
import numpy as np
import xarray as xr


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


def total_kin_quantiles(trajectories, step):
    network = trajectories.kin.project(step=step, kin_age_groups=[0], deaths=None)
    total = network.kin.living().sum("kin_type", skipna=False)
    return (
        total.chunk(trajectory=-1).quantile([0.1, 0.5, 0.9], "trajectory", skipna=False).rename("total_kin")
    )
