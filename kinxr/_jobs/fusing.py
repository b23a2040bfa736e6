"""Fewer tasks for a cluster's scheduler: a worker gets a small graph as one task, and runs it by itself."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from kinxr._jobs.workers import Guarded

Graph = dict[Any, Any]

_MOST_TASKS = 500  # in one, so that a lost worker costs a minute or so
_SMALL_BYTES = 2**16


def fused(graph: Graph, keys: Sequence[Hashable], whole: Collection[Hashable]) -> Graph:
    """One task for each chain of tasks; and for each key of `whole`, one with all that it alone needs.

    Every task must be able to run on any worker under any key, which those of a shuffle cannot.
    """
    from dask.core import get_dependencies
    from distributed import Future

    needs = {key: get_dependencies(graph, key) for key, task in graph.items() if not isinstance(task, Future)}
    users = Counter(need for each in needs.values() for need in each)
    fewer: Graph = {}
    waiting = list(keys)
    while waiting:
        if (key := waiting.pop()) in fewer or key not in graph:
            continue
        if not needs.get(key):
            fewer[key] = graph[key]
            continue
        own = _needed_only_by(key, needs, users, branching=key in whole)
        if len(own) > _MOST_TASKS:
            own = _needed_only_by(key, needs, users, branching=False)
        shared = {need for task in own for need in needs[task]}.difference(own)
        # With its own copy of small data it depends on nothing, and goes to whichever worker is free.
        given = sorted((need for need in shared if not _is_small(graph.get(need))), key=str)
        inner = {task: graph[task] for task in (*own, *shared.difference(given))}
        task = partial(Guarded(_computed, str(key)), inner, key, given)
        # As bytes, it costs the scheduler nothing to unpack. But the many chains must share what they hold.
        fewer[key] = (Guarded(task, str(key)) if key in whole else task, *given)
        waiting += given
    return fewer


def _needed_only_by(
    key: Hashable, needs: Mapping[Any, set[Any]], users: Counter[Any], branching: bool
) -> list[Hashable]:
    own = [key]
    uses_within: Counter[Hashable] = Counter()
    for task in own:  # which grows
        if branching or len(needs[task]) == 1:
            uses_within.update(needs[task])
            own += [need for need in needs[task] if need in needs and uses_within[need] == users[need]]
    return own


def _is_small(task: Any) -> bool:
    return isinstance(task, np.ndarray) and task.nbytes <= _SMALL_BYTES


def _computed(graph: Graph, key: Any, given: Sequence[Hashable], *values: Any) -> Any:
    import dask.array
    from dask.task_spec import DataNode

    graph = graph | {name: DataNode(name, value) for name, value in zip(given, values, strict=True)}
    return dask.get(dask.array.optimize(graph, [key]), key, callbacks=[])
