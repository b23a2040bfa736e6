"""Bring a variable to one set of age groups, without subtotals."""

import math
from itertools import pairwise

import numpy as np
import xarray as xr

from kinxr._facts.labels import Span
from kinxr._facts.variables import UNION_SHARES
from kinxr._messages.errors import listing, show
from kinxr._messages.warning import warn
from kinxr._readers.producers.base import Producer
from kinxr._readers.rates.variable_cells import Cells
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import OF_PARENTS, OPEN_AGE

_FIRST_GROUP = 5  # years of age that "under 15" stands for in fertility
_WIDEST_SPLIT = 10  # uneven groups of fertility up to this many years are split into single ones


def standardise_ages(cells: Cells, producer: Producer) -> None:
    """Keep the finest age groups. A wider one is a subtotal, and stands in where they are missing."""
    ends_are_written = any(math.isfinite(span.end) for span in cells.labels["age"])
    is_open_ended = cells.labels["age"][-1] == OPEN_AGE
    lone = [span.start for span in cells.labels["age"] if math.isnan(span.end)]
    if len(lone) > 2 and all(2 <= age % 5 <= 2.5 for age in lone):
        warn(
            f"{producer.table.name}: the ages {listing(lone, 3)} are read as the starts of their groups. "
            "If they are the middles, give the starts with labels= or columns=."
        )
    spans = cells.labels["age"] = _spans(cells, producer)
    starts, ends = np.array(spans).T
    # within[a, b] is true where group b lies inside the wider group a.
    within = (starts[:, None] <= starts) & (ends <= ends[:, None])
    within &= ~within.T
    finest = np.flatnonzero(~within.any(axis=1)).tolist()
    _check_consecutive(cells, finest, producer.table)
    subtotals = {
        group: [i for i in finest if within[group, i]]
        for group in np.flatnonzero(within.any(axis=1)).tolist()
    }
    for group, inside in sorted(subtotals.items(), key=lambda item: len(item[1])):
        _check_subtotal(cells, group, inside, producer.table)
        if cells.variable == "fertility":
            _fill_from_subtotal(cells, group, inside)
        elif cells.variable in UNION_SHARES:
            _fill_from_wider_group(cells, group, inside)
        elif math.isinf(spans[group].end) and cells.variable not in OF_PARENTS:
            _close_at_subtotal(cells, group, inside)
    cells.keep("age", finest)
    if subtotals:
        producer.table.tell("left out", f"{cells.variable}: {len(subtotals)} age groups that add up others")
    if is_open_ended and cells.variable not in OF_PARENTS:
        _close_after_last_known(cells)
    if cells.variable == "fertility" and ends_are_written:
        _split_uneven_groups(cells)


def _spans(cells: Cells, producer: Producer) -> list[Span]:
    """Each group with its end. A lone age lasts until the next group starts."""
    spans = cells.labels["age"]
    if spans[-1] == OPEN_AGE and len(spans) > 1:
        last = spans[-2]
        spans = [*spans[:-1], Span(last.end if math.isfinite(last.end) else last.start + 1, math.inf)]
    starts = sorted({span.start for span in spans})
    if len(starts) < 2:
        raise producer.table.error(
            f"no usable rates: {cells.variable} has the one age group from {show(starts[0])}. Download it by "
            "single years or 5-year groups of age."
        )
    following = dict(pairwise([*starts, 2 * starts[-1] - starts[-2]]))
    touching = {span for span in spans if span.end - 1 == following[span.start]}  # as 0-5 and 5-10
    if len(touching) >= max(sum(math.isfinite(span.end) for span in spans) - 1, 1):
        # The last group has none after it to touch, but among such groups 40-50 also ends before 50.
        last = spans[-1]
        if last.end % 5 == 1 and last.end - last.start > 1:
            touching.add(last)
        spans = [Span(span.start, span.end - (span in touching)) for span in spans]
    if cells.variable in OF_PARENTS:
        last_years = producer.last_fertile_years or starts[-1] - starts[-2]
        spans = [_fertile_span(span, last_years) for span in spans]
    return [Span(span.start, following[span.start]) if math.isnan(span.end) else span for span in spans]


