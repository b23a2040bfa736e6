"""`to_netcdf()`.

netCDF4 lays the file out. Workers then shuffle and deflate each chunk as HDF5's own filters would, and h5py
stores those bytes as they are. Only the calling process touches the file, so workers need no shared disk.
"""

import inspect
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._files.atomic import FilePath, checked_target, replacing
from kinxr._files.attributes import netcdf_attrs
from kinxr._files.checkpoints import Checkpoints
from kinxr._files.names import NETCDF
from kinxr._files.stored_chunks import StoredChunks
from kinxr._files.streaming.stream import Block, Pieces
from kinxr._files.writing import WRITING_OPTIONS, Plan, Run, claim_name, plan_file, progress_bar, writing_to
from kinxr._messages.docstrings import with_parameters
from kinxr._messages.path_errors import explaining_path

_STORED_CHUNK_CELLS = 2**17
_LEVEL = 1


@with_parameters(WRITING_OPTIONS)
def to_netcdf(
    result: xr.Dataset | xr.DataArray,
    path: FilePath,
    layout: str = "xarray",
    *,
    dtype: str = "float64",
    resume: bool = False,
    progress: bool | None = None,
) -> None:
    """Write a network, or any other result, to a compressed NetCDF file.

    A lazy result is computed and written chunk by chunk, so it may be larger than memory. The file takes its
    name only once it is whole, so a failure leaves an older file of that name untouched. The manual's page
    Files describes the layouts, and the names and attributes that a file cannot hold.

    Parameters
    ----------
    path : str or path-like
        The file to write or to replace. Its folder must exist.
    layout : {"xarray", "cf"}, default "xarray"
        "xarray" keeps the dimensions as they are. "cf" follows the Climate and Forecast conventions, for CDO,
        NCO, GDAL and QGIS. It turns years into dates, and splits a variable along dimensions such as
        `kin_type`, into `living_child`, `living_parent` and so on. `kinxr.open_network` reads both.

    Raises
    ------
    OSError
        If another run is writing to the same name, or if the first chunks show that the result will not fit
        on the disk.

    See Also
    --------
    kinxr.open_network : Read the file back.
    Dataset.kin.to_zarr : Write a Zarr store, which suits a cluster.
    Dataset.kin.to_table : Write a table, for R or a spreadsheet.

    Examples
    --------
    >>> rates = kinxr.datasets.world().sel(country=["NAM", "JPN"])
    >>> network = rates.kin.project(kin=["parent", "child"], year=2020, focal_age=65)
    >>> network.kin.to_netcdf("kin.nc")
    >>> kinxr.open_network("kin.nc").identical(network)
    True

    The CF layout has a variable for each type of kin.

    >>> network.kin.living().kin.to_netcdf("map.nc", layout="cf")
    >>> [name for name in xr.load_dataset("map.nc") if name.startswith("living")]
    ['living_parent', 'living_child']
    """
    target = checked_target(path)
    plan = plan_file(result, layout, dtype, _STORED_CHUNK_CELLS, NETCDF)
    blocks = plan.blocks()
    with (
        claim_name(target, plan, "netcdf", resume) as checkpoints,
        replacing(target) as temporary,
        progress_bar(target, blocks, progress) as bar,
        _open_for_blocks(temporary, target, plan) as write,
    ):

        def store(block: Block, pieces: Pieces) -> int:
            if checkpoints:
                with writing_to(target):
                    checkpoints.save(block, pieces)
            write(block, pieces)
            return sum(map(len, pieces))

        finish = {name: partial(_compress_block, chunking) for name, chunking in plan.chunkings.items()}
        if checkpoints:
            _resume(Run(plan, target, finish, store, bar, copies=2), blocks, checkpoints, write)
        else:
            Run(plan, target, finish, store, bar).compute(blocks)


Write = Callable[[Block, Pieces], None]


