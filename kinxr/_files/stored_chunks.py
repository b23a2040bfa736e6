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
_FEW_CELLS = 2**12  # with smaller chunks than this, a file is mostly their index


@dataclass(frozen=True)
class StoredChunks:
    """How the computed blocks of one variable are cut into the chunks that the file stores."""

    blocks: tuple[tuple[int, ...], ...]  # the sizes of the computed blocks, along each axis
    split_axes: tuple[int, ...]  # along which each position becomes a variable of its own, in the CF layout
    file_axes: tuple[int, ...]  # the others, in the order of the file
    shape: tuple[int, ...]  # of a stored chunk, along `file_axes`
    dtype: str

    def positions(self, block: Block) -> Iterator[tuple[int, tuple[int, ...]]]:
        """For each chunk of a block: which variable of the file it goes to, and its first cell there."""
        sizes = [sum(self.blocks[axis]) for axis in self.split_axes]
        for corner in self._corners(block):
            fixed = corner[: len(sizes)]
            yield int(np.ravel_multi_index(fixed, sizes)) if sizes else 0, corner[len(sizes) :]

    def chunks_of(self, block: Block, values: np.ndarray) -> Iterator[np.ndarray]:
        """Cut a block, in the order of `positions`. A chunk at the edge is padded, as HDF5 requires."""
        axes = self.split_axes + self.file_axes
        values = values.transpose(axes)
        for corner in self._corners(block):
            starts = [first - block.slices[axis].start for first, axis in zip(corner, axes, strict=True)]
            fixed, firsts = starts[: len(self.split_axes)], starts[len(self.split_axes) :]
            piece = values[(*fixed, *map(slice, firsts, np.add(firsts, self.shape)), ...)]
            if piece.shape == self.shape:
                yield np.asarray(piece, self.dtype, order="C")
            else:
                padded = np.full(self.shape, np.nan, self.dtype)
                padded[tuple(map(slice, piece.shape))] = piece
                yield padded

    def _corners(self, block: Block) -> Iterator[tuple[int, ...]]:
        spans = [block.slices[axis] for axis in self.split_axes + self.file_axes]
        steps = (1,) * len(self.split_axes) + self.shape
        return product(*(range(span.start, span.stop, step) for span, step in zip(spans, steps, strict=True)))


def choose_chunks(
    variable: xr.Variable, dims: Sequence[Hashable], cells: int, dtype: str
) -> tuple[Any, StoredChunks]:
    """Choose stored chunks of about `cells` values along `dims`, and return the array with that choice.

    The array is cut into other blocks only if its own would allow nothing but tiny chunks.
    """
    file_axes = tuple(variable.dims.index(dim) for dim in dims)
    split_axes = tuple(axis for axis in range(variable.ndim) if axis not in file_axes)
    array = variable.data
    if array.size == 0:
        one_block = tuple((n,) for n in array.shape)
        return array, StoredChunks(one_block, split_axes, file_axes, (1,) * len(file_axes), dtype)
    blocks = list(variable.chunks or _eager_blocks(array.shape))
    shape = _dividing_shape([blocks[axis] for axis in file_axes], cells)
    ideal = _shape_within([max(blocks[axis]) for axis in file_axes], cells)
    if math.prod(shape) < min(_FEW_CELLS, math.prod(ideal) / 2):
        shape = ideal
        for axis, size in zip(file_axes, shape, strict=True):
            blocks[axis] = _equal_sizes(array.shape[axis], math.ceil(max(blocks[axis]) / size) * size)
        if variable.chunks:
            array = array.rechunk(tuple(blocks))
    return array, StoredChunks(tuple(blocks), split_axes, file_axes, shape, dtype)


def _eager_blocks(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    return list(map(_equal_sizes, shape, _shape_within(shape, _EAGER_BLOCK_CELLS)))


def _equal_sizes(size: int, each: int) -> tuple[int, ...]:
    return tuple(min(each, size - start) for start in range(0, size, each))


def _shape_within(shape: Sequence[int], cells: int) -> tuple[int, ...]:
    """A shape of at most `cells`, cut along the first axes."""
    return tuple(cut(size, cells / math.prod(shape[axis + 1 :]))[0] for axis, size in enumerate(shape))


def _dividing_shape(blocks: Sequence[Sequence[int]], cells: int) -> tuple[int, ...]:
    """As `_shape_within`, with sizes that divide every block but the last."""
    shape = list(_shape_within([max(sizes) for sizes in blocks], cells))
    for axis, sizes in enumerate(blocks):
        if unit := math.gcd(*sizes[:-1]):
            shape[axis] = next(size for size in range(min(unit, shape[axis]), 0, -1) if unit % size == 0)
    return tuple(shape)
