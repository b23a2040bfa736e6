"""Find the files that lazy arrays read, so that a run is not resumed after one of them has changed.

Dask's names do not show that: xarray names a store's arrays by the time of its top folder, which no edit
changes.
"""

import hashlib
import io
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_MARKS_OF_A_STORE = (".zgroup", ".zarray", "zarr.json")
_FIRST_BYTES = (b"CDF", b"\x89HDF", b"PK\x03\x04")  # of NetCDF 3 and 4, and of a zipped store


def stamp(path: Path) -> str:
    """A hash that changes with any edit to a file, or to any file of a store."""
    walked = (Path(folder, name) for folder, _, names in os.walk(path, followlinks=True) for name in names)
    digest = hashlib.sha256()
    for file in sorted(walked) or [path]:
        with suppress(FileNotFoundError):  # a broken link
            status = file.stat()
            digest.update(repr((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode())
    return digest.hexdigest()


def input_stamps(arrays: Iterable[Any]) -> list[str]:
    """Stamps of the NetCDF files and Zarr stores that the arrays read, and of the values that they hold."""
    from dask.base import tokenize

    layers = {name: layer for a in arrays if hasattr(a, "dask") for name, layer in a.dask.layers.items()}
    stamps = {stamp(Path(text)) for text in _texts_in(layers.values()) if _holds_arrays(Path(text))}
    # What was persisted keeps the name that it had in its file.
    for task in (task for layer in layers.values() if layer.is_materialized() for task in layer.values()):
        if isinstance(task, np.ndarray):
            stamps.add(tokenize(task))
        elif hasattr(task, "client") and hasattr(task, "result"):  # a Future
            stamps.add(task.client.submit(tokenize, task).result())
    return sorted(stamps)


def _texts_in(layers: Iterable[Any]) -> set[str]:
    """All strings that pickling the layers meets. However a file was opened, its path is among them."""
    import cloudpickle  # dask brings it

    texts = set()

    class Listener(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if isinstance(value, str | Path):
                texts.add(str(value))
            return 0 if isinstance(value, str | Path | bytes | np.ndarray) else None

    for layer in layers:
        with suppress(Exception):  # dask names at random what cannot be pickled, so no other run matches
            Listener(io.BytesIO()).dump(layer)
    return texts - {""}


def _holds_arrays(path: Path) -> bool:
    with suppress(OSError, ValueError):  # most texts are no paths
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4).startswith(_FIRST_BYTES)
        return any((path / name).is_file() for name in _MARKS_OF_A_STORE)
    return False
