"""`rates.kin.project()`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.schedule import Schedule
from kinxr._facts.errors import check_choice
from kinxr._facts.kin_types import Kin, KinChoice, KinType, parse_kin
from kinxr._facts.warning import warn
from kinxr._jobs.blocks import Arrays, Job, Output, Part, is_lazy, run_job
from kinxr._model.describe import kin_type_coords, labelled, model_attrs
from kinxr._model.selection import Labels, Selection, positions, select, sex_position
from kinxr._rates.batch import Batch
from kinxr._rates.scheduling import build_schedule
from kinxr._rates.source import Grid, check_parity, open_source
from kinxr._rates.tail import steps_lived

# Sums over the living in an open class with a tail, from which their mean age follows.
_OPEN_CLASS = {
    "open_years": {"long_name": "years past the last age, summed over living kin", "units": "year"},
    "open_years_squared": {"long_name": "their squares, summed over living kin", "units": "year2"},
}


def project(
    rates: xr.Dataset,
    *,
    kin: KinChoice = None,
    focal_sex: str | Iterable[str] | None = None,
    focal_age: Labels = None,
    year: Labels = None,
    cohort: Labels = None,
    kin_age_groups: Iterable[float] | None = None,
    deaths: str | None = "annual",
    death_half_life: float | None = None,
    stable: bool = False,
    step: float | None = None,
    scheme: str | None = None,
    parity: bool = False,
) -> xr.Dataset:
    """The expected kin of Focal, living and dead, at each of her ages.

    Returns a network: a Dataset whose `kin_count` runs over kin_type, focal_age, kin_age and state, and
    over every other dimension of the rates. It is lazy if the rates are, or if it exceeds 1 GiB.

    - `kin`: names ("grandparent", "second_cousin"), kinds ("sibling" sums older and younger), DemoKin
      codes, everyday words ("sisters" keeps that sex), "focal" or `kinxr.Kin`. The 14 types by default.
    - `focal_sex`: "female", unless the rates are for men alone. A list adds a dimension.
    - `focal_age`, `year`, `cohort`: what to keep, as in `.sel`. `cohort` replaces `year`, and is missing
      past the last year. The year after the last may be named, for the living and for past deaths.
    - `kin_age_groups`: lower bounds of groups to sum into; `[0]` gives totals.
    - `deaths`: "annual" (in the step that starts at Focal's age), "cumulative" (from her birth up to that
      age), "ever" (those before her birth too), or None for the living only.
    - `death_half_life`: years in which a cumulative death fades by half.
    - `stable`: treat each year as a stable population of its own.
    - `step`: years; 1 by default, and the rates' own interval where they have a `transition`.
    - `scheme`: at single years "midpoint" is typically 0.05% off, and "caswell", the papers' and DemoKin's,
      4%. That is the default, unless the rates have `parity_fertility`.
    - `parity`: the stages are parities, so that no parent is in the first. This is the papers' model, whose
      births are still Poisson; for real family sizes, see `add_family_sizes`.

    >>> network = kinxr.datasets.canada().kin.project(stable=True, focal_age=40, kin="daughters")
    >>> network.kin.living().round(2).values
    array([0.99, 0.8 ])
    """
    check_choice("deaths", deaths, ("annual", "cumulative", "ever", None))
    source, selection = select(open_source(rates, step, stable, scheme), focal_sex, focal_age, year, cohort)
    grid = source.grid
    check_parity(parity, grid)
    named = parse_kin(kin)
    types = tuple(dict.fromkeys(kin_type._replace(sex=None) for kin_type in named))
    kin_sex = _named_sex(named, grid)
    groups = _age_groups(kin_age_groups, grid)
    memory = _memory(death_half_life, deaths, grid.step)

    coords = {**selection.coords, **kin_type_coords(types), **_kin_coords(grid, groups, deaths)}
    sizes = {**{dim: len(coord[1]) for dim, coord in coords.items()}, **selection.sizes}
    axes = ("focal_sex", "kin_sex", "kin_stage", "kin_type", "focal_age", "kin_age", "state")
    dims = (*selection.time_dims, *(axis for axis in axes if axis in sizes))
    counts = {"kin_count": Output(dims, (*axes, selection.time_axis))}
    if grid.tail and groups[-1] == len(groups) - 1 == len(grid.ages) - 1:
        of_open_class = Output(dims[:-2], (*axes[:-2], selection.time_axis))
        counts |= dict.fromkeys(_OPEN_CLASS, of_open_class)
    of_focal = Output(
        (*selection.time_dims, "focal_sex", "focal_age"), ("focal_sex", "focal_age", selection.time_axis)
    )
    context = dict.fromkeys(("focal_survival", "focal_population"), of_focal)
    job = Job(
        fill=_Projection(selection, types, groups, deaths, memory, parity).fill,
        outputs=counts,
        sizes=sizes,
        splits=(*selection.time_dims, "focal_age"),
        work=grid.cells * len(grid.ages) * len(types),
    )
    if is_lazy(source, job):  # two jobs, so that loading Focal's survival does not project her kin again
        variables = run_job(source, job, lazy=True) | run_job(
            source, Job(job.fill, context, sizes), lazy=True
        )
    else:
        variables = run_job(source, replace(job, outputs=counts | context), lazy=False)
    _describe_variables(variables, counted="population" in source.rates)
    attrs: dict[str, Any] = {"deaths": deaths or "none", "parity": int(parity), **model_attrs(source)}
    if grid.stages is not None:
        attrs["stages"] = grid.n_stages
    if grid.causes is not None:
        attrs["causes"] = grid.n_causes
    if death_half_life is not None:
        attrs["death_half_life"] = float(death_half_life)
    network = selection.finish(labelled(variables, source, coords, attrs))
    if kin_sex is not None:
        network = network.isel(kin_sex=[kin_sex])
    return network.squeeze("kin_type") if isinstance(kin, str | Kin) else network


def _named_sex(types: Sequence[KinType], grid: Grid) -> int | None:
    """The one sex of kin to keep, where words such as "sisters" ask for it."""
    sexes = {None if t.sex is None else sex_position("kin", t.sex, grid) for t in types}
    if len(grid.sexes) == 1:
        return None
    if len(sexes) > 1:
        warn(
            "Some of the kin named are of one sex, but all types share kin_sex, so both sexes are kept for "
            "each. Select kin_sex from the network."
        )
        return None
    return sexes.pop()


def _age_groups(bounds: Iterable[float] | None, grid: Grid) -> np.ndarray:
    groups = positions("kin_age_groups", bounds, grid.ages)
    if groups[0] != 0 or (np.diff(groups) <= 0).any():
        raise ValueError(f"kin_age_groups={bounds!r} must start at 0 and rise, as [0, 18, 65] does.")
    return groups


def _memory(half_life: float | None, deaths: str | None, step: float) -> float:
    if half_life is None:
        return 1.0
    if deaths != "cumulative":
        raise ValueError(f"death_half_life needs deaths='cumulative', not deaths={deaths!r}.")
    if not half_life > 0:
        raise ValueError(f"death_half_life={half_life!r} must be a positive number of years.")
    return 0.5 ** (step / half_life)


def _kin_coords(grid: Grid, groups: np.ndarray, deaths: str | None) -> dict[str, Any]:
    dead = ["dead"] if grid.causes is None else [f"dead:{cause}" for cause in grid.causes]
    starts = grid.ages[groups]
    coords: dict[str, Any] = {
        "kin_age": ("kin_age", starts, {"long_name": "age of kin", "units": "year"}),
        "kin_age_end": (
            "kin_age",
            np.append(starts[1:], math.inf),
            {"long_name": "age at which the group of kin ends", "units": "year"},
        ),
        "state": ("state", ["living", *(dead if deaths else [])], {"long_name": "living or dead"}),
    }
    if len(grid.sexes) == 2:
        coords["kin_sex"] = ("kin_sex", list(grid.sexes), {"long_name": "sex of kin"})
    if grid.stages is not None:
        coords["kin_stage"] = ("kin_stage", grid.stages, {"long_name": "stage of kin"})
    return coords


@dataclass(frozen=True)
class _Projection:
    selection: Selection
    types: Sequence[KinType]
    groups: np.ndarray
    deaths: str | None
    memory: float
    parity: bool

    def fill(self, batch: Batch, part: Part, out: Arrays) -> None:
        grid = self.selection.grid
        schedule = build_schedule(batch, grid, self.parity)
        ages, times, past_the_end = self.selection.times(part)
        lacks_rates = past_the_end | (grid.closing & (times == grid.n_times - 1))
        if "kin_count" in out:
            self._count(schedule, ages, times, out)
            if past_the_end.any():
                np.copyto(out["kin_count"], np.nan, where=past_the_end[:, None, None])
            if self.deaths == "annual" and grid.closing:
                np.copyto(out["kin_count"][..., 1:, :], np.nan, where=lacks_rates[:, None, None])
            for name in out.keys() & _OPEN_CLASS:
                np.copyto(out[name], np.nan, where=past_the_end)
        if "focal_survival" in out:
            survival, people = focal_context(schedule, grid)
            lacks_people = past_the_end if schedule.given_population is None else lacks_rates
            out["focal_survival"][...] = self.selection.of_focal(survival, part)
            out["focal_population"][...] = self.selection.of_focal(people, part)
            out["focal_survival"][:, :, lacks_rates] = out["focal_population"][:, :, lacks_people] = np.nan

    def _count(self, schedule: Schedule, ages: np.ndarray, times: np.ndarray, out: Arrays) -> None:
        from kinxr._engine.network import Request, project_network  # Numba takes a while to import

        branches, sexes = [kin_type.branches for kin_type in self.types], self.selection.focal_sexes
        request = Request(branches, sexes, ages, times, self.groups, self.deaths, self.memory)
        project_network(schedule, request, out["kin_count"])
        if "open_years" in out:
            grid = self.selection.grid
            starts = np.append(0, len(grid.ages) + np.arange(grid.tail))
            *kin, n_times = out["open_years"].shape
            by_age = np.zeros((*kin, len(starts), 1, n_times))
            project_network(schedule, Request(branches, sexes, ages, times, starts), by_age)
            for power, name in enumerate(_OPEN_CLASS, start=1):
                years = np.arange(len(starts)) * grid.step
                out[name][...] = np.einsum("...at,a->...t", by_age[..., 0, :], years**power)


def focal_context(schedule: Schedule, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Focal's survival and the population of her age, by (population, time, sex, age), without the tail."""
    survival, people = schedule.focal_survival, schedule.population_by_age
    if not grid.tail:
        return survival, people
    last = len(grid.ages) - 1
    # The one chance for the whole open class that keeps its life expectancy.
    whole = np.exp(-1 / steps_lived(survival[..., last:]).sum(axis=-1, keepdims=True))
    return (
        np.concatenate([survival[..., :last], whole], axis=-1),
        np.add.reduceat(people, np.arange(last + 1), axis=-1),
    )


def _describe_variables(variables: dict[str, xr.Variable], counted: bool) -> None:
    for name in variables.keys() & _OPEN_CLASS:
        variables[name].attrs = _OPEN_CLASS[name]
    variables["kin_count"].attrs = {"long_name": "expected number of kin", "units": "1"}
    if "open_years" in variables:  # so that their loss can be seen
        variables["kin_count"].attrs["open_class"] = "tail"
    variables["focal_survival"].attrs = {
        "long_name": "Focal's chance of living through the step",
        "units": "1",
    }
    variables["focal_population"].attrs = {
        "long_name": "population of Focal's age and sex" if counted else "share of the model's population",
        "units": "1",
        "basis": "population" if counted else "model",
    }
