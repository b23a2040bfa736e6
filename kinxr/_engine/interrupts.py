"""Ctrl-C reaches only the main thread. The others are told, and look between their kernels."""

import threading
from concurrent.futures import CancelledError
from contextvars import ContextVar

stop_signal: ContextVar[threading.Event | None] = ContextVar("stop_signal", default=None)


def stop_if_interrupted() -> None:
    if (signal := stop_signal.get()) is not None and signal.is_set():
        raise CancelledError
