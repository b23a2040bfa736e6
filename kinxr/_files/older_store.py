"""Decide whether `to_zarr` may replace a folder. It may only if kinxr wrote all that is in it."""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from kinxr._files.atomic import resolved_target
from kinxr._messages.errors import import_extra, listing

# A key of .zmetadata. Attributes would not do, since xarray copies them into the user's own stores.
WRITTEN_BY_KINXR = "written_by_kinxr"
_OF_FILE_BROWSERS = (".DS_Store", "Thumbs.db")


def checked_store(store: Any) -> Path:
    import_extra("zarr", "zarr")
    if not isinstance(store, str | os.PathLike) or "://" in str(store):
        raise ValueError(
            f"store={store!r} must be the path of a folder, since a store is renamed when it is whole. "
            "Write it to a disk, and copy it from there."
        )
    target = resolved_target(store)
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return target
    if (metadata := _kinxrs_metadata(target)) is None:
        problem = "it is not a Zarr store that kinxr wrote, or another program has added to it"
    elif others := sorted(_written_by_others(target, metadata)):
        problem = f"it holds {listing(others)}, which kinxr did not write"
    else:
        return target
    raise FileExistsError(
        f"Cannot write to {store}: {problem}, so it is left as it is. Give another name, or remove it."
    )


def _kinxrs_metadata(store: Path) -> dict[str, Any] | None:
    """What kinxr wrote in each file of metadata, by its name; or None if the store is not kinxr's."""
    try:
        record = json.loads((store / ".zmetadata").read_bytes())
        is_kinxrs = record.get(WRITTEN_BY_KINXR) or _is_of_format_2(record["metadata"])
    except (OSError, ValueError, KeyError, AttributeError):
        return None
    return record["metadata"] if is_kinxrs else None


def _is_of_format_2(metadata: dict[str, Any]) -> bool:
    """Recognise a store of kinxr's format 2, which lacked the key `written_by_kinxr`.

    It listed coordinates both for the group and for each array, which xarray never does.
    """
    group = metadata[".zattrs"]
    if group.get("kinxr_format") != 2 or any(name.endswith("/.zgroup") for name in metadata):
        return False
    arrays = {name.removesuffix("/.zattrs"): attrs for name, attrs in metadata.items() if "/.zattrs" in name}
    linked = {name for attrs in arrays.values() for name in attrs.get("coordinates", "").split()}
    listed_twice = linked.intersection(group.get("coordinates", "").split())
    coords = linked.union(group.get("coordinates", "").split())
    for name, attrs in arrays.items():
        dims = set(attrs["_ARRAY_DIMENSIONS"])
        due = {coord for coord in listed_twice if dims.issuperset(arrays[coord]["_ARRAY_DIMENSIONS"])}
        if name not in coords | dims and not due.issubset(attrs.get("coordinates", "").split()):
            return False
    return bool(listed_twice)


def _written_by_others(store: Path, metadata: dict[str, Any]) -> Iterator[str]:
    for entry in store.iterdir():
        array = metadata.get(f"{entry.name}/.zarray")
        counts = chunk_counts(array["shape"], array["chunks"]) if array else []
        for path in entry.iterdir() if array and entry.is_dir() and not entry.is_symlink() else [entry]:
            name = path.relative_to(store).as_posix()
            if path.name in _OF_FILE_BROWSERS:
                continue
            if path.is_symlink() or not path.is_file():
                yield name
            elif path.name == ".zattrs" and name in metadata:
                if not _has_content(path, metadata[name]):
                    yield f"attributes in {name}"
            elif name not in metadata and name != ".zmetadata" and not is_chunk(path.name, counts):
                yield name


def _has_content(path: Path, content: Any) -> bool:
    try:  # as text, in which NaN equals NaN
        return json.dumps(json.loads(path.read_bytes()), sort_keys=True) == json.dumps(
            content, sort_keys=True
        )
    except ValueError:
        return False


def chunk_counts(shape: Sequence[int], chunks: Sequence[int]) -> list[int]:
    """The number of chunks along each axis of an array in a store. A single value has one chunk."""
    return [math.ceil(n / max(size, 1)) for n, size in zip(shape, chunks, strict=True)] or [1]


def is_chunk(name: str, counts: Sequence[int]) -> bool:
    """Whether a file's name, such as "0.3.1", is that of a chunk of an array with these `chunk_counts`."""
    numbers = name.split(".")
    return len(numbers) == len(counts) and all(
        re.fullmatch("0|[1-9][0-9]*", number) and int(number) < count
        for number, count in zip(numbers, counts, strict=True)
    )
