"""Warn of rates that pass every check on single values, and yet can hardly be meant.

Arrays run over (population, year, sex, stage, age). Every batch passes here, so each check is a few sums.
"""

from collections.abc import Mapping

import numpy as np

from kinxr._facts.labels import OLDEST_AGE
from kinxr._facts.variables import MORTALITY_FORMS, mortality_form
from kinxr._messages.errors import show
from kinxr._messages.warning import warn
from kinxr._rates.batch import Batch
from kinxr._rates.life_table import GOMPERTZ_SLOPE, cumulative_hazard, given_survival, widths
from kinxr._rates.model import Model
from kinxr._rates.open_class import open_hazard_from

Values = Mapping[str, np.ndarray]

_CUT_SHORT_AGES = (25, 100)  # a table whose last age is in this range may have been cut short

# Each range has room to spare around the UN's figures for all countries from 1950 to 2100.
_FEWEST_BIRTHS = 0.2
_MOST_BIRTHS = {"female": 9.5, "male": 20}
_MOST_YOUNG_HAZARD = 0.9  # survival at those ages is above this, and no death rate is
_OLD_AGE_HAZARD = (0.005, 1)  # from age 75 to 90
_SEX_RATIO = (0.75, 1.4)
_CHILDHOOD_ENDS = 10


def warn_if_implausible(batch: Batch, values: Values, model: Model) -> None:
    """Warn of likely mistakes. Tables that are clearly not human get only the warning about stage order."""
    last_age = model.given_ages[-1]
    if "transition" in values and not model.inherits:
        _check_stage_of_birth(batch, values["transition"], model)
    if _is_made_up(batch, values, model.given_ages):
        return
    if _CUT_SHORT_AGES[0] <= last_age < _CUT_SHORT_AGES[1] and len(model.given_ages) > 5:
        _check_open_class(batch, values, model)
    if model.is_exercise or last_age > OLDEST_AGE:
        return
    _check_level_of_mortality(batch, values, model)
    _check_agreement(batch, values, model)
    _check_sex_ratio(batch, values["sex_ratio_at_birth"])
    if "fertility" in values:
        _check_fertility(batch, values["fertility"], model)


def warn_of_stretched_years(refined: Values, model: Model) -> None:
    """Warn if the rates end within the last step, and their last years, such as a crisis, distort it."""
    hazard = refined.get("mortality", refined["survival"])
    if not (model.uses_last_step and model.years_lacking > 0 and hazard.shape[1] > 1) or model.is_exercise:
        return
    hazard = hazard[:, -2:] if "mortality" in refined else cumulative_hazard(hazard[:, -2:, :, :, None])
    young_and_old = np.stack([model.ages < 50, (model.ages >= 50) & (model.ages < 90)], axis=1)
    before, last = np.moveaxis(hazard.sum(axis=(2, 3)) @ young_and_old, 1, 0)
    if (abs(last - before) * model.years_lacking / model.step > 0.1 * before).any():
        warn_of_unfinished_step(model)


def warn_of_unfinished_step(model: Model) -> None:
    if model.years is not None and model.years_lacking > 0:
        start, given = model.years[-1], model.step - model.years_lacking
        warn(
            f"The rates cover only {given:g} of the {model.step:g} years of the step from {start:g}, so "
            f"their deaths count {model.step / given:.3g} times. Use step=1, or extend the rates.",
            "step",
        )


def warn_of_years_without_men(batch: Batch, name: str, lacking: np.ndarray) -> None:
    message = (
        f"Men's {name} is given for only some years, so they take the women's in the others. "
        "It is missing{place}. Fathers are older than that: fill those years with add_fathers."
    )
    _warn_at_first(batch, name, lacking & ~lacking.all(axis=1, keepdims=True), lacking, message)


def _is_made_up(batch: Batch, values: Values, ages: np.ndarray) -> bool:
    """Whether women give birth at 80, or for 40 years from childhood on, as only in a made-up table."""
    if "age" not in batch.dims.get("fertility", ()):
        return False
    fertile = ages[values["fertility"][0, 0, 0].any(axis=0)]
    return fertile[-1] >= 80 or (fertile[0] < _CHILDHOOD_ENDS and fertile[-1] - fertile[0] >= 40)


