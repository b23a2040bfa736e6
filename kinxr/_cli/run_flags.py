"""Where a command computes, and how it writes a large result."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import xarray as xr

from kinxr._cli import flag_values
from kinxr._files.atomic import checked_target
from kinxr._files.netcdf import to_netcdf
from kinxr._files.older_store import checked_store
from kinxr._files.zarr_store import is_store_path, to_zarr
from kinxr._messages.errors import import_extra


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running and writing")
    group.add_argument(
        "--layout",
        choices=("xarray", "cf"),
        default="xarray",
        help="the layout of a NetCDF file; cf is for CDO, NCO, GDAL and QGIS (default: xarray)",
    )
    group.add_argument(
        "--dtype",
        choices=("float64", "float32"),
        default="float64",
        help="the precision of NetCDF and Zarr (default: float64)",
    )
    group.add_argument(
        "--resume",
        action="store_true",
        help="save finished parts of NetCDF or Zarr, so that the same command can go on if interrupted",
    )
    cluster = group.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=flag_values.count, metavar="N", help="start N worker processes (default: threads)"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="compute on a dask cluster that is running")


def check_output(options: argparse.Namespace) -> None:
    """Refuse a place that cannot be written, before any work is done."""
    if not is_store_path(options.output):
        checked_target(options.output)
    elif options.layout == "cf":
        raise ValueError("--layout cf is for NetCDF. Leave it out, or give -o a name in .nc.")
    else:
        checked_store(options.output)


def write(result: xr.Dataset, options: argparse.Namespace) -> int:
    """Compute and write the result, as Zarr or NetCDF by its name. Returns its size on disk, in bytes."""
    with cluster(options):
        if is_store_path(options.output):
            to_zarr(result, options.output, dtype=options.dtype, resume=options.resume)
        else:
            to_netcdf(result, options.output, options.layout, dtype=options.dtype, resume=options.resume)
    written = Path(options.output).expanduser()
    return sum(path.stat().st_size for path in (written, *written.rglob("*")) if path.is_file())


@contextmanager
def cluster(options: argparse.Namespace) -> Iterator[None]:
    workers, address = options.workers, options.scheduler
    if workers is None and address is None:
        yield
        return
    distributed = import_extra("distributed", "cluster")
    with ExitStack() as stack:
        if address is None:
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers, threads_per_worker=1, silence_logs="CRITICAL", **loopback
                )
            )
        stack.enter_context(distributed.Client(address))
        try:
            yield
        except distributed.KilledWorker as error:
            raise OSError(
                f"Workers died {error.allowed_failures + 1} times on one chunk, most likely for want of "
                "memory. Give each more, or start fewer."
            ) from error
