"""The one equation, for one kin type:

    k(x+1, t+1) = U(t) k(x, t) + recruits(x, t)        k(0, t + lag) = initial(t)

Every inner loop runs along *lanes*: all times of a few populations, time first. So the loops are long
on any grid. One step in time is a move of `width` lanes, the number of those populations. Time 0 is
the stable past, and steps both to time 1 and to itself. Populations are split into *tiles* of that
width, each small enough to stay in the processor's cache.

Kin of one type fill only a *band* of ages, from `young` up to `old`. Other ages are never touched.

Where kin depend on Focal's stage, they are projected for each *case*: for each stage in which she may have
been born or, if they are her descendants, in which she may be now. Otherwise there is one case.
"""

from typing import NamedTuple

import numpy as np

from kinxr._engine import lanes
from kinxr._engine.compiling import compiled, helper, inlined

Band = tuple[int, int]


class LaneRates(NamedTuple):
    """U, F and π, laid out in tiles and lanes."""

    move: np.ndarray  # U: tile, sex, stage, next stage, age and lane
    can_move: np.ndarray  # sex, stage, next stage
    fertility: np.ndarray  # tile, sex, stage, stage of birth, age, lane
    fertile_band: np.ndarray  # sex, then the two ends; F* is F with none for one sex
    newborn: np.ndarray  # of one birth: tile, stage of birth, sex, stage, lane
    parent_age: np.ndarray  # of the mix: tile, Focal's age, her child's stage of birth, case, first lanes
    is_parent_age: np.ndarray  # Focal's age
    mix_shift: int  # the lag, in lanes


class Dying(NamedTuple):
    """Chances of dying in a step. An empty array stands for none."""

    in_group: np.ndarray  # within one's own age group: tile, sex, stage, cause, age, lane
    # The same by age group, for those who come from the age before it. Births come to the first.
    on_arrival: np.ndarray


class Link(NamedTuple):
    """What one kin type passes on to the types that arise from it. An empty array stands for nobody.

    Its *mix* is Σ π(i) k(i): these kin of a parent, averaged over the parent's age, which is another type's
    initial condition. A mix has only the first lanes, up to the birth of the last Focal that is reported. Its
    *births* are another type's recruits.
    """

    living: np.ndarray  # the mix: tile, sex, stage, case, age, lane
    dead: np.ndarray  # the mix of the dead: tile, sex, stage, case, age group and cause, lane
    births: np.ndarray  # tile, Focal's age, case, stage of birth, lane


class ByStage(NamedTuple):
    """How Focal changes her case in a step, and how the cases make up each Focal that is kept."""

    came_from: np.ndarray  # tile, Focal's age, next case, case, lane; empty if she keeps it
    births: np.ndarray  # those of the source, by her next case
    weights: np.ndarray  # tile, kept age, kept Focal, case, lane; unused for one case


class Report(NamedTuple):
    """Which part of the result is kept, and where in `out` it goes."""

    first_focal: int
    n_focals: int
    kin_type: int
    row_of_focal_age: np.ndarray  # Focal's age; -1 where it is not kept
    times: np.ndarray  # kept age of Focal, kept time
    first_time: int  # earlier lanes need not be counted
    group_bounds: np.ndarray
    accumulate: bool
    memory: float  # the share of past deaths that is remembered after a step


class Scratch(NamedTuple):
    """Working memory, shared by all kin types and tiles."""

    kin: np.ndarray  # this step and the following one, sex, stage, case, age and two to spare, lane
    counts: np.ndarray  # case, lane
    total: np.ndarray  # lane


