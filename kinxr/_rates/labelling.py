"""Give the model's dimensions their standard labels, in their standard order."""

import math
import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.labels import (
    LONGEST_PERIOD,
    SEXES,
    Span,
    is_all_causes,
    parse_age,
    parse_sex,
    parse_year,
    period_ends,
    tidy_numbers,
)
from kinxr._facts.variables import UNION_SHARES
from kinxr._messages.errors import RatesError, listing, show
from kinxr._messages.warning import warn

Parsed = TypeVar("Parsed")


def standard_labels(rates: xr.Dataset) -> xr.Dataset:
    for dim, size in rates.sizes.items():
        if size == 0:
            raise RatesError(f"The rates have nothing along {dim!r}. Check the selection that made them.")
        if dim in ("age", "year", "sex", "cause") and dim not in rates.coords:
            raise RatesError(f"The dimension {dim!r} has no labels. Add them with assign_coords({dim}=...).")
    for relabel in (_relabel_sex, _relabel_age, _relabel_year, _relabel_stages, _relabel_parities):
        rates = relabel(rates)
    if "cause" in rates.dims:
        _check_unique("cause", [str(cause) for cause in rates.cause.values])
        for cause in filter(is_all_causes, rates.cause.values):
            raise RatesError(
                f"cause={show(cause)} looks like a total, which would count every death twice. Drop it with "
                ".drop_sel, and add what it has beyond the other causes as a cause of its own."
            )
    return rates


def _parse(rates: xr.Dataset, dim: str, parser: Callable[[Any], Parsed]) -> list[Parsed]:
    try:
        return [parser(label) for label in np.atleast_1d(rates[dim].values)]
    except ValueError as error:
        raise RatesError(f"Along {dim!r}, {error}.") from None


def _check_unique(dim: str, labels: Any) -> None:
    if len(set(labels)) < len(labels):
        index = pd.Index(labels)
        raise RatesError(
            f"{dim}={show(index[index.duplicated()][0])} occurs more than once. Keep one set of rates for "
            f"each {dim}, or give the repeats a dimension of their own."
        )


def _reorder(rates: xr.Dataset, dim: str, positions: Any, labels: Any) -> xr.Dataset:
    if list(positions) != list(range(rates.sizes[dim])):
        rates = rates.isel({dim: list(positions)})
    given, labels = rates[dim].values, np.asarray(labels)
    if dim in rates.coords and given.dtype == labels.dtype and (given == labels).all():
        # Keep the index, since a new one would cost a millisecond.
        rates = rates.copy()
        rates.variables[dim].attrs, rates.variables[dim].encoding = {}, {}
        return rates
    return rates.assign_coords({dim: labels})


def _relabel_sex(rates: xr.Dataset) -> xr.Dataset:
    if "sex" not in rates.coords or rates.sex.dims not in ((), ("sex",)):
        return rates
    sexes = _parse(rates, "sex", parse_sex)
    _check_unique("sex", sexes)
    if sexes == ["total"]:
        warn("The rates are for both sexes together. They are taken as the women's, in a one-sex model.")
        return rates.squeeze("sex", drop=True) if "sex" in rates.dims else rates.drop_vars("sex")
    if "sex" not in rates.dims:
        return rates.assign_coords(sex=sexes[0])
    kept = [sex for sex in SEXES if sex in sexes]
    return _reorder(rates, "sex", [sexes.index(sex) for sex in kept], kept)


def age_spans(rates: xr.Dataset) -> list[tuple[int, Span]]:
    """The age groups in rising order, each with its position. Rows of totals are left out."""
    if rates.age.dtype.kind in "fiu":
        if not (rates.age.values >= 0).all():
            raise RatesError(f"Ages must be numbers from 0 up, but they are {listing(rates.age.values)}.")
        spans: list[Span | None] = [Span(float(age)) for age in rates.age.values]
    else:
        spans = _parse(rates, "age", parse_age)
    return sorted(((i, span) for i, span in enumerate(spans) if span), key=lambda item: item[1].start)


def _is_plain(labels: np.ndarray, most: float) -> bool:
    """Whether these are whole numbers that rise evenly, by at most `most`, and so need no parsing."""
    if labels.dtype.kind != "i" or labels.size < 2 or labels[0] < 0:
        return False
    steps = np.diff(labels)
    return bool(0 < steps[0] <= most and (steps == steps[0]).all())


def _relabel_age(rates: xr.Dataset) -> xr.Dataset:
    if "age" not in rates.dims:
        return rates
    if _is_plain(rates.age.values, most=math.inf):
        return _reorder(rates, "age", range(rates.sizes["age"]), tidy_numbers(rates.age.values))
    ordered = age_spans(rates)
    ages = tidy_numbers([span.start for _, span in ordered])
    _check_unique("age", ages)
    for (position, span), (_, following) in pairwise(ordered):
        # An end one year too late is the other way of writing the same groups: 0-5, 5-10.
        if not math.isnan(span.end) and span.end - following.start not in (0, 1):
            raise RatesError(
                f"The age group {show(rates.age.values[position])} is followed by age {following.start:g}. "
                "Age groups must neither overlap nor leave a gap."
            )
    # Censuses give the shares in a union for groups of any width.
    if (hole := _first_hole(ages)) is not None and not (len(rates) and set(rates) <= set(UNION_SHARES)):
        raise RatesError(
            f"There is a gap after age={show(ages[hole])}: the next age is {show(ages[hole + 1])}, further "
            "on than the others are apart. Fill in the missing ages."
        )
    return _reorder(rates, "age", [position for position, _ in ordered], ages)


