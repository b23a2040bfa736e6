"""A batch of raw rates as the engine's schedule."""

from typing import Any

import numpy as np

from kinxr._engine.midpoint import MidpointSchedule
from kinxr._engine.schedule import Schedule
from kinxr._facts.errors import RatesError, place
from kinxr._rates.batch import Batch
from kinxr._rates.life_table import cumulative_hazard, mean_alive
from kinxr._rates.refine import refine
from kinxr._rates.source import Grid
from kinxr._rates.tail import rising_survival, steps_lived

_MOST_SHORTFALL = 0.01  # births for each person


def build_schedule(batch: Batch, grid: Grid, parity: bool = False) -> Schedule:
    refined = refine(batch, grid)
    if grid.tail:
        refined = _with_tail(refined, grid)
    n_sexes, n_stages, n_ages = len(grid.sexes), grid.n_stages, len(grid.ages) + grid.tail

    def over_time(values: np.ndarray, *shape: int) -> np.ndarray:
        if values.shape[1] > 1:
            values = np.concatenate([values[:, :1], values, values[:, -1:][:, : grid.closing]], axis=1)
        return np.broadcast_to(values, (len(batch), grid.n_times, *shape))

    def optional(name: str) -> np.ndarray | None:
        return over_time(refined[name], n_sexes, refined[name].shape[3], n_ages) if name in refined else None

    ratio = refined["sex_ratio_at_birth"]
    sex_share = np.stack([(1 if sex == "female" else ratio) / (1 + ratio) for sex in grid.sexes], axis=-1)
    one = np.ones((1,) * 6)
    cause_share = one
    if grid.causes is not None:
        total = refined["mortality"].sum(axis=4, keepdims=True)
        cause_share = refined["mortality"] / np.where(total > 0, total, 1)
    survival = over_time(refined["survival"], n_sexes, n_stages, n_ages)
    arrays: dict[str, Any] = {
        "survival": survival,
        "transition": over_time(refined.get("transition", one), n_sexes, n_stages, n_stages, n_ages),
        "cause_share": over_time(cause_share, n_sexes, n_stages, grid.n_causes, n_ages),
        "fertility": over_time(refined["fertility"] * grid.step, n_sexes, n_stages, n_ages),
        "sex_share": over_time(sex_share, n_sexes),
        "given_population": _closed(optional("population"), survival, grid),
        "given_parent_age": optional("parent_age"),
        "stages_are_parities": parity,
        "parity_ratios": optional("parity_fertility"),
    }
    if grid.scheme == "midpoint":
        first_half = over_time(refined["first_half"], n_sexes, n_stages, n_ages)
        schedule: Schedule = MidpointSchedule(**arrays, first_half=first_half)
    else:
        schedule = Schedule(**arrays)
    _check_births(schedule, batch, grid)
    return schedule


def _with_tail(refined: dict[str, np.ndarray], grid: Grid) -> dict[str, np.ndarray]:
    """The open class's rates hold throughout its tail, and its people are spread over it as survivors."""
    extended = dict(refined)
    for name in refined.keys() - {"sex_ratio_at_birth"}:
        padding = [(0, 0)] * (refined[name].ndim - 1) + [(0, grid.tail)]
        extended[name] = np.pad(refined[name], padding, "constant" if name == "parent_age" else "edge")
    in_tail = np.s_[..., len(grid.ages) - 1 :]
    open_hazard = refined["mortality"][..., -1:].sum(axis=4)
    years = np.arange(grid.tail + 1) * grid.step
    rising = rising_survival(open_hazard, years, np.full(len(years), grid.step))
    survival = np.where(open_hazard > 0, rising, extended["survival"][in_tail])
    parts = {"survival": survival}
    if "first_half" in refined:
        parts["first_half"] = mean_alive(cumulative_hazard(survival), np.full(len(years), grid.step))
    if "population" in refined:
        lived = steps_lived(
            survival if refined["population"].shape[3] > 1 else survival.mean(axis=3, keepdims=True)
        )
        parts["population"] = refined["population"][..., -1:] * lived / lived.sum(axis=-1, keepdims=True)
    for name, part in parts.items():
        young = np.broadcast_to(refined[name][..., :-1], (*part.shape[:-1], len(grid.ages) - 1))
        extended[name] = np.concatenate([young, part], axis=-1)
    return extended


def _closed(population: np.ndarray | None, survival: np.ndarray, grid: Grid) -> np.ndarray | None:
    """No population is given for the end of the last year, so it is the survivors of the one before."""
    if population is None or not grid.closing:
        return population
    population = population.copy()
    surviving = survival[:, -2] if population.shape[3] > 1 else survival[:, -2].mean(axis=2, keepdims=True)
    population[:, -1, ..., 1:] = (population[:, -2] * surviving)[..., :-1]
    return population


def _check_births(schedule: Schedule, batch: Batch, grid: Grid) -> None:
    barren = np.isnan(schedule.parent_age[:, :, :, 0, 0])
    if barren.any():
        raise RatesError(
            f"There are no births{_first_place(barren, batch, grid)}: nobody is alive at an age with "
            "fertility above 0. Check population, and that survival is not in fact death_probability."
        )
    if schedule.parity_ratios is not None and not schedule.parity_ratios.any(axis=4).all():
        from kinxr._engine.parities import Parities  # Numba takes a while to import

        too_many = Parities(schedule, grid.n_times, len(grid.sexes)).shortfall > _MOST_SHORTFALL
        if too_many.any():
            raise RatesError(
                f"fertility{_first_place(too_many, batch, grid)} asks for more children than "
                "parity_fertility allows, as that is 0 at some parity. Give it a rate above 0 there, or "
                "leave fertility out."
            )


def _first_place(bad: np.ndarray, batch: Batch, grid: Grid) -> str:
    population, time, sex = np.unravel_index(bad.argmax(), bad.shape)
    where = batch.population(int(population))
    if grid.years is not None:
        where["year"] = grid.years[np.clip(time - 1, 0, len(grid.years) - 1)]
    return place({**where, "sex": grid.sexes[sex]})
