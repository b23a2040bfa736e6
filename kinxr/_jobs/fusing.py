"""Fewer tasks for a scheduler. Before 2025 dask's tasks were plain tuples, and those are left as they are."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

from kinxr._jobs.workers import Guarded

Graph = dict[Any, Any]

_MOST_TASKS = 200  # in one, so that a lost worker costs a minute or so
_SMALL_BYTES = 2**16


def without_aliases(graph: Graph) -> Graph:
    """Dask gives a fused chain a new key and leaves an alias under the old, which costs as much as a task."""
    graph = dict(graph)
    uses = Counter(key for task in graph.values() for key in _needs(task))
    for key in list(graph):
        target = getattr(graph.get(key), "target", None)
        if uses[target] == 1 and _can_move(graph.get(target)):
            graph[key] = graph.pop(target).substitute({}, key=key)
    return graph


def as_single_tasks(graph: Graph, keys: Sequence[Hashable]) -> Graph:
    """Each of `keys` becomes one task, with all that it alone needs. None of that then has to travel."""
    users: Counter[Hashable] = Counter(key for task in graph.values() for key in _needs(task))
    graph = dict(graph)
    for key in keys:
        own = _needed_only_by(key, graph, users)
        if 1 < len(own) <= _MOST_TASKS:
            # With its own copy of small data it depends on nothing, and goes to whichever worker is free.
            data = {need for task in own for need in _needs(graph[task]) if _is_small(graph.get(need))}
            tasks = [graph.pop(task) for task in own] + [graph[need] for need in data]
            whole = tasks[0].fuse(*tasks, key=key)
            # As bytes, it costs the scheduler nothing to unpack and pack again.
            graph[key] = whole if _needs(whole) else (Guarded(whole, str(key)),)
    return graph


def _needed_only_by(key: Hashable, graph: Graph, users: Counter[Hashable]) -> list[Hashable]:
    own = [key] if _can_move(graph[key]) else []
    uses_within: defaultdict[Hashable, int] = defaultdict(int)
    for task in own:  # which grows
        for need in _needs(graph[task]):
            uses_within[need] += 1
            if uses_within[need] == users[need] and _can_move(graph.get(need)):
                own.append(need)
    return own


def _needs(task: Any) -> frozenset[Hashable]:
    return getattr(task, "dependencies", frozenset())


def _is_small(task: Any) -> bool:
    return getattr(getattr(task, "value", None), "nbytes", math.inf) <= _SMALL_BYTES


def _can_move(task: Any) -> bool:
    """Not data, nor a step of a rechunk between workers, which the scheduler knows by its key."""
    return hasattr(task, "func") and hasattr(task, "fuse") and not getattr(task, "block_fusion", False)
