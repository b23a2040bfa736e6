"""What holds wherever a task runs: it runs under the client's kinxr, and its warnings reach the user once."""

import hashlib
import operator
import pickle
import socket
import sys
import threading
import uuid
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from kinxr._facts.errors import warn, warning_gate
from kinxr._facts.version import __version__

MOST_WARNINGS = 10  # for one call
_NO_MORE = f"There are more than {MOST_WARNINGS} warnings about these rates. The rest are not shown."


def _source_hash() -> str:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:12]})"


# Taken on import, since the files may change under a worker that has already loaded them.
SOURCE_HASH = _source_hash()

_call_ids: dict[int, str] = {}
_warned: dict[str, set[str]] = {}
_warned_lock = threading.Lock()


def call_id(owner: object) -> str:
    """A name that is the same for as long as `owner` lives, so that the jobs of one call share it."""
    if id(owner) not in _call_ids:
        _call_ids[id(owner)] = uuid.uuid4().hex
        weakref.finalize(owner, _call_ids.pop, id(owner), None)
    return _call_ids[id(owner)]


class Guarded:
    """A function that travels as bytes, which a worker unpacks only if it has the sender's kinxr.

    Any release may be sent one by any other, so the name and the arguments of this class must stay.
    """

    def __init__(
        self, function: Callable[..., Any] | bytes, call: str, token: str = "", sender: str = SOURCE_HASH
    ) -> None:
        self.function, self.call, self.token, self.sender = function, call, token, sender

    @cached_property
    def _packed(self) -> bytes:
        return self.function if isinstance(self.function, bytes) else _pickled(self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.call, (_Arrival(), self._packed, self.call, self.token, self.sender)

    def __dask_tokenize__(self) -> str:
        return self.token or self.call

    def __call__(self, *arguments: Any) -> Any:
        if self.sender != SOURCE_HASH:
            raise _other_kinxr(f"A worker on {socket.gethostname()}", SOURCE_HASH, self.sender)
        function = pickle.loads(self.function) if isinstance(self.function, bytes) else self.function
        on_cluster = _is_on_cluster()
        with ExitStack() as stack:
            gate = warning_gate.set(partial(_passes, self.call, on_cluster))
            stack.callback(warning_gate.reset, gate)
            if on_cluster:  # NumPy's own warnings would end in the worker's log
                warned = {kind: "call" for kind, action in np.geterr().items() if action == "warn"}
                stack.enter_context(np.errstate(call=_warn_of_arithmetic, **warned))  # type: ignore[arg-type]
            try:
                return function(*arguments)
            except Warning:  # the user has made warnings errors, so a second try must fail too
                _warned.pop(self.call, None)
                raise


def _pickled(function: Callable[..., Any]) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]  # dask brings it

    return cloudpickle.dumps(function)


class _Arrival:
    """Unpickles to a function that needs no kinxr. A worker that could not read its task would die."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (_arrival(),)


@cache
def _arrival() -> bytes:
    message = str(_other_kinxr("A worker or the scheduler", None, SOURCE_HASH))

    def refuse(*_: Any) -> None:  # both are nested, so that they travel whole
        raise ImportError(message)

    def arrive(*state: Any) -> Callable[..., Any]:
        try:
            from kinxr._jobs import workers
        except ImportError:
            return refuse
        return workers.Guarded(*state)

    return _pickled(arrive)


def check_cluster(client: Any) -> None:
    """Refuse a cluster before any work is sent."""

    def installed() -> str | None:  # nested, so that it travels whole and needs no kinxr to arrive
        try:
            from kinxr._jobs import workers
        except ImportError:
            return None
        return workers.SOURCE_HASH

    found = {"The scheduler": client.run_on_scheduler(installed)}
    for address, theirs in client.run(installed, on_error="ignore").items():
        found[f"The worker at {address}"] = theirs
    for who, theirs in found.items():
        if theirs != SOURCE_HASH:
            raise _other_kinxr(who, theirs, SOURCE_HASH)


def _other_kinxr(who: str, theirs: str | None, ours: str) -> ImportError:
    has = f"kinxr {theirs}" if theirs else "an older kinxr or none"
    return ImportError(
        f"{who} has {has}, but the client has kinxr {ours}. Install the same kinxr on the client, the "
        "scheduler and every worker, and restart those that were running when it changed."
    )


def _is_on_cluster() -> bool:
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    try:
        return get_worker is not None and get_worker() is not None
    except ValueError:
        return False


def _warn_of_arithmetic(kind: str, _flag: int) -> None:
    warn(f"NumPy met {kind} on a worker.")


def _passes(call: str, on_cluster: bool, message: str) -> bool:
    """Whether a warning is to be raised in this process. A cluster's are sent to the client instead."""
    if message is _NO_MORE:
        return True
    news = _if_new(call, message)
    if news is not None and on_cluster:
        from distributed import get_client

        get_client().run_on_scheduler(_announce, call, message)
        return False
    if news is _NO_MORE:
        warn(_NO_MORE)
    return news is message


def _announce(call: str, message: str, dask_scheduler: Any) -> None:
    """Runs on the scheduler, which alone hears from every worker. Clients raise its "warn" events."""
    if (news := _if_new(f"{call} on any worker", message)) is not None:
        dask_scheduler.log_event("warn", news)


def _if_new(call: str, message: str) -> str | None:
    """What to tell the user, if anything. A first sentence names the doubt, and the rest its place."""
    doubt = message.partition(". ")[0]
    with _warned_lock:
        told = _warned.setdefault(call, set())
        if doubt in told or len(told) > MOST_WARNINGS:
            return None
        told.add(doubt)
        return message if len(told) <= MOST_WARNINGS else _NO_MORE
