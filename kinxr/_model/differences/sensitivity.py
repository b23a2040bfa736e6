"""`kinxr.sensitivity()`: which rates matter most to a result."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.paths import as_hazards
from kinxr._facts.variables import births_form
from kinxr._messages.warning import WarnsOnce
from kinxr._model.differences.decompose import model_variables
from kinxr._model.differences.rate_cells import OF_UNIONS, By, RateCells, bounds_of, cut_at
from kinxr._model.differences.variants import (
    Func,
    Nudge,
    Variants,
    flat_values,
    over_cells,
    result_as_dataset,
)

_RISE = 0.01  # of the rates, from the start of the line to its end
_NUDGE = 1e-4  # of that line


def sensitivity(func: Func, rates: xr.Dataset, *, by: By = None) -> Any:
    """Compute how a result responds to a proportional change in mortality and in fertility.

    Each value is the derivative of the result with respect to the log of the rates. So −2 says that the
    result falls by 0.02 if those rates are 1% higher. Divide by `func(rates)` for elasticities. Mortality is
    the hazard, in whatever form it was given. All other rates stay as they are, and so does the population.
    Men's own fertility does not follow a change in the women's.

    Parameters
    ----------
    func : callable
        A function that takes rates, and returns a number, a DataArray or a Dataset, as in `kinxr.decompose`.
    rates : Dataset
        The rates at which the slopes are taken.
    by : str, list or dict, optional
        Take a slope for each "age", "year", "sex" or "cause" of the rates, or for groups with the lower
        bounds in a dict, as in `kinxr.decompose`. By default there is one slope for each component.

    Returns
    -------
    DataArray or Dataset
        The slopes, in the units of the result of `func`. They run along `component` ("mortality" and
        "fertility"), the dimensions of `by`, and those of the result. Groups add up, so the sum over ages is
        the sensitivity to all ages at once.

    See Also
    --------
    kinxr.decompose : Split the difference between two sets of rates.
    Dataset.kin.plot.parts : Draw the slopes.

    Examples
    --------
    >>> def mother(rates):
    ...     return rates.kin.project(kin="mother", focal_age=50).kin.living()
    >>> canada = kinxr.datasets.canada().sel(year=1981)
    >>> slopes = kinxr.sensitivity(mother, canada, by={"age": [0, 50, 70]})
    >>> slopes.sel(component="mortality").round(2).values
    array([-0.02, -0.08, -0.12])
    """
    return WarnsOnce(_sensitivity)(WarnsOnce(func), rates, by)


def _sensitivity(func: Func, rates: xr.Dataset, by: By) -> Any:
    bounds, rates = bounds_of(by), model_variables(rates)
    start = as_hazards(cut_at(bounds, rates))
    rising = {"mortality", "refining_loss", births_form(start)}.intersection(start.data_vars)
    end = start.assign({name: start[name].astype(float) * (1 + _RISE) for name in rising})
    cells, result = RateCells(bounds, start.drop_vars(OF_UNIONS, errors="ignore")), func(rates)
    inputs = (start, end, result_as_dataset(result))
    return over_cells(partial(_slopes, func, cells), inputs, cells, result, "sensitivity of")


def _slopes(
    func: Func, cells: RateCells, start: xr.Dataset, end: xr.Dataset, template: xr.Dataset
) -> np.ndarray:
    """The slope of each value in each cell (rows), by a finite difference that a wider one must confirm."""
    variants, level = Variants(func, start, end, cells, template), flat_values(template, template)
    if (abs(variants.at(0) - level) > 0.01 * abs(level) + 1e-3 * np.nan_to_num(abs(level)).max()).any():
        raise ValueError(
            "func gives another result once the rates are hazards, on the ages and years that by needs. Take "
            "by's bounds from those of the rates, and leave out any random draws."
        )
    slopes = variants.of_cells([Nudge(0, _NUDGE, 1 / (_NUDGE * _RISE))])
    variants.refuse_rounding(slopes, 0, -10)
    wider = variants.of_components([Nudge(0, 10 * _NUDGE, 0.1 / (_NUDGE * _RISE))]).sum(axis=0)
    allowed = 0.01 * abs(slopes).sum(axis=0) + 1e-5 * abs(level) + 1e-7
    if (abs(slopes.sum(axis=0) - wider) > allowed).any():
        raise ValueError(
            "func has no steady slope at these rates: it gives another for a larger change than for a small "
            "one. Leave out any rounding, single precision or random draws."
        )
    return np.where(np.isnan(level), np.nan, slopes)
