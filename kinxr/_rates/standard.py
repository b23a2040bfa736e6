"""Give a Dataset the standard names, labels, order and units. No values are computed."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.variables import (
    MODEL_DIMS,
    OF_WHOLE_POPULATIONS,
    VARIABLES,
    model_dim,
    unit_factor,
    variable_name,
)
from kinxr._messages.errors import RatesError
from kinxr._messages.warning import WarnsOnce
from kinxr._rates.labelling import standard_labels


def as_variable(name: str, values: xr.DataArray) -> xr.DataArray:
    """The values with that variable's standard attributes, in place of any that they had."""
    return values.drop_attrs().assign_attrs(VARIABLES[name].attrs)


def standardise(rates: xr.Dataset, keep_others: bool = False) -> xr.Dataset:
    """The rates with standard names, units and labels. Other variables are dropped, unless `keep_others`."""
    by_cause = {"cause" in rates[name].dims for name in ("mortality", "refining_loss") if name in rates}
    if len(by_cause) > 1:  # the user has merged or made causes since, so it no longer fits
        rates = rates.drop_vars("refining_loss")
    rates = with_plain_text(_rename(rates, keep_others))
    known = [str(name) for name in rates.data_vars if name in VARIABLES]
    for name in known:
        _check_dims(name, rates[name])
    rates = rates.assign({name: _plain_units(name, rates[name]) for name in known})
    return standard_labels(rates)


def with_plain_text(data: xr.Dataset) -> xr.Dataset:
    """Text coordinates as NumPy's fixed-width strings, which every library takes."""
    text = {
        name: xr.Variable(coord.dims, np.array(coord.values.tolist(), dtype=str), coord.attrs)
        for name, coord in data.coords.items()
        if coord.dtype.kind in "OT" and coord.size and all(isinstance(x, str) for x in coord.values.flat)
    }
    return data.assign_coords(text) if text else data


def along_age(
    function: Callable[..., np.ndarray], *arrays: xr.DataArray, size: int | None = None
) -> xr.DataArray:
    """Apply a function of arrays whose last axis is age. `size` is the number of ages, if it changes that."""
    return xr.apply_ufunc(
        WarnsOnce(function),
        *((array.chunk(age=-1) if array.chunks else array).astype(float) for array in arrays),
        input_core_dims=[["age"]] * len(arrays),
        output_core_dims=[["age"]],
        exclude_dims=set() if size is None else {"age"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={} if size is None else {"output_sizes": {"age": size}},
        keep_attrs=True,
    )


def is_grid_mapping(variable: xr.DataArray) -> bool:
    return variable.ndim == 0 and not {"grid_mapping_name", "crs_wkt", "spatial_ref"}.isdisjoint(
        variable.attrs
    )


def _rename(rates: xr.Dataset, keep_others: bool) -> xr.Dataset:
    rates = rates.set_coords(
        [name for name, variable in rates.data_vars.items() if is_grid_mapping(variable)]
    )
    scalars = [name for name, coord in rates.coords.items() if coord.ndim == 0]
    variables = _standard_names(list(rates.data_vars), variable_name)
    known = rates[list(variables)]
    dims = _standard_names(list(known.dims), model_dim)
    rates = _with_others(rates, known) if keep_others else known
    for old, new in dims.items():
        if old != new and new in rates.coords:  # a `year` along `time`, say
            rates = rates.swap_dims({old: new}) if rates[new].dims == (old,) else rates.drop_vars(new)
    taken = set(dims.values())
    chosen = {old: new for old, new in _standard_names(scalars, model_dim).items() if new not in taken}
    names = {**variables, **dims, **chosen}
    present = {*rates.dims, *rates.variables}
    rates = rates.rename({old: new for old, new in names.items() if old != new and old in present})
    # `where` and `concat` repeat these along dimensions by which they do not vary.
    for name in OF_WHOLE_POPULATIONS.intersection(rates.data_vars):
        repeated = {*MODEL_DIMS}.intersection(rates[name].dims).difference(VARIABLES[name].dims)
        rates[name] = rates[name].variable.isel(dict.fromkeys(repeated, 0))
    return rates


def _with_others(rates: xr.Dataset, known: xr.Dataset) -> xr.Dataset:
    """Keep the unknown variables. A `cause` or `year` that only they have is renamed, as not the model's."""
    others = [name for name in rates.data_vars if variable_name(name) is None and model_dim(name) is None]
    rates = rates[[name for name in rates.data_vars if name in others or name in known.data_vars]]
    return rates.rename(
        {dim: f"given_{dim}" for dim in rates.dims if dim not in known.dims and model_dim(dim)}
    )


def _standard_names(names: list[Hashable], standard: Callable[[object], str | None]) -> dict[Hashable, str]:
    found: dict[str, Hashable] = {}
    for name in names:
        new = standard(name)
        if new is None or (new in names and new != name):
            continue
        if new in found:
            raise RatesError(f"Both {found[new]!r} and {name!r} stand for {new}. Drop or rename one of them.")
        found[new] = name
    return {old: new for new, old in found.items()}


def _check_dims(name: str, variable: xr.DataArray) -> None:
    for dim in variable.dims:
        if dim in MODEL_DIMS and dim not in VARIABLES[name].dims:
            advice = "Only mortality is given by cause." if dim == "cause" else f"Select one {dim} of it."
            raise RatesError(f"{name} has the dimension {dim!r}, along which it cannot vary. {advice}")
    if variable.dtype.kind not in "fiu":
        raise RatesError(
            f"{name} holds {variable.dtype} values, not numbers. Convert it with .astype(float)."
        )


def _plain_units(name: str, variable: xr.DataArray) -> xr.Variable:
    units = variable.attrs.get("units", "")
    factor = unit_factor(units)
    if factor is None:
        raise RatesError(
            f"{name} has units={units!r}, which are not understood. Use '1', '%', 'per 1000' or 'thousands'."
        )
    plain = variable.variable.copy(deep=False) if factor == 1 else rescaled(variable.variable, factor)
    plain.attrs = {**variable.attrs, **VARIABLES[name].attrs}
    return plain


def rescaled(values: Any, factor: float) -> Any:
    """Dividing by 1,000 is exact where multiplying by 0.001 is not."""
    return values * factor if factor >= 1 else values / round(1 / factor)
