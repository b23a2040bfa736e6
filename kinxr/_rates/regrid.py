"""Move rates between grids of ages, keeping each given group's total. Age is the last axis."""

import numpy as np

from kinxr._rates.life_table import cumulative_hazard, mean_share_alive, widths, years_lived
from kinxr._rates.open_class import open_hazard
from kinxr._rates.spans import age_classes, shared_years, spans_between


def same_grid(given: np.ndarray, ages: np.ndarray) -> bool:
    return len(given) == len(ages) and bool((abs(given - ages) <= 1e-6).all())


def spread(amounts: np.ndarray, bounds: np.ndarray, new_bounds: np.ndarray, humped: bool) -> np.ndarray:
    """Amounts between new bounds, read off a monotone cubic through their running total.

    A `humped` schedule, such as fertility, uses a spline's slopes, which leave no kink at the bounds, with
    Hyman's filter to keep it monotone. Others use PCHIP's slopes, since a spline would oscillate after the
    peak of infant deaths.
    """
    nearest = abs(new_bounds[:, None] - bounds).argmin(axis=1)
    if same_grid(bounds[nearest], new_bounds) and (np.diff(nearest) > 0).all():
        return _sums_between(amounts, nearest)

    from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

    running = np.concatenate([np.zeros_like(amounts[..., :1]), amounts.cumsum(axis=-1)], axis=-1)
    if humped:
        rates = np.pad(amounts / np.diff(bounds), [(0, 0)] * (amounts.ndim - 1) + [(1, 1)], mode="edge")
        slopes = np.clip(
            CubicSpline(bounds, running, axis=-1)(bounds, 1),
            0,
            3 * np.minimum(rates[..., 1:], rates[..., :-1]),
        )
        curve = CubicHermiteSpline(bounds, running, slopes, axis=-1)
    else:
        with np.errstate(over="ignore"):  # the reciprocal of a vanishing slope
            curve = PchipInterpolator(bounds, running, axis=-1)
    return np.maximum(np.diff(curve(np.clip(new_bounds, bounds[0], bounds[-1])), axis=-1), 0)


def _sums_between(amounts: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Sums between these positions. `np.add.reduceat` would take several times as long on short rows."""
    merged, sizes = amounts.take(bounds[:-1], axis=-1), np.diff(bounds)
    for position in range(1, sizes.max()):
        longer = np.flatnonzero(sizes > position)
        columns = slice(None) if len(longer) == len(sizes) else longer
        merged[..., columns] += amounts.take(bounds[longer] + position, axis=-1)
    return merged


def _closed_part(
    amounts: np.ndarray, given: np.ndarray, ages: np.ndarray, humped: bool = False
) -> tuple[np.ndarray, np.ndarray, float]:
    """Amounts in the new closed groups; then the amount and the years that join the open group."""
    left_over = float(given[-1] - ages[-1])
    if left_over < 1e-6:
        return spread(amounts[..., :-1], given, ages, humped), np.zeros_like(amounts[..., -1:]), 0
    parts = spread(amounts[..., :-1], given, np.append(ages, given[-1]), humped)
    return parts[..., :-1], parts[..., -1:], left_over


def regrid_counts(counts: np.ndarray, given: np.ndarray, ages: np.ndarray) -> np.ndarray:
    if same_grid(given, ages):
        return counts
    closed, joining, _ = _closed_part(counts, given, ages)
    return np.concatenate([closed, joining + counts[..., -1:]], axis=-1)


def share_lost(people: np.ndarray, given: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The share by which population × hazard must rise on refined ages to keep each given group's deaths.

    Within a group, people thin out as their hazard rises, so the product falls short. It would be right if
    the people were spread evenly over the group.
    """
    shares = shared_years(age_classes(given)[:-1], age_classes(ages)) / np.diff(given)[:, None]
    level, refined = people @ np.vstack([shares, ages == ages[-1]]), regrid_counts(people, given, ages)
    return np.divide(level - refined, refined, out=np.zeros(level.shape), where=refined > 0)


def regrid_rates(rates: np.ndarray, given: np.ndarray, ages: np.ndarray) -> np.ndarray:
    if same_grid(given, ages):
        return rates
    closed, joining, years = _closed_part(rates * widths(given), given, ages, humped=True)
    return np.concatenate([closed / np.diff(ages), joining / years if years else rates[..., -1:]], axis=-1)


def regrid_survival(
    survival: np.ndarray, mortality: np.ndarray | None, given: np.ndarray, ages: np.ndarray
) -> np.ndarray:
    if same_grid(given, ages):
        return survival
    closed, joining, years = _closed_part(cumulative_hazard(survival), given, ages)
    hazard = open_hazard(survival, mortality, given)[..., None]
    if years:  # keep the life expectancy at the new open age
        with np.errstate(divide="ignore"):
            hazard = 1 / (years_lived(np.exp(-joining), years) + np.exp(-joining) / hazard)
    closed, hazard = np.broadcast_arrays(closed, hazard)
    return np.exp(-np.concatenate([closed, hazard[..., :1] * widths(ages)[-1]], axis=-1))


def first_halves(hazard: np.ndarray, given: np.ndarray, survival: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The mean share alive in each class, whose `survival` was refined from each given group's `hazard`."""
    bounds = np.union1d(ages, given[(given < ages[-1]) & (abs(given[:, None] - ages).min(axis=1) > 1e-6)])
    if len(bounds) == len(ages) and not same_grid(given, ages):  # no group lies within a class
        return mean_share_alive(cumulative_hazard(survival), widths(ages))
    hazard = np.array(np.broadcast_to(hazard, (*survival.shape[:-1], len(given))))
    if not same_grid(given, bounds):
        closed = spread(hazard[..., :-1], given, bounds, humped=False)
        hazard = np.concatenate([closed, closed[..., :1]], axis=-1)
    hazard[..., -1:] = cumulative_hazard(survival[..., -1:])
    return mean_share_alive(
        hazard, np.append(np.diff(bounds), widths(ages)[-1]), np.searchsorted(bounds, ages)
    )


def overlaps(bounds: np.ndarray, new_bounds: np.ndarray) -> np.ndarray:
    """The share of each new interval (rows) that lies in each old one (columns)."""
    shared = shared_years(spans_between(new_bounds), spans_between(bounds))
    return shared / shared.sum(axis=1, keepdims=True)


def average(values: np.ndarray, shares: np.ndarray, axis: int, geometric: bool = False) -> np.ndarray:
    """Average along an axis by the rows of `overlaps`. An interval within an old one copies it exactly."""
    if (shares.max(axis=1) == 1).all():
        return values.take(shares.argmax(axis=1), axis=axis)
    if geometric:
        mean = np.exp(-average(cumulative_hazard(values), shares, axis))
        return np.where(average(values, shares, axis) == 0, 0, mean)
    by_interval = np.moveaxis(values, axis, 0)
    return np.stack([sum(row[i] * by_interval[i] for i in np.flatnonzero(row)) for row in shares], axis=axis)


def closed_bounds(starts: np.ndarray) -> np.ndarray:
    """The bounds of groups with these starts, if the last is as long as the one before."""
    return np.append(starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else 1))
