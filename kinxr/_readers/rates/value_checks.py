"""Refuse a table's numbers, with their line, where they cannot be what they are taken for."""

import math

import numpy as np
import xarray as xr

from kinxr._facts.variables import VARIABLES
from kinxr._messages.errors import show
from kinxr._messages.warning import warn
from kinxr._rates.checks import inner_gaps, may_be_missing
from kinxr._readers.producers.base import Producer
from kinxr._readers.rates.variable_cells import Cells
from kinxr._readers.tables.table import Table
from kinxr._readers.vocabulary import COUNTS, OF_PARENTS

_MOST_BIRTHS_MISSING = 0.02
_LEAST_COMPARED = 10  # cells, to say that two columns of a life table disagree
_AGREEMENT = 1.5  # the typical ratio of their hazards is within this factor of 1
_MULTIPLES = {"%": 100, "per 1000": 1000, "per 100,000": 100_000}


def check_life_table(found: dict[str, Cells], table: Table) -> None:
    """Check that the columns of a life table imply the same risk of death.

    Of two that do not, one is left out if survival does not rest on it. Otherwise it is an error.
    """
    forms = [name for name in ("survival", "death_probability", "survivors", "mortality") if name in found]
    for name in forms[1:]:
        leading = forms[0]
        ratio = _hazard_ratio(found[name], found[leading])
        if ratio is None or 1 / _AGREEMENT <= ratio <= _AGREEMENT:
            continue
        problem = f"its {name} tells of {ratio:.3g} times the risk of death that its {leading} does"
        is_no_rate = name == "mortality" and (found[name].values > VARIABLES[name].most).any()
        if name == "death_probability" or (leading == "survivors" and not is_no_rate):
            check_range(found[name], table)
            raise table.error(
                f"{problem}. Check their units, or skip the wrong one with columns={{name: None}}.",
                options=["columns"],
            )
        warn(f"{table.name}: {problem}, so the {name} is left out.")
        table.tell("left out", f"{name}, which disagrees with {leading}")
        del found[name]


def _hazard_ratio(cells: Cells, other: Cells) -> float | None:
    """The median ratio of the hazards that two columns imply. None if too few can be compared."""
    if cells.labels != other.labels or "age" not in cells.labels:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = _hazards(other)
        ratios = (_hazards(cells) / hazards)[(hazards > 0) & (hazards < 1)]
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    return float(np.median(ratios)) if len(ratios) >= _LEAST_COMPARED else None


def _hazards(cells: Cells) -> np.ndarray:
    """The cumulative hazard over each closed age group."""
    values = cells.values.values
    if cells.variable == "mortality":
        return values[..., :-1] * np.diff([span.start for span in cells.labels["age"]])
    if cells.variable == "survivors":
        return -np.diff(np.log(values), axis=-1)
    return -np.log(values if cells.variable == "survival" else 1 - values)[..., :-1]


def check_range(cells: Cells, table: Table) -> None:
    variable, values = cells.variable, cells.values.values
    most = VARIABLES[variable].most if variable in VARIABLES else math.inf
    least = -math.inf if variable in ("refining_loss", "partner_age_gap") else 0
    if (impossible := (cells.values < least) | np.isinf(cells.values)).any():
        value = show(values[cells.first(impossible)])
        _leave_out_series(cells, impossible, f"{variable} is {value}, which cannot be", table)
        values = cells.values.values
    if not (bad := values > most).any():
        return
    first = cells.lines.values[bad].argmin()
    advice, fix = f"Correct the cell, or check that the column holds {variable}", {}
    if units := _likely_units(variable, values):
        fix = {"units": {variable: units}}
        advice = f"If the table is in such units, pass units={fix['units']}"
    problem = f"{variable} is {show(values[bad][first])}, above {most:g}. {advice}."
    raise table.error(problem, int(cells.lines.values[bad][first]), options=["units"], fix=fix)


