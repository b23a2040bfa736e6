"""What the `add_` calls share: checking the rates' sexes, and putting an option on the rates' labels."""

import numpy as np
import xarray as xr

from kinxr._facts.countries import respell_countries
from kinxr._facts.labels import SEXES
from kinxr._facts.variables import MODEL_DIMS
from kinxr._messages.errors import RatesError, listing
from kinxr._rates.labelling import standard_labels
from kinxr._rates.option_dims import onto_dim_of_coord, warn_of_twin_dims, with_model_dims


def require_both_sexes(call: str, rates: xr.Dataset) -> None:
    if rates.sizes.get("sex") != 2:
        raise RatesError(
            f"{call} needs rates for both sexes. Add the men's mortality along a dimension 'sex'."
        )


def on_sexes(option: str, values: xr.DataArray, rates: xr.Dataset) -> xr.DataArray:
    """As `on_populations`, for an option that may differ by sex. Men who lack it take the women's."""
    values = with_model_dims(values)
    if "sex" not in values.dims:
        return on_populations(option, values, rates)
    values = standard_labels(values.to_dataset(name=option))[option]
    if "sex" not in values.dims:  # it was the total of both
        return on_populations(option, values, rates)
    sexes = np.atleast_1d(rates.sex.values).tolist() if "sex" in rates.coords else ["female"]
    if "female" in sexes and "female" not in values.sex:
        raise ValueError(f"{option} lacks sex='female'. Men can take the women's, but not women the men's.")
    values = values.reindex(sex=list(SEXES))
    women, men = (on_populations(option, values.sel(sex=sex), rates) for sex in SEXES)
    both = xr.concat([women, men.where(men.notnull().any(set(men.dims) & {"parity"}), women)], "sex")
    both = both.assign_coords(sex=list(SEXES))
    return both.sel(sex=sexes) if "sex" in rates.dims else both.sel(sex=sexes[0], drop=True)


def on_populations(
    option: str, values: xr.DataArray, rates: xr.Dataset, also_by: tuple[str, ...] = ()
) -> xr.DataArray:
    """An option's values at the labels of the rates, all of which they must have.

    Plain arithmetic would silently drop the labels that they lack. A dimension that the rates lack is kept.
    Of the model's dimensions, they may vary by year and by those in `also_by`.
    """
    values = with_model_dims(values.reset_coords(drop=True))
    if "year" in values.indexes:
        values = standard_labels(values.to_dataset(name=option))[option]
    warn_of_twin_dims(option, values, rates)
    may_vary_by = ("year", "stage") if option == "age_gap" and "birth_stage" in rates else ("year",)
    for dim in (dim for dim in values.dims if dim not in also_by):
        if dim in MODEL_DIMS and (dim not in may_vary_by or dim not in rates.coords):
            raise ValueError(f"{option} cannot vary by {dim} on these rates. Select one {dim} of it.")
        if dim not in rates.coords:
            continue
        if dim not in values.indexes:
            raise ValueError(
                f"{option} has no labels along {dim!r}. Give it as a DataArray with coordinates."
            )
        labels = rates[dim].values
        if dim in ("country", "stage"):
            values = values.assign_coords(
                {dim: respell_countries(values[dim].values.tolist(), np.ravel(labels).tolist())}
            )
        if lacking := [label for label in np.atleast_1d(labels) if label not in values.indexes[dim]]:
            raise ValueError(
                f"{option} lacks {dim}={listing(lacking)}. Fill them in, as with .reindex({dim}=rates.{dim})."
            )
        values = onto_dim_of_coord(values.sel({dim: labels}), dim, rates[dim])
    return values.reset_coords(drop=True).astype(float)
