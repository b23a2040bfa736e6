"""A batch of raw rates, checked and brought to the grid of the model."""

import numpy as np

from kinxr._engine.schedule import Schedule
from kinxr._facts.errors import RatesError, place, warn
from kinxr._rates.batch import Batch
from kinxr._rates.checks import checked_values
from kinxr._rates.life_table import completed, cumulative_hazard, given_survival, last_where, widths
from kinxr._rates.regrid import (
    average,
    closed_bounds,
    overlaps,
    regrid_counts,
    regrid_rates,
    regrid_survival,
    same_grid,
)
from kinxr._rates.source import Grid


def refine(batch: Batch, grid: Grid) -> dict[str, np.ndarray]:
    """`survival`, `fertility`, `sex_ratio_at_birth` and the optional variables; `mortality` holds causes."""
    values = checked_values(batch, grid)
    given, ages = grid.given_ages, np.arange(len(grid.ages)) * grid.step  # the labels are rounded
    refined = refine_mortality(batch, values, given, ages)
    refined["fertility"] = regrid_rates(values["fertility"], given, ages)
    for name in values.keys() & {"population", "parent_age"}:
        refined[name] = regrid_counts(values[name], given, ages)
    for name in values.keys() & {"sex_ratio_at_birth", "transition"}:
        refined[name] = values[name]
    if grid.years is None or grid.given_years is None or same_grid(grid.given_years, grid.years):
        return refined

    shares = overlaps(closed_bounds(grid.given_years), np.append(grid.years, grid.years[-1] + grid.step))
    for name, array in refined.items():
        if array.shape[1] > 1 and name == "population":  # a stock, counted at the start of each period
            refined[name] = array.take((shares > 0).argmax(axis=1), axis=1)
        elif array.shape[1] > 1:
            refined[name] = average(array, shares, axis=1, geometric=name == "survival")
    return refined


def refine_mortality(
    batch: Batch, values: dict[str, np.ndarray], given: np.ndarray, ages: np.ndarray
) -> dict[str, np.ndarray]:
    seen = given_survival(values, given)
    survival = regrid_survival(completed(seen, given), values.get("mortality"), given, ages)
    if "survival" not in values and same_grid(given, ages):
        _warn_of_sudden_end(survival, given)
    if "cause" not in batch.dims.get("mortality", ()):
        return {"survival": survival}

    hazards = values["mortality"]
    total = hazards.sum(axis=4, keepdims=True)
    problem = (
        "is 0 for every cause, yet some die there. Give the causes' hazards, or add a cause for the rest."
    )
    batch.refuse("mortality", (total == 0) & (seen < 1)[..., None, :], problem)
    if not (total > 0).all():  # borrow the mix of causes from the last age that has one
        borrowed = np.take_along_axis(hazards, last_where(total > 0), axis=-1)
        hazards = np.where(borrowed.sum(axis=4, keepdims=True) > 0, borrowed, 1)
    if not same_grid(given, ages):
        hazards = hazards / hazards.sum(axis=4, keepdims=True) * np.fmax(total, 1e-300)
        hazards = average(
            hazards, overlaps(closed_bounds(given), np.append(ages, given[-1] + widths(given)[-1])), -1
        )
    shares = hazards / hazards.sum(axis=4, keepdims=True)
    return {
        "survival": survival,
        "mortality": shares * (cumulative_hazard(survival) / widths(ages))[..., None, :],
    }


def _warn_of_sudden_end(survival: np.ndarray, ages: np.ndarray) -> None:
    """A life table that closes early has q = 1 there, which on the step's own grid is taken at its word."""
    closes_early = ages[-1] in range(70, 100, 5)
    if closes_early and (survival[..., :-1].prod(axis=-1)[survival[..., -1] == 0] > 0.1).any():
        warn(
            f"Over a tenth of people reach the open age class, {ages[-1]:g}+, and by these rates all die "
            "within one step of it. Give mortality (mx) alone, so that they live on at its rate."
        )


def build_schedule(batch: Batch, grid: Grid, parity: bool = False) -> Schedule:
    refined = refine(batch, grid)
    n_sexes, n_stages, n_ages = len(grid.sexes), grid.n_stages, len(grid.ages)

    def over_time(values: np.ndarray, *shape: int) -> np.ndarray:
        if values.shape[1] > 1:
            values = np.concatenate([values[:, :1], values], axis=1)
        return np.broadcast_to(values, (len(batch), grid.n_times, *shape))

    def optional(name: str) -> np.ndarray | None:
        return over_time(refined[name], n_sexes, refined[name].shape[3], n_ages) if name in refined else None

    ratio = refined["sex_ratio_at_birth"]
    sex_share = np.stack([(1 if sex == "female" else ratio) / (1 + ratio) for sex in grid.sexes], axis=-1)
    one = np.ones((1,) * 6)
    cause_share = one
    if "mortality" in refined:
        total = refined["mortality"].sum(axis=4, keepdims=True)
        cause_share = refined["mortality"] / np.where(total > 0, total, 1)
    schedule = Schedule(
        survival=over_time(refined["survival"], n_sexes, n_stages, n_ages),
        transition=over_time(refined.get("transition", one), n_sexes, n_stages, n_stages, n_ages),
        cause_share=over_time(cause_share, n_sexes, n_stages, grid.n_causes, n_ages),
        fertility=over_time(refined["fertility"] * grid.step, n_sexes, n_stages, n_ages),
        sex_share=over_time(sex_share, n_sexes),
        given_population=optional("population"),
        given_parent_age=optional("parent_age"),
        parity=parity,
    )
    _check_births(schedule, batch, grid)
    return schedule


def _check_births(schedule: Schedule, batch: Batch, grid: Grid) -> None:
    barren = np.isnan(schedule.parent_age[:, :, :, 0, 0])
    if barren.any():
        population, time, sex = np.unravel_index(barren.argmax(), barren.shape)
        where = batch.population(int(population))
        if grid.years is not None:
            where["year"] = grid.years[max(time - 1, 0)]
        raise RatesError(
            f"There are no births{place({**where, 'sex': grid.sexes[sex]})}: nobody is alive at an age with "
            "fertility above 0. Check population, and that survival is not in fact death_probability."
        )
