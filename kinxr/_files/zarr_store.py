"""`to_zarr()`.

zarr lays the store out, in version 2 of its format, where a chunk is one compressed file. Each worker writes
those files itself, and sends back only their sizes and checksums.
"""

import os
import socket
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._facts.errors import import_extra
from kinxr._files.atomic import (
    FilePath,
    hidden_beside,
    in_a_folder,
    remove_folder,
    replace_folder,
    replacing,
    sync_file,
    sync_folder,
)
from kinxr._files.opening import is_written_by_kinxr
from kinxr._files.parts import Parts
from kinxr._files.tiles import Tiling
from kinxr._files.writing import Plan, Run, planned, progress_bar, writing_to
from kinxr._jobs.stream import Block, Pieces

_TILE_CELLS = 2**20
_RECEIPT = struct.Struct("<QI")  # of a chunk's file: its size and its CRC-32
_CHECKED_TOGETHER = 16  # blocks


def to_zarr(
    result: xr.Dataset | xr.DataArray,
    store: FilePath,
    *,
    dtype: str = "float64",
    resume: bool = False,
    progress: bool | None = None,
) -> None:
    """Write a network, or any result of one, to a Zarr store. It needs the extra `zarr`.

    Each worker writes its own chunks, so `store` is a folder on a disk that they all share. It takes its
    name only once it is whole. It then replaces a store that kinxr wrote there, but never another folder.
    `kinxr.open_network` and `xarray.open_zarr` read it. The options are those of `to_netcdf`.
    """
    target = checked_store(store)
    plan = planned(result, "xarray", dtype, _TILE_CELLS)
    _check_skeleton(plan)
    blocks = plan.blocks()
    parts = plan.parts(target, "zarr") if resume else None
    with _unfinished(target, parts) as folder, progress_bar(target, blocks, progress) as bar:
        with writing_to(target):
            _create_arrays(folder, plan)

        def note(block: Block, receipts: Pieces) -> int:
            if parts:
                with writing_to(target):
                    parts.save(block, receipts)
            return sum(_RECEIPT.unpack(receipt)[0] for receipt in receipts)

        if parts:
            blocks = _still_to_do(folder, plan, blocks, parts)
            bar.update(bar.total - sum(block.size for block in blocks))
        finish = {name: partial(_write, folder, target, tiling) for name, tiling in plan.tilings.items()}
        Run(plan, target, finish, note, bar).compute(blocks)
        with writing_to(target):
            _make_a_group(folder, plan)
        replace_folder(folder, checked_store(target))
    if parts:
        parts.discard()


def is_store_path(path: FilePath) -> bool:
    return Path(path).suffix.lower() == ".zarr"


def checked_store(store: Any) -> Path:
    import_extra("zarr", "zarr")
    if not isinstance(store, str | os.PathLike) or "://" in str(store):
        raise ValueError(
            f"store={store!r} must be the path of a folder, since a store is renamed when it is whole. "
            "Write it to a disk, and copy it from there."
        )
    target = in_a_folder(store)
    is_replaceable = target.is_dir() and (is_written_by_kinxr(target) or not any(target.iterdir()))
    if target.exists() and not is_replaceable:
        raise FileExistsError(
            f"Cannot write to {store}: it is not a Zarr store that kinxr wrote, so it is left as it is. "
            "Give another name, or remove it."
        )
    return target


def _check_skeleton(plan: Plan) -> None:
    """It is written last, which would be late to learn that it cannot be."""
    for name in map(str, (*plan.arrays, *plan.skeleton.variables)):
        if not name or name.startswith(".") or "/" in name or "\\" in name:
            raise ValueError(f"The variable {name!r} cannot be the name of a folder in a store. Rename it.")
    plan.skeleton.to_zarr({}, zarr_format=2, consolidated=False)


@contextmanager
def _unfinished(target: Path, parts: Parts | None) -> Iterator[Path]:
    if parts:
        folder = parts.folder / "unfinished"
        if parts.is_new:
            remove_folder(folder)
        folder.mkdir(exist_ok=True)
        yield folder
        return
    folder = hidden_beside(target)
    try:
        folder.mkdir()
    except OSError as error:
        raise type(error)(f"Cannot write to {target}: {error.strerror}.") from None
    try:
        yield folder
    finally:
        remove_folder(folder)