def _warn_at_first(
    batch: Batch, name: str, odd: np.ndarray, values: np.ndarray, message: str, *options: str
) -> None:
    """Warn if any cell is `odd`, with the first one's {place} and {value} filled into the message."""
    if odd.any():
        where, value = batch.locate(name, odd, values)
        warn(message.replace("{value}", f"{value:.3g}").replace("{place}", where), *options)


def _check_fertility(batch: Batch, fertility: np.ndarray, model: Model) -> None:
    ages = model.given_ages
    ends = ages + widths(ages)
    years = widths(ages) / fertility.shape[3]  # the mean over stages
    total = np.einsum("...ga,a->...", fertility, years)[..., None, None]
    young = np.count_nonzero(ends <= _CHILDHOOD_ENDS)
    early = np.einsum("...ga,a->...", fertility[..., :young], years[:young])[..., None, None]
    sexes = model.sexes[: fertility.shape[2]]
    most = np.array([_MOST_BIRTHS[sex] for sex in sexes])[:, None, None]

    odd = (total > most) | (total < _FEWEST_BIRTHS)
    message = (
        "Fertility is outside the range of human populations. It gives a total_fertility of {value}{place}. "
        "Check its units: it is births per person in one year, whatever the width of the age groups."
    )
    _warn_at_first(batch, "fertility", odd, total, message)
    message = (
        f"Children under {_CHILDHOOD_ENDS} give birth by these rates. "
        "They have {value} births each{place}. Check that fertility is labelled with its own ages."
    )
    _warn_at_first(batch, "fertility", (early > 0.01) & ~odd, early, message)


def _check_sex_ratio(batch: Batch, ratio: np.ndarray) -> None:
    odd = (ratio > 0) & ((ratio < _SEX_RATIO[0]) | (ratio > _SEX_RATIO[1]))
    message = (
        "The sex_ratio_at_birth is outside the range of human populations. It is {value}{place}. "
        "It is boys per girl, such as 1.05, and not the share of either."
    )
    _warn_at_first(batch, "sex_ratio_at_birth", odd, ratio, message)


def _mean_hazard(values: Values, ages: np.ndarray, start: float, end: float) -> np.ndarray:
    """The mean hazard of the age classes that reach into these ages. NaN if nobody survives one of them."""
    first = max(int(np.searchsorted(ages, start, side="right")) - 1, 0)
    classes = slice(first, max(int(np.searchsorted(ages, end)), first + 1))
    years = widths(ages)[classes]
    if mortality_form(values) == "mortality":
        hazard = np.einsum("...ca,a->...", values["mortality"][..., classes], years)
    else:
        through = values["survival"][..., classes].prod(axis=-1)
        hazard = np.where(through > 0, cumulative_hazard(through), np.nan)
    return hazard[..., None] / years.sum()


def _as_hazard_or_survival(values: Values, ages: np.ndarray) -> Values:
    if mortality_form(values) == "mortality":
        return values
    return {"survival": given_survival(values, ages)}


