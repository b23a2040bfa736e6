"""A batch of raw rates, checked and brought to the grid of the model."""

from functools import reduce

import numpy as np

from kinxr._engine.vital_rates.schedule import chained
from kinxr._facts.variables import HALF_SHARES, OF_WHOLE_POPULATIONS, UNION_SHARES, mortality_form
from kinxr._rates.batch import Batch
from kinxr._rates.checks import checked_values
from kinxr._rates.estimated_sizes import cohorts_table
from kinxr._rates.life_table import (
    cumulative_hazard,
    given_survival,
    last_where,
    widths,
    with_old_ages_filled,
)
from kinxr._rates.model import Model
from kinxr._rates.open_class import closes_early, open_hazard, own_open_classes
from kinxr._rates.parity_table import completed_table
from kinxr._rates.plausibility import warn_of_stretched_years
from kinxr._rates.regrid import (
    average,
    closed_bounds,
    first_halves,
    overlaps,
    regrid_counts,
    regrid_rates,
    regrid_survival,
    same_grid,
    share_lost,
)
from kinxr._rates.union_shares import closed_spans, regrid_shares

_EXTRAPOLATED_FROM_AGE = 80
_OF_COHORTS = ("fertility", "childless_share")  # estimated sizes need whole lives, even past the horizon
# The shares of half-siblings have no years, and so are taken from the batch.
_AS_GIVEN = {"sex_ratio_at_birth", "birth_stage", *OF_WHOLE_POPULATIONS} - {*HALF_SHARES}


def refine(batch: Batch, model: Model, with_loss: bool = False) -> dict[str, np.ndarray]:
    """Check a batch, and put its variables on the model's ages and years.

    The result has `survival`, `fertility`, `sex_ratio_at_birth` and the optional variables. The midpoint
    scheme adds `first_half`, the mean share alive in each age class, and `with_loss` adds `refining_loss`.
    """
    # Keep at least two years, since an axis of size 1 would mean that the rates never change.
    needed = np.s_[:, : max(model.before_horizon(model.given_years), 2)]
    whole = {*HALF_SHARES, *(_OF_COHORTS if "estimated_sizes" in batch.values else ())}
    values = {
        name: array if name in whole else array[needed]
        for name, array in checked_values(batch, model).items()
    }
    given, ages = model.given_ages, np.arange(len(model.ages)) * model.step  # the labels are rounded
    refined = refine_mortality(batch, values, given, ages, midpoint=model.scheme == "midpoint")
    if "fertility" in values:
        refined["fertility"] = regrid_rates(values["fertility"], given, ages)
    if "parity_fertility" in values:
        table = completed_table(batch, as_ratios="fertility" in values)[needed]
        refined["parity_fertility"] = _averaged_over_ages(table, given, ages)
    for name in values.keys() & {"population", "parent_age"}:
        refined[name] = regrid_counts(values[name], given, ages)
    for name in values.keys() & UNION_SHARES:
        refined[name] = regrid_shares(values[name], given, closed_spans(ages))
    for name in values.keys() & _AS_GIVEN:
        refined[name] = values[name]
    if "transition" in values:
        refined["transition"] = _merged_moves(values["transition"], round(model.step / given[1]), len(ages))
    if with_loss:
        hazard = refined.get("mortality", cumulative_hazard(refined["survival"])[..., None, :] / model.step)
        loss = hazard * share_lost(values["population"][..., None, :], given, ages)
        earlier = np.nan_to_num(batch.values.get("refining_loss", np.zeros((1, 1, len(given))))[needed])
        refined["refining_loss"] = loss + _averaged_over_ages(earlier, given, ages)
    if "death_timing" in values and same_grid(given, ages):
        refined["death_timing"] = values["death_timing"]
    # The timing of deaths is worked out on whichever years are fewer: the rates' or the model's.
    years_merge = (
        model.years is not None
        and model.given_years is not None
        and len(model.years) < len(model.given_years)
    )
    refined = _on_years(refined, model) if years_merge else refined
    survival, of_groups = refined["survival"], refined.pop("given_hazard", None)
    if "death_timing" in refined:
        refined["first_half"] = survival + (1 - survival) * refined["death_timing"]
    elif of_groups is not None:
        refined["first_half"] = first_halves(of_groups, given, survival, ages)
    refined = refined if years_merge else _on_years(refined, model)
    warn_of_stretched_years(refined, model)
    if "fertility" not in refined:
        refined["fertility"] = _fertility_of_cohorts(batch, refined["parity_fertility"], model.step)
    if "estimated_sizes" in refined:
        refined["parity_fertility"] = cohorts_table(batch, refined, model)
    return refined


