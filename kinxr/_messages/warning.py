"""Warnings. Each reaches the user once in a call, however many batches, threads or workers meet its cause."""

import contextlib
import inspect
import pickle
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kinxr._messages.errors import Advice

MOST_WARNINGS = 10  # for one call
_NO_MORE = f"There are more than {MOST_WARNINGS} warnings about these rates. The rest are not shown."
_NOT_THE_USERS = (str(Path(__file__).parents[1]), contextlib.__file__)

_call: ContextVar[str | None] = ContextVar("call", default=None)
_held: ContextVar[list[tuple[str, ...]] | None] = ContextVar("held", default=None)
_reported: dict[str, set[str]] = {}
_reported_lock = threading.Lock()


class KinxrWarning(Advice, UserWarning):
    """Input or a result that is in doubt.

    All of kinxr's warnings are of this class, which is a kind of `UserWarning`. So one filter silences them,
    or turns them into errors, as `options(warn = 2)` does in R.

    Parameters
    ----------
    message : str
        What is in doubt.
    *options : str
        The names of the options that would settle it.

    See Also
    --------
    kinxr.RatesError : For rates that cannot be used.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=kinxr.KinxrWarning):
    ...     network = kinxr.datasets.canada().sel(year=1981).kin.project()
    """

    __module__ = "kinxr"


def warn(message: str, *options: str) -> None:
    """Warn at the user's own line. The first sentence names the cause, and the rest may say where it is."""
    if (held := _held.get()) is not None:
        held.append((message, *options))
        return
    warning: KinxrWarning | None = KinxrWarning(message, *options)
    if (call := _call.get()) is not None and (warning := _if_new(call, warning)) and _is_on_cluster():
        sys.modules["distributed"].get_client().run_on_scheduler(_announce, call, warning)
    elif warning:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
            frame, level = frame.f_back, level + 1
        warnings.warn(warning, stacklevel=level)


@contextlib.contextmanager
def held_back(held: list[tuple[str, ...]]) -> Iterator[None]:
    """Collect the arguments of `warn`, for the thread in which the user's line is."""
    outer = _held.set(held)
    try:
        yield
    finally:
        _held.reset(outer)


def current_call() -> str | None:
    return _call.get()


def new_call() -> str:
    return uuid.uuid4().hex


@dataclass(frozen=True)
class WarnsOnce:
    """A function that is run for each batch or chunk of one call."""

    function: Callable[..., Any]
    call: str = field(default_factory=new_call)

    def __dask_tokenize__(self) -> Any:
        from dask.base import normalize_token

        return normalize_token(self.function)  # resuming needs the same name in every process

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        # NumPy's own warnings would end in a worker's log.
        sent = {kind: "call" for kind, action in np.geterr().items() if action == "warn" and _is_on_cluster()}
        outer = _call.set(_call.get() or self.call)
        try:
            with np.errstate(call=_warn_of_arithmetic if sent else np.geterrcall(), **sent):  # type: ignore[arg-type]
                return self.function(*arguments, **keywords)
        except Warning:  # the user has made warnings errors, so a second try must fail too
            _reported.pop(self.call, None)
            raise
        finally:
            _call.reset(outer)


def _warn_of_arithmetic(kind: str, _flag: int) -> None:
    warn(f"NumPy met {kind} on a worker.")


def _is_on_cluster() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, AttributeError, ValueError):
        return False


def _announce(call: str, warning: KinxrWarning, dask_scheduler: Any) -> None:
    """Runs on the scheduler, which alone hears from every worker. Clients raise its "warn" events."""
    if new_warning := _if_new(f"{call} on any worker", warning):
        dask_scheduler.log_event("warn", {"message": pickle.dumps(new_warning)})


def _if_new(call: str, warning: Any) -> KinxrWarning | None:
    cause = str(warning).partition(". ")[0]
    with _reported_lock:
        reported = _reported.setdefault(call, set())
        if cause in reported or len(reported) > MOST_WARNINGS:
            return None
        reported.add(cause)
        return warning if len(reported) <= MOST_WARNINGS else KinxrWarning(_NO_MORE)
