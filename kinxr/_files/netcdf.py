"""`to_netcdf()` and `kinxr.open_network()`."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from kinxr._facts.errors import check_choice
from kinxr._facts.progress import Progress
from kinxr._facts.version import __version__
from kinxr._files.atomic import FilePath, checked_target, interrupts_deferred, replacing
from kinxr._files.cf import cf_layout, from_cf
from kinxr._files.layout import Layout, Target, xarray_layout
from kinxr._files.parts import Parts
from kinxr._files.stream import Block, blocks_of, chunks_of, computed
from kinxr._jobs.blocks import LAZY_ABOVE_BYTES
from kinxr._rates.standard import is_grid_mapping, with_plain_text

FORMAT_VERSION = 1
_STORED_CHUNK_CELLS = 2**17


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return result if isinstance(result, xr.Dataset) else result.to_dataset(name=result.name or "value")


def to_netcdf(
    result: xr.Dataset | xr.DataArray,
    path: FilePath,
    layout: str = "xarray",
    *,
    dtype: str = "float64",
    resume: bool = False,
    progress: bool | None = None,
) -> None:
    """Write a network, or any result of one, to a compressed NetCDF file, chunk by chunk.

    The file takes its name only once it is whole, so a failure leaves an older one untouched.

    - `layout`: "xarray" keeps the dimensions; "cf" is for CDO, NCO, GDAL and QGIS.
    - `dtype`: "float32" halves the size, and keeps seven digits.
    - `resume`: keep finished chunks in the folder `<path>.parts` until the file is whole, and use those
      that an interrupted call with `resume=True` left there. It refuses those of other rates or options.
    - `progress`: show a bar; by default, only on a terminal.
    """
    check_choice("layout", layout, ("xarray", "cf"))
    check_choice("dtype", dtype := getattr(dtype, "__name__", str(dtype)), ("float64", "float32"))
    target = checked_target(path)
    data = with_plain_text(as_dataset(result)).drop_encoding()
    for dim in (dim for dim in data.dims if dim in data.indexes and data.indexes[dim].nlevels > 1):
        raise ValueError(f"NetCDF cannot hold the stacked dimension {dim!r}. Call .unstack({dim!r}) first.")
    plan = (cf_layout if layout == "cf" else xarray_layout)(data)
    skeleton = plan.skeleton.compute().assign_attrs(
        kinxr_format=FORMAT_VERSION, kinxr_layout=layout, kinxr_written_by=_versions()
    )
    arrays = {name: variable.data for name, variable in plan.sources.items()}
    blocks = blocks_of(arrays)
    parts = Parts(target, _fingerprint(arrays, skeleton)) if resume else None
    with (
        replacing(target) as temporary,
        Progress(f"Writing {target.name}", sum(block.size for block in blocks), progress) as bar,
        closing(parts.resumed(arrays, blocks) if parts else computed(arrays, blocks)) as values,  # type: ignore[type-var]
    ):
        _write(temporary, target, plan._replace(skeleton=skeleton), values, dtype, bar)
    if parts:
        parts.discard()


def _versions() -> str:
    return f"kinxr {__version__}, xarray {xr.__version__}, numpy {np.__version__}"


def _fingerprint(arrays: dict[str, Any], skeleton: xr.Dataset) -> str:
    """Dask names an array by a hash of its inputs and of all that is done to them."""
    from dask.base import tokenize

    contents = [(name, getattr(array, "name", array), chunks_of(array)) for name, array in arrays.items()]
    return tokenize(contents, repr(skeleton.to_dict()))


@contextmanager
def _writing(target: Path, lock: Any = NETCDF4_PYTHON_LOCK) -> Iterator[None]:
    """The library is not thread-safe, and other threads may be reading rates."""
    try:
        with interrupts_deferred(), lock:
            yield
    except (RuntimeError, OSError) as error:
        raise OSError(
            f"Could not write {target} ({error}). Is the disk full? Any older file there is untouched."
        ) from error


def _write(
    temporary: Path,
    target: Path,
    plan: Layout,
    values: Iterable[tuple[Block, np.ndarray]],
    dtype: str,
    bar: Progress,
) -> None:
    import netCDF4

    with _writing(target, lock=nullcontext()):  # xarray takes the lock itself
        plan.skeleton.to_netcdf(temporary, engine="netcdf4")
    with _writing(target):
        file = netCDF4.Dataset(temporary, "a")
    try:
        with _writing(target):
            for place in plan.targets:
                _create(file, place, plan.sources[place.source], dtype)
        done = 0
        for block, array in values:
            with _writing(target):
                _store(file, plan, block, array)
            bar.update(done := done + block.size)
    except BaseException:
        with suppress(OSError), _writing(target):
            file.close()
        raise
    with _writing(target):
        file.close()


def _create(file: Any, target: Target, source: xr.Variable, dtype: str) -> None:
    for dim in target.dims:
        if dim not in file.dimensions:
            file.createDimension(dim, source.sizes[dim])
    # Stored chunks divide the computed ones, so that none is compressed twice.
    computed_sizes = dict(zip(source.dims, chunks_of(source.data), strict=True))
    sizes = [computed_sizes[dim][0] for dim in target.dims]
    for axis, size in enumerate(sizes):
        room = max(1, _STORED_CHUNK_CELLS // math.prod(sizes[axis + 1 :]))
        whole = len(computed_sizes[target.dims[axis]]) == 1
        sizes[axis] = next(n for n in range(min(size, room), 0, -1) if whole or size % n == 0)
    options = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": sizes} if sizes else {}
    variable = file.createVariable(target.name, dtype, target.dims, fill_value=np.nan, **options)
    variable.setncatts(dict(target.attrs))
    if sizes:
        variable.set_var_chunk_cache(size=1)


def _store(file: Any, plan: Layout, block: Block, array: np.ndarray) -> None:
    dims = plan.sources[block.name].dims
    span = dict(zip(dims, block.slices, strict=True))
    for target in plan.targets:
        if target.source == block.name and all(
            span[dim].start <= i < span[dim].stop for dim, i in target.fixed.items()
        ):
            piece = np.asarray(array)[
                tuple(
                    target.fixed[dim] - span[dim].start if dim in target.fixed else slice(None)
                    for dim in dims
                )
            ]
            left = [dim for dim in dims if dim not in target.fixed]
            file[target.name][tuple(span[dim] for dim in target.dims) or ...] = piece.transpose(
                [left.index(dim) for dim in target.dims]
            )


def open_network(path: FilePath, *, chunks: Any = None) -> xr.Dataset:
    """Open a network or a result that `to_netcdf` wrote, in either layout.

    A file of up to 1 GiB of values is read whole and closed. A larger one is opened lazily, as is any file
    when `chunks` is given, as in `xarray.open_dataset`.
    """
    location = Path(path).expanduser().resolve()
    if not location.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        file = xr.open_dataset(location, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except OSError as error:
        raise ValueError(f"{path} is not a NetCDF file, or is cut short ({error.strerror}).") from None
    try:
        _check_format(file, path)
    except ValueError:
        file.close()
        raise
    is_cf = file.attrs.get("kinxr_layout") == "cf"
    close = file.close
    if chunks is None and file.nbytes <= LAZY_ABOVE_BYTES:
        with file:
            file.load()
    else:
        file = _chunked(file)
    if is_cf:
        data = from_cf(file)
    else:
        data = xr.decode_cf(file, mask_and_scale=False, decode_coords=False, decode_timedelta=False)
        data = data.set_coords([name for name, array in data.data_vars.items() if is_grid_mapping(array)])
        data = with_plain_text(data)
        for variable in data.variables.values():
            variable.attrs.pop("grid_mapping", None)
    data.attrs = {
        key: value
        for key, value in data.attrs.items()
        if key not in ("kinxr_format", "kinxr_layout", "kinxr_written_by")
    }
    data = data.drop_encoding() if chunks is None else data.drop_encoding().chunk(chunks)
    data.set_close(close)
    return data


def is_result_file(path: FilePath) -> bool:
    try:
        with xr.open_dataset(Path(path).expanduser().resolve(), engine="netcdf4", decode_cf=False) as file:
            return "kinxr_format" in file.attrs or "kin_count" in file
    except OSError:
        return False


def _check_format(file: xr.Dataset, path: FilePath) -> None:
    version = file.attrs.get("kinxr_format", FORMAT_VERSION if "kinxr_version" in file.attrs else None)
    if version is None:
        raise ValueError(
            f"{path} was not written by kinxr. If it holds rates, open it with kinxr.read_rates."
        )
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this kinxr reads up to {FORMAT_VERSION}. "
            "Upgrade kinxr."
        )


def _chunked(file: xr.Dataset) -> xr.Dataset:
    """Whole stored chunks, gathered from the last dimension outwards."""
    lazy = {}
    for name, array in file.data_vars.items():
        room, sizes = 32 * _STORED_CHUNK_CELLS, {}
        for dim in reversed(array.dims):
            stored = array.encoding.get("preferred_chunks", {}).get(dim, 1)
            sizes[dim] = min(array.sizes[dim], max(1, room // stored) * stored)
            room //= sizes[dim]
        lazy[name] = array.chunk(sizes).variable
    return file.assign(lazy)
