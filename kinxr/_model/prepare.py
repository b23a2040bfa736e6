"""`rates.kin.prepare()` and `rates.kin.indicators()`."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES, mortality_form
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._model.describe import labelled
from kinxr._rates.batch import Batch
from kinxr._rates.life_table import years_lived
from kinxr._rates.open_class import open_class_marks
from kinxr._rates.refine import refine
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Grid, open_source

_INDICATORS = {
    "life_expectancy": ("life expectancy at birth", "year"),
    "total_fertility": ("total fertility rate", "1"),
    "net_reproduction": ("net reproduction rate", "1"),
    "growth_rate": ("intrinsic growth rate", "year-1"),
    "generation_time": ("generation time", "year"),
}


def prepare(
    rates: xr.Dataset, *, step: float | None = None, stable: bool = False, scheme: str | None = None
) -> xr.Dataset:
    """The checked rates on the model's grid, as `project` runs on them with the same options.

    They have `survival`, `fertility` and `sex_ratio_at_birth`, the optional variables that were given,
    and `mortality` where there are causes or the open age class starts early. The midpoint scheme also takes
    the timing of deaths within a step from any finer age groups, so give it the rates as they came.

    >>> dict(kinxr.datasets.world().sel(country="JPN").kin.prepare().survival.sizes)
    {'year': 150, 'sex': 2, 'age': 101}
    """
    source = open_source(rates, step, stable, scheme)
    grid, given = source.grid, source.rates
    form = mortality_form(given)
    present = {"age", *given[form].dims, *(given.mortality.dims if "mortality" in given else ())}
    dims_of = {"survival": present} | ({"mortality": present} if grid.causes is not None or grid.tail else {})
    for name in set(map(str, given.data_vars)) - set(MORTALITY_FORMS):
        dims_of[name] = {"age", *given[name].dims}
    if "fertility" not in given:
        dims_of["fertility"] = dims_of["parity_fertility"]

    labels = {"year": grid.years, "age": grid.ages, "stage": grid.stages, "next_stage": grid.stages}
    labels |= {"cause": grid.causes, "sex": np.array(grid.sexes) if "sex" in given.dims else None}
    labels["parity"] = np.arange(grid.n_parities) if grid.n_parities else None
    coords = {dim: values for dim, values in labels.items() if values is not None}
    order = ("year", "sex", "age", "stage", "next_stage", "cause", "parity")
    outputs = {
        name: Output(tuple(d for d in order if d in coords and d in dims_of[name] and d in v.dims), v.dims)
        for name, v in VARIABLES.items()
        if name in dims_of
    }
    job = Job(partial(_prepare, grid), outputs, {dim: len(values) for dim, values in coords.items()})
    variables = run_job(source, job)
    for name, variable in variables.items():
        variable.attrs = VARIABLES[name].attrs
    variables["survival"].attrs |= open_class_marks(given)
    if "fertility" in given and "male_fertility" in given.fertility.attrs:
        variables["fertility"].attrs["male_fertility"] = given.fertility.attrs["male_fertility"]
    prepared = labelled(
        variables, source, {"sex": given.sex.variable, **coords} if "sex" in given else coords, {}
    )
    prepared.attrs = dict(given.attrs)
    return prepared


def _prepare(grid: Grid, batch: Batch, part: Part, out: Arrays) -> None:
    refined = refine(batch, grid)
    for name, values in out.items():
        values[...] = refined[name]


def indicators(rates: xr.Dataset, *, step: float | None = None, scheme: str | None = None) -> xr.Dataset:
    """Period indicators of each year's rates.

    `life_expectancy` is by sex. `total_fertility`, `net_reproduction`, `growth_rate` and `generation_time`
    (log of net reproduction over growth rate) are the women's, unless the rates are for men alone.

    >>> kinxr.datasets.canada().kin.indicators().total_fertility.round(2).values
    array([2.14, 1.67])
    """
    source = open_source(rates, step, stable=True, scheme=scheme)
    grid = replace(source.grid, tail=0)  # a tail keeps the life expectancy
    coords = {"sex": list(grid.sexes)} if "sex" in source.rates.dims else {}
    outputs = dict.fromkeys(_INDICATORS, Output((), ())) | {
        "life_expectancy": Output(tuple(coords), ("sex",))
    }
    variables = run_job(source, Job(partial(_indicators, grid), outputs, {"sex": len(grid.sexes)}))
    for name, (long_name, units) in _INDICATORS.items():
        variables[name].attrs = {"long_name": long_name, "units": units}
    return labelled(variables, source, coords, {})


def _indicators(grid: Grid, batch: Batch, part: Part, out: Arrays) -> None:
    schedule = build_schedule(batch, grid)
    stable = schedule.stable
    survival = schedule.kin.move[:, 0].sum(axis=3)
    if grid.scheme == "midpoint":
        # Its survivors are the mean numbers alive already, for each one in the first class.
        newborn_alive = schedule.newborn[:, 0].sum(axis=2) / schedule.sex_share[:, 0]
        lived = np.ones(survival.shape) * grid.step * newborn_alive[..., None, None]
    else:
        lived = years_lived(np.minimum(survival, 1), grid.step)
    alive = stable.survivors.sum(axis=2, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        lived[..., -1] /= 1 - survival[..., -1]
        out["life_expectancy"][...] = np.where(stable.survivors > 0, stable.survivors * lived, 0).sum(
            axis=(2, 3)
        )
        stages = np.where(alive > 0, stable.survivors / alive, 1 / grid.n_stages)
        lag = np.where(
            abs(stable.growth) > 1e-9, np.log(stable.net_reproduction) / stable.growth, stable.mean_lag
        )
    out["total_fertility"][...] = (stages * schedule.fertility[:, 0])[:, 0].sum(axis=(1, 2))
    out["net_reproduction"][...] = stable.net_reproduction
    out["growth_rate"][...] = stable.growth / grid.step
    out["generation_time"][...] = lag * grid.step
