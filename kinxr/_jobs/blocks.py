"""Run a job over every population: at once and in batches, or lazily and in chunks."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinxr._facts.variables import VARIABLES
from kinxr._rates.batch import Batch
from kinxr._rates.source import Source

LAZY_ABOVE_BYTES = 2**30
CHUNK_BYTES = 2**25
_CHUNK_WORK = 2e9  # cells of kin; about a quarter of a second
_CHUNK_CELLS = 2**23  # of rates on the model's grid
_BATCH_CELLS = 2**17  # the same, for the populations that are refined together

Arrays = dict[str, np.ndarray]
Part = Mapping[str, slice]


class Output(NamedTuple):
    dims: tuple[str, ...]  # of the result, after those of the populations
    axes: tuple[str, ...]  # of the array that the job fills; one that is not in `dims` has size 1


@dataclass(frozen=True)
class Job:
    fill: Callable[[Batch, Part, Arrays], None]  # fills zeroed arrays whose first axis is the population
    outputs: Mapping[str, Output]
    sizes: Mapping[str, int]
    splits: tuple[str, ...] = ()  # dimensions of every output to cut, in turn, if one population is too large
    work: float = 1  # for one population

    @property
    def bytes_each(self) -> int:
        return 8 * sum(math.prod(self.sizes[dim] for dim in output.dims) for output in self.outputs.values())


def is_lazy(source: Source, job: Job) -> bool:
    n_populations = math.prod(source.rates.sizes[dim] for dim in source.dims)
    chunked = any(variable.chunks is not None for variable in source.rates.data_vars.values())
    return chunked or n_populations * job.bytes_each > LAZY_ABOVE_BYTES


def run_job(source: Source, job: Job, lazy: bool | None = None) -> dict[str, xr.Variable]:
    rates = source.rates
    dims = {str(name): variable.dims for name, variable in rates.data_vars.items()}
    template = Batch(
        {}, dims, {dim: rates[dim].values for dim in rates.dims}, dict.fromkeys(source.dims, np.empty(0))
    )
    task = partial(_run_block, job, template, max(1, _BATCH_CELLS // source.grid.cells))
    inputs = [_ordered(rates.variables[name], name, source.dims) for name in dims]
    if is_lazy(source, job) if lazy is None else lazy:
        results = _run_lazily(task, inputs, source, job)
    else:
        sizes = [rates.sizes[dim] for dim in source.dims] + [job.sizes[dim] for dim in job.splits]
        results = task(*(variable.values for variable in inputs), *map(np.arange, sizes))
    return {name: xr.Variable(source.dims + job.outputs[name].dims, data) for name, data in results.items()}


def _ordered(variable: xr.Variable, name: str, population_dims: tuple[Hashable, ...]) -> xr.Variable:
    order = dict.fromkeys((*population_dims, *VARIABLES[name].dims))
    return variable.transpose(*(dim for dim in order if dim in variable.dims))


def _run_block(job: Job, template: Batch, batch_size: int, *arguments: np.ndarray) -> Arrays:
    """The arguments are each variable's values, then the positions along each dimension that can be cut."""
    n_inputs, n_dims = len(template.dims), len(template.positions)
    inputs, positions = arguments[:n_inputs], arguments[n_inputs : n_inputs + n_dims]
    part = {
        dim: slice(kept[0], kept[-1] + 1)
        for dim, kept in zip(job.splits, arguments[n_inputs + n_dims :], strict=True)
    }
    sizes = {**job.sizes, **{dim: kept.stop - kept.start for dim, kept in part.items()}}
    shape = tuple(len(along) for along in positions)
    count = math.prod(shape)
    out = {
        name: np.zeros((count, *(sizes[axis] if axis in output.dims else 1 for axis in output.axes)))
        for name, output in job.outputs.items()
    }
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Without that, page faults
    # on each batch's temporary arrays take a third of the time (see M_MMAP_THRESHOLD in mallopt(3)).
    np.empty(31 * 2**20, dtype=np.uint8)
    for start in range(0, count, batch_size):
        rows = slice(start, min(start + batch_size, count))
        cells = np.unravel_index(np.arange(rows.start, rows.stop), shape or (1,))
        batch = _batch(template, inputs, positions, cells)
        _fill(job, batch, part, {name: array[rows] for name, array in out.items()})
    return {name: _in_order_of_dims(out[name], output, shape) for name, output in job.outputs.items()}


