"""Match weights with the labels of the counts that they multiply.

Plain arithmetic in xarray would silently drop the labels that the weights lack. Here that is an error.
"""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.labels import tidy_numbers
from kinxr._facts.variables import KIN_DIMS, model_dim
from kinxr._messages.errors import OptionError, listing, show
from kinxr._rates.inspection import first_cell, name_cells, with_check
from kinxr._rates.option_dims import as_labelled, warn_of_twin_dims

Labelled = xr.DataArray | xr.Dataset

_OF_KIN = {"age": "kin_age", "sex": "kin_sex", "stage": "kin_stage"}
_ORDERED = ("kin_age", "focal_age", "year", "cohort")
# Weights may bring a dimension of their own, such as a scenario, but none of these.
_NEEDED_IN_COUNTS = (*KIN_DIMS, "kin_type", "focal_age", "focal_sex", "focal_stage", "state", "cause")


def fitted_weights(
    weights: Any, counts: Labelled, network: xr.Dataset, option: str = "weights"
) -> xr.DataArray:
    """The weights at the labels of `counts`. `network` has the model's attributes, such as `last_age`."""
    weights = with_standard_dims(as_labelled(option, weights).reset_coords(drop=True), counts)
    warn_of_twin_dims(option, weights, counts)
    for dim in weights.dims:
        if dim in _NEEDED_IN_COUNTS and dim not in counts.coords:
            raise ValueError(
                f"weights vary by {dim}, which these counts do not have. Select one {dim} of them."
            )
        if (
            dim in counts.coords
            and dim not in weights.indexes
            and weights.sizes[dim] != counts.sizes.get(dim)
        ):
            raise ValueError(f"{option} have no labels along {dim!r}. Add them with assign_coords.")
        if dim in counts.coords and dim in weights.indexes:
            if dim == "kin_age":
                _require_whole_groups(weights, counts, network)
            weights = _at_labels(weights, dim, counts.coords[dim].variable, option)
    weights = _along_lives(weights, counts, network)
    return weights.assign_coords({dim: counts[dim].values for dim in weights.dims if dim in counts.indexes})


def with_standard_dims(weights: xr.DataArray, counts: Labelled) -> xr.DataArray:
    """With "age" as "kin_age", "time" as "year" and so on, unless the counts have the name as it is."""
    names = {dim: model_dim(dim) for dim in weights.dims if dim not in counts.coords}
    standard = {dim: _OF_KIN.get(name, name) for dim, name in names.items() if name}
    return weights.rename({old: new for old, new in standard.items() if new not in weights.dims})


def _at_labels(
    weights: xr.DataArray, dim: Hashable, labels: xr.Variable, option: str = "weights"
) -> xr.DataArray:
    """The weights at these labels along `dim`, all of which they must have."""
    index = weights.indexes[dim]
    if index.has_duplicates:
        raise ValueError(f"{option} have {dim}={show(index[index.duplicated()][0])} more than once.")
    wanted = labels.values.ravel()
    positions = index.get_indexer(wanted)
    if (positions < 0).any():
        filling = "method='ffill'" if dim in _ORDERED and option == "weights" else "fill_value=0"
        raise ValueError(
            f"{option} lack {dim}={listing(dict.fromkeys(wanted[positions < 0]))}: they have "
            f"{listing(index)}. Add those, as with {option}.reindex({dim}=..., {filling}), or leave them out "
            "of the call."
        )
    return weights.drop_vars(str(dim)).isel({dim: xr.Variable(labels.dims, positions.reshape(labels.shape))})


def _require_whole_groups(weights: xr.DataArray, counts: Labelled, network: xr.Dataset) -> None:
    """Weights cannot vary within an age group that the counts have summed over."""
    if weights.kin_age.dtype.kind not in "fiu":
        raise ValueError(
            f"The ages of weights must be numbers, but they are {listing(weights.kin_age.values)}."
        )
    given, starts = weights.kin_age.values[:, None], counts.kin_age.values
    inside = (given > starts + 1e-6) & (given < counts.kin_age_end.values - 1e-6)
    if inside[:, starts < network.attrs["last_age"]].any():
        raise OptionError(
            "weights vary within the network's groups of kin_age. Project without kin_age_groups.",
            "kin_age_groups",
        )


def _along_lives(weights: xr.DataArray, counts: Labelled, network: xr.Dataset) -> xr.DataArray:
    """Weights by year follow a cohort through its years, and weights by cohort go by Focal's birth."""
    follows_cohort = "year" in weights.dims and "cohort" in counts.coords and "year" not in counts.coords
    goes_by_birth = "cohort" in weights.dims and "year" in counts.coords and "cohort" not in counts.coords
    if not follows_cohort and not goes_by_birth:
        return weights
    dim = "year" if follows_cohort else "cohort"
    if "focal_age" not in counts.coords or dim not in weights.indexes:
        raise ValueError(f"weights by {dim} need labels along {dim!r}, and a network that has focal_age.")
    age = counts.focal_age.variable
    if goes_by_birth:
        labels = counts.year.variable - age
    else:
        labels = counts.cohort.variable + age
        # Past the end of the rates the counts are missing, and need no weight.
        beyond = (labels > network.attrs.get("last_year", np.inf)) & (labels > weights.year.values.max())
        labels = labels.where(~beyond, weights.year.values.max())
    return _at_labels(weights, dim, xr.Variable(labels.dims, tidy_numbers(labels.values)))


def checked_weights(weights: Any, most: float, meaning: str) -> Any:
    """The weights, checked to be from 0 to `most`. `meaning` ends the message, and says why."""
    return None if weights is None else with_check(weights, partial(_check_range, most, meaning))


def _check_range(most: float, meaning: str, weights: xr.DataArray) -> None:
    bad = (weights < 0) | (weights > most * (1 + 1e-9))
    if bad.any():
        raise ValueError(
            f"A weight{name_cells(bad)} is {show(first_cell(weights, bad).values)}, but {meaning}."
        )
