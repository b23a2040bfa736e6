"""The deaths that the rates and their population imply."""

import numpy as np

from kinxr._engine.schedule import Schedule
from kinxr._rates.batch import Batch
from kinxr._rates.checks import checked_mortality
from kinxr._rates.life_table import cumulative_hazard, widths
from kinxr._rates.model import Model
from kinxr._rates.open_class import counts_without_tail
from kinxr._rates.refine import on_model_years, refine_mortality
from kinxr._rates.regrid import shares_in_groups


def counted_deaths(batch: Batch, model: Model, schedule: Schedule, causes: np.ndarray) -> np.ndarray:
    """Of these causes in each step, by (population, time, sex, age).

    Refining and merging keep people and hazards, but not their product. So each of the rates' own age groups
    and years gets its own population × hazard, and the model only says at which ages within it they die.
    """
    with np.errstate(divide="ignore"):
        hazard = np.where(schedule.survival > 0, -np.log(schedule.survival), 1)  # each can die but once
    share = schedule.cause_share.take(causes, axis=4).sum(axis=4)
    deaths = counts_without_tail((schedule.given_people * hazard * share).sum(axis=3), model.tail)
    given = model.given_ages
    if model.stages is not None or (np.array_equal(given, model.ages) and model.step <= 1):
        return deaths
    own = refine_mortality(batch, checked_mortality(batch, given), given, given, midpoint=True)
    rates = cumulative_hazard(own["survival"]) / widths(given)
    if model.causes is not None:
        rates = own["mortality"].take(causes, axis=4).sum(axis=4)
    counts = on_model_years({"deaths": batch.values["population"] * rates * model.step}, model)["deaths"]
    counts = counts[:, :, :, 0].take(np.arange(deaths.shape[1]) - 1, axis=1, mode="clip")  # by time
    shares = shares_in_groups(given, model.ages)
    modelled = deaths @ shares
    return deaths * ((counts / np.where(modelled > 0, modelled, 1)) @ shares.T)
