"""Run a function on many variants of the rates: as one more dimension, or else one at a time."""

import gc
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinxr._changes.paths import as_rates
from kinxr._messages.errors import listing
from kinxr._messages.progress import Progress
from kinxr._model.differences.rate_cells import Cells

Func = Callable[[xr.Dataset], Any]

_VARIANT = "variant_of_rates"
_UNNAMED = "result of func"
_MOST_IN_A_BATCH = 256
_BATCH_BYTES = 2**25  # of rates and results


class Nudge(NamedTuple):
    """From a point of the line, which runs from 0 to 1, some cells move on and the others stay."""

    at: float
    by: float
    weight: float  # of the change that this makes


def labelled(result: Any) -> Any:
    return result if isinstance(result, xr.Dataset | xr.DataArray) else xr.DataArray(result)


def as_dataset(result: Any) -> xr.Dataset:
    """What func gave, which must be numbers."""
    own = result if isinstance(result, xr.Dataset) else xr.DataArray(result).to_dataset(name=_UNNAMED)
    if "kin_count" in own.data_vars:  # its seals would be varied as if they were results
        raise ValueError("func returns a whole network. Return an analysis of it, such as .kin.living().")
    for name, variable in own.items():
        if variable.dtype.kind not in "fiub":
            raise TypeError(f"func must return numbers, but {name!r} holds {variable.dtype}.")
    return own


def described(variable: xr.DataArray, words: str, name: Any) -> dict[Any, Any]:
    """Its attributes, with a long name such as "sensitivity of life expectancy"."""
    return variable.attrs | {"long_name": f"{words} {variable.attrs.get('long_name') or name or _UNNAMED}"}