def _fertile_span(span: Span, last_years: float) -> Span:
    """Give bounds to the open groups of parents' ages, such as "under 15" and "50+"."""
    if math.isinf(span.end):
        return Span(span.start, span.start + last_years)
    return Span(span.end - _FIRST_GROUP, span.end) if span.start == 0 and span.end > 10 else span


def _check_consecutive(cells: Cells, groups: list[int], table: Table) -> None:
    spans = cells.labels["age"]
    for group, following in pairwise(groups):
        if spans[group].end != spans[following].start:
            raise table.error(
                f"an age group of {cells.variable} ends at {show(spans[group].end)}, and the next starts at "
                f"{show(spans[following].start)}. Groups must not overlap, repeat or leave a gap.",
                int(cells.lines.isel(age=following).max()),
            )


def _check_subtotal(cells: Cells, group: int, inside: list[int], table: Table) -> None:
    spans = cells.labels["age"]
    if math.isfinite(spans[group].end) and (spans[inside[0]].start, spans[inside[-1]].end) != spans[group]:
        raise table.error(
            f"the age group from {show(spans[group].start)} overlaps others. Remove it or them.",
            int(cells.lines.isel(age=group).max()),
        )


def _fill_from_subtotal(cells: Cells, group: int, inside: list[int]) -> None:
    """Share what a subtotal of fertility has beyond its known ages among the ages that lack a rate."""
    widths = xr.DataArray([span.end - span.start for span in cells.labels["age"]], dims="age")
    finer, width = cells.values.isel(age=inside), widths.isel(age=inside)
    rest = (cells.values.isel(age=group) * widths[group] - (finer * width).sum("age")).clip(min=0)
    lacking = (finer.isnull() * width).sum("age")
    cells.values[{"age": inside}] = finer.fillna(rest / lacking.where(lacking > 0))


def _fill_from_wider_group(cells: Cells, group: int, inside: list[int]) -> None:
    """Give each of the finer groups the wider one's share in a union, where none has its own."""
    finer = cells.values.isel(age=inside)
    cells.values[{"age": inside}] = finer.where(finer.notnull().any("age"), cells.values.isel(age=group))


def _close_at_subtotal(cells: Cells, group: int, inside: list[int]) -> None:
    """Where only "85+" has a number, and none of the ages in it, it is that series' open class."""
    spans, values = cells.labels["age"], cells.values.values
    if spans[inside[0]].start != spans[group].start:
        return
    closes = np.isnan(values[..., inside[1:]]).all(axis=-1) & ~np.isnan(values[..., group])
    if len(inside) > 1 and closes.any():
        values[..., inside[0]] = np.where(closes, values[..., group], values[..., inside[0]])
        _mark_past_open(cells, closes[..., None] & np.isin(np.arange(len(spans)), inside[1:]))


def _close_after_last_known(cells: Cells) -> None:
    """Move the number of an "open-ended class" to the age at which its series' single ages stop."""
    values = cells.values.values
    known, positions = ~np.isnan(values), np.arange(values.shape[-1])
    start = np.where(known[..., :-1], positions[:-1], -1).max(axis=-1, keepdims=True) + 1
    closes = known[..., -1:] & (start > 0) & (start < positions[-1])
    if closes.any():
        moved = np.where(closes & (positions == start), values[..., -1:], values)
        past_open = closes & (positions > start)
        cells.values = cells.values.copy(data=np.where(past_open, np.nan, moved))
        _mark_past_open(cells, past_open)


def _mark_past_open(cells: Cells, past_open: np.ndarray) -> None:
    marked = cells.values.copy(data=past_open)
    cells.past_open = marked if cells.past_open is None else cells.past_open | marked


def _split_uneven_groups(cells: Cells) -> None:
    """Repeat fertility for single ages, since lower bounds alone would lose the last group's width."""
    spans = cells.labels["age"]
    is_uneven = len({span.end - span.start for span in spans}) > 1
    if is_uneven and spans[0].start > 0 and np.diff([span.start for span in spans]).max() <= _WIDEST_SPLIT:
        ages = [(i, age) for i, span in enumerate(spans) for age in np.arange(span.start, span.end)]
        cells.keep("age", [i for i, _ in ages])
        cells.labels["age"] = [Span(age, age + 1) for _, age in ages]
