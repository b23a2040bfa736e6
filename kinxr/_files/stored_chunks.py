"""The chunks that a file stores. Each lies within one computed block, so a worker can compress it alone."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from kinxr._files.streaming.stream import Block
from kinxr._jobs.chunks import cut

_EAGER_BLOCK_CELLS = 2**22
_FEW_CELLS = 2**12  # in a tile, at which a file is mostly index


@dataclass(frozen=True)
class Tiling:
    """How one variable is cut. Along its `split` axes, each position goes to a target of its own."""

    chunks: tuple[tuple[int, ...], ...]  # that are computed
    split: tuple[int, ...]
    kept: tuple[int, ...]  # in the order of the file
    shape: tuple[int, ...]  # of a tile, along the kept axes
    dtype: str

    def places(self, block: Block) -> Iterator[tuple[int, tuple[int, ...]]]:
        """For each tile of a block, the number of its target and its first cell there."""
        sizes = [sum(self.chunks[axis]) for axis in self.split]
        for corner in self._corners(block):
            fixed = corner[: len(sizes)]
            yield int(np.ravel_multi_index(fixed, sizes)) if sizes else 0, corner[len(sizes) :]

    def tiles(self, block: Block, values: np.ndarray) -> Iterator[np.ndarray]:
        """In the order of `places`. A tile at the array's edge is padded, as HDF5 requires."""
        axes = self.split + self.kept
        values = values.transpose(axes)
        for corner in self._corners(block):
            starts = [first - block.slices[axis].start for first, axis in zip(corner, axes, strict=True)]
            fixed, firsts = starts[: len(self.split)], starts[len(self.split) :]
            piece = values[(*fixed, *map(slice, firsts, np.add(firsts, self.shape)), ...)]
            if piece.shape == self.shape:
                yield np.asarray(piece, self.dtype, order="C")
            else:
                tile = np.full(self.shape, np.nan, self.dtype)
                tile[tuple(map(slice, piece.shape))] = piece
                yield tile

    def _corners(self, block: Block) -> Iterator[tuple[int, ...]]:
        spans = [block.slices[axis] for axis in self.split + self.kept]
        steps = (1,) * len(self.split) + self.shape
        return product(*(range(span.start, span.stop, step) for span, step in zip(spans, steps, strict=True)))


def tiled(variable: xr.Variable, dims: Sequence[Hashable], cells: int, dtype: str) -> tuple[Any, Tiling]:
    """The variable's array, chunked anew only if its chunks allow no tiles near `cells` along `dims`."""
    kept = tuple(variable.dims.index(dim) for dim in dims)
    split = tuple(axis for axis in range(variable.ndim) if axis not in kept)
    array = variable.data
    if array.size == 0:
        return array, Tiling(tuple((n,) for n in array.shape), split, kept, (1,) * len(kept), dtype)
    chunks = list(variable.chunks or _eager_chunks(array.shape))
    shape = _dividing([chunks[axis] for axis in kept], cells)
    ideal = _fitting([max(chunks[axis]) for axis in kept], cells)
    if math.prod(shape) < min(_FEW_CELLS, math.prod(ideal) / 2):
        shape = ideal
        for axis, size in zip(kept, shape, strict=True):
            chunks[axis] = _even(array.shape[axis], math.ceil(max(chunks[axis]) / size) * size)
        if variable.chunks:
            array = array.rechunk(tuple(chunks))
    return array, Tiling(tuple(chunks), split, kept, shape, dtype)


def _eager_chunks(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(map(_even, shape, _fitting(shape, _EAGER_BLOCK_CELLS)))


def _even(size: int, each: int) -> tuple[int, ...]:
    return tuple(min(each, size - start) for start in range(0, size, each))


def _fitting(shape: Sequence[int], cells: int) -> tuple[int, ...]:
    """A shape of at most `cells`, cut along the first axes."""
    return tuple(cut(size, cells / math.prod(shape[axis + 1 :]))[0] for axis, size in enumerate(shape))


def _dividing(chunks: Sequence[Sequence[int]], cells: int) -> tuple[int, ...]:
    """As `_fitting`, with sizes that divide every chunk but the last."""
    shape = list(_fitting([max(sizes) for sizes in chunks], cells))
    for axis, sizes in enumerate(chunks):
        if unit := math.gcd(*sizes[:-1]):
            shape[axis] = next(size for size in range(min(unit, shape[axis]), 0, -1) if unit % size == 0)
    return tuple(shape)
