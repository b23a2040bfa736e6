"""Could the rates that were read be people's?"""

from contextlib import suppress

import xarray as xr

from kinxr._facts.variables import MODEL_DIMS
from kinxr._messages.errors import RatesError
from kinxr._model.prepare import indicators

_LEAST_LAST_AGE = 40  # shorter tables are toys
_MOST_CHECKED = 20  # labels along each dimension


def warn_if_implausible(rates: xr.Dataset) -> None:
    """Wrong units can pass every check on single values. The model warns of them, so it is given a sample."""
    if "age" not in rates.dims or rates.age[-1] < _LEAST_LAST_AGE or rates.chunks:
        return
    sampled = [dim for dim in rates.dims if dim == "year" or dim not in (*MODEL_DIMS, "parity")]
    some = rates.isel({dim: slice(None, None, -(-rates.sizes[dim] // _MOST_CHECKED)) for dim in sampled})
    with suppress(RatesError):  # incomplete rates are refused when they are used
        indicators(some)
