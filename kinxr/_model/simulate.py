"""`rates.kin.simulate()`."""

import hashlib
import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.schedule import Schedule
from kinxr._facts.errors import place
from kinxr._facts.kin_types import Kin, KinChoice, KinType, parse_kin
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._model.counted import counted_ages, counted_sexes, counted_stages
from kinxr._model.describe import kin_type_coords, labelled
from kinxr._model.project import check_parity
from kinxr._model.selection import Labels, Selection, select
from kinxr._rates.batch import Batch
from kinxr._rates.refine import build_schedule
from kinxr._rates.source import open_source

_STREAM = 250  # draws that share one random stream; chunks may start anywhere in it

_ATTRS = {
    "kin_count": {"long_name": "number of living kin, were Focal alive", "units": "1"},
    "age_at_death": {"long_name": "Focal's age at death", "units": "year"},
    "overlap": {"long_name": "lifetime overlap with these kin", "units": "year"},
}


def simulate(
    rates: xr.Dataset,
    *,
    draws: int = 1000,
    seed: int | None = None,
    kin: KinChoice = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    kin_stage: Any = None,
    stable: bool = False,
    step: float | None = None,
    parity: bool = False,
) -> xr.Dataset:
    """Simulated networks, one for each `draw`, under the model whose mean `project` gives.

    `kin_count` is the number of living kin, as if Focal lived to each age. `age_at_death` is her own, and
    `overlap` the person-years that she shares with these kin until then; both are missing if she outlives
    the rates. They belong to one life, so under changing rates they come with `cohort` and not with `year`.

    `kin_age`, `kin_sex` and `kin_stage` narrow who is counted; the other options are those of `project`.
    One `seed` gives a population the same draws however the work is chunked. Without one, a fresh seed is
    recorded in the attributes.

    >>> lives = kinxr.datasets.canada().sel(year=1981).kin.simulate(draws=5000, seed=1, kin="mother")
    >>> round(lives.overlap.std().item())
    14
    """
    if not isinstance(draws, int | np.integer) or draws < 1:
        raise ValueError(f"draws={draws!r} must be a whole number from 1 up.")
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise ValueError(f"seed={seed!r} must be a whole number from 0 up.")
    source, selection = select(open_source(rates, step, stable), focal_sex, focal_age, year, cohort)
    grid = source.grid
    check_parity(parity, grid)
    sexes: dict[KinType, Any] = {}
    for kin_type in parse_kin(kin):
        neutral = kin_type._replace(sex=None)
        sexes[neutral] = sexes.get(neutral, False) | counted_sexes(kin_type, kin_sex, grid)
    counted = counted_stages(kin_stage, grid)[:, None] & counted_ages(kin_age, grid)

    axes = ("focal_sex", selection.time_axis, "draw", "kin_type", "focal_age")
    dims = (*selection.time_dims, "focal_sex", "draw", "kin_type", "focal_age")
    outputs = {"kin_count": Output(dims, axes)}
    if selection.time_dim != "year":
        outputs |= {"age_at_death": Output(dims[:-2], axes[:-2]), "overlap": Output(dims[:-1], axes[:-1])}
    job = Job(
        fill=partial(_fill, selection, sexes, counted, parity, int(seed)),
        outputs=outputs,
        sizes=selection.sizes | {"draw": draws, "kin_type": len(sexes)},
        splits=(*selection.time_dims, "draw"),
        work=draws * len(selection.steps) * len(grid.ages) * 2e3,
    )
    variables = run_job(source, job)
    for name, variable in variables.items():
        variable.attrs = _ATTRS[name]
    coords = selection.coords | kin_type_coords(list(sexes)) | {"draw": np.arange(draws)}
    lives = selection.finish(labelled(variables, source, coords, {"seed": int(seed), "parity": int(parity)}))
    return lives.squeeze("kin_type") if isinstance(kin, str | Kin) else lives


