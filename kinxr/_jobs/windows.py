"""A large graph, a window of its results at a time, so that it is never spelled out whole."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

Graph = dict[Any, Any]


class Windows:
    """`tasks` each take a chunk of one of the dask `arrays`. They are handed out in their order."""

    def __init__(self, arrays: Sequence[Any], tasks: Graph) -> None:
        from dask.blockwise import optimize_blockwise
        from dask.highlevelgraph import HighLevelGraph

        merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
        self._graph = optimize_blockwise(merged, keys=[array.name for array in arrays])
        self._optimize = arrays[0].__dask_optimize__
        self._tasks, self._keys = tasks, list(tasks)
        self._start, self._least = 0, 1

    def __bool__(self) -> bool:
        return self._start < len(self._keys)

    def take(self, size: int) -> tuple[list[Hashable], Graph]:
        """The next keys and all that they need. There are more than `size` if later ones need the same."""
        while True:
            stop = self._start + max(size, self._least)
            keys = self._keys[self._start : stop]
            graph = self._needed_by(keys)
            shared = graph.keys() & self._needed_by(self._keys[stop : stop + 1]).keys()
            if 4 * len(shared) <= len(graph):
                self._start = stop
                return keys, graph
            self._least = 2 * len(keys)  # or the shared work would be done again for every window

    def _needed_by(self, keys: Sequence[Hashable]) -> Graph:
        from dask.utils import ensure_dict

        own = {key: self._tasks[key] for key in keys}
        chunks = {chunk for _, chunk in own.values()}
        return ensure_dict(self._graph.cull(chunks)) | own if own else {}

    def fused(self, graph: Graph, keys: Sequence[Hashable]) -> Graph:
        """One task for each chain of tasks."""
        graph = dict(self._optimize(graph, list(keys)))
        # Dask gives a chain a new key and leaves an alias under the old, which is a task to a scheduler.
        uses = Counter(key for task in graph.values() for key in getattr(task, "dependencies", ()))
        for key in list(graph):
            target = getattr(graph.get(key), "target", None)
            if uses[target] == 1 and hasattr(graph.get(target), "func"):
                graph[key] = graph.pop(target).substitute({}, key=key)
        return graph
