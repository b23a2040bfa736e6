"""Make sure that a task runs only on workers that have the same kinxr as the client that sent it."""

import hashlib
import operator
import pickle
import socket
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from kinxr._facts.version import __version__
from kinxr._messages.warning import WarnsOnce


def _source_hash() -> str:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("[!.]*.py")):
        digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:12]})"


# Taken on import, since the files may change under a worker that has already loaded them.
SOURCE_HASH = _source_hash()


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
        return WarnsOnce(function, self.call)(*arguments)


def _pickled(function: Callable[..., Any]) -> bytes:
    import cloudpickle  # dask brings it

    return cloudpickle.dumps(function)


class _Arrival:
    """Unpickles to a function that rebuilds a `Guarded`, or that refuses the task if kinxr is missing.

    That function needs no kinxr itself, since a worker that cannot unpickle its task dies.
    """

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
