"""Bring the blocks of large arrays to this process, a few at a time.

Only this process touches the file. So workers need no shared disk, and there is no lock to hang on.
"""

import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

_EAGER_BLOCK_BYTES = 2**25
_WINDOW_BYTES = 2**27  # one window is computed while the one before is written


class Block(NamedTuple):
    name: str
    position: tuple[int, ...]
    slices: tuple[slice, ...]

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.slices)


def chunks_of(array: Any) -> tuple[tuple[int, ...], ...]:
    from dask.array.core import normalize_chunks

    return getattr(array, "chunks", None) or normalize_chunks(
        "auto", array.shape, _EAGER_BLOCK_BYTES, array.dtype
    )


def blocks_of(arrays: Mapping[str, Any]) -> list[Block]:
    """All arrays advance together, so that blocks that come from one task are asked for together."""
    shares = []
    for name, array in arrays.items():
        bounds = [np.cumsum((0, *sizes)).tolist() for sizes in chunks_of(array)]
        positions = list(np.ndindex(*(len(ends) - 1 for ends in bounds)))
        for done, position in enumerate(positions):
            slices = tuple(slice(ends[i], ends[i + 1]) for ends, i in zip(bounds, position, strict=True))
            shares.append((done / len(positions), Block(name, position, slices)))
    return [block for _, block in sorted(shares, key=lambda item: item[0])]


def computed(arrays: Mapping[str, Any], blocks: Sequence[Block]) -> Iterator[tuple[Block, np.ndarray]]:
    lazy = {name: array for name, array in arrays.items() if hasattr(array, "dask")}
    for block in blocks:
        if block.name not in lazy:
            yield block, arrays[block.name][block.slices]
    windows = list(_windows([block for block in blocks if block.name in lazy]))
    if not windows:
        return
    compute = _window_computer(lazy)
    background = ThreadPoolExecutor(1)
    try:
        pending = background.submit(compute, windows[0])
        for number, window in enumerate(windows, start=1):
            values = list(pending.result())
            if number < len(windows):
                pending = background.submit(compute, windows[number])
            for block in window:
                yield block, values.pop(0)
    finally:
        background.shutdown(wait=False, cancel_futures=True)


def _window_computer(arrays: Mapping[str, Any]) -> Callable[[list[Block]], Any]:
    """The scheduler gets only the tasks of one window, and the whole graph is never spelled out."""
    from dask.base import get_scheduler
    from dask.highlevelgraph import HighLevelGraph

    first = next(iter(arrays.values()))
    graph = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays.values()))
    get = get_scheduler(collections=[first])

    def compute(window: list[Block]) -> Any:
        keys = [(arrays[block.name].name, *block.position) for block in window]
        return get(dict(graph.cull(set(keys))), keys)

    return compute


def _windows(blocks: list[Block]) -> Iterator[list[Block]]:
    most = 4 * _threads()
    window: list[Block] = []
    size = 0
    for block in blocks:
        window.append(block)
        size += 8 * block.size
        if len(window) == most or size >= _WINDOW_BYTES:
            yield window
            window, size = [], 0
    if window:
        yield window


def _threads() -> int:
    if distributed := sys.modules.get("distributed"):
        try:
            return max(2, sum(distributed.get_client().nthreads().values()))
        except ValueError:  # no client is running
            pass
    return os.cpu_count() or 1
