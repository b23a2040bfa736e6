"""How kernels are compiled, and kept for the next process."""

import gc
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from kinxr._messages.progress import say_once

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.rglob("[!.]*.py"))
_ENGINE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


class _EngineCache(FunctionCache):
    """Numba's own cache watches one file, and so misses a change to a helper in another."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _ENGINE_HASH)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
            # Two processes that save other signatures at once can write to one file.
            return found if found is None or found.signature.args == tuple(sig) else None
        except Exception:  # a damaged file can fail in any way; compiling anew always serves
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # a full disk or a quota; the index must not point to what was not written
            with suppress(OSError):
                self.flush()


class _WhileCompiling(event.Listener):
    """Tell the user, and pause the collector of garbage, which would take a tenth of the time.

    Numba reports all that it compiles in this process, one thread at a time, but not what is in the cache.
    """

    _paused_for: Any = None

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"].py_func.__module__.startswith(__package__):
            say_once("kinxr is compiling for the first call of this kind, which takes some seconds.")
            if gc.isenabled():
                self._paused_for = compiling.data["dispatcher"]
                gc.disable()

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] is self._paused_for:
            self._paused_for = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())


def compiled(function: Function, allocates: bool = False) -> Function:
    """Compile a kernel serially and free of the GIL, so that its callers bring the threads.

    Its caller hands it all its memory. It then counts no references to arrays, and compiles much sooner.
    """
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates}
    kernel: Any = numba.njit(function, **options)
    with suppress(RuntimeError):  # no folder can be written to, so each process compiles anew
        kernel._cache = _EngineCache(function)
    return kernel


def allocating(function: Function) -> Function:
    """Compile a kernel that needs memory of its own, such as a list."""
    return compiled(function, allocates=True)


def helper(function: Function) -> Function:
    """A step of a kernel, which allocates nothing either."""
    return register_jitable(error_model="numpy", _nrt=False)(function)


def inlined(function: Function) -> Function:
    """A helper so short that a call would cost more. Each place that calls it compiles a copy."""
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)
