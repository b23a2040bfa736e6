"""How kernels are compiled, and kept for the next process."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_ENGINE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


class _EngineCache(FunctionCache):
    """Numba's own cache watches one file, and so misses a change to a helper in another."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), _ENGINE_HASH)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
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


def compiled(function: Function) -> Function:
    """Compile serially and free of the GIL, so that dask brings the threads."""
    kernel: Any = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # no folder can be written to, so each process compiles anew
        kernel._cache = _EngineCache(function)
    return kernel


def helper(function: Function) -> Function:
    """Compile a function that allocates nothing, without counting references to arrays."""
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False)
