"""The Focals that a call reports on, and how the engine's arrays are cut down to them.

A *time* is a position along the engine's axis of years. Under changing rates, time 0 is the stable past and
time 1 is the first year. A *part* is the slice of the result that one task computes.
"""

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
    """The sexes, stages, ages and years or cohorts of Focal that a call reports on, as positions."""

    model: Model
    focal_sexes: tuple[int, ...]
    focal_stages: tuple[int, ...] | None  # None for someone in any stage
    focal_ages: np.ndarray
    time_dim: str | None  # "year" or "cohort" under changing rates
    steps: np.ndarray  # from the first year of the rates to each chosen year, or cohort's birth
    single: tuple[str, ...]  # dimensions that were chosen by one value, and so are left out of the result

    @property
    def time_dims(self) -> tuple[str, ...]:
        return (self.time_dim,) if self.time_dim else ()

    @property
    def focal_dims(self) -> tuple[str, ...]:
        """The dimensions that say who Focal is. A job sees them as one axis; see `with_one_focal_axis`."""
        return ("focal_sex",) if self.focal_stages is None else ("focal_sex", "focal_stage")

    @property
    def time_axis(self) -> str:
        """The name of a job's axis of time. Under stable rates it has size 1, and the result lacks it."""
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
        """Focal's ages in this part, the time of each cell, and whether that is past the end of the rates.

        The last two are by age and by chosen year or cohort.
        """
        ages = self.focal_ages[part.get("focal_age", slice(None))]
        steps = self.steps[part.get(self.time_axis, slice(None))]
        times = steps + ages[:, None] * (self.time_dim == "cohort") + (self.time_dim is not None)
        return ages, np.clip(times, 0, self.model.n_times - 1), times >= self.model.n_times

    def with_one_focal_axis(self, out: Arrays, others: Iterable[str] = ()) -> Arrays:
        """Views of a job's arrays in which Focal's sex and stage, after the populations, are one axis.

        The arrays that are named in `others` have no such axes, and are left as they are.
        """
        rest = 1 + len(self.focal_dims)
        return out | {
            name: array.reshape(len(array), -1, *array.shape[rest:])
            for name, array in out.items()
            if name not in others
        }

    def focals(self, values: np.ndarray) -> np.ndarray:
        """Keep the chosen sexes and stages, as one axis: population, time, Focal, age.

        `values` are by population, time, sex and age, and may have stage before age. If no stage was chosen,
        the stages are summed.
        """
        values = values.take(self.focal_sexes, axis=2)
        if self.focal_stages is None:
            return values if values.ndim == 4 else values.sum(axis=3)
        return values.take(self.focal_stages, axis=3).reshape(*values.shape[:2], -1, values.shape[-1])

    def of_focal(self, values: np.ndarray, part: Part) -> np.ndarray:
        """As `focals`, but at the chosen ages and times only: population, Focal, age, time."""
        ages, times, _ = self.times(part)
        return np.moveaxis(self.focals(values)[:, times, :, ages[:, None]], (0, 1), (2, 3))

    def survival(self, schedule: Schedule) -> np.ndarray:
        """Focal's chance of living through each step, on the axes that `focals` takes."""
        return schedule.focal_survival if self.focal_stages is None else schedule.exact_age_move.sum(axis=4)

    def people(self, schedule: Schedule) -> np.ndarray:
        """The people in each age class, on the axes that `focals` takes."""
        people = schedule.population_by_age if self.focal_stages is None else schedule.population_by_stage
        return counts_without_tail(people, self.model.tail)

    @property
    def in_every_stage(self) -> "Selection":
        """This selection with each stage apart, if kin depend on it. Chances are computed for these."""
        if not self.model.follows_focal:
            return self
        return replace(self, focal_stages=tuple(range(self.model.n_stages)))

    def stage_shares(self, schedule: Schedule, part: Part) -> np.ndarray:
        """The share of the living who are in each stage at each exact age, for `in_every_stage`."""
        stages = (
            schedule.focal_stages.shares if schedule.follows_focal else np.ones(schedule.focal_survival.shape)
        )
        return self.in_every_stage.of_focal(stages, part)

    def from_every_stage(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Turn values for the Focals of `in_every_stage` into values for the chosen ones.

        A Focal in any stage gets the weighted mean. A chosen stage with no weight has nobody, and is missing.
        """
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

    def cells_by_time(self, part: Part) -> Iterator[tuple[int, np.ndarray, tuple[np.ndarray, np.ndarray]]]:
        """Each time at which kin are counted, with Focal's ages then, and the cells that they fill."""
        ages, times, past_the_end = self.times(part)
        for time in np.unique(times[~past_the_end]):
            rows, columns = np.nonzero((times == time) & ~past_the_end)
            yield int(time), ages[rows], (rows, columns)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Drop the dimensions that were chosen by one value, and record which ages any totals cover."""
        if result.attrs.get("focal_ages") == "classes":
            ends = np.append(self.model.ages[1:], np.inf)
            ages = counted_ages(self.model.ages[self.focal_ages], ends[self.focal_ages], self.model.step)
            for name, variable in result.data_vars.items():
                is_of_everyone = name == "deaths" and "focal_sex" not in variable.dims
                if "focal_age" not in variable.dims and not is_of_everyone:
                    variable.attrs["summed_focal_ages"] = ages
        return result.squeeze([dim for dim in self.single if dim in result.dims])
