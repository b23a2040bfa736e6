"""The one equation, for one kin type:

    k(x+1, t+1) = U(t) k(x, t) + recruits(x, t)        k(0, t + lag) = initial(t)

Every inner loop runs along *lanes*: all times of a few populations, time first. So the loops are long
on any grid. One step in time is a move of `width` lanes, the number of those populations. Time 0 is
the stable past, and steps both to time 1 and to itself. Populations are split into *tiles* of that
width, each small enough to stay in the processor's cache.

Kin of one type fill only a *band* of ages, from `young` up to `old`. Other ages are never touched.
"""

from typing import NamedTuple

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.compiling import compiled, helper

Band = tuple[int, int]


class Rates(NamedTuple):
    move: np.ndarray  # U: tile, sex, stage, next stage, age and lane
    can_move: np.ndarray  # sex, stage, next stage
    fertility: np.ndarray  # tile, sex, stage, age, lane
    fertile_band: np.ndarray  # sex, then the two ends; F* is F with none for one sex
    newborn: np.ndarray  # of one birth: tile, sex, stage, lane
    parent_age: np.ndarray  # the weights of the mix: tile, Focal's age, lane
    is_parent_age: np.ndarray  # Focal's age
    mix_shift: int  # the lag, in lanes


class Dying(NamedTuple):
    """Chances of dying in a step. An empty array stands for none."""

    in_group: np.ndarray  # within one's own age group: tile, sex, stage, cause, age, lane
    # The same by age group, for those who come from the age before it. Births come to the first.
    on_arrival: np.ndarray


class Link(NamedTuple):
    """What one kin type hands on to the next. An empty array stands for nobody."""

    living: np.ndarray  # the mix: tile, sex, stage, age, lane
    dead: np.ndarray  # the mix of the dead: tile, sex, stage, age group and cause, lane
    births: np.ndarray  # tile, Focal's age, lane


class Report(NamedTuple):
    """What to keep of the result, and where in `out`."""

    focal_sex: int
    kin_type: int
    row_of_focal_age: np.ndarray  # Focal's age; -1 where it is not kept
    times: np.ndarray  # kept age of Focal, kept time
    first_time: int  # earlier lanes need not be counted
    group_bounds: np.ndarray
    accumulate: bool
    memory: float  # the share of past deaths that is remembered after a step


class Scratch(NamedTuple):
    """Working memory, shared by all kin types and tiles."""

    kin: np.ndarray  # this step and the following one, sex, stage, age and two to spare, lane
    counts: np.ndarray  # lane
    dead: np.ndarray  # sex, stage, age group and cause, lane


@compiled
def project_type(
    rates: Rates,
    dying: Dying,
    source: Link,
    handed: Link,
    report: Report,
    scratch: Scratch,
    width: int,
    out: np.ndarray,
) -> None:
    """Project one kin type from `source`, adding to what it hands on and filling its place in `out`."""
    n_tiles, n_sexes, n_stages, n_ages, n_lanes = rates.fertility.shape
    kin, dead = scratch.kin, scratch.dead
    flat = kin.reshape(2, n_sexes, n_stages, -1)

    for tile in range(n_tiles):
        band = _start(kin[0], source.living, tile, rates.mix_shift)
        _start(dead, source.dead, tile, rates.mix_shift)
        results = out[tile * width : (tile + 1) * width, report.focal_sex, :, :, report.kin_type]

        for x, kept_x in enumerate(report.row_of_focal_age):
            now, following = x % 2, (x + 1) % 2
            has_births = x < source.births.shape[1] and lanes.any_nonzero(source.births[tile, x])
            births = source.births[tile, x] if has_births else scratch.counts[:0]
            for sex, stage in np.ndindex(n_sexes, n_stages):
                k, past = kin[now, sex, stage], dead[sex, stage]
                if handed.births.size:
                    fertility, fertile = rates.fertility[tile, sex, stage], rates.fertile_band[sex]
                    _give_birth(handed.births[tile, x], k, band, fertility, fertile, scratch.counts)
                if handed.living.size and rates.is_parent_age[x]:
                    _mix(handed.living[tile, sex, stage], k, band, rates.parent_age[tile, x])
                if handed.dead.size and rates.is_parent_age[x]:
                    _mix(handed.dead[tile, sex, stage], past, (0, len(past)), rates.parent_age[tile, x])
                if kept_x >= 0 or report.accumulate:
                    own = Dying(dying.in_group[tile, sex, stage], dying.on_arrival[tile, sex, stage])
                    place = results[:, sex, stage]
                    _count(k, band, births, own, past, scratch.counts, report, kept_x, width, place)

            for sex in range(n_sexes):
                move, can_move = rates.move[tile, sex], rates.can_move[sex]
                _survive(flat[following, sex], flat[now, sex], band, move, can_move, n_lanes, width)
            band = _age_band(kin[following], band, n_ages)
            if has_births:
                band = _recruit(kin[following], band, births, rates.newborn[tile], width)


@helper
def _start(kin: np.ndarray, initial: np.ndarray, tile: int, shift: int) -> Band:
    """k(0, t + lag) = initial(t), for the living or for the dead. Returns the band."""
    young, old = kin.shape[2], 0
    for sex, stage, age in np.ndindex(kin.shape[:3]):
        row = kin[sex, stage, age]
        if age < initial.shape[3] and lanes.any_nonzero(initial[tile, sex, stage, age]):
            young, old = min(young, age), max(old, age + 1)
            lanes.copy(row, initial[tile, sex, stage, age, :shift])
            lanes.copy(row[shift:], initial[tile, sex, stage, age, : len(row) - shift])
        else:
            lanes.clear(row)
    return min(young, old), old


