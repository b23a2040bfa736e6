"""`decompose(by=)`: the line integral of Horiuchi, Wilmoth and Pletcher (2008).

Each cell's part is the integral of func's slope in that cell, as all rates move in a line from a to b.
The paper takes even steps. Gauss's points reach the same integral with a few of them.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from kinxr._changes.paths import ends_of_line
from kinxr._changes.split import REST
from kinxr._facts.errors import OptionError, place
from kinxr._model.cells import Bounds, Cells, cut_at
from kinxr._model.variants import Func, Nudge, Variants, as_dataset, flat, over_cells

_TOLERANCE = 1e-3
_POINTS = (3, 6, 12, 24, 48)
_NUDGE = 1e-5
# Certain death at one end of the line is gone at the next point, so func may jump there.
_JUMPS = [Nudge(0, 1e-9, 1), Nudge(1, -1e-9, -1)]


def line_integral(func: Func, a: xr.Dataset, b: xr.Dataset, bounds: Bounds) -> Any:
    causes = [rates.cause.values.tolist() for rates in (a, b) if "cause" in rates.dims]
    if "cause" in bounds and len(causes) == 1 and REST not in causes[0]:
        raise OptionError(
            "Only one set of rates has causes. Give the other its own with adjust_hazards(split=), or leave "
            "cause out of by.",
            "by",
        )
    start, end = ends_of_line(cut_at(bounds, a), cut_at(bounds, b))
    cells = Cells(bounds, start)
    of_a, of_b = (own if isinstance(own, xr.Dataset) else xr.DataArray(own) for own in (func(a), func(b)))
    with xr.set_options(keep_attrs=True):
        difference = of_b - of_a
    inputs = (start, end, as_dataset(difference), as_dataset(abs(of_b) + abs(of_a)))
    return over_cells(partial(_parts, func, cells), inputs, cells, difference, "part of the difference in")


def _parts(
    func: Func, cells: Cells, start: xr.Dataset, end: xr.Dataset, like: xr.Dataset, level: xr.Dataset
) -> np.ndarray:
    variants, difference = Variants(func, start, end, cells, like), flat(like, like)
    # A difference of next to nothing, beside the result or the other differences, cannot be met to 0.1%.
    largest = abs(like).where(np.isfinite(like), 0).max()
    rounding = flat(1e-8 * level + 1e-6 * largest, like)
    is_known = np.isfinite(difference)

    def excess(parts: np.ndarray) -> np.ndarray:
        allowed = np.maximum(_TOLERANCE * abs(difference), 1e-5 * abs(parts).sum(axis=0) + rounding)
        return np.where(is_known, np.nan_to_num(abs(parts.sum(axis=0) - difference) - allowed, nan=np.inf), 0)

    with np.errstate(invalid="ignore"):
        jumps = _JUMPS if (abs(variants.of_components(_JUMPS)) > rounding).any() else []
    for count in _POINTS:
        points, weights = np.polynomial.legendre.leggauss(count)
        nudges = [Nudge((x + 1) / 2, _NUDGE, w / 2 / _NUDGE) for x, w in zip(points, weights, strict=True)]
        # Whole components show cheaply whether these points are enough.
        for split in (variants.of_components, variants.of_cells):
            parts = np.where(is_known, split(nudges + jumps), np.nan)
            if (excess(parts) > 0).any():
                break
        else:
            return parts
    worst = int(excess(parts).argmax())
    raise OptionError(
        f"The parts sum to {parts[:, worst].sum():.6g}, but the difference is {difference[worst]:.6g}"
        f"{_place(like, worst)}, even with {_POINTS[-1]} steps. func must change smoothly with the rates, so "
        "it cannot round or draw at random. If it does change smoothly, give both sets of rates on the same "
        "ages and with the same gaps, and take by's bounds from those ages; or decompose without by.",
        "by",
    )


def _place(like: xr.Dataset, position: int) -> str:
    for variable in like.values():
        if position < variable.size:
            break
        position -= variable.size
    cell = zip(variable.dims, np.unravel_index(position, variable.shape), strict=True)
    return place({dim: variable[dim].values[index] for dim, index in cell})
