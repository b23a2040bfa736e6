"""Put one labelled variable on other ages, lazily if it is lazy."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from kinxr._facts.variables import VARIABLES, mortality_form
from kinxr._jobs.blocks import Arrays, Job, Output, Part, run_job
from kinxr._messages.errors import RatesError
from kinxr._rates.batch import Batch
from kinxr._rates.checks import checked_mortality, inner_gaps
from kinxr._rates.life_table import cumulative_hazard
from kinxr._rates.model import build_model
from kinxr._rates.open_class import with_open_class
from kinxr._rates.refine import refine_mortality
from kinxr._rates.regrid import closed_bounds, regrid_counts, regrid_rates, share_lost
from kinxr._rates.source import Source, require_mortality
from kinxr._rates.standard import along_age, as_variable


def refined_mortality(forms: dict[str, xr.DataArray], ages: np.ndarray) -> dict[str, xr.DataArray]:
    """Any forms of mortality on these ages, checked and refined as the model does it.

    The result has `survival`, and also `mortality` if there are causes or an early open class.
    """
    require_mortality(xr.Dataset(forms), list(forms))
    table = with_open_class(xr.Dataset(forms))
    marks = {"constant_open_class": table.constant_open_class} if "constant_open_class" in table else {}
    table = table[[name for name in table.data_vars if name in (mortality_form(table), "mortality")]]
    within = [dim for dim in ("sex", "age", "stage", "cause") if dim in table.dims]
    source = Source(
        table, build_model(table, stable=True), tuple(dim for dim in table.dims if dim not in within)
    )
    outputs = {
        name: Output(tuple(dim for dim in within if dim in VARIABLES[name].dims), VARIABLES[name].dims)
        for name in ["survival", *["mortality"] * ("cause" in within or source.model.tail > 0)]
    }
    job = Job(
        partial(_refine, table.age.values, ages),
        outputs,
        {str(dim): table.sizes[dim] for dim in within} | {"age": len(ages)},
    )
    refined = xr.Dataset(run_job(source, job), table.drop_dims("age").coords).assign_coords(age=ages)
    return {name: refined[name].assign_attrs(VARIABLES[name].attrs) for name in outputs} | marks


def _refine(given: np.ndarray, ages: np.ndarray, batch: Batch, part: Part, out: Arrays) -> None:
    refined = refine_mortality(batch, checked_mortality(batch, given), given, ages)
    for name, values in out.items():
        values[...] = refined[name]


def refining_loss(refined: dict[str, xr.DataArray], people: xr.DataArray) -> xr.DataArray:
    """What to add to refined hazards, for the population to have the deaths of its original age groups."""
    survival, ages = refined["survival"], refined["survival"].age.values
    hazard = refined.get("mortality", along_age(cumulative_hazard, survival) / (ages[1] - ages[0]))
    share = along_age(
        partial(share_lost, given=people.age.values, ages=ages), people.fillna(0), size=len(ages)
    )
    return as_variable("refining_loss", hazard * share.reset_coords(drop=True))


def refined_amounts(name: str, piece: xr.DataArray, ages: np.ndarray) -> xr.DataArray:
    """Fertility, parents' ages or a population on these ages, with each group's total kept."""
    given = piece.age.values
    if name == "population" and given[0] > 0:
        raise RatesError(f"population starts at age {given[0]}, but is needed at every age. Leave it out.")
    # Pad with empty groups down to birth and up to the last age. Population's open group is spread up to it.
    closed = closed_bounds(given)[-1] if name != "population" else max(given[-1] + 1, ages[-1] + 1)
    before = [0] * bool(given[0] > 0)
    after = [] if given[-1] >= ages[-1] else [closed, *[ages[-1]] * bool(closed < ages[-1])]
    padded = np.array([*before, *given, *after])
    regrid: Callable[..., np.ndarray] = regrid_rates if name == "fertility" else regrid_counts

    def regrid_block(values: np.ndarray) -> np.ndarray:
        missing = np.isnan(values)
        gaps = missing if name == "population" else inner_gaps(missing)
        unusable = (gaps.any(axis=-1) | missing.all(axis=-1))[..., None]
        pad = [(0, 0)] * (values.ndim - 1) + [(len(before), len(after))]
        regridded = regrid(np.pad(np.where(missing | np.isinf(values), 0, values), pad), padded, ages)
        # Keep a bad value in sight, so that it is refused with its labels when the rates are used.
        bad = np.where((values < 0) | np.isinf(values), values, 0).sum(axis=-1, keepdims=True)
        return np.where(unusable, np.nan, np.where(bad != 0, bad, regridded))

    return along_age(regrid_block, piece, size=len(ages)).assign_coords(age=ages).transpose(*piece.dims)