def _first_hole(ages: np.ndarray) -> int | None:
    """The position of a lone wide interval among even ones, which is a missing age and not a group."""
    widths = np.diff(ages).round(6).tolist()
    for i, width in enumerate(widths):
        before, after = widths[max(i - 2, 0) : i], widths[i + 1 : i + 3]
        neighbours = before[-1:] + after[:1] if before and after else before + after
        if len(neighbours) == 2 and neighbours[0] == neighbours[1] < width and ages[i] > 0:
            return i
    return None


def year_spans(rates: xr.Dataset) -> list[tuple[int, Span]]:
    """The periods in rising order, each with its position and its end."""
    spans = sorted(enumerate(_parse(rates, "year", parse_year)), key=lambda item: item[1].start)
    _check_unique("year", tidy_numbers([span.start for _, span in spans]))
    ends = period_ends([span for _, span in spans])
    return [(position, Span(span.start, end)) for (position, span), end in zip(spans, ends, strict=True)]


def _relabel_year(rates: xr.Dataset) -> xr.Dataset:
    if "year" not in rates.coords or rates.year.dims not in ((), ("year",)):
        return rates
    if _is_plain(rates.year.values, most=LONGEST_PERIOD):
        return _reorder(rates, "year", range(rates.sizes["year"]), tidy_numbers(rates.year.values))
    ordered = year_spans(rates)
    if "year" not in rates.dims:
        return rates.assign_coords(year=tidy_numbers(ordered[0][1].start))
    widths = {round(span.end - span.start, 6) for _, span in ordered}
    consecutive = all(a.end == b.start for (_, a), (_, b) in pairwise(ordered))
    if len(ordered) > 1 and consecutive and (len(widths) > 1 or max(widths) > LONGEST_PERIOD):
        # Lower bounds alone could not tell these periods from lone years, so each year gets its own label.
        ordered = [(i, Span(year)) for i, span in ordered for year in np.arange(span.start, span.end)]
    return _reorder(rates, "year", [i for i, _ in ordered], tidy_numbers([span.start for _, span in ordered]))


def _relabel_stages(rates: xr.Dataset) -> xr.Dataset:
    if "stage" not in rates.dims or "next_stage" not in rates.dims:
        return rates
    stages, following = list(rates.stage.values), list(rates.next_stage.values)
    _check_unique("stage", stages)
    if len(stages) != len(following) or set(stages) != set(following):
        raise RatesError(
            f"next_stage ({listing(following)}) must have the same labels as stage ({listing(stages)})."
        )
    born_in = stages[0] if "birth_stage" in rates else _stage_of_birth(stages, following)
    if born_in != stages[0]:
        rates, stages = rates.sel(stage=following), following
    return _reorder(rates, "next_stage", [following.index(stage) for stage in stages], rates.stage.values)


def _stage_of_birth(stages: list[Any], following: list[Any]) -> Any:
    """The stage in which everyone is born, which is normally the first.

    If `stage` was sorted or reversed, `next_stage` still has the old order. Numbered stages are then put
    right, and others get a warning.
    """
    by_number = {number: stage for stage in stages if (number := _number_in(stage)) is not None}
    lowest = by_number[min(by_number)] if len(by_number) == len(stages) else None
    if lowest in (stages[0], following[0]):
        return lowest
    rival = following[0] if lowest is None else lowest
    if rival != stages[0]:
        warn(
            f"Everyone is born in the first stage, {show(stages[0])}, but the labels suggest {show(rival)}. "
            "Put the stage of birth first, with rates.sel(stage=[...], next_stage=[...])."
        )
    return stages[0]


def _relabel_parities(rates: xr.Dataset) -> xr.Dataset:
    """Labels such as "2" and "5+" become numbers, in rising order."""
    if "parity_fertility" not in rates:
        return rates
    if "parity" not in rates.parity_fertility.dims:
        raise RatesError(
            "parity_fertility needs a dimension 'parity': the births that a person has had so far."
        )
    parities = [_number_in(label) for label in rates.parity.values]
    rising = list(range(len(parities)))
    if set(parities) != set(rising):
        raise RatesError(
            f"parity must run 0, 1, 2 … with no gap, but it is {listing(rates.parity.values)}. It counts the "
            "births that a person has had, so first births are at parity 0."
        )
    return _reorder(rates, "parity", [parities.index(parity) for parity in rising], rising)


def _number_in(label: object) -> float | None:
    numbers = re.findall(r"\d+(?:\.\d+)?", str(label))
    return float(numbers[0]) if len(numbers) == 1 else None