@helper
def _survive(
    following: np.ndarray,
    kin: np.ndarray,
    band: Band,
    move: np.ndarray,
    can_move: np.ndarray,
    n_lanes: int,
    width: int,
) -> None:
    """U k for one sex. With ages and lanes as one axis, a step in both is one shift of the whole band."""
    low, high = band[0] * n_lanes, band[1] * n_lanes
    for reached in range(len(kin)):
        older = following[reached, low + n_lanes :]
        lanes.multiply(older[width:], kin[reached, low:high], move[reached, reached, low:high])
        for stage in range(len(kin)):
            if stage != reached and can_move[stage, reached]:
                lanes.add_product(older[width:], kin[stage, low:high], move[stage, reached, low:high])
        for row in range(0, high - low, n_lanes):
            for lane in range(row, row + width):  # the stable past steps to itself too
                older[np.uint64(lane)] = older[np.uint64(lane + width)]


@helper
def _age_band(kin: np.ndarray, band: Band, n_ages: int) -> Band:
    """The band after a step. The last age class is open, and takes its survivors back."""
    young, old = band
    if young == old:
        return band
    if old == n_ages:
        for sex, stage in np.ndindex(kin.shape[:2]):
            if young == n_ages - 1:
                lanes.clear(kin[sex, stage, young])
            lanes.add(kin[sex, stage, n_ages - 1], kin[sex, stage, n_ages])
    return min(young + 1, n_ages - 1), min(old + 1, n_ages)


@helper
def _recruit(kin: np.ndarray, band: Band, births: np.ndarray, newborn: np.ndarray, width: int) -> Band:
    """Put the newborn in the first age, which stretches the band down to them."""
    for sex, stage, age in np.ndindex(len(kin), kin.shape[1], max(band[0], 1)):
        lanes.clear(kin[sex, stage, age])
    for sex, stage in np.ndindex(kin.shape[:2]):
        lanes.multiply(kin[sex, stage, 0], births, newborn[sex, stage, :width])
        lanes.multiply(kin[sex, stage, 0, width:], births, newborn[sex, stage, :-width])
    return 0, max(band[1], 1)


@helper
def _give_birth(
    births: np.ndarray,
    kin: np.ndarray,
    band: Band,
    fertility: np.ndarray,
    fertile: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Add F k, not yet split by sex."""
    low, high = max(band[0], fertile[0]), min(band[1], fertile[1])
    if low < high:
        lanes.sum_weighted_rows(spare, kin, fertility, low, high, 0)
        lanes.add(births, spare)


@helper
def _mix(mixed: np.ndarray, kin: np.ndarray, band: Band, parent_age: np.ndarray) -> None:
    """One term of Σ π(i) k(i)."""
    for age in range(band[0], band[1]):
        lanes.add_product(mixed[age], kin[age], parent_age)


@helper
def _count(
    kin: np.ndarray,
    band: Band,
    births: np.ndarray,
    dying: Dying,
    dead: np.ndarray,
    counts: np.ndarray,
    report: Report,
    kept_x: int,
    width: int,
    out: np.ndarray,
) -> None:
    """Sum the living and their deaths, k (1 − p), into age groups, and report the times that are kept."""
    first, n_causes, bounds = report.first_time * width, len(dying.in_group), report.group_bounds
    times = report.times[kept_x]
    for group in range(len(bounds) - 1):
        low, high = max(band[0], bounds[group]), min(band[1], bounds[group + 1])
        arriving = births if group == 0 else kin[bounds[group] - 1]
        any_arrive = len(births) > 0 if group == 0 else band[0] < bounds[group] <= band[1]
        any_arrive &= dying.on_arrival.size > 0
        if low >= high and not any_arrive and not report.accumulate:
            continue
        for state in range(1 + n_causes):
            if low >= high:
                lanes.clear(counts)
            elif state == 0:
                lanes.sum_rows(counts, kin, low, high, first)
            else:
                lanes.sum_weighted_rows(counts, kin, dying.in_group[state - 1], low, high, first)
            if state > 0 and any_arrive:
                lanes.add_product(
                    counts[first:], arriving[first:], dying.on_arrival[state - 1, group, first:]
                )
            if state > 0 and report.accumulate:
                _accumulate(dead[group * n_causes + state - 1], counts, report.memory, width)
            for population in range(len(out) if kept_x >= 0 else 0):
                kept = out[population, np.uint64(kept_x), group, state]
                for time in range(len(times)):
                    kept[time] = counts[np.uint64(times[time] * width + population)]


@helper
def _accumulate(dead: np.ndarray, deaths: np.ndarray, memory: float, width: int) -> None:
    """D(x+1, t+1) = memory · D(x, t) + deaths(x, t). Leaves D(x, t) in place of the deaths."""
    for lane in range(len(dead)):
        dead[lane], deaths[lane] = memory * dead[lane] + deaths[lane], dead[lane]
    for lane in range(len(dead) - width - 1, -1, -1):
        dead[np.uint64(lane + width)] = dead[np.uint64(lane)]