def _leave_out_series(cells: Cells, faults: xr.DataArray, problem: str, table: Table) -> None:
    """A fault in one series of many makes that series missing. A table of one series is refused."""
    within = [dim for dim in ("age", "sex", "cause", "stage", "next_stage") if dim in faults.dims]
    is_faulty, line = faults.any(within), int(cells.lines.values[cells.first(faults)]) or None
    cells.values = cells.values.where(~is_faulty)
    faulty, sound = int(is_faulty.sum()), int(cells.values.notnull().any(within).sum())
    if not sound:
        raise table.error(f"{problem}. A number is needed there.", line)
    if is_faulty.dims == ("year",) and sound <= faulty:
        raise table.error(f"{problem}. Read the other years with year=.", line, options=["year"])
    warn(f"{table.place(line)}: {problem}. Series with such cells are missing: {faulty} of {faulty + sound}.")


def check_population(cells: Cells, table: Table) -> None:
    """Refuse death rates that were taken for a population, since their file is named for one."""
    values = cells.values.values
    if values.shape[-1] < _LEAST_COMPARED or np.nanmax(values) > 1:
        return
    _, young, _, old = (np.nansum(part) for part in np.array_split(values, 4, axis=-1))
    if old > 5 * young:
        raise table.error(
            "its numbers are below 1 and rise with age, so they are no population, whatever its name says. "
            "Say what they are with variable=.",
            fix={"variable": ...},
        )


def _likely_units(variable: str, values: np.ndarray) -> str | None:
    """The least multiple that makes all the numbers possible. None if only a stray one is too large."""
    positive = values[(values > 0) & np.isfinite(values)]
    if len(positive) >= _LEAST_COMPARED and np.quantile(positive, 0.9) <= 1:
        return None
    if variable == "sex_ratio_at_birth":
        return "per 100" if positive.max() < 200 else "per 1000"
    is_a_chance = VARIABLES[variable].most == 1
    largest = {"mortality": 2, "fertility": 0.6}.get(variable, 1)
    multiples = {units: size for units, size in _MULTIPLES.items() if is_a_chance or units != "%"}
    if variable == "fertility":
        multiples = {"per 1000": 1000, "per 10,000": 10_000}
    return next((units for units, size in multiples.items() if positive.max() / size <= largest), None)


def check_gaps(cells: Cells, producer: Producer) -> None:
    """Leave out each series that lacks an age or a sex. A whole country or year may be missing."""
    values, series = cells.values, [dim for dim in ("age", "sex") if dim in cells.values.dims]
    missing = values.isnull()
    if "cause" in values.dims:
        missing &= ~missing.all("age") | missing.all("cause")
    gaps = (
        _fertility_gaps(values, missing)
        if cells.variable in OF_PARENTS
        else _other_gaps(cells, missing, producer)
    )
    gaps &= values.notnull().any(series)
    if gaps.any() and producer.is_patchy:  # its gaps are expected, and bring no warning
        has_gap = gaps.any(series)
        producer.table.tell("left out", f"{cells.variable}: {int(has_gap.sum())} series that have gaps")
        cells.values = values.where(~has_gap)
    elif gaps.any():
        cell = cells.first(gaps)
        how = "at every age: a sex is missing" if missing.values[cell[:-1]].all() else "or suppressed"
        problem = f"{cells.variable}{cells.where(cell)} is missing {how}"
        _leave_out_series(cells, gaps, problem, producer.table)


def _fertility_gaps(values: xr.DataArray, missing: xr.DataArray) -> xr.DataArray:
    """Missing ages between known ones, or at which the other series have many of their births."""
    usual = values.mean([dim for dim in values.dims if dim not in ("age", "sex", "stage")]).fillna(0)
    cut_short = (usual * missing).sum("age") > _MOST_BIRTHS_MISSING * usual.sum("age")
    return missing & (usual > 0) & cut_short & values.notnull().any("age") | inner_gaps(missing.values)


def _other_gaps(cells: Cells, missing: xr.DataArray, producer: Producer) -> xr.DataArray:
    if cells.past_open is not None:
        missing = missing & ~cells.past_open
    if cells.variable in COUNTS and (cells.past_open is not None or producer.is_patchy):
        return missing  # a count that stops early must not pass for an open class
    ages = np.array([span.start for span in cells.labels["age"]])
    return missing & ~may_be_missing(cells.values.isnull().values, ages)
