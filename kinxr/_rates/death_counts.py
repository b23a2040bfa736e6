"""The deaths that the rates and their population imply."""

import numpy as np

from kinxr._engine.vital_rates.schedule import Schedule
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.refine import refine
from kinxr._rates.regrid import average, closed_bounds, overlaps
from kinxr._rates.scheduling import build_schedule


def counted_deaths(batch: Batch, model: Model, schedule: Schedule, causes: np.ndarray) -> np.ndarray:
    """Population × hazard of these causes in each step, by (population, time, sex, stage, age).

    Splitting or merging age groups keeps their people and their hazards, but not the product of the two. So
    the product is taken on single years, and `refining_loss` restores the deaths of the original groups.
    """
    fine = model.on_single_years()
    schedule = schedule if fine is model else build_schedule(batch, fine)
    with np.errstate(divide="ignore"):
        hazard = np.where(schedule.survival > 0, -np.log(schedule.survival), 1)  # certain death: one each
    hazard = hazard * schedule.cause_share.take(causes, axis=4).sum(axis=4)
    if "population" in batch.values and (fine.splits_ages or "refining_loss" in batch.values):
        loss = refine(batch, fine, with_loss=True)["refining_loss"].take(causes, axis=4).sum(axis=4)
        loss = loss.take(np.arange(hazard.shape[1]) - 1, axis=1, mode="clip")  # by time
        hazard[..., : len(fine.ages)] += loss * fine.step
    deaths = schedule.population_by_stage * hazard
    deaths = np.add.reduceat(deaths, np.searchsorted(fine.ages, model.ages), axis=-1)
    if fine is not model and fine.years is not None and model.years is not None:
        years, steps = (own[: model.before_horizon(own)] for own in (fine.years, model.years))
        shares = overlaps(closed_bounds(years), np.append(steps, steps[-1] + model.step))
        by_step = average(deaths[:, 1:], shares, axis=1)
        deaths = np.concatenate([deaths[:, :1], by_step], axis=1)
    return deaths * model.step / fine.step
