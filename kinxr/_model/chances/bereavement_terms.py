"""What `bereavement` and `left_behind` share: reading their options, and laying out their results."""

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
from kinxr._model.chances.counted_kin import (
    CountedKin,
    KinWithAges,
    Masks,
    check_summed_ages,
    counted_kin,
    merge_masks,
)
from kinxr._model.chances.kin_weights import on_model_axes, standard_weights, with_standard_kin_types
from kinxr._model.describe import result_dataset
from kinxr._model.focals import Selection
from kinxr._model.option_arrays import attach_option, detach_option
from kinxr._model.selection import Labels, as_list, label_positions, select
from kinxr._rates.batch import Batch
from kinxr._rates.model import Model
from kinxr._rates.open_class import shares_of_tail
from kinxr._rates.plausibility import warn_of_unfinished_step
from kinxr._rates.source import Source

KinGroups = KinWithAges | Mapping[Any, KinWithAges]


@dataclass(frozen=True)
class LossQuery:
    """The Focals, the groups of kin and the causes of death that one call asks about."""

    selection: Selection
    counted: list[CountedKin]  # one for each group of kin
    labels: list[Any] | None  # of the groups, if `kin` was a dict of groups
    causes: np.ndarray  # as positions among the model's
    attrs: dict[str, Any]
    focal_dies: bool  # as in `left_behind`; in `bereavement` it is her kin who die
    weight_rows: list[list[int]] | None = None  # for each type of each group, where its weights are

    @property
    def groups(self) -> list[Masks]:
        return [group.together for group in self.counted]

    def with_weights(
        self, weights: Any, source: Source, ages: np.ndarray, times: np.ndarray, **coords: Any
    ) -> tuple[Source, "LossQuery"]:
        """Attach the weights to the rates. They must cover these `ages` of Focal and these `times`.

        Along `kin_type` they have the names of the types, or else those of the groups.
        """
        if weights is None:
            return source, self
        weights = standard_weights(weights, source)
        names: list[list[Any]] = [[kin_type.name for kin_type in group.by_type] for group in self.counted]
        given = set(weights.indexes.get("kin_type", ()))
        if self.labels is not None and given >= set(self.labels) and not given >= set(chain(*names)):
            names = [[label] for label in self.labels]
        labels = list(dict.fromkeys(chain(*names)))
        weights = with_standard_kin_types(weights, labels)
        values = on_model_axes(
            weights, source, self.selection, self.counted, ages, times, kin_type=labels, **coords
        )
        rows = [[labels.index(name) * ("kin_type" in values.dims) for name in group] for group in names]
        return attach_option("weights", values, source), replace(
            self, weight_rows=rows, attrs=self.attrs | {"weighted": "yes"}
        )

    def weighted_groups(self, batch: Batch) -> tuple[Batch, list[Masks]]:
        """The batch without its weights, and the groups with them."""
        batch, weights = detach_option("weights", batch)
        if weights is None or self.weight_rows is None:
            return batch, self.groups
        by_group = zip(self.counted, self.weight_rows, strict=True)
        return batch, [group.weighted([weights[:, row] for row in rows]) for group, rows in by_group]

    def output(self, *axes: str) -> Output:
        """An output along these axes and time. If "focal_sex" is the first, Focal's stage comes with it."""
        if "focal_sex" in axes:
            axes = (*self.selection.focal_dims, *axes[1:])
        absent = {"kin_type": self.labels is None, "focal_stage": self.selection.focal_stages is None}
        dims = [axis for axis in axes if not absent.get(axis)]
        return Output((*self.selection.time_dims, *dims), (*axes, self.selection.time_axis))

    def result(
        self, source: Source, fill: Any, outputs: Mapping[str, tuple[Output, str]], work: float
    ) -> xr.Dataset:
        """Run `fill` over all populations, and label the result. Each output comes with its long name."""
        sizes = self.selection.sizes | {"kin_type": len(self.counted)}
        job = Job(fill, {name: output for name, (output, _) in outputs.items()}, sizes, work=work)
        coords = self.selection.coords
        if self.labels is not None:
            coords["kin_type"] = ("kin_type", self.labels, {"long_name": "group of kin"})
        result = result_dataset(run_job(source, job), source, coords, self.attrs)
        of_model = {name: result.attrs[name] for name in (*ASSUMPTIONS, *GRID) if name in result.attrs}
        for name, (_, long_name) in outputs.items():
            result[name].attrs = {"long_name": long_name, "units": "1", **of_model, **self.attrs}
        return self.selection.finish(result)

    def ages(self) -> np.ndarray:
        """Focal's chosen ages. If one is the open class, the ages that the model adds within it follow."""
        ages, model = self.selection.focal_ages, self.selection.model
        n_within = model.tail if len(model.ages) - 1 in ages else 0
        return np.append(ages, len(model.ages) + np.arange(n_within))

    def times(self) -> np.ndarray:
        """The time of each cell, by `ages` and by chosen year or cohort."""
        ages, times, _ = self.selection.times({})
        n_within = len(self.ages()) - len(ages)
        return times[[*range(len(ages)), *[ages.argmax()] * n_within]]

    def per_focal(
        self,
        values: np.ndarray,
        schedule: Schedule,
        part: Part,
        dying: np.ndarray | None = None,
    ) -> np.ndarray:
        """Reduce values by population, Focal in every stage, group, `ages` and time to the chosen Focals.

        For a Focal in any stage, the stages are weighted by the numbers `dying`, or else by their people.
        """
        values, every = self._with_open_class_mean(values, schedule), self.selection.in_every_stage
        if not schedule.follows_focal:
            return values
        weights = every.of_focal(every.people(schedule), part)
        if dying is not None and self.selection.focal_stages is None:
            weights = every.of_focal(dying, part) + 1e-100 * weights  # a cause may kill nobody of an age
        return self.selection.from_every_stage(values, weights[:, :, None])

    def _with_open_class_mean(self, values: np.ndarray, schedule: Schedule) -> np.ndarray:
        """Replace the ages within Focal's open class by their mean, over its people or over its deaths."""
        selection, n_kept = self.selection.in_every_stage, len(self.selection.focal_ages)
        if values.shape[3] > n_kept:
            last = selection.focal_ages.argmax()
            survival = selection.focals(selection.survival(schedule))[..., selection.focal_ages[last] :]
            survival = survival.take(self.times()[last], axis=1)
            within = values[:, :, :, [last, *range(n_kept, values.shape[3])]]
            shares = shares_of_tail(survival, of_deaths=self.focal_dies)
            values[:, :, :, last] = np.einsum("pfkxt,ptfx->pfkt", within, shares)
        return values[:, :, :, :n_kept]


