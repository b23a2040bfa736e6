"""Turn the options that choose ages, years, cohorts, sexes and stages into positions on the model's grid."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from kinxr._facts.countries import respell_countries
from kinxr._facts.labels import parse_sex, tidy_numbers
from kinxr._messages.errors import listing, show, suggestion
from kinxr._messages.warning import warn
from kinxr._model.focals import Selection
from kinxr._rates.model import Model, check_places
from kinxr._rates.source import Source

Labels = float | Iterable[float] | slice | None

# The share of the chosen ages and years that may belong to people born before the rates, without a warning.
_MOST_BORN_EARLY = 1 / 2
_MOST_BORN_EARLY_AT_ALL_AGES = 2 / 3  # higher, since the oldest ages hold few people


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
    """Read the options that choose Focal, and settle how much of the rates the call needs.

    `counts_deaths` says whether the result has the deaths of the steps that start in the chosen years.
    `living_kin_age` has the ages of the kin who are counted, if they may be born later than Focal.
    """
    model = replace(source.model, counts_kin=True, by_focal_stage=focal_stage is not None)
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
    elif year is not None:  # under stable rates, each year is a population of its own
        if "year" not in source.rates.coords:
            raise ValueError("year was given, but the rates have no years. Leave it out.")
        years = positions("year", year, np.atleast_1d(source.rates.year.values))
        source = replace(source, rates=source.rates.isel(year=years)) if "year" in source.dims else source
    sexes = _focal_sexes(focal_sex, model)
    ages = positions("focal_age", focal_age, model.ages)
    if time_dim is not None:
        ends_late = steps.max() + ages.max() * (time_dim == "cohort") >= model.n_times - 2
        model = replace(model, uses_last_step=model.closing or (counts_deaths and ends_late))
        model = replace(model, horizon=_horizon(model, time_dim, steps, ages))
        most = _MOST_BORN_EARLY_AT_ALL_AGES if focal_age is None and cohort is None else _MOST_BORN_EARLY
        if _share_born_early(model, time_dim, steps, ages, living_kin_age) > most:
            _warn_of_early_births(model)
    single += ["focal_sex"] * (focal_sex is None)
    return replace(source, model=model), Selection(model, sexes, stages, ages, time_dim, steps, tuple(single))


def _horizon(model: Model, time_dim: str, steps: np.ndarray, ages: np.ndarray) -> float:
    """The years, from the first one, after which the rates no longer matter to the result.

    That is the end of the step after the last one with a chosen Focal, who may be within her open age class.
    """
    last_step = steps.max() + (ages.max() + model.tail) * (time_dim == "cohort")
    return float(max(last_step, 0) + 2) * model.step


def _share_born_early(
    model: Model, time_dim: str, steps: np.ndarray, ages: np.ndarray, living_kin_age: Labels
) -> float:
    """The share of the chosen ages and years in which Focal was born before the first year of the rates.

    Where only kin younger than her are counted, it goes by the birth of the oldest of them.
    """
    oldest_kin = getattr(living_kin_age, "stop", None)
    if oldest_kin is not None:
        ages = np.minimum(ages, oldest_kin / model.step)
    births = steps - ages[:, None] * (time_dim == "year")
    return float((births < 0).mean())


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
    """The steps from the first year of the rates to each cohort's birth, negative for earlier cohorts."""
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
    labels = [focal_sex] if _is_single(focal_sex) or isinstance(focal_sex, slice) else focal_sex
    sexes = [sex_position("focal_sex", label, model) for label in labels]
    if not sexes or len(set(sexes)) < len(sexes):
        raise ValueError(f"focal_sex={focal_sex!r} must hold at least one sex, and none twice.")
    return tuple(sexes)


def _focal_stages(focal_stage: Any, model: Model) -> tuple[int, ...] | None:
    if focal_stage is None:
        return None
    if model.parity:
        raise ValueError(
            "With parity=True, births are not tied to moves, so a Focal of parity 0 would have children. "
            "Leave out focal_stage."
        )
    stages = stage_positions("focal_stage", focal_stage, model)
    if len(set(stages)) < len(stages):
        raise ValueError(f"focal_stage={focal_stage!r} must hold at least one stage, and none twice.")
    return tuple(stages)


def stage_positions(option: str, choice: Any, model: Model) -> list[int]:
    """Where the chosen stages are among the model's. A country may be given by any of its names or codes."""
    if model.stages is None:
        raise ValueError(f"{option} was given, but the rates have no stages. See rates.kin.add_migration.")
    if isinstance(choice, slice):
        if choice != slice(None):
            raise ValueError(f"{option} takes one stage, a list of them, or slice(None) for all.")
        return list(range(model.n_stages))
    known = [_stage_text(label) for label in model.stages.tolist()]
    chosen = respell_countries(map(_stage_text, as_list(choice)), known)
    if not chosen:
        raise ValueError(f"{option}={choice!r} must hold at least one stage.")
    return label_positions(option, chosen, known)


def _stage_text(label: Any) -> str:
    """Stages are compared as text, since the command line cannot tell a stage 1 from a stage "1"."""
    return show(label) if isinstance(label, float) else str(label)


def label_positions(option: str, chosen: list[str], known: list[str]) -> list[int]:
    for label in chosen:
        if label not in known:
            raise ValueError(f"{option}={label!r} is not among {listing(known)}.{suggestion(label, known)}")
    return [known.index(label) for label in chosen]


def sex_position(option: str, label: Any, model: Model) -> int:
    if isinstance(label, slice) or np.size(label) != 1:
        raise ValueError(f"{option} has {label!r} where it needs one sex, such as 'female'.")
    try:
        sex = parse_sex(np.asarray(label).item())
    except ValueError as error:
        raise ValueError(f"In {option}, {error}.") from None
    if sex not in model.sexes:
        raise ValueError(f"{option} asks for {sex!r}, but the rates have only {listing(model.sexes)}.")
    return model.sexes.index(sex)