@compiled
def project_type(
    rates: LaneRates,
    dying: Dying,
    source: Link,
    passed_on: Link,
    report: Report,
    scratch: Scratch,
    dead: np.ndarray | None,
    by_stage: ByStage | None,
    width: int,
    out: np.ndarray,
) -> None:
    """Project one kin type from `source`, adding to what it hands on and filling its place in `out`.

    `dead` is memory like `scratch.kin`, by age group and cause, where deaths accumulate. Numba compiles
    nothing of what is done with it, or with `by_stage`, for a call in which that is None.
    """
    n_tiles, n_sexes, n_stages, _, n_ages, n_lanes = rates.fertility.shape
    kin = scratch.kin
    flat, no_births = kin.reshape(2, n_sexes, n_stages, kin.shape[3], -1), kin[0, 0, 0, :0]

    for tile in range(n_tiles):
        now = past = 0
        band = _start(kin[now], source.living, tile, rates.mix_shift)
        if dead is not None:
            _start(dead[past], source.dead, tile, rates.mix_shift)
        results = out[tile * width : (tile + 1) * width]

        for x in range(len(report.row_of_focal_age)):
            has_births = x < source.births.shape[1] and lanes.any_nonzero(source.births[tile, x].reshape(-1))
            births = source.births[tile, x] if has_births else no_births
            for sex, stage in np.ndindex(n_sexes, n_stages):
                k = kin[now, sex, stage]
                if passed_on.births.size:
                    fertility, fertile = rates.fertility[tile, sex, stage], rates.fertile_band[sex]
                    _give_birth(passed_on.births[tile, x], k, band, fertility, fertile, scratch.total)
                if passed_on.living.size and rates.is_parent_age[x]:
                    _mix(passed_on.living[tile, sex, stage], k, band, rates.parent_age[tile, x])
                if dead is not None and passed_on.dead.size and rates.is_parent_age[x]:
                    lost, everyone = dead[past, sex, stage], (0, dead.shape[4])
                    _mix(passed_on.dead[tile, sex, stage], lost, everyone, rates.parent_age[tile, x])
                if report.row_of_focal_age[x] >= 0:
                    own = _KinOfState(
                        k, band, births, sex, stage, dying.in_group[tile, sex], dying.on_arrival[tile, sex]
                    )
                    _count(own, dead, past, by_stage, tile, scratch, report, x, width, results)

            if by_stage is not None and by_stage.came_from.size:
                _change_case(kin[1 - now], kin[now], band, by_stage.came_from[tile, x])
                if dead is not None:
                    _change_case(dead[1 - past], dead[past], (0, dead.shape[4]), by_stage.came_from[tile, x])
                now, past = 1 - now, 1 - past
                births = by_stage.births[tile, x] if has_births else no_births
            if dead is not None and report.accumulate:
                for sex, stage in np.ndindex(n_sexes, n_stages):
                    k = kin[now, sex, stage]
                    own = _KinOfState(
                        k, band, births, sex, stage, dying.in_group[tile, sex], dying.on_arrival[tile, sex]
                    )
                    _accumulate(dead[past, sex, stage], own, scratch.total, report, width)

            for sex in range(n_sexes):
                move, can_move = rates.move[tile, sex], rates.can_move[sex]
                _survive(flat[1 - now, sex], flat[now, sex], band, move, can_move, n_lanes, width)
            now = 1 - now
            band = _age_band(kin[now], band, n_ages)
            if has_births:
                band = _recruit(kin[now], band, births, rates.newborn[tile], width)


class _KinOfState(NamedTuple):
    """Those of one sex and stage, with the births of the step and that sex's part of `Dying`."""

    living: np.ndarray  # case, age, lane
    band: Band
    births: np.ndarray
    sex: int
    stage: int
    in_group: np.ndarray
    on_arrival: np.ndarray


@helper
def _start(kin: np.ndarray, initial: np.ndarray, tile: int, shift: int) -> Band:
    """k(0, t + lag) = initial(t), for the living or for the dead. Returns the band."""
    young, old = kin.shape[3], 0
    for sex, stage, case, age in np.ndindex(kin.shape[:4]):
        row = kin[sex, stage, case, age]
        lanes.clear(row)
        if age < initial.shape[4] and lanes.any_nonzero(initial[tile, sex, stage, case, age]):
            young, old, first = min(young, age), max(old, age + 1), initial[tile, sex, stage, case, age]
            lanes.copy(row, first[:shift])
            lanes.copy(row[shift:], first[: len(row) - shift])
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
    for reached, case in np.ndindex(kin.shape[:2]):
        older = following[reached, case, low + n_lanes :]
        lanes.multiply(older[width:], kin[reached, case, low:high], move[reached, reached, low:high])
        for stage in range(len(kin)):
            if stage != reached and can_move[stage, reached]:
                lanes.add_product(older[width:], kin[stage, case, low:high], move[stage, reached, low:high])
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
        for sex, stage, case in np.ndindex(kin.shape[:3]):
            if young == n_ages - 1:
                lanes.clear(kin[sex, stage, case, young])
            lanes.add(kin[sex, stage, case, n_ages - 1], kin[sex, stage, case, n_ages])
    return min(young + 1, n_ages - 1), min(old + 1, n_ages)


@helper
def _recruit(kin: np.ndarray, band: Band, births: np.ndarray, newborn: np.ndarray, width: int) -> Band:
    """Put the newborn in the first age, which stretches the band down to them."""
    for sex, stage, case in np.ndindex(kin.shape[:3]):
        for age in range(max(band[0], 1)):
            lanes.clear(kin[sex, stage, case, age])
        first = kin[sex, stage, case, 0]
        for born in range(len(newborn)):
            lanes.add_product(first, births[case, born], newborn[born, sex, stage, :width])
            lanes.add_product(first[width:], births[case, born], newborn[born, sex, stage, :-width])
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
    for case, born in np.ndindex(len(kin) if low < high else 0, len(fertility)):
        lanes.sum_weighted_rows(spare, kin[case], fertility[born], low, high, 0)
        lanes.add(births[case, born], spare)


