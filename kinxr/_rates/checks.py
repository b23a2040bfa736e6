"""Check the values of a batch, and fill the gaps that have a meaning."""

from typing import Any

import numpy as np

from kinxr._facts.variables import HALF_SHARES, MORTALITY_FORMS, VARIABLES, mortality_form
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.plausibility import warn_if_implausible, warn_of_years_without_men

_GAP = "is missing. Fill the gap, or select the ages, years and populations that are complete."
_WITHOUT_GAPS = (
    "sex_ratio_at_birth",
    "population",
    "transition",
    "birth_stage",
    "death_timing",
    "childless_share",
    *HALF_SHARES,
)
_MISSING_FROM_AGE = 65  # mortality may stop from this age, as where years differ in their open class
_PATCHY_FROM_AGE = 95  # from this age, it may be missing between ages that have it
_TRANSITION_TOLERANCE = 1e-6


def checked_values(batch: Batch, model: Model) -> dict[str, np.ndarray]:
    """Each variable's values, checked. Only mortality at the oldest ages and `parity_fertility` keep gaps."""
    values = checked_mortality(batch, model.given_ages)
    for name in (name for name in batch.values if name not in (*MORTALITY_FORMS, "refining_loss")):
        if name != "partner_age_gap":  # which may be below 0
            _check_range(batch, name, VARIABLES[name].most)
        values[name] = batch.values[name]
    for name in ("fertility", "parent_age"):
        if name in values:
            values[name] = _completed_schedule(batch, name)
    for name in _WITHOUT_GAPS:
        if name in values:
            batch.refuse(name, np.isnan(values[name]), _GAP)
    if model.sexes != ("female",):
        problem = (
            "is 0, which is for rates of women and their daughters alone. Give the true ratio, such as 1.04."
        )
        batch.refuse("sex_ratio_at_birth", values["sex_ratio_at_birth"] == 0, problem)
    if "transition" in values:
        total = values["transition"].sum(axis=4, keepdims=True)
        problem = "sums to {value} over next_stage, not to 1. It is given survival, and includes staying put."
        batch.refuse("transition", abs(total - 1) > _TRANSITION_TOLERANCE, problem, total)
    if "birth_stage" in values:
        total = values["birth_stage"].sum(axis=3, keepdims=True)
        problem = "sums to {value} over next_stage, not to 1. Each child is born in one of the stages."
        batch.refuse("birth_stage", abs(total - 1) > _TRANSITION_TOLERANCE, problem, total)
    warn_if_implausible(batch, values, model)
    return values


def checked_mortality(batch: Batch, ages: np.ndarray) -> dict[str, np.ndarray]:
    form = mortality_form(batch.values)
    if form != "mortality" and "mortality" in batch.values:
        _check_range(batch, "mortality", np.inf)
    _check_range(batch, form, VARIABLES[form].most)
    values = {name: batch.values[name] for name in (form, "mortality") if name in batch.values}
    needed = {form}
    if "cause" in batch.dims.get("mortality", ()):
        absent: Any = np.isnan(values["mortality"]).all(axis=(1, 3, 5), keepdims=True)
        # A cause that only the other sex has.
        absent &= ~absent.all(axis=4, keepdims=True) & ~absent.all(axis=2, keepdims=True)
        values["mortality"] = np.where(absent, 0, values["mortality"])
        needed.add("mortality")
    for name in sorted(needed):
        missing = np.isnan(values[name])
        if missing.any():
            batch.refuse(name, missing & ~may_be_missing(missing, ages), _GAP)
    if form in ("survivors", "person_years"):
        _check_falling(batch, form, ages)
    return values


def _to_the_end(missing: np.ndarray) -> np.ndarray:
    """Where a value is missing, and so are those at all older ages."""
    return np.logical_and.accumulate(missing[..., ::-1], axis=-1)[..., ::-1]


def may_be_missing(missing: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Where mortality may be missing. Age is the last axis."""
    return (_to_the_end(missing) & (ages >= _MISSING_FROM_AGE)) | (ages >= _PATCHY_FROM_AGE)


def inner_gaps(missing: np.ndarray) -> np.ndarray:
    """Where fertility is missing between two ages that have it. Age is the last axis."""
    return missing & ~np.logical_and.accumulate(missing, axis=-1) & ~_to_the_end(missing)


def _check_range(batch: Batch, name: str, most: float) -> None:
    values = batch.values[name]
    if values.min() >= 0 and values.max() < most:  # the usual case, in two quick passes
        return
    batch.refuse(name, values < 0, "is {value}, below 0. If that is a code for a missing value, mask it.")
    batch.refuse(name, values > most, f"is {{value}}, above {most:g}. {VARIABLES[name].advice}")
    batch.refuse(name, np.isinf(values), "is {value}. Look for a division by zero where it was computed.")


def _check_falling(batch: Batch, form: str, ages: np.ndarray) -> None:
    values = batch.values[form]
    level = values if form == "survivors" else values[..., :-1] / np.diff(ages)
    bad = np.zeros(values.shape, dtype=bool)
    bad[..., 0] = level[..., 0] == 0
    batch.refuse(form, bad, "is 0, so nobody is born. A life table starts from a radix such as 100,000.")
    bad[..., 1 : level.shape[-1]] = level[..., 1:] > level[..., :-1] * (1 + 1e-9)
    batch.refuse(form, bad, "is {value}, which would mean more survivors than at the age before.")


def _completed_schedule(batch: Batch, name: str) -> np.ndarray:
    """Zero outside the ages given, and the women's schedule for men who have none."""
    values = batch.values[name]
    missing = np.isnan(values)
    if missing.any():
        if values.shape[2] == 2:
            within = 4 if "birth_stage" in batch.values else (3, 4)  # each place is as it would be alone
            lacking = missing.all(axis=within, keepdims=True) & [[[False]], [[True]]]
            warn_of_years_without_men(batch, name, lacking)
            values = np.where(lacking, values[:, :, :1], values)
            missing = np.isnan(values)
        batch.refuse(name, missing.all(axis=-1, keepdims=True), _GAP)
        advice = " If it is on other age groups than mortality, join the two with kinxr.make_rates."
        batch.refuse(name, inner_gaps(missing), _GAP + advice)
        values = np.where(missing, 0, values)
    problem = "is 0 at every age, so there are no births. For men it may be left out, or missing."
    batch.refuse(name, values.max(axis=(3, 4), keepdims=True) == 0, problem)
    return values