def _changes_with_age(table: Values, ages: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Whether the hazard differs between youth and old age. A constant one is made up, at any level."""
    return abs(_mean_hazard(table, ages, 10, 20) - old) > 0.01 * old


def _check_level_of_mortality(batch: Batch, values: Values, model: Model) -> None:
    ages = model.given_ages
    table = _as_hazard_or_survival(values, ages)
    old = _mean_hazard(table, ages, 75, 90)
    low, high = _OLD_AGE_HAZARD
    odd = (old > 0) & (old < low) & (ages[-1] >= 75)
    if odd.any():
        odd &= _changes_with_age(table, ages, old)
    message = (
        "Mortality is outside the range of human populations. The old die at a rate of {value} a "
        "year{place}, which gives no human life_expectancy. Check its units, and give them, as in units='%'. "
        "Check too that px and qx have not changed places."
    )
    odd |= old > high
    _warn_at_first(batch, "survival", odd, old, message, "units")
    young = _mean_hazard(table, ages, 10, 20)
    message = (
        "The young die faster than the old, at a rate of {value} a year{place}. Check that this is not "
        "survival, px, given as death rates, mx."
    )
    _warn_at_first(batch, "survival", ~odd & (young > _MOST_YOUNG_HAZARD) & (young > old), young, message)


def _check_open_class(batch: Batch, values: Values, model: Model) -> None:
    """Warn of a table that seems cut short, so that the hazard of one age stands for all older ages."""
    ages = model.given_ages
    table = _as_hazard_or_survival(values, ages)
    before = _mean_hazard(table, ages, ages[-2], ages[-1])
    at_the_end = _mean_hazard(table, ages, ages[-1], np.inf)
    years_left = 1 / np.where(at_the_end > 0, at_the_end, np.nan)
    by_gompertz = 1 / open_hazard_from(before * np.exp(GOMPERTZ_SLOPE * widths(ages)[-1] / 2))
    odd = years_left > 1.35 * by_gompertz
    if mortality_form(values) == "person_years":  # one class's L was then taken for all the years left
        odd |= years_left < by_gompertz / 2
    if odd.any():
        reaching = np.exp(-_mean_hazard(table, ages, 0, ages[-1]) * ages[-1])
        matters = reaching * abs(years_left - by_gompertz) > 1.5  # years of life expectancy at birth
        odd &= matters & _changes_with_age(table, ages, at_the_end)
    message = (
        f"The rates seem cut short: check that their last age, {ages[-1]:g}, is meant to be open. Those who "
        "reach it get a life_expectancy of {value} more years{place}. Keep all ages of the rates, and choose "
        "ages with focal_age= and kin_age=."
    )
    _warn_at_first(batch, "survival", odd, years_left, message, "focal_age", "kin_age")


def _check_agreement(batch: Batch, values: Values, model: Model) -> None:
    """Warn if two forms of mortality disagree. Only the first sets survival, so the other has no effect."""
    form, *others = (name for name in MORTALITY_FORMS if name in batch.values)
    others = [name for name in others if "age" in batch.dims[name]]
    if not others:
        return
    ages = model.given_ages
    used = cumulative_hazard(given_survival(values, ages))
    # Tables treat the oldest ages each in its own way.
    compared = (ages < min(95, ages[-1])) & (used < 2)
    for name in others:
        with np.errstate(all="ignore"):  # these values have passed no check
            survival = given_survival({name: batch.values[name]}, ages)
        differ = compared & _differ(name, cumulative_hazard(survival), used, ages)
        if name == "mortality" and differ.any():
            differ &= abs(batch.values[name].sum(axis=4) - 1) > 0.01  # shares of causes, and not hazards
        message = (
            f"{name} disagrees with {form}, which alone sets survival. It would give a survival of "
            f"{{value}}{{place}}. Drop {form} if {name} is meant, or change mortality with adjust_hazards."
        )
        _warn_at_first(batch, "survival", differ, survival, message)


def _differ(name: str, hazard: np.ndarray, used: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Whether the hazards over each age class are further apart than in any one life table."""
    if name == "person_years":  # these give survival only roughly, so running totals are compared
        gap = np.where(ages >= _CHILDHOOD_ENDS, hazard - used, 0).cumsum(axis=-1)
        return abs(gap) > 0.02 + 0.1 * used.cumsum(axis=-1)
    # The timing of deaths within a class can change its hazard H by up to H² / 2. The rest is for rounding.
    return abs(hazard - used) > used**2 / 2 + 0.005 * used + 1e-4 * np.maximum(widths(ages), 2)


def _check_stage_of_birth(batch: Batch, transition: np.ndarray, model: Model) -> None:
    """Warn if a stage leads to the first but cannot be reached from it, and so must come earlier in life."""
    leads_to = transition.any(axis=(1, 2, 5)) | np.eye(model.n_stages, dtype=bool)
    for _ in range(model.n_stages.bit_length()):
        leads_to = leads_to @ leads_to
    earlier = (leads_to[:, :, 0] & ~leads_to[:, 0]).all(axis=0)
    if earlier.any():
        stages = batch.labels["stage"]
        earliest = stages[np.where(earlier, leads_to.sum(axis=(0, 2)), 0).argmax()]
        warn(
            f"Everyone is born in the first stage, {show(stages[0])}, from which nobody reaches "
            f"{show(earliest)}. Put the stage of birth first, with rates.sel(stage=[...], next_stage=[...]).",
        )
