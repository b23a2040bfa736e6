"""Compute large arrays block by block, and hand each block on to a writer.

A block is finished, that is compressed or written, on the worker that computed it. Results are taken as they
come, and only a few are asked for ahead, so memory does not grow with the run.
"""

import math
import os
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, product
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from kinxr._files.atomic import interrupts_deferred
from kinxr._files.streaming.fusing import Graph, fused
from kinxr._files.streaming.windows import Windows
from kinxr._jobs.chunks import slices_of
from kinxr._jobs.workers import Guarded, check_cluster

_WINDOW_TASKS = 2_000  # on one machine, where the threads wait for each other at the end of a window
_BLOCKS_PER_THREAD = 3  # on a cluster: one that is computed, one that is next, and one that is fetched
_FEWEST_THREADS = 2  # to ask for, so that an adaptive cluster with no workers sees work
_BUNDLE_CELLS = 2**24
_FETCHED_BYTES = 2**26  # at once


class Block(NamedTuple):
    name: str
    position: tuple[int, ...]
    slices: tuple[slice, ...]
    turn: float  # the share of its array's blocks that come before it

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.slices)


Pieces = list[bytes]
Finish = Callable[[Block, np.ndarray], Pieces]  # runs on a worker
Receive = Callable[[Block, Pieces], None]  # runs in the calling thread


def blocks_of(chunks: Mapping[str, Sequence[Sequence[int]]]) -> list[Block]:
    """List the blocks of all arrays interleaved, so that those from one task are asked for together."""
    blocks = []
    for name, sizes in chunks.items():
        positions = list(np.ndindex(*map(len, sizes)))
        spans = product(*map(slices_of, sizes))
        for done, (position, slices) in enumerate(zip(positions, spans, strict=True)):
            blocks.append(Block(name, position, slices, done / len(positions)))
    return sorted((block for block in blocks if block.size), key=attrgetter("turn"))


def stream(
    arrays: Mapping[str, Any], blocks: Sequence[Block], finish: Mapping[str, Finish], receive: Receive
) -> None:
    """Arrays in memory are finished by threads here, and dask arrays by whichever scheduler is in use."""
    import dask.threaded
    from dask.base import get_scheduler

    run = uuid.uuid4().hex
    lazy = {name: array for name, array in arrays.items() if hasattr(array, "dask")}
    eager_tasks: Graph = {}
    lazy_tasks: Graph = {}
    blocks_in: dict[Hashable, list[Block]] = {}
    for block in (block for block in blocks if block.name not in lazy):
        blocks_in[key := (f"write-{run}", len(blocks_in))] = [block]
        values = arrays[block.name][(*block.slices, ...)]
        eager_tasks[key] = (partial(_finish_blocks, [(finish[block.name], block)], values),)
    for bundle in _bundles([block for block in blocks if block.name in lazy]):
        blocks_in[key := (f"write-{run}", len(blocks_in))] = bundle
        chunks = [(lazy[block.name].name, *block.position) for block in bundle]
        steps = [(finish[block.name], block) for block in bundle]
        lazy_tasks[key] = (Guarded(partial(_finish_blocks, steps), run, str(key)), *chunks)

    def deliver(key: Hashable, results: list[Pieces]) -> int:
        """Hand the results on, and empty their list, which a scheduler would keep until the end."""
        size = sum(len(piece) for pieces in results for piece in pieces)
        for block in blocks_in[key]:
            receive(block, results.pop(0))
        return size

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


def _bundles(blocks: Sequence[Block]) -> Iterator[list[Block]]:
    """Blocks of several arrays at one turn mostly come from the same tasks, so one task finishes them."""
    for _, at_one_turn in groupby(blocks, attrgetter("turn")):
        bundle: list[Block] = []
        for block in at_one_turn:
            if bundle and block.size + sum(each.size for each in bundle) > _BUNDLE_CELLS:
                yield bundle
                bundle = []
            bundle.append(block)
        yield bundle


def _finish_blocks(steps: Sequence[tuple[Finish, Block]], *values: np.ndarray) -> list[Pieces]:
    results = []
    for (finish, block), array in zip(steps, map(np.asarray, values), strict=True):
        expected = tuple(span.stop - span.start for span in block.slices)
        if array.shape != expected:
            raise ValueError(f"A chunk of {block.name} has shape {array.shape}; dask promised {expected}.")
        results.append(finish(block, array))
    return results


def _run_here(get: Any, graph: Graph, keys: list[Hashable], deliver: Deliver) -> bool:
    """Run a graph on this machine. Return whether each result came when ready, and not at the end."""
    from dask.callbacks import Callback

    waiting = set(keys)

    # Ctrl-C within dask's scheduler can leave its queue locked. The threads then wait for ever, and the
    # process cannot exit. So it is let through only between tasks.
    with interrupts_deferred(only_first=True) as let_interrupt_through:

        def after_task(key: Hashable, result: Any, *_: Any) -> None:
            if key in waiting:
                waiting.remove(key)
                deliver(key, result)
            let_interrupt_through()

        results = get(graph, keys, callbacks=[*Callback.active, (None, None, None, after_task, None)])
    for key, result in zip(keys, results, strict=True):
        if key in waiting:
            deliver(key, result)
    return not waiting


def _run_windows_here(get: Any, windows: Windows, deliver: Deliver) -> None:
    from dask.array import optimize

    size = 4 * (os.cpu_count() or 1)
    while windows:
        keys, graph = windows.take(size)
        as_they_came = _run_here(get, optimize(graph, keys), keys, deliver)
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
                futures = _submit(client, windows, threads, uploaded)
                running.update(futures)
                finished.update(futures)
            ready = [next(finished)]
            while finished.has_ready() and 0 < largest * len(ready) < _FETCHED_BYTES:
                ready.append(next(finished))
            for future, results in zip(ready, client.gather(ready), strict=True):
                largest = max(largest, deliver(future.key, results))
                running.remove(future)
                future.release()
    finally:
        for future in (*running, *uploaded.values()):
            future.release()


def _submit(client: Any, windows: Windows, threads: int, uploaded: dict[Hashable, Any]) -> list[Any]:
    """Send the next window to the cluster.

    Each block is fused into one task while there is one for every thread. The last few stay as separate
    tasks, so that the threads that would be idle can share them.
    """
    whole = windows.count - windows.count % threads - windows.taken
    keys, graph = windows.take(max(4, threads // 4))
    _upload_once(client, graph, uploaded)
    if windows.runs_anywhere:
        graph = fused(graph, keys, keys[: max(0, whole)])
    return _futures(client, graph, keys)


def _futures(client: Any, graph: Graph, keys: list[Hashable]) -> list[Any]:
    from dask.highlevelgraph import HighLevelGraph

    # The client would hash every task of a plain dict, which takes longer than all else that it does.
    return client.get(HighLevelGraph.from_collections(str(keys[0]), graph), keys, sync=False)


def _upload_once(client: Any, graph: Graph, uploaded: dict[Hashable, Any]) -> None:
    """A large array in the graph would travel again with each window that needs it."""
    for key, task in graph.items():
        if isinstance(task, np.ndarray) and task.nbytes > 2**21:
            if key not in uploaded:  # as a task, which the scheduler can send again if a worker is lost
                (uploaded[key],) = _futures(client, {key: task}, [key])
            graph[key] = uploaded[key]
