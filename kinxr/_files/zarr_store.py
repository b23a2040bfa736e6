"""`to_zarr()`.

Xarray lays the store out, and zarr writes each block to its region, both in memory. Each worker then puts
those files on the disk itself, and sends back only their names, sizes and checksums.
"""

import json
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._files.atomic import (
    FilePath,
    hidden_beside,
    naming_in_errors,
    remove,
    replace_folder,
    rescuing_result,
    sync_file,
    sync_folder,
)
from kinxr._files.attributes import json_safe
from kinxr._files.checkpoints import Checkpoints
from kinxr._files.names import ZARR
from kinxr._files.older_store import WRITTEN_BY_KINXR, checked_store
from kinxr._files.streaming.stream import Block, Pieces
from kinxr._files.writing import WRITING_OPTIONS, Plan, Run, claim_name, plan_file, progress_bar, writing_to
from kinxr._messages.docstrings import with_parameters

Files = Mapping[str, bytes]  # of a store, by their names in it

_STORED_CHUNK_CELLS = 2**20
_CHECKED_TOGETHER = 16  # blocks
_OF_THE_GROUP = (".zgroup", ".zmetadata")  # without these, nothing opens the folder as a Dataset


@with_parameters(WRITING_OPTIONS)
def to_zarr(
    result: xr.Dataset | xr.DataArray,
    store: FilePath,
    *,
    dtype: str = "float64",
    resume: bool = False,
    progress: bool | None = None,
) -> None:
    """Write a network, or any other result, to a Zarr store.

    A store is a folder with a file for each chunk. It suits a cluster, since each worker writes its own
    chunks. It takes its name only once it is whole, so a failure leaves an older store untouched. Both
    `kinxr.open_network` and `xarray.open_zarr` read it. This call needs the extra `zarr`.

    Parameters
    ----------
    store : str or path-like
        The folder to write, on a disk that all workers share. An empty folder, or a store that kinxr wrote,
        is replaced.

    Raises
    ------
    FileExistsError
        If `store` is any other folder or file, or a store of kinxr's to which something has been added.
    OSError
        If another run is writing to the same name, or if the first chunks show that the result will not fit
        on the disk.

    See Also
    --------
    kinxr.open_network : Read the store back.
    Dataset.kin.to_netcdf : Write one file, for which workers need no shared disk.

    Examples
    --------
    >>> rates = kinxr.datasets.world().sel(country=["NAM", "JPN"])
    >>> network = rates.kin.project(kin="child", year=2020, focal_age=65)
    >>> network.kin.to_zarr("kin.zarr")
    >>> kinxr.open_network("kin.zarr").identical(network)
    True
    """
    target = checked_store(store)
    plan = plan_file(result, "xarray", dtype, _STORED_CHUNK_CELLS, ZARR)
    files, blocks = _metadata_and_labels(plan), plan.blocks()
    with (
        claim_name(target, plan, "zarr", resume) as checkpoints,
        _temporary_store(target, checkpoints) as folder,
        progress_bar(target, blocks, progress) as bar,
    ):

        def record(block: Block, receipts: Pieces) -> int:
            if checkpoints:
                with writing_to(target):
                    checkpoints.save(block, receipts)
            return sum(json.loads(receipt)["size"] for receipt in receipts)

        with writing_to(target):
            _make_folders(folder, [*plan.arrays, *map(str, plan.skeleton.variables)])
        if checkpoints:
            blocks = _still_to_do(folder, blocks, checkpoints)
            bar.update(bar.total - sum(block.size for block in blocks))
        finish = {
            name: partial(_write_region, folder, target, files[f"{name}/.zarray"]) for name in plan.arrays
        }
        Run(plan, target, finish, record, bar).compute(blocks)
        with writing_to(target):
            _complete(folder, files)


def is_store_path(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def _codecs(dtype: np.dtype) -> dict[str, Any]:
    """Format 2 of Zarr has one compressor, which runs after its filters. So the checksum takes its place."""
    from numcodecs import CRC32, Blosc

    if dtype.kind not in "biuf":  # before 3.1, zarr takes no filter of this kind for text
        return {"compressors": [CRC32()]}
    return {"filters": [Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)], "compressors": [CRC32()]}


def _metadata_and_labels(plan: Plan) -> Files:
    """Make all files of the store but the blocks' chunks, in memory."""
    import dask.array as da

    data = plan.skeleton.copy()
    for name, (stored,) in plan.file_variables.items():
        unwritten = da.empty(plan.arrays[name].shape, chunks=-1, dtype=plan.chunkings[name].dtype)
        data[name] = xr.Variable(stored.dims, unwritten, stored.attrs, {"chunks": plan.chunkings[name].shape})
    data.attrs = json_safe(data.attrs)
    for variable in data.variables.values():
        variable.attrs = json_safe(variable.attrs)
        variable.encoding = variable.encoding | _codecs(variable.dtype)
    store: dict[str, Any] = {}
    data.to_zarr(store, zarr_format=2, compute=False, consolidated=True, write_empty_chunks=True)
    files = {name: buffer.to_bytes() for name, buffer in store.items()}
    files[".zmetadata"] = json.dumps(json.loads(files[".zmetadata"]) | {WRITTEN_BY_KINXR: True}).encode()
    return files