@helper
def _mix(mixed: np.ndarray, kin: np.ndarray, band: Band, weights: np.ndarray) -> None:
    """Add to each case of `mixed` a weighted sum of those of `kin`, as one term of Σ π(i) k(i) is."""
    for target, case in np.ndindex(weights.shape[:2]):
        lanes.add_scaled_rows(mixed[target], kin[case], weights[target, case], band[0], band[1])


@helper
def _change_case(following: np.ndarray, kin: np.ndarray, band: Band, came_from: np.ndarray) -> None:
    for sex, stage in np.ndindex(kin.shape[:2]):
        for case in range(len(came_from)):
            for age in range(band[0], band[1]):
                lanes.clear(following[sex, stage, case, age])
        _mix(following[sex, stage], kin[sex, stage], band, came_from)


@inlined
def _any_arrive(kin: _KinOfState, bounds: np.ndarray, group: int) -> bool:
    """Whether any who enter this age group in the step may die in it. The newborn go by stage of birth."""
    are_born = len(kin.births) > 0 and kin.stage < kin.births.shape[1]
    are_coming = are_born if group == 0 else kin.band[0] < bounds[group] <= kin.band[1]
    return are_coming and kin.on_arrival.size > 0


@inlined
def _deaths(
    deaths: np.ndarray, kin: _KinOfState, case: int, cause: int, group: int, report: Report, first: int
) -> None:
    """Sum k (1 − p) over an age group, from lane `first` on."""
    bounds = report.group_bounds
    low, high = max(kin.band[0], bounds[group]), min(kin.band[1], bounds[group + 1])
    if low < high:
        lanes.sum_weighted_rows(deaths, kin.living[case], kin.in_group[kin.stage, cause], low, high, first)
    else:
        lanes.clear(deaths)
    if _any_arrive(kin, bounds, group):
        arriving = kin.births[case, kin.stage] if group == 0 else kin.living[case, bounds[group] - 1]
        lanes.add_product(deaths[first:], arriving[first:], kin.on_arrival[kin.stage, cause, group, first:])


@helper
def _count(
    kin: _KinOfState,
    dead: np.ndarray | None,
    past: int,
    by_stage: ByStage | None,
    tile: int,
    scratch: Scratch,
    report: Report,
    x: int,
    width: int,
    out: np.ndarray,
) -> None:
    """Sum the living and their deaths into age groups, and report the Focals and times that are kept."""
    first, n_causes, bounds = report.first_time * width, kin.in_group.shape[1], report.group_bounds
    kept_x, counts = report.row_of_focal_age[x], scratch.counts
    times, n_cases = report.times[kept_x], len(counts)
    for group in range(len(bounds) - 1):
        low, high = max(kin.band[0], bounds[group]), min(kin.band[1], bounds[group + 1])
        if low >= high and not _any_arrive(kin, bounds, group) and not report.accumulate:
            continue
        for state in range(0 if low < high else 1, 1 + n_causes):
            for case in range(n_cases):
                if state == 0:
                    lanes.sum_rows(counts[case], kin.living[case], low, high, first)
                elif not report.accumulate:
                    _deaths(counts[case], kin, case, state - 1, group, report, first)
                elif dead is not None:
                    lanes.copy(
                        counts[case], dead[past, kin.sex, kin.stage, case, group * n_causes + state - 1]
                    )
            for focal in range(report.n_focals):
                total = counts[0]
                if by_stage is not None and n_cases > 1:
                    total = scratch.total
                    lanes.sum_weighted_rows(
                        total, counts, by_stage.weights[tile, kept_x, focal], 0, n_cases, first
                    )
                for population in range(len(out)):
                    of_focal = out[population, report.first_focal + focal]
                    kept = of_focal[kin.sex, kin.stage, report.kin_type, kept_x, group, state]
                    for time in range(len(times)):
                        kept[time] = total[np.uint64(times[time] * width + population)]


@helper
def _accumulate(dead: np.ndarray, kin: _KinOfState, deaths: np.ndarray, report: Report, width: int) -> None:
    """D(x+1, t+1) = memory · D(x, t) + deaths(x, t)."""
    n_causes = kin.in_group.shape[1]
    for case, group, cause in np.ndindex(len(dead), len(report.group_bounds) - 1, n_causes):
        _deaths(deaths, kin, case, cause, group, report, 0)
        so_far = dead[case, group * n_causes + cause]
        for lane in range(len(so_far)):
            deaths[lane] += report.memory * so_far[lane]
        lanes.copy(so_far, deaths[:width])
        lanes.copy(so_far[width:], deaths[:-width])