class Variants:
    """Rates in which each cell is somewhere between `start` and `end`. Results are flat rows of numbers."""

    def __init__(
        self, func: Func, start: xr.Dataset, end: xr.Dataset, cells: Cells, like: xr.Dataset
    ) -> None:
        self._func, self._start, self._like = func, start, like
        self._lines: dict[str, tuple[Any, ...]] = {}  # dimensions, first values, changes and cells
        self._moves = np.zeros(math.prod(cells.sizes.values()), dtype=bool)
        for name in map(str, start.data_vars):
            first, change = start[name].variable.astype(float), end[name].variable - start[name].variable
            if (abs(change) > 0).any():
                numbers = cells.numbers(name)
                sizes = {**first.sizes, **numbers.sizes}
                line = [np.ascontiguousarray(own.set_dims(sizes)) for own in (first, change, numbers)]
                self._lines[name] = (tuple(sizes), *(own.reshape(tuple(sizes.values())) for own in line))
                self._moves[line[2][abs(line[1]) > 0]] = True
        self._n_components, self._n_results = len(cells.components), flat(like, like).size
        bytes_each = like.nbytes + self._moves.size + sum(line[1].nbytes for line in self._lines.values())
        self._batch_size = int(np.clip(_BATCH_BYTES // bytes_each, 2, _MOST_IN_A_BATCH))
        self._broadcasts = self._can_broadcast()
        self._title = "Varying the rates" if self._broadcasts else "Varying the rates, one at a time"

    def of_components(self, nudges: Sequence[Nudge]) -> np.ndarray:
        """The weighted sum of the changes, with a row for each component."""
        groups = np.repeat(np.arange(self._n_components), self._moves.size // self._n_components)
        return self._changes(nudges, groups, shown=False)

    def of_cells(self, nudges: Sequence[Nudge]) -> np.ndarray:
        """The same with a row for each cell."""
        return self._changes(nudges, np.arange(self._moves.size), shown=None)

    def in_turn(self, n_steps: int) -> np.ndarray:
        """For each cell, the changes that it makes as cells take small steps in turn, from end to end."""
        moving, changes = np.flatnonzero(self._moves), np.zeros((self._moves.size, self._n_results))
        with Progress(self._title, n_steps * len(moving)) as progress:
            for step in range(n_steps):
                # Forth, back, back, forth … in which the effects of the order cancel.
                order = moving[:: (-1) ** step.bit_count()]
                turn = np.zeros(self._moves.size)
                turn[order] = np.arange(len(order))
                for first in range(0, len(order), self._batch_size):
                    batch = order[first : first + self._batch_size]
                    has_moved = turn < first + np.arange(len(batch) + 1)[:, None]
                    changes[batch] += np.diff(self._run((step + has_moved) / n_steps, progress), axis=0)
        return changes

    def at(self, point: float) -> np.ndarray:
        return self._results(np.full(self._moves.size, point))

    def refuse_rounding(self, slopes: np.ndarray, near: float, far: float) -> None:
        if not np.nan_to_num(slopes).any() and (abs(self.at(far) - self.at(near)) > 0).any():
            raise ValueError("func changes only in jumps, as when it rounds. Round the result afterwards.")

    def _changes(self, nudges: Sequence[Nudge], groups: np.ndarray, shown: bool | None) -> np.ndarray:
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
        for own in positions[1:]:
            rows.append(self._results(own))
            progress.advance(1)
        return np.array(rows)

    def _rates(self, positions: np.ndarray) -> xr.Dataset:
        along = (_VARIANT,) * (positions.ndim - 1)
        moved = {
            name: ((*along, *dims), first + change * positions.take(numbers, -1), self._start[name].attrs)
            for name, (dims, first, change, numbers) in self._lines.items()
        }
        return as_rates(self._start.assign(moved))

    def _results(self, positions: np.ndarray) -> np.ndarray:
        """Of one variant, or of one for each row of positions."""
        n_variants = len(positions) if positions.ndim > 1 else 0
        results = flat(as_dataset(self._func(self._rates(positions))), self._like, n_variants)
        gc.collect(1)  # a Dataset and its `.kin` hold each other, so batches would pile up
        return results

    def _can_broadcast(self) -> bool:
        """A function may keep the dimension and yet mix the variants, as `x - x.mean()` does.

        Nudges are too small to show that, so these variants lie far apart, and differ in every cell.
        """
        positions = np.random.default_rng(0).uniform(0.4, 0.6, (3, self._moves.size))
        alone = np.array([self._results(own) for own in positions])
        try:
            together = self._results(positions)
        except Exception:  # whatever it was, the same rates gave no trouble one at a time
            return False
        slack = np.nan_to_num(1e-6 * np.ptp(alone, axis=0)) + 1e-13 * abs(alone)
        return not ((abs(together - alone) > slack) | (np.isnan(together) != np.isnan(alone))).any()


def flat(result: xr.Dataset, like: xr.Dataset, n_variants: int = 0) -> np.ndarray:
    """The values in the order of `like`: one row, or one for each variant. Infinite ones are missing."""
    along = {_VARIANT: n_variants} if n_variants else {}
    unlike = [name for name in like.data_vars if name not in result]
    unlike += [dim for dim in result.dims if dim not in along and not _has_labels_of(like, result, dim)]
    if unlike:
        raise ValueError(
            f"The result of func changes along {listing(unlike)} when the rates are varied, which may put "
            "them on single ages or years. Select fixed labels within func."
        )
    result = result[list(like.data_vars)].compute()
    rows = [result[name].variable.set_dims({**along, **like[name].sizes}).values for name in like.data_vars]
    values = np.concatenate([row.reshape(*along.values(), -1) for row in rows], axis=-1, dtype=float)
    return np.where(np.isinf(values), np.nan, values)


def _has_labels_of(like: xr.Dataset, result: xr.Dataset, dim: Any) -> bool:
    return dim in like.dims and like[dim].to_index().equals(result[dim].to_index())


def _copied(work: Callable[..., np.ndarray]) -> Callable[..., np.ndarray] | None:
    """With the variables that func reads as they are now. A loop may change them before the task runs."""
    import cloudpickle  # which dask brings

    try:
        return cloudpickle.loads(cloudpickle.dumps(work))
    except Exception:
        return None


def over_cells(
    work: Callable[..., np.ndarray], inputs: Sequence[xr.Dataset], cells: Cells, result: Any, words: str
) -> Any:
    """The rows that `work(*inputs)` gives, labelled as the cells and as `result`. Lazy if that is lazy."""
    like = as_dataset(result)
    sizes = [variable.size for variable in like.values()]
    is_lazy = any(variable.chunks is not None for variable in like.values())
    if is_lazy and (copy := _copied(work)):
        import dask.array

        # One task, since func may mix populations, and the values decide how many steps it takes.
        task = dask.delayed(copy, pure=True)(*inputs)
        rows = dask.array.from_delayed(task, (math.prod(cells.sizes.values()), sum(sizes)), float)
    else:
        rows = work(*(own.compute() for own in inputs))
    taken = {name: f"result_{name}" for name in cells.labels.coords if name in {*like.dims, *like.variables}}
    like = like.rename(taken)
    parts = xr.Dataset(coords=like.coords, attrs=like.attrs).assign_coords(cells.labels.coords)
    for (name, variable), end in zip(like.items(), np.cumsum(sizes), strict=True):
        values = rows[:, end - variable.size : end].reshape(*cells.sizes.values(), *variable.shape)
        attrs = described(variable, words, getattr(result, "name", None) if name == _UNNAMED else name)
        parts[name] = ((*cells.sizes, *variable.dims), values, attrs)
    return parts if isinstance(result, xr.Dataset) else parts[_UNNAMED].rename(getattr(result, "name", None))
