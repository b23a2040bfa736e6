"""How large the chunks of a lazy result are, and those of the rates that feed them."""

import math
from collections.abc import Hashable, Sequence
from itertools import accumulate, pairwise

import xarray as xr

from kinxr._jobs.job import Job
from kinxr._rates.source import Source

# A chunk of whole populations may have this many times the usual bytes. It is mostly reduced at once, and
# fewer chunks spare the scheduler.
_WHOLE_POPULATIONS = 2
_CHUNK_WORK = 2e9  # cells of kin; about half a second
_CHUNK_CELLS = 2**23  # of rates on the model's grid
_LAZY_INPUT_BYTES = 2**24  # that a worker may have to fetch for one task
_EAGER_INPUT_BYTES = 2**20  # that the client may have to send for one task

Chunks = dict[Hashable, tuple[int, ...]]


def result_chunks(source: Source, job: Job, chunk_bytes: int) -> Chunks:
    """Cut the input's chunks further, until each result and its work fit a worker."""
    chunks: Chunks = {}
    share = chunk_bytes / job.bytes_each  # how many populations fit in a chunk; below 1 if none does
    room = min(_WHOLE_POPULATIONS * share, _CHUNK_WORK / job.work, _CHUNK_CELLS / source.model.cells)
    for dim in reversed(source.dims):
        given = [
            v.variable.chunksizes[dim] for v in source.rates.data_vars.values() if v.chunks and dim in v.dims
        ]
        pieces = max(given, key=len, default=(source.rates.sizes[dim],))
        chunks[dim] = tuple(size for piece in pieces if piece for size in cut(piece, room))
        room /= max(chunks[dim])
    for dim in job.splits:
        chunks[dim] = cut(job.sizes[dim], job.sizes[dim] * share)
        share *= job.sizes[dim] / max(chunks[dim])
    return {dim: chunks[dim] for dim in (*source.dims, *job.splits)}


def input_chunks(variable: xr.Variable, fed: Chunks) -> Chunks:
    """Chunks for a variable of the rates, each of which serves several of the result's chunks, `fed`.

    Each task slices out its own share, so that splitting the rates costs no tasks.
    """
    chunks: Chunks = {dim: fed.get(dim, (size,)) for dim, size in variable.sizes.items()}
    most = _LAZY_INPUT_BYTES if variable.chunks else _EAGER_INPUT_BYTES
    room = most / (variable.dtype.itemsize * math.prod(max(sizes) for sizes in chunks.values()))
    for dim in reversed(variable.dims):
        given_ends = set(accumulate(variable.chunksizes.get(dim, ())))
        runs: list[list[int]] = [[]]
        for size, end in zip(chunks[dim], accumulate(chunks[dim]), strict=True):
            runs[-1].append(size)
            if end in given_ends or len(runs[-1]) + 1 > room:
                runs.append([])
        chunks[dim] = tuple(sum(run) for run in runs if run)
        room /= max(map(len, runs))
    return chunks


def cut(size: int, most: float) -> tuple[int, ...]:
    """Cut `size` into as few pieces of at most `most` as can be, all of one size but the last."""
    each = math.ceil(size / math.ceil(size / max(1, int(most))))
    return (each,) * (size // each) + (size % each,) * (size % each > 0)


def slices_of(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]
