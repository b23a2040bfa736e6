"""The open age class: what the rates say of it, and the ages within it. Age is the last axis.

A life table gives one hazard for the class: one over the life expectancy at its start. But the hazard of its
people rises with age. So where it starts early, as 85+ does, the model adds a tail of ages up to 110, on a
Gompertz curve of that life expectancy. The age labels alone decide whether there is a tail. The variable
`constant_open_class` marks the populations whose hazard stays level in it.
"""

import math
from functools import cache

import numpy as np
import xarray as xr

from kinxr._facts.variables import VARIABLES, mortality_form
from kinxr._messages.warning import warn
from kinxr._rates.life_table import GOMPERTZ_SLOPE, cumulative_hazard, last_where, mean_share_alive, widths

LIFE_EXPECTANCY = ("life_expectancy", "ex")
_EARLY_AGES = (65, 95)  # a table that stops sooner is a classroom example, and a later one needs no tail
_GUESSED_UP_TO_AGE = 80  # extrapolating the hazard of an open class that starts by this age gives a warning
_LAST_AGE = 110
_ALL_AGES = 99  # a range that runs to here is meant to leave nobody out
_SLOPES = (0.08, 0.15)
_JUMP = 1.3  # a hazard this far above the trend is that of a whole open class


def closes_early(open_age: float) -> bool:
    """Whether an open class that starts at this age gets a tail."""
    return bool(_EARLY_AGES[0] <= open_age <= _EARLY_AGES[1])


def tail_length(open_age: float, last_age: float, step: float) -> int:
    """The age classes that the model adds after `last_age`."""
    return math.ceil((_LAST_AGE - last_age) / step - 1e-6) if closes_early(open_age) else 0


def warn_of_end_within(option: str, ages: slice, open_age: float) -> None:
    if closes_early(open_age) and ages.stop is not None and open_age < ages.stop < _ALL_AGES:
        warn(f"{option}={ages} ends within the open age class, so all of {open_age:g}+ is counted.")


def with_open_class(rates: xr.Dataset) -> xr.Dataset:
    """Record what the rates say of an early open class, in `mortality` and `constant_open_class`.

    A survival of 0 there does not say how long people live on, but a life table's e or L does. A survival
    above 0, with no `mortality` beside it, is taken to hold at every age within the class.
    """
    if "constant_open_class" in rates or not closes_early(rates.age.values[-1]):
        return rates
    rates = _with_mortality_from_expectancy(rates)
    form = mortality_form(rates)
    if form not in ("survival", "death_probability"):
        return rates
    last = rates.isel(age=-1)
    is_constant = last[form] > 0 if form == "survival" else last[form] < 1
    if "mortality" in last and last[form].attrs.get("open_class") != "constant":  # the mark of version 0.2
        is_constant = is_constant & last.mortality.isnull().all({"cause"}.intersection(last.mortality.dims))
    marks = is_constant.variable.astype(float)
    return rates.assign(constant_open_class=(marks.dims, marks.data, VARIABLES["constant_open_class"].attrs))


def _with_mortality_from_expectancy(rates: xr.Dataset) -> xr.Dataset:
    form = mortality_form(rates)
    if "mortality" in rates or form == "person_years":
        return rates
    expectancy = next(
        (rates[name] for name in LIFE_EXPECTANCY if "age" in getattr(rates.get(name), "dims", ())), None
    )
    if expectancy is None and {"survivors", "person_years"} <= set(rates):
        expectancy = rates.person_years / rates.survivors.where(rates.survivors > 0)
    if expectancy is None or not set(expectancy.dims) <= set(rates[form].dims):
        return rates
    if form == "survivors":  # mortality would otherwise take their place
        alive = rates.survivors
        survival = alive.shift(age=-1, fill_value=0) / alive.where(alive != 0, 1)
        rates = rates.assign(survival=survival.variable)
    is_open = rates.age == rates.age.values[-1]
    return rates.assign(mortality=(1 / expectancy.where(is_open & (expectancy > 0))).variable)