def _compressor() -> Any:
    from numcodecs import Blosc

    return Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)


def _create_arrays(folder: Path, plan: Plan) -> None:
    """They belong to no group yet, so nothing opens the folder as a Dataset."""
    import zarr

    for name in (".zgroup", ".zmetadata"):  # of a run that was cut off at its very end
        (folder / name).unlink(missing_ok=True)
    for name, tiling in plan.tilings.items():
        (place,) = plan.targets[name]
        (folder / name / ".zarray").unlink(missing_ok=True)
        attrs = {key: np.asarray(value).tolist() for key, value in place.attrs.items()}
        zarr.create_array(
            str(folder / name),
            shape=plan.arrays[name].shape,
            chunks=tiling.shape,
            dtype=tiling.dtype,
            fill_value=np.nan,
            compressors=_compressor(),
            filters=None,
            order="C",
            zarr_format=2,
            attributes=attrs | {"_ARRAY_DIMENSIONS": list(map(str, place.dims))},
        )


def _make_a_group(folder: Path, plan: Plan) -> None:
    for left_by_a_killed_worker in folder.glob("*/.*.tmp"):
        left_by_a_killed_worker.unlink(missing_ok=True)
    plan.skeleton.to_zarr(folder, mode="a", zarr_format=2, consolidated=True, write_empty_chunks=True)
    for path in folder.rglob("*"):
        if path.is_dir():
            sync_folder(path)
        elif path.name.startswith(".z") or path.parent.name not in plan.arrays:  # workers sync their own
            sync_file(path)
    sync_folder(folder)


def _chunk_paths(folder: Path, tiling: Tiling, block: Block) -> Iterator[Path]:
    for _, corner in tiling.places(block):
        numbers = [first // size for first, size in zip(corner, tiling.shape, strict=True)]
        yield folder / block.name / ".".join(map(str, numbers or [0]))


def _receipt(content: bytes) -> bytes:
    return _RECEIPT.pack(len(content), zlib.crc32(content))


def _write(folder: Path, target: Path, tiling: Tiling, block: Block, values: np.ndarray) -> Pieces:
    _require_shared(folder)
    compressor, receipts = _compressor(), []
    for path, tile in zip(_chunk_paths(folder, tiling, block), tiling.tiles(block, values), strict=True):
        content = compressor.encode(tile.reshape(-1))
        with writing_to(target), replacing(path, synced=False) as temporary:
            temporary.write_bytes(content)
            sync_file(temporary)  # its folder is synced once, at the end
        receipts.append(_receipt(content))
    return receipts


def _require_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(
            f"A worker on {socket.gethostname()} cannot see {folder}. Write Zarr to a disk that all workers "
            "share, or write NetCDF, which needs none."
        )


def _still_to_do(folder: Path, plan: Plan, blocks: Sequence[Block], parts: Parts) -> list[Block]:
    """The new blocks, and those whose files no longer match their receipts. Workers read the files."""
    import dask

    kept, new = parts.sort(blocks)
    checks = []
    for start in range(0, len(kept), _CHECKED_TOGETHER):
        expected = [
            (list(_chunk_paths(folder, plan.tilings[block.name], block)), parts.load(block) or [])
            for block in kept[start : start + _CHECKED_TOGETHER]
        ]
        checks.append(dask.delayed(partial(_first_damaged, folder, expected))())
    found = [name for names in dask.compute(*checks) for name in names]
    parts.warn_of_damage([str(path.relative_to(parts.folder)) for path in found if path])
    return new + [block for block, path in zip(kept, found, strict=True) if path]


def _first_damaged(folder: Path, blocks: Sequence[tuple[list[Path], Pieces]]) -> list[Path | None]:
    _require_shared(folder)

    def is_damaged(path: Path, receipt: bytes | None) -> bool:
        return not path.is_file() or _receipt(path.read_bytes()) != receipt

    return [
        next((path for path, receipt in zip_longest(paths, receipts) if is_damaged(path, receipt)), None)
        for paths, receipts in blocks
    ]
