"""The shares in a union: on other ages, and as the engine takes them. Age is the last axis."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kinxr._engine.vital_rates.schedule import Unions
from kinxr._facts.variables import LARGEST_GAP, SMALLEST_GAP
from kinxr._messages.errors import RatesError, place, show
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.spans import spans_between

_OPEN_YEARS = 10  # the width that an open class is taken to have


def closed_spans(ages: np.ndarray) -> np.ndarray:
    return spans_between(np.append(ages, ages[-1] + _OPEN_YEARS))


def regrid_shares(shares: np.ndarray, given: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The mean share in each span of ages. It is missing where a group that it draws on is.

    Within a group the share runs in a straight line, which keeps the group's mean, at the gentler of the
    slopes towards its two neighbours. So a share that is level, or that jumps, stays as it was given.
    """
    groups = closed_spans(given)
    if np.array_equal(groups, spans):
        return shares
    middles = groups.mean(axis=1)
    rises = np.diff(shares) / np.diff(middles)
    before, after = rises[..., :-1], rises[..., 1:]
    slopes = np.zeros(shares.shape)
    slopes[..., 1:-1] = np.where(before * after > 0, np.sign(before) * np.minimum(abs(before), abs(after)), 0)

    starts, ends = (
        np.maximum(spans[:, 0], groups[:, :1]),
        np.minimum(spans[:, 1], np.append(given[1:], np.inf)[:, None]),
    )
    weights = np.where(ends - starts > 1e-6, ends - starts, 0)
    weights = weights / weights.sum(axis=0)
    means = np.nan_to_num(shares) @ weights + slopes @ (weights * ((starts + ends) / 2 - middles[:, None]))
    return np.where(np.isnan(shares) @ (weights > 0), np.nan, means.clip(0, 1))


def unions_of(
    refined: dict[str, np.ndarray], over_time: Callable[..., np.ndarray], batch: Batch, model: Model
) -> Unions:
    ages = np.arange(refined["partnered"].shape[-1]) * model.step
    gap = batch.values["partner_age_gap"]
    problem = f"is {{value}}, but must be from {SMALLEST_GAP} to {LARGEST_GAP} years. Give it as age_gap."
    batch.refuse("partner_age_gap", ~((gap >= SMALLEST_GAP) & (gap <= LARGEST_GAP)), problem)

    def of_focal(shares: np.ndarray) -> np.ndarray:
        """At an exact age she has the share of that year of age, however long the step."""
        if model.scheme == "midpoint" and model.step > 1:
            shares = regrid_shares(shares, ages, np.column_stack([ages, ages + 1]))
        return over_time(shares, 2, len(ages))

    return Unions(
        of_kin=over_time(refined["partnered"], 2, len(ages)),
        of_focal=of_focal(refined["partnered"]),
        of_childless_focal=of_focal(refined["partnered_childless"])
        if "partnered_childless" in refined
        else None,
        age_gap=over_time(refined["partner_age_gap"]),
        step=model.step,
        refuse_lacking=partial(_refuse_lacking, batch, model),
    )


def _refuse_lacking(batch: Batch, model: Model, name: str, shares: np.ndarray) -> None:
    lacking = np.isnan(shares).any(axis=1)
    if not lacking.any():
        return
    population, sex, _ = np.unravel_index(lacking.argmax(), lacking.shape)
    ages = model.ages[np.minimum(np.flatnonzero(lacking[population, sex]), len(model.ages) - 1)]
    span = f"the ages {show(ages[0])} to {show(ages[-1])}" if ages[-1] > ages[0] else f"age {show(ages[0])}"
    where = place({**batch.population(int(population)), "sex": model.sexes[sex]})
    raise RatesError(
        f"{name} is missing{where} for {span}, which these kin need. Give shares for both sexes and "
        "up to an open age group such as '75+', as censuses have them; surveys often stop at women of 49. Or "
        "keep focal_sex and focal_age within the shares.",
        "focal_sex",
        "focal_age",
    )
