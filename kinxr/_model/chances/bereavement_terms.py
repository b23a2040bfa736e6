"""What `bereavement` and `left_behind` share: whose deaths, of what, and among whom."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.hazards.shock_units import require_counted_people
from kinxr._engine.vital_rates.schedule import Schedule
from kinxr._facts.variables import ASSUMPTIONS, GRID
from kinxr._jobs.blocks import Job, Output, Part, run_job
from kinxr._model.chances.counted_kin import Counted, Layers, Masks, check_summed_ages, counted_kin, joined
from kinxr._model.chances.kin_weights import labelled_weights, on_model_axes, with_types_named
from kinxr._model.describe import labelled
from kinxr._model.focals import Selection
from kinxr._model.option_arrays import received, sent
from kinxr._model.selection import Labels, as_list, label_positions, select
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.open_class import shares_of_tail
from kinxr._rates.plausibility import warn_of_unfinished_step
from kinxr._rates.source import Source

KinGroups = Layers | Mapping[Any, Layers]


@dataclass(frozen=True)
class Mourning:
    selection: Selection
    counted: list[Counted]  # each group
    labels: list[Any] | None  # of the groups, if the user named them
    causes: np.ndarray  # positions
    attrs: dict[str, Any]
    weight_rows: list[list[int]] | None = None  # for each type of each group, where its weights are

    @property
    def groups(self) -> list[Masks]:
        return [own.together for own in self.counted]

    def with_weights(
        self, weights: Any, source: Source, ages: np.ndarray, times: np.ndarray, **coords: Any
    ) -> tuple[Source, "Mourning"]:
        """They must cover these ages of Focal and times. Their `kin_type` has types, or else groups."""
        if weights is None:
            return source, self
        weights = labelled_weights(weights, source)
        names: list[list[Any]] = [[kin_type.name for kin_type in own.by_type] for own in self.counted]
        given = set(weights.indexes.get("kin_type", ()))
        if self.labels is not None and given >= set(self.labels) and not given >= set(chain(*names)):
            names = [[label] for label in self.labels]
        labels = list(dict.fromkeys(chain(*names)))
        weights = with_types_named(weights, labels)
        values = on_model_axes(
            weights, source, self.selection, self.counted, ages, times, kin_type=labels, **coords
        )
        rows = [[labels.index(name) * ("kin_type" in values.dims) for name in own] for own in names]
        return sent("weights", values, source), replace(
            self, weight_rows=rows, attrs=self.attrs | {"weighted": "yes"}
        )

    def weighted_groups(self, batch: Batch) -> tuple[Batch, list[Masks]]:
        """The batch without its weights, and the groups with them."""
        batch, weights = received("weights", batch)
        if weights is None or self.weight_rows is None:
            return batch, self.groups
        by_group = zip(self.counted, self.weight_rows, strict=True)
        return batch, [own.weighted([weights[:, row] for row in rows]) for own, rows in by_group]

    def output(self, *axes: str) -> Output:
        """Over these of Focal's sex (and stage), `kin_type` and her age, and over the years."""
        if "focal_sex" in axes:
            axes = (*self.selection.focal_dims, *axes[1:])
        absent = {"kin_type": self.labels is None, "focal_stage": self.selection.focal_stages is None}
        kept = [axis for axis in axes if not absent.get(axis)]
        return Output((*self.selection.time_dims, *kept), (*axes, self.selection.time_axis))

    def result(
        self, source: Source, fill: Any, outputs: Mapping[str, tuple[Output, str]], work: float
    ) -> xr.Dataset:
        """Each output comes with its long name."""
        sizes = self.selection.sizes | {"kin_type": len(self.counted)}
        job = Job(fill, {name: output for name, (output, _) in outputs.items()}, sizes, work=work)
        coords = self.selection.coords
        if self.labels is not None:
            coords["kin_type"] = ("kin_type", self.labels, {"long_name": "group of kin"})
        result = labelled(run_job(source, job), source, coords, self.attrs)
        said = {
            name: result.attrs[name] for name in (*ASSUMPTIONS, *GRID) if name in result.attrs
        } | self.attrs
        for name, (_, long_name) in outputs.items():
            result[name].attrs = {"long_name": long_name, "units": "1", **said}
        return self.selection.finish(result)

    def ages(self) -> np.ndarray:
        """Focal's kept ages, and after them those within her open class, if that is kept."""
        ages, model = self.selection.focal_ages, self.selection.model
        return np.append(ages, len(model.ages) + np.arange(model.tail * (len(model.ages) - 1 in ages)))

    def times(self) -> np.ndarray:
        """By `ages` and kept time, the schedule's time."""
        ages, times, _ = self.selection.times({})
        return times[[*range(len(ages)), *[ages.argmax()] * (len(self.ages()) - len(ages))]]

    def per_focal(
        self,
        values: np.ndarray,
        schedule: Schedule,
        part: Part,
        dying: np.ndarray | None = None,
        of_deaths: bool = False,
    ) -> np.ndarray:
        """From (population, Focal in every stage, group, `ages`, time), to the Focals and ages kept.

        Someone in any stage is one of the `dying`, if those are given, and otherwise one of the people.
        """
        values, every = self._by_class(values, schedule, of_deaths), self.selection.in_every_stage
        if not schedule.follows_focal:
            return values
        weights = every.of_focal(every.people(schedule), part)
        if dying is not None and self.selection.focal_stages is None:
            weights = every.of_focal(dying, part) + 1e-100 * weights  # a cause may kill nobody of an age
        return self.selection.from_every_stage(values, weights[:, :, None])

    def _by_class(self, values: np.ndarray, schedule: Schedule, of_deaths: bool) -> np.ndarray:
        """Her open class gets its people's mean."""
        selection, n_kept = self.selection.in_every_stage, len(self.selection.focal_ages)
        if values.shape[3] > n_kept:
            last = selection.focal_ages.argmax()
            survival = selection.focals(selection.survival(schedule))[..., selection.focal_ages[last] :]
            survival = survival.take(self.times()[last], axis=1)
            within = values[:, :, :, [last, *range(n_kept, values.shape[3])]]
            values[:, :, :, last] = np.einsum("pfkxt,ptfx->pfkt", within, shares_of_tail(survival, of_deaths))
        return values[:, :, :, :n_kept]


