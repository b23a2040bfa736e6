"""The Focals that a call reports on, and how the engine's arrays are cut to them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.vital_rates.schedule import Schedule, shares
from kinxr._facts.age_ranges import counted_ages
from kinxr._facts.labels import tidy_numbers
from kinxr._jobs.blocks import Arrays, Part
from kinxr._rates.model import Model
from kinxr._rates.open_class import counts_without_tail


@dataclass(frozen=True)
class Selection:
    """Which Focals to report on."""

    model: Model
    focal_sexes: tuple[int, ...]
    focal_stages: tuple[int, ...] | None  # None for someone in any stage
    focal_ages: np.ndarray
    time_dim: str | None  # "year" or "cohort" under changing rates
    steps: np.ndarray  # from the first year to each kept year or birth
    single: tuple[str, ...]  # dimensions that one value chose

    @property
    def time_dims(self) -> tuple[str, ...]:
        return (self.time_dim,) if self.time_dim else ()

    @property
    def focal_dims(self) -> tuple[str, ...]:
        """Who she is. Jobs see these as one axis, through `with_one_focal_axis`."""
        return ("focal_sex",) if self.focal_stages is None else ("focal_sex", "focal_stage")

    @property
    def time_axis(self) -> str:
        return self.time_dim or "time"

    @property
    def sizes(self) -> dict[str, int]:
        return {
            self.time_axis: len(self.steps),
            "focal_sex": len(self.focal_sexes),
            "focal_stage": len(self.focal_stages or [0]),
            "focal_age": len(self.focal_ages),
        }

    @property
    def coords(self) -> dict[str, Any]:
        model = self.model
        coords: dict[str, Any] = {
            "focal_sex": (
                "focal_sex",
                [model.sexes[sex] for sex in self.focal_sexes],
                {"long_name": "sex of Focal"},
            ),
            "focal_age": (
                "focal_age",
                model.ages[self.focal_ages],
                {"long_name": "age of Focal", "units": "year"},
            ),
        }
        if self.focal_stages is not None and model.stages is not None:
            stages = model.stages[list(self.focal_stages)]
            coords["focal_stage"] = ("focal_stage", stages, {"long_name": "stage of Focal"})
        if self.time_dim and model.years is not None:
            long_name = "year" if self.time_dim == "year" else "year of Focal's birth"
            labels = tidy_numbers(model.years[0] + self.steps * model.step)
            coords[self.time_dim] = (self.time_dim, labels, {"long_name": long_name})
        return coords

    def times(self, part: Part) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Focal's ages in a part; and by age and kept time, the schedule's time and if it is too late."""
        ages = self.focal_ages[part.get("focal_age", slice(None))]
        steps = self.steps[part.get(self.time_axis, slice(None))]
        times = steps + ages[:, None] * (self.time_dim == "cohort") + (self.time_dim is not None)
        return ages, np.clip(times, 0, self.model.n_times - 1), times >= self.model.n_times

    def with_one_focal_axis(self, out: Arrays, others: Iterable[str] = ()) -> Arrays:
        """Views of a job's arrays, all but `others` of which have `focal_dims` after the populations."""
        rest = 1 + len(self.focal_dims)
        return out | {
            name: array.reshape(len(array), -1, *array.shape[rest:])
            for name, array in out.items()
            if name not in others
        }

    def focals(self, values: np.ndarray) -> np.ndarray:
        """From (population, time, sex, age), or amounts by stage and age, to one axis of Focals."""
        values = values.take(self.focal_sexes, axis=2)
        if self.focal_stages is None:
            return values if values.ndim == 4 else values.sum(axis=3)
        return values.take(self.focal_stages, axis=3).reshape(*values.shape[:2], -1, values.shape[-1])

    def of_focal(self, values: np.ndarray, part: Part) -> np.ndarray:
        """The same at the ages and times that are kept: population, Focal, age, time."""
        ages, times, _ = self.times(part)
        return np.moveaxis(self.focals(values)[:, times, :, ages[:, None]], (0, 1), (2, 3))

    def survival(self, schedule: Schedule) -> np.ndarray:
        """Focal's through each step, as `focals` takes it."""
        return schedule.focal_survival if self.focal_stages is None else schedule.exact_age_move.sum(axis=4)

    def people(self, schedule: Schedule) -> np.ndarray:
        """Those in each age class, as `focals` takes them."""
        people = schedule.population_by_age if self.focal_stages is None else schedule.population_by_stage
        return counts_without_tail(people, self.model.tail)

    @property
    def in_every_stage(self) -> "Selection":
        """The Focals that exact chances and losses are worked out for."""
        if not self.model.follows_focal:
            return self
        return replace(self, focal_stages=tuple(range(self.model.n_stages)))

    def stage_shares(self, schedule: Schedule, part: Part) -> np.ndarray:
        """Of the living at each exact age, as `in_every_stage.of_focal` gives them."""
        stages = (
            schedule.focal_stages.shares if schedule.follows_focal else np.ones(schedule.focal_survival.shape)
        )
        return self.in_every_stage.of_focal(stages, part)

    def from_every_stage(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """From the Focals of `in_every_stage` to these. A stage without weight has nobody, and is missing."""
        if not self.model.follows_focal:
            return values
        values, weights = (
            array.reshape(len(array), -1, self.model.n_stages, *array.shape[2:])
            for array in (values, weights)
        )
        if self.focal_stages is None:
            return (values * shares(weights, axis=2, otherwise=1 / self.model.n_stages)).sum(axis=2)
        values = np.where(weights > 0, values, np.nan).take(self.focal_stages, axis=2)
        return values.reshape(len(values), -1, *values.shape[3:])

    def moments(self, part: Part) -> Iterator[tuple[int, np.ndarray, tuple[np.ndarray, np.ndarray]]]:
        """Each time of counting, with the ages to count at, and their cells by kept age and kept time."""
        ages, times, past_the_end = self.times(part)
        for time in np.unique(times[~past_the_end]):
            rows, columns = np.nonzero((times == time) & ~past_the_end)
            yield int(time), ages[rows], (rows, columns)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        if result.attrs.get("focal_ages") == "classes":  # totals over them must say which they were
            ends = np.append(self.model.ages[1:], np.inf)
            ages = counted_ages(self.model.ages[self.focal_ages], ends[self.focal_ages], self.model.step)
            for name, variable in result.data_vars.items():
                is_of_everyone = name == "deaths" and "focal_sex" not in variable.dims
                if "focal_age" not in variable.dims and not is_of_everyone:
                    variable.attrs["summed_focal_ages"] = ages
        return result.squeeze([dim for dim in self.single if dim in result.dims])
