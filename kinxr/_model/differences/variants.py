"""Run the user's function on many variants of the rates, as `decompose` and `sensitivity` need to.

The rates lie on a line from `start` (position 0) to `end` (position 1), and a *variant* gives each cell of
them its own position. Many variants go to the function at once, along one more dimension, if it can take
that; otherwise they go one at a time. Results are held as flat rows of numbers, in the order of a *template*:
one result of the function, which has the labels.
"""

import gc
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinxr._changes.paths import point_as_rates
from kinxr._messages.errors import listing
from kinxr._messages.progress import Progress
from kinxr._model.differences.rate_cells import RateCells

Func = Callable[[xr.Dataset], Any]

_VARIANT = "variant_of_rates"
_UNNAMED = "result of func"
_MOST_IN_A_BATCH = 256
_BATCH_BYTES = 2**25  # of rates and results


class Nudge(NamedTuple):
    """A small move along the line, which some cells make while the others stay."""

    at: float  # the position from which they move
    by: float
    weight: float  # of the change that this makes


def as_xarray(result: Any) -> Any:
    return result if isinstance(result, xr.Dataset | xr.DataArray) else xr.DataArray(result)


def result_as_dataset(result: Any) -> xr.Dataset:
    """What the user's function returned, as a Dataset. It must hold numbers."""
    dataset = result if isinstance(result, xr.Dataset) else xr.DataArray(result).to_dataset(name=_UNNAMED)
    if "kin_count" in dataset.data_vars:  # its checksums would be varied as if they were results
        raise ValueError("func returns a whole network. Return an analysis of it, such as .kin.living().")
    for name, variable in dataset.items():
        if variable.dtype.kind not in "fiub":
            raise TypeError(f"func must return numbers, but {name!r} holds {variable.dtype}.")
    return dataset


def attrs_with_prefix(variable: xr.DataArray, prefix: str, name: Any) -> dict[Any, Any]:
    """Its attributes, with a long name such as "sensitivity of life expectancy"."""
    return variable.attrs | {"long_name": f"{prefix} {variable.attrs.get('long_name') or name or _UNNAMED}"}


class _Line(NamedTuple):
    """How one variable of the rates changes from start to end."""

    dims: tuple[Any, ...]
    start: np.ndarray
    change: np.ndarray
    cell: np.ndarray  # the number of each value's cell


