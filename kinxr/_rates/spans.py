"""Move labelled arrays between age groups, or between periods. A span is a row of its start and its end."""

import math
from functools import partial

import numpy as np
import xarray as xr

from kinxr._facts.labels import tidy_numbers
from kinxr._rates.labelling import year_spans
from kinxr._rates.life_table import widths


def spans_between(bounds: np.ndarray) -> np.ndarray:
    return np.column_stack([bounds[:-1], bounds[1:]])


def age_classes(ages: np.ndarray) -> np.ndarray:
    """The spans of the classes with these lower bounds, of which the last is open."""
    return spans_between(np.append(ages, math.inf))


def age_widths(labelled: xr.Dataset | xr.DataArray) -> xr.DataArray:
    return labelled.age.copy(data=widths(labelled.age.values))


def periods(years: xr.DataArray) -> np.ndarray:
    """The spans of the periods that these labels stand for."""
    labels = xr.Dataset(coords={"year": np.atleast_1d(years.values)})
    return np.array([span for _, span in year_spans(labels)])


def on_single_years(rates: xr.Dataset) -> xr.Dataset:
    """Each year of a period has the period's rates."""
    years = [np.arange(start, end - 1e-6) for start, end in periods(rates.year)]
    rates = rates.isel(year=np.repeat(np.arange(len(years)), list(map(len, years))))
    return rates.assign_coords(year=tidy_numbers(np.concatenate(years)))


def cuts_through(edges: np.ndarray, spans: np.ndarray) -> bool:
    """Whether an edge lies within one of the spans of more than a year."""
    wide = spans[spans[:, 1] - spans[:, 0] > 1]
    return bool(((edges > wide[:, :1]) & (edges < wide[:, 1:])).any())


def shared_years(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How long each of the spans (rows) overlaps each of the others (columns)."""
    shared = np.minimum(spans[:, 1:], others[:, 1]) - np.maximum(spans[:, :1], others[:, 0])
    return np.where(shared > 1e-6, shared, 0)


def weighted_sums(array: xr.DataArray, dim: str, weights: np.ndarray) -> xr.DataArray:
    """One sum along `dim` for each row of weights. A value without weight may be missing."""
    summed = xr.apply_ufunc(
        partial(_weighted_sums, weights),
        array.chunk({dim: -1}) if array.chunks else array,
        input_core_dims=[[dim]],
        output_core_dims=[[dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {dim: len(weights)}},
        keep_attrs=True,
    )
    return summed.transpose(*array.dims)


def _weighted_sums(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums = np.zeros((*values.shape[:-1], len(weights)))
    for row, column in zip(*np.nonzero(weights), strict=True):
        sums[..., row] += weights[row, column] * values[..., column]
    return sums


def weighted_means(array: xr.DataArray, dim: str, weights: np.ndarray) -> xr.DataArray:
    """For each row of weights, the mean of the values that are there. It is missing where none is."""
    present = weighted_sums(array.notnull(), dim, weights)
    mean = weighted_sums(array.fillna(0), dim, weights) / present.where(present > 0)
    return mean.assign_attrs(array.attrs)
