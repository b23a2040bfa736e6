"""Where the converted rates are kept, and making them once."""

import hashlib
import os
import shutil
from pathlib import Path

import xarray as xr

from kinxr._files.atomic import hidden_beside, replacing
from kinxr._files.locking import sole_writer
from kinxr._messages.errors import RatesError, listing
from kinxr._messages.path_errors import UnusablePath, explaining_path
from kinxr._wpp.convert import convert_files
from kinxr._wpp.download import download_files
from kinxr._wpp.files import ADDRESS, FILES, DamagedFile

_FORMAT = 1  # a change to what `convert_files` gives needs a new number, if older caches will not do


def cache_file(source: str | os.PathLike[str] | None, progress: bool | None) -> Path:
    """The NetCDF file of the rates from this address or folder, which is made if need be.

    Each source has a file of its own, so that no other's rates can pass for the UN's.
    """
    source = os.fspath(source or os.environ.get("KINXR_WPP") or ADDRESS)
    folder = None if source.startswith(("http://", "https://")) else Path(source).expanduser().resolve()
    key = hashlib.sha256(str(folder or source).encode()).hexdigest()[:10]
    path = _cache_folder() / f"wpp2024-v{_FORMAT}-{key}.nc"
    if _is_current(path, folder):
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    with sole_writer(path, wait=True):  # the jobs of a cluster may all ask at once
        if _is_current(path, folder):  # another process has made it meanwhile
            return path
        _try_writing(path)
        if folder is None:
            _from_address(source, path, progress)
        else:
            _from_folder(folder, path, progress)
    return path


def _cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("KINXR_CACHE") or platformdirs.user_cache_dir("kinxr")).expanduser()


def _try_writing(path: Path) -> None:
    """Check that the cache can be written, before a gigabyte is downloaded for it."""
    trial = hidden_beside(path)
    trial.touch()
    try:
        with explaining_path(trial, path):
            xr.Dataset().to_netcdf(trial, engine="netcdf4")
    except UnusablePath as error:
        raise UnusablePath(f"{error} The environment variable KINXR_CACHE moves this cache.") from None
    finally:
        trial.unlink()


def _from_address(address: str, path: Path, progress: bool | None) -> None:
    downloads = path.with_suffix(".downloads")
    paths = download_files(address, downloads, progress)
    try:
        _write(convert_files(paths, progress), path)
    except DamagedFile as error:
        paths[error.file.name].unlink()
        raise RatesError(f"{error} It was deleted, and the next call downloads it again.") from None
    shutil.rmtree(downloads)


def _from_folder(folder: Path, path: Path, progress: bool | None) -> None:
    paths = _files_in(folder)
    if lacking := [file.name for file in FILES if file.name not in paths]:
        raise FileNotFoundError(f"{folder} lacks {listing(lacking, most=9)}. Download them from {ADDRESS}")
    try:
        _write(convert_files(paths, progress).assign_attrs(made_from=_stamp(paths)), path)
    except DamagedFile as error:
        raise RatesError(f"In {folder}, {error} Download it again.") from None


def _files_in(folder: Path) -> dict[str, Path]:
    """The UN's files that are in a folder, compressed or not, since some browsers unpack downloads."""
    candidates = ((file.name, folder / name) for file in FILES for name in (file.name[:-3], file.name))
    return {name: path for name, path in candidates if path.is_file()}


def _stamp(paths: dict[str, Path]) -> str:
    return " ".join(f"{path.stat().st_size}:{path.stat().st_mtime_ns}" for path in paths.values())


def _is_current(path: Path, folder: Path | None) -> bool:
    """Whether the cache can be used.

    A folder's files may be deleted once they are converted. But if they have changed, the cache is made
    again.
    """
    paths = _files_in(folder) if folder else {}
    try:
        with xr.open_dataset(path, engine="netcdf4") as rates:
            return len(paths) < len(FILES) or rates.attrs.get("made_from") == _stamp(paths)
    except (OSError, ValueError):
        return False


def _write(rates: xr.Dataset, path: Path) -> None:
    encoding = {
        name: {
            "zlib": True,
            "complevel": 1,
            "fletcher32": True,
            "chunksizes": [1 if dim in ("variant", "country") else size for dim, size in array.sizes.items()],
        }
        for name, array in rates.data_vars.items()
    }
    with replacing(path) as temporary:
        rates.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