class Variants:
    """The function's results for rates in which each cell is somewhere between `start` and `end`."""

    def __init__(
        self, func: Func, start: xr.Dataset, end: xr.Dataset, cells: RateCells, template: xr.Dataset
    ) -> None:
        self._func, self._start, self._template = func, start, template
        self._lines: dict[str, _Line] = {}
        self._moves = np.zeros(math.prod(cells.sizes.values()), dtype=bool)  # whether each cell changes
        for name in map(str, start.data_vars):
            first, change = start[name].variable.astype(float), end[name].variable - start[name].variable
            if (abs(change) > 0).any():
                numbers = cells.numbers(name)
                sizes = {**first.sizes, **numbers.sizes}
                arrays = (np.asarray(v.set_dims(sizes).values, order="C") for v in (first, change, numbers))
                self._lines[name] = line = _Line(tuple(sizes), *arrays)
                self._moves[line.cell[abs(line.change) > 0]] = True
        self._n_components, self._n_results = len(cells.components), flat_values(template, template).size
        bytes_of_rates = sum(line.change.nbytes for line in self._lines.values())
        bytes_each = template.nbytes + self._moves.size + bytes_of_rates
        self._batch_size = int(np.clip(_BATCH_BYTES // bytes_each, 2, _MOST_IN_A_BATCH))
        self._broadcasts = self._can_broadcast()
        self._title = "Varying the rates" if self._broadcasts else "Varying the rates, one at a time"

    def of_components(self, nudges: Sequence[Nudge]) -> np.ndarray:
        """The weighted sum of the changes that the nudges make, with a row for each component."""
        groups = np.repeat(np.arange(self._n_components), self._moves.size // self._n_components)
        return self._changes(nudges, groups, shown=False)

    def of_cells(self, nudges: Sequence[Nudge]) -> np.ndarray:
        """The same with a row for each cell."""
        return self._changes(nudges, np.arange(self._moves.size), shown=None)

    def in_turn(self, n_steps: int) -> np.ndarray:
        """The change that is due to each cell, as the cells take small steps in turn from start to end."""
        moving, changes = np.flatnonzero(self._moves), np.zeros((self._moves.size, self._n_results))
        with Progress(self._title, n_steps * len(moving)) as progress:
            for step in range(n_steps):
                # The order runs forwards, backwards, backwards, forwards …, so that its effects cancel.
                order = moving[:: (-1) ** step.bit_count()]
                turn = np.zeros(self._moves.size)
                turn[order] = np.arange(len(order))
                for first in range(0, len(order), self._batch_size):
                    batch = order[first : first + self._batch_size]
                    has_moved = turn < first + np.arange(len(batch) + 1)[:, None]
                    changes[batch] += np.diff(self._run((step + has_moved) / n_steps, progress), axis=0)
        return changes

    def at(self, point: float) -> np.ndarray:
        """The result with all cells at this position."""
        return self._results(np.full(self._moves.size, point))

    def refuse_rounding(self, slopes: np.ndarray, near: float, far: float) -> None:
        """Refuse a function whose slopes are all 0, although it differs between these two positions."""
        if not np.nan_to_num(slopes).any() and (abs(self.at(far) - self.at(near)) > 0).any():
            raise ValueError("func changes only in jumps, as when it rounds. Round the result afterwards.")

    def _changes(self, nudges: Sequence[Nudge], groups: np.ndarray, shown: bool | None) -> np.ndarray:
        """Nudge each group of cells on its own. `groups` has the group of each cell."""
        moving, changes = np.unique(groups[self._moves]), np.zeros((groups[-1] + 1, self._n_results))
        with Progress(self._title, len(nudges) * len(moving), shown) as progress:
            for at, by, weight in nudges:
                for first in range(0, len(moving), self._batch_size):
                    batch = moving[first : first + self._batch_size]
                    # No cell is in group -1, so the first variant is the point itself.
                    results = self._run(at + by * (groups == np.append(-1, batch)[:, None]), progress)
                    changes[batch] += weight * (results[1:] - results[0])
        return changes

    def _run(self, positions: np.ndarray, progress: Progress) -> np.ndarray:
        if self._broadcasts:
            results = self._results(positions)
            progress.advance(len(positions) - 1)
            return results
        rows = [self._results(positions[0])]
        for variant in positions[1:]:
            rows.append(self._results(variant))
            progress.advance(1)
        return np.array(rows)

    def _rates(self, positions: np.ndarray) -> xr.Dataset:
        along = (_VARIANT,) * (positions.ndim - 1)
        moved = {
            name: ((*along, *dims), first + change * positions.take(numbers, -1), self._start[name].attrs)
            for name, (dims, first, change, numbers) in self._lines.items()
        }
        return point_as_rates(self._start.assign(moved))

    def _results(self, positions: np.ndarray) -> np.ndarray:
        """Of one variant, or of one for each row of positions."""
        n_variants = len(positions) if positions.ndim > 1 else 0
        results = flat_values(
            result_as_dataset(self._func(self._rates(positions))), self._template, n_variants
        )
        gc.collect(1)  # a Dataset and its `.kin` hold each other, so batches would pile up
        return results

    def _can_broadcast(self) -> bool:
        """Whether the function gives the same results for several variants at once as for each alone.

        It may keep the dimension and yet mix the variants, as `x - x.mean()` does. Nudges are too small to
        show that, so the variants of this trial lie far apart, and differ in every cell.
        """
        positions = np.random.default_rng(0).uniform(0.4, 0.6, (3, self._moves.size))
        alone = np.array([self._results(variant) for variant in positions])
        try:
            together = self._results(positions)
        except Exception:  # whatever it was, the same rates gave no trouble one at a time
            return False
        slack = np.nan_to_num(1e-6 * np.ptp(alone, axis=0)) + 1e-13 * abs(alone)
        return not ((abs(together - alone) > slack) | (np.isnan(together) != np.isnan(alone))).any()


def flat_values(result: xr.Dataset, template: xr.Dataset, n_variants: int = 0) -> np.ndarray:
    """The values in the template's order: one row, or one for each variant. Infinite ones become missing."""
    along = {_VARIANT: n_variants} if n_variants else {}
    unlike = [name for name in template.data_vars if name not in result]
    unlike += [dim for dim in result.dims if dim not in along and not _has_labels_of(template, result, dim)]
    if unlike:
        raise ValueError(
            f"The result of func changes along {listing(unlike)} when the rates are varied, which may put "
            "them on single ages or years. Select fixed labels within func."
        )
    result = result[list(template.data_vars)].compute()
    rows = [
        result[name].variable.set_dims({**along, **template[name].sizes}).values
        for name in template.data_vars
    ]
    values = np.concatenate([row.reshape(*along.values(), -1) for row in rows], axis=-1, dtype=float)
    return np.where(np.isinf(values), np.nan, values)


def _has_labels_of(template: xr.Dataset, result: xr.Dataset, dim: Any) -> bool:
    return dim in template.dims and template[dim].to_index().equals(result[dim].to_index())


def _snapshot(work: Callable[..., np.ndarray]) -> Callable[..., np.ndarray] | None:
    """A copy of `work`, with the variables that the user's function reads as they are now; or else None.

    A loop may change those variables before a lazy task runs.
    """
    import cloudpickle  # which dask brings

    try:
        return cloudpickle.loads(cloudpickle.dumps(work))
    except Exception:
        return None


def over_cells(
    work: Callable[..., np.ndarray], inputs: Sequence[xr.Dataset], cells: RateCells, result: Any, prefix: str
) -> Any:
    """Run `work(*inputs)`, which gives a row for each cell, and label that by the cells and as `result`.

    It is lazy if `result` is. `prefix` starts the long name of each variable.
    """
    template = result_as_dataset(result)
    sizes = [variable.size for variable in template.values()]
    is_lazy = any(variable.chunks is not None for variable in template.values())
    if is_lazy and (copy := _snapshot(work)):
        import dask.array

        # One task, since func may mix populations, and the values decide how many steps it takes.
        task = dask.delayed(copy, pure=True)(*inputs)
        rows = dask.array.from_delayed(task, (math.prod(cells.sizes.values()), sum(sizes)), float)
    else:
        rows = work(*(dataset.compute() for dataset in inputs))
    taken = {
        name: f"result_{name}"
        for name in cells.labels.coords
        if name in {*template.dims, *template.variables}
    }
    template = template.rename(taken)
    parts = xr.Dataset(coords=template.coords, attrs=template.attrs).assign_coords(cells.labels.coords)
    for (name, variable), end in zip(template.items(), np.cumsum(sizes), strict=True):
        values = rows[:, end - variable.size : end].reshape(*cells.sizes.values(), *variable.shape)
        attrs = attrs_with_prefix(
            variable, prefix, getattr(result, "name", None) if name == _UNNAMED else name
        )
        parts[name] = ((*cells.sizes, *variable.dims), values, attrs)
    return parts if isinstance(result, xr.Dataset) else parts[_UNNAMED].rename(getattr(result, "name", None))
