"""Read rates from a NetCDF file or a Dataset. They are labelled already, so no table need be found."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.labels import clean, parse_year
from kinxr._facts.variables import MORTALITY_FORMS, model_dim
from kinxr._jobs.blocks import LAZY_ABOVE_BYTES
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.path_errors import UnusablePath, explaining_path
from kinxr._rates.labelling import year_spans
from kinxr._rates.open_class import LIFE_EXPECTANCY, with_open_class
from kinxr._rates.standard import standardise
from kinxr._readers.containers.sheet import library_faults
from kinxr._readers.options import Options
from kinxr._readers.rates.arrays import Piece
from kinxr._readers.vocabulary import key_name, measure_name


def open_netcdf(path: Path) -> xr.Dataset:
    _check_path(path)
    with library_faults(path), xr.open_dataset(path, engine="netcdf4", decode_timedelta=False) as data:
        if data.nbytes <= LAZY_ABOVE_BYTES:
            return data.load()
        chunks = {dim: -1 if dim in ("age", "year", "sex") else "auto" for dim in data.dims}
    # Giving the chunks here makes dask name the arrays alike in every process, which resuming a run needs.
    return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, chunks=chunks)


def _check_path(path: Path) -> None:
    """Refuse a path that the NetCDF library cannot use, which would otherwise pass for a damaged file."""
    try:
        with explaining_path(path):
            xr.backends.NetCDF4DataStore.open(str(path)).close()
    except UnusablePath:
        raise
    except (OSError, RuntimeError):
        return


def dataset_pieces(data: xr.Dataset, name: str, options: Options) -> list[Piece]:
    data = from_lower_bounds(_as_the_options_say(data, options))
    try:
        rates = standardise(data)
        if "age" in rates.dims and {*rates} & {*MORTALITY_FORMS} and {*data} & {*LIFE_EXPECTANCY}:
            rates = standardise(with_open_class(standardise(data, keep_others=True)))
    except RatesError as error:
        raise RatesError(f"{name}: {error}") from None
    if not rates.data_vars:
        advice = "Rename them with columns=."
        if "kinxr_version" in data.attrs:
            advice = "It holds results; open it with kinxr.open_network."
        raise RatesError(
            f"{name}: no usable rates among the variables {listing(data.data_vars)}. {advice}", "columns"
        )
    if options.countries is not None and "country" in rates.dims:
        rates = rates.isel(country=np.array([options.wants_country(label) for label in rates.country.values]))
    if options.year is not None and "year" in rates.dims:
        rates = rates.isel(year=np.array([options.wants_year(span) for _, span in year_spans(rates)]))
    if 0 in rates.sizes.values():
        raise options.nothing_wanted(name)
    source = {"source": data.attrs["source"]} if "source" in data.attrs else {}
    return [
        Piece(name, str(variable), array.assign_attrs(source)) for variable, array in rates.data_vars.items()
    ]


def _as_the_options_say(data: xr.Dataset, options: Options) -> xr.Dataset:
    """Apply `columns`, `units` and `labels` to a Dataset."""
    names = [str(name) for name in dict.fromkeys([*data.variables, *data.dims])]
    options.offered["columns"].update(names)
    keys = {name: key for name in names if (key := options.renaming(name, names)) is not None}
    options.used["columns"].update(keys.values())
    data = data.drop_vars([name for name, key in keys.items() if not options.columns[key]], errors="ignore")
    data = data.rename({name: options.columns[key] for name, key in keys.items() if options.columns[key]})
    for variable in data.data_vars:
        if (units := options.units.get(measure_name(variable) or "")) is not None:
            data = data.assign({variable: data[variable].assign_attrs(units=units)})
    for dim in list(data.indexes):
        if (key := key_name(str(dim)) or str(dim)) in options.labels:
            labels = [options.relabelled(key, clean(label)) for label in data[dim].values.tolist()]
            data = data.assign_coords({dim: [label or "" for label in labels]})
            data = data.isel({dim: [i for i, label in enumerate(labels) if label is not None]})
    return data


def from_lower_bounds(data: xr.Dataset) -> xr.Dataset:
    """Label periods and age groups by their starts, where the file gives their bounds.

    Under the CF conventions the label itself may be any point in the interval, such as its middle.
    """
    for dim in list(data.indexes):
        bounds: Hashable = data[dim].attrs.get("bounds") or data[dim].encoding.get("bounds")
        if model_dim(dim) not in ("year", "age") or bounds not in data.variables or data[bounds].ndim != 2:
            continue
        starts, ends = np.sort(data[bounds].transpose(dim, ...).values, axis=1)[:, [0, -1]].T
        if model_dim(dim) == "year" and starts.dtype.kind in "MO":
            starts = np.array([_period(start, end) for start, end in zip(starts, ends, strict=True)])
        data = data.drop_vars([bounds]).assign_coords({dim: starts})
    return data


def _period(start: Any, end: Any) -> str:
    """A label such as "2010-2014". `end` may be the period's last day or the next period's first."""
    days = pd.Timedelta(end - start).days
    first = int(parse_year(start).start)
    return f"{first:04d}-{first + max(round(days / 365.25), 1) - 1:04d}"
