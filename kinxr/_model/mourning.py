"""What `bereavement` and `left_behind` share: whose deaths, of what, and among whom."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.schedule import Schedule
from kinxr._facts.errors import listing, suggestion
from kinxr._jobs.blocks import Job, Output, run_job
from kinxr._model.counted import Layers, Masks, check_summed_ages, counted_kin
from kinxr._model.describe import labelled, model_attrs
from kinxr._model.selection import Labels, Selection, as_list, select
from kinxr._rates.shock_units import require_counted_people
from kinxr._rates.source import Grid, Source, check_parity

KinGroups = Layers | Mapping[Any, Layers]


@dataclass(frozen=True)
class Mourning:
    selection: Selection
    groups: list[Masks]
    labels: list[Any] | None  # of the groups, if the user named them
    causes: np.ndarray  # positions
    parity: bool
    attrs: dict[str, Any]

    def output(self, *axes: str) -> Output:
        """Over these of Focal's sex, `kin_type` and her age, and over the years."""
        kept = [axis for axis in axes if axis != "kin_type" or self.labels is not None]
        return Output((*self.selection.time_dims, *kept), (*axes, self.selection.time_axis))

    def result(
        self, source: Source, fill: Any, outputs: Mapping[str, tuple[Output, str]], work: float
    ) -> xr.Dataset:
        """Each output comes with its long name."""
        sizes = self.selection.sizes | {"kin_type": len(self.groups)}
        job = Job(fill, {name: output for name, (output, _) in outputs.items()}, sizes, work=work)
        coords = self.selection.coords
        if self.labels is not None:
            coords["kin_type"] = ("kin_type", self.labels, {"long_name": "group of kin"})
        result = labelled(run_job(source, job), source, coords, self.attrs)
        said = {"sexes": result.attrs["sexes"], **self.attrs}
        for name, (_, long_name) in outputs.items():
            result[name].attrs = {"long_name": long_name, "units": "1", **said}
        return self.selection.finish(result)

    def deaths(self, schedule: Schedule) -> np.ndarray:
        """Population × hazard of the causes, by (population, time, sex, age), on the rates' own ages."""
        with np.errstate(divide="ignore"):
            hazard = np.where(schedule.survival > 0, -np.log(schedule.survival), 1)  # each can die but once
        share = schedule.cause_share.take(self.causes, axis=4).sum(axis=4)
        deaths = (schedule.given_people * hazard * share).sum(axis=3)
        return np.add.reduceat(deaths, np.arange(len(self.selection.grid.ages)), axis=-1)


def mourning(
    source: Source,
    kin: KinGroups,
    cause: Any,
    year: Labels,
    focal_age: Labels,
    focal_sex: str | Iterable[str] | None,
    kin_age: Labels,
    kin_sex: str | None,
    parity: bool,
) -> tuple[Source, Mourning]:
    sexes = list(source.grid.sexes) if focal_sex is None else focal_sex
    source, selection = select(source, sexes, focal_age, year, None)
    grid = source.grid
    if grid.closing and grid.years is not None:
        raise ValueError(f"The deaths of a year need its rates, and the last year is {grid.years[-1]:g}.")
    check_parity(parity, grid)
    if "population" in source.rates:
        require_counted_people(source.rates)
        check_summed_ages("focal_age", focal_age, grid)
    is_grouped = isinstance(kin, Mapping) and not all(
        own is None or isinstance(own, slice) for own in kin.values()
    )
    named: Any = kin if is_grouped else {None: kin}
    if is_grouped and any(own is None or isinstance(own, slice) for own in named.values()):
        raise ValueError("kin mixes groups with ages. Nest them, as in {'young': {'child': slice(0, 17)}}.")
    counted = [counted_kin(own, grid, kin_age, kin_sex) for own in named.values()]
    causes = _cause_positions(cause, grid)
    attrs = model_attrs(source) | counted[0].attrs
    if is_grouped:
        del attrs["kin_types"]
    if cause is not None and grid.causes is not None:
        attrs["cause"] = ", ".join(map(str, grid.causes[causes]))
    groups = [own.together for own in counted]
    return source, Mourning(selection, groups, list(named) if is_grouped else None, causes, parity, attrs)


def _cause_positions(cause: Any, grid: Grid) -> np.ndarray:
    if cause is None:
        return np.arange(grid.n_causes)
    if grid.causes is None:
        raise ValueError(
            f"cause={cause!r} was given, but the rates have no causes. Take it out of their mortality first, "
            "with rates.kin.adjust_hazards(split={...})."
        )
    # As text, since a numbered cause becomes that beside "other".
    known, chosen = ([str(label) for label in labels] for labels in (grid.causes, as_list(cause)))
    if not chosen:
        raise ValueError("The list of causes is empty. Name at least one.")
    for label in (label for label in chosen if label not in known):
        raise ValueError(f"cause={label!r} is not among {listing(known)}.{suggestion(label, known)}")
    return np.flatnonzero([label in chosen for label in known])