def _batch(template: Batch, inputs: Any, positions: Any, cells: tuple[np.ndarray, ...]) -> Batch:
    cell_along = dict(zip(template.positions, cells, strict=False))
    values = {}
    for (name, dims), array in zip(template.dims.items(), inputs, strict=True):
        index = tuple(cell for dim, cell in cell_along.items() if dim in dims)
        own = [dim for dim in VARIABLES[name].dims if dim in dims and dim not in cell_along]
        shape = [len(template.labels[dim]) if dim in own else 1 for dim in VARIABLES[name].dims]
        picked = np.asarray(array[index], dtype=float, order="C").reshape(-1, *shape)
        if "age" in VARIABLES[name].dims:
            shape[-1] = len(template.labels["age"])
        values[name] = np.broadcast_to(picked, (len(cells[0]), *shape))
    found = {dim: along[cell] for (dim, cell), along in zip(cell_along.items(), positions, strict=True)}
    return Batch(values, template.dims, template.labels, found)


def _fill(job: Job, batch: Batch, part: Part, out: Arrays) -> None:
    missing = batch.is_missing()
    if not missing.any():
        job.fill(batch, part, out)
        return
    present = {name: array[~missing] for name, array in out.items()}
    if not missing.all():
        job.fill(batch.take(~missing), part, present)
    for name, array in out.items():
        array[~missing], array[missing] = present[name], np.nan


def _in_order_of_dims(array: np.ndarray, output: Output, shape: tuple[int, ...]) -> np.ndarray:
    """A view, so that a large result is not copied."""
    kept = [axis for axis in output.axes if axis in output.dims]
    array = array.reshape(shape + tuple(array.shape[1 + output.axes.index(axis)] for axis in kept))
    return array.transpose(*range(len(shape)), *(len(shape) + kept.index(dim) for dim in output.dims))


def _chunks(source: Source, job: Job) -> dict[Hashable, tuple[int, ...]]:
    """Cut the input's chunks further, until each result and its work fit a worker."""
    chunks: dict[Hashable, tuple[int, ...]] = {}
    room = min(CHUNK_BYTES / job.bytes_each, _CHUNK_WORK / job.work, _CHUNK_CELLS / source.grid.cells)
    for dim in reversed(source.dims):
        given = [v.chunksizes[dim] for v in source.rates.data_vars.values() if v.chunks and dim in v.dims]
        pieces = max(given, key=len, default=(source.rates.sizes[dim],))
        chunks[dim] = tuple(size for piece in pieces if piece for size in _cut(piece, room))
        room /= max(chunks[dim])
    share = CHUNK_BYTES / job.bytes_each
    for dim in job.splits:
        chunks[dim] = _cut(job.sizes[dim], job.sizes[dim] * share)
        share *= job.sizes[dim] / max(chunks[dim])
    return {dim: chunks[dim] for dim in (*source.dims, *job.splits)}


def _cut(size: int, most: float) -> tuple[int, ...]:
    each = math.ceil(size / math.ceil(size / max(1, int(most))))
    return (each,) * (size // each) + (size % each,) * (size % each > 0)


def _run_lazily(
    task: Callable[..., Arrays], inputs: list[xr.Variable], source: Source, job: Job
) -> dict[str, Any]:
    import dask.array as da

    chunks = _chunks(source, job)
    arguments: list[Any] = []
    for variable in inputs:
        wanted = tuple(chunks[dim] if dim in source.dims else -1 for dim in variable.dims)
        data = variable.data.rechunk(wanted) if variable.chunks else da.from_array(variable.values, wanted)
        arguments += [data, [dim if dim in source.dims else f"given {dim}" for dim in variable.dims]]
    for dim, sizes in chunks.items():
        arguments += [da.arange(sum(sizes), chunks=(sizes,)), [dim]]
    meta = np.empty((0,) * len(chunks), dtype=object)
    blocks = da.blockwise(
        task, list(chunks), *arguments, concatenate=True, align_arrays=False, meta=meta, token="kinxr"
    )
    return {
        name: da.blockwise(
            operator.itemgetter(name),
            [*source.dims, *output.dims],
            blocks,
            list(chunks),
            new_axes={dim: job.sizes[dim] for dim in output.dims if dim not in chunks},
            meta=np.empty((0,) * (len(source.dims) + len(output.dims))),
            token=name,
        )
        for name, output in job.outputs.items()
    }
