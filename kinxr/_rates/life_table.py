"""From any form of mortality to survival through each given age group. Age is the last axis."""

from collections.abc import Mapping

import numpy as np

from kinxr._facts.variables import mortality_form

GOMPERTZ_SLOPE = 0.1  # how fast the log hazard rises a year, where old ages must be extrapolated
_OLD_AGE = 80
_LEAST_SURVIVAL = 1e-20  # stands for 0 under a logarithm


def widths(ages: np.ndarray) -> np.ndarray:
    """The lengths of the age groups. The open group is taken to be as long as the one before it."""
    closed = np.diff(ages).astype(float)
    return np.append(closed, closed[-1])


def cumulative_hazard(survival: np.ndarray) -> np.ndarray:
    hazard = np.maximum(survival, _LEAST_SURVIVAL)
    return np.negative(np.log(hazard, out=hazard), out=hazard)


def given_survival(values: Mapping[str, np.ndarray], ages: np.ndarray) -> np.ndarray:
    """Survival through each age group, from any form of mortality. It is NaN where the rates do not say."""
    form = mortality_form(values)
    given = values[form]
    if form == "survival":
        return given
    if form == "death_probability":
        return 1 - given
    if form == "survivors":
        return _from_survivors(given)
    if form == "person_years":
        return _from_person_years(given, ages)
    hazard = given.sum(axis=-2) if given.shape[-2] > 1 else given[..., 0, :].copy()
    if ages[-1] >= _OLD_AGE:  # no death was seen among the oldest, but they are not immortal
        hazard[..., -1][hazard[..., -1] == 0] = np.nan
    return np.exp(-hazard * widths(ages))


def with_old_ages_filled(survival: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Fill the gaps by letting the last hazard seen rise, up to one death per person-year."""
    missing = np.isnan(survival)
    if not missing.any():
        return survival
    hazard = cumulative_hazard(survival) / widths(ages)
    last = last_where(hazard > 0)
    seen = np.take_along_axis(hazard, last, axis=-1)
    rising = np.minimum(seen * np.exp(GOMPERTZ_SLOPE * (ages - ages[last])), 1)
    return np.where(missing, np.exp(-rising * widths(ages)), survival)


def last_where(known: np.ndarray) -> np.ndarray:
    """For each age, the position of the last one up to it that is known."""
    return np.maximum.accumulate(np.where(known, np.arange(known.shape[-1]), 0), axis=-1)


def years_lived(survival: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """Person-years in a closed interval for each person who enters it, at a constant hazard."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (survival - 1) / np.log(survival)
    return width * np.where(survival == 1, 1, np.where(survival == 0, 0.5, share))


def mean_share_alive(hazard: np.ndarray, width: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
    """The mean share alive in each age class, of those who enter it: L / (l × width) in a life table.

    `hazard` is cumulative over each group. A class may span several groups: `starts` has its first.
    """
    from kinxr._engine.vital_rates import person_years

    starts = np.arange(len(width)) if starts is None else starts
    rows = np.ascontiguousarray(hazard).reshape(-1, len(width))
    return person_years.mean_alive(rows, width.astype(float), starts).reshape(*hazard.shape[:-1], -1)


def _from_survivors(survivors: np.ndarray) -> np.ndarray:
    survival = np.where(np.isnan(survivors), np.nan, 0.0)
    np.divide(survivors[..., 1:], survivors[..., :-1], out=survival[..., :-1], where=survivors[..., :-1] > 0)
    return np.minimum(survival, 1)


def _from_person_years(person_years: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Take each group's mean number alive to hold at its midpoint, and interpolate to its bounds."""
    width = widths(ages)[:-1]
    alive = person_years[..., :-1] / width
    radix = 10 ** np.ceil(np.log10(alive[..., :1]) - 1e-9)
    to_next = width[:-1] / (width[:-1] + width[1:])
    inner = alive[..., :-1] + to_next * np.diff(alive, axis=-1)
    survivors = np.concatenate([radix, inner], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The last bound has no group beyond it, so the fall from the bound before is continued.
        last = np.where(alive[..., -1:] == 0, 0, alive[..., -1:] ** 2 / survivors[..., -1:])
        survival = _from_survivors(np.concatenate([survivors, last], axis=-1))
        survival[..., -1:] = np.where(last == 0, 0, np.exp(-width[-1] * last / person_years[..., -1:]))
    return survival