def _resume(run: Run, blocks: Sequence[Block], checkpoints: Checkpoints, write: Write) -> None:
    """Compute the new blocks before copying in the saved ones, so that even a short run makes progress."""
    saved, new = checkpoints.saved_and_new(blocks)
    run.compute(new, reserved=sum(checkpoints.path(block).stat().st_size for block in saved))
    damaged = []
    for block in saved:
        if (pieces := checkpoints.load(block)) is None:
            damaged.append(block)
        else:
            write(block, pieces)
            run.bar.advance(block.size)
    checkpoints.warn_of_damage([checkpoints.path(block).name for block in damaged])
    run.compute(damaged)


def _compress_block(chunking: StoredChunks, block: Block, values: np.ndarray) -> Pieces:
    """Apply HDF5's filters to each chunk: shuffle, which groups the bytes by their position, then zlib."""
    from isal import isal_zlib  # the format of zlib, several times as fast

    if not chunking.shape:  # HDF5 compresses no single number
        return [chunk.tobytes() for chunk in chunking.chunks_of(block, values)]
    shuffled = (chunk.reshape(-1, 1).view(np.uint8).T.copy() for chunk in chunking.chunks_of(block, values))
    return [isal_zlib.compress(planes.data, _LEVEL) for planes in shuffled]


def netcdf_lock() -> Any:
    """The lock that xarray reads under. HDF5 is not thread-safe, and h5py may share it with netCDF4."""
    return inspect.signature(xr.backends.NetCDF4DataStore).parameters["lock"].default


@contextmanager
def _open_for_blocks(temporary: Path, target: Path, plan: Plan) -> Iterator[Write]:
    """Create the file with everything but the blocks, and yield the function that stores a block."""
    import h5py

    lock = netcdf_lock()
    with writing_to(target), lock, explaining_path(temporary, target):
        _create(temporary, plan)
        file = h5py.File(temporary, "r+", locking=False)  # a child process could inherit a lock on the file

    def write(block: Block, pieces: Pieces) -> None:
        chunking, file_variables = plan.chunkings[block.name], plan.file_variables[block.name]
        with writing_to(target), lock:
            _store(file, [stored.name for stored in file_variables], chunking, block, pieces)

    try:
        yield write
    except BaseException:
        with suppress(OSError), writing_to(target), lock:
            file.close()
        raise
    with writing_to(target), lock:
        file.close()


def _create(path: Path, plan: Plan) -> None:
    import netCDF4

    strict = plan.skeleton.attrs["kinxr_layout"] == "cf"
    skeleton = plan.skeleton.assign_attrs(netcdf_attrs(plan.skeleton.attrs, strict))
    for small in skeleton.variables.values():
        small.attrs = netcdf_attrs(small.attrs, strict)
        if small.ndim and small.size and small.dtype.kind in "biuf":  # zlib checks the blocks
            small.encoding["fletcher32"] = True
    with netCDF4.Dataset(path, "w") as file:
        skeleton.dump_to_store(xr.backends.NetCDF4DataStore(file, mode="w", lock=False))
        for name, chunking in plan.chunkings.items():
            filters = {"zlib": True, "complevel": _LEVEL, "shuffle": True, "chunksizes": chunking.shape}
            for stored in plan.file_variables[name]:
                dims = [str(dim) for dim in stored.dims]
                for dim in (dim for dim in dims if dim not in file.dimensions):
                    file.createDimension(dim, plan.sizes[dim])
                options: dict[str, Any] = filters if dims else {}
                variable = file.createVariable(
                    stored.name, chunking.dtype, dims, fill_value=np.nan, **options
                )
                variable.setncatts(netcdf_attrs(stored.attrs, strict))


def _store(file: Any, names: Sequence[str], chunking: StoredChunks, block: Block, pieces: Pieces) -> None:
    chunks = zip(chunking.positions(block), pieces, strict=True)
    for number, of_one_variable in groupby(chunks, lambda chunk: chunk[0][0]):
        variable = file[unicodedata.normalize("NFC", names[number])]  # as NetCDF spells it
        for (_, corner), piece in of_one_variable:
            if corner:
                variable.id.write_direct_chunk(corner, piece)
            else:
                variable[()] = np.frombuffer(piece, chunking.dtype)[0]
