"""`kinxr.open_network()`: read a result back, and refuse a file that is damaged or not kinxr's."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kinxr._files.atomic import FilePath
from kinxr._files.attributes import from_json_safe
from kinxr._files.cf import from_cf
from kinxr._files.checkpoints import checkpoint_folder
from kinxr._files.layout import FORMAT_VERSION
from kinxr._files.older_store import chunk_counts, is_chunk
from kinxr._files.streaming.input_stamps import stamp
from kinxr._jobs.blocks import LAZY_ABOVE_BYTES
from kinxr._messages.errors import import_extra
from kinxr._messages.path_errors import UnusablePath, explaining_path
from kinxr._rates.standard import is_grid_mapping, with_plain_text

_CHUNK_CELLS = 2**22
_FILE_ATTRS = ("kinxr_format", "kinxr_layout", "kinxr_written_by")


def open_network(path: FilePath, *, chunks: Any = None) -> xr.Dataset:
    """Open a network, or any other result, that kinxr wrote to NetCDF or Zarr.

    It reads both layouts of NetCDF, and the files of all earlier releases. A file with up to 1 GiB of values
    is read whole and closed. A larger one is opened lazily: its values are read only when they are needed,
    and the file stays open until you call `.close()` on the result.

    Parameters
    ----------
    path : str or path-like
        A file that `to_netcdf` wrote, or a folder that `to_zarr` wrote. Zarr needs the extra `zarr`.
    chunks : dict, int or "auto", optional
        If given, the file is opened lazily whatever its size, in chunks of these sizes, as in
        `xarray.open_dataset`. For example, `{"country": 10}` reads ten countries at a time, and `{}` leaves
        the sizes to kinxr.

    Returns
    -------
    xarray.Dataset
        The result with the dimensions, variables and attributes that it was written with. A DataArray comes
        back as a Dataset of one variable, which is called `value` if the array had no name.

    Raises
    ------
    FileNotFoundError
        If there is no such file, or the run that writes it is unfinished.
    ValueError
        If the file is damaged, was not written by kinxr, or has a newer format than this release reads.

    See Also
    --------
    Dataset.kin.to_netcdf : Write a NetCDF file.
    Dataset.kin.to_zarr : Write a Zarr store.
    kinxr.read_rates : Read a file of rates.

    Examples
    --------
    >>> rates = kinxr.datasets.canada().sel(year=1981)
    >>> rates.kin.project(kin="child", focal_age=40).kin.to_netcdf("kin.nc")
    >>> network = kinxr.open_network("kin.nc")
    >>> round(network.kin.living().item(), 2)
    0.8
    """
    location = Path(path).expanduser().resolve()
    file = _open_lazily(location, path)
    close = file.close
    try:
        _check_format(file, path)
        if (location / ".zgroup").is_file():
            _check_chunks(file, location, path)
        if chunks is None and file.nbytes <= LAZY_ABOVE_BYTES:
            _load(file.variables, path)
            close()
        else:
            _load(file.coords.variables, path)
            file = _as_dask_arrays(file, location, path)
    except ValueError:
        close()
        raise
    data = from_cf(file) if file.attrs.get("kinxr_layout") == "cf" else _from_xarray_layout(file)
    data.attrs = {key: value for key, value in data.attrs.items() if key not in _FILE_ATTRS}
    data = data.drop_encoding() if chunks is None else data.drop_encoding().chunk(chunks)
    data.set_close(close)
    return data


def is_result_file(path: FilePath) -> bool:
    """Whether the file holds a result of kinxr's, or will once its run has been resumed."""
    location = Path(path).expanduser().resolve()
    is_unfinished = not location.exists() and checkpoint_folder(location).is_dir()
    return is_unfinished or not _names_in(path).isdisjoint({"kinxr_format", "kin_count"})


def _names_in(path: FilePath) -> set[Any]:
    """The names of a file's attributes and variables, or none if it does not open."""
    try:
        with _open_lazily(Path(path).expanduser().resolve(), path, decode_cf=False) as file:
            return {*file.attrs, *file.variables}
    except UnusablePath:
        raise
    except (OSError, ValueError):
        return set()


def _open_lazily(location: Path, path: FilePath, **options: Any) -> xr.Dataset:
    options |= {"decode_times": False, "decode_timedelta": False}
    if location.is_dir():
        return _open_store(location, path, options)
    if not location.is_file():
        unfinished = checkpoint_folder(location).is_dir()
        advice = " Its run is unfinished: repeat that call, with resume=True." if unfinished else ""
        raise FileNotFoundError(f"There is no file {path}.{advice}")
    try:
        with explaining_path(location), _reading(path, "a coordinate"):
            return xr.open_dataset(location, engine="netcdf4", **options)
    except UnusablePath:
        raise
    except OSError as error:
        raise ValueError(f"{path} is not a NetCDF file, or is cut short ({error.strerror}).") from None


