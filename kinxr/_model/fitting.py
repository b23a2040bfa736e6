"""Put an option that varies by population or year on the labels of the rates."""

import numpy as np
import xarray as xr

from kinxr._facts.errors import listing
from kinxr._facts.variables import MODEL_DIMS


def on_populations(option: str, values: xr.DataArray, rates: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Plain arithmetic would drop the labels that `values` lacks. A dimension of its own is kept."""
    for dim in values.dims:
        if dim in MODEL_DIMS and (dim != "year" or dim not in rates.coords):
            raise ValueError(f"{option} cannot vary by {dim} on these rates. Select one {dim} of it.")
        if dim not in rates.coords:
            continue
        if dim not in values.indexes:
            raise ValueError(
                f"{option} has no labels along {dim!r}. Give it as a DataArray with coordinates."
            )
        labels = rates[dim].values
        if lacking := [label for label in np.atleast_1d(labels) if label not in values.indexes[dim]]:
            raise ValueError(
                f"{option} lacks {dim}={listing(lacking)}. Fill them in, as with .reindex({dim}=rates.{dim})."
            )
        values = values.sel({dim: labels})
    return values.reset_coords(drop=True).astype(float)
