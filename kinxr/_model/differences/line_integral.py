"""`decompose(by=)`: the line integral of Horiuchi, Wilmoth and Pletcher (2008).

Each cell's part is the integral of func's slope in that cell, as all rates move in a line from a to b.
The paper takes many even steps, but Gaussian quadrature reaches the same integral with a few points. That
fails where func jumps or bends sharply, as it does with estimated family sizes. The cells then take even
steps in turn, as in the stepwise replacement of Andreev, Shkolnikov and Begun (2002), which misses no jump.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.hazards.split_causes import REST
from kinxr._changes.paths import ends_of_line
from kinxr._messages.errors import OptionError, place
from kinxr._model.differences.rate_cells import Bounds, RateCells, cut_at
from kinxr._model.differences.variants import (
    Func,
    Nudge,
    Variants,
    as_xarray,
    flat_values,
    over_cells,
    result_as_dataset,
)

PART_OF = "part of the difference in"
_TOLERANCE = 1e-3
_POINTS = (3, 6, 12)  # the numbers of Gauss's points that are tried in turn
_NUDGE = 1e-5
_STEPS_IN_TURN = 16


def line_integral(func: Func, a: xr.Dataset, b: xr.Dataset, bounds: Bounds) -> Any:
    causes = [rates.cause.values.tolist() for rates in (a, b) if "cause" in rates.dims]
    if "cause" in bounds and len(causes) == 1 and REST not in causes[0]:
        raise OptionError(
            "Only one set of rates has causes. Give the other its own with adjust_hazards(split=), or leave "
            "cause out of by.",
            "by",
        )
    start, end = ends_of_line(cut_at(bounds, a), cut_at(bounds, b))
    cells = RateCells(bounds, start)
    of_a, of_b = (as_xarray(func(rates)) for rates in (a, b))
    level = abs(result_as_dataset(of_b)) + abs(result_as_dataset(of_a))
    with xr.set_options(keep_attrs=True):
        difference = of_b - of_a
    inputs = (start, end, result_as_dataset(difference), level)
    return over_cells(partial(_parts, func, cells), inputs, cells, difference, PART_OF)


def _parts(
    func: Func, cells: RateCells, start: xr.Dataset, end: xr.Dataset, template: xr.Dataset, level: xr.Dataset
) -> np.ndarray:
    """The part of each cell (rows) in each value of the difference, which `template` holds."""
    variants, difference = Variants(func, start, end, cells, template), flat_values(template, template)
    # A difference of next to nothing, beside the result or the other differences, cannot be met to 0.1%.
    largest = abs(template).where(np.isfinite(template), 0).max()
    rounding = flat_values(1e-8 * level + 1e-6 * largest, template)

    def misses(parts: np.ndarray) -> np.ndarray:
        allowed = np.maximum(_TOLERANCE * abs(difference), 1e-5 * abs(parts).sum(axis=0) + rounding)
        return ~np.isnan(difference) & ~(abs(parts.sum(axis=0) - difference) <= allowed)

    whole = variants.at(1) - variants.at(0)
    for position in np.flatnonzero(misses(whole[None]))[:1]:
        raise OptionError(
            f"The difference{_place(template, position)} is {difference[position]:.6g}, but it is "
            f"{whole[position]:.6g} once both sets of rates are in one form, so the parts would not sum to "
            "it. Give both on the same ages and years, and take by's bounds from those. If func draws at "
            "random, decompose without by.",
            "by",
        )
    for count in _POINTS:
        points, weights = np.polynomial.legendre.leggauss(count)
        nudges = [Nudge((x + 1) / 2, _NUDGE, w / 2 / _NUDGE) for x, w in zip(points, weights, strict=True)]
        # Whole components show cheaply whether these points are enough.
        if not misses(parts := variants.of_components(nudges)).any():
            parts = variants.of_cells(nudges)
            if not misses(parts).any():
                break
    else:
        variants.refuse_rounding(parts, 0, 1)
        parts = variants.in_turn(_STEPS_IN_TURN)
    for position in np.flatnonzero(misses(parts))[:1]:
        raise OptionError(
            f"The parts{_place(template, position)} sum to {parts[:, position].sum():.6g}, and not to "
            f"{difference[position]:.6g}. func needs a value for all rates between the two; or leave out by.",
            "by",
        )
    return np.where(np.isnan(difference), np.nan, parts)


def _place(template: xr.Dataset, position: int) -> str:
    """The labels of one of the flat values, for a message."""
    for variable in template.values():
        if position < variable.size:
            break
        position -= variable.size
    cell = zip(variable.dims, np.unravel_index(position, variable.shape), strict=True)
    return place({dim: variable[dim].values[index] for dim, index in cell})
