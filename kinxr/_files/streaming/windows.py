"""Hand out a large dask graph a few results at a time, so that its tasks are never all built at once."""

from collections.abc import Hashable, Sequence
from typing import Any

from kinxr._files.streaming.fusing import Graph


class Windows:
    """Hands out `tasks` in their order, a window at a time. Each takes chunks of the dask `arrays`."""

    def __init__(self, arrays: Sequence[Any], tasks: Graph) -> None:
        from dask.blockwise import optimize_blockwise
        from dask.highlevelgraph import HighLevelGraph

        merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
        self._graph = optimize_blockwise(merged, keys=[array.name for array in arrays])
        # A rechunk between workers is such a layer. The scheduler must see its tasks, to pin them.
        modules = {type(layer).__module__.partition(".")[0] for layer in merged.layers.values()}
        self.runs_anywhere = "distributed" not in modules
        if not self.runs_anywhere:  # or each window would plan the shuffle anew, under the same keys
            self._graph = HighLevelGraph.from_collections("shuffled", dict(self._graph))
        self._tasks, self._keys = tasks, list(tasks)
        self.count, self.taken = len(tasks), 0
        self._smallest_window = 1

    def __bool__(self) -> bool:
        return self.taken < self.count

    def take(self, size: int) -> tuple[list[Hashable], Graph]:
        """The next keys and all that they need. There are more than `size` if later ones need the same."""
        while True:
            stop = self.taken + max(size, self._smallest_window)
            keys = self._keys[self.taken : stop]
            graph = self._needed_by(keys)
            shared = graph.keys() & self._needed_by(self._keys[stop : stop + 1]).keys()
            if 4 * len(shared) <= len(graph):
                self.taken += len(keys)
                return keys, graph
            self._smallest_window = 2 * len(keys)  # or the shared work would be done again for every window

    def _needed_by(self, keys: Sequence[Hashable]) -> Graph:
        from dask.utils import ensure_dict

        tasks = {key: self._tasks[key] for key in keys}
        chunks = {chunk for _, *taken in tasks.values() for chunk in taken}
        return ensure_dict(self._graph.cull(chunks)) | tasks if tasks else {}
