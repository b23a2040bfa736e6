"""Fewer tasks for a cluster's scheduler: a worker gets a small graph as one task, and runs it by itself."""

from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from kinxr._jobs.workers import Guarded

Graph = dict[Any, Any]

_MOST_TASKS = 500  # in one group, so that a lost worker costs a minute or so
_SMALL_BYTES = 2**16


def fused(graph: Graph, keys: Sequence[Hashable], whole: Collection[Hashable]) -> Graph:
    """Merge each chain of tasks into one task, and each key of `whole` with all that only it needs.

    Every task must be able to run on any worker under any key, which those of a shuffle cannot.
    """
    from dask.base import tokenize
    from dask.utils import key_split

    groups = _task_groups(graph, keys, whole)
    fewer: Graph = {}
    names: dict[Hashable, Hashable] = {}
    for key in TopologicalSorter({key: given for key, (_, given) in groups.items()}).static_order():
        if key not in groups:  # data, or a task that needs nothing
            names[key] = key
            fewer |= {key: graph[key]} if key in graph else {}
            continue
        inner, given = groups[key]
        needs = [names[need] for need in given]
        # Another window may group this key otherwise, and a scheduler must never see two tasks of one name.
        names[key] = key if key in keys else f"{key_split(key)}-{tokenize(sorted(map(str, inner)), needs)}"
        task = partial(Guarded(_compute_group, str(key)), inner, key, given)
        # `Guarded` packs a group as bytes, which the scheduler need not unpack. Chains are left unpacked,
        # since there are many, and they must share the objects that they hold.
        fewer[names[key]] = (Guarded(task, str(key)) if key in whole else task, *needs)
    return fewer


def _task_groups(
    graph: Graph, keys: Sequence[Hashable], whole: Collection[Hashable]
) -> dict[Hashable, tuple[Graph, list[Hashable]]]:
    """Under the last key of each group of tasks: those tasks, and the keys that they need from outside."""
    from dask.core import get_dependencies
    from distributed import Future

    needs = {key: get_dependencies(graph, key) for key, task in graph.items() if not isinstance(task, Future)}
    users = Counter(need for each in needs.values() for need in each)
    groups: dict[Hashable, tuple[Graph, list[Any]]] = {}
    waiting = list(keys)
    while waiting:
        if (key := waiting.pop()) in groups or not needs.get(key):
            continue
        members = _needed_only_by(key, needs, users, branching=key in whole)
        if len(members) > _MOST_TASKS:
            members = _needed_only_by(key, needs, users, branching=False)
        shared = {need for task in members for need in needs[task]}.difference(members)
        # With its own copy of small data it depends on nothing, and goes to whichever worker is free.
        given = sorted((need for need in shared if not _is_small(graph.get(need))), key=str)
        groups[key] = {task: graph[task] for task in (*members, *shared.difference(given))}, given
        waiting += given
    return groups


def _needed_only_by(
    key: Hashable, needs: Mapping[Any, set[Any]], users: Counter[Any], branching: bool
) -> list[Hashable]:
    """`key` and the tasks that nothing else needs. Without `branching`, only the chain that ends in it."""
    members = [key]
    uses_within: Counter[Hashable] = Counter()
    for task in members:  # which grows
        if branching or len(needs[task]) == 1:
            uses_within.update(needs[task])
            members += [need for need in needs[task] if need in needs and uses_within[need] == users[need]]
    return members


def _is_small(task: Any) -> bool:
    return isinstance(task, np.ndarray) and task.nbytes <= _SMALL_BYTES


def _compute_group(graph: Graph, key: Any, given: Sequence[Hashable], *values: Any) -> Any:
    import dask.array
    from dask.task_spec import DataNode

    graph = graph | {name: DataNode(name, value) for name, value in zip(given, values, strict=True)}
    return dask.get(dask.array.optimize(graph, [key]), key, callbacks=[])