def mourning(
    source: Source,
    kin: KinGroups,
    cause: Any,
    year: Labels,
    focal_age: Labels,
    focal_sex: str | Iterable[str] | None,
    focal_stage: Any,
    kin_age: Labels,
    kin_sex: str | None,
    of_living: bool = False,
    cohort: Labels = None,
) -> tuple[Source, Mourning]:
    sexes = list(source.model.sexes) if focal_sex is None else focal_sex
    source, selection = select(
        source, sexes, focal_stage, focal_age, year, cohort, True, kin_age if of_living else None
    )
    model = source.model
    if model.closing and model.years is not None:
        raise ValueError(f"The deaths of a year need its rates, and the last year is {model.years[-1]:g}.")
    if model.uses_last_step:  # whatever its rates, its totals are for more years than were given
        warn_of_unfinished_step(model)
        selection = replace(selection, model=replace(model, uses_last_step=False))
    if "population" in source.rates:
        require_counted_people(source.rates)
    if "population" in source.rates and cohort is None:
        check_summed_ages("focal_age", focal_age, model)
    is_grouped = isinstance(kin, Mapping) and not all(
        own is None or isinstance(own, slice) for own in kin.values()
    )
    named: Any = kin if is_grouped else {None: kin}
    if is_grouped and any(own is None or isinstance(own, slice) for own in named.values()):
        raise ValueError("kin mixes groups with ages. Nest them, as in {'young': {'child': slice(0, 17)}}.")
    counted = [counted_kin(own, selection, kin_age, kin_sex) for own in named.values()]
    causes = _cause_positions(cause, model)
    attrs = counted[0].attrs | {"focal_ages": "classes"}
    if is_grouped:
        del attrs["kin_types"]
    if cause is not None and model.causes is not None:
        attrs["cause"] = ", ".join(map(str, model.causes[causes]))
    for own in counted:
        joined(own.by_type.values())  # refuses Focal now, and not in the job
    return source, Mourning(selection, counted, list(named) if is_grouped else None, causes, attrs)


def _cause_positions(cause: Any, model: Model) -> np.ndarray:
    if cause is None:
        return np.arange(model.n_causes)
    if model.causes is None:
        raise ValueError(
            f"cause={cause!r} was given, but the rates have no causes. Take it out of their mortality first, "
            "with rates.kin.adjust_hazards(split={...})."
        )
    # As text, since a numbered cause becomes that beside "other".
    known, chosen = ([str(label) for label in labels] for labels in (model.causes, as_list(cause)))
    if not chosen:
        raise ValueError("The list of causes is empty. Name at least one.")
    return np.unique(label_positions("cause", chosen, known))
