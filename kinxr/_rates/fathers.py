"""Made fathers have as many children as mothers do, in the population that parents are drawn from."""

from dataclasses import replace

import numpy as np

from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.regrid import average, closed_bounds, overlaps
from kinxr._rates.scheduling import build_schedule


def on_given_grid(values: np.ndarray, model: Model) -> np.ndarray:
    """From the times and ages of a schedule without a tail to the rates' own."""
    if model.years is not None and model.given_years is not None:
        bounds = np.append(model.years, model.years[-1] + model.step)
        values = average(values[:, 1:], overlaps(bounds, closed_bounds(model.given_years)), axis=1)
    groups = np.append(model.given_ages, model.given_ages[-1] + model.step)
    return average(values, overlaps(closed_bounds(model.ages), groups), axis=-1)


def with_balanced_fathers(batch: Batch, model: Model) -> Batch:
    schedule = build_schedule(batch, replace(model, tail=0))
    if model.years is not None and "population" in batch.values:
        by_stage = (
            on_given_grid(schedule.stage_shares, model) if "stage" not in batch.dims["population"] else 1
        )
        people = batch.values["population"] * by_stage
    else:
        people = on_given_grid(schedule.population, model) * np.append(np.diff(model.given_ages), model.step)
    births = np.nansum(people * batch.values["fertility"], axis=(3, 4), keepdims=True)
    is_made = (births > 0) & ~(batch.values.get("given_fathers", np.zeros(1))[..., None, None, None] > 0)
    scale = np.divide(births[:, :, :1], births, out=np.ones_like(births), where=is_made)
    return replace(batch, values={**batch.values, "fertility": batch.values["fertility"] * scale})
