"""`rates.kin.prepare()` and `rates.kin.indicators()`: the rates as the model sees them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.variables import MORTALITY_FORMS, VARIABLES, fathers_marks, mortality_form
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._model.call_options import on_rates
from kinxr._model.describe import result_dataset
from kinxr._rates.batch import Batch
from kinxr._rates.life_table import years_lived
from kinxr._rates.model import Model
from kinxr._rates.refine import refine
from kinxr._rates.regrid import same_grid
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source

_INDICATORS = {
    "life_expectancy": ("life expectancy at birth", "year"),
    "total_fertility": ("total fertility rate", "1"),
    "net_reproduction": ("net reproduction rate", "1"),
    "growth_rate": ("intrinsic growth rate", "year-1"),
    "generation_time": ("generation time", "year"),
}


@on_rates("step", "stable", "scheme")
def prepare(source: Source) -> xr.Dataset:
    """Check the rates, and put them on the model's grid of ages and years.

    The result shows the rates that `Dataset.kin.project` runs on with the same options. Every call on rates
    does this for itself, so you need it only to look at those rates or to change them.

    Returns
    -------
    Dataset
        Rates by `age`, and by `year`, `sex` and the other dimensions that they had. The variables are:

        - `survival`: the chance of living through the step.
        - `fertility`: births per person per year.
        - `sex_ratio_at_birth`: boys born per girl.
        - `mortality`: deaths per person-year, if there are causes or the open age class starts early.
        - `death_timing`: the share of an age class that is lived by those who die in it, if the step merges
          age groups. It keeps what the midpoint scheme takes from them, such as that infants die early.
        - The optional variables that were given, such as `population`.

    See Also
    --------
    Dataset.kin.indicators : Summarise the rates by life expectancy, total fertility and growth.
    Dataset.kin.project : Project the kin that the rates imply.

    Examples
    --------
    >>> dict(kinxr.datasets.world().sel(country="JPN").kin.prepare().survival.sizes)
    {'year': 150, 'sex': 2, 'age': 101}
    """
    model, given = source.model, source.rates
    dims_of = _prepared_dims(given, model)
    if "death_timing" in dims_of:
        model = replace(model, scheme="midpoint")

    labels = {"year": model.years, "age": model.ages, "stage": model.stages, "next_stage": model.stages}
    labels |= {"cause": model.causes, "sex": np.array(model.sexes) if "sex" in given.dims else None}
    labels["parity"] = np.arange(model.n_parities) if model.n_parities else None
    coords = {dim: values for dim, values in labels.items() if values is not None}
    order = ("year", "sex", "age", "stage", "next_stage", "cause", "parity")
    outputs = {
        name: Output(tuple(d for d in order if d in coords and d in dims_of[name] and d in v.dims), v.dims)
        for name, v in VARIABLES.items()
        if name in dims_of
    }
    job = Job(partial(_prepare, model), outputs, {dim: len(values) for dim, values in coords.items()})
    variables = run_job(source, job)
    for name, variable in variables.items():
        variable.attrs = VARIABLES[name].attrs | fathers_marks(given.get(name, given[mortality_form(given)]))
    prepared = result_dataset(
        variables, source, {"sex": given.sex.variable, **coords} if "sex" in given else coords, {}
    )
    prepared.attrs = dict(given.attrs)
    return prepared


def _prepared_dims(given: xr.Dataset, model: Model) -> dict[str, set[Any]]:
    """The variables that prepared rates have, each with the dimensions along which it may vary."""
    form = mortality_form(given)
    of_mortality = {"age", *given[form].dims, *(given.mortality.dims if "mortality" in given else ())}
    has_hazards = model.causes is not None or model.tail > 0
    dims_of = dict.fromkeys(["survival", *(["mortality"] * has_hazards)], of_mortality)
    for name in set(map(str, given.data_vars)) - {*MORTALITY_FORMS, "death_timing", "refining_loss"}:
        dims_of[name] = {"age", *given[name].dims}
    if "fertility" not in given:
        dims_of["fertility"] = dims_of["parity_fertility"]
    if "estimated_sizes" in given:
        dims_of["parity_fertility"] |= dims_of["fertility"] | dims_of.get("childless_share", set())
    if "population" in given and (model.splits_ages or "refining_loss" in given):
        dims_of["refining_loss"] = of_mortality | dims_of["population"]
    has_timing = "death_timing" in given and same_grid(model.given_ages, model.ages)
    merges_ages = np.diff(model.given_ages).min() < model.step - 1e-6
    if has_timing or merges_ages:
        dims_of["death_timing"] = of_mortality | set(given.get("death_timing", given[form]).dims)
    return dims_of


def _prepare(model: Model, batch: Batch, part: Part, out: Arrays) -> None:
    refined = refine(batch, model, with_loss="refining_loss" in out)
    if "death_timing" in out:
        dying = np.maximum(1 - refined["survival"], 1e-300)
        refined["death_timing"] = np.clip(1 - (1 - refined["first_half"]) / dying, 0, 1)
    for name, values in out.items():
        values[...] = refined[name] if name in refined else batch.values[name]


@on_rates("step", "scheme", stable=True)
def indicators(source: Source) -> xr.Dataset:
    """Compute the period indicators of each year's rates.

    Each year is taken as a stable population of its own. Compare the result with published figures to check
    that the rates were read as you meant them.

    Returns
    -------
    Dataset
        The indicators, by `year` and the rates' other dimensions, such as `country`. Life expectancy is by
        `sex` too. The others are the women's, unless the rates are for men alone.

        - `life_expectancy`: at birth, in years.
        - `total_fertility`: children per woman.
        - `net_reproduction`: daughters per newborn girl.
        - `growth_rate`: the intrinsic rate of growth, per year.
        - `generation_time`: the log of net reproduction over the growth rate, in years.

    See Also
    --------
    Dataset.kin.prepare : Show the rates on the model's grid.

    Examples
    --------
    >>> kinxr.datasets.canada().kin.indicators().total_fertility.round(2).values
    array([2.14, 1.67])
    """
    model = replace(source.model, tail=0)  # ages within the open class would not change life expectancy
    coords = {"sex": list(model.sexes)} if "sex" in source.rates.dims else {}
    outputs = dict.fromkeys(_INDICATORS, Output((), ())) | {
        "life_expectancy": Output(tuple(coords), ("sex",))
    }
    variables = run_job(source, Job(partial(_indicators, model), outputs, {"sex": len(model.sexes)}))
    for name, (long_name, units) in _INDICATORS.items():
        variables[name].attrs = {"long_name": long_name, "units": units}
    return result_dataset(variables, source, coords, {})


def _indicators(model: Model, batch: Batch, part: Part, out: Arrays) -> None:
    schedule = build_schedule(batch, model)
    stable = schedule.stable
    survival = schedule.kin.move[:, 0].sum(axis=3)
    if model.scheme == "midpoint":
        # Under this scheme the survivors are mean numbers alive already, relative to the first class.
        births = stable.births[:, :, None]
        alive, born = schedule.newborn[:, 0].sum(axis=3), schedule.sex_share[:, 0].swapaxes(1, 2)
        newborn_alive = (births * alive).sum(axis=1) / (births * born).sum(axis=1)
        lived = np.ones(survival.shape) * model.step * newborn_alive[..., None, None]
    else:
        lived = years_lived(np.minimum(survival, 1), model.step)
    alive = stable.survivors.sum(axis=2, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        lived[..., -1] /= 1 - survival[..., -1]
        out["life_expectancy"][...] = np.where(stable.survivors > 0, stable.survivors * lived, 0).sum(
            axis=(2, 3)
        )
        stages = np.where(alive > 0, stable.survivors / alive, 1 / model.n_stages)
        lag = np.where(
            abs(stable.growth) > 1e-9, np.log(stable.net_reproduction) / stable.growth, stable.mean_lag
        )
    out["total_fertility"][...] = (stages * schedule.fertility[:, 0])[:, 0].sum(axis=(1, 2))
    out["net_reproduction"][...] = stable.net_reproduction
    out["growth_rate"][...] = stable.growth / model.step
    out["generation_time"][...] = lag * model.step