def open_hazard(survival: np.ndarray, mortality: np.ndarray | None, ages: np.ndarray) -> np.ndarray:
    """The hazard in the open class: from its survival, or else as given, or else extrapolated."""
    width = widths(ages)[-1]
    hazard = cumulative_hazard(survival[..., -2:]) / width
    if survival[..., -1].all():
        return hazard[..., -1]
    given = np.array(np.nan) if mortality is None else mortality[..., -1].sum(axis=-1)
    is_guessed = (survival[..., -1] == 0) & ~(given > 0)
    if closes_early(ages[-1]) and ages[-1] <= _GUESSED_UP_TO_AGE and is_guessed.any():
        warn(
            f"The life table closes at {ages[-1]:g}+ and says nothing of how long people live on, so that is "
            "a guess. Old kin may be a tenth too many or too few. Add mortality there: 1 / life expectancy."
        )
    slope = _own_slope(survival, ages) if closes_early(ages[-1]) else GOMPERTZ_SLOPE
    guess = open_hazard_from(hazard[..., 0] * np.exp(slope * width / 2), slope)
    return np.where(is_guessed, guess, np.where(survival[..., -1] > 0, hazard[..., -1], given))


def _own_slope(survival: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """How fast the log hazard rose in the ten years up to the last closed group, within human bounds."""
    ends = [min(int(np.searchsorted(ages, ages[-2] - 10)), len(ages) - 3), len(ages) - 2]
    hazard = np.maximum(cumulative_hazard(survival[..., ends]) / widths(ages)[ends], 1e-12)
    return np.clip(np.log(hazard[..., 1] / hazard[..., 0]) / np.diff(ages[ends]).item(), *_SLOPES)


def hazards_to_own_ends(ages: np.ndarray, survival: np.ndarray, mortality: np.ndarray) -> np.ndarray:
    """The hazards that give this survival. Tables may end at different ages, each with its own open class."""
    survival, mortality = np.broadcast_arrays(survival, mortality)
    hazard = cumulative_hazard(survival) / widths(ages)
    ends = last_where(~np.isnan(survival))[..., -1]
    for end in np.unique(ends[ends > 0]):
        closes_here = (ends == end) & (survival[..., end] == 0)
        hazard[..., end][closes_here] = open_hazard(
            survival[closes_here][:, : end + 1], mortality[closes_here][:, None, : end + 1], ages[: end + 1]
        )
    return hazard


def own_open_classes(
    survival: np.ndarray, mortality: np.ndarray | None, ages: np.ndarray, from_hazards: bool
) -> np.ndarray:
    """Give a tail to each table that closes before the others, as Eurostat's do at 85+ in earlier years.

    Such a table ends at a round age, with certain death or with a jump in its hazard.
    """
    last_known = last_where(~np.isnan(survival))[..., -1]
    for end in np.unique(last_known):
        if end == len(ages) - 1 or ages[end] % 5 or not closes_early(ages[end]):
            continue
        width, up_to_end = widths(ages), np.s_[..., : end + 1]
        before, hazard = np.moveaxis(
            cumulative_hazard(survival[up_to_end][..., -2:]) / width[end - 1 : end + 1], -1, 0
        )
        jumps = from_hazards & (hazard > _JUMP * before * np.exp(GOMPERTZ_SLOPE * width[end]))
        is_open = (last_known == end) & (jumps | (survival[..., end] == 0))
        closed = np.concatenate([survival[..., :end], np.zeros_like(survival[..., :1])], axis=-1)
        hazard = open_hazard(closed, None if mortality is None else mortality[up_to_end], ages[: end + 1])
        tail = rising_survival(hazard[..., None], ages[end:] - ages[end], width[end:])
        with_tail = np.concatenate(
            [np.broadcast_to(survival[..., :end], (*hazard.shape, end)), tail], axis=-1
        )
        survival = np.where(is_open[..., None], with_tail, survival)
    return survival


def with_tail(refined: dict[str, np.ndarray], tail: int, step: float) -> dict[str, np.ndarray]:
    """Extend the rates over the tail: mortality rises, people thin out, and the other rates stay level."""
    years, steps = np.arange(tail + 1) * step, np.full(tail + 1, step)
    whole = refined["survival"][..., -1:]
    is_constant = (whole == 1) | (refined.get("constant_open_class", np.zeros(1))[..., None] > 0.5)
    survival = np.where(is_constant, whole, rising_survival(cumulative_hazard(whole) / step, years, steps))
    parts = {"survival": survival, "parent_age": refined.get("parent_age", whole)[..., -1:] * (years == 0)}
    if "first_half" in refined:
        parts["first_half"] = mean_share_alive(cumulative_hazard(survival), steps)
    if "population" in refined:
        by_stage = refined["population"].shape[3] > 1
        shares = shares_of_tail(survival if by_stage else survival.mean(axis=3, keepdims=True))
        parts["population"] = refined["population"][..., -1:] * shares
    extended = dict(refined)
    for name in (name for name in refined if name not in VARIABLES or "age" in VARIABLES[name].dims):
        part = parts.get(name, refined[name][..., -1:].repeat(tail + 1, axis=-1))
        closed = np.broadcast_to(refined[name][..., :-1], (*part.shape[:-1], refined[name].shape[-1] - 1))
        extended[name] = np.concatenate([closed, part], axis=-1)
    return extended


def survival_without_tail(survival: np.ndarray, tail: int) -> np.ndarray:
    """Collapse the tail into one survival for the whole open class, which keeps its life expectancy."""
    if not tail:
        return survival
    whole = np.exp(-1 / _steps_lived(survival[..., -1 - tail :]).sum(axis=-1, keepdims=True))
    return np.concatenate([survival[..., : -1 - tail], whole], axis=-1)


def counts_without_tail(counts: np.ndarray, tail: int) -> np.ndarray:
    return np.add.reduceat(counts, np.arange(counts.shape[-1] - tail), axis=-1) if tail else counts


def shares_of_tail(survival: np.ndarray, of_deaths: bool = False) -> np.ndarray:
    """How the people of an open class, or its deaths, are spread over the ages with this survival."""
    lived = _steps_lived(survival) * (cumulative_hazard(survival) + 1e-300 if of_deaths else 1)
    return lived / lived.sum(axis=-1, keepdims=True)


def _steps_lived(survival: np.ndarray) -> np.ndarray:
    """The steps lived in each class of a tail, for each person who enters the tail."""
    hazard = -np.log(np.clip(survival, 1e-300, 1 - 1e-15))
    reaching = np.exp(hazard - hazard.cumsum(axis=-1))
    dying = np.concatenate([1 - np.exp(-hazard[..., :-1]), np.ones_like(hazard[..., :1])], axis=-1)
    return reaching * dying / hazard


def open_hazard_from(first_hazard: np.ndarray, slope: float | np.ndarray = GOMPERTZ_SLOPE) -> np.ndarray:
    """One over the life expectancy on a Gompertz curve that starts at this hazard."""
    from scipy.special import exp1

    level = np.clip(first_hazard / slope, 1e-3, 50)
    return slope / (np.exp(level) * exp1(level))


@cache
def _curves() -> tuple[np.ndarray, np.ndarray]:
    """A look-up table that inverts `open_hazard_from`: the logarithms of its results and of its arguments."""
    first_hazards = GOMPERTZ_SLOPE * np.geomspace(1e-3, 50, 4_000)
    return np.log(open_hazard_from(first_hazards)), np.log(first_hazards)


def rising_survival(open_hazard: np.ndarray, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Survival through groups that start so many years into an open class. The last of them is open too."""
    with np.errstate(divide="ignore"):
        hazard = np.exp(np.interp(np.log(open_hazard), *_curves()) + GOMPERTZ_SLOPE * starts)
    cumulative = hazard * np.expm1(GOMPERTZ_SLOPE * widths) / GOMPERTZ_SLOPE
    cumulative[..., -1] = open_hazard_from(hazard[..., -1]) * widths[-1]
    return np.exp(-cumulative)