def _open_store(location: Path, path: FilePath, options: dict[str, Any]) -> xr.Dataset:
    if not any((location / name).is_file() for name in (".zgroup", "zarr.json")):
        raise FileNotFoundError(f"{path} is a folder, and not a finished Zarr store.")
    storage = import_extra("zarr.storage", "zarr")
    store = storage.LocalStore(location, read_only=True)  # as text, "a::b" would be taken for a URL
    consolidated = (location / ".zmetadata").is_file()
    try:
        return xr.open_dataset(store, engine="zarr", consolidated=consolidated, **options)
    except (RuntimeError, ValueError, KeyError) as error:
        raise ValueError(f"The store {path} is damaged ({error}).") from None


@contextmanager
def _reading(path: FilePath, variable: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:  # from the library that unpacks a chunk
        raise ValueError(f"{path} is damaged, in {variable} ({error}).") from None


def _load(variables: Mapping[Any, xr.Variable], path: FilePath) -> None:
    for name, variable in variables.items():
        with _reading(path, repr(name)):
            variable.load()


def _check_format(file: xr.Dataset, path: FilePath) -> None:
    version = file.attrs.get("kinxr_format", FORMAT_VERSION if "kinxr_version" in file.attrs else None)
    if version is None:
        raise ValueError(
            f"{path} was not written by kinxr. If it holds rates, open it with kinxr.read_rates, or give it "
            "to kinxr project in the shell."
        )
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this kinxr reads up to {FORMAT_VERSION}. "
            "Upgrade kinxr."
        )


def _check_chunks(store: xr.Dataset, location: Path, path: FilePath) -> None:
    """Zarr reads a lost chunk as missing values. kinxr writes every chunk, so a copy cut short shows."""
    if "kinxr_format" not in store.attrs:
        return
    for name, variable in store.variables.items():
        counts = chunk_counts(variable.shape, variable.encoding.get("chunks", variable.shape))
        count = math.prod(counts)
        if lost := count - sum(is_chunk(file.name, counts) for file in (location / str(name)).glob("[0-9]*")):
            raise ValueError(
                f"The store {path} has lost {lost:,} of the {count:,} chunks of {name}. Copy it again; or, "
                "if another tool has rewritten it without its empty chunks, open it with xarray.open_zarr."
            )


def _from_xarray_layout(file: xr.Dataset) -> xr.Dataset:
    # Dates are written with their calendar. Other units, such as "years since birth", are only words.
    dates: Any = {name: "calendar" in variable.attrs for name, variable in file.variables.items()}
    data = xr.decode_cf(
        file, mask_and_scale=False, decode_times=dates, decode_coords=False, decode_timedelta=False
    )
    data = data.set_coords([name for name, array in data.data_vars.items() if is_grid_mapping(array)])
    data = with_plain_text(data)
    data.attrs = from_json_safe(data.attrs)
    for variable in data.variables.values():
        variable.attrs = from_json_safe(variable.attrs)
        variable.attrs.pop("grid_mapping", None)
    return data


@dataclass(frozen=True)
class _StoredVariable:
    """A variable for dask to read, so that a damaged chunk names its file whenever it is met."""

    variable: xr.Variable
    name: str
    path: FilePath
    shape: tuple[int, ...]
    ndim: int
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        with _reading(self.path, repr(self.name)):
            return self.variable[index].values


def _as_dask_arrays(file: xr.Dataset, location: Path, path: FilePath) -> xr.Dataset:
    """Make each variable a dask array. Its blocks join whole stored chunks, last dimension first."""
    import dask.array as da
    from dask.base import tokenize

    identity = stamp(location)  # resuming needs names that are the same in every process
    lazy = {}
    for name, array in file.data_vars.items():
        room, sizes = _CHUNK_CELLS, list[int]()
        for dim in reversed(array.dims):
            stored = array.encoding.get("preferred_chunks", {}).get(dim, 1)
            sizes.insert(0, max(1, min(array.sizes[dim], max(1, room // stored) * stored)))
            room //= sizes[0]
        values = da.from_array(
            _StoredVariable(array.variable, str(name), path, array.shape, array.ndim, array.dtype),
            tuple(sizes),
            name=f"open_network-{tokenize(identity, name, sizes)}",
            fancy=False,
            meta=np.empty((0,) * array.ndim, array.dtype),
        )
        lazy[name] = array.variable.copy(deep=False, data=values)
    return file.assign(lazy)
