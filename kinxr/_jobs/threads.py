"""Spread the batches of rates in memory over the cores."""

import multiprocessing
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import TypeVar

import numpy as np

from kinxr._engine.interrupts import stop_signal
from kinxr._messages.warning import held_back, warn

Task = TypeVar("Task")

_SERIAL_SCHEDULERS = ("sync", "synchronous", "single-threaded")


def allowed_threads() -> int:
    """As many threads as dask would use. Within a worker it is one, since other workers have the cores."""
    if threading.current_thread() is not threading.main_thread() or multiprocessing.parent_process():
        return 1
    import dask.config
    from dask.system import CPU_COUNT

    if dask.config.get("scheduler", None) in (*_SERIAL_SCHEDULERS, dask.get):
        return 1
    of_pool = getattr(dask.config.get("pool", None), "_max_workers", None)  # as dask itself reads it
    return int(of_pool or dask.config.get("num_workers", None) or CPU_COUNT)


def run_each(function: Callable[[Task], None], tasks: Sequence[Task], most_threads: int) -> None:
    """Warnings and the first error come in the order of the tasks, however many threads there are."""
    n_threads = min(most_threads, len(tasks))
    if n_threads <= 1 or (n_threads := min(n_threads, allowed_threads())) <= 1:
        for task in tasks:
            function(task)
        return
    on_arithmetic, is_over = np.geterr(), threading.Event()

    def run(task: Task, warnings: list[tuple[str, ...]]) -> None:
        stop_signal.set(is_over)
        with np.errstate(**on_arithmetic), held_back(warnings):
            function(task)

    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="kinxr")
    try:
        held: list[list[tuple[str, ...]]] = [[] for _ in tasks]
        running = [
            pool.submit(copy_context().run, partial(run, *pair)) for pair in zip(tasks, held, strict=True)
        ]
        for future, warnings in zip(running, held, strict=True):
            future.exception()  # waits
            for warning in warnings:
                warn(*warning)
            future.result()
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)
