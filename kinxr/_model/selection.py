"""The options that choose ages, years, cohorts and sexes, as positions on the model's grid."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kinxr._engine.schedule import Schedule, shares
from kinxr._facts.countries import respelled
from kinxr._facts.errors import listing, show, suggestion
from kinxr._facts.labels import parse_sex, tidy_numbers
from kinxr._facts.warning import warn
from kinxr._jobs.blocks import Arrays, Part
from kinxr._rates.model import Model, check_places
from kinxr._rates.open_class import counts_without_tail
from kinxr._rates.source import Source

Labels = float | Iterable[float] | slice | None

_MOST, _MOST_OF_ALL_AGES = 1 / 2, 2 / 3  # of which the oldest are few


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
        return result.squeeze([dim for dim in self.single if dim in result.dims])


def select(
    source: Source,
    focal_sex: Any,
    focal_stage: Any,
    focal_age: Labels,
    year: Labels,
    cohort: Labels,
    counts_deaths: bool = False,
    living_kin_age: Labels = None,
) -> tuple[Source, Selection]:
    """`counts_deaths`: whether the result has the deaths of the steps that start in the years kept.

    `living_kin_age`: the ages of those whom it counts, if they may be born later than Focal.
    """
    model = replace(source.model, by_focal_stage=focal_stage is not None)
    stages = _focal_stages(focal_stage, model)
    check_places(model)
    options = {
        "focal_sex": focal_sex,
        "focal_stage": focal_stage,
        "focal_age": focal_age,
        "year": year,
        "cohort": cohort,
    }
    single = [dim for dim, choice in options.items() if choice is not None and _is_single(choice)]
    time_dim, steps = None, np.zeros(1, dtype=int)
    if cohort is not None and year is not None:
        raise ValueError("Give year or cohort, not both: cohort replaces the year dimension.")
    if cohort is not None:
        time_dim, steps = "cohort", _cohort_steps(cohort, model)
    elif model.years is not None:
        time_dim, steps = "year", _year_steps(year, model.years, model.step)
        model = replace(model, closing=bool(steps.max() == len(model.years)))
    elif year is not None:
        if "year" not in source.rates.coords:
            raise ValueError("year was given, but the rates have no years. Leave it out.")
        kept = positions("year", year, np.atleast_1d(source.rates.year.values))
        source = replace(source, rates=source.rates.isel(year=kept)) if "year" in source.dims else source
    sexes = _focal_sexes(focal_sex, model)
    ages = positions("focal_age", focal_age, model.ages)
    if time_dim is not None:
        ends_late = steps.max() + ages.max() * (time_dim == "cohort") >= model.n_times - 2
        model = replace(model, uses_last_step=model.closing or (counts_deaths and ends_late))
        oldest_kin = (getattr(living_kin_age, "stop", None) or np.inf) / model.step
        births = steps - np.minimum(ages, oldest_kin)[:, None] * (time_dim == "year")
        if (births < 0).mean() > (_MOST_OF_ALL_AGES if focal_age is None and cohort is None else _MOST):
            _warn_of_early_births(model)
    single += ["focal_sex"] * (focal_sex is None)
    return replace(source, model=model), Selection(model, sexes, stages, ages, time_dim, steps, tuple(single))


def _warn_of_early_births(model: Model) -> None:
    years = model.given_years
    if years is not None and len(years) > 1 and not model.is_exercise:
        warn(
            f"Most of these people were born before {show(years[0])}, the first year of the rates, which "
            "stands for all earlier years. Their kin may be far off. Give rates that start earlier, or keep "
            "later years and younger ages.",
            "year",
            "focal_age",
        )


def _is_single(choice: Any) -> bool:
    return (
        not isinstance(choice, slice | Iterable) or isinstance(choice, str) or getattr(choice, "ndim", 1) == 0
    )


def as_list(choice: Any) -> list[Any]:
    """One label or several, also from an array, as plain values."""
    return [np.asarray(label).item() for label in ([choice] if _is_single(choice) else choice)]


def _numbers(option: str, choice: Any) -> np.ndarray:
    try:
        values = np.array([choice] if _is_single(choice) else list(choice), dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{option}={choice!r} must be a number, a list of numbers or a slice.") from None
    if values.ndim != 1 or len(values) == 0 or len(set(values)) < len(values):
        raise ValueError(f"{option}={choice!r} must hold at least one value, and none twice.")
    return values


def positions(option: str, choice: Labels, labels: np.ndarray) -> np.ndarray:
    """Where the chosen labels are, as `.sel` would find them."""
    if choice is None:
        return np.arange(len(labels))
    if isinstance(choice, slice):
        low = -np.inf if choice.start is None else float(choice.start)
        high = np.inf if choice.stop is None else float(choice.stop)
        found = np.flatnonzero((labels >= low - 1e-6) & (labels <= high + 1e-6))[:: choice.step]
        if len(found) == 0:
            raise ValueError(f"{option}={choice} selects nothing from {listing(labels, most=5)}.")
        return found
    values = _numbers(option, choice)
    found = np.minimum(np.searchsorted(labels, values - 1e-6), len(labels) - 1)
    for value in values[~(abs(labels[found] - values) <= 1e-6)]:
        raise ValueError(f"{option}={show(value)} is not among {listing(labels, most=5)}.")
    return found


def _year_steps(year: Labels, years: np.ndarray, step: float) -> np.ndarray:
    """The rates also determine the kin at the end of their last year, but that has to be named."""
    if year is None or isinstance(year, slice):
        return positions("year", year, years)
    return positions("year", year, tidy_numbers([*years, years[-1] + step]))


def _cohort_steps(cohort: Labels, model: Model) -> np.ndarray:
    if model.years is None:
        raise ValueError("cohort needs changing rates: a year dimension, without stable=True.")
    # Those born before the first year live their first years in its stable population.
    steps = np.arange(1 - len(model.ages), len(model.years))
    if isinstance(cohort, slice) and cohort.start is None:
        cohort = slice(model.years[0], cohort.stop, cohort.step)
    return steps[positions("cohort", cohort, tidy_numbers(model.years[0] + steps * model.step))]


def _focal_sexes(focal_sex: Any, model: Model) -> tuple[int, ...]:
    if focal_sex is None:
        return (0,)
    sexes = [
        sex_position("focal_sex", sex, model) for sex in ([focal_sex] if _is_single(focal_sex) else focal_sex)
    ]
    if not sexes or len(set(sexes)) < len(sexes):
        raise ValueError(f"focal_sex={focal_sex!r} must hold at least one sex, and none twice.")
    return tuple(sexes)


def _focal_stages(focal_stage: Any, model: Model) -> tuple[int, ...] | None:
    if focal_stage is None:
        return None
    if model.stages is None:
        raise ValueError("focal_stage was given, but the rates have no stages. See rates.kin.add_migration.")
    if model.parity:
        raise ValueError(
            "With parity=True, births are not tied to moves, so a Focal of parity 0 would have children. "
            "Leave out focal_stage."
        )
    # As text, since the command line cannot tell a stage 1 from a stage "1".
    known = [str(label) for label in model.stages]
    is_all = isinstance(focal_stage, slice) and focal_stage == slice(None)
    if isinstance(focal_stage, slice) and not is_all:
        raise ValueError("focal_stage takes one stage, a list of them, or slice(None) for all.")
    chosen = known if is_all else respelled(map(str, as_list(focal_stage)), known)
    for label in (label for label in chosen if label not in known):
        raise ValueError(f"focal_stage={label!r} is not among {listing(known)}.{suggestion(label, known)}")
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(f"focal_stage={focal_stage!r} must hold at least one stage, and none twice.")
    return tuple(map(known.index, chosen))


def sex_position(option: str, label: Any, model: Model) -> int:
    try:
        sex = parse_sex(np.asarray(label).item())
    except ValueError as error:
        raise ValueError(f"In {option}, {error}.") from None
    if sex not in model.sexes:
        raise ValueError(f"{option} asks for {sex!r}, but the rates have only {listing(model.sexes)}.")
    return model.sexes.index(sex)