def _merged_moves(transition: np.ndarray, n_parts: int, n_ages: int) -> np.ndarray:
    """The transition over a step that is `n_parts` of its own intervals, taken one after the other."""
    parts = (transition.take(np.arange(n_ages) * n_parts + part, -1, mode="clip") for part in range(n_parts))
    return transition if n_parts == 1 else reduce(chained, parts)


def _on_years(refined: dict[str, np.ndarray], model: Model) -> dict[str, np.ndarray]:
    if model.years is None or model.given_years is None or same_grid(model.given_years, model.years):
        return refined
    shares = overlaps(closed_bounds(model.given_years), np.append(model.years, model.years[-1] + model.step))
    for name, array in ((name, array) for name, array in refined.items() if array.shape[1] > 1):
        n_given = array.shape[1]
        covered = shares[~shares[:, n_given:].any(axis=1), :n_given]  # the years that it covers
        if name in ("population", *UNION_SHARES):  # stocks are counted at the start of each period
            refined[name] = array.take((covered > 0).argmax(axis=1), axis=1)
        else:
            refined[name] = average(array, covered, axis=1, geometric=name == "survival")
    return refined


def _averaged_over_ages(values: np.ndarray, given: np.ndarray, ages: np.ndarray) -> np.ndarray:
    if same_grid(given, ages):
        return values
    return average(values, overlaps(closed_bounds(given), np.append(ages, given[-1] + widths(given)[-1])), -1)


def _fertility_of_cohorts(batch: Batch, table: np.ndarray, step: float) -> np.ndarray:
    from kinxr._engine.vital_rates.parities import implied_fertility  # Numba takes a while to import

    problem = "is 0 at every age, so nobody has a first child."
    childless = (table.max(axis=4, keepdims=True) == 0) & (np.arange(table.shape[3]) == 0)[:, None]
    batch.refuse("parity_fertility", childless.all(axis=1, keepdims=True), problem)
    return implied_fertility(table * step) / step


def refine_mortality(
    batch: Batch, values: dict[str, np.ndarray], given: np.ndarray, ages: np.ndarray, midpoint: bool = False
) -> dict[str, np.ndarray]:
    """`survival` on the new ages, and also `mortality` if there are causes or an early open class."""
    seen, mortality = given_survival(values, given), values.get("mortality")
    on_given = _survival_without_gaps(batch, values, seen, given)
    survival = regrid_survival(on_given, mortality, given, ages)
    if (midpoint or closes_early(given[-1])) and not survival[..., -1].all():
        last = np.exp(-open_hazard(survival, mortality, ages) * widths(ages)[-1])
        survival = np.concatenate(
            [np.broadcast_to(survival, (*last.shape, len(ages)))[..., :-1], last[..., None]], -1
        )
    refined = {"survival": survival}
    if midpoint:
        refined["given_hazard"] = cumulative_hazard(on_given)
    has_causes = "cause" in batch.dims.get("mortality", ())
    if has_causes or closes_early(given[-1]):
        shares = _cause_shares(batch, values["mortality"], seen, given, ages) if has_causes else 1
        refined["mortality"] = shares * (cumulative_hazard(survival) / widths(ages))[..., None, :]
    return refined


def _survival_without_gaps(
    batch: Batch, values: dict[str, np.ndarray], seen: np.ndarray, given: np.ndarray
) -> np.ndarray:
    if not np.isnan(seen).any():
        return seen
    form = mortality_form(values)
    survival = own_open_classes(seen, values.get("mortality"), given, from_hazards=form == "mortality")
    too_soon = np.isnan(survival) & (given < _EXTRAPOLATED_FROM_AGE)
    if too_soon.any():
        missing = too_soon[..., None, :] if form == "mortality" else too_soon
        problem = f"is missing. Fill the gap: only ages from {_EXTRAPOLATED_FROM_AGE} on are extrapolated."
        batch.refuse(form, missing, problem, values=np.zeros(1))
    return with_old_ages_filled(survival, given)


def _cause_shares(
    batch: Batch, hazards: np.ndarray, seen: np.ndarray, given: np.ndarray, ages: np.ndarray
) -> np.ndarray:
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
        hazards = _averaged_over_ages(hazards, given, ages)
    return hazards / hazards.sum(axis=4, keepdims=True)
