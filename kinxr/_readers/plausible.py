"""Warn of rates that no human population could have."""

import math
from contextlib import suppress

import xarray as xr

from kinxr._facts.variables import MODEL_DIMS
from kinxr._messages.errors import RatesError
from kinxr._model.prepare import indicators

_LEAST_LAST_AGE = 40  # shorter tables are classroom examples
_MOST_CHECKED = 20  # labels along each dimension


def warn_if_implausible(rates: xr.Dataset) -> None:
    """Run the model's own checks on a sample of the rates.

    Wrong units can pass every check on single values, and show only in a measure such as life expectancy.
    """
    if "age" not in rates.dims or rates.age[-1] < _LEAST_LAST_AGE or rates.chunks:
        return
    sampled = [dim for dim in rates.dims if dim == "year" or dim not in (*MODEL_DIMS, "parity")]
    strides = {dim: math.ceil(rates.sizes[dim] / _MOST_CHECKED) for dim in sampled}
    some = rates.isel({dim: slice(None, None, stride) for dim, stride in strides.items()})
    with suppress(RatesError):  # incomplete rates are refused when they are used
        indicators(some)
