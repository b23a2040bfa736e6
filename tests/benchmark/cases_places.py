"""Kin across places: the cost of inherited stages, and how it grows with their number."""

import warnings

import numpy as np
import xarray as xr
from measuring import best, peak_megabytes

import kinxr


def with_made_up_moves(n_places, year):
    rates = kinxr.datasets.world().isel(country=slice(n_places)).sel(year=year)
    codes = rates.country.values
    flows = xr.DataArray(0.01 / n_places, [("origin", codes), ("destination", codes)])
    return rates.kin.add_migration(flows, along="country"), codes


def places(folder):
    totals = {"kin_age_groups": [0], "scheme": "midpoint"}
    for name, year, options in (
        ("stable, the full result", 2020, {"scheme": "midpoint"}),
        ("stable, totals", 2020, totals),
        ("1950 to 2100, totals", slice(None), totals),
    ):
        rates, codes = with_made_up_moves(10, year)
        without, with_it = best(
            lambda rates=rates, options=options: rates.drop_vars("birth_stage").kin.project(**options),
            lambda rates=rates, options=options, codes=codes: rates.kin.project(focal_stage=codes, **options),
            repeats=2,
        )
        yield f"10 places, {name}: {with_it:.2f} s, {with_it / without:.1f} times that without inheritance"
    yield f"peak {peak_megabytes():.0f} MB"


def more_places(folder):
    warnings.filterwarnings("ignore", "In the stable population")  # only the time matters here
    for name, year, step, sizes in (
        ("stable", 2020, 1, [15, 30, 60]),
        ("step 5", slice(None), 5, [10, 20, 40]),
    ):
        times = []
        for size in sizes:
            rates, codes = with_made_up_moves(size, year)
            options = {"focal_stage": codes, "kin_age_groups": [0], "scheme": "midpoint", "step": step}
            times.append(best(lambda rates=rates, options=options: rates.kin.project(**options), repeats=1))
        powers = np.log2(np.divide(times[1:], times[:-1]))
        yield f"{name}, {sizes} places: {np.round(times, 2)} s, which grows as the power {powers.round(1)}"


CASES = [places, more_places]
