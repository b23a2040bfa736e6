"""The ages within an open class that starts early, such as 85+. Age is the last axis.

A life table gives one hazard for such a class: one over the life expectancy at its start. But the hazard of
its people rises with age. So the model carries them on to 110 on a Gompertz curve of that life expectancy.
"""

import math
from functools import cache

import numpy as np

from kinxr._facts.warning import warn

GOMPERTZ_SLOPE = 0.1  # how fast the log hazard rises a year, where old ages must be extrapolated
EARLIEST_OPEN_AGE, LATEST_OPEN_AGE = (
    65,
    95,
)  # a table that stops sooner is a toy, and a later one needs no tail
_LAST_AGE = 110
_ALL_AGES = 99  # a range that runs to here is meant to leave nobody out


def closes_early(open_age: float | np.ndarray) -> np.ndarray:
    return (np.asarray(open_age) >= EARLIEST_OPEN_AGE) & (np.asarray(open_age) <= LATEST_OPEN_AGE)


def warn_of_end_within(option: str, ages: slice, open_age: float) -> None:
    if closes_early(open_age) and ages.stop is not None and open_age < ages.stop < _ALL_AGES:
        warn(f"{option}={ages} ends within the open age class, so all of {open_age:g}+ is counted.")


def tail_length(open_age: float, last_age: float, step: float) -> int:
    """The age classes that the model adds after `last_age`."""
    return math.ceil((_LAST_AGE - last_age) / step - 1e-6) if closes_early(open_age) else 0


def open_hazard_from(first_hazard: np.ndarray, slope: float | np.ndarray = GOMPERTZ_SLOPE) -> np.ndarray:
    """One over the life expectancy on a Gompertz curve that starts at this hazard."""
    from scipy.special import exp1

    level = np.clip(first_hazard / slope, 1e-3, 50)
    return slope / (np.exp(level) * exp1(level))


@cache
def _curves() -> tuple[np.ndarray, np.ndarray]:
    first_hazards = GOMPERTZ_SLOPE * np.geomspace(1e-3, 50, 4_000)
    return np.log(open_hazard_from(first_hazards)), np.log(first_hazards)


def rising_hazard(open_hazard: np.ndarray, years: np.ndarray) -> np.ndarray:
    """The hazard some years into an open class that has `open_hazard` as a whole."""
    with np.errstate(divide="ignore"):
        return np.exp(np.interp(np.log(open_hazard), *_curves()) + GOMPERTZ_SLOPE * years)


def steps_lived(survival: np.ndarray) -> np.ndarray:
    """In each class of a tail, for each person who enters the tail."""
    hazard = -np.log(np.clip(survival, 1e-300, 1 - 1e-15))
    reaching = np.exp(hazard - hazard.cumsum(axis=-1))
    dying = np.concatenate([1 - np.exp(-hazard[..., :-1]), np.ones_like(hazard[..., :1])], axis=-1)
    return reaching * dying / hazard


def rising_survival(open_hazard: np.ndarray, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Survival through groups that start so many years into an open class. The last of them is open too."""
    hazard = rising_hazard(open_hazard, starts)
    cumulative = hazard * np.expm1(GOMPERTZ_SLOPE * widths) / GOMPERTZ_SLOPE
    cumulative[..., -1] = open_hazard_from(hazard[..., -1]) * widths[-1]
    return np.exp(-cumulative)
