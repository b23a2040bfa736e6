"""Where a command computes, and how it writes a large result."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr

from kinxr._cli import values
from kinxr._facts.errors import import_extra
from kinxr._files.atomic import checked_target
from kinxr._files.netcdf import to_netcdf


def add_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running and writing")
    group.add_argument(
        "--layout", choices=("xarray", "cf"), default="xarray", help="cf is for CDO, NCO, GDAL and QGIS"
    )
    group.add_argument("--dtype", choices=("float64", "float32"), default="float64")
    group.add_argument(
        "--resume", action="store_true", help="keep finished chunks, and use those of an earlier --resume run"
    )
    cluster = group.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", type=values.count, metavar="N", help="start N worker processes (default: threads)"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask scheduler")


def check_output(options: argparse.Namespace) -> None:
    """Refuse a place that cannot be written, before any work is done."""
    checked_target(options.output)


def write(result: xr.Dataset, options: argparse.Namespace) -> int:
    """Compute and write the result. Returns its size on disk, in bytes."""
    with cluster(options):
        to_netcdf(result, options.output, options.layout, dtype=options.dtype, resume=options.resume)
    return checked_target(options.output).stat().st_size


@contextmanager
def cluster(options: argparse.Namespace) -> Iterator[None]:
    workers, address = options.workers, options.scheduler
    if workers is None and address is None:
        yield
        return
    distributed = import_extra("distributed", "cluster")
    if address is not None:
        with distributed.Client(address):
            yield
        return
    local = {
        "n_workers": workers,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**local, silence_logs="CRITICAL") as pool, distributed.Client(pool):
        yield
