"""`rates.kin.distribution()` and `rates.kin.kinless()`."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.generating import Counted, chances, evaluate
from kinxr._facts.errors import place
from kinxr._facts.kin_types import FOCAL, Branch, KinChoice, parse_kin
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._model.counted import counted_ages, counted_sexes
from kinxr._model.describe import labelled
from kinxr._model.selection import Labels, Selection, select
from kinxr._rates.batch import Batch
from kinxr._rates.refine import build_schedule
from kinxr._rates.source import Grid, Source, open_source

MAX_NUMBER = 100_000
CUT_BOUND = 1e-12  # the chance of more kin than the last `number`
_MAX_UP_WHEN_CHANGING = 3  # each generation multiplies the work by the number of parents' ages
# The most descendants that one person has, by generation, at the highest fertility on record.
_MOST_DESCENDANTS = (1, 50, 400, 3_000, 25_000)


def distribution(
    rates: xr.Dataset,
    *,
    kin: KinChoice = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    max_number: int | None = None,
    stable: bool = False,
    step: float | None = None,
) -> xr.DataArray:
    """The exact chances of 0, 1, 2 … living kin, all the named types together, along `number`.

    `kin_age` (a slice or a list) and `kin_sex` narrow who is counted. `number` runs to `max_number`, which
    by default is enough for any human population; it is an error if more than 1e-12 of the chance lies
    beyond. The other options are those of `project`. For rates with stages, use `simulate`.

    >>> canada = kinxr.datasets.canada().sel(year=1981)
    >>> canada.kin.distribution(kin="sisters", focal_age=40).sel(number=[0, 1, 2]).round(2).values
    array([0.45, 0.36, 0.14])
    """
    source, selection = select(open_source(rates, step, stable), focal_sex, focal_age, year, cohort)
    counted = _counted(kin, kin_age, kin_sex, source.grid)
    if max_number is None:
        max_number = min(_enough(counted), MAX_NUMBER)
    if not isinstance(max_number, int | np.integer) or not 0 <= max_number <= MAX_NUMBER:
        raise ValueError(f"max_number={max_number!r} must be a whole number from 0 to {MAX_NUMBER:,}.")
    numbers = {"number": ("number", np.arange(max_number + 1), {"long_name": "number of living kin"})}
    result = _run(source, selection, partial(_fill_chances, selection, counted), numbers, kin)
    return result.rename("probability").assign_attrs(long_name="chance of this number of living kin")


def kinless(
    rates: xr.Dataset,
    *,
    kin: KinChoice = None,
    focal_age: Labels = None,
    focal_sex: str | Iterable[str] | None = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age: Labels = None,
    kin_sex: str | None = None,
    stable: bool = False,
    step: float | None = None,
) -> xr.DataArray:
    """The exact chance that none of the named kin is alive: `distribution` at 0, and far faster.

    >>> canada = kinxr.datasets.canada().sel(year=1981)
    >>> round(canada.kin.kinless(kin=["mother", "daughters", "sisters"], focal_age=65).item(), 2)
    0.18
    """
    source, selection = select(open_source(rates, step, stable), focal_sex, focal_age, year, cohort)
    counted = _counted(kin, kin_age, kin_sex, source.grid)
    result = _run(source, selection, partial(_fill_none, selection, counted), {}, kin)
    return result.rename("kinless").assign_attrs(long_name="chance that none of these kin is alive")


def _counted(kin: KinChoice, kin_age: Labels, kin_sex: str | None, grid: Grid) -> dict[Branch, np.ndarray]:
    if grid.stages is not None:
        raise ValueError("The exact distribution does not cover stages. Use rates.kin.simulate, which does.")
    counted: dict[Branch, np.ndarray] = {}
    for kin_type in parse_kin(kin):
        mask = counted_sexes(kin_type, kin_sex, grid)[:, None] & counted_ages(kin_age, grid)
        for branch in kin_type.branches:
            if branch == FOCAL:
                raise ValueError("Focal is not one of her own kin; leave 'focal' out of kin.")
            if grid.years is not None and branch.up - (branch.down == 0) > _MAX_UP_WHEN_CHANGING:
                raise ValueError(
                    f"Under changing rates the exact distribution of {kin_type.name} would take hours. "
                    "Use stable=True or rates.kin.simulate."
                )
            counted[branch] = counted.get(branch, False) | mask
    return counted


def _enough(counted: Counted) -> int:
    """From the types alone, since lazy rates cannot be looked at."""
    kinds = {(up, down) for up, down, _ in counted}
    return sum(2 ** (up - bool(up and down)) * _MOST_DESCENDANTS[min(down, 4)] for up, down in kinds)


def _run(
    source: Source, selection: Selection, fill: Any, numbers: dict[str, Any], kin: KinChoice
) -> xr.DataArray:
    grid = source.grid
    dims = (*selection.time_dims, "focal_sex", "focal_age", *numbers)
    job = Job(
        fill=fill,
        outputs={"chance": Output(dims, ("focal_sex", "focal_age", selection.time_axis, "number"))},
        sizes=selection.sizes | {dim: len(coord[1]) for dim, coord in numbers.items()},
        splits=(*selection.time_dims, "focal_age"),
        work=len(selection.steps) * len(grid.ages) ** 2 * (1e5 if numbers else 1e3),
    )
    names = " ".join(f"{t.sex}:{t.name}" if t.sex else t.name for t in parse_kin(kin))
    result = labelled(run_job(source, job), source, selection.coords | numbers, {"kin_types": names})
    return selection.finish(result).chance.assign_attrs(result.attrs, units="1")


def _moments(selection: Selection, part: Part, out: np.ndarray) -> Iterator[tuple[int, int, np.ndarray, Any]]:
    """Each sex of Focal and time of counting, with the ages to count at and their cells in `out`."""
    ages, times, past_the_end = selection.times(part)
    out[:, :, past_the_end] = np.nan
    for position, sex in enumerate(selection.focal_sexes):
        for time in np.unique(times[~past_the_end]):
            rows, columns = np.nonzero((times == time) & ~past_the_end)
            yield sex, int(time), ages[rows], (position, rows, columns)


def _fill_none(selection: Selection, counted: Counted, batch: Batch, part: Part, out: Arrays) -> None:
    schedule = build_schedule(batch, selection.grid)
    for sex, time, ages, cells in _moments(selection, part, out["chance"]):
        none = evaluate(schedule, counted, sex, time, ages, np.zeros(1), range(len(batch)))
        out["chance"][(slice(None), *cells)] = np.clip(none, 0, 1)


def _fill_chances(selection: Selection, counted: Counted, batch: Batch, part: Part, out: Arrays) -> None:
    schedule = build_schedule(batch, selection.grid)
    n_numbers = out["chance"].shape[-1]
    for sex, time, ages, cells in _moments(selection, part, out["chance"]):
        for population in range(len(batch)):
            found = chances(schedule, counted, sex, time, ages, population, most=2 * MAX_NUMBER)
            where = place(batch.population(population))
            if found is None:
                raise ValueError(f"The number of kin{where} may pass {MAX_NUMBER:,}. Use rates.kin.simulate.")
            if found[:, n_numbers:].sum(axis=1).max() > CUT_BOUND:
                raise ValueError(
                    f"There may be more than {n_numbers - 1} kin{where}. "
                    f"Pass max_number={found.shape[1] - 1}."
                )
            kept = found[:, :n_numbers]
            out["chance"][(population, *cells, slice(kept.shape[1]))] = kept
