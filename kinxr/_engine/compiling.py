"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile serially and free of the GIL, so that dask brings the threads."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no folder can be written to, so each process compiles anew
        return numba.njit(function, nogil=True, error_model="numpy")


def helper(function: Function) -> Function:
    """Compile a function that allocates nothing, without counting references to arrays."""
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False)