def loss_query(
    source: Source,
    kin: KinGroups,
    cause: Any,
    year: Labels,
    focal_age: Labels,
    focal_sex: str | Iterable[str] | None,
    focal_stage: Any,
    kin_age: Labels,
    kin_sex: str | None,
    focal_dies: bool = False,
    cohort: Labels = None,
) -> tuple[Source, LossQuery]:
    """Check and read the options that the two calls share."""
    sexes = list(source.model.sexes) if focal_sex is None else focal_sex
    living_kin_age = kin_age if focal_dies else None
    source, selection = select(
        source, sexes, focal_stage, focal_age, year, cohort, counts_deaths=True, living_kin_age=living_kin_age
    )
    model = source.model
    if model.closing and model.years is not None:
        raise ValueError(f"The deaths of a year need its rates, and the last year is {model.years[-1]:g}.")
    if model.uses_last_step:  # the rates may end within that step, whose totals are still for all of it
        warn_of_unfinished_step(model)
        selection = replace(selection, model=replace(model, uses_last_step=False))
    if "population" in source.rates:
        require_counted_people(source.rates)
    if "population" in source.rates and cohort is None:
        check_summed_ages("focal_age", focal_age, model)
    labels, groups = _kin_groups(kin)
    counted = [counted_kin(group, selection, kin_age, kin_sex) for group in groups]
    causes = _cause_positions(cause, model)
    attrs = counted[0].attrs | {"focal_ages": "classes"}
    if labels is not None:
        del attrs["kin_types"]
    if cause is not None and model.causes is not None:
        attrs["cause"] = ", ".join(map(str, model.causes[causes]))
    for group in counted:
        merge_masks(group.by_type.values())  # refuses Focal now, and not in the job
    return source, LossQuery(selection, counted, labels, causes, attrs, focal_dies)


def _kin_groups(kin: Any) -> tuple[list[Any] | None, list[KinWithAges]]:
    """The labels of the groups, if `kin` is a dict of groups, and the kin of each group."""
    are_ages = [isinstance(value, slice | None) for value in kin.values()] if isinstance(kin, Mapping) else []
    if all(are_ages):
        return None, [kin]
    if any(are_ages):
        raise ValueError("kin mixes groups with ages. Nest them, as in {'young': {'child': slice(0, 17)}}.")
    return list(kin), list(kin.values())


def _cause_positions(cause: Any, model: Model) -> np.ndarray:
    if cause is None:
        return np.arange(model.n_causes)
    if model.causes is None:
        raise ValueError(
            f"cause={cause!r} was given, but the rates have no causes. Take it out of their mortality first, "
            "with rates.kin.adjust_hazards(split={...})."
        )
    # Causes are compared as text, since a numbered cause becomes text once there is a cause "other".
    known, chosen = ([str(label) for label in labels] for labels in (model.causes, as_list(cause)))
    if not chosen:
        raise ValueError("The list of causes is empty. Name at least one.")
    return np.unique(label_positions("cause", chosen, known))
