"""Which ages and years the labels of a shock stand for. A reading that is in doubt comes with a warning."""

import math
import re

import numpy as np
import xarray as xr

from kinxr._facts.labels import LONGEST_PERIOD, parse_year, tidy_numbers
from kinxr._messages.errors import RatesError, listing, show
from kinxr._messages.warning import warn
from kinxr._rates.labelling import age_spans, year_spans
from kinxr._rates.spans import age_classes, periods, spans_between

_OLD_AGE = 65  # a table that runs from birth to here is for all ages
_OFTEN_OPEN_FROM = 80
_DAY = re.compile(r"\d{4}(?:-(\d\d-\d\d|\d\d$)|(Q\d))|(\d\d?[./]\d\d?)[./]\d{4}")  # or the month or quarter
_DAYS_FOR_A_YEAR = {"1-1", "1.1", "1/1", "7-1"}  # its first day, and its middle

Reading = tuple[list[int], np.ndarray]  # the positions of the labels in rising order, and their spans


def read_ages(option: str, labels: xr.DataArray, ages: np.ndarray) -> Reading:
    ordered = age_spans(xr.Dataset(coords={"age": labels.values}))
    if not ordered:
        raise RatesError(f"{option} has no ages, only {listing(labels.values)}.")
    starts, ends = np.array([span for _, span in ordered]).T
    if np.isnan(ends).all():
        spans = _numbered_ages(option, tidy_numbers(starts), ages)
    elif len(ends) > 2 and np.isnan(ends[:-1]).all() and np.isinf(ends[-1]):  # "0", "5", … "85+"
        spans = age_classes(starts)
    else:
        ends = np.where(np.isnan(ends), starts + 1, ends)
        if len(ends) > 1 and (ends[:-1] - starts[1:] == 1)[-1]:  # the other way to write groups: 0-5, 5-10
            ends = np.maximum(ends - 1, starts + 1)
        spans = np.column_stack([starts, ends])
    positions = [position for position, _ in ordered]
    _refuse_overlap(option, labels[positions], spans)
    return positions, spans


def _numbered_ages(option: str, starts: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Read plain numbers as the rates' own classes, as single ages, or else as the lower bounds of groups."""
    first, last = starts[0], starts[-1]
    all_ages = first == 0 and last >= _OLD_AGE
    classes = _run_within(starts, ages)
    if classes is not None:
        spans = age_classes(ages)[classes]
    elif len(starts) == 1 or last - starts[-2] <= 1:
        spans = np.column_stack([starts, starts + np.diff(starts).min(initial=1)]).astype(float)
    else:
        if not all_ages:
            warn(
                f"The ages of {option}, {listing(starts)}, are read as the lower bounds of groups, of which "
                f"the last is {last:g}+. Say what they are with labels such as '50-59' and '80+'."
            )
        return age_classes(starts)

    end = spans[-1, 1]
    lone_group = len(starts) == 1 and end - last > 1
    may_be_open = last % 5 == 0 and (all_ages or last >= _OFTEN_OPEN_FROM)
    if last < ages[-1] and (lone_group or may_be_open):
        warn(
            f"The last age of {option}, {last:g}, is read as '{last:g}-{math.ceil(end) - 1}', so older ages "
            f"are left as they are. Label it so, or as '{last:g}+'."
        )
    if last == ages[-1]:
        spans[-1, 1] = math.inf
    return spans


def read_years(option: str, labels: xr.DataArray, years: xr.DataArray) -> Reading:
    ordered = year_spans(xr.Dataset(coords={"year": labels.values}))
    positions = [position for position, _ in ordered]
    spans = np.array([span for _, span in ordered])
    _warn_of_doubtful_years(option, labels, spans)
    if not has_written_periods(labels):
        spans = _numbered_years(option, tidy_numbers(spans[:, 0]), periods(years))
    _refuse_overlap(option, labels[positions], spans)
    return positions, spans


def _warn_of_doubtful_years(option: str, labels: xr.DataArray, spans: np.ndarray) -> None:
    written = [span for label in labels.values if not math.isnan((span := parse_year(label)).end)]
    if len(written) == 1 and written[0].end not in spans[:, 1]:
        start, last = written[0].start, written[0].end - 1
        warn(
            f"In {option}, {start:g}-{last:g} is read as the UN writes it, without {last:g}. Write "
            f"'{start:g}-{last - 1:g}' for that, or give {last:g} a label of its own."
        )
    dates = [] if written else [_DAY.match(str(label)) for label in labels.values]
    days = [re.sub(r"\b0", "", "".join(date.groups(""))) for date in dates if date]
    if not set(days) <= _DAYS_FOR_A_YEAR and (len(days) == 1 or len(set(days)) > 1):
        warn(
            f"A date in {option} stands for its whole year, from January on. For a change in part of a year, "
            "give its mean over that year, labelled with the year."
        )


def has_written_periods(labels: xr.DataArray) -> bool:
    return any(not math.isnan(parse_year(label).end) for label in labels.values)


def _numbered_years(option: str, starts: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Read plain numbers as single years, unless they are spaced as the rates' periods are."""
    spacing = np.unique(np.diff(starts).round(6))
    width = round(given[0, 1] - given[0, 0], 6)
    advice = "Say what they are with labels such as '2020-2024' for a period, and '2020-2020' for one year."
    if spacing.tolist() == [width]:
        if width > 1 and len(starts) == 2 and len(given) > 2:
            warn(
                f"The years of {option}, {listing(starts)}, are read as periods of {width:g} years. {advice}"
            )
        return spans_between(np.append(starts, starts[-1] + width))
    could_be_periods = spacing.tolist() == [LONGEST_PERIOD] or (width > 1 and width in spacing)
    if could_be_periods and len(given) > 1:
        warn(f"The years of {option}, {listing(starts)}, are read as single years. {advice}")
    return np.column_stack([starts, starts + spacing.min(initial=1)])


def _run_within(labels: np.ndarray, known: np.ndarray) -> slice | None:
    """Where the labels are among the known ones, if they are neighbours there."""
    first = int(np.searchsorted(known, labels[0]))
    run = slice(first, first + len(labels))
    return run if np.array_equal(known[run], labels) else None


def _refuse_overlap(option: str, labels: xr.DataArray, spans: np.ndarray) -> None:
    overlapping = (spans[:-1, 1] > spans[1:, 0] + 1e-6) | (spans[:-1, 0] == spans[1:, 0])
    if overlapping.any():
        one, other = labels.values[overlapping.argmax() :][:2]
        raise RatesError(f"In {option}, {labels.name}={show(one)} overlaps {show(other)}. Keep one of them.")
