"""What writing NetCDF and Zarr share: the plan of a file, and the run that fills it."""

import errno
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kinxr._facts.version import __version__
from kinxr._files.atomic import interrupts_deferred
from kinxr._files.cf import cf_layout
from kinxr._files.checkpoints import Parts
from kinxr._files.layout import FORMAT_VERSION, Target, xarray_layout
from kinxr._files.locking import sole_writer
from kinxr._files.names import Rules, check_layout, writable
from kinxr._files.space import NoRoom, free_bytes, least_bytes, refuse_if_too_large, sample_of
from kinxr._files.stored_chunks import Tiling, tiled
from kinxr._files.streaming.input_stamps import input_stamps
from kinxr._files.streaming.stream import Block, Finish, Pieces, blocks_of, stream
from kinxr._jobs.workers import SOURCE_HASH
from kinxr._messages.errors import check_choice
from kinxr._messages.path_errors import UnusablePath
from kinxr._messages.progress import Progress
from kinxr._messages.warning import warn
from kinxr._rates.standard import with_plain_text

WRITING_OPTIONS = """
dtype : {"float64", "float32"}, default "float64"
    The precision of the stored values. "float32" halves the size, and keeps seven digits.
resume : bool, default False
    Whether to keep each finished chunk in a folder beside the output, such as `kin.nc.parts`, until the
    output is whole. After an interruption, the same call goes on from those chunks, so pass it from the first
    run on. Chunks that come from other rates or options are refused.
progress : bool, optional
    Whether to show a progress bar. By default it is shown on a terminal and in a notebook.
"""


def as_dataset(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return result if isinstance(result, xr.Dataset) else result.to_dataset(name=result.name or "value")


@dataclass(frozen=True)
class Plan:
    skeleton: xr.Dataset  # coordinates, attributes and other small things
    sizes: Mapping[Any, int]  # of the dimensions
    arrays: Mapping[str, Any]  # that are written block by block
    tilings: Mapping[str, Tiling]
    targets: Mapping[str, Sequence[Target]]  # of each array

    def blocks(self) -> list[Block]:
        return blocks_of({name: tiling.chunks for name, tiling in self.tilings.items()})

    def fingerprint(self) -> str:
        """Dask names an array by a hash of its inputs and of all that is done to them."""
        from dask.base import tokenize

        contents = [getattr(array, "name", array) for array in self.arrays.values()]
        described = repr((self.tilings, self.targets, self.skeleton.to_dict()))
        return tokenize(SOURCE_HASH, contents, described, input_stamps(self.arrays.values()))


def planned(
    result: xr.Dataset | xr.DataArray, layout: str, dtype: Any, tile_cells: int, rules: Rules
) -> Plan:
    check_choice("layout", layout, ("xarray", "cf"))
    check_choice("dtype", dtype := getattr(dtype, "__name__", str(dtype)), ("float64", "float32"))
    data = writable(with_plain_text(as_dataset(result)).drop_encoding(), rules)
    data = data if layout == "cf" else _with_bins_as_text(data)
    skeleton, sources, all_targets = laid_out = (cf_layout if layout == "cf" else xarray_layout)(data)
    check_layout(laid_out, rules)
    versions = f"kinxr {__version__}, xarray {xr.__version__}, numpy {np.__version__}"
    skeleton = skeleton.compute().assign_attrs(
        kinxr_format=FORMAT_VERSION, kinxr_layout=layout, kinxr_written_by=versions
    )
    sizes, arrays, tilings, targets = dict(skeleton.sizes), {}, {}, {}
    for name, variable in sources.items():
        sizes |= variable.sizes
        targets[name] = [target for target in all_targets if target.source == name]
        dims = targets[name][0].dims if targets[name] else variable.dims
        arrays[name], tilings[name] = tiled(variable, dims, tile_cells, dtype)
    return Plan(skeleton, sizes, arrays, tilings, targets)


def _with_bins_as_text(data: xr.Dataset) -> xr.Dataset:
    """No file has a type for the intervals of `groupby_bins`."""
    for name, coord in data.coords.items():
        if coord.size and isinstance(coord.values.flat[0], pd.Interval):
            data = data.assign_coords({name: (coord.dims, coord.values.astype(str), coord.attrs)})
    return data


@contextmanager
def claimed(target: Path, plan: Plan, file_format: str, resume: bool) -> Iterator[Parts | None]:
    """The name, for this run alone. With `resume` it gives the run's parts, which go if all ends well."""
    with sole_writer(target) as is_locked:
        if resume and not is_locked:
            warn(
                f"The disk of {target} has no locks. See to it that no other run writes that name meanwhile."
            )
        parts = Parts(target, plan.arrays, f"{file_format} {plan.fingerprint()}") if resume else None
        yield parts
        if parts:
            parts.discard()


@dataclass(frozen=True)
class Run:
    """Computes blocks for a file, and stops early if they will not fit."""

    plan: Plan
    target: Path
    finish: Mapping[str, Finish]
    store: Callable[[Block, Pieces], int]  # gives the bytes that the block took on disk
    bar: Progress
    copies: int = 1  # of each block that the disk holds at the most

    def compute(self, blocks: Sequence[Block], reserved: int = 0) -> None:
        """`reserved` bytes are yet to be written besides."""
        raw = sum(np.dtype(self.plan.tilings[block.name].dtype).itemsize * block.size for block in blocks)
        if self.copies * raw + reserved > free_bytes(self.target):
            sampled = self._stream(sample_of(blocks))
            done = {(block.name, block.position) for block, _ in sampled}
            blocks = [block for block in blocks if (block.name, block.position) not in done]
            cells: Counter[str] = Counter()
            for block in blocks:
                cells[block.name] += block.size
            why = " with the parts that resume=True keeps" if self.copies > 1 else ""
            refuse_if_too_large(self.target, self.copies * least_bytes(sampled, cells) + reserved, why)
        self._stream(blocks)

    def _stream(self, blocks: Sequence[Block]) -> list[tuple[Block, int]]:
        stored = []

        def receive(block: Block, pieces: Pieces) -> None:
            stored.append((block, self.store(block, pieces)))
            self.bar.advance(block.size)

        stream(self.plan.arrays, blocks, self.finish, receive)
        return stored


def progress_bar(target: Path, blocks: Sequence[Block], shown: bool | None) -> Progress:
    return Progress(f"Writing {target.name}", sum(block.size for block in blocks), shown)


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Around each call that writes: it is not cut short, and a failure names the file."""
    try:
        with interrupts_deferred():
            yield
    except UnusablePath:
        raise
    except (RuntimeError, OSError) as error:
        number = getattr(error, "errno", None) or 0
        reason = os.strerror(number) if number > 0 else error  # HDF5's own text runs to many lines
        # HDF5 gives no cause when it runs out of room.
        may_be_full = number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or number <= 0
        problem = f"Could not write {target} ({reason}). Any older file there is untouched."
        raise (NoRoom(f"{problem} Is the disk full?") if may_be_full else OSError(problem)) from error