@contextmanager
def _temporary_store(target: Path, checkpoints: Checkpoints | None) -> Iterator[Path]:
    """Give a folder to write to. It takes the final name only if no error is raised."""
    folder = checkpoints.store if checkpoints else hidden_beside(target)
    if checkpoints and checkpoints.is_new:
        remove(folder)
    with naming_in_errors(target):
        folder.mkdir(exist_ok=True)
    try:
        yield folder
    except BaseException:
        if not checkpoints:
            remove(folder)
        raise
    try:
        with rescuing_result(folder, target):
            replace_folder(folder, checked_store(target))  # again, since the run may have taken hours
    except OSError:
        if checkpoints and not folder.exists():
            checkpoints.discard()
        raise


def _make_folders(folder: Path, variables: Sequence[str]) -> None:
    for name in _OF_THE_GROUP:  # a run that was cut off at its very end may have left them
        (folder / name).unlink(missing_ok=True)
    for name in variables:
        (folder / name).mkdir(exist_ok=True)
    if sum(path.is_dir() for path in folder.iterdir()) < len(variables):
        raise ValueError("Two variables differ only in case, and would share a folder here. Rename one.")


def _put(path: Path, content: bytes) -> None:
    """Write a file under another name and then rename it, since dask may run a task twice at once."""
    temporary = hidden_beside(path)
    temporary.write_bytes(content)
    sync_file(temporary)  # its folder is synced once, at the end
    temporary.replace(path)


def _complete(folder: Path, files: Files) -> None:
    for left_by_a_killed_run in [*folder.glob(".*.tmp"), *folder.glob("*/.*.tmp")]:
        left_by_a_killed_run.unlink(missing_ok=True)
    for name in sorted(files, key=lambda name: name in _OF_THE_GROUP):
        _put(folder / name, files[name])
    for path in (*folder.glob("*/"), folder):
        sync_folder(path)


def _write_region(folder: Path, target: Path, metadata: bytes, block: Block, values: np.ndarray) -> Pieces:
    """Write the chunks of a block, and return a receipt for each: its name, size and checksum.

    `to_zarr(region=)` would not do, since some versions leave out empty chunks whatever they are told.
    """
    import zarr
    from zarr.storage import MemoryStore, StorePath

    _require_shared(folder)
    store: dict[str, Any] = {}
    location = StorePath(MemoryStore(store))
    array = zarr.Array(zarr.AsyncArray(json.loads(metadata), location, {"write_empty_chunks": True}))
    array[block.slices] = values.astype(array.dtype, copy=False)
    receipts = []
    for key in list(store):
        name, content = f"{block.name}/{key}", store.pop(key).to_bytes()
        with writing_to(target):
            _put(folder / name, content)
        receipts.append(_receipt(name, content))
    return receipts


def _receipt(name: str, content: bytes) -> bytes:
    from isal import isal_zlib

    return json.dumps({"name": name, "size": len(content), "crc": isal_zlib.crc32(content)}).encode()


def _require_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(
            f"A worker on {socket.gethostname()} cannot see {folder}. Write Zarr to a disk that all workers "
            "share, or write NetCDF, which needs none."
        )


def _still_to_do(folder: Path, blocks: Sequence[Block], checkpoints: Checkpoints) -> list[Block]:
    """The new blocks, and those whose files no longer match their receipts. Workers read the files."""
    import dask

    saved, new = checkpoints.saved_and_new(blocks)
    receipts = [checkpoints.load(block) or checkpoints.path(block).name for block in saved]
    checks = [
        dask.delayed(partial(_first_damaged, folder, receipts[start : start + _CHECKED_TOGETHER]))()
        for start in range(0, len(saved), _CHECKED_TOGETHER)
    ]
    found = [name for names in dask.compute(*checks) for name in names]
    checkpoints.warn_of_damage([name for name in found if name])
    return new + [block for block, name in zip(saved, found, strict=True) if name]


def _first_damaged(folder: Path, blocks: Sequence[Pieces | str]) -> list[str | None]:
    """For each block, the name of its first damaged file, or None.

    A block is given by its receipts, or by the name of their file if that is damaged itself.
    """
    _require_shared(folder)

    def damaged(receipts: Pieces) -> Iterator[str]:
        for receipt in receipts:
            name = json.loads(receipt)["name"]
            if not (folder / name).is_file() or _receipt(name, (folder / name).read_bytes()) != receipt:
                yield f"{folder.name}/{name}"

    return [block if isinstance(block, str) else next(damaged(block), None) for block in blocks]
