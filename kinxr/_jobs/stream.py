"""Compute the blocks of large arrays, finish each where it is computed, and hand on what that gives.

Results are taken as they come, and only a few are asked for ahead. So memory does not grow with the run.
"""

import math
import os
import time
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from kinxr._jobs.chunks import slices_of
from kinxr._jobs.windows import Graph, Windows
from kinxr._jobs.workers import Guarded, check_cluster

_WINDOW_TASKS = 2_000  # on one machine, where the threads wait for each other at the end of a window
_BLOCKS_PER_THREAD = 3  # on a cluster: one that is computed, one that is next, and one that is fetched
_FEWEST_THREADS = 2  # to ask for, so that an adaptive cluster with no workers sees work
_FETCHED_BYTES = 2**26  # at once


class Block(NamedTuple):
    name: str
    position: tuple[int, ...]
    slices: tuple[slice, ...]

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.slices)


Pieces = list[bytes]
Finish = Callable[[Block, np.ndarray], Pieces]  # runs on a worker
Receive = Callable[[Block, Pieces], None]  # runs in the calling thread


def blocks_of(chunks: Mapping[str, Sequence[Sequence[int]]]) -> list[Block]:
    """All arrays advance together, so that blocks that come from one task are asked for together."""
    shares = []
    for name, sizes in chunks.items():
        positions = list(np.ndindex(*map(len, sizes)))
        spans = product(*map(slices_of, sizes))
        for done, (position, slices) in enumerate(zip(positions, spans, strict=True)):
            shares.append((done / len(positions), Block(name, position, slices)))
    return [block for _, block in sorted(shares, key=lambda item: item[0]) if block.size]


def stream(
    arrays: Mapping[str, Any], blocks: Sequence[Block], finish: Mapping[str, Finish], receive: Receive
) -> None:
    """Arrays in memory are finished by threads here, and dask arrays by whichever scheduler is in use."""
    import dask.threaded
    from dask.base import get_scheduler

    run = uuid.uuid4().hex
    guarded = {name: Guarded(function, run) for name, function in finish.items()}
    lazy = {name: array for name, array in arrays.items() if hasattr(array, "dask")}
    eager_tasks: Graph = {}
    lazy_tasks: Graph = {}
    block_of: dict[Hashable, Block] = {}
    for number, block in enumerate(blocks):
        key = (f"write-{run}", number)
        block_of[key] = block
        task = partial(_boxed, guarded[block.name], block)
        if block.name in lazy:
            lazy_tasks[key] = (task, (lazy[block.name].name, *block.position))
        else:
            eager_tasks[key] = (partial(task, arrays[block.name][(*block.slices, ...)]),)

    def deliver(key: Hashable, box: list[Pieces]) -> int:
        """Empties the box, since a scheduler keeps each result until it has them all."""
        pieces = box.pop()
        receive(block_of[key], pieces)
        return sum(map(len, pieces))

    if eager_tasks:
        _run_here(dask.threaded.get, eager_tasks, list(eager_tasks), deliver)
    if not lazy_tasks:
        return
    windows = Windows(list(lazy.values()), lazy_tasks)
    get = get_scheduler(collections=list(lazy.values()))
    client = getattr(get, "__self__", None)
    if hasattr(client, "run_on_scheduler"):
        _run_on_cluster(client, windows, deliver)
    else:
        _run_windows_here(get, windows, deliver)


Deliver = Callable[[Hashable, list[Pieces]], int]


def _boxed(finish: Finish, block: Block, values: np.ndarray) -> list[Pieces]:
    return [finish(block, values)]


def _run_here(get: Any, graph: Graph, keys: list[Hashable], deliver: Deliver) -> bool:
    """Returns whether the scheduler handed over each result as it came, as dask's own do."""
    from dask.callbacks import Callback

    waiting = set(keys)

    def after_task(key: Hashable, result: Any, *_: Any) -> None:
        if key in waiting:
            waiting.remove(key)
            deliver(key, result)

    results = get(graph, keys, callbacks=[*Callback.active, (None, None, None, after_task, None)])
    for key, result in zip(keys, results, strict=True):
        if key in waiting:
            deliver(key, result)
    return not waiting


def _run_windows_here(get: Any, windows: Windows, deliver: Deliver) -> None:
    size = 4 * (os.cpu_count() or 1)
    while windows:
        keys, graph = windows.take(size)
        as_they_came = _run_here(get, windows.fused(graph, keys), keys, deliver)
        if as_they_came and len(graph) < _WINDOW_TASKS:
            size = 2 * len(keys)


def _run_on_cluster(client: Any, windows: Windows, deliver: Deliver) -> None:
    from distributed import as_completed

    check_cluster(client)
    running: set[Any] = set()
    finished = as_completed(loop=client.loop)
    uploaded: dict[Hashable, Any] = {}
    threads, counted_at, largest = 0, -math.inf, 0
    try:
        while windows or running:
            if time.monotonic() > counted_at + 1:  # workers come and go
                threads = max(_FEWEST_THREADS, sum(client.nthreads().values()))
                counted_at = time.monotonic()
            while windows and len(running) < _BLOCKS_PER_THREAD * threads:
                keys, graph = windows.take(max(4, threads // 4))
                _upload_once(client, graph, uploaded)
                futures = client.get(windows.fused(graph, keys), keys, sync=False)
                running.update(futures)
                finished.update(futures)
            ready = [next(finished)]
            while finished.has_ready() and 0 < largest * len(ready) < _FETCHED_BYTES:
                ready.append(next(finished))
            for future, box in zip(ready, client.gather(ready), strict=True):
                largest = max(largest, deliver(future.key, box))
                running.remove(future)
                future.release()
    finally:
        for future in (*running, *uploaded.values()):
            future.release()


def _upload_once(client: Any, graph: Graph, uploaded: dict[Hashable, Any]) -> None:
    """A large array in the graph would travel again with each window that needs it."""
    for key, task in graph.items():
        values = getattr(task, "value", task)
        if isinstance(values, np.ndarray) and values.nbytes > 2**21:
            if key not in uploaded:  # as a task, which the scheduler can send again if a worker is lost
                uploaded[key] = client.get({key: task}, key, sync=False)
            graph[key] = uploaded[key]
