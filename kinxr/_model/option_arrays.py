"""Options that are arrays: `weights` and `death_counts`.

They may vary by population, or be lazy, so they travel to the job as one more variable of the rates. Its name
is the option's with "=" after it, as in `OPTION_ARRAYS`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.countries import respell_countries
from kinxr._messages.errors import listing, show, suggestion
from kinxr._model.weights import fitted_weights
from kinxr._rates.batch import Batch
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.option_dims import with_selected_as_dims
from kinxr._rates.source import Source


def on_call_labels(option: str, values: xr.DataArray, source: Source, coords: dict[str, Any]) -> xr.DataArray:
    """The values at the labels in `coords` and those of the populations. Other dimensions are refused."""
    unlabelled = {dim: np.arange(source.rates.sizes[dim]) for dim in source.dims if dim not in source.coords}
    labels = xr.Dataset(coords=source.coords, attrs=source.model.attrs).assign_coords(unlabelled | coords)
    populations = [dim for dim in (*source.dims, "country") if dim in source.coords and dim != "year"]
    values = with_selected_as_dims(values, populations)
    known = [*map(str, labels.coords), *["cohort"] * ({"year", "focal_age"} <= set(labels.coords))]
    for dim in (dim for dim in values.dims if dim not in known):
        raise ValueError(
            f"{option} vary by {dim!r}, but here they can vary only by {listing(labels.dims, most=12)}."
            f"{suggestion(str(dim), known)} Select one {dim}; or, for a result with each, give the rates "
            "that dimension with expand_dims."
        )
    if "country" in values.indexes and "country" in labels.coords:
        countries = respell_countries(values.country.values.tolist(), np.ravel(labels.country).tolist())
        values = values.assign_coords(country=countries)
    return fitted_weights(values, labels, labels, option)


def checked_range(option: str, values: xr.DataArray, most: float, meaning: str) -> xr.DataArray:
    """The values, checked to be from 0 to `most`. `meaning` ends the message, and says why."""
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{option} must be numbers, not {values.dtype}.")
    return with_check(values.astype(float), partial(_check, option, most, meaning))


def _check(option: str, most: float, meaning: str, values: xr.DataArray) -> None:
    if (missing := values.isnull()).any():
        raise ValueError(
            f"{option} are missing{name_cells(missing)}. Fill that in, with 0 if it stands for none."
        )
    if (bad := (values < 0) | (values > most) | np.isinf(values)).any():
        raise ValueError(
            f"{option} have {show(first_cell(values, bad).values)}{name_cells(bad)}, but {meaning}."
        )


def attach_option(option: str, values: xr.Variable, source: Source) -> Source:
    """Add the values to the rates. They may have the populations' dimensions and those in `OPTION_ARRAYS`."""
    return replace(source, rates=source.rates.assign({f"{option}=": values}))


def detach_option(option: str, batch: Batch) -> tuple[Batch, np.ndarray | None]:
    """The batch without the option, and the option's values if it was given.

    Their first axis has size 1 if all populations share them.
    """
    name, others = f"{option}=", dict(batch.values)
    if (values := others.pop(name, None)) is None:
        return batch, None
    are_shared = batch.positions.keys().isdisjoint(batch.dims[name])
    return replace(batch, values=others), values[:1] if are_shared else values
