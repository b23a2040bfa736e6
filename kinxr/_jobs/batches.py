"""Run a job on one block of populations, a few at a time, so that their rates stay in the CPU's cache."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kinxr._facts.variables import JOB_INPUTS
from kinxr._jobs.job import Arrays, Job, Output, Part
from kinxr._jobs.threads import run_each
from kinxr._rates.batch import Batch
from kinxr._rates.source import Source

_BATCH_CELLS = 2**19  # of rates, for the populations that are refined together
_BATCH_WORK = 1e9  # cells of kin; so that a few slow populations are several batches
_CELLS_AT_ONCE = 2**23  # in the batches of all threads, which bounds their memory

Span = Mapping[Hashable, slice]  # of a block, along the populations' dimensions and the job's splits


@dataclass(frozen=True)
class BlockRunner:
    job: Job
    population_dims: tuple[Hashable, ...]
    dims: Mapping[str, tuple[Hashable, ...]]  # of each variable of the rates, as given
    labels: Mapping[Hashable, np.ndarray]
    batch_size: int
    most_threads: int

    @classmethod
    def of(cls, source: Source, job: Job) -> "BlockRunner":
        rates = source.rates
        dims = {str(name): variable.dims for name, variable in rates.data_vars.items()}
        labels = {dim: _labels(source, dim) for dim in rates.dims}
        given = max(
            math.prod(size for dim, size in variable.sizes.items() if dim not in source.dims)
            for variable in rates.data_vars.values()
        )
        cells = max(source.model.cells_needed, given)
        # Batches do not depend on the number of threads, and so neither does the last bit of a result.
        batch_size = max(1, min(_BATCH_CELLS // cells, int(_BATCH_WORK / job.work)))
        return cls(job, source.dims, dims, labels, batch_size, _CELLS_AT_ONCE // (batch_size * cells))

    def __call__(self, span: Span, inputs: Sequence[np.ndarray], on_threads: bool = False) -> Arrays:
        """`inputs` are the values of each variable within the span, with the populations' axes first."""
        job = self.job
        part = {dim: span[dim] for dim in job.splits}
        sizes = {**job.sizes, **{dim: piece.stop - piece.start for dim, piece in part.items()}}
        shape = tuple(span[dim].stop - span[dim].start for dim in self.population_dims)
        count = math.prod(shape)
        out = {
            name: np.zeros((count, *(sizes[axis] if axis in output.dims else 1 for axis in output.axes)))
            for name, output in job.outputs.items()
        }
        # Once glibc has freed a block this large, it keeps smaller ones for reuse. Without that, page faults
        # on each batch's temporary arrays take a third of the time (see M_MMAP_THRESHOLD in mallopt(3)).
        np.empty(31 * 2**20, dtype=np.uint8)

        def fill(start: int) -> None:
            rows = slice(start, min(start + self.batch_size, count))
            cells = np.unravel_index(np.arange(rows.start, rows.stop), shape or (1,))
            batch = self._batch(span, inputs, cells)
            _fill(job, batch, part, {name: array[rows] for name, array in out.items()})

        run_each(fill, range(0, count, self.batch_size), self.most_threads if on_threads else 1)
        return {name: _in_order_of_dims(out[name], output, shape) for name, output in job.outputs.items()}

    def _batch(self, span: Span, inputs: Sequence[np.ndarray], cells: tuple[np.ndarray, ...]) -> Batch:
        """Pick out the rates of the populations at `cells`, with every axis of the model in its order."""
        cell_along = dict(zip(self.population_dims, cells, strict=False))
        values = {}
        for (name, dims), array in zip(self.dims.items(), inputs, strict=True):
            index = tuple(cell for dim, cell in cell_along.items() if dim in dims)
            model_dims = [dim for dim in JOB_INPUTS[name].dims if dim in dims and dim not in cell_along]
            shape = [len(self.labels[dim]) if dim in model_dims else 1 for dim in JOB_INPUTS[name].dims]
            picked = np.asarray(array[index], dtype=float, order="C").reshape(-1, *shape)
            if "age" in JOB_INPUTS[name].dims:
                shape[-1] = len(self.labels["age"])
            values[name] = np.broadcast_to(picked, (len(cells[0]), *shape))
        positions = {dim: span[dim].start + cell for dim, cell in cell_along.items()}
        return Batch(values, self.dims, self.labels, positions)


def _labels(source: Source, dim: Hashable) -> np.ndarray:
    variables = source.rates.variables
    return variables[dim].values if dim in variables else np.arange(source.rates.sizes[dim])


def _fill(job: Job, batch: Batch, part: Part, out: Arrays) -> None:
    """Run the job on the populations that have rates. The others, such as cells of sea, get NaN."""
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
    """View a filled array along the result's dimensions, so that a large one is not copied."""
    ordered_axes = [axis for axis in output.axes if axis in output.dims]
    array = array.reshape(shape + tuple(array.shape[1 + output.axes.index(axis)] for axis in ordered_axes))
    return array.transpose(*range(len(shape)), *(len(shape) + ordered_axes.index(dim) for dim in output.dims))
