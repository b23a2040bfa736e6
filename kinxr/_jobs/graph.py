"""A job as dask arrays, with one task for each chunk."""

import operator
from bisect import bisect_right
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from kinxr._jobs.batches import BlockRunner
from kinxr._jobs.chunks import Chunks, input_chunks, slices_of
from kinxr._jobs.job import Arrays
from kinxr._jobs.workers import SOURCE_HASH, Guarded
from kinxr._rates.source import Source

Position = tuple[int, ...]  # of a chunk of the result, along each dimension that can be cut


class Feed(NamedTuple):
    """Where each chunk of the result finds its rates, along one axis of one variable."""

    axis: int  # which entry of a `Position` runs along it
    chunks: tuple[int, ...]  # for each chunk of the result, the number of the rates' chunk
    slices: tuple[slice, ...]  # within those chunks


@dataclass(frozen=True)
class _ChunkRunner:
    runner: BlockRunner
    spans: Mapping[Hashable, Sequence[slice]]
    feeds: Sequence[Sequence[Feed]]  # of each variable, along its populations' axes

    def __call__(self, position: Position, *given: np.ndarray) -> Arrays:
        span = {dim: slices[i] for (dim, slices), i in zip(self.spans.items(), position, strict=True)}
        inputs = [
            np.asarray(values)[tuple(feed.slices[position[feed.axis]] for feed in feeds)]
            for values, feeds in zip(given, self.feeds, strict=True)
        ]
        return self.runner(span, inputs)


def lazy_outputs(
    runner: BlockRunner, inputs: Sequence[xr.Variable], source: Source, chunks: Chunks
) -> dict[str, Any]:
    import dask.array as da

    job = runner.job
    blocks = _blocks(runner, inputs, source, chunks)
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


def _blocks(runner: BlockRunner, inputs: Sequence[xr.Variable], source: Source, chunks: Chunks) -> Any:
    """A dask array whose every chunk is a dict of the job's outputs."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    of_populations = {dim: chunks[dim] for dim in source.dims}
    arrays = [_as_dask(variable, input_chunks(variable, of_populations)) for variable in inputs]
    feeds = [
        _feeds(variable.dims, array.chunks, of_populations)
        for variable, array in zip(inputs, arrays, strict=True)
    ]
    spans = {dim: slices_of(sizes) for dim, sizes in chunks.items()}
    token = tokenize(SOURCE_HASH, runner, list(chunks.items()), [array.name for array in arrays])
    task = Guarded(_ChunkRunner(runner, spans, feeds), source.call, token)

    name = f"kinxr-{token}"
    layer: dict[Any, Any] = {}
    for position in np.ndindex(*map(len, chunks.values())):
        needed = [_input_key(array, own, position) for array, own in zip(arrays, feeds, strict=True)]
        layer[name, *position] = (partial(task, position), *needed)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=arrays)
    return da.Array(graph, name, tuple(chunks.values()), meta=np.empty((0,) * len(chunks), dtype=object))


def _as_dask(variable: xr.Variable, chunks: Chunks) -> Any:
    import dask.array as da

    sizes = tuple(chunks.values())
    return variable.data.rechunk(sizes) if variable.chunks else da.from_array(variable.values, sizes)


def _feeds(dims: Sequence[Hashable], given: Sequence[Sequence[int]], fed: Chunks) -> list[Feed]:
    feeds = []
    for dim, sizes in zip(dims, given, strict=True):
        if dim not in fed:
            break
        starts = [chunk.start for chunk in slices_of(sizes)]
        found, within = [], []
        for span in slices_of(fed[dim]):
            found.append(bisect_right(starts, span.start) - 1)
            within.append(slice(span.start - starts[found[-1]], span.stop - starts[found[-1]]))
        feeds.append(Feed(list(fed).index(dim), tuple(found), tuple(within)))
    return feeds


def _input_key(array: Any, feeds: Sequence[Feed], position: Position) -> tuple[Any, ...]:
    along_populations = [feed.chunks[position[feed.axis]] for feed in feeds]
    return (array.name, *along_populations, *[0] * (array.ndim - len(feeds)))
