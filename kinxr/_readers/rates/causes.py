"""Bring causes of death to a set that adds up to all deaths."""

import xarray as xr

from kinxr._facts.labels import ALL_CAUSES
from kinxr._messages.errors import listing
from kinxr._messages.warning import warn
from kinxr._readers.meaning.records import Records
from kinxr._readers.rates.variable_cells import Cells

_UNLISTED = "unlisted"
_ROUNDING = 1e-3  # of a total that is no whole count


def reconcile_causes(cells: Cells, records: Records) -> None:
    """Causes without a row have no deaths. What a total has beyond the causes is a cause of its own."""
    causes, values = cells.labels["cause"], cells.values
    if cells.past_open is not None:
        cells.past_open = cells.past_open.any("cause")
    if causes == [ALL_CAUSES]:
        cells.values, cells.lines = values.squeeze("cause"), cells.lines.squeeze("cause")
        del cells.labels["cause"]
        return
    has_total = causes[-1] == ALL_CAUSES
    if cells.variable == "deaths":
        is_known = (
            (cells.lines > 0).any("cause")
            if records.numbers.saw_suppressed
            else values.notnull().any("cause")
        )
        if has_total and records.numbers.saw_suppressed:  # a suppressed total is not 0
            is_known &= values.isel(cause=-1).notnull() | (cells.lines.isel(cause=-1) == 0)
        cells.values = values.fillna(0).where(is_known)
    if has_total:
        _reconcile_total(cells, records, total=values.isel(cause=-1))
    elif records.numbers.saw_suppressed or records.producer.hides_small_counts:
        warn(
            f"{records.table.name}: suppressed counts (1 to 9 deaths) are taken as 0. "
            "Export with totals to keep them."
        )
    if records.producer.causes_may_nest and not has_total:
        warn(
            f"{records.table.name} has no 'All causes', so mortality is the sum of {listing(causes, 3)}. "
            "Unless those are all the causes of one level, download 'All causes' too."
        )
    elif records.producer.causes_may_nest and _UNLISTED in cells.labels["cause"] and len(causes) > 2:
        warn(
            f"{records.table.name}: {listing(causes[:-1], 4)} do not add up to 'All causes', so their levels "
            "cannot be checked. If one is part of another, leave it out with labels={'cause': {name: None}}.",
            "labels",
        )


def _reconcile_total(cells: Cells, records: Records, total: xr.DataArray) -> None:
    """Replace the total of all causes by what it has beyond them, as the cause "unlisted".

    If that is only rounding, the total is dropped. Causes that exceed it are refused.
    """
    causes, last_digit = cells.labels["cause"], records.producer.rounding
    listed = cells.values.isel(cause=slice(-1)).sum("cause")
    rest = (total - listed).fillna(0)
    is_whole = cells.variable == "deaths" and (total.fillna(0) % 1 == 0).all()
    rounding = last_digit * len(causes) + (0 if is_whole else _ROUNDING * total)
    if (excess := rest < -rounding).any():
        line = int(cells.lines.isel(cause=-1).values[excess.values][0])
        raise records.table.error(
            "the causes add up to more than this total, so some are subtotals or parts of others. Leave "
            "those out with labels={'cause': {name: None}}.",
            line,
            options=["labels"],
        )
    if (rest > rounding).any():
        cells.values[{"cause": -1}] = rest.clip(min=0).where(cells.values.notnull().any("cause"))
        causes[-1] = _UNLISTED
        return
    cells.keep("cause", list(range(len(causes) - 1)))
    if last_digit:  # the total has lost less to rounding than their sum
        cells.values = cells.values * (total / listed.where(listed > 0)).fillna(1)
