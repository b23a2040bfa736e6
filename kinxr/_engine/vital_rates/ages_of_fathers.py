"""The ages of fathers, from those of mothers. Age is the last axis."""

import math

import numpy as np

FIRST_AGE, END_AGE = 15, 80
# Fathers' ages around a mother's follow a gamma law with an SD of 4 years, whose tail is to the right.
_SHAPE, _SCALE = 4, 2.0
_REACH = 40  # years beyond the oldest mother within which that tail has died out
_MOST_ITERATIONS = 50


def share_below(years: np.ndarray) -> np.ndarray:
    """The share of couples in which the man's lead in age is at most this many years above its mean."""
    from scipy.special import gammainc

    return gammainc(_SHAPE, np.maximum(years + _SHAPE * _SCALE, 0) / _SCALE)


def fathers_schedule(women: np.ndarray, bounds: np.ndarray, gap: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Births in the groups that start at `ages`, with the total of `women` and a mean age `gap` above theirs.

    `women` holds births between `bounds`, which are a year or less apart. The result is missing where no
    such schedule fits the ages of fathers.
    """
    middles = (bounds[1:] + bounds[:-1]) / 2
    total = women.sum(axis=-1, keepdims=True)
    wanted_mean = (women * middles).sum(axis=-1, keepdims=True) / total + gap[..., None]
    years = np.arange(-_SHAPE * _SCALE, math.ceil(bounds[-1]) + _REACH)
    younger = share_below(years - middles[:, None])
    running = np.broadcast_to(
        np.einsum("...a,ay->...y", women, younger), (*wanted_mean.shape[:-1], len(years))
    )

    def between(edges: np.ndarray, shift: np.ndarray) -> np.ndarray:
        position = np.clip(np.clip(edges, FIRST_AGE, END_AGE) - shift - years[0], 0, len(years) - 1 - 1e-9)
        below = np.nan_to_num(position).astype(int)
        low, high = (np.take_along_axis(running, below + step, axis=-1) for step in (0, 1))
        births = np.maximum(np.diff(low + (position - below) * (high - low), axis=-1), 0)
        return births / births.sum(axis=-1, keepdims=True)

    # Cutting the schedule at the fathers' first and last ages moves its mean, so the shift is searched for.
    edges = np.arange(FIRST_AGE, END_AGE + 1)
    shift = np.broadcast_to(gap[..., None], wanted_mean.shape)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_MOST_ITERATIONS):
            missing = wanted_mean - (between(edges, shift) * (edges[:-1] + 0.5)).sum(axis=-1, keepdims=True)
            if not (abs(missing) > 1e-7).any():
                break
            shift = np.where(abs(missing) > 1e-7, shift + missing, shift)
        return np.where(abs(missing) < 1e-3, total * between(np.append(ages, END_AGE), shift), np.nan)
