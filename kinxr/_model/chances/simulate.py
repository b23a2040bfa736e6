"""`rates.kin.simulate()`: single lives, drawn so that a seed gives the same ones in any chunks."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.kin_choice import is_one_word
from kinxr._facts.kin_types import PARTNER
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.errors import RatesError, place, show
from kinxr._messages.warning import warn
from kinxr._model.call_options import COUNTED_KIN_PARAMETERS, FOCAL_PARAMETERS, on_rates
from kinxr._model.chances.counted_kin import CountedKin, KinWithAges, check_joint_chances, counted_kin
from kinxr._model.describe import kin_type_coords, result_dataset
from kinxr._model.focals import Selection
from kinxr._model.selection import Labels, select
from kinxr._rates.batch import Batch
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Source

MAX_DRAWS = 10_000_000
MAX_DEGREE = 12  # generations up plus generations down
MAX_PEOPLE = 10**9  # in all draws of one population, were each couple to have two children
_STREAM = 250  # draws that share one random stream; chunks may start anywhere in it

_ATTRS = {
    "kin_count": {"long_name": "number of living kin, were Focal alive", "units": "1"},
    "age_at_death": {"long_name": "Focal's age at death", "units": "year"},
    "overlap": {"long_name": "lifetime overlap with these kin", "units": "year"},
}


@with_parameters(FOCAL_PARAMETERS, COUNTED_KIN_PARAMETERS)
@on_rates()
def simulate(
    source: Source,
    *,
    draws: int = 1000,
    seed: int | None = None,
    kin: KinWithAges = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_stage: Any = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    kin_stage: Any = None,
) -> xr.Dataset:
    """Simulate the kin of single lives, one for each draw.

    The lives follow the model whose mean `Dataset.kin.project` gives. Each type of kin is counted apart.
    In-laws, and rates with places or `birth_stage`, are refused. The manual's page Chance has the method.

    Parameters
    ----------
    draws : int, default 1000
        The number of lives for each population, up to 10,000,000.
    seed : int, optional
        The seed of the random numbers. One seed gives a population the same draws however the work is
        chunked. By default a fresh one is taken, and recorded in the attribute `seed`.
    focal_stage : None
        Lives cannot be simulated for a given stage, so any other value is refused.

    Returns
    -------
    Dataset
        These variables, by `draw`, `year` or `cohort`, and the rates' other dimensions:

        - `kin_count`: the number of living kin by `kin_type` and `focal_age`, as if Focal lived to each age.
        - `age_at_death`: Focal's own, in years.
        - `overlap`: the person-years that she shares with each `kin_type` until she dies.

        The last two belong to one life, so under changing rates they come with `cohort` and not with `year`.
        If Focal may outlive the rates, their last year is held for these two, with a warning.

    See Also
    --------
    Dataset.kin.distribution : Compute exact chances, with no sampling error.
    Dataset.kin.overlap : Compute the expected overlap from a network.

    Notes
    -----
    A type of kin may be at most 12 generations away, counting up and then down. For g generations,
    draws × 2^g may be at most 1e9.

    Examples
    --------
    The standard deviation of the years that a woman shares with her mother:

    >>> lives = kinxr.datasets.canada().sel(year=1981).kin.simulate(draws=5000, seed=1, kin="mother")
    >>> round(lives.overlap.std().item())
    14
    """
    if not isinstance(draws, int | np.integer) or not 1 <= draws <= MAX_DRAWS:
        raise ValueError(f"draws={draws!r} must be a whole number from 1 to the limit of {MAX_DRAWS:,}.")
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise ValueError(f"seed={seed!r} must be a whole number from 0 up.")
    source, selection = select(source, focal_sex, focal_stage, focal_age, year, cohort)
    # Whole lives are drawn, so a seed gives the same ones whichever years and ages are kept.
    source = replace(source, model=replace(source.model, horizon=math.inf))
    selection = replace(selection, model=source.model)
    model = source.model
    if model.follows_focal:
        raise ValueError(
            "simulate does not take birth_stage, places or focal_stage. rates.kin.distribution gives the "
            "exact chances for them."
        )
    if "draw" in source.dims:
        raise RatesError(
            "The rates have a dimension 'draw', a name that simulate gives to its own. Rename it."
        )
    counted = counted_kin(kin, selection, kin_age, kin_sex, kin_stage)
    _check_size(counted, draws)
    check_joint_chances(counted.by_type, model)
    _warn_of_long_lives(selection)

    axes = ("focal_sex", selection.time_axis, "draw", "kin_type", "focal_age")
    dims = (*selection.time_dims, "focal_sex", "draw", "kin_type", "focal_age")
    outputs = {"kin_count": Output(dims, axes)}
    if selection.time_dim != "year":
        outputs |= {"age_at_death": Output(dims[:-2], axes[:-2]), "overlap": Output(dims[:-1], axes[:-1])}
    job = Job(
        fill=partial(_fill, selection, counted, int(seed)),
        outputs=outputs,
        sizes=selection.sizes | {"draw": draws, "kin_type": len(counted.by_type)},
        splits=(*selection.time_dims, "draw"),
        work=draws * len(selection.steps) * len(model.ages) * 2e3,
    )
    variables = run_job(source, job)
    for name, variable in variables.items():
        variable.attrs = _ATTRS[name]
    coords = selection.coords | kin_type_coords(list(counted.by_type)) | {"draw": np.arange(draws)}
    attrs = {"seed": int(seed), **counted.attrs}
    lives = selection.finish(result_dataset(variables, source, coords, attrs))
    return lives.squeeze("kin_type") if is_one_word(kin) else lives


def _check_size(counted: CountedKin, draws: int) -> None:
    furthest = max(counted.by_type, key=lambda kin_type: kin_type.facts.degree)
    degree = furthest.facts.degree
    if degree > MAX_DEGREE:
        raise ValueError(
            f"{furthest.name} is {degree} generations up and down, past the limit of {MAX_DEGREE} for "
            "simulation. Use project for their mean."
        )
    if draws * 2**degree > MAX_PEOPLE:
        raise ValueError(
            f"{draws:,} draws of {furthest.name} pass the limit of {MAX_PEOPLE:,} simulated people. "
            f"Pass draws={MAX_PEOPLE // 2**degree} or fewer."
        )


def _warn_of_long_lives(selection: Selection) -> None:
    model = selection.model
    if selection.time_dim == "cohort" and model.years is not None:
        youngest = model.years[0] + selection.steps.max() * model.step
        if youngest + model.ages[-1] > model.years[-1] + model.step:
            warn(
                f"The cohort of {show(youngest)} outlives the rates, which end in {show(model.years[-1])}. "
                "age_at_death and overlap take that year's rates for all later ones; "
                "kin_count is missing there."
            )


def _fill(
    selection: Selection, counted: CountedKin, seed: int, batch: Batch, part: Part, out: Arrays
) -> None:
    from kinxr._engine.chance.partner_chance import partner_chance
    from kinxr._engine.chance.simulation_inputs import counted_lines, simulation_rates
    from kinxr._engine.chance.stochastic_model import StochasticModel  # Numba takes a while to import

    model = selection.model
    chance = StochasticModel(build_schedule(batch, model), model.n_times)
    ages, _, past_the_end = selection.times(part)
    steps = selection.steps[part.get(selection.time_axis, slice(None))]
    # Each cell belongs to the life of someone born at this time of the schedule.
    births = steps - ages[:, None] * (selection.time_dim == "year") + (selection.time_dim is not None)
    every_age = np.arange(chance.n_ages)
    # The chance of a partner if Focal is childless, and if she is a parent.
    partnered = np.zeros((2, len(batch), len(selection.focal_sexes), chance.n_ages, chance.n_times))
    for partner in (masks[PARTNER] for masks in counted.by_type.values() if PARTNER in masks):
        needed = every_age if "overlap" in out else np.sort(ages)
        chances = partner_chance(chance, partner, selection.focal_sexes, needed, np.arange(chance.n_times))
        partnered[:, :, :, needed] = chances.if_childless, chances.if_parent

    for population in range(len(batch)):
        rates = simulation_rates(chance, population)
        name = place(dict(sorted(batch.population(population).items(), key=str)))
        for born, (position, sex) in product(np.unique(births).tolist(), enumerate(selection.focal_sexes)):
            rows, columns = np.nonzero(births == born)
            in_life = partnered[
                :, population, position, every_age, (born + every_age).clip(0, chance.n_times - 1)
            ]
            wanted = counted_lines(list(counted.by_type.values()), ages[rows], np.ascontiguousarray(in_life))
            # The random numbers depend on the population's labels, and not on its position.
            key = int.from_bytes(hashlib.sha256(f"{name} {born} {sex}".encode()).digest()[:8])
            counts, lived, overlap = _lives(rates, wanted, born, sex, part["draw"], (seed, key))
            counts[:, :, past_the_end[rows, columns]] = np.nan
            out["kin_count"][population, position][columns, :, :, rows] = np.moveaxis(counts, 2, 0)
            if "overlap" in out:
                out["age_at_death"][population, position, columns[0]] = lived * model.step
                out["overlap"][population, position, columns[0]] = overlap * model.step


def _lives(
    rates: Any, wanted: Any, born: int, sex: int, draws: slice, key: tuple[int, int]
) -> list[np.ndarray]:
    """For these draws: the numbers of kin, the steps that Focal lives, and her overlap with kin in steps.

    A chunk that starts within a random stream repeats the stream's earlier draws, and then drops them.
    """
    from kinxr._engine.chance.simulation import simulate_networks

    streams = range(draws.start // _STREAM, math.ceil(draws.stop / _STREAM))
    size, n_types = draws.stop - streams.start * _STREAM, wanted.kin_type.max() + 1
    results = np.zeros((size, n_types, len(wanted.focal_ages))), np.zeros(size), np.zeros((size, n_types))
    for position, stream in enumerate(streams):
        rows = (result[position * _STREAM : (position + 1) * _STREAM] for result in results)
        simulate_networks(np.random.default_rng([*key, stream]), rates, wanted, born, sex, *rows)
    return [result[draws.start % _STREAM :] for result in results]