def _wanted(sexes: dict[KinType, np.ndarray], counted: np.ndarray) -> tuple[np.ndarray, ...]:
    branches = list(dict.fromkeys(branch for kin_type in sexes for branch in kin_type.branches))
    deepest = np.full((max(branch.up for branch in branches) + 1, 2), -1)
    slot = np.full((*deepest.shape, max(branch.down for branch in branches) + 1), -1)
    for position, (up, down, side) in enumerate(branches):
        line = (up, int(side == "younger" or (up > 0 and down == 0)))
        deepest[line], slot[(*line, down)] = max(deepest[line], down), position
    members = np.array(
        [
            [of_sex & (branch in kin_type.branches) for branch in branches]
            for kin_type, of_sex in sexes.items()
        ]
    )
    return deepest, slot, counted, members


def _population_rates(schedule: Schedule, population: int) -> list[np.ndarray]:
    by_age = schedule.parent_age[population].sum(axis=2)
    stages = schedule.parents[population] / np.where(by_age > 0, by_age, 1)[:, :, None]
    arrays = (
        schedule.move[population].sum(axis=3),
        schedule.focal_move[population].cumsum(axis=3).swapaxes(3, 4),
        schedule.fertility[population],
        schedule.sex_share[population],
        stages.cumsum(axis=2).swapaxes(2, 3),
        by_age.cumsum(axis=2),
    )
    return [np.array(array, order="C") for array in arrays]


def _fill(
    selection: Selection,
    sexes: dict[KinType, np.ndarray],
    counted: np.ndarray,
    parity: bool,
    seed: int,
    batch: Batch,
    part: Part,
    out: Arrays,
) -> None:
    from kinxr._engine.lives import Rates, Wanted, simulate_networks  # Numba takes a while to import

    grid, draws = selection.grid, part["draw"]
    schedule = build_schedule(batch, grid, parity)
    ages, _, past_the_end = selection.times(part)
    steps = selection.steps[part.get(selection.time_axis, slice(None))]
    # Each cell belongs to the life of someone born at this time of the schedule.
    births = steps - ages[:, None] * (selection.time_dim == "year") + (selection.time_dim is not None)
    lines = _wanted(sexes, counted)

    def lives(rates: Rates, name: str, born: int, sex: int, kept_ages: np.ndarray) -> list[np.ndarray]:
        streams = range(draws.start // _STREAM, math.ceil(draws.stop / _STREAM))
        skipped, size = draws.start % _STREAM, draws.stop - streams.start * _STREAM
        results = np.zeros((size, len(sexes), len(kept_ages))), np.zeros(size), np.zeros((size, len(sexes)))
        key = int.from_bytes(hashlib.sha256(f"{name} {born} {sex}".encode()).digest()[:8])
        for position, stream in enumerate(streams):
            rows = (result[position * _STREAM : (position + 1) * _STREAM] for result in results)
            simulate_networks(
                np.random.default_rng([seed, key, stream]),
                rates,
                Wanted._make((*lines, kept_ages)),
                born,
                sex,
                *rows,
            )
        return [result[skipped:] for result in results]

    for population in range(len(batch)):
        rates = Rates(*_population_rates(schedule, population))
        name = place(dict(sorted(batch.population(population).items(), key=str)))
        for (position, sex), born in (
            (s, int(b)) for s in enumerate(selection.focal_sexes) for b in np.unique(births)
        ):
            rows, columns = np.nonzero(births == born)
            counts, lived, overlap = lives(rates, name, born, sex, ages[rows])
            counts[:, :, past_the_end[rows, columns]] = np.nan
            out["kin_count"][population, position][columns, :, :, rows] = np.moveaxis(counts, 2, 0)
            if "overlap" in out:
                known = np.where((born + lived < grid.n_times) | (grid.years is None), grid.step, np.nan)
                out["age_at_death"][population, position, columns[0]] = lived * known
                out["overlap"][population, position, columns[0]] = overlap * known[:, None]
